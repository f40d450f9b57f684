"""Mistakes in a slotted network that no single table shows."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from lossnet import Network
from lossnet.plugin import echo, some_of, suggest
from lossnet_plugins.slotted.plant import dials_of, stations_of
from lossnet_plugins.slotted.tables import ROUNDING

MOST_STATIONS = 200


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
    for name, uses in Counter(dial.name for dial in dials_of(network)).items():
        if uses > 1:
            yield f"stations: {uses} decisions are named {echo(name)}. Give each its own name."
    if misspelt := list(misspelt_names(network.to_dict()["stations"])):
        yield from misspelt
    elif trapped := _without_exit(network):
        yield (
            f"stations: no job can ever leave {some_of(trapped)}. "
            "Let the routing of one of them add up to less than 1."
        )


def misspelt_names(stations: Any) -> Iterator[str]:
    """Works on raw tables, which may have other mistakes too."""
    names = [str(name) for name in stations] if isinstance(stations, Mapping) else []
    for name, table in stations.items() if names else ():
        if not isinstance(table, Mapping):
            continue
        routing, rework = table.get("routing"), table.get("rework")
        named = [("routing", str(to)) for to in routing] if isinstance(routing, Mapping) else []
        for key, target in named + [("rework", rework)] * isinstance(rework, str):
            if target not in names:
                remedy = suggest(target, names)
                yield f"stations.{name}.{key}: there is no station {echo(target)}. {remedy}"


def _without_exit(network: Network) -> list[str]:
    onward = {
        name: {to for to, chance in station.routing.items() if chance} | {station.rework} - {None}
        for name, station in stations_of(network).items()
        if sum(station.routing.values()) > 1 - ROUNDING
    }
    while leaking := [name for name, targets in onward.items() if not targets <= onward.keys()]:
        for name in leaking:
            del onward[name]
    return list(onward)
