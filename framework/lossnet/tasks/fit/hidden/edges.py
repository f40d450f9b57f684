"""How a log was cut from a longer history: who was already in, and who is missing at the end."""

import numpy as np

from lossnet.core.fields import Floats, Ints
from lossnet.files.logs.log import FEWEST_VISITS, Log
from lossnet.tasks.fit.hidden.censoring import kaplan_meier

# Minus the logarithm of a p-value. The first is for steady arrivals. The second takes the
# arrivals as they came, and keeps a quiet spell alone from passing the test.
_CLEAR = 8.0
_PLAUSIBLE = 3.0


def real_start(log: Log) -> float | None:
    """When the log starts, on the wall clock, if it also holds those who were in by then.

    The sign is a stretch with arrivals and no departure, which later stays make most unlikely.
    """
    is_in = ~log.is_refused
    arrival, stay = log.clock[is_in], log.stay[is_in]
    departures = np.sort((arrival + stay)[~log.is_open[is_in]])
    first = float(departures[0])
    is_early = arrival < first - 1e-9 * abs(first)
    later, stretch = stay[~is_early], first - arrival.min()
    gaps = np.sort(np.diff(departures[departures <= arrival.max()]))
    if min(len(later), len(gaps)) < FEWEST_VISITS or arrival.max() <= first:
        return None
    lull = float(gaps[-3])  # such as a weekend with no discharges
    rate = len(later) / (arrival.max() - first)
    times, survival, _ = kaplan_meier(later, log.is_open[is_in][~is_early])
    survival = np.append(1, survival)
    expected = rate * (stretch - times).clip(0) @ -np.diff(survival)
    outlast = survival[np.searchsorted(times, (first - arrival[is_early]) * (1 - 1e-9))]
    surprise = -np.log(outlast.clip(1 / len(later))).sum()
    if expected < _CLEAR or surprise < _PLAUSIBLE or stretch < 2 * lull:
        return None
    if log.origin and log.day and (since_midnight := (first + 1e-9) % log.day) <= gaps[-1]:
        return first - since_midnight
    return first - 1e-9 * abs(first)


def cut_off_at(log: Log, start: float | None) -> float | None:
    """When the log ends, if it lacks those who were still in by then.

    The sign is that departures stop with the arrivals, when many should follow them.
    """
    if log.is_open.any():
        return None
    arrival, stay = log.clock[~log.is_refused], log.stay[~log.is_refused]
    last, end = float(arrival.max()), float((arrival + stay).max())
    span = last - (arrival.min() if start is None else start)
    # A place that closes each night is rightly empty then, and short stays hide little.
    if stay.mean() < 0.005 * span or span <= 0 or np.quantile(stay, 0.9) < (log.day or 0):
        return None
    expected = (stay - (end - last)).clip(0).sum() / span
    ended = np.searchsorted(np.sort(stay), (end - arrival) * (1 + 1e-9), "right")
    surprise = -np.log(ended.clip(1) / len(stay)).sum()
    return end if expected > _CLEAR and surprise > _PLAUSIBLE else None


def absent(
    entries: Floats, lengths: Floats, start: float, end: float, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Stand-ins for those still in at `end`: whom to copy, and when each copy arrives.

    If demand is steady, those in at the end are like those in at the start. A log without
    these shows a stay of length s only if it begins in the first T - s of its span T, so each
    stands for s / (T - s) more (Horvitz and Thompson, 1952).
    """
    span = end - start
    if len(early := np.flatnonzero(entries < start)):
        return early, start + (entries[early] - start) % span
    order = np.argsort(lengths)
    total = np.cumsum(lengths[order] / (span - lengths[order]).clip(span / 5))
    copied = order[np.searchsorted(total, np.arange(0.5, total[-1]))]
    return copied, end - rng.random(len(copied)) * lengths[copied].clip(max=span)
