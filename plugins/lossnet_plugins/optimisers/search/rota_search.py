"""The cheapest shifts that meet targets: plan by integer programme, and correct by simulation."""

from collections.abc import Callable

import numpy as np

from lossnet.plugin import Floats, LossModel, Outcome, Problem, standard_error
from lossnet_plugins.optimisers.search.forecast import overflows
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.rota_evidence import Evidence
from lossnet_plugins.optimisers.search.rota_plan import plan
from lossnet_plugins.optimisers.search.rota_slopes import Parts, Sample, logs
from lossnet_plugins.optimisers.search.samples import Samples, cheapness_of

Judge = Callable[[Floats], Floats]  # by target, the levels that must be at most 1

# In usual runs: the sample that compares rotas, one round of slopes on it, and all the long runs.
_SAMPLE, _SLOPES, _LONGEST = 3, 30, 64
_ROUGH = 1 / 4  # of that sample, for the first steps
_NOISE = 0.03  # of a limit. A sample with a smaller error than this is larger than it need be
_WIDE, _MIDDLING, _FINE = 0.8, 0.3, 0.12  # steps, over the root of the number on duty
_STRIDE = 2  # steps that one plan may take
_STALE = 0.25  # Slopes are measured again after a move of this times that root
_SURE, _BOLD = 2.33, -1.0  # standard errors: a 99% bound, and the benefit of the doubt
_FOR_COVERING = 0.5  # the same for the plan that Erlang's formulas vouch for
_SETTLED = 0.004  # of a limit. An error so small is not worth a longer run
_NEAR = 0.5  # of its limit, above which a target may come to bind
_SLACK = 3  # In choosing a start, a miss counts for so many times as much as slack
_MOST_REPAIRS = 12
_MOST_CELLS = 2_000_000  # targets by decisions


