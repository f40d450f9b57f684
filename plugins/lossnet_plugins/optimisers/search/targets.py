"""The search under targets: samples grow until they can judge the strictest one."""

import functools
from collections.abc import Sequence

import numpy as np

from lossnet.plugin import Floats, LossModel, Outcome, Problem
from lossnet_plugins.optimisers.search.exploring import by_promise, distinct
from lossnet_plugins.optimisers.search.forecast_search import ForecastSearch
from lossnet_plugins.optimisers.search.local_search import LocalSearch
from lossnet_plugins.optimisers.search.racing import RaceResult, race
from lossnet_plugins.optimisers.search.samples import GROWTH, Samples
from lossnet_plugins.optimisers.search.stages import Search, Stage
from lossnet_plugins.optimisers.search.table import EVIDENCE

# Allocations scored on the sample that judges, before only the leader goes on. Smaller samples
# get more than their share, since a change of structure shows on those too.
_BUDGET = 60
_MENDABLE = 0.5  # of a target
_ROUNDS = 3  # of a race. Only doubt about a spare server or a large saving earns more
_MOST_REMATCHES = 2
_ROUNDS_FOR_SHIFTS = 4  # that a race may always take, since a part has few of a sample's customers
# With `each_part` even a small fleet would take the longest samples, so they go by its decisions.
_LARGE_FLEET, _LEAST_SHARE = 120, 0.15


