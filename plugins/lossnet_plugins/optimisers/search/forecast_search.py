"""Finds cheap allocations of an overflow network, by a forecast that simulation keeps correcting.

Each round takes the most promising allocations measured so far as anchors. It corrects the
forecast to agree with an anchor, anneals from there, and simulates the best that it has not tried.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.plugin import Floats, Ints, Tick
from lossnet_plugins.optimisers.search import annealing
from lossnet_plugins.optimisers.search.forecast import Forecast, OverflowArrays, arrays_of, forecast
from lossnet_plugins.optimisers.search.forecast_shifts import ShiftForecast, Timeline
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.table import Table

# A step of annealing solves the whole network, so larger ones are too slow.
_MOST_STATIONS, _MOST_VISITS_AT_ALL = 300, 30_000
_MOST_DECISIONS = 1_000  # with shifts, where a step solves only the spells that it changes
# More stations get more large moves, until the visits make each one too dear.
_USUAL_STATIONS, _MOST_VISITS = 12, 4_000
_FAINT = 0.3  # of its limit. A measure below that is too noisy to correct the forecast in full
_FITTED = 4  # allocations, to which the loads are fitted
_SURGES = np.geomspace(0.7, 6, 24)
# Of a miss. The low one lets a chain pass through allocations that miss, and the high one does not.
_LOW_PRICE, _HIGH_PRICE = 2.0, 8.0
_APART = 0.2  # of the stations: open in one anchor and not the other. It keeps them from merging
# Of the cost, and of a target. A smaller saving or a wider miss would keep every search going.
_SAVING, _NEAR_MISS = 0.003, 0.15
_FEWEST_PROPOSALS = 8  # in a round, for an evaluator without batches
_RUNS_FOR_SHIFTS, _FEWEST_ROUNDS = 20, 3  # usual runs, that the rounds on one sample may take
_FREE = 1e-3  # what a free server counts for, so that those are kept few too


class _Aim(NamedTuple):
    """What a chain minimises. See `annealing.Settings`."""

    price: float
    to_beat: float = math.inf


class _Work(NamedTuple):
    """For `_USUAL_STATIONS`. Many short rounds do better than a few long ones in the same time."""

    chains: int  # on the forecast alone
    length: int  # of each of those, in large moves
    rounds: float  # on each sample but the last, which gets about half as many
    anchors: int  # of a round, for each aim
    later_length: int  # of a chain from an anchor
    extra_rounds: float  # at most, on the last sample, while a saving is a near miss


_COLD = _Work(chains=16, length=30, rounds=2.6, anchors=3, later_length=13, extra_rounds=2.4)
_WARM = _Work(chains=2, length=30, rounds=1, anchors=1, later_length=12, extra_rounds=0)


@attrs.define(eq=False)
class ForecastSearch:
    moves: Moves
    arrays: OverflowArrays
    space: annealing.Space
    effort: float
    shifts: ShiftForecast | None = None  # with it, `arrays` only guides the moves
    _points: dict[bytes, Forecast] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, moves: Moves, effort: float) -> "ForecastSearch | None":
        problem, region, layout = moves.problem, moves.region, moves.problem.network.layout
        is_large = layout.stations > _MOST_STATIONS or len(layout.station) > _MOST_VISITS_AT_ALL
        if is_large or (arrays := arrays_of(problem.network)) is None:
            return None
        shifts, count = None, len(region.cost)
        if layout.rota or layout.each_part:
            if count > _MOST_DECISIONS or not (shifts := ShiftForecast.of(problem.network, arrays)):
                return None
            arrays = shifts.by_decision()
        visits = np.argsort(arrays.station, kind="stable")
        paid = region.cost[region.cost > 0]
        space = annealing.Space(
            cost=region.cost / (np.median(paid) if len(paid) else 1) + _FREE,
            low=region.low,
            high=region.high,
            weights=region.weights,
            caps=region.caps * (1 + 1e-12),
            visits=visits,
            first_visit=np.searchsorted(arrays.station[visits], np.arange(count + 1)),
            owner=np.repeat(np.arange(len(arrays.first) - 1), np.diff(arrays.first)),
            tags=problem.rng.integers(2**62, size=count),
        )
        return cls(moves, arrays, space, effort, shifts)

    def search(self, table: Table, earlier: Table | None, starts: Sequence[Floats]) -> None:
        """Fill the table with promising allocations, beginning with the `earlier` one's best."""
        work = _WARM if table.problem.is_warm else _COLD
        batch = max(table.problem.batch, _FEWEST_PROPOSALS)
        stations, visits = len(self.space.cost), len(table.problem.network.layout.station)
        breadth = self.effort * min(stations / _USUAL_STATIONS, _MOST_VISITS / visits)
        if earlier is None:
            table.load(starts)
            self._allow_for_surges(table, starts[:_FITTED])
            guesses = self._guesses(starts[:_FITTED], work.chains, work.length * breadth)
            table.load(guesses)
            self._allow_for_surges(table, guesses[:_FITTED])
        else:
            table.load(self._survivors(earlier, batch))
        rounds = max(round(work.rounds * math.sqrt(breadth) / (1.8 if table.is_strict else 1)), 1)
        length = work.later_length * math.sqrt(breadth)
        extra = round(work.extra_rounds * breadth) if table.is_strict else 0
        if self.shifts:  # each_part takes long samples, so the rounds go by what they cost
            runs = _RUNS_FOR_SHIFTS * self.effort * table.problem.customers
            affordable = max(int(runs / (table.customers or 1)), _FEWEST_ROUNDS)
            rounds = min(rounds, affordable)
            extra = min(extra, affordable - rounds)
        for _ in range(rounds):
            table.load(self._proposals(table, work.anchors, length, batch))
        for _ in range(extra):
            if not self._has_near_miss(table):
                break
            table.load(self._proposals(table, work.anchors, 2 * length, batch))

    def _has_near_miss(self, table: Table) -> bool:
        """Whether a real saving only just fails, so that another layout might make it."""
        cost = self.space.cost
        most = (1 - _SAVING) * cost @ table.everything()[0]
        cheaper = (each for each in table.allowed() if cost @ each < most)
        return any(table[each].excess.max() < _NEAR_MISS for each in cheaper)

    def _survivors(self, table: Table, count: int) -> list[Floats]:
        """The best by each measure: of all structures, and within the best ones."""
        lists = [table.allowed(), self._leaders(table, count // 4, _Aim(_LOW_PRICE))]
        lists += [self._by_energy(table, aim) for aim in self._aims(table)]
        ranked = (each for row in itertools.zip_longest(*lists) for each in row if each is not None)
        return list({each.tobytes(): each for each in ranked}.values())[:count]

    def _allow_for_surges(self, table: Table, allocations: Sequence[Floats]) -> None:
        """Scale the forecast's loads to fit these, since peaks and bursts act as more load."""
        if not allocations:
            return
        measured = np.array([self._excess(table, each) for each in allocations]) + 1

        def misfit(search: ForecastSearch) -> float:
            expected = np.exp([search._point(each).log_ratio for each in allocations])
            return float((np.log((measured + _FAINT) / (expected + _FAINT)) ** 2).sum())

        best = min(map(self._scaled, (1.0, *_SURGES)), key=misfit)
        self.arrays, self.shifts, self._points = best.arrays, best.shifts, {}

    def _scaled(self, factor: float) -> "ForecastSearch":
        arrays = self.arrays._replace(load=self.arrays.load * factor)
        return attrs.evolve(self, arrays=arrays, shifts=self.shifts and self.shifts.scaled(factor))

    def _excess(self, table: Table, allocation: Floats) -> Floats:
        """As measured, by target of the forecast."""
        excess = table[allocation].excess
        return self.shifts.measured(excess) if self.shifts else excess

    def _begin(self, allocation: Floats) -> tuple[Forecast, Timeline | None]:
        if self.shifts:
            return self.shifts.begin(allocation)
        return forecast(self.arrays, allocation), None

    def _guesses(self, starts: Sequence[Floats], chains: int, length: float) -> list[Floats]:
        """By the forecast alone: one allocation from each of many chains."""
        plain, nothing = np.zeros_like(self._point(starts[0]).log_ratio), np.zeros(0, np.int64)
        tasks = [(starts[n % len(starts)], plain, _Aim(_LOW_PRICE)) for n in range(chains)]
        return self._anneal(tasks, length, nothing, 1)

    def _proposals(self, table: Table, anchors: int, length: float, count: int) -> list[Floats]:
        """About `count` allocations that the table has not scored."""
        tasks = [
            (anchor, self._correction(table, anchor), aim)
            for aim in self._aims(table)
            for anchor in self._leaders(table, anchors, aim)
        ]
        known = np.array(table.everything(), np.int64) @ self.space.tags
        return self._anneal(tasks, length, known, max(count // len(tasks), 1)) if tasks else []

    def _aims(self, table: Table) -> list[_Aim]:
        """To beat the best so far, by much at some risk or narrowly; and to be safe."""
        best = table.everything()[0]
        cost = math.inf if table.rank(best).violation else float(self.space.cost @ best)
        return [_Aim(_LOW_PRICE, cost), _Aim(_HIGH_PRICE, cost), _Aim(_HIGH_PRICE)]

    def _leaders(self, table: Table, count: int, aim: _Aim) -> list[Floats]:
        """The most promising allocations whose sets of open stations are well apart."""
        kept: list[Floats] = []
        least = max(_APART * len(self.space.cost), 1)
        for each in self._by_energy(table, aim):
            if all(((each > 0) != (other > 0)).sum() >= least for other in kept):
                kept.append(each)
            if len(kept) == count:
                break
        return kept

    def _by_energy(self, table: Table, aim: _Aim) -> list[Floats]:
        return sorted(table.allowed(), key=lambda each: self._energy(table, each, aim))

    def _energy(self, table: Table, allocation: Floats, aim: _Aim) -> float:
        """Its cost, and the price of the misses that were measured."""
        point, cost = self._point(allocation), self.space.cost
        errors = _logarithm(self._excess(table, allocation)) - point.log_ratio
        missed = annealing.penalty(point, errors, cost, np.empty(len(cost) + 1))
        return annealing.handicapped(float(cost @ allocation), aim.to_beat) + aim.price * missed

    def _point(self, allocation: Floats) -> Forecast:
        if (key := allocation.tobytes()) not in self._points:
            self._points[key] = self._begin(allocation)[0]
        return self._points[key]

    def _correction(self, table: Table, anchor: Floats) -> Floats:
        measured, expected = _logarithm(self._excess(table, anchor)), self._point(anchor).log_ratio
        weight = np.minimum(np.exp(np.maximum(measured, expected)) / _FAINT, 1)
        least = math.log(_FAINT / 3)
        return np.asarray(weight * (np.maximum(measured, least) - np.maximum(expected, least)))

    def _anneal(
        self, tasks: Sequence[tuple[Floats, Floats, _Aim]], length: float, known: Ints, each: int
    ) -> list[Floats]:
        """A task is a start, a correction and an aim. Each gives its `each` best allocations."""
        problem, waived = self.moves.problem, np.zeros(1)
        if self.shifts:  # a class has no target in the parts in which it never comes
            waived = np.where(np.isin(range(self.shifts.targets), self.shifts.column), 0, -np.inf)
        chains = [
            (
                start.copy(),
                annealing.Settings(fix + waived, *aim, math.ceil(length), known, int(seed)),
            )
            for (start, fix, aim), seed in zip(
                tasks, problem.rng.integers(2**31, size=len(tasks)), strict=True
            )
        ]

        def run(chain: tuple[Floats, annealing.Settings], _: Tick) -> Floats:
            start, settings = chain
            found = annealing.Proposals(
                np.zeros((each, len(start))), np.full(each, np.inf), np.full(each, -1)
            )
            point, timeline = self._begin(start)
            annealing.anneal(self.arrays, self.space, settings, start, point, found, timeline)
            return np.asarray(found.allocations[np.isfinite(found.energies)])

        return list(
            self.moves.in_box(np.vstack(problem.executor.map(run, chains, problem.check_time)))
        )


def _logarithm(excess: Floats) -> Floats:
    return np.log(np.maximum(excess + 1, 1e-6))
