"""The forecast of an overflow network whose servers and demand change through the period.

Time is cut into spells, each with one set of shifts on duty, and each is forecast as a steady
network. Its load lags the arrivals by the stays, as the load on unlimited servers would. A target
is judged over windows: the whole period, or with `each_part` the busiest of the parts that have the
same shifts on duty. A window's loss is the mean of its spells', weighted by their customers.
"""

import math
from typing import NamedTuple

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Ints, Layout, Rota, bare_kernel
from lossnet_plugins.optimisers.search.forecast import (
    CLASS_LATE,
    Forecast,
    OverflowArrays,
    blank,
    solve,
)

_MOST_SPELLS = 50  # a week of three shifts a day, even if they overlap
_SLICES = 200  # of the period, at least, over which the lag is followed
_ELASTICITY = 5.0  # of a loss to its load, roughly. So a spell's peak counts for more than its mean
_TRACE = 1e-9  # of a rate, so that a spell with no demand still has a forecast


class Spells(NamedTuple):
    """Those of one window are consecutive."""

    first: Ints  # by window, and one more
    on: Floats  # [spell, decision]: what one server adds to those on duty
    station: Ints  # by decision
    fixed: Floats  # by station: servers that are no decision
    load: Floats  # [spell, visit]
    share: Floats  # [spell, class]
    weight: Floats  # [spell, target]: its share of the window's customers
    staffs: Ints  # [spell, station and one more]: the cheapest decision on duty, or one past all
    busiest: Ints  # by decision: its spell
    siblings: Ints  # [decision, any]: the other decisions of its station, or else itself


class Timeline(NamedTuple):
    """The spells' forecasts for the last allocation, so that only those that change are solved."""

    steady: OverflowArrays
    spells: Spells
    servers: Floats  # [spell, station]
    room: Floats  # by station
    points: Forecast  # each field has a row for each spell
    ratio: Floats  # [spell, target]: of attained to limit


@attrs.frozen(eq=False)
class ShiftForecast:
    """Its forecasts are by decision, and have each target once for each window."""

    steady: OverflowArrays
    spells: Spells
    column: Ints  # by target of the network: the one of the forecast that stands for it, or -1

    @classmethod
    def of(cls, network: Network, steady: OverflowArrays) -> "ShiftForecast | None":
        """None if the shifts change too often, or a station is neither a decision nor in a rota."""
        layout = network.layout
        rota = layout.rota or _always(network)
        if len(rota.names) != len(network.decisions):
            return None
        patterns, duty_of_stretch = np.unique(rota.on, axis=0, return_inverse=True)
        part, stretch, length = _slices(layout, rota)
        duty, rate = duty_of_stretch.ravel()[stretch], layout.rate_by_part[part]
        rate = rate + _TRACE * layout.rate_by_part.max()
        lagged, arrived = _lagged(layout, rate, length), rate * length[:, None]
        work = (lagged @ layout.mean[layout.first[:-1]]) * length
        window_of_part, standing = _windows(layout, part, duty, work)
        pairs = [(w, d) for w, times in enumerate(standing) for d in np.unique(duty[times])]
        if len(pairs) > _MOST_SPELLS:
            return None
        window, duties = np.array(pairs).T
        within = np.array([standing[w] & (duty == d) for w, d in pairs], float)
        come = within @ arrived
        rates = (within @ (arrived * lagged**_ELASTICITY) / come) ** (1 / _ELASTICITY)
        is_own = steady.kind <= CLASS_LATE
        weight = np.where(is_own, come[:, steady.row * is_own], come.sum(axis=1, keepdims=True))
        first = np.searchsorted(window, np.arange(len(standing) + 1))
        on = patterns[duties][:, rota.shift]
        load = rates[:, layout.owner] * layout.mean
        most = layout.by_station(load).max(axis=0)
        spells = Spells(
            first=first,
            on=np.ascontiguousarray(on),
            station=rota.station,
            fixed=np.minimum(rota.fixed, np.ceil(most + 10 * np.sqrt(most) + 20)),
            load=np.ascontiguousarray(load),
            share=come / come.sum(axis=1, keepdims=True),
            weight=np.ascontiguousarray(weight / np.add.reduceat(weight, first[:-1])[window]),
            staffs=_staffs(rota, on, np.array([each.cost for each in network.decisions])),
            busiest=((on > 0) * load.sum(axis=1, keepdims=True)).argmax(axis=0),
            siblings=_siblings(rota.station),
        )
        return cls(steady, spells, _columns(network, window_of_part))

    @property
    def targets(self) -> int:
        return (len(self.spells.first) - 1) * len(self.steady.kind)

    def scaled(self, factor: float) -> "ShiftForecast":
        return attrs.evolve(self, spells=self.spells._replace(load=self.spells.load * factor))

    def measured(self, excess: Floats) -> Floats:
        """From the network's targets to the forecast's: the worst part of each window."""
        worst = np.full(self.targets + 1, -1.0)
        np.maximum.at(worst, self.column, excess)
        return worst[:-1]

    def begin(self, allocation: Floats) -> tuple[Forecast, Timeline]:
        count, stations = len(self.spells.on), len(self.spells.fixed)
        rows = blank(stations, len(self.steady.kind))
        timeline = Timeline(
            self.steady,
            self.spells,
            np.empty((count, stations)),
            np.zeros(stations),
            Forecast._make(np.tile(each, (count, 1)) for each in rows),
            np.zeros(self.spells.weight.shape),
        )
        point = blank(len(allocation), self.targets)
        for _ in range(2):  # a start from nothing is far from the fixed point
            timeline.servers[:] = -1
            solve_spells(timeline, np.array(allocation), point)
        return point, timeline

    def by_decision(self) -> OverflowArrays:
        """A network to choose moves by: its stations are the decisions, with a class for each
        class in each spell that is some shift's busiest."""
        steady, spells = self.steady, self.spells
        classes, decisions = len(steady.share), len(spells.station)
        owner = np.repeat(np.arange(classes), np.diff(steady.first))
        owners, visited, loads = [], [], []
        shifts = np.unique(spells.on.T > 0, axis=0, return_inverse=True)[1].ravel()
        for shift in range(shifts.max() + 1):
            own = np.flatnonzero(shifts == shift)
            spell = spells.busiest[own[0]]
            staffs = spells.staffs[spell].copy()
            staffs[spells.station[own]] = own
            kept = staffs[steady.station] < decisions
            owners.append(owner[kept] + shift * classes)
            visited.append(staffs[steady.station[kept]])
            loads.append(spells.load[spell, kept])
        first = np.unique(everyone := np.concatenate(owners), return_index=True)[1]
        return steady._replace(
            first=np.append(first, len(everyone)),
            station=np.concatenate(visited),
            load=np.concatenate(loads),
        )


