"""The best combination of single moves under limits and targets, as an integer program."""

from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints
from lossnet_plugins.optimisers.search.table import Table

# A target missed by its own size outweighs any saving that one round of moves can make.
_PENALTY = 1000.0
_LARGEST_EXCESS = 1000.0
_MOST_NODES = 30
_GAP = 0.02
_MOST_LISTED = 20_000
_ROUNDING = 1e-9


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
    size = np.maximum(here.excess + 1, 1)
    excess = (np.array([table[each].excess for each in singles]) - here.excess) / size
    excess, room = np.clip(excess, -1, _LARGEST_EXCESS).T, -here.excess / size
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
    return np.asarray(base + (_by_listing if is_small else _by_branching)(program) @ changes)


def _by_listing(program: _Program) -> Floats:
    """The solver takes far longer to start than a few stations' choices take to list."""
    choices = np.zeros((1, len(program.moved)))
    for station in np.unique(program.moved):
        options = np.eye(len(program.moved))[program.moved == station]
        choices = np.vstack([choices, *(choices + option for option in options)])
    missed = np.maximum(choices @ program.excess.T - program.room, 0).sum(axis=1)
    is_over = (choices @ program.spent.T > program.spare).any(axis=1)
    return np.asarray(choices[np.lexsort((choices @ program.harm + _PENALTY * missed, is_over))[0]])


def _by_branching(program: _Program) -> Floats:
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    moves, targets = len(program.moved), len(program.room)
    once = sparse.csr_array((np.ones(moves), (program.moved, np.arange(moves))))
    rows = sparse.block_array(
        [
            [once, None],
            [sparse.csr_array(program.spent), None],
            [sparse.csr_array(program.excess), -sparse.eye_array(targets)],
        ]
    )
    most = np.concatenate([np.ones(once.shape[0]), program.spare, program.room])
    is_move = np.arange(moves + targets) < moves
    found = milp(
        np.concatenate([program.harm, np.full(targets, _PENALTY)]),
        constraints=LinearConstraint(rows, -np.inf, most),
        integrality=is_move,
        bounds=Bounds(0, np.where(is_move, 1, np.inf)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
    )
    return np.zeros(moves) if found.x is None else found.x[:moves].round()
