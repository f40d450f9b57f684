"""Two compiled ways to sum the product form over the states of some links.

A state is the busy units along each axis, and an axis is a link, or links that are always equally
busy. Weights are logarithms, so that nothing overflows.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, inlined, kernel

_LOG_UNDERFLOW = -750.0
_LOG_HEADROOM = 100.0  # more rescales the sums less often, and comes nearer to overflow


class RoomTests(NamedTuple):
    """A test passes if all its terms have room: if busy[axis] < limit.

    A fractional limit has room at random. Test 0 gives the probability that the state itself
    fits, which is below 1 where it uses a fractional unit.
    """

    first: Ints  # by test: its terms
    axis: Ints  # by term
    limit: Floats  # by term
    clear: Ints  # by axis: the most busy units at which every term has room


@kernel
def _accumulate(
    busy: Ints, log_weight: float, tests: RoomTests, sums: Floats, scale: float
) -> float:
    """Add a state to `sums`, shaped [test, (no, yes)] in units of exp(scale). Give the scale.

    The yes of test 0 collects the states in which every answer is yes.
    """
    if log_weight > scale + _LOG_HEADROOM:
        shrink = math.exp(scale - log_weight)
        for test in range(len(sums)):
            sums[test, 0] *= shrink
            sums[test, 1] *= shrink
        scale = log_weight
    if log_weight < scale + _LOG_UNDERFLOW:
        return scale
    weight, is_clear = math.exp(log_weight - scale), True
    for axis in range(len(busy)):
        is_clear &= busy[axis] <= tests.clear[axis]
    if is_clear:
        sums[0, 1] += weight
        return scale
    for test in range(len(sums)):
        yes = 1.0
        for term in range(tests.first[test], tests.first[test + 1]):
            yes *= min(max(tests.limit[term] - busy[tests.axis[term]], 0.0), 1.0)
        if test == 0:
            weight *= yes
        else:
            sums[test, 0] += weight * (1 - yes)
            sums[test, 1] += weight * yes
    return scale


@inlined
def _log_sum(a: float, b: float) -> float:
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))


@kernel
def by_recursion(loads: Floats, needs: Ints, top: Ints, tests: RoomTests, sums: Floats) -> None:
    """Kaufman–Roberts in several dimensions, over every state up to `top`.

    `needs` is [route, axis]. The work grows with the number of links, but hardly with the routes.
    """
    routes, axes = needs.shape
    back, gains, cells = np.zeros(routes, np.int64), np.empty((routes, axes)), 1
    for axis in range(axes):
        for route in range(routes):
            back[route] += needs[route, axis] * cells
            gains[route, axis] = np.log(loads[route] * needs[route, axis])
        cells *= top[axis] + 1
    weights, busy = np.empty(cells), np.zeros(axes, np.int64)
    weights[0] = 0.0
    scale = _accumulate(busy, 0.0, tests, sums, 0.0)
    for cell in range(1, cells):
        axis = 0
        while busy[axis] == top[axis]:
            busy[axis] = 0
            axis += 1
        busy[axis] += 1
        total = -math.inf
        for route in range(routes):
            is_present = needs[route, axis] > 0
            for other in range(axes):
                is_present &= needs[route, other] <= busy[other]
            if is_present:
                total = _log_sum(total, gains[route, axis] + weights[cell - back[route]])
        weights[cell] = total - math.log(busy[axis])
        scale = _accumulate(busy, weights[cell], tests, sums, scale)


@inlined
def _room(need: Ints, busy: Ints, top: Ints, most: int) -> int:
    """How many more calls fit under `top`, up to `most`. Negative if it is passed already."""
    for axis in range(len(need)):
        if need[axis]:
            most = min(most, (top[axis] - busy[axis]) // need[axis])
    return most


@inlined
def _add(need: Ints, busy: Ints, calls: int) -> None:
    for axis in range(len(need)):
        busy[axis] += calls * need[axis]


@kernel
def by_enumeration(
    terms: Floats,
    summed: Floats,
    needs: Ints,
    most: Ints,
    top: Ints,
    tests: RoomTests,
    sums: Floats,
    budget: int,
) -> bool:
    """Count through the calls on each route, up to `most`. False if that passes `budget` states.

    `terms[route, n]` is log(loadⁿ/n!). States that differ only in the last route, and not in any
    answer, are added as one: `summed` holds the running totals of its terms.
    The work grows with the number of routes, but hardly with the links.
    """
    last = len(most) - 1
    calls, busy, scale = np.zeros(last, np.int64), np.zeros(len(top), np.int64), 0.0
    while budget >= 0:
        others = 0.0
        for route in range(last):
            others += terms[route, calls[route]]
        room = _room(needs[last], busy, top, most[last])
        alike = max(_room(needs[last], busy, tests.clear, room), 0)
        _add(needs[last], busy, alike)
        for count in range(alike, room + 1):
            own = summed[count] if count == alike else terms[last, count]
            scale = _accumulate(busy, others + own, tests, sums, scale)
            _add(needs[last], busy, 1)
        _add(needs[last], busy, -room - 1)
        budget -= room + 1 - alike
        route = 0
        while route < last and _room(needs[route], busy, top, most[route] - calls[route]) < 1:
            _add(needs[route], busy, -calls[route])
            calls[route] = 0
            route += 1
        if route == last:
            return True
        calls[route] += 1
        _add(needs[route], busy, 1)
    return False
