"""Who is on duty under an allocation, whether its decisions are stations or shifts."""

from collections.abc import Iterator, Mapping

import numpy as np

from lossnet.components.loss.model import LossModel
from lossnet.components.loss.service import paths_of
from lossnet.components.stepwise import Stepwise
from lossnet.core.fields import Floats
from lossnet.network.network import Network
from lossnet.network.rota import Rota
from lossnet.render.numbers import show
from lossnet.tasks.evaluate.performance import Capacity, Performance


def rota_of(network: Network) -> Rota | None:
    return network.layout.rota if network.shifts and isinstance(network.rules, LossModel) else None


def allocation(capacity: Capacity) -> Floats:
    return np.array(list(capacity.values()), float)


def staffed(network: Network, rota: Rota) -> dict[str, int]:
    """The stations that have decisions, with their numbers. The rest are unlimited."""
    names = list(network.stations)
    return {names[s]: s for s in np.unique(rota.station).tolist()}


def places(network: Network, rota: Rota) -> dict[str, tuple[str, str]]:
    """By decision, its station and its shift, which is "" at a station that has none."""
    names = list(network.stations)
    return {
        name: (names[s], name[len(names[s]) + 1 :])
        for name, s in zip(rota.names, rota.station, strict=True)
    }


def mean_servers(answer: Performance) -> Mapping[str, float]:
    """By station that is not unlimited, its servers, or with shifts the mean number on duty."""
    if not (rota := rota_of(answer.network)):
        return answer.capacity
    means = rota.mean(allocation(answer.capacity)).round(9)
    return {name: float(means[s]) for name, s in staffed(answer.network, rota).items()}


def through_time(answer: Performance) -> tuple[Floats, dict[str, Floats]]:
    """The edges of the period's stretches, and by limited station the servers on duty in each."""
    network, period = answer.network, answer.network.layout.period or 1.0
    if not (rota := rota_of(network)):
        return np.array([0, period]), {name: np.array([c]) for name, c in answer.capacity.items()}
    laps = round(period / rota.cycle)
    edges = np.append(rota.edges[:-1] + rota.cycle * np.arange(laps)[:, None], period)
    on_duty = np.tile(rota.on_duty(allocation(answer.capacity)), (laps, 1))
    return edges, {name: on_duty[:, s] for name, s in staffed(network, rota).items()}


def at_once(rota: Rota, capacity: Capacity) -> Floats:
    """By stretch, the servers on duty at all the limited stations together."""
    return np.asarray(rota.on @ np.bincount(rota.shift, allocation(capacity), rota.on.shape[1]))


def extent(counts: Floats) -> str:
    """As "8 to 17", or "8" if it never changes."""
    return " to ".join(dict.fromkeys(show(float(end)) for end in (counts.min(), counts.max())))


def gaps(answer: Performance) -> Iterator[tuple[float, float, list[str]]]:
    """From when to when some classes arrive with nobody on duty to serve them, and which.

    Nobody is where they can first be served or, on a plain path in series, at one of its stations.
    """
    network, layout = answer.network, answer.network.layout
    changes, by_station = through_time(answer)
    parts = np.linspace(0, changes[-1], layout.parts + 1)
    edges = np.unique(np.round(np.append(changes, parts) / changes[-1], 9)) * changes[-1]
    is_open = np.ones((len(changes) - 1, layout.stations), bool)
    for s, name in enumerate(network.stations):
        is_open[:, s] = by_station.get(name, 1) > 0
    paths = paths_of(network)
    is_series = paths.overflows is False and not layout.has_routes
    needs_all = is_series and not isinstance(network.rules, Stepwise)
    names, middles = np.array(list(network.classes)), (edges[1:] + edges[:-1]) / 2
    began, found = 0.0, np.zeros(len(names), bool)
    for edge, middle in zip(edges.tolist(), middles, strict=False):
        visits = is_open[changes.searchsorted(middle) - 1, layout.station]
        if needs_all:
            is_covered = np.logical_and.reduceat(visits, layout.first[:-1])
        else:
            is_covered = np.logical_or.reduceat(visits & paths.may_be_first, layout.first[:-1])
        uncovered = ~is_covered & (layout.rate_by_part[parts.searchsorted(middle) - 1] > 0)
        if not uncovered.any() and found.any():
            yield began, edge, names[found].tolist()
        began = began if found.any() else edge
        found = found | uncovered if uncovered.any() else uncovered
    if found.any():
        yield began, float(edges[-1]), names[found].tolist()
