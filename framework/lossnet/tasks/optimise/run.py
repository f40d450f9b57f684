"""Find the best allocation, then measure it afresh."""

from collections.abc import Callable

import numpy as np

from lossnet.components.evaluator import Evaluator, Meter, stale_engine
from lossnet.components.optimiser import Optimiser, Outcome, Problem, Step, checked_search
from lossnet.components.surrogate import Surrogate
from lossnet.core.deadline import Deadline, OutOfTime, read_time_limit
from lossnet.core.errors import Infeasible, InputError, LossnetError
from lossnet.execution.executors import Threads
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.network import Network
from lossnet.network.plugged import misstatements
from lossnet.tasks.evaluate.performance import missed_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED, read_seed
from lossnet.tasks.optimise.conclusion import (
    CUT_SHORT,
    conclude,
    fails,
    is_complete,
    is_endless,
    measure_answer,
)
from lossnet.tasks.optimise.result import Result
from lossnet.tasks.optimise.shortfall import explain_shortfall

_FALLBACK_RIVALS = 2  # each takes a full measurement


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
    """`lossnet.optimise` for the network alone."""
    network = network.scaled(demand)
    searcher: Optimiser = registry.choose("optimisers", optimiser, network)
    problem = build_problem(
        network, evaluator, surrogate, start, seed, threads, time_limit, progress
    )
    outcome = search(searcher, problem)
    is_interrupted = outcome.stopped == CUT_SHORT[KeyboardInterrupt]  # like a limit just reached
    deadline = Deadline.for_measuring(0 if is_interrupted else problem.time_limit, problem.seconds)
    answer, effort = measure_answer(problem, outcome, deadline)
    for other in _fallbacks(problem, outcome) if is_endless(answer) else ():
        measured = measure_answer(problem, other, deadline)
        if not fails(measured[0]):
            outcome, (answer, effort) = other, measured
            break
    if is_complete(outcome) and (is_endless(answer) or missed_targets(answer)):
        raise Infeasible(shortfall(problem, searcher, outcome, answer, deadline))
    return conclude(problem, searcher, outcome, answer, effort)


def _fallbacks(problem: Problem, outcome: Outcome) -> list[Outcome]:
    """What else the search found, for when its answer proves unstable on fresh customers."""
    held = [*dict.fromkeys(s.capacity for s in problem.history[::-1] if s.objective is not None)]
    # The last few are all near the edge, so go back along the search's path in growing strides.
    spaced = [held[2**n - 1] for n in range(len(held).bit_length())]
    others = dict.fromkeys([*map(tuple, outcome.rivals[:_FALLBACK_RIVALS]), *spaced, *held[-1:]])
    others.pop(tuple(outcome.allocation), None)
    allowed = [each for each in map(np.array, others) if problem.region.allows(each)]
    stopped = outcome.stopped
    if is_complete(outcome):
        stopped = "its first choice proved unstable, so this is a runner-up"
    return [Outcome(each, stopped, customers=outcome.customers) for each in allowed]


def default_evaluator(network: Network) -> str | None:
    """An exact one where the model has a closed form, since no simulation can do better."""
    model = network.rules
    if not model.has_closed_form(network) or misstatements(network):
        return None
    exact = registry.matching("evaluators", lambda each: each.is_exact and each.supports(model))
    return next((each.name for each in exact if not stale_engine(each, network)), None)


def build_problem(
    network: Network,
    evaluator: str | Evaluator | None = None,
    surrogate: str | Surrogate | None = None,
    start: Allocation | Evaluation | None = None,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    time_limit: float | None = None,
    progress: Callable[[Step], None] | None = None,
    meter: Meter | None = None,
) -> Problem:
    """Check the request and set up the search."""
    if not network.decisions:
        raise InputError(
            f"'{network.name}' leaves nothing to decide. Use `lossnet evaluate`, or give it a "
            "station whose number of servers is to be chosen."
        )
    network.rules.require_goal(network)
    if isinstance(start, Evaluation):
        start = start.capacity
    chosen = registry.choose("evaluators", evaluator or default_evaluator(network), network)
    return Problem(
        network=network,
        evaluator=chosen,
        surrogate=registry.choose("surrogates", surrogate, network)
        if surrogate
        else registry.default("surrogates", network),
        start=None if start is None else read_allocation(network, start, "start"),
        seed=read_seed(seed),
        executor=Threads(threads),
        time_limit=read_time_limit(time_limit),
        on_step=progress,
        meter=meter or chosen.bind(network),
    )


def search(optimiser: Optimiser, problem: Problem) -> Outcome:
    """Run the optimiser. If it is cut short, the outcome is the last allocation it recorded."""
    region = problem.region
    try:
        return checked_search(optimiser, problem)
    except (OutOfTime, KeyboardInterrupt) as cause:
        last = problem.history[-1].capacity if problem.history else problem.start
        if last is None and problem.network.layout.rota:  # the typical rota is blind to the peak
            last = next(iter(problem.model.starts(problem.network)), None)
        allocation = region.round(problem.typical if last is None else np.array(last))
        return Outcome(allocation, CUT_SHORT[type(cause)])


def shortfall(
    problem: Problem, optimiser: Optimiser, outcome: Outcome, nearest: Evaluation, until: Deadline
) -> str:
    """Why `nearest` misses a target, with any further searches done by the deadline."""

    def attempt(network: Network) -> Evaluation | None:
        if until.has_passed:
            return None
        try:
            again = build_problem(network, problem.evaluator, seed=problem.seed)
            again.executor, again.time_limit = problem.executor, until.left
            ended = search(registry.choose("optimisers", None, network), again)
            answer = measure_answer(again, ended, until)[0]
        except LossnetError:
            return None
        return answer if is_complete(ended) and not fails(answer) else None

    return explain_shortfall(problem, optimiser, outcome, nearest, attempt)
