"""Measure one allocation."""

from typing import Any

import attrs
import numpy as np

from lossnet import clock, registry
from lossnet.allocations import Allocation, named, read_allocation
from lossnet.evaluator import Effort, Evaluator, Meter, Sample
from lossnet.executors import Tick, for_replications, no_tick
from lossnet.fields import Count, Floats, FrozenDict, Seed
from lossnet.model import Measure, Target
from lossnet.network import Network
from lossnet.results import Evaluation, Measures, Verdict
from lossnet.schema import structure
from lossnet.statistics import CONFIDENCE, Estimate, Ratio

DEFAULT_SEED = 1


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
    """
    network = network.scaled(demand)
    allocation = read_allocation(network, capacity)
    chosen: Evaluator = registry.choose("evaluators", evaluator, network)
    count = None if customers is None else structure(customers, Count, place="customers")
    with for_replications(threads, scheduler) as executor:
        effort = Effort(seed=read_seed(seed), customers=count, executor=executor, tick=progress)
        return measure(network, chosen.name, chosen.bind(network), allocation, effort)[0]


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
    elif attained.burst and target.limit * attained.denominator.sum() < 10 * attained.burst:
        status = "too small to see"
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
