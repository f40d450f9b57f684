"""The best allocations scored so far, and a run-off between those that noise leaves level."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, Outcome, Problem, Scores, half_width

_SURE = 0.975  # a target counts as met when this bound is within it
_BEATEN = 0.995  # the confidence to drop a rival with. More makes longer run-offs
_FEWEST_KEPT = 4  # of the leaders. More guard against noise, and cost more in a run-off


class Candidates(NamedTuple):
    """Allocations on common random numbers. A shortfall is 0 where every target is met."""

    allocations: Floats
    replicates: Floats  # [allocation, replication]
    shortfall: Floats
    least_shortfall: Floats  # with the benefit of the doubt
    worst_excess: Floats  # over the targets, from -1 up

    @classmethod
    def of(cls, allocations: Floats, scores: Scores) -> "Candidates":
        has_value = np.isfinite(scores.mean)
        upper, lower = (np.fmin(scores.excess(level), 1e100) for level in (_SURE, 1 - _SURE))

        def shortfall(excess: Floats) -> Floats:
            total = np.maximum(excess, 0).sum(axis=1)
            # Rounded up, so that of two equal misses the one with the better objective leads.
            return np.where(has_value, np.ceil(total * 1e6) / 1e6, np.inf)

        replicates = np.where(has_value, scores.objective, -np.inf).T
        worst = np.where(has_value, upper.max(axis=1, initial=-1), np.inf)
        return cls(allocations, replicates, shortfall(upper), shortfall(lower), worst)

    @property
    def objective(self) -> Floats:
        return np.asarray(self.replicates.mean(axis=1))

    def rows(self, rows: Ints) -> "Candidates":
        return Candidates(*(column[rows] for column in self))

    def joined(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(self, other, strict=True)))

    def leading(self, count: int) -> "Candidates":
        """The best, in order; then the best of those that might yet meet the targets."""
        sure = np.lexsort((-self.objective, self.shortfall))[:count]
        possible = np.lexsort((-self.objective, self.least_shortfall))[:count]
        return self.rows(np.concatenate([sure, possible[~np.isin(possible, sure)]]))

    def unbeaten(self) -> "Candidates":
        """The first, and those that more customers might show to be better."""
        with np.errstate(invalid="ignore"):
            gains = (self.replicates - self.replicates[0]).T
            may_gain = gains.mean(axis=0) + half_width(gains, _BEATEN) > 0
        is_open = (self.least_shortfall == 0) & (may_gain | (self.shortfall[0] > 0))
        is_open[0] = True
        return self.rows(np.flatnonzero(is_open))


class Leaderboard:
    """Scores allocations on one sample, and records each new leader with the problem."""

    def __init__(self, problem: Problem, phase: str, customers: int | None) -> None:
        self.problem, self.phase, self.customers = problem, phase, customers
        self._kept = max(problem.batch // 2, _FEWEST_KEPT)
        self._top: Candidates | None = None

    @property
    def top(self) -> Candidates:
        assert self._top is not None, "nothing has been scored"
        return self._top

    @property
    def leader(self) -> Floats:
        return np.asarray(self.top.allocations[0])

    @property
    def to_beat(self) -> float:
        """The best objective of an allocation that meets the targets, if there is one."""
        is_met = self._top is not None and self.top.shortfall[0] == 0
        return float(self.top.objective[0]) if is_met else -np.inf

    @property
    def is_noisy(self) -> bool:
        return len(self.top.replicates[0]) > 1

    def score(self, allocations: Floats) -> Candidates:
        """Score a batch of allocations that have not been scored before."""
        new = Candidates.of(allocations, self.problem.score(allocations, self.customers))
        self._lead(new if self._top is None else self._top.joined(new), self.phase)
        return new

    def outcome(self, stopped: str, rounds: Sequence[int], is_complete: bool = False) -> Outcome:
        """The outcome, after a run-off on fresh samples of these sizes, for as long as needed."""
        rivals, customers = self.top.allocations, None
        for stream, size in enumerate(rounds if self.is_noisy else (), start=1):
            # The runner-up goes along, in case the leader met a target by luck.
            spares = self.top.allocations[: _FEWEST_KEPT if self.problem.targets else 1]
            if len(unbeaten := self.top.unbeaten().allocations) == 1:
                break
            field, customers = np.unique(np.vstack([spares, unbeaten]), axis=0), size
            scores = self.problem.score(field, customers, stream, reuse=False)
            self._lead(Candidates.of(field, scores), "run-off")
        is_decided = self.to_beat > -np.inf or self.top.shortfall[0] > 0  # or all miss a target
        proved = is_complete and not self.is_noisy and bool(is_decided)
        more = customers if customers and customers > self.problem.customers else None
        return Outcome(self.leader, stopped, proved, tuple(rivals[:_FEWEST_KEPT]), more)

    def _lead(self, candidates: Candidates, phase: str) -> None:
        before, self._top = self._top, candidates.leading(self._kept)
        if before is None or np.any(before.allocations[0] != self.leader):
            self.problem.record(self.leader, self.top.objective[0], phase)
