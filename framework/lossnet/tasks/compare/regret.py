"""Sets each run's allocations against the best of its network."""

import math
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from lossnet.components.evaluator import Simulation
from lossnet.core.statistics import Estimate
from lossnet.network.allocations import named
from lossnet.network.network import Network
from lossnet.tasks.compare.jobs import Failure, Held, Mark, Scored, Scoring, Searched, thinned
from lossnet.tasks.compare.plan import Planned
from lossnet.tasks.compare.records import Point, Reference, Run

Capacity = tuple[float, ...]
_STEPS_FOR_A_SLOW_SCORER = 16


def steps_to_score(searched: Searched, scoring: Scoring) -> list[Held]:
    *history, answer = searched.history
    scorer = scoring.evaluator
    is_slow = isinstance(scorer, Simulation) and scorer.batch_for(scoring.network) == 1
    return [*(thinned(history, _STEPS_FOR_A_SLOW_SCORER) if is_slow else history), answer]


@attrs.frozen
class RegretBaseline:
    """The marks of one network's allocations, and the one that regret is measured from."""

    scoring: Scoring
    customers: int
    marks: Mapping[Capacity, Mark]
    best: Capacity | None
    is_known: bool

    @classmethod
    def of(
        cls, scoring: Scoring, scored: Scored, answers: Sequence[Capacity], known: Capacity | None
    ) -> "RegretBaseline":
        marks = dict(zip(scoring.allocations, scored.marks, strict=True))
        is_known = known is not None and marks[known].objective is not None

        def merit(answer: Capacity) -> tuple[bool, float]:
            # An answer that scrapes past a target by luck must not set the standard.
            mark = marks[answer]
            return mark.targets != "probably missed", float(np.mean(mark.objective or ()))

        valid = [a for a in answers if marks[a].objective and marks[a].targets != "missed"]
        best = known if is_known else max(valid, key=merit, default=None)
        return cls(scoring, scored.customers, marks, best, is_known)

    @property
    def network(self) -> Network:
        return self.scoring.network

    def reference(self) -> Reference:
        return Reference(
            capacity=None if self.best is None else named(self.network, np.array(self.best)),
            objective=None if self.best is None else self.objective(self.best),
            ideal=float(self.network.rules.ideal(self.network)),
            known=self.is_known,
            scorer=self.scoring.evaluator.name,
            customers=self.customers,
        )

    def objective(self, capacity: Capacity) -> Estimate | None:
        values = self.marks[capacity].objective
        return None if values is None else Estimate.of_mean(np.array(values))

    def regret(self, capacity: Capacity) -> Estimate | None:
        """(f(best) − f(c)) / (ideal − f(best)), with the interval of the paired differences."""
        own = self.marks[capacity].objective
        if own is None or self.best is None:
            return None
        best = np.array(self.marks[self.best].objective)
        behind, spent = best - own, self.network.rules.ideal(self.network) - best.mean()
        if spent > 0:
            return Estimate.of_mean(behind / spent)
        return None if behind.any() else Estimate.exactly(0)

    def point(self, held: Held) -> Point:
        regret, misses = self.regret(held.capacity), self.marks[held.capacity].targets == "missed"
        value = math.inf if regret is None or misses else regret.value
        return Point(held.seconds, held.customers, held.evaluations, value)


def judge(
    planned: Planned, outcome: Searched | Failure, yardstick: RegretBaseline | Failure
) -> Run:
    trial = planned.trial
    surrogate = trial.surrogate if trial.optimiser.uses_surrogate else None
    run = Run(
        network=planned.network,
        method=planned.method,
        optimiser=trial.optimiser.name,
        surrogate=surrogate.name if surrogate else None,
        evaluator=trial.evaluator.name,
        start=planned.start,
        start_capacity=named(trial.network, np.array(trial.start)) if trial.start else None,
        seed=trial.seed,
    )
    if isinstance(outcome, Failure):
        status = "refused" if outcome.is_refusal else "failed"
        return attrs.evolve(run, status=status, error=outcome.error)
    answer = outcome.history[-1]
    run = attrs.evolve(
        run,
        capacity=named(trial.network, np.array(answer.capacity)),
        stopped=outcome.stopped,
        seconds=answer.seconds,
        customers=answer.customers,
        evaluations=answer.evaluations,
    )
    if isinstance(yardstick, Failure):
        return attrs.evolve(run, status="failed", error=f"It was not scored. {yardstick.error}")
    mark = yardstick.marks[answer.capacity]
    status = "misses a target" if mark.targets == "missed" else "done"
    return attrs.evolve(
        run,
        status=status if mark.objective else "no objective",
        targets="too close to call" if mark.targets == "probably missed" else mark.targets,
        objective=yardstick.objective(answer.capacity),
        regret=yardstick.regret(answer.capacity),
        trace=tuple(map(yardstick.point, steps_to_score(outcome, yardstick.scoring))),
    )
