"""Runs a loss model's `journey` in SimPy, one process for each customer."""

import bisect
import itertools
import math
from collections.abc import Generator, Sequence
from typing import Any

import numpy as np
import simpy

from lossnet import Network
from lossnet.plugin import (
    Floats,
    Journey,
    LossModel,
    Recorded,
    Rota,
    Run,
    Stream,
    Tick,
    horizon,
    runs,
)
from lossnet_plugins.numerics.bookkeeping import Occupancy, over_parts, part_at

# Departures go before arrivals of the same instant, and movers before new customers, even
# where rounding blurs the instant. These are the head starts, as fractions of the clock.
DEPARTURE_LEAD = 2.0**-38
SENIORITY = 2.0**-48
MOST_WARMUP_CUSTOMERS = 2_000_000  # more would take SimPy minutes for each replication
TICKS = 20  # reports of progress in a run, at each of which it can be stopped
Process = Generator[Any, Any, None]


class Journeys:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.least_customers = horizon.least_customers(network.layout, sequential=True)
        self.is_random = not horizon.is_all_recorded(network.layout)

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        results = [
            Replication(self.network, row, run).simulate(lambda done: tick(done / len(allocations)))
            for row in allocations
        ]
        return {key: np.array([each[key] for each in results], float) for key in results[0]}


class Replication:
    """One replication of one allocation. Those who arrive in the measured time are counted."""

    def __init__(self, network: Network, capacity: Floats, run: Run) -> None:
        assert isinstance(network.rules, LossModel)
        layout = self.layout = network.layout
        self.model, self.load = network.rules, network.rules.typical_load(network)
        self.on_duty = (layout.rota.on_duty(capacity) if layout.rota else capacity[None]).tolist()
        self.horizon = horizon.plan(
            layout, True, run.customers, run.warmup, run.duration, MOST_WARMUP_CUSTOMERS
        )
        # Demand has its own random numbers, so that every allocation meets the same customers.
        demand, other = np.random.SeedSequence(run.seed.generate_state(4)).spawn(2)
        self.demand, self.rng = np.random.default_rng(demand), np.random.default_rng(other)
        self.service = [law.stream(self.demand) for law in layout.laws]
        self.station, self.units = layout.station.tolist(), layout.units.tolist()
        self.need = (layout.units + layout.reserve).tolist()
        self.tables = list(network.classes.values())
        self.routes = [
            [range(route.start - first, route.stop - first) for route in layout.routes(k)]
            for k, first in enumerate(layout.first[:-1].tolist())
        ]
        self.under_way, self.earned, self.occupants_lost = 0, 0.0, 0
        self.last_move = runs.last_move(layout)
        sizes = dict.fromkeys(("arrived", "lost", "late"), len(layout.rate))
        sizes |= dict.fromkeys(("offered", "refused"), len(layout.station))
        self.counts = {key: np.zeros((layout.parts, size)).tolist() for key, size in sizes.items()}
        self.served, self.travelled = [0] * len(layout.station), [0.0] * len(layout.rate)
        self.travel, self.slack = layout.travel.tolist(), layout.slack.tolist()
        self.occupancy = Occupancy(layout, self.horizon)

    def simulate(self, tick: Tick) -> dict[str, Any]:
        repeats = self.horizon.repeats
        visits, left = runs.occupants(self.layout, self.load, self.demand, repeats)
        ticks = math.ceil(TICKS / repeats)
        for repeat in range(repeats):
            self.repeat, self.env = repeat, simpy.Environment()
            self.busy = [0] * self.layout.stations
            for visit, stay in zip(visits[repeat].tolist(), left[repeat].tolist(), strict=True):
                self.env.process(self.carry_on(_Occupant(self, visit, stay)))
            for stream in self.layout.streams:
                self.env.process(self.arrive(stream))
            for step in range(1, ticks + 1):
                self.env.run(until=math.nextafter(self.horizon.end * step / ticks, math.inf))
                tick(1 / ticks / repeats)
            while self.under_way:
                self.env.step()
        tallies: dict[str, Any] = over_parts(self.layout, self.counts) | self.occupancy.tallies()
        if self.layout.has_routes:
            tallies["routed"] = np.bincount(self.layout.route, self.served)
        if self.layout.occupied.any():
            tallies["occupants_lost"] = self.occupants_lost
        return tallies | {
            "time": self.horizon.length * repeats,
            "customers": tallies["arrived"].sum(),
            "earned": self.earned,
            "travel": self.travelled,
        }

    def stretch(self, rota: Rota, now: float) -> int:
        """The rota's stretch at this time. When a run has ended, its last goes on."""
        if (end := self.layout.run_length) and now >= (rota.edges[-2] + end) / 2:
            return -1
        return int(rota.stretch_at(np.array(now)))

    def arrive(self, stream: Stream) -> Process:
        thresholds = list(itertools.accumulate(stream.chances))[:-1]
        recorded = stream.arrivals.stays if isinstance(stream.arrivals, Recorded) else ()
        closing = self.layout.run_length or math.inf
        first, last = self.horizon.warmup, self.horizon.end
        for number, time in enumerate(stream.arrivals.draw(self.demand)):
            if time >= closing:
                return
            yield self.env.timeout(max(time - self.env.now, 0))
            k = stream.classes[bisect.bisect(thresholds, self.demand.random()) if thresholds else 0]
            visits = self.layout.visits(k)
            if recorded:
                stays = [recorded[i % len(recorded)][number] for i in range(len(visits))]
            else:
                stays = [next(self.service[visit]) for visit in visits]
            part = part_at(self.layout, time) if first <= time <= last else None
            self.env.process(self.follow(k, _Customer(self, visits, stays, part)))

    def carry_on(self, occupant: "_Occupant") -> Process:
        if (yield from self.model.journey(occupant)) is None:
            self.occupants_lost += 1

    def follow(self, k: int, customer: "_Customer") -> Process:
        self.under_way += customer.part is not None
        reward = yield from self.model.journey(customer)
        if (part := customer.part) is not None:
            self.under_way -= 1
            self.counts["arrived"][part][k] += 1
            self.counts["lost"][part][k] += reward is None
            self.earned += reward or 0
            visit, wait = customer.first_service or (customer.last_asked, customer.waited)
            self.counts["late"][part][k] += reward is None or wait > self.slack[visit]
            if reward is not None:
                self.travelled[k] += wait + self.travel[visit]
                self.served[visit] += 1


