"""A log made whole: every stay a number, and everyone there who wanted to be."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import FEWEST_VISITS, Log
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit import paths
from lossnet.tasks.fit.building import FEWEST_FOR_A_LAW, StationFit
from lossnet.tasks.fit.hidden import censoring, edges
from lossnet.tasks.fit.hidden.capacity import excess
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from lossnet.tasks.fit.hidden.turned_away import Gate, turned_away
from lossnet.tasks.fit.window import Window, are_multiples

_Node = tuple[int, tuple[int, ...]]  # a label, and a path so far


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
    absent: int = 0  # customers still in at the end, with no record
    extrapolated: dict[str, float] = attrs.Factory(dict)  # by station, a share of the mean stay
    full: dict[str, float] = attrs.Factory(dict)  # by station, the share of demand turned away
    over: list[str] = attrs.Factory(list)  # warnings of capacities that the log exceeds
    admitted: dict[str, int] = attrs.Factory(dict)  # by station, the real visits in the window

    def as_logged(self, station: StationFit) -> StationFit:
        """The fit with the counts of the real log, to be shown."""
        overall = attrs.evolve(station.overall, count=self.admitted[station.name])
        return attrs.evolve(station, overall=overall, peak=self.occupancy[station.name].peak)


def complete(
    log: Log, capacity: Mapping[str, int], overflow: bool, period: float | None, seed: int
) -> Completed:
    """Find the time that the log covers, and draw what it does not show."""
    rng, link = np.random.default_rng(seed), paths.in_overflow if overflow else paths.in_series
    is_closed = ~log.is_open & ~log.is_refused
    if is_closed.sum() < FEWEST_VISITS:
        raise InputError(
            f"{log.place}: has {is_closed.sum()} finished stays, and a fit needs at least "
            f"{FEWEST_VISITS}. Check the columns and --refused, or give a longer log."
        )
    start = edges.real_start(log)
    end = edges.cut_off_at(log, start)
    groups, notes = link(attrs.evolve(log, stay=np.nan_to_num(log.stay)))
    firsts = np.concatenate([group.visits[0] for group in groups])
    entry = np.empty(len(log.stay), dtype=np.int64)  # by visit, its customer's first
    for group in groups:
        entry[group.visits] = group.visits[0]
    is_inside = log.clock[entry] >= (-np.inf if start is None else start)
    entries = log.clock[firsts[is_inside[firsts]]]
    if not len(entries) or np.ptp(entries) == 0:
        raise InputError(f"{log.place}: all arrive at one instant. Check the column of arrivals.")
    window = Window.of(log, entries, (start, end))
    if period is not None and period > window.span:
        raise InputError(f"period is longer than the log, {window.span:g}. Give a shorter one.")
    done = Completed(log, window, groups, notes, {}, is_closed, entries, int(is_inside.sum()))
    done.early, done.refused = int((~is_inside).sum()), int((log.is_refused & is_inside).sum())
    admitted = np.bincount(log.station, is_inside & ~log.is_refused).astype(int).tolist()
    done.admitted = dict(zip(log.stations, admitted, strict=True))
    log = _with_open_stays_finished(done, is_inside, rng)
    log = _with_stays_drawn(log, done.is_sample & is_inside, rng)
    done.occupancy = {
        name: Occupancy.of(log.arrival[rows], log.stay[rows])
        for name, each in zip(log.stations, split_by(log.station), strict=True)
        for rows in [each[~log.is_refused[each]]]
    }
    done.over = [
        warning
        for name, servers in capacity.items()
        if (warning := excess(name, done.occupancy[name], servers))
    ]
    if is_closed.all() and start is None and end is None and not capacity:
        return done
    growing = _Growing(log, done.is_sample & is_inside, entry, rng)
    gates = {log.stations.index(s): Gate([(done.occupancy[s], n)]) for s, n in capacity.items()}
    refusing = set(log.station[log.is_refused].tolist())  # their rows already say it all
    gates = {s: gate for s, gate in gates.items() if not (refusing if overflow else s in refusing)}
    is_gated = np.zeros(len(entry), dtype=bool)
    for stations, members in _by_gate(groups, gates, overflow).items():
        rows = np.concatenate([group.visits[0] for group in members])
        is_gated[rows] = True
        if len(rows := rows[is_inside[rows]]):
            gate = Gate([gates[s].stations[0] for s in stations])
            _add_turned_away(done, growing, gate, stations, rows, (start, end), period, rng)
    if end is not None:
        last = np.concatenate([group.visits[-1] for group in groups])
        lengths = log.arrival[last] + log.stay[last] - log.arrival[firsts]
        copied, clock = edges.absent(log.clock[firsts], lengths, window.start, window.end, rng)
        clock = clock // step * step if (step := window.resolution) else clock
        done.absent, is_new = len(copied), ~is_gated[firsts[copied]]  # a gate has made up its own
        growing.copy(firsts[copied[is_new]], clock[is_new])
    if not overflow and log.customer is not None:
        done.hidden += _continue_paths(done, growing, gates, is_inside, rng)
    log, done.is_sample = growing.whole(np.flatnonzero(~is_inside))
    # A station or a class may have had none but early visits.
    kept, station = np.unique(log.station, return_inverse=True)
    labels, label = np.unique(log.label, return_inverse=True)
    done.log = attrs.evolve(
        log, station=station, stations=tuple(log.stations[s] for s in kept),
        label=label, labels=log.labels and tuple(log.labels[k] for k in labels),
    )  # fmt: skip
    done.groups = link(done.log)[0]
    return done


def _with_open_stays_finished(done: Completed, is_inside: Bools, rng: np.random.Generator) -> Log:
    """The log with open stays drawn to their end, by station and class."""
    log = done.log
    if not log.is_open.any():
        return log
    stay, is_closed, step = log.stay.copy(), done.is_sample, done.window.resolution
    step = step if step and are_multiples(stay[is_closed], step) else 0.0
    is_usable = ~log.is_refused & is_inside  # those in at the start are the long stays
    beyond = np.zeros(len(log.stations))
    for rows in _alike(log, is_usable):
        if not len(wanted := rows[log.is_open[rows]]):
            continue
        station, data = log.station[rows[0]], rows
        for is_wider in (is_usable & (log.station == station), is_usable, ~log.is_refused):
            if is_closed[data].any():
                break
            data = np.flatnonzero(is_wider)
        drawn = censoring.finished(log.stay[data], log.is_open[data], step, rng)
        stay[wanted] = drawn[np.searchsorted(data, wanted)]
        longest = log.stay[rows[is_closed[rows]]].max(initial=0)
        beyond[station] += (stay[wanted] - np.maximum(log.stay[wanted], longest)).clip(0).sum()
    totals = np.bincount(log.station, np.where(is_usable, stay, 0)).clip(1e-300)
    done.extrapolated = dict(zip(log.stations, (beyond / totals).tolist(), strict=True))
    done.open, done.is_sample = int((log.is_open & is_inside).sum()), ~log.is_refused
    # One that was in from before the start to the end must not seem to leave at the last instant.
    stay[log.is_open & ~is_inside] += done.window.span
    return attrs.evolve(log, stay=stay)


def _alike(log: Log, is_chosen: Bools) -> list[Ints]:
    """The chosen visits by station and class. A station's small classes go together."""
    rows = np.flatnonzero(is_chosen)
    kinds = len(log.labels) + 2
    key = log.station[rows].astype(np.int64) * kinds + log.label[rows] + 1
    _, which, sizes = np.unique(key, return_inverse=True, return_counts=True)
    key = np.where(sizes[which] < FEWEST_FOR_A_LAW, key // kinds * kinds, key)
    return [rows[each] for each in split_by(np.unique(key, return_inverse=True)[1])]


def _with_stays_drawn(log: Log, is_sample: Bools, rng: np.random.Generator) -> Log:
    """The log with each NaN stay drawn, stratified, from the stays of its station and class."""
    is_wanted = np.isnan(log.stay)
    if not is_wanted.any():
        return log
    stay = log.stay.copy()
    for rows in _alike(log, is_sample | is_wanted):
        if not len(wanted := rows[is_wanted[rows]]):
            continue
        sample = log.stay[rows[is_sample[rows]]]
        if len(sample) < FEWEST_VISITS:
            here = is_sample & (log.station == log.station[rows[0]])
            sample = log.stay[here if here.any() else is_sample]
        places = (rng.permutation(len(wanted)) + rng.random()) / len(wanted) * len(sample)
        stay[wanted] = np.sort(sample)[places.astype(np.int64)]
    return attrs.evolve(log, stay=stay)


class _Growing:
    """A log's columns, to which visits are added. `entry` is the first visit of each's customer."""

    def __init__(self, log: Log, is_sample: Bools, entry: Ints, rng: np.random.Generator) -> None:
        names = ("arrival", "clock", "stay", "is_open", "is_refused", "station", "label")
        self.log, self.size, self.rng = log, len(entry), rng
        self.columns = {name: [getattr(log, name)] for name in names}
        self.columns |= {"entry": [entry], "is_sample": [is_sample]}
        self.newcomers: dict[_Node, list[Ints]] = defaultdict(list)

    def __getitem__(self, name: str) -> np.ndarray:
        if len(self.columns[name]) > 1:
            self.columns[name] = [np.concatenate(self.columns[name])]
        return np.asarray(self.columns[name][0])

    def add(self, arrival: Floats, **given: object) -> Ints:
        """Add visits, which unless `given` says otherwise are new customers turned away."""
        log, rows = self.log, self.size + np.arange(len(arrival))
        near = np.searchsorted(log.arrival, arrival).clip(max=len(log.arrival) - 1)
        values = {"arrival": arrival, "clock": arrival + (log.clock[near] - log.arrival[near])}
        usual = {"stay": np.nan, "is_open": False, "is_refused": True, "is_sample": False}
        for name, value in (values | usual | {"entry": rows} | given).items():
            self.columns[name].append(np.broadcast_to(np.asarray(value), rows.shape))
        self.size += len(rows)
        return rows

    def copy(self, firsts: Ints, clock: Floats) -> None:
        """Add the visits of these customers again, as open stays that start at other times."""
        log, entry = self.log, self["entry"][: len(self.log.stay)]
        order = np.argsort(entry, kind="stable")
        low, high = (np.searchsorted(entry[order], firsts, side) for side in ("left", "right"))
        who, begins = np.repeat(np.arange(len(firsts)), high - low), np.cumsum(high - low)
        begins -= high - low
        rows = order[low[who] + np.arange(len(who)) - begins[who]]
        self.add(
            log.arrival[rows] + (clock - log.clock[firsts])[who],
            **{name: self[name][rows] for name in ("stay", "station", "label")},
            is_sample=~log.is_refused[rows],
            is_open=True, is_refused=False, entry=self.size + begins[who],
        )  # fmt: skip

    def draw_stays(self) -> None:
        log = attrs.evolve(
            self.log, stay=self["stay"], station=self["station"], label=self["label"]
        )
        self.columns["stay"] = [_with_stays_drawn(log, self["is_sample"], self.rng).stay]

    def whole(self, early: Ints) -> tuple[Log, Bools]:
        """The log in order of arrival, without the `early` visits, and which are the sample."""
        self.draw_stays()
        rows = np.delete(np.arange(self.size), early)
        if self.size > len(self.log.stay):  # or the added would lose every tie in a replay
            rows = self.rng.permutation(rows)
        rows = rows[np.argsort(self["arrival"][rows], kind="stable")]
        columns: dict[str, Any] = {name: self[name][rows] for name in self.columns}
        entry, is_sample = columns.pop("entry"), columns.pop("is_sample")
        customer = None if self.log.customer is None else entry
        return attrs.evolve(self.log, **columns, customer=customer), is_sample


def _by_gate(
    groups: list[paths.Group], gates: Mapping[int, Gate], overflow: bool
) -> dict[tuple[int, ...], list[paths.Group]]:
    """The classes, by the stations that must all be full for one to be turned away."""
    members = defaultdict(list)
    for group in groups:
        stations = tuple(sorted(group.path)) if overflow else group.path[:1]
        if all(station in gates for station in stations):
            members[stations].append(group)
    return members


def _add_turned_away(
    done: Completed,
    growing: _Growing,
    gate: Gate,
    stations: tuple[int, ...],
    rows: Ints,
    ends: tuple[float | None, float | None],
    period: float | None,
    rng: np.random.Generator,
) -> None:
    log, window = growing.log, done.window
    stays, arrivals = log.stay[rows], log.arrival[rows]
    # Occupancy lacks those who were in at the start, unless the log has them. They have surely
    # all left once it is seen to be full. Likewise at an end that lacks those still in.
    full = arrivals[gate.is_shut(arrivals)]
    reach, first, last = min(stays.max(), window.span / 3), -np.inf, np.inf
    if ends[0] is None and len(full):
        first = min(full.min(), arrivals.min() + reach)
    if ends[1] is not None:
        last = arrivals.max() - min(float(np.quantile(stays, 0.99)), reach)
    shifts = np.maximum.accumulate(log.clock), log.clock - log.arrival
    kinds, mean = log.label[rows], float(stays.mean())
    found = turned_away(gate, arrivals, kinds, mean, window, shifts, (first, last), period, rng)
    if found is None:
        raise InputError(
            f"{log.place}: {log.stations[stations[0]]} is filled again as soon as anyone leaves, "
            "as from a waiting list, so the log cannot show its demand. Add the rows of those "
            "turned away and give --refused, or leave out --capacity and scale with --demand."
        )
    like = rows[found.like]
    added = growing.add(found.times, station=log.station[like], label=log.label[like])
    for label in np.unique(log.label[like]).tolist():
        growing.newcomers[label, stations[:1]].append(added[log.label[like] == label])
    done.hidden += len(added) if len(full) else 0
    done.full[" and ".join(log.stations[s] for s in stations)] = len(added) / (
        len(added) + len(rows)
    )


def _continue_paths(
    done: Completed,
    growing: _Growing,
    gates: Mapping[int, Gate],
    is_inside: Bools,
    rng: np.random.Generator,
) -> int:
    """Send on those whose path was cut short, as others went on from the same place.

    A path is cut short by an open stay, a refusal, or a next station that was full. Returns how
    many were lost in that last way.
    """
    log, lost, depth_drawn = growing.log, 0, 0
    passed: dict[_Node, dict[int, list[Ints]]] = defaultdict(lambda: defaultdict(list))
    unknown = growing.newcomers
    for group in done.groups:
        visits = group.visits[:, is_inside[group.visits[0]]]
        for depth, following in enumerate(group.path[1:], start=1):
            passed[group.label, group.path[:depth]][following].append(visits[depth - 1])
        is_cut = log.is_open[visits[-1]] | log.is_refused[visits[-1]]
        unknown[group.label, group.path].append(visits[-1][is_cut])
        passed[group.label, group.path][-1].append(visits[-1][~is_cut])
    for node in sorted(passed, key=lambda node: len(node[1])):
        went = {to: np.concatenate(rows) for to, rows in passed[node].items()}
        ended = went.pop(-1, np.zeros(0, dtype=np.int64))
        if not (went := {to: rows for to, rows in went.items() if len(rows)}):
            continue
        everyone = np.concatenate([ended, *went.values()])
        is_shut = np.zeros((len(everyone), len(went)), dtype=bool)
        for n, to in enumerate(went):
            if to in gates:
                is_shut[:, n] = gates[to].is_shut(_ends(log, everyone))
                is_shut[np.isin(everyone, went[to]), n] = False
        shares = np.array([len(rows) for rows in went.values()]) / (~is_shut).sum(axis=0)
        shares /= max(shares.sum(), 1)
        cut = np.concatenate([np.zeros(0, dtype=np.int64), *unknown[node]])
        weights = np.vstack([is_shut[: len(ended)] * shares, np.tile(shares, (len(cut), 1))])
        total = np.append(1 - (~is_shut[: len(ended)]) @ shares, np.ones(len(cut)))
        level = censoring.evenly(len(total), rng) * total.clip(1e-12)
        choice, rows = (level[:, None] >= weights.cumsum(axis=1)).sum(axis=1), np.append(ended, cut)
        lost += int((choice[: len(ended)] < len(went)).sum())
        if len(node[1]) > depth_drawn:
            growing.draw_stays()
            depth_drawn = len(node[1])
        for n, to in enumerate(went):
            if len(before := rows[choice == n]):
                added = growing.add(
                    growing["arrival"][before] + growing["stay"][before],
                    station=to, label=node[0], entry=growing["entry"][before],
                )  # fmt: skip
                unknown[node[0], (*node[1], to)].append(added)
    return lost


def _ends(log: Log, rows: Ints) -> Floats:
    """When these visits end, allowing for the rounding of a sum."""
    ends = log.arrival[rows] + log.stay[rows]
    return np.asarray(ends + 1e-12 * abs(ends))
