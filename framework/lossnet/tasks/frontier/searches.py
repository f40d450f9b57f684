"""The searches of one frontier, which share their tapes and their time."""

import warnings
from collections.abc import Hashable

import attrs

from lossnet.components.evaluator import Evaluator, Meter
from lossnet.components.loss.cover import NOBODY
from lossnet.components.optimiser import Optimiser, Outcome, Problem
from lossnet.components.surrogate import Surrogate
from lossnet.core import clock
from lossnet.core.deadline import Deadline
from lossnet.core.fields import Floats
from lossnet.network.network import Network
from lossnet.tasks.optimise.conclusion import CUT_SHORT, is_complete
from lossnet.tasks.optimise.run import build_problem, search

# A search from nothing gets this many warm searches' share of a time limit, as it needs longer.
_COLD_SHARES = 4


@attrs.define
class Searches:
    """Runs one search after another, and divides the time limit between them."""

    optimiser: Optimiser
    evaluator: Evaluator
    surrogate: str | Surrogate | None
    seed: int
    threads: int | None
    time_limit: float | None
    began: float = attrs.field(init=False)
    cut_short: set[str] = attrs.field(factory=set)
    evaluations: int = 0
    customers_for_targets: int = 0  # the longest run that a search under targets has asked for
    _meters: dict[Hashable, Meter] = attrs.field(factory=dict)
    deadline: Deadline = attrs.field(init=False)  # for the final measurements too
    _last_start: Deadline = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        self.began = clock.now()
        self.deadline = Deadline.for_measuring(self.time_limit, 0)
        halfway = (self.began + (self.time_limit or 0) + self.deadline.moment) / 2
        self._last_start = Deadline(halfway)

    @property
    def seconds(self) -> float:
        return clock.now() - self.began

    @property
    def is_interrupted(self) -> bool:
        return CUT_SHORT[KeyboardInterrupt] in self.cut_short

    @property
    def must_stop(self) -> bool:
        """Whether even setting up more searches would run well past the limit."""
        return self.is_interrupted or self._last_start.has_passed

    def meter(self, network: Network, family: str) -> Meter:
        """Networks of one family differ only in their budget, or in the limits of their targets."""
        key = family, tuple(target.name for target in network.rules.targets(network))
        if key not in self._meters:
            self._meters[key] = self.evaluator.bind(network)
        return self._meters[key]

    def build_problem(self, network: Network, family: str) -> Problem:
        meter = self.meter(network, family)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NOBODY)  # `frontier` has said it once
            return build_problem(
                network, self.evaluator, self.surrogate, None, self.seed, self.threads, meter=meter
            )

    def run(self, problem: Problem, start: Floats | None, is_warm: bool, later: int) -> Outcome:
        """Search, leaving time for so many `later` searches."""
        if start is not None:
            problem.start, problem.is_warm = problem.region.round(start), is_warm
        if self.time_limit is not None:
            shares = 1 if problem.is_warm else _COLD_SHARES
            left = max(self.time_limit - self.seconds, 0)
            problem.time_limit = problem.seconds + left * shares / (shares + later)
        if self.is_interrupted:
            problem.time_limit = 0.0
        outcome = search(self.optimiser, problem)
        problem.time_limit = None
        if not is_complete(outcome):
            self.cut_short.add(outcome.stopped)
        self.evaluations += problem.evaluations
        if problem.targets:
            self.customers_for_targets = max(self.customers_for_targets, outcome.customers or 0)
        return outcome
