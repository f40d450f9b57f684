"""The period in stretches, in each of which neither the part nor those on duty change."""

import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.network.network import Network
from lossnet.network.periods import log_start

_GRAIN = 1e-9  # of the period. Changes closer than this are one
Spell = tuple[float, float]


class Stretches:
    """Get it with `stretches_of`. Stretches in which the same shifts are on share a pattern."""

    def __init__(self, network: Network) -> None:
        layout, rota = network.layout, network.layout.rota
        period = layout.period or 1.0
        times = parts = np.linspace(0, period, layout.parts + 1)
        if rota:
            laps = rota.cycle * np.arange(round(period / rota.cycle))
            times = np.sort(np.append(parts, rota.edges[:-1] + laps[:, None]))
        self.edges: Floats = np.append(times[:-1][np.diff(times) > _GRAIN * period], period)
        self.edges[0], middles = 0.0, (self.edges[1:] + self.edges[:-1]) / 2
        self.part: Ints = parts.searchsorted(middles) - 1
        self.pattern: Ints = np.zeros(len(middles), np.int64)
        self.on: Floats = np.ones((1, layout.stations))  # [pattern, decision]
        self.station: Ints = np.arange(layout.stations)  # by decision
        if rota:
            patterns, which = np.unique(rota.on, axis=0, return_inverse=True)
            self.pattern = which.ravel()[rota.stretch_at(middles)]
            self.on, self.station = patterns[:, rota.shift], rota.station
        self._fixed = rota.fixed if rota else np.zeros(layout.stations)

    def on_duty(self, allocation: Floats) -> Floats:
        """[pattern, station]."""
        servers = np.tile(self._fixed[:, None], len(self.on))
        np.add.at(servers, self.station, (self.on * allocation).T)
        return servers.T


def stretches_of(network: Network) -> Stretches:
    return network.derived(Stretches)


def spells_of(network: Network, is_in: Bools) -> list[Spell]:
    """Each run of the chosen stretches, by the clock. A log may begin at any hour."""
    edges = stretches_of(network).edges
    turns = np.flatnonzero(np.diff(is_in, prepend=False, append=False))
    spells, period = edges[turns].reshape(-1, 2).tolist(), float(edges[-1])
    if not network.run and spells[1:] and is_in[0] and is_in[-1]:  # one, through midnight
        spells[-1][1] = spells.pop(0)[1]
    origin = 0 if is_in.all() else log_start(network.layout.streams)
    return [((start + origin) % period, (end + origin) % period or period) for start, end in spells]
