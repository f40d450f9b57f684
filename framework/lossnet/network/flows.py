"""Where customers go, for the diagram of a network."""

import collections
from collections.abc import Iterator, Mapping
from typing import Literal

import attrs

from lossnet.core.fields import Floats
from lossnet.network.network import Network

Kind = Literal["moved", "refused", "held", "queued", "stuck"]
# A run's ends cut a few journeys short, so counts that should agree may differ by this share.
_EDGE_EFFECT = 0.05


@attrs.frozen
class Flow:
    """Customers per unit of time from one station to another. None is the world outside.

    They "moved" as they should; or were "refused" at `source`, which loses them if `target` is
    None; or "held" both stations at once. `share` is of all who finish at `source`, where they
    have a choice. An end that is no station is a place with no servers, such as a delay.

    A "queued" flow is no arrow: its customers may queue at `target`, where `waiting` do on
    average. That is infinite if the queue grows without bound, or if it is "stuck": deadlocked.
    """

    source: str | None
    target: str | None
    rate: float
    kind: Kind = "moved"
    share: float | None = None
    waiting: float = 0.0

    @property
    def is_queue(self) -> bool:
        return self.kind in ("queued", "stuck")


def along_paths(
    network: Network, tallies: Mapping[str, Floats], together: bool = False
) -> tuple[Flow, ...]:
    """The flows of a loss model, from the detailed tallies of one allocation.

    The counts themselves show whether the refused go on to the next station or are lost. Pass
    `together` if a customer asks for the whole path at once, or for one route after another.
    """
    layout, names = network.layout, list(network.stations)
    offered, refused, arrived, lost = (
        tallies[key].sum(axis=0).tolist() for key in ("offered", "refused", "arrived", "lost")
    )
    totals: dict[tuple[str | None, str | None, Kind], float] = collections.defaultdict(float)
    for k, rate in enumerate(layout.rate.tolist()):
        if not arrived[k] > 0:
            continue
        visits = slice(layout.first[k], layout.first[k + 1])
        path = [names[station] for station in layout.station[visits]]
        totals[None, path[0], "moved"] += rate
        if together:
            routes = [slice(route.start, route.stop) for route in layout.routes(k)]
            tried = [arrived[k], *(offered[route.start] for route in routes[1:]), lost[k]]
            paths = [[names[station] for station in layout.station[route]] for route in routes]
            counts = _circuit_flows(paths, [refused[route] for route in routes], tried)
        else:
            if layout.occupied.any() and not getattr(network.rules, "overflows", True):
                lost[k] = sum(refused[visits])  # with the occupants, as `refused` is
            counts = _sequential_flows(path, offered[visits], refused[visits], lost[k])
        for each in counts:
            totals[each.source, each.target, each.kind] += each.rate * rate / arrived[k]
    return tuple(Flow(a, b, rate, kind) for (a, b, kind), rate in totals.items() if rate > 0)


def _sequential_flows(
    path: list[str], offered: list[float], refused: list[float], lost: float
) -> Iterator[Flow]:
    early = sum(refused[:-1])
    going_on = (sum(refused) - lost) / early if early > 0 else 0.0
    if not _EDGE_EFFECT < going_on < 1 - _EDGE_EFFECT:
        going_on = float(going_on > 0.5)
    for i, name in enumerate(path[:-1]):
        passed = refused[i] * going_on
        yield Flow(name, path[i + 1], passed, "refused")
        yield Flow(name, None, refused[i] - passed, "refused")
        if offered[i + 1] - passed > _EDGE_EFFECT * offered[i + 1]:
            yield Flow(name, path[i + 1], offered[i + 1] - passed)
    yield Flow(path[-1], None, refused[-1], "refused")


def _circuit_flows(
    routes: list[list[str]], refusals: list[list[float]], tried: list[float]
) -> Iterator[Flow]:
    """`tried` counts those who try each route, and then the lost.

    A customer who finds several stations full is shared between them.
    """
    for r, (path, refused) in enumerate(zip(routes, refusals, strict=True)):
        following = routes[r + 1] if r + 1 < len(routes) else []
        for i, name in enumerate(path):
            target = next((other for other in following if other != name), None)
            if refused[i] > 0 and (target is not None or not following):
                yield Flow(name, target, tried[r + 1] * refused[i] / sum(refused), "refused")
            if i:
                first, second = sorted(path[i - 1 : i + 1])
                yield Flow(first, second, tried[r] - tried[r + 1], "held")
