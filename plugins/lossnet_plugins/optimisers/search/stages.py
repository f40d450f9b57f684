"""The stages of the search: samples grow as steps shrink and fewer allocations are kept."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Outcome, Problem, Stepwise, standard_error
from lossnet_plugins.optimisers._iteration import PHASE, iterate
from lossnet_plugins.optimisers.search.exploring import IteratedSearch, distinct
from lossnet_plugins.optimisers.search.local_search import LocalSearch
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.racing import MOST_RIVALS, race
from lossnet_plugins.optimisers.search.samples import cheapness_of
from lossnet_plugins.optimisers.search.table import Table


class Stage(NamedTuple):
    share: float  # of the full sample
    replications: int | None
    scale: float  # these three are as in `LocalSearch`
    finest: float
    tolerance: float
    entrants: int  # how many allocations it takes over from the stage before
    restarts: int  # these two are as in `IteratedSearch`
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
# Where each of many allocations is dear, large moves are tried only once, on the smallest sample.
LEAN_STAGES = (
    Stage(1 / 16, 2, 0.3, 0.1, 2e-3, 2, 0, 1),
    Stage(1 / 4, 4, 0.05, 0.0, 5e-4, 1, 0, 0),
    Stage(1, 8, 0.05, 0.0, 2e-4, 1, 0, 0),
)
WITHOUT_NOISE = Stage(1, None, 1.0, 0.0, 0.0, 16, 4, 3)
_FIRST_PHASE = 4, 0.03  # its iterations and tolerance. It only gives a start, so it may be rough
_USUAL_DECISIONS = 10  # a network with more gets larger samples and budgets
_MOST_SLOPES = 50_000  # of targets by decisions. The first phase's solver cannot be stopped
# Allocations scored on the full sample, or as many more on a smaller one.
_BUDGET, _MOST_SOLVED = 800, 2_500
_FEW_DECISIONS = 4  # beyond these, an evaluator without batches searches from the best starts only
_MOST_RACED = 4  # samples in the final race. More settle closer calls, which matter less
# After the first stage, this fraction of the shortfall may yet be made up, beyond the noise.
_ALLOWANCE = 0.05


class Search:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.moves = problem, Moves(problem)
        self.breadth = max(len(self.moves.free) / _USUAL_DECISIONS, 1)
        self.customers = problem.customers * effort * self._sample_factor()
        size, budget = int(self.customers * STAGES[0].share), self._budget(STAGES[0])
        self.opening = Table(problem, "starts", size, STAGES[0].replications, budget=budget)
        self.tables: list[Table] = []
        model = problem.model
        is_shortened = isinstance(model, Stepwise) and model.search_share(problem.network) < 1
        is_dear = problem.batch == 1 and is_shortened
        self.is_lean = is_dear and len(self.moves.free) > _FEW_DECISIONS and effort <= 1
        self.stages = WARM_STAGES if problem.is_warm else LEAN_STAGES if self.is_lean else STAGES

    def _sample_factor(self) -> float:
        """How much to enlarge samples: for many stations, and where short paths make them cheap."""
        if self.problem.batch == 1:
            return math.sqrt(self.breadth) / 2
        return math.sqrt(self.breadth) * float(np.clip(cheapness_of(self.problem), 0.25, 2))

    def run(self) -> Outcome:
        optima = self.starts
        if not self.is_noisy:
            optima = self._stage(WITHOUT_NOISE, optima)
            return Outcome(optima[0], "no move improves it", rivals=tuple(optima[1:MOST_RIVALS]))
        for stage in self.stages:
            optima = self._stage(stage, optima)
        finish = race(self.tables[-1], self._finalists(optima), _MOST_RACED)
        return finish.outcome(int(self.customers))

    @property
    def is_noisy(self) -> bool:
        return len(self.opening[self.starts[0]].objective) > 1

    @functools.cached_property
    def starts(self) -> list[Floats]:
        """The starts, best first. Quick ones come first, so a search cut short has an answer."""
        problem, opening, first = self.problem, self.opening, STAGES[0]
        today = [decision.today for decision in problem.network.decisions]
        given = [problem.start, None if None in today else np.array(today, float)]
        guesses = [each for each in given if each is not None]
        suggested = iter(problem.model.starts(problem.network))
        leading = list(itertools.islice(suggested, 1))
        if leading and not guesses and not problem.targets:  # to hold until any is measured
            problem.record(problem.region.round(leading[0]), None, "starts")
        guesses += [problem.typical, *leading, *suggested, problem.region.low]
        opening.load(self.moves.allowed(guesses))
        starts = opening.everything()
        if problem.is_warm and len(opening[starts[0]].objective) > 1:  # noisy, so costly
            return starts
        if not problem.targets and not self.is_lean:  # so small a sample may not show them
            opening.phase = "first climb"
            local = LocalSearch(self.moves, opening, first.scale, first.finest, first.tolerance)
            starts[:1] = opening.run([local.improve(starts[0])])
        is_small = len(problem.targets) * len(self.moves.pace) <= _MOST_SLOPES
        if problem.surrogate is not None and is_small:
            ended = iterate(problem, *_FIRST_PHASE, sample=(opening.customers, first.replications))
            opening.phase = PHASE
            starts.extend(self.moves.allowed([ended.allocation]))
            opening.load(starts)
        return opening.ordered(starts)

    def _stage(self, stage: Stage, optima: Sequence[Floats]) -> list[Floats]:
        self._table(self.customers * stage.share, stage.replications, self._budget(stage))
        return self._explore(stage, self._entrants(stage, optima))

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

    def _entrants(self, stage: Stage, optima: Sequence[Floats]) -> list[Floats]:
        entrants = distinct(optima, stage.entrants)
        if len(self.tables) > 1:
            return self._contenders(entrants)
        if self.problem.batch == 1:
            return entrants[: max(stage.entrants * _FEW_DECISIONS // len(self.moves.pace), 3)]
        return entrants

    def _explore(self, stage: Stage, entrants: Sequence[Floats]) -> list[Floats]:
        *coarser, table = self.tables
        local = LocalSearch(self.moves, table, stage.scale, stage.finest, stage.tolerance)
        return IteratedSearch(local, coarser, stage.restarts, stage.leaders).explore(entrants)

    def _budget(self, stage: Stage) -> float:
        """The allocations that a stage may score, so that each simulates about as much."""
        return self.breadth * (_MOST_SOLVED if stage is WITHOUT_NOISE else _BUDGET / stage.share)

    def _contenders(self, optima: Sequence[Floats]) -> list[Floats]:
        """Those that the last stage did not leave far behind."""
        table = self.tables[-2]
        leader, kept = table[optima[0]], [optima[0]]
        allowance = _ALLOWANCE / 2 ** (len(self.tables) - 2)
        for optimum in optima[1:]:
            with np.errstate(invalid="ignore"):
                gains = table[optimum].objective - leader.objective
                upper_gain = gains.mean() + 4 * standard_error(gains)
            if upper_gain >= -allowance * abs(leader.rank.shortfall):
                kept.append(optimum)
        return kept

    def _finalists(self, optima: Sequence[Floats]) -> list[Floats]:
        field, width = self.tables[-1].allowed(), max(self.problem.batch, 8)
        return list(self.moves.in_box([field[0], *distinct(optima, 3), *field[:width]])[:width])
