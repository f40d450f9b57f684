"""Times within a repeating period, as a clock shows them."""

import math
from collections.abc import Sequence

from lossnet.core.units import SECONDS
from lossnet.network.network import Network

_MINUTES_A_DAY = 1_440


def days_in_period(network: Network) -> int | None:
    """The period's length, if the network has a unit of time and that is 1 to 31 whole days."""
    if not network.time_unit or not network.layout.period:
        return None
    days = network.layout.period * SECONDS[network.time_unit] / SECONDS["day"]
    return round(days) if math.isclose(days, round(days)) and round(days) <= 31 else None


def part_starts(starts: Sequence[float], network: Network) -> Sequence[float | str]:
    """As "08:00", "day 2" or "day 2 08:00", counted from the period's start; or else unchanged."""
    days = days_in_period(network)
    if not days or days * _MINUTES_A_DAY % len(starts):
        return starts
    length = days * _MINUTES_A_DAY // len(starts)

    def clock(minutes: int) -> str:
        day, rest = divmod(minutes, _MINUTES_A_DAY)
        time = f"{rest // 60:02}:{rest % 60:02}" if length % _MINUTES_A_DAY or days == 1 else ""
        return time if days == 1 else f"day {day + 1} {time}".strip()

    return [clock(part * length) for part in range(len(starts))]
