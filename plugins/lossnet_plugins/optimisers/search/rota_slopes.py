"""What a server on each shift does to each part of the period, on one sample of customers."""

import copy

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, Problem, Scores, Stepwise

FAINT = 0.1  # of its limit, added before a logarithm. More hides noise, but bends the slopes
_WORST = 1e3  # times its limit, as for an endless queue. More ranks worse plans, with wilder slopes
# A shift is felt for so many stays after its end, and on either side for so many of the waits that
# the targets allow. More mix up fewer shifts' effects, but take more runs.
_STAYS_FELT, _WAITS_FELT = 3, 2
# Towards a missed target, where all fail and one more server shows no gain. Less adds more at once.
_LEAST_SLOPE = 0.01


def logs(levels: Floats) -> Floats:
    return np.log(levels + FAINT)


class Parts:
    """Measures a problem's targets in each part too, whether or not they must hold there.

    Its `targets` begin with the problem's own. A level is a measure over its target's limit.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem, self._by_part = problem, copy.copy(problem)
        network = problem.network
        if not network.layout.each_part:
            network = attrs.evolve(network, limits=attrs.evolve(network.limits, each_part=True))
            self._by_part.network, self._by_part.meter = network, problem.evaluator.bind(network)
        self.targets = targets = network.rules.targets(network)
        wholes = {(t.group, t.row, t.measure): n for n, t in enumerate(targets) if not t.part}
        self.whole = np.array([wholes[t.group, t.row, t.measure] for t in targets])  # by target
        self.part = np.array([(t.part or 0) - 1 for t in targets])  # -1 for the whole period
        layout, rota = network.layout, network.layout.rota
        assert rota is not None and layout.period
        self.rota, self.period = rota, layout.period
        ones = np.eye(len(rota.names))
        self.duty = rota.mean_by_part(ones, self.period, layout.parts).sum(axis=2).T
        self.reach = self._reach()  # both are [part, decision]
        self.teams = self._teams()

    def score(
        self, allocations: Floats, customers: float, stream: int, count: int, reuse: bool
    ) -> Scores:
        problem, twin = self.problem, self._by_part
        twin.evaluations, twin.simulated = problem.evaluations, problem.simulated
        scores = twin.score(allocations, customers, stream, count, reuse)
        problem.evaluations, problem.simulated = twin.evaluations, twin.simulated
        return scores

    def crews(self, allocation: Floats) -> Floats:
        """By decision, the mean number on duty at its station during its shift."""
        on_duty = self.rota.mean_by_part(allocation, self.period, len(self.duty))
        worked = (self.duty * on_duty[:, self.rota.station]).sum(axis=0)
        return np.asarray(worked / np.maximum(self.duty.sum(axis=0), 1e-9))

    def _reach(self) -> Bools:
        """Whether a shift is felt by those who arrive in a part. Mistakes only slow the search."""
        network, model = self.problem.network, self.problem.model
        layout, parts = network.layout, len(self.duty)
        if self.problem.batch > 2 * len(self.rota.names):  # each shift can have a lane to itself
            return np.ones(self.duty.shape, bool)
        stays = layout.mean * (model.passes(network) if isinstance(model, Stepwise) else 1)
        passage = layout.by_class(stays)
        waits = [t.limit for t in self.targets if t.measure == "wait"]
        wait = _WAITS_FELT * max([0, *waits, *layout.standard[np.isfinite(layout.standard)]])
        before = wait + _STAYS_FELT * (passage - np.minimum.reduceat(stays, layout.first[:-1]))
        spans = np.array([before.max(), wait + _STAYS_FELT * passage.max()])
        back, on = np.minimum(spans * parts / self.period + 1, parts).astype(int)
        felt = [np.roll(self.duty > 0, by, axis=0) for by in range(-back, on + 1)]
        return np.asarray(np.any(felt, axis=0))

    def _teams(self) -> Bools:
        """[team, decision]: shifts so far apart in time that one run can try a change to each."""
        region = self.problem.region
        teams: list[Bools] = []
        for decision in np.flatnonzero(region.high > region.low):
            felt = self.reach[self.reach[:, decision]].any(axis=0)
            apart = [team for team in teams if not (team & felt).any()]
            if self.reach.all() or not apart:
                teams.append(np.zeros(region.low.shape, bool))
                apart = teams[-1:]
            apart[0][decision] = True
        return np.array(teams, bool).reshape(-1, len(region.low))


def levels_of(scores: Scores) -> Floats:
    """[replication, allocation, target]. The mean over replications is the estimate."""
    levels = scores.attained.replicates() / np.maximum(scores.limits, 1e-30)
    return np.where(levels.mean(axis=0) < _WORST, levels, _WORST)


class Sample:
    """The levels of allocations that all meet the same customers. None is simulated twice."""

    def __init__(self, parts: Parts, customers: float, stream: int, replications: int) -> None:
        self.parts, self.run = parts, (customers, stream, replications)
        self.weights = np.zeros(len(parts.targets))  # by target: its part's share of the whole
        self._levels: dict[bytes, Floats] = {}

    def load(self, allocations: Floats) -> None:
        new = {key: x for x in allocations if (key := x.tobytes()) not in self._levels}
        if new:
            scores = self.parts.score(np.array(list(new.values())), *self.run, reuse=True)
            self._levels.update(zip(new, levels_of(scores).swapaxes(0, 1), strict=True))
            if not self.weights.any():
                asked = scores.attained.denominator.sum(axis=0).min(axis=0)
                self.weights = np.minimum(asked / np.maximum(asked[self.parts.whole], 1e-300), 1)

    def replicates(self, allocation: Floats) -> Floats:
        self.load(allocation[None])
        return self._levels[allocation.tobytes()]

    def __getitem__(self, allocation: Floats) -> Floats:
        return np.asarray(self.replicates(allocation).mean(axis=0))

    def terms(self, allocation: Floats) -> Floats:
        """[own target, target]: what each part adds to an average, with its share of `FAINT`."""
        parts = self.parts
        is_in = (parts.whole == np.arange(len(parts.problem.targets))[:, None]) & (parts.part >= 0)
        return np.asarray(is_in * self.weights * (self[allocation] + FAINT))

    def secants(self, base: Floats, steps: Floats) -> tuple[Floats, Floats]:
        """[target, decision]: the slopes of the log levels by part, below `base` and above it."""
        parts, region = self.parts, self.parts.problem.region
        ends = np.maximum(base - steps, region.low), np.minimum(base + steps, region.high)
        tried = [np.where(parts.teams, end, base) for end in ends]
        self.load(np.vstack([base, *tried]))
        is_felt = parts.reach[parts.part] & (parts.part >= 0)[:, None]
        slopes = []
        for end, batch in zip(ends, tried, strict=True):
            changes = np.array([logs(self[each]) - logs(self[base]) for each in batch])
            moved = np.where(end == base, np.inf, end - base)
            slopes.append(is_felt * (changes.T @ parts.teams) / moved)
        below = np.where(ends[0] == base, slopes[1], slopes[0])
        above = np.where(ends[1] == base, slopes[0], slopes[1])
        is_stuck = (self[base] > 1) & (above.min(axis=1) > -_LEAST_SLOPE / 10) & (parts.part >= 0)
        above[is_stuck] = -_LEAST_SLOPE * parts.duty[parts.part[is_stuck]]
        return below, above
