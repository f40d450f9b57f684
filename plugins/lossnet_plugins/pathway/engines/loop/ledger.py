"""What the event loop tallies as a customer arrives, waits, is served and leaves."""

from typing import Any

from numpy import uint64

from lossnet.plugin import Floats, bare_kernel, inlined
from lossnet_plugins.pathway.engines.loop.records import NOBODY, ByPart, Table


@inlined
def arrive(loop: Any, by_part: ByPart, me: Any, now: float) -> None:
    me.wait, me.response, me.holding = 0.0, 0.0, NOBODY
    me.counts = (loop.warmup <= now) & (now <= loop.end)
    me.was_served = me.has_queued = me.is_late = False
    _book_arrival(loop, by_part, me, now)


@bare_kernel
def _book_arrival(loop: Any, by_part: ByPart, me: Any, now: float) -> None:
    if by_part is not None:
        me.part = int(now / loop.part_width) % len(by_part)
        by_part[me.part, 0, 3] += me.counts


@inlined
def serve(
    loop: Any, stations: Table, by_part: ByPart, me: Any, visit: Any, now: float, draw: float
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
def book_wait(
    loop: Any, step: Any, stations: Table, by_part: ByPart, me: Any, until: float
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
    loop: Any, stations: Table, by_part: ByPart, station: int, start: float, end: float
) -> None:
    start, end = max(start, loop.warmup), min(end, loop.end)
    if start < end:
        stations[uint64(station)].busy += end - start
        if by_part is not None:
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


@inlined
def depart(step: Any, me: Any) -> None:
    if me.counts:
        step.entered += 1
        if me.is_late:
            step.late += 1
        step.travel += me.response
        step.earned += me.reward if me.was_served else step.reward


@bare_kernel
def lose(step: Any, by_part: ByPart, me: Any) -> None:
    step.lost += me.counts
    if by_part is not None:
        by_part[me.part, 0, 4] += me.counts


@bare_kernel
def strand(loop: Any, step: Any, stations: Table, by_part: ByPart, me: Any, now: float) -> None:
    """Tally one whose wait is not seen to end: not lost, but late and unpaid, with its wait so far.

    A long run may cut off a few by chance. In a log, even one leaves the figures unknown.
    """
    book_wait(loop, step, stations, by_part, me, now)
    if me.counts:
        step.endless |= loop.is_log or (me.since <= loop.end and not step.has_patience)
        step.unfinished += 1
        step.late += 1
        step.travel += me.response if me.was_served else me.wait
