"""The sentences of one allocation."""

import math
from collections.abc import Iterable, Iterator

from lossnet.core.errors import some_of
from lossnet.core.units import spoken
from lossnet.render import vocabulary
from lossnet.render.numbers import roughly, show, value_of
from lossnet.render.periods import MONTHS, is_year, part_starts
from lossnet.tasks.evaluate import duty, rotas, timeline
from lossnet.tasks.evaluate.performance import (
    STATUSES,
    Capacity,
    Performance,
    can_deadlock,
    deadlocks,
    queues,
)
from lossnet.tasks.evaluate.targets import listed, standings
from lossnet.tasks.evaluate.traits import (
    applies,
    decides_stations,
    has_queues,
    has_standard,
    is_countable,
    lower_end,
    may_give_up,
    objective_adds_information,
    show_measure,
)

_MOST_NAMED = 12
_MOST_IN_A_SENTENCE = 5
MAY_CONGEST = "In the long run it may become congested, and lose more than was simulated"
DEADLOCK_CURE = (
    'give a step that holds a patience or when_full = "wait", or make a station unlimited'
)
MAY_DEADLOCK = f"It can deadlock, and its figures hold only until it does: {DEADLOCK_CURE}"
_LONGER_RUN = " A longer simulation, with more --customers, may settle it."
_INTERVALS = (
    "Brackets hold 95% intervals, which allow for chance in the simulation but not for error in "
    "the inputs."
)
_METHODS = {
    "simulated": "The figures come from simulating {number:,} {customers} (seed {seed}). "
    + _INTERVALS,
    "exact": "The figures are computed exactly from the inputs.",
    "recorded": "The figures come from replaying {number:,} recorded {customers}. They are "
    "what would have happened then; another period will differ.",
    "approximate": "An approximation (≈) by '{evaluator}', with an unknown error. "
    "Check it with `lossnet crosscheck`.",
}


def describe(answer: Performance, capacity: Capacity) -> str:
    """An allocation for a headline, without its zeros."""
    used = [f"{name} = {show(value)}" for name, value in capacity.items() if value]
    word = vocabulary.capacity_noun(answer.network).many
    if not used:
        return f"no {word} at all"
    if duty.rota_of(answer.network):
        return placed(answer, capacity)
    if is_countable(answer) and not _MOST_IN_A_SENTENCE < len(used) <= len(capacity) <= _MOST_NAMED:
        return placed(answer, capacity)
    rest = ", and none elsewhere" if len(used) < len(capacity) else ""
    return f"{word} {some_of(used)}{rest}"


def over_the_run(answer: Performance) -> str:
    """A clause that keeps the figures of a run with an end from passing for those of any time."""
    return f", over {timeline.scope(answer.network)}" if answer.network.run else ""


def allocation_of(answer: Performance) -> str:
    """Its allocation, for a sentence that has no table beside it."""
    is_short = len(answer.capacity) <= _MOST_IN_A_SENTENCE
    return (placed if is_short else describe)(answer, answer.capacity)


def verdict(answer: Performance) -> str:
    """What an allocation achieves, in a sentence."""
    start = "With" if answer.nature != "approximate" else "By an approximation, with"
    if queue := endless(answer):
        return f"{start} {placed(answer, answer.capacity)}{over_the_run(answer)}, {queue}."
    if answer.overall.get("loss") is not None:
        outcome = _fates(answer, None)
    elif answer.objective is None:
        outcome = "the objective has no value"
    else:
        goal = vocabulary.goal(answer.network)
        outcome = f"the objective ({goal}) is {roughly(answer.objective)}"
    caveat = f" {MAY_CONGEST}." if answer.may_congest else ""
    caveat += f" {MAY_DEADLOCK}." if can_deadlock(answer) else ""
    return f"{start} {placed(answer, answer.capacity)}, {outcome}{over_the_run(answer)}.{caveat}"


