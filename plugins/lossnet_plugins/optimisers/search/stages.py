"""The course of the search: samples grow as steps shrink and the field narrows."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Outcome, Problem, half_width
from lossnet_plugins.optimisers.functional_form import FunctionalForm
from lossnet_plugins.optimisers.search.exploring import Exploring, distinct
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.racing import race
from lossnet_plugins.optimisers.search.sizing import Sizing
from lossnet_plugins.optimisers.search.table import EVIDENCE, Table


class Stage(NamedTuple):
    share: float  # of the full sample
    replications: int | None
    scale: float  # these three are as in `Sizing`
    finest: float
    tolerance: float
    entrants: int  # how many allocations it takes over from the stage before
    gambles: int  # these two are as in `Exploring`
    leaders: int


STAGES = (
    Stage(1 / 100, 2, 1.0, 0.3, 2e-3, 16, 4, 2),
    Stage(1 / 20, 4, 0.4, 0.1, 5e-4, 6, 3, 1),
    Stage(1 / 4, 8, 0.15, 0.0, 1e-4, 4, 1, 1),
    Stage(1, None, 0.05, 0.0, 3e-5, 3, 0, 1),
)
WITHOUT_NOISE = Stage(1, None, 1.0, 0.0, 0.0, 16, 4, 3)
_FIRST_PHASE = FunctionalForm(iterations=4, tolerance=0.03)
_USUAL_DECISIONS = 10
_MOST_LAPS = 5
_MOST_RIVALS = 20
_FAR_BEHIND = 0.99
# A target is judged on a sample in which a class at its limit loses this many customers.
_LOSSES_TO_JUDGE = 4000
_LOSSES_TO_SEE = 30
_MOST_GROWTH = 16


class Search:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.moves = problem, Moves(problem)
        # Each of many stations sees fewer of the customers.
        breadth = math.sqrt(max(len(self.moves.free) / _USUAL_DECISIONS, 1))
        self.customers = problem.customers * effort * breadth
        self.tables: list[Table] = []

    def run(self) -> Outcome:
        problem, first = self.problem, STAGES[0]
        probe = problem.score(problem.typical, self.customers * first.share, 0, first.replications)
        if not probe.is_noisy:
            peaks = self._stage(WITHOUT_NOISE, self._starts())
            return Outcome(peaks[0], "no move improves it", rivals=tuple(peaks[1:_MOST_RIVALS]))
        losses = (probe.limits * probe.attained.denominator.sum(axis=0)[0]) / first.share
        rarest = float(losses.min(initial=np.inf)) if probe.attained.burst else np.inf
        growth = min(max(_LOSSES_TO_JUDGE / max(rarest, 1), 1), _MOST_GROWTH)
        peaks = self._starts()
        for stage in STAGES:
            # Small samples grow the most, since they must at least see the losses.
            share = max(
                stage.share * growth, min(stage.share * _LOSSES_TO_JUDGE / max(rarest, 1), 1)
            )
            peaks = self._stage(stage._replace(share=share), peaks)
        return self._finish(peaks, is_blind=rarest * growth < _LOSSES_TO_SEE)

    def _starts(self) -> list[Floats]:
        problem, first = self.problem, STAGES[0]
        today = [decision.today for decision in problem.network.decisions]
        starts = [problem.typical, *problem.model.starts(problem.network), problem.region.low]
        if problem.surrogate is not None:
            customers = self.customers * first.share
            starts.insert(
                0, _FIRST_PHASE.iterate(problem, customers, first.replications).allocation
            )
        given = [problem.start, None if None in today else np.array(today, float)]
        return list(self.moves.allowed([*(each for each in given if each is not None), *starts]))

    def _stage(self, stage: Stage, peaks: Sequence[Floats]) -> list[Floats]:
        is_last = stage.replications is None
        table = Table(
            self.problem,
            f"search {len(self.tables) + 1}",
            int(self.customers * stage.share),
            stage.replications,
            stream=len(self.tables),
            evidence=EVIDENCE if is_last else 0.5,
        )
        entrants = distinct(peaks, stage.entrants)
        if self.tables:
            entrants = self._contenders(entrants)
            self.tables[-1].phase = None
        sizing = Sizing(self.moves, table, stage.scale, stage.finest, stage.tolerance)
        exploring = Exploring(sizing, tuple(self.tables), stage.gambles, stage.leaders)
        self.tables.append(table)
        return exploring.explore(entrants)

    def _contenders(self, peaks: Sequence[Floats]) -> list[Floats]:
        """Those that the last stage did not leave far behind."""
        table = self.tables[-1]
        leader, kept = table[peaks[0]], [peaks[0]]
        allowance = 0.2 / math.sqrt((table.customers or 1) / self.customers * 1000)
        for peak in peaks[1:]:
            with np.errstate(invalid="ignore"):
                gains = table[peak].objective - leader.objective
                hope = gains.mean() + min(half_width(gains, _FAR_BEHIND), 4 * gains.std(ddof=1))
            if hope >= -allowance * abs(leader.rank.shortfall):
                kept.append(peak)
        return kept

    def _finish(self, peaks: Sequence[Floats], is_blind: bool) -> Outcome:
        problem, table = self.problem, self.tables[-1]
        assert table.customers is not None
        customers = int(table.customers)
        if is_blind and problem.surrogate is not None:
            # No sample can show so rare a loss, so the surrogate's curve must carry on from here.
            form, _ = problem.fit(peaks[0], customers, table.stream)
            beyond = np.ceil(form.best(problem.region, peaks[0]))
            answer = problem.region.round(np.maximum(peaks[0], beyond))
            stopped = "a target is too small to simulate, so the surrogate was extrapolated"
            return Outcome(answer, stopped, customers=customers)
        width = max(problem.batch, 8)
        field = [each for each in table.everything() if not table.rank(each).is_outside]
        leading = table.rank(field[0]).shortfall
        cheaper = [each for each in field if table.rank(each).shortfall < leading]
        runners = [field[0], *distinct(peaks, 3), *cheaper[: width // 2], *field]
        finalists = list(self.moves.in_box(runners[: 2 * width])[:width])
        laps = max(round(_MOST_LAPS / math.sqrt(customers / self.customers)), 2)
        finish = race(problem, finalists, customers, table.stream, laps)
        stopped = "no move improves it, and " + (
            "it won the race"
            if finish.is_decided
            else "its nearest rivals are too close to separate"
        )
        rivals = tuple(finish.order[1:_MOST_RIVALS])
        enough = finish.customers if problem.targets else customers
        return Outcome(finish.order[0], stopped, rivals=rivals, customers=enough)
