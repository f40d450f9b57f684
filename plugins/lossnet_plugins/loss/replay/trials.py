"""Tries a customer of a path in series as if it were real, and then puts everything back.

A customer who holds a server turns others away, who then never reach the next station. A probe
that took nothing would find that station too full. So a trial holds its servers in a copy of the
state, while the tape is replayed up to its last station.

Only the instants are on the tape, as virtual arrivals. At each, every class of the arrival's group
is tried in turn. They share their draws, which leaves each class's own law as it is.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, Law, bare_kernel, inlined, runs
from lossnet_plugins.loss.replay import kernels
from lossnet_plugins.loss.replay.clock import BORN, DUTY, REPEAT, Clock, duty_at
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, TAGS, Chunk
from lossnet_plugins.loss.replay.lanes import MOST_COUNTED, Batch, Counter, aligned, one_block
from lossnet_plugins.loss.replay.random_numbers import salt_from, sample
from lossnet_plugins.loss.replay.shifts import ShiftBatch, Staff, go_to
from lossnet_plugins.numerics.simd import add_where, copy_row

_STOP = np.dtype(
    [(name, np.int64) for name in ("station", "need", "visit", "column")]
    + [("scale", float), ("plus", float)]
)


class Routes(NamedTuple):
    """The paths to try. A stay is `plus`, and `scale` times the arrival's draw in `column`."""

    first_route: Ints  # by group
    first_stop: Ints  # by route
    stops: np.ndarray  # each a `_STOP`


class TrialPlan(NamedTuple):
    """What all the replications of a batch share."""

    routes: Routes
    classes: Ints  # by route
    group_of: Ints  # by step: the group whose virtual class arrives, or -1
    laws: list[list[Law]]  # by group and column
    reach: Floats  # by column: no passage outlasts `delay`, and the draws times these
    delay: float


class _Backlog(NamedTuple):
    """The tape that is yet to be replayed, and the virtual arrivals on it."""

    events: Ints
    times: Floats
    tags: np.ndarray
    places: Ints  # by virtual arrival: its index in `events`
    groups: Ints  # by virtual arrival
    draws: Floats  # by virtual arrival and column


class _Counts(NamedTuple):
    """By part and then route, for one block of lanes. Without `each_part` there is one part."""

    trials: Ints
    passed: np.ndarray


class _Shifts(NamedTuple):
    """For one block of lanes, if the tape has tags."""

    clock: Clock
    real: Staff
    copy: Staff
    last_move: float


def plan_trials(batch: Batch, tried: dict[int, Ints]) -> TrialPlan:
    """`tried` gives, by virtual class, the classes to try when it arrives."""
    tables, layout, stays = batch.tables, batch.tables.layout, batch.tables.stays
    group_of = np.full(len(tables.steps.arrives), -1)
    group_of[layout.first[list(tried)]] = np.arange(len(tried))
    rows, laws = [], []
    for members in tried.values():
        # The stays of one path must be independent, so each position has its own columns.
        columns: dict[tuple[int, int], int] = {}
        for k in members:
            *held, last = layout.visits(k)
            for position, visit in enumerate(held):
                column = columns.setdefault((stays.supply[visit], position), len(columns))
                stay = column, stays.scale[visit], stays.plus[visit]
                rows.append((*batch.visits[visit, :2], visit, *stay))
            rows.append((*batch.visits[last, :2], last, 0, 0.0, 0.0))
        supplies = (tables.supplies[supply] for supply, _ in columns)
        laws.append([supply for supply in supplies if isinstance(supply, Law)])
    classes, stops = np.concatenate(list(tried.values())), np.array(rows, _STOP)
    first_stop = np.concatenate([[0], np.diff(layout.first)[classes].cumsum()])
    reach = np.zeros(max(map(len, laws)))
    np.maximum.at(reach, stops["column"], stops["scale"])
    delay = float(np.add.reduceat(stops["plus"], first_stop[:-1]).max())
    routes = Routes(np.cumsum([0, *map(len, tried.values())]), first_stop, stops)
    return TrialPlan(routes, classes, group_of, laws, reach, delay)


