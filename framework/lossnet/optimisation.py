"""Find the best allocation, then measure it afresh."""

from collections.abc import Callable

import attrs
import numpy as np

from lossnet import registry
from lossnet.allocations import Allocation, read_allocation
from lossnet.certainty import assess
from lossnet.errors import Infeasible, InputError, LossnetError
from lossnet.evaluation import DEFAULT_SEED, mean_of, measure, read_seed
from lossnet.evaluator import Effort, Evaluator
from lossnet.executors import Threads
from lossnet.fields import Floats, Number
from lossnet.network import Network
from lossnet.problem import Optimiser, Outcome, OutOfTime, Problem, Step
from lossnet.results import Evaluation, Result
from lossnet.schema import read_option
from lossnet.shortfall import explain_shortfall
from lossnet.statistics import Estimate
from lossnet.surrogate import Surrogate

CUT_SHORT = {OutOfTime: "time limit", KeyboardInterrupt: "interrupted"}
_LONGEST_FOR_TODAY = 4  # times the usual run


def optimise(
    network: Network,
    *,
    optimiser: str | Optimiser | None = None,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    start: Allocation | Evaluation | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Result:
    """The best allocation for the network's goal, within its limits.

    `start` may be an earlier result. After `time_limit` seconds, or Ctrl-C, the answer is the best
    so far. Raises `Infeasible` if no allocation meets the limits.
    """
    network = network.scaled(demand)
    searcher: Optimiser = registry.choose("optimisers", optimiser, network)
    problem = pose(network, evaluator, surrogate, start, seed, threads, time_limit, progress)
    return conclude(problem, searcher, search(searcher, problem))


def default_evaluator(network: Network) -> str | None:
    """A search uses a closed form where there is one, since no simulation can do better."""
    return "exact" if network.rules.has_closed_form(network) else None


def pose(
    network: Network,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    start: Allocation | Evaluation | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Step], None] | None = None,
) -> Problem:
    """Check the request and set up the search."""
    network.rules.require_goal(network)
    if isinstance(start, Evaluation):
        start = start.capacity
    if time_limit is not None:
        time_limit = read_option("time limit", time_limit, Number(positive=True))
    return Problem(
        network=network,
        evaluator=registry.choose("evaluators", evaluator or default_evaluator(network), network),
        surrogate=registry.choose("surrogates", surrogate, network)
        if surrogate
        else registry.default("surrogates", network),
        start=None if start is None else read_allocation(network, start, "start"),
        seed=read_seed(seed),
        executor=Threads(threads),
        time_limit=time_limit,
        on_step=progress,
    )


def search(optimiser: Optimiser, problem: Problem) -> Outcome:
    """Run the optimiser. If it is cut short, the outcome is the last allocation it recorded."""
    region = problem.region
    try:
        outcome = optimiser.search(problem)
    except (OutOfTime, KeyboardInterrupt) as cause:
        held = problem.history[-1].capacity if problem.history else problem.start
        allocation = region.round(problem.typical if held is None else np.array(held))
        return Outcome(allocation, CUT_SHORT[type(cause)])
    allocation = np.asarray(outcome.allocation, dtype=float)
    if allocation.shape != region.low.shape or not region.contains(allocation):
        raise InputError(
            f"The optimiser '{optimiser.name}' returned an allocation outside the limits. "
            "Use another, such as two-phase, and tell its author about problem.region.round."
        )
    return attrs.evolve(outcome, allocation=region.round(allocation))


def conclude(problem: Problem, optimiser: Optimiser, outcome: Outcome) -> Result:
    """Measure the answer on random numbers that played no part in choosing it."""
    network, name = problem.network, problem.evaluator.name
    complete = outcome.stopped not in CUT_SHORT.values()
    customers = outcome.customers if complete else problem.customers // 10
    effort = Effort(seed=problem.seed, customers=customers, executor=problem.executor, reuse=True)
    answer, _ = measure(network, name, problem.meter, outcome.allocation, effort)
    if complete and any(verdict.status == "missed" for verdict in answer.targets.values()):
        raise Infeasible(explain_shortfall(problem, optimiser, answer, optimise))
    today, gain, notes = None, None, answer.notes
    if all(decision.today is not None for decision in network.decisions):
        try:
            today, gain = _against_today(problem, outcome.allocation, effort)
        except LossnetError as error:
            notes += (f"Today's allocation could not be measured. {error}",)
    certainty = assess(problem, outcome, effort)
    answer = attrs.evolve(answer, seconds=problem.seconds, notes=notes)
    return Result(
        **attrs.asdict(answer, recurse=False),
        optimiser=optimiser.name,
        surrogate=problem.surrogate.name if problem.surrogate else None,
        stopped=outcome.stopped,
        complete=complete,
        evaluations=problem.evaluations,
        history=tuple(problem.history),
        certainty=certainty,
        today=today,
        gain=gain,
    )


def _against_today(
    problem: Problem, answer: Floats, effort: Effort
) -> tuple[Evaluation, Estimate | None]:
    """Today's figures, and the gain over them. Neither needs a run as long as a close target's."""
    network, most = problem.network, _LONGEST_FOR_TODAY * problem.customers
    effort = attrs.evolve(effort, customers=effort.customers and min(effort.customers, most))
    pair = np.array([answer, read_allocation(network, None)])
    today, _ = measure(network, problem.evaluator.name, problem.meter, pair[1], effort)
    sample = problem.meter(pair, attrs.evolve(effort, detail=False))
    after, before = problem.model.objective(network, pair, sample.tallies).T
    with np.errstate(invalid="ignore"):  # both may be unstable
        return today, mean_of(after - before, sample)
