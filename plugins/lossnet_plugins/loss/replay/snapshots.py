"""Takes snapshots of the stations, and counts how often each class would be refused.

A snapshot leaves one bit in every lane, for each station that is full. After 16, those bits are
combined along every path at once, so a snapshot costs little however many classes there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay import kernels
from lossnet_plugins.loss.replay.drawing import STEP_MASK
from lossnet_plugins.loss.replay.kernels import State
from lossnet_plugins.loss.replay.lanes import (
    MOST_COUNTED,
    Batch,
    BatchReplay,
    Counter,
    aligned,
    one_block,
)
from lossnet_plugins.loss.replay.probes import Group
from lossnet_plugins.loss.replay.random_numbers import salt_from
from lossnet_plugins.numerics.simd import add, add_where, count_bits, get_mask, unpack

AT_ONCE = 16  # the bits of a lane
_NEVER = 2**62


class Gates(NamedTuple):
    """What a snapshot records. A gate is a station, with the room that a visit needs there.

    A stop is one visit of a class that is probed. Arrays named `first...` are by group.
    """

    group_of: Ints  # by step; one past the last group if it starts no snapshot
    stride: Ints
    first_gate: Ints
    table: Ints  # by gate: its station, its row of needs, and a visit that has it
    first_stop: Ints
    stop_gate: Ints
    stop_counter: Ints  # counts the snapshots refused at this stop and all before it; or -1
    stop_is_last: Bools
    stop_ends_route: Bools  # one full gate closes a route, and a customer needs one that is open


class _Counts(NamedTuple):
    """The snapshots of one block of lanes, in one replication."""

    countdown: Ints  # by group: arrivals until its next snapshot
    taken: Ints  # by group
    full: np.ndarray  # by gate: a bit for each recent snapshot
    refused: np.ndarray  # by counter
    places: Ints  # room for the events at which snapshots are due


class SnapshotPlan(NamedTuple):
    """What all the replications of a batch share."""

    gates: Gates
    visits: Ints  # by counter
    group: dict[int, int]  # by class


def plan_snapshots(batch: Batch, groups: Sequence[Group], is_counted: Bools) -> SnapshotPlan:
    """Plan to count refusals up to each visit that `is_counted`, as a path's last must be."""
    tables, need_of = batch.tables, batch.visits[:, kernels.NEED]
    layout = tables.layout
    group_of = np.full(len(tables.steps.arrives), len(groups))
    gates: list[Ints] = []
    stop_gate, stops = [], []
    # A call that asks at a station on several routes draws its fractional server each time.
    ask = (layout.route - layout.first_route[layout.owner]) * batch.is_fractional
    for number, group in enumerate(groups):
        group_of[layout.first[group.seen_at]] = number
        visits = np.concatenate([layout.visits(k) for k in group.classes])
        pairs = np.column_stack([layout.station[visits], need_of[visits], ask[visits]])
        distinct, example, gate = np.unique(pairs, True, True, axis=0)
        stop_gate.append(gate.ravel() + sum(map(len, gates)))
        gates.append(np.column_stack([distinct[:, :2], visits[example]]))
        stops.append(visits)
    visits = np.concatenate(stops)
    counted = is_counted[visits]
    recorded = Gates(
        group_of=group_of,
        stride=np.array([*(group.stride for group in groups), _NEVER]),
        first_gate=np.cumsum([0, *map(len, gates)]),
        table=np.vstack(gates),
        first_stop=np.cumsum([0, *map(len, stops)]),
        stop_gate=np.concatenate(stop_gate),
        stop_counter=np.where(counted, counted.cumsum() - 1, -1),
        stop_is_last=visits + 1 == layout.first[layout.owner[visits] + 1],
        stop_ends_route=(visits + 1 == tables.steps.route_end[visits])
        | (tables.rule == "first free"),
    )
    members = {int(k): number for number, group in enumerate(groups) for k in group.classes}
    return SnapshotPlan(recorded, visits[counted], members)


def no_plan(batch: Batch) -> SnapshotPlan:
    """The plan to take no snapshots."""
    none, first, never = np.zeros(0, np.int64), np.zeros(1, np.int64), np.zeros(0, bool)
    group_of, table = np.zeros(len(batch.steps), np.int64), none.reshape(0, 3)
    gates = Gates(group_of, np.array([_NEVER]), first, table, first, none, none, never, never)
    return SnapshotPlan(gates, none, {})


