"""Draws the customers of one replication, a window of time after another."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import numpy.typing as npt
from numpy import uint64

from lossnet import Unsupported
from lossnet.plugin import Floats, Ints, Law, Poisson, bare_kernel, horizon, runs
from lossnet_plugins.loss.replay.random_numbers import sample
from lossnet_plugins.numerics.feeds import Feed
from lossnet_plugins.numerics.repeats import repeated_arrivals
from lossnet_plugins.numerics.splitmix import splitmix
from lossnet_plugins.pathway.engines.loop.pending import NEVER
from lossnet_plugins.pathway.engines.loop.records import STANDARD, Records, standardised
from lossnet_plugins.pathway.steps import DEPARTS

Narrow = npt.NDArray[np.int32]
_WINDOW_WORDS = 65_000  # more outgrow the cache; fewer keep threads waiting for the interpreter
_WORDS_PER_DRAW = 500  # enough to drown the cost of a call to numpy
_MOST_WINDOW_WORDS = 2**21  # more would spare copying the routes under way, and take more memory
_MOST_PEAK = 16  # times the mean rate. Allowing for more would make most windows nearly empty
_FIRST_FOLLOW_UP = 4  # mean passages. Longer draws more in vain; shorter takes more windows
_MOST_REPEAT_WORDS = 2**26  # a repeat is drawn whole, and takes some 30 bytes for each
_COLUMN = np.dtype([("scale", "f8"), ("plus", "f8"), ("supply", "i8"), ("recorded", "i8")])


class Window(NamedTuple):
    """The customers who arrive before `end`, and after the window before."""

    times: Floats  # in order, and then `end`
    starts: Narrow  # by customer: its first word
    words: Floats

    @property
    def end(self) -> float:
        return float(self.times[-1])


class Repeats(NamedTuple):
    """Some whole repeats of a run with an end."""

    bounds: Ints  # by repeat, and one more: its first place in `times`
    times: Floats  # each repeat's in order, and then a time after every event
    starts: Narrow  # by customer: its first word
    words: Floats
    visits: Ints  # [repeat, occupant], as are the next two
    left: Floats  # of its stay
    onward: Narrow  # the first word of what follows that stay


class Demand:
    """How to draw a network's customers.

    The Poisson streams together are source 0, and the other streams follow. In a run with an end,
    each step is then a source too: of those who are in it at time 0, and take what follows it.
    """

    def __init__(self, records: Records) -> None:
        layout, steps = records.layout, records.source
        self.layout, self.step_of_visit = layout, steps.step
        self.streams = [s for s in layout.streams if type(s.arrivals) is not Poisson]
        rates = layout.rate.copy()
        rates[[k for stream in self.streams for k in stream.classes]] = 0
        self.poisson_rate, self.departs = float(rates.sum()), len(steps.names)
        self._lay_out_choices(records, rates)
        self._lay_out_columns(records)

        rate = float(layout.rate.sum())
        flow = layout.rate[steps.owner] * steps.passes
        self.word_rate = float(flow @ records.steps["width"][: self.departs]) + rate
        self.words_each = self.word_rate / rate if rate else 1.0
        self.passage = float(flow @ steps.mean_stays(layout)) / rate if rate else 0.0
        self.width = math.inf
        words = max(_WINDOW_WORDS, _WORDS_PER_DRAW * (len(self.laws) + len(self.streams)))
        self.window_words = words
        if rate:
            peak = sum(stream.arrivals.peak_rate for stream in layout.streams) / rate
            # Routes under way are copied at the end of a window, so it should outlast most.
            lasting = min(self.passage, _MOST_WINDOW_WORDS / self.word_rate)
            self.width = max(words / (self.word_rate * min(peak, _MOST_PEAK)), lasting)

    def _lay_out_choices(self, records: Records, poisson_rates: Floats) -> None:
        """A row for what follows each step, and then one for the first step from each source."""
        steps = records.source
        rows = [
            {
                self.departs + k if step == DEPARTS else step: share
                for step, share in zip(*choice, strict=True)
            }
            for k, choice in zip(steps.owner.tolist(), steps.next, strict=True)
        ]
        mixes = [zip(stream.classes, stream.chances, strict=True) for stream in self.streams]
        for mix in (enumerate(poisson_rates.tolist()), *mixes):
            rows.append(
                {
                    step: weight * share
                    for k, weight in mix
                    if weight
                    for step, share in zip(*steps.start[k], strict=True)
                }
            )
        if records.layout.run_length:
            rows += rows[: self.departs]
        self.first_choice = np.cumsum([0, *map(len, rows)])
        self.choices = np.array([step for row in rows for step in row], np.int64)
        sums = [np.cumsum(list(row.values())) for row in rows if row]
        self.thresholds = np.concatenate([each / each[-1] for each in sums])

    def _lay_out_columns(self, records: Records) -> None:
        supplies: dict[Law, int] = {}
        places: dict[int, int] = {}
        columns, recorded = [], list[float]()
        for column in itertools.chain.from_iterable(records.columns):
            if isinstance(column, Law):
                law, scale, plus = standardised(column)
                columns.append((scale, plus, supplies.setdefault(law, len(supplies)), -1))
                continue
            if id(stays := records.logs[column[0]][column[1]]) not in places:
                places[id(stays)] = len(recorded)
                recorded += stays
            columns.append((1.0, 0.0, -1, places[id(stays)]))
        self.laws, self.recorded = list(supplies), np.array(recorded, float)
        self.columns = np.array(columns, _COLUMN)
        self.widths = records.steps["width"].astype(np.int64)
        self.first_column = np.cumsum([0, *(self.widths - 1)])
        is_drawn = self.columns["supply"] >= 0
        self.drawers = np.repeat(np.arange(len(self.widths)), self.widths - 1)[is_drawn]
        self.drawn = self.columns["supply"][is_drawn]

    def windows(
        self, plan: horizon.Horizon, seed: np.random.SeedSequence, periods: int | None
    ) -> Iterator[Window]:
        """The tape, to twice the plan's end."""
        rng = np.random.Generator(np.random.SFC64(seed))
        feeds = [Feed(stream.arrivals, rng) for stream in self.streams]
        come = np.zeros(len(feeds) + 1, np.int64)  # by source
        for start, end in itertools.pairwise(self._edges(plan, periods)):
            times, sources = self._arrivals(rng, feeds, start, end)
            yield Window(times, *self._words(rng, sources, come))

    def repeats(
        self, plan: horizon.Horizon, seed: np.random.SeedSequence, load: Floats
    ) -> Iterator[Repeats]:
        """The tape of a run with an end. `load` is the model's `typical_load`."""
        rng, layout = np.random.Generator(np.random.SFC64(seed)), self.layout
        each = self.word_rate * plan.end + float(layout.occupied.sum()) * self.words_each + 1
        if each > _MOST_REPEAT_WORDS:
            raise Unsupported(
                f"The run has about {each / self.words_each:.3g} customers, and the simulator's "
                f"limit is {_MOST_REPEAT_WORDS / self.words_each:.3g}. Shorten run.length, or "
                "remove [run] for the long run."
            )
        together = max(int(self.window_words / each), 1)
        processes = [Poisson(self.poisson_rate), *(stream.arrivals for stream in self.streams)]
        for first in range(0, plan.repeats, together):
            count = min(together, plan.repeats - first)
            drawn = [repeated_arrivals(process, rng, plan.end, count) for process in processes]
            counts, times = np.array([n for n, _ in drawn]), np.concatenate([t for _, t in drawn])
            sources = np.repeat(np.arange(len(drawn), dtype=np.int32), counts.sum(axis=1))
            if np.count_nonzero(counts.any(axis=1)) > 1:
                repeat = np.repeat(np.tile(np.arange(count), len(drawn)), counts.ravel())
                order = np.lexsort((times, repeat))
                times, sources = times[order], sources[order]
            visits, left = runs.occupants(layout, load, rng, count)
            occupants = (len(drawn) + self.step_of_visit[visits]).ravel()
            starts, words = self._words(
                rng,
                np.concatenate([sources, occupants], dtype=np.int32),
                np.zeros(len(drawn) + self.departs, np.int64),
            )
            ends = counts.sum(axis=0).cumsum()
            yield Repeats(
                np.append(0, ends + np.arange(1, count + 1)), np.insert(times, ends, NEVER / 2),
                starts[: len(times)], words, visits, left, starts[len(times) :].reshape(left.shape),
            )  # fmt: skip

    def _words(
        self, rng: np.random.Generator, sources: Narrow, come: Ints
    ) -> tuple[Narrow, Floats]:
        """Where each customer's words start, and the words."""
        route, passes = self._routes(rng, sources)
        counts = np.bincount(self.drawn, passes[self.drawers], len(self.laws)).astype(np.int64)
        each = zip(self.laws, counts.tolist(), strict=True)
        blocks = [_sample(law, rng, count) for law, count in each if count]
        draws = blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0), *blocks])
        starts, words = np.empty(len(sources), np.int32), np.empty(passes @ self.widths)
        _write(
            route, sources, come, self.departs, self.first_column, self.columns,
            draws, counts.cumsum() - counts, self.recorded, starts, words,
        )  # fmt: skip
        return starts, words

    def _edges(self, plan: horizon.Horizon, periods: int | None) -> Iterator[float]:
        """Whole windows fill each of `periods`, so that a run with more begins the same way."""
        yield 0.0
        stretches = [(0.0, plan.end, 1)]
        if periods:
            stretches = [(0.0, plan.warmup, 1), (plan.warmup, plan.length, periods)]
        for start, length, parts in stretches:
            count = parts * max(math.ceil(length / parts / self.width * (1 - 1e-9)), 1)
            yield from (start + length * (number + 1) / count for number in range(count))
        edge, width = plan.end, max(_FIRST_FOLLOW_UP * self.passage, plan.end * 1e-3)
        while edge < 2 * plan.end:
            edge, width = min(edge + min(width, self.width), 2 * plan.end), min(4 * width, plan.end)
            yield edge

    def _arrivals(
        self, rng: np.random.Generator, feeds: list[Feed], start: float, end: float
    ) -> tuple[Floats, Narrow]:
        """The times in order, followed by `end`, and the source of each."""
        count = int(rng.poisson(self.poisson_rate * (end - start)))
        times = rng.standard_exponential(count + 1)
        _spread(times, start, end)
        if not feeds:
            return times, np.zeros(count, np.int32)
        parts = [times[:-1], *(feed.until(end) for feed in feeds), times[-1:]]
        sources = np.repeat(np.arange(len(parts), dtype=np.int32), [len(each) for each in parts])
        order = (times := np.concatenate(parts)).argsort(kind="stable")
        return times[order], sources[order[:-1]]

    def _routes(self, rng: np.random.Generator, sources: Narrow) -> tuple[Narrow, Ints]:
        """The steps of one customer after another, and how often each step is among them."""
        salt, size = rng.bit_generator.random_raw() >> 2, int(len(sources) * self.words_each) + 64
        while True:
            route, passes = np.empty(size, np.int32), np.zeros(len(self.widths), np.int64)
            tables = self.first_choice, self.choices, self.thresholds
            if _walk(salt, sources, self.departs, *tables, route, passes):
                return route, passes
            size *= 2  # with the same salt, or long routes would be too rare


