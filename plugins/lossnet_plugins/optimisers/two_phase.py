"""The default optimiser, after the two phases of Dieker, Ghosh and Squillante."""

import attrs

from lossnet.plugin import Optimiser, Outcome, Positive, Problem
from lossnet_plugins.optimisers.functional_form import FunctionalForm
from lossnet_plugins.optimisers.search.stages import Search
from lossnet_plugins.optimisers.stochastic_approximation import StochasticApproximation


@attrs.frozen
class TwoPhase(Optimiser):
    """The functional form and other starts, then a search on samples that grow as steps shrink.

    `effort` scales every sample.
    """

    name = "two-phase"
    precedence = 1
    uses_surrogate = True

    effort: Positive = 1.0

    def search(self, problem: Problem) -> Outcome:
        if problem.region.integer.all():
            # Imported late, so that listing the components does not load numba.
            from lossnet_plugins.optimisers.search.targets import TargetSearch

            return (TargetSearch if problem.targets else Search)(problem, self.effort).run()
        if problem.surrogate is not None:
            problem.start = FunctionalForm().iterate(problem).allocation
        second = StochasticApproximation()
        return attrs.evolve(second, tolerance=second.tolerance / self.effort).search(problem)
