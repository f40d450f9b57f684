"""From visits to classes: customers who share a label and a path."""

from collections import Counter

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Ints
from lossnet.files.logs.log import Log
from lossnet.files.logs.rows import split_by
from lossnet.network.network import MOST
from lossnet.tasks.fit import models

APART = 0.05  # of the mean stay. A shorter pause or overlap hardly moves a customer's next visit
NO_ID = "{:,} visits have no id. Each counts as a customer of its own."
RETURN_RULE = (
    "A path holds a station once. A customer who comes to a station again starts a new path "
    "there, as a new arrival, so every visit keeps its own stay and every station its load."
)


@attrs.frozen(eq=False)
class Group:
    """One class. `rows` are the log's entries for its visits, one customer after another."""

    name: str
    label: int
    path: tuple[int, ...]
    rows: Ints
    lengths: Ints  # by customer, in order of arrival: its visits

    @property
    def size(self) -> int:
        return len(self.lengths)

    @property
    def firsts(self) -> Ints:
        return np.asarray(self.rows[self.lengths.cumsum() - self.lengths])

    @property
    def lasts(self) -> Ints:
        return np.asarray(self.rows[self.lengths.cumsum() - 1])

    @property
    def visits(self) -> Ints:
        """[i, n]: the i-th stay of the n-th customer, where all take the same path."""
        return self.rows.reshape(self.size, -1).T


def label_name(log: Log, label: int) -> str:
    return log.labels[label] if log.labels else "customers"


def in_order_of_visit(log: Log) -> Log:
    """The log with its stations listed as customers typically come to them."""
    if log.customer is None:
        return log
    order = np.argsort(log.customer, kind="stable")
    customer, count = log.customer[order], np.arange(len(order))
    position = (count - np.searchsorted(customer, customer)) * (customer >= 0)
    typical = np.bincount(log.station[order], position) / np.bincount(log.station)
    ranked = np.argsort(typical.round(1), kind="stable")
    names = tuple(log.stations[station] for station in ranked)
    return attrs.evolve(log, station=np.argsort(ranked)[log.station], stations=names)


def in_series(log: Log) -> tuple[list[Group], list[str]]:
    """The classes, and what the reader should know about how visits were linked."""
    order, is_start, notes = _link(log)
    instead = "".join(f"Give --model {name}. Or " for name in models.with_steps()[:1])
    remedy = f"{instead}{'leave' if instead else 'Leave'} out --id or --class"
    return by_path(log, order, is_start, remedy), notes


def by_path(log: Log, order: Ints, is_start: Bools, remedy: str) -> list[Group]:
    """A class for each label and path, from the visits in order of customer and time."""
    starts = np.flatnonzero(is_start)
    station, labels = log.station[order], log.label[order[starts]]
    lengths = np.diff(starts, append=len(order))
    examples, kind = _kinds(labels, station, starts, lengths)
    if len(examples) > MOST["classes"]:
        raise InputError(
            f"{log.place}: has {len(examples):,} different classes and paths; the limit is "
            f"{MOST['classes']:,}. {remedy}, or merge some stations."
        )
    kinds = {
        (int(labels[n]), *station[starts[n] : starts[n] + lengths[n]].tolist()): k
        for k, n in enumerate(examples)
    }
    members = [starts[each][np.argsort(order[starts[each]])] for each in split_by(kind)]
    paths_of, groups, taken = Counter(key[0] for key in kinds), [], set[str]()
    for key in sorted(kinds, key=lambda key: (key[0], -len(members[kinds[key]]), key)):
        label, path = key[0], key[1:]
        name = _name(log, label, path, is_only_path=paths_of[label] == 1)
        while name in taken:
            name += "'"
        taken.add(name)
        rows = order[members[kinds[key]][:, None] + np.arange(len(path))]
        groups.append(Group(name, label, path, rows.ravel(), np.full(len(rows), len(path))))
    return groups


def in_overflow(log: Log) -> tuple[list[Group], list[str]]:
    """A class for each label, which tries the stations that served it, the most used first."""
    groups = []
    for label, visits in enumerate(split_by(log.label)):
        uses = np.bincount(log.station[visits])
        path = np.argsort(-uses, kind="stable")[: np.count_nonzero(uses)]
        name, lengths = label_name(log, label), np.ones_like(visits)
        groups.append(Group(name, label, tuple(path.tolist()), visits, lengths))
    return groups, ["Each class tries the stations that served it, the most used first."]


def _kinds(labels: Ints, station: Ints, starts: Ints, lengths: Ints) -> tuple[Ints, Ints]:
    """One customer with each label and path, and by customer which of those it is like."""
    key, width = labels.astype(np.int64), int(station.max()) + 1
    going, unused = np.arange(len(key)), int(key.max()) + 1
    for depth in range(int(lengths.max())):
        going = going[lengths[going] > depth]
        steps = key[going] * width + station[starts[going] + depth]
        found, which = np.unique(steps, return_inverse=True)
        key[going] = unused + which
        unused += len(found)
    _, examples, kind = np.unique(key, return_index=True, return_inverse=True)
    return examples, kind


def _name(log: Log, label: int, path: tuple[int, ...], is_only_path: bool) -> str:
    if is_only_path:
        return label_name(log, label)
    route = " > ".join(log.stations[station] for station in path)
    return f"{log.labels[label]}: {route}" if log.labels else route


def _link(log: Log) -> tuple[Ints, Bools, list[str]]:
    """The visits in order of customer and time, and which of them start a path."""
    count = len(log.arrival)
    if log.customer is None:
        return np.arange(count), np.ones(count, dtype=bool), []
    order = np.argsort(log.customer, kind="stable")
    customer, arrival, stay = log.customer[order], log.arrival[order], log.stay[order]
    is_new = np.append(True, customer[1:] != customer[:-1]) | (customer < 0)
    pause = np.append(0, arrival[1:] - arrival[:-1] - stay[:-1])
    is_late = ~is_new & (pause > stay.mean())
    is_start = is_new | is_late
    returns = _cut_at_returns(is_start, log.station[order])
    is_apart = ~is_start & (abs(pause) > APART * stay.mean())
    notes = [
        (returns, f"{RETURN_RULE} That happens {returns:,} times."),
        (is_late.sum(), "{:,} visits start a new path because they follow a pause of more than "
         "the mean stay."),
        (is_apart.sum(), "{:,} visits overlap the one before or follow a pause. The network puts "
         "them back to back."),
        ((customer < 0).sum(), NO_ID),
    ]  # fmt: skip
    return order, is_start, [text.format(count) for count, text in notes if count]


def _cut_at_returns(is_start: Bools, station: Ints) -> int:
    """Mark a new start wherever a path comes to a station again. Returns how many it marked."""
    by_station = np.argsort(station, kind="stable")
    previous = np.full(len(station), -1)
    is_same = np.diff(station[by_station]) == 0
    previous[by_station[1:][is_same]] = by_station[:-1][is_same]
    began = np.maximum.accumulate(np.arange(len(station)) * is_start)
    again = np.flatnonzero(previous >= began)
    cuts = [-1]
    for visit, earlier in zip(again.tolist(), previous[again].tolist(), strict=True):
        if earlier >= cuts[-1]:
            cuts.append(visit)
    is_start[cuts[1:]] = True
    return len(cuts) - 1
