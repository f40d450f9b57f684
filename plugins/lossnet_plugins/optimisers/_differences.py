"""Finite differences on common random numbers, and the step that they suggest."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, Problem, Region, Scores
from lossnet_plugins.optimisers._projection import project

Scorer = Callable[[Floats], Scores]
REACH = 2.0  # the longest step, in natural units. Beyond it the parabolas are a poor guide
_PRICE_ROUNDS = 4  # more agree better with the curvature, and each solves the dual again
_SOFTENING = 0.1  # of a target's limit, so that seeing no loss at all has a logarithm


def natural_unit(problem: Problem, point: Floats) -> Floats:
    """By decision, a change that makes a marked difference.

    Demand for servers varies by about its square root. A continuous decision acts through its
    distance from its least value, as a speed does through its slack.
    """
    low, ample = problem.region.low, problem.region.ample
    least = np.maximum(0.05 * (problem.typical - low), 0.005 * (ample - low))
    unit = np.where(problem.region.integer, 1 + np.sqrt(point), np.maximum(point - low, least))
    return np.where(unit > 0, unit, 1.0)


def outputs(scores: Scores) -> Floats:
    """[replication, allocation, output]: the objective, then each target's log of attained / limit.

    Losses fall about geometrically with capacity, so their logarithms are nearly straight.
    """
    limits = np.maximum(scores.limits, 1e-30)
    with np.errstate(invalid="ignore"):
        softened = (scores.attained.replicates(0.0) / limits + _SOFTENING) / (1 + _SOFTENING)
        mean = softened.mean(axis=0)
        return np.dstack([scores.objective, np.log(mean) + softened / mean - 1])


@attrs.frozen(eq=False)
class Slopes:
    """The `outputs` about a point."""

    point: Floats
    unit: Floats
    value: Floats  # [output]
    first: Floats  # [replication, decision, output]
    second: Floats  # likewise

    @classmethod
    def at(cls, point: Floats, problem: Problem, score: Scorer, width: float) -> "Slopes":
        """From two probes for each decision, `width` natural units away, all in one batch."""
        region, unit = problem.region, natural_unit(problem, point)
        free = np.flatnonzero(region.ample > region.low)
        near, far = (offset[free, None] for offset in _offsets(region, point, width * unit))
        axes = np.eye(len(point))[free]
        values = outputs(score(np.vstack([point, point + near * axes, point + far * axes])))
        with np.errstate(invalid="ignore"):
            rises = np.split(values[:, 1:] - values[:, :1], 2, axis=1)
        to_near, to_far = rises[0] / near, rises[1] / far
        # Where one probe has no value, the other gives a straight line.
        to_near = np.where(np.isfinite(to_near), to_near, np.where(np.isfinite(to_far), to_far, 0))
        to_far = np.where(np.isfinite(to_far), to_far, to_near)
        first, second = np.zeros((2, len(values), len(point), values.shape[2]))
        first[:, free] = (far * to_near - near * to_far) / (far - near)
        second[:, free] = 2 * (to_far - to_near) / (far - near)
        return cls(point, unit, values[:, 0].mean(axis=0), first, second)

    @property
    def has_no_direction(self) -> bool:
        """Whether there is nothing to follow: no value, or a missed target that nothing moves."""
        is_flat = ~self.first[..., 1:].any(axis=(0, 1))
        return not np.isfinite(self.value).all() or bool(np.any(is_flat & (self.value[1:] > 0)))


def _offsets(region: Region, point: Floats, width: Floats) -> tuple[Floats, Floats]:
    """One probe on each side, or both on the side that has room."""
    # Whole steps keep the fraction of a server, whose own effect would blur the differences.
    width = np.where(region.integer, np.maximum(np.rint(3 * width), 1), width)
    # A continuous decision may have no value at its least, so its probes keep clear of that.
    margin = np.where(region.integer, 1, 2)
    width = np.minimum(width, (region.high - region.low) / (margin + 2))
    is_low, is_high = point - margin * width < region.low, point + width > region.high
    near = np.where(is_low, width, -width)
    return near, np.where(is_low | is_high, 2 * near, width)


@attrs.frozen(eq=False)
class Step:
    """The best move if the objective is a sum of parabolas and the targets are planes."""

    move: Floats
    prices: Floats  # by target, the objective that a unit of its output is worth
    gain: float  # what the parabolas promise
    noise: float  # how much of that the error of the slopes alone would promise

    @classmethod
    def along(cls, slopes: Slopes, region: Region, prices: Floats, most_price: float) -> "Step":
        """`prices` are the last step's. A target that costs over `most_price` is left missed."""
        point, reach = slopes.point, REACH * slopes.unit
        first = slopes.first.mean(axis=0)
        low, high = np.maximum(region.low, point - reach), np.minimum(region.high, point + reach)
        trusted = attrs.evolve(region, low=low, high=high)

        def best_move(prices: Floats, curvature: Floats) -> Floats:
            wanted = point + first @ np.append(1, -prices) / curvature
            return project(trusted, wanted, curvature**-0.5) - point

        def dual(prices: Floats, curvature: Floats) -> tuple[float, Floats]:
            move = best_move(prices, curvature)
            missed = slopes.value[1:] + move @ first[:, 1:]
            return float(move @ first[:, 0] - curvature @ move**2 / 2 - prices @ missed), -missed

        for _ in range(_PRICE_ROUNDS):  # the prices set the curvature, and the curvature the prices
            curvature, before = _curvature(slopes, prices, most_price), prices
            if len(prices):
                prices = _best_prices(
                    functools.partial(dual, curvature=curvature), prices, most_price
                )
            if np.allclose(prices, before, rtol=0.5, atol=0):
                break
        move = best_move(prices, curvature)
        is_tight = region.weights @ (point + move) >= region.caps * (1 - 1e-9)
        active = np.vstack([region.weights[is_tight], first[:, 1:].T[prices > 0]])
        is_inside = (point + move > region.low) & (point + move < region.high)
        noise = _noise(slopes.first @ np.append(1, -prices), curvature, active, is_inside)
        return cls(move, prices, float(curvature @ move**2 / 2), noise)


