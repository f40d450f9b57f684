"""The likely columns of a log, named as the arguments of `fit`."""

import re
from collections.abc import Collection, Mapping

import numpy as np

from lossnet.core.fields import Floats
from lossnet.files.guessing.columns import (
    SAMPLE,
    Columns,
    mostly,
    only,
    says,
    with_digits,
    words_of,
)
from lossnet.files.guessing.moments import LENGTH, WAIT, has_times_of_day
from lossnet.files.sheets import folded

# Any word of a heading may say these.
_START = r"in|intime|from|(arriv|admi|start|beg|receiv|dispatch|enter|checkin|open)\w*"
_END = r"out|outtime|to|end\w{0,4}|(depart|disch|finish|leav|left|avail|clear|clos|checkout)\w*"
_CLASS = r"type|class|kind|category|priority|severity|acuity|pathway|specialty"
_NO_LENGTH = rf"{WAIT}|id|code|type|level|expected|planned|target"
_UNITS = r"sec(ond)?s|min(ute)?s|hours|days"
# The whole heading must say these, since "Discharge location" and "Unit ID" are something else.
_STATION = re.compile(
    r"(care)?(ward|unit|station|department|dept|post|site|location|queue)(name|code)?"
)
_PERSON = r"pat|patient|customer|subject|hadm|admission|encounter|case|spell|episode|mrn"
_ID = re.compile(rf"id|({_PERSON})(id|no|nr|number)?")
_MOST_STATIONS, _MOST_CLASSES = 60, 12  # a column with more values is likelier to be something else


def log_columns(
    columns: Columns, moments: Mapping[str, Floats], numbers: Mapping[str, Floats]
) -> dict[str, str | None]:
    others = {name: cells for name, cells in columns.items() if name not in moments}
    times = moments or {name: each for name, each in numbers.items() if not says(name, LENGTH)}
    arrival, departure = _named_ends(times, are_dates=bool(moments))
    duration = None if departure else _duration(others, (arrival,))
    if 0 < len(moments) <= 2:  # with so few, their order tells what their headings do not
        arrival = arrival or _earliest({x: moments[x] for x in moments if not says(x, _END)})
        if arrival and not departure and not duration:
            departure = only(x for x in moments if x != arrival and not says(x, _START))
    if arrival and departure and not _follows(times[departure], times[arrival]):
        departure = None
    ends = {"arrival": arrival, "departure": departure, "duration": duration}
    return ends | _labels(others)


def _named_ends(times: Mapping[str, Floats], are_dates: bool) -> tuple[str | None, str | None]:
    """Bare dates are passed over if other columns have times of day."""
    names = [x for x in times if are_dates and has_times_of_day(times[x])] or list(times)
    ends = [name for name in names if says(name, _END)]
    return only(name for name in names if says(name, _START) and name not in ends), only(ends)


def _earliest(moments: Mapping[str, Floats]) -> str | None:
    if len({name.partition("+")[0] for name in moments}) < len(moments):
        return None  # of two times on one date, the smaller may be a length
    return only(x for x in moments if all(_follows(at, moments[x]) for at in moments.values()))


def _follows(later: Floats, earlier: Floats) -> bool:
    gaps = later - earlier
    return mostly(gaps[np.isfinite(gaps)] >= 0)


def _duration(columns: Columns, taken: Collection[str | None]) -> str | None:
    return only(
        name
        for name, cells in columns.items()
        if name not in taken and 2 * len(with_digits(cells)) > len(cells)
        if says(name, f"{LENGTH}|service") or re.fullmatch(_UNITS, " ".join(words_of(name)))
        if not says(name, _NO_LENGTH)
    )


def _labels(columns: Columns) -> dict[str, str | None]:
    """The columns that say where a visit was, of what kind and whose."""
    values = {name: len(set(cells) - {""}) for name, cells in columns.items()}
    rows = {name: sum(map(bool, cells)) for name, cells in columns.items()}
    few = [name for name in columns if 0 < values[name] <= rows[name] / 4]
    station = only(x for x in few if _STATION.fullmatch(folded(x)) and values[x] <= _MOST_STATIONS)
    kind = only(x for x in few if says(x, _CLASS) and 1 < values[x] <= _MOST_CLASSES)
    ids = [x for x in columns if _ID.fullmatch(folded(x)) and rows[x] / 20 < values[x] < rows[x]]
    # An admission's id has more values than a patient's, and does not link separate admissions.
    person = station and max(ids, key=values.__getitem__, default=None)
    if station and values[station] == 1 and len(columns[station]) < SAMPLE:
        station = None  # a longer log may be sorted by it, and have others further down
    return {"station": station, "customer_class": kind, "customer_id": person}
