"""Markov routing between stations, for the models whose jobs move on at random."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from lossnet.plugin import Bools, Floats, echo, suggest

ROUNDING = 1e-5  # files carry about six digits, so probabilities that sum this near to 1 mean 1
_MOST_SUGGESTIONS = 30  # more would be slow, since each is compared with every name


def routing_matrix(stations: Mapping[str, Any]) -> Floats:
    """Entry [i, j] is the probability that station i's `routing` gives to station j."""
    index = {name: number for number, name in enumerate(stations)}
    matrix = np.zeros((len(index), len(index)))
    for row, station in zip(matrix, stations.values(), strict=True):
        for name, probability in (station.routing or {}).items():
            row[index[name]] = probability
    return matrix


def downstream(routing: Floats | Bools, sources: Bools) -> Bools:
    """The stations that a job can reach from `sources`, which are among them."""
    reached, newest = sources.copy(), sources
    while newest.any():
        newest = (routing[newest] > 0).any(axis=0) & ~reached
        reached |= newest
    return reached


def misspelt_routes(stations: Any, also: str | None = None) -> Iterator[str]:
    """A message for each route to no station. The tables may be raw and malformed.

    `also` is a further key, whose value is one station's name.
    """
    if not isinstance(stations, Mapping):
        return
    known, reported = dict.fromkeys(map(str, stations)), 0
    for name, table in stations.items():
        read = table.get if isinstance(table, Mapping) else functools.partial(getattr, table)
        routes = read("routing", None)
        named = [("routing", str(stop)) for stop in routes] if isinstance(routes, Mapping) else []
        if also and isinstance(stop := read(also, None), str):
            named.append((also, stop))
        for key, stop in named:
            if stop not in known:
                reported += 1
                remedy = suggest(stop, known) if reported <= _MOST_SUGGESTIONS else ""
                yield f"stations.{name}.{key}: there is no station {echo(stop)}. {remedy}"
