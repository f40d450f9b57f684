"""A log of visits, read from a file or a frame into arrays."""

import datetime
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.core import units
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.clocks import moment_of
from lossnet.files.logs.dates import DAY, split_stamps
from lossnet.files.logs.events import Events
from lossnet.files.logs.legs import join_legs
from lossnet.files.logs.oddities import oddities
from lossnet.files.logs.open_stays import describe_doubts, find_open
from lossnet.files.logs.rows import Condition, LeftOut, LogRows, factorise, is_blank, split_by
from lossnet.files.logs.times import TimeFormat, Times, read_times
from lossnet.files.logs.visits import Names, Visits
from lossnet.files.spreadsheets import unescaped
from lossnet.network.network import MOST

FEWEST_VISITS = 5
_OUTLIER_SHARE = 0.02  # of the arrivals at each end. More could cut off a real part of the log
_NOTABLE_LOAD = 0.02  # left out. Less seldom changes the answer by a server in fifty
_NOT_POSITIVE = "has a stay that is not positive"
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over the unit interval
_YEAR = 365.25 * DAY
_FIRST_MONDAY = 4 * DAY
# By unit, the mean stay in seconds up to which that unit reads best.
_LONGEST_MEAN_STAY = {"second": 120, "minute": 5_400, "hour": 7 * DAY, "day": np.inf}


@attrs.frozen(eq=False)
class Log:
    """Visits in order of arrival. Times are in `time_unit`, or as written if that is None."""

    place: str
    rows: int
    unselected: int  # the rows that the user chose to leave out
    left_out: tuple[LeftOut, ...]
    notes: tuple[str, ...]
    time_unit: str | None
    origin: datetime.datetime | None  # if the log has dates: time 0, a Monday's midnight
    arrival: Floats
    clock: Floats  # the arrival on the wall clock, which jumps twice a year
    stay: Floats  # so far, if it is open. NaN if refused
    is_open: Bools  # still in when the log was taken
    is_refused: Bools  # turned away
    station: Ints
    stations: tuple[str, ...]
    label: Ints
    labels: tuple[str, ...]  # empty without a column of classes
    customer: Ints | None  # -1 where the id is blank
    joined: int = 0  # rows that are part of a visit that another row begins
    doubts: tuple[str, ...] = ()  # on whether visits with no end are open, and on odd rows
    guesses: tuple[str, ...] = ()  # those of the notes that the load rests on

    @property
    def day(self) -> float | None:
        return DAY / units.SECONDS[self.time_unit] if self.time_unit else None

    @property
    def rows_left_out(self) -> int:
        return sum(each.rows for each in self.left_out)

    @property
    def caution(self) -> str | None:
        """A warning, if rows left out or in doubt may hold enough load to change the answer."""
        return " ".join(filter(None, [self._caution_on_left_out(), *self.doubts])) or None

    def _caution_on_left_out(self) -> str | None:
        faults = [each for each in self.left_out if each.load]
        if (share := sum(each.load or 0 for each in faults)) < _NOTABLE_LOAD:
            return None
        worst = max(faults, key=lambda each: each.load or 0)
        return (
            f"{sum(each.rows for each in faults):,} of {self.rows - self.unselected:,} rows could "
            f"not be used, and may be {share:.0%} of the load. If they were real visits, more "
            f"servers are needed. The main reason is that a row {worst.reason}, as row "
            f"{worst.first_row} does."
        )


