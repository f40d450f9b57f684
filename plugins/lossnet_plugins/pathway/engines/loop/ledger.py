"""What the event loop tallies as a customer arrives, waits, is served and leaves."""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import bare_kernel, inlined
from lossnet_plugins.pathway.engines.loop.records import NOBODY, ByPart, Ends, Table

_GRAIN = 1e-9  # of a part or a look. A time that rounding leaves just short of one has reached it


@inlined
def arrive(loop: Any, step: Any, by_part: ByPart, me: Any, now: float) -> None:
    me.wait, me.response, me.holding = 0.0, 0.0, NOBODY
    me.counts = (loop.warmup <= now) & (now <= loop.end)
    me.was_served = me.has_queued = me.is_late = False
    _book_arrival(loop, step, by_part, me, now)


@inlined
def seat(loop: Any, stations: Table, by_part: Table, me: Any, station: int, left: float) -> None:
    """One who is in service at time 0, and so is not counted in its class."""
    me.has_queued = False
    me.counts, me.part, me.holding, me.due = 0.0, 0, station, left
    stations[uint64(station)].free -= 1
    _book_busy(loop, stations, by_part, station, 0.0, left)


@bare_kernel
def _book_arrival(loop: Any, step: Any, by_part: ByPart, me: Any, now: float) -> None:
    if by_part is not None:
        me.part = _part_at(loop, now)
        _cell(by_part, me, step).arrived += me.counts


@inlined
def _part_at(loop: Any, now: float) -> Any:
    passed = int(now / loop.part_width + _GRAIN)
    if passed != loop.parts_passed:  # spares most customers a slow division
        loop.parts_passed = passed
        loop.part = min(passed, loop.parts - 1) if loop.is_run else passed % loop.parts
    return loop.part


@bare_kernel
def at_stations(loop: Any, ends: Ends, me: Any) -> Any:
    """What it counts for in the tallies of visits and steps, which include the occupants."""
    if ends is not None:
        return max(me.counts, loop.is_run)
    return me.counts


@inlined
def _cell(by_part: Any, me: Any, step: Any) -> Any:
    """That of its class, in the part in which it arrived."""
    return by_part[uint64(me.part), uint64(step.cell)]


@bare_kernel
def book_request(
    loop: Any, visit: Any, by_part: Any, ends: Ends, me: Any, now: float, is_refused: bool
) -> None:
    """In the part in which it is made."""
    if ends is not None:  # noqa: SIM102
        if loop.splits_visits:
            cell = by_part[uint64(_part_at(loop, now)), uint64(visit.cell)]
            counts = at_stations(loop, ends, me)
            cell.offered += counts
            cell.refused += counts * is_refused


@inlined
def serve(
    loop: Any,
    stations: Table,
    by_part: ByPart,
    ends: Ends,
    me: Any,
    visit: Any,
    now: float,
    draw: float,
) -> Any:
    """Begin a service, and return its end."""
    due = now + (draw * visit.scale + visit.plus)
    if not me.was_served:
        me.response, me.is_late = me.wait + visit.travel, me.wait > visit.slack
    me.was_served, me.reward, me.holding = True, visit.reward, visit.station
    visit.served += at_stations(loop, ends, me)
    _book_busy(loop, stations, by_part, visit.station, now, due)
    return due


@inlined
def book_wait(
    loop: Any, step: Any, stations: Table, by_part: ByPart, me: Any, until: float
) -> None:
    wait = max(until - me.since, 0.0)
    me.wait += wait
    step.wait += wait * me.counts
    step.waited += me.counts * (not me.has_queued)
    _book_wait_by_part(step, by_part, me, wait)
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
def _book_wait_by_part(step: Any, by_part: ByPart, me: Any, wait: float) -> None:
    if by_part is not None:
        cell = _cell(by_part, me, step)
        cell.wait += wait * me.counts
        cell.waited += me.counts * (not me.has_queued)
        step.others_waited += (1 - me.counts) * (not me.has_queued)


@bare_kernel
def _book_busy(
    loop: Any, stations: Table, by_part: ByPart, station: int, start: float, end: float
) -> None:
    if by_part is not None:  # noqa: SIM102
        if loop.splits_busy:
            _book_parts(loop, by_part, station, start, end)
    start, end = max(start, loop.warmup), min(end, loop.end)
    if start < end:
        stations[uint64(station)].busy += end - start


@bare_kernel
def _book_parts(loop: Any, by_part: Table, station: int, start: float, end: float) -> None:
    """The time from 0 to `end`, less that to `start`: a rest, whole parts, and whole periods."""
    if loop.is_watched:
        for time, sign in ((start, 1.0), (end, -1.0)):
            look = np.ceil(time / loop.look_gap - _GRAIN)
            if look < loop.looks:
                by_part[int(look), station].rise += sign
    start, end = max(start, loop.warmup), min(end, loop.end)
    if start < end:
        for time, sign in ((start, -1.0), (end, 1.0)):
            number = int(time / loop.part_width)
            periods = int(number / loop.parts)  # quicker than dividing integers
            cell = by_part[uint64(number - periods * loop.parts), uint64(station)]
            cell.rest += sign * (time - number * loop.part_width)
            cell.parts += sign
            cell.periods += sign * periods


@inlined
def depart(step: Any, by_part: ByPart, me: Any) -> None:
    if me.counts:
        step.entered += 1
        if me.is_late:
            _book_late(step, by_part, me)
        step.travel += me.response
        step.earned += me.reward if me.was_served else step.reward


@bare_kernel
def _book_late(step: Any, by_part: ByPart, me: Any) -> None:
    step.late += 1
    if by_part is not None:
        _cell(by_part, me, step).late += 1


@bare_kernel
def lose(step: Any, by_part: ByPart, me: Any) -> None:
    step.lost += me.counts
    if by_part is not None:
        _cell(by_part, me, step).lost += me.counts
        step.others_lost += 1 - me.counts


@bare_kernel
def leave_unserved(loop: Any, step: Any, stations: Table, by_part: Table, me: Any) -> None:
    """Tally one whom nobody can serve after a run's end: lost, with its wait up to the end."""
    book_wait(loop, step, stations, by_part, me, loop.end)
    if me.holding != NOBODY:  # the last look finds its server still held
        _book_busy(loop, stations, by_part, me.holding, loop.end, 2 * loop.end)
    step.growth += 1
    step.unserved += 1
    lose(step, by_part, me)


@bare_kernel
def strand(loop: Any, step: Any, stations: Table, by_part: ByPart, me: Any, now: float) -> None:
    """Tally one whose wait is not seen to end: not lost, but late and unpaid, with its wait so far.

    A long run may cut off a few by chance. In a log, even one leaves the figures unknown.
    """
    book_wait(loop, step, stations, by_part, me, now)
    if me.counts:
        step.endless |= loop.is_log or (me.since <= loop.end and not step.has_patience)
        step.unfinished += 1
        _book_late(step, by_part, me)
        step.travel += me.response if me.was_served else me.wait
