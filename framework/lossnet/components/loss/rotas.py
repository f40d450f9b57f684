"""The decisions of a network with shifts."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.components.model import Decision
from lossnet.components.stepwise import stepwise
from lossnet.network.elements import of_shift
from lossnet.network.network import Network
from lossnet.network.rota import Rota


def shift_decisions(network: Network, by_station: Sequence[Decision]) -> tuple[Decision, ...]:
    """A decision for each shift of each station, from those that the stations would be."""
    rota, stations = network.layout.rota, list(network.stations.values())
    assert rota is not None
    on_together = np.bincount(rota.station, rota.share, len(stations))
    # A queue keeps the work of the hours that no shift covers, for those that one does.
    hours = np.minimum(on_together, 1)
    if not stepwise(network.rules).can_wait(network):
        hours = np.ones(len(stations))
    decisions = []
    for name, s, share, premium in zip(
        rota.names, rota.station, rota.share, rota.premium, strict=True
    ):
        whole, station = by_station[s], stations[s]
        shift = name[len(whole.name) + 1 :]
        most = of_shift(station.max, shift)
        decisions.append(
            attrs.evolve(
                whole,
                name=name,
                cost=float(whole.cost * premium * share),
                min=of_shift(station.min, shift) or 0,
                max=np.inf if most is None else most,
                today=of_shift(station.capacity, shift),
                typical=float(np.ceil(whole.typical / max(on_together[s], 1))),
                ample=float(np.ceil(whole.ample / hours[s])) if share else 0.0,
            )
        )
    return tuple(decisions)


def shift_groups(rota: Rota, paths: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    """For each path of stations and each of their shifts, the decisions that work that shift.

    A station without it gives the shift that it has most time in common with, so that a group is
    as long as its path.
    """
    together = rota.on.T @ (rota.on * np.diff(rota.edges)[:, None])
    own = [np.flatnonzero(rota.station == s) for s in range(len(rota.fixed))]
    nearest: list[list[int]] = [
        d[together[:, rota.shift[d]].argmax(axis=1)].tolist() if len(d) else [] for d in own
    ]
    groups = (
        tuple(dict.fromkeys(nearest[s][shift] for s in path if nearest[s]))
        for path in paths
        for shift in np.unique(rota.shift[np.isin(rota.station, path)])
    )
    return tuple(dict.fromkeys(groups))
