"""The states of stations: how many customers of each kind are in each phase of service."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints


class Kind(NamedTuple):
    """Customers in service who hold the same servers, under one law, with the same future."""

    holding: tuple[tuple[int, int], ...]  # stations, each with the units held there
    law: int
    future: Hashable = None


class TooManyStates(Exception):
    """Counting was given up. The argument is a number of states that there are at least."""


class Pool:
    """Kinds that compete for servers. A slot is one phase of one kind.

    The states are all counts by slot that fit within `tops`, in lexicographic order.
    """

    def __init__(self, phases: Mapping[Kind, int], tops: Mapping[int, int]) -> None:
        self.stations = sorted({station for kind in phases for station, _ in kind.holding})
        self.tops = np.array([tops[station] for station in self.stations])
        self.first = dict(zip(phases, np.cumsum([0, *phases.values()]).tolist(), strict=False))
        held = [dict(kind.holding) for kind in phases]
        by_kind = [[units.get(station, 0) for station in self.stations] for units in held]
        self.holds = np.repeat(by_kind, list(phases.values()), axis=0)  # [slot, station]

    def count(self, most: int) -> int:
        """The number of states. If no formula gives it, counting stops beyond `most`."""
        slots = len(self.holds)
        if np.all(self.holds == self.holds[0]):
            return math.comb(int(_room(self.tops[None], self.holds[0])[0]) + slots, slots)
        free = self.tops[None]
        for hold in self.holds:
            if (total := int((_room(free, hold) + 1).sum())) > most:
                raise TooManyStates(total)
            free = _branch(free, hold)[2]
        return len(free)

    def list_states(self) -> None:
        """Set `busy` by [station, state], and `counts`, `more` and `fewer` by [slot, state].

        The last two give the state with one customer more or fewer, where there is one.
        """
        free, levels = self.tops[None], []
        for hold in self.holds:
            parents, counts, free = _branch(free, hold)
            levels.append((parents, counts))
        self.busy = (self.tops - free).T
        self.counts, self.more, self.fewer = np.zeros((3, len(self.holds), len(free)), np.int32)
        rows = np.arange(len(free))
        for slot, (parents, counts) in reversed(list(enumerate(levels))):
            self.counts[slot], rows = counts[rows], parents[rows]
            # Adding a customer keeps the order of states, so the two lists pair off.
            with_room = np.flatnonzero((free >= self.holds[slot]).all(axis=1))
            with_some = np.flatnonzero(self.counts[slot])
            self.more[slot, with_room], self.fewer[slot, with_some] = with_some, with_room


def _room(free: Ints, hold: Ints) -> Ints:
    return np.asarray((free[:, hold > 0] // hold[hold > 0]).min(axis=1))


def _branch(free: Ints, hold: Ints) -> tuple[Ints, Ints, Ints]:
    """Extend each partial state by every count that fits: its parent, the count, what is left."""
    choices = _room(free, hold) + 1
    parents = np.repeat(np.arange(len(free)), choices)
    counts = np.arange(len(parents)) - (choices.cumsum() - choices)[parents]
    return parents, counts, free[parents] - counts[:, None] * hold


def pools_of(laws: Mapping[Kind, tuple[Floats, Floats]], tops: Mapping[int, int]) -> Iterator[Pool]:
    """One pool for each station, or a single one if some customers hold several stations."""
    is_joint = any(len(kind.holding) > 1 for kind in laws)
    groups: dict[int | None, dict[Kind, int]] = {}
    for kind, (initial, _) in laws.items():
        groups.setdefault(None if is_joint else kind.holding[0][0], {})[kind] = len(initial)
    return (Pool(phases, tops) for phases in groups.values())


def strides(sizes: Sequence[int]) -> list[int]:
    """Place values for a state's digits. The largest goes first, for the narrowest band."""
    places, value = [0] * len(sizes), 1
    for factor in sorted(range(len(sizes)), key=sizes.__getitem__):
        places[factor], value = value, value * sizes[factor]
    return places
