"""Finds cheap allocations of an overflow network, by a forecast that simulation keeps correcting.

Each round takes the most promising allocations measured so far as anchors. It corrects the
forecast to agree with an anchor, anneals from there, and simulates the best that it has not tried.
"""

import itertools
import math
from collections.abc import Sequence

import attrs
import numpy as np

from lossnet.plugin import Floats, Ints, Problem, Tick
from lossnet_plugins.optimisers.search import annealing
from lossnet_plugins.optimisers.search.forecast import Fleet, Point, fleet_of, forecast
from lossnet_plugins.optimisers.search.table import Table

_MOST_STATIONS = 300  # a step of annealing solves the whole network, so more are too slow
# More stations get more jumps, until the visits make each jump too dear.
_USUAL_STATIONS, _MOST_VISITS = 12, 4_000
_FAINT = 0.3  # of its limit. A measure below that is too noisy to correct the forecast in full
_SURGES = np.geomspace(0.7, 6, 24)
# Half the chains may miss a target to save more than mending it would cost. The rest may not.
_BOLD, _CAUTIOUS = 1.0, 8.0
_CHAINS, _WARM_CHAINS, _JUMPS, _LATER_JUMPS, _LAST_JUMPS = 16, 4, 60, 25, 10
_ROUNDS, _LAST_ROUNDS, _ANCHORS = 2, 1, 4
_FREE = 1e-3  # what a free server counts for, so that those are kept few too


