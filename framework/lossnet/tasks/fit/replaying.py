"""The log and the fitted model side by side, on a ladder of allocations."""

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.model import Tallies
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate, Ratio
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.tasks.fit.building import StationFit

USUAL_TARGETS = (0.1, 0.05, 0.01, 0.001)
_RUNGS = 64
_REFINEMENTS = 3
_CUTS = 8


@attrs.frozen
class Replayed:
    """One allocation, by its total of servers, and the fraction of all customers that it loses."""

    servers: int
    log: float
    model: Estimate


@attrs.frozen
class Need:
    """The fewest servers with which the log and the model lose at most `target`."""

    target: float
    log: Replayed | None
    model: Replayed | None


def need(replays: tuple[Replayed, ...], target: float) -> Need:
    return Need(
        target,
        next((replayed for replayed in replays if replayed.log <= target), None),
        next((replayed for replayed in replays if replayed.model.value <= target), None),
    )


def climb(
    recorded: Network,
    fitted: Network,
    stations: list[StationFit],
    targets: tuple[float, ...],
    effort: Effort,
) -> tuple[Replayed, ...]:
    """At height h, every station has its mean load and h times the way to its peak in the log."""
    load, peak = np.array([(station.load, station.peak) for station in stations]).T
    reach = np.maximum(peak - load, 1)
    evaluator: Evaluator = registry.choose("evaluators", None, fitted)
    meters = evaluator.bind(recorded), evaluator.bind(fitted)
    replays: dict[int, Replayed] = {}
    heights: dict[int, float] = {}
    wanted = np.linspace(-1, 2, _RUNGS)
    wanted[0] = -float((load / reach).max())  # no servers at all
    for _ in range(_REFINEMENTS + 1):
        allocations = np.ceil(load + wanted[:, None] * reach - 1e-9).clip(0)
        totals = allocations.sum(axis=1).astype(int).tolist()
        heights |= zip(totals, wanted.tolist(), strict=True)
        if not (new := {total: row for row, total in enumerate(totals) if total not in replays}):
            break
        samples = [meter(allocations[list(new.values())], effort) for meter in meters]
        for row, total in enumerate(new):
            in_log, in_model = (_loss(sample.of(row)) for sample in samples)
            replays[total] = Replayed(total, in_log.value, in_model)
        wanted = _between(tuple(replays[total] for total in sorted(replays)), heights, targets)
    return tuple(replays[total] for total in sorted(replays))


def _loss(tallies: Tallies) -> Estimate:
    lost, arrived = (tallies[key].sum(axis=-1) for key in ("lost", "arrived"))
    return Ratio(lost, arrived, burst=1, most=1).estimate() or Estimate.exactly(0)


def _between(
    replays: tuple[Replayed, ...], heights: dict[int, float], targets: tuple[float, ...]
) -> Floats:
    """Finer heights just below each answer."""
    needs = [need(replays, target) for target in targets]
    places = {
        replays.index(replayed) for each in needs for replayed in (each.log, each.model) if replayed
    }
    gaps = [
        (replays[place - 1].servers, replays[place].servers) for place in sorted(places) if place
    ]
    finer = [np.linspace(heights[a], heights[b], _CUTS + 1)[1:-1] for a, b in gaps if b > a + 1]
    return np.array(finer).ravel()
