"""Model II of Patch, Squillante and van de Ven (2022)."""

from collections.abc import Iterator

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Customer, Floats, Journey
from lossnet_plugins.loss.paths import PathModel
from lossnet_plugins.loss.siting import sited_loads, staffed

_HUBS = 3  # starts with a single station open. Each costs a local search, and few of them win


@attrs.frozen
class Overflow(PathModel):
    """A customer takes the first station of the path with a free server, or is lost."""

    name = "overflow"
    precedence = 2
    aliases = ("II",)
    takes_reward_lists = True
    overflows = True
    engines = {
        "fast": "lossnet_plugins.loss.replay.engine:FirstFree",
        "exact": "lossnet_plugins.loss.markov.engines:FirstFree",
    }

    def journey(self, customer: Customer) -> Journey:
        for position in customer.positions:
            if customer.ask(position):
                yield from customer.stay(position)
                return customer.reward(position)
        return None

    def typical_load(self, network: Network) -> Floats:
        layout = network.layout
        is_first = np.arange(len(layout.station)) == layout.first[layout.owner]
        return np.asarray(super().typical_load(network) * is_first)

    def starts(self, network: Network) -> Iterator[Floats]:
        """Each class at the station that pays it best; then with a few stations only."""
        layout, load = network.layout, super().typical_load(network)
        cost = np.array([decision.cost for decision in network.decisions])
        profit = layout.rate[layout.owner] * layout.reward - load * cost[layout.station]

        def serving(chosen: Floats) -> Floats:
            return np.ceil(staffed(layout.by_station(load * chosen)))

        def best_visits(worth: Floats) -> Floats:
            ranked = np.lexsort((-worth, layout.owner))
            return np.bincount(ranked[layout.first[:-1]], minlength=len(worth)).astype(float)

        yield serving(best_visits(profit))
        pooled = layout.by_station(np.maximum(profit, 0) if layout.reward.any() else load)
        yield serving(best_visits(pooled[layout.station]))
        for hub in np.argsort(-pooled, kind="stable")[:_HUBS]:
            yield serving(layout.station == hub)
        for busy in sited_loads(network):
            yield np.ceil(staffed(busy))