class SnapshotReplay(BatchReplay):
    """A replay of a batch that also takes snapshots."""

    def __init__(self, batch: Batch, plan: SnapshotPlan, counts_refusals: bool = False) -> None:
        super().__init__(batch, counts_refusals)
        self.plan, blocks = plan, len(batch.free)
        self.turned_away = Counter(aligned((blocks, len(plan.visits)), np.int16))
        self.counters.append(self.turned_away)
        stride, places = plan.gates.stride, np.empty(MOST_COUNTED, np.int64)
        full = aligned((1, len(plan.gates.table)), np.int16)[0]
        self.by_block = [
            _Counts(stride.copy(), np.zeros(len(stride) - 1, np.int64), full, refused, places)
            for refused in self.turned_away.rows
        ]

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        if not is_counted:
            super().run(events, salt, is_counted)
            return
        kernel = _KERNELS[self.batch.tables.rule]
        for block, counts in enumerate(self.by_block):
            kernel(events, salt, one_block(self.state, block), self.plan.gates, counts)

    def seen(self) -> tuple[Floats, Floats]:
        """The snapshots by group, and those refused by [allocation, counter]."""
        return self.by_block[0].taken.astype(float), self.turned_away.totals(self.batch.count)


@inlined
def _replay(
    replay: kernels.Kernel, events: Ints, salt: int, state: State, gates: Gates, counts: _Counts
) -> None:
    """Replay the events, and stop for a snapshot before each one at which it is due."""
    due = 0
    for index in range(len(events)):  # with no branch to mispredict
        group = np.uint64(gates.group_of[events[index] & STEP_MASK])
        left = counts.countdown[group] - 1
        counts.countdown[group] = left if left else gates.stride[group]
        counts.places[due] = index
        due += left == 0
    done = 0
    for index in counts.places[:due]:
        replay(events[done:index], salt_from(salt, done), state)
        done, seen = index, gates.group_of[events[index] & STEP_MASK]
        bit = counts.taken[seen] % AT_ONCE
        take(state, gates, counts.full, seen, bit, salt, index)
        counts.taken[seen] += 1
        if bit + 1 == AT_ONCE:
            count(gates, counts.full, counts.refused, seen)
    replay(events[done:], salt_from(salt, done), state)
    for seen in range(len(counts.taken)):
        count(gates, counts.full, counts.refused, seen)


@inlined
def take(
    state: State, gates: Gates, full: np.ndarray, group: int, bit: int, salt: int, index: int
) -> None:
    """Set this bit of `full` at each of the group's gates, in the lanes that have no room."""
    for gate in range(gates.first_gate[group], gates.first_gate[group + 1]):
        station, need, visit = gates.table[np.uint64(gate)]
        room = kernels.room(state, 0, station, need, salt, index, visit)
        add_where(full, gate, room ^ unpack(kernels.EVERY_LANE), 1 << bit)


@inlined
def count(gates: Gates, full: np.ndarray, counters: np.ndarray, group: int) -> None:
    """Follow each path through the recent snapshots, and forget them."""
    closed, refused = unpack(0), unpack(kernels.EVERY_LANE)
    for stop in range(gates.first_stop[group], gates.first_stop[group + 1]):
        at = np.uint64(stop)
        closed = closed | get_mask(full, gates.stop_gate[at])
        if gates.stop_ends_route[at]:
            closed, refused = unpack(0), refused & closed
        if gates.stop_counter[at] >= 0:
            add(counters, gates.stop_counter[at], count_bits(refused))
            if gates.stop_is_last[at]:
                refused = unpack(kernels.EVERY_LANE)
    full[gates.first_gate[group] : gates.first_gate[group + 1]] = 0


# One for each rule, since numba cannot cache a kernel that is handed another.
@bare_kernel
def in_turn(events: Ints, salt: int, state: State, gates: Gates, counts: _Counts) -> None:
    _replay(kernels.in_turn, events, salt, state, gates, counts)


@bare_kernel
def first_free(events: Ints, salt: int, state: State, gates: Gates, counts: _Counts) -> None:
    _replay(kernels.first_free, events, salt, state, gates, counts)


@bare_kernel
def all_at_once(events: Ints, salt: int, state: State, gates: Gates, counts: _Counts) -> None:
    _replay(kernels.all_at_once, events, salt, state, gates, counts)


@bare_kernel
def first_route(events: Ints, salt: int, state: State, gates: Gates, counts: _Counts) -> None:
    _replay(kernels.first_route, events, salt, state, gates, counts)


_KERNELS = {
    "in turn": in_turn,
    "first free": first_free,
    "all at once": all_at_once,
    "first route": first_route,
}
