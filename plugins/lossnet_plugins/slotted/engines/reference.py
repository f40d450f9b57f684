"""The `simpy` engine of the slotted model, with a process for each job."""

import random
from collections import Counter, deque
from collections.abc import Generator
from typing import Any

import attrs
import numpy as np
import simpy

from lossnet import Network
from lossnet.plugin import Floats, Run, Tick
from lossnet_plugins.slotted.arrays import BUFFER, SERVERS, SERVICE, SlottedLayout, stations_of
from lossnet_plugins.slotted.schedule import Schedule, schedule, usual_warmup
from lossnet_plugins.slotted.tables import SlottedStation

Process = Generator[simpy.Event, Any, None]
_BY_STATION = ("arrived", "lost", "served", "present", "working", "stalled", "growth", "deadlocked")
_SLOTS_BETWEEN_TICKS = 2_000  # more would be slower to stop


@attrs.define(eq=False)
class _Node:
    table: SlottedStation
    number: int
    mean_service: float
    levels: list[tuple[list[int], list[float]]]  # by setting: its values, and their probabilities
    now: list[int] = attrs.field(factory=list)  # by setting: its value in this slot
    queue: deque[simpy.Event] = attrs.field(factory=deque)
    busy: int = 0
    waits_for: list["_Node"] = attrs.field(factory=list)  # one for each stalled job

    @property
    def held(self) -> int:
        return len(self.queue) + (self.busy if self.table.buffer_includes_service else 0)

    def most(self, setting: int) -> int:
        return self.levels[setting][0][-1]


class _Episode:
    """One run from empty. A slot lasts one unit of time, and its steps have set moments in it."""

    def __init__(self, nodes: dict[str, _Node], seed: str, counts: Counter[Any]) -> None:
        self.env, self.nodes, self.counts = simpy.Environment(), nodes, counts
        self.rng, self.demand = random.Random(f"{seed} inside"), random.Random(f"{seed} door")
        for node in nodes.values():
            self.env.process(self.controller(node))
            self.env.process(self.source(node))

    def controller(self, node: _Node) -> Process:
        """At the start of each slot, draw the settings and hand waiting jobs to free servers."""
        while True:
            node.now = [
                self.rng.choices(values, weights)[0] if len(values) > 1 else values[0]
                for values, weights in node.levels
            ]
            while node.queue and node.busy < node.now[SERVERS]:
                node.busy += 1
                node.queue.popleft().succeed()
            yield self.env.timeout(1)

    def source(self, node: _Node) -> Process:
        """At the end of each slot, count the jobs, and then perhaps bring one more."""
        yield self.env.timeout(0.75)
        while True:
            self.counts["present", node.number] += len(node.queue) + node.busy
            if node.table.arrivals and self.demand.random() < node.table.arrivals.probability:
                self.counts["arrived", node.number] += 1
                if node.held < node.now[BUFFER]:
                    self.env.process(self.job(node))
                else:
                    self.counts["lost", node.number] += 1
            yield self.env.timeout(1)

    def job(self, first: _Node) -> Process:
        node: _Node | None = first
        while node:
            turn = self.env.event()
            node.queue.append(turn)
            yield turn
            following = self.destination(node)
            # Stations finish in mid-slot, in the order of the file. The fraction is exact.
            yield self.env.timeout(0.25 + node.number / 1024)
            yield from self.service(node)
            if following:
                yield from self.room(node, following)
            node.busy -= 1
            self.counts["served", node.number] += 1
            node = following
        self.counts["completed"] += 1

    def destination(self, node: _Node) -> _Node | None:
        if node.table.rework is not None and self.rng.random() < 1 / node.mean_service:
            return self.nodes[node.table.rework]
        draw = self.rng.random()
        for name, probability in node.table.routing.items():
            if (draw := draw - probability) < 0:
                return self.nodes[name]
        return None

    def service(self, node: _Node) -> Process:
        received = 0
        while True:
            received += 1
            self.counts["working", node.number] += 1
            if node.table.service.is_geometric:
                if self.rng.random() < 1 / node.mean_service:
                    return
            elif received >= node.now[SERVICE]:
                return
            yield self.env.timeout(1)

    def room(self, node: _Node, following: _Node) -> Process:
        if following is node and node.table.buffer_includes_service:
            return  # it has its place already
        node.waits_for.append(following)
        while following.held >= following.now[BUFFER]:
            yield self.env.timeout(1)
            self.counts["stalled", node.number] += 1
        node.waits_for.remove(following)


def _is_stuck(node: _Node) -> bool:
    """Whether all that the station waits for, directly or not, is full and waits too."""
    seen, ahead = {node}, [node]
    while ahead:
        each = ahead.pop()
        may_get_job = each.queue or each.held < each.most(BUFFER)
        if len(each.waits_for) < each.busy or (may_get_job and each.busy < each.most(SERVERS)):
            return False
        for other in each.waits_for:
            if other.held < other.most(BUFFER):
                return False
            if other not in seen:
                seen.add(other)
                ahead.append(other)
    return node.busy > 0


class Reference:
    """Simulates each allocation from the same seeds."""

    batch = 1
    usual_customers = 20_000
    least_customers = 0.0
    is_random = True

    def __init__(self, network: Network) -> None:
        self._network, self._arrays = network, SlottedLayout.of(network)

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        self._arrays.require_valid(allocations)
        results = [
            self._simulate(design, run, lambda done: tick(done / len(allocations)))
            for design in self._arrays.design(allocations)
        ]
        return {key: np.array([result[key] for result in results], float) for key in results[0]}

    def _simulate(self, design: Floats, run: Run, tick: Tick) -> dict[str, Any]:
        planned = schedule(self._arrays, usual_warmup(self._arrays, design), run)
        counts: Counter[Any] = Counter()
        for number in range(planned.episodes):
            seed = f"{run.seed.generate_state(4).tolist()} {number}"
            _play(_Episode(self._nodes(design), seed, counts), planned, tick)
        stations = range(len(self._network.stations))
        tallies = {key: [counts[key, s] for s in stations] for key in _BY_STATION}
        return tallies | {
            "completed": counts["completed"],
            "customers": sum(tallies["arrived"]),
            "episodes": planned.episodes,
            "time": planned.episodes * planned.length,
        }

    def _nodes(self, design: Floats) -> dict[str, _Node]:
        def levels(s: int) -> list[tuple[list[int], list[float]]]:
            pairs = (self._arrays.levels(design, row, s) for row in (BUFFER, SERVICE, SERVERS))
            return [(values.tolist(), weights.tolist()) for values, weights in pairs]

        return {
            name: _Node(table, s, float(design[SERVICE, s]), levels(s))
            for s, (name, table) in enumerate(stations_of(self._network).items())
        }


def _play(episode: _Episode, planned: Schedule, tick: Tick) -> None:
    def run_for(slots: int) -> None:
        for done in range(0, slots, _SLOTS_BETWEEN_TICKS):
            piece = min(slots - done, _SLOTS_BETWEEN_TICKS)
            episode.env.run(episode.env.now + piece)
            tick(piece / planned.slots)

    if planned.warmup:
        run_for(planned.warmup)
        episode.counts.clear()
    before = [len(node.queue) for node in episode.nodes.values()]
    run_for(planned.length)
    for node in episode.nodes.values():
        episode.counts["growth", node.number] += len(node.queue) - before[node.number]
        episode.counts["deadlocked", node.number] += _is_stuck(node)
