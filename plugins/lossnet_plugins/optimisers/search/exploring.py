"""Iterated local search: make large moves from the best allocations, and search on from there."""

from collections.abc import Iterable, Sequence

import attrs
import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.local_search import LocalSearch, improving_together
from lossnet_plugins.optimisers.search.table import Table

_MOST_ROUNDS = 50  # a guard: the table's budget usually ends the search first
# A smaller sample passes on one move in so many. More is quicker, and drops good ones.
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
class IteratedSearch:
    """Each round restarts from up to `restarts` moves that look worse, as most good ones do.

    The `coarser` tables, smallest first, weed out moves before this stage pays for them.
    """

    local: LocalSearch
    coarser: Sequence[Table]
    restarts: int
    leaders: int

    def explore(self, starts: Sequence[Floats]) -> list[Floats]:
        """The local optima found, best first."""
        table = self.local.table
        optima, visited = self._search(starts), list(starts)
        expanded: list[Floats] = []
        for _ in range(_MOST_ROUNDS if self.leaders else 0):
            leaders = distinct(distinct(optima, self.leaders)[1:], self.leaders, expanded)
            if not any(np.array_equal(optima[0], each) for each in expanded):
                leaders.insert(0, optima[0])
            if not leaders or table.is_spent:
                break
            expanded += leaders
            fresh: list[Floats] = []
            for leader in leaders:
                fresh += self._next_starts(leader, [*visited, *optima, *fresh])
            before, visited = table.rank(optima[0]), visited + fresh
            optima = table.ordered([*optima, *self._search(fresh)])
            if self.leaders == 1 and not self.local.is_progress(before, table.rank(optima[0])):
                break
        return optima

    def _search(self, starts: Sequence[Floats]) -> list[Floats]:
        table = self.local.table
        return table.ordered(table.run([self.local.improve(start) for start in starts]))

    def _next_starts(self, base: Floats, known: Sequence[Floats]) -> list[Floats]:
        """The best move from `base` if it improves, and the restarts."""
        moves, table = self.local.moves, self.local.table
        small = [] if self.local.finest else [*moves.exchanges(base), *moves.box(base)]
        tried = self._shortlist(base, moves.in_box([*moves.large_moves(base), *small]))
        table.load(tried)
        changes = improving_together(table, base, table.ordered(tried))
        combined = moves.allowed(base + change for change in changes)
        table.load(combined)
        best = min([base, *combined], key=table.rank)
        restarts = distinct(by_promise(table, base, tried), self.restarts, [*known, best])
        return restarts if best is base else [best, *restarts]

    def _shortlist(self, base: Floats, candidates: Floats) -> list[Floats]:
        problem = self.local.table.problem
        kept = list(candidates[problem.region.contains(candidates)])
        width = max(problem.batch, 2 * len(base))
        for remaining, table in zip(range(len(self.coarser), 0, -1), self.coarser, strict=True):
            if len(kept) > (most := width * _THINNING ** (remaining - 1)):
                table.load([base, *kept])
                kept = by_promise(table, base, kept)[:most]
        return kept


def by_promise(table: Table, base: Floats, candidates: Sequence[Floats]) -> list[Floats]:
    """Best first, with a missed target priced and not ruled out, since a search can mend it."""
    price = _PRICE_OF_TARGETS * abs(table.rank(base).shortfall) / max(len(table.problem.targets), 1)

    def promise(allocation: Floats) -> float:
        rank, excess = table.rank(allocation), table[allocation].excess
        return rank.shortfall + (price * np.maximum(excess, 0).sum() if rank.violation else 0)

    return sorted(candidates, key=promise)
