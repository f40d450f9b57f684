"""The arrivals that a full station kept out of the log."""

import math
from collections.abc import Iterator, Sequence

import attrs
import numpy as np
from scipy import special

from lossnet.core.fields import Bools, Floats, Ints
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from lossnet.tasks.fit.window import Window

_LEVEL = 0.002  # of the test that lets the rate vary in one more way
_PENALTY = 1.5  # the log-likelihood that each further rate must gain
_MOST_CELLS = 100_000  # of time: detail against the time to fit
_FEWEST_FOR_OWN_RATES = 200  # arrivals of one kind
_MOST_OWN_RATES = 10
# For a rate of their own. A few may all end full, and so seem to have had no time for arrivals.
_FEWEST_STEPS = 10
_CLEAR = 3.5  # standard errors
_LEAST_FREE = 0.04  # of the time: with less, the station is being filled from a waiting list


@attrs.frozen(eq=False)
class Gate:
    """Stations that turn a customer away when all are full."""

    stations: Sequence[tuple[Occupancy, int]]

    def is_shut(self, times: Floats) -> Bools:
        full = [each.at(times) >= servers for each, servers in self.stations]
        return np.asarray(np.all(full, axis=0))

    def with_unseen_stays(self) -> "Gate":
        """The gate that is shut whenever stays from before the log may have filled it.

        Those only leave, so a station surely has room while it holds fewer than it has held
        before. That depends on the past alone, so the rate seen at such times is unbiased.
        """
        stations = []
        for each, servers in self.stations:
            most = np.maximum.accumulate(each.level).clip(max=servers)
            stations.append((attrs.evolve(each, level=each.level + servers - most), servers))
        return Gate(stations)

    def has_one_free(self, times: Floats) -> Bools:
        free = sum((servers - each.at(times)).clip(0) for each, servers in self.stations)
        return np.asarray(free == 1)


@attrs.frozen(eq=False)
class TurnedAway:
    times: Floats  # on the log's steady clock
    like: Ints  # for each, an arrival of the same kind
    is_clear: bool  # whether too few came while the gate was shut for that to be chance


def turned_away(
    gate: Gate,
    arrivals: Floats,
    kinds: Ints,
    mean_stay: float,
    window: Window,
    shifts: tuple[Floats, Floats],
    seen: tuple[float, float],
    period: float | None,
    rng: np.random.Generator,
) -> TurnedAway | None:
    """Draw the arrivals that came while the gate was shut, at the rates seen while it was open.

    Occupancy is known only between the times `seen`. Outside them, arrivals are made up to the
    rate. `shifts` are times on the wall clock, and how far it is ahead at each. There is no
    answer if the gate was hardly ever open.
    """
    step = window.resolution
    in_steps = is_coarse(window, mean_stay)
    walls = _cells(window, period, in_steps)
    edges = np.maximum.accumulate(walls - np.interp(walls, *shifts))
    widths, middles = np.diff(edges), np.asarray((edges[1:] + edges[:-1]) / 2, float)
    is_seen = (middles >= seen[0]) & (middles <= seen[1])
    cell = (np.searchsorted(edges, arrivals + step / 2, "right") - 1).clip(0, len(widths) - 1)
    counts = np.bincount(cell, minlength=len(widths)).astype(np.float64)
    factors = list(_factors((walls[1:] + walls[:-1]) / 2, window, period))
    if in_steps:
        factors = [each for each in factors if _has_enough_steps(each[is_seen])]
        knots = edges
        shut = widths * _shut_in_steps(gate, middles, counts, is_seen, factors, mean_stay / step)
        total, is_over = np.append(0, shut.cumsum()), np.zeros(len(cell), dtype=bool)
    else:
        changes = [each.times[1:].clip(edges[0], edges[-1]) for each, _ in gate.stations]
        knots = np.unique(np.concatenate([edges[[0, -1]], *changes]))
        total = np.append(0, np.cumsum(np.diff(knots) * gate.is_shut(knots[:-1])))
        shut = np.diff(np.interp(edges, knots, total))
        is_over = gate.is_shut(arrivals - 1e-13 * abs(arrivals) - 1e-300)
    free, before = (widths - shut).clip(0) * is_seen, np.interp(edges, knots, total)

    def counted(rows: Ints) -> Floats:
        every = np.bincount(cell[rows[~is_over[rows]]], minlength=len(widths))
        return np.asarray(every * is_seen, float)

    common = _rates(counted(np.arange(len(cell))), free, factors)
    if free.sum() < _LEAST_FREE * widths[is_seen].sum() or common @ shut > len(cell) / _LEAST_FREE:
        return None
    times, like = [], []
    for rows in _by_kind(kinds):
        rates = common
        if len(rows) < len(cell):
            rates = common * _rates(counted(rows), free * common, factors)
        hidden, unseen = rates * shut * is_seen, rates * widths * ~is_seen
        is_in = is_seen[cell[rows]]
        at = _pick(hidden, hidden.sum() - (is_over[rows] & is_in).sum(), rng)
        times.append(np.interp(before[at] + rng.random(len(at)) * shut[at], total, knots))
        more = _pick(unseen, unseen.sum() - (~is_in).sum(), rng)
        times.append(edges[more] + rng.random(len(more)) * widths[more])
        like.append(np.resize(rng.permutation(rows), len(at) + len(more)))
    drawn = np.concatenate(times)
    drawn = (drawn / step + 1e-9) // 1 * step if step else drawn
    due, came = common @ (shut * is_seen), (is_over & is_seen[cell]).sum()
    error = math.sqrt(due + due**2 / max(common @ free, 1))
    return TurnedAway(drawn, np.concatenate(like), bool(due - came > _CLEAR * error))


