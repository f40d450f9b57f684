"""The columns that say when something happened. A date and a time apart are "Date+Time"."""

import re
from collections.abc import Sequence

import numpy as np

from lossnet.core.fields import Floats
from lossnet.files.guessing.columns import Columns, mostly, only, says, with_digits
from lossnet.files.logs import packed_dates
from lossnet.files.logs.dates import DAY, ORDERS, split_stamps
from lossnet.files.sheets import folded

LENGTH = r"los|stay|elapsed|dauer|(dur[ae]|length|handl|talk)\w*"
WAIT = r"hold|ring|delay|(wait|queu|respon)\w*"
_CLOCK = re.compile(r"\d\d?:\d\d[\d:.]* ?([ap]m)?", re.IGNORECASE)
_PACKED_CLOCK = re.compile(r"([01]?\d|2[0-3])[0-5]\d")  # 730 is half past seven
_DATE_OR_TIME = re.compile(r"date|time|datum|(uhr)?zeit|heure|fecha|hora|tijd")
_LONGEST_STAY = 2 * 365 * DAY  # a date that is so much earlier than another is one of birth


def moments(columns: Columns) -> tuple[dict[str, Floats], list[str]]:
    """The seconds in each such column or likely pair, and every pair that there could be."""
    found = {name: at for name, cells in columns.items() if (at := _seconds(cells)) is not None}
    latest = max(map(np.nanmedian, found.values()), default=0)
    found = {name: at for name, at in found.items() if np.nanmedian(at) > latest - _LONGEST_STAY}
    dates = [name for name, at in found.items() if not has_times_of_day(at)]
    clocks = [name for name in columns if _is_clock(name, columns[name])]
    for clock in clocks:
        if date := _date_of(clock, dates, list(columns)):
            cells = [
                f"{day.removesuffix(' 00:00:00')} {time.zfill(4)}"  # a workbook's dates have one
                for day, time in zip(columns[date], columns[clock], strict=True)
            ]
            if (at := _seconds(cells)) is not None:
                found.pop(date, None)
                found[f"{date}+{clock}"] = at
    return found, [f"{date}+{clock}" for date in dates for clock in clocks]


def has_times_of_day(seconds: Floats) -> bool:
    return bool(np.nanmax(seconds % DAY))


def _seconds(cells: Sequence[str]) -> Floats | None:
    """None unless most are dates. They are read in the order that makes them the closest."""
    filled = with_digits(cells)
    is_number = [bool(re.fullmatch(r"[-+]?[\d.,]+", x)) and x.count(".") < 2 for x in filled]
    if mostly(is_number):
        if not (width := packed_dates.date_width(filled, None, may_be_numbers=True)):
            return None
        cells = list(packed_dates.unpacked(cells, width))
    stamps = split_stamps(cells)
    readings = [at for at in map(stamps.clock, ORDERS) if 2 * np.isfinite(at).sum() > len(cells)]
    return min(readings, key=lambda at: (np.isnan(at).sum(), np.nanstd(at)), default=None)


def _is_clock(heading: str, cells: Sequence[str]) -> bool:
    if says(heading, LENGTH) or says(heading, WAIT):
        return False
    forms = [_CLOCK, _PACKED_CLOCK] if says(heading, "time") else [_CLOCK]
    return any(mostly([bool(form.fullmatch(x)) for x in with_digits(cells)]) for form in forms)


def _date_of(clock: str, dates: Sequence[str], header: Sequence[str]) -> str | None:
    """The date that is named like the time, or else the last one before it."""

    def stem(heading: str) -> str:
        return _DATE_OR_TIME.sub("", folded(heading))

    before = [date for date in dates if header.index(date) < header.index(clock)]
    return only(date for date in dates if stem(date) == stem(clock)) or only(before[-1:] or dates)
