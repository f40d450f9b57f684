"""From the fractional end of a search back to an allocation that can be used."""

import numpy as np

from lossnet.plugin import Floats, Problem

_CONTINUOUS_STEP = 0.01  # of a decision's distance from its least value
_LEVEL = 0.9  # the confidence with which a target counts as met


def round_and_mend(problem: Problem, allocation: Floats) -> Floats:
    """Round. If that misses a target or is unstable, take single steps while they help."""
    region = problem.region
    allocation = region.round(allocation)
    (shortfall,), (objective,) = _shortfalls(problem, allocation)
    while shortfall > 0:
        steps = np.diag(np.where(region.integer, 1, _CONTINUOUS_STEP * (allocation - region.low)))
        nearby = allocation + np.vstack([steps, -steps, steps.sum(axis=0)])
        if not len(nearby := nearby[region.contains(nearby)]):
            break
        shortfalls, objectives = _shortfalls(problem, nearby)
        best = np.lexsort((-objectives, shortfalls))[0]
        if not shortfalls[best] < shortfall:
            break
        allocation, shortfall, objective = nearby[best], shortfalls[best], objectives[best]
    problem.record(allocation, objective, "rounding")
    return allocation


def _shortfalls(problem: Problem, allocations: Floats) -> tuple[Floats, Floats]:
    scores = problem.score(allocations, problem.customers)
    missed = np.maximum(scores.excess(_LEVEL), 0).sum(axis=1)
    return np.where(np.isfinite(scores.mean), missed, np.inf), scores.mean
