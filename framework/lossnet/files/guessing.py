"""What a user's files are likely to be, and which column is which. The user has the last word."""

import itertools
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import attrs
import numpy as np

from lossnet.core.errors import InputError, some_of
from lossnet.core.fields import Floats
from lossnet.files.assembly import PARTS, WORKBOOKS, split_name
from lossnet.files.logs.dates import ORDERS, split_stamps
from lossnet.files.logs.durations import unit_in
from lossnet.files.logs.rows import MOST_LOG_BYTES
from lossnet.files.network_file import LANGUAGES
from lossnet.files.sheets import folded, open_sheet, tidy
from lossnet.files.text import read_bytes

_SAMPLE, _SHOWN = 1_000, 5  # rows. A larger sample guesses better, and later
_MOSTLY = 0.8  # of a column's filled cells
_MOST_STATIONS, _MOST_CLASSES = 60, 12  # a column with more values is likelier to be something else
_LONGEST_DRIVE = 120  # a median travel time above it is likelier in seconds than in minutes
_NUMBER = re.compile(r"[-+]?\d[\d ,.']*(e[-+]?\d+)?", re.IGNORECASE)
_HEADINGS = {
    "arrival": r"in|intime|from|(arriv|admi|start|beg|receiv|enter|check ?in|open)\w*",
    "departure": r"out|outtime|to|end\w{0,4}|(depart|disch|finish|leav|left|avail|clear|clos)\w*",
    "duration": r"los|stay|(durat|length|handl|servic|talk)\w*",
    "station": r"ward|unit|careunit|station|department|dept|post|site|location|queue",
    "customer_class": r"type|class|kind|category|priority|severity|acuity|pathway|specialty",
    "customer_id": r"id|patient|customer|mrn|spell|episode",
    "name": r"zone|name|area|district|region|postcode|sector",
    "rate": r"rate|per|calls|demand|incidents|volume",
}


@attrs.frozen
class Guess:
    """A table's first rows, and its likely `columns`.

    Those are named as the arguments of `fit`, and as the keys of [zones]. `times` are the choices
    for a column of times, with any "Date+Time" pairs.
    """

    header: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    is_log: bool
    columns: Mapping[str, str | None]
    times: Sequence[str]
    sheet: str | None
    sheets: Sequence[str]


def main_file(files: Sequence[Path]) -> tuple[Path, bool]:
    """The one to open, of files that go together, and whether it is a network or else a table."""
    for test in (_is_text_network, _is_network_in_tables):
        if len(found := list(filter(test, files))) == 1:
            return found[0], True
        if found:
            raise InputError(f"{some_of(map(str, found))}: each is a network. Choose one.")
    if len(files) != 1:
        raise InputError(
            f"{some_of(map(str, files))}: none is a network file. Choose one log or table, "
            "or a network with the tables that it names."
        )
    return files[0], split_name(files[0], PARTS)[1] in ("network", "classes")


def _is_text_network(file: Path) -> bool:
    return file.suffix.lower() in LANGUAGES


def _is_network_in_tables(file: Path) -> bool:
    if file.suffix.lower() in WORKBOOKS:
        titles = set(map(folded, _sheets_of(file)))
        return {"stations", "classes"} <= titles or ("network" in titles and len(titles) > 1)
    return split_name(file)[1] == "stations"


def _sheets_of(file: Path) -> Sequence[str]:
    from lossnet.files.workbooks import Workbook

    content = read_bytes(file, MOST_LOG_BYTES)
    return Workbook(content, file, 2**30).titles if content.startswith(b"PK\x03\x04") else ()


def guess_columns(file: Path, encoding: str | None = None, sheet: str | None = None) -> Guess:
    sheets = _sheets_of(file)
    table = open_sheet(file, MOST_LOG_BYTES, (), encoding, sheet, check_formulas=False)
    rows = [list(map(tidy, cells)) for _, cells in itertools.islice(table.rows, _SAMPLE)]
    if not rows or len(table.header) < 2:
        raise InputError(
            f"{table.place}: is neither a network nor a table. A log needs a row of headings, "
            "and below it a row for each visit, with its start and its end."
        )
    cells = {name: [row[n] for row in rows] for n, name in enumerate(table.header) if name}
    moments = _moments(cells)
    of_log, of_zones = _log_columns(cells, moments), _zone_columns(cells)
    is_log = bool(moments or (of_log["arrival"] and of_log["duration"]) or not of_zones["rate"])
    return Guess(
        table.header,
        [row[: len(table.header)] for row in rows[:_SHOWN]],
        is_log,
        of_log | of_zones,
        list(dict.fromkeys([*cells, *moments])),
        sheet or next((x for x in sheets[1:] and sheets if table.place.endswith(f"'{x}'")), None),
        sheets,
    )