class TargetSearch(Search):
    def __init__(self, problem: Problem, effort: float) -> None:
        super().__init__(problem, effort)
        self.effort, model = effort, problem.model
        self.is_for_cost = isinstance(model, LossModel) and model.aim(problem.network) == "cost"

    @functools.cached_property
    def forecast_search(self) -> ForecastSearch | None:
        return ForecastSearch.of(self.moves, self.effort) if self.is_for_cost else None

    @functools.cached_property
    def samples(self) -> Samples:
        samples = Samples.of(self.problem, self.starts[0], self.effort, self.is_lean)
        return samples.shortened(self._share) if self._share < 1 else samples

    @property
    def _share(self) -> float:
        """Of the longest samples and races, that a fleet of this size is worth."""
        if not (self.problem.network.layout.each_part and self.forecast_search):
            return 1.0
        return float(np.clip(len(self.moves.free) / _LARGE_FLEET, _LEAST_SHARE, 1))

    @property
    def full_size(self) -> float:
        return max(self.samples.to_judge, 0 if self.is_for_cost else self.customers)

    def run(self) -> Outcome:
        if not self.is_noisy:
            return super().run()
        optima, size = self.starts, self.full_size
        *early, last = self.stages
        for stage in early:
            share = max(stage.share / last.share, self.samples.to_see / size)
            if share <= 1 / 2:
                optima = self._level(stage, size * share, optima)
        last = last._replace(replications=None)
        optima = self._level(last, size, optima, EVIDENCE)
        if self.samples.is_too_rare.any():
            return self._extrapolate(optima[0])
        while (
            len(self._removals(optima[0])) > 1 and (size := size * GROWTH) <= self.samples.largest
        ):
            optima = self._level(last._replace(entrants=1, leaders=0), size, optima, EVIDENCE)
        return self._race_to_targets(optima)

    def _level(
        self, stage: Stage, size: float, optima: Sequence[Floats], evidence: float = 0.5
    ) -> list[Floats]:
        """Improve on the last sample's best with a fresh one. The best come first."""
        budget = _BUDGET * self.breadth * (self.full_size / size) ** 1.5
        earlier = self.tables[-1] if self.tables else None
        if self.is_for_cost and getattr(self.problem.model, "overflows", None) is False:
            # Every station of a path is needed, so there is no other structure to move to.
            stage = stage._replace(entrants=min(stage.entrants, 1 if earlier else 2), leaders=0)
        if self.problem.is_warm:
            stage = stage._replace(leaders=0)
        table = self._table(size, stage.replications, budget, evidence)
        if self.forecast_search and size <= self.full_size:  # a larger sample only trims
            self.forecast_search.search(table, earlier, optima)
            local = LocalSearch(self.moves, table, stage.scale, stage.finest, until_met=True)
            table.run([local.improve(table.everything()[0])])
            self._removals(table.everything()[0])
            return table.everything()
        entrants = self._entrants(stage, optima)
        if earlier:
            # Noise in many targets drives a small sample away from a good start.
            table.load([*entrants, *self.starts])
            near = [each for each in self.starts if table[each].excess.max() < _MENDABLE]
            entrants = distinct(by_promise(table, entrants[0], [*entrants, *near]), len(entrants))
        return self._explore(stage, entrants)

    def _removals(self, leader: Floats) -> list[Floats]:
        """Score it with a server fewer at each station. Return the changes that may be better."""
        table, singles = self.tables[-1], self.moves.singles(leader, np.ones(len(leader)), (1,))
        fewer = [each for each in singles if each.sum() < leader.sum()]
        table.load([leader, *fewer])
        return [each - leader for each in table.ordered(fewer) if self._may_be_better(each, leader)]

    def _may_be_better(self, allocation: Floats, leader: Floats) -> bool:
        table = self.tables[-1]
        is_better = table.rank(allocation).shortfall < table.rank(leader).shortfall
        return is_better and table[allocation].may_meet and not table.rank(allocation).is_outside

    def _race_to_targets(self, optima: Sequence[Floats]) -> Outcome:
        """The leader has surely met its targets. It races the better ones that may."""
        table, size = self.tables[-1], self.tables[-1].customers or 1
        leader = table.everything()[0]
        trimmed, field = self._trimmed(leader), table.allowed()
        hopeful = [each for each in field if self._may_be_better(each, leader)]
        hopeful = hopeful[: self._width * 3 // 4]
        finish = self._race([*field[:3], *distinct(optima, 3), *trimmed, *hopeful, *field])
        for _ in range(_MOST_REMATCHES):
            # A winner that did not lead before may have servers to spare that nobody tried.
            raced = {each.tobytes() for each in finish.order}
            trimmed = self._trimmed(finish.order[0], singly=True)
            if all(each.tobytes() in raced for each in trimmed):
                break
            finish = self._race([*finish.order[:3], *self._trimmed(finish.order[0])])
        to_confirm = min(finish.to_confirm(), int(max(self.samples.longest / 2, 2 * size)))
        return finish.outcome(max(to_confirm, self.problem.customers))

    @property
    def _width(self) -> int:
        return max(self.problem.batch, 8)

    def _trimmed(self, leader: Floats, singly: bool = False) -> list[Floats]:
        """The leader less each server that it might spare, and then less several at once."""
        removals = self._removals(leader)
        changes = removals if singly else _combinations(removals, self._width // 2)
        return [leader + change for change in changes]

    def _race(self, runners: Sequence[Floats]) -> RaceResult:
        table = self.tables[-1]
        longest = max(int(self.samples.longest / (table.customers or 1)), 1)
        if self.forecast_search and self.forecast_search.shifts:
            longest = max(longest, round(_ROUNDS_FOR_SHIFTS * self._share))
        field = self.moves.in_box(runners[: 3 * self._width])[: self._width]
        return race(table, list(field), int(np.clip(longest / 2, 1, _ROUNDS)), longest)

    def _extrapolate(self, allocation: Floats) -> Outcome:
        """No sample can show so rare a loss, so the surrogate's curve carries on from here."""
        problem, table = self.problem, self.tables[-1]
        stopped = "a target is too small to simulate"
        if problem.surrogate is not None:
            form, _ = problem.fit(allocation, table.customers, table.stream)
            beyond = (
                np.ceil(form.best(problem.region, allocation)) * self._stations_of_rare_targets()
            )
            allocation = problem.region.round(np.maximum(allocation, beyond))
            stopped += ", so the surrogate was extrapolated"
        return Outcome(
            allocation, stopped, customers=int(max(table.customers or 0, problem.customers))
        )

    def _stations_of_rare_targets(self) -> Floats:
        """1 for each decision on which a target too small to simulate rests, and 0 for the rest."""
        problem, network = self.problem, self.problem.network
        if not isinstance(problem.model, LossModel):
            return np.ones(len(network.decisions))
        named: set[str | None] = set()
        names, numbers = list(network.stations), {name: k for k, name in enumerate(network.classes)}
        for target, is_too_rare in zip(problem.targets, self.samples.is_too_rare, strict=True):
            if is_too_rare and target.group == "classes":
                visits = network.layout.visits(numbers[str(target.row)])
                named.update(names[station] for station in network.layout.station[visits])
            elif is_too_rare:
                named.update([target.row] if target.row else network.stations)
        if rota := network.layout.rota:
            return np.array([names[station] in named for station in rota.station], float)
        return np.array([decision.name in named for decision in network.decisions], float)


def _combinations(changes: Sequence[Floats], most: int) -> list[Floats]:
    """Each change alone, and about `most` sums of them, with those of the earliest first."""
    sums: list[Floats] = []
    for change in changes:
        sums += [change, *(change + each for each in sums)][: max(most - len(sums), 1)]
    return sums
