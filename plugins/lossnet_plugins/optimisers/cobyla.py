"""Powell's COBYLA, from scipy, on the continuous embedding of the problem."""

from typing import Any

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Count, Floats, Optimiser, Outcome, Problem
from lossnet_plugins.optimisers._box import Box, Share, refusal_of_whole_numbers

_FINEST_SHARE = 0.002  # of a range, where the search stops
_FINEST_WHOLE_STEP = 0.1  # of a server. Finer steps would be lost in the rounding
_WORST = 20.0  # on the logarithmic scales that the solver sees
# A part's few failures make a target a staircase, on which the solver may stall just short. It
# would then return a far dearer point, so a miss of this share is left for the repair.
_NEAR_MISS = 0.05
_MOST_RETREATS = 5  # each halfway to the typical allocation. More would forget the start


@attrs.frozen
class Cobyla(Optimiser):
    """Linear models in a shrinking trust region, over fractional allocations; then rounding.

    `radius` is the first step, as a share of each decision's range. Every evaluation sees the same
    random numbers, and takes the share `effort` of the evaluator's customers.
    """

    name = "cobyla"

    evaluations: Count = 1000
    radius: Share = 0.5
    effort: Share = 0.1

    def refusal(self, network: Network) -> str | None:
        return refusal_of_whole_numbers(network) or super().refusal(network)

    def search(self, problem: Problem) -> Outcome:
        from scipy.optimize import minimize

        box = Box.of(problem.region, problem.region.ample)
        if not box.free.any():
            return Outcome(problem.region.low, "the bounds leave no choice", proved=True)
        start, scaled = box.start(problem), _ScaledObjective(problem, box, self.effort)
        for _ in range(_MOST_RETREATS):  # an unstable start shows no way down
            if scaled(start)[0] == _WORST:
                start = (start + box.point(problem.typical)) / 2
        constraints = [{"type": "ineq", "fun": lambda point: _slack(box, point)}]
        if problem.targets:
            constraints.append({"type": "ineq", "fun": lambda point: -scaled(point)[1:]})
        finest = np.where(box.whole_step > 0, _FINEST_WHOLE_STEP * box.whole_step, _FINEST_SHARE)
        most = max(self.evaluations, len(start) + 2)  # the first model takes that many
        options = {"rhobeg": self.radius, "tol": min(*finest, self.radius), "maxiter": most}
        if any(target.part for target in problem.targets):
            options["catol"] = _NEAR_MISS
        found = minimize(
            lambda point: scaled(point)[0],
            start,
            method="COBYLA",
            constraints=constraints,
            options=options,
        )
        stopped = "evaluations used up" if found.nfev >= most else "the trust region has shrunk"
        return box.answer(problem, found.x, stopped)


def _slack(box: Box, point: Floats) -> Floats:
    """How far the point lies within each bound and limit."""
    region, span = box.region, box.span[box.free]
    room = box.point(region.high) - point
    weights = region.weights[:, box.free] * span
    lengths = np.linalg.norm(weights, axis=1)
    spare = region.caps - region.weights @ region.low - weights @ point
    return np.concatenate(
        [point, room[np.isfinite(room)], spare[lengths > 0] / lengths[lengths > 0]]
    )


@attrs.define
class _ScaledObjective:
    """What the solver minimises, and then its constraints, free of units and always finite."""

    problem: Problem
    box: Box
    effort: float
    _seen: dict[bytes, Floats] = attrs.field(factory=dict)
    _scale: float = 0.0
    _best: tuple[Any, ...] = (np.inf,)

    def __call__(self, point: Floats) -> Floats:
        # The solver strays beyond its constraints, where there may be nothing to simulate.
        allocation = self.box.allocation(point)
        if (key := allocation.tobytes()) not in self._seen:
            self._seen[key] = self._measure(allocation)
        return self._seen[key]

    def _measure(self, allocation: Floats) -> Floats:
        problem = self.problem
        scores = problem.score(allocation, self.effort * problem.customers, replications=1)
        objective = float(scores.mean[0])
        gap = problem.model.ideal(problem.network) - objective
        if not self._scale and np.isfinite(gap):
            self._scale = abs(gap)
        # Losses fall exponentially and queues have poles, so logarithms are nearer to linear.
        excess = np.log1p(0.99 * scores.excess()[0])
        values = np.append(np.arcsinh(gap / (self._scale or 1)), excess)
        values = np.minimum(np.nan_to_num(values, nan=_WORST), _WORST)
        if (rank := (np.maximum(values[1:], 0).sum(), values[0])) < self._best:
            self._best = rank
            problem.record(problem.region.round(allocation), objective, "cobyla")
        return np.asarray(values)
