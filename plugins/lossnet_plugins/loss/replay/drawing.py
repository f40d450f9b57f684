"""Draws the events of a network with unlimited servers, and puts them in time order.

It works one window of time after another, so memory does not grow with the run.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, Law, Layout, Poisson, Stream, bare_kernel, horizon, inlined
from lossnet_plugins.loss.replay.events import EventTables, Stays
from lossnet_plugins.loss.replay.ordering import take_in_order
from lossnet_plugins.loss.replay.random_numbers import sample, uniforms
from lossnet_plugins.numerics.feeds import Feed

SLOT_SHIFT = 32
STEP_MASK = 2**SLOT_SHIFT - 1
TAGS = 4  # of an event, as `clock` lists them
_WINDOW_EVENTS = 40_000  # more outgrow the cache; fewer keep threads waiting for the interpreter
_EVENTS_PER_DRAW = 500  # enough to drown the cost of a call to numpy
_MOST_PEAK = 16  # times the mean rate. Allowing for more would make most windows nearly empty
_FEW_CLASSES = 32  # up to here, a call for each costs less than numpy's checks on an array
# Departures go before arrivals of the same instant, and movers before new customers, even
# where rounding blurs the instant. Each gets a head start, as a fraction of the clock.
SENIORITY = 2.0**-48
DEPARTURE_LEAD = 2.0**-38
LEAST_CLOCK = 32  # windows. Near time 0, a fraction of the clock would be too short a head start

# Once glibc has seen a large block freed, it keeps smaller ones for reuse. Otherwise each window's
# arrays go back to the system, and threads queue for the page faults that follow.
np.empty(24 * 2**20, np.uint8)


class Chunk(NamedTuple):
    """A piece of tape. An event is a step, with the slot of its customer in the high bits."""

    events: Ints
    times: Floats  # empty unless asked for
    slots: int  # how many have been used so far
    salt: int  # seeds the draws for fractional servers
    start: float
    end: float
    is_counted: bool
    tags: np.ndarray = np.empty((0, TAGS), np.uint16)  # by event, if `clock` has put them in
    first_repeat: int = 0  # of a run with an end. Times start again with each of the `repeats`
    repeats: int = 1


class Customers(NamedTuple):
    """Arrival times in no order, in runs of one class each."""

    times: Floats
    classes: Ints  # by run
    counts: Ints  # by run


def draw(
    tables: EventTables,
    plan: horizon.Horizon,
    seed: np.random.SeedSequence,
    timed: bool,
    periods: int | None = None,
) -> Iterator[Chunk]:
    """The tape of one replication, window by window. It has times only if `timed`."""
    rng = np.random.Generator(np.random.SFC64(seed))
    widths = widths_of(tables, plan, periods)
    spans = windows(plan, widths, horizon.recorded_span(tables.layout) is not None)
    return tape(tables, PathDemand(tables, rng), spans, LEAST_CLOCK * widths[1], plan.warmup, timed)


def tape(
    tables: EventTables,
    demand: "PathDemand",
    spans: Iterable[tuple[float, float]],
    least_clock: float,
    warmup: float,
    timed: bool,
) -> Iterator[Chunk]:
    """A chunk for each window, of a network that starts empty."""
    times, events, slot_ends = np.empty(0), np.empty(0, np.int64), np.empty(0)
    waiting = 0
    for start, end in spans:
        customers, by_class = demand.arrivals(start, end)
        draws, cursors = demand.stays(by_class)
        total = waiting + int(by_class @ tables.events)
        times, events = widened(times, total), widened(events, total)
        # Whoever still holds a slot has an event waiting.
        slot_ends = widened(slot_ends, waiting + len(customers.times), -1.0)
        _schedule(
            tables.stays, tables.events, tables.is_sequential, tables.has_ties,
            customers, draws, cursors, start, least_clock,
            slot_ends, times[waiting:], events[waiting:], len(tables.layout.station),
        )  # fmt: skip
        del customers, draws  # memory that is freed early is used again while still in the cache
        ordered, stamps, waiting = take_in_order(times[:total], events[:total], start, end, timed)
        salt = demand.rng.bit_generator.random_raw() >> 2
        yield Chunk(ordered, stamps, len(slot_ends), salt, start, end, start >= warmup)
        del ordered, stamps


def widths_of(
    tables: EventTables, plan: horizon.Horizon, periods: int | None = None
) -> tuple[float, float]:
    layout = tables.layout
    visiting = layout.rate[layout.owner]
    stay = (layout.mean * visiting).sum() / (visiting.sum() or 1)
    return window_widths(layout, tables.events, len(tables.supplies), stay, plan, periods)


def window_widths(
    layout: Layout,
    events: Ints | Floats,
    supplies: int,
    stay: float,
    plan: horizon.Horizon,
    periods: int | None,
) -> tuple[float, float]:
    """In the warm-up, and after it. `events` are one customer's, by class."""
    width = _window(layout, float(layout.rate @ events), supplies, stay, plan)
    if not periods:
        return width, width
    # Whole windows fill a period, so a run with more periods begins the same way.
    period = plan.length / periods
    return width, period / math.ceil(period / width * (1 - 1e-9)) * (1 + 1e-9)


