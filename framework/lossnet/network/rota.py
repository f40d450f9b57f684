"""Who is on duty when: from the servers on each shift to those at each station through time."""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import attrs
import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.network.elements import Station, shared_key
from lossnet.network.shifts import Shift

MOST_REPEATS = 400  # of the longest period, within one that all share. A year holds 365 days
MOST_CHANGES = 20_160  # in a cycle: a start and an end in every minute of a week
_GRAIN = 1e-9  # of the cycle. Changes closer than this are one, so rounding leaves no gaps


@attrs.frozen(eq=False)
class Rota:
    """A network's shifts as arrays. It is `network.layout.rota`, which is None without shifts.

    Time falls into stretches, in each of which nobody starts or ends a shift. They repeat after
    `cycle`. In a run with an end the cycle is the run, and the last stretch goes on beyond it.
    A station has a decision for each of its shifts, or just one that is always on duty.
    """

    cycle: float
    edges: Floats  # by stretch, and one more: from 0 to `cycle`
    on: Floats  # [stretch, shift]: how many of its starts are on duty. The last shift is "always"
    names: tuple[str, ...]  # by decision
    station: Ints  # by decision
    shift: Ints  # by decision
    premium: Floats  # by decision
    fixed: Floats  # by station: servers that are no decision

    @classmethod
    def of(
        cls,
        stations: Mapping[str, Station],
        shifts: Mapping[str, Shift],
        time_unit: str | None,
        period: float | None,
        run_length: float | None,
    ) -> "Rota | None":
        """`period` is that of the arrivals, after which a shift repeats unless it says when."""
        own = [shared_key(station, "shifts") or () for station in stations.values()]
        used = {name: shifts[name] for each in own for name in each}
        if not used:
            return None
        timings = [shift.timing(time_unit) for shift in used.values()]
        repeats = [every or period for _, every in timings]
        cycle = run_length or shared_period([every for every in repeats if every])
        if cycle is None:
            raise InputError("shifts: they never repeat together. Give them the same `every`.")
        spells = [
            _spells(starts, shift.length, every, cycle)
            for (starts, _), shift, every in zip(timings, used.values(), repeats, strict=True)
        ]
        times = np.unique(np.clip(np.concatenate([[0, cycle], *map(np.ravel, spells)]), 0, cycle))
        edges = np.append(times[:-1][np.diff(times) > _GRAIN * cycle], cycle)
        edges[0], middles = 0.0, (edges[1:] + edges[:-1]) / 2
        on = [begins.searchsorted(middles) - ends.searchsorted(middles) for begins, ends in spells]
        number = {name: n for n, name in enumerate(used)}
        rows = [
            (f"{name}.{shift}", s, number[shift], used[shift].premium)
            if shift
            else (name, s, len(used), 1.0)
            for s, (name, each) in enumerate(zip(stations, own, strict=True))
            for shift in each or ("",)
        ]
        names, station, shift, premium = zip(*rows, strict=True)
        return cls(
            cycle=cycle,
            edges=edges,
            on=np.column_stack([*on, np.ones(len(middles))]),
            names=names,
            station=np.array(station),
            shift=np.array(shift),
            premium=np.array(premium),
            fixed=np.zeros(len(stations)),
        )

    def with_fixed(self, is_fixed: Bools, servers: float) -> "Rota":
        """The rota in which these stations are no decision, and always have so many servers."""
        kept = ~is_fixed[self.station]
        return attrs.evolve(
            self,
            names=tuple(name for name, is_kept in zip(self.names, kept, strict=True) if is_kept),
            station=self.station[kept],
            shift=self.shift[kept],
            premium=self.premium[kept],
            fixed=np.where(is_fixed, servers, self.fixed),
        )

    @functools.cached_property
    def share(self) -> Floats:
        """By decision, the share of the time that one of its servers is on duty."""
        return np.asarray(np.diff(self.edges) @ self.on / self.cycle)[self.shift]

    def on_duty(self, allocations: Floats) -> Floats:
        """From [..., decision] to [..., stretch, station]."""
        return self._by_station(allocations, self.on)

    def most(self, allocations: Floats) -> Floats:
        """[..., station]: the most who are ever on duty."""
        return np.asarray(self._by_station(allocations, np.unique(self.on, axis=0)).max(axis=-2))

    def mean(self, allocations: Floats) -> Floats:
        """[..., station]: the mean number on duty."""
        return self.mean_by_part(allocations, self.cycle, 1)[..., 0, :]

    def mean_by_part(self, allocations: Floats, period: float, parts: int) -> Floats:
        """[..., part, station]: the mean number on duty in equal parts of some whole cycles."""
        worked = np.vstack([0 * self.on[0], (np.diff(self.edges)[:, None] * self.on).cumsum(0)])
        cycles, within = np.divmod(np.linspace(0, period, parts + 1), self.cycle)
        totals = [cycles * each[-1] + np.interp(within, self.edges, each) for each in worked.T]
        return self._by_station(allocations, np.round(np.diff(totals).T * parts / period, 9))

    def stretch_at(self, times: Floats) -> Ints:
        """The stretch that each time falls in. A change at that very time has been made."""
        within = (times + _GRAIN * self.cycle) % self.cycle
        return np.asarray(self.edges.searchsorted(within, "right") - 1)

    def _by_station(self, allocations: Floats, on: Floats) -> Floats:
        table = np.zeros((*allocations.shape[:-1], on.shape[1], len(self.fixed)))
        table[..., self.shift, self.station] = allocations
        return np.asarray(on @ table + self.fixed)


def shared_period(periods: Sequence[float]) -> float | None:
    """The shortest time that is a whole number of each period, if there is one of modest length."""
    if not periods:
        return None
    ratios = [max(periods) / period for period in periods]
    repeats = math.lcm(*(Fraction(r).limit_denominator(MOST_REPEATS).denominator for r in ratios))
    is_whole = all(math.isclose(repeats * r, round(repeats * r), rel_tol=_GRAIN) for r in ratios)
    return repeats * max(periods) if is_whole and repeats <= MOST_REPEATS else None


def _spells(starts: Sequence[float], length: float, every: float | None, cycle: float) -> Floats:
    """The beginnings and the ends, each in order, of a shift's spells that may touch the cycle."""
    begins = np.array(starts)
    if every:
        if 2 * len(starts) * (cycle + length) / every > 2 * MOST_CHANGES:
            raise InputError(
                f"shifts: they change over {MOST_CHANGES:,} times before they repeat or the run "
                "ends. Check that `every` has the right unit."
            )
        laps = np.arange(-math.ceil(length / every), math.ceil(cycle / every))
        begins = (begins % every + every * laps[:, None]).ravel()
    return np.sort([begins, begins + length])
