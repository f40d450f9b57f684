"""Draws each customer's whole route as if no station were ever full, and puts it in time order.

It works one window of time after another, so memory does not grow with the run. The kernels take
everybody's first step, then everybody's second, and so on, so that no branch depends on a route.
Indices are unsigned, which spares numba a test for negative ones.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, horizon, inlined
from lossnet_plugins.loss.replay import drawing
from lossnet_plugins.loss.replay.drawing import (
    DEPARTURE_LEAD,
    SENIORITY,
    SLOT_SHIFT,
    Chunk,
    Customers,
    early,
    widened,
    write,
)
from lossnet_plugins.loss.replay.ordering import take_in_order
from lossnet_plugins.numerics.splitmix import splitmix
from lossnet_plugins.pathway.engines.replay.events import EventTables, Routes
from lossnet_plugins.pathway.steps import DEPARTS

# One customer's taking of one step: the edges by which it comes and goes, the customer's rank in
# its class in the window, when it begins, and a tag with the slot and whether it is counted.
_PASS = np.dtype(
    [(name, np.uint32) for name in ("comes", "goes", "step", "rank")]
    + [("time", float), ("tag", np.int64)]
)


class _Window(NamedTuple):
    start: float
    least_clock: float
    is_counted: bool  # whether those who arrive in it are


def draw(
    tables: EventTables,
    plan: horizon.Horizon,
    seed: np.random.SeedSequence,
    timed: bool,
    periods: int | None = None,
) -> Iterator[Chunk]:
    """The tape of one replication, window by window. It has times only if `timed`.

    Others go on arriving after the measured time, while anybody counted has yet to ask for a
    server, but for no longer than the run has taken. A last window then sees everybody out.
    """
    layout = tables.layout
    widths = drawing.window_widths(
        layout, tables.events, len(tables.supplies), tables.sojourn, plan, periods
    )
    tape, end = _Tape(tables, seed, timed, drawing.LEAST_CLOCK * widths[1]), 0.0
    for start, following in drawing.windows(plan, widths, bool(horizon.recorded_span(layout))):
        if following < math.inf:
            end, is_measured = following, start >= plan.warmup
            yield tape.window(start, end, is_measured, is_measured)
    last = min(math.nextafter(tape.last_ask, math.inf), 2 * plan.end)
    while (start := end) < last:
        # The sort needs a window that is not within rounding of empty.
        end = start + min(max(last - start, widths[1] / 1024), widths[1])
        yield tape.window(start, end, True, False)
    yield tape.window(end, math.inf, True, False)


class _Tape:
    """The events that are drawn and not yet handed out."""

    def __init__(
        self, tables: EventTables, seed: np.random.SeedSequence, timed: bool, least_clock: float
    ) -> None:
        self.tables, self.timed, self.least_clock = tables, timed, least_clock
        self.rng = np.random.Generator(np.random.SFC64(seed))
        self.demand = drawing.Demand(tables.layout, tables.supplies, self.rng)
        self.times, self.events, self.slot_ends = np.empty(0), np.empty(0, np.int64), np.empty(0)
        self.passes, self.waiting = np.empty(0, _PASS), 0
        self.last_ask = 0.0  # of anybody who is counted
        routes = tables.routes
        self.stays_by_step = np.diff(routes.first_stay)
        self.step_of_stay = np.repeat(np.arange(len(self.stays_by_step)), self.stays_by_step)
        self.class_of_stay = tables.layout.owner[tables.first_stop[self.step_of_stay]]

    def window(self, start: float, end: float, is_measured: bool, is_counted: bool) -> Chunk:
        routes, waiting = self.tables.routes, self.waiting
        customers, by_class = self.demand.arrivals(start, end)
        passes, by_step = self._route(customers, by_class)
        stays = routes.stays
        needed = by_step[self.step_of_stay] * stays["takes"]
        needed += by_class[self.class_of_stay] * stays["is_recorded"]
        draws, cursors = self.demand.draws(np.bincount(stays["supply"], needed).astype(np.int64))
        most = waiting + len(customers.times) + by_step @ (self.stays_by_step + routes.has_ties)
        times, events = self.times, self.events = (
            widened(self.times, most),
            widened(self.events, most),
        )
        # Whoever still holds a slot has an event waiting.
        self.slot_ends = widened(self.slot_ends, waiting + len(customers.times), -1.0)
        written, last_ask = _schedule(
            routes, customers, self.passes, passes, draws, cursors,
            _Window(start, self.least_clock, is_counted),
            self.slot_ends, times[waiting:], events[waiting:],
        )  # fmt: skip
        del customers, draws  # memory that is freed early is used again while still in the cache
        if is_counted:
            self.last_ask = max(self.last_ask, last_ask)
        total = waiting + written
        ordered, stamps, self.waiting = take_in_order(
            times[:total], events[:total], start, end, self.timed
        )
        salt = self.rng.bit_generator.random_raw() >> 2
        return Chunk(ordered, stamps, len(self.slot_ends), salt, start, end, is_measured)

    def _route(self, customers: Customers, by_class: Ints) -> tuple[int, Ints]:
        """Fill `passes`, and return their number: in all, and by step."""
        salt, room = self.rng.bit_generator.random_raw() >> 2, len(customers.times) + 1
        room = max(room, int(by_class @ (self.tables.events - 1)))
        while True:
            if room > len(self.passes):
                self.passes = np.empty(room + room // 8, _PASS)
            by_step = np.zeros(len(self.stays_by_step), np.int64)
            count = _route(self.tables.routes, customers, salt, self.passes, by_step)
            if count < len(self.passes):
                return count, by_step
            room = 2 * count  # the same salt gives the same routes, so long ones are not weeded out


@inlined
def _choose(routes: Routes, node: Any, salt: int, number: int) -> Any:
    """An edge from the node, by its alias table."""
    first = routes.first_edge[uint64(node)]
    count = routes.first_edge[uint64(node) + uint64(1)] - first
    place = np.int64(splitmix(0, salt + number) >> uint64(12)) * 2.0**-52 * count
    cell = np.int64(place)
    edge = routes.edges[uint64(first + cell)]
    return edge.alias + (first + cell - edge.alias) * (place - cell < edge.keeps)


@bare_kernel
def _route(
    routes: Routes, customers: Customers, salt: int, passes: np.ndarray, by_step: Ints
) -> int:
    """Choose every step of every customer. It gives up if that fills `passes`."""
    count = 0
    for run in range(len(customers.classes)):
        node = len(by_step) + customers.classes[run]
        for rank in range(customers.counts[run]):
            edge, first = _choose(routes, node, salt, 2 * count), passes[uint64(count)]
            first.comes, first.step, first.rank = edge, routes.edges[uint64(edge)].to, rank
            count += 1
    done = 0
    while done < count < len(passes):
        this, following = passes[uint64(done)], passes[uint64(count)]
        by_step[this.step] += 1
        edge = this.goes = _choose(routes, this.step, salt, 2 * done + 1)
        to = routes.edges[uint64(edge)].to
        following.step, following.rank = to, this.rank
        count += to != DEPARTS
        done += 1
    return count


@bare_kernel
def _schedule(
    routes: Routes,
    customers: Customers,
    passes: np.ndarray,
    count: int,
    draws: Floats,
    cursors: Ints,
    window: _Window,
    slot_ends: Floats,
    times: Floats,
    events: Ints,
) -> tuple[int, float]:
    """Give each customer a free slot, and write its events in the order that it meets them.

    Returns the number written, and the time at which the last step begins.
    """
    slot, written, last_ask = 0, len(customers.times), 0.0
    for number in range(written):
        while slot_ends[uint64(slot)] >= window.start:
            slot += 1
        this = passes[uint64(number)]
        this.time = max(customers.times[uint64(number)], window.start)
        this.tag = (slot << SLOT_SHIFT) + window.is_counted
        write(times, events, number, this.time, this.tag + 2 * np.int64(this.comes))
        slot += 1
    following = written
    for number in range(count):
        this = passes[uint64(number)]
        entry, tag, held = this.time, this.tag, uint64(this.tag >> SLOT_SHIFT)
        first, beyond = routes.first_stay[this.step], routes.first_stay[this.step + uint64(1)]
        moves_on = routes.edges[this.goes].to != DEPARTS
        last_ask, due = max(last_ask, entry), entry
        for row in range(first, beyond):
            stay = routes.stays[uint64(row)]
            cursor = cursors[uint64(stay.supply)] = cursors[uint64(stay.supply)] + stay.takes
            place = cursor - 1 + stay.is_recorded * (1 + np.int64(this.rank))
            due = gone = entry + (draws[uint64(place)] * stay.scale + stay.plus)
            if routes.has_ties:
                gone = early(due, entry, window.least_clock, DEPARTURE_LEAD)
                due = early(due, entry, window.least_clock, SENIORITY) if moves_on else gone
            if beyond - first > 1 or (routes.has_ties and moves_on):
                write(times, events, written, gone, tag + 2 * stay.leaving)
                written += 1
            slot_ends[held] = max(slot_ends[held], due)
        if beyond - first == 1:
            write(times, events, written, due, tag + 2 * np.int64(this.goes))
            written += 1
        passes[uint64(following)].time, passes[uint64(following)].tag = due, tag
        following += moves_on
    return written, last_ask
