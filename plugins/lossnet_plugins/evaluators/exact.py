import pkgutil
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import attrs

from lossnet import Network
from lossnet.plugin import Effort, Evaluator, Floats, Meter, Model, Sample


class Solver(Protocol):
    """The engine that a model names for `exact`. Building one from a network is cheap."""

    def refusal(self) -> str | None:
        """Why it can solve no allocation of the network, or None."""

    def solve(self, allocation: Floats) -> Mapping[str, Any]:
        """One allocation's tallies over one unit of time. Raises `Unsupported` if too large."""


@runtime_checkable
class BatchSolver(Protocol):
    """A solver may also offer this, where a formula takes many allocations at once."""

    def solve_batch(self, allocations: Floats) -> Mapping[str, Floats] | None:
        """Tallies shaped [allocation, ...], or None to be asked for one allocation at a time."""


@attrs.frozen
class Analytic(Evaluator):
    """An evaluator that does not simulate. A model names its engine, which may refuse a network."""

    takes_seasons = True
    takes_routes = True  # or its engine refuses them

    def supports(self, model: Model) -> bool:
        return self.name in model.engines

    def refusal(self, network: Network) -> str | None:
        return super().refusal(network) or self.engine(network).refusal()

    def engine(self, network: Network) -> Any:
        return pkgutil.resolve_name(network.rules.engines[self.name])(network)


@attrs.frozen
class Exact(Analytic):
    """A closed form where there is one, and otherwise the network's Markov chain."""

    name = "exact"
    precedence = 3
    is_exact = True

    def bind(self, network: Network) -> Meter:
        solver: Solver = self.engine(network)
        solve_batch = solver.solve_batch if isinstance(solver, BatchSolver) else None

        def measure(allocations: Floats, effort: Effort) -> Sample:
            if solve_batch and (tallies := solve_batch(allocations)) is not None:
                effort.tick(1)
                return Sample({key: values[None] for key, values in tallies.items()}, "exact")
            solutions = []
            for allocation in allocations:
                solutions.append(solver.solve(allocation))
                effort.tick(1 / len(allocations))
            return Sample.of_solutions(solutions, "exact")

        return measure
