"""Estimates and their intervals, from independent replications."""

from typing import Any

import attrs
import numpy as np

from lossnet.fields import Floats

CONFIDENCE = 0.95


@attrs.frozen
class Estimate:
    """A value and its 95% interval, which has no width when the value is exact.

    An approximation has no interval: `low` and `high` are None.
    """

    value: float
    low: float | None
    high: float | None

    @classmethod
    def exactly(cls, value: float) -> "Estimate":
        return cls(float(value), float(value), float(value))

    @classmethod
    def of_mean(cls, values: Floats, confidence: float = CONFIDENCE) -> "Estimate":
        """Student's interval for the mean of independent replications. One value is exact."""
        mean, margin = float(values.mean()), float(half_width(values, (1 + confidence) / 2))
        return cls(mean, mean - margin, mean + margin)

    def to_dict(self) -> dict[str, float | None]:
        return attrs.asdict(self)


@attrs.frozen(eq=False)
class Ratio:
    """A measure as two tallies, whose first axis is the replication: refused over offered, say.

    Give `burst`, the events that one episode typically brings, when both tallies count
    customers. The interval then stays honest when few events or none were seen.
    """

    numerator: Floats
    denominator: Floats
    burst: float | None = None
    most: float = np.inf

    def replicates(self, undefined: float = 0.0) -> Floats:
        """A value for each replication, with the pooled ratio's mean and standard error."""
        scale = self.denominator.mean(axis=0)
        defined = scale > 0
        scale = np.where(defined, scale, 1)
        pooled = self.numerator.mean(axis=0) / scale
        with np.errstate(invalid="ignore"):  # an unstable queue is infinitely long
            values = pooled + (self.numerator - pooled * self.denominator) / scale
        return np.asarray(values if defined.all() else np.where(defined, values, undefined))

    def bounds(self, level: float) -> tuple[Floats, Floats]:
        """A lower and an upper bound, each holding with chance `level`. NaN where undefined."""
        values = self.replicates(np.nan)
        mean, margin = values.mean(axis=0), half_width(values, level)
        if self.burst is None or len(values) == 1:
            return np.clip(mean - margin, 0, self.most), np.clip(mean + margin, 0, self.most)
        return self._proportion_bounds(np.clip(mean, 0, 1), margin, level)

    def estimate(self) -> Estimate | None:
        """None when the denominator is 0, as for blocking where nobody arrives."""
        total = self.denominator.sum()
        if not total > 0 or not np.isfinite(self.numerator).all():
            return None
        value = min(float(self.numerator.sum() / total), self.most)
        if len(self.numerator) == 1:
            return Estimate.exactly(value)
        low, high = self.bounds((1 + CONFIDENCE) / 2)
        return Estimate(value, min(float(low), value), max(float(high), value))

    def _proportion_bounds(self, mean: Floats, margin: Floats, level: float) -> tuple[Any, Any]:
        """Clopper–Pearson on an effective number of customers (Korn and Graubard, 1998).

        The spread between replications says how far bursts inflate the variance. Where few
        replications saw the event it says little, and `burst` counts as one more observation.
        """
        from scipy.special import betaincinv, ndtri

        trials = self.denominator.sum(axis=0)
        rarer = np.where(mean <= 0.5, self.numerator, self.denominator - self.numerator)
        witnesses = (rarer > 0).sum(axis=0)
        binomial = np.maximum(mean * (1 - mean), 1e-300) / np.maximum(trials, 1)
        inflation = (margin / ndtri(level)) ** 2 / binomial
        inflation = np.where(witnesses > 0, inflation, 0)
        prior = (self.burst or 1) * (witnesses < len(rarer))
        inflation = (witnesses * inflation + prior) / (witnesses + (prior > 0))
        effective = np.maximum(trials, 1) / np.maximum(inflation, 1 / np.maximum(trials, 1))
        hits, misses = mean * effective, (1 - mean) * effective
        low = np.where(hits > 0, betaincinv(hits, misses + 1, 1 - level), hits)
        high = np.where(misses > 0, betaincinv(hits + 1, misses, level), 1 + misses)
        return low, high


def standard_error(values: Floats) -> Floats:
    """Of the mean over the first axis. A single row is exact, so its error is 0."""
    if len(values) == 1:
        return np.zeros(values.shape[1:])
    with np.errstate(invalid="ignore"):  # an unstable allocation scores minus infinity
        return np.asarray(values.std(axis=0, ddof=1) / np.sqrt(len(values)))


def half_width(values: Floats, level: float) -> Floats:
    """How far beyond the mean of the first axis a bound lies that holds with chance `level`."""
    if len(values) == 1:
        return standard_error(values)
    from scipy.special import stdtrit

    return np.asarray(stdtrit(len(values) - 1, level) * standard_error(values))
