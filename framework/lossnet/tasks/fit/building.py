"""The two networks that a log gives: the fitted one, and the log itself."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.network.arrivals import Poisson
from lossnet.network.laws import Law
from lossnet.tasks.fit.arrivals import planning
from lossnet.tasks.fit.arrivals.patterns import LEVEL
from lossnet.tasks.fit.arrivals.streams import Stream, is_census
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from lossnet.tasks.fit.paths import Group
from lossnet.tasks.fit.stays import FEWEST_FOR_A_LAW, LawFit, differs, fit_law, rounded
from lossnet.tasks.fit.window import Window, are_multiples

_MOST_OWN_LAWS = 50  # at one station: detail against the time to fit and the length of the file


@attrs.frozen(eq=False)
class StationFit:
    """The laws of a station's stays, and how many were in service."""

    name: str
    stays: Floats
    overall: LawFit
    usual: Law  # for the classes with no law of their own
    by_label: dict[int, LawFit]
    load: float  # offered: the mean number in service, had none been turned away
    peak: int


class StayLaws(NamedTuple):
    overall: LawFit
    usual: Law  # for the classes with no law of their own
    by_label: dict[int, LawFit]


def as_logged(station: StationFit, done: Completed) -> StationFit:
    """The fit with the counts of the real log, to be shown."""
    admitted = done.admitted[station.name]
    by_label = {
        k: attrs.evolve(fit, count=admitted[done.log.labels[k]])
        for k, fit in station.by_label.items()
    }
    overall = attrs.evolve(station.overall, count=admitted.total())
    peak = done.occupancy[station.name].peak
    return attrs.evolve(station, overall=overall, by_label=by_label, peak=peak)


def fit_stations(log: Log, window: Window, is_sample: Bools) -> list[StationFit]:
    """The laws come from the visits of the sample, and the load and the peak from them all."""
    return [
        _station(name, log, visits, window, is_sample)
        for name, visits in zip(log.stations, split_by(log.station), strict=True)
    ]


def _station(name: str, log: Log, visits: Ints, window: Window, is_sample: Bools) -> StationFit:
    sample = visits[is_sample[visits]] if is_sample[visits].any() else visits
    stays = log.stay[sample]
    peak = Occupancy.of(log.arrival[visits], log.stay[visits]).peak
    load = log.stay[visits].sum() / window.span
    return StationFit(name, stays, *fit_stays(log, window, stays, log.label[sample]), load, peak)


def fit_stays(log: Log, window: Window, stays: Floats, labels: Ints) -> StayLaws:
    """One law for all, and one for each large class if any of those differs from the rest."""
    step = (
        window.resolution if window.resolution and are_multiples(stays, window.resolution) else 0.0
    )
    census_day = window.day if is_census(log, window) else None

    def fit(times: Floats) -> LawFit:
        found = fit_law(times, step)
        return planning.in_whole_days(found, times, census_day) if census_day else found

    overall, sizes = fit(stays), np.bincount(labels)
    commonest = np.argsort(-sizes, kind="stable")[:_MOST_OWN_LAWS].tolist()
    large = [k for k in commonest if FEWEST_FOR_A_LAW <= sizes[k] < len(stays)]
    by_label, usual = {}, overall.law
    if any(differs(stays[labels == k], stays[labels != k], LEVEL / len(large)) for k in large):
        by_label = {k: fit(stays[labels == k]) for k in sorted(large)}
        if len(rest := stays[~np.isin(labels, large)]):
            usual = fit(rest).law
    return StayLaws(overall, usual, by_label)


def fitted_tables(
    stations: list[StationFit],
    streams: list[Stream],
    window: Window,
    steps: Mapping[str, dict[str, Any]],
) -> Any:
    """The stations, sources and classes of the fitted network. `steps` are by class, if any."""
    sources, classes = {}, {}
    for stream in streams:
        arrivals = planning.planned(stream)
        for group in stream.groups:
            table = classes[group.name] = dict(
                steps[group.name] if steps else _path(group, stations)
            )
            if isinstance(arrivals, Poisson):  # its parts are Poisson too
                table["arrivals"] = Poisson(rounded(stream.level * group.size / window.span))
            elif len(stream.groups) == 1:
                table["arrivals"] = arrivals
            else:
                sources[stream.name] = arrivals
                table |= {"source": stream.name, "share": group.size}
    laws_by_name = {station.name: {"service": station.usual} for station in stations}
    return {"stations": laws_by_name, "sources": sources, "classes": classes}


def recorded_tables(log: Log, groups: list[Group], window: Window) -> Any:
    """The stations and classes of a network that replays the log."""
    start = min(window.start, float(log.arrival[0]))
    span = max(window.end, max(float(log.arrival[group.visits[0, -1]]) for group in groups)) - start
    classes = {
        group.name: {
            "path": [log.stations[station] for station in group.path],
            "arrivals": {
                "process": "recorded",
                "times": log.arrival[group.visits[0]] - start,
                "span": span,
                **({"start": round(start % (7 * log.day), 9)} if log.origin and log.day else {}),
                "stays": list(log.stay[group.visits]),
            },
        }
        for group in groups
    }
    return {"stations": {name: {} for name in log.stations}, "classes": classes}


def _path(group: Group, stations: list[StationFit]) -> dict[str, Any]:
    stops = [stations[station] for station in group.path]
    table: dict[str, Any] = {"path": [stop.name for stop in stops]}
    if any(group.label in stop.by_label for stop in stops):
        own = [stop.by_label.get(group.label) for stop in stops]
        laws = [fit.law if fit else s.usual for fit, s in zip(own, stops, strict=True)]
        table["service"] = laws if len(laws) > 1 else laws[0]
    return table
