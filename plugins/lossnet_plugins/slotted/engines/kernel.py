"""The compiled slot loop, for 16 allocations at once: one in each lane of a vector.

Jobs are alike, so the state is counts, and no branch depends on a lane. A job's destination is
drawn when it finishes, which nobody could tell from drawing it when it starts.

Each random number is a hash of the slot, the station and its purpose. Allocations therefore see
the same luck whatever their batch, and two that fall into the same state stay together.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lossnet.plugin import Bools, Floats, Ints, bare_kernel, inlined
from lossnet_plugins.numerics.vectors import add, gather, get, greater, is_any, lesser, put

Rows = NDArray[np.int32]  # [row, lane]
BUFFER, SERVICE, SERVERS = range(3)  # as in a design; a cached kernel would miss a change there
CERTAIN = 2**30  # chances are whole numbers out of this
_ARRIVAL, _JOBS = 3, 4  # purposes of random numbers, after those of the three settings
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Rules(NamedTuple):
    """A network with an allocation in each lane. A station's settings are rows 3s to 3s + 2."""

    arrival: Floats  # by station
    includes_service: Bools  # by station
    opening: Rows  # one row: the first slot, which begins the lane's warm-up
    finish: Rows  # by station: the chance that a geometric service ends in a slot
    top: Rows  # by setting: its highest level
    first_step: Ints  # by setting, and one more
    steps: Rows  # by step: a draw at or above this lowers its setting's level by 1
    first_route: Ints  # by station, and one more
    target: Ints  # by route
    routes: Rows  # by route: the chance of it or an earlier one. The rest leave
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
def _hash(seed: Any, number: Any) -> Any:
    """Output `number` of the SplitMix64 generator."""
    bits = seed + np.uint64(number + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@bare_kernel
def _draw(luck: Any, purpose: Any) -> Any:
    """Uniform on the whole numbers below CERTAIN."""
    return np.int64(_hash(luck, purpose) >> np.uint64(34))


@inlined
def _held(rules: Rules, state: State, s: int) -> Any:
    """The jobs that count against the station's buffer."""
    waiting = get(state.waiting, s)
    return waiting + get(state.busy, s) if rules.includes_service[s] else waiting


@inlined
def _start(rules: Rules, state: State, s: int, slot: int, luck: Any) -> None:
    """Fractional settings are drawn afresh, and waiting jobs take free servers."""
    for setting in range(3 * s, 3 * s + 3):
        level = get(rules.top, setting)
        for step in range(rules.first_step[setting], rules.first_step[setting + 1]):
            level = level - (_draw(luck, setting - 3 * s) >= get(rules.steps, step))
        put(state.level, setting, level)
    free = greater(get(state.level, 3 * s + SERVERS) - get(state.busy, s), 0)
    starting = lesser(get(state.waiting, s), free)
    add(state.waiting, s, 0 - starting)
    add(state.busy, s, starting)
    add(state.working, s, starting)
    ring, mask = rules.first_past[s], rules.first_past[s + 1] - rules.first_past[s] - 1
    if mask >= 0:
        put(state.past, ring + (slot & mask), get(state.past, ring + (slot - 1 & mask)) + starting)


@inlined
def _finish(rules: Rules, state: State, s: int, slot: int, luck: Any) -> Any:
    """How many of the working servers finish their jobs in this slot."""
    working = get(state.working, s)
    ring, mask = rules.first_past[s], rules.first_past[s + 1] - rules.first_past[s] - 1
    if mask >= 0:
        # Only those go on that started too lately to have had this slot's service time.
        due = (slot + 1 - get(state.level, 3 * s + SERVICE)) & mask
        lately = get(state.past, ring + (slot & mask)) - gather(state.past, ring + due)
        return greater(working - lately, 0)
    done, rank = working & 0, 0
    while is_any(rank < working):
        done = done + ((rank < working) & (_draw(luck, _JOBS + 2 * rank) < get(rules.finish, s)))
        rank += 1
    return done


@inlined
def _move(rules: Rules, state: State, counts: Counts, s: int, done: Any, luck: Any) -> None:
    """Finished jobs move on if there is room, and otherwise keep their servers."""
    first, last = rules.first_route[s], rules.first_route[s + 1]
    leaving, rank = done, 0
    while first < last and is_any(rank < done):
        unplaced, draw = rank < done, _draw(luck, _JOBS + 2 * rank + 1)
        for route in range(first, last):
            taking = unplaced & (draw < get(rules.routes, route))
            add(state.stalled, route, taking)
            unplaced, leaving = unplaced - taking, leaving - taking
        rank += 1
    served = leaving
    for route in range(first, last):
        to, moving = rules.target[route], get(state.stalled, route)
        if not (to == s and rules.includes_service[s]):  # such a job has its place already
            room = get(state.level, 3 * to + BUFFER) - _held(rules, state, to)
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
    rules: Rules, state: State, counts: Counts, seed: np.uint64, begin: int, end: int
) -> None:
    """Run slots `begin` to `end`, changing the state and adding to the counts."""
    stations = len(rules.arrival)
    for slot in range(begin, end):
        for s in range(stations):
            _start(rules, state, s, slot, _hash(seed, slot * stations + s))
        for s in range(stations):
            luck = _hash(seed, slot * stations + s)
            add(counts.working, s, get(state.working, s))
            add(counts.stalled, s, get(state.busy, s) - get(state.working, s))
            _move(rules, state, counts, s, _finish(rules, state, s, slot, luck), luck)
        for s in range(stations):
            add(counts.present, s, get(state.waiting, s) + get(state.busy, s))
            if rules.arrival[s]:
                bits = _hash(_hash(seed, slot * stations + s), _ARRIVAL) >> np.uint64(11)
                is_due = np.int64(np.int64(bits) * 2.0**-53 < rules.arrival[s])
                comes = (min(slot, 0) >= get(rules.opening, 0)) & is_due
                enters = comes & (_held(rules, state, s) < get(state.level, 3 * s + BUFFER))
                add(state.waiting, s, enters)
                add(counts.arrived, s, comes)
                add(counts.lost, s, comes - enters)


