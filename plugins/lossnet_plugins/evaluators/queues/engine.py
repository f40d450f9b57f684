"""`fast` for queueing networks: draws jobs in blocks, and feeds them to the compiled loop."""

import math
from collections.abc import Iterator

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Ints, Tick, horizon
from lossnet_plugins.evaluators.queues import kernels
from lossnet_plugins.evaluators.queues.kernels import END, NEVER
from lossnet_plugins.evaluators.queues.runs import QueueSimulator, generators
from lossnet_plugins.evaluators.queues.streams import arrival_blocks, merged

MOST_LANES = 32
LEAST_BLOCK, MOST_BLOCK = 64, 16_384
_MOST_DRAWN = 1_000_000  # in one block of every station
_FIRST_PLACES = 64
_STEPS_BETWEEN_TICKS = 50_000


class Compiled(QueueSimulator):
    def __init__(self, network: Network) -> None:
        super().__init__(network)
        routing = self.traffic.routing
        stations = np.arange(len(routing))
        # Route s is the way in to station s from outside. The routes between stations follow.
        inner = np.argwhere(routing > 0)
        routes = np.vstack([np.column_stack([stations, stations]), inner])
        self.routes = np.resize(routes, (_power_of_two(len(routes)), 2))
        self.choices = [
            np.append(np.flatnonzero(inner[:, 0] == s) + len(stations), NEVER) for s in stations
        ]
        self.thresholds = [row[row > 0].cumsum() for row in routing]

    def simulate(
        self, speeds: Floats, span: horizon.Horizon, seed: np.random.SeedSequence, tick: Tick
    ) -> tuple[Floats, Floats, int]:
        tallies = []
        for lanes in np.array_split(speeds, math.ceil(len(speeds) / MOST_LANES)):
            replication = Replication(self, lanes, span, seed)
            for done in replication.play():
                tick(done * len(lanes) / len(speeds))
            tallies.append(replication.states)
        states = np.vstack(tallies)
        return states["visits"], states["spent"] * span.end / END, replication.customers


class Replication:
    """A few allocations on the same jobs: the nth job at a station is the same in every lane."""

    def __init__(
        self, engine: Compiled, speeds: Floats, span: horizon.Horizon, seed: np.random.SeedSequence
    ) -> None:
        self.engine, self.ticks_per_time = engine, END / span.end
        self.warmup, self.customers = int(span.warmup * self.ticks_per_time), 0
        lanes, stations = speeds.shape
        self.states = np.zeros((lanes, stations), kernels.STATE)
        self.states["ticks_per_work"] = self.ticks_per_time / speeds
        self.rings = np.full((lanes, stations, _FIRST_PLACES), NEVER)
        self.soonest = np.full((lanes, 2 * _power_of_two(stations)), NEVER)
        self.entered, self.arrivals = np.zeros(lanes, np.int64), np.zeros(0, np.int64)

        # Short runs take short blocks, so that little is drawn in vain.
        most = min(MOST_BLOCK, _MOST_DRAWN // stations)
        self.block = np.clip(engine.traffic.visits * span.end / 4, LEAST_BLOCK, most).astype(int)
        self.drawn = np.zeros(stations, np.int64)
        self.work = np.empty((stations, 2 * self.block.max()))
        self.onward = np.empty(self.work.shape, np.int64)
        self.rngs = generators(seed, 2 * stations)
        streams = {
            s: arrival_blocks(queue.arrivals, self.rngs[-1 - s], self.block[s])
            for s, queue in enumerate(engine.queues)
            if queue.arrivals and queue.arrivals.rate
        }
        window = max(MOST_BLOCK, LEAST_BLOCK * len(streams)) / engine.traffic.rate
        self.outside = merged(streams, min(window, span.end / 4))

    def play(self) -> Iterator[float]:
        """Run to the end, yielding each further fraction done."""
        done, reason = 0.0, kernels.PAUSED
        while reason != kernels.FINISHED:
            if reason >= 0:
                self.draw_jobs(reason)
            elif reason == kernels.NO_ROOM:
                self.rings = np.concatenate([self.rings, self.rings], axis=2)
            elif reason == kernels.NO_ARRIVALS:
                self.draw_arrivals()
            reached = min(int(self.arrivals[0]) / END, 1.0) if len(self.arrivals) else 0.0
            yield reached - done
            done = reached
            reason = kernels.advance(
                self.states, self.rings, self.soonest, self.entered, self.arrivals, self.work,
                self.onward, self.drawn, self.engine.routes, self.warmup, _STEPS_BETWEEN_TICKS,
            )  # fmt: skip
        yield 1 - done

    def draw_arrivals(self) -> None:
        times, stations = next(self.outside)
        ticks = np.minimum(times * self.ticks_per_time, END).astype(np.int64)
        ticks &= ~(len(self.engine.routes) - 1)
        self.customers += int(np.diff(ticks.searchsorted([self.warmup, END]))[0])
        past = self.entered.min()
        self.entered -= past
        self.arrivals = np.concatenate([self.arrivals[past:], ticks | stations])

    def draw_jobs(self, station: int) -> None:
        """Drop the station's jobs that every lane has taken, and add a block of new ones."""
        taken, rng, size = self.states["taken"][:, station], self.rngs[station], self.block[station]
        past = taken.min()
        kept = self.drawn[station] - past
        if kept + size > self.work.shape[1]:
            self.work, self.onward = np.tile(self.work, 2), np.tile(self.onward, 2)
        work = self.engine.queues[station].service.sample(rng, size)
        for pool, new in ((self.work, work), (self.onward, self.draw_routes(station, size))):
            pool[station, :kept] = pool[station, past : past + kept]
            pool[station, kept : kept + size] = new
        taken -= past
        self.drawn[station] = kept + size

    def draw_routes(self, station: int, size: int) -> Ints:
        choices, thresholds = self.engine.choices[station], self.engine.thresholds[station]
        if not len(thresholds) or thresholds[0] == 1:
            return choices[:1]
        chances = self.rngs[station].random(size)
        if len(thresholds) > 8:
            return choices[thresholds.searchsorted(chances, side="right")]
        # Comparing with each threshold has no branch to mispredict, unlike a search.
        return choices[sum((chances >= threshold).view(np.int8) for threshold in thresholds)]


def _power_of_two(least: int) -> int:
    return 1 << (least - 1).bit_length()
