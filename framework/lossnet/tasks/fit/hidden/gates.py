"""Adding to a log those whom full stations turned away at the door."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Ints
from lossnet.tasks.fit import paths
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.growing import Growing
from lossnet.tasks.fit.hidden.turned_away import Gate, is_coarse, turned_away


class RefilledError(InputError):
    """A station is so seldom free that its demand cannot be seen."""


def by_gate(
    groups: list[paths.Group], gates: Mapping[int, Gate], overflow: bool
) -> dict[tuple[int, ...], list[paths.Group]]:
    """The classes, by the stations that must all be full for one to be turned away."""
    members = defaultdict(list)
    for group in groups:
        stations = tuple(sorted(group.path)) if overflow else group.path[:1]
        if all(station in gates for station in stations):
            members[stations].append(group)
    return members


def add_turned_away(
    done: Completed,
    growing: Growing,
    gate: Gate,
    stations: tuple[int, ...],
    rows: Ints,
    end: float | None,
    period: float | None,
) -> bool:
    """Add those who came with the visits in `rows` and found the gate shut. Says if it ever was.

    A log that lacks those still in at its `end` is made up to the rate there too.
    """
    log, window = growing.log, done.window
    stays, arrivals = log.stay[rows], log.arrival[rows]
    kinds, mean = log.label[rows], float(stays.mean())
    full = arrivals[gate.is_shut(arrivals)]
    reach, first, last = min(stays.max(), window.span / 3), -np.inf, np.inf
    # Occupancy lacks those who were in at the start, unless the log has them.
    if not is_coarse(window, mean):
        gate = gate.with_unseen_stays()
    elif not len(full):
        return False
    elif not done.early:  # they have surely all left once it is seen to be full
        first = min(full.min(), arrivals.min() + reach)
    if end is not None:
        last = arrivals.max() - min(float(np.quantile(stays, 0.99)), reach)
    shifts, seen = (np.maximum.accumulate(log.clock), log.clock - log.arrival), (first, last)
    found = turned_away(gate, arrivals, kinds, mean, window, shifts, seen, period, growing.rng)
    if not len(full) and not (found and found.is_clear):
        return False
    if found is None:
        raise RefilledError(
            f"{log.place}: {log.stations[stations[0]]} is filled again as soon as anyone leaves, "
            "as from a waiting list, so the log cannot show its demand. Add the rows of those "
            "turned away and give --refused, or leave out --capacity and scale with --demand."
        )
    like = rows[found.like]
    added = growing.add(found.times, station=log.station[like], label=log.label[like])
    for label in np.unique(log.label[like]).tolist():
        growing.newcomers[label, stations[:1]].append(added[log.label[like] == label])
    done.hidden += len(added)
    done.full[" and ".join(log.stations[s] for s in stations)] = len(added) / (
        len(added) + len(rows)
    )
    return True
