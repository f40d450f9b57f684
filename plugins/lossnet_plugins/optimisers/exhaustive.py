"""Brute force, which is the reference for the other optimisers."""

import contextlib
from typing import Annotated

import attrs
import numpy as np

from lossnet import Network, Unsupported
from lossnet.plugin import (
    Floats,
    LossModel,
    Number,
    Optimiser,
    Outcome,
    Problem,
    Simulation,
    Stepwise,
    half_width,
)
from lossnet_plugins.optimisers._lattice import Lattice, format_size
from lossnet_plugins.optimisers._leaderboard import Leaderboard

# The usual limits: each comes to a few minutes at most, except with SimPy.
_MOST_BY_FORMULA = 2_000_000
_MOST_SOLVED = 50_000
_MOST_SIMULATED_BATCHES = 1_000
_MOST_NUMBERS = 200_000_000  # in the list of allocations
_MOST_DESCENT = 500  # evaluations spent on a good allocation to prune with
_SCREENS, _SCREEN_REPLICATIONS = (1_000, 8_000, 64_000), 8  # customers of the short runs
_CLEARLY = 0.999  # the confidence with which a short run drops an allocation
_SCREENED_FOR_ONE = 100  # allocations that are screened in the time of one full simulation
_HOPELESS = 1e6  # times the limit: a better leader would hardly prune that much


