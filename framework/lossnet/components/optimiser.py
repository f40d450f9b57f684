"""What an optimiser sees: the region, a way to score allocations, and a log."""

import functools
import importlib
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np

from lossnet.components.base import Component
from lossnet.components.evaluator import Effort, Evaluator, Meter, Sample, Simulation, joined
from lossnet.components.model import Form, Target
from lossnet.components.region import Region
from lossnet.components.stepwise import stepwise
from lossnet.components.surrogate import Surrogate
from lossnet.core import clock
from lossnet.core.deadline import STOP_SEARCHING, OutOfTime
from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Floats
from lossnet.core.statistics import ONE_SIDED, Ratio, standard_error
from lossnet.execution.executors import Executor
from lossnet.network.network import Network

# Stream 0 is for reported results, and no search ever sees it.
_FIRST_SEARCH_STREAM = 1
_FIRST_FRESH_STREAM = 10**9  # with the option `fresh`, each evaluation takes the next from here
# Allocations times classes in one call. More draws fewer tapes, and takes more memory.
_MOST_TALLIES_AT_ONCE = 500_000


@attrs.frozen(eq=False)
class Scores:
    """How a batch of allocations did on common random numbers.

    `objective` is [replication, allocation]. `attained` is what the targets limit, shaped
    [replication, allocation, target], and `limits` holds their limits.
    """

    objective: Floats
    attained: Ratio
    limits: Floats

    @property
    def mean(self) -> Floats:
        return np.asarray(self.objective.mean(axis=0))

    @property
    def error(self) -> Floats:
        return standard_error(self.objective)

    @property
    def is_noisy(self) -> bool:
        return len(self.objective) > 1

    @property
    def episodes(self) -> Floats | None:
        """`attained.episode`, if it has one, as [allocation, target]."""
        episode, shape = self.attained.episode, self.attained.numerator.shape[1:]
        return None if episode is None else np.broadcast_to(episode, shape)

    def excess(self, level: float = 0.5) -> Floats:
        """[allocation, target]: attained over limit, less 1, so a target is met at 0 or below.

        This is the estimate at level 0.5. Above that it is an upper bound, and below a lower one.
        Every verdict on a target, in a search or in a result, rests on this.
        """
        if level == 0.5 or not self.is_noisy or not len(self.limits):
            values = self.attained.replicates().mean(axis=0)
        else:
            low, high = self.attained.bounds(max(level, 1 - level))
            # What was never measured is not shown to be met, though the limit be a time above 1.
            unknown = np.where((self.limits >= 1) & (self.limits < 1e300), 2 * self.limits, 1.0)
            values = np.where(np.isnan(high), unknown, high) if level > 0.5 else np.nan_to_num(low)
        is_endless = np.isposinf(self.attained.numerator).any(axis=0) & (self.limits < np.inf)
        values = np.where(is_endless, np.inf, values)
        limits = np.minimum(self.limits, 1e300)  # an infinite limit is met
        return np.asarray((values - limits) / np.maximum(limits, 1e-30))

    def meets(self, level: float) -> Bools:
        """By allocation, whether every target is met with this confidence."""
        return np.asarray((self.excess(level) <= 0).all(axis=1))

    def misses(self, level: float) -> Bools:
        """By allocation, whether some target is missed with this confidence."""
        return np.asarray((self.excess(1 - level) > 0).any(axis=1))


def level_for_misses(targets: Sequence[Target]) -> float:
    """The confidence at which to call one of these targets missed.

    With `each_part` there are so many that chance would fail one, so they share the risk
    (Bonferroni). To call them all met needs no such allowance, since each must pass.
    """
    return 1 - (1 - ONE_SIDED) / len(targets) if any(t.part for t in targets) else ONE_SIDED


@attrs.frozen
class Step:
    """An allocation that a search held best, and what it had used by then."""

    phase: str
    capacity: tuple[float, ...]
    objective: float | None
    evaluations: int
    customers: int
    seconds: float


