"""Whether two evaluators' values of one measure differ by more than chance explains."""

import math
from collections.abc import Iterator

import attrs
import numpy as np

from lossnet.components.evaluator import Sample
from lossnet.core.fields import Floats
from lossnet.core.statistics import Estimate, Ratio, half_width
from lossnet.network.network import Network

_ROUNDING = 1e-6  # relative: what exact methods and replays of one log may differ by
_NOTHING = 1e-10  # of a measure's scale
_USUAL_BURST = 5  # customers that a rare episode affects: more gives fewer alarms, true or false


@attrs.frozen(eq=False)
class Reading:
    """One evaluator's view of one measure.

    `scale` is about how far the measure would move if every customer fared differently.
    """

    ratio: Ratio
    scale: float
    customers: int
    is_signed: bool = False

    @property
    def is_empty(self) -> bool:
        return not self.ratio.denominator.sum() > 0

    @property
    def value(self) -> float:
        """NaN where nobody was seen, and infinite where there is no long run."""
        if self.is_empty:
            return math.nan
        return float(self.ratio.numerator.sum() / self.ratio.denominator.sum())

    @property
    def is_noisy(self) -> bool:
        return len(self.ratio.numerator) > 1

    def estimate(self) -> Estimate | None:
        if self.is_signed and math.isfinite(self.value):
            return Estimate.of_mean(self.ratio.numerator)
        return self.ratio.estimate()

    def margin_at(self, level: float, upwards: bool) -> float:
        """How far above or below the value the truth may lie, with confidence `level`."""
        value = self.value
        if not self.is_noisy:
            return 0.0
        if self.ratio.burst is not None:
            return abs(float(self.ratio.bounds(level)[upwards]) - value)
        margin = float(half_width(self.ratio.replicates(), level))
        # What a few bursts of customers, too rare to have been met, could have changed.
        unseen = _USUAL_BURST * -math.log1p(-level) / max(self.customers, 1)
        if upwards and not self.is_signed:
            if value > 0:  # a mean of rare contributions is skewed, and its logarithm less so
                margin = value * math.expm1(min(margin / value, 5))
            if np.mean(self.ratio.numerator == 0) > 0.25:  # the spread then says next to nothing
                unseen = math.sqrt(unseen)
        return math.hypot(margin, unseen * self.scale)


def readings(network: Network, allocation: Floats, sample: Sample) -> Iterator[tuple[str, Reading]]:
    """The objective and every measure, each named by its place in the JSON of `evaluate`."""
    model, customers = network.rules, sample.customers
    objective = model.objective(network, allocation[None], sample.tallies)[:, 0]
    # With an ideal of 0 the objective may be minus a fraction of customers, whose scale is 1.
    scale = abs(model.ideal(network)) or 1.0
    yield "objective", Reading(Ratio(objective, np.ones(len(objective))), scale, customers, True)
    for group, rows in model.measures(network, allocation, sample.of(0)).items():
        for row, measures in rows.items():
            for key, measure in measures.items():
                place = ".".join(filter(None, (group, row, key)))
                ratios = {place: measure}
                if isinstance(measure, tuple):
                    ratios = {f"{place}[{i}]": each for i, each in enumerate(measure)}
                for name, ratio in ratios.items():
                    if isinstance(ratio, Ratio):
                        yield name, Reading(ratio, 1.0, customers)


def is_testable(first: Reading, second: Reading) -> bool:
    """Whether two readings can be compared. A simulation that saw nobody there cannot be."""
    if first.is_empty == second.is_empty:
        return not first.is_empty
    empty, other = (first, second) if first.is_empty else (second, first)
    return not empty.is_noisy and other.customers > 0


def gap(first: Reading, second: Reading, level: float) -> tuple[float, float]:
    """The distance between two values, and the most that chance and rounding allow.

    Each side's own bound, towards the other, adds in quadrature (the method of variance estimates
    recovery). That stays sound for the lopsided intervals of rare events.
    """
    if not (math.isfinite(first.value) and math.isfinite(second.value)):
        return (0.0 if first.value == second.value else math.inf), 0.0
    lower, upper = sorted((first, second), key=lambda reading: reading.value)
    chance = math.hypot(lower.margin_at(level, upwards=True), upper.margin_at(level, upwards=False))
    rounding = _ROUNDING * max(abs(lower.value), abs(upper.value)) + _NOTHING * first.scale
    return upper.value - lower.value, chance + rounding


def strain(difference: float | None, allowed: float | None) -> float:
    """The difference as a share of what is allowed. Above 1, the evaluators disagree."""
    if not difference:
        return 0.0
    return difference / allowed if allowed else math.inf
