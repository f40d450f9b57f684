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
class Rung:
    """One allocation, by its total of servers, and the fraction of all customers that it loses."""

    servers: int
    log: float
    model: Estimate


@attrs.frozen
class Need:
    """The lowest rungs at which the log and the model lose at most `target`."""

    target: float
    log: Rung | None
    model: Rung | None


def need(rungs: tuple[Rung, ...], target: float) -> Need:
    return Need(
        target,
        next((rung for rung in rungs if rung.log <= target), None),
        next((rung for rung in rungs if rung.model.value <= target), None),
    )


def climb(
    recorded: Network,
    fitted: Network,
    stations: list[StationFit],
    targets: tuple[float, ...],
    effort: Effort,
) -> tuple[Rung, ...]:
    """At height h, every station has its mean load and h times the way to its peak in the log."""
    load, peak = np.array([(station.load, station.peak) for station in stations]).T
    reach = np.maximum(peak - load, 1)
    evaluator: Evaluator = registry.choose("evaluators", None, fitted)
    meters = evaluator.bind(recorded), evaluator.bind(fitted)
    rungs: dict[int, Rung] = {}
    heights: dict[int, float] = {}
    wanted = np.linspace(-1, 2, _RUNGS)
    wanted[0] = -float((load / reach).max())  # no servers at all
    for _ in range(_REFINEMENTS + 1):
        allocations = np.ceil(load + wanted[:, None] * reach - 1e-9).clip(0)
        totals = allocations.sum(axis=1).astype(int).tolist()
        heights |= zip(totals, wanted.tolist(), strict=True)
        if not (new := {total: row for row, total in enumerate(totals) if total not in rungs}):
            break
        samples = [meter(allocations[list(new.values())], effort) for meter in meters]
        for row, total in enumerate(new):
            in_log, in_model = (_loss(sample.of(row)) for sample in samples)
            rungs[total] = Rung(total, in_log.value, in_model)
        wanted = _between(tuple(rungs[total] for total in sorted(rungs)), heights, targets)
    return tuple(rungs[total] for total in sorted(rungs))


def _loss(tallies: Tallies) -> Estimate:
    lost, arrived = (tallies[key].sum(axis=-1) for key in ("lost", "arrived"))
    return Ratio(lost, arrived, burst=1, most=1).estimate() or Estimate.exactly(0)


def _between(
    rungs: tuple[Rung, ...], heights: dict[int, float], targets: tuple[float, ...]
) -> Floats:
    """Finer heights just below each answer."""
    needs = [need(rungs, target) for target in targets]
    places = {rungs.index(rung) for each in needs for rung in (each.log, each.model) if rung}
    gaps = [(rungs[place - 1].servers, rungs[place].servers) for place in sorted(places) if place]
    finer = [np.linspace(heights[a], heights[b], _CUTS + 1)[1:-1] for a, b in gaps if b > a + 1]
    return np.array(finer).ravel()
