"""The engine of `fast`: the 64-lane replay where it applies, and otherwise the event loop."""

from lossnet import Network
from lossnet.plugin import Floats, Run, Tick
from lossnet_plugins.pathway.engines.loop.engine import EventLoop
from lossnet_plugins.pathway.engines.replay.engine import Replay, can_replay


class Fast:
    takes_shifts = True

    def __init__(self, network: Network) -> None:
        self.engine = Replay(network) if network.derived(can_replay) else EventLoop(network)
        self.least_customers, self.is_random = self.engine.least_customers, self.engine.is_random

    @staticmethod
    def batch_for(network: Network) -> int:
        """In the event loop, each allocation costs a run of its own."""
        return Replay.batch if network.derived(can_replay) else 1

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        return self.engine.replicate(allocations, run, tick)
