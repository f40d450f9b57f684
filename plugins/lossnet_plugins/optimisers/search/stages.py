"""The course of the search: samples grow as steps shrink and the field narrows."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Outcome, Problem, standard_error
from lossnet_plugins.optimisers.functional_form import FunctionalForm
from lossnet_plugins.optimisers.search.exploring import Exploring, by_promise, distinct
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
    Stage(1 / 64, 2, 1.0, 0.3, 2e-3, 16, 4, 2),
    Stage(1 / 16, 4, 0.4, 0.1, 5e-4, 6, 3, 1),
    Stage(1 / 4, 4, 0.15, 0.0, 1e-4, 4, 1, 1),
    Stage(1, 8, 0.05, 0.0, 3e-5, 3, 0, 1),
)
# From a neighbouring problem's answer the structure is nearly right, so few rivals are followed.
WARM_STAGES = (
    Stage(1 / 64, 2, 0.4, 0.0, 2e-3, 1, 0, 0),
    Stage(1 / 16, 4, 0.15, 0.0, 5e-4, 2, 3, 1),
    Stage(1 / 4, 4, 0.05, 0.0, 1e-4, 2, 0, 0),
)
GROWN = Stage(1, None, 0.05, 0.0, 3e-5, 1, 0, 0)
WITHOUT_NOISE = Stage(1, None, 1.0, 0.0, 0.0, 16, 4, 3)
_FIRST_PHASE = FunctionalForm(iterations=4, tolerance=0.03)
_USUAL_DECISIONS, _USUAL_EVENTS = 10, 6
# Allocations scored on the full sample, or as many more on a smaller one.
_BUDGET, _BUDGET_WITH_TARGETS, _MOST_SOLVED = 800, 200, 2_500
_FEW_DECISIONS = 4  # beyond these, an evaluator without batches climbs from the best starts only
_NEAR_MISS = 0.5  # of a target
_MOST_LAPS = 4
_MOST_RIVALS = 20
# After the first stage, this fraction of the shortfall may yet be made up, beyond the noise.
_ALLOWANCE = 0.05
# How many customers the rarest class must lose, at its limit, for its target to be seen or judged.
_LOSSES_TO_SEE, _LOSSES_TO_JUDGE = 30, 5_000
_GROWTH, _MOST_GROWTH = 3, 9
_CLEAR = 0.9999  # then the verdict on fresh numbers will agree


class Search:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.moves = problem, Moves(problem)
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
        problem = self.problem
        breadth = math.sqrt(max(len(self.moves.free) / _USUAL_DECISIONS, 1))
        if problem.batch == 1:
            return breadth / 2
        lengths = [len(group) for group in problem.model.groups(problem.network)]
        events = 1 + np.mean(lengths) if lengths else _USUAL_EVENTS
        return breadth * float(np.clip(_USUAL_EVENTS / events, 0.25, 2))

    def run(self) -> Outcome:
        peaks = self.starts
        if not self.is_noisy:
            peaks = self._stage(WITHOUT_NOISE, peaks)
            return Outcome(peaks[0], "no move improves it", rivals=tuple(peaks[1:_MOST_RIVALS]))
        if self.problem.targets:
            return self._meet_targets(peaks)
        for stage in WARM_STAGES if self.problem.is_warm else STAGES:
            peaks = self._stage(stage, peaks)
        return self._race(peaks, _MOST_LAPS)

    def _losses_allowed(self) -> float:
        """How many customers the strictest target lets the full sample lose."""
        problem, opening = self.problem, self.opening
        probe = problem.score(problem.typical, opening.customers, 0, opening.replications)
        allowed = probe.limits * probe.attained.denominator.sum(axis=0)[0] / STAGES[0].share
        return float(allowed.min()) if probe.attained.burst else np.inf

    def _meet_targets(self, peaks: Sequence[Floats]) -> Outcome:
        """The sample grows beyond its full size while the evidence leaves a target open."""
        losses = self._losses_allowed()
        visible = _LOSSES_TO_SEE / max(losses, 1e-9)
        for stage in STAGES[:-1]:
            share = max(stage.share, min(visible, 4 * stage.share))
            if share <= STAGES[-2].share:
                peaks = self._stage(stage._replace(share=share), peaks)
        share, is_blind = 1, visible > _MOST_GROWTH
        while True:
            is_last = is_blind or share == _MOST_GROWTH or share * losses >= _LOSSES_TO_JUDGE
            stage = (STAGES[-1] if share == 1 else GROWN)._replace(share=share, replications=None)
            peaks = self._stage(stage, peaks, EVIDENCE if is_last else 0.5)
            if is_blind:
                return self._extrapolate(peaks[0])
            if is_last or self._is_clear(peaks):
                return self._race(peaks, max(_MOST_LAPS // share, 1))
            share *= _GROWTH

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
        if problem.surrogate is not None:
            ended = _FIRST_PHASE.iterate(
                problem, opening.customers, opening.replications, recorded=False
            )
            opening.phase = _FIRST_PHASE.name
            starts.extend(self.moves.allowed([ended.allocation]))
            opening.load(starts)
        return opening.ordered(starts)

    def _stage(self, stage: Stage, peaks: Sequence[Floats], evidence: float = 0.5) -> list[Floats]:
        table = Table(
            self.problem,
            f"search {len(self.tables) + 1}",
            int(self.customers * stage.share),
            stage.replications,
            stream=len(self.tables),
            evidence=evidence,
            budget=self._budget(stage),
        )
        entrants = distinct(peaks, stage.entrants)
        if self.tables:
            entrants = self._contenders(entrants)
            self.tables[-1].phase = None
            if self.problem.targets:
                # Noise in many targets drives a small sample away from a good start.
                table.load([*entrants, *self.starts])
                near = [each for each in self.starts if table[each].excess.max() < _NEAR_MISS]
                field = [*entrants, *near]
                entrants = distinct(by_promise(table, entrants[0], field), len(entrants))
        elif self.problem.batch == 1:
            entrants = entrants[: max(stage.entrants * _FEW_DECISIONS // len(self.moves.pace), 3)]
        sizing = Sizing(self.moves, table, stage.scale, stage.finest, stage.tolerance)
        exploring = Exploring(sizing, tuple(self.tables), stage.gambles, stage.leaders)
        self.tables.append(table)
        return exploring.explore(entrants)

    def _budget(self, stage: Stage) -> float:
        """Each stage may simulate about as much as any other. Few ever use it all."""
        breadth = max(len(self.moves.free) / _USUAL_DECISIONS, 1)
        if stage is WITHOUT_NOISE:
            return _MOST_SOLVED * breadth
        return (_BUDGET_WITH_TARGETS if self.problem.targets else _BUDGET) * breadth / stage.share

    def _contenders(self, peaks: Sequence[Floats]) -> list[Floats]:
        """Those that the last stage did not leave far behind."""
        table = self.tables[-1]
        leader, kept = table[peaks[0]], [peaks[0]]
        allowance = _ALLOWANCE / 2 ** (len(self.tables) - 1)
        for peak in peaks[1:]:
            with np.errstate(invalid="ignore"):
                gains = table[peak].objective - leader.objective
                hope = gains.mean() + 4 * standard_error(gains)
            if hope >= -allowance * abs(leader.rank.shortfall):
                kept.append(peak)
        return kept

    def _finalists(self, peaks: Sequence[Floats]) -> list[Floats]:
        """The leaders, and those better still that only just miss a target."""
        table, width = self.tables[-1], max(self.problem.batch, 8)
        field = [each for each in table.everything() if not table.rank(each).is_outside]
        leading = table.rank(field[0]).shortfall
        cheaper = [each for each in field if table.rank(each).shortfall < leading]
        runners = [field[0], *distinct(peaks, 3), *cheaper[: width // 2], *field[:width]]
        return list(self.moves.in_box(runners)[:width])

    def _is_clear(self, peaks: Sequence[Floats]) -> bool:
        """Whether the leader surely meets the targets, and all that are better surely miss one."""
        table, field = self.tables[-1], self._finalists(peaks)
        leading = table.rank(field[0]).shortfall
        cheaper = [each for each in field if table.rank(each).shortfall < leading]
        scores = self.problem.score(np.array([field[0], *cheaper]), table.customers, table.stream)
        surely_missed = scores.misses(EVIDENCE)
        is_settled = surely_missed[0] or (scores.excess(_CLEAR)[0] <= 0).all()
        return bool(is_settled and surely_missed[1:].all())

    def _race(self, peaks: Sequence[Floats], most_laps: int) -> Outcome:
        finish = race(self.tables[-1], self._finalists(peaks), most_laps)
        verdict = "it won the race" if finish.is_decided else "its rivals are too close to separate"
        return Outcome(
            finish.order[0],
            f"no move improves it, and {verdict}",
            rivals=tuple(finish.order[1:_MOST_RIVALS]),
            customers=finish.customers if self.problem.targets else int(self.customers),
        )

    def _extrapolate(self, allocation: Floats) -> Outcome:
        """No sample can show so rare a loss, so the surrogate's curve carries on from here."""
        problem, customers = self.problem, int(self.customers)
        stopped = "a target is too small to simulate"
        if problem.surrogate is not None:
            form, _ = problem.fit(allocation, customers, self.tables[-1].stream)
            beyond = np.ceil(form.best(problem.region, allocation))
            allocation = problem.region.round(np.maximum(allocation, beyond))
            stopped += ", so the surrogate was extrapolated"
        return Outcome(allocation, stopped, customers=customers)
