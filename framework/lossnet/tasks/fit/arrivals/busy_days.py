"""Busy days and quiet days: how far the daily counts vary beyond the pattern and chance."""

import math

import attrs
import numpy as np
from scipy import optimize, special

from lossnet.core.fields import Floats, Ints
from lossnet.tasks.fit.arrivals.demand import Demand
from lossnet.tasks.fit.arrivals.patterns import LEVEL
from lossnet.tasks.fit.stays import rounded
from lossnet.tasks.fit.window import Window

_LEAST_CV, _MOST_CV = 0.01, 3.0
_MOST_DAYS = 20_000  # that are counted, against time
_MOST_LAGS = 200  # the days for which an arrival is followed


@attrs.frozen(eq=False)
class Days:
    """The log by day; or by period, under a period of the user's."""

    length: float
    stay: float  # the mean
    counts: Floats
    means: Floats
    period: Ints  # the profile's period that each is in
    parameters: int  # that the means took from the counts
    even_edges: Floats  # on the clock that runs at the fitted rate

    @classmethod
    def of(cls, times: Floats, demand: Demand, window: Window, stay: float) -> "Days":
        period = demand.pattern.period
        each = 7 if window.day and math.isclose(period, 7 * window.day) else 1
        length = period / each
        first = math.floor(window.start / length)
        days = np.arange(first, min(math.ceil(window.end / length), first + _MOST_DAYS) + 1)
        edges = (days * length).clip(window.start, window.end)
        counts, means = demand.counts(times, edges)
        return cls(length, stay, counts, means, days[:-1] // each, each, demand.rescaled(edges))

    def rescaled(self, even: Floats) -> Floats:
        """Times that the pattern was taken out of, with each day's level taken out too."""
        return np.asarray(np.interp(even, self.even_edges, np.append(0, self.counts.cumsum())))

    def cv(self) -> float | None:
        """The cv of a period's factor, if the days clearly vary more than by chance."""
        if self.freedom < 3 or not (self._varies(1) or self._varies(7)):
            return None
        return _matching_cv(*self.load())

    @property
    def freedom(self) -> int:
        return int(np.count_nonzero(self.means)) - self.parameters

    def load(self) -> tuple[Floats, Floats, Floats, Floats]:
        """By day, for the load, which is the counts smoothed over the mean stay: its excess over
        its mean; its variance and third cumulant by chance; and its variance for each unit of cv².
        """
        days, decay = len(self.means), self.length / self.stay
        lags = np.arange(min(math.ceil(5 / decay), _MOST_LAGS, days))
        weights = np.exp(-lags * decay) * special.exprel(-decay)
        unfitted = math.sqrt(1 + self.parameters / max(self.freedom, 1))
        excess = np.convolve(self.counts - self.means, weights)[:days] * unfitted
        second, third = (np.convolve(self.means, weights**power)[:days] for power in (2, 3))
        # What one period brings to a day's load shares a factor, and so adds up before squaring.
        by_factor, shared = np.zeros(days), np.zeros(days)
        for lag, weight in enumerate(weights):
            shared[lag:] += weight * self.means[: days - lag]
            begins = lag + np.flatnonzero(np.diff(self.period[: days - lag], prepend=-np.inf))
            by_factor[begins] += shared[begins] ** 2
            shared[begins] = 0
        return excess, second, third, by_factor + shared**2

    def _varies(self, days: int) -> bool:
        """Pearson's test of the totals over so many days, against Poisson's variance."""
        starts = np.arange(0, len(self.means), days)
        counts, means = (np.add.reduceat(each, starts) for each in (self.counts, self.means))
        freedom = np.count_nonzero(means) - max(self.parameters // days, 1)
        statistic = ((counts - means) ** 2 / means.clip(1)).sum()
        return bool(freedom > 0 and special.chdtrc(freedom, statistic) < LEVEL)


def are_correlated(streams: list[Days]) -> bool:
    """Whether the streams are busy on the same days, by the sum of their pairs' covariances."""
    streams = [days for days in streams if days.length == streams[0].length]
    if len(streams) < 2 or streams[0].freedom < 3:
        return False
    scores = np.array(
        [(days.counts - days.means) / np.sqrt(days.means.clip(1)) for days in streams]
    )
    squares = (scores**2).sum(axis=1)
    products = (scores.sum(axis=0) ** 2).sum() - squares.sum()
    variance = 2 * (squares.sum() ** 2 - squares @ squares) / streams[0].freedom
    return bool(products > -special.ndtri(LEVEL) * math.sqrt(max(variance, 1e-12)))


def _matching_cv(excess: Floats, second: Floats, third: Floats, by_factor: Floats) -> float | None:
    """The cv with which the model's load rises as far as the log's.

    Only the excess over the mean is matched, in mean square: busy days lose customers, and a
    holiday loses none.
    """
    seen = float((excess.clip(0) ** 2).sum())

    def shortfall(cv: float) -> float:
        """E[max(X, 0)²] is σ²/2 + κ₃/(3σ√(2π)), to the first term of Edgeworth's series."""
        variance = (second + cv**2 * by_factor).clip(1e-300)
        mixed = 3 * cv**2 * second * np.sqrt(by_factor) + 2 * cv**4 * by_factor**1.5
        skewed = (third + mixed) / (3 * np.sqrt(2 * np.pi * variance))
        return seen - float((variance / 2 + np.minimum(skewed, variance / 2)).sum())

    if shortfall(_LEAST_CV) <= 0:
        return None
    if shortfall(_MOST_CV) >= 0:
        return _MOST_CV
    return rounded(optimize.brentq(shortfall, _LEAST_CV, _MOST_CV), 3)
