"""The rules that tie a pathway's tables to one another."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Recorded, demand_mistakes, echo, some_of, suggest
from lossnet_plugins.numerics.routing import ROUNDING, downstream
from lossnet_plugins.pathway.steps import steps_of
from lossnet_plugins.pathway.tables import (
    PathwayClass,
    Step,
    classes_of,
    first_pools,
    first_steps,
    stations_of,
    steps_of_class,
    travels_by_path,
)

MOST_STEPS_OF_A_CLASS = 500  # its routing is solved as a dense matrix
MOST_STEPS, MOST_VISITS = 50_000, 200_000
LONGEST_ROUTE = 1_000  # in steps, on average. A customer's whole route is drawn and stored
_MOST_SUGGESTIONS = 30  # each one is compared with every name
_OF_A_QUEUE = ("patience", "room")
NamedSteps = Mapping[str, Step]


def mistakes(network: Network) -> Iterator[str]:
    """Every mistake that spans tables, each as "place: problem. Remedy."."""
    found = list(_size_mistakes(network))
    if not found:
        found += misspelt_names(network.stations, network.sources, network.classes)
        are_names_known = not found
        found += demand_mistakes(network)
        for name, each in classes_of(network).items():
            of_class = list(_form_mistakes(each))
            if are_names_known and not of_class:
                of_class += _class_mistakes(each, network)
            found += (f"classes.{name}{mistake}" for mistake in of_class)
    yield from found or _long_routes(network)


def _size_mistakes(network: Network) -> Iterator[str]:
    if not network.classes:
        yield "classes: there are none. Add one under [classes], with arrivals and steps."
    if all(each.unlimited for each in stations_of(network).values()):
        yield "stations: all are unlimited, so there is nothing to size. Give one a capacity."
    steps = visits = 0
    for name, each in classes_of(network).items():
        pools = [*each.path, *(step.at for step in (each.steps or {}).values())]
        steps += len(pools)
        visits += sum(len(at) if isinstance(at, tuple) else 1 for at in pools)
        if len(pools) > MOST_STEPS_OF_A_CLASS:
            limit = f"the limit is {MOST_STEPS_OF_A_CLASS}"
            yield f"classes.{name}: has {len(pools):,} steps; {limit}. Merge some."
    for count, most, what in ((steps, MOST_STEPS, "steps"), (visits, MOST_VISITS, "stops")):
        if count > most:
            yield f"classes: have {count:,} {what} in all; the limit is {most:,}. Merge some."


def misspelt_names(stations: Any, sources: Any, classes: Any) -> Iterator[str]:
    """Stations, steps and sources that name nothing. The tables may be raw and malformed."""
    if not isinstance(stations, Mapping) or not isinstance(classes, Mapping):
        return
    known, reported = {"station": _names(stations), "source": _names(sources)}, 0
    for name, table in classes.items():
        known["step"] = _names(_key(table, "steps"))
        for place, noun, word in _uses(table):
            if isinstance(word, str | int) and str(word) not in known[noun]:
                reported += 1
                remedy = suggest(word, known[noun]) if reported <= _MOST_SUGGESTIONS else ""
                if place == f"steps.{word}":
                    remedy += " Or list its stations in at, which is [] for a delay."
                yield f"classes.{name}.{place}: there is no {noun} {echo(word)}. {remedy}"


def _uses(table: Any) -> Iterator[tuple[str, str, Any]]:
    """The place, the kind and the name of all that a raw class refers to."""
    yield "source", "source", _key(table, "source")
    for entry in _listed(_key(table, "path")):
        yield from (("path", "station", stop) for stop in _listed(entry))
    if not isinstance(steps := _key(table, "steps"), Mapping):
        return
    yield from (("first", "step", name) for name in _listed(_key(table, "first")))
    for name, step in steps.items():
        if (at := _key(step, "at")) is None:
            yield f"steps.{name}", "station", name
        yield from ((f"steps.{name}.at", "station", stop) for stop in _listed(at))
        yield from ((f"steps.{name}.next", "step", to) for to in _listed(_key(step, "next")))


def _names(tables: Any) -> dict[str, None]:
    return dict.fromkeys(map(str, tables if isinstance(tables, Mapping) else ()))


def _key(table: Any, key: str) -> Any:
    return table.get(key) if isinstance(table, Mapping) else getattr(table, key, None)


def _listed(value: Any) -> Sequence[Any]:
    return list(value) if isinstance(value, list | tuple | Mapping) else [value]


def _form_mistakes(each: PathwayClass) -> Iterator[str]:
    """Those that leave it unclear what the steps are."""
    if each.path and each.steps:
        yield ": has both path and steps. Keep one of them."
    elif not each.path and not each.steps:
        yield ': has neither path nor steps. Add one, as in path = ["a", "b"].'
    elif each.path and each.first is not None:
        yield ".first: a path starts at its first entry. Remove first, or write the path as steps."
    elif isinstance(each.service, tuple) and len(each.steps or ()) > 1:
        yield ".service: a list has no meaning with several steps. Give each step its own service."
    elif isinstance(each.service, tuple) and 1 < len(each.path) != len(each.service):
        yield _wrong_length(".service", each.service, f"the path has {len(each.path)} steps")
    if each.units != 1:
        yield (
            ".units: a customer of 'pathway' takes one server. "
            'Remove the key, or use model = "circuit".'
        )
    if isinstance(each.reserve, tuple):
        yield ".reserve: takes no list here. Give one number, or give each step its own."


def _wrong_length(place: str, values: Sequence[Any], but: str) -> str:
    remedy = "Give one for each, or a single one for all."
    return f"{place}: has {len(values)} entries, but {but}. {remedy}"


def _class_mistakes(each: PathwayClass, network: Network) -> Iterator[str]:
    steps = steps_of_class(each)
    for name, step in steps.items():
        yield from _step_mistakes(each, name, step, network)
    if not any(step.at for step in steps.values()):
        yield ": has only delays, and so needs no server. Give a step a station, or remove it."
        return
    if not any(step.at and step.when_full != "lost" for step in steps.values()):
        yield from _queue_mistakes("", each)
    if each.steps:
        yield from _routing_mistakes(each, steps)
    yield from _list_mistakes(each, steps)
    if isinstance(each.arrivals, Recorded) and each.arrivals.stays:
        yield from _stay_mistakes(each, steps, len(each.arrivals.stays))


def _step_mistakes(each: PathwayClass, name: str, step: Step, network: Network) -> Iterator[str]:
    """`step` has the class's defaults filled in."""
    place = f".steps.{name}" if each.steps else f".path[{name}]"
    given, at = (each.steps or {}).get(name, Step()), step.at or ()
    for station, count in Counter(at).items():
        if count > 1:
            yield f"{place}: {echo(station)} is listed {count} times. List each station once."
    if not at:
        if step.service is None or isinstance(step.service, tuple):
            yield f"{place}: is a delay, and needs one length. Give it service = {{ mean = ... }}."
        for key in ("when_full", *_OF_A_QUEUE, "reserve"):
            if getattr(given, key) is not None:
                yield f"{place}.{key}: a delay is never full. Remove it, or list stations in at."
        return
    if step.when_full == "lost":
        yield from _queue_mistakes(place, given)
    if isinstance(step.service, tuple) and len(step.service) != len(at):
        where = f"{place}.service" if given.service else ".service"
        yield _wrong_length(where, step.service, f"the step has {len(at)} stations")
    if given.service == ():
        yield f"{place}.service: is empty. Give a distribution, or remove it."
    if step.service is None and not (isinstance(each.arrivals, Recorded) and each.arrivals.stays):
        for station in (stop for stop in at if network.stations[stop].service is None):
            yield (
                f"{place}: has no service time at {echo(station)}. "
                "Add service = { mean = ... } to that station, the step or the class."
            )


