"""The functional form where shifts or `each_part` make the time of day matter.

Each stretch of the period is taken as a copy of the network, with its own demand and servers on
duty, and each visit of each copy gets a curve. Work that is carried from one stretch into the next
is not in the curves, but it is in the points that they pass through.
"""

import attrs
import numpy as np

from lossnet.components.loss.form import NEARLY, TINY, BlockingForm
from lossnet.components.loss.stretches import stretches_of
from lossnet.core.fields import Floats, Ints
from lossnet.network.layout import Layout
from lossnet.network.network import Network


class Copies:
    """A copy for each part and pattern that meet, in order of part. Get it with `copies_of`."""

    def __init__(self, network: Network) -> None:
        layout, self._stretches = network.layout, (stretches := stretches_of(network))
        pairs = np.column_stack([stretches.part, stretches.pattern])
        pairs, which = np.unique(pairs, axis=0, return_inverse=True)
        self.part: Ints = pairs[:, 0]
        self._pattern, self.count = pairs[:, 1], len(pairs)
        self._firsts = self.part.searchsorted(np.arange(layout.parts))
        self.share = np.bincount(which.ravel(), np.diff(stretches.edges)) / stretches.edges[-1]
        self.rate = self.share[:, None] * layout.rate_by_part[self.part]  # over the whole period

        def numbered(values: Ints, step: int) -> Ints:
            return (values + step * np.arange(self.count)[:, None]).ravel()

        same = ("mean", "reward", "units", "reserve", "travel", "standard")
        visits = len(layout.station)
        self.layout: Layout = attrs.evolve(
            layout,
            stations=layout.stations * self.count,
            rate=self.rate.ravel(),
            first=np.append(numbered(layout.first[:-1], visits), visits * self.count),
            owner=numbered(layout.owner, len(layout.rate)),
            station=numbered(layout.station, layout.stations),
            alternatives=numbered(layout.alternatives, visits),
            **{key: np.tile(getattr(layout, key), self.count) for key in same},
        )

    def on_duty(self, allocation: Floats) -> Floats:
        """[copy, station]."""
        return self._stretches.on_duty(allocation)[self._pattern]

    def by_decision(self, slopes: Floats) -> Floats:
        """From [copy, row, station] to [copy, row, decision]."""
        stretches = self._stretches
        return np.asarray(slopes[..., stretches.station] * stretches.on[self._pattern, None])

    def by_part(self, values: Floats) -> Floats:
        """Sum the first axis, which is by copy, into one by part."""
        return np.add.reduceat(values, self._firsts)


def copies_of(network: Network) -> Copies:
    return network.derived(Copies)


@attrs.frozen(eq=False)
class StretchForm(BlockingForm):
    """Its arrays go by copy and then by visit or station. `asking` is a visit's requests."""

    @property
    def layout(self) -> Layout:
        return copies_of(self.network).layout

    def _forgone(self, allocation: Floats, top_rewards: Floats) -> tuple[float, Floats]:
        copies = copies_of(self.network)
        servers, rewards = copies.on_duty(allocation).ravel(), np.tile(top_rewards, copies.count)
        forgone, gain = BlockingForm._forgone(self, servers, rewards)
        return forgone, copies.by_decision(gain.reshape(copies.count, 1, -1)).sum(axis=(0, 1))

    def _measure(self, allocation: Floats, group: str, measure: str) -> tuple[Floats, Floats]:
        """The rows of the whole period, and then those of each part. Slopes are by decision."""
        copies, layout, own = copies_of(self.network), self.layout, self.network.layout
        servers = copies.on_duty(allocation)

        def totals(values: Floats) -> Floats:
            by_part = copies.by_part(values)
            return np.concatenate([by_part.sum(axis=0), *by_part])

        if measure == "utilisation":
            share = copies.share[:, None]
            on_duty = np.maximum(totals(share * servers), NEARLY)
            values = totals(share * self.carried.reshape(servers.shape)) / on_duty
            rise = totals(copies.by_decision(share[..., None] * np.eye(own.stations)))
            return values, -(values / on_duty)[:, None] * rise
        if measure == "blocking":
            capacity, rows = servers.ravel()[layout.station], own.station
            weights = layout.by_station(self.asking)
            failed = layout.by_station(self.asking * self.surrogate.curve(capacity, self.tau))
            slope = self.asking * self.surrogate.slope(capacity, self.tau)
        else:
            if measure == "loss":
                values, _, slope, _ = self.predict(servers.ravel())
            else:
                _, in_time, _, gain = self.predict(servers.ravel(), layout.in_time.astype(float))
                values, slope = 1 - in_time, -gain
            weights, rows = layout.rate, own.owner
            failed, slope = weights * values, weights[layout.owner] * slope
        weights, failed, slope = (x.reshape(copies.count, -1) for x in (weights, failed, slope))
        if group == "overall":
            weights, failed = (x.sum(axis=1, keepdims=True) for x in (weights, failed))
            rows = np.zeros_like(rows)
        slopes = np.zeros((*failed.shape, own.stations))
        np.add.at(slopes, (slice(None), rows, own.station), slope)
        whole = np.maximum(totals(weights), TINY)
        return totals(failed) / whole, totals(copies.by_decision(slopes)) / whole[:, None]