@attrs.frozen(eq=False)
class Outcome:
    """The end of a search. Set `proved` only if no allowed allocation can be better.

    With an allocation that misses a target, `proved` says that none meets them all.
    """

    allocation: Floats
    stopped: str
    proved: bool = False
    rivals: tuple[Floats, ...] = ()  # other allocations that came close
    customers: int | None = None  # how many it took to tell them apart


@attrs.frozen(getstate_setstate=False)
class Optimiser(Component):
    """Searches for the best allocation. A subclass writes `search`."""

    kind = "optimisers"
    # Whether it calls `problem.fit`, so that the choice of surrogate matters.
    uses_surrogate: ClassVar[bool] = False

    def search(self, problem: "Problem") -> Outcome:
        """Return an allocation in `problem.region`, calling `problem.record` on the way."""
        raise NotImplementedError


@attrs.define(eq=False, kw_only=True, slots=False)
class Problem:
    """One search of one network. It counts the work done, and enforces the time limit.

    `is_warm` says that `start` answers a neighbouring problem, so a search need only look near it.
    Problems whose networks differ only in their limits may share a `meter`, and so its tapes.
    """

    network: Network
    evaluator: Evaluator
    surrogate: Surrogate | None
    start: Floats | None
    seed: int
    executor: Executor
    time_limit: float | None = None
    on_step: Callable[[Step], None] | None = None
    is_warm: bool = False
    meter: Meter = attrs.field(
        default=attrs.Factory(lambda self: self.evaluator.bind(self.network), takes_self=True)
    )
    evaluations: int = attrs.field(default=0, init=False)
    simulated: int = attrs.field(default=0, init=False)  # customers, summed over evaluations
    has_fitted: bool = attrs.field(default=False, init=False)  # so the surrogate played a part
    misfit: str | None = attrs.field(default=None, init=False)  # the last form's warning
    history: list[Step] = attrs.field(factory=list, init=False)
    _is_searching: bool = attrs.field(default=False, init=False)

    def __attrs_post_init__(self) -> None:
        self.model = self.network.rules
        self.region = Region.of(self.network)
        self.targets = self.model.targets(self.network)
        self.rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(0,)))
        importlib.import_module("scipy.optimize")  # most searches need it, and it is start-up
        self._began = clock.now()

    @property
    def seconds(self) -> float:
        return clock.now() - self._began

    @functools.cached_property
    def customers(self) -> int:
        """The evaluator's run length for one reliable estimate."""
        evaluator, network = self.evaluator, self.network
        usual, share = evaluator.customers_for(network), stepwise(self.model).search_share(network)
        if share >= 1 or not isinstance(evaluator, Simulation) or evaluator.customers:
            return usual
        least = evaluator.engine(network).least_customers * evaluator.replications
        return int(min(max(share * usual, least), usual))

    @functools.cached_property
    def batch(self) -> int:
        """How many allocations cost about as much to score as one."""
        return self.evaluator.batch_for(self.network)

    @functools.cached_property
    def typical(self) -> Floats:
        """The model's first guess, within the region."""
        return self.region.round(np.array([d.typical for d in self.network.decisions], float))

    def score(
        self,
        allocations: Floats,
        customers: float | None = None,
        stream: int = 0,
        replications: int | None = None,
        reuse: bool = True,
    ) -> Scores:
        """Score one allocation or a batch. Calls that agree in the rest share random numbers.

        Pass `reuse=False` for a stream that will not be asked for again. Nothing is shared if the
        user has set the evaluator's option `fresh`.
        """
        batch = np.atleast_2d(np.asarray(allocations, dtype=float))
        effort = self._effort(customers, stream, replications, detail=False, reuse=reuse)
        width = max(len(self.network.classes), 1)
        size = max(_MOST_TALLIES_AT_ONCE // width // 64, 1) * 64
        parts = [
            score(self.network, part, self._measure(part, effort))
            for part in (batch[at : at + size] for at in range(0, len(batch), size))
        ]
        if len(parts) == 1:
            return parts[0]
        episodes: list[Any] = [part.episodes for part in parts]
        attained = attrs.evolve(
            parts[0].attained,
            numerator=np.hstack([part.attained.numerator for part in parts]),
            denominator=np.hstack([part.attained.denominator for part in parts]),
            episode=None if episodes[0] is None else np.vstack(episodes),
        )
        return Scores(np.hstack([part.objective for part in parts]), attained, parts[0].limits)

    def fit(
        self,
        allocation: Floats,
        customers: float | None = None,
        stream: int = 0,
        replications: int | None = None,
        previous: Form | None = None,
    ) -> tuple[Form, Scores]:
        """Measure one allocation in detail, and calibrate the surrogate to it."""
        assert self.surrogate is not None, "the model has no functional form"
        effort = self._effort(customers, stream, replications, detail=True, reuse=False)
        sample = self._measure(allocation[None], effort)
        form = self.model.fit(self.network, self.surrogate, allocation, sample.of(0), previous)
        self.has_fitted, self.misfit = True, getattr(form, "warning", None)
        return form, score(self.network, allocation[None], sample)

    def record(self, allocation: Floats, objective: float | None, phase: str) -> None:
        """Note the allocation now held best. It is the answer if the search is cut short."""
        value = float(objective) if objective is not None and np.isfinite(objective) else None
        capacity = tuple(np.asarray(allocation, float).tolist())
        step = Step(phase, capacity, value, self.evaluations, self.simulated, self.seconds)
        self.history.append(step)
        if self.on_step:
            self.on_step(step)

    def check_time(self, done: float = 0.0) -> None:
        """Raise `OutOfTime` once the time limit has passed, or `KeyboardInterrupt` at a stop."""
        if self._is_searching and STOP_SEARCHING.is_set():
            self._is_searching = False  # it comes once, so that the optimiser can wind up
            raise KeyboardInterrupt
        if self.time_limit is not None and self.seconds > self.time_limit:
            raise OutOfTime

    def _effort(
        self, customers: float | None, stream: int, count: int | None, detail: bool, reuse: bool
    ) -> Effort:
        return Effort(
            seed=self.seed,
            stream=_FIRST_SEARCH_STREAM + stream,
            customers=None if customers is None else max(int(customers), 1),
            replications=count,
            detail=detail,
            reuse=reuse,
            executor=self.executor,
            tick=self.check_time,
        )

    def _measure(self, allocations: Floats, effort: Effort) -> Sample:
        self.check_time()
        if isinstance(self.evaluator, Simulation) and self.evaluator.fresh:
            streams = enumerate(allocations, start=_FIRST_FRESH_STREAM + self.evaluations)
            sample = joined(
                [
                    self.meter(a[None], attrs.evolve(effort, stream=s, reuse=False))
                    for s, a in streams
                ]
            )
        else:
            sample = self.meter(allocations, effort)
        self.evaluations += len(allocations)
        self.simulated += sample.customers * len(allocations)
        return sample


def checked_search(optimiser: Optimiser, problem: Problem) -> Outcome:
    """The optimiser's outcome, rounded. An allocation outside the limits is an error."""
    was_searching, problem._is_searching = problem._is_searching, True  # one may run another
    try:
        outcome, region = optimiser.search(problem), problem.region
    finally:
        problem._is_searching &= was_searching  # a stop may have ended it
    allocation = np.asarray(outcome.allocation, dtype=float)
    if allocation.shape != region.low.shape or not region.contains(allocation):
        raise InputError(
            f"The optimiser '{optimiser.name}' returned an allocation outside the limits. "
            "Choose another with --optimiser, and tell its author about problem.region.round."
        )
    return attrs.evolve(outcome, allocation=region.round(allocation))


def score(network: Network, allocations: Floats, sample: Sample) -> Scores:
    """The objective and the targets of allocations, from their tallies."""
    model = network.rules
    objective = model.objective(network, allocations, sample.tallies)
    limits = np.array([target.limit for target in model.targets(network)])
    if len(limits):
        return Scores(objective, model.attained(network, allocations, sample.tallies), limits)
    nothing = np.zeros((*objective.shape, 0))
    return Scores(objective, Ratio(nothing, nothing), limits)
