"""Measure one allocation."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.components.evaluator import Effort, Evaluator, Meter, Sample, Simulation
from lossnet.components.loss.model import LossModel
from lossnet.components.model import Measure, Target
from lossnet.components.optimiser import Scores, level_for_misses, score
from lossnet.components.stepwise import stepwise
from lossnet.core import clock
from lossnet.core.fields import Count, Floats, FrozenDict, Seed
from lossnet.core.schema import structure
from lossnet.core.statistics import ONE_SIDED, Estimate, Ratio
from lossnet.execution.choosing import for_replications
from lossnet.execution.executors import Tick, no_tick
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, named, read_allocation
from lossnet.network.horizon import recorded_span
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import Measures, Verdict
from lossnet.tasks.evaluate.profiles import unread_keys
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
    count = read_customers(customers)
    with for_replications(threads, scheduler) as executor:
        effort = Effort(seed=read_seed(seed), customers=count, executor=executor, tick=progress)
        return measure_enough(network, chosen, allocation, effort)[0]


def measure_enough(
    network: Network, evaluator: Evaluator, allocation: Floats, effort: Effort
) -> tuple[Evaluation, Sample]:
    """`measure`, and again for longer if a target was too small to see and no length is given."""
    meter = evaluator.bind(network)
    first, sample = measure(network, evaluator.name, meter, allocation, effort)
    if effort.customers or not (longer := longer_run(evaluator, first, allocation, sample)):
        return first, sample
    effort.tick(-1.0)
    effort = attrs.evolve(effort, customers=longer)
    second, sample = measure(network, evaluator.name, meter, allocation, effort)
    return attrs.evolve(second, seconds=first.seconds + second.seconds), sample


def longer_run(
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
    # A log lasts as long as it does, whatever length is asked for.
    if not small or (isinstance(model, LossModel) and recorded_span(network.layout) is not None):
        return None
    attained = model.attained(network, allocation[None], sample.tallies)
    bursts = min(_bursts_at(limit, attained.at(0, t)) for t, limit in small)
    most = min(_LONGEST * evaluator.usual_customers, evaluator.most_usual_customers)
    wanted = min(_AMPLE_BURSTS * sample.customers / bursts, most) if bursts else most
    return math.ceil(wanted) if wanted > _WORTHWHILE * sample.customers else None


def _bursts_at(limit: float, attained: Ratio) -> float:
    """The bursts of events that the run would show, if the share were just at its limit."""
    return float(limit * attained.denominator.sum() / attained.burst) if attained.burst else np.inf


def read_seed(seed: object) -> int:
    return structure(seed, Seed, place="seed")


def read_customers(customers: object) -> int | None:
    return None if customers is None else structure(customers, Count, place="customers")


def measure(
    network: Network, evaluator: str, meter: Meter, allocation: Floats, effort: Effort
) -> tuple[Evaluation, Sample]:
    """The results of one allocation, and the tallies behind them."""
    began = clock.now()
    sample = meter(allocation[None], effort)
    seconds = clock.now() - began
    return evaluation_of(network, evaluator, effort.seed, allocation, sample, seconds), sample


def evaluation_of(
    network: Network, evaluator: str, seed: int, allocation: Floats, sample: Sample, seconds: float
) -> Evaluation:
    """The results of an allocation, from a sample of it alone."""
    model, tallies = network.rules, sample.of(0)
    scores = score(network, allocation[None], sample)
    objective = _mean_of(scores.objective[:, 0], sample)
    # No loss seen is not zero loss, so the interval reaches down to what may have been missed.
    unseen = float(unseen_in(network, allocation[None], sample)[0])
    is_long_run = sample.nature == "simulated" and not network.run
    congested = _congested_scores(network, allocation) if is_long_run else None
    at_risk = stepwise(model).can_deadlock(network, allocation)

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
    return Evaluation(
        network=network,
        evaluator=evaluator,
        nature=sample.nature,
        seed=seed,
        capacity=named(network, allocation),
        cost=float(model.cost(network, allocation[None])[0]),
        objective=objective and objective.widened(unseen, 0),
        overall=next(iter(groups.pop("overall", {}).values()), Measures()),
        groups=FrozenDict(groups),
        targets=FrozenDict(_verdicts(model.targets(network), scores, sample, congested, at_risk)),
        notes=(
            *model.notes(network, allocation, tallies),
            *sample.notes,
            *unread_keys(network, evaluator),
        ),
        flows=model.flows(network, allocation, tallies),
        customers=sample.customers,
        seconds=seconds,
        may_congest=congested is not None,
        repeats=round(float(tallies["time"].sum()) / network.run.length) if network.run else None,
    )


def _congested_scores(network: Network, allocation: Floats) -> Scores | None:
    if (tallies := network.rules.congested(network, allocation)) is None:
        return None
    return score(network, allocation[None], Sample.of_solutions([tallies], "approximate"))


def unseen_in(
    network: Network, allocations: Floats, sample: Sample, base: int | None = None
) -> Floats:
    """`Model.unseen` for a simulation. Any other evaluator misses no rare event."""
    if sample.nature != "simulated":
        return np.zeros(len(allocations))
    return network.rules.unseen(network, allocations, sample.tallies, base)


def gains_over(
    base: Floats, allocations: Floats, network: Network, meter: Meter, effort: Effort
) -> list[Estimate | None]:
    """Each allocation's objective less that of `base`, measured on the same customers."""
    batch = np.vstack([base, allocations])
    sample = meter(batch, attrs.evolve(effort, detail=False))
    at_base, *others = network.rules.objective(network, batch, sample.tallies).T
    with np.errstate(invalid="ignore"):  # both may be unstable
        changes = [_mean_of(each - at_base, sample) for each in others]
    unseen = unseen_in(network, batch, sample, base=0)[1:].tolist()
    return [each and each.widened(by, by) for each, by in zip(changes, unseen, strict=True)]


