"""Servers that change by shift, in the lanes.

A change adds the difference in whole servers to those free. That may leave fewer than none, until
enough customers have left.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from lossnet.plugin import Floats, Ints, bare_kernel, inlined
from lossnet_plugins.loss.replay.clock import Clock
from lossnet_plugins.loss.replay.events import EventTables
from lossnet_plugins.loss.replay.kernels import State
from lossnet_plugins.loss.replay.lanes import Batch, aligned, in_lanes
from lossnet_plugins.loss.replay.random_numbers import split
from lossnet_plugins.numerics.simd import LANES


class Staff(NamedTuple):
    """The servers in one block of lanes of one state."""

    whole: np.ndarray  # [duty, station, lane]
    fraction: np.ndarray
    now: Ints  # one number: the duty that the state has


def staff_in_lanes(servers: Floats, dtype: DTypeLike) -> list[Staff]:
    """By block, from the servers by [allocation, duty, station]."""
    shape, flat = (-1, *servers.shape[1:], LANES), servers.reshape(len(servers), -1)
    whole, fraction = (in_lanes(each, dtype).reshape(shape) for each in split(flat))
    return [Staff(*pair, np.zeros(1, np.int64)) for pair in zip(whole, fraction, strict=True)]


class ShiftBatch(Batch):
    """Lanes for a tape with tags. `servers` is by [allocation, duty, station]."""

    def __init__(self, tables: EventTables, servers: Floats, need: Ints) -> None:
        # A lane holds those free less those needed, when all who were on duty have gone off it.
        headroom = servers.max() + tables.layout.occupied.max() + need.max() + 1
        super().__init__(tables, servers[:, 0], need, int(headroom))
        self.clock = Clock.of(tables.layout)
        self._staff = staff_in_lanes(servers, self.free.dtype)
        self.is_fractional = any(each.fraction.any() for each in self._staff)

    def start(self, counts_refusals: bool = False) -> State:
        fraction = aligned(self.fraction.shape, self.fraction.dtype)
        fraction[:] = self.fraction
        return super().start(counts_refusals)._replace(fraction=fraction)

    def staff(self) -> list[Staff]:
        """By block, for a state that has just started."""
        return [each._replace(now=np.zeros(1, np.int64)) for each in self._staff]


@inlined
def go_to(state: State, staff: Staff, duty: int) -> None:
    """Put this duty's servers in a state of one block."""
    if duty != staff.now[0]:
        _change(state.free[0], state.fraction[0], staff, duty)


@bare_kernel
def _change(free: np.ndarray, fraction: np.ndarray, staff: Staff, duty: int) -> None:
    before, after, staff.now[0] = staff.whole[staff.now[0]], staff.whole[duty], duty
    for station in range(len(after)):
        for lane in range(LANES):
            free[station, lane] += after[station, lane] - before[station, lane]
        for lane in range(LANES):
            fraction[station, lane] = staff.fraction[duty, station, lane]
