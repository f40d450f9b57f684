"""Run several evaluators on one allocation, and test whether they agree."""

import itertools
from collections.abc import Mapping, Sequence

import attrs

from lossnet.components.evaluator import Effort, Evaluator, Sample
from lossnet.core import clock
from lossnet.core.errors import InputError, Unsupported, some_of
from lossnet.core.fields import Count, Floats, FrozenDict, Number
from lossnet.core.schema import read_option, structure
from lossnet.core.statistics import Estimate
from lossnet.execution.executors import Threads, Tick, no_tick
from lossnet.hooks import registry
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.network import Network
from lossnet.tasks.crosscheck import agreement
from lossnet.tasks.crosscheck.agreement import Reading
from lossnet.tasks.crosscheck.result import Check, Crosscheck
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED, measure, qualify, read_seed

SIGNIFICANCE = 0.01


def crosscheck(
    network: Network,
    capacity: Allocation | None = None,
    *,
    evaluators: str | Sequence[str | Evaluator] | None = None,
    skip_unable: bool = False,
    customers: int | None = None,
    significance: float = SIGNIFICANCE,
    demand: float = 1.0,
    seed: int = DEFAULT_SEED,
    threads: int | None = None,
    progress: Tick = no_tick,
) -> Crosscheck:
    """Test whether evaluators agree on the objective and on every measure of one allocation.

    By default all evaluators that can take part do. One that is named and cannot is an error,
    unless `skip_unable`. `significance` is the chance of a false alarm over all comparisons.
    """
    began, network = clock.now(), network.scaled(demand)
    allocation = read_allocation(network, capacity)
    chance = read_option("significance", significance, Number(1e-9, 0.5, unit="fraction"))
    chosen = _by_name(evaluators)
    effort = Effort(
        seed=read_seed(seed),
        customers=None if customers is None else structure(customers, Count, place="customers"),
        executor=Threads(threads),
    )
    is_strict = evaluators is not None and not skip_unable
    measured, left_out = _run(network, allocation, chosen, effort, progress, is_strict)
    evaluations = FrozenDict((name, evaluation) for name, (evaluation, _) in measured.items())
    samples = {name: sample for name, (_, sample) in measured.items()}
    reference = _reference(samples, left_out)
    checks, comparisons = _compare(network, allocation, samples, reference, chance)
    return Crosscheck(
        evaluations=evaluations,
        left_out=FrozenDict(left_out),
        reference=reference,
        checks=checks,
        comparisons=comparisons,
        significance=chance,
        seconds=clock.now() - began,
    )


def _by_name(choices: str | Sequence[str | Evaluator] | None) -> dict[str, Evaluator]:
    """One evaluator may come twice, as with different options."""
    if choices is None:
        choices = list(registry.entries("evaluators"))
    elif isinstance(choices, str):
        choices = choices.replace(",", " ").split()
    chosen: dict[str, Evaluator] = {}
    for choice in choices:
        evaluator = registry.create("evaluators", choice)
        earlier = sum(other.name == evaluator.name for other in chosen.values())
        chosen[f"{evaluator.name} ({earlier + 1})" if earlier else evaluator.name] = evaluator
    if len(chosen) < 2:
        raise InputError(
            "A crosscheck needs two evaluators or more, as in --evaluators fast,simpy."
        )
    return chosen


def _run(
    network: Network,
    allocation: Floats,
    chosen: Mapping[str, Evaluator],
    effort: Effort,
    progress: Tick,
    is_strict: bool,
) -> tuple[dict[str, tuple[Evaluation, Sample]], dict[str, str]]:
    if is_strict:
        for evaluator in chosen.values():
            registry.choose("evaluators", evaluator, network)
    left_out = {name: why for name, each in chosen.items() if (why := each.refusal(network))}
    able = {name: each for name, each in chosen.items() if name not in left_out}
    measured = {}
    for stream, (name, evaluator) in enumerate(able.items()):
        # The tests assume independence, so each evaluator has random numbers of its own.
        own = attrs.evolve(effort, stream=stream, tick=lambda done: progress(done / len(able)))
        try:
            measured[name] = measure(network, name, evaluator.bind(network), allocation, own)
        except Unsupported as error:
            if is_strict:
                raise Unsupported(f"The evaluator '{name}' cannot take part. {error}") from None
            left_out[name] = str(error)
    return measured, left_out


def _reference(samples: Mapping[str, Sample], left_out: Mapping[str, str]) -> str:
    """The most precise evaluator that is no approximation."""
    sound = [name for name, sample in samples.items() if sample.nature != "approximate"]
    if len(samples) < 2 or not sound:
        reasons = "".join(f" {name}: {why.rstrip('.')}." for name, why in left_out.items())
        raise Unsupported(
            "A crosscheck needs two evaluators, one of them exact or a simulation, and has "
            f"{some_of(samples) or 'none'}. Add one with --evaluators.{reasons}"
        )
    return max(
        sound, key=lambda name: (samples[name].nature != "simulated", samples[name].customers)
    )


def _compare(
    network: Network,
    allocation: Floats,
    samples: Mapping[str, Sample],
    reference: str,
    significance: float,
) -> tuple[tuple[Check, ...], int]:
    by_measure: dict[str, dict[str, Reading]] = {}
    for name, sample in samples.items():
        for place, reading in agreement.readings(network, allocation, sample):
            by_measure.setdefault(place, {})[name] = reading
    sound = [name for name, sample in samples.items() if sample.nature != "approximate"]
    pairs = {
        place: [
            (a, b)
            for a, b in itertools.combinations(sound, 2)
            if a in row and b in row and agreement.is_testable(row[a], row[b])
        ]
        for place, row in by_measure.items()
    }
    comparisons = sum(map(len, pairs.values()))
    level = 1 - significance / 2 / max(comparisons, 1)  # Bonferroni, on both sides

    def check(place: str, row: Mapping[str, Reading]) -> Check:
        gaps = {(a, b): agreement.gap(row[a], row[b], level) for a, b in pairs[place]}
        worst = max(gaps, key=lambda pair: agreement.strain(*gaps[pair]), default=None)
        difference, allowed = gaps[worst] if worst else (None, None)
        verdict = "disagree" if agreement.strain(difference, allowed) > 1 else "agree"
        values = {n: qualify(row[n].estimate(), samples[n]) if n in row else None for n in samples}
        return Check(
            measure=place,
            values=FrozenDict(values),
            verdict=verdict if worst else "not tested",
            between=worst,
            difference=difference,
            allowed=allowed,
            errors=FrozenDict(
                (name, _error(values[name], values[reference]))
                for name in samples
                if name not in sound
            ),
        )

    return tuple(check(place, row) for place, row in by_measure.items()), comparisons


def _error(approximation: Estimate | None, truth: Estimate | None) -> float | None:
    return approximation.value - truth.value if approximation and truth else None
