"""The rest of the paths that were cut short, where the next step depends on this one alone."""

from collections.abc import Mapping
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.rows import split_by
from lossnet.tasks.fit.hidden import censoring
from lossnet.tasks.fit.hidden.drawing import with_stays_drawn
from lossnet.tasks.fit.hidden.growing import Growing
from lossnet.tasks.fit.hidden.onward import choose, ends_of, open_shares
from lossnet.tasks.fit.hidden.turned_away import Gate
from lossnet.tasks.fit.steps.moves import OUTSIDE, Moves


class _Ways(NamedTuple):
    """The ways on from one station, for one class. What `shares` leaves over departs."""

    stations: list[int]
    pauses: list[Floats]  # a sample for each
    shares: Floats


class _Sent(NamedTuple):
    """New visits, each of which follows the visit `before` it."""

    before: Ints
    label: Ints
    station: Ints
    pause: Floats


def continue_steps(
    growing: Growing, moves: Moves, gates: Mapping[int, Gate], is_known: Bools, is_cut: Bools
) -> int:
    """Send on those whose path was cut short, as others of their class went on from that station.

    Returns how many the log shows as leaving who had found their next station full.
    """
    rng, width = growing.rng, len(growing.log.stations)
    ways, blocked = _ways(growing, moves, gates, is_known)
    newcomers = [rows for each in growing.newcomers.values() for rows in each]
    rows = np.concatenate([moves.order[is_cut], *newcomers])
    sent, size = list(blocked), growing.size
    label, station = growing["label"][rows].astype(np.int64), growing["station"][rows]
    for each in blocked:
        rows = np.append(rows, size + np.arange(len(each.before)))
        label, station = np.append(label, each.label), np.append(station, each.station)
        size += len(each.before)
    rounds = [_joined(sent)] if sent else []
    # No further than the longest path seen, since the log may show no way out of a loop.
    for _ in range(np.diff(np.flatnonzero(moves.is_first), append=len(is_cut)).max()):
        sent = []
        nodes, which = np.unique(label * width + station, return_inverse=True)
        for node, members in zip(nodes.tolist(), split_by(which), strict=False):
            if way := ways.get(node):
                choice = np.searchsorted(way.shares.cumsum(), _stratified(len(members), rng))
                sent += _send(rows[members], choice, node // width, way, rng)
        if not sent:
            break
        rounds.append(_joined(sent))
        _, label, station, _ = rounds[-1]
        rows, size = size + np.arange(len(label)), size + len(label)
    if rounds:
        _add(growing, rounds)
    return sum(len(each.before) for each in blocked)


def _ways(
    growing: Growing, moves: Moves, gates: Mapping[int, Gate], is_known: Bools
) -> tuple[dict[int, _Ways], list[_Sent]]:
    """The ways on by label and station, and the visits that a full station kept out of the log."""
    log, rng, known = growing.log, growing.rng, np.flatnonzero(is_known)
    width, pause = len(log.stations), moves.gap * moves.is_paused
    target = 2 * moves.went + moves.is_paused
    nodes, which = np.unique((moves.label * width + moves.station)[known], return_inverse=True)
    ways, blocked = {}, []
    for node, members in zip(nodes.tolist(), split_by(which), strict=False):
        rows, taken = moves.order[known[members]], target[known[members]]
        has_left = taken == 2 * OUTSIDE
        if not (targets := np.unique(taken[~has_left]).tolist()):
            continue
        pauses = [pause[known[members[taken == each]]] for each in targets]
        is_shut = np.zeros((len(rows), len(targets)), dtype=bool)
        for n, each in enumerate(targets):
            if gate := gates.get(each // 2):
                due = ends_of(log, rows) + rng.choice(pauses[n], len(rows))
                is_shut[:, n] = gate.is_shut(due) & (taken != each)
        shares = open_shares([len(each) for each in pauses], is_shut)
        way = ways[node] = _Ways([each // 2 for each in targets], pauses, shares)
        if is_shut[has_left].any():
            choice = choose(shares, is_shut[has_left], 0, rng)
            blocked += _send(rows[has_left], choice, node // width, way, rng)
    return ways, blocked


def _stratified(count: int, rng: np.random.Generator) -> Floats:
    """A random point in each slice, so that even one customer takes each way at its own rate."""
    return censoring.evenly(count, rng) + (rng.random() - 0.5) / count


def _send(
    rows: Ints, choice: Ints, label: int, way: _Ways, rng: np.random.Generator
) -> list[_Sent]:
    return [
        _Sent(before, np.full(count, label), np.full(count, to), rng.choice(way.pauses[n], count))
        for n, to in enumerate(way.stations)
        if (count := len(before := rows[choice == n]))
    ]


def _joined(sent: list[_Sent]) -> _Sent:
    return _Sent(*map(np.concatenate, zip(*sent, strict=True)))


def _add(growing: Growing, rounds: list[_Sent]) -> None:
    """Draw all their stays at once, and then time each round's visits by those before."""
    new, size = _joined(rounds), growing.size
    more = np.zeros(len(new.before), dtype=np.int64)
    longer = attrs.evolve(
        growing.log,
        stay=np.append(growing["stay"], more + np.nan),
        station=np.append(growing["station"], new.station),
        label=np.append(growing["label"], new.label),
    )
    stay = with_stays_drawn(longer, np.append(growing["is_sample"], more > 0), growing.rng).stay
    growing.columns["stay"] = [stay[:size]]
    arrival, entry = np.append(growing["arrival"], more), np.append(growing["entry"], more)
    for each in rounds:
        rows = slice(growing.size, growing.size + len(each.before))
        arrival[rows] = arrival[each.before] + stay[each.before] + each.pause
        entry[rows] = entry[each.before]
        growing.add(
            arrival[rows], stay=stay[rows], station=each.station, label=each.label,
            entry=entry[rows],
        )  # fmt: skip
