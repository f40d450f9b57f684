"""Times within a repeating period, as a clock shows them."""

import math
from collections.abc import Sequence

from lossnet.core.units import SECONDS
from lossnet.network.clock_words import WEEKDAYS
from lossnet.network.network import Network
from lossnet.network.periods import log_start

_MINUTES_A_DAY = 1_440
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def _days(network: Network) -> float:
    if not network.time_unit or not network.layout.period or network.run:  # a run does not repeat
        return 0.0
    if network.shifts and round(log_start(network.layout.streams) / network.layout.period, 6) % 1:
        return 0.0  # the period begins with the log, at some other hour than midnight
    return (
        (network.layout.year or network.layout.period) * SECONDS[network.time_unit] / SECONDS["day"]
    )


def days_in_period(network: Network) -> int | None:
    """The period's length, if the network has a unit of time and that is 1 to 31 whole days."""
    days = _days(network)
    return round(days) if math.isclose(days, round(days)) and 1 <= round(days) <= 31 else None


def is_year(network: Network) -> bool:
    """Whether the period is a year, of 52 weeks or by the calendar. It starts in January."""
    return 363.99 < _days(network) < 366.01


def day_name(day: int, days: int) -> str:
    """Day `day`, from 0, of a period of `days`. Whole weeks start on a Monday."""
    if days % 7:
        return f"day {day + 1}"
    return WEEKDAYS[day % 7] if days == 7 else f"week {day // 7 + 1} {WEEKDAYS[day % 7]}"


def part_starts(starts: Sequence[float], network: Network) -> Sequence[float | str]:
    """As "08:00", "Tue", "Tue 08:00", "Jan" or "week 2"; or else unchanged."""
    if is_year(network) and len(MONTHS) % len(starts) == 0:
        return MONTHS[:: len(MONTHS) // len(starts)]
    if is_year(network) and len(starts) == 52:
        return [f"week {week + 1}" for week in range(52)]
    days = days_in_period(network)
    if not days or days * _MINUTES_A_DAY % len(starts):
        return starts
    length = days * _MINUTES_A_DAY // len(starts)

    def clock(minutes: int) -> str:
        day, rest = divmod(minutes, _MINUTES_A_DAY)
        time = f"{rest // 60:02}:{rest % 60:02}" if length % _MINUTES_A_DAY or days == 1 else ""
        return time if days == 1 else f"{day_name(day, days)} {time}".strip()

    return [clock(part * length) for part in range(len(starts))]
