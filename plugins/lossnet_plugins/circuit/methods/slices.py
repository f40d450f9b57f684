"""The 1-point and slice approximations of Jung, Lu, Shah, Sharma and Squillante (Section 3).

In the paper's symbols `load` is ν, `calls` is x, `prices` is the dual variable y, and a height is
q(x) = Σ x (1 + log ν − log x), Stirling's form of a state's log weight.
"""

import math

import numpy as np

from lossnet.plugin import Floats, inlined, kernel
from lossnet_plugins.circuit.methods.routes import Routes

_TOLERANCE, _MOST_SWEEPS = 1e-10, 5_000  # accuracy against time
_SWEEPS_PER_LINE_SEARCH = 6  # more give a steadier direction, and search along it less often
_NEGLIGIBLE_DROP = 36.0  # slices this far below the highest add under 1e-15 of its weight


@inlined
def _height(load: float, calls: float) -> float:
    return calls * (1 + math.log(load) - math.log(calls)) if calls > 0 else 0.0


@kernel
def _dual(routes: Routes, load: Floats, capacity: Floats, prices: Floats, calls: Floats) -> float:
    """Fill in the calls that these prices allow. The least value returned is the mode's height."""
    value = 0.0
    for route in range(len(load)):
        price, is_open = 0.0, True
        for visit in range(routes.first[route], routes.first[route + 1]):
            price += routes.units[visit] * prices[routes.link[visit]]
            is_open &= capacity[routes.link[visit]] > 0
        calls[route] = is_open * load[route] * (math.exp(-price) if price else 1.0)
        value += calls[route]
    for link in range(len(capacity)):
        value += prices[link] * capacity[link]
    return value


@inlined
def _reprice(routes: Routes, link: int, capacity: float, prices: Floats, calls: Floats) -> bool:
    """Newton's method for the least price at which the link's calls fit. True if it was so."""
    for attempt in range(50):
        used, slope = 0.0, 0.0
        for at in range(routes.first_at[link], routes.first_at[link + 1]):
            visit = routes.at_links[at]
            held = routes.units[visit] * calls[routes.owner[visit]]
            used += held
            slope += routes.units[visit] * held
        if abs(used - capacity) <= _TOLERANCE * capacity or (used < capacity and not prices[link]):
            return attempt == 0
        if used == 0:
            prices[link] = 0.0
            return False
        rise = max(math.log(used / capacity) * used / slope, -prices[link])
        prices[link] += rise
        factor = math.exp(-rise)
        for at in range(routes.first_at[link], routes.first_at[link + 1]):
            visit = routes.at_links[at]
            units = routes.units[visit]
            if calls[routes.owner[visit]]:
                calls[routes.owner[visit]] *= (
                    factor if units == 1 else math.exp(min(-rise * units, 500.0))
                )
    return False


@kernel
def find_mode(
    routes: Routes, load: Floats, capacity: Floats, prices: Floats, calls: Floats
) -> tuple[float, bool]:
    """The likeliest `calls`, by coordinate descent from `prices`. Give its height, and success.

    Where links are nearly alike the descent creeps along a valley. So every few sweeps, a line
    search goes on in the direction that it has been taking.
    """
    links = len(capacity)
    earlier, trial = np.empty(links), np.empty(links)
    for _ in range(_MOST_SWEEPS // _SWEEPS_PER_LINE_SEARCH):
        _dual(routes, load, capacity, prices, calls)
        for sweep in range(_SWEEPS_PER_LINE_SEARCH):
            is_settled = True
            for link in range(links):
                if sweep == _SWEEPS_PER_LINE_SEARCH // 2:
                    earlier[link] = prices[link]
                is_settled &= _reprice(routes, link, capacity[link], prices, calls)
            if is_settled:
                return _dual(routes, load, capacity, prices, calls), True
        value, stride = _dual(routes, load, capacity, prices, calls), 1.0
        for link in range(links):
            earlier[link] -= prices[link]
        while stride < 1e12:
            for link in range(links):
                trial[link] = max(prices[link] - stride * earlier[link], 0.0)
            lower = _dual(routes, load, capacity, trial, calls)
            if not lower < value:
                break
            value, stride = lower, 2 * stride
            for link in range(links):
                prices[link] = trial[link]
    return _dual(routes, load, capacity, prices, calls), False


@kernel
def _find_slice_mode(
    routes: Routes, capacity: Floats, route: int, count: int, prices: Floats, calls: Floats
) -> tuple[float, bool]:
    """As `find_mode`, among the states with `count` calls on `route`."""
    load, left = routes.load.copy(), capacity.copy()
    load[route] = 0.0
    for visit in range(routes.first[route], routes.first[route + 1]):
        left[routes.link[visit]] -= count * routes.units[visit]
    height, has_converged = find_mode(routes, load, left, prices, calls)
    calls[route] = count
    return height + _height(routes.load[route], count), has_converged


@kernel
def mean_calls(
    routes: Routes, capacity: Floats, route: int, mode: Floats, prices: Floats, interpolate: bool
) -> tuple[float, bool]:
    """The slice method's mean calls on a route, and success, given the network's mode and prices.

    Heights fall away on both sides of the mode, so the slices are taken outwards from it, each
    starting from its neighbour's prices, until they no longer count. With `interpolate`, only
    the two outermost are solved, and the others' modes lie on the lines to those from the mode.
    """
    most = 2**62
    for visit in range(routes.first[route], routes.first[route + 1]):
        most = min(most, int(capacity[routes.link[visit]] // routes.units[visit]))
    if most == 0 or routes.load[route] == 0:
        return 0.0, True
    middle = int(min(mode[route], most))
    calls, peak, total, moment, all_converged = np.empty(len(mode)), -math.inf, 0.0, 0.0, True
    for count, end, step in ((middle, 0, -1), (middle + 1, most, 1)):
        warm, is_first = prices.copy(), True
        while 0 <= count <= most:
            height = 0.0
            if is_first or not interpolate:
                solved = end if interpolate else count
                height, converged = _find_slice_mode(routes, capacity, route, solved, warm, calls)
                all_converged, is_first = all_converged and converged, False
            if interpolate:
                height = _height_between(routes.load, mode, calls, route, count)
            if height > peak:
                shrink, peak = math.exp(peak - height), height
                total, moment = total * shrink, moment * shrink
            weight = math.exp(height - peak)
            total, moment = total + weight, moment + count * weight
            if height < peak - _NEGLIGIBLE_DROP:
                break
            count += step
    return moment / total, all_converged


@kernel
def _height_between(load: Floats, near: Floats, far: Floats, route: int, count: int) -> float:
    """The height where the line from `near` to `far` has `count` calls on `route`."""
    way = (count - near[route]) / (far[route] - near[route]) if count != near[route] else 0.0
    height = 0.0
    for other in range(len(load)):
        height += _height(load[other], near[other] + way * (far[other] - near[other]))
    return height
