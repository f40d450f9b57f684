"""A pathway as parts that do not affect one another, and what lies between them."""

import collections
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, Law, echo
from lossnet_plugins.pathway.steps import DEPARTS, UNLIMITED, steps_of

NOWHERE = -1  # the station of a customer who has no server
# Long-run rates and means, by a name and the step, visit or station that they belong to.
Rates = collections.defaultdict[tuple[str, int], float]


class Entry(NamedTuple):
    """A Poisson stream into a part. Its customers may hold a server of an unlimited station."""

    step: int
    holding: int
    rate: float


class Part(NamedTuple):
    steps: tuple[int, ...]
    stations: tuple[int, ...]  # the limited ones
    entries: tuple[Entry, ...]


def exponential_mean(law: Law | None) -> float | None:
    phases = law.phases() if law else None
    return law.mean if law and phases and len(phases[0]) == 1 else None


class Structure:
    """The steps that customers reach. A step is `limited` if its first station can be full.

    The others are free. Those before any limited step pass on Poisson streams, and those after
    the last affect nobody, so their times may have any distribution. The rest are in the parts.
    """

    def __init__(self, network: Network) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.class_names, count = list(network.classes), len(steps.names)
        self.moves = [
            {step: share for step, share in zip(*choice, strict=True) if step != DEPARTS}
            for choice in steps.next
        ]
        self.arriving = np.zeros(count)
        for rate, choice in zip(layout.rate, steps.start, strict=True):
            self.arriving[list(choice.steps)] = rate * np.array(choice.probabilities)
        self.live = self.reached(np.flatnonzero(self.arriving).tolist())
        self.is_unlimited: list[bool] = steps.is_unlimited[layout.station].tolist()  # by visit
        self.visits = [self._asked(step) for step in range(count)]
        self.limited = {
            s for s in self.live if self.visits[s] and not self.is_unlimited[self.visits[s][0]]
        }
        self.refusing = {s for s in self.limited if not self.is_unlimited[self.visits[s][-1]]}
        self.waiting = {s for s in self.refusing if steps.waits[s] and steps.room[s]}
        self.later = {step: self.reached(self.moves[step]) for step in self.live}
        self.followed = self.limited | {
            step for step in self.reached(self.limited) if self.later[step] & self.limited
        }
        self.parts = self._parts()

    def reached(
        self, starts: Iterable[int], passes: Callable[[int], bool] = lambda step: True
    ) -> set[int]:
        found = set(pending := list(starts))
        while pending:
            if passes(step := pending.pop()):
                pending += self.moves[step].keys() - found
                found |= self.moves[step].keys()
        return found

    def can_lose(self, step: int) -> bool:
        is_kept = self.steps.room[step] == UNLIMITED and not self.steps.patience[step]
        return step in self.refusing and not (step in self.waiting and is_kept)

    def is_last(self, step: int) -> bool:
        """Whether its customers never meet a limited step again."""
        return not self.later[step] & self.limited

    def name(self, step: int) -> str:
        owner = self.class_names[self.steps.owner[step]]
        return f"step {echo(self.steps.names[step])} of {echo(owner)}"

    def through(self, free: set[int], entering: Floats) -> Floats:
        """By step, the rates of entry once those who enter the `free` steps have passed on."""
        entered = entering.copy()
        for k in {self.steps.owner[step] for step in free}:
            own = sorted(step for step in free if self.steps.owner[step] == k)
            inner = np.array([[self.moves[i].get(j, 0.0) for i in own] for j in own])
            rates = np.linalg.solve(np.eye(len(own)) - inner, entering[own])
            for step, rate in zip(own, rates, strict=True):
                for onward, share in self.moves[step].items():
                    entered[onward] += rate * share
        return entered

    def _asked(self, step: int) -> range:
        """Its visits, up to the first that is never full."""
        visits = self.steps.visits(step)
        return range(
            visits.start, next((v + 1 for v in visits if self.is_unlimited[v]), visits.stop)
        )

    def _entries(self) -> list[Entry]:
        before = self.live - self.reached(self.limited)
        entered = self.through(before, self.arriving)
        rates = collections.defaultdict[tuple[int, int], float](float)
        for step in self.followed:
            rates[step, NOWHERE] = self.arriving[step]
        for step in before:
            station = self.layout.station[self.visits[step][0]] if self.visits[step] else NOWHERE
            for onward in self.moves[step].keys() & self.followed:
                holding = int(station) if self.steps.holds[onward] else NOWHERE
                rates[onward, holding] += entered[step] * self.moves[step][onward]
        return [Entry(*key, float(rate)) for key, rate in sorted(rates.items()) if rate]

    def _parts(self) -> list[Part]:
        def stations(step: int) -> set[int]:
            visits = (v for v in self.visits[step] if not self.is_unlimited[v])
            return {int(self.layout.station[v]) for v in visits}

        groups: list[tuple[set[int], set[int]]] = []
        for step in sorted(self.followed):
            own, shared = {step} | self.moves[step].keys() & self.followed, stations(step)
            for group in [each for each in groups if each[0] & own or each[1] & shared]:
                groups.remove(group)
                own, shared = own | group[0], shared | group[1]
            groups.append((own, shared))
        entries = self._entries()
        return [
            Part(tuple(sorted(own)), tuple(sorted(at)), tuple(e for e in entries if e.step in own))
            for own, at in groups
        ]
