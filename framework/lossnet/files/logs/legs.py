"""Rows of one customer at one station that are one visit: moves of bed, or legs of a call."""

import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.rows import LogRows
from lossnet.files.logs.visits import Visits, begins_run, latest

_ROUNDINGS = (60.0, 1.0)  # seconds between legs, as from 23:59 to 00:00
_MOST_GAP = 0.05  # of the mean leg. A longer pause is a real one


def join_legs(rows: LogRows, visits: Visits) -> list[str]:
    """Leave out repeated rows, and join those that touch or overlap. Returns notes."""
    legs, owner = _in_order(rows.kept, visits)
    stay = np.nan_to_num(visits.stay[legs], nan=-1)
    is_repeat = ~begins_run(owner, visits.arrival[legs], stay, visits.is_refused[legs])
    rows.leave_out(rows.mask(legs[is_repeat]), "repeats an earlier row", rows.texts("id"), 0)
    legs, owner, stay = legs[~is_repeat], owner[~is_repeat], stay[~is_repeat]
    if not len(legs):
        return []
    start, is_finished, gap = visits.arrival[legs], stay > 0, _rounding(visits, rows.kept)
    reach = _running_max(start + stay.clip(0), owner)
    is_first = begins_run(owner)
    is_first[1:] |= start[1:] > reach[:-1] + gap
    if is_first.all():
        return []
    firsts, visit = np.flatnonzero(is_first), is_first.cumsum() - 1
    lasts = np.append(firsts[1:], len(legs)) - 1
    length = np.where(firsts == lasts, stay[firsts].clip(0), reach[lasts] - start[firsts])
    overlap = np.maximum(np.add.reduceat(stay.clip(0), firsts) - length, 0).sum()
    share = overlap / max(np.nansum(visits.stay[rows.kept]), 1e-300)
    # A leg with no end leaves its visit open, unless it lies within a finished leg.
    began = np.maximum.reduceat(np.where(is_finished, start, -np.inf), firsts)
    is_refused = visits.is_refused[legs]
    is_open = (stay < 0) & ~is_refused & (start > began[visit]) & (start >= reach - gap)
    is_refused = np.logical_and.reduceat(is_refused | (stay == 0), firsts) & (
        np.logical_or.reduceat(is_refused, firsts)
    )
    heads = legs[firsts]
    visits.stay[heads] = np.where(np.logical_or.reduceat(is_open, firsts), np.nan, length)
    visits.stay[heads[is_refused]], visits.is_refused[heads] = np.nan, is_refused
    named = len(legs) - 1 - latest(~visits.label.is_blank[legs][::-1])[::-1]
    visits.label.fill(heads, legs[np.minimum(named[firsts], lasts)])
    changes = np.unique(visit[visits.label.codes[legs] != visits.label.codes[heads][visit]])
    rows.join(legs[~is_first])
    several = int((lasts > firsts).sum())
    note = (
        f"{several + (~is_first).sum():,} rows were joined into {several:,} visits, because rows "
        "of one id at one station follow on or overlap."
    )
    if len(changes):
        note += f" In {len(changes):,} the class changes, and the first was kept."
    if share >= 0.005:
        note += (
            f" Counting overlaps once removed {share:.0%} of the load. If each row holds a server "
            "of its own, as with two ambulances at one call, or if customers share ids, leave "
            "out --id."
        )
    return [note]


def _in_order(kept: Bools, visits: Visits) -> tuple[Ints, Ints]:
    """The rows that share an id and a station, by time and longest first, and a key for both."""
    rows = np.flatnonzero(kept & (visits.customer >= 0))
    rows = rows[np.bincount(visits.customer[rows])[visits.customer[rows]] > 1]
    key = visits.customer[rows] * (len(visits.station.names) + 1) + visits.station.codes[rows]
    _, owner, counts = np.unique(key, return_inverse=True, return_counts=True)
    rows, owner = rows[counts[owner] > 1], owner[counts[owner] > 1]
    order = np.lexsort((visits.label.codes[rows], -visits.stay[rows], visits.arrival[rows], owner))
    return rows[order], owner[order]


def _rounding(visits: Visits, kept: Bools) -> float:
    """The longest gap between two legs that is only rounding."""
    stays = visits.stay[kept & (visits.stay > 0)]
    mean = float(stays.mean()) if len(stays) else 0.0
    if not visits.has_unit:
        return 1e-6 * mean
    return next((step for step in _ROUNDINGS if step <= _MOST_GAP * mean), 0.0) + 1e-4


def _running_max(values: Floats, group: Ints) -> Floats:
    """The largest so far within each of the sorted groups. Ranks keep it exact."""
    order = np.argsort(values)
    rank = np.empty(len(values), dtype=np.int64)
    rank[order] = np.arange(len(values))
    highest: Ints = np.maximum.accumulate(group * len(values) + rank) % len(values)
    return values[order[highest]]
