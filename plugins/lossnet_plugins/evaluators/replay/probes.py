"""Extra calls that only look, so that a rare class's loss is measured as well as a common one's.

Poisson arrivals see time averages. So a Poisson stream of calls that ask for the same room, but
take none, is refused as often as the class itself.
"""

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Ints, Layout, Poisson, Stream


@attrs.frozen(eq=False)
class Probes:
    """`layout` has the network's classes, and then a probing twin of each of `classes`."""

    layout: Layout
    classes: Ints
    visits: Ints
    real_share: Floats  # by class

    @classmethod
    def of(cls, network: Network) -> "Probes | None":
        """They bring each Poisson class with a loss target up to the mean rate of all classes."""
        layout = network.layout
        is_poisson = np.zeros(len(layout.rate), bool)
        for stream in layout.streams:
            is_poisson[list(stream.classes)] = isinstance(stream.arrivals, Poisson)
        has_target = np.array([each.max_loss is not None for each in network.classes.values()])
        rate = layout.rate.mean() - layout.rate
        is_probed = is_poisson & has_target & (rate > layout.rate / 2)
        if layout.period or not is_probed.any():
            return None
        classes, visits = np.flatnonzero(is_probed), np.flatnonzero(is_probed[layout.owner])
        share = layout.rate / np.where(
            is_probed, layout.rate.mean(), np.maximum(layout.rate, 1e-300)
        )
        lengths = np.diff(layout.first)[[*range(len(rate)), *classes]]
        twins = enumerate(rate[classes].tolist(), start=len(rate))
        every = np.concatenate([np.arange(len(layout.station)), visits])
        probed = attrs.evolve(
            layout,
            streams=(*layout.streams, *(Stream(Poisson(r), (k,), (1.0,)) for k, r in twins)),
            rate=np.concatenate([layout.rate, rate[classes]]),
            first=np.concatenate([[0], lengths.cumsum()]),
            owner=np.repeat(np.arange(len(lengths)), lengths),
            station=layout.station[every],
            laws=tuple(layout.laws[visit] for visit in every),
            mean=layout.mean[every],
            reward=(layout.reward * share[layout.owner])[every],
            units=np.concatenate([layout.units, np.zeros_like(visits)]),
            reserve=np.concatenate([layout.reserve, (layout.units + layout.reserve)[visits]]),
        )
        return cls(probed, classes, visits, share)

    def fold(self, tallies: dict[str, Floats]) -> dict[str, Floats]:
        """Pool each class with its twin, scaled to the class's own rate."""

        def pooled(counts: Floats, twinned: Ints, share: Floats) -> Floats:
            own, twins = np.split(counts, [len(share)], axis=-1)
            own[:, twinned] += twins
            return own * share

        by_class = self.classes, self.real_share
        by_visit = self.visits, self.real_share[self.layout.owner[: -len(self.visits)]]
        axes = {"arrived": by_class, "lost": by_class, "offered": by_visit, "refused": by_visit}
        folded = {key: pooled(tallies[key], *axes[key]) for key in axes.keys() & tallies.keys()}
        return tallies | folded | {"customers": folded["arrived"].sum(axis=1).round()}
