"""When each visit of a log began, and how long it lasted."""

import contextlib
import functools
import math
import re
from collections.abc import Iterator

import attrs
import numpy as np

from lossnet.core import units
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import LARGEST, Bools, Floats
from lossnet.files.logs import clocks, packed_dates, placeholders
from lossnet.files.logs.dates import DAY, Stamps, day_number, settle_order, split_stamps
from lossnet.files.logs.durations import read_durations, unit_in
from lossnet.files.logs.rows import LogRows, Texts, factorise, is_blank, iter_texts
from lossnet.files.logs.swaps import unswapped
from lossnet.files.numerals import Numerals

_SAMPLE = 2_000  # rows that decide how a column is read: surer against slower
_DAY_NUMBERS = (36_000, 55_000)  # a spreadsheet's, from 1998 to 2050
_CALENDARS = (  # the seconds in a unit, the origin, the name and the range of the numbers
    (DAY, -25_569 * DAY, "a spreadsheet's day numbers", _DAY_NUMBERS),
    (1.0, 0.0, "Unix time in seconds", (9e8, 2.6e9)),
    (1e-3, 0.0, "Unix time in milliseconds", (9e11, 2.6e12)),
)
_NINES = [10.0**digits - 1 for digits in range(5, 16)]


@attrs.frozen(kw_only=True)
class TimeFormat:
    """The user's options for reading times and numbers that are ambiguous."""

    time_unit: str | None = None
    duration_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    timezone: str | None = None


@attrs.frozen(eq=False)
class Times:
    """By row, in seconds if the unit is known. `clock` is what the wall showed at the arrival."""

    arrival: Floats
    clock: Floats
    stay: Floats
    is_dated: bool
    time_unit: str | None  # of a log that has numbers for times
    is_open: Bools  # no end is given, so the stay is NaN
    guesses: tuple[str, ...] = ()  # on how times were read, where a wrong one changes the load
    calendar: str | None = None  # what numbers were taken to be


def read_times(rows: LogRows, time_format: TimeFormat, headings: dict[str, str]) -> Times:
    """Rows with a missing or unreadable time are left out, and hold NaN.

    With neither a departure nor a duration in `headings`, every stay is NaN and none is open.
    """
    ends = [role for role in ("departure", "duration") if role in headings][:1]
    texts = {role: rows.texts(role).copy() for role in ("arrival", *ends)}
    for cells in texts.values():
        cells[~rows.kept] = ""
    rows.leave_out(is_blank(texts["arrival"]), "has no arrival")
    reader = _TimeReader(rows, time_format, texts, headings)
    times = reader.read()
    is_missing = reader.gives_no_time("arrival", times.arrival)
    rows.leave_out(is_missing, "has a zero or placeholder for its arrival", texts["arrival"])
    rows.leave_out(np.isnan(times.arrival), "has an unreadable arrival", texts["arrival"])
    for end in ends:
        times.is_open[:] = reader.gives_no_time(end, times.stay)
        is_unread = np.isnan(times.stay) & ~times.is_open
        rows.leave_out(is_unread, f"has an unreadable {end}", texts[end])
    rows.leave_out(times.stay <= 0, "has a stay that is not positive")
    return times


