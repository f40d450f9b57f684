"""Replays a pathway's tape in every lane. No branch depends on a single lane."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK
from lossnet_plugins.loss.replay.kernels import State, room
from lossnet_plugins.loss.replay.lanes import Counter, Lanes, LanesReplay, aligned
from lossnet_plugins.numerics.simd import add_where, pack, unpack
from lossnet_plugins.pathway.engines.replay.events import (
    ALIVE,
    ARRIVES,
    ASKS,
    ASKS_ENTRY,
    ASKS_TO,
    COUNTED,
    FINISHES,
    LEAVES,
    LEAVES_ENTRY,
    LEAVES_TO,
    ORIGIN,
    POSITIONS,
    SERVES,
    EventTables,
)

_NONE = -1


class Batch(Lanes):
    """Allocations in lanes. `servers` is by allocation and station."""

    def __init__(
        self, tables: EventTables, servers: Floats, is_unlimited: Bools, headroom: int = 0
    ) -> None:
        # A station that is never full has one server, which nobody takes. So lanes stay narrow.
        capacities = np.where(is_unlimited, 1, servers)
        layout = tables.layout
        super().__init__(
            layout,
            np.column_stack([capacities, np.ones(len(servers))]),
            1 + layout.reserve[None],
            headroom,
        )
        self.visits = np.vstack([self.visits, [layout.stations, 0, 0]])
        self.tables, self.steps = tables, tables.kinds
        self.masks_per_slot = POSITIONS + tables.width * (1 + tables.is_positional)


class Outcomes(NamedTuple):
    """Those who finish, by block, stop and lane: at their `last` stop, and their `first` visit."""

    are_kept: bool
    width: int
    masks_per_slot: int
    last: np.ndarray
    first: np.ndarray


class BatchReplay(LanesReplay):
    """One replay of a batch. `refused` counts the lost, at the first stop of their step."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch, counts_refusals=True)
        tables, like = batch.tables, self.state.served
        self.last, self.first = (Counter(aligned(like.shape, like.dtype)) for _ in range(2))
        if tables.is_positional:
            self.counters += [self.last, self.first]
        self.outcomes = Outcomes(
            tables.is_positional, tables.width, batch.masks_per_slot,
            self.last.rows, self.first.rows,
        )  # fmt: skip

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        _replay(events, salt, self.state, self.outcomes)

    def totals(self) -> dict[str, Floats]:
        """By allocation, and by stop or by kind of event."""
        count = self.batch.count
        counters = {"served": self.served, "lost": self.refused}
        counters |= {"last": self.last, "first": self.first}
        totals = {key: counter.totals(count) for key, counter in counters.items()}
        return totals | {"events": np.tile(self.by_step.astype(float), (count, 1))}


@bare_kernel
def _replay(events: Ints, salt: int, state: State, outcomes: Outcomes) -> None:
    for block in range(len(state.free)):
        for index in range(len(events)):
            play(state, outcomes, block, events[index], salt, index, 0)


@inlined
def play(
    state: State, outcomes: Outcomes, block: int, event: int, salt: int, index: int, row: int
) -> None:
    """One event in one block. The counters of its stops begin at `row`."""
    free, served, present = state.free[block], state.served[block], state.present[block]
    number = event & STEP_MASK
    kind = state.steps[uint64(number)]
    slot = (event >> SLOT_SHIFT) * outcomes.masks_per_slot
    alive = left = present[uint64(slot + ALIVE)] | -kind[ARRIVES]
    if outcomes.are_kept and kind[FINISHES]:
        last, first = outcomes.last[block], outcomes.first[block]
        _finish(state.steps, number, present, slot, outcomes.width, last, first, row)
    stop = kind[LEAVES]
    while True:
        entry = uint64(slot + kind[LEAVES_ENTRY] + stop)
        bits, present[entry] = present[entry], 0
        station, _, units = state.visits[uint64(stop)]
        add_where(free, station, unpack(bits), units)
        left, stop = left ^ bits, stop + 1
        if stop == kind[LEAVES_TO] or not left:
            break
    seeking, left, stop = unpack(alive), alive, kind[ASKS]
    while True:
        station, need, units = state.visits[uint64(stop)]
        here = seeking & room(state, block, station, need, salt, index, stop)
        add_where(free, station, here, -units)
        add_where(served, row + stop, here, kind[COUNTED])
        bits = present[uint64(slot + kind[ASKS_ENTRY] + stop)] = pack(here)
        seeking, left, stop = seeking ^ here, left ^ bits, stop + 1
        if stop == kind[ASKS_TO] or not left:
            break
    add_where(state.refused[block], row + kind[ASKS], seeking, kind[COUNTED])
    present[uint64(slot + ALIVE)] = alive ^ left
    if outcomes.are_kept:
        _note_first_service(present, outcomes.width, kind, number, slot)


@inlined
def _note_first_service(present: Ints, width: int, kind: Ints, number: int, slot: int) -> None:
    if kind[ARRIVES]:
        present[slot + ORIGIN] = _NONE
    if kind[SERVES] and present[slot + ORIGIN] == _NONE:
        present[slot + ORIGIN] = number
        for entry in range(slot + POSITIONS, slot + POSITIONS + kind[ASKS_TO] - kind[ASKS]):
            present[uint64(entry + width)] = present[uint64(entry)]


@bare_kernel
def _finish(
    kinds: Ints,
    number: int,
    present: Ints,
    slot: int,
    width: int,
    last: Ints,
    first: Ints,
    row: int,
) -> None:
    kind, gone = kinds[number], 0
    for stop in range(kind[LEAVES], kind[LEAVES_TO]):
        bits = present[uint64(slot + kind[LEAVES_ENTRY] + stop)]
        add_where(last, row + stop, unpack(bits), 1)
        gone |= bits
    if present[slot + ORIGIN] != _NONE:
        origin = kinds[present[slot + ORIGIN]]
        for stop in range(origin[ASKS], origin[ASKS_TO]):
            bits = gone & present[uint64(slot + origin[ASKS_ENTRY] + stop + width)]
            add_where(first, row + stop, unpack(bits), 1)
            gone ^= bits
            if not gone:
                break
