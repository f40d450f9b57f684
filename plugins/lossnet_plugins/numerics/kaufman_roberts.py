"""One link shared by Poisson calls of several sizes: the recursion of Kaufman and Roberts.

Importing this module imports numba.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from lossnet.plugin import Floats, Ints, inlined, kernel

# Weights are kept as a mantissa and a power of two, so no load or capacity overflows them.
_SHIFT = 256
_HUGE = 2.0**_SHIFT
_LOG_UNDERFLOW = 750.0


def blocking(loads: ArrayLike, sizes: ArrayLike, capacity: float) -> Floats:
    """By class, the fraction refused, from its load in erlangs and the units of its calls."""
    loads, sizes = np.array(loads, np.float64), np.array(sizes, np.int64)
    refused, admitted = np.empty((2, len(sizes)))
    fill_blocking(loads, sizes, np.zeros_like(sizes), float(capacity), refused, admitted)
    return np.asarray(refused)


@inlined
def _fits(capacity: float, needed: int) -> float:
    """The probability that `needed` units exist, the last one being fractional."""
    return min(max(capacity - needed + 1, 0.0), 1.0)


@kernel
def occupancy(loads: Floats, sizes: Ints, reserves: Ints, capacity: float) -> Floats:
    """The probability of 0, 1, ... units busy, up to where Bernstein's bound on it underflows."""
    mean, variance, largest = 0.0, 0.0, 0
    for k in range(len(sizes)):
        mean += loads[k] * sizes[k]
        variance += loads[k] * sizes[k] * sizes[k]
        largest = max(largest, sizes[k])
    reach = mean + math.sqrt(2 * variance * _LOG_UNDERFLOW) + largest * _LOG_UNDERFLOW
    top = math.ceil(min(capacity, reach))
    weights, powers = np.empty(top + 1), np.empty(top + 1, np.int64)
    weights[0], powers[0], power = 1.0, 0, 0
    for busy in range(1, top + 1):
        weight = 0.0
        for k in range(len(sizes)):
            before = busy - sizes[k]
            if before >= 0:
                term = loads[k] * sizes[k] * _fits(capacity, busy + reserves[k]) * weights[before]
                weight += _rescaled(term, powers[before] - power)
        weight /= busy
        if weight > _HUGE:
            weight, power = weight / _HUGE, power + _SHIFT
        weights[busy], powers[busy] = weight, power
    total = 0.0
    for busy in range(top + 1):
        weights[busy] = _rescaled(weights[busy], powers[busy] - power)
        total += weights[busy]
    for busy in range(top + 1):
        weights[busy] /= total
    return weights


@inlined
def _rescaled(weight: float, power: int) -> float:
    return math.ldexp(weight, max(power, -8 * _SHIFT)) if power else weight


@inlined
def _erlang(load: float, capacity: float) -> tuple[float, float]:
    """The probabilities of refusal and admission for one-unit calls, in about √capacity steps."""
    whole = math.floor(capacity)
    term, below = 1.0, 0.0  # the weight of the lower states, that of `whole` being 1
    for busy in range(whole, 0, -1):
        term *= busy / load
        below += term
        if below > 1e300:
            return 0.0, 1.0
        if term < 1e-17 * below:
            break
    part = capacity - whole
    above = part * load / (whole + 1)
    total = below + 1 + above
    return (above + 1 - part) / total, (below + part) / total


@kernel
def fill_blocking(
    loads: Floats, sizes: Ints, reserves: Ints, capacity: float, refused: Floats, admitted: Floats
) -> None:
    """Fill in each class's probabilities. Both are summed directly, so are accurate when tiny.

    A fractional unit admits with that probability, which keeps the recursion exact. With unequal
    `reserves` it is Roberts's approximation.
    """
    if len(sizes) == 1 and sizes[0] == 1:
        refused[0], admitted[0] = _erlang(loads[0], max(capacity - reserves[0], 0.0))
        return
    probabilities = occupancy(loads, sizes, reserves, capacity)
    for k in range(len(sizes)):
        no, yes = 0.0, 0.0
        for busy in range(len(probabilities)):
            fits = _fits(capacity, busy + sizes[k] + reserves[k])
            no += probabilities[busy] * (1 - fits)
            yes += probabilities[busy] * fits
        refused[k], admitted[k] = no / (no + yes), yes / (no + yes)
