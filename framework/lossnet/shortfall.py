"""Why a request is impossible, and what would be enough."""

from collections.abc import Callable, Iterator

import attrs

from lossnet.errors import LossnetError, some_of
from lossnet.network import Network
from lossnet.output import show
from lossnet.problem import Optimiser, Problem
from lossnet.results import Evaluation, Result


def explain_shortfall(
    problem: Problem, optimiser: Optimiser, nearest: Evaluation, optimise: Callable[..., Result]
) -> str:
    """`nearest` is the search's answer, which misses a target."""
    network = problem.network
    missed = some_of(
        (
            f"{name} has a {verdict.measure} of {show(verdict.attained)} "
            f"against a target of {verdict.limit:g}"
            for name, verdict in nearest.targets.items()
            if verdict.status == "missed"
        ),
        most=4,
    )
    best = f"The best possible is {nearest.describe(nearest.capacity)}, where {missed}."
    freed = _without_limits(network)
    if freed != network:
        try:
            enough = optimise(
                freed, evaluator=problem.evaluator, seed=problem.seed, threads=_threads(problem)
            )
        except LossnetError:
            return f"No allocation meets the targets, even with no limits. {best} Relax a target."
        if conflicts := list(_conflicts(network, enough)):
            return (
                f"No allocation meets the targets within {some_of(conflicts)}. {best} "
                f"It would take {enough.describe(enough.capacity)} "
                f"({show(sum(enough.capacity.values()))} in all, at a cost of {show(enough.cost)})."
            )
    return (
        f"The optimiser '{optimiser.name}' found no allocation that meets the targets: it ended at "
        f"{nearest.describe(nearest.capacity)}, where {missed}. Try another optimiser or seed, or "
        "relax a target."
    )


def _threads(problem: Problem) -> int | None:
    return getattr(problem.executor, "count", None)


def _without_limits(network: Network) -> Network:
    """The cheapest way to meet the targets: no upper bounds, no limits and no rewards."""
    data = network.to_dict()
    for group, key in (("stations", "max"), ("classes", "reward")):
        for table in data.get(group, {}).values():
            table.pop(key, None)
    limits = attrs.evolve(network.limits, budget=None, servers=None)
    if limits == network.limits and all(d.max == float("inf") for d in network.decisions):
        return network
    return attrs.evolve(
        network, stations=data["stations"], classes=data.get("classes"), limits=limits
    )


def _conflicts(network: Network, enough: Result) -> Iterator[str]:
    used = {"budget": enough.cost, "servers": sum(enough.capacity.values())}
    for key, needed in used.items():
        if (cap := getattr(network.limits, key)) is not None and needed > cap:
            yield f"limits.{key} = {show(cap)}"
    for decision in network.decisions:
        if enough.capacity[decision.name] > decision.max:
            yield f"stations.{decision.name}.max = {show(decision.max)}"
