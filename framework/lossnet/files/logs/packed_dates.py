"""Dates and times written as digits alone, such as 240315 or 20240315073000."""

import math
import re
from collections.abc import Iterable, Iterator

from lossnet.files.logs.dates import ORDERS, day_number

_DIGITS = re.compile(r"(\d{5,14})(?:\.0+)?")  # pandas writes 240315.0 in a column with blanks
_FULL = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6}(\.\d+)?)?([-+]\d{4})?")
_TIME = re.compile(r"(?:(?:[01]\d|2[0-3])(?:[0-5]\d){0,2})?")
_ENOUGH = 20  # different values, all of them dates, that plain numbers would not be by chance


def date_width(cells: list[str], order: str | None, may_be_numbers: bool) -> int | None:
    """The digits that the date takes, if this sample of a column is packed dates.

    `may_be_numbers` says that they also make sense as numbers, so that more evidence is needed.
    """
    if cells and all(map(_FULL.fullmatch, cells)):
        return 8
    distinct = {match[1] for cell in cells if (match := _DIGITS.fullmatch(cell))}
    if 2 * len(distinct) <= len(set(cells)):
        return None
    for width in (8, 6):
        parts = [_split(digits, width) for digits in distinct]
        for each in [order] if order and width == 6 else ORDERS:
            days = [day_number(date, each) for date, time in parts if _TIME.fullmatch(time)]
            days = [day for day in days if -25_567 < day < 47_482]  # from 1900 to 2099
            if len(days) < math.ceil(0.98 * len(parts)):
                continue
            is_long = len(days) >= _ENOUGH and max(days) - min(days) > (0 if parts[0][1] else 31)
            if is_long or (not may_be_numbers and (order or len(days) >= 5)):
                return width
    return None


def unpacked(cells: Iterable[str], width: int) -> Iterator[str]:
    """The cells as "240315 07:30:00", with the zeros that a spreadsheet drops put back."""
    for cell in cells:
        if match := _DIGITS.fullmatch(cell):
            date, time = _split(match[1], width)
            yield f"{date} {time[:2]}:{time[2:4] or '00'}:{time[4:] or '00'}" if time else date
        else:
            yield cell


def has_packed_seconds(cells: list[str]) -> bool:
    """Whether, in this sample of a date joined to a time, the time is hhmmss."""
    return 2 * sum(bool(re.search(r" \d{5,6}$", cell)) for cell in cells) > len(cells) // 10


def with_seconds(cells: Iterable[str]) -> Iterator[str]:
    """Where times are hhmmss, 73000 is half past seven and 3000 is half past midnight."""
    for cell in cells:
        date, _, time = cell.rpartition(" ")
        time = time.zfill(6)
        yield f"{date} {time[:2]}:{time[2:4]}:{time[4:]}" if date and time.isdecimal() else cell


def _split(digits: str, width: int) -> tuple[str, str]:
    digits = digits.zfill(len(digits) + len(digits) % 2)
    return (digits[:width], digits[width:]) if len(digits) >= width else ("", "")