def _sample(law: Law, rng: np.random.Generator, size: int) -> Floats:
    return rng.standard_exponential(size) if law is STANDARD else sample(law, rng, size)


@bare_kernel
def _spread(gaps: Floats, start: float, end: float) -> None:
    """Given their number, Poisson times are the sums of exponentials, scaled to fill the window."""
    total = 0.0
    for index in range(len(gaps)):
        total += gaps[index]
        gaps[index] = total
    scale = (end - start) / total
    for index in range(len(gaps)):
        gaps[index] = min(start + gaps[index] * scale, end)
    gaps[-1] = end


@bare_kernel
def _walk(
    salt: int,
    sources: Narrow,
    departs: int,
    first_choice: Ints,
    choices: Ints,
    thresholds: Floats,
    route: Narrow,
    passes: Ints,
) -> bool:
    """Fill `route`, and say whether it was long enough."""
    written = 0
    for source in sources:
        row, goes_on = departs + source, True
        while goes_on:
            if written == len(route):
                return False
            low = first_choice[uint64(row)]
            count = first_choice[uint64(row + 1)] - low
            if count > 1:
                low = _pick(thresholds, low, count, salt + written)
            row = choices[uint64(low)]
            route[uint64(written)] = row
            passes[uint64(row)] += 1
            written, goes_on = written + 1, row < departs
    return True