class _Customer:
    """The `Customer` that a journey steers. `part` is that of its arrival, if it is counted."""

    def __init__(
        self, sim: Replication, visits: range, stays: Sequence[float], part: int | None
    ) -> None:
        self.sim, self.visits, self.part = sim, visits, part
        self.positions, self.rng = range(len(visits)), sim.rng
        k = sim.layout.owner[visits.start]
        self.table, self.routes = sim.tables[k], sim.routes[k]
        self.unused_stays = dict(enumerate(stays))
        self.last_asked, self.waited = visits.start, 0.0
        self.first_service: tuple[int, float] | None = None  # its visit, and the wait for it

    def reward(self, position: int) -> float:
        return float(self.sim.layout.reward[self.visits[position]])

    def ask(self, position: int) -> bool:
        sim, visit = self.sim, self.visits[position]
        station, self.last_asked = sim.station[visit], visit
        layout, now = sim.layout, sim.env.now
        if now > sim.last_move:  # whoever is not lost by the end counts as served
            return True
        servers = sim.on_duty[sim.stretch(layout.rota, now) if layout.rota else 0][station]
        spare = servers - sim.busy[station] - sim.need[visit]
        has_room: bool = spare >= 0 or (spare > -1 and self.rng.random() < spare + 1)
        if self.part is not None or layout.run_length:  # occupants count here too
            part = part_at(layout, now) if layout.period else 0
            sim.counts["offered"][part][visit] += 1
            if not has_room:
                sim.counts["refused"][part][visit] += 1
        return has_room

    def stay(self, *positions: int) -> Journey:
        sim, now = self.sim, self.sim.env.now
        self.first_service = self.first_service or (self.visits[positions[0]], self.waited)
        duration = self.unused_stays.pop(positions[0], None)
        if duration is None:
            duration = float(sim.layout.laws[self.visits[positions[0]]].sample(self.rng, 1)[0])
        held = [(sim.station[self.visits[p]], sim.units[self.visits[p]]) for p in positions]
        for station, units in held:
            sim.busy[station] += units
            sim.occupancy.add(sim.repeat, station, units, now, now + duration)
        lead = min((now + duration) * DEPARTURE_LEAD, duration)
        if duration > lead:
            yield sim.env.timeout(duration - lead)
        for station, units in held:
            sim.busy[station] -= units
        yield sim.env.timeout(lead * (1 - SENIORITY / DEPARTURE_LEAD))
        return None

    def wait(self, duration: float) -> Journey:
        self.waited += duration
        yield self.sim.env.timeout(duration)
        return None


class _Occupant(_Customer):
    """One in service at time 0. Its journey passes at once what came before that visit."""

    def __init__(self, sim: Replication, visit: int, left: float) -> None:
        visits = sim.layout.visits(sim.layout.owner[visit])
        stays = [left if each == visit else next(sim.service[each]) for each in visits]
        super().__init__(sim, visits, stays, None)
        self.place = visit - visits.start

    def ask(self, position: int) -> bool:
        if position < self.place:
            return not self.sim.model.overflows
        return position == self.place or super().ask(position)

    def stay(self, *positions: int) -> Journey:
        if positions[0] >= self.place:
            yield from super().stay(*positions)
        return None
