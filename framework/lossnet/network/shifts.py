"""Shifts and runs with an end, as a network file gives them."""

import math
import re
import warnings
from typing import Annotated, Any

import attrs

from lossnet.core.errors import InputError, LossnetWarning, echo
from lossnet.core.fields import Factor, Number, Time
from lossnet.core.units import SECONDS, spoken
from lossnet.network.clock_times import is_plain_number, read_clock

MOST_STARTS = 1_000
NO_END = 'Give how long it lasts in place of when it ends, as in length = "8 hours".'
Start = str | Annotated[float, Number(least=0, unit="time")]


def start_with_numbers(start: Any) -> Any:
    """YAML and tables give 6.5 as text."""
    if isinstance(start, tuple | list):
        return tuple(map(start_with_numbers, start))
    if not (isinstance(start, str) and is_plain_number(start)):
        return start
    # Not refused, since a table or YAML has no other way to give the number 7.25.
    if clock := re.fullmatch(r"(1?\d|2[0-3])\.([0-5]\d)", start.strip()):
        hours, minutes = map(int, clock.groups())
        warnings.warn(
            f'start = "{clock[0]}" is read as the number {float(start):g}, and not as a time of '
            f'day. For that time, write "{hours:02}:{minutes:02}", or {hours + minutes / 60:.4g} '
            "hours. To keep the number, give it a unit.",
            LossnetWarning,
            stacklevel=2,
        )
    return float(start)


@attrs.frozen(kw_only=True)
class Shift:
    """On duty from each `start` for `length`, again after `every`. `premium` multiplies the cost.

    A start is a time since Monday's midnight, or "07:00", or "Mon 07:00", or "Mon-Fri 07:00".
    """

    start: Start | tuple[Start, ...] = attrs.field(converter=start_with_numbers)
    length: Time
    every: Time | None = None
    premium: Annotated[float, Factor(least=0)] = 1.0

    def timing(
        self, time_unit: str | None, period: float | None = None
    ) -> tuple[tuple[float, ...], float | None]:
        """Its starts as numbers, and `every`.

        That is by default a week or a day if a start names one, and otherwise `period`.
        An `InputError` begins with the key at fault.
        """
        given = self.start if isinstance(self.start, tuple) else (self.start,)
        if not 1 <= len(given) <= MOST_STARTS:
            raise InputError(
                f'start: has {len(given):,} times. Give from 1 to {MOST_STARTS:,}, such as "07:00".'
            )
        try:
            readings = [read_clock(each, time_unit) for each in given]
        except InputError as error:
            raise InputError(f"start: {error}") from None
        if len(kinds := {each.recurs for each in readings} - {None}) > 1:
            raise InputError(
                'start: only some times name a day. Name the days of each, as in "Mon-Fri 07:00".'
            )
        recurs = next(iter(kinds), None)
        usual = SECONDS[recurs] / SECONDS[time_unit] if recurs and time_unit else period
        starts = tuple(time for each in readings for time in each.times)
        if not (every := self.every or usual):
            _require_distinct(starts)
            return starts, None
        said = spoken(every, time_unit)
        if recurs == "week" and usual and not math.isclose(every / usual, round(every / usual)):
            raise InputError(
                f"every: it is {said}, but start names a day of the week. Remove every, and list "
                'the days, as in start = "Mon-Fri 07:00".'
            )
        if self.length > every * (1 + 1e-9):
            raise InputError(
                f"length: it lasts {spoken(self.length, time_unit)}, but repeats after {said}. "
                "Check the unit of length, or give a longer `every`."
            )
        for late in (r.times[0] for r in readings if not r.recurs and r.times[0] > every):
            raise InputError(
                f"start: {spoken(late, time_unit)} is beyond the {said} after which it repeats. "
                'Write a time of day as "07:00", or give a longer `every`.'
            )
        _require_distinct(tuple(round(start / every, 9) % 1 for start in starts))
        return starts, every


@attrs.frozen(kw_only=True)
class RunWithEnd:
    """Measure for `length` from `start`, with no warm-up, many times over.

    The start is one time, written as a shift's is. By default it is a Monday's midnight.
    """

    length: Time
    start: Start | None = attrs.field(default=None, converter=start_with_numbers)

    def origin(self, time_unit: str | None) -> float:
        """How long after a Monday's midnight it starts."""
        try:
            first, *others = read_clock(self.start or 0.0, time_unit).times
        except InputError as error:
            raise InputError(f"run.start: {error}") from None
        if others:
            raise InputError(
                f'run.start: {echo(self.start)} is several times. Give one, such as "Fri 08:00".'
            )
        return first


def _require_distinct(starts: tuple[float, ...]) -> None:
    if len({round(start, 8) for start in starts}) < len(starts):
        raise InputError(
            "start: two fall at the same time, so each server would count twice. Remove one."
        )
