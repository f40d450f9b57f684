"""Measure one allocation."""

import math
from typing import Any

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator, Meter, Sample, Simulation
from lossnet.components.loss.model import LossModel
from lossnet.components.model import Measure, Target
from lossnet.core import clock
from lossnet.core.fields import Count, Floats, FrozenDict, Seed
from lossnet.core.schema import structure
from lossnet.core.statistics import CONFIDENCE, Estimate, Ratio
from lossnet.execution.choosing import for_replications
from lossnet.execution.executors import Tick, no_tick
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, named, read_allocation
from lossnet.network.horizon import recorded_span
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import Measures, Verdict
from lossnet.tasks.evaluate.result import Evaluation

DEFAULT_SEED = 1
_TOO_SMALL = "too small to see"
# The bursts of refusals that a run would show if a target were just met. With fewer than the first
# it cannot be judged. A lengthened run aims at the second, which measures it to about a fifth.
_FEWEST_BURSTS, _AMPLE_BURSTS = 10, 100
# The longest run that nobody asked for, in usual runs: seconds for `fast`, minutes for `simpy`.
_LONGEST = 50
_WORTHWHILE = 1.5  # a second run that is not this many times as long would add little


def evaluate(
    network: Network,
    capacity: Allocation | None = None,
    *,
    evaluator: str | Evaluator | None = None,
    customers: int | None = None,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    scheduler: Any = None,
    progress: Tick = no_tick,
) -> Evaluation:
    """How the network performs with `capacity`, which is today's unless given.

    `demand` scales all arrivals. `scheduler` is a Dask client or a scheduler's address.
    `progress` is called with each further fraction done.

    Unless its length is given, a simulation in which a target is too small to see is run again
    for longer. `progress` is then first called with -1.
    """
    network = network.scaled(demand)
    allocation = read_allocation(network, capacity)
    chosen: Evaluator = registry.choose("evaluators", evaluator, network)
    count = None if customers is None else structure(customers, Count, place="customers")
    with for_replications(threads, scheduler) as executor:
        effort = Effort(seed=read_seed(seed), customers=count, executor=executor, tick=progress)
        meter = chosen.bind(network)
        first, sample = measure(network, chosen.name, meter, allocation, effort)
        if count is not None or not (longer := _longer_run(chosen, first, allocation, sample)):
            return first
        progress(-1.0)
        effort = attrs.evolve(effort, customers=longer)
        second, _ = measure(network, chosen.name, meter, allocation, effort)
        return attrs.evolve(second, seconds=first.seconds + second.seconds)


def _longer_run(
    evaluator: Evaluator, first: Evaluation, allocation: Floats, sample: Sample
) -> int | None:
    """The customers that would show the targets that were too small to see, if more can be had."""
    if not isinstance(evaluator, Simulation) or evaluator.customers or evaluator.duration:
        return None
    network, model = first.network, first.network.rules
    # No run can show that a limit of 0 is met.
    small = [
        (t, target.limit)
        for t, target in enumerate(model.targets(network))
        if first.targets[target.name].status == _TOO_SMALL and target.limit > 0
    ]
    if not small or _is_a_log(network):
        return None
    attained = model.attained(network, allocation[None], sample.tallies)
    bursts = min(_bursts_at(limit, attained.at(0, t)) for t, limit in small)
    most = min(_LONGEST * evaluator.usual_customers, evaluator.most_usual_customers)
    wanted = min(_AMPLE_BURSTS * sample.customers / bursts, most) if bursts else most
    return math.ceil(wanted) if wanted > _WORTHWHILE * sample.customers else None


def _is_a_log(network: Network) -> bool:
    """A log lasts as long as it does, whatever length is asked for."""
    return isinstance(network.rules, LossModel) and recorded_span(network.layout) is not None


def _bursts_at(limit: float, attained: Ratio) -> float:
    """The bursts of events that the run would show, if the share were just at its limit."""
    return float(limit * attained.denominator.sum() / attained.burst) if attained.burst else np.inf


def read_seed(seed: object) -> int:
    return structure(seed, Seed, place="seed")