@attrs.define(eq=False)
class Scout:
    problem: Problem
    fleet: Fleet
    ground: annealing.Ground
    effort: float
    _points: dict[bytes, Point] = attrs.field(factory=dict, init=False)

    @classmethod
    def of(cls, problem: Problem, effort: float) -> "Scout | None":
        region = problem.region
        if len(region.low) > _MOST_STATIONS or (fleet := fleet_of(problem.network)) is None:
            return None
        layout = problem.network.layout
        visits = np.argsort(layout.station, kind="stable")
        paid = region.cost[region.cost > 0]
        ground = annealing.Ground(
            cost=region.cost / (np.median(paid) if len(paid) else 1) + _FREE,
            low=region.low,
            high=region.high,
            weights=region.weights,
            caps=region.caps * (1 + 1e-12),
            visits=visits,
            first_visit=np.searchsorted(layout.station[visits], np.arange(layout.stations + 1)),
            owner=layout.owner,
            tags=problem.rng.integers(2**62, size=layout.stations),
        )
        return cls(problem, fleet, ground, effort)

    def search(
        self, table: Table, earlier: Table | None, starts: Sequence[Floats], is_warm: bool
    ) -> None:
        """Fill the table with promising allocations, beginning with the `earlier` one's best."""
        batch = max(self.problem.batch, 8)
        if earlier is None:
            table.load(starts)
            self.allow_for_surges(table, starts[:4])
            chains = round((_WARM_CHAINS if is_warm else _CHAINS) * math.sqrt(self.effort))
            table.load(guesses := self.guesses(starts[: 1 if is_warm else 4], chains, _JUMPS))
            self.allow_for_surges(table, guesses[:4])
        else:
            table.load(self._survivors(earlier, batch))
        is_last = table.evidence > 0.5
        for _ in range(_LAST_ROUNDS if is_last or is_warm else _ROUNDS):
            table.load(
                self.proposals(table, _ANCHORS, _LAST_JUMPS if is_last else _LATER_JUMPS, batch)
            )

    def _survivors(self, table: Table, count: int) -> list[Floats]:
        """The best by each measure: of all structures, and within the best ones."""
        allowed = [each for each in table.everything() if not table.rank(each).is_outside]
        lists = [allowed, self.leaders(table, count // 4, _BOLD)]
        lists += [
            sorted(allowed, key=lambda x: self.energy(table, x, p)) for p in (_BOLD, _CAUTIOUS)
        ]
        ranked = (each for row in itertools.zip_longest(*lists) for each in row if each is not None)
        return list({each.tobytes(): each for each in ranked}.values())[:count]

    def allow_for_surges(self, table: Table, allocations: Sequence[Floats]) -> None:
        """Scale the forecast's loads to fit these, since peaks and bursts act as more load."""
        measured = np.array([table[each].excess for each in allocations]) + 1

        def misfit(fleet: Fleet) -> float:
            expected = np.exp([forecast(fleet, each).excess for each in allocations])
            return float((np.log((measured + _FAINT) / (expected + _FAINT)) ** 2).sum())

        scaled = (self.fleet._replace(load=self.fleet.load * factor) for factor in _SURGES)
        self.fleet = min([self.fleet, *scaled], key=misfit)
        self._points.clear()

    def guesses(self, starts: Sequence[Floats], chains: int, jumps: int) -> list[Floats]:
        """By the forecast alone: one allocation from each of many chains."""
        plain, nothing = np.zeros(len(self.fleet.kind)), np.zeros(0, np.int64)
        tasks = [(starts[n % len(starts)], plain, 2 * _BOLD) for n in range(chains)]
        return self._anneal(tasks, jumps, nothing, 1)

    def proposals(self, table: Table, anchors: int, jumps: int, count: int) -> list[Floats]:
        """About `count` allocations that the table has not scored."""
        tasks = [
            (anchor, self._correction(table, anchor), price)
            for price in (_BOLD, _CAUTIOUS)
            for anchor in self.leaders(table, anchors, price)
        ]
        known = np.sort(self._tags(np.array(table.everything())))
        return self._anneal(tasks, jumps, known, max(count // len(tasks), 1))

    def leaders(self, table: Table, count: int, price: float = _BOLD) -> list[Floats]:
        """The most promising allocation of each of the best sets of open stations."""
        allowed = [each for each in table.everything() if not table.rank(each).is_outside]
        by_layout: dict[bytes, Floats] = {}
        for each in sorted(allowed, key=lambda each: self.energy(table, each, price)):
            by_layout.setdefault((each > 0).tobytes(), each)
        return list(by_layout.values())[:count]

    def energy(self, table: Table, allocation: Floats, price: float = _BOLD) -> float:
        """Its cost, and the price of the misses that were measured."""
        point, cost = self._point(allocation), self.ground.cost
        errors = _logarithm(table[allocation].excess) - point.excess
        missed = annealing.penalty(point, errors, cost, np.empty(len(cost) + 1))
        return float(cost @ allocation + price * missed)

    def _point(self, allocation: Floats) -> Point:
        if (key := allocation.tobytes()) not in self._points:
            self._points[key] = forecast(self.fleet, allocation.copy())
        return self._points[key]

    def _correction(self, table: Table, anchor: Floats) -> Floats:
        measured, expected = _logarithm(table[anchor].excess), self._point(anchor).excess
        weight = np.minimum(np.exp(np.maximum(measured, expected)) / _FAINT, 1)
        least = math.log(_FAINT / 3)
        return np.asarray(weight * (np.maximum(measured, least) - np.maximum(expected, least)))

    def _tags(self, allocations: Floats) -> Ints:
        return np.asarray(allocations.astype(np.int64) @ self.ground.tags)

    def _anneal(
        self, tasks: Sequence[tuple[Floats, Floats, float]], jumps: int, known: Ints, each: int
    ) -> list[Floats]:
        """A task is a start, a correction and a price. Each gives its `each` best allocations."""
        problem = self.problem
        breadth = min(len(self.ground.cost) / _USUAL_STATIONS, _MOST_VISITS / len(self.fleet.station))
        jumps = math.ceil(jumps * self.effort * breadth)
        chains = [
            (start.copy(), annealing.Brief(fix, price, jumps, known, problem.rng.integers(2**31)))
            for start, fix, price in tasks
        ]

        def run(chain: tuple[Floats, annealing.Brief], _: Tick) -> Floats:
            start, brief = chain
            found = annealing.Proposals(
                np.zeros((each, len(start))), np.full(each, np.inf), np.full(each, -1)
            )
            point = forecast(self.fleet, start)
            annealing.anneal(self.fleet, self.ground, brief, start, point, found)
            return np.asarray(found.allocations[np.isfinite(found.energies)] + 0.0)

        return list(np.vstack(problem.executor.map(run, chains, problem.check_time)))


def _logarithm(excess: Floats) -> Floats:
    return np.log(np.maximum(excess + 1, 1e-6))
