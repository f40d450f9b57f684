"""Routing probabilities: the share of the moves out of a step that go to each other one.

That is the maximum-likelihood estimate for a Markov chain. Since every path of a completed log
ends, it also gives each station as many visits for each arrival as the log has.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from lossnet.core.fields import Bools
from lossnet.files.logs.log import Log
from lossnet.tasks.fit.paths import label_name
from lossnet.tasks.fit.steps.moves import OUTSIDE, Moves

_DIGITS = 4  # of a step's smallest probability. Fewer would change the load of a long loop


class Target(NamedTuple):
    """Where a move leads: to a station, perhaps after a pause, or with None, out."""

    station: str | None
    is_paused: bool = False


# By class and station, or None for its entry: the moves to each target.
Counts = dict[tuple[str, str | None], Counter[Target]]


@attrs.frozen
class Route:
    """One probability, as it is written. `count` is the moves that the real log shows."""

    label: str
    origin: str | None
    target: Target
    probability: float
    count: int
    out_of: int

    @property
    def error(self) -> float | None:
        """The binomial standard error. One more move each way keeps "all of 3" from being sure."""
        share = (self.probability * self.out_of + 1) / (self.out_of + 2)
        return math.sqrt(share * (1 - share) / self.out_of) if self.out_of else None

    def to_dict(self) -> dict[str, Any]:
        return {
            "class": self.label,
            "from": self.origin,
            "to": self.target.station,
            "pause": self.target.is_paused,
            "count": self.count,
            "probability": self.probability,
            "standard_error": self.error,
        }


def count_moves(log: Log, moves: Moves, is_entry: Bools, is_known: Bools) -> Counts:
    """The chosen entries, and the moves out of the visits whose sequel is known."""
    names, counts = (*log.stations, None), defaultdict[Any, Counter[Target]](Counter)
    shape = (len(log.labels) + 1, len(names), len(names), 2)
    entering = moves.label, np.full(len(is_entry), OUTSIDE), moves.station, np.zeros_like(is_entry)
    leaving = moves.label, moves.station, moves.went, moves.is_paused
    for columns, is_chosen in ((entering, is_entry), (leaving, is_known)):
        keys = np.ravel_multi_index([each[is_chosen] for each in columns], shape, mode="wrap")
        keys, sizes = np.unique(keys, return_counts=True)
        cells = np.column_stack([*np.unravel_index(keys, shape), sizes]).tolist()
        for label, origin, to, is_paused, size in cells:
            counts[label_name(log, label), names[origin]][Target(names[to], bool(is_paused))] = size
    return dict(counts)


def routes(log: Log, moves: Moves, seen: Counts) -> Iterator[Route]:
    """The routes of a completed log, beside what was `seen` of each before it was completed."""
    counts = count_moves(log, moves, moves.is_first, np.ones_like(moves.is_first))
    place = {name: n for n, name in enumerate(log.labels)}
    for label, origin in sorted(counts, key=lambda node: place.get(node[0], 0)):
        real = seen.get((label, origin), Counter())
        for target, share in shares(dict(counts[label, origin].most_common())).items():
            yield Route(label, origin, target, share, real[target], real.total())


def shares(counts: Mapping[Target, int]) -> dict[Target, float]:
    """Rounded by largest remainders, so that they sum to 1 and none becomes 0."""
    total = sum(counts.values())
    whole = 10 ** (_DIGITS + math.floor(math.log10(total / min(counts.values()))))
    parts = {target: count * whole // total for target, count in counts.items()}
    by_remainder = sorted(counts, key=lambda target: -(counts[target] * whole % total))
    for target in by_remainder[: whole - sum(parts.values())]:
        parts[target] += 1
    return {target: part / whole for target, part in parts.items()}
