"""Each customer's visits in turn, however often it returns to a station."""

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.render.numbers import roughly
from lossnet.tasks.fit.paths import APART, NO_ID, Group, label_name

OUTSIDE = -1  # where a customer comes from at its entry, and goes when it departs
# Customers who should have gone on after the last arrival. With so many, and none seen, it is clear
# that the log stops there.
_CLEARLY_CUT = 8
# Those in a pause at the start of a log pass for arrivals. So many make no trend: a share of all
# arrivals, or a share of the standard error of their count.
_FEW_OF_ALL, _FEW_OF_THE_ERROR = 0.0025, 0.25


@attrs.frozen(eq=False)
class Moves:
    """The visits in `order` of customer and time. The other arrays go by place in that order."""

    order: Ints
    is_first: Bools
    label: Ints  # of the customer, which is that of its first visit
    station: Ints
    gap: Floats  # until the customer's next visit; negative if they overlap, and 0 after the last
    is_paused: Bools  # whether that gap is long enough to be a step

    @classmethod
    def of(cls, log: Log, shortest_pause: float = np.inf) -> "Moves":
        """A refusal whose stay is not yet drawn ends a path: what follows is another attempt."""
        ids = np.full(len(log.stay), -1) if log.customer is None else log.customer
        order = np.argsort(ids, kind="stable")
        ids, arrival, stay = ids[order], log.arrival[order], np.nan_to_num(log.stay[order])
        is_first = np.append(True, (ids[1:] != ids[:-1]) | (stay[:-1] == 0)) | (ids < 0)
        gap = np.append(np.where(is_first[1:], 0, arrival[1:] - arrival[:-1] - stay[:-1]), 0)
        label = log.label[order[is_first]][is_first.cumsum() - 1].astype(np.int64)
        station = log.station[order].astype(np.int64)
        return cls(order, is_first, label, station, gap, gap > shortest_pause)

    @property
    def is_last(self) -> Bools:
        return np.roll(self.is_first, -1)

    @property
    def came(self) -> Ints:
        return np.where(self.is_first, OUTSIDE, np.roll(self.station, 1))

    @property
    def went(self) -> Ints:
        return np.where(self.is_last, OUTSIDE, np.roll(self.station, -1))

    def is_cut(self, log: Log) -> Bools:
        """Whether a visit is its customer's last only because the log shows no more.

        That is an open stay, a refusal, or a stay that outlasts a log which clearly stops.
        """
        is_last, is_unfinished = self.is_last, (log.is_open | log.is_refused)[self.order]
        is_beyond = (log.arrival + log.stay)[self.order] > log.arrival[-1]
        is_beyond &= is_last & ~is_unfinished
        is_known = ~is_unfinished & ~is_beyond
        went_on = np.bincount(self.station, is_known & ~is_last)
        onward = went_on / np.bincount(self.station, is_known).clip(1)
        is_clear = onward[self.station[is_beyond]].sum() > _CLEARLY_CUT
        return np.asarray(is_last & is_unfinished | is_beyond & is_clear)


def shortest_pause(log: Log) -> float:
    """The gap between two visits, above which it is a step."""
    return APART * float(log.stay[~log.is_open & ~log.is_refused].mean())


def without_long_pauses(log: Log, start: float | None) -> tuple[Log, list[str]]:
    """The log with a new customer after each pause that is long beside it, and a note if any is.

    By Little's law, the pauses' total over the span is the number in one at either end, whose
    moves are unseen. The shortest pauses are kept, for as long as that number is negligible.
    """
    span = log.clock.max() - (log.clock.min() if start is None else start)
    if log.customer is None or span <= 0:
        return log, []
    moves = Moves.of(log, shortest_pause(log))
    pauses = np.sort(moves.gap[moves.is_paused])
    arrivals = moves.is_first.sum() + np.arange(len(pauses))[::-1]  # if the longer ones are cut
    few = np.maximum(_FEW_OF_ALL * arrivals, _FEW_OF_THE_ERROR * np.sqrt(arrivals))
    if not len(long := pauses[pauses.cumsum() / span > few]):
        return log, []
    is_new = np.roll(moves.gap >= long[0] * (1 - 1e-9), 1)  # equal pauses fare alike
    ids, customer = log.customer[moves.order], np.empty(len(log.stay), np.int64)
    is_another = is_new | np.append(True, ids[1:] != ids[:-1])
    customer[moves.order] = np.where(ids < 0, ids, is_another.cumsum() - 1)
    length = roughly(float(long[0])) + (f" {log.time_unit}s" if log.time_unit else "")
    note = (
        f"Pauses are long beside the log, which misses those that span its ends. So the "
        f"{is_new.sum():,} visits after a pause of {length} or more count as new arrivals, which "
        "keeps each station's load. The probabilities and pauses are of sooner returns only: more "
        "customers return than they show. To measure later returns, use a longer log."
    )
    return attrs.evolve(log, customer=customer), [note]


def with_first_labels(log: Log) -> tuple[Log, list[str]]:
    """The log with each customer in the class of its first visit, and a note if any changed."""
    if log.customer is None or not log.labels:
        return log, []
    moves, label = Moves.of(log), log.label.copy()
    label[moves.order] = moves.label
    if not (changed := int((label != log.label).sum())):
        return log, []
    kept, label = np.unique(label, return_inverse=True)
    note = f"{changed:,} visits have another class than their customer's first, which was kept."
    return attrs.evolve(log, label=label, labels=tuple(log.labels[k] for k in kept)), [note]


def by_entry(log: Log) -> tuple[list[Group], list[str]]:
    """The customers by label and first station, and how their visits were linked."""
    moves = Moves.of(log, shortest_pause(log))
    return _groups(log, moves, moves.label * len(log.stations) + moves.station), _notes(log, moves)


def by_label(log: Log) -> list[Group]:
    """One class for each label. Its `path` is only where its first customer enters."""
    moves = Moves.of(log)
    return _groups(log, moves, moves.label)


def _groups(log: Log, moves: Moves, key: Ints) -> list[Group]:
    """The customers whose first visits share a key."""
    starts = np.flatnonzero(moves.is_first)
    lengths = np.diff(starts, append=len(key))
    in_turn, groups = np.argsort(moves.order[starts]), []
    for members in split_by(np.unique(key[starts[in_turn]], return_inverse=True)[1]):
        first, sizes = starts[in_turn[members]], lengths[in_turn[members]]
        places = np.repeat(first - (sizes.cumsum() - sizes), sizes) + np.arange(sizes.sum())
        label, path = int(moves.label[first[0]]), (int(moves.station[first[0]]),)
        groups.append(Group(label_name(log, label), label, path, moves.order[places], sizes))
    return groups


def _notes(log: Log, moves: Moves) -> list[str]:
    if log.customer is None:
        return ["Without --id, each visit is a customer of its own, and none goes on to another."]
    ids, apart = log.customer[moves.order], shortest_pause(log)
    again = moves.is_first[1:] & (ids[1:] == ids[:-1]) & (ids[1:] >= 0)
    notes = [
        (moves.is_paused.sum(), f"{{:,}} visits follow a pause of over {APART:.0%} of the mean "
         "stay. Each pause is a step that needs no server, and the visit after it is no new "
         "arrival. Shorter pauses are closed up."),
        ((moves.gap < -apart).sum(), "{:,} visits overlap the one before. The network puts them "
         "back to back."),
        (again.sum(), "{:,} visits follow a refusal of the same id. Each counts as a new arrival."),
        ((ids < 0).sum(), NO_ID),
    ]  # fmt: skip
    return [text.format(count) for count, text in notes if count]
