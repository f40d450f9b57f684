"""The log replayed visit by visit. With loops, it may have too many paths to be a network."""

import numpy as np

from lossnet.core.compiling import kernel
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.tasks.fit.steps.moves import Moves

_LANES = 32  # allocations in one pass: speed against a byte of memory for each, for each visit


class Replay:
    """A customer who finds a station full is lost, and makes none of its later visits."""

    def __init__(self, log: Log, moves: Moves) -> None:
        previous = np.empty(len(log.stay), np.int64)
        previous[moves.order] = np.where(moves.is_first, -1, np.roll(moves.order, 1))
        # At one instant: departures, then moves, then arrivals.
        is_move = (previous >= 0) & (log.arrival[previous] < log.arrival)
        self.starts = np.lexsort((~is_move, log.arrival))
        ends = log.arrival + log.stay
        ends = np.maximum(ends - 1e-12 * abs(ends), np.nextafter(log.arrival, np.inf))
        self.ends = np.argsort(ends)
        self.ended = np.searchsorted(ends[self.ends], log.arrival[self.starts], "right")
        self.previous, self.station = previous, log.station.astype(np.int64)
        self.lasts = moves.order[moves.is_last]

    def __call__(self, allocations: Floats) -> Floats:
        """The fraction of customers that each allocation loses."""
        served = []
        for first in range(0, len(allocations), _LANES):
            free = np.array(allocations[first : first + _LANES].T, np.int64, order="C")
            is_in = np.zeros((len(self.station) + 1, free.shape[1]), np.bool_)
            is_in[-1] = True  # before a first visit
            _replay(self.starts, self.ends, self.ended, self.previous, self.station, free, is_in)
            served.append(is_in[self.lasts].sum(axis=0))
        return np.asarray((len(self.lasts) - np.concatenate(served)) / len(self.lasts))


@kernel
def _replay(
    starts: Ints, ends: Ints, ended: Ints, previous: Ints, station: Ints, free: Ints, is_in: Bools
) -> None:
    gone = 0
    for n, visit in enumerate(starts):
        while gone < ended[n]:
            servers, held = free[station[ends[gone]]], is_in[ends[gone]]
            for lane in range(len(servers)):
                servers[lane] += held[lane]
            gone += 1
        servers, came, held = free[station[visit]], is_in[previous[visit]], is_in[visit]
        for lane in range(len(servers)):
            held[lane] = came[lane] & (servers[lane] > 0)
            servers[lane] -= held[lane]
