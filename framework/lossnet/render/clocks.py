"""Times within a period or a run with an end, and the hours of shifts, in words."""

import itertools
import math

import numpy as np

from lossnet.core.errors import some_of
from lossnet.core.units import SECONDS, spoken
from lossnet.network.clock_words import WEEKDAYS, time_of_day
from lossnet.network.clock_words import clock_times as clock_times
from lossnet.network.clock_words import run_start as run_start
from lossnet.network.clock_words import span as span
from lossnet.network.network import Network
from lossnet.network.periods import usual_period
from lossnet.network.shifts import Shift
from lossnet.render.numbers import show
from lossnet.render.periods import part_starts

_HOUR, _DAY, _WEEK = (SECONDS[unit] for unit in ("hour", "day", "week"))
_MOST_TICKS = 8
_MOST_STARTS = 7
# The steps between ticks that suit a clock, in seconds. Beyond them come round numbers of days.
_STEPS = (1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, *(n * _HOUR for n in (1, 2, 3, 6, 12, 24, 48)))


def part_names(network: Network) -> list[str]:
    """When each part starts, for a sentence: "Tue 08:00", or "time 2.5"."""
    parts = network.layout.parts
    starts = (np.arange(parts) * span(network) / parts).tolist()
    named = clock_times(starts, network, True) if network.run else part_starts(starts, network)
    return [in_words(start, network) for start in named]


def in_words(time: float | str, network: Network) -> str:
    return time if isinstance(time, str) else f"{network.time_unit or 'time'} {show(time)}"


def ticks(network: Network) -> tuple[list[float], list[str]] | None:
    """Round times within a run, and their names. None if plain numbers must do."""
    if network.time_unit is None or (length := span(network) * SECONDS[network.time_unit]) < 2:
        return None
    days = (n * 10**power * _DAY for power in itertools.count(1) for n in (1, 2, 5))
    steps = itertools.chain(_STEPS, [_WEEK], days)
    step = next(step for step in steps if length / step <= _MOST_TICKS + 1e-9)
    unit = SECONDS[network.time_unit]
    first = -round(network.layout.run_start * unit, 6) % min(step, _DAY)
    times = (first + np.arange(math.ceil((length - first) / step - 1e-9)) * step) / unit
    names = clock_times(times.tolist(), network, are_days_enough=step >= _DAY)
    return times.tolist(), [show(name) for name in names]


def hours_of(shift: Shift, network: Network) -> str:
    """As "06:00–18:00 daily" or "Mon, Tue 22:00–06:00"."""
    starts, every = shift.timing(network.time_unit, usual_period(network.layout.streams))
    unit = SECONDS.get(network.time_unit or "", 0.0)
    cycle, length = round((every or 0) * unit, 6), round(shift.length * unit, 6)
    if cycle not in (_DAY, _WEEK):
        clock = clock_times([start - network.layout.run_start for start in starts], network)
        named = (x if isinstance(x, str) else t for x, t in zip(clock, starts, strict=True))
        first = some_of((in_words(each, network) for each in named), _MOST_STARTS)
        again = f", every {spoken(every, network.time_unit)}" if every else ""
        return f"from {first} for {spoken(shift.length, network.time_unit)}{again}"
    days_by_start: dict[int, list[str]] = {}
    for start in starts:
        day, rest = divmod(round(start * unit) % int(cycle), int(_DAY))
        days_by_start.setdefault(rest, []).append(WEEKDAYS[day])
    spells = []
    for start, days in days_by_start.items():
        end = round(start + length - 1) % int(_DAY) + 1
        has_seconds = bool(start % 60 or end % 60)
        until = f"–{time_of_day(end, has_seconds)}"
        if length > _DAY:
            until = f" for {spoken(shift.length, network.time_unit)}"
        on = f"{', '.join(days)} " if cycle == _WEEK else ""
        spells.append(f"{on}{time_of_day(start, has_seconds)}{until}")
    return some_of(spells, _MOST_STARTS) + (" daily" if cycle == _DAY else "")
