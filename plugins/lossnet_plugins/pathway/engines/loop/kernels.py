"""The event loop. It allocates nothing, and all that befalls a customer is on the tape.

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
from lossnet_plugins.pathway.engines.loop.duty import CHANGE_KEY, next_stretch, wanted_station
from lossnet_plugins.pathway.engines.loop.ledger import (
    arrive,
    at_stations,
    book_request,
    book_wait,
    depart,
    lose,
    serve,
    strand,
)
from lossnet_plugins.pathway.engines.loop.lines import (
    give_up,
    join_queue,
    leave_queue,
    next_in_line,
    vacate,
)
from lossnet_plugins.pathway.engines.loop.pending import (
    NEVER,
    first_tied,
    first_untied,
    set_tied,
    set_untied,
)
from lossnet_plugins.pathway.engines.loop.records import NOBODY, ByPart, Ends, Table
from lossnet_plugins.pathway.steps import UNLIMITED

# At one instant, shifts change, servers are freed, customers give up, they move, and then others
# arrive, even where rounding blurs the instant. So each event's key is a little short of its time.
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
    by_part: ByPart,
    ends: Ends,
    on_duty: Floats,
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
    is_opening = False  # shifts have just changed, so several stations may have servers to hand on
    while True:
        if ends is not None:  # noqa: SIM102
            if is_opening:
                freed = wanted_station(freed, stations, callers, steps, customers)
                is_opening = freed != NOBODY
        # Each turn hands on a freed server, or else asks for one on behalf of a customer.
        if freed != NOBODY:
            station = stations[uint64(freed)]
            slot, number, chosen = NOBODY, 0, 0
            if loop.waiting:
                slot, number, chosen = next_in_line(station, callers, steps, customers)
            if slot == NOBODY:
                station.free += 1
                freed = NOBODY
                continue
            me, step = customers[uint64(slot)], steps[uint64(number)]
            if me.due < expired and not me.has_timer:
                give_up(loop, step, stations, customers, by_part, slot)
                continue
            leave_queue(loop, step, customers, me)
            book_wait(loop, step, stations, by_part, me, now)
            freed = me.holding
        else:
            if mover != NOBODY:
                slot, mover = mover, NOBODY
                me = customers[uint64(slot)]
            else:
                now, is_change = times[uint64(come)], False
                if ends is not None:  # noqa: SIM102
                    if loop.change * CHANGE_KEY <= now:
                        now, is_change = loop.change * CHANGE_KEY, True
                # The next to arrive has a server, so any departures that are due can be put off.
                can_skip = False
                if loop.only_departures and not loop.waiting and come < len(starts):
                    step = steps[uint64(words[uint64(base + starts[uint64(come)])])]
                    visit = visits[uint64(step.first)]
                    can_skip = stations[uint64(visit.station)].free > visit.reserve
                    can_skip &= (loop.vacant != NOBODY) & (not is_change)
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
                        give_up(loop, step, stations, customers, by_part, slot)
                        continue
                    if ends is not None:
                        while now > loop.last_move and not step.departs:
                            me.cursor += step.width
                            step = steps[uint64(words[uint64(me.cursor)])]
                    if not step.holds:
                        freed, me.holding = me.holding, NOBODY
                    if step.departs:
                        depart(step, by_part, me)
                        vacate(loop, me, slot)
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
                elif is_change:
                    now, expired = loop.change, now
                    next_stretch(loop, stations, ends, on_duty)
                    is_opening = loop.waiting > 0
                    continue
                elif come == len(starts) or loop.vacant == NOBODY:
                    loop.serial = serial
                    return come
                else:
                    slot = loop.vacant
                    me = customers[uint64(slot)]
                    loop.vacant, me.cursor = me.after, base + starts[uint64(come)]
                    me.step = words[uint64(me.cursor)]
                    arrive(loop, steps[uint64(me.step)], by_part, me, now)
                    come += 1

            step = steps[uint64(me.step)]
            step.entered += at_stations(loop, ends, me)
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
                visit.refused += at_stations(loop, ends, me)
                book_request(loop, visit, by_part, ends, me, now, True)
                chosen += 1
            if chosen < step.beyond:
                book_request(loop, visits[uint64(chosen)], by_part, ends, me, now, False)
            elif not step.is_delay:
                if not step.waits or step.length >= step.room:
                    freed = me.holding
                    lose(step, by_part, me)
                    vacate(loop, me, slot)
                    continue
                serial += 1
                me.since, me.ticket = now, serial
                me.due = now + words[uint64(me.cursor + 1)] if step.has_patience else NEVER
                if loop.waiting >= loop.most_waiting and step.length >= loop.longest_queue:
                    # The queue will not empty, so the others fare the same without this one.
                    freed = me.holding
                    strand(loop, step, stations, by_part, me, 2 * loop.end)
                    vacate(loop, me, slot)
                    step.endless = True
                    continue
                join_queue(loop, step, customers, me, slot)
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
            due = serve(loop, stations, by_part, ends, me, visit, now, draw)
        me.due = due
        me.cursor += step.width
        me.step = words[uint64(me.cursor)]
        serial, taken = serial + 1, NOBODY if slot == taken else taken
        _set(keys, tags, has_ties, slot, due, _END_KEY, serial)


@bare_kernel
def schedule(loop: Any, keys: Floats, tags: Ints, slot: int, due: float) -> None:
    """Set the end of a stay, from outside `advance`."""
    loop.serial += 1
    _set(keys, tags, loop.has_ties, slot, due, _END_KEY, loop.serial)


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


@bare_kernel
def sweep(
    state: Table,
    steps: Table,
    stations: Table,
    customers: Table,
    by_part: ByPart,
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
            give_up(loop, step, stations, customers, by_part, slot)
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
    by_part: ByPart,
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
            strand(state[0], step, stations, by_part, me, now)
            continue
        while not step.departs:
            cursor += step.width
            step = steps[uint64(words[cursor])]
        depart(step, by_part, me)
