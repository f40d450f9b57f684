"""Durations as databases, schedulers, programming languages and spreadsheets print them."""

import math
import re

import numpy as np

from lossnet.core import units
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.dates import DAY, day_number, split_stamps

_NUMBER = r"\d+(?:[.,]\d+)?"
_CLOCK = re.compile(
    rf"(?:(?P<days>\d+)(?:[-+.]| +|:(?=\d+:\d+:))|(?P<words>.*[a-z]),? *(?P<sign>[-+]?))?"
    rf"(?P<first>\d+):(?P<middle>\d\d|\d(?=:))(?::(?P<last>{_NUMBER})|(?P<fraction>[.,]\d+))?"
)
_PIECE = re.compile(rf"([-+]?{_NUMBER})\s*([a-zµμ]+)\.?[\s,]*(?:and )?")
_ISO = re.compile(r"p([^t]*)(?:t(.+))?")
_LENGTHS = {"m": 60.0, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9}
_LENGTHS |= dict.fromkeys(("mon", "mons"), units.SECONDS["month"])
_SHORT = re.compile(r"\d+:\d\d")  # hours and minutes, or minutes and seconds
_DATED = re.compile(r"(?<![\d.:,])(?:1899|190[04]|1970)[-/. ]|[-/. ](?:1899|190[04]|1970)\b|[ap]m$")
_DAY_ZERO = re.compile(r"1900-01-00|0?0[/.]0?1[/.]1900|0?1/0?0/1900")  # as Excel shows day 0


def read_durations(
    cells: list[str], counts: Ints, heading: str, unit: str | None, in_workbook: bool
) -> tuple[Floats, list[str]]:
    """The seconds in each of a column's distinct `cells`, or NaN, and notes on how they were read.

    `counts` is the number of rows that hold each, and `unit` is that of --duration-unit.
    """
    seconds, notes = np.array(list(map(_elapsed, cells)), dtype=float), []
    is_clock = np.array([":" in cell for cell in cells], dtype=bool) & (seconds > 0)
    is_short = np.array([bool(_SHORT.fullmatch(cell)) for cell in cells], dtype=bool) & is_clock
    if is_short.any():
        if unit:
            has_seconds = unit in ("minute", "second")
        elif form := re.search(r"\b(h?h:mm|m?m:ss)\b(?!:)", heading.lower().replace("h:mm:ss", "")):
            has_seconds = form[1].endswith("ss")
        else:
            has_seconds = _are_minutes(seconds, counts, is_short, is_clock & ~is_short, heading)
            readings = ["hours and minutes", "minutes and seconds"]
            notes.append(
                f"Durations such as 12:30 were read as {readings[has_seconds]}. If they are "
                f"{readings[not has_seconds]}, give --duration-unit "
                f"{'hour' if has_seconds else 'minute'}."
            )
        seconds[is_short] /= 60 if has_seconds else 1
    dated = [n for n in np.flatnonzero(np.isnan(seconds)) if _DATED.search(cells[n].lower())]
    if dated and (is_clock.any() or len(dated) > 2):  # a lone date among numbers is a placeholder
        texts = [cells[n] for n in dated]
        seconds[dated] = _since_day_zero(texts, bool(is_clock.any()), in_workbook, heading)
    is_late = is_clock & (seconds > 20 * 3600)
    if is_late.sum() >= 5 and np.nanmax(seconds) < DAY and not in_workbook:
        notes.append(
            f"No duration reaches 24 hours, though {counts[is_late].sum():,} are over 20. A "
            "spreadsheet drops whole days when it saves h:mm:ss as CSV. If it did, the load is "
            "too low: fit the workbook itself."
        )
    return seconds, notes


def unit_in(heading: str) -> str | None:
    """The unit that a heading such as LOS_hours or Stay (h) names."""
    for word in reversed(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)):
        try:
            return units.unit_named(word)
        except InputError:
            continue
    return None