class RotaSearch:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.region, self.parts = problem, problem.region, Parts(problem)
        self.own = len(problem.targets)
        # A customer of one station is the cheapest there is, and runs are sized for those.
        usual = problem.evaluator.customers_for(problem.network) * effort
        self.usual = usual * float(np.clip(cheapness_of(problem) / 3, 0.25, 1))
        self._slopes: dict[tuple[Sample, float], tuple[Floats, Floats, Floats]] = {}

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the goal is the least cost, by shifts at stations that cannot be done without."""
        model, network, layout = problem.model, problem.network, problem.network.layout
        if not (isinstance(model, LossModel) and layout.rota and model.aim(network) == "cost"):
            return False
        cells = len(problem.targets) * len(network.decisions)
        return (
            not (overflows(network) and layout.stations > 1)
            and layout.parts > 1
            and (problem.region.high > problem.region.low).any()
            and cells * (1 if layout.each_part else layout.parts) <= _MOST_CELLS
            and all(t.limit > 0 for t in problem.targets)
            and problem.score(problem.region.ample, problem.customers / 64, 0, 2).is_noisy
            and not Samples.of(problem, problem.region.ample).is_too_rare.any()
        )

    def run(self) -> Outcome:
        problem = self.problem
        today = [decision.today for decision in problem.network.decisions]
        given = [problem.start, None if None in today else np.array(today, float)]
        suggested = [*problem.model.starts(problem.network), problem.typical]
        starts = Moves(problem).allowed([*suggested, *(x for x in given if x is not None)])
        runs = -(-(2 * len(self.parts.teams) + 1) // problem.batch)
        most = self.usual * max(min(_SAMPLE, _SLOPES / runs), _ROUGH)
        rough = Sample(self.parts, most * _ROUGH, 0, 4)
        rough.load(starts)
        self._record(min(starts, key=lambda x: self._rank(x, rough[x])), "starts")
        best = min(starts, key=lambda x: self._distance(rough[x]))
        for scale in (_WIDE, _MIDDLING):
            best = self._descend(rough, rough.__getitem__, best, scale, 6)
            self._record(best, "search 1")
        noise = standard_error(rough.replicates(best))[: self.own].max()
        # An average is steadier than the parts by which it is planned.
        share = np.clip(_ROUGH * (noise / _NOISE) ** 2, _ROUGH, 1)
        sample = Sample(self.parts, most * share, 1, 8)
        best = self._descend(sample, sample.__getitem__, best, _FINE, 3)
        self._record(best, "search 2")
        return self._settle(Evidence(sample), best, starts[0])

    def _settle(self, evidence: Evidence, safe: Floats, covering: Floats) -> Outcome:
        """Long runs of a safe plan and a bold one, until they cost the same or the runs are spent."""
        sample, longest, cost = evidence.sample, _LONGEST * self.usual, self.region.cost

        def bound(z: float, shrink: float = 1.0, is_strict: bool = False) -> Judge:
            def judge(allocation: Floats) -> Floats:
                level, error, drift = evidence.at(allocation)
                return np.maximum(level + z * np.hypot(error * shrink, drift * is_strict), 0)

            return judge

        bold, size = safe, 2 * sample.run[0]
        while evidence.customers < longest:
            field = [safe, bold]
            if cost @ covering <= cost @ safe and (
                not evidence.customers or self._meets(bound(-_SURE, is_strict=True)(covering))
            ):
                field.append(covering)
            evidence.add(np.unique(field, axis=0), min(size, longest - evidence.customers))
            size = min(2 * size, longest / 4)
            # The next run is best spent on the plan that the errors will allow in the end.
            hoped = bound(_SURE, np.sqrt(evidence.customers / longest))
            safe = self._trim(sample, hoped, self._descend(sample, hoped, safe, _FINE, 3))
            self._record(safe, "long runs")
            bold = self._descend(sample, bound(_BOLD), safe, _FINE, 2)
            level, error, _ = (each[: self.own] for each in evidence.at(safe))
            is_sure = self._meets(bound(2 * _SURE, is_strict=True)(safe))
            is_hopeless = not self._meets(bound(-2 * _SURE, is_strict=True)(safe))
            is_settled = error[level > _NEAR].max(initial=0) < _SETTLED
            if is_hopeless or is_settled or (is_sure and cost @ bold >= cost @ safe):
                break
        sure = bound(_SURE, is_strict=True)
        best = self._trim(sample, sure, self._descend(sample, sure, safe, _FINE, 2))
        if cost @ covering < cost @ best and self._meets(
            bound(_FOR_COVERING, is_strict=True)(covering)
        ):
            allowed = np.maximum(sure(covering), 1)
            best = self._trim(sample, lambda x: sure(x) / allowed, covering)
        self._record(best, "long runs")
        stopped = "no shift can spare a server, and no plan nearby is surely cheaper"
        if not self._meets(bound(0)(best)):
            stopped = "no plan nearby comes closer to the targets"
        customers = max(min(evidence.customers, longest / 2), self.problem.customers)
        return Outcome(best, stopped, customers=int(customers))

    def _descend(
        self, sample: Sample, judge: Judge, start: Floats, scale: float, plans: int
    ) -> Floats:
        """The best of some plans, each made from the last. If none will do, servers are added."""
        region, tried = self.region, [start]
        for number in range(plans + _MOST_REPAIRS):
            base, is_repair = tried[-1], number >= plans
            if is_repair and self._meets(judge(base)):
                break
            levels, steps = judge(base), self._steps(base, scale)
            low = np.maximum(base - _STRIDE * steps, region.low)
            low = base if is_repair and not len(region.caps) else low
            high = np.minimum(base + _STRIDE * steps, region.high)
            slopes = self._slopes_at(sample, base, levels, scale)
            planned = plan(sample, base, levels, slopes, low, high)
            if not any(np.array_equal(planned, each) for each in tried):
                tried.append(planned)
            elif is_repair or self._meets(levels):
                break
        return min(tried, key=lambda each: self._rank(each, judge(each)))

    def _trim(self, sample: Sample, judge: Judge, best: Floats) -> Floats:
        """Take away one server at a time, the dearest first, wherever the slopes leave a hope."""
        region, is_shorter = self.region, True
        while is_shorter and self._meets(levels := judge(best)):
            below = self._slopes_at(sample, best, 0 * levels, _FINE)
            hope = (logs(levels)[:, None] - below / 2)[: self.own].max(axis=0) < logs(np.ones(1))
            order = np.argsort(-region.cost, kind="stable")
            fewer = [d for d in order if hope[d] and best[d] > region.low[d]]
            ones, is_shorter = np.eye(len(best)), False
            if self.problem.batch > 1:
                sample.load(best - ones[fewer])
            for decision in fewer:
                if self._meets(judge(best - ones[decision])):
                    best, is_shorter = best - ones[decision], True
        return best

    def _slopes_at(self, sample: Sample, base: Floats, levels: Floats, scale: float) -> Floats:
        """For each target, the secants on the side on which its limit lies."""
        known = self._slopes.get((sample, scale))
        reach = self._steps(base, max(scale, _STALE))
        if known is None or (abs(base - known[0]) >= reach).any():
            known = base, *sample.secants(base, self._steps(base, scale))
            self._slopes[sample, scale] = known
        _, below, above = known
        if not self.problem.network.layout.each_part:  # a part may go either way
            return (below + above) / 2
        return np.where(levels[:, None] > 1, above, below)

    def _steps(self, allocation: Floats, scale: float) -> Floats:
        return np.maximum(np.rint(scale * np.sqrt(self.parts.crews(allocation))), 1)

    def _meets(self, levels: Floats) -> bool:
        return bool((levels[: self.own] <= 1).all())

    def _rank(self, allocation: Floats, levels: Floats) -> tuple[float, float, float]:
        missed = np.log(np.maximum(levels[: self.own], 1)).sum()
        return missed, round(self.region.cost @ allocation, 9), allocation.sum()

    def _distance(self, levels: Floats) -> float:
        """How far the targets are from only just being met."""
        gaps = logs(levels[: self.own])
        return float((np.maximum(gaps, -gaps / _SLACK) ** 2).sum())

    def _record(self, allocation: Floats, phase: str) -> None:
        problem = self.problem
        problem.record(allocation, -float(problem.model.cost(problem.network, allocation)), phase)
