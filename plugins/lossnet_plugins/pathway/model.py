"""Customers who take steps at random, and at a full station are lost, wait or block."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import (
    TIMING,
    Bools,
    Decision,
    Floats,
    Flow,
    Law,
    Layout,
    LossModel,
    Measured,
    Ratio,
    Stepwise,
    Tallies,
    timing_mistakes,
)
from lossnet_plugins.pathway import checks, stability
from lossnet_plugins.pathway.flows import flows
from lossnet_plugins.pathway.measures import with_unseen_waits, with_waiting
from lossnet_plugins.pathway.queues import queues_of
from lossnet_plugins.pathway.sizing.demand import demand_of
from lossnet_plugins.pathway.sizing.obstacles import (
    pools,
    require_possible,
    spared_stations,
    waits_cut_by_loss,
    with_known_shares,
)
from lossnet_plugins.pathway.sizing.starts import erlang_starts, shift_starts
from lossnet_plugins.pathway.steps import DEPARTS, layout_of, steps_of
from lossnet_plugins.pathway.tables import PathwayClass, PathwayStation

# A search costs about the decisions times a customer's steps. Above this, its runs are shortened.
_LIGHT_WORK, _LEAST_SHARE = 1.5, 0.1


@attrs.frozen
class Pathway(LossModel, Stepwise):
    """Customers take steps by probability, and at a full station are lost, wait, or block.

    Its tallies are those of `LossModel`, with `late` and `travel`, which includes the wait for
    first service. `refused` counts all who find a station full, and `busy` includes `held`. Also:

    - by class: `abandoned`; `waited`, those who queued at all; and `wait`, their time in queues
    - by visit: `served`, the services begun
    - by station: `held`, the server-time of those who have finished and wait for the next step
    - by step: `entered`; `queued`, the time spent in its queue; `growth`, that queue at the end of
      the measured time less at its start; `deadlocked`, 1 if some in it can never move; and
      `endless`, 1 if it is deadlocked, or outgrew the engine's limit, or some were never served
    - with detail and a period, by the part in which they arrived: `part_wait` and `part_waited`

    In a run with an end nothing is deadlocked or endless. Those who wait at its end are still
    served, or give up, or else are lost, and counted by step in `unserved`. Its occupants count in
    the tallies by visit, station and step, and those who queue on their way in `occupants_waited`.
    """

    # With targets and no reward: get the best service that meets them, and not the cheapest.
    best_service: bool = False

    name = "pathway"
    station_type = PathwayStation
    class_type = PathwayClass
    honours = LossModel.honours | TIMING | {"classes.max_wait", "limits.max_wait"}
    percentages = LossModel.percentages | {"abandoned", "waited"}
    engines = {
        "fast": "lossnet_plugins.pathway.engines.fast:Fast",
        "exact": "lossnet_plugins.pathway.engines.exact:Exact",
        "simpy": "lossnet_plugins.pathway.engines.reference:Reference",
    }

    def check(self, network: Network) -> Iterator[str]:
        return iter(list(checks.mistakes(network)) or timing_mistakes(network))

    @classmethod
    def misspelt_names(cls, stations: Any, sources: Any, classes: Any) -> Iterator[str]:
        return checks.misspelt_names(stations, sources, classes)

    def inapplicable(self, network: Network) -> frozenset[str]:
        never = steps_of(network).inapplicable
        return never - {"loss"} if network.run and self.can_wait(network) else never

    def lay_out(self, network: Network) -> Layout:
        return layout_of(network)

    def servers_by_station(self, network: Network, allocations: Floats) -> Floats:
        return steps_of(network).servers(allocations)

    def pools(self, network: Network) -> list[tuple[range, float, float, Law | None]]:
        return pools(network)

    def can_evaluate(self, network: Network, allocation: Floats) -> bool:
        return not ((allocation % 1).any() and steps_of(network).waits.any())

    def aim(self, network: Network) -> str:
        aim = super().aim(network)
        return "loss" if aim == "cost" and self.best_service else aim

    def for_best_service(self) -> "Pathway":
        return attrs.evolve(self, best_service=True)

    def can_lose(self, network: Network) -> bool:
        """Apart from those left at a run's end, or the best service would ignore waits."""
        return bool(queues_of(network).may_lose.any())

    def is_endless(
        self, network: Network, allocations: Floats, tallies: Tallies | None = None
    ) -> Bools:
        if tallies is None:
            return stability.overloaded(network, allocations)
        return np.asarray(stability.endless(network, allocations, tallies).any(axis=-1))

    def can_deadlock(self, network: Network, allocation: Floats) -> bool:
        if queues_of(network).has_end:
            return False
        return bool(queues_of(network).may_deadlock(steps_of(network).servers(allocation)).any())

    def can_wait(self, network: Network) -> bool:
        return bool(queues_of(network).may_wait.any())

    def require_goal(self, network: Network) -> None:
        require_possible(network, self.targets(network))
        super().require_goal(network)

    def top_rewards(self, network: Network) -> Floats:
        return steps_of(network).reward

    def attained(self, network: Network, allocations: Floats, tallies: Tallies) -> Ratio:
        shares = super().attained(network, allocations, tallies)
        shares = with_unseen_waits(network, self.targets(network), shares)
        return with_known_shares(network, allocations, self.targets(network), shares)

    def passes(self, network: Network) -> Floats:
        return demand_of(network).passes

    def lead_times(self, network: Network) -> Floats:
        steps = steps_of(network)
        goes_on = [1 - dict(zip(*each, strict=True)).get(DEPARTS, 0) for each in steps.next]
        spent = steps.passes * goes_on * steps.mean_stays(network.layout)
        return np.bincount(steps.owner, spent).astype(float)

    def typical_load(self, network: Network) -> Floats:
        demand = demand_of(network)
        return np.asarray(demand.requests(demand.in_order) * network.layout.mean)

    def decisions(self, network: Network) -> tuple[Decision, ...]:
        demand, is_unlimited = demand_of(network), steps_of(network).is_unlimited
        # With shifts, the unlimited stations are already left out.
        rota, decisions = network.layout.rota, super().decisions(network)
        stations = rota.station if rota else range(len(decisions))
        return tuple(
            attrs.evolve(
                decision,
                typical=min(decision.typical + demand.reserved[s], decision.ample),
                ample=decision.ample + float(np.ceil(demand.holding[s])),
            )
            for s, decision in zip(stations, decisions, strict=True)
            if not is_unlimited[s]
        )

    def search_share(self, network: Network) -> float:
        if not self.can_wait(network):
            return 1.0
        steps_each = demand_of(network).rate.sum() / network.layout.rate.sum()
        return float(np.clip(_LIGHT_WORK / (steps_each * len(network.decisions)), _LEAST_SHARE, 1))

    def starts(self, network: Network) -> Iterator[Floats]:
        if network.layout.rota:
            return chain(shift_starts(network), super().starts(network))
        return iter(network.derived(erlang_starts))

    def groups(self, network: Network) -> tuple[tuple[int, ...], ...]:
        if network.layout.rota:  # which already leaves out the unlimited stations
            return super().groups(network)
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
        measured = super().measures(network, allocation, tallies)
        return with_waiting(measured, network, allocation, tallies)

    def notes(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[str, ...]:
        usual = super().notes(network, allocation, tallies)
        targets = self.targets(network)
        return (
            *stability.notes(network, allocation, tallies),
            *usual,
            *spared_stations(network, targets, tallies),
            *waits_cut_by_loss(network, targets, tallies),
        )

    def flows(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[Flow, ...]:
        return flows(network, tallies, allocation)

    def has_closed_form(self, network: Network) -> bool:
        from lossnet_plugins.pathway.engines.exact import has_closed_form

        return network.derived(has_closed_form)

    def is_erlang(self, network: Network) -> bool:
        return False
