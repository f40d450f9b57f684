"""The whole allocations of a region: how many there are, and which."""

import decimal
import math

import attrs
import numpy as np

from lossnet.plugin import Floats, Ints, Region

_ROUNDING = 1e-9
_MOST_FOLLOWED = 20_000  # partial allocations. More count more closely, and slower


@attrs.frozen(eq=False)
class Lattice:
    """Whole x with `low` ≤ x ≤ `high` and `weights` @ x ≤ `caps`. No weight is negative."""

    low: Floats
    high: Floats
    weights: Floats
    caps: Floats

    @classmethod
    def of(cls, region: Region, high: Floats, most_cost: float = np.inf) -> "Lattice":
        weights, caps = np.vstack([region.weights, region.cost]), np.append(region.caps, most_cost)
        is_set = np.isfinite(caps)
        return cls(np.ceil(region.low), np.floor(high), weights[is_set], caps[is_set])

    def size(self) -> decimal.Decimal:
        """The number of points, without listing them. It is an estimate if they are many.

        Knuth's method: follow a sample of the partial allocations, each standing for many.
        """
        spare, weight = self._spare(), decimal.Decimal(1)
        rng = np.random.default_rng(0)
        for decision in range(len(self.low)):
            ends = self._choices(spare, decision).cumsum()
            total = int(ends[-1]) if len(ends) else 0
            picks = np.arange(min(total, _MOST_FOLLOWED))
            if total > _MOST_FOLLOWED:
                picks = ((picks + rng.random(len(picks))) * (total / len(picks))).astype(np.int64)
                weight *= decimal.Decimal(total) / len(picks)
            parents = np.searchsorted(ends, picks, side="right")
            extra = picks - np.append(0, ends)[parents]
            spare = spare[parents] - extra[:, None] * self.weights[:, decision]
        return round(weight * len(spare), 0) if weight < 10**15 else weight * len(spare)

    def points(self) -> Floats:
        spare, points = self._spare(), self.low[None]
        for decision in np.flatnonzero(self.high != self.low).tolist():
            choices = self._choices(spare, decision)
            parents = np.repeat(np.arange(len(spare)), choices)
            extra = np.arange(len(parents)) - (choices.cumsum() - choices)[parents]
            spare = spare[parents] - extra[:, None] * self.weights[:, decision]
            points = points[parents]
            points[:, decision] += extra
        return points

    def _spare(self) -> Floats:
        """What each limit leaves over at `low`, shaped [1, limit]."""
        return np.asarray(self.caps * (1 + _ROUNDING) - self.weights @ self.low)[None]

    def _choices(self, spare: Floats, decision: int) -> Ints:
        """For each partial allocation, how many values the decision can take."""
        weights = self.weights[:, decision]
        affordable = np.floor(spare[:, weights > 0] / weights[weights > 0])
        most = affordable.min(axis=1, initial=self.high[decision] - self.low[decision])
        return np.asarray(np.maximum(most + 1, 0), np.int64)


def format_size(size: decimal.Decimal) -> str:
    """A size from `Lattice.size`, with no more digits than it deserves."""
    if size <= _MOST_FOLLOWED:
        return f"{size:,}"
    if size >= 10**12:
        return f"about {size:.2g}"
    return f"about {round(int(size), 1 - math.floor(math.log10(size))):,}"
