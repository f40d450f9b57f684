"""Which queues grow without bound, and how long the others take to settle."""

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Run, Tallies, horizon


def endless(network: Network, allocations: Floats, tallies: Tallies) -> Bools:
    """[..., step]: whether its queue grows without bound, or is deadlocked."""
    return np.asarray(tallies["endless"].any(axis=0))


def least_customers(network: Network, allocations: Floats | None = None) -> float:
    """The customers that one replication needs, for these allocations or for any."""
    return horizon.least_customers(network.layout, sequential=True)


def plan(network: Network, run: Run) -> horizon.Horizon:
    """One replication's warm-up and length, which are the same for every allocation."""
    return horizon.plan(network.layout, True, run.customers, run.warmup, run.duration)
