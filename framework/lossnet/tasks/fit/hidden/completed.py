"""A log made whole, and an account of what was filled in."""

from collections import Counter

import attrs

from lossnet.core.fields import Bools, Floats
from lossnet.files.logs.log import Log
from lossnet.tasks.fit import paths
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from lossnet.tasks.fit.steps.routing import Counts
from lossnet.tasks.fit.window import Window


@attrs.define(eq=False)
class Completed:
    """The whole `log` and what went into it. Filled-in visits are `is_open` or `is_refused`."""

    log: Log
    window: Window
    groups: list[paths.Group]
    notes: list[str]  # on how visits were linked
    occupancy: dict[str, Occupancy]  # by station, as it really was
    is_sample: Bools  # whether the stay is one that the distributions are fitted to
    entries: Floats  # the customers' real arrivals, on the wall clock
    visits: int  # the real ones in the window
    early: int = 0  # visits of those in before the start
    open: int = 0
    refused: int = 0
    hidden: int = 0  # customers turned away with no record
    on_the_way: int = 0  # those of them who had been served at an earlier station
    absent: int = 0  # customers still in at the end, with no record
    extrapolated: dict[str, float] = attrs.Factory(dict)  # by station, a share of the mean stay
    full: dict[str, float] = attrs.Factory(dict)  # by station, the share of demand turned away
    over: list[str] = attrs.Factory(list)  # warnings of capacities that the log exceeds
    moves: Counts = attrs.Factory(dict)  # in a model with steps, those that the real log shows
    shortest_pause: float = 0.0  # of those moves, and of the ones filled in
    of_routing: list[str] = attrs.Factory(list)  # warnings on what its probabilities leave out
    # By station and then class, the real visits in the window.
    admitted: dict[str, Counter[str]] = attrs.Factory(dict)
