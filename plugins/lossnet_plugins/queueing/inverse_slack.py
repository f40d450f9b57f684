"""The functional form of Dieker, Ghosh and Squillante, equation 2."""

import attrs

from lossnet.plugin import Floats, Surrogate


@attrs.frozen
class InverseSlack(Surrogate):
    """The jobs at a queue are τ over its slack, the speed beyond its load.

    The capacity that these methods take is the slack as a fraction of the load, so τ has no unit,
    and is 1 in a Jackson network.
    """

    name = "inverse-slack"
    quantity = "jobs"

    def curve(self, capacity: Floats, tau: Floats) -> Floats:
        return tau / capacity

    def calibrate(self, capacity: Floats, observed: Floats) -> Floats:
        return observed * capacity

    def slope(self, capacity: Floats, tau: Floats) -> Floats:
        return -tau / capacity**2
