"""The nearest allowed allocation, for methods that take steps along a gradient."""

import numpy as np

from lossnet.plugin import Floats, Region


def project(region: Region, allocation: Floats, scale: Floats | float = 1.0) -> Floats:
    """The point of the region nearest to `allocation`, not rounded.

    Distance is Euclidean, after each decision is divided by its `scale`, which is positive.
    """
    metric = np.broadcast_to(np.square(scale), region.low.shape)

    def within(point: Floats, limit: int) -> Floats:
        """The projection on the bounds and on the limits from number `limit` on."""
        if limit == len(region.caps):
            return np.clip(point, region.low, region.high)
        weights, cap = region.weights[limit], region.caps[limit]
        if weights @ (nearest := within(point, limit + 1)) <= cap:
            return nearest
        from scipy.optimize import brentq

        # Spending falls as the limit's multiplier rises, and at `most` all that costs is at `low`.
        pull, costly = weights * metric, weights > 0
        most = np.max((point - region.low)[costly] / pull[costly], initial=0.0)

        def overspent(share: float) -> float:
            return float(weights @ within(point - share * most * pull, limit + 1) - cap)

        share = 1.0 if overspent(1.0) >= 0 else brentq(overspent, 0, 1, xtol=1e-15, disp=False)
        return within(point - share * most * pull, limit + 1)

    return region.shrink(within(np.asarray(allocation, dtype=float), 0))