def _says(heading: str, role: str) -> bool:
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)
    return any(re.fullmatch(_HEADINGS[role], word.lower()) for word in words)


def _mostly(test: Callable[[str], object], cells: Sequence[str]) -> bool:
    filled = [cell for cell in cells if any(map(str.isdigit, cell))]
    return 2 * len(filled) > len(cells) and sum(map(bool, map(test, filled))) > _MOSTLY * len(
        filled
    )


def _is_numeric(cells: Sequence[str]) -> bool:
    return _mostly(_NUMBER.fullmatch, cells)


def _moments(cells: Mapping[str, Sequence[str]]) -> dict[str, Floats]:
    """By column of dates, or by pair of a date and the time of day after it, the seconds."""
    found, date = {}, None
    for name, column in cells.items():
        if date and _mostly(
            lambda cell: re.fullmatch(r"\d\d?:[\d:.]+ ?([ap]m)?", cell.lower()), column
        ):
            if not _says(name, "duration"):
                found.pop(date, None)
                name, column = (
                    f"{date}+{name}",
                    [f"{a} {b}" for a, b in zip(cells[date], column, strict=True)],
                )
        elif _mostly(lambda cell: re.fullmatch(r"[-+]?\d*[.,]?\d*", cell), column):
            continue
        stamps = split_stamps(column)
        seconds = min((stamps.clock(order) for order in ORDERS), key=lambda x: np.isnan(x).sum())
        if 2 * np.isfinite(seconds).sum() > len(column):
            found[name] = seconds
            date = name if name in cells and not np.nanmax(stamps.seconds) else date
    return found


def _log_columns(
    cells: Mapping[str, Sequence[str]], moments: Mapping[str, Floats]
) -> dict[str, str | None]:
    def named(role: str, among: Sequence[str]) -> str | None:
        return next((name for name in among if _says(name, role)), None)

    numeric = [name for name in cells if _is_numeric(cells[name])]
    times = _in_order(moments) or numeric
    arrival = named("arrival", times) or next(iter(_in_order(moments)), None)
    later = [name for name in times if name != arrival][::-1]
    lengths = [
        name for name in cells if name not in (*moments, arrival) and _mostly(bool, cells[name])
    ]
    departure = named("departure", later)
    duration = None if departure else named("duration", lengths)
    if moments and not departure and not duration:
        departure = next(iter(later), None)

    counts = {
        name: len(set(column) - {""}) for name, column in cells.items() if name not in moments
    }
    rows = len(next(iter(cells.values())))
    labels = [name for name, count in counts.items() if 1 < count <= rows / 4 and name != duration]
    kinds = [name for name in labels if counts[name] <= _MOST_CLASSES]
    places = [name for name in labels if counts[name] <= _MOST_STATIONS]
    places = [x for x in places if not (_says(x, "customer_class") or _says(x, "customer_id"))]
    station = named("station", [name for name in places if name not in numeric])
    repeated = [
        name for name, count in counts.items() if rows / 20 < count < rows and name != station
    ]
    return {
        "arrival": arrival,
        "departure": departure,
        "duration": duration,
        "station": station,
        "customer_class": named("customer_class", kinds),
        "customer_id": station
        and named("customer_id", sorted(repeated, key=counts.__getitem__)[::-1]),
    }


def _in_order(moments: Mapping[str, Floats]) -> list[str]:
    """The earliest first. A column of bare dates is left out if others have times of day."""
    timed = {name: each for name, each in moments.items() if np.nanmax(each % 86_400)} or moments
    first = next(iter(timed.values()), np.zeros(0))
    return sorted(timed, key=lambda name: np.nanmedian(timed[name] - first))


def _zone_columns(cells: Mapping[str, Sequence[str]]) -> dict[str, str | None]:
    name = next((each for each in cells if _says(each, "name")), next(iter(cells), None))
    numeric = [each for each in cells if each != name and _is_numeric(cells[each])]
    rates = [each for each in numeric if _says(each, "rate")]
    rate = next((each for each in rates if unit_in(each)), next(iter(rates), None))
    posts = numeric[numeric.index(rate) + 1 :] if rate else numeric
    digits = (re.match(r"\d+", cell) for each in posts for cell in cells[each])
    is_long = np.median([int(each[0][:15]) for each in digits if each] or [0]) > _LONGEST_DRIVE
    return {
        "name": name,
        "rate": rate,
        "rate_unit": rate and unit_in(rate),
        "travel_unit": "second" if is_long else "minute",
    }
