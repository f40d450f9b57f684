"""The topology: a network from a few options and a seed."""

import attrs

from lossnet.components.base import Component
from lossnet.network.network import Network


@attrs.frozen(getstate_setstate=False)
class Topology(Component):
    """A family of networks. By custom its options include `model` and `seed`, where they apply."""

    kind = "topologies"

    def build(self) -> Network:
        raise NotImplementedError