def _window(
    layout: Layout, rate: float, supplies: int, stay: float, plan: horizon.Horizon
) -> float:
    """The length of a window: enough that most of its events are not left from earlier ones."""
    if not rate:
        return plan.end
    peak = sum(stream.arrivals.peak_rate for stream in layout.streams) / layout.rate.sum()
    events = window_events(layout, supplies)
    return float(min(max(events / (rate * min(peak, _MOST_PEAK)), stay), plan.end))


def window_events(layout: Layout, supplies: int) -> int:
    calls = sum(type(stream.arrivals) is not Poisson for stream in layout.streams)
    return max(_WINDOW_EVENTS, _EVENTS_PER_DRAW * (calls + supplies))


def windows(
    plan: horizon.Horizon, widths: tuple[float, float], drains: bool
) -> Iterator[tuple[float, float]]:
    """If the run `drains`, a last window without end sees a log's late customers through."""
    last = math.nextafter(plan.end, math.inf) if drains else plan.end
    for start, end, width in ((0.0, plan.warmup, widths[0]), (plan.warmup, last, widths[1])):
        count = math.ceil((end - start) / width)
        for number in range(count):
            following = end if number + 1 == count else start + (end - start) * (number + 1) / count
            yield start + (end - start) * number / count, following
    if drains:
        yield last, math.inf


class Demand:
    """The customers of one replication, and the draws for their stays.

    A subclass that draws the arrivals itself gives `is_fed=False`.
    """

    def __init__(
        self,
        layout: Layout,
        supplies: tuple[Law | Floats, ...],
        rng: np.random.Generator,
        is_fed: bool = True,
    ) -> None:
        self.supplies, self.rng = supplies, rng
        self.poisson_rates = layout.rate.copy()
        self.classes = np.arange(len(self.poisson_rates))
        others = [s for s in layout.streams if is_fed and type(s.arrivals) is not Poisson]
        for stream in others:
            self.poisson_rates[list(stream.classes)] = 0
        self.feeds = [(stream, Feed(stream.arrivals, rng)) for stream in others]
        self.used = np.zeros(len(supplies), np.int64)

    def arrivals(self, start: float, end: float) -> tuple[Customers, Ints]:
        """The customers who arrive in the window, and their number by class."""
        if end == math.inf:
            counts = np.zeros_like(self.classes)
            return Customers(np.empty(0), self.classes, counts), counts
        counts = self._counts(self.poisson_rates * (end - start))
        # Given their number, Poisson times are uniform.
        times = uniforms(self.rng, int(counts.sum()), start, end)
        parts = [Customers(times, self.classes, counts)]
        if not self.feeds:
            return parts[0], counts
        by_class = counts.copy()
        parts += [self.shared_out(stream, feed.until(end), by_class) for stream, feed in self.feeds]
        return Customers._make(map(np.concatenate, zip(*parts, strict=True))), by_class

    def shared_out(self, stream: Stream, times: Floats, by_class: Ints) -> Customers:
        """Give each of a stream's arrivals a class, and enter their numbers in `by_class`."""
        members = np.array(stream.classes)
        by_class[members] = shares = self.rng.multinomial(len(times), stream.chances)
        if len(members) > 1:
            members, shares = np.repeat(members, shares), np.ones(len(times), np.int64)
            self.rng.shuffle(members)
        return Customers(times, members, shares)

    def _counts(self, means: Floats) -> Ints:
        if len(means) > _FEW_CLASSES:
            return self.rng.poisson(means)
        return np.array([self.rng.poisson(mean) for mean in means.tolist()], np.int64)

    def draws(self, counts: Ints) -> tuple[Floats, Ints]:
        """So many draws from each supply, one supply after another, and where each one starts."""
        blocks = [
            sample(supply, self.rng, count) if isinstance(supply, Law) else supply[at : at + count]
            for supply, count, at in zip(self.supplies, counts, self.used, strict=True)
            if count
        ]
        self.used += counts
        draws = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])
        return draws, counts.cumsum() - counts


