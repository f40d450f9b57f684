"""The log and the fitted model side by side, on a range of allocations."""

from collections.abc import Callable

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.model import Tallies
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate, Ratio
from lossnet.files.logs.log import Log
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.fit.building import StationFit
from lossnet.tasks.fit.window import Window

USUAL_TARGETS = (0.1, 0.05, 0.01, 0.001)
# A replay is believed when it needs fewer than the model, if it spans so many mean stays and may
# lose so many customers. A shorter one needs too few: it starts empty, and has seen no bad day.
_STAYS_TO_TRUST, _LOSSES_TO_TRUST = 50, 20
_ALLOCATIONS = 64  # in the first round: as many as one pass of the simulator takes
_REFINEMENTS = 3  # further rounds: an exact number of servers in a large network, against time
_FURTHEST = 200  # the largest safety factor: further finds needs that are of no use
_CUTS = 8  # that a round makes in a gap: more need fewer rounds, but make each slower


@attrs.frozen
class Replayed:
    """One allocation, by its total of servers, and the fraction of all customers that it loses."""

    servers: int
    log: float
    model: Estimate


@attrs.frozen
class ServersNeeded:
    """The fewest servers with which the log and the model lose at most `target`."""

    target: float
    log: Replayed | None
    model: Replayed | None


def need(replays: tuple[Replayed, ...], target: float) -> ServersNeeded:
    return ServersNeeded(
        target,
        next((replayed for replayed in replays if replayed.log <= target), None),
        next((replayed for replayed in replays if replayed.model.value <= target), None),
    )


def is_long_enough(log: Log, window: Window, target: float) -> bool:
    """Whether a replay of the log can show that the model needs too many servers."""
    has_losses = len(log.stay) * target >= _LOSSES_TO_TRUST
    return bool(has_losses and window.span >= _STAYS_TO_TRUST * log.stay.mean())


def log_losses(recorded: Network, fitted: Network, effort: Effort) -> Callable[[Floats], Floats]:
    """From allocations to the fraction of its customers that a recorded network loses on each."""
    evaluator: Evaluator = registry.choose("evaluators", None, fitted)
    meter = evaluator.bind(recorded)

    def losses(allocations: Floats) -> Floats:
        sample = meter(allocations, effort)
        return np.array([_loss(sample.of(row)).value for row in range(len(allocations))])

    return losses


def replay(
    losses: Callable[[Floats], Floats],
    fitted: Network,
    stations: list[StationFit],
    targets: tuple[float, ...],
    effort: Effort,
) -> tuple[Replayed, ...]:
    """The log's `losses` and the model's, by rising total of servers, most finely near each target.

    An allocation gives each station load + factor × (peak − load) servers, with one safety factor
    for all. The load and the peak are those in the log.
    """
    load, peak = np.array([(station.load, station.peak) for station in stations]).T
    spread = np.maximum(peak - load, 1)
    evaluator: Evaluator = registry.choose("evaluators", None, fitted)
    meter = evaluator.bind(fitted)
    replays: dict[int, Replayed] = {}
    factors: dict[int, float] = {}
    wanted = np.linspace(-1, 2, _ALLOCATIONS)
    wanted[0] = -float((load / spread).max())  # no servers at all
    for refinement in range(_REFINEMENTS + 1):
        allocations = np.ceil(load + wanted[:, None] * spread - 1e-9).clip(0)
        totals = allocations.sum(axis=1).astype(int).tolist()
        factors |= zip(totals, wanted.tolist(), strict=True)
        if not (new := {total: row for row, total in enumerate(totals) if total not in replays}):
            break
        untried = allocations[list(new.values())]
        in_log, in_model = losses(untried), meter(untried, effort)
        for row, total in enumerate(new):
            replays[total] = Replayed(total, float(in_log[row]), _loss(in_model.of(row)))
        ordered = tuple(replays[total] for total in sorted(replays))
        wanted = _finer_factors(ordered, factors, targets)
        if not refinement and targets[0] and not need(ordered, targets[0]).model:
            # A short log may peak hardly above its load, and far below what the model needs.
            wanted = np.append(wanted, np.geomspace(2, _FURTHEST, _ALLOCATIONS // 2))
    return ordered


def _loss(tallies: Tallies) -> Estimate:
    lost, arrived = (tallies[key].sum(axis=-1) for key in ("lost", "arrived"))
    return Ratio(lost, arrived, burst=1, most=1).estimate() or Estimate.exactly(0)


def _finer_factors(
    replays: tuple[Replayed, ...], factors: dict[int, float], targets: tuple[float, ...]
) -> Floats:
    """Safety factors that subdivide the gap below each number of servers needed."""
    needs = [need(replays, target) for target in targets]
    places = {
        replays.index(replayed) for each in needs for replayed in (each.log, each.model) if replayed
    }
    gaps = [
        (replays[place - 1].servers, replays[place].servers) for place in sorted(places) if place
    ]
    finer = [np.linspace(factors[a], factors[b], _CUTS + 1)[1:-1] for a, b in gaps if b > a + 1]
    return np.array(finer).ravel()
