"""The iteration of Algorithm 1 of Patch, Squillante and van de Ven (2022)."""

import attrs
import numpy as np

from lossnet.plugin import Floats, Outcome, Problem

PHASE = "functional-form"
_SWING = 0.8  # of the last step, taken back by the next


@attrs.frozen
class Iteration:
    iterations: int
    tolerance: float
    safeguard: bool = True

    def run(
        self,
        problem: Problem,
        customers: float | None = None,
        replications: int | None = None,
        recorded: bool = True,
    ) -> Outcome:
        """The algorithm itself, on one set of random numbers. Its answer may miss a target."""
        region, form = problem.region, None
        allocation: Floats = problem.typical if problem.start is None else problem.start
        allocation = region.shrink(allocation)
        last_step, damping = np.zeros(len(allocation)), 1.0
        for _ in range(self.iterations):
            form, scores = problem.fit(allocation, customers, 0, replications, form)
            if recorded:
                problem.record(region.round(allocation), scores.mean[0], PHASE)
            step = form.best(region, allocation) - allocation
            if self.safeguard and step @ last_step < -_SWING * (last_step @ last_step):
                damping /= 2
            size = np.maximum(allocation - region.low, region.integer)
            allocation, last_step = region.shrink(allocation + damping * step), step
            if np.all(damping * abs(step) <= self.tolerance * size):
                stopped = "the iterates converged"
                break
        else:
            stopped = f"not converged after {self.iterations} iterations"
        if recorded:
            problem.record(region.round(allocation), None, PHASE)
        return Outcome(region.round(allocation), stopped)
