"""The best combination of single moves under limits and targets, as an integer program."""

from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints
from lossnet_plugins.optimisers.search.table import Table

# A target missed by its own size outweighs any saving that one round of moves can make.
_PENALTY = 1000.0
_LARGEST_EXCESS = 1000.0  # a cap, so that one ruinous move does not set the scale
_STEPS_PER_STATION, _MOST_STATIONS_WALKED = 20, 30  # more steps plan better, and slower
_MOST_LISTED = 4_000  # combinations, beyond which the local search is quicker than a list
_ROUNDING = 1e-9
_FAINT = 0.1  # of its limit. The logarithm of a smaller loss is mostly noise


class _Program(NamedTuple):
    """Choose moves to minimise `harm`, with `spent` within `spare` and `excess` within `room`."""

    moved: Ints  # by move: its station
    harm: Floats  # by move
    spent: Floats  # [limit, move]
    spare: Floats
    excess: Floats  # [target, move]
    room: Floats


def plan(table: Table, base: Floats, singles: Floats) -> Floats:
    """At most one move at each station, taking their measured effects to add up."""
    region, here = table.problem.region, table[base]
    is_usable = [
        np.isfinite(table.rank(each).shortfall) and (each != base).any() for each in singles
    ]
    if not any(is_usable) or not np.isfinite(here.rank.shortfall):
        return base
    singles = singles[is_usable]
    changes = singles - base
    harm = np.array([table.rank(each).shortfall for each in singles]) - here.rank.shortfall
    excess, room = _effects(table, here.excess, np.array([table[each].excess for each in singles]))
    may_bind = np.maximum(excess, 0).sum(axis=1) > room
    weight = region.weights.max(axis=1, initial=1e-300)
    program = _Program(
        moved=abs(changes).argmax(axis=1),
        harm=harm / (abs(harm).max() or 1),
        spent=region.weights @ changes.T / weight[:, None],
        spare=(region.caps - region.weights @ base) / weight + _ROUNDING,
        excess=excess[may_bind],
        room=room[may_bind],
    )
    is_small = np.log1p(np.bincount(program.moved)).sum() <= np.log(_MOST_LISTED)
    return np.asarray(base + (_by_listing if is_small else _by_weighting)(program) @ changes)


def _effects(table: Table, before: Floats, after: Floats) -> tuple[Floats, Floats]:
    """What each move adds to each target's measure, as [target, move], and the room for it.

    Losses along a path add up. But a customer who overflows is lost only if all its stations are
    full, so there a server multiplies the loss.
    """
    if getattr(table.problem.model, "overflows", False):
        start = np.log(before + 1 + _FAINT)
        return (np.log(after + 1 + _FAINT) - start).T, np.log(1 + _FAINT) - start
    size = np.maximum(before + 1, 1)
    return np.clip((after - before) / size, -1, _LARGEST_EXCESS).T, -before / size


def _by_listing(program: _Program) -> Floats:
    choices = np.zeros((1, len(program.moved)))
    for station in np.unique(program.moved):
        options = np.eye(len(program.moved))[program.moved == station]
        choices = np.vstack([choices, *(choices + option for option in options)])
    missed = np.maximum(choices @ program.excess.T - program.room, 0).sum(axis=1)
    is_over = (choices @ program.spent.T > program.spare).any(axis=1)
    return np.asarray(choices[np.lexsort((choices @ program.harm + _PENALTY * missed, is_over))[0]])


def _by_weighting(program: _Program) -> Floats:
    """By local search. scipy's `milp` gives much the same, but takes a second over 100 targets."""
    from lossnet_plugins.optimisers.search.weighting import walk

    stations, group = np.unique(program.moved, return_inverse=True)
    staying = np.arange(len(stations)) + len(group)
    group = np.concatenate([group, np.arange(len(stations))])
    rows = np.vstack([program.harm, program.spent, program.excess])
    rows = np.pad(rows, ((0, 0), (0, len(stations))))
    scale = np.maximum(abs(rows).max(axis=1), _ROUNDING)
    most = np.concatenate([[np.inf], program.spare, program.room])
    steps = _STEPS_PER_STATION * min(len(stations), _MOST_STATIONS_WALKED) + len(stations)
    prices = np.zeros(len(rows))
    prices[1 + len(program.spare) :] = _PENALTY
    scaled = np.ascontiguousarray(rows.T / scale)
    best = walk(scaled, most / scale, prices * scale / scale[0], group, staying, steps)
    return np.bincount(best, minlength=len(group))[: len(program.moved)].astype(float)
