"""Evaluators by approximate formulas. They are quick, but give no bound on their error."""

import attrs

from lossnet import Network
from lossnet.plugin import Meter
from lossnet_plugins.evaluators.exact import Analytic


@attrs.frozen
class Approximation(Analytic):
    def bind(self, network: Network) -> Meter:
        measure: Meter = self.engine(network).measure
        return measure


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
