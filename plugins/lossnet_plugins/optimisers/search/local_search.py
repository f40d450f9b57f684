"""Local search from one allocation, by moves that shrink."""

from collections.abc import Iterable, Iterator

import attrs
import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.planning import plan
from lossnet_plugins.optimisers.search.table import Rank, Table, Task

_SHRINK = 3.0  # of the steps, when they stop gaining. Less takes more rounds, and more skips sizes
# Longer tries of a move that gained, which spare rounds far from the optimum.
_STRETCHES = (2, 4, 8)
_GROWTH = 1.3  # between the numbers of moves that are tried together. Less fills the batch
_MOST_ROUNDS = 200  # a guard that only a very poor start meets
_DETOUR = 3  # planned steps that may miss a target on the way to a cheaper allocation


@attrs.frozen(eq=False)
class LocalSearch:
    """Steps start at `scale` times the root of a station's size, and shrink to `finest` or to 1.

    A gain below `tolerance`, as a fraction of the shortfall, is not worth another round.
    """

    moves: Moves
    table: Table
    scale: float = 0.0
    finest: float = 0.0
    tolerance: float = 0.0
    until_met: bool = False

    def improve(self, allocation: Floats) -> Task[Floats]:
        """A local optimum, or with `until_met` the first allocation to meet the targets."""
        table, scale = self.table, self.scale
        if self.until_met or table.is_spent:
            yield allocation[None]
        for _ in range(_MOST_ROUNDS):
            if self.until_met and not table.rank(allocation).violation:
                break
            if table.is_spent and table.best is not None and self._trails(allocation, table.best):
                break
            steps = self.moves.steps(allocation, scale)
            is_last = steps.max() == 1 or scale / _SHRINK < self.finest
            better = yield from self._round(allocation, steps, is_last)
            if np.isinf(table.rank(better).shortfall):
                better = yield from self.to_stable(allocation)
            is_progress = self.is_progress(table.rank(allocation), table.rank(better))
            allocation = better
            if not is_progress:
                if is_last:
                    break
                scale /= _SHRINK
        return allocation

    def to_stable(self, allocation: Floats) -> Task[Floats]:
        """Unstable allocations all score alike, so try the model's guesses for one that is not."""
        for guesses in self.moves.ways_out(allocation):
            yield guesses
            best = min([allocation, *guesses], key=self.table.rank)
            if np.isfinite(self.table.rank(best).shortfall):
                return best
        return allocation

    def _trails(self, allocation: Floats, leader: Floats) -> bool:
        """Whether it is worse than the leader, and would still be if it met its targets."""
        own, best = self.table.rank(allocation), self.table.rank(leader)
        return own > best and own.shortfall >= best.shortfall

    def is_progress(self, before: Rank, after: Rank) -> bool:
        if after.violation or before.violation or after.shortfall == before.shortfall:
            return after[:4] < before[:4]
        is_gain = before.shortfall - after.shortfall > self.tolerance * abs(after.shortfall)
        return bool(is_gain or (np.isfinite(after.shortfall) and np.isinf(before.shortfall)))

    def _round(self, base: Floats, steps: Floats, is_last: bool) -> Task[Floats]:
        """Try single moves and paths, then their combinations, and return the best of all."""
        moves, table = self.moves, self.table
        singles, paths = self._singles(base, steps), moves.along_paths(base, steps)
        if len(paths) > (room := self._room_beside(1 + len(singles))):
            paths = paths[table.problem.rng.permutation(len(paths))[:room]]
        yield np.vstack([base, singles, paths])
        tried = table.ordered([*singles, *paths])
        changes = improving_together(table, base, tried)
        if changes:
            changes += [k * each for k in _STRETCHES for each in (changes[0], changes[-1])]
        if not table.problem.targets and (table.problem.batch > 1 or not changes):
            changes += same_way_together(table, base, table.ordered(singles))
        combined = moves.allowed(moves.moved(base, np.array(changes).reshape(-1, len(base))))
        planned = self._planned(base, singles)
        yield np.vstack([combined, planned])
        best = min([base, *tried[:1], *combined, *planned], key=table.rank)
        if best is base and is_last and table.problem.targets and not table.is_spent:
            return (yield from self._detour(base, planned, steps))
        return best

    def _room_beside(self, count: int) -> int:
        """How many moves may join `count`: a third more unless they are costly, to a full batch."""
        is_costly = self.table.is_strict and self.table.problem.batch > 1
        wanted = count if is_costly else count + max(count // 3, 8)
        return wanted + -wanted % self.table.problem.batch - count

    def _singles(self, base: Floats, steps: Floats) -> Floats:
        """The moves at one station, with a longer step too if the batch has room for it."""
        has_room = 4 * len(self.moves.free) < self.table.problem.batch
        return self.moves.singles(base, steps, (1, 2) if has_room else (1,))

    def _planned(self, base: Floats, singles: Floats) -> Floats:
        """The best combination of the moves, if a target or a limit is within their reach."""
        problem = self.table.problem
        highest = np.vstack([base, singles]).max(axis=0)
        if not problem.targets and problem.region.contains(highest):
            return singles[:0]
        return self.moves.allowed([plan(self.table, base, singles)])

    def _detour(self, base: Floats, planned: Floats, steps: Floats) -> Task[Floats]:
        """Plan again from a plan that failed, since it is often one correction away from a gain."""
        for _ in range(_DETOUR):
            if not len(planned) or np.array_equal(planned[0], base):
                break
            singles = self._singles(planned[0], steps)
            yield singles
            planned = self._planned(planned[0], singles)
            yield planned
            if (best := min([base, *singles, *planned], key=self.table.rank)) is not base:
                return best
        return base


def improving_together(table: Table, base: Floats, tried: Iterable[Floats]) -> list[Floats]:
    """The changes of the best move, the best two, and so on, of those that improve on `base`."""
    return list(_running_sums(each - base for each in tried if table.rank(each) < table.rank(base)))


def same_way_together(table: Table, base: Floats, singles: Iterable[Floats]) -> list[Floats]:
    """Increases together, and decreases together. On a path they can pay where none does alone."""
    changes = [each - base for each in singles]
    return [
        total
        for sign in (1, -1)
        for total in _running_sums(change for change in changes if sign * change.sum() > 0)
    ]


def _running_sums(changes: Iterable[Floats]) -> Iterator[Floats]:
    """Sums of the first changes that touch no decision twice, at ever wider intervals."""
    total, count, due = None, 0, 1.0
    for change in changes:
        if total is None or not np.any(total * change):
            total, count = change if total is None else total + change, count + 1
            if count >= due:
                due = max(count + 1, due * _GROWTH)
                yield total
    if total is not None:
        yield total
