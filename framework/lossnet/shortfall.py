"""Why targets were not met, and what would be enough. It claims no more than was shown."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lossnet import goals, registry
from lossnet.conclusion import missed
from lossnet.errors import some_of
from lossnet.evaluation import measure
from lossnet.evaluator import Effort
from lossnet.loss_model import LossModel
from lossnet.network import Network
from lossnet.output import show
from lossnet.problem import Optimiser, Outcome, Problem
from lossnet.results import Evaluation, Verdict

# Searches a network in the time left, and measures its answer. None if that misses a target.
Attempt = Callable[[Network], Evaluation | None]


def explain_shortfall(
    problem: Problem, optimiser: Optimiser, outcome: Outcome, nearest: Evaluation, attempt: Attempt
) -> str:
    """`nearest` is the search's answer, which misses a target."""
    network, usual = problem.network, registry.default("optimisers", problem.network)
    failure = f"The search by '{optimiser.name}' found no allocation that meets the targets"
    ending = f"It ended at {nearest.describe(nearest.capacity)}, where {misses(nearest)}."
    is_exact = nearest.nature in ("exact", "recorded")
    is_shown = is_exact and (
        outcome.proved or bool(np.all(problem.region.low == problem.region.high))
    )
    if not is_shown and usual and usual.name != optimiser.name and (other := attempt(network)):
        return f"{failure}. {ending} But '{usual.name}' finds {_priced(other)}. Use that optimiser."
    freed = goals.cheapest_without_limits(network)
    has_limits = problem.region.caps.size or any(d.max < np.inf for d in network.decisions)
    enough = attempt(freed) if has_limits else None
    conflicts = list(_conflicts(network, enough.capacity)) if enough else []
    if enough and conflicts and not is_shown and is_exact:
        proven = list(_conflicts(network, _least_needed(problem, enough)))
        is_shown, conflicts = bool(proven), proven or conflicts
    if is_shown:
        failure = "No allocation meets the targets"
    if enough and conflicts:
        remedy = "Raise that, or relax a target."
        if is_shown:
            need = f"It would take {_priced(enough)}."
        else:
            need = f"The cheapest found that does is {_priced(enough)}."
        return f"{failure} within {some_of(conflicts)}. {ending} {need} {remedy}"
    if enough:
        return f"{failure}. {ending} But {_priced(enough)} does. Start from that, with --start."
    if is_shown:
        return f"{failure} within the limits. {ending} Relax a target, or raise a limit."
    return f"{failure}. {ending} That proves nothing: try another seed, or relax a target."


def misses(answer: Evaluation) -> str:
    """The targets that it misses, each with how far, as a clause."""
    percentages = answer.network.rules.percentages
    clauses = (_miss(name, answer.targets[name], percentages) for name in missed(answer))
    return some_of(clauses, most=4)


def _miss(name: str, verdict: Verdict, percentages: frozenset[str]) -> str:
    is_share = verdict.measure in percentages
    whose = "all customers together have" if verdict.group == "overall" else None
    whose = whose or f"{verdict.row or name} has"
    measure = "share in time" if verdict.measure == "in_time" else verdict.measure
    return (
        f"{whose} a {measure} of {show(verdict.attained, is_share)} "
        f"against a target of {show(verdict.limit, is_share)}"
    )


def _priced(answer: Evaluation) -> str:
    total, cost = show(sum(answer.capacity.values())), show(answer.cost)
    return f"{answer.describe(answer.capacity)} ({total} in all, at a cost of {cost})"


def _least_needed(problem: Problem, enough: Evaluation) -> dict[str, float]:
    """By station, a number that no allocation which meets the targets can go below.

    Only in separate Erlang systems does a target depend on one station, and ease as that grows.
    There, a station that misses a target with one server fewer needs all that `enough` gives it.
    """
    network, model, layout = problem.network, problem.model, problem.network.layout
    least = {decision.name: decision.min for decision in network.decisions}
    if not (
        isinstance(model, LossModel) and model.has_closed_form(network) and model.is_erlang(network)
    ):
        return least
    fewer = np.maximum(np.array(list(enough.capacity.values()), float) - 1, 0)
    effort = Effort(executor=problem.executor)
    below, _ = measure(network, problem.evaluator.name, problem.meter, fewer, effort)
    stations = list(network.stations)
    homes = {name: stations[s] for name, s in zip(network.classes, layout.station, strict=True)}
    for verdict in (below.targets[name] for name in missed(below)):
        if verdict.row is not None:
            station = homes[verdict.row] if verdict.group == "classes" else verdict.row
            least[station] = enough.capacity[station]
        elif len(stations) == 1:
            least[stations[0]] = enough.capacity[stations[0]]
    return least


def _conflicts(network: Network, capacity: Mapping[str, float]) -> Iterator[str]:
    allocation = np.array([list(capacity.values())], float)
    used = {"budget": network.rules.cost(network, allocation)[0], "servers": allocation.sum()}
    for key, needed in used.items():
        if (cap := getattr(network.limits, key)) is not None and needed > cap * (1 + 1e-9):
            yield f"limits.{key} = {show(cap)}"
    for decision in network.decisions:
        if capacity[decision.name] > decision.max:
            yield f"stations.{decision.name}.max = {show(decision.max)}"
