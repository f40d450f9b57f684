"""What makes a queueing network wrong, or its question impossible."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lossnet import Infeasible, InputError, Network
from lossnet.plugin import Floats, Recorded, echo, some_of, suggest
from lossnet_plugins.queueing.traffic import SLIP, downstream, queues_of, routing_of, traffic_of

MOST_STATIONS = 1_000
_MOST_SUGGESTIONS = 30  # each one is compared with every name


def misspelt_routes(stations: Any) -> Iterator[str]:
    """Routes to stations that do not exist. The tables may be raw and malformed."""
    if not isinstance(stations, Mapping):
        return
    known, reported = dict.fromkeys(map(str, stations)), 0
    for name, table in stations.items():
        routes = (
            table.get("routing") if isinstance(table, Mapping) else getattr(table, "routing", 0)
        )
        for stop in routes if isinstance(routes, Mapping) else ():
            if str(stop) not in known:
                reported += 1
                remedy = suggest(stop, known) if reported <= _MOST_SUGGESTIONS else ""
                yield f"stations.{name}.routing: there is no station {echo(stop)}. {remedy}"


def mistakes(network: Network) -> Iterator[str]:
    queues = queues_of(network)
    for key in ("classes", "sources"):
        if getattr(network, key):
            yield f"{key}: 'queueing' has none. Give the stations arrivals and routing instead."
    if network.limits.servers is not None:
        yield "limits.servers: each queue has one server. Limit the speeds with a budget."
    if all(queue.arrivals is None for queue in queues.values()):
        yield "stations: nobody arrives. Add arrivals = { rate = ... } to a station."
    for name, queue in queues.items():
        if isinstance(queue.arrivals, Recorded):
            yield f"stations.{name}.arrivals: a log has no long run. Give a rate or a process."
    if len(queues) > MOST_STATIONS:
        yield f"stations: there are {len(queues):,}; the limit is {MOST_STATIONS:,}. Merge some."
    elif misspelt := list(misspelt_routes(queues)):
        yield from misspelt
    else:
        routing = routing_of(network)
        if (trapped := ~downstream(routing.T, routing.sum(axis=1) < 1 - SLIP / 2)).any():
            names = some_of(np.array(list(queues))[trapped])
            yield f"stations: jobs at {names} never leave. Make a routing there sum to less than 1."


def require_an_optimum(network: Network, weight: Floats, has_target: bool) -> None:
    """`weight` is what the goal counts a job at each station as."""
    traffic, queues, budget = traffic_of(network), queues_of(network), network.limits.budget
    is_limited = budget is not None or has_target
    least = np.maximum(traffic.load, [queue.min for queue in queues.values()])
    most = np.array([np.inf if queue.max is None else queue.max for queue in queues.values()])
    at_edge, too_slow = traffic.is_overloaded(least), traffic.is_overloaded(most)
    for s, (name, queue) in enumerate(queues.items()):
        if too_slow[s]:
            raise Infeasible(
                f"stations.{name}.max = {queue.max:,.10g} is too slow for stability: work arrives "
                f"there at {traffic.load[s]:,.10g}. Raise max above that."
            )
        if traffic.load[s] and queue.max is None and not is_limited:
            raise InputError(
                f"'{network.name}' sets no goal: more speed would always be better. Add a budget, "
                "a max_weighted_jobs or a max_response_time under [limits]."
            )
        if traffic.load[s] and queue.max is None and not queue.cost:
            raise InputError(
                f"stations.{name}: speed costs nothing there, so more would always be better. "
                "Give it a cost or a max."
            )
        if at_edge[s] and queue.cost and not weight[s]:
            raise InputError(
                f"stations.{name}: with weight = 0, its best speed is the very edge of stability. "
                f"Give it a weight, or a min above its load of {traffic.load[s]:,.10g}."
            )
    cost = np.array([queue.cost for queue in queues.values()])
    needed = float(cost @ least)
    if budget is not None and cost[at_edge].any() and budget <= needed * (1 + 1e-9):
        with_min = " and each station's min" if np.any(least > traffic.load) else ""
        raise Infeasible(
            f"limits.budget = {budget:,.10g} is too small for stability: keeping up with the "
            f"work{with_min} costs {needed:,.10g}. Any budget above {needed:,.10g} is stable, and "
            f"{_rounded_up(needed / 0.9):,.10g} leaves about a tenth to spare."
        )


def _rounded_up(number: float) -> float:
    step = 10.0 ** (math.floor(math.log10(number)) - 2)
    return math.ceil(number / step) * step
