"""Turns the point where an optimiser ends into an answer: whole, and within the targets."""

import itertools
from collections.abc import Sequence

import numpy as np

from lossnet.plugin import Floats, Outcome, Problem
from lossnet_plugins.optimisers.search.local_search import LocalSearch
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.samples import Samples
from lossnet_plugins.optimisers.search.table import EVIDENCE, Table

# A continuous answer sits right on its bound, and must then pass the same test on fresh numbers.
_EVIDENCE_TWICE = 0.9998
_MOST_SWAPS = 128  # in a round: two batches
_MOST_ROUNDS = 40  # a guard that is seldom met
_FACTORS = 7  # tried at once. More take fewer rounds, and more evaluations


def round_and_repair(
    problem: Problem,
    point: Floats,
    stopped: str,
    customers: float,
    stream: int = 0,
    others: Sequence[Floats] = (),
) -> Outcome:
    """The best way found to round `point`, or one of `others` if that is better; then repaired."""
    table = _table(problem, point, customers, stream)
    if problem.region.integer.any():
        point = _rounded(table, point, others)
    return _repaired(table, point, stopped)


def repair(problem: Problem, ended: Outcome) -> Outcome:
    """The first allocation on the way up that meets every target, or else the nearest to that."""
    if not problem.targets:
        return ended
    table = _table(problem, ended.allocation, problem.customers, stream=1)
    return _repaired(table, ended.allocation, ended.stopped)


def _table(problem: Problem, point: Floats, customers: float, stream: int) -> Table:
    if problem.targets and problem.region.integer.any():
        customers = max(customers, Samples.of(problem, problem.region.round(point)).to_judge)
    return Table(problem, None, customers, stream=stream, evidence=EVIDENCE)


def _repaired(table: Table, allocation: Floats, stopped: str) -> Outcome:
    problem = table.problem
    if problem.targets and problem.region.integer.any():
        allocation = table.run(
            [LocalSearch(Moves(problem), table, until_met=True).improve(allocation)]
        )[0]
    elif problem.region.integer.all() and np.isinf(table.rank(allocation).shortfall):
        allocation = table.run([LocalSearch(Moves(problem), table).to_stable(allocation)])[0]
    if problem.targets and not problem.region.integer.all():
        allocation = _scaled_to_targets(table, allocation)
    customers = int(table.customers or 0) if problem.targets else None
    return Outcome(allocation, stopped, customers=customers)


def _rounded(table: Table, point: Floats, others: Sequence[Floats]) -> Floats:
    """A local optimum among the whole allocations next to `point`."""
    region = table.problem.region
    shifts = np.linspace(-0.5, 0.5, 9)[1:, None] * region.integer
    batch = [region.round(each) + 0.0 for each in (point, *others, *(point + shifts * 0.999))]
    for round_number in range(_MOST_ROUNDS):
        table.load(batch := [each for each in batch if region.contains(each)])
        held = min(batch, key=table.rank)
        if held is batch[0] and round_number:
            break
        axes = np.eye(len(point))
        ups = axes[region.integer & (held < point + 0.5)]
        downs = axes[region.integer & (held > point - 0.5)]
        swaps = itertools.islice(itertools.product(ups, downs), _MOST_SWAPS)
        batch = [held, *(held + ups), *(held - downs), *(held + up - down for up, down in swaps)]
    return held


def _scaled_to_targets(table: Table, point: Floats) -> Floats:
    """The point with its continuous decisions scaled until the targets are only just met."""
    problem, region = table.problem, table.problem.region

    def scaled(log_factor: float) -> Floats:
        wanted = region.low + np.exp(log_factor) * (point - region.low)
        return region.shrink(np.where(region.integer, point, wanted))

    low, high = -0.06, 0.12
    for _ in range(_MOST_ROUNDS):
        logs = np.linspace(low, high, _FACTORS)
        tried = np.array([scaled(each) for each in logs])
        scores = problem.score(tried, table.customers, table.stream)
        with np.errstate(invalid="ignore"):
            excess = scores.excess(_EVIDENCE_TWICE).max(axis=1)
        missed = np.where(np.isfinite(scores.mean), excess, 1e30)
        best = int(np.lexsort((-scores.mean, missed.clip(min=0)))[0])
        if missed[best] > 0 and best == _FACTORS - 1 and high < 10:
            low, high = high, high + 3 * (high - low)
        elif missed[best] <= 0 and best == 0 and low > -10 and np.any(tried[0] != tried[1]):
            low, high = low - 3 * (high - low), low
        elif missed[best] > 0 or best == 0 or missed[best - 1] <= 0 or high - low < 1e-9:
            break
        elif scores.is_noisy:
            return scaled(np.interp(0, missed[[best, best - 1]], logs[[best, best - 1]]))
        else:
            low, high = logs[best - 1], logs[best]
    return np.asarray(tried[best])
