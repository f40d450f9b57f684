"""One station that is first come, first served, which needs no events."""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, bare_kernel
from lossnet_plugins.pathway.engines.loop.drawing import Narrow
from lossnet_plugins.pathway.engines.loop.duty import CHANGE_KEY, next_stretch
from lossnet_plugins.pathway.engines.loop.ledger import (
    arrive,
    book_request,
    book_wait,
    depart,
    lose,
    serve,
    strand,
)
from lossnet_plugins.pathway.engines.loop.pending import (
    NEVER,
    first_untied,
    set_untied,
)
from lossnet_plugins.pathway.engines.loop.records import ByPart, Ends, Table


@bare_kernel
def serve_in_order(
    state: Table,
    steps: Table,
    visits: Table,
    stations: Table,
    customers: Table,
    free_at: Floats,
    resting: Floats,
    by_part: ByPart,
    ends: Ends,
    on_duty: Floats,
    times: Floats,
    starts: Narrow,
    words: Floats,
) -> None:
    """Run a window.

    Each customer in turn takes the server that is free soonest, unless it gives up first: the
    recursion of Kiefer and Wolfowitz (1955). `free_at` is a tree like that of the pending events.

    With shifts, the tree has the latest ends of service, one for each server on duty, so that
    fewer than that are in service once its first has passed. The rest are stacked in `resting`.
    """
    loop, me = state[0], customers[0]
    last = 2 * loop.end
    for come in range(len(starts)):
        now, cursor = times[come], starts[come]
        step, start = steps[uint64(words[uint64(cursor)])], max(free_at[1], now)
        visit = visits[uint64(step.first)]
        if ends is not None:
            while loop.change * CHANGE_KEY <= min(start, last):
                _change_shift(loop, stations, free_at, resting, ends, on_duty)
                start = max(free_at[1], now)
            if loop.changed * CHANGE_KEY > now:  # nobody was free before that change
                start = max(start, loop.changed)
        arrive(loop, step, by_part, me, now)
        book_request(loop, visit, by_part, ends, me, now, start > now)
        step.entered += me.counts
        if start > now:
            visit.refused += me.counts
            deadline = now + words[uint64(cursor + 1)] if step.has_patience else NEVER
            me.since = now
            if min(start, deadline) > last:
                strand(loop, step, stations, by_part, me, last)
                continue
            book_wait(loop, step, stations, by_part, me, min(start, deadline))
            if deadline < start:
                step.abandoned += me.counts
                lose(step, by_part, me)
                continue
        draw = words[uint64(cursor + visit.column)]
        due = serve(loop, stations, by_part, ends, me, visit, start, draw)
        set_untied(free_at, first_untied(free_at), min(due, NEVER))
        depart(steps[uint64(words[uint64(cursor + step.width)])], by_part, me)


@bare_kernel
def _change_shift(
    loop: Any, stations: Table, free_at: Floats, resting: Floats, ends: Ends, on_duty: Floats
) -> None:
    before, loop.changed = stations[0].on_duty, loop.change
    next_stretch(loop, stations, ends, on_duty)
    keep_on_duty(free_at, resting, before, stations[0].on_duty)


@bare_kernel
def keep_on_duty(free_at: Floats, resting: Floats, before: int, servers: int) -> None:
    """Move ends of service between the tree and the stack, which has its latest on top."""
    for place in range(before - 1, servers - 1, -1):
        resting[place] = free_at[1]
        set_untied(free_at, first_untied(free_at), NEVER)
    for place in range(before, servers):
        slot = np.float64(resting[place]).view(np.int64) & ((len(free_at) >> 1) - 1)
        set_untied(free_at, int(slot), resting[place])