def _always(network: Network) -> Rota:
    """One shift that never ends, for `each_part` without shifts."""
    count, cycle = network.layout.stations, network.layout.period or 1.0
    return Rota(
        cycle=cycle,
        edges=np.array([0, cycle]),
        on=np.ones((1, 1)),
        names=tuple(network.stations),
        station=np.arange(count),
        shift=np.zeros(count, np.int64),
        premium=np.ones(count),
        fixed=np.zeros(count),
    )


def _slices(layout: Layout, rota: Rota) -> tuple[Ints, Ints, Floats]:
    """Short times that make up the period: the part and the stretch of each, and its length."""
    period = layout.period or rota.cycle
    even = np.linspace(0, period, layout.parts * math.ceil(_SLICES / layout.parts) + 1)
    changes = rota.edges[:-1] + rota.cycle * np.arange(round(period / rota.cycle))[:, None]
    edges = np.union1d(even, changes)
    is_real = np.diff(edges) > 1e-8 * period
    middle, length = (edges[1:] + edges[:-1])[is_real] / 2, np.diff(edges)[is_real]
    return (middle / period * layout.parts).astype(np.int64), rota.stretch_at(middle), length


def _lagged(layout: Layout, rate: Floats, length: Floats) -> Floats:
    """[slice, class]: the rate, smoothed exponentially over the time that a stay has left."""
    memory = np.array([layout.laws[visit].residual for visit in layout.first[:-1]])
    kept = np.exp(-length[:, None] / np.clip(memory, 1e-300, 1e3 * length.sum()))
    lagged, level = np.empty_like(rate), np.zeros(len(memory))
    for at in range(len(length)):
        level = lagged[at] = rate[at] + (level - rate[at]) * kept[at]
    if layout.run_length:
        return lagged
    left = kept.cumprod(axis=0)  # of the level at the start, which is that at the end
    return np.asarray(lagged + left * level / (1 - left[-1]))


