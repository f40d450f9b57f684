"""The allocations that a search tries next. Each method returns one in each row."""

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from lossnet.plugin import Floats, Problem

_FEW_DECISIONS = 16  # any two of them may exchange servers, related or not
_MOST_PARTNERS = 24  # of a decision. More find rarer exchanges, and lengthen every round
_SMALL_BOX = 130  # allocations, or about two batches


class Moves:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.region = problem, problem.region
        decisions = problem.network.decisions
        self.free = np.flatnonzero((self.region.high > self.region.low) & self.region.integer)
        self.pace = np.array([decision.pace for decision in decisions])
        groups = problem.model.groups(problem.network)
        self.partners = self._partners(groups)
        sets = dict.fromkeys(frozenset(group) for group in (*groups, self.free.tolist()))
        self.paths = np.array([self._indicator(each) for each in sets if len(each) > 1])
        self.paths = self.paths.reshape(-1, len(decisions))

    def _indicator(self, decisions: Iterable[int]) -> Floats:
        marks = np.zeros(len(self.pace))
        marks[list(decisions)] = 1
        return marks * self.region.integer

    def _partners(self, groups: Sequence[Sequence[int]]) -> dict[int, list[int]]:
        """For each decision, those that it may exchange servers with: the nearest on its paths."""
        free = self.free.tolist()
        if len(free) <= _FEW_DECISIONS:
            return {one: [other for other in free if other != one] for one in free}
        nearness: dict[int, dict[int, float]] = {one: {} for one in free}
        for group in groups:
            for at, one in enumerate(group):
                for gap, other in enumerate(group[at + 1 : at + 1 + _MOST_PARTNERS], start=1):
                    if one in nearness and other in nearness:
                        total = nearness[one].get(other, 0) + 1 / gap
                        nearness[one][other] = nearness[other][one] = total
        return {
            one: sorted(others, key=others.__getitem__, reverse=True)[:_MOST_PARTNERS]
            for one, others in nearness.items()
        }

    def in_box(self, allocations: Iterable[Floats]) -> Floats:
        """Made whole, within the bounds, and distinct. They may still exceed a limit."""
        problem, region = self.problem, self.region
        problem.check_time()  # with thousands of stations, listing moves takes seconds
        rows = np.array(list(allocations), float).reshape(-1, len(self.pace))
        rows = np.where(region.integer, np.rint(rows), rows)
        rows = np.clip(rows, region.low, region.high) + 0.0  # -0.0 has other bytes
        distinct = {row.tobytes(): row for row in rows}.values()
        kept = [row for row in distinct if problem.model.can_evaluate(problem.network, row)]
        return np.array(kept).reshape(-1, len(self.pace))

    def allowed(self, allocations: Iterable[Floats]) -> Floats:
        """Like `in_box`, with those over a limit scaled down to it."""
        rows = self.in_box(allocations)
        if (inside := self.region.contains(rows)).all():
            return rows
        return self.in_box([*rows[inside], *map(self.region.round, rows[~inside])])

    def steps(self, allocation: Floats, scale: float) -> Floats:
        """A step for each station, by the root of its size, over which its blocking changes."""
        return np.maximum(np.rint(scale * np.sqrt(allocation)), 1)

    def singles(self, allocation: Floats, steps: Floats, multiples: Sequence[int]) -> Floats:
        """Up and down at one station."""
        axes = np.zeros((len(self.free), len(allocation)))
        axes[np.arange(len(self.free)), self.free] = steps[self.free]
        changes = [sign * multiple * axes for multiple in multiples for sign in (1, -1)]
        return self.in_box(self.moved(allocation, np.vstack(changes)))

    def along_paths(self, allocation: Floats, steps: Floats) -> Floats:
        """Up and down along a whole path: by a step each, and in proportion to size."""
        sizes = self.paths * allocation
        share = (self.paths @ steps / np.maximum(sizes.sum(axis=1), 1))[:, None]
        changes = np.vstack([self.paths * steps * (allocation > 0), sizes * share])
        return self.allowed(self.moved(allocation, np.vstack([changes, -changes])))

    def ways_out(self, allocation: Floats) -> Iterator[Floats]:
        """Ever larger batches of changes to an unstable allocation, towards the model's guesses."""
        problem, ample = self.problem, self.region.ample
        yield self.allowed([np.maximum(allocation, problem.typical), problem.typical])
        yield self.allowed(problem.model.starts(problem.network))
        short = np.maximum(ample - allocation, 0)
        yield self.allowed(allocation + np.ceil(share * short) for share in (0.1, 0.25, 0.5, 1))
        yield self.exchanges(self.region.round(ample))

    def moved(self, allocation: Floats, changes: Floats) -> Floats:
        """The allocation plus the changes. No station loses over half, so none is closed early."""
        return np.maximum(allocation + changes, allocation // 2)

    def box(self, allocation: Floats) -> Floats:
        """Every allocation nearby, if there are so few decisions that these are few too."""
        for reach in (2, 1):
            if (2 * reach + 1) ** len(self.free) <= _SMALL_BOX:
                offsets = list(itertools.product(range(-reach, reach + 1), repeat=len(self.free)))
                rows = np.tile(allocation, (len(offsets), 1))
                rows[:, self.free] += offsets
                return self.in_box(rows)
        return self.in_box(())

    def exchanges(self, allocation: Floats) -> Floats:
        """One server more at a station, or fewer, together with a change at a partner."""
        return self.allowed(self._pairs(allocation, small=True))

    def large_moves(self, allocation: Floats) -> Floats:
        """Close or open a station or a path, or move half or all of a station to another."""
        low, typical = self.region.low, self.problem.typical
        sets = np.vstack([np.eye(len(allocation))[self.free], self.paths]) > 0
        whole = np.where(typical > low, typical, np.maximum(allocation, typical).mean())
        opened = [
            np.where(sets, np.maximum(allocation, whole * share), allocation)
            for share in (1, 1 / 2, 1 / 4)
        ]
        closed, alone = np.where(sets, low, allocation), np.where(sets, allocation, low)
        shifted = self._pairs(allocation, small=False)
        return self.allowed(itertools.chain(closed, alone[len(self.free) :], *opened, shifted))

    def _pairs(self, allocation: Floats, small: bool) -> Iterator[Floats]:
        spare = allocation - self.region.low
        for giver in self.free[spare[self.free] > 0].tolist():
            for taker in self.partners[giver]:
                for given, taken in self._amounts(giver, taker, spare, small):
                    moved = allocation.copy()
                    moved[giver] -= given
                    moved[taker] += taken
                    yield moved

    def _amounts(
        self, giver: int, taker: int, spare: Floats, small: bool
    ) -> Iterator[tuple[float, float]]:
        """The servers given and taken. A slow station needs more to do the same work."""
        worth = self.pace[giver] / self.pace[taker]
        if small:
            yield from ((1, 1), (1, max(worth, 1)), (max(1 / worth, 1), 1))
            if giver < taker and spare[taker] > 0:
                yield from ((1, -1), (-1, 1))
        else:
            for given in (spare[giver], np.ceil(spare[giver] / 2)):
                yield given, max(given * worth, 1)
            yield spare[giver], max(spare[giver] * worth / 2, 1)