def endless(answer: Performance) -> str:
    """A clause on the queues that never settle, if there are any."""
    if stuck := deadlocks(answer):
        where = some_of(stuck, _MOST_IN_A_SENTENCE)
        return f"there is a deadlock among {answer.network.customer.many} who wait for {where}"
    if not (names := [name for name, length in queues(answer).items() if length == math.inf]):
        return ""
    if len(names) == 1:
        return f"the queue at {names[0]} grows without bound"
    return f"the queues at {some_of(names, _MOST_IN_A_SENTENCE)} grow without bound"


def who_waits(answer: Performance) -> list[str]:
    """Where some wait and others may be lost, a figure for all hides how each class fares."""
    if not has_queues(answer) or len(answer.classes) < 2 or endless(answer):
        return []
    said, network = [], answer.network
    waiting = [name for name, row in answer.classes.items() if value_of(row.get("wait"), 0)]
    if worst := _clearly_worst(answer, "wait"):
        wait = _said(value_of(answer.classes[worst]["wait"]), answer)
        said.append(f"The class that waits longest is {worst}, with a mean of {wait}.")
    elif 0 < len(waiting) < len(answer.classes) and len(waiting) <= _MOST_IN_A_SENTENCE:
        said.append(f"Those who wait are in {_joined(waiting)}.")
    if worst := _clearly_worst(answer, "loss"):
        share = roughly(answer.classes[worst]["loss"], percent=True)
        said.append(f"The class most often {vocabulary.lost(network)} is {worst}, at {share}.")
    return said


def _clearly_worst(answer: Performance, key: str) -> str | None:
    """The class whose interval lies above the next one's, since equals differ by chance."""
    values = {name: value_of(row.get(key), 0) for name, row in answer.classes.items()}
    second, worst = sorted(values, key=values.__getitem__)[-2:]
    runner_up = answer.classes[second].get(key)
    reach = getattr(runner_up, "high", None) or values[second]
    is_clear = lower_end(answer.classes[worst].get(key)) > reach * (1 + 1e-6)
    return worst if is_clear and applies(answer, key) else None


def against_today(answer: Performance, today: Performance | None) -> str:
    """What an allocation that has just been named loses, and what today's does."""
    if queue := endless(answer):
        return f"Then {queue}."
    if answer.overall.get("loss") is None:
        return ""
    other = today if today and today.capacity != answer.capacity else None
    fates = _fates(answer, other) + over_the_run(answer)
    line = f"Then {fates}.{_only_target(answer)}{_worst_season(answer)}"
    before = [f"Today {endless(other)}."] if other and endless(other) else []
    return " ".join([line, *before])


def _worst_season(answer: Performance) -> str:
    """A year's average hides its winter."""
    parts = list(answer.groups.get("parts", {}).values())
    if not parts or not is_year(answer.network):
        return ""
    starts = part_starts([value_of(part.get("start")) for part in parts], answer.network)
    losses = [value_of(part.get("loss"), 0) for part in parts]
    start, worst = starts[losses.index(max(losses))], max(losses)
    if worst <= value_of(answer.overall["loss"]):
        return ""
    when = f", from {start}," if isinstance(start, str) else ""
    when = f", {start}," if when and len(parts) >= len(MONTHS) else when
    return f" That is over the year: in its worst part{when} the share is {roughly(worst, True)}."


def _only_target(answer: Performance) -> str:
    """The target on loss, where a few words can give it."""
    by_name = standings(answer)
    verdicts = [each.whole for each in by_name.values()]
    if len({(each.measure, each.limit, each.group) for each in verdicts}) != 1:
        return ""
    first = next(iter(verdicts))
    is_of_all = first.group == "overall" or by_name.keys() == answer.classes.keys()
    if first.measure != "loss" or not is_of_all:
        return ""
    whose = " of each class" if len(verdicts) > 1 else ""
    whose += ", in every part" if any(each.parts for each in by_name.values()) else ""
    return f" The target is at most {show(first.limit, percent=True)}{whose}."


