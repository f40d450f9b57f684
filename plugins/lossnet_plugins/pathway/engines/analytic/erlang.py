"""One station that Poisson customers pass once: Erlang B, C and A, and Cobham's priorities."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, erlang_b
from lossnet_plugins.pathway.engines.analytic.parts import (
    NOWHERE,
    Part,
    Rates,
    Structure,
    exponential_mean,
)
from lossnet_plugins.pathway.steps import UNLIMITED

_LONGEST_QUEUE = 200_000  # places in the sums of Erlang A: more reach further, and take longer


class _Fate(NamedTuple):
    """What becomes of an arrival: probabilities, and means over all arrivals."""

    full: float
    served: float
    waited: float = 0.0
    wait: float = 0.0
    wait_served: float = 0.0  # counting 0 for those who are not
    turned_away: float = 0.0
    abandoned: float = 0.0
    served_after: Callable[[float], float] | None = None  # served, after a wait longer than this


class Formula:
    """The closed form of a part, which it has only if it `applies`."""

    def __init__(self, structure: Structure, part: Part) -> None:
        self.structure, self.part = structure, part
        layout, steps, first = structure.layout, structure.steps, part.steps[0]
        self.visit = {step: int(steps.first_visit[step]) for step in part.steps}
        self.rate = sum(entry.rate for entry in part.entries)
        self.waits, self.room = first in structure.waiting, int(steps.room[first])
        patience = steps.patience[first]
        self.impatience = 1 / patience.mean if patience else 0.0
        self.levels = sorted({int(steps.priority[step]) for step in part.steps})
        self.applies = self._applies()
        if self.applies:
            self.load = sum(e.rate * layout.mean[self.visit[e.step]] for e in part.entries)

    def _applies(self) -> bool:
        structure, own = self.structure, self.part.steps
        layout, steps = structure.layout, structure.steps
        if len(self.part.stations) > 1 or not all(
            step in structure.limited
            and structure.is_last(step)
            and (step in structure.waiting) == self.waits
            and layout.reserve[self.visit[step]] == layout.reserve[self.visit[own[0]]]
            for step in own
        ):
            return False
        if not self.waits:
            return True  # whatever the distributions of the stays
        means = {exponential_mean(layout.laws[visit]) for visit in self.visit.values()}
        laws = (steps.patience[step] for step in own)
        patience = {exponential_mean(law) if law else math.inf for law in laws}
        if None in means | patience or len(means) > 1 or len(patience) > 1:
            return False
        if len(own) > 1 and (steps.room[list(own)] < UNLIMITED).any():
            return False  # each step has its own room
        return self._is_erlang_c or (len(self.levels) == 1 and self._places <= _LONGEST_QUEUE)

    @property
    def _is_erlang_c(self) -> bool:
        return self.room == UNLIMITED and not self.impatience

    @property
    def _places(self) -> int:
        """The longest queue that matters. With no servers, an impatient one is Poisson."""
        mean = self.rate / self.impatience if self.impatience else math.inf
        return int(min(self.room, mean + 10 * math.sqrt(mean) + 40))

    def knows_distribution(self, step: int) -> bool:
        """Whether it has the distribution of the step's wait."""
        return bool(self.structure.steps.priority[step] == self.levels[0])

    def solve(self, capacity: tuple[float, ...]) -> Rates:
        structure, rates = self.structure, Rates(float)
        layout = structure.layout
        servers = max(capacity[0] - layout.reserve[self.visit[self.part.steps[0]]], 0)
        fates = dict(zip(self.levels, self._fates(servers), strict=False))
        for step, holding, rate in self.part.entries:
            fate, visit = fates[int(structure.steps.priority[step])], self.visit[step]
            rates["refused", visit] += rate * fate.full
            rates["served", visit] += rate * fate.served
            if step not in structure.refusing:
                rates["served", visit + 1] += rate * fate.full
                continue
            for key in ("waited", "wait_served", "turned_away", "abandoned"):
                rates[key, step] += rate * getattr(fate, key)
            if fate.served_after and 0 <= (slack := layout.slack[visit]) < math.inf:
                rates["overdue", visit] += rate * fate.served_after(slack)
            if fate.wait == math.inf:
                rates["endless", step], rates["deadlocked", step] = 1, not servers
                rates["growth", step] += rate * (1 - fate.served - fate.turned_away)
            rates["queued", step] += rate * fate.wait
            if holding != NOWHERE:
                rates["held", holding] += rate * fate.wait
        return rates

    def _fates(self, servers: float) -> Iterator[_Fate]:
        """For each level of priority."""
        full = float(erlang_b(whole := math.floor(servers), self.load))
        if not self.waits:
            # A fraction of a server admits that share of those who need it.
            beyond = full * (servers - whole) * self.load / (whole + 1)
            full = (full * (1 - servers + whole) + beyond) / (1 + beyond)
            yield from [_Fate(full, 1 - full, turned_away=full)] * len(self.levels)
        elif self._is_erlang_c:
            yield from self._cobham(servers * self.rate / self.load, full)
        else:
            yield self._erlang_a(servers * self.rate / self.load, full)

    def _cobham(self, pace: float, loss: float) -> Iterator[_Fate]:
        """Erlang C, shared among priorities as in Cobham (1954). A full station serves at `pace`.

        That holds too for the levels that are stable when lower ones keep every server busy.
        """
        priority, spare, least = self.structure.steps.priority, pace, 1e-12 * pace
        is_stable = pace - self.rate > least
        full = loss / (1 - (1 - loss) * self.rate / pace) if is_stable else 1.0
        for level in self.levels:
            rate = sum(each.rate for each in self.part.entries if priority[each.step] == level)
            before, spare = spare, spare - rate
            if spare <= least:
                served = min(max(before, 0) / rate, 1)
                yield _Fate(1, served, 1, math.inf, math.inf, served_after=_tail(served, 0))
            else:
                wait = full * pace / (before * spare)
                after = _tail(full, spare) if level == self.levels[0] else None
                yield _Fate(full, 1, full, wait, wait, served_after=after)

    def _erlang_a(self, pace: float, loss: float) -> _Fate:
        """The birth-and-death queue of Palm (1957), with a room that may be limited.

        One who joins behind j others and is served waits for j + 1 exponential times, at the rates
        pace + i × impatience. Their sum has a beta distribution in 1 − exp(−impatience × time).
        """
        from scipy.special import betaincc, gammaincc, logsumexp

        if not pace and not self.impatience:  # the room fills, once and for all
            return _Fate(1, 0, wait=math.inf, turned_away=1)
        place = np.arange(1, self._places + 1)
        leaving = pace + place * self.impatience
        with np.errstate(divide="ignore"):
            logs = np.log(loss) + np.append(0, np.log(self.rate / leaving).cumsum())
            found: Floats = np.exp(logs - np.logaddexp(logsumexp(logs), np.log1p(-loss)))
        joins, full = found[:-1], min(float(found.sum()), 1)
        served, wait = joins * pace / leaving, float(found[1:] @ place) / self.rate

        def served_after(time: float) -> float:
            if not self.impatience:
                return float(served @ gammaincc(place, pace * time))
            gone = -math.expm1(-self.impatience * time)
            return float(served @ betaincc(place, pace / self.impatience + 1, gone))

        return _Fate(
            full=full,
            served=1 - full + served.sum(),
            waited=joins.sum(),
            wait=wait,
            wait_served=served @ (1 / leaving).cumsum(),
            turned_away=found[-1] if self._places == self.room else 0,
            abandoned=wait * self.impatience,
            served_after=served_after,
        )


def _tail(share: float, rate: float) -> Callable[[float], float]:
    return lambda time: share * math.exp(-rate * time)
