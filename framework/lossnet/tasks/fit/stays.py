"""The law that describes a sample of times. Every candidate keeps the sample's mean."""

import math
from collections.abc import Iterator

import attrs
import numpy as np
from scipy import special

from lossnet.core.fields import Floats
from lossnet.core.rounding import significant
from lossnet.network import laws

GOOD_ENOUGH = 0.02  # a gap between distribution functions that no allocation would notice
KOLMOGOROV = 1.36  # over √n, the gap that chance exceeds one time in twenty
FEWEST_FOR_A_LAW = 30  # visits: fewer would give more classes a law of their own, fitted to noise
MOST_VALUES = 200  # of an empirical law: a finer tail against a longer file
_MOST_POINTS = 500  # at which distribution functions are compared: precision against time


@attrs.frozen
class LawFit:
    law: laws.Law
    count: int
    mean: float
    cv: float
    distance: float  # Kolmogorov and Smirnov's, from the sample


def fit_law(times: Floats, resolution: float = 0.0) -> LawFit:
    """Exponential if that will do, else the nearest named law, else the sample's own."""
    times = np.sort(times)
    count, mean = len(times), float(times.mean())
    cv = float(times.std(ddof=1)) / mean if count > 1 else 0.0
    points = np.unique(times[:: max(count // _MOST_POINTS, 1)])
    below, up_to = (np.searchsorted(times, points, side) / count for side in ("left", "right"))

    def distance(law: laws.Law) -> float:
        """A time that was rounded may have been anywhere within half a step."""
        low = distribution(law, (points - resolution / 2).clip(0))
        high = distribution(law, points + resolution / 2)
        return float(np.maximum(up_to - high, low - below).max(initial=0))

    def fitted(law: laws.Law) -> LawFit:
        return LawFit(law, count, mean, cv, distance(law))

    if cv < 0.001 and count >= 5:
        return LawFit(laws.Deterministic(rounded(mean)), count, mean, cv, 0.0)
    by_chance = KOLMOGOROV / math.sqrt(count)
    plain = fitted(laws.Exponential(rounded(mean)))
    if count < 5 or (plain.distance <= by_chance and abs(cv - 1) <= 3 / math.sqrt(count)):
        return plain
    for candidates in (_by_moments(times, mean, cv), _by_logarithms(times, mean)):
        best = min(map(fitted, candidates), key=lambda fit: fit.distance, default=plain)
        if best is not plain and best.distance <= max(by_chance, GOOD_ENOUGH):
            return best
    return fitted(laws.Empirical(tuple(map(rounded, _slice_means(times)))))


def _by_moments(times: Floats, mean: float, cv: float) -> Iterator[laws.Law]:
    """The named laws with this mean and cv."""
    if cv > 100:
        return
    mean, cv = rounded(mean), rounded(cv, 4)
    yield from (family(mean, cv) for family in (laws.Lognormal, laws.Gamma, laws.Weibull))
    if cv > math.sqrt(0.5):
        yield laws.Coxian(mean, cv)
    if (reach := mean * cv * math.sqrt(3)) <= mean * (1 + 1 / math.sqrt(len(times))):
        reach = min(reach, mean)
        yield laws.Uniform(rounded(mean - reach), rounded(mean + reach))


def _by_logarithms(times: Floats, mean: float) -> Iterator[laws.Law]:
    """The lognormal with the variance of the logarithms, which a heavy tail does not upset."""
    if times[0] > 0 and 1e-5 < (variance := float(np.log(times).var())) < 9:
        yield laws.Lognormal(rounded(mean), rounded(math.sqrt(math.expm1(variance)), 4))


def _slice_means(times: Floats) -> Floats:
    """The means of equally likely slices of the sorted sample, which keep its mean."""
    if len(times) <= MOST_VALUES:
        return times
    edges = np.linspace(0, len(times), MOST_VALUES + 1)
    totals = np.interp(edges, np.arange(len(times) + 1), np.append(0, times.cumsum()))
    return np.asarray(np.diff(totals).clip(0) / edges[1])


def distribution(law: laws.Law, times: Floats) -> Floats:
    """The distribution function at these times, for the laws that a fit can choose."""
    x, cv = times / law.mean, law.cv
    match law:
        case laws.Lognormal():
            cdf = special.ndtr(np.log(x.clip(1e-300)) / law.sigma + law.sigma / 2)
        case laws.Gamma() | laws.Exponential():
            cdf = special.gammainc(cv**-2, x * cv**-2)
        case laws.Weibull():
            shape = law.shape
            power = shape * np.log(x.clip(1e-300) * math.gamma(1 + 1 / shape))
            cdf = -np.expm1(-np.exp(power.clip(max=50)))
        case laws.Coxian():
            q = law.chance  # the second phase outlasts the first by this integral
            second = 2 * x * q * np.exp(-2 * q * x) * special.exprel(-2 * (1 - q) * x)
            cdf = 1 - np.exp(-2 * x) - second
        case laws.Uniform():
            cdf = ((times - law.low) / (law.high - law.low)).clip(0, 1)
        case laws.Empirical():
            cdf = np.searchsorted(law.values, times * (1 + 1e-5), "right") / len(law.values)
        case _:
            cdf = x >= 1
    return np.asarray(cdf, dtype=float)


def differs(some: Floats, others: Floats, level: float) -> bool:
    """Whether two samples are further apart than chance allows, and enough so to matter."""
    some, others = np.sort(some), np.sort(others)
    points = some[:: max(len(some) // _MOST_POINTS, 1)]
    shares = [np.searchsorted(each, points, "right") / len(each) for each in (some, others)]
    gap, size = abs(shares[0] - shares[1]).max(), 1 / (1 / len(some) + 1 / len(others))
    return bool(gap > GOOD_ENOUGH and special.kolmogorov(gap * math.sqrt(size)) < level)


def rounded(number: float, digits: int = 6) -> float:
    """To the digits that a fitted network is written with."""
    return significant(number, digits)
