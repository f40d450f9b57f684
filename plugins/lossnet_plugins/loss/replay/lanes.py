"""Replays a tape for many allocations at once, and tallies what the objective needs."""

import numpy as np
from numpy.typing import DTypeLike

from lossnet.plugin import Floats, Ints, Layout, bare_kernel
from lossnet_plugins.loss.replay import kernels
from lossnet_plugins.loss.replay.drawing import STEP_MASK, Chunk
from lossnet_plugins.loss.replay.events import EventTables
from lossnet_plugins.loss.replay.random_numbers import salt_from, split
from lossnet_plugins.numerics.simd import LANES

_KERNELS = {
    "in turn": kernels.in_turn,
    "first free": kernels.first_free,
    "all at once": kernels.all_at_once,
    "first route": kernels.first_route,
}
_CACHE_LINE = 64
MOST_COUNTED = 2**16 - 1  # events, before a lane's counter could wrap round


class Lanes:
    """Allocations laid out in lanes.

    `need` is the free servers that each visit needs, in one row for all or in one for each.
    A lane is wide enough for those, for the capacities, and for `headroom`.
    """

    steps: Ints
    masks_per_slot: int

    def __init__(self, layout: Layout, capacities: Floats, need: Ints, headroom: int = 0) -> None:
        self.count = len(capacities)
        whole, fraction = split(capacities)
        distinct, rows = np.unique(need, axis=1, return_inverse=True)
        needs = np.ones((self.count, 1 + distinct.shape[1]), np.int64)  # row 0 is the kernels' own
        needs[:, 1:], need_of = distinct, rows.ravel() + 1
        is_small = max(whole.max(), needs.max(), headroom) + 1 < np.iinfo(np.int16).max
        dtype = np.int16 if is_small else np.int32
        spare = np.zeros((self.count, 2), dtype)
        self.free = in_lanes(np.hstack([whole, spare]), dtype)
        self.fraction = in_lanes(np.hstack([fraction, spare]), dtype)
        self.needs = in_lanes(needs, dtype)
        self.is_fractional = bool(fraction.any())
        self.visits = np.column_stack([layout.station, need_of, layout.units])

    def start(self, counts_refusals: bool = False) -> kernels.State:
        """An empty network in every lane."""
        blocks, rows, dtype = len(self.free), len(self.visits) + 1, self.free.dtype
        free, served = aligned(self.free.shape, dtype), aligned((blocks, rows), dtype)
        free[:] = self.free
        return kernels.State(
            self.steps, self.visits, free, self.needs, served, np.zeros((blocks, 0), np.int64),
            self.fraction, self.is_fractional,
            aligned((blocks, rows if counts_refusals else 1), dtype), counts_refusals,
        )  # fmt: skip

    def widened(self, state: kernels.State, chunk: Chunk) -> kernels.State:
        """The state, with room for the chunk's customers."""
        missing = chunk.slots * self.masks_per_slot - state.present.shape[1]
        if missing <= 0:
            return state
        more = np.zeros((len(state.present), missing), np.int64)
        return state._replace(present=np.hstack([state.present, more]))


class Batch(Lanes):
    """Lanes for customers who follow paths."""

    def __init__(
        self, tables: EventTables, capacities: Floats, need: Ints, headroom: int = 0
    ) -> None:
        super().__init__(tables.layout, capacities, need, headroom)
        self.tables, self.masks_per_slot = tables, tables.choices
        self.steps = _step_table(tables, self.visits[:, kernels.NEED])


class Counter:
    """Narrow counts that are quick to add to, emptied into wide totals before they overflow."""

    def __init__(self, rows: np.ndarray) -> None:
        self.rows, self._totals = rows, np.zeros(rows.shape, np.int64)

    def empty(self, is_counted: bool) -> None:
        _empty(is_counted, self.rows.reshape(-1), self._totals.reshape(-1))

    def totals(self, allocations: int) -> Floats:
        """By allocation and row."""
        by_lane = self._totals.transpose(0, 2, 1).astype(float, order="C")
        return by_lane.reshape(-1, self.rows.shape[1])[:allocations]


class LanesReplay:
    """One replay of a batch, which counts what becomes of the customers on the tape."""

    def __init__(self, batch: Lanes, counts_refusals: bool = False) -> None:
        self.batch, self.state = batch, batch.start(counts_refusals)
        self.served, self.refused = Counter(self.state.served), Counter(self.state.refused)
        self.counters = [self.served, self.refused] if counts_refusals else [self.served]
        self.by_step = np.zeros(len(batch.steps), np.int64)

    def replay(self, chunk: Chunk) -> None:
        self.state = self.batch.widened(self.state, chunk)
        for start in range(0, len(chunk.events), MOST_COUNTED):
            events = chunk.events[start : start + MOST_COUNTED]
            self.run(events, salt_from(chunk.salt, start), chunk.is_counted)
            for counter in self.counters:
                counter.empty(chunk.is_counted)
            if chunk.is_counted:
                _count_steps(events, self.by_step)

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        raise NotImplementedError


class BatchReplay(LanesReplay):
    """A replay of customers who follow paths."""

    batch: Batch

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        _KERNELS[self.batch.tables.rule](events, salt, self.state)

    @property
    def arrived(self) -> Floats:
        """By class."""
        return self.by_step[self.batch.tables.steps.settles >= 0].astype(float)


def one_block(state: kernels.State, block: int) -> kernels.State:
    """A view, for the kernels that follow one block of lanes at a time."""
    names = ("free", "needs", "served", "present", "fraction", "refused")
    return state._replace(**{name: getattr(state, name)[block : block + 1] for name in names})


@bare_kernel
def _empty(is_counted: bool, rows: Ints, totals: Ints) -> None:
    if is_counted:
        for index in range(len(rows)):
            totals[index] += rows[index] & MOST_COUNTED
    rows[:] = 0


@bare_kernel
def _count_steps(events: Ints, by_step: Ints) -> None:
    for index in range(len(events)):
        by_step[np.uint64(events[index] & STEP_MASK)] += 1


def _step_table(tables: EventTables, need_of: Ints) -> Ints:
    """[step, column], with the columns in the order that `kernels` numbers them."""
    steps, layout = tables.steps, tables.layout
    columns = (
        steps.enters,
        need_of[steps.first],
        steps.leaves,
        np.where(steps.asks, steps.first, len(need_of)),  # a spare counter for a departure
        steps.arrives * kernels.EVERY_LANE,
        ~steps.asks * kernels.EVERY_LANE,
        steps.first,
        steps.beyond,
        steps.asks,
        layout.first[layout.owner[steps.first]],
        np.full_like(steps.first, tables.choices),
        steps.route_end,
    )
    return np.column_stack(columns)


def in_lanes(values: Ints, dtype: DTypeLike) -> np.ndarray:
    """From [allocation, row] to [block, row, lane]. Spare lanes repeat the last allocation."""
    padded = values.take(np.arange(len(values) + -len(values) % LANES), axis=0, mode="clip")
    rows = aligned((len(padded) // LANES, values.shape[1]), dtype)
    rows[:] = padded.reshape(len(rows), LANES, -1).transpose(0, 2, 1)
    return rows


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> np.ndarray:
    """Zeros shaped [block, row, lane]. A row that straddles cache lines is slow to update."""
    size = shape[0] * shape[1] * LANES * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(dtype).reshape(*shape[:2], LANES)
