"""The cheapest nearby rota, if the logarithm of each part's measure is linear in the servers."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from lossnet.plugin import Floats, Ints, Problem, Region
from lossnet_plugins.optimisers.search.rota_slopes import FAINT, Sample, logs

Box = tuple[Floats, Floats]  # the least and the most, by decision

# For missing a target by a factor of e, in servers on the dearest shift. Less would trade a small
# miss for a saving, and more would lose the costs in rounding.
_PENALTY = 1e4
# In the same unit, for each server moved. More stays put among rotas of nearly one cost.
_INERTIA = 1e-3
_TOGETHER = 7  # shifts that change at once. Each one more finds rarer savings, in thrice the time
_REPRICINGS = 6  # More bring an average nearer its limit before the last exchanges, and take longer


def plan(
    sample: Sample, base: Floats, levels: Floats, slopes: Floats, box: Box, is_rough: bool
) -> Floats:
    """Within the `box`, the cheapest allocation that brings the `levels` at `base` to 1.

    Where none does, it is the one that comes nearest. `slopes` are [target, decision]. A rough
    plan may be made in fractions of a server and rounded up, which errs on the safe side.
    """
    parts = sample.parts
    problem, region = parts.problem, parts.problem.region
    problem.check_time()
    if problem.network.layout.each_part:  # and then the averages hold too
        is_part = parts.part >= 0
        return _in_each_part(problem, base, levels[is_part], slopes[is_part], box, is_rough)
    own, slopes, terms = len(problem.targets), slopes.copy(), sample.terms(base)
    for t, target in enumerate(problem.targets):
        if target.measure == "utilisation":  # the work stays, and is shared among more
            station = list(problem.network.stations).index(str(target.row))
            share = parts.rota.share * (parts.rota.station == station)
            slopes[t], terms[t] = -share / max(share @ base, 1), np.arange(len(levels)) == t
    terms *= ((levels[:own] + FAINT) / np.maximum(terms.sum(axis=1), 1e-300))[:, None]
    return _on_average(region, base, terms, slopes, *box)


def _in_each_part(
    problem: Problem, base: Floats, levels: Floats, slopes: Floats, box: Box, is_rough: bool
) -> Floats:
    """The linear programme's answer rounded up, then the best changes to a few shifts at a time.

    `milp` gives much the same, but can take many seconds, in which nothing can stop it.
    """
    region, (low, high) = problem.region, box
    gaps = logs(levels) - logs(np.ones(1))  # above 0 where a target is missed
    may_bind = gaps + abs(slopes) @ np.maximum(high - base, base - low) > 0
    gaps, slopes, price = gaps[may_bind], slopes[may_bind], _prices(region)
    rounded = region.round(np.ceil(_in_fractions(region, base, gaps, slopes, box) - 1e-3)) + 0.0
    if is_rough:
        return rounded
    overlap = abs(slopes).T @ abs(slopes)
    np.fill_diagonal(overlap, np.inf)
    nearest = np.argsort(np.where(high > low, -overlap, np.inf), kind="stable")[:, :_TOGETHER]
    groups = np.unique(np.sort(nearest[high > low]), axis=0)
    # The first move changes nothing.
    moves = np.array(list(itertools.product((0.0, -1.0, 1.0), repeat=nearest.shape[1])))

    def merit(x: Floats) -> float:
        missed = np.maximum(gaps + slopes @ (x - base), 0).sum()
        return float(price @ x + _INERTIA * abs(x - base).sum() + _PENALTY * missed)

    def best_move(x: Floats, group: Ints) -> Floats:
        tried, now = x[group] + moves, gaps + slopes @ (x - base)
        is_open = ((tried >= low[group]) & (tried <= high[group])).all(axis=1)
        spent = moves @ region.weights[:, group].T
        is_open &= (spent <= region.caps - region.weights @ x + 1e-9).all(axis=1)
        rows = now + abs(slopes[:, group]).sum(axis=1) > 0
        missed = np.maximum(now[rows] + moves @ slopes[rows][:, group].T, 0).sum(axis=1)
        moved = abs(tried - base[group]).sum(axis=1)
        merits = moves @ price[group] + _INERTIA * moved + _PENALTY * missed
        after = x.copy()
        after[group] = tried[np.where(is_open, merits, np.inf).argmin()]
        return after

    def improve(x: Floats) -> Floats:
        before = np.inf
        while (now := merit(x)) < before - 1e-9:
            before = now
            for group in groups:
                problem.check_time()
                x = best_move(x, group)
        return x

    return min(improve(base), improve(rounded), key=merit)


def _in_fractions(region: Region, base: Floats, gaps: Floats, slopes: Floats, box: Box) -> Floats:
    """A linear programme in the servers added, those removed, and how far each target is missed."""
    count, rows, price = len(base), len(gaps), _prices(region)
    if not rows:
        return box[0]
    changes = sparse.coo_array(np.vstack([slopes, region.weights]))
    most = np.concatenate([box[1] - base, base - box[0], np.full(rows, np.inf)])
    found = linprog(
        np.concatenate([_INERTIA + price, _INERTIA - price, np.full(rows, _PENALTY)]),
        sparse.hstack([changes, -changes, -sparse.eye_array(changes.shape[0], rows)]),
        np.append(-gaps, region.caps - region.weights @ base),
        bounds=np.column_stack([np.zeros(len(most)), most]),
    )
    return base if found.x is None else base + found.x[:count] - found.x[count : 2 * count]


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
