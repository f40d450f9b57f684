"""The compiled slot loop.

Each random number is a hash of the slot, the station and its purpose. Allocations therefore see
the same luck however their histories differ, and two that fall into the same state stay together.
"""

from typing import Any, NamedTuple

import numpy as np

from lossnet.plugin import Bools, Floats, Ints, inlined, kernel

BUFFER, SERVICE, SERVERS = range(3)
_ARRIVAL, _JOBS = 3, 4  # purposes of random numbers, after those of the three settings
WAITING, BUSY = range(2)
AGE, DESTINATION = range(2)
FINISHED = -1  # in place of an age
TALLIES = ("arrived", "lost", "served", "left", "present", "working", "stalled")
_ARRIVED, _LOST, _SERVED, _LEFT, _PRESENT, _WORKING, _STALLED = range(len(TALLIES))
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Rules(NamedTuple):
    """One allocation of a network, by station."""

    arrival: Floats
    finish: Floats  # the chance that a geometric service ends in a slot, or 0 if deterministic
    includes_service: Bools
    top: Ints  # [station, setting]: the highest level
    steps: Floats  # [station, setting, k]: a draw at or above this lowers the level once more
    routes: Floats  # [station, k]: likewise, a draw at or above this passes on to the next target
    targets: Ints  # [station, k]: a station, or -1 for the exit
    first_job: Ints  # where the station's jobs begin in `jobs`


@inlined
def _hash(seed: Any, number: Any) -> Any:
    """Output `number` of the SplitMix64 generator."""
    bits = seed + np.uint64(number + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _uniform(seed: Any, number: Any) -> Any:
    return np.int64(_hash(seed, number) >> np.uint64(11)) * 2.0**-53


@kernel
def advance(
    rules: Rules, seed: np.uint64, begin: int, end: int, queues: Ints, jobs: Ints, tallies: Ints
) -> None:
    """Run slots `begin` to `end`, changing the state and adding to `tallies`, [station, tally].

    The state is `queues`, [station, WAITING or BUSY], and `jobs`, [server, AGE or DESTINATION],
    where each station keeps those in service oldest first.
    """
    arrival, finish, includes_service, top, steps, routes, targets, first_job = rules
    stations = len(arrival)
    level, luck = top.copy(), np.empty(stations, np.uint64)
    for slot in range(begin, end):
        # Fractional settings are drawn afresh, and waiting jobs take free servers.
        for s in range(stations):
            luck[s] = _hash(seed, slot * stations + s)
            for setting in range(3):
                if steps[s, setting, 0] < 1:
                    draw, lowered = _uniform(luck[s], setting), 0
                    for k in range(steps.shape[2]):
                        lowered += draw >= steps[s, setting, k]
                    level[s, setting] = top[s, setting] - lowered
            starting = max(min(queues[s, WAITING], level[s, SERVERS] - queues[s, BUSY]), 0)
            for started in range(starting):
                draw, route = _uniform(luck[s], _JOBS + 2 * started), 0
                for k in range(routes.shape[1]):
                    route += draw >= routes[s, k]
                job = first_job[s] + queues[s, BUSY] + started
                jobs[job, AGE], jobs[job, DESTINATION] = 0, targets[s, route]
            queues[s, WAITING] -= starting
            queues[s, BUSY] += starting

        # Finished jobs move on if there is room, and otherwise keep their servers.
        for s in range(stations):
            kept = first_job[s]
            for rank in range(queues[s, BUSY]):
                age, to = jobs[first_job[s] + rank, AGE], jobs[first_job[s] + rank, DESTINATION]
                if age == FINISHED:
                    tallies[s, _STALLED] += 1
                else:
                    tallies[s, _WORKING] += 1
                    if finish[s]:
                        is_done = _uniform(luck[s], _JOBS + 2 * rank + 1) < finish[s]
                    else:
                        is_done = age + 1 >= level[s, SERVICE]
                    age = FINISHED if is_done else age + 1
                if age == FINISHED and (
                    to < 0
                    or queues[to, WAITING] + includes_service[to] * (queues[to, BUSY] - (to == s))
                    < level[to, BUFFER]
                ):
                    queues[s, BUSY] -= 1
                    tallies[s, _SERVED] += 1
                    if to < 0:
                        tallies[s, _LEFT] += 1
                    else:
                        queues[to, WAITING] += 1
                else:
                    jobs[kept, AGE], jobs[kept, DESTINATION] = age, to
                    kept += 1

        # Jobs arrive from outside.
        for s in range(stations):
            tallies[s, _PRESENT] += queues[s, WAITING] + queues[s, BUSY]
            if arrival[s]:
                comes = _uniform(luck[s], _ARRIVAL) < arrival[s]
                held = queues[s, WAITING] + includes_service[s] * queues[s, BUSY]
                is_lost = comes & (held >= level[s, BUFFER])
                tallies[s, _ARRIVED] += comes
                tallies[s, _LOST] += is_lost
                queues[s, WAITING] += comes ^ is_lost


@kernel
def mark_deadlocked(rules: Rules, queues: Ints, jobs: Ints, deadlocked: Ints) -> None:
    """Add 1 for each station that holds finished jobs and will never move one again."""
    top, stations = rules.top, len(queues)
    idle, full = np.empty(stations, np.bool_), np.empty(stations, np.bool_)
    for s in range(stations):
        waiting, busy = queues[s, WAITING], queues[s, BUSY]
        full[s] = waiting + rules.includes_service[s] * busy >= top[s, BUFFER]
        idle[s] = busy >= top[s, SERVERS] or (full[s] and waiting == 0)
    # Suppose that all which can start no job are stuck, and acquit them until none can be.
    is_settled = False
    while not is_settled:
        is_settled = True
        for s in range(stations):
            for job in range(rules.first_job[s], rules.first_job[s] + queues[s, BUSY]):
                to = jobs[job, DESTINATION]
                has_way = to < 0 or not (idle[to] and full[to])
                keeps_place = to == s and rules.includes_service[s]
                if idle[s] and (jobs[job, AGE] != FINISHED or has_way or keeps_place):
                    idle[s] = is_settled = False
    for s in range(stations):
        deadlocked[s] += idle[s] and queues[s, BUSY] > 0


@kernel
def run_episodes(
    rules: Rules,
    seed: np.uint64,
    begin: int,
    end: int,
    length: int,
    queues: Ints,
    jobs: Ints,
    tallies: Ints,
    deadlocked: Ints,
) -> None:
    """Like `advance`, but at each multiple of `length` look for a deadlock and start afresh."""
    while begin < end:
        if begin % length == 0 and begin > 0:
            queues.fill(0)
        stop = min(end, (begin // length + 1) * length)
        advance(rules, seed, begin, stop, queues, jobs, tallies)
        if stop % length == 0:
            mark_deadlocked(rules, queues, jobs, deadlocked)
        begin = stop