def read_log(
    source: Any,
    roles: Mapping[str, str],
    conditions: Sequence[Condition],
    between: tuple[str | None, str | None],
    time_format: TimeFormat,
    encoding: str | None,
    sheet: str | None,
    refused: Sequence[Condition] = (),
    event: str | None = None,
) -> Log:
    """`roles` names the column for arrival, departure or duration, station, class and id."""
    events = None if event is None else Events.read(event, roles)
    columns = {**roles, "event": events.column} if events else roles
    rows = LogRows(source, columns, conditions, encoding, sheet, refused)
    is_start = events.select(rows) if events else rows.kept
    times = read_times(rows, time_format, dict(roles))
    if "id" in roles:  # a leg of no length may be part of a visit
        rows.take_back(times.stay == 0, _NOT_POSITIVE)
    visits, notes = _visits(rows, times), list(times.guesses)
    if times.calendar:
        notes.append(f"The times were read as {times.calendar}. If they are not, give --time-unit.")
    if events:
        notes += events.pair(rows, visits, is_start)
    rows.leave_out(visits.station.is_blank & ~visits.is_refused, "has no station")
    if "id" in roles:
        notes += join_legs(rows, visits)
        rows.leave_out(visits.stay <= 0, _NOT_POSITIVE)
    _require_enough(rows, visits.stay > 0)
    # Before --since and --until, because the rows beyond them show when the log was taken.
    first, last = _bounds(visits.arrival[rows.kept], times.is_dated)
    usual = rows.kept & (visits.arrival >= first) & (visits.arrival <= last)
    is_open, doubtful, found = find_open(visits, rows.kept & ~visits.is_refused, usual)
    _keep_between(rows, times, *between)
    end = "end" if events else "departure" if "departure" in roles else "duration"
    doubtful[~rows.kept] = 0
    rows.leave_out(np.isnan(visits.stay) & ~visits.is_refused, f"has no {end}")
    is_finished = ~is_open & ~visits.is_refused
    _require_enough(rows, is_finished)
    _leave_out_outliers(rows, visits, is_finished, times.is_dated)
    _require_enough(rows, is_finished)
    notes += found + _place_refusals(rows, visits)
    station, stations = _names(rows, visits.station, "station", MOST["stations"])
    label, labels = _names(rows, visits.label, "class", MOST["classes"])
    arrival, stay = visits.arrival[rows.kept], visits.stay[rows.kept]
    left_out = _weigh_left_out(rows, visits, is_finished)
    doubts = describe_doubts(doubtful, is_open & rows.kept, float(np.nansum(stay)))
    # Ties are shuffled, or a replay would refuse the long stays first. Sorting comes before
    # that, so that the order of the rows plays no part.
    order = np.lexsort((is_open[rows.kept], label, station, stay, arrival))
    order = order[np.random.default_rng(0).permutation(len(order))]
    order = order[np.argsort(arrival[order], kind="stable")]
    unit = time_format.time_unit
    if times.is_dated and unit is None:
        mean = stay[is_finished[rows.kept]].mean()
        unit = next(name for name, most in _LONGEST_MEAN_STAY.items() if mean <= most)
    length = units.SECONDS[unit] if unit else 1.0
    arrival, clock, stay, origin = arrival[order], times.clock[rows.kept][order], stay[order], None
    if times.is_dated:  # small numbers keep a departure and an arrival of one instant equal
        monday = clock.min() - (clock.min() - _FIRST_MONDAY) % (7 * DAY)
        arrival, clock = (arrival - (arrival[0] - clock[0]) - monday).round(5), clock - monday
        stay, origin = stay.round(5).clip(1e-5), moment_of(round(monday))
    return Log(
        place=rows.place,
        rows=len(rows.kept),
        unselected=sum(each.rows for each in left_out if each.load is None),
        left_out=left_out,
        notes=tuple(notes),
        time_unit=unit,
        origin=origin,
        arrival=arrival / length,
        clock=clock / length,
        stay=stay / length,
        is_open=is_open[rows.kept][order],
        is_refused=visits.is_refused[rows.kept][order],
        station=station[order],
        stations=stations or ("pool",),
        label=label[order],
        labels=labels,
        customer=visits.customer[rows.kept][order] if "id" in roles else None,
        joined=rows.joined,
        doubts=(*doubts, *_oddities(rows, visits, rows.kept & is_finished)),
        guesses=times.guesses,
    )


def _visits(rows: LogRows, times: Times) -> Visits:
    customer = np.full(len(rows.kept), -1)
    if "id" in rows.places:
        texts = rows.texts("id")
        customer = np.where(is_blank(texts), -1, factorise(texts, merge=False)[0])
    station, label = Names.of(rows, "station"), Names.of(rows, "class")
    has_unit = times.is_dated or times.time_unit is not None
    stay, is_refused = times.stay.copy(), rows.is_refused.copy()
    return Visits(times.arrival, stay, is_refused, station, label, customer, has_unit)


def _oddities(rows: LogRows, visits: Visits, chosen: Bools) -> Iterator[str]:
    kind = visits.station.codes * (visits.label.codes.max() + 1) + visits.label.codes
    group = np.where(visits.customer < 0, kind, -1 - visits.customer)[chosen]
    return oddities(visits.arrival[chosen], visits.stay[chosen], group, rows.numbers[chosen])


def _require_enough(rows: LogRows, is_finished: Bools) -> None:
    if (count := int((rows.kept & is_finished).sum())) < FEWEST_VISITS:
        reasons = "".join(
            f"\n  {each.rows:,} left out: {each.reason} (row {each.first_row}"
            + (f", {echo(each.example)})" if each.example else ")")
            for each in rows.left_out()
        )
        if unfinished := int((rows.kept & ~is_finished).sum()):
            reasons += f"\n  {unfinished:,} have no end, or match --refused"
        raise InputError(
            f"{rows.place}: has {count} usable visits, and a fit needs at least {FEWEST_VISITS}. "
            f"Check the columns, or give a longer log.{reasons}"
        )


def _keep_between(rows: LogRows, times: Times, since: str | None, until: str | None) -> None:
    def moment(text: str, option: str) -> float:
        try:
            if times.is_dated:
                value = float(split_stamps([text]).clock("ymd")[0])
            else:
                value = float(text) * units.SECONDS.get(times.time_unit or "", 1.0)
        except ValueError:
            value = np.nan
        if np.isnan(value):
            example = "2024-03-01" if times.is_dated else "a number, as in the log"
            raise InputError(f"{option} {echo(text)} is not a time. Write it as {example}.")
        return value

    if since is not None:
        rows.deselect(times.clock < moment(since, "--since"), f"arrives before {since}")
    if until is not None:
        rows.deselect(times.clock >= moment(until, "--until"), f"arrives at or after {until}")


