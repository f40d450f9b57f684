"""Making a log whole: every stay a number, and everyone there who wanted to be."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools
from lossnet.files.logs.log import FEWEST_VISITS, Log
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit import paths
from lossnet.tasks.fit.hidden import edges
from lossnet.tasks.fit.hidden.capacity import excess
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.drawing import with_open_stays_finished, with_stays_drawn
from lossnet.tasks.fit.hidden.gates import add_turned_away, by_gate
from lossnet.tasks.fit.hidden.growing import Growing
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from lossnet.tasks.fit.hidden.onward import continue_paths
from lossnet.tasks.fit.hidden.onward_steps import continue_steps
from lossnet.tasks.fit.hidden.turned_away import Gate
from lossnet.tasks.fit.steps import cautions, moves
from lossnet.tasks.fit.steps.routing import count_moves
from lossnet.tasks.fit.window import Window


def complete(
    log: Log,
    capacity: Mapping[str, int],
    overflow: bool,
    has_steps: bool,
    period: float | None,
    seed: int,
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
    changes: list[str] = []
    if has_steps:
        log, parted = moves.without_long_pauses(log, start)
        log, relabelled = moves.with_first_labels(log)
        link, changes = moves.by_entry, parted + relabelled
    groups, notes = link(attrs.evolve(log, stay=np.nan_to_num(log.stay)))
    notes = changes + notes
    firsts = np.concatenate([group.firsts for group in groups])
    entry = np.empty(len(log.stay), dtype=np.int64)  # by visit, its customer's first
    for group in groups:
        entry[group.rows] = np.repeat(group.firsts, group.lengths)
    is_inside = log.clock[entry] >= (-np.inf if start is None else start)
    entries = log.clock[firsts[is_inside[firsts]]]
    if not len(entries) or np.ptp(entries) == 0:
        raise InputError(f"{log.place}: all arrive at one instant. Check the column of arrivals.")
    window = Window.of(log, entries, (start, end))
    if period is not None and period > window.span:
        raise InputError(f"period is longer than the log, {window.span:g}. Give a shorter one.")
    done = Completed(log, window, groups, notes, {}, is_closed, entries, int(is_inside.sum()))
    done.early, done.refused = int((~is_inside).sum()), int((log.is_refused & is_inside).sum())
    done.admitted = _counts(log, is_inside & ~log.is_refused)
    real = _real_moves(done, is_inside) if has_steps else None
    log = with_open_stays_finished(done, is_inside, rng)
    log = with_stays_drawn(log, done.is_sample & is_inside, rng)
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
    is_whole = is_closed.all() and not (real and real.is_cut.any())
    if is_whole and start is None and end is None and not capacity:
        done.groups = moves.by_label(log) if has_steps else groups
        return done
    growing = Growing(log, done.is_sample & is_inside, entry, rng)
    gates = {log.stations.index(s): Gate([(done.occupancy[s], n)]) for s, n in capacity.items()}
    refusing = set(log.station[log.is_refused].tolist())  # their rows already say it all
    gates = {s: gate for s, gate in gates.items() if not (refusing if overflow else s in refusing)}
    is_gated = np.zeros(len(entry), dtype=bool)
    for stations, members in by_gate(groups, gates, overflow).items():
        rows = np.concatenate([group.firsts for group in members])
        if len(inside := rows[is_inside[rows]]):
            gate = Gate([gates[s].stations[0] for s in stations])
            is_gated[rows] = add_turned_away(done, growing, gate, stations, inside, end, period)
    if end is not None:
        last = np.concatenate([group.lasts for group in groups])
        lengths = log.arrival[last] + log.stay[last] - log.arrival[firsts]
        copied, clock = edges.absent(log.clock[firsts], lengths, window.start, window.end, rng)
        clock = clock // step * step if (step := window.resolution) else clock
        done.absent, is_new = len(copied), ~is_gated[firsts[copied]]  # a gate has made up its own
        growing.copy(firsts[copied[is_new]], clock[is_new])
    if real:
        done.on_the_way = continue_steps(growing, real.moves, gates, real.is_known, real.is_cut)
    elif not overflow and log.customer is not None:
        done.on_the_way = continue_paths(done, growing, gates, is_inside, rng)
    done.hidden += done.on_the_way
    log, done.is_sample = growing.whole(np.flatnonzero(~is_inside))
    # A station or a class may have had none but early visits.
    kept, station = np.unique(log.station, return_inverse=True)
    labels, label = np.unique(log.label, return_inverse=True)
    done.log = attrs.evolve(
        log, station=station, stations=tuple(log.stations[s] for s in kept),
        label=label, labels=log.labels and tuple(log.labels[k] for k in labels),
    )  # fmt: skip
    done.groups = moves.by_label(done.log) if has_steps else link(done.log)[0]
    return done


class _RealMoves(NamedTuple):
    """Of the visits in the window, those whose sequel the log shows, and those where it stops."""

    moves: moves.Moves
    is_known: Bools
    is_cut: Bools


def _real_moves(done: Completed, is_inside: Bools) -> _RealMoves:
    """Count and test the moves before any is filled in."""
    done.shortest_pause = moves.shortest_pause(log := done.log)
    seen = moves.Moves.of(log, done.shortest_pause)
    is_inside = is_inside[seen.order]
    is_cut = seen.is_cut(log) & is_inside
    is_known = is_inside & ~is_cut
    done.moves = count_moves(log, seen, seen.is_first & is_inside, is_known)
    at_end = is_cut & ~log.is_refused[seen.order]
    could_go_on = np.isin(seen.station, seen.station[~seen.is_last])
    if beyond := int((at_end & could_go_on).sum()):
        done.notes.append(
            f"The end of the log cuts {beyond:,} paths short. Those customers go on as others did."
        )
    done.of_routing = [
        *cautions.of_history(log, seen, is_known),
        *cautions.of_entries(log, seen, done.window),
        *cautions.of_edges(seen, 0 if done.early else beyond),
    ]
    return _RealMoves(seen, is_known, is_cut)


def _counts(log: Log, is_chosen: Bools) -> dict[str, Counter[str]]:
    """The chosen visits, by station and then class."""
    labels, counts = log.labels or ("",), {name: Counter[str]() for name in log.stations}
    keys = (log.station.astype(np.int64) * len(labels) + log.label)[is_chosen]
    for key, count in zip(*np.unique(keys, return_counts=True), strict=True):
        counts[log.stations[key // len(labels)]][labels[key % len(labels)]] = int(count)
    return counts
