"""Changes of shift in the event loop.

A station's `free` is those on duty less those in service, so it is negative while servers whose
shift has ended finish their customers.
"""

from typing import Any

import numpy as np
from numpy import uint64

from lossnet.plugin import Floats, bare_kernel
from lossnet_plugins.pathway.engines.loop.lines import next_in_line
from lossnet_plugins.pathway.engines.loop.records import NOBODY, Ends, Table

CHANGE_KEY = 1 - 2.0**-37  # of its time, so that it comes before all else at its instant


@bare_kernel
def next_stretch(loop: Any, stations: Table, ends: Ends, on_duty: Floats) -> None:
    """Make the change that is due. `ends` is by stretch, and `on_duty` by stretch and station."""
    if ends is not None:
        if loop.stretch == len(ends) - 1:
            loop.laps += 1
        begin_stretch(loop, stations, ends, on_duty, (loop.stretch + 1) % len(ends))


@bare_kernel
def begin_stretch(loop: Any, stations: Table, ends: Floats, on_duty: Floats, stretch: int) -> None:
    loop.stretch, loop.change = stretch, loop.laps * ends[-1] + ends[stretch]
    for number in range(len(stations)):
        station, servers = stations[number], on_duty[stretch, number]
        station.free += int(servers) - station.on_duty
        station.on_duty, station.fraction = int(servers), servers - int(servers)


@bare_kernel
def wanted_station(
    freed: int, stations: Table, callers: Table, steps: Table, customers: Table
) -> int:
    """Put back any server `freed`, and take the one due to the first in line of all who wait.

    Returns its station, or `NOBODY` if none can be served.
    """
    if freed != NOBODY:
        stations[uint64(freed)].free += 1
    best, first = NOBODY, (np.inf, 0.0, 0)
    for number in range(len(stations)):
        station = stations[number]
        station.free -= 1
        slot, step, visit = next_in_line(station, callers, steps, customers)
        station.free += 1
        if slot != NOBODY:
            rank = float(steps[step].priority), customers[slot].ticket, visit
            if rank < first:
                best, first = number, rank
    if best != NOBODY:
        stations[uint64(best)].free -= 1
    return best
