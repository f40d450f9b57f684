"""The discrete-time networks of Karanjkar, Desai and Bhatnagar."""

import math
from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossnet import Infeasible, InputError, Network
from lossnet.plugin import (
    Bools,
    Count,
    Decision,
    Floats,
    Flow,
    Measured,
    Model,
    Positive,
    Ratio,
    Tallies,
    Target,
    some_of,
)
from lossnet_plugins.numerics.routing import misspelt_routes
from lossnet_plugins.slotted import checks
from lossnet_plugins.slotted.arrays import (
    BUFFER,
    SERVERS,
    SERVICE,
    SlottedLayout,
    stations_of,
    variables_of,
)
from lossnet_plugins.slotted.schedule import MOST_WARMUP
from lossnet_plugins.slotted.tables import SlottedStation

# A queue that has grown by this many deviations of a random walk is unstable. Fewer would misjudge
# a busy stable queue, and more would miss a slowly growing one.
_RUNAWAY = 5


@attrs.frozen
class Slotted(Model):
    """Time passes in slots, and jobs wait in buffers; buffers, servers and times are decided.

    The objective is the share of arriving jobs that are completed, less costs over `cost_scale`.
    It is that of the first `slots` slots from empty, or of the long run if there is no such number.

    Its tallies, after the axes [replication, allocation], are totals over `time` slots, which make
    up `episodes` runs from empty. `completed` counts the jobs that left the network. By station:

    - `arrived` from outside, `lost` of those, and `served`
    - job-slots `present` at the ends of slots, and server-slots `working` and `stalled`
    - `growth` of the queue, and the episodes that ended with the station `deadlocked`
    """

    name = "slotted"
    station_type = SlottedStation
    engines = {
        "fast": "lossnet_plugins.slotted.engines.fast:Compiled",
        "simpy": "lossnet_plugins.slotted.engines.reference:Reference",
    }
    capacity_word = "settings"
    percentages = frozenset({"blocking", "utilisation", "stalled", "loss"})

    slots: Count | None = None
    cost_scale: Positive = 1.0

    def check(self, network: Network) -> Iterator[str]:
        return checks.check(network)

    @classmethod
    def misspelt_names(cls, stations: Any, sources: Any, classes: Any) -> Iterator[str]:
        return misspelt_routes(stations, also="rework")

    def decisions(self, network: Network) -> tuple[Decision, ...]:
        arrays = SlottedLayout.of(network)
        return tuple(
            Decision(
                name=variable.name,
                cost=0.0 if variable.row == SERVICE else variable.choice.cost,
                min=variable.choice.min,
                max=variable.choice.max,
                today=variable.choice.capacity,
                typical=float(typical),
                ample=variable.choice.max,
            )
            for variable, typical in zip(arrays.variables, _first_guess(arrays), strict=True)
        )

    def can_evaluate(self, network: Network, allocation: Floats) -> bool:
        return SlottedLayout.of(network).mistake(allocation) is None

    def goal(self, network: Network) -> str:
        scale = "" if self.cost_scale == 1 else f" / {self.cost_scale:,.10g}"
        costs = "(cost + holding cost)" if _holding_costs(network).any() else "cost"
        return f"share of jobs completed, less {costs}{scale}"

    def require_goal(self, network: Network) -> None:
        if not network.decisions:
            raise InputError(
                f"'{network.name}' leaves nothing to decide. Give a buffer, servers or a service's "
                "mean as a range, as in servers = { max = 10, cost = 0.05 }."
            )
        cheapest = [
            v.choice.max if v.row == SERVICE else v.choice.min for v in variables_of(network)
        ]
        least, budget = self.cost(network, np.array([cheapest], float))[0], network.limits.budget
        if budget is not None and least > budget * (1 + 1e-9):
            raise Infeasible(
                f"limits.budget = {budget:,.10g} is less than the cheapest design, which costs "
                f"{least:,.10g}. Raise it to that or more, or widen the decisions' bounds."
            )

    def costs(self, network: Network, allocations: Floats) -> Floats:
        """A service time is paid for by the jobs a slot that the station's servers can do."""
        arrays = SlottedLayout.of(network)
        bought = arrays.design(allocations)
        bought[..., SERVICE, :] = bought[..., SERVERS, :] / bought[..., SERVICE, :]
        rows, stations = [v.row for v in arrays.variables], [v.station for v in arrays.variables]
        return np.asarray(bought[..., rows, stations] * [v.choice.cost for v in arrays.variables])

    def objective(self, network: Network, allocations: Floats, tallies: Tallies) -> Floats:
        share = Ratio(tallies["completed"], tallies["arrived"].sum(axis=-1)).replicates()
        holding = tallies["present"] @ _holding_costs(network) / tallies["time"]
        value = share - (self.cost(network, allocations) + holding) / self.cost_scale
        unstable = self._unstable(network, allocations, tallies).any(axis=-1)
        return np.where(unstable, -np.inf, value)

    def ideal(self, network: Network) -> float:
        return 1.0

    def targets(self, network: Network) -> tuple[Target, ...]:
        """The region knows only the costs that are linear, so a target holds the whole budget."""
        is_curved = any(
            variable.row == SERVICE and variable.choice.cost for variable in variables_of(network)
        )
        budget = network.limits.budget
        return (Target("budget", budget, "cost"),) if is_curved and budget is not None else ()

    def attained(self, network: Network, allocations: Floats, tallies: Tallies) -> Ratio:
        ones = np.ones((*tallies["time"].shape, 1))
        # A design that spends just the budget must not miss it by a rounding error.
        cost, budget = self.cost(network, allocations), network.limits.budget or 0.0
        cost = np.where(np.isclose(cost, budget, rtol=1e-9, atol=0), budget * (1 - 1e-12), cost)
        return Ratio(ones * cost[:, None], ones)

    def measures(self, network: Network, allocation: Floats, tallies: Tallies) -> Measured:
        design, time = SlottedLayout.of(network).design(allocation), tallies["time"]
        arrived, lost = tallies["arrived"], tallies["lost"]
        present = np.where(self._unstable_alone(network, allocation, tallies), np.inf, 0)
        present = present + tallies["present"]
        # Arrivals that are refused while a buffer stays full. An unlimited one refuses none.
        is_finite = np.isfinite(design[BUFFER])
        bursts = np.where(is_finite, 1 + arrived.sum(axis=0) / time.sum() * design[SERVICE], 0)
        overall_burst = float(bursts[arrived.any(axis=0)].max(initial=0)) or None
        return {
            "overall": {
                "": {
                    "throughput": Ratio(tallies["completed"], time),
                    "loss": Ratio(lost.sum(axis=1), arrived.sum(axis=1), overall_burst, most=1),
                    "jobs": Ratio(present.sum(axis=1), time),
                }
            },
            "stations": {
                name: {
                    "jobs": Ratio(present[:, s], time),
                    "utilisation": Ratio(tallies["working"][:, s], time * design[SERVERS, s]),
                    "stalled": Ratio(tallies["stalled"][:, s], time * design[SERVERS, s]),
                    "blocking": Ratio(lost[:, s], arrived[:, s], float(bursts[s]) or None, most=1),
                }
                for s, name in enumerate(network.stations)
            },
        }

    def flows(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[Flow, ...]:
        arrays, names = SlottedLayout.of(network), list(network.stations)
        time = tallies["time"].sum()
        rates = {key: tallies[key].sum(axis=0) / time for key in ("arrived", "lost", "served")}
        moves, flows = arrays.moves(arrays.design(allocation)), []
        for s, name in enumerate(names):
            onward = rates["served"][s] * moves[s]
            flows += [
                Flow(None, name, float(rates["arrived"][s])),
                Flow(name, None, float(rates["lost"][s]), "refused"),
                Flow(name, None, float(rates["served"][s] - onward.sum())),
                *(Flow(name, names[to], float(onward[to])) for to in np.flatnonzero(onward)),
            ]
        return tuple(flow for flow in flows if flow.rate > 1e-12)

    def notes(self, network: Network, allocation: Floats, tallies: Tallies) -> tuple[str, ...]:
        names, arrays, notes = np.array(list(network.stations)), SlottedLayout.of(network), []
        if (deadlocked := tallies["deadlocked"].sum(axis=0)).any():
            meaning = (
                f"The figures are those of {self.slots:,} slots from empty, and worsen with more."
                if self.slots
                else "The figures depend on the run's length. Fix that with slots under [options]."
            )
            notes.append(
                f"Deadlock: {some_of(names[deadlocked > 0])} stopped for good, with finished jobs "
                f"facing full buffers, in {deadlocked.max():,.0f} of "
                f"{tallies['episodes'].sum():,.0f} runs. {meaning}"
            )
        if (unstable := self._unstable_alone(network, allocation, tallies)).any():
            notes.append(
                f"Unstable: jobs pile up without end at or before {some_of(names[unstable])}, so "
                "there is no long-run objective. Add servers, shorten service, or limit the buffer."
            )
        elif not self.slots and arrays.settling_time(arrays.design(allocation)) > MOST_WARMUP:
            notes.append(
                f"The network may need more than the usual limit of {MOST_WARMUP:,} slots to "
                "settle. Check that a longer --set warmup=SLOTS leaves the figures as they are."
            )
        return tuple(notes)

    def groups(self, network: Network) -> tuple[tuple[int, ...], ...]:
        """Each station's service time and servers, which trade off; and all the buffers."""
        groups: dict[int | None, list[int]] = {}
        for number, variable in enumerate(variables_of(network)):
            key = None if variable.row == BUFFER else variable.station
            groups.setdefault(key, []).append(number)
        return tuple(tuple(group) for group in groups.values() if len(group) > 1)

    def starts(self, network: Network) -> Iterator[Floats]:
        """The most of everything, from which a search can descend without meeting a deadlock."""
        variables = variables_of(network)
        yield np.array(
            [v.choice.min if v.row == SERVICE else v.choice.max for v in variables], float
        )

    def _unstable(self, network: Network, allocations: Floats, tallies: Tallies) -> Bools:
        """[allocation, station]: overloaded by the traffic equations, or seen to keep growing."""
        growth = tallies["growth"].sum(axis=0)
        is_unlimited = np.array([each.buffer is None for each in stations_of(network).values()])
        if self.slots or not is_unlimited.any():
            return np.zeros(growth.shape, bool)
        arrays = SlottedLayout.of(network)
        overloaded = np.array([arrays.overloaded(design) for design in arrays.design(allocations)])
        noise = np.sqrt(tallies["served"].sum(axis=0) + np.abs(growth))
        return np.asarray(overloaded | (is_unlimited & (growth > _RUNAWAY * noise)))

    def _unstable_alone(self, network: Network, allocation: Floats, tallies: Tallies) -> Bools:
        batch = {key: values[:, None] for key, values in tallies.items()}
        return np.asarray(self._unstable(network, allocation[None], batch)[0])


def _holding_costs(network: Network) -> Floats:
    return np.array([station.holding_cost for station in stations_of(network).values()])


def _first_guess(arrays: SlottedLayout) -> Floats:
    """The middle of each range; then service times and servers to suit the load."""
    guess = np.array([(v.choice.min + v.choice.max) // 2 for v in arrays.variables], float)
    for number, variable in enumerate(arrays.variables):
        design = arrays.design(guess)
        flow = arrays.flows(design, arrays.arrivals)[variable.station]
        _, slots, servers = design[:, variable.station]
        if variable.row == SERVICE and flow * slots > 0.8 * servers:
            guess[number] = math.floor(0.8 * servers / flow)
        elif variable.row == SERVERS:
            guess[number] = math.ceil(flow * slots + math.sqrt(flow * slots))
        guess[number] = np.clip(guess[number], variable.choice.min, variable.choice.max)
    return guess
