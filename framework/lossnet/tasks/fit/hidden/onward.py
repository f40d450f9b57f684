"""The rest of the paths that were cut short."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.log import Log
from lossnet.tasks.fit.hidden import censoring
from lossnet.tasks.fit.hidden.completed import Completed
from lossnet.tasks.fit.hidden.growing import Growing, Node
from lossnet.tasks.fit.hidden.turned_away import Gate


def continue_paths(
    done: Completed,
    growing: Growing,
    gates: Mapping[int, Gate],
    is_inside: Bools,
    rng: np.random.Generator,
) -> int:
    """Send on those whose path was cut short, as others went on from the same place.

    A path is cut short by an open stay, a refusal, or a next station that was full. Returns how
    many were lost in that last way.
    """
    log, lost, depth_drawn = growing.log, 0, 0
    passed: dict[Node, dict[int, list[Ints]]] = defaultdict(lambda: defaultdict(list))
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
                is_shut[:, n] = gates[to].is_shut(ends_of(log, everyone))
                is_shut[np.isin(everyone, went[to]), n] = False
        shares = open_shares([len(rows) for rows in went.values()], is_shut)
        cut = np.concatenate([np.zeros(0, dtype=np.int64), *unknown[node]])
        choice, rows = choose(shares, is_shut[: len(ended)], len(cut), rng), np.append(ended, cut)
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


def open_shares(counts: list[int], is_shut: Bools) -> Floats:
    """The share who take each way, of those to whom it was open. `is_shut` is [visit, way]."""
    shares = np.array(counts) / (~is_shut).sum(axis=0)
    return np.asarray(shares / max(shares.sum(), 1))


def choose(shares: Floats, is_shut: Bools, cut: int, rng: np.random.Generator) -> Ints:
    """The way that each wanted: those seen to leave, and `cut` more. One past the last is out."""
    weights = np.vstack([is_shut * shares, np.tile(shares, (cut, 1))])
    total = np.append(1 - (~is_shut) @ shares, np.ones(cut))
    level = censoring.evenly(len(total), rng) * total.clip(1e-12)
    return np.asarray((level[:, None] >= weights.cumsum(axis=1)).sum(axis=1))


def ends_of(log: Log, rows: Ints) -> Floats:
    """When these visits end, allowing for the rounding of a sum."""
    ends = log.arrival[rows] + log.stay[rows]
    return np.asarray(ends + 1e-12 * abs(ends))
