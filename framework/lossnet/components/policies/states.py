"""All the states of a small link or network, listed and numbered."""

import functools

import attrs
import numpy as np

from lossnet.core.fields import Ints

MOST_ENTRIES = 12_000_000  # states times the numbers in each: reach against memory
_UNBOUNDED = np.iinfo(np.int64).max


@attrs.frozen(eq=False, slots=False)
class States:
    """The counts of calls that fit, in dictionary order, so that the empty state is first.

    The states that share their first n counts form a branch. `branches[n][b]` is the number of
    the first of the finer branches into which branch b splits.
    """

    counts: Ints  # [state, kind]
    branches: tuple[Ints, ...]

    @classmethod
    def within(cls, capacity: Ints, units: Ints, most: int) -> "States | None":
        """For `units` shaped [kind, station]. None, and quickly, if there are over `most`."""
        most = min(most, MOST_ENTRIES // max(units.shape))
        free, branches, steps = capacity[None], [], []
        for path in units:
            room = (free[:, path > 0] // path[path > 0]).min(axis=1, initial=_UNBOUNDED) + 1
            if room.sum() > most:
                return None
            branches.append(room.cumsum() - room)
            parent = np.repeat(np.arange(len(room)), room)
            count = np.arange(len(parent)) - branches[-1][parent]
            free = free[parent] - count[:, None] * path
            steps.append((parent, count))
        counts, branch = np.empty((len(free), len(units)), np.int64), np.arange(len(free))
        for kind, (parent, count) in reversed(list(enumerate(steps))):
            counts[:, kind], branch = count[branch], parent[branch]
        return cls(counts, tuple(branches))

    def __len__(self) -> int:
        return len(self.counts)

    def index(self, counts: Ints) -> Ints:
        """The numbers of these states, which must all fit."""
        branch = np.zeros(len(counts), np.int64)
        for firsts, count in zip(self.branches, counts.T, strict=True):
            branch = firsts[branch] + count
        return branch

    @functools.cached_property
    def above(self) -> Ints:
        """[state, kind]: the state with one more call of the kind, or -1 if it does not fit."""
        above = np.full(self.counts.shape, -1)
        for kind, count in enumerate(self.counts.T):
            fuller = np.flatnonzero(count)
            fewer = self.counts[fuller]
            fewer[:, kind] -= 1
            above[self.index(fewer), kind] = fuller
        return above