class TrialReplay:
    """One replay of a batch, with its trials. It runs behind the tape, so as to read ahead."""

    def __init__(self, batch: Batch, plan: TrialPlan) -> None:
        self.batch, self.plan = batch, plan
        self.real, self.copy = batch.start(), batch.start()
        layout = batch.tables.layout
        self.parts = layout.parts if layout.each_part else 1
        shape = len(batch.free), self.parts * len(plan.classes)
        self.shifts = []
        if isinstance(batch, ShiftBatch):
            pairs = zip(batch.staff(), batch.staff(), strict=True)
            self.shifts = [_Shifts(batch.clock, *pair, runs.last_move(layout)) for pair in pairs]
        self.trials, self.passed = np.zeros(shape, np.int64), Counter(aligned(shape, np.int16))
        none, tags = np.empty(0, np.int64), np.empty((0, TAGS), np.uint16)
        self.backlog = _Backlog(none, np.empty(0), tags, none, none, np.empty((0, len(plan.reach))))
        self.salt, self.end = 0, 0.0

    def replay(self, chunk: Chunk) -> None:
        self.real, self.copy = (self.batch.widened(s, chunk) for s in (self.real, self.copy))
        self.salt, self.end = chunk.salt, chunk.end
        backlog = self.backlog = self._extended(chunk)
        passage = np.einsum("gc,c->g", backlog.draws, self.plan.reach) + self.plan.delay
        unready = np.flatnonzero(backlog.times[backlog.places] + passage >= chunk.end)
        self._advance(unready[0] if len(unready) else len(passage))

    def finish(self) -> tuple[Floats, Floats]:
        """The trials by [part, route], and those that got through by [allocation, part, route]."""
        self._advance(len(self.backlog.places))
        trials = self.trials[0].reshape(self.parts, -1).astype(float)
        return trials, self.passed.totals(self.batch.count).reshape(-1, *trials.shape)

    def _extended(self, chunk: Chunk) -> _Backlog:
        """The backlog and the chunk. The draws follow from its salt, so every replay has them."""
        places = np.empty(len(chunk.events), np.int64)
        places = places[: chunk.is_counted and _find(chunk.events, self.plan.group_of, places)]
        groups = self.plan.group_of[chunk.events[places] & STEP_MASK]
        rng = np.random.Generator(np.random.SFC64(chunk.salt))
        draws = np.zeros((len(places), len(self.plan.reach)))
        for group, laws in enumerate(self.plan.laws):
            arrivals = np.flatnonzero(groups == group)
            for column, law in enumerate(laws):
                draws[arrivals, column] = sample(law, rng, len(arrivals))
        new = (
            chunk.events,
            chunk.times,
            chunk.tags,
            places + len(self.backlog.events),
            groups,
            draws,
        )
        return _Backlog._make(map(np.concatenate, zip(self.backlog, new, strict=True)))

    def _advance(self, arrivals: int) -> None:
        """Run the trials of so many virtual arrivals, and replay up to the next."""
        while arrivals > MOST_COUNTED:
            self._advance(MOST_COUNTED)
            arrivals -= MOST_COUNTED
        events, times, tags, places, groups, draws = self.backlog
        count = int(places[arrivals]) if arrivals < len(places) else len(events)
        ready = self.backlog._replace(places=places[:arrivals])
        for block, passed in enumerate(self.passed.rows):
            real, copy = one_block(self.real, block), one_block(self.copy, block)
            counts = _Counts(self.trials[block], passed)
            arguments = ready, count, self.end, self.salt, real, copy, self.plan.routes, counts
            if self.shifts:
                _replay_with_shifts(*arguments, self.shifts[block])
            else:
                _replay_trying(*arguments)
        self.passed.empty(is_counted=True)
        self.salt = salt_from(self.salt, count)
        later = places[arrivals:] - count, groups[arrivals:], draws[arrivals:]
        self.backlog = _Backlog(events[count:], times[count:], tags[count:], *later)


@bare_kernel
def _find(events: Ints, group_of: Ints, places: Ints) -> int:
    """Write the indices of the virtual arrivals, and return their number."""
    count = 0
    for index in range(len(events)):
        places[uint64(count)] = index
        count += group_of[uint64(events[index] & STEP_MASK)] >= 0
    return count


@bare_kernel
def _replay_trying(
    tape: _Backlog,
    count: int,
    end: float,
    salt: int,
    real: kernels.State,
    copy: kernels.State,
    routes: Routes,
    counts: _Counts,
) -> None:
    """Replay the first `count` events. A trial may read on, to the time at which the tape ends."""
    done = 0
    for arrival in range(len(tape.places) + 1):
        place = tape.places[arrival] + 1 if arrival < len(tape.places) else count
        kernels.in_turn(tape.events[done:place], salt_from(salt, done), real)
        _restore(tape.events, done, place, real, copy)
        done = place
        if arrival < len(tape.places):
            group = tape.groups[arrival]
            for route in range(routes.first_route[group], routes.first_route[group + 1]):
                reached = _try(
                    tape, arrival, route, route, end, salt, copy, routes, counts,
                    np.inf, None, _time_of, _no_change, _no_change,
                )  # fmt: skip
                if reached > place:
                    _restore(tape.events, place, reached, real, copy)


