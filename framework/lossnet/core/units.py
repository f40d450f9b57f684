"""Times and rates written with units: "36 hours", "5/week"."""

import re

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.rounding import significant

_DAY = 86_400.0
SECONDS = {
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3_600.0,
    "day": _DAY,
    "week": 7 * _DAY,
    "month": 365.25 * _DAY / 12,
    "year": 365.25 * _DAY,
}
_SHORT = {
    "ms": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour",
    "hr": "hour", "d": "day", "w": "week", "wk": "week", "mo": "month", "y": "year", "yr": "year",
}  # fmt: skip
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_TIME = re.compile(rf"({_NUMBER})\s*([a-z]+)", re.IGNORECASE)
# As a spreadsheet shows a duration. With no seconds, 8:30 could be hours or minutes.
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?)")
_RATE = re.compile(rf"({_NUMBER})\s*(?:/|per\s)\s*(?:({_NUMBER})\s*)?([a-z]+)", re.IGNORECASE)


def unit_named(word: str) -> str:
    """The key of `SECONDS` that a word such as "hrs" or "Days" stands for."""
    typed = word.strip().lower()
    for spelling in (typed, typed.removesuffix("s")):
        if (unit := _SHORT.get(spelling, spelling)) in SECONDS:
            return unit
    raise InputError(f"{echo(word)} is not a unit of time. {suggest(typed, SECONDS)}")


def has_unit(text: str) -> bool:
    """Whether a time says its own unit, as "8 min" and "0:08:00" do."""
    return text[-1:].isalpha() or _CLOCK.fullmatch(text) is not None


def parse_time(text: str, time_unit: str | None) -> float:
    """The number of time units in, say, "36 hours" or "0:08:30"."""
    if clock := _CLOCK.fullmatch(text):
        hours, minutes, seconds = map(float, clock.groups())
        return (3600 * hours + 60 * minutes + seconds) * _unit_length("second", time_unit, text)
    if not (match := _TIME.fullmatch(text)):
        raise InputError(f'{echo(text)} is not a time. Write a number such as 1.5, or "36 hours".')
    return float(match[1]) * _unit_length(match[2], time_unit, text)


def parse_rate(text: str, time_unit: str | None) -> float:
    """The number per time unit in, say, "5/week" or "3 per 10 min"."""
    match = _RATE.fullmatch(text)
    if not match or float(match[2] or 1) <= 0:
        raise InputError(f'{echo(text)} is not a rate. Write a number such as 1.5, or "5/week".')
    return float(match[1]) / (float(match[2] or 1) * _unit_length(match[3], time_unit, text))


def everyday_unit(time: float, time_unit: str) -> str:
    """The unit to say a time in. It is the network's own if that gives a number from 1 to 100."""
    if time == 0 or 1 <= time < 100:
        return time_unit
    seconds = time * SECONDS[time_unit]
    return next((u for u in ("day", "hour", "minute") if seconds >= 2 * SECONDS[u]), "second")


def spoken(time: float, time_unit: str | None) -> str:
    """A time as one would say it: "8 minutes" for 0.1333 hours."""
    if time_unit is None:
        return f"{time:.3g}"
    unit = everyday_unit(time, time_unit)
    number = f"{significant(time * SECONDS[time_unit] / SECONDS[unit], 3):,.10g}"
    return f"{number} {unit}" if number == "1" else f"{number} {unit}s"


def _unit_length(word: str, time_unit: str | None, text: str) -> float:
    """The length of the unit `word`, in the network's units. `text` is for the error."""
    unit = unit_named(word)
    if time_unit is None:
        raise InputError(
            f"{echo(text)} has a unit, but the network has none. "
            f'Add time_unit = "{unit}" at the top, or write a plain number.'
        )
    return SECONDS[unit] / SECONDS[time_unit]
