"""The functional form of Patch, Squillante and van de Ven (2022).

Each visit gets a curve for its blocking against its station's capacity alone, through the point
that was observed. Taking the visits as independent then gives the objective in closed form.
"""

import warnings
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, LossModel, Region, Surrogate, Tallies, erlang_b
from lossnet_plugins.numerics.blas import one_blas_thread

_NEARLY = 1e-6  # what the paper puts in place of a blocking of 0
_TINY = 1e-300
_MOST_STEPS = 100
# Less of a server than this counts as closed. A curve through a point so near 0 falls so steeply
# that it promises a sliver will serve everybody. More would discard sound observations.
_SLIVER = 0.1
_FEW_REFUSALS = 5


@attrs.frozen(eq=False)
class BlockingForm:
    """`overflows` says that a refused customer goes on along the path, and a served one stops."""

    network: Network
    surrogate: Surrogate
    tau: Floats  # by visit
    overflows: bool
    asking: Floats  # by visit: its share of the requests at its station
    carried: Floats  # by station: the servers busy, which are taken not to depend on capacity

    @classmethod
    def fitted(
        cls,
        network: Network,
        surrogate: Surrogate,
        allocation: Floats,
        tallies: Tallies,
        overflows: bool,
    ) -> "BlockingForm":
        """Where a station is closed or unreached, Erlang B stands in for an observation."""
        layout = network.layout
        offered, refused = tallies["offered"].sum(axis=0), tallies["refused"].sum(axis=0)
        capacity = np.where(allocation < _SLIVER, 0, allocation)[layout.station]
        load = layout.by_station(offered * layout.mean * layout.units) / tallies["time"].sum()
        is_seen = (offered > 0) & (capacity > 0)
        likely = np.where(load > 0, load, np.maximum(allocation, 1))[layout.station]
        capacity = np.where(capacity > 0, capacity, np.maximum(likely, 1))
        observed = np.where(
            is_seen, refused / np.maximum(offered, _TINY), erlang_b(capacity, likely)
        )
        if len(tallies["offered"]) > 1:
            # A rare class may see no refusal by luck, where its station's others see many.
            pooled = layout.by_station(refused) / np.maximum(layout.by_station(offered), _TINY)
            is_scant = is_seen & (offered * pooled[layout.station] < _FEW_REFUSALS)
            observed = np.where(is_scant, np.maximum(observed, pooled[layout.station]), observed)
        least = np.minimum(_NEARLY, 1 / np.maximum(offered, 1))
        observed = np.where(observed > 0, np.minimum(observed, 1 - _NEARLY), least)
        tau = surrogate.calibrate(capacity, observed)
        asking = offered / np.maximum(layout.by_station(offered), _TINY)[layout.station]
        # A closed station must open if that is what leaves a class with nowhere to go.
        is_stranded = tallies["lost"].sum(axis=0) >= tallies["arrived"].sum(axis=0) * (1 - _NEARLY)
        unmet = (layout.rate * is_stranded)[layout.owner] * layout.mean * layout.units
        busy = tallies["busy"].sum(axis=0) / tallies["time"].sum()
        carried = np.where(busy > 0, busy, layout.by_station(unmet))
        return cls(network, surrogate, tau, overflows, asking, carried)

    def predict(
        self, allocation: Floats, worth: Floats | None = None
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """By class, the loss and the mean reward. Then their slopes by visit.

        `worth`, by visit, stands in for the rewards.
        """
        layout = self.network.layout
        worth = layout.reward if worth is None else worth
        capacity = allocation[layout.station]
        blocking = self.surrogate.curve(capacity, self.tau)
        slope = self.surrogate.slope(capacity, self.tau)
        onward = np.maximum(blocking if self.overflows else 1 - blocking, _TINY)
        logs = np.log(onward)
        through = np.exp(layout.by_class(logs))
        but_for = np.exp(layout.by_class(logs)[layout.owner] - logs)
        if not self.overflows:
            reward = worth[layout.first[:-1]]
            loss = -np.expm1(layout.by_class(np.log1p(-np.minimum(blocking, 1 - 1e-16))))
            return loss, reward * through, but_for * slope, -reward[layout.owner] * but_for * slope
        reach = np.exp(self._before(logs))
        won = reach * (1 - blocking) * worth
        reward = layout.by_class(won)
        later = np.maximum(reward[layout.owner] - self._before(won) - won, 0)
        return through, reward, but_for * slope, (later / onward - reach * worth) * slope

    def _failing(self, allocation: Floats, measure: str) -> tuple[Floats, Floats]:
        """By class, the "loss" or the share "late". Then its slope by visit."""
        if measure == "loss":
            loss, _, slope, _ = self.predict(allocation)
            return loss, slope
        _, in_time, _, slope = self.predict(allocation, self.network.layout.in_time.astype(float))
        return 1 - in_time, -slope

    def _measure(self, allocation: Floats, group: str, measure: str) -> tuple[Floats, Floats]:
        """A measure for each row of its group, and their slopes, shaped [row, station]."""
        layout = self.network.layout
        if measure == "utilisation":
            servers = np.maximum(allocation, _NEARLY)
            return self.carried / servers, np.diag(-self.carried / servers**2)
        if measure == "blocking":
            capacity = allocation[layout.station]
            blocking = self.asking * self.surrogate.curve(capacity, self.tau)
            slope = self.asking * self.surrogate.slope(capacity, self.tau)
            return layout.by_station(blocking), np.diag(layout.by_station(slope))
        values, slope = self._failing(allocation, measure)
        if group == "overall":
            share = layout.rate / (layout.rate.sum() or 1)
            return (share @ values)[None], layout.by_station(share[layout.owner] * slope)[None]
        slopes = np.zeros((len(values), layout.stations))
        slopes[layout.owner, layout.station] = slope
        return values, slopes

    def _before(self, values: Floats) -> Floats:
        """By visit, the sum over the earlier visits of its path."""
        layout = self.network.layout
        sums = values.cumsum() - values
        return np.asarray(sums - sums[layout.first[layout.owner]])

    def shortfall(self, allocation: Floats) -> tuple[float, Floats]:
        """The ideal less the objective, and its gradient."""
        network, layout = self.network, self.network.layout
        assert isinstance(network.rules, LossModel)
        if network.rules.aim(network) == "loss":
            measure = "late" if network.rules.counts_late(network) else "loss"
            values, slopes = self._measure(allocation, "overall", measure)
            return float(values[0]), slopes[0]
        _, reward, _, reward_slope = self.predict(allocation)
        cost = np.array([decision.cost for decision in network.decisions])
        forgone = layout.rate @ (network.rules.top_rewards(network) - reward)
        gradient = cost - layout.by_station(layout.rate[layout.owner] * reward_slope)
        return float(forgone + cost @ allocation), gradient

    def best(self, region: Region, start: Floats) -> Floats:
        """The form is not concave, so it is climbed from the start and from a typical point."""
        typical = region.shrink(np.array([d.typical for d in self.network.decisions], float))
        sizes = np.maximum(np.maximum(start, typical), 1)
        margins, jacobian = self._target_margins()
        scale = self.shortfall(typical)[0] or 1.0

        def scaled(point: Floats) -> tuple[float, Floats]:
            value, gradient = self.shortfall(point * sizes)
            return value / scale, gradient * sizes / scale

        rules: list[dict[str, Any]] = []
        if len(region.caps):
            rows = region.weights * sizes / np.maximum(region.caps, _NEARLY)[:, None]
            room = np.sign(region.caps)
            rules.append({"type": "ineq", "fun": lambda p: room - rows @ p, "jac": lambda _: -rows})
        if len(margins(start)):
            rules.append(
                {
                    "type": "ineq",
                    "fun": lambda point: margins(point * sizes),
                    "jac": lambda point: jacobian(point * sizes) * sizes,
                }
            )
        bounds = np.column_stack([region.low, np.maximum(region.ample, start)]) / sizes[:, None]
        bounds[:, 1] = np.minimum(2 * bounds[:, 1], region.high / sizes)
        points = [region.shrink(start)]
        if not np.array_equal(points[0], typical):
            points.append(typical)
        ends = [
            region.shrink(_descend(scaled, point / sizes, bounds, rules) * sizes)
            for point in points
        ]

        def rank(end: Floats) -> tuple[float, float]:
            return round(-np.minimum(margins(end), 0).sum(), 3), self.shortfall(end)[0]

        return min(ends, key=rank)

    def _target_margins(self) -> tuple[Callable[[Floats], Floats], Callable[[Floats], Floats]]:
        """The log of each target's limit over what it limits, and the slopes of those."""
        network = self.network
        numbers: dict[str | None, dict[str | None, int]] = {
            "classes": {name: k for k, name in enumerate(network.classes)},
            "stations": {name: s for s, name in enumerate(network.stations)},
            "overall": {None: 0},
        }
        kinds: dict[tuple[str, str], list[tuple[int, float]]] = {}
        for target in network.rules.targets(network):
            # A target that does not say whose it is belongs to the class of its name.
            group, row = (target.group, target.row) if target.group else ("classes", target.name)
            kinds.setdefault((group, target.measure), []).append(
                (numbers[group][row], max(target.limit, _TINY))
            )
        limits = np.array([limit for kind in kinds.values() for _, limit in kind])
        rows = {kind: [row for row, _ in targets] for kind, targets in kinds.items()}

        def attained(allocation: Floats) -> tuple[Floats, Floats]:
            values, slopes = [np.zeros(0)], [np.zeros((0, len(allocation)))]
            for kind, chosen in rows.items():
                value, slope = self._measure(allocation, *kind)
                values.append(value[chosen])
                slopes.append(slope[chosen])
            return np.maximum(np.concatenate(values), _TINY), np.concatenate(slopes)

        def margins(allocation: Floats) -> Floats:
            return np.asarray(np.log(limits / attained(allocation)[0]))

        def jacobian(allocation: Floats) -> Floats:
            values, slopes = attained(allocation)
            return np.asarray(-slopes / values[:, None])

        return margins, jacobian


def _descend(
    function: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Floats,
    rules: list[dict[str, Any]],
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
            constraints=rules,
            method="SLSQP" if rules else "L-BFGS-B",
            options={"maxiter": _MOST_STEPS},
        ).x
    return np.asarray(end) if np.isfinite(end).all() else start