def _mean_of(values: Floats, sample: Sample) -> Estimate | None:
    """The estimate from a value for each replication, or None if they are not finite."""
    return qualify(Estimate.of_mean(values), sample) if np.isfinite(values).all() else None


def qualify(estimate: Estimate | None, sample: Sample) -> Estimate | None:
    """The estimate, without its interval if it is an approximation, which must not look exact."""
    if estimate is not None and sample.nature == "approximate":
        return attrs.evolve(estimate, low=None, high=None)
    return estimate


def _verdicts(
    targets: Sequence[Target],
    scores: Scores,
    sample: Sample,
    congested: Scores | None,
    can_deadlock: bool,
) -> Iterator[tuple[str, Verdict]]:
    """A target is met or missed only if its whole interval lies on that side of the limit.

    With `each_part`, a miss must be clearer still.
    None is met where a deadlock can come, since no run shows how long it will stay away.
    """
    least_excess = scores.excess(1 - level_for_misses(targets))[0]
    most_excess = scores.excess(ONE_SIDED)[0]
    congested_excess = congested.excess()[0] if congested else np.zeros(len(targets))
    for t, target in enumerate(targets):
        attained = scores.attained.at(0, t)
        estimate = attained.estimate()
        if least_excess[t] > 0 or not np.isfinite(attained.numerator).all():
            status = "missed"
        elif congested_excess[t] > 0 or can_deadlock:
            status = "in doubt"
        elif most_excess[t] <= 0 and estimate is not None:
            status = "met approximately" if sample.nature == "approximate" else "met"
        elif _bursts_at(target.limit, attained) < _FEWEST_BURSTS:
            status = _TOO_SMALL
        else:
            status = "too close to call"
        if target.opposite and estimate is not None:
            ends = (estimate.value, estimate.high, estimate.low)
            estimate = Estimate(*(target.shown(end or 0.0) for end in ends))
        verdict = Verdict(
            target.opposite or target.measure,
            target.shown(target.limit),
            qualify(estimate, sample),
            status,
            at_least=target.opposite is not None,
            group=target.group,
            row=target.row,
            part=target.part,
        )
        yield target.name, verdict
