"""The rules that tie a loss network's tables to one another."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from lossnet.core.errors import echo, suggest
from lossnet.network.arrivals import Recorded
from lossnet.network.elements import CustomerClass, shared_key
from lossnet.network.network import Network

MOST_VISITS = 200_000
_MOST_SUGGESTIONS = 30  # each one is compared with every name


def misspelt_names(stations: Any, sources: Any, classes: Any) -> Iterator[str]:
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
        stops = path if isinstance(path, list | tuple) else ()
        uses = [("path", "station", stop) for stop in stops]
        if source is not None:
            uses.append(("source", "source", source))
        for key, noun, word in uses:
            if str(word) not in known[noun]:
                reported += 1
                remedy = suggest(word, known[noun]) if reported <= _MOST_SUGGESTIONS else ""
                yield f"classes.{name}.{key}: there is no {noun} {echo(word)}. {remedy}"


def _key(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, Mapping) else getattr(table, key, None)


def check(network: Network) -> Iterator[str]:
    """Every mistake that spans tables, each as "place: problem. Remedy."."""
    if not network.classes:
        yield "classes: there are none. Add one under [classes], with arrivals and a path."
    if (visits := sum(len(each.path) for each in network.classes.values())) > MOST_VISITS:
        yield f"classes: paths total {visits:,} stops; the limit is {MOST_VISITS:,}. Shorten some."
        return
    yield from misspelt_names(network.stations, network.sources, network.classes)
    for name, each in network.classes.items():
        for mistake in (*_arrival_mistakes(each), *_path_mistakes(each, network)):
            yield f"classes.{name}{mistake}"
    yield from _standard_mistakes(network)
    shares: Counter[str | None] = Counter()
    for each in network.classes.values():
        shares[each.source] += each.share > 0
    for name, source in network.sources.items():
        if name in shares and not shares[name]:
            yield f"sources.{name}: all its classes have share = 0. Give one a positive share."
        if isinstance(source, Recorded) and source.stays:
            yield f"sources.{name}: recorded stays belong to one class. Move them to its arrivals."


def _standard_mistakes(network: Network) -> Iterator[str]:
    timed = {n for n, each in network.classes.items() if shared_key(each, "standard") is not None}
    for name, each in network.classes.items():
        if shared_key(each, "min_in_time") is not None and name not in timed:
            yield (
                f"classes.{name}.min_in_time: nothing says what is in time. "
                "Give the class a standard, the longest that it may take to reach a customer."
            )
    if shared_key(network.limits, "min_in_time") is not None and not timed:
        yield (
            "limits.min_in_time: nothing says what is in time. Give the classes, or [zones], "
            "a standard: the longest that it may take to reach a customer."
        )


def _arrival_mistakes(each: CustomerClass) -> Iterator[str]:
    if each.arrivals is None and each.source is None:
        yield ": nobody arrives. Add arrivals = { rate = ... }, or name a source."
    elif each.arrivals is not None and each.source is not None:
        yield ": has both arrivals and source. Keep one of them."
    elif each.source is None and each.share != 1:
        yield f".share: {each.share:g} is a share of no source. Remove it, or name a source."


def _path_mistakes(each: CustomerClass, network: Network) -> Iterator[str]:
    stops = len(each.path)
    if not stops:
        yield ".path: is empty. List at least one station."
    for name, count in Counter(each.path).items():
        if count > 1:
            yield f".path: {echo(name)} is listed {count} times. List each station once."
    stays = each.arrivals.stays if isinstance(each.arrivals, Recorded) else ()
    lists = {key: getattr(each, key) for key in ("reward", "service", "units")}
    lists["travel"] = shared_key(each, "travel")
    for key, values in (lists | {"arrivals.stays": stays if len(stays) > 1 else None}).items():
        if isinstance(values, tuple) and len(values) != stops:
            yield (
                f".{key}: has {len(values)} entries, but the path has {stops} stations. "
                "Give one for each, or a single one for all."
            )
    for name in () if each.service or stays else each.path:
        if name in network.stations and network.stations[name].service is None:
            yield (
                f": has no service time at {echo(name)}. "
                "Add service = { mean = ... } to that station or to this class."
            )
