"""Times within a period or a run with an end, as a clock shows them."""

import itertools
from collections.abc import Sequence

from lossnet.core.units import SECONDS
from lossnet.network.arrivals import Profile
from lossnet.network.clock_times import read_clock
from lossnet.network.network import Network

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_HOUR, _DAY, _WEEK = (SECONDS[unit] for unit in ("hour", "day", "week"))


def span(network: Network) -> float:
    """The length of the period or the run that results are split over."""
    return network.layout.year or network.layout.period or 0.0


def clock_times(
    times: Sequence[float], network: Network, are_days_enough: bool = False
) -> Sequence[float | str]:
    """As "08:00", "Tue 08:00" or "day 3 08:00". Unchanged, if no clock could tell them apart.

    `times` count from the start of any run.
    Days have names only where the week matters. With `are_days_enough`, midnights are just days.
    """
    if network.time_unit is None:
        return times
    unit = SECONDS[network.time_unit]
    start, length = network.layout.run_start, round(span(network) * unit, 6)
    seconds = [round((start + time) * unit, 6) for time in times]
    end = round((start + span(network)) * unit, 6)
    step = min((abs(b - a) for a, b in itertools.pairwise(seconds) if a != b), default=length)
    if min(step, length) < 1:
        return times
    has_seconds = step < _HOUR and any(each % 60 for each in seconds)
    is_by_day = are_days_enough and not any(each % _DAY for each in seconds)
    is_weekly = _is_weekly(network, unit)

    def clock(moment: float) -> str:
        day, rest = divmod(round(moment) if has_seconds else 60 * round(moment / 60), int(_DAY))
        if day and not rest and moment >= end and not is_by_day:  # the end of the last day
            day, rest = day - 1, int(_DAY)
        time = time_of_day(rest, has_seconds)
        if end <= _DAY and not day and not _names_a_day(network):
            return time
        week = f"week {day // 7 + 1} " if length > _WEEK or (start and length == _WEEK) else ""
        name = f"{week}{WEEKDAYS[day % 7]}" if is_weekly else f"day {day + 1}"
        return name if is_by_day else f"{name} {time}"

    return [clock(moment) for moment in seconds]


def run_start(network: Network) -> str:
    """When its run starts: "Fri 08:00", or "time 2.5"."""
    (clock,) = clock_times([0.0], network)
    return clock if isinstance(clock, str) else f"time {network.layout.run_start:g}"


def start_hint(network: Network) -> str:
    """For a run that has nobody on duty throughout, which may just miss the shifts."""
    return f"The run starts at {run_start(network)}: to move it, give `start` under [run]."


def time_of_day(seconds: int, has_seconds: bool) -> str:
    minutes, rest = divmod(seconds, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if has_seconds else "")


def _is_weekly(network: Network, unit: float) -> bool:
    cycles = [shift.timing(network.time_unit)[1] for shift in network.shifts.values()]
    cycles += [s.arrivals.period for s in network.layout.streams if isinstance(s.arrivals, Profile)]
    return _names_a_day(network) or any(x and round(x * unit) % _WEEK == 0 for x in cycles)


def _names_a_day(network: Network) -> bool:
    start = network.run and network.run.start
    return isinstance(start, str) and read_clock(start, network.time_unit).recurs == "week"
