"""Jumps from the best allocations to other structures, and sizes the most promising."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.combining import improving_together
from lossnet_plugins.optimisers.search.sizing import Sizing
from lossnet_plugins.optimisers.search.table import Table

_MOST_ROUNDS = 50
_THINNING = 4
# Roughly the share of the cost that it takes to halve every loss.
_PRICE_OF_TARGETS = 0.15


def distinct(
    allocations: Iterable[Floats], most: int, known: Sequence[Floats] = ()
) -> list[Floats]:
    """The first `most` of them that differ in structure from each other and from `known`."""
    kept: list[Floats] = []
    for allocation in allocations:
        if len(kept) == most:
            break
        if not any(_is_alike(allocation, other) for other in (*kept, *known)):
            kept.append(allocation)
    return kept


def _is_alike(one: Floats, other: Floats) -> bool:
    reach = 1.5 * np.sqrt(np.minimum(one, other))
    return bool(np.all(abs(one - other) <= reach))


@attrs.frozen(eq=False)
class Exploring:
    """Each round sizes up to `long_shots` jumps that look worse at first, as most good ones do.

    The `coarser` tables, smallest first, weed out moves before this stage pays for them.
    """

    sizing: Sizing
    coarser: Sequence[Table]
    long_shots: int
    leaders: int

    def explore(self, starts: Sequence[Floats]) -> list[Floats]:
        """The local optima found, best first."""
        table = self.sizing.table
        peaks, visited = self._size(starts), list(starts)
        expanded: list[Floats] = []
        for _ in range(_MOST_ROUNDS if self.leaders else 0):
            leaders = distinct(distinct(peaks, self.leaders)[1:], self.leaders, expanded)
            if not any(np.array_equal(peaks[0], each) for each in expanded):
                leaders.insert(0, peaks[0])
            if not leaders or table.is_spent:
                break
            expanded += leaders
            fresh: list[Floats] = []
            for leader in leaders:
                fresh += self._openings(leader, [*visited, *peaks, *fresh])
            before, visited = table.rank(peaks[0]), visited + fresh
            peaks = table.ordered([*peaks, *self._size(fresh)])
            if self.leaders == 1 and not self.sizing.is_progress(before, table.rank(peaks[0])):
                break
        return peaks

    def _size(self, starts: Sequence[Floats]) -> list[Floats]:
        table = self.sizing.table
        return table.ordered(table.run([self.sizing.climb(start) for start in starts]))

    def _openings(self, base: Floats, known: Sequence[Floats]) -> list[Floats]:
        """The best move from `base` if it improves, and the long shots."""
        moves, table = self.sizing.moves, self.sizing.table
        small = [] if self.sizing.finest else [*moves.trades(base), *moves.box(base)]
        tried = self._shortlist(base, moves.in_box([*moves.jumps(base), *small]))
        table.load(tried)
        changes = improving_together(table, base, table.ordered(tried))
        combined = moves.allowed(base + change for change in changes)
        table.load(combined)
        best = min([base, *combined], key=table.rank)
        long_shots = distinct(by_promise(table, base, tried), self.long_shots, [*known, best])
        return long_shots if best is base else [best, *long_shots]

    def _shortlist(self, base: Floats, candidates: Floats) -> list[Floats]:
        problem = self.sizing.table.problem
        kept = list(candidates[problem.region.contains(candidates)])
        width = max(problem.batch, 2 * len(base))
        for remaining, table in zip(range(len(self.coarser), 0, -1), self.coarser, strict=True):
            if len(kept) > (most := width * _THINNING ** (remaining - 1)):
                table.load([base, *kept])
                kept = by_promise(table, base, kept)[:most]
        return kept


def by_promise(table: Table, base: Floats, candidates: Sequence[Floats]) -> list[Floats]:
    """Best first, with a missed target priced rather than ruled out, since sizing can mend it."""
    price = _PRICE_OF_TARGETS * abs(table.rank(base).shortfall) / max(len(table.problem.targets), 1)

    def promise(allocation: Floats) -> float:
        rank, excess = table.rank(allocation), table[allocation].excess
        return rank.shortfall + (price * np.maximum(excess, 0).sum() if rank.violation else 0)

    return sorted(candidates, key=promise)
