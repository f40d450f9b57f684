"""Why targets were not met, and what would be enough. It claims no more than was shown."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lossnet.components.evaluator import Effort
from lossnet.components.loss.model import LossModel
from lossnet.components.optimiser import Optimiser, Outcome, Problem
from lossnet.core.errors import some_of
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.render.numbers import show
from lossnet.render.vocabulary import has_costs
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.performance import deadlocks, meets_targets, missed_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import measure
from lossnet.tasks.evaluate.targets import standings, when
from lossnet.tasks.evaluate.traits import is_countable, show_measure
from lossnet.tasks.evaluate.wording import DEADLOCK_CURE, allocation_of, endless
from lossnet.tasks.optimise import goals

# Searches a network in the time left, and measures its answer. None if that misses a target.
Attempt = Callable[[Network], Evaluation | None]


def explain_shortfall(
    problem: Problem, optimiser: Optimiser, outcome: Outcome, nearest: Evaluation, attempt: Attempt
) -> str:
    """The message for `Infeasible`. `nearest` is the search's answer, which misses a target."""
    network, region = problem.network, problem.region
    is_priced = has_costs(network)
    usual = registry.default("optimisers", network)
    wanted = "meets the targets" if problem.targets else "is stable"
    failure = f"The search by '{optimiser.name}' found no allocation that {wanted}"
    miss = f"With {allocation_of(nearest)}, {_misses(nearest)}."
    if deadlocks(nearest):
        return (
            f"{failure}. {miss} More {network.server.many} only put a deadlock off. "
            f"To prevent it, {DEADLOCK_CURE}."
        )
    is_exact = nearest.nature in ("exact", "recorded")
    is_proved = is_exact and (outcome.proved or np.array_equal(region.low, region.high))
    if not is_proved and usual and usual.name != optimiser.name and (other := attempt(network)):
        return (
            f"{failure}. {miss} But '{usual.name}' finds one that {_meets_them(other)}: "
            f"{_with_cost(other, is_priced)}. Use that optimiser."
        )
    has_limits = region.caps.size or any(d.max < np.inf for d in network.decisions)
    enough = None
    if not problem.targets:
        doubt = "" if is_proved else "One may still exist: try another seed or a --start. "
        remedy = "Raise a limit or a max" if has_limits else "See what `lossnet evaluate` says"
        return f"{failure}. {miss} {doubt}{remedy}."
    if has_limits:
        enough = attempt(goals.cheapest(network, "stations.max", "limits.servers"))
    cheapest_found = _with_cost(enough, is_priced) if enough else ""
    conflicts = list(_exceeded_limits(network, enough.capacity)) if enough else []
    if enough and conflicts and is_exact and not is_proved:
        is_proved = any(_exceeded_limits(network, _least_needed(problem, enough)))
    if is_proved:
        failure = "No allocation meets the targets"
    if enough and conflicts:  # a dearer allocation may keep to these limits, and exceed others
        return (
            f"{failure} within the limits. {miss} The cheapest allocation found that "
            f"{_meets_them(enough)} is {cheapest_found}. That exceeds {some_of(conflicts)}. "
            f"Raise {'that limit' if len(conflicts) == 1 else 'those limits'}, or relax a target."
        )
    if enough:
        return (
            f"{failure}. {miss} But there is one that {_meets_them(enough)}: {cheapest_found}. "
            "Start from that, with --start."
        )
    if is_proved:
        return f"{failure} within the limits. {miss} Relax a target, or raise a limit."
    return f"{failure}. {miss} One may still exist: try another seed, or relax a target."


def _misses(answer: Evaluation) -> str:
    """The targets that it misses, each with how far, as a clause."""
    if answer.objective is None:
        return endless(answer) or "a queue grows without bound"
    clauses = []
    for name, each in standings(answer).items():
        if each.status != "missed":
            continue
        verdict = each.worst if each.count("missed") else each.whole
        is_overall = verdict.group == "overall"
        everybody = f"all {answer.network.customer.many} together have"
        whose = everybody if is_overall else f"{verdict.row or name} has"
        measure = "share in time" if verdict.measure == "in_time" else verdict.measure
        attained, limit = (
            show_measure(x, answer, verdict.measure) for x in (verdict.attained, verdict.limit)
        )
        attained += when(answer, verdict)
        clauses.append(f"{whose} a {measure} of {attained} against a target of {limit}")
    return some_of(clauses, most=4)


def _meets_them(answer: Evaluation) -> str:
    if not answer.targets:
        return "is"
    return "meets them" if meets_targets(answer) else "may meet them"


def _with_cost(answer: Evaluation, is_priced: bool) -> str:
    is_several = len(answer.capacity) > 1 and is_countable(answer)
    totals = [f"{show(sum(answer.capacity.values()))} in all"] if is_several else []
    totals += [f"at a cost of {show(answer.cost)}"] if is_priced else []
    return allocation_of(answer) + (f" ({', '.join(totals)})" if totals else "")


def _least_needed(problem: Problem, enough: Evaluation) -> dict[str, float]:
    """By station, a number that no allocation which meets the targets can go below.

    Only in separate Erlang systems does a target depend on one station, and ease as that grows.
    There, a station that misses a target with one server fewer needs all that `enough` gives it.
    """
    network, model, layout = problem.network, problem.model, problem.network.layout
    least = {decision.name: decision.min for decision in network.decisions}
    is_erlang = isinstance(model, LossModel) and model.is_erlang(network)
    if not (is_erlang and model.has_closed_form(network)):
        return least
    fewer = np.maximum(np.array(list(enough.capacity.values()), float) - 1, 0)
    effort = Effort(executor=problem.executor)
    below, _ = measure(network, problem.evaluator.name, problem.meter, fewer, effort)
    stations = list(network.stations)
    homes = {name: stations[s] for name, s in zip(network.classes, layout.station, strict=True)}
    for verdict in (below.targets[name] for name in missed_targets(below)):
        if verdict.row is not None:
            station = homes[verdict.row] if verdict.group == "classes" else verdict.row
            least[station] = enough.capacity[station]
        elif len(stations) == 1:
            least[stations[0]] = enough.capacity[stations[0]]
    return least


def _exceeded_limits(network: Network, capacity: Mapping[str, float]) -> Iterator[str]:
    allocation = np.array([list(capacity.values())], float)
    used = {"budget": network.rules.cost(network, allocation)[0], "servers": allocation.sum()}
    for key, needed in used.items():
        if (cap := getattr(network.limits, key)) is not None and needed > cap * (
            1 + ROUNDING_ERROR
        ):
            yield f"limits.{key} = {show(cap)}"
    shifts = duty.places(network, rota) if (rota := duty.rota_of(network)) else {}
    for decision in network.decisions:
        if capacity[decision.name] > decision.max:
            station, shift = shifts.get(decision.name, (decision.name, ""))
            on = f" on {shift}" if shift else ""
            yield f"stations.{station}.max = {show(decision.max)}{on}"