def _queue_mistakes(place: str, table: PathwayClass | Step) -> Iterator[str]:
    for key in _OF_A_QUEUE:
        if getattr(table, key) is not None:
            yield f'{place}.{key}: nobody waits here. Add when_full = "wait", or remove it.'


def _routing_mistakes(each: PathwayClass, steps: NamedSteps) -> Iterator[str]:
    names, first = np.array(list(steps), object), first_steps(each)
    routing = np.zeros((len(steps), len(steps)))
    number = {name: place for place, name in enumerate(steps)}
    for row, step in zip(routing, steps.values(), strict=True):
        row[[number[name] for name in step.next or {}]] = list((step.next or {}).values())
    reached = downstream(routing, np.array([first.get(name, 0) > 0 for name in steps]))
    for name in names[~reached]:
        yield (
            f".steps.{name}: cannot be reached from {some_of(map(echo, first))}, where the class "
            "starts. Name it in a step's next or in first, or remove it."
        )
    can_leave = downstream(routing.T, 1 - routing.sum(axis=1) > ROUNDING)
    if not can_leave.all():
        yield (
            f".steps: a loop has no way out: nobody at {some_of(map(echo, names[~can_leave]))} "
            "can ever depart. Make the next of one of them sum to less than 1."
        )


def _list_mistakes(each: PathwayClass, steps: NamedSteps) -> Iterator[str]:
    pools = first_pools(each, steps)
    if isinstance(each.reward, tuple) and len(steps) > 1:
        yield ".reward: is earned once, on finishing the last step. Give one number."
    elif isinstance(each.reward, tuple) and len(each.reward) != (size := sum(pools.values())):
        yield _wrong_length(".reward", each.reward, f"the step has {size} stations")
    if not isinstance(each.travel, tuple):
        return
    if travels_by_path(each, pools):
        if len(each.travel) != len(each.path):
            yield _wrong_length(".travel", each.travel, f"the path has {len(each.path)} steps")
        return
    for name, size in pools.items():
        if len(each.travel) != size:
            but = f"the step {echo(name)}, which serves first, has {size} stations"
            yield _wrong_length(".travel", each.travel, but)


