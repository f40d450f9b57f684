"""Replays a pathway's tape in lanes whose servers change by shift, and may count by part.

The tape has the tags of `loss.replay.clock`. With `each_part`, every counter has its rows over
again for each part, and a customer is counted in that of its arrival.
"""

import numpy as np
from numpy import uint64

from lossnet.plugin import Bools, Floats, Ints, bare_kernel
from lossnet_plugins.loss.replay.clock import BORN, DUTY
from lossnet_plugins.loss.replay.drawing import STEP_MASK, Chunk
from lossnet_plugins.loss.replay.kernels import State
from lossnet_plugins.loss.replay.lanes import MOST_COUNTED, aligned, one_block
from lossnet_plugins.loss.replay.shifts import Staff, go_to, staff_in_lanes
from lossnet_plugins.pathway.engines.replay.events import EventTables
from lossnet_plugins.pathway.engines.replay.lanes import Batch, BatchReplay, Outcomes, play


class ShiftBatch(Batch):
    """`servers` is by allocation, duty and station. It serves one replay, which changes it."""

    def __init__(self, tables: EventTables, servers: Floats, is_unlimited: Bools) -> None:
        servers = np.where(is_unlimited, 1, servers)
        # A lane holds those free less those needed, when all who were on duty have gone off it.
        headroom = int(servers.max() + tables.layout.reserve.max()) + 2
        super().__init__(tables, servers[:, 0], is_unlimited, headroom)
        self.staff = staff_in_lanes(servers, self.free.dtype)
        self.is_fractional = any(each.fraction.any() for each in self.staff)
        self.parts = tables.layout.parts if tables.layout.each_part else 1

    def start(self, counts_refusals: bool = False) -> State:
        state = super().start(counts_refusals)
        shape, dtype = (len(self.free), self.parts * state.served.shape[1]), self.free.dtype
        return state._replace(served=aligned(shape, dtype), refused=aligned(shape, dtype))


class ShiftReplay(BatchReplay):
    batch: ShiftBatch

    def __init__(self, batch: ShiftBatch) -> None:
        super().__init__(batch)
        self.by_part, self._tags = np.zeros((batch.parts, len(batch.steps))), np.empty(0)

    def replay(self, chunk: Chunk) -> None:
        self._tags = chunk.tags
        super().replay(chunk)

    def run(self, events: Ints, salt: int, is_counted: bool) -> None:
        tags, self._tags = self._tags[:MOST_COUNTED], self._tags[MOST_COUNTED:]
        if is_counted:
            _count_events(events, tags, self.by_part)
        parts, out = self.batch.parts, self.outcomes
        stride = self.state.served.shape[1] // parts * (parts > 1)
        for block, staff in enumerate(self.batch.staff):
            own = out._replace(last=out.last[block : block + 1], first=out.first[block : block + 1])
            _replay(events, tags, salt, one_block(self.state, block), staff, own, stride)

    def totals(self) -> dict[str, Floats]:
        """Each part of each allocation has a row."""
        count, totals = self.batch.count, super().totals()
        totals["events"] = np.tile(self.by_part, (count, 1))
        return {key: each.reshape(count * self.batch.parts, -1) for key, each in totals.items()}


@bare_kernel
def _replay(
    events: Ints,
    tags: np.ndarray,
    salt: int,
    state: State,
    staff: Staff,
    outcomes: Outcomes,
    stride: int,
) -> None:
    for index in range(len(events)):
        go_to(state, staff, tags[index, DUTY])
        play(state, outcomes, 0, events[index], salt, index, tags[index, BORN] * stride)


@bare_kernel
def _count_events(events: Ints, tags: np.ndarray, by_part: Floats) -> None:
    for index in range(len(events)):
        part = tags[index, BORN] if len(by_part) > 1 else 0
        by_part[uint64(part), uint64(events[index] & STEP_MASK)] += 1
