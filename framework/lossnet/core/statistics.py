"""Estimates and their intervals, from independent replications."""

import math
from typing import Any

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats

CONFIDENCE = 0.95
ONE_SIDED = (1 + CONFIDENCE) / 2  # the chance that one end of such an interval holds
# As a `Ratio`'s denominator, it marks a share that is known without counting. Being one more
# number in the tallies, it survives when they are sliced, stacked or summed.
CERTAIN = 2.0**100
# The upper end of the interval for a Poisson mean, when no event was seen: about 3.7.
UNSEEN_EVENTS = -math.log((1 - CONFIDENCE) / 2)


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

    def widened(self, below: float, above: float) -> "Estimate":
        """The interval with an independent error added in quadrature on each side."""
        if self.low is None or self.high is None or not (below or above):
            return self
        return Estimate(
            self.value,
            self.value - math.hypot(self.value - self.low, below),
            self.value + math.hypot(self.high - self.value, above),
        )

    def to_dict(self) -> dict[str, float | None]:
        return attrs.asdict(self)


@attrs.frozen(eq=False)
class Ratio:
    """A measure as two tallies, whose first axis is the replication: refused over offered, say.

    Give `burst`, the events that one episode typically brings, when both tallies count
    customers. The interval then stays honest when few events or none were seen. Where only some
    entries of the last axis count customers, `is_count` says which. For a mean over customers of
    a value that is not just 0 or 1, give its least and its most as `span` too.

    For a sum of amounts that may be rare, such as waits, give `episode`: what one episode that the
    run missed would add to the numerator. It may be an array, with NaN for entries of other kinds.
    """

    numerator: Floats
    denominator: Floats
    burst: float | None = None
    most: float = np.inf
    is_count: Bools | bool = attrs.field(default=True, kw_only=True)
    span: tuple[float, float] | None = attrs.field(default=None, kw_only=True)
    episode: Floats | float | None = attrs.field(default=None, kw_only=True)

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
        if self.span is not None:
            least, width = self.span[0], self.span[1] - self.span[0]
            low, high = self._as_share(least, width).bounds(level)
            return least + width * low, least + width * high
        values = self.replicates(np.nan)
        mean, margin = values.mean(axis=0), half_width(values, level)
        low, high = np.clip(mean - margin, 0, self.most), np.clip(mean + margin, 0, self.most)
        if self.episode is not None and len(values) > 1:
            high = np.fmax(high, self._most_amount(self.episode, mean, margin, level))
        if self.burst is None or len(values) == 1:
            return low, high
        is_counted = self.is_count & (self.denominator[0] < CERTAIN)
        counted = self._proportion_bounds(np.clip(mean, 0, 1), margin, level)
        return np.where(is_counted, counted[0], low), np.where(is_counted, counted[1], high)

    def at(self, allocation: int, target: int) -> "Ratio":
        """One entry of tallies shaped [replication, allocation, target]."""
        is_count = np.broadcast_to(self.is_count, self.numerator.shape[-1])[target]
        episode = self.episode
        if episode is not None:
            episode = np.broadcast_to(episode, self.numerator.shape[1:])[allocation, target]
        return attrs.evolve(
            self,
            episode=episode,
            numerator=self.numerator[:, allocation, target],
            denominator=self.denominator[:, allocation, target],
            burst=self.burst if is_count else None,
            is_count=True,
        )

    def estimate(self) -> Estimate | None:
        """The pooled ratio and its interval. None if it is not finite, as where nobody arrives."""
        total = self.denominator.sum()
        if not total > 0 or not np.isfinite(self.numerator).all():
            return None
        value = min(float(self.numerator.sum() / total), self.most)
        if len(self.numerator) == 1:
            return Estimate.exactly(value)
        low, high = self.bounds(ONE_SIDED)
        return Estimate(value, min(float(low), value), max(float(high), value))

    def _as_share(self, least: float, width: float) -> "Ratio":
        """The mean as a share of its span. Rounding must not pass for a rare event."""
        whole = self.denominator
        part = (self.numerator - least * whole) / width
        part = np.where(part < 1e-9 * whole, 0, np.where(part > (1 - 1e-9) * whole, whole, part))
        return Ratio(part, whole, self.burst, most=1)

    def _most_amount(
        self, episode: Floats | float, mean: Floats, margin: Floats, level: float
    ) -> Any:
        """The upper gamma bound on a weighted sum of Poisson counts (Fay and Feuer, 1997).

        It allows for one more episode, of the size given or of the size that the spread
        between replications implies. NaN where there is neither.
        """
        from scipy.special import gammaincinv, ndtri

        with np.errstate(divide="ignore", invalid="ignore"):
            variance = (margin / ndtri(level)) ** 2
            seen = np.where(mean > 0, variance / mean, 0)
            step = np.maximum(seen, episode / self.denominator.sum(axis=0))
            scale = (variance + step**2) / (mean + step)
            return gammaincinv((mean + step) / scale, level) * scale

    def _proportion_bounds(self, mean: Floats, margin: Floats, level: float) -> tuple[Any, Any]:
        """Clopper–Pearson on an effective number of customers (Korn and Graubard, 1998).

        The spread between replications says how far bursts inflate the variance. Where few
        replications saw the event it says little, and `burst` counts as one more observation.
        """
        from scipy.special import betaincinv, ndtri

        trials = self.denominator.sum(axis=0)
        rarer = np.where(mean <= 0.5, self.numerator, self.denominator - self.numerator)
        with_events = (rarer > 0).sum(axis=0)
        binomial = np.maximum(mean * (1 - mean) / np.maximum(trials, 1), 1e-300)
        inflation = (margin / ndtri(level)) ** 2 / binomial
        inflation = np.where(with_events > 0, inflation, 0)
        prior = (self.burst or 1) * (with_events < len(rarer))
        inflation = (with_events * inflation + prior) / (with_events + (prior > 0))
        effective = np.maximum(trials, 1) / np.maximum(inflation, 1 / np.maximum(trials, 1))
        hits, misses = mean * effective, (1 - mean) * effective
        low = np.where(hits > 0, betaincinv(hits, misses + 1, 1 - level), hits)
        high = np.where(misses > 0, betaincinv(hits + 1, misses, level), 1 + misses)
        return low, high


def standard_error(values: Floats) -> Floats:
    """The standard error of the mean over the first axis. A single row is exact, and gives 0."""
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
