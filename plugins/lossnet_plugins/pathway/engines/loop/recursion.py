"""One station that is first come, first served, which needs no events."""

from numpy import uint64

from lossnet.plugin import Floats, bare_kernel
from lossnet_plugins.pathway.engines.loop.drawing import Narrow
from lossnet_plugins.pathway.engines.loop.ledger import (
    arrive,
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
from lossnet_plugins.pathway.engines.loop.records import ByPart, Table


@bare_kernel
def serve_in_order(
    state: Table,
    steps: Table,
    visits: Table,
    stations: Table,
    customers: Table,
    free_at: Floats,
    by_part: ByPart,
    times: Floats,
    starts: Narrow,
    words: Floats,
) -> None:
    """Run a window.

    Each customer in turn takes the server that is free soonest, unless it gives up first: the
    recursion of Kiefer and Wolfowitz (1955). `free_at` is a tree like that of the pending events.
    """
    loop, me = state[0], customers[0]
    last = 2 * loop.end
    for come in range(len(starts)):
        now, cursor = times[come], starts[come]
        step, start = steps[uint64(words[uint64(cursor)])], max(free_at[1], now)
        visit = visits[uint64(step.first)]
        arrive(loop, by_part, me, now)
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
        due = serve(loop, stations, by_part, me, visit, start, words[uint64(cursor + visit.column)])
        set_untied(free_at, first_untied(free_at), min(due, NEVER))
        depart(steps[uint64(words[uint64(cursor + step.width)])], me)