def _are_minutes(seconds: Floats, counts: Ints, short: Bools, long: Bools, heading: str) -> bool:
    """Whether 12:30 is minutes and seconds, in a column that gives hours only where it must."""

    def share(rows: Bools, among: Bools) -> float:
        return float(counts[rows & among].sum() / counts[among].sum())

    if not long.any() or share(seconds < 3600, long) > 0.1:
        return False
    if share(seconds >= 60 * 3600, short) > 0.02:
        return False
    is_whole = seconds % 60 == 0
    if is_whole[long].all():  # a spreadsheet writes 23:30, but 24:30:00
        if long.sum() > 2 or seconds[long].min() >= DAY:
            return False
        raise InputError(
            f"in {echo(heading)}, durations such as 12:30 may be hours and minutes, or minutes "
            "and seconds. Say which with --duration-unit hour or --duration-unit minute."
        )
    # Some programs leave off seconds that are zero, as they are in one row of sixty.
    is_trimmed = not is_whole[long].any() and share(short, short | long) < 0.05
    return not (is_trimmed and seconds[short].min() >= 3600)


def _since_day_zero(cells: list[str], has_clocks: bool, in_workbook: bool, heading: str) -> Floats:
    """A spreadsheet shows 27 hours as 3:00 on the day after its day 0."""
    stamps = split_stamps(_DAY_ZERO.sub("1899-12-31", cell) for cell in cells)
    # Most stays are under a month, so the right order is the one that gives the earlier dates.
    sums = {order: np.nan_to_num(stamps.clock(order), nan=1e12).sum() for order in ("dmy", "mdy")}
    clock = stamps.clock(min(sums, key=sums.__getitem__))
    is_bare = stamps.has_no_date()
    has_clocks = has_clocks or bool(is_bare.any())
    if np.isnan(clock).all():
        return np.where(is_bare, stamps.seconds, np.nan)
    first = np.nanmin(clock) // DAY
    if first >= _day("1904-01-01"):
        zero = _day("1970-01-01" if first >= 0 else "1904-01-01")
    elif first <= _day("1899-12-30") or (first == _day("1899-12-31") and has_clocks):
        zero = _day("1899-12-30")  # LibreOffice and Access
    elif first == _day("1899-12-31") or has_clocks or in_workbook:
        zero = _day("1899-12-31")
        clock += DAY * (clock >= _day("1900-03-01") * DAY)  # Excel has a 29 February 1900
    else:
        raise InputError(
            f"in {echo(heading)}, {echo(cells[int(np.nanargmin(clock))])} counts from 1 January "
            "1900 if a database wrote it, and from the day before if a spreadsheet did. "
            "Save the durations as numbers, or in the format [h]:mm:ss."
        )
    seconds = clock - zero * DAY
    return np.where(is_bare, stamps.seconds, np.where(seconds < 1_400 * DAY, seconds, np.nan))


def _day(date: str) -> float:
    return day_number(date, "ymd")


def _elapsed(cell: str) -> float:
    """The seconds in "1:30", "2-01:30:00", "1h30m" or "P2DT1H". NaN for anything else."""
    text = cell.lower().removeprefix("@ ").removeprefix("+")
    if not text or len(text) > 80:
        return math.nan
    if text[0] == "-" or text.endswith(" ago"):  # only the sign matters: the row is left out
        return -abs(_elapsed(text.lstrip("-").removesuffix(" ago")))
    if match := _CLOCK.fullmatch(text):
        first, middle = float(match["first"]), float(match["middle"])
        if match["fraction"]:
            clock = 60 * first + middle + _number(match["fraction"])
        else:
            clock = 3600 * first + 60 * middle + _number(match["last"] or "0")
        days = _in_words(match["words"]) if match["words"] else DAY * float(match["days"] or 0)
        return days - clock if match["sign"] == "-" else days + clock
    if match := _ISO.fullmatch(text):
        return _in_words(match[1].replace("m", "mon") + (match[2] or ""))
    return _in_words(re.sub(r"^(\d+ ?h ?[0-5]\d)$", r"\1m", text))


def _in_words(text: str) -> float:
    if not text or _PIECE.sub("", text):
        return math.nan
    try:
        return sum(
            _number(number) * (_LENGTHS.get(word) or units.SECONDS[units.unit_named(word)])
            for number, word in _PIECE.findall(text)
        )
    except InputError:
        return math.nan


def _number(text: str) -> float:
    return float(text.replace(",", "."))
