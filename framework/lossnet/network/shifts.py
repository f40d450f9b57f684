"""Shifts and runs with an end, as a network file gives them."""

import re
from typing import Annotated

import attrs

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Amount, Number, Time
from lossnet.core.units import SECONDS

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_CLOCK = re.compile(r"(?:([a-z]{3,9})\.?\s+)?(\d{1,2}):([0-5]\d)(?::([0-5]\d))?", re.IGNORECASE)
_TIME = Number(least=0, unit="time")
Start = str | Annotated[float, _TIME]


@attrs.frozen(kw_only=True)
class Shift:
    """On duty from each `start` for `length`, again after `every`. `premium` multiplies the cost.

    A start is a time since Monday's midnight, or "07:00", or "Mon 07:00".
    """

    start: Start | tuple[Start, ...]
    length: Time
    every: Time | None = None
    premium: Amount = 1.0

    def timing(self, time_unit: str | None) -> tuple[tuple[float, ...], float | None]:
        """Its starts as numbers, and `every`: by default a week or a day, if a start names one."""
        given = self.start if isinstance(self.start, tuple) else (self.start,)
        starts = [_read_start(each, time_unit) for each in given]
        implied = max((every for _, every in starts), default=0.0)
        return tuple(time for time, _ in starts), self.every or implied or None


@attrs.frozen(kw_only=True)
class RunWithEnd:
    """Measure for `length` from time 0, with no warm-up, many times over."""

    length: Time


def _read_start(start: str | float, time_unit: str | None) -> tuple[float, float]:
    """The time, and how often such a reading of the clock comes round. 0 if it is not one."""
    if not isinstance(start, str) or not (clock := _CLOCK.fullmatch(start.strip())):
        return _TIME.read(start, time_unit), 0.0
    if time_unit is None:
        raise InputError(f'{echo(start)} needs a unit of time. Add time_unit = "hour" at the top.')
    days = [n for n, day in enumerate(_DAYS) if day.startswith((clock[1] or "").lower())]
    seconds = 3600 * int(clock[2]) + 60 * int(clock[3]) + int(clock[4] or 0)
    if not days or seconds > SECONDS["day"]:
        raise InputError(f'{echo(start)} is not a time of day. Write "07:00" or "Mon 07:00".')
    unit = SECONDS[time_unit]
    every = SECONDS["week" if clock[1] else "day"]
    return (days[0] * SECONDS["day"] + seconds) / unit, every / unit