@bare_kernel
def _pick(thresholds: Floats, low: int, count: int, counter: int) -> int:
    """One of `count` choices from `low`, by a bisection with no branch to mispredict."""
    share = np.int64(splitmix(0, counter) >> uint64(11)) * 2.0**-53
    while count > 1:
        half = count >> 1
        low += half * int(thresholds[uint64(low + half - 1)] <= share)
        count -= half
    return low


@bare_kernel
def _write(
    route: Narrow,
    sources: Narrow,
    come: Ints,
    departs: int,
    first_column: Ints,
    columns: np.ndarray,
    draws: Floats,
    cursors: Ints,
    recorded: Floats,
    starts: Narrow,
    words: Floats,
) -> None:
    """Deal the draws out to the steps of the routes. `cursors` has each law's next draw."""
    read, written = 0, 0
    for customer in range(len(sources)):
        starts[customer], step, source = written, 0, uint64(sources[customer])
        while step < departs:
            words[uint64(written)] = step = route[uint64(read)]
            read, written = read + 1, written + 1
            index, beyond = first_column[uint64(step)], first_column[uint64(step + 1)]
            while index < beyond:
                column = columns[uint64(index)]
                if column.supply < 0:
                    words[uint64(written)] = recorded[column.recorded + come[source]]
                else:
                    draw = draws[uint64(cursors[uint64(column.supply)])]
                    cursors[uint64(column.supply)] += 1
                    words[uint64(written)] = draw * column.scale + column.plus
                index, written = index + 1, written + 1
        come[source] += 1
