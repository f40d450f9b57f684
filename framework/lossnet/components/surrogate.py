"""The surrogate: a curve with one parameter, calibrated to one observation."""

from typing import Any, ClassVar

import attrs
import numpy as np

from lossnet.components.base import Component
from lossnet.core.fields import Bools, Floats

# Bisection seeks log(tau) this far from 0. The wider ranges can overflow a curve, so each is tried
# only where the last failed.
_LOG_RANGES = (30.0, 150.0, 700.0)
_HALVINGS = 52  # fewer would be quicker, and leave tau short of a float's precision
# A curve may miss its point by this share, plus this much. Less would flag harmless floors.
_RELATIVE_MISS, _ABSOLUTE_MISS = 0.01, 1e-5


@attrs.frozen(eq=False, kw_only=True)
class OfferedTraffic:
    """What is offered to each visit, in arrays shaped like a curve's `capacity`."""

    load: Floats  # in erlangs: the servers that it would keep busy if none were refused
    station_load: Floats  # the same, over all visits to its station
    peakedness: Floats  # the variance of that number of servers, over its mean. Poisson's is 1


@attrs.frozen(getstate_setstate=False)
class Surrogate(Component):
    """Blocking against capacity. A subclass writes `curve`, or `curve_given` to see the traffic.

    The rest has numerical defaults. Each method takes and returns arrays of one shape.
    """

    kind = "surrogates"
    quantity: ClassVar[str] = "blocking"

    def supports(self, model: Any) -> bool:
        return bool(model.fitted_quantity == self.quantity)

    def curve(self, capacity: Floats, tau: Floats) -> Floats:
        """1 at no capacity and falling to 0. It must rise or fall steadily with tau > 0.

        The default is `curve_given` one erlang of Poisson traffic.
        """
        ones = np.ones(np.shape(capacity))
        offered = OfferedTraffic(load=ones, station_load=ones, peakedness=ones)
        return self.curve_given(capacity, tau, offered)

    def curve_given(self, capacity: Floats, tau: Floats, offered: OfferedTraffic) -> Floats:
        """As `curve`, for a surrogate that depends on the traffic offered."""
        raise NotImplementedError(f"The surrogate '{self.name}' needs curve or curve_given.")

    def given(self, offered: OfferedTraffic) -> "Surrogate":
        """This surrogate with `offered` filled in, so that `curve(capacity, tau)` allows for it."""
        return _Given(self, offered) if sees_traffic(self) else self

    def calibrate(self, capacity: Floats, observed: Floats) -> Floats:
        """The tau at which the curve passes through (capacity, observed), or comes nearest."""
        tau, miss = np.ones(observed.shape), np.full(observed.shape, np.inf)
        with np.errstate(all="ignore"):
            for reach in _LOG_RANGES:
                found = self._bisect(capacity, observed, reach)
                gap = abs(self.curve(capacity, found) - observed)
                is_nearer = (gap < miss / 2) & ~_is_hit(miss, observed)
                tau, miss = np.where(is_nearer, found, tau), np.where(is_nearer, gap, miss)
                if _is_hit(miss, observed).all():
                    break
        return tau

    def _bisect(self, capacity: Floats, observed: Floats, reach: float) -> Floats:
        low, high = np.full(observed.shape, -reach), np.full(observed.shape, reach)
        rises = self.curve(capacity, np.exp(low)) < self.curve(capacity, np.exp(high))
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_beyond = (self.curve(capacity, np.exp(middle)) > observed) == rises
            low, high = np.where(is_beyond, low, middle), np.where(is_beyond, middle, high)
        return np.asarray(np.exp((low + high) / 2))

    def slope(self, capacity: Floats, tau: Floats) -> Floats:
        """The derivative of the curve in capacity."""
        step = 1e-5 * np.maximum(capacity, 1)
        below, above = np.maximum(capacity - step, 0), capacity + step
        return (self.curve(above, tau) - self.curve(below, tau)) / (above - below)

    def misfit(self, values: Floats, observed: Floats) -> str | None:
        """A warning if the calibrated curve's `values` are far from those observed, or None."""
        misses = np.nan_to_num(abs(values - observed), nan=np.inf)
        misses = misses / (_RELATIVE_MISS * observed + _ABSOLUTE_MISS)
        if not np.any(misses > 1):
            return None
        worst = misses.argmax()
        return (
            f"The surrogate '{self.name}' cannot reach the {self.quantity} observed: it gives "
            f"{values[worst]:.3g} for {observed[worst]:.3g}. An answer that rests on it may be far "
            "from the best. Choose another with --surrogate, or correct its curve."
        )


def sees_traffic(surrogate: Surrogate) -> bool:
    """Whether `curve_given` is its curve, and no subclass has since replaced that by `curve`."""
    writers = (each for each in type(surrogate).__mro__ if {"curve", "curve_given"} & {*vars(each)})
    return (last := next(writers)) is not Surrogate and "curve_given" in vars(last)


def _is_hit(miss: Floats, observed: Floats) -> Bools:
    return np.asarray(miss <= 1e-8 * observed)


@attrs.frozen(eq=False)
class _Given(Surrogate):
    surrogate: Surrogate
    offered: OfferedTraffic

    def curve(self, capacity: Floats, tau: Floats) -> Floats:
        return self.surrogate.curve_given(capacity, tau, self.offered)
