"""The work that a study sends to its workers: a search, a scoring, or a scenario."""

import contextlib
import hashlib
import sys
import traceback
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.optimiser import Optimiser, Problem, Scores, level_for_misses, score
from lossnet.components.surrogate import Surrogate
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Bools, Numbers
from lossnet.core.statistics import ONE_SIDED
from lossnet.core.versions import versions
from lossnet.execution.executors import Threads
from lossnet.hooks.manager import explain
from lossnet.network.network import Network
from lossnet.tasks.compare.identity import as_request, code_of_draws
from lossnet.tasks.optimise.conclusion import CUT_SHORT
from lossnet.tasks.optimise.run import build_problem, search

Values = Annotated[tuple[float, ...], Numbers()]
TargetStatus = Literal["met", "too close to call", "probably missed", "missed"]
Capacity = tuple[float, ...]
_MOST_STEPS = 200  # of a history: more give a smoother plot, and each must be scored
_WARM_UP_SECONDS = 0.1  # longer reaches more of a search's code, and delays each worker
_MOST_WARM_UPS = 4  # each may reach a later phase, which loads more
_BATCH = 256  # allocations scored in one call: more share the random numbers, and take memory
_warmed_up: set[tuple[str, ...]] = set()


@attrs.frozen
class Incumbent:
    """An allocation that a search held best, and what it had used by then."""

    capacity: Values
    seconds: float
    customers: int
    evaluations: int


@attrs.frozen
class SearchOutcome:
    """The last of `history` is the answer."""

    stopped: str
    history: tuple[Incumbent, ...]


@attrs.frozen
class AllocationScore:
    """One allocation's objective in each replication, or None if it has none."""

    objective: Values | None
    targets: TargetStatus | None


@attrs.frozen
class ScoringOutcome:
    """`marks` has a score for each allocation, in order. Stored studies have this key."""

    customers: int
    marks: tuple[AllocationScore, ...]


@attrs.frozen
class Failure:
    error: str
    is_refusal: bool = False
    traceback: str = ""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        where = "".join(traceback.format_exception(error))
        return cls(explain(error), isinstance(error, Unsupported), where)


@attrs.frozen(kw_only=True)
class Search:
    """One search of one network."""

    folder: ClassVar[str] = "runs"

    network: Network
    optimiser: Optimiser
    surrogate: Surrogate | None
    evaluator: Evaluator
    start: Capacity | None
    seed: int
    time_limit: float | None
    threads: int

    def perform(self) -> SearchOutcome:
        self._warm_up()
        with threadpool_limits(self.threads):
            problem = self._problem(self.seed, self.time_limit)
            outcome = search(self.optimiser, problem)
            seconds = problem.seconds
        if outcome.stopped == CUT_SHORT[KeyboardInterrupt]:
            raise KeyboardInterrupt
        capacity = tuple(outcome.allocation.tolist())
        answer = Incumbent(capacity, seconds, int(problem.simulated), problem.evaluations)
        history = thinned(list(_incumbents(problem)), _MOST_STEPS)
        return SearchOutcome(outcome.stopped, (*history, answer))

    def _problem(self, seed: int, time_limit: float | None) -> Problem:
        return build_problem(
            self.network, self.evaluator, self.surrogate, self.start, seed, self.threads, time_limit
        )

    def _warm_up(self) -> None:
        """Run the search briefly until it imports nothing new, so that compiling is not timed."""
        parts = (self.optimiser, self.surrogate, self.evaluator, self.network.rules)
        if (names := tuple(part.name for part in parts if part)) in _warmed_up:
            return
        for _ in range(_MOST_WARM_UPS):
            modules = len(sys.modules)
            with contextlib.suppress(Exception):  # time is up, or the run itself will report it
                problem = self._problem(self.seed ^ 1, _WARM_UP_SECONDS)
                self.optimiser.search(problem)
            if len(sys.modules) == modules:
                break
        _warmed_up.add(names)


def _incumbents(problem: Problem) -> Iterator[Incumbent]:
    """Each change in the search's best allocation so far, rounded to an allowed one."""
    last = None
    for step in problem.history:
        capacity = tuple(problem.region.round(np.array(step.capacity)).tolist())
        if capacity != last and np.isfinite(capacity).all():
            yield Incumbent(capacity, step.seconds, int(step.customers), step.evaluations)
            last = capacity


def thinned(steps: list[Incumbent], most: int) -> list[Incumbent]:
    """At most so many, evenly spread on a logarithmic axis, with the first and the last."""
    if len(steps) <= most:
        return steps
    return [
        steps[at - 1] for at in np.unique(np.geomspace(1, len(steps), most).round().astype(int))
    ]


@attrs.frozen(kw_only=True)
class Scoring:
    """Many allocations of one network, on the one stream of random numbers that no search sees."""

    folder: ClassVar[str] = "scores"

    network: Network
    evaluator: Evaluator
    customers: int | None
    seed: int
    allocations: tuple[Capacity, ...]
    threads: int

    def perform(self) -> ScoringOutcome:
        meter, allocations = self.evaluator.bind(self.network), np.array(self.allocations)
        effort = Effort(
            seed=self.seed,
            customers=self.customers,
            detail=False,
            reuse=len(allocations) > _BATCH,
            executor=Threads(self.threads),
        )
        scores: list[AllocationScore] = []
        level = level_for_misses(self.network.rules.targets(self.network))
        with threadpool_limits(self.threads):
            for at in range(0, len(allocations), _BATCH):
                sample = meter(batch := allocations[at : at + _BATCH], effort)
                scores += _scores(score(self.network, batch, sample), level)
        return ScoringOutcome(int(sample.customers), tuple(scores))


def _scores(scores: Scores, level: float = ONE_SIDED) -> Iterator[AllocationScore]:
    # A target is missed at the lower end of its interval, at the estimate, or at the upper end.
    misses: dict[TargetStatus, Bools] = {
        "missed": scores.misses(level),
        "probably missed": scores.misses(0.5),
        "too close to call": scores.misses(1 - ONE_SIDED),
    }
    for number, values in enumerate(scores.objective.T):
        worst: TargetStatus = next((word for word in misses if misses[word][number]), "met")
        objective = tuple(values.tolist()) if np.isfinite(values).all() else None
        yield AllocationScore(objective, worst if len(scores.limits) else None)


@attrs.frozen
class Answered:
    """The answer to a `Question`, as text that only its asker reads. `digest` shows damage."""

    answer: str
    digest: str

    @classmethod
    def of(cls, answer: str) -> "Answered":
        return cls(answer, hashlib.sha256(answer.encode(errors="replace")).hexdigest())


@attrs.frozen(kw_only=True)
class Question:
    """The base of the work for one scenario, which is run and stored as a study's is."""

    folder: ClassVar[str] = "scenarios"

    network: Network
    evaluator: Evaluator
    seed: int
    threads: int

    def perform(self) -> Answered:
        raise NotImplementedError


Task = Search | Scoring | Question


def request_of(task: Task) -> dict[str, Any]:
    """All that decides the task's outcome, as JSON data."""
    fields = attrs.asdict(task, recurse=False) | {"model": task.network.rules}
    if draws := code_of_draws(task.network):
        fields["draws"] = draws
    if not isinstance(task, Search):
        del fields["threads"]  # it is not timed
    return {key: as_request(value) for key, value in fields.items()}


def perform(task: Task) -> tuple[Any, dict[str, str]]:
    """The task's outcome or failure, and the versions where it ran."""
    try:
        return task.perform(), versions()
    except (Exception, SystemExit) as error:
        return Failure.of(error), versions()
