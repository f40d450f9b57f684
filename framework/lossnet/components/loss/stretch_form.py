"""The functional form where shifts or `each_part` make the time of day matter.

Each stretch of the period is taken as a copy of the network, with its own demand and servers on
duty, and each visit of each copy gets a curve. Along a series, a customer may make a later visit in
a later copy. Work that is carried from one stretch into the next is not in the curves, but it is in
the points that they pass through.
"""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossnet.components.loss.form import NEARLY, TINY, BlockingForm
from lossnet.components.loss.service import paths_of
from lossnet.components.loss.stretches import stretches_of
from lossnet.core.fields import Floats, Ints
from lossnet.network.layout import Layout
from lossnet.network.network import Network

# So many times of arrival in a stretch, and delays from each, stand for all; fewer past the most.
_POINTS, _MOST_POINTS = 16, 1_000_000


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
        rate = self.share[:, None] * layout.rate_by_part[self.part]  # over the whole period

        def numbered(values: Ints, step: int) -> Ints:
            return (values + step * np.arange(self.count)[:, None]).ravel()

        same = ("mean", "reward", "units", "reserve", "travel", "standard")
        tiled: dict[str, Any] = {key: np.tile(getattr(layout, key), self.count) for key in same}
        visits = len(layout.station)
        self.layout: Layout = attrs.evolve(
            layout,
            stations=layout.stations * self.count,
            rate=rate.ravel(),
            first=np.append(numbered(layout.first[:-1], visits), visits * self.count),
            owner=numbered(layout.owner, len(layout.rate)),
            station=numbered(layout.station, layout.stations),
            alternatives=numbered(layout.alternatives, visits),
            **tiled,
        )
        self.lag = self._lag(network, which.ravel())
        # [copy, decision], and one more that is never on. It pads each visit's `choices`.
        self.on = np.pad(stretches.on[self._pattern], ((0, 0), (0, 1)))
        counts = np.bincount(stretches.station, minlength=layout.stations)[layout.station, None]
        places = np.arange(counts.max())
        firsts = stretches.station.searchsorted(layout.station)[:, None]
        self.choices: Ints = np.where(places < counts, firsts + places, len(stretches.station))

    def on_duty(self, allocation: Floats) -> Floats:
        """[copy, station]."""
        return self._stretches.on_duty(allocation)[self._pattern]

    def by_part(self, values: Floats) -> Floats:
        """Sum the first axis, which is by copy, into one by part."""
        return np.add.reduceat(values, self._firsts)

    def _lag(self, network: Network, copy: Ints) -> Any:
        """A sparse matrix: from the copy in which a customer arrives, to that of each visit.

        Along a series the time between is taken as exponential. Nobody moves on after a run's end.
        """
        from scipy import sparse

        layout, edges = network.layout, self._stretches.edges
        visits, size = len(layout.station), len(self.layout.station)
        paths = paths_of(network)
        if paths.overflows or paths.is_at_once or size == len(self.layout.rate):
            return sparse.identity(size, format="csr")
        points = int(np.clip(np.sqrt(_MOST_POINTS / (len(copy) * visits)), 1, _POINTS))
        even, width = (np.arange(points) + 0.5) / points, np.diff(edges)[:, None, None, None]
        delays = layout.before(layout.mean)[:, None] * -np.log(even)
        # [stretch, time of arrival, visit, delay]
        times = edges[:-1, None, None, None] + width * even[:, None, None] + delays
        weight = width / (self.share[copy] * edges[-1])[:, None, None, None] / points**2
        weight = weight * ((times < edges[-1]) | (not layout.run_length))
        then = copy[edges[:-1].searchsorted(times % edges[-1], "right") - 1]
        visit = np.arange(visits)[:, None]
        ends = np.broadcast_arrays(
            copy[:, None, None, None] * visits + visit, then * visits + visit
        )
        return sparse.csr_matrix((weight.ravel(), [each.ravel() for each in ends]), (size, size))


