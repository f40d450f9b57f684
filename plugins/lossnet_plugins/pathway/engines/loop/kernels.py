"""The event loop. It allocates nothing, and all that befalls a customer is on the tape.

A queue is a doubly linked list of customers. Most who give up need no event, since nobody is
affected until they reach its head: they are found out there, and tallied as of their deadline.
Only those who hold a server, or a place in a limited room, have a timer.

Where every customer takes one step, departures are put off while nobody waits and the next to
arrive has a server without them. That changes no result, and makes the order of events predictable.

Indices are unsigned, which spares numba a test for negative ones.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, inlined
from lossnet_plugins.numerics.splitmix import splitmix
from lossnet_plugins.pathway.engines.loop.drawing import Narrow
from lossnet_plugins.pathway.engines.loop.pending import (
    NEVER,
    first_tied,
    first_untied,
    set_tied,
    set_untied,
)
from lossnet_plugins.pathway.engines.loop.records import NOBODY
from lossnet_plugins.pathway.steps import UNLIMITED

Table = np.ndarray  # of records
# At one instant, servers are freed, then customers give up, then they move, and then others arrive,
# even where rounding blurs the instant. So each event's key is a little short of its time.
_END_KEY, _TIMER_KEY, _MOVE_KEY = 1 - 2.0**-38, 1 - 2.0**-39, 1 - 2.0**-48


@bare_kernel
def advance(
    state: Table,
    steps: Table,
    visits: Table,
    stations: Table,
    callers: Table,
    customers: Table,
    keys: Floats,
    tags: Ints,
    by_part: Floats,
    times: Floats,
    starts: Narrow,
    words: Floats,
    base: int,
    come: int,
) -> int:
    """Run a window, whose words begin at `base`, from its customer number `come`.

    Returns how many have come. If that is not all, call again with more slots in `customers`.
    """
    loop = state[0]
    serial, has_ties = loop.serial, loop.has_ties
    expired = 0.0  # earlier deadlines have passed
    now, freed, mover, taken = 0.0, NOBODY, NOBODY, NOBODY  # `taken` still has its old event
    while True:
        # Each turn hands on a freed server, or else asks for one on behalf of a customer.
        if freed != NOBODY:
            station = stations[uint64(freed)]
            slot, number, chosen = NOBODY, 0, 0
            if loop.waiting:
                slot, number, chosen = _next_in_line(station, callers, steps, customers)
            if slot == NOBODY:
                station.free += 1
                freed = NOBODY
                continue
            me, step = customers[uint64(slot)], steps[uint64(number)]
            if me.due < expired and not me.has_timer:
                _give_up(loop, step, stations, customers, by_part, slot)
                continue
            _leave_queue(loop, step, customers, me)
            _book_wait(loop, step, stations, by_part, me, now)
            freed = me.holding
        else:
            if mover != NOBODY:
                slot, mover = mover, NOBODY
                me = customers[uint64(slot)]
            else:
                now = times[uint64(come)]
                # The next to arrive has a server, so any departures that are due can be put off.
                can_skip = False
                if loop.only_departures and not loop.waiting and come < len(starts):
                    step = steps[uint64(words[uint64(base + starts[uint64(come)])])]
                    visit = visits[uint64(step.first)]
                    can_skip = stations[uint64(visit.station)].free > visit.reserve
                    can_skip &= loop.vacant != NOBODY
                if taken != NOBODY and not can_skip:
                    _set(keys, tags, has_ties, taken, NEVER, 1.0, 0)
                    taken = NOBODY
                if not can_skip and keys[1] <= now:
                    slot = first_tied(keys, tags) if has_ties else first_untied(keys)
                    me, taken = customers[uint64(slot)], slot
                    now, step = me.due, steps[uint64(me.step)]
                    expired = keys[1] / _TIMER_KEY if has_ties else now
                    if me.is_waiting:
                        freed = me.holding
                        _give_up(loop, step, stations, customers, by_part, slot)
                        continue
                    if not step.holds:
                        freed, me.holding = me.holding, NOBODY
                    if step.departs:
                        _depart(step, me)
                        _vacate(loop, me, slot)
                        if freed != NOBODY and not loop.waiting:  # a short cut
                            stations[uint64(freed)].free += 1
                            freed = NOBODY
                        continue
                    if has_ties:
                        me.is_moving = not me.is_moving
                        if me.is_moving:
                            serial, taken = serial + 1, NOBODY
                            _set(keys, tags, has_ties, slot, now, _MOVE_KEY, serial)
                            continue
                    if freed != NOBODY:
                        mover = slot
                        continue
                elif come == len(starts) or loop.vacant == NOBODY:
                    loop.serial = serial
                    return come
                else:
                    slot = loop.vacant
                    me = customers[uint64(slot)]
                    loop.vacant, me.cursor = me.after, base + starts[uint64(come)]
                    me.step = words[uint64(me.cursor)]
                    _arrive(loop, by_part, me, now)
                    come += 1

            step = steps[uint64(me.step)]
            step.entered += me.counts
            chosen = step.first
            while chosen < step.beyond:
                visit = visits[uint64(chosen)]
                station = stations[uint64(visit.station)]
                if visit.station == me.holding:
                    break
                if station.free > visit.reserve or _is_lucky(loop, station, visit):
                    station.free -= 1
                    freed = me.holding
                    break
                visit.refused += me.counts
                chosen += 1
            if chosen == step.beyond and not step.is_delay:
                if not step.waits or step.length >= step.room:
                    freed = me.holding
                    _lose(step, by_part, me)
                    _vacate(loop, me, slot)
                    continue
                serial += 1
                me.since, me.ticket = now, serial
                me.due = now + words[uint64(me.cursor + 1)] if step.has_patience else NEVER
                if loop.waiting >= loop.most_waiting and step.length >= loop.longest_queue:
                    # The queue will not empty, so the others fare the same without this one.
                    freed = me.holding
                    _strand(loop, step, stations, by_part, me, 2 * loop.end)
                    _vacate(loop, me, slot)
                    step.endless = True
                    continue
                _join_queue(loop, step, customers, me, slot)
                me.has_timer = step.has_patience and (me.holding != NOBODY or step.room < UNLIMITED)
                if me.has_timer:
                    taken = NOBODY
                    _set(keys, tags, has_ties, slot, me.due, _TIMER_KEY, serial)
                continue

        if step.is_delay:
            due = now + words[uint64(me.cursor + 1)]
        else:
            visit = visits[uint64(chosen)]
            draw = words[uint64(me.cursor + visit.column)]
            due = _serve(loop, stations, by_part, me, visit, now, draw)
        me.due = due
        me.cursor += step.width
        me.step = words[uint64(me.cursor)]
        serial, taken = serial + 1, NOBODY if slot == taken else taken
        _set(keys, tags, has_ties, slot, due, _END_KEY, serial)


@bare_kernel
def serve_in_order(
    state: Table,
    steps: Table,
    visits: Table,
    stations: Table,
    customers: Table,
    free_at: Floats,
    by_part: Floats,
    times: Floats,
    starts: Narrow,
    words: Floats,
) -> None:
    """Run a window at one station that is first come, first served, which needs no events.

    Each customer in turn takes the server that is free soonest, unless it gives up first: the
    recursion of Kiefer and Wolfowitz (1955). `free_at` is a tree like that of the pending events.
    """
    loop, me = state[0], customers[0]
    last = 2 * loop.end
    for come in range(len(starts)):
        now, cursor = times[come], starts[come]
        step, start = steps[uint64(words[uint64(cursor)])], max(free_at[1], now)
        visit = visits[uint64(step.first)]
        _arrive(loop, by_part, me, now)
        step.entered += me.counts
        if start > now:
            visit.refused += me.counts
            deadline = now + words[uint64(cursor + 1)] if step.has_patience else NEVER
            me.since = now
            if min(start, deadline) > last:
                _strand(loop, step, stations, by_part, me, last)
                continue
            _book_wait(loop, step, stations, by_part, me, min(start, deadline))
            if deadline < start:
                step.abandoned += me.counts
                _lose(step, by_part, me)
                continue
        due = _serve(
            loop, stations, by_part, me, visit, start, words[uint64(cursor + visit.column)]
        )
        set_untied(free_at, first_untied(free_at), min(due, NEVER))
        _depart(steps[uint64(words[uint64(cursor + step.width)])], me)


@inlined
def _arrive(loop: Any, by_part: Floats, me: Any, now: float) -> None:
    me.wait, me.response, me.holding = 0.0, 0.0, NOBODY
    me.counts = (loop.warmup <= now) & (now <= loop.end)
    me.was_served = me.has_queued = me.is_late = False
    if len(by_part):
        me.part = int(now / loop.part_width) % len(by_part)
        by_part[me.part, 0, 3] += me.counts


@inlined
def _serve(
    loop: Any, stations: Table, by_part: Floats, me: Any, visit: Any, now: float, draw: float
) -> Any:
    """Begin a service, and return its end."""
    due = now + (draw * visit.scale + visit.plus)
    if not me.was_served:
        me.response, me.is_late = me.wait + visit.travel, me.wait > visit.slack
    me.was_served, me.reward, me.holding = True, visit.reward, visit.station
    visit.served += me.counts
    _book_busy(loop, stations, by_part, visit.station, now, due)
    return due


@inlined
def _set(
    keys: Floats, tags: Ints, has_ties: bool, slot: int, time: float, lead: float, serial: int
) -> None:
    if has_ties:
        set_tied(keys, tags, slot, min(time, NEVER) * lead, serial)
    else:
        set_untied(keys, slot, min(time, NEVER))


@bare_kernel
def _is_lucky(loop: Any, station: Any, visit: Any) -> Any:
    """Whether a fractional server is there. Only a pathway in which nobody waits may have one."""
    if station.fraction == 0 or station.free != visit.reserve:
        return False
    loop.salt += 1
    return np.int64(splitmix(0, loop.salt) >> uint64(11)) * 2.0**-53 < station.fraction


@inlined
def _next_in_line(station: Any, callers: Table, steps: Table, customers: Table) -> tuple[int, ...]:
    """The slot, step and visit that take a server just freed. Callers are in order of priority."""
    slot, number, visit, priority, ticket = NOBODY, 0, 0, UNLIMITED, np.inf
    for index in range(station.first, station.beyond):
        caller = callers[uint64(index)]
        if caller.priority > priority:
            break
        head = steps[uint64(caller.step)].head
        if head != NOBODY and station.free >= caller.reserve:  # noqa: SIM102
            if customers[uint64(head)].ticket < ticket:
                slot, number, visit = head, caller.step, caller.visit
                priority, ticket = caller.priority, customers[uint64(head)].ticket
    return slot, number, visit


@bare_kernel
def _join_queue(loop: Any, step: Any, customers: Table, me: Any, slot: int) -> None:
    me.before, me.after, me.is_waiting = step.tail, NOBODY, True
    if step.tail == NOBODY:
        step.head = slot
    else:
        customers[uint64(step.tail)].after = slot
    step.tail = slot
    step.length += 1
    loop.waiting += 1


@bare_kernel
def _leave_queue(loop: Any, step: Any, customers: Table, me: Any) -> None:
    if me.before == NOBODY:
        step.head = me.after
    else:
        customers[uint64(me.before)].after = me.after
    if me.after == NOBODY:
        step.tail = me.before
    else:
        customers[uint64(me.after)].before = me.before
    me.is_waiting = False
    step.length -= 1
    loop.waiting -= 1


@inlined
def _book_wait(
    loop: Any, step: Any, stations: Table, by_part: Floats, me: Any, until: float
) -> None:
    wait = max(until - me.since, 0.0)
    me.wait += wait
    step.wait += wait * me.counts
    step.waited += me.counts * (not me.has_queued)
    me.has_queued = True
    if me.since < loop.warmup or until > loop.end:
        wait = max(min(until, loop.end) - max(me.since, loop.warmup), 0.0)
        step.growth += me.since <= loop.end < until
        step.growth -= me.since < loop.warmup <= until
    step.queued += wait
    if me.holding != NOBODY:
        stations[uint64(me.holding)].held += wait
        _book_busy(loop, stations, by_part, me.holding, me.since, until)


@bare_kernel
def _book_busy(
    loop: Any, stations: Table, by_part: Floats, station: int, start: float, end: float
) -> None:
    start, end = max(start, loop.warmup), min(end, loop.end)
    if start < end:
        stations[uint64(station)].busy += end - start
        if len(by_part):
            _book_parts(by_part, loop.part_width, station, start, end)


@bare_kernel
def _book_parts(by_part: Floats, width: float, station: int, start: float, end: float) -> None:
    """The time from 0 to `end`, less that to `start`: a rest, whole parts, and whole periods."""
    for time, sign in ((start, -1.0), (end, 1.0)):
        number = int(time / width)
        sums = by_part[number % len(by_part), station]
        sums[0] += sign * (time - number * width)
        sums[1] += sign
        sums[2] += sign * (number // len(by_part))


@bare_kernel
def _depart(step: Any, me: Any) -> None:
    if me.counts:
        step.entered += 1
        if me.is_late:
            step.late += 1
        step.travel += me.response
        step.earned += me.reward if me.was_served else step.reward


@bare_kernel
def _lose(step: Any, by_part: Floats, me: Any) -> None:
    step.lost += me.counts
    if len(by_part):
        by_part[me.part, 0, 4] += me.counts


@bare_kernel
def _give_up(
    loop: Any, step: Any, stations: Table, customers: Table, by_part: Floats, slot: int
) -> None:
    me = customers[uint64(slot)]
    _leave_queue(loop, step, customers, me)
    _book_wait(loop, step, stations, by_part, me, me.due)
    step.abandoned += me.counts
    _lose(step, by_part, me)
    _vacate(loop, me, slot)


@bare_kernel
def _strand(loop: Any, step: Any, stations: Table, by_part: Floats, me: Any, now: float) -> None:
    """Tally one whose wait is not seen to end, as not lost, with its wait so far."""
    _book_wait(loop, step, stations, by_part, me, now)
    if me.counts:
        step.endless |= me.since <= loop.end and not step.has_patience
        step.unfinished += 1
        step.late += me.is_late if me.was_served else me.wait > step.standard
        step.travel += me.response
        step.earned += me.reward if me.was_served else step.reward


@bare_kernel
def _vacate(loop: Any, me: Any, slot: int) -> None:
    me.cursor, me.after, loop.vacant = NOBODY, loop.vacant, slot


@bare_kernel
def sweep(
    state: Table,
    steps: Table,
    stations: Table,
    customers: Table,
    by_part: Floats,
    words: Floats,
    now: float,
    carried: Floats,
) -> tuple[int, int]:
    """End a window: see off those who have given up, and copy the rest's routes to `carried`.

    Returns the words copied, and how many of those who are counted remain.
    """
    loop, written, remaining = state[0], 0, 0
    for slot in range(len(customers)):
        me = customers[slot]
        cursor = me.cursor
        if cursor == NOBODY:
            continue
        step = steps[uint64(me.step)]
        if me.is_waiting and me.due < now and not me.has_timer:
            _give_up(loop, step, stations, customers, by_part, slot)
            continue
        remaining += me.counts > 0
        me.cursor = written
        while True:
            step = steps[uint64(words[uint64(cursor)])]
            for offset in range(step.width):
                carried[uint64(written + offset)] = words[uint64(cursor + offset)]
            cursor, written = cursor + step.width, written + step.width
            if step.departs:
                break
    return written, remaining


@bare_kernel
def close(
    state: Table,
    steps: Table,
    stations: Table,
    customers: Table,
    by_part: Floats,
    words: Floats,
    now: float,
) -> None:
    """Tally those who remain when the run ends. Any who are not waiting are taken to finish."""
    for me in customers:
        cursor = me.cursor
        if cursor == NOBODY:
            continue
        step = steps[uint64(me.step)]
        if me.is_waiting:
            _strand(state[0], step, stations, by_part, me, now)
            continue
        while not step.departs:
            cursor += step.width
            step = steps[uint64(words[cursor])]
        _depart(step, me)
