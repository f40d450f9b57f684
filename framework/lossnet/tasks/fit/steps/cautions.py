"""What routing probabilities leave out, and what a log cannot say about them."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from lossnet.core.errors import some_of
from lossnet.core.fields import Bools, Ints
from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit.arrivals.patterns import LEVEL
from lossnet.tasks.fit.arrivals.streams import has_own_timing, spread_out
from lossnet.tasks.fit.steps.moves import OUTSIDE, Moves
from lossnet.tasks.fit.window import Window

NOBODY_WAITS = (
    "A log does not show who would wait, so a customer who finds a station full is lost. To change "
    'that, give its step or its class when_full = "wait", or "hold" to wait in the last server. '
    "But logged stays already include any time spent blocked, which hold would count twice: fit "
    "with the time at which each was ready to leave as --departure, or shorten that step's service."
)
# To matter, history must change a probability by so much, and misdirect such a share of the moves
# out of the station. Less seldom changes a loss by a tenth.
_GAP, _MISDIRECTED = 0.1, 0.025
_AT_THE_EDGE = 0.05  # of the customers. Fewer move a probability by less than its usual error


def of_history(log: Log, moves: Moves, is_known: Bools) -> Iterator[str]:
    """A warning if the next station depends on the one before, by a binomial test of each pair."""
    names = (*log.stations, None)
    label, here, came, went = (
        each[is_known] % size
        for each, size in zip(
            (moves.label, moves.station, moves.came, moves.went),
            (len(log.labels) + 1, *[len(names)] * 3),
            strict=True,
        )
    )
    node = label * len(names) + here
    _, cell, both = np.unique(
        (node * len(names) + came) * len(names) + went, return_index=True, return_counts=True
    )

    def total(key: Ints) -> Ints:
        return np.bincount(which := np.unique(key[cell], return_inverse=True)[1], both)[which]

    every, coming, going = map(total, (node, node * len(names) + came, node * len(names) + went))
    share, others = both / coming, (going - both) / (every - coming).clip(1)
    surplus = both - coming * going / every
    is_clear = special.bdtrc(both - 1, coming.astype(int), going / every) * len(both) < LEVEL
    is_clear &= (share - others > _GAP) & (surplus > _MISDIRECTED * every)
    if not is_clear.any():
        return
    worst = int(np.argmax(surplus * is_clear))
    k, at, origin, to = (each[cell[worst]] for each in (label, here, came, went))
    places = [log.stations[station] for station in np.unique(here[cell[is_clear]])]
    who = f"came from {names[origin]}" if origin != OUTSIDE % len(names) else "entered there"
    yield (
        f"At {some_of(places, 6)}, where customers go next depends on where they came from. At "
        f"{names[at]}, {share[worst]:.0%} of those{f' in {log.labels[k]}' if log.labels else ''} "
        f"who {who} {f'go to {names[to]}' if names[to] else 'leave'}, against {others[worst]:.0%} "
        "of the rest. The network keeps each station's load but not the paths, so its losses may "
        "be off. Tell such customers apart with --class, or check with --recorded."
    )


def of_entries(log: Log, moves: Moves, window: Window) -> Iterator[str]:
    """A warning if a class enters different stations at different times."""
    firsts, names = np.sort(moves.order[moves.is_first]), set[str]()
    for members in filter(len, split_by(log.label[firsts])):
        stations, entry = np.unique(log.station[firsts[members]], return_inverse=True)
        is_own = has_own_timing(entry, spread_out(log.clock[firsts[members]], window), window)
        names |= {log.stations[station] for station in stations[is_own]}
    if names:
        yield (
            f"The share of a class that enters at {some_of(sorted(names), 6)} varies over time, "
            "but the network has one share for all times, which flattens their peaks. Tell "
            "those customers apart with --class, or check with --recorded."
        )


def of_edges(moves: Moves, beyond: int) -> Iterator[str]:
    """A warning if many paths cross the ends of the log unseen.

    `beyond` is the customers who were sent on at its end, if it lacks those in at its start.
    """
    customers = moves.is_first.sum()
    if (share := beyond / customers) > _AT_THE_EDGE:
        yield (
            f"Paths are long beside the log: {share:.0%} of its customers were sent on after its "
            "end. If as many were part of the way along at its start, they passed for new "
            "arrivals, and demand is overstated. Include those already in, or use a longer log."
        )
