"""The sentences of an evaluation, and of a search's result."""

from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING

from lossnet.errors import some_of
from lossnet.output import roughly, show
from lossnet.report.tables import (
    decides_stations,
    has_response,
    has_standard,
    is_countable,
    missed_targets,
    objective_is_cost,
    response_of,
    subject_of,
)

if TYPE_CHECKING:
    from lossnet.results import Capacity, Evaluation, Result

_MOST_NAMED = 12
_MOST_IN_A_SENTENCE = 5
_NATURES = {
    "simulated": "Simulated by '{evaluator}' on {customers:,} customers, seed {seed}. "
    "Brackets hold 95% intervals.",
    "exact": "Computed exactly by '{evaluator}'.",
    "recorded": "Replayed by '{evaluator}' on {customers:,} recorded customers. The figures are "
    "what would have happened then; another period will differ.",
    "approximate": "An approximation (≈) by '{evaluator}', with an unknown error. "
    "Check it with `lossnet crosscheck`.",
}


def describe(answer: "Evaluation", capacity: "Capacity") -> str:
    used = [f"{name} = {show(value)}" for name, value in capacity.items() if value]
    word = answer.network.rules.capacity_word
    if not used:
        return f"no {word} at all"
    if len(capacity) > _MOST_NAMED and is_countable(answer):
        return _in_all(capacity, word)
    rest = ", and none elsewhere" if len(used) < len(capacity) else ""
    return f"{word} {some_of(used)}{rest}"


def allocation_of(answer: "Evaluation") -> str:
    """Its allocation, for a sentence that has no table beside it."""
    is_short = len(answer.capacity) <= _MOST_IN_A_SENTENCE
    return (_placed if is_short else describe)(answer, answer.capacity)


def verdict(answer: "Evaluation") -> str:
    """What an allocation achieves, in a sentence."""
    start = "With" if answer.nature != "approximate" else "By an approximation, with"
    if (loss := answer.overall.get("loss")) is not None:
        outcome = f"{roughly(loss, percent=True)} of customers are lost"
        if has_standard(answer) and (in_time := answer.overall.get("in_time")) is not None:
            outcome += f" and {roughly(in_time, percent=True)} are reached in time"
    elif answer.objective is None:
        outcome = "the objective has no value"
    else:
        goal = answer.network.rules.goal(answer.network)
        outcome = f"the objective ({goal}) is {roughly(answer.objective)}"
    return f"{start} {_placed(answer, answer.capacity)}, {outcome}."


def headline(result: "Result") -> str:
    """It says "best" only where no better neighbour was found, and owns up to open targets."""
    lead = "Best allocation found" if result.complete else "Best so far (search cut short)"
    if result.certainty.better:
        lead = "Allocation found" if result.complete else "Allocation so far (search cut short)"
    line = f"{lead} for {result.network.name}: {result.describe(result.capacity)}"
    return ". ".join([line, *_caveats(result)])


def recommendation(result: "Result") -> str:
    """What to do, with today beside it, and anything that speaks against it."""
    return " ".join([_advice(result), *(f"{caveat}." for caveat in _caveats(result))])


def _caveats(result: "Result") -> Iterator[str]:
    if count := len(missed_targets(result)):
        yield f"It misses {counted(count, 'targets')}"
    elif count := sum(not each.status.startswith("met") for each in result.targets.values()):
        yield f"It is not shown to meet {counted(count, 'targets')}"
    if better := result.certainty.better:
        yield f"A neighbour is better: {_difference(result.capacity, better[0].capacity)}"


def _advice(result: "Result") -> str:
    plan = _placed(result, result.capacity)
    if result.today is None:
        advice = f"use {plan}"
    elif result.today.capacity == result.capacity:
        advice = f"keep today's allocation: {plan}"
    else:
        advice = f"use {plan}, against {_counterpart(result.today)} today"
    if result.certainty.better or missed_targets(result):
        ending = "ended" if result.complete else "was cut short"
        return f"The search {ending} at {plan}."
    if not result.complete:
        return f"The search was cut short; on its best so far, {advice}."
    if result.nature == "approximate":
        return f"By an approximation, {advice}."
    return f"{advice[0].upper()}{advice[1:]}."


def totals(answer: "Evaluation") -> Iterator[str]:
    network, model = answer.network, answer.network.rules
    yield f"Objective ({model.goal(network)}): {show(answer.objective)}"
    yield f"Cost: {show(answer.cost)}" + (f" per {network.time_unit}" if network.time_unit else "")
    for key, value in answer.overall.items():
        text = show(value, key in model.percentages)
        if key == "response" and has_response(answer):
            response, unit = response_of(answer.overall, like=answer)
            text = f"{show(response)} {unit}".strip()
        yield f"Overall {key.replace('_', ' ')}: {text}"


