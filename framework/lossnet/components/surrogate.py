"""The surrogate: a curve with one parameter, calibrated to one observation."""

from typing import Any, ClassVar

import attrs
import numpy as np

from lossnet.components.base import Component
from lossnet.core.fields import Floats

_LOG_RANGE = 30.0  # bisection seeks log(tau) within this of 0: wider could overflow a curve
_HALVINGS = 52  # fewer would be quicker, and leave tau short of a float's precision


@attrs.frozen
class Surrogate(Component):
    """Blocking against capacity. A subclass writes `curve`; the rest has numerical defaults.

    All three methods take and return arrays of one shape.
    """

    kind = "surrogates"
    quantity: ClassVar[str] = "blocking"

    def supports(self, model: Any) -> bool:
        return bool(model.fitted_quantity == self.quantity)

    def curve(self, capacity: Floats, tau: Floats) -> Floats:
        """1 at no capacity and falling to 0. It must rise or fall steadily with tau > 0."""
        raise NotImplementedError

    def calibrate(self, capacity: Floats, observed: Floats) -> Floats:
        """The tau at which the curve passes through (capacity, observed)."""
        low, high = np.full(observed.shape, -_LOG_RANGE), np.full(observed.shape, _LOG_RANGE)
        with np.errstate(all="ignore"):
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