def is_coarse(window: Window, mean_stay: float) -> bool:
    """Whether times are rounded too far to show the order of comings and goings."""
    return window.resolution > 0.02 * mean_stay and window.span / window.resolution <= _MOST_CELLS


def _has_enough_steps(factor: Ints) -> bool:
    sizes = np.bincount(factor)
    return bool(((sizes == 0) | (sizes >= _FEWEST_STEPS)).all())


def _pick(weights: Floats, count: float, rng: np.random.Generator) -> Ints:
    if count < 0.5:
        return np.zeros(0, dtype=np.int64)
    return rng.choice(len(weights), round(count), p=weights / weights.sum())


def _by_kind(kinds: Ints) -> list[Ints]:
    """The arrivals of each large kind, and then all the others."""
    sizes = np.bincount(kinds)
    large = [k for k in np.argsort(-sizes)[:_MOST_OWN_RATES] if sizes[k] >= _FEWEST_FOR_OWN_RATES]
    sets = [*(kinds == k for k in large), ~np.isin(kinds, large)]
    return [np.flatnonzero(each) for each in sets if each.any()]


def _cells(window: Window, period: float | None, in_steps: bool) -> Floats:
    """The edges of the cells of time, within which the rate is taken to be steady."""
    cycle = period or window.day
    width = min(cycle / 48, window.span / 64) if cycle else window.span / 1_024
    if cycle and width < cycle / 48:
        width = cycle / 48 / np.ceil(cycle / 48 / width)
    width = window.resolution if in_steps else max(width, window.resolution)
    width *= np.ceil(window.span / width / _MOST_CELLS)
    first, last = np.floor(window.start / width + 1e-9), np.ceil(window.end / width - 1e-9)
    return np.asarray((np.arange(first, last + 1) * width).clip(window.start, window.end))


def _factors(times: Floats, window: Window, period: float | None) -> Iterator[Ints]:
    """Ways in which a rate may vary: by cell, its part of a cycle or of the whole log."""
    cuts = [(period or window.day, parts) for parts in (2, 3, 4, 6, 8, 12, 24, 48)]
    if window.day and not period:
        cuts += [(7 * window.day, 7 * parts) for parts in (1, 2, 4, 8, 24)]
        cuts += [(365.25 * window.day, parts) for parts in (4, 12, 26)]
    for cycle, parts in cuts:
        if cycle and window.span > 1.5 * cycle and cycle / parts > 0.999 * window.resolution:
            yield (times % cycle / cycle * parts).astype(np.int64)
    for parts in (2, 4, 8, 16, 32):
        yield ((times - window.start) / window.span * parts).astype(np.int64)


def _rates(counts: Floats, exposure: Floats, factors: list[Ints]) -> Floats:
    """By cell, the Poisson rate: a product of those factors that the counts call for."""
    counts = counts * (exposure > 0)
    if not counts.any():
        return np.zeros(len(counts))
    rates, chosen = np.full(len(counts), counts.sum() / exposure.sum()), list[int]()
    observed = [np.bincount(factor, counts) for factor in factors]
    while True:
        expected, scores = rates * exposure, {}
        for n, (factor, seen) in enumerate(zip(factors, observed, strict=True)):
            due = np.bincount(factor, expected)
            gain, freedom = special.kl_div(seen, due).sum(), max(int((due > 0).sum()) - 1, 1)
            if n not in chosen and special.chdtrc(freedom, 2 * gain) < _LEVEL:
                scores[n] = gain - _PENALTY * freedom
        if not scores:
            return rates
        chosen.append(max(scores, key=scores.__getitem__))
        for n in chosen * 2:  # the halves keep a part that was never open at the general rate
            due = np.bincount(factors[n], rates * exposure)
            rates = rates * ((observed[n] + 0.5) / (due + 0.5))[factors[n]]
        rates *= counts.sum() / (rates @ exposure)


def _shut_in_steps(
    gate: Gate, middles: Floats, counts: Floats, is_seen: Bools, factors: list[Ints], stay: float
) -> Floats:
    """The share of each step, such as a day, that was full, when only its ends can be seen.

    If comings and goings are mixed, the ends are a fair sample. Then the flows between full and
    one short of it balance. If departures come first, far more steps end full than that allows,
    and the arrivals of such a step are a censored Poisson count, which EM completes.
    """
    is_full = gate.is_shut(middles)
    shut = (is_full * 1.0 + np.append(is_full[0], is_full[:-1])) / 2
    rates = _rates(counts * is_seen, (1 - shut).clip(1e-9) * is_seen, factors)
    is_near = gate.has_one_free(middles) & is_seen
    balance = float(rates[is_near].sum()) * stay / sum(servers for _, servers in gate.stations)
    full, near = int((is_full & is_seen).sum()), int(is_near.sum())
    if full <= balance * (1.1 + 2.5 * math.sqrt(1 / max(full, 1) + 1 / max(near, 1))):
        return np.asarray(shut.clip(max=1 - 1e-9))
    rates = np.full(len(counts), counts.mean())
    for _ in range(12):
        # E[N | N >= k] = rate × P(N >= k - 1) / P(N >= k)
        tails = [
            np.where(k > 0, special.gammainc(k.clip(1), rates), 1) for k in (counts - 1, counts)
        ]
        extra = tails[0] / tails[1].clip(1e-300) - counts / rates.clip(1e-300)
        shut = is_full * extra.clip(0, 1 - 1e-9)
        rates = _rates(counts * is_seen, (1 - shut) * is_seen, factors)
    return np.asarray(shut)