def copies_of(network: Network) -> Copies:
    return network.derived(Copies)


@attrs.frozen(eq=False)
class StretchForm(BlockingForm):
    """Its arrays go by copy and then by visit or station. `asking` is a visit's requests."""

    @property
    def layout(self) -> Layout:
        return copies_of(self.network).layout

    def _curves(self, allocation: Floats) -> tuple[Floats, Floats]:
        """With slopes of 1, so that those of `predict` are in the blocking. See `_slopes`."""
        blocking = self._in_each_copy(self.surrogate.curve, allocation)
        return copies_of(self.network).lag @ blocking, np.ones(len(blocking))

    def _in_each_copy(self, curve: Callable[..., Floats], allocation: Floats) -> Floats:
        servers = copies_of(self.network).on_duty(allocation).ravel()
        return curve(servers[self.layout.station], self.tau)

    def _slopes(self, allocation: Floats, rise: Floats, rows: Ints, lagged: bool = True) -> Floats:
        """[copy, row, decision], of sums over the visits of each row that `rise` with blocking."""
        copies = copies_of(self.network)
        own = self._in_each_copy(self.surrogate.slope, allocation).reshape(copies.count, -1, 1)
        slope = (own * copies.on[:, copies.choices]).reshape(len(rise), -1)
        slope = rise[:, None] * (copies.lag @ slope if lagged else slope)
        slopes = np.zeros((copies.count, rows.max() + 1, len(allocation) + 1))
        where: Any = slice(None), rows[:, None], copies.choices
        np.add.at(slopes, where, slope.reshape(copies.count, *copies.choices.shape))
        return slopes[..., :-1]

    def _forgone(self, allocation: Floats, top_rewards: Floats) -> tuple[float, Floats]:
        layout, own = self.layout, self.network.layout
        _, reward, _, rise = self.predict(allocation)
        gain = self._slopes(allocation, layout.rate[layout.owner] * rise, 0 * own.owner)
        return float(layout.rate @ (np.resize(top_rewards, len(reward)) - reward)), gain.sum((0, 1))

    def _measure(self, allocation: Floats, group: str, measure: str) -> tuple[Floats, Floats]:
        """The rows of the whole period, and then those of each part."""
        copies, layout, own = copies_of(self.network), self.layout, self.network.layout

        def totals(values: Floats) -> Floats:
            by_part = copies.by_part(values)
            return np.concatenate([by_part.sum(axis=0), *by_part])

        if measure == "utilisation":
            share, servers = copies.share[:, None], copies.on_duty(allocation)
            on_duty = np.maximum(totals(share * servers), NEARLY)
            values = totals(share * self.carried.reshape(servers.shape)) / on_duty
            is_own = np.arange(own.stations)[:, None] == stretches_of(self.network).station
            rise = totals((share * copies.on[:, :-1])[:, None] * is_own)
            return values, -(values / on_duty)[:, None] * rise
        if measure == "blocking":
            weights = layout.by_station(self.asking)
            blocking = self._in_each_copy(self.surrogate.curve, allocation)
            failed = layout.by_station(self.asking * blocking)
            slopes = self._slopes(allocation, self.asking, own.station, lagged=False)
            slopes = np.pad(slopes, ((0, 0), (0, own.stations - slopes.shape[1]), (0, 0)))
        else:
            if measure == "loss":
                values, _, rise, _ = self.predict(allocation)
            else:
                _, in_time, _, gain = self.predict(allocation, layout.in_time.astype(float))
                values, rise = 1 - in_time, -gain
            weights, failed = layout.rate, layout.rate * values
            rows = own.owner * (group != "overall")
            slopes = self._slopes(allocation, weights[layout.owner] * rise, rows)
        shape = *slopes.shape[:2], -1
        whole = np.maximum(totals(weights.reshape(shape).sum(axis=-1)), TINY)
        return totals(failed.reshape(shape).sum(axis=-1)) / whole, totals(slopes) / whole[:, None]
