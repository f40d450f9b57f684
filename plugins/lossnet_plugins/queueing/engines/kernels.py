"""The compiled loops of `fast` for queueing networks.

A server takes jobs in order, so a job's departure is known as soon as it arrives. The only event
is a job's move along a route. It is one integer: the time in ticks, with the number of the route
in its low bits. Each allocation is a lane, and the nth job at a station is the same in all lanes.

`advance` plays the events of any network in order. `sweep` is several times quicker, but needs a
network without loops. They give the same tallies. Both take:

- `states`, shaped [lane, station]
- `work` and `onward`, shaped [station, job]: what each job brings, and the route it then takes
- `routes`, shaped [route, (from, to)]. Their number is a power of two. Route s, for each station
  s, is the way in from outside
"""

from typing import Any

import numpy as np
from numpy import uint64 as index  # numba then need not allow for negative indices

from lossnet.plugin import Floats, Ints, inlined, kernel

END = 2**60  # the ticks in a replication
NEVER = 2**63 - 1  # as an event, none; as a route, the way out
# Why `advance` returned. A number from 0 up is a station that has no more jobs drawn.
FINISHED, PAUSED, NO_ARRIVALS, NO_ROOM = -1, -2, -3, -4
# One station in one lane. The moves that its jobs will make are `held`, from `head` up to `tail`.
STATE = np.dtype(
    [
        ("ticks_per_work", np.float64),
        ("free_at", np.int64),
        ("taken", np.int64),
        ("head", np.int64),
        ("tail", np.int64),
        ("visits", np.int64),
        ("waited", np.float64),
        ("backlog", np.float64),  # the time integral of the service still owed to those visits
    ],
    align=True,
)


@inlined
def _set_leaf(soonest: Ints, lane: Any, station: Any, event: int) -> None:
    """Update a tournament tree, whose entry 1 is the least of its leaves."""
    node = index(soonest.shape[1] // 2) + station
    soonest[lane, node] = event
    while node > index(1):
        event = min(event, soonest[lane, node ^ index(1)])
        node >>= index(1)
        soonest[lane, node] = event


@kernel
def advance(
    states: Any,
    held: Ints,
    soonest: Ints,
    entered: Ints,
    arrivals: Ints,
    work: Floats,
    onward: Ints,
    drawn: Ints,
    routes: Ints,
    warmup: int,
    steps: int,
) -> int:
    """Play up to `steps` events in each lane, and say why it stopped.

    `held` is [lane, station, place], in rings whose size is a power of two. `soonest` is
    [lane, node]. `entered` counts each lane's way through `arrivals`, the events from outside.
    `drawn` is how many jobs each station has ready.
    """
    last_place, route_bits = held.shape[2] - 1, len(routes) - 1
    for _ in range(steps):
        is_running = False
        for number in range(len(states)):
            lane = index(number)
            if entered[lane] == len(arrivals):
                return NO_ARRIVALS
            inside, outside = soonest[lane, 1], arrivals[index(entered[lane])]
            event = min(inside, outside)
            if event >= END:
                continue
            is_running = True
            now, route = event & ~route_bits, index(event & route_bits)
            origin, station = index(routes[route, 0]), index(routes[route, 1])
            left, here = states[lane, origin], states[lane, station]
            if here.taken == drawn[station]:
                return int(routes[route, 1])
            if here.tail - here.head == last_place:
                return NO_ROOM

            entered[lane] += outside <= inside
            left.head += outside > inside
            job = index(here.taken)
            here.taken += 1
            start, service = max(now, here.free_at), work[station, job] * here.ticks_per_work
            here.free_at = min(start + np.int64(min(service, 2.0 * END)), 4 * END)
            if now >= warmup:
                here.visits += 1
                here.waited += start - now
                here.backlog += service * (start - now + service / 2)

            move = (here.free_at & ~route_bits) | onward[station, job]
            held[lane, station, index(here.tail & last_place)] = move
            here.tail += move != NEVER
            held[lane, station, index(here.tail & last_place)] = NEVER
            _set_leaf(soonest, lane, origin, held[lane, origin, index(left.head & last_place)])
            _set_leaf(soonest, lane, station, held[lane, station, index(here.head & last_place)])
        if not is_running:
            return FINISHED
    return PAUSED


@kernel
def _pass_on(moves: Ints, route: int, route_bits: int, inbox: Ints, count: int, spare: Ints) -> int:
    """Merge the moves along one route into the `count` times in an inbox. Return the new count."""
    picked, found = spare if count else inbox, 0
    for move in moves:
        picked[index(found)] = move & ~route_bits
        found += move & route_bits == route
    total = count + found
    while count and found:  # from the back, which needs no third array
        old, new = inbox[index(count - 1)], picked[index(found - 1)]
        inbox[index(count + found - 1)] = max(old, new)
        count -= old > new
        found -= old <= new
    for place in range(index(found)):
        inbox[place] = picked[place]
    return total


@kernel
def sweep(
    states: Any,
    held: Ints,
    inboxes: Ints,
    arrivals: Ints,
    work: Floats,
    onward: Ints,
    routes: Ints,
    order: Ints,
    first_route: Ints,
    warmup: int,
    until: int,
) -> None:
    """Play all events before `until`, one station at a time, upstream ones first as in `order`.

    The routes from station s run from `first_route[s]` to `first_route[s + 1]`. `arrivals` are the
    events from outside. The rows of `held`, `inboxes` and the jobs drawn must each outnumber those
    and a lane's held moves together.
    """
    route_bits, stations = len(routes) - 1, states.shape[1]
    moves, spare = np.empty(inboxes.shape[1], np.int64), np.empty(inboxes.shape[1], np.int64)
    counts = np.empty(stations, np.int64)
    for lane in range(len(states)):
        for station in range(stations):
            counts[station] = 0
        for move in arrivals:
            entry = index(move & route_bits)
            inboxes[entry, index(counts[entry])] = move & ~route_bits
            counts[entry] += 1
        for station in order:
            here, waiting = states[lane, station], held[lane, station]
            free_at, pace, count = here.free_at, here.ticks_per_work, here.tail
            visits, waited, backlog = 0, 0.0, 0.0
            for place in range(index(count)):
                moves[place] = waiting[place]
            times = inboxes[station]
            works, ways = work[station, here.taken :], onward[station, here.taken :]
            for job in range(index(counts[station])):
                now = times[job]
                start, service = max(now, free_at), works[job] * pace
                free_at = min(start + np.int64(min(service, 2.0 * END)), 4 * END)
                if now >= warmup:
                    visits += 1
                    waited += start - now
                    backlog += service * (start - now + service / 2)
                moves[index(count)] = (free_at & ~route_bits) | ways[job]
                count += ways[job] != NEVER
            due = count
            while due and moves[due - 1] >= until:
                due -= 1
            for place in range(due, count):
                waiting[place - due] = moves[place]
            here.free_at, here.tail = free_at, count - due
            here.taken += counts[station]
            here.visits += visits
            here.waited += waited
            here.backlog += backlog
            for route in range(first_route[station], first_route[station + 1]):
                to = routes[route, 1]
                counts[to] = _pass_on(
                    moves[:due], route, route_bits, inboxes[to], counts[to], spare
                )