def targets(answer: "Evaluation") -> Iterator[str]:
    by_status: dict[str, list[str]] = {}
    for name, each in answer.targets.items():
        by_status.setdefault(each.status, []).append(subject_of(name, each))
    if by_status.keys() == {"met"}:
        yield "Every target is met."
    for status, names in by_status.items():
        if status != "met":
            remedy = " More --customers may settle it." if status.startswith("too") else ""
            yield f"Target {status}: {some_of(names)}.{remedy}"


def method(answer: "Evaluation") -> str:
    if answer.nature == "simulated" and not answer.customers:
        return f"No customers were simulated by '{answer.evaluator}'."
    return _NATURES[answer.nature].format(
        evaluator=answer.evaluator, customers=answer.customers, seed=answer.seed
    )


def search(result: "Result") -> Iterator[str]:
    yield from _against_today(result)
    yield from _how_sure(result)
    yield (
        f"Searched by '{result.optimiser}': {result.evaluations:,} evaluations, "
        f"{result.seconds:.2f} s. Stopped: {result.stopped}."
    )


def _against_today(result: "Result") -> Iterator[str]:
    if (today := result.today) is not None:
        missed = [subject_of(name, today.targets[name]) for name in missed_targets(today)]
        caveat = f" Today misses {counted(len(missed), 'targets')}: {some_of(missed)}."
        caveat = caveat if missed else ""
        gain = "today's objective has no value" if today.objective is None else show(result.gain)
        if objective_is_cost(result) and objective_is_cost(today) and result.cost != today.cost:
            extra = result.cost - today.cost
            change = f"{show(abs(extra))} {'more' if extra > 0 else 'less'}"
            yield f"It costs {change} than today's {show(today.cost)}.{caveat}"
        else:
            yield f"Gain over today, which costs {show(today.cost)}: {gain}.{caveat}"


def _how_sure(result: "Result") -> Iterator[str]:
    sure = result.certainty
    if sure.proved:
        yield "Proved optimal: no allocation within the limits is better."
    elif sure.better:
        gains = (
            f"{_difference(result.capacity, other.capacity)} gains {show(other.change)}"
            for other in sure.better
        )
        yield f"Better than it: {some_of(gains, most=3)}. Search again from there, with --start."
    elif sure.bound is not None and not missed_targets(result):
        how = f"With {sure.confidence:.0%} confidence, n" if result.nature == "simulated" else "N"
        gain = f"gains more than {roughly(sure.bound)}" if sure.bound > 0 else "is better"
        yield (
            f"{how}one of {sure.neighbours} neighbouring allocations {gain}. "
            "Allocations further away are not ruled out."
        )
    if sure.skipped:
        yield f"There was no time to compare {counted(sure.skipped, 'neighbours')}."
    leads = {
        "May be better, but too close to call": sure.doubtful,
        "Cannot be told from it": sure.ties,
    }
    for lead, others in leads.items():
        if others:
            changes = (_difference(result.capacity, other.capacity) for other in others)
            yield f"{lead}: {some_of(changes, most=4)}."


def _difference(chosen: "Capacity", other: "Capacity") -> str:
    changed = (f"{name} {other[name] - c:+.3g}" for name, c in chosen.items() if other[name] != c)
    return f"({some_of(changed, most=4)})"


def _placed(answer: "Evaluation", capacity: "Capacity") -> str:
    """An allocation as one would say it: "26 servers at s1 and 32 at s2"."""
    word = answer.network.rules.capacity_word
    if not is_countable(answer):
        if len(capacity) > _MOST_NAMED:
            return f"the {len(capacity)} values in the table below"
        if decides_stations(answer):
            return f"{word} " + _and(f"{roughly(c)} at {name}" for name, c in capacity.items())
        return _and(f"{name} = {show(value)}" for name, value in capacity.items())
    if len(capacity) > _MOST_IN_A_SENTENCE:
        return _in_all(capacity, word)
    return _and(
        f"{show(value) if place else counted(value, word)} at {name}"
        for place, (name, value) in enumerate(capacity.items())
    )


def _counterpart(answer: "Evaluation") -> str:
    """Another allocation, just after `_placed` has named the stations."""
    capacity = answer.capacity
    if is_countable(answer) and len(capacity) > _MOST_IN_A_SENTENCE:
        used = sum(map(bool, capacity.values()))
        return f"{show(sum(capacity.values()))} at {counted(used, 'stations')}"
    if len(capacity) > _MOST_NAMED:
        return f"a cost of {show(answer.cost)}"
    return _and(map(show if is_countable(answer) else roughly, capacity.values()))


def _in_all(capacity: Mapping[str, float], word: str) -> str:
    used = sum(map(bool, capacity.values()))
    where = f"{used} of the {len(capacity)}" if used < len(capacity) else f"{used}"
    return f"{counted(sum(capacity.values()), word)} at {where} stations"


def counted(number: float, word: str) -> str:
    return f"{show(number)} {word.removesuffix('s') if number == 1 else word}"


def _and(phrases: Iterable[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last
