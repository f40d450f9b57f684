"""The cheapest shifts that meet targets: plan on measured slopes, and correct by simulation."""

from collections.abc import Callable

import numpy as np

from lossnet.plugin import (
    Floats,
    Ints,
    LossModel,
    Outcome,
    Problem,
    Simulation,
    some_of,
    standard_error,
)
from lossnet_plugins.optimisers.search.forecast import overflows
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.rota_evidence import Evidence
from lossnet_plugins.optimisers.search.rota_plan import plan
from lossnet_plugins.optimisers.search.rota_slopes import Parts, Sample, logs
from lossnet_plugins.optimisers.search.samples import cheapness_of

Judge = Callable[[Floats], Floats]  # by target, the levels that must be at most 1

# In usual runs: the sample that compares rotas, one round of slopes on it, and all the long runs.
# More leave less room for error, and so fewer spare servers, but take longer.
_SAMPLE, _SLOPES, _LONGEST = 3, 30, 64
_ROUGH = 1 / 4  # of that sample, for the first steps. Less is quicker, and strays further
_NOISE = 0.03  # of a limit: the error that the sample aims at. Less steers better, and is slower
# Steps, over the root of the number on duty. Wider ones rise above the noise, but miss the curve.
_WIDE, _MIDDLING, _FINE = 0.8, 0.3, 0.12
_STRIDE = 2  # steps that one plan may take. More need fewer plans, but outrun the slopes
_STALE = 0.25  # of that root: the move after which slopes are measured again. More saves runs
# In standard errors. More than this 99% bound would miss less often, and keep more spare servers.
_SURE = 2.33
_BOLD = -1.0  # the benefit of the doubt. More of it tries cheaper plans, of which fewer will do
_FOR_COVERING = 0.5  # for the plan that Erlang's formulas vouch for. More is safer, but dearer
_SETTLED = 0.001  # of a limit: the error at which the long runs end. More ends them sooner
_NEAR = 0.5  # of its limit, above which a target's error counts. Less keeps the runs going
_SLACK = 3  # times that a miss outweighs slack in a start. More starts dearer, clear of overload
_PILOT = 1 / 8  # of a usual run, to count who meets each target. More counts better, and delays
_FEWEST_FAILURES = 20  # that a target must allow in the long runs. Fewer would be judged on noise
_HOPE = 0.6  # A removal is tried if this share of its expected harm would do. Less tries more
# Times the long runs: the work spent on servers still in doubt. More settles closer calls.
_TIEBREAK = 4
_MOST_DOUBTS = 10  # that get it. With more, one server changes too little to be told
_MOST_REPAIRS = 12  # plans that only add servers. More delay the news that nothing will do
_MOST_CELLS = 2_000_000  # targets by decisions. More would take too much memory for the slopes


def _usual_run(problem: Problem) -> float:
    """The evaluator's, but not lengthened so that each replication has a whole period."""
    evaluator = problem.evaluator
    given = evaluator.customers if isinstance(evaluator, Simulation) else None
    return given or min(evaluator.customers_for(problem.network), evaluator.usual_customers)


