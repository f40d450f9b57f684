"""A scenario less the base, with an interval from the pairs of replications."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossnet.components.evaluator import Sample
from lossnet.core.fields import Floats, FrozenDict
from lossnet.core.statistics import ONE_SIDED, UNSEEN_EVENTS, Estimate, Ratio
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import Measures
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import unseen_in


@attrs.frozen
class Replicates:
    """A measure in each replication, and what events too rare to show may add to it."""

    values: tuple[float, ...]
    unseen: float


@attrs.frozen
class Measurement:
    """An evaluation, and its replicates by group, row and measure."""

    evaluation: Evaluation
    objective: Replicates
    replicates: Mapping[str, Mapping[str, Mapping[str, Replicates]]]


@attrs.frozen(kw_only=True)
class Difference:
    """A scenario less the base. An estimate is None where either has none, as if unstable."""

    capacity: Mapping[str, float]
    cost: float
    objective: Estimate | None
    overall: Measures
    groups: Mapping[str, Mapping[str, Measures]]

    @property
    def stations(self) -> Mapping[str, Measures]:
        return self.groups.get("stations", {})

    @property
    def classes(self) -> Mapping[str, Measures]:
        return self.groups.get("classes", {})

    def to_dict(self) -> dict[str, Any]:
        data = attrs.asdict(self, recurse=False)
        groups = data.pop("groups")
        return {**data, **groups}


def measurement_of(evaluation: Evaluation, allocation: Floats, sample: Sample) -> Measurement:
    network: Network = evaluation.network
    model, batch = network.rules, allocation[None]
    objective = model.objective(network, batch, sample.tallies)[:, 0]
    replicates = {
        group: {
            name: {key: _replicates(x) for key, x in row.items() if isinstance(x, Ratio)}
            for name, row in rows.items()
        }
        for group, rows in model.measures(network, allocation, sample.of(0)).items()
        if any(isinstance(x, Ratio) for row in rows.values() for x in row.values())
    }
    unseen = float(unseen_in(network, batch, sample)[0])
    return Measurement(evaluation, Replicates(tuple(objective.tolist()), unseen), replicates)


def _replicates(ratio: Ratio) -> Replicates:
    """Two runs that agree in every replication may still differ by a burst that neither saw.

    That is as much as the interval of a run that saw nothing allows.
    """
    unseen, total = 0.0, float(ratio.denominator.sum())
    if len(ratio.numerator) > 1 and total > 0:
        if ratio.span is not None:
            unseen = UNSEEN_EVENTS * (ratio.burst or 1) * (ratio.span[1] - ratio.span[0]) / total
        elif ratio.burst is not None or ratio.episode is not None:
            nothing = attrs.evolve(ratio, numerator=np.zeros_like(ratio.numerator))
            unseen = float(np.nan_to_num(nothing.bounds(ONE_SIDED)[1]))
    return Replicates(tuple(ratio.replicates(np.nan).tolist()), unseen)


def difference(scenario: Measurement, base: Measurement) -> Difference:
    new, old = scenario.evaluation, base.evaluation
    is_approximate = "approximate" in (new.nature, old.nature)

    def less(ours: Replicates, theirs: Replicates) -> Estimate | None:
        if not np.isfinite([*ours.values, *theirs.values]).all():
            return None
        if len(ours.values) != len(theirs.values):  # so they are not paired
            apart = Estimate.of_mean(np.array(theirs.values))
            margin = apart.value - (apart.low or 0)
            found = Estimate.of_mean(np.array(ours.values) - apart.value).widened(margin, margin)
        else:
            found = Estimate.of_mean(np.subtract(ours.values, theirs.values))
        if is_approximate:
            return Estimate(found.value, None, None)
        return found.widened(theirs.unseen, ours.unseen)

    groups = {
        group: FrozenDict(
            (name, Measures((key, less(row[key], was[key])) for key in row if key in was))
            for name, row in rows.items()
            if (was := base.replicates.get(group, {}).get(name)) is not None
        )
        for group, rows in scenario.replicates.items()
        if group != "parts" or _starts(new) == _starts(old)
    }
    objective = None
    if new.network.rules.goal(new.network) == old.network.rules.goal(old.network):
        unseen = math.hypot(scenario.objective.unseen, base.objective.unseen)
        objective = less(*(Replicates(x.objective.values, unseen) for x in (scenario, base)))
    names = {**old.capacity, **new.capacity}
    return Difference(
        capacity=FrozenDict((x, new.capacity.get(x, 0) - old.capacity.get(x, 0)) for x in names),
        cost=new.cost - old.cost,
        objective=objective,
        overall=next(iter(groups.pop("overall", {}).values()), Measures()),
        groups=FrozenDict(groups),
    )


def in_range(change: Difference, new: Evaluation, old: Evaluation) -> Difference:
    """With one row less the other, wherever a change would take the base's row out of range.

    Pairs are other runs than the rows'. They gain little there, as the scenario hardly varies.
    """
    shares = old.network.rules.percentages

    def kept(paired: Measures, ours: Mapping[str, Any], theirs: Mapping[str, Any]) -> Measures:
        return Measures(
            (key, _in_range(x, ours.get(key), theirs.get(key), 1 if key in shares else math.inf))
            for key, x in paired.items()
        )

    groups = {
        group: FrozenDict(
            (name, kept(row, *(x.groups.get(group, {}).get(name, {}) for x in (new, old))))
            for name, row in rows.items()
        )
        for group, rows in change.groups.items()
    }
    overall = kept(change.overall, new.overall, old.overall)
    return attrs.evolve(change, overall=overall, groups=FrozenDict(groups))


def _in_range(paired: Any, new: Any, old: Any, most: float) -> Any:
    if not all(isinstance(x, Estimate) and x.low is not None for x in (paired, new, old)):
        return paired
    value = new.value - old.value
    is_below = old.value + paired.low < 0 <= new.value
    is_above = old.value + paired.high > most >= new.value
    if not (is_below or is_above) or math.isclose(value, paired.value):
        return paired
    apart = Estimate(value, new.low - old.value, new.high - old.value)
    return apart.widened(old.high - old.value, old.value - old.low)


def _starts(evaluation: Evaluation) -> list[Any]:
    """Parts of one number are the same part only if the period is cut alike."""
    return [part.get("start") for part in evaluation.groups.get("parts", {}).values()]