def _bounds(arrivals: Floats, is_dated: bool) -> tuple[float, float]:
    """The first and last arrivals that are not far outside the rest. Infinite in a tiny log."""
    arrivals = np.sort(arrivals)
    edge = max(int(len(arrivals) * _OUTLIER_SHARE), 1)
    core = arrivals[-edge - 1] - arrivals[edge]
    if len(arrivals) < 30 or not core:
        return -np.inf, np.inf
    breaks = np.flatnonzero(np.diff(arrivals) > max(core, 4 * DAY if is_dated else 0))
    first = arrivals[breaks[breaks < edge].max(initial=-1) + 1]
    return first, arrivals[breaks[breaks >= edge].min(initial=len(arrivals) - 1)]


def _leave_out_outliers(rows: LogRows, visits: Visits, is_finished: Bools, is_dated: bool) -> None:
    """Leave out absurd arrivals and stays, such as a mistyped year."""
    arrival, stay = visits.arrival, visits.stay
    first, last = _bounds(arrival[rows.kept], is_dated)
    is_outlier = (arrival < first) | (arrival > last)
    if not len(usual := stay[rows.kept & is_finished & ~is_outlier]):
        return
    # Those already in at the start came early, but their stays are not out of all proportion.
    spans_start = (arrival < first) & (arrival + stay >= first)
    was_in = spans_start & (stay <= 10 * usual.max())
    if is_dated and was_in.any():  # a wrong year adds whole years to an ordinary stay
        ordinary = np.quantile(usual, 0.95) + 2 * DAY
        was_in &= (stay < _YEAR - DAY) | ((stay + DAY) % _YEAR > ordinary) | (ordinary > _YEAR / 4)
    longest = max(5 * (last - first), 1_000 * float(np.median(usual)))
    is_absurd = is_outlier & ~was_in
    stay[is_absurd & (spans_start | ~is_finished | (stay > longest))] = np.nan
    rows.leave_out(is_absurd, "arrives far outside the rest of the log", rows.texts("arrival"))
    end = next(role for role in ("departure", "duration", "arrival") if role in rows.places)
    is_long = is_finished & (stay > longest)
    rows.leave_out(is_long, "stays many times longer than the whole log", rows.texts(end), np.nan)


def _place_refusals(rows: LogRows, visits: Visits) -> list[str]:
    """Give a station to the refusals that name none that admits anyone. Returns notes."""
    station, admitted = visits.station.codes, rows.kept & ~visits.is_refused
    admits = np.bincount(station, admitted) > 0
    if not (is_lost := rows.kept & ~admits[station]).any():
        return []
    found = np.flatnonzero(admitted | is_lost)
    for members in split_by(visits.label.codes[found]):
        here = found[members]
        if len(lost := here[is_lost[here]]):
            peers = np.sort(station[here[admitted[here]] if admitted[here].any() else admitted])
            places = (np.arange(len(lost)) * _GOLDEN + 0.5) % 1 * len(peers)
            station[lost[np.argsort(visits.arrival[lost])]] = peers[places.astype(int)]
    note = (
        f"{is_lost.sum():,} refusals name no station that admits anyone. They were shared among "
        "the stations as the admissions of their class are."
    )
    return [note] if admits.sum() > 1 else []


def _weigh_left_out(rows: LogRows, visits: Visits, is_finished: Bools) -> tuple[LeftOut, ...]:
    """The rows left out, each counted at its own stay if that is known, or else at the mean."""
    stays = np.where(visits.stay < 0, np.nan, visits.stay)
    mean = float(np.nansum(stays[rows.kept])) / int((rows.kept & is_finished).sum())
    # Two moments that round to the same time are on average a third of a step apart.
    stays[stays == 0] = visits.step(rows.kept & is_finished) / 3
    is_total = np.isnan(visits.arrival) & np.isclose(stays, np.nansum(stays[rows.kept]), 0.01)
    return rows.left_out(np.where(is_total, 0, stays), mean)


def _names(rows: LogRows, column: Names, role: str, most: int) -> tuple[Ints, tuple[str, ...]]:
    codes = column.codes[rows.kept]
    if role not in rows.places:
        return codes, ()
    is_used = np.bincount(codes) > 0
    if (count := int(is_used.sum())) > most:
        raise InputError(
            f"{rows.place}: the column of --{role} has {count:,} different names; the limit "
            f"is {most:,}. Check that it is the right column."
        )
    names = (unescaped(column.names[code]) or "(blank)" for code in np.flatnonzero(is_used))
    return (is_used.cumsum() - 1)[codes], tuple(names)
