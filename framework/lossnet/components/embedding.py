"""Make a whole-number decision continuous by drawing it afresh as a simulation runs.

The template is that of Karanjkar, Desai and Bhatnagar, "On Continuous-space Embedding of
Discrete-parameter Queueing Systems", equations 13 to 16: `stencil` is their 2N, `skew` their s
and `spread` their r.
"""

import math
from typing import Annotated

import attrs
import numpy as np
from numpy.typing import ArrayLike

from lossnet.core.errors import InputError
from lossnet.core.fields import Floats, Ints, Number
from lossnet.core.schema import read_option

_STENCIL = Number(least=2, most=20, whole=True)
_SKEW = Number(least=-100, most=100)
_SPREAD = Number(positive=True, most=1000)


@attrs.frozen(kw_only=True)
class Embedding:
    """The chances with which whole numbers stand in for a fractional value.

    `stencil` is how many whole numbers take part, half on either side. A `skew` above 1 favours
    the lower ones, and one below 1 the higher. A `spread` above 1 favours the nearest. The
    default is linear: 2.8 is 3 with chance 0.8, and otherwise 2.
    """

    stencil: Annotated[int, _STENCIL] = 2
    skew: Annotated[float, _SKEW] = 1.0
    spread: Annotated[float, _SPREAD] = 1.0

    def __attrs_post_init__(self) -> None:
        read_option("spread", self.spread, _SPREAD)
        if read_option("stencil", self.stencil, _STENCIL) % 2:
            raise InputError(f"stencil = {self.stencil} is odd. Give 2, 4 or another even number.")
        if read_option("skew", self.skew, _SKEW) == 0:
            raise InputError("skew = 0 has no meaning. Give another number: 1 is no skew.")

    def chances(self, value: float, low: float = 0, high: float = math.inf) -> tuple[Ints, Floats]:
        """The consecutive whole numbers that stand in for `value`, rising, and the chance of each.

        The stencil is cut off at `low` and `high`, but always holds the value's two neighbours.
        """
        below, above = math.floor(value), math.ceil(value)
        if below == above:
            return np.array([below]), np.ones(1)
        reach = self.stencil // 2 - 1
        first = min(below, math.ceil(max(below - reach, low)))
        last = max(above, math.floor(min(above + reach, high)))
        numbers = np.arange(first, last + 1)
        # The product of the distances to the other numbers is, but for a common factor, one over
        # a number's own distance. Logarithms keep extreme skews and spreads within range.
        rank = numbers - first + 1
        relative = np.abs(np.expm1(self.skew * np.log1p((value - numbers) / rank)))
        distance = self.skew * np.log(rank) + np.log(np.maximum(relative, np.finfo(float).tiny))
        weights = np.exp(self.spread * (distance.min() - distance))
        return numbers, weights / weights.sum()

    def pick(
        self, value: float, uniforms: ArrayLike, low: float = 0, high: float = math.inf
    ) -> Ints:
        """The whole number that each uniform draw in [0, 1) selects. Small draws select large ones.

        Values that share their draws share most of their picks, which keeps differences quiet.
        """
        numbers, chances = self.chances(value, low, high)
        from_top = np.searchsorted(chances[:0:-1].cumsum(), np.asarray(uniforms), side="right")
        return np.asarray(numbers[-1] - from_top)
