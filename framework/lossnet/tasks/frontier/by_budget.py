"""Search each budget in turn, then measure all the answers on the same fresh random numbers."""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Simulation
from lossnet.components.loss.cover import uncovered
from lossnet.components.loss.model import LossModel
from lossnet.components.model import Target
from lossnet.components.optimiser import Outcome, Problem, Scores, level_for_misses
from lossnet.core.deadline import Deadline
from lossnet.core.errors import Infeasible, LossnetError, some_of
from lossnet.core.fields import Floats
from lossnet.core.rounding import significant
from lossnet.core.statistics import ONE_SIDED, Estimate
from lossnet.execution.executors import Threads, no_tick
from lossnet.network.network import Network
from lossnet.render.numbers import show
from lossnet.tasks.evaluate.run import evaluation_of, gains_over
from lossnet.tasks.frontier.budgets import usual_budgets
from lossnet.tasks.frontier.curve import Point
from lossnet.tasks.frontier.result import Frontier
from lossnet.tasks.frontier.searches import Searches
from lossnet.tasks.optimise import goals
from lossnet.tasks.optimise.conclusion import (
    HURRIED,
    current_allocation,
    full_or_short,
    is_endless,
    short_run,
)

# An answer is a neighbour's if its cost is within this ratio of the budget. Further off, another
# structure may be best, which only a full search would find.
_NEAR = 1.5
# Allocations measured in detail on one drawing of the customers. More would take more memory.
_MOST_AT_ONCE = 16
_UNSTABLE = "The search found no allocation within the budget that is stable. Raise the budget."


