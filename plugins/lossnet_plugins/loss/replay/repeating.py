"""The tape of a run with an end: one repeat after another, each played on until it is empty.

Short repeats are drawn and sorted together, as if they ran at once, and then pulled apart. Those in
service at time 0 are further classes, which arrive then, find room whatever the allocation, and
count only at the stations that they go on to. After the end, those in service just leave.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy import uint64

from lossnet.plugin import Bools, Floats, Ints, Layout, bare_kernel, horizon, runs
from lossnet_plugins.loss.replay import drawing
from lossnet_plugins.loss.replay.clock import REPEAT, tagged
from lossnet_plugins.loss.replay.drawing import (
    SLOT_SHIFT,
    STEP_MASK,
    TAGS,
    Chunk,
    Customers,
    PathDemand,
)
from lossnet_plugins.loss.replay.events import EventTables, Rule, Steps
from lossnet_plugins.loss.replay.probes import with_classes
from lossnet_plugins.numerics.repeats import repeated_arrivals

_MOST_TOGETHER = 2**16  # repeats, so that a tag can tell them apart


class Repeats:
    """`layout` is the network's, with the classes of the occupants after its own."""

    def __init__(self, real: Layout, rule: Rule, load: Floats) -> None:
        self.real, self.load = real, load
        visits = np.flatnonzero(real.occupied[real.station])
        # In overflow an occupant only leaves, so all those of a station are alike.
        kinds = visits if rule == "in turn" else real.station[visits]
        _, examples, kind = np.unique(kinds, return_index=True, return_inverse=True)
        self.occupants = range(len(real.rate), len(real.rate) + len(examples))
        self.class_of = np.full(len(real.station), -1)  # by visit, that of its occupants
        self.class_of[visits] = len(real.rate) + kind
        firsts = visits[examples]
        beyond = real.first[real.owner[firsts] + 1] if rule == "in turn" else firsts + 1
        paths = list(map(np.arange, firsts, beyond))
        self.layout = _with_paths(real, paths)
        # By visit of the occupants: the real one that it is a request at, or -1 for a first.
        self.onward = np.array([v for path in paths for v in (-1, *path[1:])], np.int64)

    def draw(
        self, tables: EventTables, plan: horizon.Horizon, seed: np.random.SeedSequence, timed: bool
    ) -> Iterator[Chunk]:
        rng = np.random.Generator(np.random.SFC64(seed))
        layout, width = tables.layout, drawing.widths_of(tables, plan)[0]
        each = layout.rate @ tables.events * plan.length
        each += layout.occupied.sum() * tables.events[self.occupants].max(initial=0)
        room = drawing.window_events(layout, len(tables.supplies))
        together = int(np.clip(room // max(float(each), 1), 1, _MOST_TOGETHER))
        for first in range(0, plan.repeats, together):
            count = min(together, plan.repeats - first)
            demand = _Demand(self, tables, rng, plan.length, count)
            widths = (width, width if count == 1 else 2 * plan.length)
            windows = drawing.windows(plan, widths, drains=True)
            chunks = drawing.tape(tables, demand, windows, drawing.LEAST_CLOCK * width, 0.0, True)
            if tables.is_cut:
                chunks = _cut(chunks, tables)
            chunks = tagged(chunks, layout, tables.steps.arrives, timed)
            if count == 1:
                yield from (chunk._replace(first_repeat=first) for chunk in chunks)
            else:
                joined = _apart(list(chunks), demand.repeat_of)
                yield joined._replace(first_repeat=first, repeats=count)


def _with_paths(real: Layout, paths: list[Ints]) -> Layout:
    """The layout with a class for each list of visits, which the first of them never refuses."""
    if not paths:
        return real
    copied = np.concatenate([np.arange(len(real.station)), *paths])
    lengths = np.append(np.diff(real.first), [len(path) for path in paths])
    layout = with_classes(real, copied, lengths, np.zeros(len(paths)))
    layout.reserve[layout.first[len(real.rate) : -1]] = -real.occupied.max() - 1
    return layout


class _Demand(PathDemand):
    """The customers of so many repeats. Only a single repeat may span several windows."""

    def __init__(
        self,
        repeats: Repeats,
        tables: EventTables,
        rng: np.random.Generator,
        length: float,
        count: int,
    ) -> None:
        super().__init__(tables, rng, is_fed=False)
        self.streams, numbers = tables.layout.streams, np.arange(count)
        drawn = [repeated_arrivals(each.arrivals, rng, length, count) for each in self.streams]
        self.to_come, self.is_single = [times for _, times in drawn], count == 1
        visits, left = runs.occupants(repeats.real, repeats.load, rng, count)
        classes = repeats.class_of[visits.ravel()]
        order = classes.argsort(kind="stable")
        kinds, sizes = np.unique(classes, return_counts=True)
        self.occupants = Customers(np.zeros(len(classes)), kinds, sizes)
        supplies, stays = list(self.supplies), tables.stays
        for k, times in zip(kinds, np.split(left.ravel()[order], sizes.cumsum()), strict=False):
            supplies[stays.supply[stays.first[k]]] = times
        self.supplies = tuple(supplies)
        # By slot, since slots are given out in the order of `arrivals`.
        self.repeat_of = order // max(visits.shape[1], 1)
        if count > 1:
            own = (np.repeat(numbers, counts) for counts, _ in drawn)
            self.repeat_of = np.concatenate([self.repeat_of, *own])

    def arrivals(self, start: float, end: float) -> tuple[Customers, Ints]:
        parts = [Customers._make(each[: 0 if start else None] for each in self.occupants)]
        by_class = np.zeros_like(self.classes)
        by_class[parts[0].classes] = parts[0].counts
        for number, (stream, times) in enumerate(zip(self.streams, self.to_come, strict=True)):
            cut = times.searchsorted(end) if self.is_single else len(times)
            parts.append(self.shared_out(stream, times[:cut], by_class))
            self.to_come[number] = times[cut:]
        return Customers._make(map(np.concatenate, zip(*parts, strict=True))), by_class


def _cut(chunks: Iterable[Chunk], tables: EventTables) -> Iterator[Chunk]:
    """The tape on which nobody moves on after the end."""
    last, has_left = runs.last_move(tables.layout), np.zeros(0, bool)
    for chunk in chunks:
        if chunk.end > last:
            has_left = drawing.widened(has_left, chunk.slots, False)
            kept = _leave(chunk.events, chunk.times, last, tables.steps, tables.has_ties, has_left)
            chunk = chunk._replace(events=chunk.events[:kept], times=chunk.times[:kept])
        yield chunk


@bare_kernel
def _leave(
    events: Ints, times: Floats, last: float, steps: Steps, has_ties: bool, has_left: Bools
) -> int:
    """Make a move after `last` a departure, drop what would follow it, and count what is kept.

    Nobody arrives by then, so a slot that `has_left` is not used again.
    """
    kept, visits = 0, len(steps.asks) // 2
    for index in range(len(events)):
        event, slot = events[index], uint64(events[index] >> SLOT_SHIFT)
        if has_left[slot]:
            continue
        if times[index] > last and steps.asks[uint64(event & STEP_MASK)]:
            has_left[slot] = True
            if has_ties:  # it has given back its server in an event of its own
                continue
            event += visits - 1
        events[kept], times[kept] = event, times[index]
        kept += 1
    return kept


def _apart(chunks: list[Chunk], repeat_of: Ints) -> Chunk:
    """One chunk, with the events in the order of their repeats and then as they were."""
    places = np.zeros(repeat_of.max(initial=0) + 2, np.int64)
    for chunk in chunks:
        _count(chunk.events, repeat_of, places[1:])
    places = places.cumsum()
    joined = chunks[0]._replace(
        events=np.empty(places[-1], np.int64),
        times=np.empty(sum(len(chunk.times) for chunk in chunks)),
        tags=np.empty((places[-1], TAGS), np.uint16),
        slots=chunks[-1].slots,
        end=np.inf,
    )
    for chunk in chunks:
        _deal(chunk, repeat_of, places, joined)
    return joined


@bare_kernel
def _count(events: Ints, repeat_of: Ints, counts: Ints) -> None:
    for event in events:
        counts[repeat_of[uint64(event >> SLOT_SHIFT)]] += 1


@bare_kernel
def _deal(chunk: Chunk, repeat_of: Ints, places: Ints, joined: Chunk) -> None:
    for index in range(len(chunk.events)):
        repeat = repeat_of[uint64(chunk.events[index] >> SLOT_SHIFT)]
        place = uint64(places[repeat])
        places[repeat] += 1
        joined.events[place], joined.tags[place, REPEAT] = chunk.events[index], repeat
        for tag in range(REPEAT):
            joined.tags[place, tag] = chunk.tags[index, tag]
        if len(chunk.times):
            joined.times[place] = chunk.times[index]