@bare_kernel
def _replay_with_shifts(
    tape: _Backlog,
    count: int,
    end: float,
    salt: int,
    real: kernels.State,
    copy: kernels.State,
    routes: Routes,
    counts: _Counts,
    shifts: _Shifts,
) -> None:
    """The same for a tape with tags. The copy goes back to the real duty before it is restored."""
    done, each = 0, routes.first_route[-1]
    for arrival in range(len(tape.places) + 1):
        place = tape.places[arrival] + 1 if arrival < len(tape.places) else count
        for index in range(done, place):
            go_to(real, shifts.real, tape.tags[index, DUTY])
            kernels.move(real, 0, tape.events[index], salt, index)
        go_to(copy, shifts.copy, shifts.real.now[0])
        _restore(tape.events, done, place, real, copy)
        done = place
        if arrival < len(tape.places):
            group = tape.groups[arrival]
            first_row = tape.tags[place - 1, BORN] * each if len(counts.trials) > each else 0
            for route in range(routes.first_route[group], routes.first_route[group + 1]):
                reached = _try(
                    tape, arrival, route, first_row + route, end, salt, copy, routes, counts,
                    shifts.last_move, shifts, _time_in_repeat, _change_for_event, _change_for_time,
                )  # fmt: skip
                go_to(copy, shifts.copy, shifts.real.now[0])
                if reached > place:
                    _restore(tape.events, place, reached, real, copy)


@inlined
def _try(
    tape: _Backlog,
    arrival: int,
    route: int,
    row: int,
    end: float,
    salt: int,
    state: kernels.State,
    routes: Routes,
    counts: _Counts,
    last_move: float,
    shifts: Any,
    time_of: Any,
    before_event: Any,
    before_asking: Any,
) -> int:
    """Follow one route, count it in `row`, and return the first event that it did not replay.

    The last three are functions, so that a tape without tags pays nothing for them.
    """
    place, first = tape.places[uint64(arrival)], routes.first_stop[uint64(route)]
    index, time, stop = place + 1, tape.times[uint64(place)], routes.stops[uint64(first)]
    lanes = kernels.room(state, 0, stop.station, stop.need, salt, place, stop.visit)
    upcoming = time_of(tape, index, place)
    for following in range(first + 1, routes.first_stop[uint64(route + 1)]):
        time += tape.draws[uint64(arrival), uint64(stop.column)] * stop.scale + stop.plus
        if time > last_move:
            break
        if upcoming < time:
            add_where(state.free, stop.station, lanes, -1)
            while upcoming < time:
                before_event(state, shifts, tape, index)
                kernels.move(state, 0, tape.events[uint64(index)], salt, index)
                index += 1
                upcoming = time_of(tape, index, place)
            add_where(state.free, stop.station, lanes, 1)
        before_asking(state, shifts, tape, time)
        stop = routes.stops[uint64(following)]
        lanes = lanes & kernels.room(state, 0, stop.station, stop.need, salt, place, stop.visit)
    if time < end:
        add_where(counts.passed, row, lanes, 1)
        counts.trials[uint64(row)] += 1
    return int(index)


@inlined
def _time_of(tape: _Backlog, index: int, _: int) -> float:
    time: float = tape.times[uint64(index)] if index < len(tape.times) else np.inf
    return time


@inlined
def _time_in_repeat(tape: _Backlog, index: int, place: int) -> float:
    """Nothing happens after the last event of the repeat that `place` is in."""
    is_over = index >= len(tape.times) or tape.tags[index, REPEAT] != tape.tags[place, REPEAT]
    time: float = np.inf if is_over else tape.times[index]
    return time


@inlined
def _no_change(state: kernels.State, shifts: None, tape: _Backlog, when: float) -> None:
    pass


@inlined
def _change_for_event(state: kernels.State, shifts: _Shifts, tape: _Backlog, index: int) -> None:
    go_to(state, shifts.copy, tape.tags[index, DUTY])


@inlined
def _change_for_time(state: kernels.State, shifts: _Shifts, tape: _Backlog, time: float) -> None:
    go_to(state, shifts.copy, duty_at(shifts.clock, time)[0])


@inlined
def _restore(
    events: Ints, first: int, beyond: int, real: kernels.State, copy: kernels.State
) -> None:
    """Make the copy agree with the real state, in all that these events touch."""
    stations = real.free.shape[1]
    is_short = 2 * (beyond - first) < stations
    for index in range(first, beyond):
        event = events[uint64(index)]
        slot = uint64(event >> SLOT_SHIFT)
        copy.present[0, slot] = real.present[0, slot]
        if is_short:
            step = real.steps[uint64(event & STEP_MASK)]
            copy_row(real.free, copy.free, step[kernels.ENTERS])
            copy_row(real.free, copy.free, step[kernels.LEAVES])
    if not is_short:
        for station in range(stations):
            copy_row(real.free, copy.free, station)
