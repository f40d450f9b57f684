"""Replay a piece of tape in every lane. No branch depends on a single lane.

Arrays of rows are shaped [block, row, lane], and each block of 64 lanes is replayed in turn.
`present` holds, for each slot, the lanes in which that customer has a server.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from lossnet.plugin import Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK
from lossnet_plugins.loss.replay.random_numbers import server_draw
from lossnet_plugins.numerics.simd import add_where, at_least, pack, unpack

EVERY_LANE = -1
# The columns of `visits`, and of `steps`.
STATION, NEED, UNITS = range(3)
ENTERS, WANTS, LEAVES, COUNTER, ARRIVES, KEEPS, FIRST, BEYOND, ASKS, ORIGIN, LONGEST = range(11)
ROUTE_END = 11


class State(NamedTuple):
    steps: Ints
    visits: Ints
    free: np.ndarray  # by station: whole servers less those busy
    needs: np.ndarray  # the free servers that a visit may need. Row 0 is all 1
    served: np.ndarray  # by visit
    present: Ints  # [block, slot]
    fraction: np.ndarray  # by station: the probability of one more server
    is_fractional: bool
    refused: np.ndarray  # by visit, where `served` does not tell
    counts_refusals: bool


Kernel = Callable[[Ints, int, State], None]


@inlined
def room(
    state: State, block: int, station: int, need: int, salt: int, index: int, visit: int
) -> Any:
    """The lanes in which the station has as many free servers as row `need` of `needs` asks."""
    free, needs = state.free[block], state.needs[block]
    lanes = at_least(free, station, 0, needs, need)
    if state.is_fractional:
        lucky = at_least(state.fraction[block], station, -server_draw(salt, index, visit), needs, 0)
        return lanes | (lucky & at_least(free, station, 1, needs, need))
    return lanes


@inlined
def move(state: State, block: int, event: int, salt: int, index: int) -> None:
    """Every event in series leaves one row and enters another, so no branch is mispredicted.

    Where it has no station to leave or to enter, it uses a spare row, and keeps its lanes.
    """
    free, served, present = state.free[block], state.served[block], state.present[block]
    step, slot = state.steps[event & STEP_MASK], np.uint64(event >> SLOT_SHIFT)
    lanes, station = unpack(present[slot] | step[ARRIVES]), step[ENTERS]
    add_where(free, step[LEAVES], lanes, 1)
    asking = lanes
    lanes = lanes & room(state, block, station, step[WANTS], salt, index, step[FIRST])
    if state.counts_refusals:
        add_where(state.refused[block], step[COUNTER], asking ^ lanes, 1)
    add_where(free, station, lanes, -1)
    add_where(served, step[COUNTER], lanes, 1)
    present[slot] = pack(lanes) | (present[slot] & step[KEEPS])


@bare_kernel
def in_turn(events: Ints, salt: int, state: State) -> None:
    for block in range(len(state.free)):
        for index in range(len(events)):
            move(state, block, events[index], salt, index)


@inlined
def take_first(state: State, block: int, event: int, salt: int, index: int) -> None:
    """A slot has one entry of `present` for each position of the longest path."""
    free, served, present = state.free[block], state.served[block], state.present[block]
    step = state.steps[event & STEP_MASK]
    offset = (event >> SLOT_SHIFT) * step[LONGEST] - step[ORIGIN]
    left = EVERY_LANE
    if step[ASKS]:
        seeking = unpack(EVERY_LANE)
        for visit in range(step[FIRST], step[BEYOND]):
            station, need, _ = state.visits[np.uint64(visit)]
            here = seeking & room(state, block, station, need, salt, index, visit)
            add_where(free, station, here, -1)
            add_where(served, visit, here, 1)
            bits = present[np.uint64(offset + visit)] = pack(here)
            seeking, left = seeking ^ here, left ^ bits
            if not left:
                break
    else:
        for visit in range(step[FIRST], step[BEYOND]):
            entry = np.uint64(offset + visit)
            bits, present[entry] = present[entry], 0
            add_where(free, state.visits[np.uint64(visit), STATION], unpack(bits), 1)
            left ^= bits
            if not left:
                break


@bare_kernel
def first_free(events: Ints, salt: int, state: State) -> None:
    for block in range(len(state.free)):
        for index in range(len(events)):
            take_first(state, block, events[index], salt, index)


@bare_kernel
def all_at_once(events: Ints, salt: int, state: State) -> None:
    for block in range(len(state.free)):
        free, served, present = state.free[block], state.served[block], state.present[block]
        for index in range(len(events)):
            step = state.steps[events[index] & STEP_MASK]
            slot = np.uint64(events[index] >> SLOT_SHIFT)
            lanes, sign = unpack(present[slot]), 1
            if step[ASKS]:
                lanes, sign = unpack(EVERY_LANE), -1
                for visit in range(step[FIRST], step[BEYOND]):
                    station, need, _ = state.visits[np.uint64(visit)]
                    here = room(state, block, station, need, salt, index, visit)
                    if state.counts_refusals:
                        add_where(state.refused[block], visit, here ^ unpack(EVERY_LANE), 1)
                    lanes = lanes & here
                add_where(served, step[FIRST], lanes, 1)
                present[slot] = pack(lanes)
            for visit in range(step[FIRST], step[BEYOND]):
                station, _, units = state.visits[np.uint64(visit)]
                add_where(free, station, lanes, sign * units)


@bare_kernel
def first_route(events: Ints, salt: int, state: State) -> None:
    """A slot has one entry of `present` for each route, which is 0 unless the call is on it."""
    for block in range(len(state.free)):
        free, served, present = state.free[block], state.served[block], state.present[block]
        for index in range(len(events)):
            step = state.steps[events[index] & STEP_MASK]
            entry = (events[index] >> SLOT_SHIFT) * step[LONGEST]
            first, left = step[FIRST], EVERY_LANE
            while left and first < step[BEYOND]:
                beyond = state.steps[np.uint64(first), ROUTE_END]
                if step[ASKS]:
                    lanes = seeking = unpack(left)
                    for visit in range(first, beyond):
                        station, need, _ = state.visits[np.uint64(visit)]
                        here = seeking & room(state, block, station, need, salt, index, visit)
                        if state.counts_refusals:
                            add_where(state.refused[block], visit, here ^ seeking, 1)
                        lanes = lanes & here
                    add_where(served, first, lanes, 1)
                    bits, sign = pack(lanes), -1
                    present[np.uint64(entry)] = bits
                else:
                    bits, sign = present[np.uint64(entry)], 1
                    present[np.uint64(entry)] = 0
                if bits:
                    for visit in range(first, beyond):
                        station, _, units = state.visits[np.uint64(visit)]
                        add_where(free, station, unpack(bits), sign * units)
                first, left, entry = beyond, left ^ bits, entry + 1
