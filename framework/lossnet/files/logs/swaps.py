"""Columns in which a spreadsheet swapped day and month.

A spreadsheet that expects the other order swaps every date whose day is 12 or less, and leaves
the rest alone. Those later days are sure, and show when the log really ran.
"""

import itertools
import math
import re

import numpy as np

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Bools, Floats
from lossnet.files.logs.dates import Stamps, day_number

_LOG_ODDS = 12.0  # for swapping. Less would mend more short logs, and risk a clean one
_SURE_SHARE = 0.1  # of the rows. It is 0.6 in a log of whole months


class _Column:
    """Days since 1970 by row, as written and with day and month swapped where they can be."""

    def __init__(self, days: Floats) -> None:
        self.written = days
        first = np.nanmin(days, initial=0)
        place = np.nan_to_num(days - first, nan=-1).astype(np.int64) + 1
        counts = np.bincount(place, minlength=1)[1:]
        used = np.flatnonzero(counts)
        self.counts, dates = counts[used], (used + first).astype("datetime64[D]")
        months = dates.astype("datetime64[M]")
        day, self.month = (dates - months).astype(int), months.astype(int)
        self.is_sure = day >= 12
        self.other_month = self.month // 12 * 12 + day
        other = self.other_month.astype("datetime64[M]").astype("datetime64[D]").astype(int)
        other = np.where(self.is_sure, dates.astype(int), other + self.month % 12)
        self.moves = other != dates.astype(int)
        self.dates, self.other = dates, other
        self.has_sure = self.counts[self.is_sure].sum() >= _SURE_SHARE * self.counts.sum()
        by_place = np.full(len(counts) + 1, np.nan)
        by_place[used + 1] = other
        self.swapped: Floats = by_place[place]

    def is_swapped(self) -> bool:
        is_testable = self.moves.any() and self.has_sure
        return bool(is_testable and (self._fits_better() or self._sorts_better()))

    def stray(self, is_swapped: bool) -> str | None:
        """A date in a month with no sure ones, if too many such would fit the other way round."""
        month, other = self.month[self.moves], self.other_month[self.moves]
        month, other = (other, month) if is_swapped else (month, other)
        is_stray = self._sure_near(month) == 0
        counts = self.counts[self.moves]
        if not self.is_sure.any() or counts[is_stray].sum() <= 0.05 * counts.sum():
            return None
        fits = self._sure_near(other[is_stray]) > 0
        year = month[is_stray, None] // 12 * 12 + np.arange(12)
        by_chance = (self._sure_near(year) > 0).mean(axis=1)[fits].prod()
        is_clear = fits.mean() >= 0.9 and by_chance < 1e-3
        return str(self.dates[self.moves][is_stray][0]) if is_clear else None

    def is_stretched(self) -> bool:
        """Whether swapping would turn a log of months into one of days."""
        if self.counts[self.moves].sum() < max(5, 0.02 * self.counts.sum()):
            return False
        return bool(np.ptp(self.dates.astype(int)) > 5 * (np.ptp(self.other) + 1))

    def _sure_near(self, months: np.ndarray) -> Floats:
        """The rows with a sure date just before or just after the first 12 days of each month."""
        sure, total = self.month[self.is_sure], np.append(0, self.counts[self.is_sure].cumsum())
        last, first = np.searchsorted(sure, months, "right"), np.searchsorted(sure, months - 1)
        return np.asarray(total[last] - total[first], dtype=float)

    def _fits_better(self) -> bool:
        """A likelihood ratio, with the rate of each month taken from its sure dates.

        Rows of one day are not independent, so an average day counts as one observation.
        """
        written = self._sure_near(self.month[self.moves])
        swapped = self._sure_near(self.other_month[self.moves])
        weights = self.counts[self.moves] / self.counts[self.moves].mean()
        odds = weights @ np.log((swapped + 0.5) / (written + 0.5))
        return bool(odds > _LOG_ODDS and np.average(swapped > 0, weights=weights) >= 0.9)

    def _sorts_better(self) -> bool:
        """Whether the rows are in order of time only when swapped. It tells in a whole year too."""
        written, swapped = (days[~np.isnan(days)] for days in (self.written, self.swapped))
        before, after = (np.abs(np.diff(days)).sum() for days in (written, swapped))
        return bool(self.moves.sum() >= 6 and after <= 2 * np.ptp(swapped) and before > 3 * after)