def _windows(layout: Layout, part: Ints, duty: Ints, work: Floats) -> tuple[Ints, np.ndarray]:
    """Each part's window; and [window, slice], the times that stand for it."""
    if not layout.each_part:
        return np.zeros(layout.parts, np.int64), np.ones((1, len(part)), bool)
    has_duty = np.zeros((layout.parts, duty.max() + 1), bool)
    has_duty[part, duty] = True
    window = np.unique(has_duty, axis=0, return_inverse=True)[1].ravel()
    is_in = window == np.arange(window.max() + 1)[:, None]
    busiest = np.where(is_in, np.bincount(part, work), -1).argmax(axis=1)
    return window, part == busiest[:, None]


def _columns(network: Network, window_of_part: Ints) -> Ints:
    """With `each_part`, a target on the whole period follows from those on its parts."""
    targets = network.rules.targets(network)
    whole = [(each.group, each.row, each.measure) for each in targets if not each.part]
    if not network.layout.each_part:
        return np.arange(len(whole))
    number = {key: n for n, key in enumerate(whole)}
    return np.array(
        [
            window_of_part[t.part - 1] * len(whole) + number[t.group, t.row, t.measure]
            if t.part
            else -1
            for t in targets
        ]
    )


def _staffs(rota: Rota, on: Floats, cost: Floats) -> Ints:
    staffs = np.full((len(on), len(rota.fixed) + 1), len(cost))
    for decision in np.argsort(-cost, kind="stable"):
        staffs[on[:, decision] > 0, rota.station[decision]] = decision
    return staffs


def _siblings(station: Ints) -> Ints:
    numbers, width = np.arange(len(station)), max(np.bincount(station).max() - 1, 1)
    others = (numbers[(station == station[one]) & (numbers != one)] for one in numbers)
    return np.array([np.resize(row if len(row) else one, width) for one, row in enumerate(others)])


@bare_kernel
def solve_spells(timeline: Timeline, allocation: Floats, point: Forecast) -> None:
    spells, points, ratio = timeline.spells, timeline.points, timeline.ratio
    for spell in range(len(spells.on)):
        _solve_spell(timeline, allocation, spell)
    for decision in range(len(allocation)):
        spell, station = spells.busiest[decision], spells.station[decision]
        point.blocking[decision] = points.blocking[spell, station]
        point.offered[decision] = points.offered[spell, station]
    for window in range(len(spells.first) - 1):
        first, beyond = spells.first[window], spells.first[window + 1]
        for target in range(ratio.shape[1]):
            worst, total, most = first, 1e-300, 1e-300
            for spell in range(first, beyond):
                term = spells.weight[spell, target] * ratio[spell, target]
                total += term
                if term > most:
                    worst, most = spell, term
            at = window * ratio.shape[1] + target
            is_alone = beyond == first + 1
            point.log_ratio[at] = points.log_ratio[first, target] if is_alone else math.log(total)
            point.hub[at] = spells.staffs[worst, points.hub[worst, target]]
            # A miss that several spells share takes servers in each.
            point.size[at] = points.size[worst, target] * total / most
            point.allowance[at] = points.allowance[worst, target]


@bare_kernel
def _solve_spell(timeline: Timeline, allocation: Floats, spell: int) -> None:
    steady, spells, servers, rows = timeline.steady, timeline.spells, timeline.room, timeline.points
    for station in range(len(servers)):
        servers[station] = spells.fixed[station]
    for decision in range(len(allocation)):
        servers[spells.station[decision]] += spells.on[spell, decision] * allocation[decision]
    is_same = True
    for station in range(len(servers)):
        is_same &= servers[station] == timeline.servers[spell, station]
        timeline.servers[spell, station] = servers[station]
    if is_same:
        return
    arrays = OverflowArrays(
        steady.first,
        spells.share[spell],
        steady.station,
        spells.load[spell],
        steady.in_time,
        steady.sharing,
        steady.kind,
        steady.row,
        steady.limit,
        steady.log_limit,
        steady.total_load,
        steady.pools,
    )
    point = Forecast(
        rows.blocking[spell],
        rows.offered[spell],
        rows.log_blocking[spell],
        rows.log_ratio[spell],
        rows.hub[spell],
        rows.size[spell],
        rows.allowance[spell],
    )
    solve(arrays, servers, point)
    for target in range(len(steady.kind)):
        timeline.ratio[spell, target] = math.exp(point.log_ratio[target])
