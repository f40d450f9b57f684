"""The rules that tie a loss network's tables to one another."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from lossnet.core.errors import echo, suggest
from lossnet.network.arrivals import Recorded
from lossnet.network.demand import demand_mistakes
from lossnet.network.elements import CustomerClass, routes_of, shared_key
from lossnet.network.network import Network

MOST_VISITS = 200_000
_MOST_SUGGESTIONS = 30  # each one is compared with every name


def misspelt_names(stations: Any, sources: Any, classes: Any, has_routes: bool) -> Iterator[str]:
    """Paths and sources that name nothing. The tables may be raw and malformed."""
    if not isinstance(stations, Mapping) or not isinstance(classes, Mapping):
        return
    known = {
        "station": dict.fromkeys(map(str, stations)),
        "source": dict.fromkeys(map(str, sources if isinstance(sources, Mapping) else ())),
    }
    reported = 0
    for name, table in classes.items():
        path, source = _key(table, "path"), _key(table, "source")
        uses = [("path", "station", stop) for stop in _listed(path)]
        for route in _listed(_key(table, "routes")) if has_routes else ():
            uses += [("routes", "station", stop) for stop in _listed(route)]
        if source is not None:
            uses.append(("source", "source", source))
        for key, noun, word in uses:
            if str(word) not in known[noun]:
                reported += 1
                remedy = suggest(word, known[noun]) if reported <= _MOST_SUGGESTIONS else ""
                if key == "routes" and re.search("[+;,]", str(word)):
                    remedy = 'Write [["a"], ["b", "c"]], or in a table a | b > c.'
                elif key == "path" and isinstance(word, list | tuple):
                    remedy = 'For a choice of paths, use routes in model = "circuit".'
                yield f"classes.{name}.{key}: there is no {noun} {echo(word)}. {remedy}"


def _key(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, Mapping) else getattr(table, key, None)


def _listed(value: Any) -> Sequence[Any]:
    return value if isinstance(value, list | tuple) else ()


def check(network: Network) -> Iterator[str]:
    """Every mistake that spans tables, each as "place: problem. Remedy."."""
    if not network.classes:
        yield "classes: there are none. Add one under [classes], with arrivals and a path."
    visits = sum(len(route) for each in network.classes.values() for route in routes_of(each))
    if visits > MOST_VISITS:
        yield f"classes: paths total {visits:,} stops; the limit is {MOST_VISITS:,}. Shorten some."
        return
    has_routes = any(shared_key(each, "routes") for each in network.classes.values())
    yield from misspelt_names(network.stations, network.sources, network.classes, has_routes)
    yield from demand_mistakes(network)
    for name, each in network.classes.items():
        for mistake in (*_path_mistakes(each), *_lacks(each, network)):
            yield f"classes.{name}{mistake}"


def _path_mistakes(each: CustomerClass) -> Iterator[str]:
    if (routes := shared_key(each, "routes")) is not None:
        yield from _route_mistakes(each, routes)
        return
    yield from _stop_mistakes(".path", each.path)
    if isinstance(shared_key(each, "reserve"), tuple):
        yield ".reserve: a list goes by route, and this class has one path. Give one number."
    for key, values in _lists(each).items():
        if len(values) != len(each.path):
            yield (
                f".{key}: has {len(values)} entries, but the path has {len(each.path)} stations. "
                "Give one for each, or a single one for all."
            )


def _route_mistakes(each: CustomerClass, routes: Sequence[Sequence[str]]) -> Iterator[str]:
    if each.path:
        yield ": has both path and routes. Keep one of them."
    if not routes:
        yield '.routes: is empty. List at least one route, as in [["a"], ["b", "c"]].'
    for number, route in enumerate(routes, start=1):
        yield from _stop_mistakes(f".routes[{number}]", route)
    if isinstance(each.reserve, tuple) and len(each.reserve) != len(routes):
        yield (
            f".reserve: has {len(each.reserve)} entries, but routes has {len(routes)}. "
            "Give one for each route, or a single one for all."
        )
    for key in _lists(each):
        yield f".{key}: with routes, only reserve takes a list. Give a single one for all routes."


def _stop_mistakes(place: str, stops: Sequence[str]) -> Iterator[str]:
    if not stops:
        yield f"{place}: is empty. List at least one station."
    for name, count in Counter(stops).items():
        if count > 1:
            yield f"{place}: {echo(name)} is listed {count} times. List each station once."


def _lists(each: CustomerClass) -> dict[str, tuple[Any, ...]]:
    """The keys that are given by position in the path."""
    given = {key: getattr(each, key) for key in ("reward", "service", "units")}
    given["travel"] = shared_key(each, "travel")
    if isinstance(each.arrivals, Recorded) and len(each.arrivals.stays) > 1:
        given["arrivals.stays"] = each.arrivals.stays
    return {key: values for key, values in given.items() if isinstance(values, tuple)}


def _lacks(each: CustomerClass, network: Network) -> Iterator[str]:
    if each.service or (isinstance(each.arrivals, Recorded) and each.arrivals.stays):
        return
    for name in dict.fromkeys(name for route in routes_of(each) for name in route):
        if name in network.stations and network.stations[name].service is None:
            yield (
                f": has no service time at {echo(name)}. "
                "Add service = { mean = ... } to that station or to this class."
            )
