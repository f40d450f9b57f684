"""Customers who take steps at random, and at a full station are lost, wait or block."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Decision, Floats, Flow, Layout, LossModel, Measured, Tallies
from lossnet_plugins.pathway import checks, stability
from lossnet_plugins.pathway.flows import flows
from lossnet_plugins.pathway.measures import with_waiting
from lossnet_plugins.pathway.steps import layout_of, steps_of
from lossnet_plugins.pathway.tables import PathwayClass, PathwayStation


@attrs.frozen
class Pathway(LossModel):
    """Customers take steps by probability, and at a full station are lost, wait, or block.

    Its tallies are those of `LossModel`, with `late` and `travel`, which includes the wait for
    first service. `refused` counts all who find a station full, and `busy` includes `held`. Also:

    - by class: `abandoned`; `waited`, those who queued at all; and `wait`, their time in queues
    - by visit: `served`, the services begun
    - by station: `held`, the server-time of those who have finished and wait for the next step
    - by step: `entered`; `queued`, the time spent in its queue; `growth`, that queue at the end of
      the measured time less at its start; `deadlocked`, 1 if some in it can never move; and
      `endless`, 1 if it is deadlocked, or outgrew the engine's limit, or some were never served
    """

    name = "pathway"
    station_type = PathwayStation
    class_type = PathwayClass
    honours = LossModel.honours | {"classes.max_wait", "limits.max_wait"}
    percentages = LossModel.percentages | {"abandoned", "waited"}
    engines = {
        "fast": "lossnet_plugins.pathway.engines.fast:Fast",
        "exact": "lossnet_plugins.pathway.engines.exact:Exact",
        "simpy": "lossnet_plugins.pathway.engines.reference:Reference",
    }

    def check(self, network: Network) -> Iterator[str]:
        return checks.mistakes(network)

    @classmethod
    def misspelt_names(cls, stations: Any, sources: Any, classes: Any) -> Iterator[str]:
        return iter(())

    def lay_out(self, network: Network) -> Layout:
        return layout_of(network)

    def servers_by_station(self, network: Network, allocations: Floats) -> Floats:
        return steps_of(network).servers(allocations)

    def typical_load(self, network: Network) -> Floats:
        layout, steps = network.layout, steps_of(network)
        is_first = np.arange(len(layout.station)) == steps.first_visit[steps.step]
        return np.asarray(
            layout.rate[layout.owner] * steps.passes[steps.step] * layout.mean * is_first
        )

    def decisions(self, network: Network) -> tuple[Decision, ...]:
        each = zip(super().decisions(network), steps_of(network).is_unlimited, strict=True)
        return tuple(decision for decision, is_unlimited in each if not is_unlimited)

    def groups(self, network: Network) -> tuple[tuple[int, ...], ...]:
        is_decided = ~steps_of(network).is_unlimited
        place = (is_decided.cumsum() - 1).tolist()
        groups = (
            tuple(dict.fromkeys(place[s] for s in group if is_decided[s]))
            for group in super().groups(network)
        )
        return tuple(dict.fromkeys(filter(None, groups)))

    def least_customers(self, network: Network, allocations: Floats) -> float:
        return stability.least_customers(network, allocations)

    def measures(self, network: Network, allocation: Floats, tallies: Tallies) -> Measured:
        return with_waiting(super().measures(network, allocation, tallies), network, tallies)

    def flows(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[Flow, ...]:
        return flows(network, tallies)

    def is_erlang(self, network: Network) -> bool:
        return False