def _stay_mistakes(each: PathwayClass, steps: NamedSteps, lists: int) -> Iterator[str]:
    choices = [first_steps(each), *(step.next or {} for step in steps.values())]
    stops = sum(len(step.at or ()) for step in steps.values())
    is_by_path = lists == len(each.path) > 1
    if any(ROUNDING < share < 1 - ROUNDING for choice in choices for share in choice.values()):
        yield (
            ".arrivals.stays: recorded stays fit no path, since the steps are taken at random. "
            "Remove them and give each step a service, or make a class of each path."
        )
    elif is_by_path and () in each.path:
        yield ".arrivals.stays: a delay takes no recorded stay. Make it an unlimited station."
    elif lists not in (1, stops) and not is_by_path:
        yield (
            f".arrivals.stays: has {lists} lists, which fit no path: the steps have {stops} "
            "stations in all. Give a list for each, or a single one for all."
        )


def _long_routes(network: Network) -> Iterator[str]:
    if not any(each.steps for each in classes_of(network).values()):
        return
    steps = steps_of(network)
    try:
        lengths = np.bincount(steps.owner, steps.passes)
    except np.linalg.LinAlgError:  # the way out is so unlikely that it rounds to nothing
        yield "classes: a loop has next to no way out. Raise its smallest probabilities."
        return
    for k, name in enumerate(network.classes):
        if not 0 < lengths[k] <= LONGEST_ROUTE * (1 + ROUNDING):
            busiest = steps.names[np.where(steps.owner == k, abs(steps.passes), -1).argmax()]
            yield (
                f"classes.{name}.steps: a customer takes {abs(lengths[k]):,.0f} steps on average, "
                f"most often {echo(busiest)}; the limit is {LONGEST_ROUTE:,}. Let more leave its "
                "loop, or merge the repeats into one longer service."
            )
