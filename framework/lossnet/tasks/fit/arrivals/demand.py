"""A stream's rate through the log: its daily or weekly pattern, times its seasons and its trend."""

import math

import attrs
import numpy as np

from lossnet.core.fields import Floats
from lossnet.network.arrivals import Profile
from lossnet.tasks.fit.arrivals import patterns, seasons
from lossnet.tasks.fit.stays import rounded
from lossnet.tasks.fit.window import Window

_YEAR, _MODEL_YEAR = 365.25, 364  # days. A model's year is whole weeks
_BLOCKS = 12  # for a trend: more would follow bursts, and fewer would blur the latest level
_DAYS_TO_PLAN = 28  # a trend in a shorter log may be the time of the week or the month
_DAYS_TO_DECLINE = 700  # a fall in a shorter log may be a season, and come back


@attrs.frozen
class Trend:
    ratio: float  # demand at the end of the log, over that at the start
    level: float  # the demand to plan for, over the log's mean
    is_latest: bool  # whether that is the level at the end, and not at the busiest stretch


@attrs.frozen(eq=False)
class Demand:
    """The rate is `pattern`'s, times `levels[i]` between `edges[i]` and `edges[i + 1]`."""

    pattern: Profile
    edges: Floats
    levels: Floats
    seasons: tuple[float, ...] = ()  # from January
    year: float | None = None
    scale: float = 1.0  # a whole year's mean over the log's, which may hold two winters
    trend: Trend | None = None
    swing: float | None = None  # if it has neither: the busiest stretch, over the mean

    @classmethod
    def of(cls, times: Floats, pattern: Profile, window: Window, new_year: float) -> "Demand":
        """`times` are sorted, and `new_year` is the time of some 1 January."""
        demand = cls(pattern, np.array([window.start, window.end]), np.ones(1))
        return demand._with_seasons(times, window, new_year)._with_trend(times, window)

    def profile(self) -> Profile:
        """The pattern and the seasons, without the trend."""
        if not self.seasons:
            return self.pattern
        rates = tuple(rounded(rate * self.scale, 4) for rate in self.pattern.rates)
        return Profile(
            rates, rounded(self.pattern.period, 12), seasons=self.seasons, year=self.year
        )

    def expected(self, times: Floats) -> Floats:
        """The mean number of arrivals from the start of the log to each time."""
        edges = patterns.expected(self.edges, self.pattern)
        totals = np.append(0, np.cumsum(np.diff(edges) * self.levels))
        return np.asarray(np.interp(patterns.expected(times, self.pattern), edges, totals))

    def rescaled(self, times: Floats) -> Floats:
        """The times on a clock that runs at this rate, and gives the log the same length."""
        return np.asarray(self.expected(times) * np.ptp(self.edges) / self.expected(self.edges)[-1])

    def counts(self, times: Floats, edges: Floats) -> tuple[Floats, Floats]:
        """The arrivals between these edges, and their mean numbers."""
        return np.diff(times.searchsorted(edges)) * 1.0, np.diff(self.expected(edges))

    def _times(self, edges: Floats, levels: Floats) -> "Demand":
        """Multiplied by further levels, and scaled to keep the total."""
        merged = np.union1d(self.edges, edges)
        old, new = (each[1:-1].searchsorted(merged[:-1], "right") for each in (self.edges, edges))
        product = attrs.evolve(self, edges=merged, levels=self.levels[old] * levels[new])
        scale = self.expected(merged)[-1] / product.expected(merged)[-1]
        return attrs.evolve(product, levels=product.levels * scale)

    def _with_seasons(self, times: Floats, window: Window, new_year: float) -> "Demand":
        if not window.day or window.span < 0.95 * _YEAR * window.day:
            return self
        year, month = _MODEL_YEAR * window.day, _YEAR * window.day / seasons.MONTHS
        periods = year / self.pattern.period
        if periods < seasons.MONTHS or not math.isclose(periods, round(periods)):
            return self
        first, last = (window.start - new_year) // month, -((new_year - window.end) // month)
        months = np.arange(int(first), int(last) + 1)
        edges = (new_year + months * month).clip(window.start, window.end)
        counts, means = self.counts(times, edges)
        seen, which = (np.diff(edges) > 0.4 * month) & (means > 0), months[:-1] % seasons.MONTHS
        factors = seasons.find_seasons(counts[seen], means[seen], which[seen])
        if factors is None:
            return self
        return attrs.evolve(
            self._times(edges, factors[which]),
            seasons=tuple(round(factor, 3) for factor in factors.tolist()),
            year=rounded(year, 12),
            scale=float(means.sum() / (means @ factors[which])),
        )

    def _with_trend(self, times: Floats, window: Window) -> "Demand":
        days = window.span / window.day if window.day else 0
        if long_gap(times, window) or (self.seasons and days < 1.5 * _YEAR):
            return self
        edges = self._blocks(window, _BLOCKS)
        counts, means = self.counts(times, edges)
        if not (means > 0).all():
            return self
        levels = seasons.find_trend(counts, means)
        if levels is None:
            counts, means = self.counts(times, self._blocks(window, 4 * _BLOCKS))
            if self.seasons or days < 4 * _BLOCKS or not (means > 0).all():
                return self
            swing = seasons.find_swing(counts.reshape(-1, 4), means.reshape(-1, 4))
            return attrs.evolve(self, swing=swing)
        ratio = float(levels[-1] / levels[0])
        if days < _DAYS_TO_PLAN:  # it is left in the counts, to be fitted as bursts or busy days
            return attrs.evolve(self, trend=Trend(ratio, 1.0, False))
        is_latest = bool(days >= _DAYS_TO_DECLINE or levels[-1] == levels.max())
        trend = Trend(ratio, rounded(levels[-1] if is_latest else levels.max(), 3), is_latest)
        return attrs.evolve(self._times(edges, levels), trend=trend)

    def _blocks(self, window: Window, count: int) -> Floats:
        """The edges of blocks in which the pattern brings equal numbers."""
        grid = np.linspace(window.start, window.end, 100 * count + 1)
        totals = patterns.expected(grid, self.pattern)
        inner = np.interp(np.linspace(totals[0], totals[-1], count + 1)[1:-1], totals, grid)
        return np.concatenate([grid[:1], inner, grid[-1:]])


def long_gap(times: Floats, window: Window) -> float | None:
    """The longest gap in the sorted times, if it is so long that part of the log may be missing."""
    gap = float(np.diff(times).max(initial=0))
    usual = max(0.1 * window.span, 100 * window.span / len(times), 3 * (window.day or 0))
    return gap if gap > usual else None
