"""What the steps alone say of a pathway's queues, whatever the allocation."""

import functools

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, horizon
from lossnet_plugins.pathway.steps import DEPARTS, UNLIMITED, steps_of


class Queues:
    """Arrays by step. Get it with `queues_of`."""

    def __init__(self, network: Network) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        # A log, or a run with an end, has no long run.
        self.has_end = bool(layout.run_length) or horizon.recorded_span(layout) is not None
        visits = [steps.visits(step) for step in range(len(steps.names))]
        self.rate: Floats = layout.rate[steps.owner] * np.where(
            steps.passes > 1e-14, steps.passes, 0
        )
        self.pool = np.zeros((len(visits), layout.stations), bool)  # [step, station]
        self.pool[steps.step, layout.station] = True
        self.stay = np.zeros(self.pool.shape)  # the mean, where the pool has that station
        self.stay[steps.step, layout.station] = layout.mean
        self.reserve = np.array([layout.reserve[each[0]] if each else 0 for each in visits])
        self.before: list[list[int]] = [[] for _ in visits]  # the steps that lead straight to it
        for step in np.flatnonzero(self.rate).tolist():
            for onward in set(steps.next[step].steps) - {DEPARTS}:
                self.before[onward].append(step)

        may_fill = steps.can_be_full & (self.rate > 0)
        self.may_wait: Bools = may_fill & steps.waits & (steps.room > 0)
        self.may_give_up: Bools = self.may_wait & [law is not None for law in steps.patience]
        # Whether all who find it full wait for as long as it takes.
        self.is_patient: Bools = self.may_wait & ~self.may_give_up & (steps.room >= UNLIMITED)
        self.may_lose: Bools = may_fill & ~self.is_patient

        # [step, station]: where those in its queue may hold a server.
        self.holding = np.zeros_like(self.pool)
        self.keeps_server = np.zeros(len(visits), bool)  # whether some need not ask for one
        is_capped = np.zeros(len(visits), bool)  # by the servers that can be held
        for step in np.flatnonzero(steps.holds & self.may_wait).tolist():
            before = self.before[step]
            origins = self.pool[before].any(axis=0)
            self.holding[step] = origins & ~self.pool[step]
            self.keeps_server[step] = (origins & self.pool[step]).any()
            is_first = step in steps.start[steps.owner[step]].steps
            is_capped[step] = not is_first and steps.can_be_full[before].all()
        self.may_grow: Bools = self.is_patient & ~is_capped

    @functools.cached_property
    def sure_rate(self) -> Floats:
        """The rate of those who reach it without passing a step that could lose them."""
        rate = np.zeros(len(self.rate))
        for own, start, moves in self.steps.routing():
            kept = moves * ~self.may_lose[own, None]
            rate[own] = np.linalg.solve(np.eye(len(start)) - kept.T, start)
        return np.where(rate > 1e-14, rate, 0) * self.layout.rate[self.steps.owner]

    def may_lose_with(self, allocations: Floats) -> Bools:
        """`may_lose`, and the queues that these allocations may leave unserved at a run's end."""
        if not self.layout.run_length:
            return self.may_lose
        rota = self.layout.rota
        last = rota.on_duty(allocations)[..., -1, :] if rota else self.steps.servers(allocations)
        fewest = last.reshape(-1, self.layout.stations).min(axis=0, initial=UNLIMITED)
        is_open = (self.pool & (fewest > self.reserve[:, None])).any(axis=1)
        may_be_held = self.pool @ self.holding.any(axis=0)
        return np.asarray(self.may_lose | (self.may_wait & (~is_open | may_be_held)))

    def upstream(self, step: int) -> set[int]:
        """The steps from which it can be reached. It is among them only if it is in a loop."""
        found, edge = set[int](), {step}
        while edge := {each for last in edge for each in self.before[last]} - found:
            found |= edge
        return found

    def backs_up_to(self, step: int) -> set[int]:
        """The queues that grow if this step cannot keep up: its own, or those that it blocks."""
        found, edge = {step}, {step}
        while edge := {s for at in edge if not self.may_grow[at] for s in self.before[at]} - found:
            found |= edge
        return {each for each in found if self.may_grow[each]}

    def by_class(self, by_step: Bools) -> Bools:
        """Whether it holds of any step of the class."""
        return np.bincount(self.steps.owner, by_step, len(self.layout.rate)) > 0

    def may_deadlock(self, servers: Floats) -> Bools:
        """The steps whose every station can fill with customers who hold it for such a step."""
        usable = self.pool * np.maximum(servers - self.reserve[:, None], 0)
        stuck = self.holding.any(axis=1) & ~self.may_give_up & usable.any(axis=1)
        while True:
            room = (self.steps.room * stuck) @ self.holding
            still = stuck & (usable <= room).all(axis=1)
            still &= (self.holding & (usable[still] > 0).any(axis=0)).any(axis=1)
            if (still == stuck).all():
                return np.asarray(stuck)
            stuck = still


def queues_of(network: Network) -> Queues:
    return network.derived(Queues)