@inlined
def _is_full(rules: Rules, state: State, s: int) -> Any:
    return _held(rules, state, s) >= get(rules.top, 3 * s + BUFFER)


@bare_kernel
def count_deadlocks(rules: Rules, state: State, counts: Counts) -> None:
    """Add 1 for each station that holds finished jobs and will never move one again."""
    # Suppose that all which can do no work are stuck, and acquit them until none can be.
    for s in range(len(rules.arrival)):
        has_no_server = get(state.busy, s) >= get(rules.top, 3 * s + SERVERS)
        gets_no_job = _is_full(rules, state, s) & (get(state.waiting, s) < 1)
        put(state.stuck, s, (get(state.working, s) < 1) & greater(has_no_server, gets_no_job))
    is_changing = True
    while is_changing:
        is_changing = False
        for s in range(len(rules.arrival)):
            stuck = get(state.stuck, s)
            for route in range(rules.first_route[s], rules.first_route[s + 1]):
                to = rules.target[route]
                is_shut = get(state.stuck, to) & _is_full(rules, state, to)
                stuck = stuck & greater(is_shut, get(state.stalled, route) < 1)
            is_changing |= is_any(get(state.stuck, s) - stuck)
            put(state.stuck, s, stuck)
    for s in range(len(rules.arrival)):
        add(counts.deadlocked, s, lesser(get(state.stuck, s), get(state.busy, s)))


@bare_kernel
def run_episodes(
    rules: Rules, state: State, counts: Counts, seed: np.uint64, begin: int, end: int, length: int
) -> None:
    """Like `advance`, but at each multiple of `length` look for deadlocks and start afresh."""
    while begin < end:
        if begin % length == 0 and begin > 0:
            for rows in (state.waiting, state.busy, state.working, state.stalled):
                for row in range(len(rows)):
                    put(rows, row, get(rows, row) & 0)
        stop = min(end, (begin // length + 1) * length)
        advance(rules, state, counts, seed, begin, stop)
        if stop % length == 0:
            count_deadlocks(rules, state, counts)
        begin = stop
