"""Means of products of counts over the states with c units busy, with no state ever listed.

A monomial is a sorted tuple of kinds: (0, 0, 2) is i₀²·i₂, and () is 1.
"""

import functools
import math
from typing import Literal

import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Floats
from lossnet_plugins.control.methods.links import Link

Monomial = tuple[int, ...]
Weights = Literal["equal", "stationary"]


def moments(link: Link, weights: Weights) -> "EqualMoments | StationaryMoments":
    return EqualMoments(link) if weights == "equal" else StationaryMoments(link)


class EqualMoments:
    """Every state counts alike (Rummukainen, Section 5.3).

    The sums outgrow 64-bit integers. Floats do as well, since nothing is ever subtracted.
    """

    def __init__(self, link: Link) -> None:
        self._units = link.units.tolist()
        sizes = np.eye(1, link.capacity + 1)[0]
        for step in self._units:
            sizes = _running_sum(sizes, step)
        self.weight = sizes  # by units busy: the number of states
        self._sums: dict[Monomial, Floats] = {(): sizes}

    def mean(self, monomial: Monomial) -> Floats:
        if not np.isfinite(total := self._sum(monomial)).all():
            raise Unsupported("The link has too many states to count. Set weights=stationary.")
        return np.asarray(total / np.maximum(self.weight, 1))

    def _sum(self, monomial: Monomial) -> Floats:
        """Equation 5.18, whose one term in the sum itself makes it a running sum."""
        if monomial not in self._sums:
            step, power = self._units[monomial[-1]], monomial.count(monomial[-1])
            lower = np.zeros(len(self.weight))
            with np.errstate(over="ignore"):
                for j in range(power):
                    lower += math.comb(power, j) * self._sum(monomial[: j - power])
            self._sums[monomial] = _running_sum(_delayed(lower, step), step)
        return self._sums[monomial]


class StationaryMoments:
    """States count by their probability under complete sharing (first moments: Corollary 3.2)."""

    def __init__(self, link: Link) -> None:
        self._units, self._load = link.units.tolist(), link.load
        self._logs = _log_occupancy(link)
        least = np.where(np.isfinite(self._logs), 1e-100, 0)
        self.weight = np.maximum(np.exp(self._logs - self._logs.max()), least)
        self._means: dict[Monomial, Floats] = {(): (self.weight > 0) * 1.0}

    def mean(self, monomial: Monomial) -> Floats:
        """Local balance turns a factor iₖ into one more call of kind k at a lower occupancy."""
        if monomial not in self._means:
            kind = monomial[-1]
            step, power = self._units[kind], monomial.count(kind)
            lower = np.zeros(len(self.weight))
            for j in range(power):
                lower += math.comb(power - 1, j) * self.mean(monomial[: j - power])
            self._means[monomial] = self._calls[kind] * _delayed(lower, step)
        return self._means[monomial]

    @functools.cached_property
    def _calls(self) -> list[Floats]:
        here = np.where(np.isfinite(self._logs), self._logs, np.inf)
        return [
            load * np.exp(_delayed(self._logs, step, -np.inf) - here)
            for load, step in zip(self._load, self._units, strict=True)
        ]


def _log_occupancy(link: Link) -> Floats:
    """Kaufman–Roberts in logarithms, since ratios are needed deep in its tails."""
    usable = link.units <= link.capacity
    steps, gains = link.units[usable], np.log(link.load * link.units)[usable]
    logs = np.full(2 * link.capacity + 1, -np.inf)  # a negative index reads the far, unused half
    logs[0] = 0
    for busy in range(1, link.capacity + 1):
        logs[busy] = np.logaddexp.reduce(gains + logs[busy - steps]) - math.log(busy)
    return logs[: link.capacity + 1]


def _delayed(values: Floats, step: int, fill: float = 0.0) -> Floats:
    return np.concatenate([np.full(min(step, len(values)), fill), values])[: len(values)]


def _running_sum(values: Floats, step: int) -> Floats:
    """The s for which s[c] = values[c] + s[c - step]."""
    step = min(step, len(values))
    with np.errstate(over="ignore"):
        sums = np.pad(values, (0, -len(values) % step)).reshape(-1, step).cumsum(axis=0)
    return sums.ravel()[: len(values)]
