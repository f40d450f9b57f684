"""Several moves at once, chosen by how each did alone."""

from collections.abc import Iterable, Iterator

import numpy as np

from lossnet.plugin import Floats
from lossnet_plugins.optimisers.search.table import Table

_GROWTH = 1.3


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
    """Of the changes that touch no decision twice. Long lists are sampled ever more thinly."""
    total, count, due = None, 0, 1.0
    for change in changes:
        if total is None or not np.any(total * change):
            total, count = change if total is None else total + change, count + 1
            if count >= due:
                due = max(count + 1, due * _GROWTH)
                yield total
    if total is not None:
        yield total
