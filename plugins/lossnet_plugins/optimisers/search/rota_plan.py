"""The cheapest nearby rota, if the logarithm of each part's measure is linear in the servers."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.rota_slopes import FAINT, Sample, logs

_PENALTY = 1e4  # for missing a target by a factor of e, in servers on the dearest shift
_INERTIA = 1e-3  # of the same, for each server moved. Among rotas of one cost, it stays put
_TANGENTS = np.array([-1, -0.6, -0.3, -0.12, 0, 0.12, 0.3, 0.6, 1])  # of a part's range
_WIDEST = 3.0  # such range, on the logarithmic scale
_MOST_NODES, _GAP = 30, 0.02  # The gap is a share of the change in cost, and not of the cost
_CLEARANCE = 1e-5  # above the solver's tolerance


def plan(
    sample: Sample, base: Floats, levels: Floats, slopes: Floats, low: Floats, high: Floats
) -> Floats:
    """Between `low` and `high`, the cheapest allocation that brings the `levels` at `base` to 1.

    Where none does, it is the one that comes nearest. `slopes` are [target, decision].
    """
    parts = sample.parts
    problem, region, count = parts.problem, parts.problem.region, len(base)
    problem.check_time()
    span = np.maximum(high - base, base - low)
    room = logs(np.ones(1)) - logs(levels) - _CLEARANCE
    slopes, is_averaged = slopes.copy(), np.zeros(len(levels), bool)
    is_row = (parts.part >= 0) & problem.network.layout.each_part
    if not problem.network.layout.each_part:
        for t, target in enumerate(problem.targets):
            if target.measure == "utilisation":  # the work stays, and is shared among more
                station = list(problem.network.stations).index(str(target.row))
                share = parts.rota.share * (parts.rota.station == station)
                slopes[t], is_row[t] = -share / max(share @ base, 1), True
            else:
                is_averaged[t] = True
    is_row &= abs(slopes) @ span > np.maximum(room, 0)
    # An average is a sum of exponentials, so each part gets a variable above its tangents.
    terms, means = np.flatnonzero(is_averaged[parts.whole] & (parts.part >= 0)), is_averaged
    at = np.minimum(abs(slopes[terms]) @ span, _WIDEST)[:, None] * _TANGENTS
    tangents = (np.exp(at)[..., None] * slopes[terms, None]).reshape(-1, count)
    sizes = (sample.weights * (sample[base] + FAINT))[terms]
    scale = (levels + FAINT) / (sample[base] + FAINT)
    sums = (parts.whole[terms] == np.flatnonzero(means)[:, None]) * sizes * scale[means, None]
    rows, same = int(is_row.sum()), sparse.eye_array(count)
    each_term = sparse.kron(sparse.eye_array(len(terms)), np.ones((len(_TANGENTS), 1)))
    # The columns: the changes, their sizes, each part's growth, and what is missed.
    blocks = [
        [slopes[is_row], None, None, -sparse.eye_array(rows), None],
        [tangents, None, -each_term, None, None],
        [None, None, sums, None, -sparse.eye_array(len(sums))],
        [region.weights, None, None, None, None],
        [same, -same, None, None, None],
        [-same, -same, None, None, None],
    ]
    most = [
        room[is_row],
        (1 + np.exp(at) * (at - 1)).ravel(),
        1 - levels[means] - _CLEARANCE,
        region.caps - region.weights @ base,
        np.zeros(2 * count),
    ]
    matrix = sparse.block_array(
        [[b if b is None else sparse.coo_array(b) for b in row] for row in blocks]
    )
    widths = [count, len(terms), rows + len(sums)]
    price = region.cost / (region.cost.max() or 1) + 2 * _INERTIA
    found = milp(
        np.append(price, np.repeat([_INERTIA, 0, _PENALTY], widths)),
        constraints=LinearConstraint(matrix, ub=np.concatenate(most)),
        integrality=np.arange(count + sum(widths)) < count,
        bounds=Bounds(
            np.append(low - base, np.repeat([0, -1, 0], widths)),
            np.append(high - base, np.full(sum(widths), np.inf)),
        ),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
    )
    return base if found.x is None else region.round(base + found.x[:count].round()) + 0.0
