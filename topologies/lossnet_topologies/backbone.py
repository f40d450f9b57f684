"""Telecom backbones: a graph with demands, routed by shortest path."""

import math
from collections import Counter
from typing import Any, Literal

import attrs

from lossnet import InputError, Network
from lossnet.plugin import Fraction, Positive, Seed, Topology, echo
from lossnet_topologies._parts import route

_HEADROOM = 2.0  # standard deviations, in today's capacity where the graph gives none


@attrs.frozen
class Backbone(Topology):
    """A telecom network whose calls take the shortest path, with a loss target on every route.

    `graph` is the name of an SNDlib network (such as nobel-us), a node-link JSON file or a NetworkX
    graph; without one, `seed` draws ten cities. The demands are scaled to `erlangs` in all.
    """

    name = "backbone"
    graph: Any = None
    erlangs: Positive = 500.0
    max_loss: Fraction = 0.01
    routing: Literal["distance", "hops"] = "distance"
    seed: Seed = 1

    def build(self) -> Network:
        from lossnet_topologies import _graphs

        graph = _graphs.random_cities(self.seed) if self.graph is None else _graphs.read(self.graph)
        names = _graphs.node_names(graph)

        def name(pair: tuple[Any, Any]) -> str:
            ends = [names[node] for node in pair]
            return "_".join(ends if graph.is_directed() else sorted(ends))

        demands = _graphs.demands(graph)
        paths = _graphs.shortest_paths(graph, demands, by_distance=self.routing == "distance")
        _require_distinct([name(edge) for edge in graph.edges if edge[0] != edge[1]])
        _require_distinct([name(pair) for pair in demands])
        total, routes = math.fsum(demands.values()), {}
        loads: dict[str, float] = {}
        for pair, demand in demands.items():
            load, links = self.erlangs * (demand / total), [name(hop) for hop in paths[pair]]
            loads |= {link: loads.get(link, 0.0) + load for link in links}
            routes[name(pair)] = route(load, links, max_loss=self.max_loss)
        stations = {
            name((a, b)): _link(data, loads.get(name((a, b)), 0.0))
            for a, b, data in graph.edges(data=True)
            if a != b
        }
        title = str(graph.name or self.name)
        return Network(name=title, model="circuit", stations=stations, classes=routes)


def _link(data: dict[str, Any], load: float) -> dict[str, Any]:
    rule_of_thumb = math.ceil(load + _HEADROOM * math.sqrt(load))
    return {"cost": data.get("cost", 1), "capacity": data.get("capacity", rule_of_thumb)}


def _require_distinct(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"graph: two pairs of nodes are both {echo(name)}. Rename a node.")
