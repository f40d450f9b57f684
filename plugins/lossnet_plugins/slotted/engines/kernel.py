"""The compiled slot loop, for 16 allocations at once: one in each lane of a vector.

Jobs are alike, so the state is counts, and no branch depends on a lane. A job's destination is
drawn when it finishes, which nobody could tell from drawing it when it starts.

Each random number is a hash of the slot, the station and its purpose. Allocations therefore see
the same draws whatever their batch, and two that fall into the same state stay together.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.numerics.simd import add, gather, get, greater, is_any, lesser, put
from lossnet_plugins.numerics.splitmix import splitmix
from lossnet_plugins.slotted.arrays import BUFFER, SERVERS, SERVICE

Rows = NDArray[np.int32]  # [row, lane]
CERTAIN = 2**30  # probabilities are whole numbers out of this
_ARRIVAL, _JOBS = 3, 4  # purposes of random numbers, after those of the three settings


class Setup(NamedTuple):
    """A network with an allocation in each lane. A station's settings are rows 3s to 3s + 2."""

    arrival: Floats  # by station
    includes_service: Bools  # by station
    opening: Rows  # one row: the first slot, which begins the lane's warm-up
    finish: Rows  # by station: the probability that a geometric service ends in a slot
    top: Rows  # by setting: its highest level
    first_step: Ints  # by setting, and one more
    steps: Rows  # by step: a draw at or above this lowers its setting's level by 1
    first_route: Ints  # by station, and one more
    target: Ints  # by route
    routes: Rows  # by route: the probability of it or an earlier one. The rest leave
    first_past: Ints  # by station, and one more. Geometric ones have no rows, the others 2^k


class State(NamedTuple):
    waiting: Rows  # by station
    busy: Rows  # by station: servers taken
    working: Rows  # by station: those whose job is not finished
    stalled: Rows  # by route: finished jobs that wait to take it
    past: Rows  # a ring for each station: how many had ever started, by slot
    level: Rows  # by setting: its value in this slot
    stuck: Rows  # by station: room for the search for deadlocks


class Counts(NamedTuple):
    """Each is [station, lane]."""

    arrived: Ints
    lost: Ints
    served: Ints
    left: Ints
    present: Ints
    working: Ints
    stalled: Ints
    deadlocked: Ints


@bare_kernel
def _draw(key: Any, purpose: Any) -> Any:
    """Uniform on the whole numbers below CERTAIN."""
    return np.int64(splitmix(key, purpose + 1) >> np.uint64(34))


@inlined
def _held(setup: Setup, state: State, s: int) -> Any:
    """The jobs that count against the station's buffer."""
    waiting = get(state.waiting, s)
    return waiting + get(state.busy, s) if setup.includes_service[s] else waiting


@inlined
def _start(setup: Setup, state: State, s: int, slot: int, key: Any) -> None:
    """Fractional settings are drawn afresh, and waiting jobs take free servers."""
    for setting in range(3 * s, 3 * s + 3):
        level = get(setup.top, setting)
        for step in range(setup.first_step[setting], setup.first_step[setting + 1]):
            level = level - (_draw(key, setting - 3 * s) >= get(setup.steps, step))
        put(state.level, setting, level)
    free = greater(get(state.level, 3 * s + SERVERS) - get(state.busy, s), 0)
    starting = lesser(get(state.waiting, s), free)
    add(state.waiting, s, 0 - starting)
    add(state.busy, s, starting)
    add(state.working, s, starting)
    ring, mask = setup.first_past[s], setup.first_past[s + 1] - setup.first_past[s] - 1
    if mask >= 0:
        put(state.past, ring + (slot & mask), get(state.past, ring + (slot - 1 & mask)) + starting)


@inlined
def _finish(setup: Setup, state: State, s: int, slot: int, key: Any) -> Any:
    """How many of the working servers finish their jobs in this slot."""
    working = get(state.working, s)
    ring, mask = setup.first_past[s], setup.first_past[s + 1] - setup.first_past[s] - 1
    if mask >= 0:
        # Only those go on that started too lately to have had this slot's service time.
        due = (slot + 1 - get(state.level, 3 * s + SERVICE)) & mask
        lately = get(state.past, ring + (slot & mask)) - gather(state.past, ring + due)
        return greater(working - lately, 0)
    done, rank = working & 0, 0
    while is_any(rank < working):
        done = done + ((rank < working) & (_draw(key, _JOBS + 2 * rank) < get(setup.finish, s)))
        rank += 1
    return done


