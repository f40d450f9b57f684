"""Measure a search's answer on random numbers that played no part in choosing it."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import attrs

from lossnet.components.evaluator import Effort, Evaluator, Simulation
from lossnet.components.loss.cover import uncovered
from lossnet.components.optimiser import Optimiser, Outcome, Problem
from lossnet.components.stepwise import Stepwise, stepwise
from lossnet.core.deadline import Deadline, OutOfTime
from lossnet.core.errors import LossnetError, LossnetWarning
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate
from lossnet.execution.executors import no_tick
from lossnet.network.allocations import read_allocation
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import meets_targets, missed_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import gains_over, measure
from lossnet.tasks.optimise.certainty import assess
from lossnet.tasks.optimise.result import Result

T = TypeVar("T")
CUT_SHORT = {OutOfTime: "time limit", KeyboardInterrupt: "interrupted"}
HURRIED = "The time limit cut the final measurement short, so its intervals are wider than usual."
# The longest run for today and the neighbours, in usual runs. Longer would settle a few more ties.
_LONGEST = 4
# A close target needs a far longer run for the answer itself. Today and the neighbours get this
# share of it, or a usual run: more would settle a few doubtful neighbours, and add to every wait.
_SHARE_WITH_TARGETS = 1 / 8
_FEWEST_PERIODS = 4  # replications of a busy period. Fewer are quicker, with far wider intervals
_FEW_SHIFTS = 4  # With more, and a run for each neighbour, that share shrinks in proportion


def is_complete(outcome: Outcome) -> bool:
    return outcome.stopped not in CUT_SHORT.values()


def fails(answer: Evaluation) -> bool:
    """Whether it misses a target, or has no objective, as where a queue grows without bound."""
    return answer.objective is None or bool(missed_targets(answer))


def is_endless(answer: Evaluation) -> bool:
    """Whether its model rules it out. Any other model's answer may have no objective."""
    return answer.objective is None and isinstance(answer.network.rules, Stepwise)


