"""Which stations of a loss model are never full."""

import numpy as np

from lossnet.components.stepwise import Stepwise
from lossnet.core.fields import MOST_SERVERS
from lossnet.network.network import Network


def unlimited_stations(network: Network) -> frozenset[str]:
    """Those that have more servers than a station can be given, though none is allocated."""
    return network.derived(_unlimited)


def _unlimited(network: Network) -> frozenset[str]:
    model = network.rules
    if not isinstance(model, Stepwise):
        return frozenset()
    servers = model.servers_by_station(network, np.zeros(len(network.decisions)))
    return frozenset(n for n, c in zip(network.stations, servers, strict=True) if c > MOST_SERVERS)
