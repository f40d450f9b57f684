"""The arrivals of a run with an end, for many repeats at once. Each starts afresh at time 0."""

import itertools
import math

import numpy as np

from lossnet import InputError
from lossnet.plugin import Arrivals, Floats, Ints, Poisson, Profile, bare_kernel
from lossnet_plugins.numerics.feeds import SLIVER
from lossnet_plugins.numerics.splitmix import splitmix


def repeated_arrivals(
    arrivals: Arrivals, rng: np.random.Generator, length: float, repeats: int
) -> tuple[Ints, Floats]:
    """By repeat, how many arrive before `length`; and their times, one repeat after another.

    It takes one number from `rng`. For Poisson and profile arrivals, the n-th customer of a repeat
    comes of the same draws whatever the rates and however many repeats there are.
    """
    salt = rng.bit_generator.random_raw() >> 2
    own = np.random.Generator(np.random.SFC64(salt))
    if type(arrivals) is Poisson:
        return _unit_rate(
            salt, np.array([0, arrivals.rate * length]), np.ones((repeats, 1)), length
        )
    if type(arrivals) is Profile:
        return _profiled(arrivals, salt, own, length, repeats)
    drawn = [
        np.fromiter(itertools.takewhile(lambda time: not time >= length, arrivals.draw(own)), float)
        for _ in range(repeats)
    ]
    counts, times = np.array([len(each) for each in drawn]), np.concatenate(drawn)
    # The kernels index memory by time, and check nothing.
    is_same_repeat = np.diff(np.repeat(np.arange(repeats), counts)) == 0
    if not (times >= 0).all() or (np.diff(times)[is_same_repeat] < 0).any():
        raise InputError(f"'{arrivals.tag}' drew arrivals out of order. Yield them in order.")
    return counts, times


def _profiled(
    arrivals: Profile, salt: int, rng: np.random.Generator, length: float, repeats: int
) -> tuple[Ints, Floats]:
    """A Poisson stream of rate 1, on a clock that runs at the profile's rate."""
    parts, rates = len(arrivals.rates), arrivals.all_rates
    width = arrivals.period / parts
    count = max(math.ceil(length / width - 1e-9), 1)
    edges = np.arange(count + 1.0)
    if not arrivals.at_start:
        edges[-1] = length / width
    expected = np.append(0, (rates[np.arange(count) % len(rates)] * np.diff(edges)).cumsum())
    expected *= width
    ends, factors = expected[[0, -1]], np.ones((repeats, 1))
    if (variance := (arrivals.cv or 0) ** 2) > 1e-30:
        second = parts - arrivals.parts_gone % parts  # the part that begins the next period
        ends = np.concatenate([[0], expected[second:-1:parts], expected[-1:]])
        factors = rng.gamma(1 / variance, variance, (repeats, len(ends) - 1))
    counts, reached = _unit_rate(salt, ends, factors, expected[-1])
    places = np.interp(reached, expected, edges)
    if arrivals.at_start:
        places = np.floor(places) + SLIVER * (places - places % 1 / 2)
    return counts, np.minimum(places * width, math.nextafter(length, 0))


def _unit_rate(salt: int, ends: Floats, factors: Floats, span: float) -> tuple[Ints, Floats]:
    """Poisson points, at `factors[repeat, n]` from `ends[n]` to the next, scaled to [0, span)."""
    mean = float((factors @ np.diff(ends)).sum())
    counts, points = np.empty(len(factors), np.int64), np.empty(int(mean + 6 * mean**0.5) + 16)
    while (total := _fill(salt, ends, factors, counts, points)) > len(points):
        points = np.empty(total)
    return counts, np.minimum(points[:total] * (span / (ends[-1] or 1)), math.nextafter(span, 0))


@bare_kernel
def _fill(salt: int, ends: Floats, factors: Floats, counts: Ints, points: Floats) -> int:
    """Write as many points as fit, and return how many there are."""
    total = 0
    for repeat in range(len(counts)):
        counter, first = salt + (repeat << 32), total
        ahead = _gap(counter)
        for n in range(len(ends) - 1):
            mass = (ends[n + 1] - ends[n]) * factors[repeat, n]
            while ahead < mass:
                if total < len(points):
                    points[total] = ends[n] + ahead / factors[repeat, n]
                total += 1
                ahead += _gap(counter + total - first)
            ahead -= mass
        counts[repeat] = total - first
    return total


@bare_kernel
def _gap(counter: int) -> float:
    cell = np.int64(splitmix(0, counter) >> np.uint64(12))
    return -math.log((cell + 0.5) * 2.0**-52)
