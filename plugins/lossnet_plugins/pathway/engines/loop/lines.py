"""The queues of the event loop, each a doubly linked list of customers.

Most who give up need no event, since nobody is affected until they reach the head: they are found
out there, and tallied as of their deadline. Only those who hold a server, or a place in a limited
room, have a timer.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import bare_kernel, inlined
from lossnet_plugins.pathway.engines.loop.ledger import (
    book_wait,
    lose,
)
from lossnet_plugins.pathway.engines.loop.records import NOBODY, ByPart, Table
from lossnet_plugins.pathway.steps import UNLIMITED


@inlined
def next_in_line(station: Any, callers: Table, steps: Table, customers: Table) -> tuple[int, ...]:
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
def join_queue(loop: Any, step: Any, customers: Table, me: Any, slot: int) -> None:
    me.before, me.after, me.is_waiting = step.tail, NOBODY, True
    if step.tail == NOBODY:
        step.head = slot
    else:
        customers[uint64(step.tail)].after = slot
    step.tail = slot
    step.length += 1
    loop.waiting += 1


@bare_kernel
def leave_queue(loop: Any, step: Any, customers: Table, me: Any) -> None:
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
def give_up(
    loop: Any, step: Any, stations: Table, customers: Table, by_part: ByPart, slot: int
) -> None:
    me = customers[uint64(slot)]
    leave_queue(loop, step, customers, me)
    book_wait(loop, step, stations, by_part, me, me.due)
    step.abandoned += me.counts
    lose(step, by_part, me)
    vacate(loop, me, slot)


@bare_kernel
def vacate(loop: Any, me: Any, slot: int) -> None:
    me.cursor, me.after, loop.vacant = NOBODY, loop.vacant, slot
