"""Dates and times of day in the spellings that logs use. Nothing is guessed from one value."""

import datetime
import functools
import itertools
import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Bools, Floats, Ints

DAY = 86_400.0
ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = datetime.date(1970, 1, 1).toordinal()
_MONTHS = {
    word: number
    for number, words in enumerate(
        (
            "jan ene gen jän", "feb fév fev", "mar mär mrz mrt maa", "apr avr abr",
            "may mai mei mag", "jun juin giu", "jul juil lug", "aug aoû ago", "sep set",
            "oct okt ott out", "nov", "dec dez déc dic",
        ),
        start=1,
    )
    for word in words.split()
}  # fmt: skip
_ZONES = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8,
    "pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "jst": 9,
}  # fmt: skip
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)?"
_ZONE = rf"(?:\s*(?P<zone>{'|'.join(_ZONES)})\b)?(?:\s*(?P<shift>[-+]\d\d?(?::?\d\d)?)(?!\d))?"
_AFTER_HOUR = rf"(?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?{_HALF}{_ZONE}"
_TAIL = re.compile(_AFTER_HOUR, re.IGNORECASE)
_CLOCKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?<=\d[a-z]{{3}}\d\d:)(?P<hour>\d\d):{_AFTER_HOUR}",  # 15MAR24:07:30:00
        rf"(?:(?<![\d:])|(?<=\d{{4}}:))(?P<hour>\d\d?):{_AFTER_HOUR}",
        rf"(?:^|(?<=[\sT]))(?P<hour>\d\d?)[.h]{_AFTER_HOUR}$",
        rf"(?:(?<=\d{{8}})|(?<=\d{{5}})[T_ ]|(?<=[-/.a-z]\d\d )|(?<=[-/.a-z]\d{{4}} ))"
        rf"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d+)?)?{_HALF}{_ZONE}$",
        rf"(?<=\s)(?P<hour>\d\d?)(?=\s*[ap]\.?m)(?P<minute>)(?P<second>){_HALF}{_ZONE}$",
    )
]
_FILLER = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|at|of|de|uhr)\b|(?<=\d)(?:st|nd|rd|th|t$)|[年月日]"
)


@attrs.frozen(eq=False)
class Stamps:
    """A column, split but not yet interpreted. By row: which of `dates`, or -1 if unreadable;
    the seconds since midnight; and the offset from UTC in seconds, or NaN if none is written."""

    dates: list[str]
    date: Ints
    seconds: Floats
    offset: Floats

    def days(self, order: str) -> Floats:
        """Days since 1970. NaN where there is no valid date."""
        return np.array([*(day_number(date, order) for date in self.dates), math.nan])[self.date]

    def clock(self, order: str) -> Floats:
        """Seconds since 1970 as a wall clock shows them. NaN where there is no valid date."""
        return self.days(order) * DAY + self.seconds

    def has_no_date(self) -> Bools:
        return np.array([*(not date for date in self.dates), False])[self.date]


def numbering() -> defaultdict[str, int]:
    """Gives each text that is looked up a number, from 0 on."""
    return defaultdict(itertools.count().__next__)


