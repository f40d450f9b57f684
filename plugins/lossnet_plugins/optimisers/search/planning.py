"""The best combination of single moves under limits and targets, as an integer program."""

import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.table import Table

# A target missed by its own size outweighs any saving that one round of moves can make.
_PENALTY = 1000.0
_LARGEST_EXCESS = 1000.0
_MOST_NODES = 30
_GAP = 0.02


def plan(table: Table, base: Floats, singles: Floats) -> Floats:
    """At most one move at each station, taking their measured effects to add up."""
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    region, here = table.problem.region, table[base]
    singles = singles[[np.isfinite(table.rank(each).shortfall) for each in singles]]
    if not len(singles) or not np.isfinite(here.rank.shortfall):
        return base
    changes = singles - base
    harm = np.array([table.rank(each).shortfall for each in singles]) - here.rank.shortfall
    excess = np.array([table[each].excess for each in singles]) - here.excess
    size = np.maximum(here.excess + 1, 1)
    excess, room = np.clip(excess / size, -1, _LARGEST_EXCESS).T, -here.excess / size
    may_bind = np.maximum(excess, 0).sum(axis=1) > room
    excess, room = excess[may_bind], room[may_bind]
    weight = abs(region.weights).max(axis=1, initial=1e-300)
    hard = sparse.vstack(
        [sparse.csr_array(changes.T != 0), (region.weights @ changes.T) / weight[:, None]]
    )
    most = [np.ones(len(base)), (region.caps - region.weights @ base) / weight, room]
    rows = sparse.block_array(
        [[hard, None], [sparse.csr_array(excess), -sparse.eye_array(len(room))]]
    )
    is_move = np.arange(len(singles) + len(room)) < len(singles)
    found = milp(
        np.concatenate([harm / (abs(harm).max() or 1), np.full(len(room), _PENALTY)]),
        constraints=LinearConstraint(rows, -np.inf, np.concatenate(most)),
        integrality=is_move,
        bounds=Bounds(0, np.where(is_move, 1, np.inf)),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
    )
    return base if found.x is None else base + (found.x[is_move] > 0.5) @ changes
