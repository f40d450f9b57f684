"""How far a station's load and peakedness vary, when the log is resampled in blocks.

This is the delete-a-block jackknife, within strata. To first order it has the variance of a
bootstrap of the same blocks, and it adds no noise of its own.
"""

import attrs
import numpy as np

from lossnet.core.fields import Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.network.arrivals import Profile
from lossnet.tasks.fit.arrivals.streams import Stream
from lossnet.tasks.fit.window import Window

# More blocks give a steadier error, and fewer are longer beside bursts.
_FEWEST_BLOCKS, _USUAL_BLOCKS = 5, 12
_SEASON_BLOCKS, _BLOCKS_IN_A_SEASON = 100, 3  # more in one would take its slope for noise
_INSTANTS = 1_009  # in a block, at which occupancy is counted: a prime, so as to miss no hour


@attrs.frozen(eq=False)
class Blocks:
    """Equal stretches of the log. A block stands in only for those of its own `stratum`."""

    start: float
    width: float
    stratum: Ints
    share: float  # of the log that they cover

    @classmethod
    def of(cls, window: Window, streams: list[Stream]) -> "Blocks":
        """Whole periods, weeks or days if there are enough of them, and otherwise equal parts."""
        span, day = window.span * (1 + 1e-9), window.day
        patterns = " ".join(stream.pattern or "" for stream in streams)
        given = [s.arrivals for s in streams if "periodic" in (s.pattern or "")]
        periods = [each.period for each in given if isinstance(each, Profile)]
        cycles = periods or ([7 * day, day] if day else [])
        cycle = next((c for c in cycles if span >= _FEWEST_BLOCKS * c), span / _USUAL_BLOCKS)
        whole = int(span / cycle + 1e-9)
        if "season" in patterns:
            each = max(whole // _SEASON_BLOCKS, 1)
            count = whole // each
            stratum = np.arange(count) * (count // _BLOCKS_IN_A_SEASON) // count
        elif "weekly" in patterns and cycle == day and whole >= 14:
            each, stratum = 1, np.arange(whole) % 7
        else:
            each = max(whole // _USUAL_BLOCKS, 1)
            stratum = np.zeros(whole // each, dtype=np.int64)
        return cls(window.start, each * cycle, stratum, len(stratum) * each * cycle / span)

    @property
    def freedom(self) -> int:
        return len(self.stratum) - int(self.stratum.max()) - 1

    def means(self, values: Floats) -> Floats:
        """From [block, ...], the mean of all, and then with each replaced by its stratum's rest."""
        is_peer = (self.stratum[:, None] == self.stratum) & ~np.eye(len(values), dtype=bool)
        stand_in = is_peer @ values / is_peer.sum(axis=1, keepdims=True)
        mean = values.mean(axis=0)
        return np.vstack([mean, mean + (stand_in - values) / len(values)])

    def error(self, statistic: Floats) -> Floats:
        """The standard error of a statistic of the `means`."""
        weight = 1 - 1 / np.bincount(self.stratum)[self.stratum]
        return np.asarray(np.sqrt(self.share * weight @ (statistic[1:] - statistic[0]) ** 2))


def resample(log: Log, blocks: Blocks) -> tuple[Floats, Floats]:
    """The load and the peakedness, shaped [resample, station]. The first row is the log's own.

    Peakedness is the variance of the number in service over its mean. A stay that outlasts the
    last block carries on in the first, so that the log does not start empty.
    """
    count = len(blocks.stratum)
    instants = count * _INSTANTS
    work, square = np.zeros((2, count, len(log.stations)))
    for station, visits in enumerate(split_by(log.station)):
        start, stay = (log.clock[visits] - blocks.start) / blocks.width, log.stay[visits]
        is_inside = (start >= 0) & (start < count)
        start, stay = start[is_inside], stay[is_inside] / blocks.width
        work[:, station] = np.bincount(start.astype(np.int64), stay, count)
        came, left = (
            np.bincount((times * _INSTANTS + 0.5).astype(np.int64) % instants, minlength=instants)
            for times in (start, start + stay)
        )
        busy = np.cumsum(came - left)  # but for a constant
        square[:, station] = ((busy - busy.mean()) ** 2).reshape(count, -1).mean(axis=1)
    load = blocks.means(work).clip(1e-9)
    # Occupancy varies less about the log's own mean than about the true one.
    variance = blocks.means(square) + blocks.error(load) ** 2
    return load, (variance / load).clip(0.1)
