"""Zeros, words and far-off dates that systems write where they have no time to give."""

import re

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats
from lossnet.files.logs.dates import ORDERS, Stamps, day_number, split_stamps

_YEAR = 366
_ZEROS = re.compile(
    r"[-+]?inf(?:inity)?|-1(?:[.,]0+)?|0[-0/.,: T]*Z?|9{4}[-9/. ]*|99[-/.]99[-/.]9+"
    r"|(?:1900-01-00|0?0[/.]0?1[/.](?:19)?00|0?1/0?0/(?:19)?00)",  # as Excel shows 0
    re.IGNORECASE,
)
_STOCK_YEAR = re.compile(
    r"(?<![\d:])(?!20[0-2]\d)\d{4}(?:\d{4}(?:\d{4}|\d{6})?)?(?!\d)"
)  # a quick first test
_DECIMAL = re.compile(r"\d{1,5}[.,]\d+")  # whose last digits would pass that test
_LIMITS = [
    day_number(date, "ymd")
    for date in (
        "1969-12-31", "1970-01-01",  # Unix time 0, in any time zone
        "1901-12-13", "2038-01-19", "2106-02-07",  # the ends of 32 bits of seconds
        "1677-09-21", "2262-04-11",  # and of 64 bits of nanoseconds
        "2079-06-06",  # the end of SQL Server's smalldatetime
        "1999-12-30", "1999-12-31", "2000-01-01",  # 1899, 9999 and 1900, in two digits
    )
]  # fmt: skip


def is_zero(cell: str) -> bool:
    """Whether the cell is 0, -1, 0000-00-00, 99999999, infinity or the like."""
    return _ZEROS.fullmatch(cell) is not None


def is_placeholder(cell: str) -> bool:
    """Whether a cell that could not be read as a time stands in for one."""
    if is_zero(cell) or _DECIMAL.fullmatch(cell) or not _STOCK_YEAR.search(cell):
        return is_zero(cell)
    dates = split_stamps([cell]).dates
    return any(map(is_zero, dates)) or bool(np.isfinite(_stock_days(dates)).any())


def is_word(cell: str) -> bool:
    """Such as "still in". A spreadsheet's #VALUE! and ##### hide a time, and so are not words."""
    return not cell.startswith("#") and not re.search(r"\d", cell)


def is_stock_day(days: Floats) -> Bools:
    """Which days since 1970 are a type's limit, or the turn of a far-off year."""
    whole = np.floor(np.nan_to_num(days, nan=1.0).clip(-1e6, 4e6)).astype("datetime64[D]")
    soon = whole + np.timedelta64(3, "D")  # 29 December to 1 January become 1 to 4 January
    is_turn = (soon - soon.astype("datetime64[Y]")).astype(int) < 4
    is_far = (whole < np.datetime64("1904-01-02")) | (whole > np.datetime64("2049-12-01"))
    is_last = whole >= np.datetime64("9999-01-01")
    return np.asarray((is_turn & is_far) | is_last | np.isin(whole.astype(float), _LIMITS))


def without_placeholders(columns: list[Stamps]) -> tuple[list[Stamps], list[Bools]]:
    """The columns with their placeholders made unreadable, and which rows those are.

    The first column is the arrivals. A date such as 1970-01-01 is real in a log of that time.
    """
    stock = [_stock_days(column.dates) for column in columns]
    low, high = _era(columns[0], stock[0])
    cleared, found = [], []
    for column, days in zip(columns, stock, strict=True):
        is_stock = np.isfinite(days) & ~((days >= low) & (days <= high))
        is_stock |= np.array(list(map(is_zero, column.dates)), dtype=bool)
        rows = np.append(is_stock, False)[column.date]
        is_bare = column.has_no_date()
        if not column.seconds[is_bare].any() and (~is_bare & (column.date >= 0)).any():
            rows |= is_bare  # a date cell that holds 0 is read as a midnight with no date
        dates = ["?" if gone else date for date, gone in zip(column.dates, is_stock, strict=True)]
        cleared.append(attrs.evolve(column, dates=dates, date=np.where(rows, -1, column.date)))
        found.append(rows)
    return cleared, found


def _era(arrivals: Stamps, stock: Floats) -> tuple[float, float]:
    """The days between which any date may be real: the log's, with as much again on each side."""
    ordinary = [date for date, day in zip(arrivals.dates, stock, strict=True) if np.isnan(day)]
    readings = [np.array([day_number(date, order) for date in ordinary]) for order in ORDERS]
    if readings := [days[np.isfinite(days)] for days in readings if np.isfinite(days).any()]:
        low, high = np.quantile(min(readings, key=lambda d: (-len(d), np.ptp(d))), [0.1, 0.9])
    elif np.isfinite(stock).any() and len(np.unique(arrivals.seconds)) > 1:
        low = high = np.nanmedian(np.append(stock, np.nan)[arrivals.date])
    else:
        return np.nan, np.nan
    margin = max(high - low, _YEAR)
    return low - margin, high + margin


def _stock_days(dates: list[str]) -> Floats:
    """The day of each date that is a stock day in some order, or else NaN."""
    found = np.full(len(dates), np.nan)
    for order in ORDERS:
        days = np.array([day_number(date, order) for date in dates], dtype=float)
        found = np.where(is_stock_day(days), days, found)
    return found
