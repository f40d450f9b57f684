"""The two kinds of work that a study sends to its workers: a search, and a scoring."""

import contextlib
import sys
import traceback
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal

import attrs
import numpy as np
from threadpoolctl import threadpool_limits

from lossnet.components.evaluator import Effort, Evaluator
from lossnet.components.optimiser import Optimiser, Problem, Scores, score
from lossnet.components.surrogate import Surrogate
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Numbers
from lossnet.core.statistics import CONFIDENCE
from lossnet.execution.executors import Threads
from lossnet.hooks.manager import explain
from lossnet.network.network import Network
from lossnet.tasks.compare.identity import identify, versions
from lossnet.tasks.optimise.conclusion import CUT_SHORT
from lossnet.tasks.optimise.run import build_problem, search

Values = Annotated[tuple[float, ...], Numbers()]
Targets = Literal["met", "too close to call", "probably missed", "missed"]
_MOST_STEPS = 200
_REHEARSAL_SECONDS = 0.1
_MOST_REHEARSALS = 4
_LANES = 256
_rehearsed: set[tuple[str, ...]] = set()


@attrs.frozen
class Held:
    """An allocation that a search held best, and what it had used by then."""

    capacity: Values
    seconds: float
    customers: int
    evaluations: int


@attrs.frozen
class Searched:
    """The last of `history` is the answer."""

    stopped: str
    history: tuple[Held, ...]


@attrs.frozen
class Mark:
    """One allocation's objective in each replication, or None if it has none."""

    objective: Values | None
    targets: Targets | None


@attrs.frozen
class Scored:
    customers: int
    marks: tuple[Mark, ...]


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
class Trial:
    """One search of one network."""

    folder: ClassVar[str] = "runs"
    outcome_type: ClassVar[type[Any]] = Searched

    network: Network
    optimiser: Optimiser
    surrogate: Surrogate | None
    evaluator: Evaluator
    start: tuple[float, ...] | None
    seed: int
    time_limit: float | None
    threads: int

    def perform(self) -> Searched:
        self._rehearse()
        with threadpool_limits(self.threads):
            problem = self._pose(self.seed, self.time_limit)
            outcome = search(self.optimiser, problem)
            seconds = problem.seconds
        if outcome.stopped == CUT_SHORT[KeyboardInterrupt]:
            raise KeyboardInterrupt
        capacity = tuple(outcome.allocation.tolist())
        answer = Held(capacity, seconds, int(problem.simulated), problem.evaluations)
        return Searched(outcome.stopped, (*thinned(list(_changes(problem)), _MOST_STEPS), answer))

    def _pose(self, seed: int, time_limit: float | None) -> Problem:
        return build_problem(
            self.network, self.evaluator, self.surrogate, self.start, seed, self.threads, time_limit
        )

    def _rehearse(self) -> None:
        """Begin the search, until that loads nothing new: no run is to pay for compiling."""
        parts = (self.optimiser, self.surrogate, self.evaluator, self.network.rules)
        if (cast := tuple(part.name for part in parts if part)) in _rehearsed:
            return
        for _ in range(_MOST_REHEARSALS):
            modules = len(sys.modules)
            with contextlib.suppress(Exception):  # time is up, or the run itself will report it
                problem = self._pose(self.seed ^ 1, _REHEARSAL_SECONDS)
                self.optimiser.search(problem)
            if len(sys.modules) == modules:
                break
        _rehearsed.add(cast)


def _changes(problem: Problem) -> Iterator[Held]:
    """What the search would have answered, had it been cut short, each time that changed."""
    last = None
    for step in problem.history:
        capacity = tuple(problem.region.round(np.array(step.capacity)).tolist())
        if capacity != last and np.isfinite(capacity).all():
            yield Held(capacity, step.seconds, int(step.customers), step.evaluations)
            last = capacity


def thinned(steps: list[Held], most: int) -> list[Held]:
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
    outcome_type: ClassVar[type[Any]] = Scored

    network: Network
    evaluator: Evaluator
    customers: int | None
    seed: int
    allocations: tuple[tuple[float, ...], ...]
    threads: int

    def perform(self) -> Scored:
        meter, allocations = self.evaluator.bind(self.network), np.array(self.allocations)
        effort = Effort(
            seed=self.seed,
            customers=self.customers,
            detail=False,
            reuse=len(allocations) > _LANES,
            executor=Threads(self.threads),
        )
        marks: list[Mark] = []
        with threadpool_limits(self.threads):
            for at in range(0, len(allocations), _LANES):
                sample = meter(batch := allocations[at : at + _LANES], effort)
                marks += _marks(score(self.network, batch, sample))
        return Scored(int(sample.customers), tuple(marks))


def _marks(scores: Scores) -> Iterator[Mark]:
    # A target is missed at the lower end of its interval, at the estimate, or at the upper end.
    levels: dict[Targets, float] = {
        "missed": (1 - CONFIDENCE) / 2,
        "probably missed": 0.5,
        "too close to call": (1 + CONFIDENCE) / 2,
    }
    exceeds = {word: scores.excess(level) > 0 for word, level in levels.items()}
    for number, values in enumerate(scores.objective.T):
        worst: Targets = next((word for word in levels if exceeds[word][number].any()), "met")
        objective = tuple(values.tolist()) if np.isfinite(values).all() else None
        yield Mark(objective, worst if len(scores.limits) else None)


Task = Trial | Scoring


def request_of(task: Task) -> dict[str, Any]:
    """All that decides the task's outcome, as JSON data."""
    fields = attrs.asdict(task, recurse=False) | {"model": task.network.rules}
    if isinstance(task, Scoring):
        del fields["threads"]  # it is not timed
    return {key: identify(value) for key, value in fields.items()}


def perform(task: Task) -> tuple[Any, dict[str, str]]:
    """The task's outcome or failure, and the versions where it ran."""
    try:
        return task.perform(), versions()
    except (Exception, SystemExit) as error:
        return Failure.of(error), versions()
