"""Times of the day and of the week as people write them: "7am", "07:00", "Mon-Fri 07:00"."""

import re
from typing import NamedTuple

from lossnet.core.errors import InputError, echo
from lossnet.core.fields import Number
from lossnet.core.units import SECONDS

_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WORDS = {
    "weekdays?": "mon-fri",
    "weekends?": "sat-sun",
    "noon|midday": "12:00",
    "midnight": "0:00",
}
_CLOCK = re.compile(
    r"(?P<days>[a-z][^\d]*)?(?P<hours>\d{1,2})"
    r"(?:(?P<mark>[:.h])(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:\.\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)?"
)
_TIME = Number(least=0, unit="time")


class Reading(NamedTuple):
    times: tuple[float, ...]  # since Monday's midnight
    recurs: str | None  # "day" or "week", if it was read off a clock


def is_plain_number(text: str) -> bool:
    """0700 is not: it is a time of day with no colon."""
    return bool(re.fullmatch(r"(?!0\d)(\d+\.?\d*|\.\d+)(e[-+]?\d\d?)?", text.strip()))


def read_clock(given: str | float, time_unit: str | None) -> Reading:
    """A time of day, perhaps after some days; or else a length of time since time 0."""
    if not isinstance(given, str) or is_plain_number(given):
        return Reading((_TIME.read(given, time_unit),), None)
    text = " ".join(given[:200].lower().split())
    for word, meaning in _WORDS.items():
        text = re.sub(rf"\b({word})\b", meaning, text)
    wrong = InputError(
        f'{echo(given)} is not a time of day. Write "07:00", "7am", "Mon 07:00" or "Mon-Fri 07:00".'
    )
    if re.fullmatch(r"[\d.]+ ?(?![ap] ?m)[a-z]+", text):
        return Reading((_TIME.read(text, time_unit),), None)
    if not (clock := _CLOCK.fullmatch(text)) or not (clock["half"] or clock["mark"]):
        raise wrong
    hours = int(clock["hours"])
    if clock["half"]:
        if not 1 <= hours <= 12:
            raise wrong
        hours = hours % 12 + 12 * (clock["half"] == "p")
    seconds = 3600 * hours + 60 * int(clock["minutes"] or 0) + float(clock["seconds"] or 0)
    days = _days(clock["days"]) if clock["days"] else [0]
    if not days or seconds > SECONDS["day"]:
        raise wrong
    if time_unit is None:
        raise InputError(f'{echo(given)} needs a unit of time. Add time_unit = "hour" at the top.')
    times = tuple((day * SECONDS["day"] + seconds) / SECONDS[time_unit] for day in days)
    return Reading(times, "week" if clock["days"] else "day")


def _days(text: str) -> list[int]:
    """From 0 for Monday. Empty if a word is no day."""
    days: list[int] = []
    text = re.sub(r" ?(?:[-–—]|\bto\b) ?", "-", text.replace(".", ""))
    for run in re.findall(r"[^ ,/&+]+", re.sub(r"\b(and|at)\b", " ", text)):
        words = [re.sub("(?<=day)s$", "", word) for word in run.split("-")]
        ends = [n for w in words for n, day in enumerate(_DAYS) if w[1:] and day.startswith(w)]
        if len(ends) != len(words) or len(ends) > 2:
            return []
        days += ((ends[0] + n) % 7 for n in range((ends[-1] - ends[0]) % 7 + 1))
    return days