def _curvature(slopes: Slopes, prices: Floats, most_price: float) -> Floats:
    """By decision, how fast the slope falls off. It is kept above its error, and above 0."""
    second = slopes.second @ np.append(1, -prices)
    pull = (abs(slopes.first.mean(axis=0)) * np.append(1, prices)).max(axis=1)
    error = second.std(axis=0) / np.sqrt(len(second))
    floor = np.maximum(pull * slopes.unit / REACH, 1e-12 * most_price) / slopes.unit**2
    return np.asarray(np.max([-second.mean(axis=0), error, floor], axis=0))


def _best_prices(
    dual: Callable[[Floats], tuple[float, Floats]], start: Floats, most_price: float
) -> Floats:
    from scipy.optimize import minimize

    unit = most_price / 1e4

    def scaled(prices: Floats) -> tuple[float, Floats]:
        value, slope = dual(prices * unit)
        return value / unit, slope

    bounds, options = [(0, 1e4)] * len(start), {"ftol": 1e-14, "gtol": 1e-7, "maxfun": 300}
    found = minimize(scaled, start / unit, jac=True, bounds=bounds, options=options)
    return np.asarray(found.x * unit)


def _noise(slopes: Floats, curvature: Floats, active: Floats, is_inside: Bools) -> float:
    """The objective lost to the error of [replication, decision] slopes, along `active` limits."""
    if len(slopes) == 1 or not is_inside.any():
        return 0.0
    errors = ((slopes - slopes.mean(axis=0)) / np.sqrt(curvature))[:, is_inside].T
    normals = (active / np.sqrt(curvature))[:, is_inside].T
    normals = normals / np.maximum(np.linalg.norm(normals, axis=0), 1e-300)
    errors = errors - normals @ np.linalg.lstsq(normals, errors)[0]
    return float((errors**2).sum() / (2 * len(slopes) * (len(slopes) - 1)))
