"""Spall's simultaneous perturbation stochastic approximation, continuous and discrete."""

from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Number, Optimiser, Outcome, Problem
from lossnet_plugins.optimisers._box import Box, Share, refusal_of_targets, refusal_of_whole_numbers

# The customary exponents of the two gain sequences.
_STEP_DECAY, _PROBE_DECAY = 0.602, 0.101
_MEMORY = 0.9  # of the running size of the differences. More is steadier, and slower to adapt
_AVERAGED_SHARE = 0.2  # of the iterates, for the answer. More cuts noise, and takes in early ones
_ITERATIONS_BETWEEN_RECORDS = 10


@attrs.frozen
class Spsa(Optimiser):
    """Follows a gradient estimated from two fractional allocations a step; then rounding.

    `step` and `probe` are the first move and the first perturbation, as shares of each decision's
    range. An evaluation takes the share `effort` of the evaluator's customers.
    """

    name = "spsa"

    evaluations: Annotated[int, Number(least=2, most=10**8, whole=True)] = 1000
    step: Share = 0.1
    probe: Share = 0.05
    effort: Share = 0.01

    def refusal(self, network: Network) -> str | None:
        reason = refusal_of_targets(network) or refusal_of_whole_numbers(network)
        return reason or super().refusal(network)

    def probes(self, box: Box, point: Floats, offset: Floats) -> Floats:
        """The two allocations to compare, on either side of the point."""
        return np.array([box.allocation(point + offset), box.allocation(point - offset)])

    def search(self, problem: Problem) -> Outcome:
        box = Box.of(problem.region, problem.region.ample)
        if not box.free.any():
            return Outcome(problem.region.low, "the bounds leave no choice", proved=True)
        iterations, customers = self.evaluations // 2, self.effort * problem.customers
        point, stable = box.start(problem), box.point(problem.typical)
        scale, path, damping = _RunningScale(), [], 1.0
        for k in range(iterations):
            signs = problem.rng.choice([-1.0, 1.0], len(point))
            pair = self.probes(box, point, signs * damping * self.probe / (k + 1) ** _PROBE_DECAY)
            values = problem.score(pair, customers, stream=k, replications=1, reuse=False).mean
            if k % _ITERATIONS_BETWEEN_RECORDS == 0:
                held = problem.region.round(box.allocation(point))
                problem.record(held, values.mean(), self.name)
            if np.isfinite(values).all():
                stable, damping = point, min(damping * 1.1, 1)
                gain = self.step / (1 + 10 * k / iterations) ** _STEP_DECAY
                move = damping * gain * scale.relative(values[0] - values[1]) * signs
                point = box.point(box.allocation(point + move))
            else:  # unstable: go back towards where both probes last had a value
                point, damping = (point + stable) / 2, max(damping / 2, 0.01)
            path.append(point)
        last = path[-max(round(_AVERAGED_SHARE * iterations), 1) :]
        return box.answer(problem, np.mean(last, axis=0), "evaluations used up")


@attrs.frozen
class DiscreteSpsa(Spsa):
    """SPSA that evaluates whole allocations only, and so needs no embedding."""

    name = "discrete-spsa"

    def refusal(self, network: Network) -> str | None:
        if not all(decision.integer for decision in network.decisions):
            return "it needs decisions that are whole numbers"
        return refusal_of_targets(network) or Optimiser.refusal(self, network)

    def probes(self, box: Box, point: Floats, offset: Floats) -> Floats:
        # Probes that are less than 1 apart could round to the same number.
        offset = np.sign(offset) * np.maximum(np.abs(offset), 0.501 * box.whole_step)
        return np.array([box.region.round(each) for each in super().probes(box, point, offset)])


@attrs.define
class _RunningScale:
    """Divides each difference by the size of recent ones, so that the objective's unit cancels."""

    square: float = 0.0
    weight: float = 0.0

    def relative(self, difference: float) -> float:
        self.square = _MEMORY * self.square + difference**2
        self.weight = _MEMORY * self.weight + 1
        return float(difference / np.sqrt(self.square / self.weight)) if self.square else 0.0
