"""Replays a pathway's tape for one allocation, with a clock for the busy time.

Indices are unsigned, which spares numba a test for negative ones.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, Ints, bare_kernel, horizon, inlined
from lossnet_plugins.loss.replay.detailed import Event, by_parts
from lossnet_plugins.loss.replay.drawing import Chunk
from lossnet_plugins.loss.replay.random_numbers import server_draw, split
from lossnet_plugins.pathway.engines.replay.events import (
    ARRIVES,
    ASKS,
    ASKS_TO,
    COUNTED,
    FINISHES,
    LEAVES,
    LEAVES_TO,
    SERVES,
    EventTables,
)
from lossnet_plugins.pathway.steps import UNLIMITED

# Its latest stop, that of its first service, the part in which it came, and 1 unless it is lost.
_CUSTOMER = np.dtype([(name, np.uint32) for name in ("stop", "origin", "born", "alive")])


class _Counts(NamedTuple):
    served: Ints  # by stop
    lost: Ints  # by the first stop of a step
    last: Ints  # those who finish, by their last stop
    first: Ints  # and by their first visit
    events: Ints  # by number
    part_arrived: Ints
    part_lost: Ints
    part_late: Ints  # of those who finish
    part_busy: Floats  # by part and station


class _State(NamedTuple):
    """Two spare stations follow the real ones: that of delays, and that of the spare stop."""

    kinds: Ints
    station: np.ndarray  # by stop
    reserve: Ints  # by stop
    is_late: Ints  # by stop: 1 if a first service there is
    whole: Ints  # by station
    fraction: Ints  # by station: the probability of one more server
    free: Ints  # by station: whole servers less those busy
    customers: np.ndarray  # by slot: a `_CUSTOMER`
    is_fractional: bool
    is_positional: bool
    part_width: float
    end: float


class DetailedReplay:
    """One replay of one allocation. `servers` is by station."""

    def __init__(self, tables: EventTables, plan: horizon.Horizon, servers: Floats) -> None:
        layout = self.layout = tables.layout
        whole, fraction = split(np.append(servers, [UNLIMITED, UNLIMITED]))
        self._state = _State(
            kinds=tables.kinds,
            station=np.append(layout.station, layout.stations + 1).astype(np.uint32),
            reserve=np.append(layout.reserve, 0),
            is_late=np.append(~layout.in_time, 0),
            whole=whole,
            fraction=fraction,
            free=whole.copy(),
            customers=np.zeros(0, _CUSTOMER),
            is_fractional=bool(fraction.any()),
            is_positional=tables.is_positional,
            part_width=layout.period / layout.parts if layout.period else 2 * plan.end,
            end=plan.end,
        )
        self._counted, self._unmeasured = self._blank(), self._blank()

    def _blank(self) -> _Counts:
        state, parts = self._state, self.layout.parts
        served, lost, last, first = np.zeros((4, len(state.station)), np.int64)
        arrived, part_lost, late = np.zeros((3, parts), np.int64)
        events, busy = np.zeros(len(state.kinds), np.int64), np.zeros((parts, len(state.free)))
        return _Counts(served, lost, last, first, events, arrived, part_lost, late, busy)

    def replay(self, chunk: Chunk) -> None:
        if chunk.slots > len(known := self._state.customers):
            self._state = self._state._replace(customers=np.zeros(chunk.slots, _CUSTOMER))
            self._state.customers[: len(known)] = known
        _replay(chunk, self._state, self._counted if chunk.is_counted else self._unmeasured)

    def totals(self) -> dict[str, Any]:
        return self._counted._asdict()


@inlined
def _play(event: Event, state: _State, counts: _Counts, busy: Floats) -> None:
    """Flags are integers and choices are sums, since LLVM would make branches of them."""
    kind, me = state.kinds[event.number], state.customers[event.slot]
    spare, held = len(state.station) - 1, np.int64(me.stop)
    alive = kind[ARRIVES] | np.int64(me.alive)
    is_due = alive & (((kind[LEAVES] - 1 - held) & (held - kind[LEAVES_TO])) >> 63)
    _occupy(state, busy, state.station[me.stop], -is_due, event.ahead)
    counts.events[event.number] += 1
    if state.is_positional:
        counts.last[me.stop] += is_due & kind[FINISHES]
        counts.first[me.origin] += is_due & kind[FINISHES]
        counts.part_late[me.born] += is_due & kind[FINISHES] & state.is_late[me.origin]
        if kind[ARRIVES]:
            me.origin = spare
    stop = kind[ASKS]
    is_free = _is_free(state, stop, event)
    while (stop + 1 < kind[ASKS_TO]) & (is_free < alive):
        stop += 1
        is_free = _is_free(state, stop, event)
    admitted, asks = alive & is_free, -((stop - spare) >> 63)
    _occupy(state, busy, state.station[uint64(stop)], admitted & asks, event.ahead)
    me.alive, me.stop = admitted, held + (stop - held) * asks
    counts.served[uint64(stop)] += admitted & kind[COUNTED]
    lost = (alive - admitted) & kind[COUNTED]
    counts.lost[uint64(kind[ASKS])] += lost
    if state.is_positional and kind[SERVES] and me.origin == spare:
        me.origin = stop
    if len(counts.part_arrived) > 1:
        me.born = np.int64(me.born) + (event.part - np.int64(me.born)) * kind[ARRIVES]
        counts.part_arrived[me.born] += kind[ARRIVES] & kind[COUNTED]
        counts.part_lost[me.born] += lost


@inlined
def _is_free(state: _State, stop: int, event: Event) -> Any:
    station = state.station[uint64(stop)]
    free = state.free[station]
    if state.is_fractional:
        free += server_draw(event.salt, event.position, stop) < state.fraction[station]
    return -((state.reserve[uint64(stop)] - free) >> 63)


@inlined
def _occupy(state: _State, busy: Floats, station: int, servers: int, ahead: float) -> None:
    state.free[station] -= servers
    busy[station] += servers * ahead


@bare_kernel
def _replay(chunk: Chunk, state: _State, counts: _Counts) -> None:
    by_parts(_play, chunk, state, counts)
