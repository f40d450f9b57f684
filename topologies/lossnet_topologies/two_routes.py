"""Section 6.1 of Jung, Lu, Shah, Sharma and Squillante."""

from typing import Annotated

import attrs

from lossnet import InputError, Network
from lossnet.plugin import Amount, Fraction, Number, Topology
from lossnet_topologies._parts import route

_CAPACITY = {"left": 2, "shared": 3, "right": 2}
_PATHS = {"r1": ["left", "shared"], "r2": ["shared", "right"]}


@attrs.frozen
class TwoRoutes(Topology):
    """Two circuit routes that share one link, and have one each to themselves.

    `scale` multiplies both the `loads` and the capacities, which are 2, 3 and 2.
    """

    name = "two-routes"
    scale: Annotated[int, Number(least=1, most=1_000_000, whole=True)] = 1
    loads: tuple[Amount, ...] = (2.0, 1.0)
    max_loss: Fraction = 0.05

    def __attrs_post_init__(self) -> None:
        if len(self.loads) != len(_PATHS):
            raise InputError("loads needs a number for each of the two routes, as in [2, 1].")

    def build(self) -> Network:
        links = {link: {"capacity": units * self.scale} for link, units in _CAPACITY.items()}
        routes = {
            name: route(load * self.scale, path, max_loss=self.max_loss)
            for (name, path), load in zip(_PATHS.items(), self.loads, strict=True)
        }
        return Network(name=self.name, model="circuit", stations=links, classes=routes)
