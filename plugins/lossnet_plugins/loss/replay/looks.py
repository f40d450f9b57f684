"""Looks at the stations between events, and counts how often each class would be refused.

Each look leaves one bit in every lane, for each station that is full. After 16 looks, those bits
are combined along every path at once, so a look costs little however many classes there are.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay import kernels
from lossnet_plugins.loss.replay.chances import salt_from
from lossnet_plugins.loss.replay.drawing import STEP_MASK
from lossnet_plugins.loss.replay.lanes import (
    MOST_COUNTED,
    Batch,
    Census,
    Counter,
    aligned,
    one_block,
)
from lossnet_plugins.loss.replay.probes import Group
from lossnet_plugins.numerics.simd import add_bits, add_where, bits_of, unpack

_LOOKS_AT_ONCE = 16  # the bits of a lane
_NEVER = 2**62


class Questions(NamedTuple):
    """What a look asks. A gate is a station, with the room that a visit needs there.

    A stop is one visit of a class that is looked for. Arrays named `first...` are by group.
    """

    group_of: Ints  # by step; one past the last group if it starts no look
    stride: Ints
    first_gate: Ints
    gates: Ints  # by gate: its station, its row of needs, and a visit that has it
    first_stop: Ints
    stop_gate: Ints
    stop_counter: Ints  # counts the looks refused at this stop and all before it; or -1
    stop_is_last: Bools
    needs_every_gate: bool  # so that one full gate refuses a customer


class Watch(NamedTuple):
    """The looks of one block of lanes, in one replication."""

    countdown: Ints  # by group: arrivals until its next look
    looks: Ints  # by group
    full: np.ndarray  # by gate: a bit for each recent look
    refused: np.ndarray  # by counter
    places: Ints  # room for the events at which looks are due


class Survey(NamedTuple):
    """`visits` are by counter, and `group` is by class."""

    questions: Questions
    visits: Ints
    group: dict[int, int]


def survey(batch: Batch, groups: Sequence[Group], is_counted: Bools) -> Survey:
    """Looks that count refusals up to each visit that `is_counted`, as a path's last must be."""
    script, need_of = batch.script, batch.visits[:, kernels.NEED]
    layout = script.layout
    group_of = np.full(len(script.steps.arrives), len(groups))
    gates: list[Ints] = []
    stop_gate, stops = [], []
    for number, group in enumerate(groups):
        group_of[layout.first[group.seen_at]] = number
        visits = np.concatenate([layout.visits(k) for k in group.classes])
        pairs = np.column_stack([layout.station[visits], need_of[visits]])
        distinct, example, gate = np.unique(pairs, True, True, axis=0)
        stop_gate.append(gate.ravel() + sum(map(len, gates)))
        gates.append(np.column_stack([distinct, visits[example]]))
        stops.append(visits)
    visits = np.concatenate(stops)
    counted = is_counted[visits]
    asked = Questions(
        group_of=group_of,
        stride=np.array([*(group.stride for group in groups), _NEVER]),
        first_gate=np.cumsum([0, *map(len, gates)]),
        gates=np.vstack(gates),
        first_stop=np.cumsum([0, *map(len, stops)]),
        stop_gate=np.concatenate(stop_gate),
        stop_counter=np.where(counted, counted.cumsum() - 1, -1),
        stop_is_last=visits + 1 == layout.first[layout.owner[visits] + 1],
        needs_every_gate=script.rule == "all at once",
    )
    members = {int(k): number for number, group in enumerate(groups) for k in group.classes}
    return Survey(asked, visits[counted], members)


class LookingCensus(Census):
    def __init__(self, batch: Batch, plan: Survey, counts_refusals: bool = False) -> None:
        super().__init__(batch, counts_refusals)
        self.asked, blocks = plan.questions, len(batch.free)
        self.turned_away = Counter(aligned((blocks, len(plan.visits)), np.int16))
        self.counters.append(self.turned_away)
        groups, places = len(self.asked.stride) - 1, np.empty(MOST_COUNTED, np.int64)
        full = aligned((1, len(self.asked.gates)), np.int16)[0]
        self.watches = [
            Watch(self.asked.stride.copy(), np.zeros(groups, np.int64), full, refused, places)
            for refused in self.turned_away.rows
        ]

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        if not is_counted:
            super().run(events, salt, is_counted)
            return
        kernel = _KERNELS[self.batch.script.rule]
        for block, watch in enumerate(self.watches):
            kernel(events, salt, one_block(self.state, block), self.asked, watch)

    @property
    def looks(self) -> Floats:
        """By group."""
        return self.watches[0].looks.astype(float)


@inlined
def _replay_looking(
    replay: kernels.Kernel,
    events: Ints,
    salt: int,
    state: kernels.State,
    asked: Questions,
    watch: Watch,
) -> None:
    due = 0
    for index in range(len(events)):  # with no branch to mispredict
        group = np.uint64(asked.group_of[events[index] & STEP_MASK])
        left = watch.countdown[group] - 1
        watch.countdown[group] = left if left else asked.stride[group]
        watch.places[due] = index
        due += left == 0
    done = 0
    for index in watch.places[:due]:
        replay(events[done:index], salt_from(salt, done), state)
        done, looking = index, asked.group_of[events[index] & STEP_MASK]
        bit = watch.looks[looking] % _LOOKS_AT_ONCE
        for gate in range(asked.first_gate[looking], asked.first_gate[looking + 1]):
            station, need, visit = asked.gates[np.uint64(gate)]
            room = kernels.room(state, 0, station, need, salt, index, visit)
            add_where(watch.full, gate, room ^ unpack(kernels.EVERY_LANE), 1 << bit)
        watch.looks[looking] += 1
        if bit + 1 == _LOOKS_AT_ONCE:
            _count(asked, watch, looking)
    replay(events[done:], salt_from(salt, done), state)
    for looking in range(len(watch.looks)):
        _count(asked, watch, looking)


@inlined
def _count(asked: Questions, watch: Watch, group: int) -> None:
    """Follow each path through the recent looks, and forget them."""
    blank = unpack(0 if asked.needs_every_gate else kernels.EVERY_LANE)
    refused = blank
    for stop in range(asked.first_stop[group], asked.first_stop[group + 1]):
        at = np.uint64(stop)
        full = bits_of(watch.full, asked.stop_gate[at])
        refused = refused | full if asked.needs_every_gate else refused & full
        if asked.stop_counter[at] >= 0:
            add_bits(watch.refused, asked.stop_counter[at], refused)
            if asked.stop_is_last[at]:
                refused = blank
    watch.full[asked.first_gate[group] : asked.first_gate[group + 1]] = 0


# One for each rule, since numba cannot cache a kernel that is handed another.
@bare_kernel
def in_turn(events: Ints, salt: int, state: kernels.State, asked: Questions, watch: Watch) -> None:
    _replay_looking(kernels.in_turn, events, salt, state, asked, watch)


@bare_kernel
def first_free(
    events: Ints, salt: int, state: kernels.State, asked: Questions, watch: Watch
) -> None:
    _replay_looking(kernels.first_free, events, salt, state, asked, watch)


@bare_kernel
def all_at_once(
    events: Ints, salt: int, state: kernels.State, asked: Questions, watch: Watch
) -> None:
    _replay_looking(kernels.all_at_once, events, salt, state, asked, watch)


_KERNELS = {"in turn": in_turn, "first free": first_free, "all at once": all_at_once}
