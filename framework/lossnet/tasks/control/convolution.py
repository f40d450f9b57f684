"""Exact losses on one link under a threshold policy, by convolution (Rummukainen, Section 3.5)."""

import itertools

import numpy as np

from lossnet.core.fields import Floats, Ints

MOST_CAPACITY = 20_000  # the work grows with its square
_HALVINGS = 12  # the tilt only guards against underflow, so a rough one will do
_STEEPEST_TILT = 200.0  # covers any overload; a wider range would need more halvings


def threshold_losses(capacity: int, units: Ints, load: Floats, most: Ints) -> Floats:
    """By class, the share refused when at most `most` of its calls may be in progress.

    Equation 3.39 counts the calls that find the link full. Those that find room, but their own
    class at its threshold, are added here.
    """
    most = np.minimum(most, capacity // units)
    tilt, laws = _tilted(capacity, units, load, most)
    by_units = [_by_units(law, step) for law, step in zip(laws, units, strict=True)]

    def join(first: Floats, second: Floats) -> Floats:
        return np.convolve(first, second)[: capacity + 1]

    before = list(itertools.accumulate(by_units, join, initial=np.ones(1)))
    after = list(itertools.accumulate(reversed(by_units[1:]), join, initial=np.ones(1)))[::-1]
    top = len(before[-1]) - 1
    untilt = np.exp(tilt * np.arange(top, -1, -1))
    chances, losses = before[-1] * untilt, np.ones(len(units))
    for k in np.flatnonzero(most):
        room, held = capacity - units[k], most[k] * units[k]
        others = join(before[k], after[k])[: max(room - held + 1, 0)]
        at_threshold = laws[k][-1] * others @ untilt[held : held + len(others)]
        losses[k] = (chances[room + 1 :].sum() + at_threshold) / chances.sum()
    return np.minimum(losses, 1)


def _tilted(capacity: int, units: Ints, load: Floats, most: Ints) -> tuple[float, list[Floats]]:
    """The tilt, and each class's law of calls with loads cut by exp(tilt) a unit until they fit.

    In overload, the states that fit would otherwise be so unlikely as to underflow.
    """
    from scipy.special import gammaln, xlogy

    calls = np.arange(most.max() + 1)
    logs = xlogy(calls, load[:, None]) - gammaln(calls + 1)
    logs[calls > most[:, None]] = -np.inf
    busy = units[:, None] * calls

    def laws(tilt: float) -> Floats:
        weights = logs + tilt * busy
        weights = np.exp(weights - weights.max(axis=1, keepdims=True))
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))

    def overflows(tilt: float) -> bool:
        return bool((laws(tilt) * busy).sum() > capacity)

    tilt = 0.0
    if overflows(tilt):
        # The size of the tilt may be anything, so it is its logarithm that is bisected.
        low, high = -np.log(capacity) - 1, np.log(_STEEPEST_TILT)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if overflows(-np.exp(middle)) else (low, middle)
        tilt = -float(np.exp(high))
    return tilt, [law[: limit + 1] for law, limit in zip(laws(tilt), most, strict=True)]


def _by_units(law: Floats, step: int) -> Floats:
    """From a law of calls to a law of busy units."""
    by_units = np.zeros((len(law) - 1) * step + 1)
    by_units[::step] = law
    return by_units
