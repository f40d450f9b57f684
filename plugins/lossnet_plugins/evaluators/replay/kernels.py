"""Replay a piece of tape in every lane. No branch depends on a single lane.

Arrays of rows are shaped [block, row, lane], and each block of 64 lanes is replayed in turn.
`present` holds, for each slot, the lanes in which that customer has a server.
"""

from typing import NamedTuple

import numpy as np

from lossnet.plugin import Ints, bare_kernel, inlined
from lossnet_plugins.evaluators.replay.chances import luck
from lossnet_plugins.evaluators.replay.drawing import SLOT_SHIFT, STEP_MASK
from lossnet_plugins.evaluators.replay.simd import add_where, at_least

EVERY_LANE = -1
# The columns of `visits`, and of `steps` for `in_turn` and for the other kernels.
STATION, NEED, UNITS = 0, 1, 2
ENTERS, WANTS, LEAVES, COUNTER, ARRIVES, VISIT = 0, 1, 2, 3, 4, 5
FIRST, BEYOND, ASKS, ORIGIN, LONGEST = 0, 1, 2, 3, 4


class State(NamedTuple):
    free: np.ndarray  # by station: whole servers less those busy
    chance: np.ndarray  # by station: of one more server
    needs: np.ndarray  # the free servers that a visit may need. Row 0 is all 1
    served: np.ndarray  # by visit


@inlined
def _room(
    free: np.ndarray,
    chance: np.ndarray,
    needs: np.ndarray,
    station: int,
    need: int,
    is_fractional: bool,
    fortune: int,
) -> int:
    lanes: int = at_least(free, station, 0, needs, need)
    if is_fractional:
        lucky = at_least(chance, station, -fortune, needs, 0)
        lanes |= lucky & at_least(free, station, 1, needs, need)
    return lanes


@bare_kernel
def in_turn(
    events: Ints,
    salt: int,
    steps: Ints,
    visits: Ints,
    state: State,
    presences: Ints,
    is_fractional: bool,
) -> None:
    """Every event leaves one row and enters another, so there is no branch to mispredict.

    Where it has no station to leave or to enter, it uses a spare row.
    """
    for block in range(len(presences)):
        free, chance, needs = state.free[block], state.chance[block], state.needs[block]
        served, present = state.served[block], presences[block]
        for index in range(len(events)):
            step, slot = events[index] & STEP_MASK, np.uint64(events[index] >> SLOT_SHIFT)
            lanes, station = present[slot] | steps[step, ARRIVES], steps[step, ENTERS]
            add_where(free, steps[step, LEAVES], lanes, 1)
            fortune = luck(salt, index, steps[step, VISIT]) if is_fractional else 0
            room = _room(free, chance, needs, station, steps[step, WANTS], is_fractional, fortune)
            lanes &= room
            add_where(free, station, lanes, -1)
            add_where(served, steps[step, COUNTER], lanes, 1)
            present[slot] = lanes


@bare_kernel
def first_free(
    events: Ints,
    salt: int,
    steps: Ints,
    visits: Ints,
    state: State,
    presences: Ints,
    is_fractional: bool,
) -> None:
    """A slot has one entry of `present` for each position of the longest path."""
    for block in range(len(presences)):
        free, chance, needs = state.free[block], state.chance[block], state.needs[block]
        served, present = state.served[block], presences[block]
        for index in range(len(events)):
            step, slot = events[index] & STEP_MASK, events[index] >> SLOT_SHIFT
            visit, beyond = np.uint64(steps[step, FIRST]), np.uint64(steps[step, BEYOND])
            offset, lanes = np.uint64(slot * steps[0, LONGEST] - steps[step, ORIGIN]), EVERY_LANE
            while visit < beyond and lanes:
                station = visits[visit, STATION]
                if steps[step, ASKS]:
                    fortune = luck(salt, index, np.int64(visit)) if is_fractional else 0
                    need = visits[visit, NEED]
                    here = lanes & _room(free, chance, needs, station, need, is_fractional, fortune)
                    add_where(free, station, here, -1)
                    add_where(served, visit, here, 1)
                    present[offset + visit] = here
                else:
                    here = present[offset + visit]
                    add_where(free, station, here, 1)
                    present[offset + visit] = 0
                lanes &= ~here
                visit += np.uint64(1)


@bare_kernel
def all_at_once(
    events: Ints,
    salt: int,
    steps: Ints,
    visits: Ints,
    state: State,
    presences: Ints,
    is_fractional: bool,
) -> None:
    for block in range(len(presences)):
        free, chance, needs = state.free[block], state.chance[block], state.needs[block]
        served, present = state.served[block], presences[block]
        for index in range(len(events)):
            step, slot = events[index] & STEP_MASK, np.uint64(events[index] >> SLOT_SHIFT)
            first, beyond = np.uint64(steps[step, FIRST]), np.uint64(steps[step, BEYOND])
            lanes, sign = present[slot], 1
            if steps[step, ASKS]:
                lanes, sign = EVERY_LANE, -1
                for visit in range(first, beyond):
                    station, need = visits[visit, STATION], visits[visit, NEED]
                    fortune = luck(salt, index, np.int64(visit)) if is_fractional else 0
                    lanes &= _room(free, chance, needs, station, need, is_fractional, fortune)
                add_where(served, first, lanes, 1)
                present[slot] = lanes
            for visit in range(first, beyond):
                add_where(free, visits[visit, STATION], lanes, sign * visits[visit, UNITS])
