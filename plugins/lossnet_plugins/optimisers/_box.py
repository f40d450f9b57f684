"""The region in coordinates that have no units, for methods that treat it as continuous."""

from typing import Annotated

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Number, Outcome, Problem, Region
from lossnet_plugins.optimisers._projection import project
from lossnet_plugins.optimisers.search.rounding import round_and_repair

Share = Annotated[float, Number(positive=True, most=1, unit="fraction")]
_ROUNDING_EFFORT = 0.2  # of the evaluator's customers. More would only settle near ties


def refusal_of_targets(network: Network) -> str | None:
    """For a method that follows the objective alone."""
    for target in network.rules.targets(network):
        return f"it cannot keep to a target, such as that on {target.measure} ('{target.name}')"
    return None


def refusal_of_whole_numbers(network: Network) -> str | None:
    """For a method that evaluates fractions of a server."""
    whole = np.array([decision.typical for decision in network.decisions], float)
    has_meaning = [network.rules.can_evaluate(network, whole + more) for more in (0, 0.5, 1)]
    if has_meaning == [True, False, True]:
        return "it tries fractions of a server, and this network needs whole numbers"
    return None


@attrs.frozen(eq=False)
class Box:
    """A point has a coordinate for each `free` decision: 0 at its least value, 1 at `high`."""

    region: Region
    free: Bools
    span: Floats  # by decision

    @classmethod
    def of(cls, region: Region, high: Floats) -> "Box":
        return cls(region, high > region.low, np.where(high > region.low, high - region.low, 1))

    @property
    def whole_step(self) -> Floats:
        """The length of a step of 1 along each coordinate, or 0 where it is continuous."""
        return np.asarray((self.region.integer / self.span)[self.free])

    def point(self, allocations: Floats) -> Floats:
        return np.asarray(((allocations - self.region.low) / self.span)[..., self.free])

    def allocation(self, point: Floats) -> Floats:
        """The allowed allocation that is nearest to the point, not rounded."""
        wanted = self.region.low.copy()
        wanted[self.free] += point * self.span[self.free]
        return project(self.region, wanted, self.span)

    def start(self, problem: Problem) -> Floats:
        """Where to begin. What a start has beyond ample is useless, and slow to walk back from."""
        given = problem.typical if problem.start is None else problem.start
        return self.point(project(self.region, np.minimum(given, self.region.ample), self.span))

    def answer(self, problem: Problem, point: Floats, stopped: str) -> Outcome:
        """Where a search ended, rounded the best way, and within the targets if it can be."""
        customers = problem.customers * (1 if problem.targets else _ROUNDING_EFFORT)
        allocation = self.allocation(point)
        problem.record(self.region.round(allocation), None, "nearest")
        outcome = round_and_repair(problem, allocation, stopped, customers)
        problem.record(outcome.allocation, None, "rounding")
        return outcome
