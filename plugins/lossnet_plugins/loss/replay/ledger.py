"""Replays a tape for one allocation, and keeps every tally that a result shows.

Indices are unsigned, which spares numba a test for negative ones.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, horizon, inlined
from lossnet_plugins.loss.replay.chances import luck, split
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk
from lossnet_plugins.loss.replay.script import Script

_NO_NEED = -(2**62)
# What an event found: a customer already lost, one who was refused, or one who was admitted.
_ABSENT, _REFUSED, _ADMITTED = 0, 1, 2
_TALLY = np.dtype([("found", np.int64, 3), ("served", np.int64)])  # the last for whole paths
# Whether it was admitted when it last asked, at which visit, and the part in which it arrived.
_CUSTOMER = np.dtype([("visit", np.uint32), ("born", np.uint16), ("present", np.int16)], align=True)


class Books(NamedTuple):
    offered: Ints  # by visit
    refused: Ints  # by visit
    served: Ints  # by visit
    arrived: Ints  # by class
    part_arrived: Ints
    part_lost: Ints
    part_busy: Floats  # by part and station


class _Counts(NamedTuple):
    tallies: np.ndarray  # by step: a `_TALLY`
    part_arrived: Ints  # kept only if there are several parts
    part_lost: Ints
    part_busy: Floats  # by part and station


class _State(NamedTuple):
    """Two spare stations follow the real ones, for steps that have none to leave or to enter."""

    steps: np.ndarray  # the records of `_table`
    whole: Ints  # by station
    chance: Ints  # by station: of one more server
    free: Ints  # by station: whole servers less those busy
    customers: np.ndarray  # by slot: a `_CUSTOMER`
    is_fractional: bool
    part_width: float
    end: float


class _Stretch(NamedTuple):
    """The events of a chunk, from `first` up to `beyond`, that fall in one part of the period."""

    first: int
    beyond: int
    number: int  # of parts since time 0
    part: int
    end: float


class Ledger:
    def __init__(
        self, script: Script, plan: horizon.Horizon, capacity: Floats, table: np.ndarray
    ) -> None:
        self.script, layout = script, script.layout
        whole, chance = split(np.append(capacity, [0, 0]))
        self._state = _State(
            steps=table,
            whole=whole,
            chance=chance,
            free=whole.copy(),
            customers=np.zeros(0, _CUSTOMER),
            is_fractional=bool(chance.any()),
            part_width=layout.period / layout.parts if layout.period else 2 * plan.end,
            end=plan.end,
        )
        self._counted, self._unmeasured = self._blank(), self._blank()

    def _blank(self) -> _Counts:
        steps, parts = len(self._state.steps), self.script.layout.parts
        arrived, lost = np.zeros((2, parts), np.int64)
        busy = np.zeros((parts, len(self._state.free)))
        return _Counts(np.zeros(steps, _TALLY), arrived, lost, busy)

    def replay(self, chunk: Chunk) -> None:
        if chunk.slots > len(known := self._state.customers):
            self._state = self._state._replace(customers=np.zeros(chunk.slots, _CUSTOMER))
            self._state.customers[: len(known)] = known
        counts = self._counted if chunk.is_counted else self._unmeasured
        _KERNELS[self.script.rule](chunk, self._state, counts)

    @property
    def books(self) -> Books:
        """The tallies of the counted chunks so far."""
        layout, counts = self.script.layout, self._counted
        found = counts.tallies["found"][: len(layout.station)]
        refused, admitted = found[:, _REFUSED].copy(), found[:, _ADMITTED]
        settles = self.script.steps.settles[: len(found)] >= 0
        offered, arrived = refused + admitted, found[settles].sum(axis=1)
        served = admitted * (settles | (self.script.rule == "first free"))
        if self.script.rule == "all at once":
            served = counts.tallies["served"][: len(found)].copy()
        part_arrived, part_lost = counts.part_arrived, counts.part_lost
        if layout.parts == 1:
            part_arrived = arrived.sum(keepdims=True)
            part_lost = part_arrived - served.sum()
        busy = counts.part_busy[:, : layout.stations]
        return Books(offered, refused, served, arrived, part_arrived, part_lost, busy)


def step_tables(script: Script, count: int, reserves: Floats | None) -> list[np.ndarray]:
    """One for each allocation. `reserves` is by allocation and class, if they differ."""
    layout = script.layout
    if reserves is None:
        return [_table(script, layout.units + layout.reserve)] * count
    return [_table(script, layout.units + own[layout.owner]) for own in reserves.astype(np.int64)]


def _table(script: Script, need: Ints) -> np.ndarray:
    """A record for each step. That of step v also serves as the record of visit v."""
    steps, layout = script.steps, script.layout
    asks, releases = steps.ask_from < steps.ask_to, steps.release_from < steps.release_to
    is_visit = np.arange(len(asks)) < len(need)
    station, units = np.tile(layout.station, 2), np.tile(layout.units, 2)
    columns = {
        "need": np.where(is_visit, np.tile(need, 2), _NO_NEED),
        "takes": units,
        "enters": np.where(is_visit, station, layout.stations).astype(np.uint32),
        "leaves": np.where(releases, station[steps.release_from], layout.stations + 1).astype(
            np.uint32
        ),
        "first": np.where(asks, steps.ask_from, steps.release_from).astype(np.uint32),
        "beyond": np.where(asks, steps.ask_to, steps.release_to).astype(np.uint32),
        "asks": asks,
        "arrives": steps.arrives.astype(np.int8),
        "settles": (steps.settles >= 0).astype(np.int8),
    }
    table = np.empty(len(asks), np.dtype([(k, v.dtype) for k, v in columns.items()], align=True))
    for name, column in columns.items():
        table[name] = column
    return table


@bare_kernel
def _in_turn(chunk: Chunk, state: _State, counts: _Counts) -> None:
    """Every event leaves one station and enters another, so there is no branch to mispredict.

    Flags are integers and a refusal is a shift, since LLVM makes a branch of a boolean factor.
    A customer in series takes one server.
    """
    stretch = _before(chunk, state)
    while _goes_on(stretch, chunk, state):
        stretch = _following(stretch, chunk, state, counts)
        busy = counts.part_busy[stretch.part]
        for index in range(stretch.first, stretch.beyond):
            number, slot, ahead = _event(chunk, index, stretch)
            step, customer = state.steps[number], state.customers[slot]
            present = step.arrives | customer.present
            _occupy(state, busy, step.leaves, -present, ahead)
            is_full = _is_full(state, number, chunk.salt, index)
            admitted = customer.present = present >> is_full
            _occupy(state, busy, step.enters, admitted, ahead)
            counts.tallies[number].found[uint64(present + admitted)] += 1
            _count_by_part(counts, step, customer, stretch.part)


@bare_kernel
def _first_free(chunk: Chunk, state: _State, counts: _Counts) -> None:
    stretch = _before(chunk, state)
    while _goes_on(stretch, chunk, state):
        stretch = _following(stretch, chunk, state, counts)
        busy = counts.part_busy[stretch.part]
        for index in range(stretch.first, stretch.beyond):
            number, slot, ahead = _event(chunk, index, stretch)
            step, customer = state.steps[number], state.customers[slot]
            if step.asks:
                customer.present = 0
                for visit in range(step.first, step.beyond):
                    stop, found = state.steps[visit], counts.tallies[visit].found
                    if not _is_full(state, visit, chunk.salt, index):
                        _occupy(state, busy, stop.enters, stop.takes, ahead)
                        customer.present, customer.visit = 1, visit
                        found[_ADMITTED] += 1
                        break
                    found[_REFUSED] += 1
                _count_by_part(counts, step, customer, stretch.part)
            else:
                is_due = (step.first <= customer.visit) & (customer.visit < step.beyond)
                stop = state.steps[customer.visit]
                _occupy(state, busy, stop.enters, -stop.takes * (customer.present & is_due), ahead)


@bare_kernel
def _all_at_once(chunk: Chunk, state: _State, counts: _Counts) -> None:
    stretch = _before(chunk, state)
    while _goes_on(stretch, chunk, state):
        stretch = _following(stretch, chunk, state, counts)
        busy = counts.part_busy[stretch.part]
        for index in range(stretch.first, stretch.beyond):
            number, slot, ahead = _event(chunk, index, stretch)
            step, customer = state.steps[number], state.customers[slot]
            if step.asks:
                customer.present = 1
                for visit in range(step.first, step.beyond):
                    is_full = _is_full(state, visit, chunk.salt, index)
                    counts.tallies[visit].found[uint64(_ADMITTED - is_full)] += 1
                    customer.present >>= is_full
                counts.tallies[number].served += customer.present
                _count_by_part(counts, step, customer, stretch.part)
            if customer.present:
                sign = 1 if step.asks else -1
                for visit in range(step.first, step.beyond):
                    stop = state.steps[visit]
                    _occupy(state, busy, stop.enters, sign * stop.takes, ahead)


_KERNELS = {"in turn": _in_turn, "first free": _first_free, "all at once": _all_at_once}


@inlined
def _event(chunk: Chunk, index: int, stretch: _Stretch) -> tuple[Any, Any, float]:
    """The step, the slot, and the time left in the stretch."""
    event, time = chunk.events[uint64(index)], chunk.times[uint64(index)]
    return uint64(event & STEP_MASK), uint64(event >> SLOT_SHIFT), max(stretch.end - time, 0.0)


@inlined
def _is_full(state: _State, visit: Any, salt: int, index: int) -> Any:
    stop = state.steps[visit]
    free = state.free[stop.enters]
    if state.is_fractional:
        signed: Any = np.int64(visit)  # mixing signed and unsigned would give a float
        free += luck(salt, index, signed) < state.chance[stop.enters]
    return free < stop.need


@inlined
def _occupy(state: _State, busy: Floats, station: int, units: int, ahead: float) -> None:
    """Busy time is booked in advance to the end of the stretch, and put right at each change."""
    state.free[station] -= units
    busy[station] += units * ahead


@inlined
def _count_by_part(counts: _Counts, step: Any, customer: Any, part: int) -> None:
    if len(counts.part_arrived) > 1:
        if step.arrives:
            customer.born = part
        counts.part_arrived[customer.born] += step.settles
        counts.part_lost[customer.born] += step.settles * (1 - customer.present)


@inlined
def _before(chunk: Chunk, state: _State) -> _Stretch:
    return _Stretch(0, 0, math.floor(chunk.start / state.part_width) - 1, 0, chunk.start)


@inlined
def _goes_on(stretch: _Stretch, chunk: Chunk, state: _State) -> bool:
    return stretch.beyond < len(chunk.events) or stretch.end < min(state.end, chunk.end)


@bare_kernel
def _following(last: _Stretch, chunk: Chunk, state: _State, counts: _Counts) -> _Stretch:
    """The next stretch, with the servers now busy booked to its end."""
    number, limit = last.number + 1, min(state.end, chunk.end)
    end = min((number + 1) * state.part_width, limit)
    beyond = last.beyond if end < limit else len(chunk.events)
    while beyond < len(chunk.events) and chunk.times[beyond] < end:
        beyond += 1
    part, length = number % len(counts.part_busy), max(end - last.end, 0.0)
    for station in range(len(state.free) - 2):
        counts.part_busy[part, station] += (state.whole[station] - state.free[station]) * length
    return _Stretch(last.beyond, beyond, number, part, end)
