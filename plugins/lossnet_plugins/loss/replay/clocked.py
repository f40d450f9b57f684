"""Replays a tape with tags for many allocations: it changes shifts, and may count by part.

Counters have a row for each part and class, so nothing need be done when a part ends. Each part
gathers its own 16 snapshots at a time, over as many periods as that takes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay import kernels, snapshots
from lossnet_plugins.loss.replay.clock import BORN, DUTY, PART
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk
from lossnet_plugins.loss.replay.kernels import EVERY_LANE, State
from lossnet_plugins.loss.replay.lanes import MOST_COUNTED, BatchReplay, Counter, aligned, one_block
from lossnet_plugins.loss.replay.shifts import ShiftBatch, Staff, go_to
from lossnet_plugins.loss.replay.snapshots import AT_ONCE, Gates, SnapshotPlan
from lossnet_plugins.numerics.simd import LANES, add_where, unpack


class _Outcomes(NamedTuple):
    """What became of the customers, in one block of lanes. What is not wanted has no parts."""

    is_cut: bool
    settles: Ints  # by step
    owner: Ints  # by visit
    is_in_time: Bools
    arrived: Ints  # [part, class]
    lost: np.ndarray  # [part, class, lane]
    late: np.ndarray
    offered: np.ndarray  # [part of the request, visit, lane]
    refused: np.ndarray


class _Snapshots(NamedTuple):
    """Those of one block of lanes."""

    countdown: Ints  # by group: arrivals until its next snapshot
    taken: Ints  # [part, group]
    recent: Ints  # [part, group]: those that are not counted yet
    full: np.ndarray  # [part, gate, lane]: a bit for each of these
    refused: np.ndarray  # [part, counter, lane]


class ClockedReplay(BatchReplay):
    """`by_part` names what to count by part, of "lost", "late", "offered" and "refused"."""

    batch: ShiftBatch

    def __init__(
        self,
        batch: ShiftBatch,
        plan: SnapshotPlan | None,
        counts_refusals: bool = False,
        by_part: tuple[str, ...] = (),
    ) -> None:
        super().__init__(batch, counts_refusals)
        layout, blocks = batch.tables.layout, len(batch.free)
        self.plan, self.parts = plan or snapshots.no_plan(batch), layout.parts if by_part else 1
        classes, visits = len(layout.rate), len(layout.station)
        widths = {"lost": classes, "late": classes, "offered": visits, "refused": visits}
        self._by_part = {key: self._counter(n * (key in by_part)) for key, n in widths.items()}
        self._turned_away = self._counter(len(self.plan.visits))
        is_sequential = batch.tables.is_sequential
        is_in_time = layout.in_time[layout.first[layout.owner] if is_sequential else slice(None)]
        self._outcomes = [
            _Outcomes(
                batch.tables.is_cut,
                batch.tables.steps.settles,
                layout.owner,
                is_in_time,
                np.zeros((self.parts * bool(by_part), classes), np.int64),
                *(self._view(each, block) for each in self._by_part.values()),
            )
            for block in range(blocks)
        ]
        gates = self.plan.gates
        self._snapshots = [
            _Snapshots(
                gates.stride.copy(),
                np.zeros((self.parts, len(gates.stride) - 1), np.int64),
                np.zeros((self.parts, len(gates.stride) - 1), np.int64),
                aligned((self.parts, len(gates.table)), np.int16),
                self._view(self._turned_away, block),
            )
            for block in range(blocks)
        ]
        self._staff, self._tags, self._is_new = batch.staff(), np.empty(0), True

    def _counter(self, width: int) -> Counter:
        self.counters.append(Counter(aligned((len(self.batch.free), self.parts * width), np.int16)))
        return self.counters[-1]

    def _view(self, counter: Counter, block: int) -> np.ndarray:
        rows = counter.rows[block]
        return np.asarray(
            rows.reshape(self.parts * bool(len(rows)), len(rows) // self.parts, LANES)
        )

    def replay(self, chunk: Chunk) -> None:
        if self._is_new:
            # A run may start from a set state, so the first snapshot must not have a set place.
            for each in self._snapshots:
                each.countdown[:-1] = 1 + chunk.salt % self.plan.gates.stride[:-1]
        self._tags, self._is_new = chunk.tags, False
        super().replay(chunk)

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        tags, self._tags = self._tags[:MOST_COUNTED], self._tags[MOST_COUNTED:]
        kernel = _in_turn if self.batch.tables.is_sequential else _first_free
        blocks = zip(self._staff, self._outcomes, self._snapshots, strict=True)
        for block, (staff, outcomes, seen) in enumerate(blocks):
            tape = _Tape(events, tags, salt, is_counted)
            kernel(tape, one_block(self.state, block), staff, outcomes, self.plan.gates, seen)

    def counts_by_part(self) -> dict[str, Floats]:
        """Each by [allocation, part, class or visit]."""
        arrived = self._outcomes[0].arrived.astype(float)
        counts = {key: self._totals(c) for key, c in self._by_part.items() if c.rows.size}
        return counts | {"arrived": np.broadcast_to(arrived, (self.batch.count, *arrived.shape))}

    def seen_by_part(self) -> tuple[Floats, Floats]:
        """The snapshots by [part, group], and those refused by [allocation, part, counter]."""
        return self._snapshots[0].taken.astype(float), self._totals(self._turned_away)

    def seen(self) -> tuple[Floats, Floats]:
        taken, refused = self.seen_by_part()
        return taken.sum(axis=0), refused.sum(axis=1)

    def _totals(self, counter: Counter) -> Floats:
        return counter.totals(self.batch.count).reshape(self.batch.count, self.parts, -1)


class _Tape(NamedTuple):
    events: Ints
    tags: np.ndarray
    salt: int
    is_counted: bool


@inlined
def _replay(
    play: Any, tape: _Tape, state: State, staff: Staff, out: _Outcomes, gates: Gates, seen: Any
) -> None:
    is_by_part = tape.is_counted and len(out.arrived) > 0
    is_probed = tape.is_counted and len(gates.table) > 0
    for index in range(len(tape.events)):
        go_to(state, staff, tape.tags[index, DUTY])
        part = int(tape.tags[index, BORN]) if is_by_part else 0
        if is_probed:
            group = gates.group_of[uint64(tape.events[index] & STEP_MASK)]
            seen.countdown[uint64(group)] -= 1
            if not seen.countdown[uint64(group)]:
                seen.countdown[group], bit = gates.stride[group], seen.recent[part, group]
                snapshots.take(state, gates, seen.full[part], group, bit, tape.salt, index)
                seen.recent[part, group] += 1
                if bit + 1 == AT_ONCE:
                    _count_snapshots(gates, seen, part, group)
        play(state, out, tape, index, is_by_part, part)
    for part in range(len(seen.recent)):
        for group in range(seen.recent.shape[1]):
            if seen.recent[part, group]:
                _count_snapshots(gates, seen, part, group)


@bare_kernel
def _count_snapshots(gates: Gates, seen: _Snapshots, part: int, group: int) -> None:
    snapshots.count(gates, seen.full[part], seen.refused[part], group)
    seen.taken[part, group] += seen.recent[part, group]
    seen.recent[part, group] = 0


@inlined
def _move(
    state: State, out: _Outcomes, tape: _Tape, index: int, is_by_part: bool, part: int
) -> None:
    event = tape.events[index]
    number, slot = uint64(event & STEP_MASK), uint64(event >> SLOT_SHIFT)
    asking = state.present[0, slot] | state.steps[number, kernels.ARRIVES]
    kernels.move(state, 0, event, tape.salt, index)
    if is_by_part and state.steps[number, kernels.ASKS]:
        refused = ~state.present[0, slot]
        _count_request(out, tape.tags[index, PART], number, asking, asking & refused)
        if out.settles[number] >= 0:
            late = refused if out.is_in_time[number] else EVERY_LANE
            _count_customer(out, part, out.settles[number], refused, late)
        elif out.is_cut:
            lost = asking & refused
            _count_failures(out, part, out.owner[number], lost, lost * out.is_in_time[number])


@inlined
def _take_first(
    state: State, out: _Outcomes, tape: _Tape, index: int, is_by_part: bool, part: int
) -> None:
    event = tape.events[index]
    kernels.take_first(state, 0, event, tape.salt, index)
    step = state.steps[uint64(event & STEP_MASK)]
    if is_by_part and step[kernels.ASKS]:
        offset = (event >> SLOT_SHIFT) * step[kernels.LONGEST] - step[kernels.ORIGIN]
        left = late = EVERY_LANE
        for visit in range(step[kernels.FIRST], step[kernels.BEYOND]):
            served = state.present[0, uint64(offset + visit)]
            _count_request(out, part, visit, left, left ^ served)
            left, late = left ^ served, late ^ (served * out.is_in_time[uint64(visit)])
            if not left:
                break
        _count_customer(out, part, out.settles[uint64(event & STEP_MASK)], left, late)


@inlined
def _count_request(out: _Outcomes, part: int, visit: Any, asking: int, refused: int) -> None:
    if len(out.offered):
        add_where(out.offered[part], visit, unpack(asking), 1)
        add_where(out.refused[part], visit, unpack(refused), 1)


@inlined
def _count_customer(out: _Outcomes, part: int, k: int, lost: int, late: int) -> None:
    out.arrived[part, k] += 1
    _count_failures(out, part, k, lost, late)


@inlined
def _count_failures(out: _Outcomes, part: int, k: int, lost: int, late: int) -> None:
    add_where(out.lost[part], k, unpack(lost), 1)
    if len(out.late):
        add_where(out.late[part], k, unpack(late), 1)


# One for each rule, since numba cannot cache a kernel that is handed another.
@bare_kernel
def _in_turn(
    tape: _Tape, state: State, staff: Staff, out: _Outcomes, gates: Gates, seen: _Snapshots
) -> None:
    _replay(_move, tape, state, staff, out, gates, seen)


@bare_kernel
def _first_free(
    tape: _Tape, state: State, staff: Staff, out: _Outcomes, gates: Gates, seen: _Snapshots
) -> None:
    _replay(_take_first, tape, state, staff, out, gates, seen)
