"""The cheapest nearby rota, if the logarithm of each part's measure is linear in the servers."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from lossnet.plugin import Floats, Region
from lossnet_plugins.optimisers.search.rota_slopes import FAINT, Sample, logs

Box = tuple[Floats, Floats]  # the least and the most, by decision

_PENALTY = 1e4  # for missing a target by a factor of e, in servers on the dearest shift
_INERTIA = 1e-3  # of the same, for each server moved. Among rotas of one cost, it stays put
_MOST_NODES, _GAP = 30, 0.02  # The gap is a share of the change in cost, and not of the cost
# HiGHS prints to standard output when rounding spoils a solution, so it gets whole numbers.
_GRAINS = 2000
_REPRICINGS = 6


def plan(
    sample: Sample, base: Floats, levels: Floats, slopes: Floats, box: Box, is_rough: bool
) -> Floats:
    """Within the `box`, the cheapest allocation that brings the `levels` at `base` to 1.

    Where none does, it is the one that comes nearest. `slopes` are [target, decision]. A rough
    plan may be made in fractions of a server and rounded up, which is far quicker.
    """
    parts = sample.parts
    problem, region = parts.problem, parts.problem.region
    problem.check_time()
    if problem.network.layout.each_part:  # and then the averages hold too
        is_part = parts.part >= 0
        return _in_each_part(region, base, levels[is_part], slopes[is_part], box, is_rough)
    own, slopes, terms = len(problem.targets), slopes.copy(), sample.terms(base)
    for t, target in enumerate(problem.targets):
        if target.measure == "utilisation":  # the work stays, and is shared among more
            station = list(problem.network.stations).index(str(target.row))
            share = parts.rota.share * (parts.rota.station == station)
            slopes[t], terms[t] = -share / max(share @ base, 1), np.arange(len(levels)) == t
    terms *= ((levels[:own] + FAINT) / np.maximum(terms.sum(axis=1), 1e-300))[:, None]
    return _on_average(region, base, terms, slopes, *box)


def _in_each_part(
    region: Region, base: Floats, levels: Floats, slopes: Floats, box: Box, is_rough: bool
) -> Floats:
    """An integer programme in the changes, their sizes, and how far each target is missed."""
    low, high = box
    room = np.floor(_GRAINS * (logs(np.ones(1)) - logs(levels)))
    slopes = np.rint(_GRAINS * slopes)
    span = np.maximum(high - base, base - low)
    may_bind = abs(slopes) @ span > np.maximum(room, 0)
    count, rows = len(base), int(may_bind.sum())
    same = sparse.eye_array(count)
    blocks = [
        [sparse.coo_array(slopes[may_bind]), None, -sparse.eye_array(rows)],
        [sparse.coo_array(region.weights), None, None],
        [same, -same, None],
        [-same, -same, None],
    ]
    most = [room[may_bind], region.caps - region.weights @ base, np.zeros(2 * count)]
    found = milp(
        np.append(_prices(region), np.repeat([_INERTIA, _PENALTY / _GRAINS], [count, rows])),
        constraints=LinearConstraint(sparse.block_array(blocks), ub=np.concatenate(most)),
        integrality=not is_rough,
        bounds=Bounds(
            np.append(low - base, np.zeros(count + rows)),
            np.append(high - base, np.full(count + rows, np.inf)),
        ),
        options={"node_limit": _MOST_NODES, "mip_rel_gap": _GAP},
    )
    return base if found.x is None else region.round(base + np.ceil(found.x[:count] - 1e-3)) + 0.0


def _on_average(
    region: Region, base: Floats, terms: Floats, slopes: Floats, low: Floats, high: Floats
) -> Floats:
    """Each level is a sum of exponentials, which are `terms` at `base`: [target, term].

    A price on each level sends service to where it is cheapest. `milp` on tangents gives much the
    same, but takes a second.
    """
    moves = np.eye(len(base) + 1, len(base))  # the last changes nothing
    more, fewer = np.exp(slopes @ moves.T), np.exp(-slopes @ moves.T)
    price = moves @ _prices(region)
    spent = (moves @ region.weights.T)[None] - (moves @ region.weights.T)[:, None]

    def exchanged(x: Floats) -> Floats:
        """[giver, taker, target]: the levels after a server has moved."""
        now = terms * np.exp(slopes @ (x - base))
        return np.asarray(((fewer.T * now[:, None]) @ more).transpose(1, 2, 0) - FAINT)

    def improve(x: Floats, harm: Callable[[Floats], Floats]) -> Floats:
        while True:
            is_open = np.append(x > low, True)[:, None] & np.append(x < high, True)
            is_open &= (spent <= region.caps - region.weights @ x + 1e-9).all(axis=2)
            merit = price - price[:, None] + harm(exchanged(x))
            gains = np.where(is_open, merit[-1, -1] - merit, 0)
            giver, taker = np.unravel_index(gains.argmax(), gains.shape)
            if not gains[giver, taker] > 1e-9 * (1 + abs(merit[-1, -1])):
                return x
            x = x - moves[giver] + moves[taker]

    x, worth = base, price.sum() / np.maximum(abs(terms @ slopes).sum(axis=1), 1e-3)
    for _ in range(_REPRICINGS):
        x = improve(x, lambda levels: levels @ worth)  # noqa: B023
        worth = worth * np.clip(exchanged(x)[-1, -1], 1 / 4, 4)
    # Among rotas of one cost, slack makes a saving likelier.
    x = improve(x, lambda v: (_PENALTY * np.log(np.maximum(v, 1)) + _INERTIA * v).sum(axis=2))
    return region.round(x) + 0.0


def _prices(region: Region) -> Floats:
    """Nor are free servers wasted."""
    return np.asarray(region.cost / (region.cost.max() or 1) + 2 * _INERTIA)
