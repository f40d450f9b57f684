"""Algorithm 1 of Patch, Squillante and van de Ven (2022), and the first phase of Dieker et al."""

import attrs

from lossnet.plugin import Count, Model, Optimiser, Outcome, Positive, Problem
from lossnet_plugins.optimisers._iteration import iterate
from lossnet_plugins.optimisers.search.rounding import repair


@attrs.frozen
class FunctionalForm(Optimiser):
    """Calibrates the surrogate at one allocation, moves to its optimum, and repeats.

    It stops when no decision moves by more than `tolerance`, as a fraction of its size. The
    `safeguard` halves the steps each time the iterates swing to and fro, as the logistic curve
    makes them do. It moves no fixed point.
    """

    name = "functional-form"
    precedence = 2
    uses_surrogate = True

    iterations: Count = 20
    tolerance: Positive = 0.01
    safeguard: bool = True

    def supports(self, model: Model) -> bool:
        return model.fitted_quantity is not None

    def search(self, problem: Problem) -> Outcome:
        return repair(problem, self.iterate(problem))

    def iterate(self, problem: Problem) -> Outcome:
        return iterate(problem, self.iterations, self.tolerance, self.safeguard)