class RotaSearch:
    def __init__(self, problem: Problem, effort: float) -> None:
        self.problem, self.region, self.parts = problem, problem.region, Parts(problem)
        self.own = len(problem.targets)
        # A customer of one station is the cheapest there is, and runs are sized for those.
        usual = _usual_run(problem) * effort
        self.usual = usual * float(np.clip(cheapness_of(problem) / 3, 0.25, 1))
        self._slopes: dict[tuple[Sample, float], tuple[Floats, Floats, Floats]] = {}

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the goal is the least cost, by shifts at stations that cannot be done without."""
        model, network, layout = problem.model, problem.network, problem.network.layout
        if not (isinstance(model, LossModel) and layout.rota and model.aim(network) == "cost"):
            return False
        cells = len(problem.targets) * len(network.decisions)
        is_large = cells * (1 if layout.each_part else layout.parts) > _MOST_CELLS
        is_free = (problem.region.high > problem.region.low).any()
        is_fleet = overflows(network) and layout.stations > 1
        if is_fleet or layout.parts < 2 or is_large or not is_free:
            return False
        usual = _usual_run(problem)
        pilot = problem.score(problem.region.ample, usual * _PILOT, 0, 2, reuse=False)
        asked = (pilot.attained.denominator.sum(axis=0)[0] + 1) * _LONGEST / _PILOT
        is_rare = pilot.attained.is_count & (pilot.limits * asked < _FEWEST_FAILURES)
        return pilot.is_noisy and not (is_rare | (pilot.limits <= 0)).any()

    def run(self) -> Outcome:
        problem = self.problem
        today = [decision.today for decision in problem.network.decisions]
        given = [problem.start, None if None in today else np.array(today, float)]
        suggested = [*problem.model.starts(problem.network), problem.typical]
        starts = Moves(problem).allowed([*suggested, *(x for x in given if x is not None)])
        runs = -(-(2 * len(self.parts.teams) + 1) // problem.batch)
        most = self.usual * max(min(_SAMPLE, _SLOPES / runs), _ROUGH)
        rough = self._sample(most * _ROUGH, 0)
        rough.load(starts)
        held = min(starts, key=lambda x: self._rank(x, rough[x]))
        self._record(held, "starts")
        best = min(starts, key=lambda x: self._distance(rough[x]))
        for scale in (_WIDE, _MIDDLING):
            best = self._descend(rough, rough.__getitem__, best, scale, 6)
            held = min(held, best, key=lambda x: self._rank(x, rough[x]))
            self._record(held, "search 1")
        noise = standard_error(rough.replicates(best)).max()
        share = np.clip(_ROUGH * (noise / _NOISE) ** 2, _ROUGH, 1)
        sample = self._sample(most * share, 1)
        best = self._descend(sample, sample.__getitem__, best, _FINE, 3)
        self._record(best, "search 2")
        return self._settle(Evidence(sample), best, starts[0])

    def _sample(self, customers: float, stream: int) -> Sample:
        """Each replication warms up for a whole period, so a busy one has few of them."""
        layout = self.problem.network.layout
        periods = customers / (layout.rate.sum() * self.parts.period)
        return Sample(self.parts, customers, stream, int(np.clip(periods / 4, 2 + 2 * stream, 8)))

    def _settle(self, evidence: Evidence, safe: Floats, covering: Floats) -> Outcome:
        """Long runs of a safe plan and a bold one, until they cost the same or runs run out."""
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
            safe = self._descend(sample, hoped, safe, _FINE, 2)
            self._record(safe, "long runs")
            bold = self._plan(sample, safe, bound(_BOLD)(safe), _FINE)
            level, error, _ = (each[: self.own] for each in evidence.at(safe))
            is_sure = self._meets(bound(2 * _SURE, is_strict=True)(safe))
            is_hopeless = not self._meets(bound(-2 * _SURE, is_strict=True)(safe))
            is_settled = error[level > _NEAR].max(initial=0) < _SETTLED
            if is_hopeless or is_settled or (is_sure and cost @ bold >= cost @ safe):
                break
        sure, least = bound(_SURE, is_strict=True), bound(-_SURE, is_strict=True)
        customers = max(min(evidence.customers, longest / 2), self.problem.customers)
        best = self._trim(sample, sure, self._descend(sample, sure, safe, _FINE, 2))
        if self._meets(sure(best)) and len(trials := self._without_doubtful(sample, least, best)):
            # Drawing the customers takes about as long as simulating one rota.
            evidence.add(trials, longest * _TIEBREAK / (1 + len(trials)))
            best = self._trim(sample, sure, self._descend(sample, sure, best, _FINE, 2))
        if cost @ covering < cost @ best and self._meets(
            bound(_FOR_COVERING, is_strict=True)(covering)
        ):
            allowed = np.maximum(sure(covering), 1)
            best = self._trim(sample, lambda x: sure(x) / allowed, covering)
        self._record(best, "long runs")
        stopped = "no plan nearby comes closer to the targets"
        if self._meets(bound(0)(best)):
            stopped = "no cheaper plan nearby is shown to meet the targets"
            decisions = self.problem.network.decisions
            if doubts := [decisions[each].name for each in self._in_doubt(sample, least, best)]:
                stopped += f", but one server fewer is too close to call on {some_of(doubts)}"
        return Outcome(best, stopped, customers=int(customers))

    def _descend(
        self, sample: Sample, judge: Judge, start: Floats, scale: float, plans: int
    ) -> Floats:
        """The best of some plans, each made from the last. If none will do, servers are added."""
        tried = [start]
        for number in range(plans + _MOST_REPAIRS):
            levels, is_repair = judge(tried[-1]), number >= plans
            if is_repair and self._meets(levels):
                break
            planned = self._plan(sample, tried[-1], levels, scale, is_repair)
            if not any(np.array_equal(planned, each) for each in tried):
                tried.append(planned)
            elif is_repair or self._meets(levels):
                break
        return min(tried, key=lambda each: self._rank(each, judge(each)))

    def _plan(
        self, sample: Sample, base: Floats, levels: Floats, scale: float, only_adds: bool = False
    ) -> Floats:
        region, stride = self.region, _STRIDE * self._steps(base, scale)
        low = base if only_adds and not len(region.caps) else np.maximum(base - stride, region.low)
        slopes = self._slopes_at(sample, base, levels, scale)
        box = low, np.minimum(base + stride, region.high)
        return plan(sample, base, levels, slopes, box, is_rough=scale > _FINE)

    def _trim(self, sample: Sample, judge: Judge, best: Floats) -> Floats:
        """Take away one server at a time, the dearest first, wherever the slopes leave a hope."""
        region, ones = self.region, np.eye(len(best))
        is_needed = np.zeros(len(best), bool)
        while self._meets(levels := judge(best)):
            fewer = self._hopeful(sample, best, levels)
            fewer = fewer[~is_needed[fewer]]
            if not len(fewer):
                break
            if self.problem.batch > 1:
                sample.load(best - ones[fewer])
            decision = fewer[region.cost[fewer].argmax()]
            if self._meets(judge(best - ones[decision])):
                best = best - ones[decision]
            else:
                is_needed[decision] = True
        return best

    def _in_doubt(self, sample: Sample, least: Judge, best: Floats) -> list[int]:
        """The shifts that could spare a server, if the levels were the `least` that they may be."""
        hopeful = self._hopeful(sample, best, least(best))
        sample.load(fewer := best - np.eye(len(best))[hopeful])
        return [int(d) for d, x in zip(hopeful, fewer, strict=True) if self._meets(least(x))]

    def _without_doubtful(self, sample: Sample, least: Judge, best: Floats) -> Floats:
        """Rotas that between them lack each server in doubt, if there are few enough to settle."""
        doubts = self._in_doubt(sample, least, best)
        is_tried = np.isin(np.arange(len(best)), doubts) & (len(doubts) <= _MOST_DOUBTS)
        removals = self.parts.teams & is_tried
        return np.asarray(best - removals[removals.any(axis=1)])

    def _hopeful(self, sample: Sample, best: Floats, levels: Floats) -> Ints:
        """The decisions at which the slopes do not rule out one server fewer."""
        rise = -self._slopes_at(sample, best, 0 * levels, _FINE)
        if not self.problem.network.layout.each_part:
            terms = sample.terms(best)
            rise = terms @ rise / np.maximum(terms.sum(axis=1, keepdims=True), 1e-300)
        hope = (logs(levels[: self.own, None]) + _HOPE * rise <= logs(np.ones(1))).all(axis=0)
        return np.flatnonzero(hope & (best > self.region.low))

    def _slopes_at(self, sample: Sample, base: Floats, levels: Floats, scale: float) -> Floats:
        """For each target, the secants on the side on which its limit lies."""
        known = self._slopes.get((sample, scale))
        # The secants span one server at least, so a move of one is no reason to measure again.
        reach = np.maximum(self._steps(base, max(scale, _STALE)), 2)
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
        return missed, round(float(self.region.cost @ allocation), 9), allocation.sum()

    def _distance(self, levels: Floats) -> float:
        """How far the targets are from only just being met."""
        gaps = logs(levels[: self.own])
        return float((np.maximum(gaps, -gaps / _SLACK) ** 2).sum())

    def _record(self, allocation: Floats, phase: str) -> None:
        problem = self.problem
        problem.record(allocation, -float(problem.model.cost(problem.network, allocation)), phase)