def _fates(answer: Performance, today: Performance | None) -> str:
    today = None if today and endless(today) else today

    def share(key: str, words: str) -> str:
        text = f"{roughly(answer.overall[key], percent=True)} {words}"
        before = today.overall.get(key) if today else None
        return text if before is None else f"{text}, against {roughly(before, True)} today"

    network = answer.network
    new = "new " if network.layout.occupied.any() else ""  # those there at the start are left out
    clauses, whom = [], f"of {new}{network.customer.many} "
    if applies(answer, "loss"):
        also = " or give up" if may_give_up(answer) else ""
        clauses.append(share("loss", f"{whom}are {vocabulary.lost(network)}{also}"))
    if has_queues(answer) and applies(answer, "wait") and answer.overall.get("waited") is not None:
        clauses.append(share("waited", f"{'' if clauses else whom}wait{_how_long(answer)}"))
    if has_standard(answer) and answer.overall.get("in_time") is not None:
        clauses.append(share("in_time", f"{'' if clauses else whom}are reached in time"))
    *others, last = clauses or [_fullest(answer)]
    if today and others:
        return f"{'; '.join(others)}{';' if others[1:] else ','} and {last}"
    return _joined([*others, last])


def _how_long(answer: Performance) -> str:
    wait, waited = (value_of(answer.overall.get(key), 0) for key in ("wait", "waited"))
    if not (wait and waited):
        return ""
    return f" (for {_said(wait / waited, answer)} on average)"


def _said(time: float, answer: Performance) -> str:
    unit = answer.network.time_unit
    return spoken(time, unit) if unit else f"{spoken(time, None)} units of time"


def _fullest(answer: Performance) -> str:
    """Where nobody waits or is lost, what is left to say is how often a station is full."""
    limited = duty.mean_servers(answer)
    blocking = {n: row.get("blocking") for n, row in answer.stations.items() if n in limited}
    names = sorted(filter(blocking.get, blocking), key=lambda name: -value_of(blocking[name]))
    whom = f"of the {answer.network.customer.many} who ask"
    clauses = [
        f"{name} for {share}" if n else f"{name} is full for {share} {whom}"
        for n, name in enumerate(names[:_MOST_IN_A_SENTENCE])
        for share in (roughly(blocking[name], percent=True),)
    ]
    return _joined(clauses or [f"nobody is {vocabulary.lost(answer.network)}"])


def totals(answer: Performance) -> Iterator[str]:
    network = answer.network
    if objective_adds_information(answer):
        yield f"Objective ({vocabulary.goal(network)}): {show(answer.objective)}"
    if vocabulary.has_costs(network):
        per = f" per {network.time_unit}" if network.time_unit else ""
        yield f"Cost: {show(answer.cost)}{per}"
    for key, value in answer.overall.items():
        if applies(answer, key):
            yield f"Overall {key.replace('_', ' ')}: {show_measure(value, answer, key)}"


def targets(answer: Performance) -> Iterator[str]:
    """Sentences on which targets are met."""
    every = standings(answer).values()
    statuses = dict.fromkeys(each.status for each in every)
    varies = answer.network.run or duty.rota_of(answer.network) or "parts" in answer.groups
    how = " on average" if varies else ""
    if any(each.parts for each in every):
        how, statuses = " in every part", dict.fromkeys(s for s in STATUSES[::-1] if s in statuses)
    if statuses.keys() == {"met"}:
        yield f"Every target is met{how}."
    for status in statuses:
        if status != "met":
            remedy = _LONGER_RUN if status.startswith("too") else ""
            yield f"Target {status}: {listed(answer, status)}.{remedy}"


def method(answer: Performance) -> str:
    """The sentence that says how the figures were obtained."""
    customers = answer.network.customer.many
    if answer.nature == "simulated" and not answer.customers:
        return f"No {customers} were simulated by '{answer.evaluator}'."
    if answer.nature == "simulated" and answer.repeats:
        return (
            f"The figures come from {counted(answer.repeats, 'runs')} of "
            f"{timeline.scope(answer.network)}: {answer.customers:,} {customers} in all (seed "
            f"{answer.seed}). They describe that stretch of time alone. {_INTERVALS}"
        )
    return _METHODS[answer.nature].format(
        evaluator=answer.evaluator, number=answer.customers, customers=customers, seed=answer.seed
    )