def unswapped(
    stamps: list[Stamps], order: str, headings: list[str], has_order: bool
) -> tuple[list[Floats], list[str]]:
    """The days of the arrivals, and of any departures, as they were meant; and notes on that.

    Signs of a swap that cannot be mended are an error, or a note if the user gave the order.
    """
    columns = [_Column(each.days(order)) for each in stamps]
    choice = tuple(
        _is_half_converted(each.dates, order) or column.is_swapped()
        for each, column in zip(stamps, columns, strict=True)
    )
    if len(columns) == 2:
        choice = _by_stays(columns, choice)
    days = _chosen(columns, choice)
    notes, doubts = [], []
    for column, heading, is_swapped in zip(columns, headings, choice, strict=True):
        if is_swapped and column.moves.any():
            row = int(np.argmax(np.abs(column.swapped - column.written) > 0))
            notes.append(
                f"In {echo(heading)}, day and month were swapped in "
                f"{column.counts[column.moves].sum():,} rows, as a spreadsheet does to days up "
                f"to 12. They were swapped back: {_date(column.written[row])} was read as "
                f"{_date(column.swapped[row])}."
            )
        elif column.is_stretched() and column.has_sure:
            doubts.append(
                f"in {echo(heading)}, in rows such as one of {column.dates[column.moves][0]}"
            )
        elif column.is_stretched() and not has_order:  # a monthly count looks the same
            notes.append(
                f"The dates in {echo(heading)} are months apart, but would be days apart with day "
                "and month swapped. If a spreadsheet swapped them, export the log again."
            )
        if stray := column.stray(is_swapped):
            doubts.append(f"in some rows of {echo(heading)}, such as one of {stray}")
    if len(columns) == 2 and (early := _early(columns, days)).any():
        doubts.append(
            f"in rows that end before they begin, such as one of {_date(days[0][early][0])}"
        )
    if doubts and not has_order:
        raise InputError(
            f"day and month seem to be swapped {doubts[0]}. Export the log again "
            "without opening it in a spreadsheet, or give --date-order to take the dates as "
            "they are."
        )
    return days, notes + [f"Day and month may be swapped {doubt}." for doubt in doubts[:1]]


def _is_half_converted(dates: list[str], order: str) -> bool:
    """Whether the days up to 12, and only those, are date cells, which are read year first.

    The rest stayed text because the spreadsheet could not read them in its own order.
    """
    months, texts = set(), 0
    for date in dates:
        if math.isnan(number := day_number(date, order)):
            continue
        month, _, day = _date(number).rpartition("-")
        if re.match(r"\d{4}-", date) and int(day) <= 12:
            months.add(month)
        elif re.match(r"\d\d?[-/.]\d\d?[-/.]", date) and int(day) > 12:
            texts += 1
        else:
            return False
    return len(months) >= 3 and texts >= 3  # in fewer, the format may just have changed one day


def _chosen(columns: list[_Column], choice: tuple[bool, ...]) -> list[Floats]:
    return [c.swapped if swap else c.written for c, swap in zip(columns, choice, strict=True)]


def _by_stays(columns: list[_Column], found: tuple[bool, ...]) -> tuple[bool, ...]:
    """Which of two columns to swap, given that nobody leaves before arriving."""
    costs = {}
    for choice in itertools.product((False, True), repeat=2):
        arrival, departure = _chosen(columns, choice)
        stay = departure - arrival
        costs[choice] = int((stay < 0).sum()), float(np.nansum(np.abs(stay)))
    allowed = [c for c in costs if all(a >= b for a, b in zip(c, found, strict=True))]
    best, early = min(allowed, key=costs.__getitem__), costs[False, False][0]
    if any(found):
        return best if costs[best][0] <= early else (False, False)
    is_clear = (
        early >= 5 and costs[best][0] <= early / 10 and costs[best][1] < costs[False, False][1]
    )
    return best if is_clear else found


def _early(columns: list[_Column], days: list[Floats]) -> Bools:
    """The rows that end before they begin, if they are many and a swap explains most of them."""
    stay = days[1] - days[0]
    early = stay < 0
    if early.sum() < max(5, math.ceil(0.02 * len(stay))) or not (stay >= 0).any():
        return np.zeros(len(stay), dtype=bool)
    usual = 5 * np.median(stay[stay >= 0]) + 5
    explained = np.zeros(int(early.sum()), dtype=bool)
    for choice in itertools.product((False, True), repeat=2):
        arrival, departure = (each[early] for each in _chosen(columns, choice))
        explained |= (departure >= arrival) & (departure - arrival <= usual)
    return np.asarray(early & (explained.mean() >= 0.8))


def _date(day: float) -> str:
    return str(np.datetime64(int(day), "D"))
