"""Measure the allocations of a frontier, and today's, on the same fresh random numbers."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator, Meter, Sample
from lossnet.core.deadline import Deadline
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate
from lossnet.network.network import Network
from lossnet.tasks.evaluate.run import changes_from, measure
from lossnet.tasks.frontier.curve import Point
from lossnet.tasks.optimise.conclusion import todays

# Allocations measured in detail on one drawing of the customers. More would take more memory.
_MOST_AT_ONCE = 16


@attrs.define
class Measurements:
    network: Network
    evaluator: Evaluator
    meter: Meter
    effort: Effort
    _today: Floats | None = None  # once it has been measured

    def measure_today(self) -> Point | None:
        if (today := todays(self.network)) is None:
            return None
        point, self._today = self._point(None, today, self.meter), today
        return point

    def points(
        self, wanted: Sequence[tuple[float | None, Floats]], least: int, until: Deadline
    ) -> list[Point]:
        """For each budget and its allocation. Past the deadline, only the first `least` are."""
        size = min(self.evaluator.batch_for(self.network), _MOST_AT_ONCE)
        points: list[Point] = []
        for at in range(0, len(wanted), size):
            if at >= least and until.has_passed:
                break
            points += self._together(wanted[at : at + size])
        return points

    def _together(self, wanted: Sequence[tuple[float | None, Floats]]) -> Iterator[Point]:
        batch = np.array([allocation for _, allocation in wanted])
        sample = self.meter(batch, self.effort)
        gains = [None] * len(batch) if self._today is None else self._gains(batch)
        for row, (budget, allocation) in enumerate(wanted):
            point = self._point(budget, allocation, _replaying(sample, row))
            yield attrs.evolve(point, gain=gains[row])

    def _gains(self, batch: Floats) -> Sequence[Estimate | None]:
        both = np.array([self._today, *batch])
        sample = self.meter(both, attrs.evolve(self.effort, detail=False))
        return changes_from(0, self.network, both, sample)[1:]

    def _point(self, budget: float | None, allocation: Floats, meter: Meter) -> Point:
        answer, _ = measure(self.network, self.evaluator.name, meter, allocation, self.effort)
        return Point(**attrs.asdict(answer, recurse=False), budget=budget, gain=None)


def _replaying(sample: Sample, row: int) -> Meter:
    """A meter that answers with one allocation's part of a sample already taken."""
    tallies = {key: values[:, row : row + 1] for key, values in sample.tallies.items()}
    return lambda allocations, effort: attrs.evolve(sample, tallies=tallies)
