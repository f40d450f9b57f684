"""The event loop. It draws nothing and allocates nothing.

A queue is a doubly linked list of customers. Most who give up need no event, since nobody is
affected until they reach its head: they are found out there, and tallied as of their deadline.
Only those who hold a server, or a place in a limited room, have a timer.

Indices are unsigned, which spares numba a test for negative ones.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, inlined
from lossnet_plugins.pathway.engines.loop.heap import pop, push, sink
from lossnet_plugins.pathway.engines.loop.records import NOBODY
from lossnet_plugins.pathway.steps import UNLIMITED

Table = np.ndarray  # of records
# An event's tag is a serial number, then its kind, then its customer's slot.
_ENDS, _MOVES, _GIVES_UP = 0, 1, 2
_KIND_SHIFT, _SERIAL_SHIFT = 27, 29
MOST_SLOTS = 2**_KIND_SHIFT
_TIMER_MASK = 2**31 - 1
# At one instant, servers are freed, then customers move, then they give up, and then others arrive,
# even where rounding blurs the instant. So each event's key is a little short of its time.
_END_KEY, _MOVE_KEY, _TIMER_KEY = 1 - 2.0**-38, 1 - 2.0**-42, 1 - 2.0**-46
_EXPIRED = 1 - 2.0**-37  # of the clock: an earlier deadline is not of this instant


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
    starts: Ints,
    words: Floats,
    base: int,
    come: int,
) -> int:
    """Run a window, whose words begin at `base`, from its customer number `come`.

    Returns how many have come. If that is not all, call again with more slots in `customers`.
    """
    loop = state[0]
    size, serial, has_ties = np.int64(loop.events), np.int64(loop.serial), loop.has_ties
    end_key = _END_KEY if has_ties else 1.0
    expired = _EXPIRED if has_ties else 1.0
    now, freed, mover = 0.0, NOBODY, NOBODY
    while True:
        # Each turn does one thing: hands on a freed server, or takes an event and moves a customer.
        if freed != NOBODY:
            station = stations[uint64(freed)]
            slot, number, chosen = _next_in_line(station, callers, steps, customers)
            if slot == NOBODY:
                station.free += 1
                freed = NOBODY
                continue
            me, step = customers[uint64(slot)], steps[uint64(number)]
            if me.due < now * expired:
                _give_up(loop, step, stations, customers, by_part, slot)
                continue
            _leave_queue(loop, step, customers, me)
            _book_wait(loop, step, stations, by_part, me, now)
            freed = me.holding
        else:
            slot, mover = mover, NOBODY
            if slot != NOBODY:
                me = customers[uint64(slot)]
            elif keys[1] <= times[uint64(come)]:
                tag = tags[1]
                pop(keys, tags, size)
                size -= 1
                slot, kind = tag & (MOST_SLOTS - 1), (tag >> _KIND_SHIFT) & 3
                me = customers[uint64(slot)]
                if kind == _GIVES_UP and not _is_set(me, tag):
                    continue
                now, step = me.due, steps[uint64(words[uint64(me.cursor)])]
                if kind == _GIVES_UP:
                    freed = me.holding
                    _give_up(loop, step, stations, customers, by_part, slot)
                    continue
                if not step.holds:
                    freed, me.holding = me.holding, NOBODY
                if step.departs:
                    _depart(step, visits, me)
                    _vacate(loop, me, slot)
                    continue
                if has_ties and kind == _ENDS:
                    serial += 1
                    push(keys, tags, size, now * _MOVE_KEY, _tag(serial, _MOVES, slot))
                    size += 1
                    continue
                if freed != NOBODY:
                    mover = slot
                    continue
            elif come == len(starts) or loop.vacant == NOBODY:
                loop.events, loop.serial = size, serial
                return come
            else:
                slot, now = loop.vacant, times[uint64(come)]
                me = customers[uint64(slot)]
                loop.vacant, me.cursor = me.after, base + starts[uint64(come)]
                me.arrival, me.wait, me.response = now, 0.0, 0.0
                me.holding = me.visit = NOBODY
                me.is_counted = (loop.warmup <= now) & (now <= loop.end)
                me.has_queued = me.is_late = False
                come += 1
                if len(by_part):
                    by_part[_part(loop, by_part, now), 0, 3] += me.is_counted

            step = steps[uint64(words[uint64(me.cursor)])]
            step.entered += me.is_counted
            chosen = NOBODY
            for index in range(step.first, step.beyond):
                visit = visits[uint64(index)]
                station = stations[uint64(visit.station)]
                if visit.station == me.holding:
                    chosen = index
                elif station.free > visit.reserve:
                    chosen, freed = index, me.holding
                    station.free -= 1
                else:
                    visit.refused += me.is_counted
                    continue
                visit.admitted += me.is_counted
                break
            if chosen == NOBODY and not step.is_delay:
                if not step.waits or step.length >= step.room:
                    freed = me.holding
                    _lose(loop, step, by_part, me)
                    _vacate(loop, me, slot)
                    continue
                me.since = now
                me.due = now + words[uint64(me.cursor + 1)] if step.has_patience else np.inf
                if loop.waiting >= loop.most_waiting and step.length >= loop.longest_queue:
                    # The queue will not empty, so the others fare the same without this one.
                    freed = me.holding
                    _strand(loop, step, stations, by_part, me, 2 * loop.end)
                    _vacate(loop, me, slot)
                    step.endless = True
                    continue
                _join_queue(loop, step, customers, me, slot)
                if step.has_patience and (me.holding != NOBODY or step.room < UNLIMITED):
                    if size >= 2 * len(customers):
                        size = _drop_stale_timers(keys, tags, size, customers)
                    serial += 1
                    me.timer = serial & _TIMER_MASK
                    key = me.due * _TIMER_KEY if has_ties else me.due
                    push(keys, tags, size, key, _tag(serial, _GIVES_UP, slot))
                    size += 1
                continue

        if chosen == NOBODY:
            due = now + words[uint64(me.cursor + 1)]
        else:
            visit = visits[uint64(chosen)]
            due = now + (words[uint64(me.cursor + visit.column)] * visit.scale + visit.plus)
            if me.visit == NOBODY:
                me.response, me.is_late = me.wait + visit.travel, me.wait > visit.slack
            me.visit, me.holding = chosen, visit.station
            visit.served += me.is_counted
            _book_busy(loop, stations, by_part, visit.station, now, due)
        me.due = due
        me.cursor += step.width
        serial += 1
        push(keys, tags, size, due * end_key, _tag(serial, _ENDS, slot))
        size += 1


@bare_kernel
def _tag(serial: int, kind: int, slot: int) -> int:
    return (serial << _SERIAL_SHIFT) | (kind << _KIND_SHIFT) | slot


@bare_kernel
def _is_set(me: Any, tag: int) -> Any:
    """Whether a timer is for the wait that its customer is in."""
    return me.is_waiting & (me.timer == (tag >> _SERIAL_SHIFT) & _TIMER_MASK)


@bare_kernel
def _drop_stale_timers(keys: Floats, tags: Ints, size: int, customers: Table) -> int:
    kept = 0
    for place in range(1, size + 1):
        tag = tags[place]
        if (tag >> _KIND_SHIFT) & 3 != _GIVES_UP or _is_set(customers[tag & (MOST_SLOTS - 1)], tag):
            kept += 1
            keys[kept], tags[kept] = keys[place], tag
    keys[kept + 1] = np.inf
    for place in range(kept // 2, 0, -1):
        sink(keys, tags, kept, place, keys[place], tags[place])
    return kept


@inlined
def _next_in_line(station: Any, callers: Table, steps: Table, customers: Table) -> tuple[int, ...]:
    """The slot, step and visit that take a server just freed. Callers are in order of priority."""
    slot, number, visit, priority, since = NOBODY, 0, 0, UNLIMITED, np.inf
    for index in range(station.first, station.beyond):
        caller = callers[uint64(index)]
        if caller.priority > priority:
            break
        head = steps[uint64(caller.step)].head
        if head != NOBODY and station.free >= caller.reserve:  # noqa: SIM102
            if customers[uint64(head)].since < since:
                slot, number, visit = head, caller.step, caller.visit
                priority, since = caller.priority, customers[uint64(head)].since
    return slot, number, visit


@bare_kernel
def _join_queue(loop: Any, step: Any, customers: Table, me: Any, slot: int) -> None:
    me.before, me.after, me.is_waiting, me.timer = step.tail, NOBODY, True, NOBODY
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


@bare_kernel
def _book_wait(
    loop: Any, step: Any, stations: Table, by_part: Floats, me: Any, until: float
) -> None:
    wait = max(until - me.since, 0.0)
    me.wait += wait
    if me.is_counted:
        step.wait += wait
        step.waited += not me.has_queued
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
def _part(loop: Any, by_part: Floats, time: float) -> int:
    return int(time / loop.part_width) % len(by_part)


@bare_kernel
def _depart(step: Any, visits: Table, me: Any) -> None:
    if me.is_counted:
        step.entered += 1
        step.late += me.is_late
        step.travel += me.response
        step.earned += step.reward if me.visit == NOBODY else visits[uint64(me.visit)].reward


@bare_kernel
def _lose(loop: Any, step: Any, by_part: Floats, me: Any) -> None:
    step.lost += me.is_counted
    if len(by_part):
        by_part[_part(loop, by_part, me.arrival), 0, 4] += me.is_counted


@bare_kernel
def _give_up(
    loop: Any, step: Any, stations: Table, customers: Table, by_part: Floats, slot: int
) -> None:
    me = customers[uint64(slot)]
    _leave_queue(loop, step, customers, me)
    _book_wait(loop, step, stations, by_part, me, me.due)
    step.abandoned += me.is_counted
    _lose(loop, step, by_part, me)
    _vacate(loop, me, slot)


@bare_kernel
def _strand(loop: Any, step: Any, stations: Table, by_part: Floats, me: Any, now: float) -> None:
    """Tally one whose wait is not seen to end. It is late unless it has had a service in time."""
    _book_wait(loop, step, stations, by_part, me, now)
    if me.is_counted:
        step.endless = True
        step.unfinished += 1
        step.late += me.is_late or me.visit == NOBODY
        step.travel += me.wait if me.visit == NOBODY else me.response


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
        step = steps[uint64(words[cursor])]
        if me.is_waiting and me.due < now * _EXPIRED:
            _give_up(loop, step, stations, customers, by_part, np.int64(slot))
            continue
        remaining += me.is_counted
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
    visits: Table,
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
        step = steps[uint64(words[cursor])]
        if me.is_waiting:
            _strand(state[0], step, stations, by_part, me, now)
            continue
        while not step.departs:
            cursor += step.width
            step = steps[uint64(words[cursor])]
        _depart(step, visits, me)
