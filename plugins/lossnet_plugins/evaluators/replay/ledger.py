"""Replays a tape for one allocation, and keeps every tally that a result shows."""

import math
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, Layout, bare_kernel, horizon, inlined
from lossnet_plugins.evaluators.replay.chances import luck, split
from lossnet_plugins.evaluators.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk
from lossnet_plugins.evaluators.replay.script import Script, Steps

_LOST = -1
_HOLDS, _BORN = 0, 1


class _Setting(NamedTuple):
    station: Ints  # by visit
    units: Ints  # by visit
    need: Ints  # by visit
    whole: Ints  # by station
    chance: Ints  # by station
    takes_first_free: bool
    part_width: float
    end: float


class _Books(NamedTuple):
    offered: Ints  # by visit
    refused: Ints  # by visit
    served: Ints  # by visit
    arrived: Ints  # by class
    part_arrived: Ints
    part_lost: Ints
    part_busy: Floats  # by part and station

    @classmethod
    def blank(cls, layout: Layout) -> "_Books":
        offered, refused, served = np.zeros((3, len(layout.station)), np.int64)
        part_arrived, part_lost = np.zeros((2, layout.parts), np.int64)
        arrived, busy = (
            np.zeros(len(layout.rate), np.int64),
            np.zeros((layout.parts, layout.stations)),
        )
        return cls(offered, refused, served, arrived, part_arrived, part_lost, busy)


class Ledger:
    def __init__(
        self, script: Script, plan: horizon.Horizon, capacity: Floats, reserves: Floats | None
    ) -> None:
        layout, self.steps = script.layout, script.steps
        reserve = layout.reserve if reserves is None else reserves.astype(np.int64)[layout.owner]
        part_width = layout.period / layout.parts if layout.period else 2 * plan.end
        self.setting = _Setting(
            layout.station, layout.units, layout.units + reserve, *split(capacity),
            script.rule == "first free", part_width, plan.end,
        )  # fmt: skip
        self.books, self.unmeasured = _Books.blank(layout), _Books.blank(layout)
        self.busy, self.slots = np.zeros(len(capacity), np.int64), np.zeros((0, 2), np.int64)

    def replay(self, chunk: Chunk) -> None:
        if (missing := chunk.slots - len(self.slots)) > 0:
            self.slots = np.vstack([self.slots, np.zeros((missing, 2), np.int64)])
        books = self.books if chunk.is_counted else self.unmeasured
        _replay(chunk, self.steps, self.setting, self.busy, self.slots, books)


@bare_kernel
def _replay(
    chunk: Chunk, steps: Steps, setting: _Setting, busy: Ints, slots: Ints, books: _Books
) -> None:
    """A slot holds the visit at which its customer has a server, and the part it arrived in.

    Busy time is booked in advance to the end of the part, and put right at each change.
    """
    station, units, need, whole, chance, takes_first_free, part_width, end = setting
    offered, refused, served, arrived, part_arrived, part_lost, part_busy = books
    release_from, release_to, ask_from, ask_to, arrives, settles = steps
    events, times, end = chunk.events, chunk.times, min(end, chunk.end)
    part, booked = 0, chunk.start
    for index in range(len(events)):
        time = times[index]
        if time >= booked and booked < end:
            part, booked = _book_beyond(time, booked, end, part_width, busy, part_busy)
        ahead = max(booked - time, 0.0)
        step, slot = events[index] & STEP_MASK, events[index] >> SLOT_SHIFT
        if arrives[step]:
            slots[slot, _BORN] = part
        held = ask_from[step] if arrives[step] else slots[slot, _HOLDS]
        if held != _LOST:
            for visit in range(release_from[step], release_to[step]):
                if visit == held or not takes_first_free:
                    busy[station[visit]] -= units[visit]
                    part_busy[part, station[visit]] -= units[visit] * ahead
        if held != _LOST and ask_from[step] < ask_to[step]:
            first, beyond = ask_from[step], ask_to[step]
            held = _LOST if takes_first_free else first
            for visit in range(first, beyond):
                at = station[visit]
                spare = whole[at] - busy[at] - need[visit]
                if chance[at] and luck(chunk.salt, index, visit) < chance[at]:
                    spare += 1
                offered[visit] += 1
                refused[visit] += spare < 0
                if takes_first_free and spare >= 0:
                    held, first, beyond = visit, visit, visit + 1
                    break
                if spare < 0:
                    held = _LOST
            if held != _LOST:
                served[held] += settles[step] >= 0
                for visit in range(first, beyond):
                    busy[station[visit]] += units[visit]
                    part_busy[part, station[visit]] += units[visit] * ahead
            slots[slot, _HOLDS] = held
        if settles[step] >= 0:
            arrived[settles[step]] += 1
            part_arrived[slots[slot, _BORN]] += 1
            part_lost[slots[slot, _BORN]] += held == _LOST
    _book_beyond(end, booked, end, part_width, busy, part_busy)


@inlined
def _book_beyond(
    time: float, booked: float, end: float, part_width: float, busy: Ints, part_busy: Floats
) -> tuple[int, float]:
    """Book the servers now busy, part by part, up to the end of the part that holds `time`."""
    number, part = math.floor(booked / part_width), 0
    while booked <= time and booked < end:
        edge, part = min((number + 1) * part_width, end), number % len(part_busy)
        for station in range(len(busy)):
            part_busy[part, station] += busy[station] * (edge - booked)
        number, booked = number + 1, edge
    return part, booked
