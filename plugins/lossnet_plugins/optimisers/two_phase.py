"""The default optimiser, after the two phases of Dieker, Ghosh and Squillante."""

import attrs

from lossnet import Network, component
from lossnet.plugin import Evaluator, Floats, Optimiser, Outcome, Positive, Problem
from lossnet_plugins.optimisers.functional_form import FunctionalForm
from lossnet_plugins.optimisers.search.stages import Search
from lossnet_plugins.optimisers.stochastic_approximation import StochasticApproximation


@attrs.frozen
class TwoPhase(Optimiser):
    """The functional form and other starts, then a search on samples that grow as steps shrink.

    `effort` scales every sample. Where capacities are real numbers, `first_evaluator` names a
    quicker evaluator, such as an approximation, for the first phase alone.
    """

    name = "two-phase"
    precedence = 1
    uses_surrogate = True

    effort: Positive = 1.0
    first_evaluator: str | None = None

    def refusal(self, network: Network) -> str | None:
        if self.first_evaluator is None:
            return None
        if network.rules.fitted_quantity is None or all(d.integer for d in network.decisions):
            return (
                "first_evaluator needs real-valued capacities and a functional form. Optimise "
                "with that evaluator, and give the answer to --start"
            )
        reason = component("evaluators", self.first_evaluator).refusal(network)
        return reason and f"its first_evaluator '{self.first_evaluator}' refuses, since {reason}"

    def search(self, problem: Problem) -> Outcome:
        if problem.region.integer.all():
            # Imported late, so that listing the components does not load numba.
            from lossnet_plugins.optimisers.search.rota_search import RotaSearch
            from lossnet_plugins.optimisers.search.targets import TargetSearch

            if problem.targets and RotaSearch.suits(problem):
                return RotaSearch(problem, self.effort).run()
            return (TargetSearch if problem.targets else Search)(problem, self.effort).run()
        if problem.surrogate is not None:
            problem.start = self._first_phase(problem)
        second = StochasticApproximation()
        return attrs.evolve(second, tolerance=second.tolerance / self.effort).search(problem)

    def _first_phase(self, problem: Problem) -> Floats:
        if self.first_evaluator is None:
            return FunctionalForm().iterate(problem).allocation
        quick: Evaluator = component("evaluators", self.first_evaluator)
        rough = attrs.evolve(
            problem, evaluator=quick, meter=quick.bind(problem.network), on_step=None
        )
        allocation = FunctionalForm().iterate(rough).allocation
        problem.has_fitted, problem.misfit = True, rough.misfit
        problem.evaluations += rough.evaluations
        problem.simulated += rough.simulated
        # Its objectives are left out, since they would not compare with the second phase's.
        problem.record(allocation, None, FunctionalForm.name)
        return allocation
