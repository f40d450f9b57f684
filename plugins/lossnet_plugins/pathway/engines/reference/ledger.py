"""The tallies of one replication. Those who arrive in the measured time are counted."""

from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import horizon
from lossnet_plugins.numerics.bookkeeping import Occupancy, over_parts
from lossnet_plugins.pathway.engines.reference.customers import Customer
from lossnet_plugins.pathway.steps import steps_of

_BY_CLASS = ("arrived", "lost", "abandoned", "waited", "wait", "late", "travel")
_BY_STEP = ("entered", "queued", "growth", "deadlocked", "endless")


class Ledger:
    def __init__(self, network: Network, plan: horizon.Horizon) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.plan, self.repeat = plan, 0
        self.is_log = bool(horizon.recorded_span(layout))
        sizes = {"held": layout.stations, "served": len(layout.station)}
        sizes |= dict.fromkeys(_BY_STEP, len(steps.names))
        sizes |= {"unserved": len(steps.names)} if layout.run_length else {}
        self.tally = {key: [0.0] * size for key, size in sizes.items()}
        sizes = dict.fromkeys(_BY_CLASS, len(layout.rate))
        sizes |= dict.fromkeys(("offered", "refused"), len(layout.station))
        self.by_part = {key: np.zeros((layout.parts, size)).tolist() for key, size in sizes.items()}
        self.occupancy = Occupancy(layout, plan)
        self.occupants = {"occupants_lost": 0, "occupants_waited": 0}
        self.earned, self.slack = 0.0, layout.slack.tolist()

    def tallies(self) -> dict[str, Any]:
        counts = over_parts(self.layout, self.by_part)
        return {
            **self.tally,
            **counts,
            **(self.occupants if self.layout.occupied.any() else {}),
            **self.occupancy.tallies(),
            "time": self.plan.length * self.plan.repeats,
            "customers": counts["arrived"].sum(),
            "earned": self.earned,
        }

    def book_wait(self, me: Customer, step: int, now: float) -> None:
        start, end = self.plan.warmup, self.plan.end
        spent = max(min(now, end) - max(me.since, start), 0)
        me.wait += max(now - me.since, 0)
        self.tally["queued"][step] += spent
        self.tally["growth"][step] += (me.since <= end < now) - (me.since < start <= now)
        if me.holding is not None:
            self.tally["held"][me.holding] += spent
            self.occupy(me.holding, me.since, now)

    def book_stuck(self, me: Customer, step: int) -> None:
        """A long run may cut off a few by chance. In a log, one leaves the figures unknown."""
        me.is_stuck = True
        self.book_wait(me, step, 2 * self.plan.end)
        has_outwaited_run = me.since <= self.plan.end and not self.steps.patience[step]
        if me.is_counted and (self.is_log or has_outwaited_run):
            self.tally["endless"][step] = 1

    def book_unserved(self, me: Customer, step: int) -> None:
        """Nobody can serve it after a run's end, so it is lost, with its wait up to the end."""
        wait = me.wait + max(self.plan.end - me.since, 0)
        self.book_wait(me, step, 2 * self.plan.end)  # any server that it holds stays held
        me.wait = wait
        self.tally["unserved"][step] += 1
        self.count(me, is_lost=True)

    def book_service(self, me: Customer, visit: int, now: float, stay: float) -> None:
        if me.visit is None:
            me.response = me.wait + self.layout.travel[visit]
            me.is_late = me.wait > self.slack[visit]
        me.visit = visit
        self.tally["served"][visit] += me.is_followed
        self.occupy(self.layout.station[visit], now, now + stay)

    def occupy(self, station: int, start: float, end: float) -> None:
        self.occupancy.add(self.repeat, station, 1, start, end)

    def count(self, me: Customer, is_lost: bool) -> None:
        """One who is stuck is not lost, but it is late and earns nothing."""
        if me.is_occupant:
            self.occupants["occupants_lost"] += is_lost
            self.occupants["occupants_waited"] += me.has_queued
            return
        response = 0 if is_lost else me.wait if me.response is None else me.response
        is_late = is_lost or me.is_stuck or me.is_late
        outcome = 1, is_lost, me.has_given_up, me.has_queued, me.wait, is_late, response
        for key, value in zip(_BY_CLASS, outcome, strict=True):
            self.by_part[key][me.part][me.k] += value
        if not (is_lost or me.is_stuck):
            last, by_class = me.visit, self.steps.reward
            self.earned += float(by_class[me.k] if last is None else self.layout.reward[last])