def short_run(evaluator: Evaluator, usual: int) -> int:
    """The customers to measure on once time is up, however many the user asked for."""
    return max(min(usual // 10, evaluator.usual_customers), 1)


def full_or_short(work: Callable[[Effort], T], effort: Effort, short: int) -> tuple[T, bool]:
    """`work(effort)`, and whether time ran out so that it was redone on `short` customers."""
    try:
        return work(effort), False
    except OutOfTime:
        return work(attrs.evolve(effort, customers=short, tick=no_tick)), True


def measure_answer(
    problem: Problem, outcome: Outcome, deadline: Deadline
) -> tuple[Evaluation, Effort]:
    """Measure on the run that the search asks for, or on a short one if time is up.

    The effort returned is that for today's allocation and the neighbours.
    """
    short = short_run(problem.evaluator, problem.customers)
    customers = outcome.customers if is_complete(outcome) else short
    longest = _LONGEST * problem.customers
    if problem.targets:
        share = _SHARE_WITH_TARGETS
        if problem.network.layout.rota and problem.batch == 1:
            share *= min(_FEW_SHIFTS / len(problem.network.decisions), 1)
        longest = max(problem.customers, int(share * (customers or 0)))
    effort = Effort(
        seed=problem.seed,
        customers=customers and min(customers, longest),
        executor=problem.executor,
        reuse=True,
        tick=deadline.check,
    )
    if is_complete(outcome) and stepwise(problem.model).search_share(problem.network) < 1:
        # The search's runs were shortened, but one allocation can afford the usual run.
        customers = max(customers or 0, problem.evaluator.customers_for(problem.network))
    # Only a simulation has a quicker way to fall back on.
    may_stop = isinstance(problem.evaluator, Simulation) and customers != short
    own = attrs.evolve(
        effort,
        customers=customers,
        reuse=customers == effort.customers,
        tick=deadline.check if may_stop else no_tick,
    )
    effort = _with_fewer_periods(problem, effort)
    answer, is_hurried = full_or_short(partial(_measure, problem, outcome.allocation), own, short)
    if not is_hurried:
        return answer, effort
    hurried = attrs.evolve(answer, notes=(*answer.notes, HURRIED))
    return hurried, attrs.evolve(effort, customers=short)


def _with_fewer_periods(problem: Problem, effort: Effort) -> Effort:
    """A replication takes a whole period and warms up for another, which is dear if it is busy."""
    evaluator, layout = problem.evaluator, problem.network.layout
    if not (layout.rota and problem.batch == 1 and isinstance(evaluator, Simulation)):
        return effort
    each = float(layout.rate.sum()) * (layout.period or 0)
    if evaluator.customers or each * evaluator.replications <= evaluator.usual_customers:
        return effort
    count = min(max(int(evaluator.usual_customers / each), _FEWEST_PERIODS), evaluator.replications)
    return attrs.evolve(effort, customers=int(count * each), replications=count)


def conclude(
    problem: Problem, optimiser: Optimiser, outcome: Outcome, answer: Evaluation, effort: Effort
) -> Result:
    """Set the measured answer beside today's allocation and its neighbours."""
    today, gain, notes = None, None, answer.notes
    if (current := current_allocation(problem.network)) is not None:
        # A search cut short must be checked against today, and its run is short already.
        own = effort if is_complete(outcome) else attrs.evolve(effort, tick=no_tick)
        try:
            measured = _measure(problem, current, own)
            gains = gains_over(current, outcome.allocation, problem.network, problem.meter, own)
            today, gain = measured, gains[0]
        except OutOfTime:
            notes += ("The time limit left no time to measure today's allocation.",)
        except LossnetError as error:
            notes += (f"Today's allocation could not be measured. {error}",)
        is_allowed = problem.region.allows(current)
        if today and is_allowed and not is_complete(outcome) and _is_better(today, answer, gain):
            answer, outcome = today, Outcome(current, outcome.stopped)
            gain = gain and Estimate(0.0, *([None] * 2 if gain.low is None else [0.0] * 2))
            notes = (*today.notes, "The search had found nothing better than today's allocation.")
        elif is_allowed and gain and (gain.high or 0) < 0:  # so it may be among the better
            outcome = attrs.evolve(outcome, rivals=(current, *outcome.rivals))
    notes += uncovered(problem.network)
    if problem.misfit:
        notes += (problem.misfit,)
        warnings.warn(problem.misfit, LossnetWarning, stacklevel=3)
    certainty = assess(problem, outcome, effort, answer.nature)
    return Result(
        **attrs.asdict(attrs.evolve(answer, seconds=problem.seconds, notes=notes), recurse=False),
        optimiser=optimiser.name,
        surrogate=problem.surrogate.name if problem.surrogate and problem.has_fitted else None,
        stopped=outcome.stopped,
        complete=is_complete(outcome),
        evaluations=problem.evaluations,
        history=tuple(problem.history),
        certainty=certainty,
        today=today,
        gain=gain,
    )


def current_allocation(network: Network) -> Floats | None:
    """Today's allocation, if the network gives all of it."""
    is_known = all(decision.today is not None for decision in network.decisions)
    return read_allocation(network, None) if is_known else None


def _measure(problem: Problem, allocation: Floats, effort: Effort) -> Evaluation:
    return measure(problem.network, problem.evaluator.name, problem.meter, allocation, effort)[0]


def _is_better(today: Evaluation, answer: Evaluation, gain: Estimate | None) -> bool:
    """One that misses a target loses. Otherwise today must gain, and be as sure of its targets."""
    today_fails, answer_fails = fails(today), fails(answer)
    if today_fails or answer_fails:
        return not today_fails
    is_as_sure = meets_targets(today) or not meets_targets(answer)
    return is_as_sure and gain is not None and gain.value < 0
