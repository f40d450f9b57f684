"""The search for one allocation: scenarios join it only once they are seen to matter.

Under targets alone, the best allocation for some of the scenarios is the best for all, if it keeps
the others' targets too. So the one that fares worst is searched by itself, and then, if that is
not enough, together with those before it. With any other goal, all count in the mean.
"""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossnet.components.loss.model import LossModel
from lossnet.components.optimiser import Optimiser, Outcome, Problem, Scores, Step, level_for_misses
from lossnet.core.deadline import Deadline
from lossnet.core.errors import Infeasible, InputError, some_of
from lossnet.core.fields import Bools, Floats
from lossnet.core.statistics import ONE_SIDED
from lossnet.network.changes import BASE
from lossnet.tasks.optimise.conclusion import CUT_SHORT, is_complete, measure_answer, short_run
from lossnet.tasks.optimise.run import search, shortfall
from lossnet.tasks.robust.joint import Joint, shared_region

_CHECKING_STREAM = 5 * 10**8  # no optimiser's, and not the one that results are measured on
_SURELY = 0.999  # that a server can be spared, since there are many to try
_MOST_TO_EXCHANGE = 8  # decisions, since each takes a few more runs of every scenario
_TIME_SHARE = 0.4  # of what is left of a time limit, for each search


