"""A run with an end: the event loop over many repeats, each from time 0.

Nobody arrives or moves on after the end. Those present then are followed until all have left or are
stuck.
"""

from typing import Any

from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel
from lossnet_plugins.pathway.engines.loop.drawing import Repeats
from lossnet_plugins.pathway.engines.loop.duty import begin_stretch
from lossnet_plugins.pathway.engines.loop.kernels import advance, schedule
from lossnet_plugins.pathway.engines.loop.ledger import leave_unserved, seat
from lossnet_plugins.pathway.engines.loop.lines import give_up, leave_queue, vacate
from lossnet_plugins.pathway.engines.loop.records import NOBODY, Table


@bare_kernel
def run_repeats(
    state: Table,
    steps: Table,
    visits: Table,
    stations: Table,
    callers: Table,
    customers: Table,
    keys: Floats,
    tags: Ints,
    by_part: Table,
    ends: Floats,
    on_duty: Floats,
    tape: Repeats,
    busy_at: Floats,
    repeat: int,
    come: int,
) -> tuple[int, int]:
    """Go on from this repeat's customer number `come`, which is `NOBODY` if it has not begun.

    Returns how far it got. If that is not the last repeat's end, call again with more slots.
    `busy_at` is for those of these repeats that are watched.
    """
    loop = state[0]
    while repeat < len(tape.visits):
        if come == NOBODY:
            loop.is_watched, come = repeat < len(busy_at), 0
            begin_stretch(loop, stations, ends, on_duty, 0)
            for number in range(tape.visits.shape[1]):
                slot, left = loop.vacant, tape.left[repeat, number]
                me = customers[uint64(slot)]
                loop.vacant, me.cursor = me.after, tape.onward[repeat, number]
                me.step = tape.words[uint64(me.cursor)]
                seat(loop, stations, by_part, me, visits[tape.visits[repeat, number]].station, left)
                schedule(loop, keys, tags, slot, left)
        first, beyond = tape.bounds[repeat], tape.bounds[repeat + 1] - 1
        come = advance(
            state, steps, visits, stations, callers, customers, keys, tags, by_part, ends, on_duty,
            tape.times[first : beyond + 1], tape.starts[first - repeat : beyond - repeat],
            tape.words, 0, come,
        )  # fmt: skip
        if come < beyond - first:
            break
        if loop.waiting:
            _empty_queues(loop, steps, stations, customers, by_part)
        if loop.is_watched:
            _count_busy(by_part, busy_at[repeat])
        repeat, come = repeat + 1, NOBODY
    return repeat, come


@bare_kernel
def _empty_queues(
    loop: Any, steps: Table, stations: Table, customers: Table, by_part: Table
) -> None:
    """No event is left, so any who do not give up will never move."""
    for step in steps:
        while step.head != NOBODY:
            slot = step.head
            me = customers[uint64(slot)]
            if me.holding != NOBODY:
                stations[uint64(me.holding)].free += 1
            if step.has_patience:
                give_up(loop, step, stations, customers, by_part, slot)
                continue
            leave_queue(loop, step, customers, me)
            leave_unserved(loop, step, stations, by_part, me)
            vacate(loop, me, slot)


@bare_kernel
def _count_busy(by_part: Table, busy: Floats) -> None:
    """Add up the steps from one instant to the next, and clear them for the next repeat."""
    for station in range(busy.shape[1]):
        total = 0.0
        for instant in range(len(busy)):
            cell = by_part[instant, station]
            total, cell.rise = total + cell.rise, 0.0
            busy[instant, station] = total
