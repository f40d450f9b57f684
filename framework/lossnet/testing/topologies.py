"""Checks for topologies."""

from typing import Any

import attrs

from lossnet.components.region import Region
from lossnet.components.topology import Topology
from lossnet.core.errors import Unsupported
from lossnet.network.network import Network
from lossnet.tasks.evaluate.run import evaluate
from lossnet.testing import samples
from lossnet.testing.verdicts import NotApplicable, require


def _build(topology: Topology, **options: Any) -> Network:
    try:
        return topology.with_options(options).build()
    except Unsupported as error:  # as when an optional package is missing
        raise NotApplicable(str(error)) from None


def check_builds_a_valid_network(topology: Topology) -> None:
    """`build` returns a network whose limits allow some allocation."""
    network: Any = _build(topology)
    require(isinstance(network, Network), "build must return a lossnet.Network.")
    Region.of(network)


def check_builds_the_same_again(topology: Topology) -> None:
    """The options alone decide the network."""
    require(
        _build(topology) == _build(topology),
        "Two builds differ. Draw only from numpy.random.default_rng(self.seed).",
    )


def check_follows_its_seed(topology: Topology) -> None:
    """If it has a `seed`, other seeds give other networks, all valid."""
    if "seed" not in attrs.fields_dict(type(topology)):
        raise NotApplicable("it has no seed")
    first, *others = (attrs.evolve(_build(topology, seed=seed), name="") for seed in range(1, 5))
    require(any(other != first for other in others), "Seeds 1 to 4 all give the same network.")


def check_survives_a_file(topology: Topology) -> None:
    """Its network is the same after a round trip through TOML, and through JSON."""
    samples.require_round_trip(_build(topology))


def check_can_be_evaluated(topology: Topology) -> None:
    """The default evaluator finds an objective for a typical allocation."""
    network = _build(topology)
    allocation = samples.typical(network)
    result = evaluate(network, allocation, customers=samples.FEW_CUSTOMERS)
    require(result.objective, f"There is no objective at {allocation}. {' '.join(result.notes)}")