class _TimeReader:
    """Reads the columns of times, as numbers or as dates."""

    def __init__(
        self,
        rows: LogRows,
        time_format: TimeFormat,
        texts: dict[str, Texts],
        headings: dict[str, str],
    ) -> None:
        self.rows, self.time_format, self.texts, self.headings = rows, time_format, texts, headings
        self.guesses: list[str] = []
        self.sample = np.flatnonzero(rows.kept)[:: max(int(rows.kept.sum()) // _SAMPLE, 1)]
        cells = (cell for column in texts.values() for cell in column[self.sample].tolist())
        numeric = (cell for cell in cells if not re.search("[:/]", cell))
        option = ", or give --decimal point or --decimal comma"
        self.numerals = Numerals(numeric, rows.delimiter, time_format.decimal, option)
        self.is_placeholder = {role: np.zeros(len(rows.kept), dtype=bool) for role in texts}

    def read(self) -> Times:
        cells = self.texts["arrival"][self.sample].tolist()
        cells = [c for c in cells if not placeholders.is_zero(c) and not placeholders.is_word(c)]
        if len(real := [cell for cell in cells if not placeholders.is_placeholder(cell)]) >= 5:
            cells = real
        numbers = np.array(list(map(self._number, cells)), dtype=float)
        order, guess = self.time_format.date_order, _calendar(numbers)
        may_be_numbers = bool(guess or (self.time_format.time_unit and not order))
        width = packed_dates.date_width(cells, order, may_be_numbers)
        if width and not (guess and guess[0] == DAY and not order):
            return self._from_dates(width)
        self._require_one_kind(cells, numbers)
        is_numeric = 2 * np.isfinite(numbers).sum() > len(cells)
        return self._from_numbers() if is_numeric else self._from_dates(None)

    def gives_no_time(self, role: str, values: Floats) -> Bools:
        """The kept rows that hold a placeholder. For an end, a blank or a word is one too."""
        found = self.is_placeholder[role] & self.rows.kept
        unread = np.flatnonzero(np.isnan(values) & self.rows.kept & ~found)
        codes, cells = factorise(self.texts[role][unread], merge=False)
        is_missing = [
            (role != "arrival" and placeholders.is_word(cell)) or placeholders.is_placeholder(cell)
            for cell in cells
        ]
        found[unread] = np.array(is_missing, dtype=bool)[codes] | is_blank(self.texts[role][unread])
        return found

    def _require_one_kind(self, cells: list[str], numbers: Floats) -> None:
        is_day = (numbers > _DAY_NUMBERS[0]) & (numbers < _DAY_NUMBERS[1])
        dates = [cell for cell in cells if re.match(r"\d\d?[-/.]\d\d?[-/.]\d\d", cell)]
        if min(is_day.sum(), len(dates)) > 0.1 * len(cells):
            raise InputError(
                f"{self.rows.place}: {echo(self.headings['arrival'])} has both day numbers, such "
                f"as {echo(cells[is_day.argmax()])}, and dates, such as {echo(dates[0])}. A "
                "spreadsheet leaves that when it swaps day and month. Export the log again "
                "without opening it in one."
            )

    def _from_numbers(self) -> Times:
        arrival, unit = self._numbers("arrival"), self.time_format.time_unit
        length, origin, kind = units.SECONDS[unit] if unit else 1.0, 0.0, None
        calendar = _calendar(arrival[self.rows.kept])
        if guess := None if unit else calendar:
            length, origin, kind = guess
        if calendar:
            arrival = self._without("arrival", arrival, _is_stock(arrival, *calendar[:2]))
        clock = arrival * length + origin
        if "departure" in self.texts:
            leaves = self._numbers("departure")
            is_stock = np.isin(leaves, (0, -1)) & (leaves < arrival)
            if calendar:
                is_stock |= _is_stock(leaves, *calendar[:2])
            else:
                is_stock |= np.isin(leaves, _NINES) & (leaves > 10 * np.nanmax(arrival, initial=0))
            stay = (self._without("departure", leaves, is_stock) - arrival) * length
        else:
            stay = self._durations(unit or ("unknown" if guess else None))
        if length == DAY and guess:  # a day number cannot hold a second exactly
            clock, stay = clock.round(), stay.round() if "departure" in self.texts else stay
        is_open = np.zeros(len(stay), bool)
        return Times(clock, clock, stay, bool(guess), unit, is_open, tuple(self.guesses), kind)

    def _without(self, role: str, numbers: Floats, is_placeholder: Bools) -> Floats:
        self.is_placeholder[role] = is_placeholder
        return np.where(is_placeholder, np.nan, numbers)

    def _stamps(self, role: str, width: int | None) -> Stamps:
        cells, sample = iter_texts(self.texts[role]), self.texts[role][self.sample].tolist()
        if len(self.rows.places[role]) == 2 and packed_dates.has_packed_seconds(sample):
            return split_stamps(packed_dates.with_seconds(cells))
        return split_stamps(packed_dates.unpacked(cells, width) if width else cells)

    def _order(self, stamps: list[Stamps], written: list[Stamps]) -> str:
        """Placeholders such as 31/12/9999 count only where the real dates leave it open."""
        try:
            return self.time_format.date_order or settle_order(stamps, self.rows.place)
        except InputError:
            with contextlib.suppress(InputError):
                return settle_order(written, self.rows.place)
            raise

    def _from_dates(self, width: int | None) -> Times:
        """`width` is the number of digits in a date, if dates and times are digits alone."""
        roles = [role for role in self.texts if role != "duration"]
        written = [self._stamps(role, width) for role in roles]
        stamps, found = placeholders.without_placeholders(written)
        self.is_placeholder.update(zip(roles, found, strict=True))
        if len(self.sample) and stamps[0].has_no_date()[self.sample].mean() > 0.5:
            raise InputError(
                f"{self.rows.place}: {echo(self.headings['arrival'])} has times but no dates. "
                f'Join the column of dates to it: --arrival "DATE+{self.headings["arrival"]}".'
            )
        order, headings = self._order(stamps, written), [self.headings[role] for role in roles]
        del written
        self._require_packed_dates(stamps[0], order)
        with self._naming_the_file():
            days, notes = unswapped(stamps, order, headings, bool(self.time_format.date_order))
        self.guesses += notes
        zone = clocks.zone_named(self.time_format.timezone) if self.time_format.timezone else None
        self._require_consistent_zones(stamps, zone is not None)
        clock = days[0] * DAY + stamps[0].seconds
        arrival = clocks.to_utc(clock, stamps[0].offset, zone)
        if len(stamps) == 1:
            stay = self._durations("unknown")
        else:
            leaves, offset = self._departure_clock(stamps[1], days[1], clock), stamps[1].offset
            offset = np.where(np.isnan(offset) & (zone is None), stamps[0].offset, offset)
            stay = clocks.to_utc(leaves, offset, zone) - arrival
            if zone is not None and (early := stay <= 0).any():
                later = clocks.to_utc(leaves[early], offset[early], zone, 1) - arrival[early]
                stay[early] = np.where(stay[early] < 0, later, 0)
        clock = clocks.to_local(arrival, zone) if zone else clock
        return Times(
            arrival, clock, stay, True, None, np.zeros(len(stay), bool), tuple(self.guesses)
        )

    def _require_packed_dates(self, stamps: Stamps, order: str) -> None:
        """Other numbers are sometimes dates by chance, and those rows must not pass for the log."""
        packed = [date for date in stamps.dates if re.fullmatch(r"\d{5,6}", date)]
        wrong = [date for date in packed if math.isnan(day_number(date, order))]
        if len(wrong) > 0.2 * len(stamps.dates) + 1:
            raise InputError(
                f"{self.rows.place}: {echo(wrong[0])} in {echo(self.headings['arrival'])} is not "
                f"a date in the order {order}. Give the right --date-order, or save the column "
                "as dates."
            )

    @contextlib.contextmanager
    def _naming_the_file(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.rows.place}: {error}") from None

    def _require_consistent_zones(self, stamps: list[Stamps], has_zone: bool) -> None:
        is_read = self.rows.kept & (stamps[0].date >= 0) & (stamps[0].seconds > 0)
        is_local = np.isnan(stamps[0].offset[is_read])
        if not has_zone and is_local.any() and not is_local.all():
            raise InputError(
                f"{self.rows.place}: some times state their time zone and others do not. "
                "Name the zone of the others, as in --timezone Europe/London."
            )

    def _departure_clock(self, stamps: Stamps, days: Floats, arrival: Floats) -> Floats:
        """A departure with no date of its own is on the day of arrival, or else the next."""
        places, undated = self.rows.places, stamps.has_no_date()
        clock = np.where(undated, arrival // DAY, days) * DAY + stamps.seconds
        shares_date = len(places["departure"]) == 2 and places["departure"][0] in places["arrival"]
        return np.asarray(clock + DAY * ((undated | shares_date) & (clock < arrival)))

    def _durations(self, log_unit: str | None) -> Floats:
        """`log_unit` is that of the arrivals: None if they have none, "unknown" for dates."""
        if "duration" not in self.texts:
            return np.full(len(self.rows.kept), np.nan)
        heading, numbers = self.headings["duration"], self._numbers("duration")
        unit = self.time_format.duration_unit
        named = unit or unit_in(heading)
        written = np.flatnonzero(np.isnan(numbers) & self.rows.kept)
        codes, cells = factorise(self.texts["duration"][written], merge=False)
        in_workbook = self.rows.delimiter is None and ", sheet '" in self.rows.place
        with self._naming_the_file():
            seconds, notes = read_durations(cells, np.bincount(codes), heading, unit, in_workbook)
        self.guesses += notes
        usual = np.max(numbers, where=np.isfinite(numbers) & ~np.isin(numbers, _NINES), initial=0)
        is_stock = (numbers == -1) | (np.isin(numbers, _NINES) & (numbers > 10 * usual))
        numbers = self._without("duration", numbers, is_stock)
        if log_unit is None and (named or np.isfinite(seconds).any()):
            raise InputError(
                f"{self.rows.place}: {echo(heading)} has a unit, but the arrivals are bare "
                "numbers. Give their unit, as in --time-unit hour."
            )
        if not named and log_unit == "unknown" and (np.abs(numbers) > 0).any():
            raise InputError(
                f"{self.rows.place}: the unit of {echo(heading)} is not known. "
                "Give it, as in --duration-unit minute."
            )
        if not unit and named not in (None, log_unit) and len(heading.strip()) == 1:
            self.guesses.append(  # s and d may as well stand for stay and duration
                f"{echo(heading)} was read in {named}s, because of its name. If it is in another "
                "unit, give --duration-unit."
            )
        stay = numbers * units.SECONDS.get(named or log_unit or "", 1.0)
        stay[written] = seconds[codes]
        return stay

    def _numbers(self, role: str) -> Floats:
        cells = np.where(self.rows.kept, self.texts[role], "nan")
        try:
            if self.numerals.marks.get(".") != ".":
                raise ValueError
            numbers = cells.astype(float)
        except ValueError:
            read = functools.lru_cache(100_000)(self._number)
            numbers = np.fromiter(map(read, iter_texts(cells)), float, len(cells))
        return np.where(abs(numbers) < LARGEST / 1e10, numbers, np.nan)

    def _number(self, cell: str) -> float:
        try:
            is_time = ":" in cell or "_" in cell  # Python takes 20240315_0730 for a number
            return math.nan if is_time else float(self.numerals.plain(cell))
        except InputError as error:
            raise InputError(f"{self.rows.place}: {error}") from None
        except ValueError:
            return math.nan


def _calendar(numbers: Floats) -> tuple[float, float, str] | None:
    """The seconds in a unit, the origin and the name of the calendar that these numbers fit."""
    numbers = numbers[np.isfinite(numbers)]
    numbers = numbers[:: max(len(numbers) // (50 * _SAMPLE), 1)]
    for length, origin, name, (least, most) in _CALENDARS:
        real = numbers[~_is_stock(numbers, length, origin)]
        if len(real) < min(len(numbers), 5) or not len(real):
            continue
        low, high = np.quantile(real, [0.01, 0.99])
        if low > least and high < most and (length != DAY or high - low < 4_000):
            return length, origin, name
    return None


def _is_stock(numbers: Floats, length: float, origin: float) -> Bools:
    """Which numbers of a calendar are placeholders."""
    days = (numbers * length + origin) / DAY
    is_stock = placeholders.is_stock_day(days) & ~((days > 1) & (days < 20_000))  # 2000 is real
    return np.asarray(is_stock | np.isin(numbers, [0, -1, *_NINES]))
