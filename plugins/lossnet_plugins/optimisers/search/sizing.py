"""Climbs from one allocation by small steps."""

import attrs
import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.combining import improving_together, same_way_together
from lossnet_plugins.optimisers.search.moves import Moves
from lossnet_plugins.optimisers.search.planning import plan
from lossnet_plugins.optimisers.search.table import Rank, Table, Task

_SHRINK = 3.0
_STRETCHES = (2, 4, 8)
_MOST_ROUNDS = 200
_DETOUR = 3  # planned steps that may miss a target on the way to a cheaper allocation


@attrs.frozen(eq=False)
class Sizing:
    """Steps start at `scale` times the root of a station's size, and shrink to `finest` or to 1.

    A gain below `tolerance`, as a fraction of the shortfall, is not worth another round.
    """

    moves: Moves
    table: Table
    scale: float = 0.0
    finest: float = 0.0
    tolerance: float = 0.0
    until_met: bool = False

    def climb(self, allocation: Floats) -> Task[Floats]:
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
            is_progress = self.is_progress(table.rank(allocation), table.rank(better))
            allocation = better
            if not is_progress:
                if is_last:
                    break
                scale /= _SHRINK
        return allocation

    def _trails(self, allocation: Floats, leader: Floats) -> bool:
        """One that misses a target but spends less may yet be mended, so it does not trail."""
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
        combined = moves.allowed(moves.gently(base, np.array(changes).reshape(-1, len(base))))
        planned = self._planned(base, singles)
        yield np.vstack([combined, planned])
        best = min([base, *tried[:1], *combined, *planned], key=table.rank)
        if best is base and is_last and table.problem.targets and not table.is_spent:
            return (yield from self._detour(base, planned, steps))
        return best

    def _room_beside(self, count: int) -> int:
        """What the evaluator's batches leave free: a third as many again, unless they are dear."""
        is_costly = self.table.is_strict and self.table.problem.batch > 1
        wanted = count if is_costly else count + max(count // 3, 8)
        return wanted + -wanted % self.table.problem.batch - count

    def _singles(self, base: Floats, steps: Floats) -> Floats:
        """With a longer step too, if the evaluator's batch has room for it."""
        has_room = 4 * len(self.moves.free) < self.table.problem.batch
        return self.moves.singles(base, steps, (1, 2) if has_room else (1,))

    def _planned(self, base: Floats, singles: Floats) -> Floats:
        """Nothing where neither a target nor a limit is within reach of these moves."""
        problem = self.table.problem
        highest = np.vstack([base, singles]).max(axis=0)
        if not problem.targets and problem.region.contains(highest):
            return singles[:0]
        return self.moves.allowed([plan(self.table, base, singles)])

    def _detour(self, base: Floats, planned: Floats, steps: Floats) -> Task[Floats]:
        """A plan that fails in truth is often one correction away from a gain."""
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
