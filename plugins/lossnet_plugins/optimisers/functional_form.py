"""Algorithm 1 of Patch, Squillante and van de Ven (2022), and the first phase of Dieker et al."""

import attrs
import numpy as np

from lossnet.plugin import Count, Floats, Model, Optimiser, Outcome, Positive, Problem
from lossnet_plugins.optimisers.search.settling import repair

_SWING = 0.8  # of the last step, taken back by the next


@attrs.frozen
class FunctionalForm(Optimiser):
    """Calibrates the surrogate at one allocation, moves to its optimum, and repeats.

    It stops when no decision moves by more than `tolerance`, as a fraction of its size. The
    `safeguard` halves the steps each time the iterates swing to and fro, as the logistic curve
    makes them do. It moves no fixed point.
    """

    name = "functional-form"
    uses_surrogate = True

    iterations: Count = 20
    tolerance: Positive = 0.01
    safeguard: bool = True

    def supports(self, model: Model) -> bool:
        return model.fitted_quantity is not None

    def search(self, problem: Problem) -> Outcome:
        return repair(problem, self.iterate(problem))

    def iterate(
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
                problem.record(region.round(allocation), scores.mean[0], self.name)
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
            problem.record(region.round(allocation), None, self.name)
        return Outcome(region.round(allocation), stopped)
