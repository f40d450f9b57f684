"""The engine of `exact`."""

from lossnet import Network


class Exact:
    def __init__(self, network: Network) -> None:
        self.network = network

    def refusal(self) -> str | None:
        return "it has no chain for a pathway"
