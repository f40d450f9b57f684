"""What allocations score on one set of random numbers. None is scored twice."""

from collections.abc import Generator, Iterable, Sequence
from typing import NamedTuple, TypeVar

import attrs
import numpy as np

from lossnet.plugin import Floats, Problem, Scores

T = TypeVar("T")
# A task yields the allocations that it needs scored, and finds them in the table when it resumes.
Task = Generator[Floats, None, T]
# Above the 97.5% of the final verdict, since a search picks the luckiest of many.
EVIDENCE = 0.99
_DIGITS = 40  # binary; beyond them, sums of costs differ only by rounding


class Rank(NamedTuple):
    """Lower is better, field by field."""

    is_outside: bool  # the limits
    violation: float  # of the targets
    shortfall: float  # the model's ideal less the objective
    tightness: float  # of the targets. Among equal costs, slack makes a saving likelier
    servers: float


class Rating(NamedTuple):
    rank: Rank
    objective: Floats  # by replication
    excess: Floats  # by target
    may_meet: bool  # the targets, given the benefit of the doubt


def rate(problem: Problem, allocations: Floats, scores: Scores, evidence: float) -> list[Rating]:
    excess = np.nan_to_num(scores.excess(evidence), nan=1e30, posinf=1e30)
    mantissa, exponent = np.frexp(problem.model.ideal(problem.network) - scores.mean)
    shortfall = np.ldexp(np.round(np.ldexp(mantissa, _DIGITS)), exponent - _DIGITS)
    columns = (
        ~problem.region.contains(allocations),
        np.log1p(np.maximum(excess, 0)).sum(axis=1).round(9),
        np.nan_to_num(shortfall, nan=np.inf, posinf=np.inf),
        ((1 + excess) ** 2).sum(axis=1).round(6),
        allocations.sum(axis=1),
    )
    ranks = map(Rank, *(column.tolist() for column in columns))
    may_meet = ~scores.misses(evidence)
    return list(map(Rating, ranks, scores.objective.T, excess, may_meet.tolist()))


@attrs.define(eq=False)
class Table:
    """A target counts as met where its bound at the level `evidence` is within the limit."""

    problem: Problem
    phase: str | None  # None once a better table has taken over the record
    customers: float | None = None
    replications: int | None = None
    stream: int = 0
    evidence: float = 0.5
    budget: float = np.inf  # the allocations that it may score before only essentials go on
    best: Floats | None = attrs.field(default=None, init=False)
    _scored: int = attrs.field(default=0, init=False)
    _ratings: dict[bytes, Rating] = attrs.field(factory=dict, init=False)

    @property
    def is_spent(self) -> bool:
        return self._scored >= self.budget

    @property
    def is_strict(self) -> bool:
        """Whether it judges the targets, rather than only estimating them."""
        return self.evidence > 0.5

    def __getitem__(self, allocation: Floats) -> Rating:
        return self._ratings[allocation.tobytes()]

    def rank(self, allocation: Floats) -> Rank:
        return self[allocation].rank

    def ordered(self, allocations: Iterable[Floats]) -> list[Floats]:
        return sorted(allocations, key=self.rank)

    def everything(self) -> list[Floats]:
        return self.ordered(map(np.frombuffer, self._ratings))

    def allowed(self) -> list[Floats]:
        """Those within the limits, best first."""
        return [each for each in self.everything() if not self.rank(each).is_outside]

    def load(self, allocations: Iterable[Floats]) -> None:
        """Score those not yet known, and tell the problem of a new best."""
        by_key = {each.tobytes(): each for each in allocations}
        keys = [key for key in by_key if key not in self._ratings]
        if not keys:
            return
        batch = np.array([by_key[key] for key in keys])
        scores = self.problem.score(batch, self.customers, self.stream, self.replications)
        self._ratings.update(
            zip(keys, rate(self.problem, batch, scores, self.evidence), strict=True)
        )
        self._scored += len(batch) + -len(batch) % self.problem.batch
        best = min(batch, key=self.rank)
        if not self.rank(best).is_outside and (
            self.best is None or self.rank(best) < self.rank(self.best)
        ):
            self.best = best.copy()
            if self.phase:
                self.problem.record(best, self[best].objective.mean(), self.phase)

    def run(self, tasks: Sequence[Task[T]]) -> list[T]:
        """Advance the tasks in step, so that their requests share the evaluator's batches."""
        results: dict[int, T] = {}
        while len(results) < len(tasks):
            wanted: list[Floats] = []
            for number, task in enumerate(tasks):
                try:
                    wanted.extend(() if number in results else next(task))
                except StopIteration as end:
                    results[number] = end.value
            self.problem.check_time()
            self.load(wanted)
        return [results[number] for number in range(len(tasks))]
