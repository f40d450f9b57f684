"""The `fast` engine of the slotted model: it prepares arrays for the kernel."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Run, Tick
from lossnet_plugins.evaluators.slots import kernel
from lossnet_plugins.models._slotted.plant import SERVERS, SERVICE, Plant
from lossnet_plugins.models._slotted.schedule import Schedule, horizon_of, schedule

_STEPS_BETWEEN_TICKS = 5_000_000
_DESIGNS_KEPT = 256


class Compiled:
    """Simulates allocations one after another, on common random numbers."""

    batch = 1
    usual_customers = 400_000
    least_customers = 0.0
    is_random = True

    def __init__(self, network: Network) -> None:
        self._plant, self._horizon = Plant.of(network), horizon_of(network)
        # Every replication needs the same rules, which take as long to build as a short run.
        self._prepared = functools.lru_cache(_DESIGNS_KEPT)(self._prepare)

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        seed = run.seed.generate_state(1, np.uint64)[0]
        results = []
        for allocation in allocations:
            design, rules = self._prepared(tuple(allocation.tolist()))
            planned = schedule(self._plant, self._horizon, design, run)
            results.append(_simulate(rules, seed, planned, lambda x: tick(x / len(allocations))))
        return {key: np.array([result[key] for result in results], float) for key in results[0]}

    def _prepare(self, allocation: tuple[float, ...]) -> tuple[Floats, kernel.Rules]:
        self._plant.require_meaning(np.array([allocation]))
        design = self._plant.design(np.array(allocation))
        return design, _rules(self._plant, design)


def _rules(plant: Plant, design: Floats) -> kernel.Rules:
    stations = range(len(plant.arrivals))
    levels = [plant.levels(design, row, s) for s in stations for row in range(3)]
    top = np.array([numbers[-1] for numbers, _ in levels]).reshape(-1, 3)
    steps = _padded([chances[:0:-1].cumsum() for _, chances in levels], 1.0)
    steps = steps.reshape(len(stations), 3, -1)
    steps[plant.is_geometric, SERVICE] = 1
    moves = plant.moves(design)
    targets = [np.flatnonzero(row) for row in moves]
    return kernel.Rules(
        arrival=plant.arrivals,
        finish=np.where(plant.is_geometric, 1 / design[SERVICE], 0),
        includes_service=plant.includes_service,
        top=top,
        steps=steps,
        routes=_padded([row[to].cumsum() for row, to in zip(moves, targets, strict=True)], 1.0),
        targets=_padded([np.append(to, -1) for to in targets], -1),
        first_job=np.append(0, top[:, SERVERS].cumsum()),
    )


def _padded(rows: Sequence[Any], filler: float) -> Any:
    table = np.full((len(rows), max(1, *map(len, rows))), filler)
    for padded, row in zip(table, rows, strict=True):
        padded[: len(row)] = row
    return table


def _simulate(
    rules: kernel.Rules, seed: np.uint64, planned: Schedule, tick: Tick
) -> dict[str, Any]:
    stations, servers = len(rules.arrival), int(rules.first_job[-1])
    queues, jobs = np.zeros((stations, 2), np.int64), np.zeros((servers, 2), np.int64)
    counts = np.zeros((stations, len(kernel.TALLIES)), np.int64)
    deadlocked, time = np.zeros(stations, np.int64), planned.episodes * planned.length

    def pieces(begin: int, end: int) -> Iterator[tuple[int, int]]:
        size = max(_STEPS_BETWEEN_TICKS // (stations + servers), 1)
        for piece in itertools.pairwise(itertools.chain(range(begin, end, size), [end])):
            yield piece
            tick((piece[1] - piece[0]) / planned.slots)

    # The warm-up comes before slot 0, so that its length does not shift what is measured.
    for begin, end in pieces(-planned.warmup, 0):
        kernel.advance(rules, seed, begin, end, queues, jobs, counts)
    counts[:], waiting_before = 0, queues[:, kernel.WAITING].copy()
    for begin, end in pieces(0, time):
        kernel.run_episodes(
            rules, seed, begin, end, planned.length, queues, jobs, counts, deadlocked
        )
    tallies = dict(zip(kernel.TALLIES, counts.T, strict=True))
    completed = tallies.pop("left").sum()
    return tallies | {
        "completed": completed,
        "customers": tallies["arrived"].sum(),
        "growth": queues[:, kernel.WAITING] - waiting_before,
        "deadlocked": deadlocked,
        "episodes": planned.episodes,
        "time": time,
    }