@inlined
def _move(setup: Setup, state: State, counts: Counts, s: int, done: Any, key: Any) -> None:
    """Finished jobs move on if there is room, and otherwise keep their servers."""
    first, last = setup.first_route[s], setup.first_route[s + 1]
    leaving, rank = done, 0
    while first < last and is_any(rank < done):
        unplaced, draw = rank < done, _draw(key, _JOBS + 2 * rank + 1)
        for route in range(first, last):
            taking = unplaced & (draw < get(setup.routes, route))
            add(state.stalled, route, taking)
            unplaced, leaving = unplaced - taking, leaving - taking
        rank += 1
    served = leaving
    for route in range(first, last):
        to, moving = setup.target[route], get(state.stalled, route)
        if not (to == s and setup.includes_service[s]):  # such a job has its place already
            room = get(state.level, 3 * to + BUFFER) - _held(setup, state, to)
            moving = lesser(moving, greater(room, 0))
        add(state.stalled, route, 0 - moving)
        add(state.waiting, to, moving)
        served = served + moving
    add(state.working, s, 0 - done)
    add(state.busy, s, 0 - served)
    add(counts.served, s, served)
    add(counts.left, s, leaving)


@bare_kernel
def advance(
    setup: Setup, state: State, counts: Counts, seed: np.uint64, begin: int, end: int
) -> None:
    """Run slots `begin` to `end`, changing the state and adding to the counts."""
    stations = len(setup.arrival)
    for slot in range(begin, end):
        first = slot * stations + 1  # the number of station 0's key in this slot
        for s in range(stations):
            _start(setup, state, s, slot, splitmix(seed, first + s))
        for s in range(stations):
            key = splitmix(seed, first + s)
            add(counts.working, s, get(state.working, s))
            add(counts.stalled, s, get(state.busy, s) - get(state.working, s))
            _move(setup, state, counts, s, _finish(setup, state, s, slot, key), key)
        for s in range(stations):
            add(counts.present, s, get(state.waiting, s) + get(state.busy, s))
            if setup.arrival[s]:
                bits = splitmix(splitmix(seed, first + s), _ARRIVAL + 1) >> np.uint64(11)
                is_due = np.int64(np.int64(bits) * 2.0**-53 < setup.arrival[s])
                comes = (min(slot, 0) >= get(setup.opening, 0)) & is_due
                enters = comes & (_held(setup, state, s) < get(state.level, 3 * s + BUFFER))
                add(state.waiting, s, enters)
                add(counts.arrived, s, comes)
                add(counts.lost, s, comes - enters)


@inlined
def _is_full(setup: Setup, state: State, s: int) -> Any:
    return _held(setup, state, s) >= get(setup.top, 3 * s + BUFFER)


@bare_kernel
def count_deadlocks(setup: Setup, state: State, counts: Counts) -> None:
    """Add 1 for each station that holds finished jobs and will never move one again."""
    # Suppose that all which can do no work are stuck, and clear those that can move on.
    for s in range(len(setup.arrival)):
        has_no_server = get(state.busy, s) >= get(setup.top, 3 * s + SERVERS)
        gets_no_job = _is_full(setup, state, s) & (get(state.waiting, s) < 1)
        put(state.stuck, s, (get(state.working, s) < 1) & greater(has_no_server, gets_no_job))
    is_changing = True
    while is_changing:
        is_changing = False
        for s in range(len(setup.arrival)):
            stuck = get(state.stuck, s)
            for route in range(setup.first_route[s], setup.first_route[s + 1]):
                to = setup.target[route]
                is_shut = get(state.stuck, to) & _is_full(setup, state, to)
                stuck = stuck & greater(is_shut, get(state.stalled, route) < 1)
            is_changing |= is_any(get(state.stuck, s) - stuck)
            put(state.stuck, s, stuck)
    for s in range(len(setup.arrival)):
        add(counts.deadlocked, s, lesser(get(state.stuck, s), get(state.busy, s)))


@bare_kernel
def run_episodes(
    setup: Setup, state: State, counts: Counts, seed: np.uint64, begin: int, end: int, length: int
) -> None:
    """Like `advance`, but at each multiple of `length` look for deadlocks and start afresh."""
    while begin < end:
        if begin % length == 0 and begin > 0:
            for rows in (state.waiting, state.busy, state.working, state.stalled):
                for row in range(len(rows)):
                    put(rows, row, get(rows, row) & 0)
        stop = min(end, (begin // length + 1) * length)
        advance(setup, state, counts, seed, begin, stop)
        if stop % length == 0:
            count_deadlocks(setup, state, counts)
        begin = stop
