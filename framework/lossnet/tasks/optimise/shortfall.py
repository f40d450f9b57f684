"""Why targets were not met, and what would be enough. It claims no more than was shown."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from lossnet.components.evaluator import Effort
from lossnet.components.loss.model import LossModel
from lossnet.components.optimiser import Optimiser, Outcome, Problem
from lossnet.core.errors import some_of
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.render.numbers import show
from lossnet.tasks.evaluate.performance import Verdict
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import measure
from lossnet.tasks.evaluate.tables import is_countable, meets_targets, missed_targets
from lossnet.tasks.evaluate.wording import allocation_of
from lossnet.tasks.optimise import goals

# Searches a network in the time left, and measures its answer. None if that misses a target.
Attempt = Callable[[Network], Evaluation | None]


def explain_shortfall(
    problem: Problem, optimiser: Optimiser, outcome: Outcome, nearest: Evaluation, attempt: Attempt
) -> str:
    """`nearest` is the search's answer, which misses a target."""
    network, usual = problem.network, registry.default("optimisers", problem.network)
    failure = f"The search by '{optimiser.name}' found no allocation that meets the targets"
    miss = f"With {allocation_of(nearest)}, {_misses(nearest)}."
    is_exact = nearest.nature in ("exact", "recorded")
    is_shown = is_exact and (
        outcome.proved or bool(np.all(problem.region.low == problem.region.high))
    )
    if not is_shown and usual and usual.name != optimiser.name and (other := attempt(network)):
        return (
            f"{failure}. {miss} But '{usual.name}' finds one that {_meets_them(other)}: "
            f"{_priced(other)}. Use that optimiser."
        )
    has_limits = problem.region.caps.size or any(d.max < np.inf for d in network.decisions)
    enough = attempt(goals.cheapest_without_limits(network)) if has_limits else None
    conflicts = list(_conflicts(network, enough.capacity)) if enough else []
    if enough and conflicts and is_exact and not is_shown:
        is_shown = any(_conflicts(network, _least_needed(problem, enough)))
    if is_shown:
        failure = "No allocation meets the targets"
    if enough and conflicts:  # a dearer allocation may keep to these limits, and exceed others
        return (
            f"{failure} within the limits. {miss} The cheapest allocation found that "
            f"{_meets_them(enough)} is {_priced(enough)}. That exceeds {some_of(conflicts)}. "
            f"Raise {'that limit' if len(conflicts) == 1 else 'those limits'}, or relax a target."
        )
    if enough:
        return (
            f"{failure}. {miss} But there is one that {_meets_them(enough)}: {_priced(enough)}. "
            "Start from that, with --start."
        )
    if is_shown:
        return f"{failure} within the limits. {miss} Relax a target, or raise a limit."
    return f"{failure}. {miss} One may still exist: try another seed, or relax a target."


def _misses(answer: Evaluation) -> str:
    """The targets that it misses, each with how far, as a clause."""
    percentages = answer.network.rules.percentages
    clauses = (_miss(name, answer.targets[name], percentages) for name in missed_targets(answer))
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


def _meets_them(answer: Evaluation) -> str:
    return "meets them" if meets_targets(answer) else "may meet them"


def _priced(answer: Evaluation) -> str:
    price = f"at a cost of {show(answer.cost)}"
    if len(answer.capacity) > 1 and is_countable(answer):
        price = f"{show(sum(answer.capacity.values()))} in all, {price}"
    return f"{allocation_of(answer)} ({price})"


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
    for verdict in (below.targets[name] for name in missed_targets(below)):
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
