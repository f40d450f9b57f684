"""Who is on duty under an allocation, whether its decisions are stations or shifts."""

from collections.abc import Mapping

import numpy as np

from lossnet.components.loss.model import LossModel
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