@attrs.define(slots=False)
class BudgetSweep:
    """The best allocation at each budget. `impossible` says why a budget has none."""

    network: Network
    searches: Searches
    optimum: Outcome | None = None
    found: dict[float, Floats] = attrs.field(factory=dict)
    impossible: dict[float, str] = attrs.field(factory=dict)
    _budgets: list[float] = attrs.field(factory=list)
    _problems: dict[float, Problem] = attrs.field(factory=dict)  # the one behind each answer
    _later: int = 0  # searches to leave time for

    def find_optimum(self, later: int) -> None:
        """What `optimise` would answer, if the network has a goal and can meet it."""
        self._later = later
        with contextlib.suppress(LossnetError):
            self.optimum = self._solve(self.network, "own")

    def usual_budgets(self, points: int) -> list[float]:
        today = (
            [] if (current := current_allocation(self.network)) is None else [self._cost(current)]
        )
        own = [] if self.network.limits.budget is None else [self.network.limits.budget]
        best = [] if self.optimum is None else [self._cost(self.optimum.allocation)]
        marks = [significant(mark) for mark in own + today]
        return usual_budgets(self.network, next(iter(best + marks), 0.0), marks, points)

    def run(self, budgets: list[float], done: Callable[[], None]) -> None:
        """Outwards from the optimum, or else from the top, each from the answer before it."""
        self._budgets, self._later = budgets, len(budgets)
        centre = None if self.optimum is None else self.optimum.allocation
        above = [] if centre is None else [b for b in budgets if b >= self._cost(centre)]
        # With targets set aside the goal is another one, which the optimum does not answer.
        first = centre, 0.0 if centre is None or self._has_targets else self._cost(centre)
        for chain in (above, [budget for budget in reversed(budgets) if budget not in above]):
            start, beside = first
            for budget in chain:
                if self.searches.must_stop and self.found:
                    return
                self._later -= 1
                try:
                    start = self._search_budget(budget, start, _is_near(beside, budget))
                    beside = budget
                    first = (start, beside) if not first[1] else first
                except Infeasible as reason:
                    self.impossible[budget] = str(reason)
                done()
        if not self.found:
            raise Infeasible(self.impossible[budgets[-1]])

    def _search_budget(self, budget: float, start: Floats | None, is_warm: bool) -> Floats:
        """Find the budget's answer. Return the best with targets set aside, for the next to use."""
        problem = self._problem_at(budget, keep_targets=False)
        if self.optimum and problem.network == self.network:
            best = self.optimum.allocation
        else:
            best = self.searches.run(problem, start, is_warm, self._later).allocation
        self.found[budget], self._problems[budget] = best, problem
        if self._has_targets and not self.searches.must_stop:
            with contextlib.suppress(Infeasible):  # the model may know that they cannot be met
                self._keep_targets(budget, best)
        return best

    def _keep_targets(self, budget: float, best: Floats) -> None:
        """A search under targets is dear, so it runs only where it can change the answer."""
        if self.optimum and self._minimises_cost and budget < self._cost(self.optimum.allocation):
            return
        problem = self._problem_at(budget, keep_targets=True)
        if not self._meets(problem, best, ONE_SIDED):
            if self._cheapest is None or not problem.region.contains(self._cheapest):
                return
            kept = {b: self.found[b] for b, each in self._problems.items() if each.targets}
            kept.setdefault(self._cost(self._cheapest), self._cheapest)
            beside = min(kept, key=lambda other: (other > budget, abs(other - budget)))
            if not _is_near(beside, budget):
                beside = min(kept, key=lambda other: abs(other - budget))
            ended = self.searches.run(problem, kept[beside], _is_near(beside, budget), self._later)
            best = ended.allocation if self._meets(problem, ended.allocation) else self._cheapest
        self.found[budget], self._problems[budget] = best, problem

    @functools.cached_property
    def _has_targets(self) -> bool:
        """Whether it has any that a small budget sets aside."""
        model = self.network.rules
        return isinstance(model, LossModel) and bool(model.targets(self.network))

    @functools.cached_property
    def _minimises_cost(self) -> bool:
        """Whether the network's own goal is to meet its targets at the least cost."""
        model = self.network.rules
        return isinstance(model, LossModel) and model.aim(self.network) == "cost"

    @functools.cached_property
    def _cheapest(self) -> Floats | None:
        """The cheapest allocation found that meets the targets."""
        if self.optimum and self._minimises_cost:
            return self.optimum.allocation
        with contextlib.suppress(Infeasible):
            outcome = self._solve(goals.cheapest(self.network), "cheapest")
            return outcome.allocation if outcome else None
        return None

    def _solve(self, network: Network, family: str) -> Outcome | None:
        problem = self.searches.build_problem(network, family)
        outcome = self.searches.run(problem, None, False, self._later)
        return outcome if self._meets(problem, outcome.allocation) else None

    def _meets(self, problem: Problem, allocation: Floats, level: float | None = None) -> bool:
        """By default, whether no target is clearly missed. A search has vouched for the rest."""
        if not problem.targets:
            return True
        level = level or 1 - level_for_misses(problem.targets)
        return bool(self._score(problem, allocation, bool(self.searches.cut_short)).meets(level)[0])

    def _score(self, problem: Problem, allocations: Floats, is_hurried: bool) -> Scores:
        customers = short_run(problem.evaluator, problem.customers) if is_hurried else None
        self.searches.evaluations += len(np.atleast_2d(allocations))
        return problem.score(allocations, customers)

    def _problem_at(self, budget: float, keep_targets: bool) -> Problem:
        network = goals.with_budget(self._spending[keep_targets], budget)
        return self.searches.build_problem(network, f"spending {keep_targets}")

    @functools.cached_property
    def _spending(self) -> dict[bool, Network]:
        """By whether targets are kept. All budgets share its rewards, so they can share a meter."""
        kinds = (False, True) if self._has_targets else (False,)
        return {keep: goals.spending(self.network, self._budgets[-1], keep) for keep in kinds}

    def _cost(self, allocation: Floats) -> float:
        return float(self.network.rules.cost(self.network, allocation[None])[0])

    def conclude(self) -> Frontier:
        searches = self.searches
        self._make_monotone()
        effort = Effort(
            seed=searches.seed,
            customers=searches.customers_for_targets or None,
            executor=Threads(searches.threads),
            reuse=True,
            tick=searches.deadline.check,
        )
        short = short_run(searches.evaluator, searches.evaluator.customers_for(self.network))
        if searches.cut_short or not isinstance(searches.evaluator, Simulation):
            return self._measured(attrs.evolve(effort, customers=short, tick=no_tick))
        return full_or_short(self._measured, effort, short)[0]

    def _measured(self, effort: Effort) -> Frontier:
        network, searches = self.network, self.searches
        # A full run gives way to a short one. That leaves out budgets, but gets a moment first.
        is_short = effort.tick is no_tick
        is_late = is_short and not searches.cut_short and searches.deadline.has_passed
        notes = [HURRIED] if is_late else []
        current = current_allocation(network)
        try:
            today = None if current is None else next(self._points([(None, current)], None, effort))
        except LossnetError as error:
            today = current = None
            notes.append(f"Today's allocation could not be measured. {error}")
        deadline = Deadline.for_measuring(0, 0) if is_late else searches.deadline
        optimum = [(network.limits.budget, self.optimum.allocation)] if self.optimum else []
        wanted = [*optimum, *self.found.items()]
        size = min(searches.evaluator.batch_for(network), _MOST_AT_ONCE)
        measured: list[Point] = []
        for at in range(0, len(wanted), size):
            if is_short and at > len(optimum) and deadline.has_passed:
                break
            measured += self._points(wanted[at : at + size], current, effort)
        points = {point.budget: point for point in measured[len(optimum) :]}
        unstable = [budget for budget, point in points.items() if is_endless(point)]
        impossible = self.impossible | {b: _UNSTABLE for b in unstable if b is not None}
        points = {budget: point for budget, point in points.items() if budget not in unstable}
        if unstable and not points:
            raise Infeasible(impossible[max(impossible)])
        reasons = [f"Budget {show(b)}: {why}" for b, why in sorted(impossible.items())[-1:]]
        notes[int(is_late) : int(is_late)] = reasons
        skipped = [b for b in self._budgets if b not in points and b not in impossible]
        if skipped:
            notes.append(f"There was no time for a budget of {some_of(map(show, skipped))}.")
        return Frontier(
            network=network,
            optimiser=searches.optimiser.name,
            points=tuple(points[budget] for budget in self._budgets if budget in points),
            optimum=measured[0] if optimum and not is_endless(measured[0]) else None,
            today=today,
            impossible=tuple(sorted(impossible)),
            notes=(*notes, *uncovered(network)),
            complete=not searches.cut_short and not skipped,
            evaluations=searches.evaluations,
            seconds=searches.seconds,
        )

    def _points(
        self, wanted: Sequence[tuple[float | None, Floats]], today: Floats | None, effort: Effort
    ) -> Iterator[Point]:
        """Measure budgets' allocations together, each with its gain over `today`, if given."""
        network, name = self.network, self.searches.evaluator.name
        meter, batch = self.searches.meter(network, "own"), np.array([each for _, each in wanted])
        began = self.searches.seconds
        sample = meter(batch, effort)
        seconds = (self.searches.seconds - began) / len(batch)
        gains: Sequence[Estimate | None] = [None] * len(batch)
        if today is not None:
            gains = gains_over(today, batch, network, meter, effort)
        for row, (budget, allocation) in enumerate(wanted):
            tallies = {key: values[:, row : row + 1] for key, values in sample.tallies.items()}
            own = attrs.evolve(sample, tallies=tallies)
            answer = evaluation_of(network, name, effort.seed, allocation, own, seconds)
            yield Point(**attrs.asdict(answer, recurse=False), budget=budget, gain=gains[row])

    def _make_monotone(self) -> None:
        """Searches are local, so replace an answer by any better one that fits its budget."""
        today, widest = current_allocation(self.network), self._problems[max(self.found)].region
        known = [today] if today is not None and widest.allows(today) else []
        known += [self.optimum.allocation] if self.optimum else []
        rivals = np.unique([*known, *self.found.values()], axis=0)
        is_hurried = bool(self.searches.cut_short) or self.searches.must_stop
        # By targets, as only budgets differ otherwise. A model may hold its budget as a target.
        scored: dict[tuple[Target, ...], Scores] = {}
        for budget, answer in self.found.items():
            problem = self._problems[budget]
            is_own = (rivals == answer).all(axis=1)
            fits = np.array([problem.region.allows(each) for each in rivals]) & ~is_own
            is_optimum = problem.network == self.network and not self.searches.cut_short
            if is_optimum or not fits.any():
                continue
            if (targets := tuple(problem.targets)) not in scored:
                scored[targets] = self._score(problem, rivals, is_hurried)
            scores = scored[targets]
            fits &= scores.meets(ONE_SIDED)
            misses = scores.misses(level_for_misses(targets))
            to_beat = scores.mean[is_own & ~misses].max(initial=-np.inf)
            if fits.any() and scores.mean[fits].max() > to_beat:
                self.found[budget] = rivals[fits][scores.mean[fits].argmax()]


def _is_near(cost: float, budget: float) -> bool:
    return 0 < max(cost, budget) <= _NEAR * min(cost, budget)
