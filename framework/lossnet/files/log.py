"""A log of visits, read from a file or a frame into arrays."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.core import units
from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.clocks import moment_of
from lossnet.files.dates import DAY, split_stamps
from lossnet.files.log_rows import Condition, LeftOut, LogRows, factorise, is_blank
from lossnet.files.log_times import TimeFormat, Times, read_times
from lossnet.files.spreadsheets import unescaped
from lossnet.network.network import MOST

FEWEST_VISITS = 5
_OUTLIER_SHARE = 0.02  # of the arrivals at each end. More could cut off a real part of the log
_GOLDEN = (5**0.5 - 1) / 2  # irrational, so that id and arrival seldom add up alike by chance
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

    @property
    def day(self) -> float | None:
        return DAY / units.SECONDS[self.time_unit] if self.time_unit else None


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
    rows = LogRows(source, roles, conditions, encoding, sheet)
    if "station" in roles:
        rows.leave_out(is_blank(rows.texts("station")), "has no station")
    times = read_times(rows, time_format, dict(roles))
    assert times.is_open is not None
    rows.leave_out(times.is_open, f"has no {'departure' if 'departure' in roles else 'duration'}")
    _keep_between(rows, times, *between)
    _require_enough(rows)
    _leave_out_outliers(rows, times)
    customer = _customers(rows, times) if "id" in roles else None
    _require_enough(rows)
    station, stations = _names(rows, "station", MOST["stations"])
    label, labels = _names(rows, "class", MOST["classes"])
    arrival, stay = times.arrival[rows.kept], times.stay[rows.kept]
    # Ties are shuffled, or a replay would refuse the long stays first. Sorting comes before
    # that, so that the order of the rows plays no part.
    order = np.lexsort((label, station, stay, arrival))
    order = order[np.random.default_rng(0).permutation(len(order))]
    order = order[np.argsort(arrival[order], kind="stable")]
    unit = time_format.time_unit
    if times.is_dated and unit is None:
        unit = next(name for name, most in _LONGEST_MEAN_STAY.items() if stay.mean() <= most)
    length = units.SECONDS[unit] if unit else 1.0
    arrival, clock, stay, origin = arrival[order], times.clock[rows.kept][order], stay[order], None
    if times.is_dated:  # small numbers keep a departure and an arrival of one instant equal
        monday = clock.min() - (clock.min() - _FIRST_MONDAY) % (7 * DAY)
        arrival, clock = (arrival - (arrival[0] - clock[0]) - monday).round(5), clock - monday
        stay, origin = stay.round(5).clip(1e-5), moment_of(round(monday))
    return Log(
        place=rows.place,
        rows=len(rows.kept),
        unselected=rows.unselected,
        left_out=tuple(rows.left_out),
        notes=times.notes,
        time_unit=unit,
        origin=origin,
        arrival=arrival / length,
        clock=clock / length,
        stay=stay / length,
        is_open=np.zeros(len(stay), dtype=bool),
        is_refused=np.zeros(len(stay), dtype=bool),
        station=station[order],
        stations=stations or ("pool",),
        label=label[order],
        labels=labels,
        customer=None if customer is None else customer[rows.kept][order],
    )


def _require_enough(rows: LogRows) -> None:
    if (count := int(rows.kept.sum())) < FEWEST_VISITS:
        reasons = "".join(
            f"\n  {each.rows:,} left out: {each.reason} (row {each.first_row}"
            + (f", {echo(each.example)})" if each.example else ")")
            for each in rows.left_out
        )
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

    before = int(rows.kept.sum())
    if since is not None:
        rows.leave_out(times.clock < moment(since, "--since"), f"arrives before {since}")
    if until is not None:
        rows.leave_out(times.clock >= moment(until, "--until"), f"arrives at or after {until}")
    rows.unselected += before - int(rows.kept.sum())


def _leave_out_outliers(rows: LogRows, times: Times) -> None:
    """Leave out absurd arrivals and stays, such as a mistyped year or 9999-12-31."""
    arrivals = np.sort(times.arrival[rows.kept])
    edge = max(int(len(arrivals) * _OUTLIER_SHARE), 1)
    core = arrivals[-edge - 1] - arrivals[edge]
    if len(arrivals) < 30 or not core:
        return
    breaks = np.flatnonzero(np.diff(arrivals) > max(core, 4 * DAY if times.is_dated else 0))
    first = arrivals[breaks[breaks < edge].max(initial=-1) + 1]
    last = arrivals[breaks[breaks >= edge].min(initial=len(arrivals) - 1)]
    is_outlier = (times.arrival < first) | (times.arrival > last)
    rows.leave_out(is_outlier, "arrives far outside the rest of the log", rows.texts("arrival"))
    longest = max(5 * (last - first), 1_000 * float(np.median(times.stay[rows.kept])))
    end = rows.texts("departure" if "departure" in rows.places else "duration")
    rows.leave_out(times.stay > longest, "stays many times longer than the whole log", end)


def _customers(rows: LogRows, times: Times) -> Ints:
    """A number for each row's id, or -1. Rows that repeat an earlier visit are left out."""
    texts = rows.texts("id")
    customer = np.where(is_blank(texts), -1, factorise(texts, merge=False)[0])
    # Sorting by every key is slow, so first find the few rows that could be repeats.
    _, which, counts = np.unique(
        times.arrival + customer * _GOLDEN, return_inverse=True, return_counts=True
    )
    alike = np.flatnonzero((counts[which] > 1) & rows.kept & (customer >= 0))
    keys = [customer[alike], times.arrival[alike], times.stay[alike]]
    keys += [factorise(rows.texts("station")[alike])[0]] if "station" in rows.places else []
    order = np.lexsort(keys)
    is_repeat: Bools = np.zeros(len(customer), dtype=bool)
    is_repeat[alike[order[1:]]] = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
    rows.leave_out(is_repeat, "repeats an earlier row", texts)
    return customer


def _names(rows: LogRows, role: str, most: int) -> tuple[Ints, tuple[str, ...]]:
    if role not in rows.places:
        return np.zeros(int(rows.kept.sum()), dtype=np.int64), ()
    codes, names = factorise(rows.texts(role)[rows.kept])
    if len(names) > most:
        raise InputError(
            f"{rows.place}: the column of --{role} has {len(names):,} different names; the limit "
            f"is {most:,}. Check that it is the right column."
        )
    return codes, tuple(unescaped(name) or "(blank)" for name in names)
