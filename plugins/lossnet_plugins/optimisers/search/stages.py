"""The course of the search: samples grow as steps shrink and the field narrows."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Outcome, Problem, standard_error
from lossnet_plugins.optimisers._iteration import PHASE, Iteration
from lossnet_plugins.optimisers.search.exploring import Exploring, distinct
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.racing import MOST_RIVALS, race
from lossnet_plugins.optimisers.search.samples import cheapness_of
from lossnet_plugins.optimisers.search.sizing import Sizing
from lossnet_plugins.optimisers.search.table import Table


class Stage(NamedTuple):
    share: float  # of the full sample
    replications: int | None
    scale: float  # these three are as in `Sizing`
    finest: float
    tolerance: float
    entrants: int  # how many allocations it takes over from the stage before
    long_shots: int  # these two are as in `Exploring`
    leaders: int


STAGES = (
    Stage(1 / 64, 2, 1.0, 0.3, 2e-3, 16, 4, 2),
    Stage(1 / 16, 4, 0.4, 0.1, 5e-4, 6, 3, 1),
    Stage(1 / 4, 4, 0.15, 0.0, 1e-4, 4, 1, 1),
    Stage(1, 8, 0.05, 0.0, 3e-5, 3, 1, 1),
)
# From a neighbouring problem's answer the structure is nearly right, so few rivals are followed.
WARM_STAGES = (
    Stage(1 / 64, 2, 0.4, 0.0, 2e-3, 1, 0, 0),
    Stage(1 / 16, 4, 0.15, 0.0, 5e-4, 2, 1, 1),
    Stage(1 / 4, 4, 0.05, 0.0, 1e-4, 2, 0, 0),
)
WITHOUT_NOISE = Stage(1, None, 1.0, 0.0, 0.0, 16, 4, 3)
_FIRST_PHASE = Iteration(iterations=4, tolerance=0.03)
_USUAL_DECISIONS = 10
_MOST_SLOPES = 50_000  # of targets by decisions. The first phase's solver cannot be stopped
# Allocations scored on the full sample, or as many more on a smaller one.
_BUDGET, _MOST_SOLVED = 800, 2_500
_FEW_DECISIONS = 4  # beyond these, an evaluator without batches climbs from the best starts only
_MOST_LAPS = 4
# After the first stage, this fraction of the shortfall may yet be made up, beyond the noise.
_ALLOWANCE = 0.05


class Search:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.moves = problem, Moves(problem)
        self.breadth = max(len(self.moves.free) / _USUAL_DECISIONS, 1)
        self.customers = problem.customers * effort * self._sample_factor()
        first = STAGES[0]
        self.opening = Table(
            problem,
            "starts",
            int(self.customers * first.share),
            first.replications,
            budget=self._budget(first),
        )
        self.tables: list[Table] = []

    def _sample_factor(self) -> float:
        """Each of many stations sees fewer of the customers, and short paths make them cheap."""
        if self.problem.batch == 1:
            return math.sqrt(self.breadth) / 2
        return math.sqrt(self.breadth) * float(np.clip(cheapness_of(self.problem), 0.25, 2))

    def run(self) -> Outcome:
        peaks = self.starts
        if not self.is_noisy:
            peaks = self._stage(WITHOUT_NOISE, peaks)
            return Outcome(peaks[0], "no move improves it", rivals=tuple(peaks[1:MOST_RIVALS]))
        for stage in WARM_STAGES if self.problem.is_warm else STAGES:
            peaks = self._stage(stage, peaks)
        finish = race(self.tables[-1], self._finalists(peaks), _MOST_LAPS)
        return finish.outcome(int(self.customers))

    @property
    def is_noisy(self) -> bool:
        return len(self.opening[self.starts[0]].objective) > 1

    @functools.cached_property
    def starts(self) -> list[Floats]:
        """Best first. Quick work goes before slow, so a search cut short has a sound answer."""
        problem, opening, first = self.problem, self.opening, STAGES[0]
        today = [decision.today for decision in problem.network.decisions]
        given = [problem.start, None if None in today else np.array(today, float)]
        guesses = [each for each in given if each is not None]
        guesses += [problem.typical, *problem.model.starts(problem.network), problem.region.low]
        opening.load(self.moves.allowed(guesses))
        starts = opening.everything()
        if problem.is_warm and len(opening[starts[0]].objective) > 1:  # noisy, so costly
            return starts
        if not problem.targets:  # so small a sample may not show them
            opening.phase = "first climb"
            sizing = Sizing(self.moves, opening, first.scale, first.finest, first.tolerance)
            starts[:1] = opening.run([sizing.climb(starts[0])])
        is_small = len(problem.targets) * len(self.moves.pace) <= _MOST_SLOPES
        if problem.surrogate is not None and is_small:
            ended = _FIRST_PHASE.run(
                problem, opening.customers, opening.replications, recorded=False
            )
            opening.phase = PHASE
            starts.extend(self.moves.allowed([ended.allocation]))
            opening.load(starts)
        return opening.ordered(starts)

    def _stage(self, stage: Stage, peaks: Sequence[Floats]) -> list[Floats]:
        self._table(self.customers * stage.share, stage.replications, self._budget(stage))
        return self._explore(stage, self._entrants(stage, peaks))

    def _table(
        self, customers: float, replications: int | None, budget: float, evidence: float = 0.5
    ) -> Table:
        """A fresh sample, which takes over the record from the last."""
        number = len(self.tables)
        if self.tables:
            self.tables[-1].phase = None
        phase = f"search {number + 1}"
        self.tables.append(
            Table(self.problem, phase, int(customers), replications, number, evidence, budget)
        )
        return self.tables[-1]

    def _entrants(self, stage: Stage, peaks: Sequence[Floats]) -> list[Floats]:
        entrants = distinct(peaks, stage.entrants)
        if len(self.tables) > 1:
            return self._contenders(entrants)
        if self.problem.batch == 1:
            return entrants[: max(stage.entrants * _FEW_DECISIONS // len(self.moves.pace), 3)]
        return entrants

    def _explore(self, stage: Stage, entrants: Sequence[Floats]) -> list[Floats]:
        *coarser, table = self.tables
        sizing = Sizing(self.moves, table, stage.scale, stage.finest, stage.tolerance)
        return Exploring(sizing, coarser, stage.long_shots, stage.leaders).explore(entrants)

    def _budget(self, stage: Stage) -> float:
        """Each stage may simulate about as much as any other. Few ever use it all."""
        return self.breadth * (_MOST_SOLVED if stage is WITHOUT_NOISE else _BUDGET / stage.share)

    def _contenders(self, peaks: Sequence[Floats]) -> list[Floats]:
        """Those that the last stage did not leave far behind."""
        table = self.tables[-2]
        leader, kept = table[peaks[0]], [peaks[0]]
        allowance = _ALLOWANCE / 2 ** (len(self.tables) - 2)
        for peak in peaks[1:]:
            with np.errstate(invalid="ignore"):
                gains = table[peak].objective - leader.objective
                hope = gains.mean() + 4 * standard_error(gains)
            if hope >= -allowance * abs(leader.rank.shortfall):
                kept.append(peak)
        return kept

    def _finalists(self, peaks: Sequence[Floats]) -> list[Floats]:
        field, width = self.tables[-1].allowed(), max(self.problem.batch, 8)
        return list(self.moves.in_box([field[0], *distinct(peaks, 3), *field[:width]])[:width])
