"""Small loss networks for tests: written in a line, or drawn by Hypothesis."""

import math

from hypothesis import strategies as st

import lossnet

PHASE_TYPE_LAWS = (
    {"mean": 1},
    {"mean": 0.4},
    {"distribution": "coxian", "mean": 0.8, "cv": 1.6},
    {"distribution": "gamma", "mean": 1.2, "cv": 0.5**0.5},
    {"distribution": "phase-type", "initial": [0.3, 0.7], "generator": [[-3, 1], [0.5, -2]]},
)
OTHER_LAWS = (
    {"distribution": "deterministic", "mean": 0.9},
    {"distribution": "lognormal", "mean": 1, "cv": 1.2},
    {"distribution": "gamma", "mean": 0.7, "cv": 1.3},
    {"distribution": "weibull", "mean": 1.1, "cv": 0.6},
    {"distribution": "uniform", "low": 0.2, "high": 1.4},
    {"distribution": "empirical", "values": [0, 0.5, 0.5, 2.25]},
)
MARKOVIAN_ARRIVALS = (
    {"rate": 2.5},
    {"rate": 0.8},
    {"process": "mmpp", "rates": [0.5, 4], "switch": [[0, 1], [1.5, 0]]},
    {"process": "map", "d0": [[-5, 1], [0.5, -1.5]], "d1": [[3, 1], [0.25, 0.75]]},
    {"process": "renewal", **PHASE_TYPE_LAWS[2]},
    {"process": "renewal", **PHASE_TYPE_LAWS[3]},
)
OTHER_ARRIVALS = (
    {"process": "profile", "rates": [0, 4, 1.5], "period": 6},
    *({"process": "renewal", **law} for law in OTHER_LAWS),
)


def erlang_b(servers, load):
    terms = [load**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


def separate(loads, costs=(1, 1), today=(None, None), limits=None, **keys):
    """A station for each load, with a class of its own."""
    return lossnet.Network(
        stations={
            f"s{n}": {"cost": costs[n], "service": {"mean": 1}, "capacity": today[n]}
            for n in range(len(loads))
        },
        classes={
            f"c{n}": {"arrivals": {"rate": load}, "path": [f"s{n}"], **keys}
            for n, load in enumerate(loads)
        },
        limits=limits,
    )


def row(count, arrivals, service=None, model="series", station=None, limits=None, **keys):
    """One class through `count` like stations. `arrivals` may be a Poisson rate."""
    names = [f"s{number + 1}" for number in range(count)]
    table = {"service": service or {"mean": 1}, **(station or {})}
    arrivals = arrivals if isinstance(arrivals, dict) else {"rate": arrivals}
    return lossnet.Network(
        model=model,
        stations=dict.fromkeys(names, table),
        classes={"jobs": {"arrivals": arrivals, "path": names, **keys}},
        limits=limits,
    )


@st.composite
def networks(draw, markovian=False, models=("series", "overflow", "circuit")):
    """Up to three stations and classes, with today's capacity, perhaps fractional or 0."""
    laws = st.sampled_from(PHASE_TYPE_LAWS + (() if markovian else OTHER_LAWS))
    streams = st.sampled_from(MARKOVIAN_ARRIVALS + (() if markovian else OTHER_ARRIVALS))
    model, names = draw(st.sampled_from(models)), ["a", "b", "c"][: draw(st.integers(1, 3))]
    servers = st.sampled_from([2, 1, 3, 1.5, 2.25, 0.5, 0])
    stations = {name: {"service": draw(laws), "capacity": draw(servers)} for name in names}
    classes = {}
    for number in range(draw(st.integers(1, 3))):
        path = draw(st.permutations(names))[draw(st.integers(0, len(names) - 1)) :]
        table = {"path": path, "reward": 1 + number, "reserve": draw(st.sampled_from([0, 0, 1]))}
        if draw(st.booleans()):
            table |= {"source": "shared", "share": 1 + number}
        else:
            table["arrivals"] = draw(streams)
        if model == "circuit" or draw(st.booleans()):
            table["service"] = draw(laws)
        if model == "circuit":
            table["units"] = [draw(st.sampled_from([1, 1, 2])) for _ in path]
        if model == "overflow":
            table["reward"] = [3 - position for position in range(len(path))]
        classes[f"k{number}"] = table
    sources = {"shared": draw(streams)}
    return lossnet.Network(model=model, stations=stations, sources=sources, classes=classes)
