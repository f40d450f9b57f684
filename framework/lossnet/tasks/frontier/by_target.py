"""The cheapest allocation at each level of a target, from the strictest to the loosest."""

import functools
from collections.abc import Callable

import attrs

from lossnet.components.evaluator import Effort
from lossnet.components.loss.cover import uncovered
from lossnet.components.optimiser import Outcome, Problem
from lossnet.core.errors import Infeasible, LossnetError, some_of
from lossnet.execution.executors import Threads
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import meets_targets, missed_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import measure
from lossnet.tasks.frontier.curve import Point
from lossnet.tasks.frontier.levels import TargetLevels
from lossnet.tasks.frontier.result import Frontier
from lossnet.tasks.frontier.searches import Searches
from lossnet.tasks.optimise.conclusion import (
    current_allocation,
    full_or_short,
    is_complete,
    measure_answer,
    short_run,
)
from lossnet.tasks.optimise.run import shortfall


@attrs.define
class TargetSweep:
    network: Network
    ladder: TargetLevels
    searches: Searches
    found: dict[float, Evaluation] = attrs.field(factory=dict)
    # By level, what explains it. That may take further searches, so only the loosest is asked.
    unmet: dict[float, Callable[[], str]] = attrs.field(factory=dict)
    _stricter: Outcome | None = None  # the last answer, which meets every level still to come

    def run(self, done: Callable[[], None]) -> None:
        levels = self.ladder.networks
        for number, (level, network) in enumerate(levels.items(), start=1):
            if self.searches.must_stop and self.found:
                return
            try:
                problem = self.searches.build_problem(network, "level")
            except Infeasible as reason:
                self.unmet[level] = reason.__str__
            else:
                self._solve(level, problem, later=len(levels) - number)
            done()

    def _solve(self, level: float, problem: Problem, later: int) -> None:
        searches, stricter = self.searches, self._stricter
        start = stricter.allocation if stricter else None
        outcome = searches.run(problem, start, is_warm=True, later=later)
        answer = measure_answer(problem, outcome, searches.deadline)[0]
        for rival in self._rivals(problem, outcome):
            cost = problem.model.cost(problem.network, rival.allocation[None])[0]
            if missed_targets(answer) or cost < answer.cost:
                other = measure_answer(problem, rival, searches.deadline)[0]
                if rival is stricter or meets_targets(other):
                    outcome, answer = rival, other
        if not missed_targets(answer):
            self.found[level], self._stricter = answer, outcome
        elif is_complete(outcome):
            self.unmet[level] = lambda: shortfall(
                problem, searches.optimiser, outcome, answer, searches.deadline
            )
        else:
            self.unmet[level] = lambda: "The search was cut short before it had met the targets."

    def _rivals(self, problem: Problem, outcome: Outcome) -> list[Outcome]:
        """A looser level never costs more than a stricter one, nor a cut search more than today."""
        rivals = [self._stricter] if self._stricter else []
        today = current_allocation(problem.network)
        if today is not None and not is_complete(outcome) and problem.region.allows(today):
            rivals.append(Outcome(today, outcome.stopped))
        return rivals

    def conclude(self) -> Frontier:
        searches, unmet = self.searches, tuple(reversed(self.unmet))
        if not self.found:
            raise Infeasible(self.unmet[unmet[0]]())
        frontier = Frontier(
            network=self.network,
            optimiser=searches.optimiser.name,
            points=tuple(_point(self.found[level], level) for level in reversed(self.found)),
            optimum=None,
            today=None,
            impossible=(),
            notes=(),
            complete=False,
            evaluations=searches.evaluations,
            seconds=0.0,
            target=self.ladder.target,
            unmet=unmet,
        )
        notes = [f"At {frontier.show_level(level)}: {self.unmet[level]()}" for level in unmet[:1]]
        skipped = [x for x in self.ladder.networks if x not in self.found and x not in unmet]
        if skipped:
            notes.append(f"There was no time for {some_of(map(frontier.show_level, skipped))}.")
        try:
            today = self._today()
        except LossnetError as error:
            today = None
            notes.append(f"Today's allocation could not be measured. {error}")
        return attrs.evolve(
            frontier,
            today=today,
            notes=(*notes, *uncovered(self.network)),
            complete=not searches.cut_short and not skipped,
            seconds=searches.seconds,
        )

    def _today(self) -> Point | None:
        network, searches, evaluator = self.network, self.searches, self.searches.evaluator
        if (today := current_allocation(network)) is None:
            return None
        short = short_run(evaluator, evaluator.customers_for(network))
        executor = Threads(searches.threads)
        effort = Effort(seed=searches.seed, executor=executor, tick=searches.deadline.check)
        work = functools.partial(measure, network, evaluator.name, evaluator.bind(network), today)
        (answer, _), _ = full_or_short(work, effort, short)
        return _point(answer, None)


def _point(answer: Evaluation, level: float | None) -> Point:
    return Point(**attrs.asdict(answer, recurse=False), budget=None, gain=None, level=level)
