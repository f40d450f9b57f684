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
_MOST_SPELLS = 200_000  # of all shifts in a cycle
_MOST_CELLS = 10_000_000  # stretches × stations, or × shifts
_CELLS_AT_ONCE = 2**22  # of a batch of allocations. More is no faster, and takes memory
_TOO_OFTEN = (
    "shifts: they change too often before they repeat or the run ends. Check that `every` has the "
    "right unit, or let more of them start together."
)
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
    repeats: bool = True  # or else the cycle is a run with an end

    @classmethod
    def of(
        cls,
        stations: Mapping[str, Station],
        shifts: Mapping[str, Shift],
        time_unit: str | None,
        period: float | None,
        run_length: float | None,
        origin: float = 0.0,
    ) -> "Rota | None":
        """`period` is that of the arrivals, after which a shift repeats unless it says when.

        Time 0 is `origin` after a Monday's midnight.
        """
        own = [shared_key(station, "shifts") or () for station in stations.values()]
        used = {name: shifts[name] for each in own for name in each}
        if not used:
            return None
        timings = [_timing(*each, time_unit, period, run_length) for each in used.items()]
        cycle = run_length or shared_period([every for _, every in timings if every])
        if cycle is None:
            raise InputError("shifts: they never repeat together. Give them the same `every`.")
        if sum(len(starts) * cycle / (every or cycle) for starts, every in timings) > _MOST_SPELLS:
            raise InputError(_TOO_OFTEN)
        spells = [
            _spells(np.array(starts) - origin, shift.length, every, cycle)
            for (starts, every), shift in zip(timings, used.values(), strict=True)
        ]
        times = np.unique(np.clip(np.concatenate([[0, cycle], *map(np.ravel, spells)]), 0, cycle))
        edges = np.append(times[:-1][np.diff(times) > _GRAIN * cycle], cycle)
        edges[0], middles = 0.0, (edges[1:] + edges[:-1]) / 2
        if len(middles) > min(MOST_CHANGES, _MOST_CELLS / max(len(stations), len(used))):
            raise InputError(_TOO_OFTEN)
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
            repeats=not run_length,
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
        return self._by_station(allocations, self._patterns, only_most=True)[..., 0, :]

    @functools.cached_property
    def _patterns(self) -> Floats:
        return np.unique(self.on, axis=0)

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
        times = times + _GRAIN * self.cycle
        within = times % self.cycle if self.repeats else times
        return np.asarray(self.edges[:-1].searchsorted(within, "right") - 1)

    def _by_station(self, allocations: Floats, on: Floats, only_most: bool = False) -> Floats:
        """[..., row of `on`, station], worked out for a few allocations at a time."""
        batch, stations = allocations.reshape(-1, len(self.names)), len(self.fixed)
        servers = np.empty((len(batch), 1 if only_most else len(on), stations))
        step = max(_CELLS_AT_ONCE // (max(on.shape) * stations), 1)
        for at in range(0, len(batch), step):
            table = np.zeros((len(some := batch[at : at + step]), on.shape[1], stations))
            table[:, self.shift, self.station] = some
            if (is_endless := np.isinf(table)).any():  # 0 × inf is no number
                rows = np.where(on @ is_endless > 0, np.inf, on @ np.where(is_endless, 0, table))
            else:
                rows = on @ table
            servers[at : at + step] = rows.max(axis=1, keepdims=True) if only_most else rows
        servers += self.fixed
        return servers.reshape(*allocations.shape[:-1], *servers.shape[1:])


def shared_period(periods: Sequence[float]) -> float | None:
    """The shortest time that is a whole number of each period, if there is one of modest length."""
    if not periods:
        return None
    ratios = [max(periods) / period for period in periods]
    repeats = math.lcm(*(Fraction(r).limit_denominator(MOST_REPEATS).denominator for r in ratios))
    is_whole = all(math.isclose(repeats * r, round(repeats * r), rel_tol=_GRAIN) for r in ratios)
    return repeats * max(periods) if is_whole and repeats <= MOST_REPEATS else None


def _timing(
    name: str, shift: Shift, time_unit: str | None, period: float | None, run_length: float | None
) -> tuple[tuple[float, ...], float | None]:
    try:
        starts, every = shift.timing(time_unit, period)
    except InputError as error:
        raise InputError(f"shifts.{name}.{error}") from None
    if not every and not run_length:
        raise InputError(
            f"shifts.{name}.every: is missing, and no profile has a period to repeat with. Add "
            'every = "1 day", or write the start as "07:00".'
        )
    return starts, every


def _spells(begins: Floats, length: float, every: float | None, cycle: float) -> Floats:
    """The beginnings and the ends, each in order, of a shift's spells that may touch the cycle."""
    if every:
        laps = np.arange(-math.ceil(length / every), math.ceil(cycle / every))
        begins = (begins % every + every * laps[:, None]).ravel()
    return np.sort([begins, begins + length])
