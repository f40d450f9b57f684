"""When each visit of a log began, and how long it lasted."""

import functools
import math
import re

import attrs
import numpy as np

from lossnet.core import units
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import LARGEST, Bools, Floats
from lossnet.files import clocks
from lossnet.files.dates import DAY, Stamps, settle_order, split_stamps
from lossnet.files.log_rows import LogRows, Texts, is_blank, iter_texts
from lossnet.files.numerals import Numerals

_SAMPLE = 2_000  # rows that decide how a column is read: surer against slower
_SPREADSHEET_EPOCH = 25_569  # the number of 1 January 1970
_ELAPSED = re.compile(r"(?:(\d+)(?: days?,? |d |\.))?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_PIECE = re.compile(r"(\d+(?:[.,]\d+)?)\s*([a-z]+)[\s,]*")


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
    notes: tuple[str, ...] = ()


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
    times = reader.from_numbers() if reader.has_numbers() else reader.from_dates()
    rows.leave_out(np.isnan(times.arrival), "has an unreadable arrival", texts["arrival"])
    for end in ends:
        times.is_open[:] = is_blank(texts[end]) & rows.kept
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
        self.notes: list[str] = []
        self.sample = np.flatnonzero(rows.kept)[:: max(int(rows.kept.sum()) // _SAMPLE, 1)]
        cells = (cell for column in texts.values() for cell in column[self.sample].tolist())
        numeric = (cell for cell in cells if not re.search("[:/]", cell))
        option = ", or give --decimal point or --decimal comma"
        self.numerals = Numerals(numeric, rows.delimiter, time_format.decimal, option)

    def has_numbers(self) -> bool:
        cells = self.texts["arrival"][self.sample].tolist()
        packed = re.compile(r"(19|20)\d\d(0\d|1[0-2])[0-3]\d(\d{4}|\d{6})?")  # 20240131
        if all(packed.fullmatch(cell) for cell in cells):
            return False
        return 2 * sum(not math.isnan(self._number(cell)) for cell in cells) > len(cells)

    def from_numbers(self) -> Times:
        arrival, unit = self._numbers("arrival"), self.time_format.time_unit
        length, origin = units.SECONDS[unit] if unit else 1.0, 0.0
        if guess := None if unit else _calendar(arrival[self.rows.kept]):
            length, origin, kind = guess
            self.notes.append(f"The times were read as {kind}. If they are not, give --time-unit.")
        clock = arrival * length + origin
        if "departure" in self.texts:
            stay = (self._numbers("departure") - arrival) * length
        else:
            stay = self._durations(unit or ("unknown" if guess else None))
        if length == DAY and guess:  # a day number cannot hold a second exactly
            clock, stay = clock.round(), stay.round() if "departure" in self.texts else stay
        return Times(
            clock, clock, stay, bool(guess), unit, np.zeros(len(stay), bool), tuple(self.notes)
        )

    def from_dates(self) -> Times:
        roles = [role for role in self.texts if role != "duration"]
        stamps = [split_stamps(iter_texts(self.texts[role])) for role in roles]
        if len(self.sample) and stamps[0].has_no_date()[self.sample].mean() > 0.5:
            raise InputError(
                f"{self.rows.place}: {echo(self.headings['arrival'])} has times but no dates. "
                f'Join the column of dates to it: --arrival "DATE+{self.headings["arrival"]}".'
            )
        order = self.time_format.date_order or settle_order(stamps, self.rows.place)
        zone = clocks.zone_named(self.time_format.timezone) if self.time_format.timezone else None
        self._require_consistent_zones(stamps, zone is not None)
        clock = stamps[0].clock(order)
        arrival = clocks.to_utc(clock, stamps[0].offset, zone)
        if len(stamps) == 1:
            stay = self._durations("unknown")
        else:
            leaves, offset = self._departure_clock(stamps[1], order, clock), stamps[1].offset
            offset = np.where(np.isnan(offset) & (zone is None), stamps[0].offset, offset)
            stay = clocks.to_utc(leaves, offset, zone) - arrival
            if zone is not None and (early := stay <= 0).any():
                later = clocks.to_utc(leaves[early], offset[early], zone, 1) - arrival[early]
                stay[early] = np.where(stay[early] < 0, later, 0)
        clock = clocks.to_local(arrival, zone) if zone else clock
        return Times(arrival, clock, stay, True, None, np.zeros(len(stay), bool), tuple(self.notes))

    def _require_consistent_zones(self, stamps: list[Stamps], has_zone: bool) -> None:
        is_read = self.rows.kept & (stamps[0].date >= 0) & (stamps[0].seconds > 0)
        is_local = np.isnan(stamps[0].offset[is_read])
        if not has_zone and is_local.any() and not is_local.all():
            raise InputError(
                f"{self.rows.place}: some times state their time zone and others do not. "
                "Name the zone of the others, as in --timezone Europe/London."
            )

    def _departure_clock(self, stamps: Stamps, order: str, arrival: Floats) -> Floats:
        """A departure with no date of its own is on the day of arrival, or else the next."""
        places, undated = self.rows.places, stamps.has_no_date()
        clock = np.where(undated, arrival // DAY * DAY + stamps.seconds, stamps.clock(order))
        shares_date = len(places["departure"]) == 2 and places["departure"][0] in places["arrival"]
        return np.asarray(clock + DAY * ((undated | shares_date) & (clock < arrival)))

    def _durations(self, log_unit: str | None) -> Floats:
        """`log_unit` is that of the arrivals: None if they have none, "unknown" for dates."""
        if "duration" not in self.texts:
            return np.full(len(self.rows.kept), np.nan)
        heading, numbers = self.headings["duration"], self._numbers("duration")
        named = self.time_format.duration_unit or _unit_in(heading)
        written = np.flatnonzero(np.isnan(numbers) & self.rows.kept)
        cells = self.texts["duration"][written].tolist()
        seconds = np.array(list(map(functools.cache(_elapsed), cells)), dtype=float)
        if log_unit is None and (named or np.isfinite(seconds).any()):
            raise InputError(
                f"{self.rows.place}: {echo(heading)} has a unit, but the arrivals are bare "
                "numbers. Give their unit, as in --time-unit hour."
            )
        if not named and log_unit == "unknown" and np.isfinite(numbers).any():
            raise InputError(
                f"{self.rows.place}: the unit of {echo(heading)} is not known. "
                "Give it, as in --duration-unit minute."
            )
        stay = numbers * units.SECONDS.get(named or log_unit or "", 1.0)
        if self.time_format.duration_unit in ("minute", "second"):  # then 12:30 is 12.5 minutes
            seconds /= np.array([60 if cell.count(":") == 1 else 1 for cell in cells])
        elif any(cell.count(":") == 1 for cell in cells):
            self.notes.append(
                "Durations such as 12:30 were read as hours and minutes. "
                "If they are minutes and seconds, give --duration-unit minute."
            )
        stay[written] = seconds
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
            return float(self.numerals.plain(cell)) if ":" not in cell else math.nan
        except InputError as error:
            raise InputError(f"{self.rows.place}: {error}") from None
        except ValueError:
            return math.nan


def _calendar(numbers: Floats) -> tuple[float, float, str] | None:
    """The seconds in a unit, the origin and the name of the calendar that these numbers fit."""
    low, high = np.nanquantile(numbers, [0.01, 0.99])
    if low > 36_000 and high < 55_000 and high - low < 4_000:
        return DAY, -_SPREADSHEET_EPOCH * DAY, "a spreadsheet's day numbers"
    for length, name in ((1.0, "seconds"), (1e-3, "milliseconds")):
        if low * length > 9e8 and high * length < 2.6e9:
            return length, 0.0, f"Unix time in {name}"
    return None


def _unit_in(heading: str) -> str | None:
    """The unit that a heading such as LOS_hours or Stay (h) names."""
    for word in reversed(re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", heading)):
        try:
            return units.unit_named(word)
        except InputError:
            continue
    return None


def _elapsed(cell: str) -> float:
    """The seconds in "1:30", "2 days 01:30:00" or "1 h 30 min". NaN for anything else."""
    if match := _ELAPSED.fullmatch(cell):
        parts = [float((part or "0").replace(",", ".")) for part in match.groups()]
        return float(np.dot(parts, (DAY, 3600, 60, 1)))
    text = cell.lower().removeprefix("pt")
    if len(text) > 60 or not text or _PIECE.sub("", text):
        return math.nan
    try:
        return sum(
            float(number.replace(",", "."))
            * units.SECONDS[units.unit_named(word if word != "m" else "min")]
            for number, word in _PIECE.findall(text)
        )
    except InputError:
        return math.nan
