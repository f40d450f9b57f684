"""Slow changes in demand, from counts in long blocks of time: seasons, trends and swings.

Every test measures noise by the scatter of the blocks themselves. Against Poisson's variance, any
burst would pass.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lossnet.core.fields import Floats, Ints
from lossnet.tasks.fit.arrivals.patterns import LEVEL

MONTHS = 12
_NOTABLE = 1.1  # the highest level over the lowest: a smaller change is left in the average
_MONTHS_TO_REPEAT = 18  # with fewer, a season on top of a trend would fit any smooth curve
_CLEARLY = 2  # times less variance left over
_PENALTY = 3  # in variances of the noise, what a further parameter must take off the squared error


def find_seasons(counts: Floats, expected: Floats, month: Ints) -> Floats | None:
    """A factor for each month of the year, with mean 1, if the counts of these months show one.

    The logarithm of counts over `expected` is regressed on one harmonic, two, or a level for each
    month. An F test compares each with the trend that fits best.
    """
    if len(set(month.tolist())) < MONTHS:
        return None
    values, size = _logarithms(counts, expected), len(counts)
    trends = list(_trends(values))
    rival = min(_regress(values, trend)[0] for trend in trends)
    repeats = size >= _MONTHS_TO_REPEAT
    angles = np.outer(np.arange(MONTHS), [1, 2]) * 2 * np.pi / MONTHS
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(MONTHS, 4)
    fits, p_values = [], []
    for shape in (waves[:, :2], waves, np.eye(MONTHS)[:, 1:]):
        terms = shape.shape[1]
        designs = (np.c_[shape[month], trend] for trend in trends) if repeats else [shape[month]]
        error, slopes, left = min((_regress(values, d) for d in designs), key=lambda fit: fit[0])
        freedom = size - 1 - terms - repeats
        fits.append((error, terms, freedom, shape @ slopes[:terms]))
        # Within one year a season cannot repeat, so it must fit far better than any trend.
        if freedom > 3 and (repeats or _CLEARLY * error / freedom < rival / (size - 2)):
            without = rival if repeats else size * float(values.var())
            # Months that resemble their neighbours are fewer independent ones.
            # Fitting takes about 3/size off their correlation.
            alike = float(np.clip(left[1:] @ left[:-1] / max(error, 1e-12) + 3 / size, 0, 0.9))
            gain = (without - error) * (1 - alike) / (1 + alike)
            p_values.append(_p_value(error + gain, error, terms, freedom))
    if min(p_values, default=1) > LEVEL:
        return None
    error, _, freedom, _ = fits[-1]
    noise = max(float(np.mean(1 / counts.clip(1))), error / freedom if freedom > 3 else 0)
    factors = np.exp(min(fits, key=lambda fit: fit[0] + _PENALTY * noise * fit[1])[3])
    return factors / factors.mean() if factors.max() > _NOTABLE * factors.min() else None


def find_trend(counts: Floats, expected: Floats) -> Floats | None:
    """The level of each block, as a multiple of `expected`, if they clearly rise or fall.

    The levels follow a line, an exponential or one step; or the counts, if none of those fits.
    """
    values, size = _logarithms(counts, expected), len(counts)
    trends = list(_trends(values))
    errors, slopes, _ = zip(*(_regress(values, trend) for trend in trends), strict=True)
    best = int(np.argmin(errors))
    # The floor keeps a few blocks that happen to line up from passing for a trend.
    least = (size - 2) / max(float(counts.mean()), 1) / 4
    p_values = [_p_value(size * float(values.var()), max(e, least), 1, size - 2) for e in errors]
    if min(*p_values[:2], min(p_values[2:], default=1) * (len(trends) - 2)) > LEVEL:
        return None
    levels = np.exp(trends[best] * slopes[best][0])
    levels *= counts.sum() / (levels @ expected)
    means = levels * expected
    if special.chdtrc(size - 2, ((counts - means) ** 2 / means.clip(1)).sum()) < LEVEL:
        levels = counts.clip(0.5) / expected
    return np.asarray(levels) if levels.max() > _NOTABLE * levels.min() else None


def find_swing(counts: Floats, expected: Floats) -> float | None:
    """The busiest row's level over the mean, if rows differ by more than the blocks within one."""
    values, (rows, columns) = _logarithms(counts, expected), counts.shape
    within = columns * float(values.var(axis=1).sum())
    p_value = _p_value(values.size * float(values.var()), within, rows - 1, values.size - rows)
    peak = (counts.sum(axis=1) / expected.sum(axis=1)).max() * expected.sum() / counts.sum()
    return float(peak) if p_value < LEVEL and peak > _NOTABLE else None


def _logarithms(counts: Floats, expected: Floats) -> Floats:
    """An empty block counts as very quiet, or it would decide every fit."""
    return np.asarray(np.log(((counts + 0.5) / expected).clip(0.02)))


def _trends(values: Floats) -> Iterator[Floats]:
    """The logarithms of an exponential, of the nearest straight line, and of each step."""
    place = np.linspace(-1, 1, len(values))
    yield place
    line = np.polyval(np.polyfit(place, np.exp(values), 1, w=np.exp(-values / 2)), place)
    yield np.log(line.clip(0.02))
    for step in np.arange(2, len(values) - 1.9, 0.5):  # at the start of a block, or its middle
        yield (np.arange(1, len(values) + 1) - step).clip(0, 1)


def _regress(values: Floats, columns: Floats) -> tuple[float, Floats, Floats]:
    """Least squares on the columns and a constant: the squared error, slopes and residuals."""
    design = np.c_[columns, np.ones(len(values))]
    slopes = np.linalg.lstsq(design, values, rcond=None)[0]
    left = values - design @ slopes
    return float(left @ left), np.asarray(slopes[:-1], float), left


def _p_value(before: float, after: float, terms: int, freedom: int) -> float:
    """Of the F test that further `terms` cut the squared error only by chance."""
    ratio = max(before - after, 0) / terms / max(after / freedom, 1e-12)
    return float(special.fdtrc(terms, freedom, ratio))
