"""The detailed replay of a tape with tags. In a run with an end, it looks at the stations too."""

from typing import Any, NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, bare_kernel, horizon, inlined, runs
from lossnet_plugins.loss.replay import detailed
from lossnet_plugins.loss.replay.clock import BLUR, BORN, DUTY, REPEAT
from lossnet_plugins.loss.replay.detailed import DetailedReplay, Event, by_parts
from lossnet_plugins.loss.replay.drawing import Chunk
from lossnet_plugins.loss.replay.events import EventTables
from lossnet_plugins.loss.replay.random_numbers import salt_from, split


class _Day(NamedTuple):
    is_sequential: bool
    cut_visits: int  # the network's own visits, if the tape `is_cut`, and otherwise none
    whole: Ints  # [duty, station]
    fraction: Ints
    now: Ints  # one number: the duty that the state has
    instants: Floats
    looks: Ints  # by watched repeat: how many it has had
    busy_at: Floats  # [watched repeat, instant, station]


class _Repeat(NamedTuple):
    """The state in one repeat. It begins with what `by_parts` reads."""

    whole: Ints
    free: Ints
    part_width: float
    end: float
    state: Any
    day: _Day
    chunk: Chunk


class ClockedDetail(DetailedReplay):
    """`servers` is by [duty, station]. The first so many `visits` are the network's own."""

    def __init__(
        self,
        tables: EventTables,
        plan: horizon.Horizon,
        servers: Floats,
        table: np.ndarray,
        watched: int,
        visits: int,
    ) -> None:
        super().__init__(tables, plan, servers[0], table)
        whole, fraction = split(servers)
        self._state = self._state._replace(is_fractional=bool(fraction.any()))
        instants = runs.instants(tables.layout) * (1 + BLUR)
        now, looks = np.zeros(1, np.int64), np.zeros(watched, np.int64)
        busy_at = np.zeros((watched, len(instants), servers.shape[1]))
        cut = visits * tables.is_cut
        self._day = _Day(tables.is_sequential, cut, whole, fraction, now, instants, looks, busy_at)

    def run(self, chunk: Chunk, counts: Any) -> None:
        _replay(chunk, self._state, self._day, counts)

    def totals(self) -> dict[str, Any]:
        looks = {"busy_at": self._day.busy_at} if len(self._day.looks) else {}
        return super().totals() | looks


@bare_kernel
def _replay(chunk: Chunk, state: Any, day: _Day, counts: Any) -> None:
    first, size = 0, len(chunk.events)
    while True:  # at least once, since servers are busy in a chunk with no events too
        beyond, repeat = first, int(chunk.tags[first, REPEAT] if size else 0)
        while beyond < size and chunk.tags[beyond, REPEAT] == repeat:
            beyond += 1
        own = Chunk(
            chunk.events[first:beyond], chunk.times[first:beyond], chunk.slots,
            salt_from(chunk.salt, first), chunk.start, chunk.end, chunk.is_counted,
            chunk.tags[first:beyond], chunk.first_repeat + repeat, 1,
        )  # fmt: skip
        within = _Repeat(state.whole, state.free, state.part_width, state.end, state, day, own)
        by_parts(_play, own, within, counts)
        if (first := beyond) == size:
            break


@inlined
def _play(event: Event, within: _Repeat, counts: Any, busy: Floats) -> None:
    state, day, chunk = within.state, within.day, within.chunk
    duty, repeat = chunk.tags[event.position, DUTY], chunk.first_repeat
    if duty != day.now[0]:
        day.now[0] = duty
        for station in range(day.whole.shape[1]):
            state.free[station] += day.whole[duty, station] - state.whole[station]
            state.whole[station] = day.whole[duty, station]
            state.fraction[station] = day.fraction[duty, station]
    if repeat < len(day.looks):  # those after its last event find it empty, and so stay 0
        look = day.looks[repeat]
        while look < len(day.instants) and day.instants[look] < chunk.times[event.position]:
            for station in range(day.whole.shape[1]):
                day.busy_at[repeat, look, station] = state.whole[station] - state.free[station]
            look += 1
        day.looks[repeat] = look
    part = chunk.tags[event.position, BORN]
    born = Event(event.number, event.slot, event.position, event.salt, part, event.ahead)
    if day.is_sequential:
        step, was_present = state.steps[event.number], state.customers[event.slot].present
        detailed.move(born, state, counts, busy)
        if event.number < day.cut_visits and not step.arrives:
            lost = was_present - state.customers[event.slot].present
            counts.part_lost[part] += lost
            if len(counts.part_late):
                counts.part_late[part] += lost * step.in_time
    else:
        detailed.take_first(born, state, counts, busy)
