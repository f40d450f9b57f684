"""What the host asks of a model whose customers do more than follow plain paths."""

from collections.abc import Mapping
from typing import Self

import numpy as np

from lossnet.core.fields import Bools, Floats
from lossnet.network.laws import Law
from lossnet.network.layout import OwnLayout
from lossnet.network.network import Network

Pool = tuple[range, float, float, Law | None]


class Stepwise(OwnLayout):
    """A second base for a `LossModel` whose customers choose their steps, or wait.

    The host calls these methods only on a model that has this base, so any other model may use
    their names for something else. Each default is what holds of plain paths with no queues.
    """

    __slots__ = ()

    def passes(self, network: Network) -> Floats:
        """By visit, the mean times that a customer of its class takes it, if none is lost."""
        return np.ones(len(network.layout.station))

    def servers_by_station(self, network: Network, allocations: Floats) -> Floats:
        """From [..., decision] to [..., station], where those differ."""
        return allocations

    def pools(self, network: Network) -> list[Pool] | None:
        """The steps that need a server, from which the host finds what no shift covers.

        Each has its visits, of which any one will do; the probability that a customer of its class
        starts there; the room in its queue; and the patience. None stands for plain paths.
        """
        return None

    def inapplicable(self, network: Network) -> frozenset[str]:
        """The measures that can say nothing of this network. Readers are not shown them."""
        return frozenset()

    def can_wait(self, network: Network) -> bool:
        """Whether anybody can queue for a server."""
        return False

    def can_lose(self, network: Network) -> bool:
        """Whether anybody can be lost. If not, the tally `wait`, by class, stands in for loss."""
        return True

    def can_deadlock(self, network: Network, allocation: Floats) -> bool:
        """Whether customers can come to hold servers that they wait for, in a circle."""
        return False

    def is_endless(
        self, network: Network, allocations: Floats, tallies: Mapping[str, Floats] | None = None
    ) -> Bools:
        """By allocation, whether a queue grows without bound or is deadlocked.

        Such an allocation has no objective, and misses every target. Without tallies, only those
        that are known to be so without being measured.
        """
        return np.zeros(len(allocations), bool)

    def search_share(self, network: Network) -> float:
        """The share of a simulation's usual run that a search can afford for one estimate.

        Below 1, a search of many decisions also keeps near the model's `starts`.
        """
        return 1.0

    def for_best_service(self) -> Self | None:
        """A copy whose aim is "loss" even under targets, for a frontier to spend a budget on.

        Without one, a frontier rewards each customer in time, which takes no account of waits.
        """
        return None


_PLAIN = Stepwise()


def stepwise(model: object) -> Stepwise:
    """The model if it has that base, or else the defaults."""
    return model if isinstance(model, Stepwise) else _PLAIN