def measure(
    network: Network, evaluator: str, meter: Meter, allocation: Floats, effort: Effort
) -> tuple[Evaluation, Sample]:
    began = clock.now()
    sample = meter(allocation[None], effort)
    seconds = clock.now() - began
    model, tallies = network.rules, sample.of(0)

    def estimate(value: Measure) -> Any:
        if isinstance(value, tuple):
            return tuple(map(estimate, value))
        return qualify(value.estimate(), sample) if isinstance(value, Ratio) else value

    groups = {
        group: FrozenDict(
            (name, Measures((key, estimate(value)) for key, value in row.items()))
            for name, row in rows.items()
        )
        for group, rows in model.measures(network, allocation, tallies).items()
    }
    evaluation = Evaluation(
        network=network,
        evaluator=evaluator,
        nature=sample.nature,
        seed=effort.seed,
        capacity=named(network, allocation),
        cost=float(model.cost(network, allocation[None])[0]),
        objective=_objective(network, allocation, sample),
        overall=next(iter(groups.pop("overall", {}).values()), Measures()),
        groups=FrozenDict(groups),
        targets=_verdicts(network, allocation, sample),
        notes=(*model.notes(network, allocation, tallies), *sample.notes),
        flows=model.flows(network, allocation, tallies),
        customers=sample.customers,
        seconds=seconds,
    )
    return evaluation, sample


def _objective(network: Network, allocation: Floats, sample: Sample) -> Estimate | None:
    """No loss seen is not zero loss, so the interval reaches down to what may have been missed."""
    model, batch = network.rules, allocation[None]
    estimate = mean_of(model.objective(network, batch, sample.tallies)[:, 0], sample)
    if estimate is None or sample.nature != "simulated":
        return estimate
    return estimate.widened(float(model.unseen(network, batch, sample.tallies)[0]), 0)


def changes_from(
    base: int, network: Network, allocations: Floats, sample: Sample
) -> list[Estimate | None]:
    """Each allocation's objective less that of the one numbered `base`, on the same customers."""
    model = network.rules
    objective = model.objective(network, allocations, sample.tallies)
    with np.errstate(invalid="ignore"):  # both may be unstable
        changes = [mean_of(each - objective[:, base], sample) for each in objective.T]
    if sample.nature != "simulated":
        return changes
    unseen = model.unseen(network, allocations, sample.tallies, base).tolist()
    return [each and each.widened(by, by) for each, by in zip(changes, unseen, strict=True)]


def mean_of(values: Floats, sample: Sample) -> Estimate | None:
    """The estimate from a value for each replication, or None if they are not finite."""
    return qualify(Estimate.of_mean(values), sample) if np.isfinite(values).all() else None


def qualify(estimate: Estimate | None, sample: Sample) -> Estimate | None:
    """An approximation must not look exact, so it loses its interval."""
    if estimate is not None and sample.nature == "approximate":
        return attrs.evolve(estimate, low=None, high=None)
    return estimate


def _verdicts(network: Network, allocation: Floats, sample: Sample) -> FrozenDict[Verdict]:
    model = network.rules
    if not (targets := model.targets(network)):
        return FrozenDict()
    attained = model.attained(network, allocation[None], sample.tallies)
    return FrozenDict(
        (target.name, _verdict(target, attained.at(0, t), sample))
        for t, target in enumerate(targets)
    )


def _verdict(target: Target, attained: Ratio, sample: Sample) -> Verdict:
    """A target is met only if its whole interval lies within the limit."""
    low, high = attained.bounds((1 + CONFIDENCE) / 2)
    if not np.isfinite(attained.numerator).all() or low > target.limit:
        status = "missed"
    elif high <= target.limit:
        status = "met approximately" if sample.nature == "approximate" else "met"
    elif _bursts_at(target.limit, attained) < _FEWEST_BURSTS:
        status = _TOO_SMALL
    else:
        status = "too close to call"
    estimate = attained.estimate()
    if target.opposite and estimate is not None:
        ends = (estimate.value, estimate.high, estimate.low)
        estimate = Estimate(*(target.shown(end or 0.0) for end in ends))
    return Verdict(
        target.opposite or target.measure,
        target.shown(target.limit),
        qualify(estimate, sample),
        status,
        at_least=target.opposite is not None,
        group=target.group,
        row=target.row,
    )
