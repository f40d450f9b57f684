"""What long runs of a few rotas say about every rota near them."""

import numpy as np

from lossnet.plugin import Floats, standard_error
from lossnet_plugins.optimisers.search.rota_slopes import FAINT, Sample, levels_of

_REPLICATIONS = 16  # of a long run. More measure its error better, but each has a warm-up
# An error is read off the upper bound at so many of them, which allows for rare events.
_Z, _LEVEL = 2.0, 0.97725


class Evidence:
    """Pools independent runs. The `sample` says how far one rota's levels lie from another's.

    A part that two rotas staff alike loses nothing by that, so a change of plan wastes no run.
    """

    def __init__(self, sample: Sample) -> None:
        self.sample, self.customers = sample, 0.0
        self._runs: list[tuple[float, Floats, Floats, Floats]] = []

    def add(self, allocations: Floats, customers: float) -> None:
        stream = self.sample.run[1] + 1 + len(self._runs)
        scores = self.sample.parts.score(allocations, customers, stream, _REPLICATIONS, False)
        with np.errstate(invalid="ignore"):  # an endless queue
            errors = np.nan_to_num((scores.excess(_LEVEL) - scores.excess()) / _Z, posinf=0)
        self._runs.append((customers, allocations, levels_of(scores).mean(axis=0), errors))
        self.customers += customers

    def at(self, allocation: Floats) -> tuple[Floats, Floats, Floats]:
        """By target: the level, its error from the runs, and its error from carrying them over."""
        own = self.sample.replicates(allocation) + FAINT
        here, columns = own.mean(axis=0), np.arange(own.shape[1])
        level, variance, drift = np.zeros(len(here)), np.zeros(len(here)), np.zeros(own.shape)
        for customers, allocations, levels, errors in self._runs:
            theirs = np.array([self.sample.replicates(each) + FAINT for each in allocations])
            factors = here / theirs.mean(axis=1)
            nearest = abs(np.log(factors)).argmin(axis=0)
            factor, weight = factors[nearest, columns], customers / self.customers
            carried = (levels[nearest, columns] + FAINT) * factor
            level += weight * carried
            variance += (weight * errors[nearest, columns] * factor) ** 2
            drift += weight * carried * (own - factor * theirs[nearest, :, columns].T) / here
        return np.maximum(level - FAINT, 0), np.sqrt(variance), standard_error(drift)
