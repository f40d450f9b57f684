"""The functional form of Patch, Squillante and van de Ven (2022).

Each visit gets a curve for its blocking against its station's capacity alone, through the point
that was observed. Taking the visits as independent then gives the objective in closed form.
"""

import functools
import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossnet.components.region import Region
from lossnet.components.surrogate import Surrogate
from lossnet.core.blas import one_blas_thread
from lossnet.core.fields import Floats
from lossnet.network.layout import Layout
from lossnet.network.network import Network

NEARLY = 1e-6  # what the paper puts in place of a blocking of 0
TINY = 1e-300
_MEASURES = ("loss", "late", "blocking", "utilisation")
_MOST_STEPS = 100  # of the solver. More would polish the optimum of what is only a stand-in


@attrs.frozen(eq=False)
class BlockingForm:
    """`overflows` says that a refused customer goes on along the path, and a served one stops."""

    network: Network
    surrogate: Surrogate
    tau: Floats  # by visit
    overflows: bool
    asking: Floats  # by visit: the weight of its curve in its station's blocking
    carried: Floats  # by station: the servers busy, which are taken not to depend on capacity
    warning: str | None = None

    @property
    def layout(self) -> Layout:
        """That of the visits which have curves."""
        return self.network.layout

    def predict(
        self, allocation: Floats, worth: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By class, the loss and the mean reward. Then their slopes by visit.

        `worth`, by visit, stands in for the rewards.
        """
        layout = self.layout
        worth = layout.reward if worth is None else worth
        blocking, slope = self._curves(allocation)
        onward = np.maximum(blocking if self.overflows else 1 - blocking, TINY)
        logs = np.log(onward)
        if layout.has_routes and not self.overflows:
            loss, rise = self._loss_over_routes(blocking, logs)
            reward = worth[layout.first[:-1]]
            return loss, reward * (1 - loss), rise * slope, -reward[layout.owner] * rise * slope
        through = np.exp(layout.by_class(logs))
        but_for = np.exp(layout.by_class(logs)[layout.owner] - logs)
        if not self.overflows:
            reward = worth[layout.first[:-1]]
            loss = -np.expm1(layout.by_class(np.log1p(-np.minimum(blocking, 1 - 1e-16))))
            return loss, reward * through, but_for * slope, -reward[layout.owner] * but_for * slope
        reach = np.exp(layout.before(logs))
        won = reach * (1 - blocking) * worth
        reward = layout.by_class(won)
        later = np.maximum(reward[layout.owner] - layout.before(won) - won, 0)
        return through, reward, but_for * slope, (later / onward - reach * worth) * slope

    def _curves(self, allocation: Floats) -> tuple[Floats, Floats]:
        """By visit, the blocking that its customers meet, and its slope."""
        capacity = allocation[self.layout.station]
        return self.surrogate.curve(capacity, self.tau), self.surrogate.slope(capacity, self.tau)

    def _loss_over_routes(self, blocking: Floats, logs: Floats) -> tuple[Floats, Floats]:
        """By class, the share that every route refuses; and its slope in each visit's blocking."""
        layout = self.layout
        starts = layout.route_first[:-1]
        admits = np.add.reduceat(np.log1p(-np.minimum(blocking, 1 - 1e-16)), starts)
        refuses = np.log(np.maximum(-np.expm1(admits), TINY))
        loses = np.add.reduceat(refuses, layout.first_route[:-1])
        other_links = np.add.reduceat(logs, starts)[layout.route] - logs
        return np.exp(loses), np.exp(loses[layout.owner] - refuses[layout.route] + other_links)

    def _measure(self, allocation: Floats, group: str, measure: str) -> tuple[Floats, Floats]:
        """A measure for each row of its group, and their slopes, shaped [row, station]."""
        layout = self.layout
        if measure == "utilisation":
            servers = np.maximum(allocation, NEARLY)
            return self.carried / servers, np.diag(-self.carried / servers**2)
        if measure == "blocking":
            blocking, slope = (self.asking * each for each in self._curves(allocation))
            return layout.by_station(blocking), np.diag(layout.by_station(slope))
        if measure == "loss":
            values, _, slope, _ = self.predict(allocation)
        else:
            _, in_time, _, gain = self.predict(allocation, layout.in_time.astype(float))
            values, slope = 1 - in_time, -gain
        if group == "overall":
            share = layout.rate / (layout.rate.sum() or 1)
            return (share @ values)[None], layout.by_station(share[layout.owner] * slope)[None]
        slopes = np.zeros((len(values), layout.stations))
        np.add.at(slopes, (layout.owner, layout.station), slope)  # routes may share a station
        return values, slopes

    def shortfall(self, allocation: Floats) -> tuple[float, Floats]:
        """The ideal less the objective, and its gradient."""
        network = self.network
        model: Any = network.rules  # a `LossModel`, which imports this module
        if model.aim(network) == "loss":
            measure = "late" if model.counts_late(network) else "loss"
            values, slopes = self._measure(allocation, "overall", measure)
            return float(values[0]), slopes[0]
        forgone, gain = self._forgone(allocation, model.top_rewards(network))
        cost = np.array([decision.cost for decision in network.decisions])
        return float(forgone + cost @ allocation), cost - gain

    def _forgone(self, allocation: Floats, top_rewards: Floats) -> tuple[float, Floats]:
        """The reward missed per unit of time, and the gradient of that which is won."""
        layout = self.layout
        _, reward, _, slope = self.predict(allocation)
        gain = layout.by_station(layout.rate[layout.owner] * slope)
        return float(layout.rate @ (top_rewards - reward)), gain

    def best(self, region: Region, start: Floats) -> Floats:
        """The form is not concave, so the solver runs from the start and from a typical point."""
        typical = region.shrink(np.array([d.typical for d in self.network.decisions], float))
        sizes = np.maximum(np.maximum(start, typical), 1)
        scale = self.shortfall(typical)[0] or 1.0

        def scaled(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.shortfall(point * sizes)
            return value / scale, gradient * sizes / scale

        constraints: list[dict[str, Any]] = []
        if len(region.caps):
            rows = region.weights * sizes / np.maximum(region.caps, NEARLY)[:, None]
            room = np.sign(region.caps)
            constraints.append(
                {"type": "ineq", "fun": lambda p: room - rows @ p, "jac": lambda _: -rows}
            )
        if self._targets:
            slopes = {"jac": lambda p: self._margins(p * sizes)[1] * sizes}
            constraints.append(
                {"type": "ineq", "fun": lambda p: self._margins(p * sizes)[0]} | slopes
            )
        bounds = np.column_stack([region.low, np.maximum(region.ample, start)]) / sizes[:, None]
        bounds[:, 1] = np.minimum(2 * bounds[:, 1], region.high / sizes)
        points = [region.shrink(start)]
        if not np.array_equal(points[0], typical):
            points.append(typical)
        ends = [
            region.shrink(_minimise(scaled, point / sizes, bounds, constraints) * sizes)
            for point in points
        ]

        def rank(end: Floats) -> tuple[float, float]:
            return round(-np.minimum(self._margins(end)[0], 0).sum(), 3), self.shortfall(end)[0]

        return min(ends, key=rank)

    @functools.cached_property
    def _targets(self) -> dict[tuple[str, str], list[tuple[int, float]]]:
        """By group and measure, the row and the limit of each target. Rows go part by part."""
        numbers = {
            group: {name: number for number, name in enumerate(getattr(self.network, group))}
            for group in ("classes", "stations")
        }
        kinds: dict[tuple[str, str], list[tuple[int, float]]] = {}
        for target in self.network.rules.targets(self.network):
            # A target that does not say whose it is belongs to the class of its name.
            group, name = (target.group, target.row) if target.group else ("classes", target.name)
            row = 0 if group == "overall" else numbers.get(group, {}).get(name)
            if row is not None and target.measure in _MEASURES:  # a search repairs the others
                limit = max(target.limit, TINY)
                row += (target.part or 0) * len(numbers.get(group, [None]))
                kinds.setdefault((group, target.measure), []).append((row, limit))
        return kinds

    def _margins(self, allocation: Floats) -> tuple[Floats, Floats]:
        """The log of each target's limit over what it limits, and the slopes of those."""
        margins, slopes = [np.zeros(0)], [np.zeros((0, len(allocation)))]
        for kind, targets in self._targets.items():
            rows, limits = map(np.array, zip(*targets, strict=True))
            values, slope = self._measure(allocation, *kind)
            attained = np.maximum(values[rows], TINY)
            margins.append(np.log(limits / attained))
            slopes.append(-slope[rows] / attained[:, None])
        return np.concatenate(margins), np.concatenate(slopes)


def _minimise(
    function: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Floats,
    constraints: list[dict[str, Any]],
) -> Floats:
    from scipy.optimize import minimize

    if np.all(bounds[:, 0] >= bounds[:, 1]):
        return start
    with one_blas_thread(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP steps over a bound, and says so
        end = minimize(
            function,
            start,
            jac=True,
            bounds=bounds,
            constraints=constraints,
            method="SLSQP" if constraints else "L-BFGS-B",
            options={"maxiter": _MOST_STEPS},
        ).x
    return np.asarray(end) if np.isfinite(end).all() else start
