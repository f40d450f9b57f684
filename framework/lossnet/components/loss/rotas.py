"""The decisions of a network with shifts."""

from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.components.model import Decision
from lossnet.components.stepwise import stepwise
from lossnet.network.elements import of_shift
from lossnet.network.network import Network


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
