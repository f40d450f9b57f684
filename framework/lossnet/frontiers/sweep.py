"""Search each budget in turn, then measure all the answers on the same fresh random numbers."""

from collections.abc import Callable, Iterable

import attrs
import numpy as np

from lossnet import clock, registry
from lossnet.allocations import read_allocation
from lossnet.errors import Infeasible, InputError, LossnetError
from lossnet.evaluation import DEFAULT_SEED, mean_of, measure, read_seed
from lossnet.evaluator import Effort, Evaluator
from lossnet.executors import Threads, Tick, no_tick
from lossnet.fields import Floats, Number
from lossnet.frontiers.budgets import read_budgets, read_points, usual_budgets
from lossnet.frontiers.curve import Frontier, Point
from lossnet.loss_model import LossModel
from lossnet.network import Network
from lossnet.optimisation import CUT_SHORT, default_evaluator, pose, search
from lossnet.output import show
from lossnet.problem import Optimiser, Outcome, Problem
from lossnet.schema import read_option
from lossnet.surrogate import Surrogate

DEFAULT_POINTS = 9
# Rewards weigh this much against a cost that is already granted, so cost only settles near ties.
_SPENDING = 1_000
_LONGEST_RUN = 4  # in the evaluator's usual runs


def frontier(
    network: Network,
    budgets: str | Iterable[float] | None = None,
    *,
    points: int = DEFAULT_POINTS,
    optimiser: str | Optimiser | None = None,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Tick = no_tick,
) -> Frontier:
    """The most that each budget can buy. It replaces the network's own; other limits hold.

    A loss network earns the most reward, or without rewards loses the fewest customers, and keeps
    to its targets wherever the budget allows. Without `budgets`, about `points` of them lie around
    the network's optimum and today's cost. `time_limit` is shared between the searches.
    """
    network, points = network.scaled(demand), read_points(points)
    wanted = None if budgets is None else read_budgets(budgets, points)
    if not any(decision.cost for decision in network.decisions):
        raise InputError(f"Nothing in '{network.name}' has a cost to budget. Give stations a cost.")
    if time_limit is not None:
        time_limit = read_option("time limit", time_limit, Number(positive=True))
    sweep = _Sweep(
        network,
        registry.choose("optimisers", optimiser, network),
        registry.choose("evaluators", evaluator or default_evaluator(network), network),
        surrogate,
        read_seed(seed),
        threads,
        time_limit,
    )
    if wanted is None:
        sweep.find_optimum(searches=points + 1)
        progress(share := 1 / (points + 1))
        wanted = sweep.usual_budgets(points)
    else:
        share = 0.0
    sweep.descend(wanted, lambda: progress((1 - share) / len(wanted)))
    return sweep.conclude()


def spending(network: Network, budget: float, keep_targets: bool) -> Network:
    """The network whose goal is to get the most out of `budget`."""
    limits = attrs.evolve(network.limits, budget=budget)
    if not isinstance(model := network.rules, LossModel):
        return attrs.evolve(network, limits=limits)
    aim, rate = model.aim(network), float(network.layout.rate.sum()) or 1.0
    classes = {}
    for name, each in network.classes.items():
        reward = each.reward
        if aim == "reward" and reward is not None:
            reward = np.multiply(reward, _SPENDING).tolist()
        elif aim == "cost" and keep_targets:  # with targets alone, the goal would be to save
            reward = _SPENDING * budget / rate
        max_loss = each.max_loss if keep_targets else None
        classes[name] = attrs.evolve(each, reward=reward, max_loss=max_loss)
    return attrs.evolve(network, classes=classes, limits=limits)


