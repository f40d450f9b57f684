"""`simpy` for queueing networks: a process for each job, and a resource for each server."""

import bisect
from collections.abc import Generator, Iterator, Sequence
from typing import Any

import numpy as np
import simpy

from lossnet.plugin import Floats, Tick, horizon
from lossnet_plugins.queueing.engines.runs import QueueSimulator, generators
from lossnet_plugins.queueing.tables import Queue

TICKS = 20  # reports of progress in a run, at each of which it can be stopped
Process = Generator[simpy.Event, Any, None]


class Reference(QueueSimulator):
    def simulate(
        self, speeds: Floats, span: horizon.Horizon, seed: np.random.SeedSequence, tick: Tick
    ) -> tuple[Floats, Floats, int]:
        visits, spent = np.zeros(speeds.shape), np.zeros(speeds.shape)
        for row, allocation in enumerate(speeds):
            replication = Replication(self.queues, self.traffic.routing, allocation, span, seed)
            for step in range(1, TICKS + 1):
                replication.env.run(until=span.end * step / TICKS)
                tick(1 / TICKS / len(speeds))
            while replication.under_way:
                replication.env.step()
            visits[row], spent[row] = replication.visits, replication.spent
        return visits, spent, replication.customers


class Replication:
    """One replication of one allocation. Visits that begin in the measured time are counted."""

    def __init__(
        self,
        queues: Sequence[Queue],
        routing: Floats,
        speeds: Floats,
        span: horizon.Horizon,
        seed: np.random.SeedSequence,
    ) -> None:
        self.env, self.span, self.speeds = simpy.Environment(), span, speeds.tolist()
        self.servers = [simpy.Resource(self.env) for _ in queues]
        self.thresholds = routing.cumsum(axis=1).tolist()
        # Each station has its own random numbers, so its nth job is the same at any speeds.
        rngs = generators(seed, 2 * len(queues))
        self.rngs = rngs[: len(queues)]
        self.work = [
            queue.service.stream(rng) for queue, rng in zip(queues, self.rngs, strict=True)
        ]
        self.visits, self.spent = [0] * len(queues), [0.0] * len(queues)
        self.customers = self.under_way = 0
        for station, queue in enumerate(queues):
            if queue.arrivals:
                self.env.process(self.arrive(station, queue.arrivals.draw(rngs[-1 - station])))

    def is_measured(self) -> bool:
        return bool(self.span.warmup <= self.env.now < self.span.end)

    def arrive(self, station: int, times: Iterator[float]) -> Process:
        for time in times:
            yield self.env.timeout(max(time - self.env.now, 0))
            self.customers += self.is_measured()
            self.env.process(self.job(station))

    def job(self, station: int) -> Process:
        while station < len(self.servers):
            arrival, is_measured = self.env.now, self.is_measured()
            self.under_way += is_measured
            with self.servers[station].request() as turn:
                yield turn
                yield self.env.timeout(next(self.work[station]) / self.speeds[station])
            if is_measured:
                self.under_way -= 1
                self.visits[station] += 1
                self.spent[station] += self.env.now - arrival
            station = bisect.bisect(self.thresholds[station], self.rngs[station].random())