def placed(answer: Performance, capacity: Capacity) -> str:
    """An allocation as one would say it: "26 servers at s1 and 32 at s2"."""
    noun = vocabulary.capacity_noun(answer.network)
    if rota := duty.rota_of(answer.network):
        if not rotas.is_listed(answer, rota):
            return rotas.on_duty_at_once(answer, capacity, rota)
        shifts = _joined(
            f"{show(value) if n else noun.count(value)} {rotas.place_of(answer, name, rota)}"
            for n, (name, value) in enumerate(capacity.items())
        )
        return f"{shifts} ({duty.extent(duty.at_once(rota, capacity))} on duty at a time)"
    if not is_countable(answer):
        if len(capacity) > _MOST_NAMED:
            return f"the {len(capacity)} values in the table below"
        if decides_stations(answer):
            return f"{noun.many} " + _joined(
                f"{roughly(c)} at {name}" for name, c in capacity.items()
            )
        return _joined(f"{name} = {show(value)}" for name, value in capacity.items())
    used = {name: value for name, value in capacity.items() if value}
    if len(capacity) == 1 or not used:
        return noun.count(sum(capacity.values()))
    if len(used) > _MOST_IN_A_SENTENCE:
        where = f"{len(used)} of the {len(capacity)}" if len(used) < len(capacity) else len(used)
        return f"{noun.count(sum(used.values()))} at {where} {answer.network.station.many}"
    phrases = [
        f"{show(value) if place else noun.count(value)} at {name}"
        for place, (name, value) in enumerate(used.items())
    ]
    return _joined([*phrases, "none elsewhere"] if len(used) < len(capacity) else phrases)


def counterpart(answer: Performance, first: Capacity) -> str:
    """The numbers of a second allocation, to follow `placed` on the first: "24 and 30"."""
    capacity = answer.capacity
    if rota := duty.rota_of(answer.network):
        if rotas.is_listed(answer, rota):
            return _joined(map(show, capacity.values()))
        return duty.extent(duty.at_once(rota, capacity))
    is_listed = len(first) == 1 or (len(first) <= _MOST_IN_A_SENTENCE and all(first.values()))
    if is_countable(answer) and not is_listed:
        used = sum(map(bool, capacity.values()))
        return f"{show(sum(capacity.values()))} at {answer.network.station.count(used)}"
    if len(capacity) > _MOST_NAMED:
        return f"a cost of {show(answer.cost)}"
    return _joined(map(show if is_countable(answer) else roughly, capacity.values()))


def difference(answer: Performance, other: Capacity) -> str:
    """How another allocation differs: "1 more at s1 and 2 fewer at s2"."""
    changes = {name: other[name] - c for name, c in answer.capacity.items() if other[name] != c}
    rota = duty.rota_of(answer.network)
    if not (rota or is_countable(answer)) or not 0 < len(changes) <= _MOST_IN_A_SENTENCE:
        return f"({some_of((f'{name} {x:+.3g}' for name, x in changes.items()), most=4)})"
    noun, phrases = vocabulary.capacity_noun(answer.network), list[str]()
    for name, change in changes.items():
        amount = show(abs(change)) if phrases else noun.count(abs(change))
        where = f" at {name}" if len(other) > 1 else ""
        where = f" {rotas.place_of(answer, name, rota)}" if rota else where
        phrases.append(f"{amount} {'more' if change > 0 else 'fewer'}{where}")
    return _joined(phrases)


def counted(number: float, word: str) -> str:
    return f"{show(number)} {word.removesuffix('s') if number == 1 else word}"


def _joined(phrases: Iterable[str]) -> str:
    *others, last = phrases
    return f"{', '.join(others)} and {last}" if others else last
