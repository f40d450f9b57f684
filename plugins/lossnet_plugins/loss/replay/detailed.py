"""Replays a tape for one allocation, and keeps every tally that a result shows.

Indices are unsigned, which spares numba a test for negative ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, horizon, inlined
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk
from lossnet_plugins.loss.replay.events import HOLDING_ROUTES, EventTables
from lossnet_plugins.loss.replay.random_numbers import server_draw, split

_NO_NEED = -(2**62)
# What an event found. 0 is a customer who was already lost.
_REFUSED, _ADMITTED = 1, 2
_TALLY = np.dtype([("found", np.int64, 3), ("served", np.int64)])  # the last for whole paths
# Whether it was admitted when it last asked, at which visit, and the part in which it arrived.
_CUSTOMER = np.dtype([("visit", np.uint32), ("born", np.uint16), ("present", np.int16)], align=True)


class _Counts(NamedTuple):
    tallies: np.ndarray  # by step: a `_TALLY`
    part_arrived: Ints  # kept only if there are several parts
    part_lost: Ints
    part_late: Ints  # empty without a standard
    part_busy: Floats  # by part and station


class _State(NamedTuple):
    """Two spare stations follow the real ones, for steps that have none to leave or to enter."""

    steps: np.ndarray  # the records of `step_table`
    whole: Ints  # by station
    fraction: Ints  # by station: the probability of one more server
    free: Ints  # by station: whole servers less those busy
    customers: np.ndarray  # by slot: a `_CUSTOMER`
    is_fractional: bool
    part_width: float
    end: float


class Event(NamedTuple):
    number: Any  # of its step
    slot: Any
    position: int  # in the chunk
    salt: int
    part: int  # of the period
    ahead: float  # the time left in that part, or in the chunk if that ends sooner


class DetailedReplay:
    """One replay of one allocation. `table` is its `step_table`."""

    def __init__(
        self, tables: EventTables, plan: horizon.Horizon, capacity: Floats, table: np.ndarray
    ) -> None:
        self.tables, layout = tables, tables.layout
        whole, fraction = split(np.append(capacity, [0, 0]))
        self._state = _State(
            steps=table,
            whole=whole,
            fraction=fraction,
            free=whole.copy(),
            customers=np.zeros(0, _CUSTOMER),
            is_fractional=bool(fraction.any()),
            part_width=layout.period / layout.parts if layout.period else 2 * plan.end,
            end=plan.end,
        )
        self._counted, self._unmeasured = self._blank(), self._blank()

    def _blank(self) -> _Counts:
        steps, parts = len(self._state.steps), self.tables.layout.parts
        arrived, lost = np.zeros((2, parts), np.int64)
        late = np.zeros(parts if np.isfinite(self.tables.layout.standard).any() else 0, np.int64)
        busy = np.zeros((parts, len(self._state.free)))
        return _Counts(np.zeros(steps, _TALLY), arrived, lost, late, busy)

    def replay(self, chunk: Chunk) -> None:
        if chunk.slots > len(known := self._state.customers):
            self._state = self._state._replace(customers=np.zeros(chunk.slots, _CUSTOMER))
            self._state.customers[: len(known)] = known
        self.run(chunk, self._counted if chunk.is_counted else self._unmeasured)

    def run(self, chunk: Chunk, counts: _Counts) -> None:
        _KERNELS[self.tables.rule](chunk, self._state, counts)

    def totals(self) -> dict[str, Any]:
        """The counts of the measured chunks so far: by visit, by class, or by part."""
        layout, counts = self.tables.layout, self._counted
        found = counts.tallies["found"][: len(layout.station)]
        refused, admitted = found[:, _REFUSED].copy(), found[:, _ADMITTED]
        settles = self.tables.steps.settles[: len(found)] >= 0
        offered, arrived = refused + admitted, found[settles].sum(axis=1)
        served = admitted * (settles | (self.tables.rule == "first free"))
        if self.tables.rule in HOLDING_ROUTES:
            served = counts.tallies["served"][: len(found)].copy()
        by_visit = {"offered": offered, "refused": refused, "served": served}
        by_part = {key: getattr(counts, key) for key in ("part_arrived", "part_lost", "part_late")}
        return by_visit | by_part | {"arrived": arrived, "part_busy": counts.part_busy}


def step_table(tables: EventTables, need: Ints, classes: int) -> np.ndarray:
    """A record for each step. That of step v also serves as the record of visit v.

    Only so many `classes`, from the first, are counted by part.
    """
    steps, layout = tables.steps, tables.layout
    reached = (
        steps.first if tables.rule == "first free" else layout.first[layout.owner[steps.first]]
    )
    columns = {
        "need": np.where(steps.asks, need[steps.first], _NO_NEED),
        "takes": tables.layout.units[steps.first],
        "enters": steps.enters.astype(np.uint32),
        "leaves": steps.leaves.astype(np.uint32),
        "first": steps.first.astype(np.uint32),
        "beyond": steps.beyond.astype(np.uint32),
        "route_end": steps.route_end.astype(np.uint32),
        "asks": steps.asks,
        "arrives": steps.arrives.astype(np.int8),
        "settles": ((steps.settles >= 0) & (steps.settles < classes)).astype(np.int8),
        "in_time": layout.in_time[reached].astype(np.int8),
    }
    record = np.dtype([(name, column.dtype) for name, column in columns.items()], align=True)
    table = np.empty(len(steps.asks), record)
    for name, column in columns.items():
        table[name] = column
    return table


@inlined
def by_parts(play: Any, chunk: Chunk, state: Any, counts: Any) -> None:
    """Call `play` on each event, one part of the period after another.

    Busy time is booked in advance to the end of the part, and put right at each change.
    `state` has `whole`, `free`, `part_width` and `end` as in `_State`, and `counts` `part_busy`.
    """
    number, limit = math.floor(chunk.start / state.part_width), min(state.end, chunk.end)
    first, start = 0, chunk.start
    while first < len(chunk.events) or start < limit:
        part, end = number % len(counts.part_busy), min((number + 1) * state.part_width, limit)
        beyond = first if end < limit else len(chunk.events)
        while beyond < len(chunk.events) and chunk.times[beyond] < end:
            beyond += 1
        busy, length = counts.part_busy[part], max(end - start, 0.0)
        for station in range(len(state.free) - 2):
            busy[station] += (state.whole[station] - state.free[station]) * length
        for index in range(first, beyond):
            code, ahead = chunk.events[uint64(index)], max(end - chunk.times[uint64(index)], 0.0)
            step, slot = uint64(code & STEP_MASK), uint64(code >> SLOT_SHIFT)
            play(Event(step, slot, index, chunk.salt, part, ahead), state, counts, busy)
        first, start, number = beyond, end, number + 1


@inlined
def move(event: Event, state: _State, counts: _Counts, busy: Floats) -> None:
    """Every event in series leaves one station and enters another, so no branch is mispredicted.

    Flags are integers and a refusal is a shift, since LLVM makes a branch of a boolean factor.
    A customer in series takes one server.
    """
    step, customer = state.steps[event.number], state.customers[event.slot]
    present = step.arrives | customer.present
    _occupy(state, busy, step.leaves, -present, event.ahead)
    admitted = customer.present = present >> _is_full(state, event.number, event)
    _occupy(state, busy, step.enters, admitted, event.ahead)
    counts.tallies[event.number].found[uint64(present + admitted)] += 1
    _count_by_part(counts, step, customer, event.part, step)


@inlined
def take_first(event: Event, state: _State, counts: _Counts, busy: Floats) -> None:
    step, customer = state.steps[event.number], state.customers[event.slot]
    if step.asks:
        customer.present = 0
        for visit in range(step.first, step.beyond):
            stop, found = state.steps[visit], counts.tallies[visit].found
            if not _is_full(state, visit, event):
                _occupy(state, busy, stop.enters, stop.takes, event.ahead)
                customer.present, customer.visit = 1, visit
                found[_ADMITTED] += 1
                break
            found[_REFUSED] += 1
        _count_by_part(counts, step, customer, event.part, state.steps[customer.visit])
    else:
        is_due = (step.first <= customer.visit) & (customer.visit < step.beyond)
        stop = state.steps[customer.visit]
        _occupy(state, busy, stop.enters, -stop.takes * (customer.present & is_due), event.ahead)


@inlined
def _take_all(event: Event, state: _State, counts: _Counts, busy: Floats) -> None:
    step, customer = state.steps[event.number], state.customers[event.slot]
    if step.asks:
        customer.present = 1
        for visit in range(step.first, step.beyond):
            is_full = _is_full(state, visit, event)
            counts.tallies[visit].found[uint64(_ADMITTED - is_full)] += 1
            customer.present >>= is_full
        counts.tallies[event.number].served += customer.present
        _count_by_part(counts, step, customer, event.part, step)
    if customer.present:
        sign = 1 if step.asks else -1
        for visit in range(step.first, step.beyond):
            stop = state.steps[visit]
            _occupy(state, busy, stop.enters, sign * stop.takes, event.ahead)


@inlined
def _take_route(event: Event, state: _State, counts: _Counts, busy: Floats) -> None:
    step, customer = state.steps[event.number], state.customers[event.slot]
    if step.asks:
        customer.present, first = 0, step.first
        while not customer.present and first < step.beyond:
            customer.present, customer.visit = 1, first
            beyond = state.steps[first].route_end
            for visit in range(first, beyond):
                is_full = _is_full(state, visit, event)
                counts.tallies[visit].found[uint64(_ADMITTED - is_full)] += 1
                customer.present >>= is_full
            counts.tallies[first].served += customer.present
            first = beyond
        _count_by_part(counts, step, customer, event.part, step)
    if customer.present:
        sign = 1 if step.asks else -1
        for visit in range(customer.visit, state.steps[customer.visit].route_end):
            stop = state.steps[visit]
            _occupy(state, busy, stop.enters, sign * stop.takes, event.ahead)


@inlined
def _is_full(state: _State, visit: Any, event: Event) -> Any:
    stop = state.steps[visit]
    free = state.free[stop.enters]
    if state.is_fractional:
        signed: Any = np.int64(visit)  # mixing signed and unsigned would give a float
        free += server_draw(event.salt, event.position, signed) < state.fraction[stop.enters]
    return free < stop.need


@inlined
def _occupy(state: _State, busy: Floats, station: int, units: int, ahead: float) -> None:
    state.free[station] -= units
    busy[station] += units * ahead


@inlined
def _count_by_part(counts: _Counts, step: Any, customer: Any, part: int, reached: Any) -> None:
    """`reached` is the record that says whether the customer is in time, if it is served."""
    if len(counts.part_arrived) > 1:
        if step.arrives:
            customer.born = part
        counts.part_arrived[customer.born] += step.settles
        counts.part_lost[customer.born] += step.settles * (1 - customer.present)
        if len(counts.part_late):
            is_late = 1 - customer.present * reached.in_time
            counts.part_late[customer.born] += step.settles * is_late


# One for each rule, since numba cannot cache a kernel that is handed another.
@bare_kernel
def _in_turn(chunk: Chunk, state: _State, counts: _Counts) -> None:
    by_parts(move, chunk, state, counts)


@bare_kernel
def _first_free(chunk: Chunk, state: _State, counts: _Counts) -> None:
    by_parts(take_first, chunk, state, counts)


@bare_kernel
def _all_at_once(chunk: Chunk, state: _State, counts: _Counts) -> None:
    by_parts(_take_all, chunk, state, counts)


@bare_kernel
def _first_route(chunk: Chunk, state: _State, counts: _Counts) -> None:
    by_parts(_take_route, chunk, state, counts)


_KERNELS = {
    "in turn": _in_turn,
    "first free": _first_free,
    "all at once": _all_at_once,
    "first route": _first_route,
}
