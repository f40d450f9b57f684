"""The steps of the fitted classes, and the paths of the recorded ones."""

from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit import building, paths
from lossnet.tasks.fit.building import StationFit, StayLaws
from lossnet.tasks.fit.steps.moves import Moves
from lossnet.tasks.fit.steps.routing import Route
from lossnet.tasks.fit.window import Window


def fit_pauses(log: Log, moves: Moves, window: Window) -> dict[str, StayLaws]:
    """By station, the laws of the pauses before a visit to it."""
    is_paused = moves.is_paused
    went, gap, label = moves.went[is_paused], moves.gap[is_paused], moves.label[is_paused]
    return {
        name: building.fit_stays(log, window, gap[rows], label[rows])
        for name, rows in zip(log.stations, split_by(went), strict=False)
        if len(rows)
    }


def fitted_classes(
    log: Log, stations: list[StationFit], routes: Sequence[Route], pauses: Mapping[str, StayLaws]
) -> dict[str, dict[str, Any]]:
    """By class: `first`, a step for each station that it visits, and one for each pause."""
    own = {station.name: station.by_label for station in stations}
    before = {name: _unused(f"before {name}", own) for name in pauses}
    number = {name: k for k, name in enumerate(log.labels)}
    classes: dict[str, dict[str, Any]] = defaultdict(lambda: {"first": {}, "steps": {}})
    for route in routes:
        table, k, (to, is_paused) = classes[route.label], number.get(route.label, 0), route.target
        if route.origin is None:
            table["first"][to] = route.probability
            continue
        step = table["steps"].setdefault(route.origin, {})
        if fit := own[route.origin].get(k):
            step["service"] = fit.law
        if to is None:
            continue
        step.setdefault("next", {})[before[to] if is_paused else to] = route.probability
        if is_paused:
            law = fit.law if (fit := pauses[to].by_label.get(k)) else pauses[to].usual
            table["steps"][before[to]] = {"at": [], "service": law, "next": {to: 1.0}}
    for table in classes.values():
        if len(table["first"]) == 1:
            (table["first"],) = table["first"]
    return dict(classes)


def recorded_tables(log: Log, moves: Moves, window: Window) -> Any:
    """A class for each label and path. Pauses are stays at a station that is never full.

    A delay's length would be drawn, where a stay is recorded.
    """
    places, count = np.flatnonzero(moves.is_paused), len(log.stay)
    name = _unused("pause", log.stations)
    with_pauses = attrs.evolve(
        log,
        stay=np.append(log.stay, moves.gap[places]),
        station=np.append(log.station, np.full(len(places), len(log.stations))),
        stations=(*log.stations, name) if len(places) else log.stations,
    )
    order = np.insert(moves.order, places + 1, count + np.arange(len(places)))
    is_first = np.insert(moves.is_first, places + 1, False)
    groups = paths.by_path(with_pauses, order, is_first, "Leave out --recorded")
    tables = building.recorded_tables(with_pauses, groups, window)
    if len(places):
        tables["stations"][name]["unlimited"] = True
    return tables


def _unused(name: str, taken: Container[str]) -> str:
    while name in taken:
        name = f"({name})"
    return name
