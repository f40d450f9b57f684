"""What a pathway asks of its stations when nobody is lost."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats
from lossnet_plugins.pathway.queues import queues_of
from lossnet_plugins.pathway.steps import DEPARTS, steps_of

_FULLEST = 0.8  # of a station's max. Further load is taken to go to the next of a pool


class Demand:
    """Get it with `demand_of`."""

    def __init__(self, network: Network) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.most = _most_servers(network)
        self.rate: Floats = layout.rate[steps.owner] * np.maximum(steps.passes, 0)  # by step
        is_unlimited = steps.is_unlimited[layout.station]
        before = is_unlimited.cumsum() - is_unlimited
        # By visit. Nobody gets past an unlimited station to ask a later one.
        self.is_asked: Bools = before == before[steps.first_visit[steps.step]]
        self.passes: Floats = np.maximum(steps.passes, 0)[steps.step] * self.is_asked
        # By step: whether its customers can find it full, and so be lost, or wait.
        self.may_fill: Bools = steps.can_be_full & (self.rate > 0)
        self.may_lose, self.may_wait = queues_of(network).may_lose, queues_of(network).may_wait

    def requests(self, preference: Floats) -> Floats:
        """By visit, its rate if each step takes its stations by `preference`, lowest first."""
        layout, requests = self.layout, np.zeros(len(preference))
        spare = self.most * _FULLEST
        for step in np.argsort(np.diff(self.steps.first_visit), kind="stable").tolist():
            asked = [v for v in self.steps.visits(step) if self.is_asked[v]]
            left, order = self.rate[step], sorted(asked, key=preference.__getitem__)
            for visit in order:
                station, mean = layout.station[visit], layout.mean[visit]
                fits = visit == order[-1] or left * mean <= spare[station]
                requests[visit] = left if fits else max(spare[station], 0) / (mean or 1)
                spare[station] -= requests[visit] * mean
                if (left := left - requests[visit]) <= 0:
                    break
        return requests

    @property
    def in_order(self) -> Floats:
        """The preference of `at` itself."""
        return np.arange(len(self.layout.station), dtype=float)

    @functools.cached_property
    def holds(self) -> list[tuple[int, int, float]]:
        """Each step in whose server customers may wait, the step awaited, and its probability."""
        steps = self.steps
        return [
            (step, onward, probability)
            for step, choice in enumerate(steps.next)
            for onward, probability in zip(*choice, strict=True)
            if onward != DEPARTS and steps.holds[onward] and self.may_wait[onward]
        ]

    @property
    def holding(self) -> Floats:
        """By station, a generous count of the servers held: the root of the load awaited."""
        layout, steps = self.layout, self.steps
        awaited = np.zeros(len(self.rate))
        for step, onward, probability in self.holds:
            awaited[step] += self.rate[step] * probability * layout.mean[steps.visits(onward)].max()
        return np.sqrt(layout.by_station(awaited[steps.step] * self.is_asked))

    @property
    def reserved(self) -> Floats:
        """By station, the largest reserve that keeps somebody waiting."""
        layout, reserved = self.layout, np.zeros(self.layout.stations)
        is_queued = self.may_wait[self.steps.step] & (self.requests(self.in_order) > 0)
        np.maximum.at(reserved, layout.station, layout.reserve * is_queued)
        return reserved


def _most_servers(network: Network) -> Floats:
    """By station, what its `max` allows. With shifts, the mean number on duty."""
    bounds, rota = [s.max for s in network.stations.values()], network.layout.rota
    if rota is None:
        return np.array([np.inf if most is None else most for most in bounds])
    names, total = list(network.stations), rota.fixed.copy()
    for name, s, share in zip(rota.names, rota.station, rota.share, strict=True):
        most: Any = bounds[s]
        most = most.get(name[len(names[s]) + 1 :]) if isinstance(most, Mapping) else most
        total[s] += share and share * (np.inf if most is None else most)
    return total


def demand_of(network: Network) -> Demand:
    return network.derived(Demand)
