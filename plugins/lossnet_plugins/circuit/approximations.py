"""Evaluators by approximate formulas. They are quick, but give no bound on their error."""

import pkgutil
from typing import TYPE_CHECKING

import attrs

from lossnet import Network
from lossnet.plugin import Evaluator, Meter, Model

if TYPE_CHECKING:
    from lossnet_plugins.circuit.methods.engines import Engine


@attrs.frozen
class Approximation(Evaluator):
    def supports(self, model: Model) -> bool:
        return self.name in model.engines

    def refusal(self, network: Network) -> str | None:
        return super().refusal(network) or self._engine(network).refusal()

    def bind(self, network: Network) -> Meter:
        return self._engine(network).measure

    def _engine(self, network: Network) -> "Engine":
        engine: Engine = pkgutil.resolve_name(network.rules.engines[self.name])(network)
        return engine


@attrs.frozen
class ErlangFixedPoint(Approximation):
    """An approximation in which links refuse calls independently of one another."""

    name = "erlang-fixed-point"


@attrs.frozen
class OnePoint(Approximation):
    """An approximation by the likeliest state alone, for large overloaded networks."""

    name = "one-point"


@attrs.frozen
class Slice(Approximation):
    """An approximation by the likeliest state for each number of calls on each route."""

    name = "slice"


@attrs.frozen
class ThreePointSlice(Approximation):
    """The slice approximation, interpolated between three states for each route."""

    name = "three-point-slice"
