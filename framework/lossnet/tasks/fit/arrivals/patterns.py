"""Daily and weekly patterns in arrivals."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lossnet.core.fields import Floats
from lossnet.network.arrivals import Profile
from lossnet.tasks.fit.stays import rounded
from lossnet.tasks.fit.window import Window

LEVEL = 0.001  # the probability, for each test, of seeing a pattern in steady arrivals
PARTS = (1, 2, 3, 4, 5, 6, 8, 12, 24, 48)  # the numbers of rates that a day may be cut into
# The log-likelihood that each further rate must gain. Akaike's 1 would chase noise; Schwarz's
# penalty would flatten the peaks, and the peaks decide the servers.
PENALTY = 1.5
_MOST_CELLS = 5_000_000  # in a table of counts: how much of a long log is tested, against memory


def find_pattern(times: Floats, window: Window, period: float | None) -> tuple[str, Profile] | None:
    """The pattern's name and its profile. A `period` that the user gives is not tested for."""
    day = window.day
    if period is not None:
        return "periodic", _best_profile(times, window, period, days=1)
    if day is None:
        return None
    is_daily = window.resolution < day and _has_pattern(_counts(times, window, day, 8))
    week = _counts(times, window, 7 * day, 28).reshape(-1, 7, 4)
    shape = week.sum(axis=(0, 1)) / max(week.sum(), 1)
    unlike_other_days = week - week.sum(axis=2, keepdims=True) * shape
    if _has_pattern(week.sum(axis=2)) or _has_pattern(unlike_other_days.reshape(-1, 28), 18, False):
        name = "daily and weekly" if is_daily else "weekly"
        return name, _best_profile(times, window, day, days=7)
    return ("daily", _best_profile(times, window, day, days=1)) if is_daily else None


def _counts(times: Floats, window: Window, period: float, parts: int) -> Floats:
    """Arrivals by whole period and part."""
    cells = min(int(window.span / period + 1e-9), _MOST_CELLS // parts) * parts
    cell = ((times - window.start) / period * parts).astype(np.int64)
    counts = np.bincount(cell[(cell >= 0) & (cell < cells)], minlength=cells)
    return counts.reshape(-1, parts).astype(np.float64)


def _has_pattern(table: Floats, freedom: int | None = None, are_counts: bool = True) -> bool:
    """Analysis of variance: parts must differ by more than one part does from period to period.

    Against Poisson's variance, any burst would pass for a pattern.
    """
    periods, parts = table.shape
    if periods < 2:
        return False
    values, freedom = np.sqrt(table + 3 / 8) if are_counts else table, freedom or parts - 1
    between = periods * values.mean(axis=0).var(ddof=1)
    within = values.var(axis=0, ddof=1).mean()
    ratio = between / max(within, 1e-12)
    return bool(special.fdtrc(freedom, freedom * (periods - 1), ratio) < LEVEL)


def _best_profile(times: Floats, window: Window, day: float, days: int) -> Profile:
    """The profile over `days` days with the highest penalised Poisson likelihood."""

    def score(candidate: tuple[Floats, Floats, int]) -> float:
        rates, counts, parameters = candidate
        return float(special.xlogy(counts, rates).sum()) - PENALTY * parameters

    rates = max(_candidates(times, window, day, days), key=score)[0]
    return Profile(tuple(rounded(rate, 4) for rate in rates.ravel()), rounded(days * day, 12))


def _candidates(
    times: Floats, window: Window, day: float, days: int
) -> Iterator[tuple[Floats, Floats, int]]:
    """Rates, counts and the number of parameters, for each way to cut up the period."""
    phase = times % (days * day) / day
    for parts in PARTS:
        if parts > 1 and (day / parts < window.resolution * 0.999 or (parts == 5 and days > 1)):
            continue
        cells = (phase * parts).astype(np.int64).clip(0, days * parts - 1)
        counts = np.bincount(cells, minlength=days * parts).reshape(days, parts).astype(np.float64)
        exposure = window.exposure(days * day, days * parts).reshape(days, parts).clip(1e-300)
        yield counts / exposure, counts, days * parts
        if days > 1:  # one shape for every day, at a level for each
            level = np.ones((days, 1))
            for _ in range(5):
                shape = counts.sum(axis=0) / (exposure * level).sum(axis=0).clip(1e-300)
                level = (counts.sum(axis=1) / (exposure * shape).sum(axis=1).clip(1e-300))[:, None]
            yield level * shape, counts, days + parts - 1


def expected(times: Floats, profile: Profile) -> Floats:
    """The mean number of arrivals from time 0 to each time, seasons aside."""
    edges = np.linspace(0, profile.period, len(profile.rates) + 1)
    totals = np.append(0, np.cumsum(profile.rates)) * edges[1]
    periods, phase = np.divmod(times, profile.period)
    return np.asarray(periods * totals[-1] + np.interp(phase, edges, totals))
