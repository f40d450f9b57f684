"""The topology: a network from a few options and a seed."""

from typing import Any

import attrs

from lossnet import registry
from lossnet.components import Component
from lossnet.network import Network


@attrs.frozen
class Topology(Component):
    """A family of networks. By custom its options include `model` and `seed`, where they apply."""

    kind = "topologies"

    def build(self) -> Network:
        raise NotImplementedError


def topology(name: str | Topology, /, **options: Any) -> Network:
    """Build a network of a family, as in `topology("ring", stations=10, seed=3)`."""
    family: Topology = registry.create("topologies", name)
    return family.with_options(options).build()
