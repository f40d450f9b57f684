"""The allocations that bounds and limits allow."""

import attrs
import numpy as np

from lossnet.core.errors import Infeasible
from lossnet.core.fields import MOST_SERVERS, Bools, Floats
from lossnet.core.rounding import ROUNDING_ERROR
from lossnet.network.network import Network


@attrs.frozen(eq=False)
class Region:
    """All x with `low` ≤ x ≤ `high` and `weights` @ x ≤ `caps`.

    `weights` has a row for the budget and one for the number of servers, where those are set.
    `ample` is a finite stand-in for `high`, for methods that need a box.
    """

    low: Floats
    high: Floats
    ample: Floats
    integer: Bools
    cost: Floats
    weights: Floats
    caps: Floats

    @classmethod
    def of(cls, network: Network) -> "Region":
        def column(key: str) -> Floats:
            return np.array([getattr(decision, key) for decision in network.decisions], float)

        low, cost, integer = column("min"), column("cost"), column("integer") > 0
        high = np.where(integer, np.minimum(column("max"), MOST_SERVERS), column("max"))
        high = np.where(column("ample") > 0, high, low)  # nobody comes there
        rows = {"budget": cost, "servers": np.ones(len(low))}
        caps = {key: cap for key in rows if (cap := getattr(network.limits, key)) is not None}
        for key, cap in caps.items():
            if (least := float(rows[key] @ low)) > cap * (1 + ROUNDING_ERROR):
                raise Infeasible(
                    f"limits.{key} = {cap:,.10g} conflicts with the stations' min, which already "
                    f"takes {least:,.10g}. Raise the limit to that or more, or lower a min."
                )
            if integer.all():
                with np.errstate(divide="ignore", invalid="ignore"):
                    spare = np.floor((cap * (1 + ROUNDING_ERROR) - least) / rows[key])
                high = np.fmin(high, low + spare)
        weights = np.array([rows[key] for key in caps]).reshape(len(caps), len(low))
        ample = np.clip(column("ample"), low, high)
        return cls(low, high, ample, integer, cost, weights, np.array(list(caps.values()), float))

    def contains(self, allocations: Floats) -> Bools:
        """For one allocation or a batch, whether each is within the limits, whole or not."""
        in_box = np.all((allocations >= self.low) & (allocations <= self.high), axis=-1)
        spent = allocations @ self.weights.T
        return np.asarray(in_box & np.all(spent <= self.caps * (1 + ROUNDING_ERROR), axis=-1))

    def allows(self, allocation: Floats) -> bool:
        """Whether it is inside, and whole where it must be."""
        return bool(self.contains(allocation) and not (allocation % 1)[self.integer].any())

    def shrink(self, allocation: Floats) -> Floats:
        """Clip to the bounds, then scale down towards `low` until the limits hold."""
        extra = np.clip(allocation, self.low, self.high) - self.low
        spare = np.maximum(self.caps - self.weights @ self.low, 0)
        for weights, cap in zip(self.weights, spare, strict=True):
            if (spent := weights @ extra) > cap:
                extra = np.where(weights > 0, extra * cap / spent, extra)
        return np.asarray(self.low + extra)

    def round(self, allocation: Floats) -> Floats:
        """A nearby allowed allocation that is whole where it must be."""
        inside = self.shrink(allocation)
        nearest = np.where(self.integer, np.floor(inside + 0.5), inside)
        for decision in np.argsort(inside - nearest, kind="stable"):
            if self.contains(nearest) or nearest[decision] <= inside[decision]:
                break
            nearest[decision] -= 1
        return nearest

    def random(self, rng: np.random.Generator) -> Floats:
        """An allowed allocation, drawn evenly from the box and then brought within the limits."""
        slack = np.where(self.integer, 0.5, 0)
        return self.round(rng.uniform(self.low - slack, self.ample + slack))