@attrs.define
class _Sweep:
    network: Network
    optimiser: Optimiser
    evaluator: Evaluator
    surrogate: str | Surrogate | None
    seed: int
    threads: int | None
    time_limit: float | None
    began: float = attrs.field(factory=clock.now)
    optimum: Outcome | None = None
    found: dict[float, Floats] = attrs.field(factory=dict)
    keeping_targets: set[float] = attrs.field(factory=set)
    impossible: dict[float, str] = attrs.field(factory=dict)
    cut_short: set[str] = attrs.field(factory=set)
    evaluations: int = 0

    @property
    def today(self) -> Floats | None:
        is_known = all(decision.today is not None for decision in self.network.decisions)
        return read_allocation(self.network, None) if is_known else None

    @property
    def is_interrupted(self) -> bool:
        return CUT_SHORT[KeyboardInterrupt] in self.cut_short

    def cost(self, allocation: Floats) -> float:
        return float(self.network.rules.cost(self.network, allocation[None])[0])

    def find_optimum(self, searches: int) -> None:
        """What `optimise` would answer, if the network has a goal and can meet it."""
        try:
            self.network.rules.require_goal(self.network)
            problem = self._pose(self.network)
        except LossnetError:
            return
        outcome = self._search(problem, None, searches)
        if not self._misses_targets(problem, outcome.allocation):
            self.optimum = outcome

    def usual_budgets(self, points: int) -> list[float]:
        today = [] if self.today is None else [self.cost(self.today)]
        own = [] if self.network.limits.budget is None else [self.network.limits.budget]
        best = [] if self.optimum is None else [self.cost(self.optimum.allocation)]
        marks = [float(f"{mark:.12g}") for mark in own + today]
        return usual_budgets(self.network, next(iter(best + marks), 0.0), marks, points)

    def descend(self, budgets: list[float], done: Callable[[], None]) -> None:
        """From the largest budget down, each search starting from the answer before it."""
        start = self.optimum.allocation if self.optimum else None
        keep_targets = True
        for left, budget in reversed(list(enumerate(budgets, start=1))):
            if self.is_interrupted and self.found:
                break
            try:
                problem = self._pose(spending(self.network, budget, keep_targets))
                if self.optimum and problem.network == self.network:
                    start = self.optimum.allocation
                else:
                    start = self._search(problem, start, left).allocation
                if self._misses_targets(problem, start) and keep_targets:
                    keep_targets = False  # and no smaller budget can meet them either
                    problem = self._pose(spending(self.network, budget, keep_targets))
                    start = self._search(problem, start, left).allocation
                self.found[budget] = start
                self.keeping_targets |= {budget} if keep_targets else set()
            except Infeasible as reason:
                self.impossible[budget] = str(reason)
            done()
        if not self.found:
            raise Infeasible(self.impossible[budgets[-1]])

    def conclude(self) -> Frontier:
        is_complete = not self.cut_short
        if is_complete:
            self._let_more_never_buy_less()
        network, meter = self.network, self.evaluator.bind(self.network)
        usual = self.evaluator.customers_for(network)
        asked = self.optimum.customers if self.optimum else None
        customers = min(asked, _LONGEST_RUN * usual) if asked else None
        effort = Effort(
            seed=self.seed,
            customers=customers if is_complete else max(usual // 10, 1),
            executor=Threads(self.threads),
            reuse=True,
        )
        before: list[Floats] = []

        def point(budget: float | None, allocation: Floats) -> Point:
            answer, sample = measure(network, self.evaluator.name, meter, allocation, effort)
            objective = network.rules.objective(network, allocation[None], sample.tallies)[:, 0]
            with np.errstate(invalid="ignore"):
                gain = mean_of(objective - before[0], sample) if before else None
            if allocation is today:
                before.append(objective)
            return Point(**attrs.asdict(answer, recurse=False), budget=budget, gain=gain)

        today, baseline = self.today, None
        notes = [f"Budget {show(b)}: {why}" for b, why in sorted(self.impossible.items())[-1:]]
        try:
            baseline = None if today is None else point(None, today)
        except LossnetError as error:
            notes.append(f"Today's allocation could not be measured. {error}")
        return Frontier(
            network=network,
            optimiser=self.optimiser.name,
            points=tuple(point(budget, self.found[budget]) for budget in sorted(self.found)),
            optimum=point(network.limits.budget, self.optimum.allocation) if self.optimum else None,
            today=baseline,
            impossible=tuple(sorted(self.impossible)),
            notes=tuple(notes),
            complete=is_complete,
            evaluations=self.evaluations,
            seconds=clock.now() - self.began,
        )

    def _pose(self, network: Network) -> Problem:
        return pose(network, self.evaluator, self.surrogate, seed=self.seed, threads=self.threads)

    def _search(self, problem: Problem, start: Floats | None, searches: int) -> Outcome:
        if start is not None:
            problem.start = problem.region.round(start)
        if self.time_limit is not None:
            problem.time_limit = (self.time_limit - clock.now() + self.began) / searches
        if self.is_interrupted:
            problem.time_limit = 0.0
        outcome = search(self.optimiser, problem)
        problem.time_limit = None
        self.cut_short |= {outcome.stopped} & set(CUT_SHORT.values())
        self.evaluations += problem.evaluations
        return outcome

    def _misses_targets(self, problem: Problem, allocation: Floats) -> bool:
        if not problem.targets or self.is_interrupted:
            return False
        return bool((problem.score(allocation).excess() > 0).any())

    def _let_more_never_buy_less(self) -> None:
        """A search is local, so check each answer against the cheaper allocations at hand."""
        known = [] if (today := self.today) is None else [today]
        known += [self.optimum.allocation] if self.optimum else []
        below: list[Floats] = []
        for budget, answer in sorted(self.found.items()):
            problem = self._pose(spending(self.network, budget, budget in self.keeping_targets))
            rivals = [x for x in known + below if np.array_equal(problem.region.round(x), x)]
            batch = np.unique([answer, *rivals], axis=0)
            if len(batch) > 1 and problem.network != self.network:
                scores = problem.score(batch)
                # As in a search, a rival meets a target only if it does so beyond doubt.
                is_allowed = (scores.excess(0.975) <= 0).all(axis=1) | (batch == answer).all(axis=1)
                self.found[budget] = batch[is_allowed][scores.mean[is_allowed].argmax()]
                self.evaluations += len(batch)
            below = [self.found[budget]]