@attrs.frozen
class Exhaustive(Optimiser):
    """Tries every allocation that could be best. With `exact`, that proves the answer.

    It refuses if there are more than `points`, whose default suits the evaluator's speed. Where
    customers queue, so that each takes a simulation of its own, short runs drop the clearly beaten.
    """

    name = "exhaustive"
    precedence = 6
    points: Annotated[int, Number(least=1, most=20_000_000, whole=True)] | None = None

    def refusal(self, network: Network) -> str | None:
        if all(decision.integer for decision in network.decisions):
            return None
        return "its decisions are continuous, so they cannot be listed"

    def search(self, problem: Problem) -> Outcome:
        search, most = _Enumeration(problem), self._most(problem)
        if search.can_prune or search.can_screen:
            search.find_a_start()
            if search.lattice(problem.region.ample).size() < most * _HOPELESS:
                search.descend()
        whole, ample = search.lattice(problem.region.high), search.lattice(problem.region.ample)
        if search.can_screen and not self.points:
            most *= _SCREENED_FOR_ONE
        if whole.size() <= most:
            search.visit(whole.points())
            return search.finish("every allocation was tried or ruled out", is_complete=True)
        if (size := ample.size()) <= most:
            search.visit(ample.points())
            return search.finish("every allocation up to ample capacity was tried or ruled out")
        raise Unsupported(
            f"'exhaustive' would have to try {format_size(size)} allocations of "
            f"'{problem.network.name}', and its limit with '{problem.evaluator.name}' is {most:,}. "
            "Narrow the stations' min and max, raise it with --set points=N, or use two-phase."
        )

    def _most(self, problem: Problem) -> int:
        evaluator, network = problem.evaluator, problem.network
        if isinstance(evaluator, Simulation):
            usual = attrs.evolve(evaluator, customers=None).customers_for(network)
            speed = problem.batch * min(max(usual / problem.customers, 1), 20)
            most = int(_MOST_SIMULATED_BATCHES * speed)
        else:
            most = _MOST_BY_FORMULA if problem.model.has_closed_form(network) else _MOST_SOLVED
        return min(self.points or most, _MOST_NUMBERS // max(len(network.decisions), 1))


class _Enumeration:
    """Scores allocations once each, leaving out those that cost too much to win."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.region = problem, problem.region
        self.board = Leaderboard(problem, "exhaustive", None)
        self.ideal = problem.model.ideal(problem.network)
        self.can_prune = _pays_its_cost(problem)
        is_dear = isinstance(problem.evaluator, Simulation) and problem.batch == 1
        model = problem.model  # with queues, most cheap allocations are plainly useless
        has_queues = isinstance(model, Stepwise) and model.can_wait(problem.network)
        self.can_screen = is_dear and has_queues
        self.seen: set[bytes] = set()

    def most_cost(self) -> float:
        """The cost above which an allocation would trail the leader even if it lost nobody."""
        return max(self.ideal - self.board.to_beat, 0) if self.can_prune else np.inf

    def lattice(self, high: Floats) -> Lattice:
        return Lattice.of(self.region, high, self.most_cost())

    def find_a_start(self) -> None:
        """Look for an allocation that meets the targets, since only such a one prunes."""
        problem = self.problem
        self.board.score(self.region.low[None])
        self.seen.add(self.region.low.tobytes())
        if problem.start is not None:
            self._try(self.region.round(problem.start)[None])
        for share in (0, 0.1, 0.25, 0.5, 1, 2, 4):
            guess = problem.typical + share * (self.region.ample - problem.typical)
            self._try(self.region.round(guess)[None])
            if self.board.to_beat > -np.inf:
                break

    def descend(self) -> None:
        """A compass search, whose step halves when it finds nothing better."""
        step = max(self.board.leader.max(initial=0) // 2, 1)
        ways = np.eye(len(self.region.low))
        while step and len(self.seen) < _MOST_DESCENT:
            centre = self.board.leader
            moved = np.clip(centre + step * np.vstack([ways, -ways]), self.region.low, None)
            self._try(moved[self.region.contains(moved)])
            if np.all(self.board.leader == centre):
                step //= 2

    def visit(self, points: Floats) -> None:
        """Score the points, cheapest first, so that each better leader cuts off more of them."""
        if isinstance(model := self.problem.model, Stepwise):
            is_kept = ~model.is_endless(self.problem.network, points)
            points = points[is_kept] if is_kept.any() else points[:1]
        cost = points @ self.region.cost
        order, at = np.argsort(cost, kind="stable"), 0
        size = max(4 * self.problem.batch, min(len(points) // 100, 10_000), 16)
        while at < len(order) and cost[order[at]] <= self.most_cost():
            fresh = self._fresh(points[order[at : at + size]])
            if len(fresh := self._screened(fresh) if self.can_screen else fresh):
                self.board.score(fresh)
            at += size

    def _screened(self, allocations: Floats) -> Floats:
        """Without those that short runs show to miss a target, or to trail a sound leader."""
        problem = self.problem
        for customers in _SCREENS:
            if self.board.to_beat == -np.inf or not self.board.is_noisy:
                break
            if not len(allocations) or 1.5 * customers > problem.customers:
                break
            batch = np.vstack([self.board.leader, allocations])
            scores = problem.score(batch, customers, 0, _SCREEN_REPLICATIONS)
            if not np.isfinite(scores.mean[0]):  # too short a run to judge by
                continue
            with np.errstate(invalid="ignore"):
                gains = scores.objective - scores.objective[:, :1]
                may_lead = gains.mean(axis=0) + half_width(gains, _CLEARLY) >= 0
            allocations = allocations[(may_lead & ~scores.misses(_CLEARLY))[1:]]
        return allocations

    def finish(self, stopped: str, is_complete: bool = False) -> Outcome:
        factors = (4, 16) if self.problem.batch > 1 else (4,)
        rounds = [factor * self.problem.customers for factor in factors]
        return self.board.outcome(stopped, rounds, is_complete)

    def _fresh(self, allocations: Floats) -> Floats:
        is_new = np.array([each.tobytes() not in self.seen for each in allocations], bool)
        may_win = allocations @ self.region.cost <= self.most_cost()
        return np.asarray(allocations[is_new & may_win])

    def _try(self, allocations: Floats) -> None:
        """Score guesses, unless they are too large for an exact method. The best may still fit."""
        fresh = self._fresh(np.unique(allocations + 0.0, axis=0))
        if len(fresh := self._screened(fresh) if self.can_screen else fresh):
            with contextlib.suppress(Unsupported):
                self.board.score(fresh)
                self.seen.update(each.tobytes() for each in fresh)


def _pays_its_cost(problem: Problem) -> bool:
    """Whether no objective is above the ideal less the cost, which is linear."""
    model = problem.model
    if not isinstance(model, LossModel) or model.aim(problem.network) == "loss":
        return False
    methods = ("objective", "ideal", "cost", "costs")
    return all(getattr(type(model), name) is getattr(LossModel, name) for name in methods)