@attrs.define(eq=False, slots=False)
class JointSearch:
    """`problems` are for scoring, and each search gets a copy of its lead's."""

    problems: Mapping[str, Problem]
    optimiser: Optimiser
    deadline: Deadline
    alone: dict[str, Outcome] = attrs.field(factory=dict, init=False)
    searched: list[Problem] = attrs.field(factory=list, init=False)
    cut_short: str | None = attrs.field(default=None, init=False)

    def __attrs_post_init__(self) -> None:
        base = self.problems[BASE]
        for name, each in self.problems.items():
            if each.model.goal(each.network) != base.model.goal(base.network):
                raise InputError(
                    f"The scenario '{name}' has another goal than the base, so no one allocation "
                    "is best for both. Give both a reward or a target, or leave it out."
                )
        self.region = shared_region(self.problems)
        is_for_cost = isinstance(base.model, LossModel) and base.model.aim(base.network) == "cost"
        costs = (each.region.cost for each in self.problems.values())
        self.is_for_cost = is_for_cost and type(base.model).objective is LossModel.objective
        self.has_one_objective = self.is_for_cost and all(
            (x == base.region.cost).all() for x in costs
        )

    @property
    def history(self) -> list[Step]:
        """Every search's steps, counted on from those of the searches before."""
        steps: list[Step] = []
        for problem in self.searched:
            before = steps[-1] if steps else Step("", (), None, 0, 0, 0.0)
            used = ("evaluations", "customers", "seconds")
            steps += [
                attrs.evolve(x, **{key: getattr(x, key) + getattr(before, key) for key in used})
                for x in problem.history
            ]
        return steps

    def run(self) -> Outcome:
        outcome, active = self._alone(BASE, self.problems[BASE].start), [BASE]
        if not self.has_one_objective:
            active = list(self.problems)
        if len(active) > 1 or not self.region.allows(outcome.allocation):
            outcome = self._together(active, outcome.allocation)
        while not self._must_stop and (name := self._worst(outcome, active)):
            outcome = self._alone(name, outcome.allocation)
            is_allowed = self.region.allows(outcome.allocation)
            if not is_allowed or self._doubts(outcome, active):
                outcome = self._together([*active, name], self._most([*active, name]))
            active.append(name)
        outcome = attrs.evolve(outcome, allocation=self.region.round(outcome.allocation))
        if self.is_for_cost and not outcome.proved:
            best = self._trimmed(outcome.allocation)
            if len(best) <= _MOST_TO_EXCHANGE and any(isinstance(x, Joint) for x in self.searched):
                best = self._exchanged(best)
            outcome = attrs.evolve(outcome, allocation=best)
        return attrs.evolve(outcome, stopped=self.cut_short or outcome.stopped)

    def scores(self, name: str, allocations: Floats, customers: float | None = None) -> Scores:
        problem = self.problems[name]
        size = max(customers or 0, problem.customers)
        size = short_run(problem.evaluator, problem.customers) if self.cut_short else size
        return problem.score(allocations, size, _CHECKING_STREAM, reuse=False)

    def one_fewer(self, allocation: Floats) -> tuple[list[int], Floats]:
        """The decisions that could spare a server, and the allocation without each."""
        base, steps = self.problems[BASE], np.eye(len(allocation))
        spare = np.flatnonzero(self.region.integer & (allocation > self.region.low)).tolist()
        spare = [d for d in spare if base.model.can_evaluate(base.network, allocation - steps[d])]
        return spare, allocation - steps[spare]

    @property
    def _must_stop(self) -> bool:
        if self.deadline.has_passed:
            self.cut_short = self.cut_short or "time limit"
        return self.deadline.has_passed or self.cut_short == CUT_SHORT[KeyboardInterrupt]

    def _search(self, problem: Problem) -> Outcome:
        left = self.deadline.left
        problem.time_limit = None if left is None else _TIME_SHARE * left
        self.searched.append(problem)
        outcome = search(self.optimiser, problem)
        if not is_complete(outcome):
            self.cut_short = outcome.stopped
        return outcome

    def _alone(self, name: str, start: Floats | None) -> Outcome:
        """A scenario's own best, by the ordinary search of its own network."""
        if name in self.alone:
            return self.alone[name]
        own = self.problems[name]
        problem = attrs.evolve(own, start=None if start is None else own.region.round(start))
        self.alone[name] = outcome = self._search(problem)
        if is_complete(outcome) and self._missed(outcome, [name]):
            answer = measure_answer(problem, outcome, self.deadline)[0]
            why = shortfall(problem, self.optimiser, outcome, answer, self.deadline)
            who = "The base" if name == BASE else f"The scenario '{name}'"
            raise Infeasible(f"{who} has no answer, even by itself. {why}")
        return outcome

    def _together(self, names: Sequence[str], start: Floats) -> Outcome:
        # The last to join fared worst, and so says most about where servers are needed.
        lead, *others = sorted(
            (self.problems[name] for name in reversed(names)),
            key=lambda each: (-len(each.targets), -each.model.ideal(each.network)),
        )
        start = self.region.round(start)
        if self._must_stop:
            return Outcome(start, str(self.cut_short))
        fields = {x.name: getattr(lead, x.name) for x in attrs.fields(Problem) if x.init}
        fields.update(start=start, others=others, shared=self.region)
        outcome = self._search(Joint(**fields))
        if not is_complete(outcome) or not (missed := self._missed(outcome, names)):
            return outcome
        for name in missed:
            self._alone(name, outcome.allocation)
        # An optimiser that goes by the lead's formula alone does not see the others' targets.
        most = Outcome(self._most(names), outcome.stopped, customers=outcome.customers)
        if self.cut_short or not self._missed(most, names):
            return most
        rest = [name for name in names if name not in missed]
        # A scenario's limits hold in every search, even if its targets never brought it in.
        tight = [
            name
            for name, each in self.problems.items()
            if not all(each.region.allows(self.alone[x].allocation) for x in missed)
        ]
        why = f"The limits in {some_of(tight)} rule out the best for that. " if tight else ""
        raise Infeasible(
            "No one allocation within the limits was found for "
            f"{some_of(dict.fromkeys([*names, *tight]))} together, though {some_of(missed)} can be "
            f"served alone. {why}The nearest misses targets in {some_of(missed)}"
            f"{f', and keeps those of {some_of(rest)}' if rest else ''}. Raise the limits or a "
            "station's max, relax a target, or leave a scenario out."
        )

    def _most(self, names: Sequence[str]) -> Floats:
        own = [self.alone[name].allocation for name in names if name in self.alone]
        return self.region.round(np.max(own, axis=0))

    def _missed(self, outcome: Outcome, names: Sequence[str]) -> list[str]:
        scored = {name: self.scores(name, outcome.allocation, outcome.customers) for name in names}
        levels = {name: level_for_misses(self.problems[name].targets) for name in names}
        return [name for name, x in scored.items() if fails(x, 1 - levels[name])[0]]

    def _doubts(self, outcome: Outcome, names: Sequence[str]) -> dict[str, float]:
        """The scenarios in which it is not shown to meet every target, each with its excess."""
        scored = {name: self.scores(name, outcome.allocation, outcome.customers) for name in names}
        return {name: excess(x)[0] for name, x in scored.items() if fails(x, ONE_SIDED)[0]}

    def _worst(self, outcome: Outcome, active: Sequence[str]) -> str | None:
        doubts = self._doubts(outcome, [name for name in self.problems if name not in active])
        return max(doubts, key=doubts.__getitem__, default=None)

    def _trimmed(self, allocation: Floats, kept: int | None = None) -> Floats:
        """Without each server that every scenario can surely spare.

        The dearest goes first, and of equals the one that is missed least. With many decisions,
        as a week of shifts has, the tightest scenario sifts them first, and none is tried again
        once it has failed.
        """
        names, tried = list(self.problems)[::-1], set(range(len(allocation))) - {kept}
        if (are_many := len(allocation) > _MOST_TO_EXCHANGE) and not self._must_stop:
            names.sort(key=lambda name: -excess(self.scores(name, allocation))[0])
        while not self._must_stop:
            spare, fewer = self.one_fewer(allocation)
            fewer = fewer[np.array([each in tried for each in spare], bool)]
            worst = np.full(len(fewer), -np.inf)
            for name in names:
                if len(fewer):
                    worst = np.maximum(worst, excess(self.scores(name, fewer), _SURELY))
                    fewer, worst = fewer[worst <= 0], worst[worst <= 0]
            if not len(fewer):
                break
            if are_many:
                tried = set((allocation - fewer).argmax(axis=1).tolist())
            allocation = fewer[np.lexsort((worst, (fewer @ self.region.cost).round(9)))[0]]
        return allocation

    def _exchanged(self, best: Floats) -> Floats:
        """With a server added wherever that spares dearer ones.

        A joint search steers by its lead, and so can miss a server that helps another scenario.
        """
        region = self.region
        for decision in np.flatnonzero(region.integer & (best < region.high)).tolist():
            other = self._trimmed(best + np.eye(len(best))[decision], decision)
            if region.cost @ other < region.cost @ best * (1 - 1e-9) and region.allows(other):
                best = other
        return best


def excess(scores: Scores, level: float = 0.5) -> Floats:
    """By allocation, that of its worst target. It is infinite where a queue is endless."""
    worst = scores.excess(level).max(axis=1, initial=-np.inf)
    return np.where(np.isneginf(scores.mean), np.inf, worst)


def fails(scores: Scores, level: float) -> Bools:
    return excess(scores, level) > 0
