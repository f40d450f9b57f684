"""How many were in service at a station over time, and whether that had a ceiling."""

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints

_CLEAR = 9.0  # minus the logarithm of the p-value at which a ceiling is reported


@attrs.frozen(eq=False)
class Occupancy:
    """The number in service is `level[i]` from `times[i]` on."""

    times: Floats
    level: Ints
    found: Ints  # by arrival, the number in service with it. Those leaving then have left

    @classmethod
    def of(cls, arrivals: Floats, stays: Floats) -> "Occupancy":
        """From visits in order of arrival."""
        departures = arrivals + stays
        departures -= 1e-12 * abs(departures)  # a sum may be rounded up past the next arrival
        times = np.append(np.maximum(departures, np.nextafter(arrivals, np.inf)), arrivals)
        order = np.argsort(times, kind="stable")
        is_arrival = order >= len(stays)
        level = np.cumsum(np.where(is_arrival, 1, -1))
        return cls(np.append(-np.inf, times[order]), np.append(0, level), level[is_arrival])

    @property
    def peak(self) -> int:
        return max(int(self.level.max()), 1)

    def at(self, times: Floats) -> Ints:
        return self.level[np.searchsorted(self.times, times, "right") - 1]

    def ceiling_share(self) -> float:
        """The share of the time at the peak, if the peak is a ceiling, and otherwise 0.

        Without a ceiling, arrivals would come at the peak much as they do just below it. That
        is tested by time and by turns, since a night spent at the peak proves nothing.
        """
        peak, lengths, level = self.peak, np.diff(self.times[1:]), self.level[1:-1]
        if len(self.found) < 2:
            return 0.0
        time = np.bincount(level, lengths, minlength=peak + 1)
        reached = np.bincount(self.found, minlength=peak + 1)
        hits, below = reached[peak], reached[peak - 1] or reached[peak]
        near = slice(max(peak - 2, 0), peak)
        if time[near].sum() <= 1e-6 * time[peak]:  # a timetable
            return 0.0
        by_time = reached[1:][near].sum() / time[near].sum() * time[peak]
        if min(by_time, hits * np.log1p(hits / below)) < _CLEAR:
            return 0.0
        # Regular arrivals keep under a peak by themselves. Random ones that are turned away
        # leave gaps with a cv of 1, on a clock that stops while the station is full.
        is_arrival: Bools = np.diff(self.level)[1:] > 0
        for clock, least in ((lengths * (level < peak), 0.75), (lengths, 0.1)):
            gaps = np.diff(np.cumsum(clock)[is_arrival])
            if gaps.std() <= least * gaps.mean():
                return 0.0
        return float(time[peak] / time.sum())
