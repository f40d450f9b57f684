"""Mistakes in a slotted network that no single table shows."""

from collections import Counter
from collections.abc import Iterator

from lossnet import Network
from lossnet.plugin import echo, some_of
from lossnet_plugins.numerics.routing import ROUNDING, downstream, misspelt_routes
from lossnet_plugins.slotted.arrays import SlottedLayout, variables_of

MOST_STATIONS = 200  # every slot visits every station, so more would be too slow


def check(network: Network) -> Iterator[str]:
    if len(network.stations) > MOST_STATIONS:
        count = f"there are {len(network.stations):,}; the limit of this model is {MOST_STATIONS}"
        yield f"stations: {count}. Merge some, or split the network."
        return
    for key in ("classes", "sources"):
        if getattr(network, key):
            yield f"{key}: a slotted network has none. Give stations arrivals and routing instead."
    if network.limits.servers is not None:
        yield "limits.servers: a slotted network has none. Give servers a cost, and set a budget."
    for name, uses in Counter(variable.name for variable in variables_of(network)).items():
        if uses > 1:
            yield f"stations: {uses} decisions are named {echo(name)}. Give each its own name."
    if misspelt := list(misspelt_routes(network.stations, also="rework")):
        yield from misspelt
    elif trapped := _without_exit(network):
        yield (
            f"stations: no job can ever leave {some_of(trapped)}. "
            "Let the routing of one of them add up to less than 1."
        )


def _without_exit(network: Network) -> list[str]:
    arrays = SlottedLayout.of(network)
    can_leave = downstream(arrays.is_route.T, arrays.routing.sum(axis=1) <= 1 - ROUNDING)
    return [name for name, leaves in zip(network.stations, can_leave, strict=True) if not leaves]
