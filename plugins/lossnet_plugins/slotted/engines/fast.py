"""The `fast` engine of the slotted model: it lays allocations out in lanes for the kernel."""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Ints, Run, Tick
from lossnet_plugins.numerics.simd import COUNT_LANES as LANES
from lossnet_plugins.slotted.arrays import SERVICE, UNLIMITED, SlottedLayout
from lossnet_plugins.slotted.engines import kernel
from lossnet_plugins.slotted.schedule import Schedule, schedule, usual_warmup

_STEPS_BETWEEN_TICKS = 1_000_000  # more would be slower to stop
_BATCHES_KEPT = 64  # prepared for the kernel. A call with more prepares them for each replication


class Compiled:
    """Simulates 16 allocations for the price of one, on common random numbers."""

    batch = LANES
    usual_customers = 160_000
    least_customers = 0.0
    is_random = True

    def __init__(self, network: Network) -> None:
        self._arrays = SlottedLayout.of(network)
        # Every replication needs the same setup, which takes as long to build as a short run.
        self._prepared = functools.lru_cache(_BATCHES_KEPT)(self._prepare)

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        seed, results = run.seed.generate_state(1, np.uint64)[0], []
        batches = [allocations[at : at + LANES] for at in range(0, len(allocations), LANES)]
        for batch in batches:
            setup, warmups = self._prepared(tuple(map(tuple, batch.tolist())))
            plans = [schedule(self._arrays, warmup, run) for warmup in warmups]
            setup = setup._replace(opening=_rows([[-plan.warmup] for plan in plans]))
            longest = max(plans, key=lambda plan: plan.warmup)
            results.append(_simulate(setup, seed, longest, lambda done: tick(done / len(batches))))
        return {
            key: np.concatenate([each[key] for each in results], dtype=float)[: len(allocations)]
            for key in results[0]
        }

    def _prepare(self, batch: tuple[tuple[float, ...], ...]) -> tuple[kernel.Setup, list[int]]:
        self._arrays.require_valid(np.array(batch))
        designs = self._arrays.design(np.array(batch))
        warmups = [usual_warmup(self._arrays, design) for design in designs]
        return _setup(self._arrays, designs), warmups


def _setup(arrays: SlottedLayout, designs: Floats) -> kernel.Setup:
    stations = range(len(arrays.arrivals))
    settings = (_levels(arrays, designs, row, s) for s in stations for row in range(3))
    tops, steps = zip(*settings, strict=True)
    top, is_route = _rows(np.transpose(tops)), arrays.is_route
    # A ring must reach back over the longest service, and to the slot before this one.
    rings = [2 ** int(slots).bit_length() for slots in top[SERVICE::3].max(axis=1)]
    return kernel.Setup(
        arrival=arrays.arrivals,
        includes_service=arrays.includes_service,
        opening=_rows([[0]]),
        finish=_as_thresholds(1 / designs[:, SERVICE]),
        top=top,
        first_step=_offsets([each.shape[1] for each in steps]),
        steps=_as_thresholds(np.hstack(steps)),
        first_route=_offsets(is_route.sum(axis=1)),
        target=np.nonzero(is_route)[1].copy(),
        routes=_as_thresholds(
            np.array([arrays.moves(d).cumsum(axis=1)[is_route] for d in designs])
        ),
        first_past=_offsets(np.where(arrays.is_geometric, 0, rings)),
    )


def _levels(
    arrays: SlottedLayout, designs: Floats, row: int, station: int
) -> tuple[list[int], Floats]:
    """By allocation, a setting's highest level, and the draws at which it goes down a step."""
    if row == SERVICE and arrays.is_geometric[station]:
        return [1] * len(designs), np.ones((len(designs), 0))
    if not ((values := np.minimum(designs[:, row, station], UNLIMITED)) % 1).any():
        return values.astype(int).tolist(), np.ones((len(designs), 0))
    levels = [arrays.levels(design, row, station) for design in designs]
    steps = np.ones((len(designs), max(len(numbers) for numbers, _ in levels) - 1))
    for own, (_, probabilities) in zip(steps, levels, strict=True):
        own[: len(probabilities) - 1] = probabilities[:0:-1].cumsum()
    return [numbers[-1] for numbers, _ in levels], steps


def _rows(by_allocation: Any) -> kernel.Rows:
    """[row, lane] from [allocation, row]. Spare lanes repeat the allocations."""
    table = np.asarray(by_allocation)
    return np.ascontiguousarray(table[np.arange(LANES) % len(table)].T, np.int32)


def _as_thresholds(by_allocation: Floats) -> kernel.Rows:
    return _rows(np.rint(by_allocation * kernel.CERTAIN))


def _offsets(sizes: Sequence[int] | Ints) -> Ints:
    return np.append(0, np.cumsum(sizes, dtype=np.int64))


def _simulate(
    setup: kernel.Setup, seed: np.uint64, planned: Schedule, tick: Tick
) -> dict[str, Any]:
    """Tallies shaped [lane, ...]."""
    stations, time = len(setup.arrival), planned.episodes * planned.length
    sizes = {"stalled": len(setup.target), "past": setup.first_past[-1], "level": 3 * stations}
    state = kernel.State(
        *(np.zeros((sizes.get(key, stations), LANES), np.int32) for key in kernel.State._fields)
    )
    totals = np.zeros((len(kernel.Counts._fields), stations, LANES), np.int64)
    counts = kernel.Counts(*totals)

    def pieces(begin: int, end: int) -> Iterator[tuple[int, int]]:
        size = max(_STEPS_BETWEEN_TICKS // (stations + len(setup.target)), 1)
        for piece in itertools.pairwise(itertools.chain(range(begin, end, size), [end])):
            yield piece
            tick((piece[1] - piece[0]) / planned.slots)

    # The warm-up comes before slot 0, so that its length does not shift what is measured.
    for begin, end in pieces(-planned.warmup, 0):
        kernel.advance(setup, state, counts, seed, begin, end)
    totals[:], waiting_before = 0, state.waiting.copy()
    for begin, end in pieces(0, time):
        kernel.run_episodes(setup, state, counts, seed, begin, end, planned.length)
    tallies = {key: rows.T for key, rows in counts._asdict().items()}
    completed = tallies.pop("left").sum(axis=1)
    return tallies | {
        "completed": completed,
        "customers": counts.arrived.sum(axis=0),
        "growth": (state.waiting - waiting_before).T,
        "episodes": np.full(LANES, planned.episodes),
        "time": np.full(LANES, time),
    }
