"""The engine of `exact`: long-run tallies, from a formula or a Markov chain for each part."""

import functools
from typing import Any

import numpy as np

from lossnet import Network, Unsupported
from lossnet.plugin import Floats, echo
from lossnet_plugins.pathway.engines.analytic.chain import Chain
from lossnet_plugins.pathway.engines.analytic.erlang import Formula
from lossnet_plugins.pathway.engines.analytic.parts import Structure
from lossnet_plugins.pathway.engines.common import require_whole_servers

_BY_VISIT = ("served", "refused", "overdue")  # the last were served, after too long a wait
_BY_STEP = ("waited", "wait_served", "turned_away", "abandoned")
_OF_QUEUES = ("queued", "growth", "deadlocked", "endless")


def has_closed_form(network: Network) -> bool:
    """Whether formulas answer for every allocation."""
    exact = Exact(network)
    return not exact.refusal() and all(isinstance(each, Formula) for each in exact.solvers)


class Exact:
    def __init__(self, network: Network) -> None:
        self.network, self.structure = network, network.derived(Structure)
        self.layout, self.steps = self.structure.layout, self.structure.steps
        self.has_response = np.isfinite(self.layout.standard).any() or self.layout.travel.any()
        # A search asks for the same part with the same servers many times.
        self._solved = functools.lru_cache(20_000)(lambda n, own: self.solvers[n].solve(own))

    def __reduce__(self) -> tuple[type, tuple[Network]]:
        return type(self), (self.network,)

    @functools.cached_property
    def solvers(self) -> list[Formula | Chain]:
        formulas = (Formula(self.structure, part) for part in self.structure.parts)
        return [each if each.applies else Chain(self.structure, each.part) for each in formulas]

    def refusal(self) -> str | None:
        return self._refusal

    @functools.cached_property
    def _refusal(self) -> str | None:
        for stream in self.layout.streams:
            if (matrices := stream.arrivals.matrices()) is None or len(matrices[0]) > 1:
                name = self.structure.class_names[stream.classes[0]]
                return f"the arrivals of {echo(name)} are not Poisson"
        try:
            solvers = {step: each for each in self.solvers for step in each.part.steps}
        except Unsupported as error:
            return str(error)
        for k in range(len(self.layout.rate)) if self.has_response else ():
            if reason := self._unknown_response(k, solvers):
                return reason
        return None

    @functools.cached_property
    def _first(self) -> list[list[int]]:
        """By class, the steps at which it may be served for the first time."""
        structure, first = self.structure, [list[int]() for _ in self.layout.rate]
        starts = np.flatnonzero(structure.arriving).tolist()
        for step in sorted(structure.reached(starts, lambda step: not structure.visits[step])):
            if structure.visits[step]:
                first[self.steps.owner[step]].append(step)
        return first

    def _first_visits(self, k: int) -> list[int]:
        return [visit for step in self._first[k] for visit in self.structure.visits[step]]

    def _is_uniform(self, k: int) -> bool:
        """Whether everybody of a class who is not lost has the same response."""
        structure, start = self.structure, self.steps.start[k].steps
        delays = structure.reached(start, lambda step: not structure.visits[step])
        may_skip = any(
            not structure.visits[s] and len(structure.moves[s]) < len(self.steps.next[s].steps)
            for s in delays
        )
        trips = {*self.layout.travel[self._first_visits(k)], *([0.0] if may_skip else [])}
        return len(trips) == 1 and structure.waiting.isdisjoint(self._first[k])

    def _unknown_response(self, k: int, solvers: dict[int, Formula | Chain]) -> str | None:
        """Why the flows do not tell a class's share in time and its response, if they do not."""
        structure, first = self.structure, self._first[k]
        if self._is_uniform(k):
            return None
        for step in first:
            if any(later in first or structure.can_lose(later) for later in structure.later[step]):
                return (
                    f"the response at {structure.name(step)} is that of customers who may come "
                    "back to it or be lost later, and it does not follow them"
                )
            if step in structure.waiting and not solvers[step].knows_distribution(step):
                is_timed = np.isfinite(self.layout.standard[k])
                if is_timed or self.steps.patience[step]:
                    return (
                        f"{'in_time' if is_timed else 'response'} needs the distribution of the "
                        f"wait at {structure.name(step)}, which it has only for the first priority "
                        "at a lone station"
                    )
        return None

    def solve(self, allocation: Floats) -> dict[str, Any]:
        if reason := self.refusal():
            raise Unsupported(
                f"There is no exact solution: {reason}. Simulate it with --evaluator fast."
            )
        layout, steps = self.layout, self.steps
        require_whole_servers(self.network, allocation)
        rates = self._rates(steps.servers(allocation))

        def by_class(values: Floats) -> Floats:
            return np.bincount(steps.owner, values, len(layout.rate)).astype(float)

        lost = by_class(rates["turned_away"] + rates["abandoned"])
        finished = np.maximum(layout.rate - lost - by_class(rates["growth"]), 0)
        is_first = np.arange(len(layout.station)) == steps.first_visit[steps.step]
        passed_on = np.roll(rates["refused"], 1)
        return {
            "time": 1.0,
            "arrived": layout.rate,
            "lost": lost,
            "earned": self._earned(finished, rates["served"]),
            "offered": np.where(is_first, rates["entered"][steps.step], passed_on),
            "busy": layout.by_station(rates["served"] * layout.mean) + rates["held"],
            "abandoned": by_class(rates["abandoned"]),
            "waited": by_class(rates["waited"]),
            "wait": by_class(rates["queued"]),
            **{key: rates[key] for key in ("served", "refused", "held", "entered", *_OF_QUEUES)},
            **(self._responses(lost, rates) if self.has_response else {"late": lost}),
        }

    def _rates(self, servers: Floats) -> dict[str, Floats]:
        """The rates of the parts, and those of the free steps, which follow from them."""
        structure, steps = self.structure, self.steps
        rates = {key: np.zeros(len(self.layout.station)) for key in _BY_VISIT}
        rates |= {key: np.zeros(len(steps.names)) for key in (*_BY_STEP, *_OF_QUEUES)}
        rates["held"] = np.zeros(self.layout.stations)
        for n, part in enumerate(structure.parts):
            own = tuple(servers[list(part.stations)].tolist())
            for (key, place), rate in self._solved(n, own).items():
                if key in rates and place >= 0:
                    rates[key][place] += rate
        entering, free = structure.arriving.copy(), structure.live - structure.limited
        for step in structure.limited:
            served = rates["served"][structure.visits[step]].sum()
            for onward, share in structure.moves[step].items():
                entering[onward] += served * share
        rates["entered"] = structure.through(free, entering)
        for step in free:
            rates["served"][structure.visits[step]] = rates["entered"][step]
        return rates

    def _earned(self, finished: Floats, served: Floats) -> float:
        """Rewards differ by visit only in a class of one step, whose last service decides."""
        layout, earned = self.layout, 0.0
        for k, rate in enumerate(finished):
            visits = slice(layout.first[k], layout.first[k + 1])
            total = served[visits].sum()
            mean = served[visits] @ layout.reward[visits] / total if total else self.steps.reward[k]
            earned += rate * mean
        return earned

    def _responses(self, lost: Floats, rates: dict[str, Floats]) -> dict[str, Floats]:
        layout, late, travel = self.layout, lost.copy(), np.zeros(len(lost))
        in_time = layout.in_time
        for k, first in enumerate(self._first):
            if not (visits := self._first_visits(k)):
                continue
            if self._is_uniform(k):
                late[k] = lost[k] if in_time[visits[0]] else layout.rate[k]
                travel[k] = (layout.rate[k] - lost[k]) * layout.travel[visits[0]]
                continue
            served = rates["served"][visits]
            late[k] += np.where(in_time[visits], rates["overdue"][visits], served).sum()
            late[k] += rates["growth"][first].sum() * np.isfinite(layout.standard[k])
            travel[k] = served @ layout.travel[visits] + rates["wait_served"][first].sum()
        return {"late": np.minimum(late, layout.rate), "travel": travel}
