"""How long the stays that were still open at the end of a log will last."""

import math
from typing import Any

import numpy as np
from scipy import optimize

from lossnet.core.fields import Bools, Floats, Ints

_FEWEST_AT_RISK = 10  # for Kaplan and Meier's estimate to be used: beyond, a fitted tail is
_BINS = 40  # of the likelihood: precision against time
_GOLDEN = (5**0.5 - 1) / 2
_SHAPE_GAIN = 1.92  # in log-likelihood, that a shape must bring: a test at 5%


def evenly(count: int, rng: np.random.Generator) -> Floats:
    """A number from each of `count` equal slices of (0, 1), in random order."""
    return (rng.permutation(count) + 0.5) / count


def kaplan_meier(stays: Floats, is_open: Bools) -> tuple[Floats, Floats, Ints]:
    """The lengths of finished stays, the share that outlast each, and the number at risk.

    Kaplan and Meier (1958), JASA 53, 457-481.
    """
    times, ended = np.unique(stays[~is_open], return_counts=True)
    at_risk = len(stays) - np.searchsorted(np.sort(stays), times)
    return times, np.cumprod(1 - ended / at_risk, dtype=np.float64), at_risk


def finished(stays: Floats, is_open: Bools, step: float, rng: np.random.Generator) -> Floats:
    """The stays, with each open one drawn given its age. Some must be finished.

    Draws follow the Kaplan-Meier curve while enough are at risk, and then a fitted tail.
    """
    times, survival, at_risk = kaplan_meier(stays, is_open)
    known = int((at_risk >= _FEWEST_AT_RISK).sum())
    times, survival = np.append(0, times[:known]), np.append(1, survival[:known])
    rows = np.flatnonzero(is_open)
    rows = rows[np.argsort(stays[rows])]
    ages = stays[rows]
    # Stratified, with the slices spread over the ages.
    ranks = np.argsort(np.argsort((rng.random() + _GOLDEN * np.arange(len(rows))) % 1))
    level = (ranks + 0.5) / len(rows) * survival[np.searchsorted(times, ages, "right") - 1]
    place = np.searchsorted(-survival, -level)
    drawn = np.maximum(times[place.clip(max=known)], ages)
    if (is_far := place > known).any():
        tail = _tail(stays, is_open, step, times, survival)
        start = drawn[is_far]
        beyond = tail.isf(tail.sf(start + step / 2) * level[is_far] / survival[-1])
        beyond = np.where(np.isfinite(beyond), beyond, start)
        drawn[is_far] = np.maximum((beyond / step).round() * step if step else beyond, start)
    whole = stays.copy()
    whole[rows] = drawn
    return whole


def _tail(stays: Floats, is_open: Bools, step: float, times: Floats, survival: Floats) -> Any:
    """Of the families fitted by censored likelihood, the nearest to the Kaplan-Meier curve."""
    from scipy import stats

    closed, ages = stays[~is_open], np.sort(stays[is_open])
    mean = stays.sum() / len(closed)  # the exponential's estimate
    if len(closed) < _FEWEST_AT_RISK:
        return stats.expon(scale=mean)
    cuts = np.unique(np.quantile(closed, np.linspace(0, 1, _BINS + 1)[1:], method="lower"))
    counts = np.bincount(np.searchsorted(cuts, closed))
    some_ages = ages[:: max(len(ages) // 200, 1)]
    points = np.concatenate([[0], cuts + step / 2, some_ages + step / 2]) / mean

    def cost(logs: Floats, family: Any) -> float:
        left = family.sf(points, math.exp(logs[0]), scale=math.exp(logs[1]))
        within, past = -np.diff(left[: len(cuts) + 1]), left[len(cuts) + 1 :]
        in_closed = counts @ np.log(within.clip(1e-300))
        return -float(in_closed + len(ages) * np.log(past.clip(1e-300)).mean())

    start, options = np.zeros(2), {"initial_simplex": np.eye(3, 2) / 2, "xatol": 1e-3}
    options["fatol"] = 0.01
    fits = []
    with np.errstate(over="ignore"):
        for family in (stats.gamma, stats.weibull_min, stats.lognorm):
            bounds = [(-3, 1 if family is stats.lognorm else 5), (-12, 5)]
            best = optimize.minimize(
                cost, start, (family,), "Nelder-Mead", bounds=bounds, options=options
            )
            fits.append((best.fun, family(math.exp(best.x[0]), scale=mean * math.exp(best.x[1]))))
    least = min(each for each, _ in fits)
    if cost(start, stats.gamma) - least < _SHAPE_GAIN:
        return stats.expon(scale=mean)
    every = slice(1, None, max(len(times) // 500, 1))
    return min(
        (law for each, law in fits if each - least < _SHAPE_GAIN),
        key=lambda law: abs(law.sf(times[every] + step / 2) - survival[every]).max(initial=0),
    )