def split_stamps(cells: Iterable[str]) -> Stamps:
    """A log repeats the text on either side of the first colon, so each side is read once."""
    dates, head_numbers, tail_numbers, pairs = numbering(), numbering(), numbering(), array("q")
    for text in cells:
        before, colon, after = text.partition(":")
        pairs.append(head_numbers[before + colon])
        pairs.append(tail_numbers[after])
    head, tail = np.array(pairs).reshape(-1, 2).T
    heads, tails = list(head_numbers), list(tail_numbers)
    by_tail = np.array([_after_hour(_TAIL.fullmatch(text)) for text in tails]).reshape(-1, 3)
    within, half, offset = by_tail[tail].T
    code, hour = np.full(len(head), -1), np.zeros(len(head))
    is_usual = ~np.isnan(within)
    is_used = np.bincount(head[is_usual]) > 0
    used, which = np.flatnonzero(is_used), (is_used.cumsum() - 1)[head[is_usual]]
    by_head = np.array([_parse_stamp(f"{heads[n]}00", dates)[:2] for n in used.tolist()]).reshape(
        -1, 2
    )
    code[is_usual], hour[is_usual] = by_head[which].T
    rest, which = np.unique((head * len(tails) + tail)[~is_usual], return_inverse=True)
    texts = (heads[n // len(tails)] + tails[n % len(tails)] for n in rest.tolist())
    by_text = np.array([_parse_stamp(text, dates) for text in texts]).reshape(-1, 5)[which].T
    for column, values in zip((code, hour, within, half, offset), by_text, strict=True):
        column[~is_usual] = values
    hour = np.where(np.isnan(half) | (hour > 12), hour, hour % 12 + half)
    return Stamps(list(dates), code, np.where(hour <= 24, hour * 3600 + within, np.nan), offset)


def _parse_stamp(text: str, dates: defaultdict[str, int]) -> tuple[float, ...]:
    """The number of the date, the hour as written, and what follows the hour."""
    if not text or len(text) > 80:
        return -1, 0, *_after_hour(None)
    match = next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None)
    if match is None:
        return dates[text], 0, 0, math.nan, math.nan
    date = f"{text[: match.start()]} {text[match.end() :]}".strip()
    return dates[date], int(match["hour"]), *_after_hour(match)


def _after_hour(match: re.Match[str] | None) -> tuple[float, float, float]:
    """The seconds past the hour, 0 for AM or 12 for PM, and the offset from UTC; or else NaN."""
    if match is None:
        return math.nan, math.nan, math.nan
    half = 12 * (match["half"] in "pP") if match["half"] else math.nan
    minute, second = int(match["minute"] or 0), float((match["second"] or "0").replace(",", "."))
    offset = _ZONES[match["zone"].lower()] * 3600.0 if match["zone"] else math.nan
    if shift := match["shift"]:
        digits = shift[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        offset = (int(hours) * 3600.0 + int(minutes) * 60) * (-1 if shift[0] == "-" else 1)
    return minute * 60 + second if minute < 60 and second < 61 else math.nan, half, offset


@functools.lru_cache(2**15)  # a column's dates are read in each order, and more than once
def day_number(date: str, order: str) -> float:
    """Days since 1970, or NaN. `order` only counts where the date itself does not settle it."""
    text = _FILLER.sub(" ", date.lower())
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    if len(numbers) == 2 and not words and text.endswith(".0"):
        numbers.pop()  # pandas writes 240315.0 in a column with blanks
    if len(numbers) == 1 and not words:
        numbers = _unpacked(numbers[0], order)
    if len(words) == 1 and len(numbers) == 2:
        month = _MONTHS.get(words[0][:4]) or _MONTHS.get(words[0][:3], 0)
        numbers, order = [numbers[0], str(month), numbers[1]], "ymd" if order == "ymd" else "dmy"
    elif words or len(numbers) != 3:
        return math.nan
    if len(numbers[0]) == 4:
        order = "ymd"
    part = dict(zip(order, numbers, strict=True))
    if len(part["y"]) not in (2, 4):
        return math.nan
    year = int(part["y"])
    year += 0 if len(part["y"]) == 4 else 2000 if year < 69 else 1900
    try:
        return datetime.date(year, int(part["m"]), int(part["d"])).toordinal() - _EPOCH
    except (ValueError, OverflowError):
        return math.nan


def _unpacked(digits: str, order: str) -> list[str]:
    """The parts of 20240315, 15032024 or 240315. A spreadsheet drops a leading zero."""
    if len(digits) in (5, 6):
        digits = digits.zfill(6)
        return [digits[:2], digits[2:4], digits[4:]]
    if len(digits) in (7, 8) and digits[-4:-2] in ("19", "20") and order != "ymd":  # not a month
        digits = digits.zfill(8)
        return [digits[:2], digits[2:4], digits[4:]]
    return [digits[:4], digits[4:6], digits[6:]] if len(digits) == 8 else []


def settle_order(columns: Sequence[Stamps], place: str) -> str:
    """The order of day, month and year that the dates, taken together, leave no doubt about."""
    dates = list(dict.fromkeys(date for column in columns for date in column.dates))
    days = {order: np.array([day_number(date, order) for date in dates]) for order in ORDERS}
    valid = {order: ~np.isnan(days[order]) for order in ORDERS}
    only_dmy, only_mdy = valid["dmy"] & ~valid["mdy"], valid["mdy"] & ~valid["dmy"]
    usual = "mdy" if only_mdy.sum() > only_dmy.sum() else "dmy"
    if valid["ymd"].any() and valid["ymd"].sum() >= valid[usual].sum():
        spans = {order: np.ptp(days[order][valid[order]]) for order in ORDERS if valid[order].any()}
        if all(spans["ymd"] < spans.get(order, math.inf) for order in ("dmy", "mdy")):
            return "ymd"  # read any other way, 24-01-05 and 24-01-06 would be a year apart
    remedy = "Say which with --date-order dmy or --date-order mdy."
    if only_dmy.any() and only_mdy.any():
        first, second = dates[only_dmy.argmax()], dates[only_mdy.argmax()]
        raise InputError(
            f"{place}: {echo(first)} has the day first, but {echo(second)} has the month first. "
            f"Correct the wrong dates, or leave them out. {remedy}"
        )
    differs = valid["dmy"] & valid["mdy"] & (days["dmy"] != days["mdy"])
    if differs.any() and not only_dmy.any() and not only_mdy.any():
        raise InputError(
            f"{place}: {echo(dates[differs.argmax()])} may have the day or the month first, "
            f"and no other date settles it. {remedy}"
        )
    return usual
