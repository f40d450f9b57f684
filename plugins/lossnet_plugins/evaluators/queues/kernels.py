"""The compiled event loop of `fast` for queueing networks.

A server takes jobs in order, so a job's departure is known as soon as it arrives. The only event
is a job's move along a route. It is one integer: the time in ticks, with the number of the route
in its low bits. The next event is then a plain minimum, and no branch depends on chance. Each
allocation is a lane; the lanes take turns, so that the processor overlaps their work.
"""

from typing import Any

import numpy as np
from numpy import uint64 as index  # numba then need not allow for negative indices

from lossnet.plugin import Floats, Ints, inlined, kernel

END = 2**60  # the ticks in a replication
NEVER = 2**63 - 1  # as an event, none; as a route, the way out
# Why `advance` returned. A number from 0 up is a station that has no more jobs drawn.
FINISHED, PAUSED, NO_ARRIVALS, NO_ROOM = -1, -2, -3, -4
# One station in one lane. Jobs that will move on are in its ring, from `head` up to `tail`.
STATE = np.dtype(
    [
        ("ticks_per_work", np.float64),
        ("free_at", np.int64),
        ("taken", np.int64),
        ("head", np.int64),
        ("tail", np.int64),
        ("visits", np.int64),
        ("spent", np.float64),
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
    rings: Ints,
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

    `states` is [lane, station], `rings` [lane, station, place] and `soonest` [lane, node].
    `entered` counts each lane's way through `arrivals`, the events from outside. `work` and
    `onward` are [station, job], filled up to `drawn`. `routes` is [route, (from, to)]. The numbers
    of places and of routes are powers of two.
    """
    last_place, route_bits = rings.shape[2] - 1, len(routes) - 1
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
                return routes[route, 1]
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
                here.spent += (start - now) + service

            move = (here.free_at & ~route_bits) | onward[station, job]
            rings[lane, station, index(here.tail & last_place)] = move
            here.tail += move != NEVER
            rings[lane, station, index(here.tail & last_place)] = NEVER
            _set_leaf(soonest, lane, origin, rings[lane, origin, index(left.head & last_place)])
            _set_leaf(soonest, lane, station, rings[lane, station, index(here.head & last_place)])
        if not is_running:
            return FINISHED
    return PAUSED
