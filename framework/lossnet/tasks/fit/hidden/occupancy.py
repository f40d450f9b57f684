"""How many were in service at a station over time, and whether that had a ceiling."""

from typing import NamedTuple

import attrs
import numpy as np
from scipy import special

from lossnet.core.fields import Bools, Floats, Ints

_CLEAR = 1.2e-4  # the p-value at which a ceiling is reported
_SELDOM = 0.2  # of the arrivals expected at a ceiling may be squeezed in all the same
_MOST_TRIED = 3  # levels, each of which takes a pass over the log
_AT_ONCE = 0.02  # of the mean time between arrivals, so about that share come so soon by chance
_MANY_REFILLS, _FEWEST_REFILLS = 0.25, 10  # of the servers freed at a ceiling, to show a queue


class Ceiling(NamedTuple):
    level: int
    share: float  # of the time that is spent there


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

    def ceiling(self) -> "Ceiling | None":
        """The number in service at which arrivals stop, or all but stop, if there is one."""
        if len(self.found) < 2:
            return None
        reached = np.bincount(self.found, minlength=self.peak + 2)
        passed = reached[1:] / reached[:-1].clip(1)  # from each level to the next
        is_barrier = (passed[2:] < _SELDOM * passed[1:-1].clip(max=1)) & (reached[2:-1] > 0)
        levels = dict.fromkeys(
            [*(np.flatnonzero(is_barrier)[:_MOST_TRIED] + 2).tolist(), self.peak]
        )
        shares = ((level, self._share_at(level, reached)) for level in levels)
        return next((Ceiling(level, share) for level, share in shares if share), None)

    def is_refilled(self, top: int, resolution: float) -> bool:
        """Whether a server freed at `top` is often taken at once, if times are fine enough."""
        instant = _AT_ONCE * np.ptp(self.times[1:]) / len(self.found)
        freed = np.flatnonzero((self.level[:-2] == top) & (self.level[1:-1] < top)) + 1
        is_taken = (self.level[freed + 1] == top) & (np.diff(self.times)[freed] <= instant)
        is_often = is_taken.sum() >= max(_MANY_REFILLS * len(freed), _FEWEST_REFILLS)
        return bool(is_often and resolution <= instant)

    def _share_at(self, top: int, reached: Ints) -> float:
        """The share of the time at `top` or above, if that is a ceiling, and otherwise 0.

        Without a ceiling, arrivals would come there much as they do just below it. That is tested
        by time and by turns, since a night spent at the peak proves nothing.
        """
        lengths, level = np.diff(self.times[1:]), self.level[1:-1].clip(max=top)
        time = np.bincount(level, lengths, minlength=top + 1)
        hits, below, over = reached[top], reached[top - 1] or reached[top], reached[top + 1 :].sum()
        near = slice(max(top - 2, 0), top)
        if time[near].sum() <= 1e-6 * time[top]:  # a timetable
            return 0.0
        by_time = reached[1:][near].sum() / time[near].sum() * time[top]
        expected = min(by_time, hits * np.log1p(hits / below))
        if over > _SELDOM * expected or special.pdtr(over, expected) > _CLEAR:
            return 0.0
        # Regular arrivals keep under a peak by themselves. Random ones that are turned away
        # leave gaps with a cv of 1, on a clock that stops while the station is full.
        is_arrival: Bools = np.diff(self.level)[1:] > 0
        for clock, least in ((lengths * (level < top), 0.75), (lengths, 0.1)):
            gaps = np.diff(np.cumsum(clock)[is_arrival])
            if gaps.std() <= least * gaps.mean():
                return 0.0
        return float(time[top] / time.sum())
