"""Arrivals with no pattern: Poisson, renewal, or switching between a quiet and a busy rate."""

import math

import attrs
import numpy as np
from scipy import optimize, special

from lossnet.core.fields import Bools, Floats
from lossnet.network.arrivals import MMPP, Arrivals, Poisson, Renewal
from lossnet.network.laws import Exponential
from lossnet.tasks.fit.stays import fit_law, rounded

LEVEL = 0.0002  # of the test at each width of window: false bursts against missed ones
FEWEST_ARRIVALS = 100  # to be anything but Poisson: with fewer, noise would be fitted
_FEWEST_WINDOWS = 20  # at the widest width: fewer see slower bursts, with a noisier variance
_LAGS = 10  # in the test of correlation: more see longer bursts, and dilute short ones


@attrs.frozen(eq=False)
class Counts:
    """Statistics of the arrivals in windows, for widths that double from about the mean gap."""

    width: Floats
    windows: Floats
    dispersion: Floats  # variance over mean, which is 1 for Poisson arrivals
    third: Floats  # the third factorial cumulant, which is 0 for them

    @classmethod
    def of(cls, times: Floats, start: float, end: float) -> "Counts":
        width, rows = (end - start) / len(times), []
        cells = ((times - start) / width).astype(np.int64).clip(0, len(times) - 1)
        counts = np.bincount(cells, minlength=len(times)) * 1.0
        while len(counts) >= _FEWEST_WINDOWS and (mean := counts.mean()):
            variance, third = counts.var(ddof=1), ((counts - mean) ** 3).mean()
            rows.append((width, len(counts), variance / mean, third - 3 * variance + 2 * mean))
            width, counts = 2 * width, counts[:-1:2] + counts[1::2]
        return cls(*np.array(rows).reshape(-1, 4).T)

    def exceeds(self, expected: float) -> Bools:
        """By width, whether the dispersion is clearly above `expected`."""
        ratio = self.dispersion / expected
        p_value = special.chdtrc(self.windows - 1, (self.windows - 1) * ratio)
        return np.asarray((p_value < LEVEL) & (ratio > 1.05))

    def is_steadier(self) -> bool:
        p_value = special.chdtr(self.windows - 1, (self.windows - 1) * self.dispersion)
        return bool(((p_value < LEVEL) & (self.dispersion < 0.95)).any())

    def burstiness(self) -> float:
        """The largest dispersion that is clearly above 1, or else 1."""
        return float(self.dispersion[self.exceeds(1)].max(initial=1))


def fit_stationary(times: Floats, counts: Counts, span: float) -> Arrivals:
    """Poisson unless the counts refute it; then renewal, or an MMPP if gaps are dependent."""
    rate = len(times) / span
    is_bursty = bool(counts.exceeds(1).any())
    if len(times) < FEWEST_ARRIVALS or not (is_bursty or counts.is_steadier()):
        return Poisson(rounded(rate))
    gaps = np.diff(times)
    fitted = fit_law(gaps / (gaps.mean() * rate))
    # Independent gaps give a dispersion of cv² over long windows.
    is_long = counts.width * rate > 30 * max(fitted.cv**2, 1)
    outlasts_gaps = (counts.exceeds(max(1.1 * fitted.cv**2, 1)) & is_long).any()
    if is_bursty and (outlasts_gaps or _are_correlated(gaps)):
        return _fit_mmpp(counts, rate, span)
    return Poisson(rounded(rate)) if isinstance(fitted.law, Exponential) else Renewal(fitted.law)


def _are_correlated(gaps: Floats) -> bool:
    """Whether long gaps follow long ones. Ranks keep a few huge gaps from deciding."""
    ranks = np.searchsorted(np.sort(gaps), gaps) * 1.0
    ranks = (ranks - ranks.mean()) / (ranks.std() or 1)
    sums = np.cumsum([(ranks[lag:] * ranks[:-lag]).sum() for lag in range(1, _LAGS + 1)])
    return bool((sums / np.sqrt(len(gaps) * np.arange(1, _LAGS + 1))).max() > 3.7)


def _fit_mmpp(counts: Counts, rate: float, span: float) -> MMPP:
    """Match the mean, the dispersion at every width, and the skew of the counts.

    Let the rate have variance v and third central moment m, and forget its state at rate r. With
    x = r × width, the dispersion is 1 + 2v(x − 1 + e⁻ˣ)/(rate × r × x), and the third factorial
    cumulant is 6m(x − 2 + (x + 2)e⁻ˣ)/r³.
    """
    weights = np.sqrt(counts.windows.clip(max=2_000))

    def misfit(logs: Floats) -> Floats:
        variance, decay = np.exp(logs)
        x = decay * counts.width
        dispersion = 1 + 2 * variance * (1 - special.exprel(-x)) / (rate * decay)
        return np.asarray(weights * np.log(dispersion / counts.dispersion.clip(1e-6)))

    low, high = np.log([[1e-4 * rate**2, 10 / span], [1e6 * rate**2, 100 * rate]])
    starts = ([2 * math.log(rate), guess] for guess in np.linspace(low[1], high[1], 5)[1:-1])
    fits = (optimize.least_squares(misfit, start, bounds=(low, high)) for start in starts)
    variance, decay = np.exp(min(fits, key=lambda fit: fit.cost).x)
    x = (decay * counts.width).clip(1e-3)
    response = 6 * (x - 2 + (x + 2) * np.exp(-x)) / decay**3
    noise = (counts.dispersion * rate * counts.width) ** 3 / counts.windows
    third = (response * counts.third / noise).sum() / (response**2 / noise).sum()
    skew, deviation = third / variance**1.5, math.sqrt(variance)
    # The quiet rate lies `drop` deviations below the mean, and cannot be negative.
    drop = min((math.hypot(skew, 2) - skew) / 2, rate / deviation)
    busy = drop**2 / (1 + drop**2)
    quiet = max(rate - drop * deviation, 0) if drop < rate / deviation else 0.0
    switch = (0.0, rounded(decay * busy)), (rounded(decay * (1 - busy)), 0.0)
    return MMPP((rounded(quiet), rounded(rate + deviation / drop)), switch)
