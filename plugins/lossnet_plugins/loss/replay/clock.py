"""What a tape says of the time of day, where shifts, `each_part` or a run with an end need it.

Each event has four tags. They do not depend on the allocation, so a kept tape needs no times. A
shift change is where `DUTY` differs from that of the event before.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np
from numpy import uint64

from lossnet.plugin import Bools, Floats, Ints, Layout, bare_kernel, inlined
from lossnet_plugins.loss.replay.drawing import SLOT_SHIFT, STEP_MASK, TAGS, Chunk, widened

# The shifts on duty, its part, the part in which its customer arrived, and its repeat in the chunk.
DUTY, PART, BORN, REPEAT = range(TAGS)
TAG_BYTES = 2 * TAGS
BLUR = 1e-12  # of a time: one that rounding leaves this far short of an instant has reached it
_GRAIN = 1e-9  # the same for a shift change, as a share of the cycle: as in `Rota.stretch_at`


def needs_clock(layout: Layout) -> bool:
    return bool(layout.rota or layout.run_length or layout.each_part)


class Clock(NamedTuple):
    """A duty is a set of shifts that are on together. Stretches that have the same share one."""

    edges: Floats  # by stretch, and one more
    duty: Ints  # by stretch
    parts: int
    part_width: float
    wraps: bool  # or else the last stretch and the last part go on for ever

    @classmethod
    def of(cls, layout: Layout) -> "Clock":
        period = float(layout.period or 1)
        edges, duty = np.array([0, period]), np.zeros(1, np.int64)
        if rota := layout.rota:
            edges, duty = rota.edges, np.unique(rota.on, axis=0, return_inverse=True)[1].ravel()
        return cls(edges, duty, layout.parts, period / layout.parts, not layout.run_length)


def by_duty(layout: Layout, allocations: Floats) -> Floats:
    """From [allocation, decision] to the servers by [allocation, duty, station]."""
    if not (rota := layout.rota):
        return allocations[:, None]
    return attrs.evolve(rota, on=np.unique(rota.on, axis=0)).on_duty(allocations)


def tagged(chunks: Iterable[Chunk], layout: Layout, arrives: Bools, timed: bool) -> Iterator[Chunk]:
    """The chunks of one tape, which must have times. They keep them only if `timed`."""
    clock, born = Clock.of(layout), np.empty(0, np.uint16)
    for chunk in chunks:
        born, tags = widened(born, chunk.slots), np.zeros((len(chunk.events), TAGS), np.uint16)
        _tag(chunk.events, chunk.times, arrives, clock, born, tags)
        yield chunk._replace(tags=tags, times=chunk.times if timed else np.empty(0))


@inlined
def duty_at(clock: Clock, time: float) -> tuple[int, float]:
    """The duty at this time, and when its stretch ends."""
    within = time + _GRAIN * clock.edges[-1]
    if clock.wraps:
        within %= clock.edges[-1]
    stretch = min(np.searchsorted(clock.edges, within, "right"), len(clock.duty)) - 1
    return clock.duty[stretch], time + (clock.edges[stretch + 1] - within)


@bare_kernel
def _tag(
    events: Ints, times: Floats, arrives: Bools, clock: Clock, born: np.ndarray, tags: np.ndarray
) -> None:
    """`born` is by slot. Times are in order, so the clock is read only when a reading runs out."""
    duty, part, duty_ends, part_ends = 0, 0, -np.inf, -np.inf
    for index in range(len(events)):
        time, slot = times[index], uint64(events[index] >> SLOT_SHIFT)
        if time >= duty_ends:
            duty, duty_ends = duty_at(clock, time)
        # Early on the tape, a mover's head start is more than the blur.
        reached = time * (1 + BLUR) + _GRAIN * clock.part_width
        if reached >= part_ends:
            number = int(min(reached / clock.part_width, 2.0**62))
            part = number % clock.parts if clock.wraps else min(number, clock.parts - 1)
            part_ends = (number + 1) * clock.part_width
        born[slot] = part if arrives[uint64(events[index] & STEP_MASK)] else born[slot]
        tags[index, DUTY], tags[index, PART], tags[index, BORN] = duty, part, born[slot]