class PathDemand(Demand):
    """Every customer of a class needs the same draws."""

    def __init__(self, tables: EventTables, rng: np.random.Generator, is_fed: bool = True) -> None:
        super().__init__(tables.layout, tables.supplies, rng, is_fed)
        stays = tables.stays
        owners = tables.layout.owner[stays.visit]
        self.drawers, self.drawn = owners[stays.supply >= 0], stays.supply[stays.supply >= 0]

    def stays(self, by_class: Ints) -> tuple[Floats, Ints]:
        counts = np.bincount(self.drawn, by_class[self.drawers], len(self.used))
        return self.draws(counts.astype(np.int64))


def widened(array: np.ndarray, size: int, filler: float | None = None) -> np.ndarray:
    if size <= len(array):
        return array
    wider = np.empty(size + size // 8, array.dtype)
    wider[: len(array)] = array
    if filler is not None:
        wider[len(array) :] = filler
    return wider


@bare_kernel
def _schedule(
    stays: Stays,
    events_of: Ints,
    is_sequential: bool,
    has_ties: bool,
    customers: Customers,
    draws: Floats,
    cursors: Ints,
    start: float,
    least_clock: float,
    slot_ends: Floats,
    times: Floats,
    events: Ints,
    visits: int,
) -> None:
    """Give each customer a free slot, and write its events in the order that it meets them.

    It goes stay by stay through a run of customers, which keeps the inner loops short of work.
    Indices are unsigned, which spares numba a test for negative ones.
    """
    slot, come, written, cursor = 0, 0, 0, 0
    for run in range(len(customers.classes)):
        k, count = customers.classes[run], customers.counts[run]
        first, beyond, each = stays.first[k], stays.first[k + 1], events_of[k]
        for customer in range(count):
            while slot_ends[uint64(slot)] >= start:
                slot += 1
            time = max(customers.times[uint64(come + customer)], start)
            arrival = (slot << SLOT_SHIFT) + stays.visit[uint64(first)]
            write(times, events, written + customer * each, time, arrival)
            slot += 1
        entered, offset = 0, 1  # among a customer's events: the start of this stay, and the next
        for stay in range(first, beyond):
            supply = stays.supply[stay]
            if supply >= 0:
                cursor = cursors[supply]
                cursors[supply] += count
            visit, scale, plus = stays.visit[stay], stays.scale[stay], stays.plus[stay]
            moves_on = is_sequential and stay < beyond - 1
            leaves = has_ties or not moves_on  # or else the move does both
            for customer in range(count):
                own = written + customer * each
                entry, tag = times[uint64(own + entered)], events[uint64(own)] & ~STEP_MASK
                due = entry + (draws[uint64(cursor + customer)] * scale + plus)
                gone = due
                if has_ties:
                    gone = early(due, entry, least_clock, DEPARTURE_LEAD)
                    due = early(due, entry, least_clock, SENIORITY)
                if leaves:
                    write(times, events, own + offset, gone, tag + visits + visit)
                    held = uint64(tag >> SLOT_SHIFT)
                    slot_ends[held] = max(slot_ends[held], gone)
                if moves_on:
                    write(times, events, own + offset + leaves, due, tag + visit + 1)
            offset += leaves + moves_on
            entered = offset - 1 if moves_on else entered
        come, written = come + count, written + count * each


@inlined
def write(times: Floats, events: Ints, place: int, time: float, event: int) -> None:
    times[uint64(place)], events[uint64(place)] = time, event


@inlined
def early(due: float, entry: float, least_clock: float, lead: float) -> float:
    return max(due - max(due, least_clock) * lead, entry)
