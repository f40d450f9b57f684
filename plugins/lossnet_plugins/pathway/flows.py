"""Where a pathway's customers go, for the diagram."""

from lossnet import Network
from lossnet.plugin import Flow, Tallies


def flows(network: Network, tallies: Tallies) -> tuple[Flow, ...]:
    return ()
