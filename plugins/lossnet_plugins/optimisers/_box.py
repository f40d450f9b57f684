"""The region in coordinates that have no units, for methods that treat it as continuous."""

from typing import Annotated

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, Number, Problem, Region
from lossnet_plugins.optimisers._projection import project

Share = Annotated[float, Number(positive=True, most=1, unit="fraction")]


@attrs.frozen(eq=False)
class Box:
    """A point has a coordinate for each `free` decision: 0 at its least value, 1 where ample."""

    region: Region
    free: Bools
    span: Floats  # by decision

    @classmethod
    def of(cls, region: Region) -> "Box":
        free = region.ample > region.low
        return cls(region, free, np.where(free, region.ample - region.low, 1))

    @property
    def whole_step(self) -> Floats:
        """The length of a step of 1 along each coordinate, or 0 where it is continuous."""
        return np.asarray((self.region.integer / self.span)[self.free])

    def point(self, allocation: Floats) -> Floats:
        return np.asarray(((allocation - self.region.low) / self.span)[self.free])

    def allocation(self, point: Floats) -> Floats:
        """The allowed allocation that is nearest to the point, not rounded."""
        wanted = self.region.low.copy()
        wanted[self.free] += point * self.span[self.free]
        return project(self.region, wanted, self.span)

    def start(self, problem: Problem) -> Floats:
        """Where to begin. What a start has beyond ample is useless, and slow to walk back from."""
        given = problem.typical if problem.start is None else problem.start
        return self.point(project(self.region, np.minimum(given, self.region.ample), self.span))
