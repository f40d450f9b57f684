"""The tallies of one replication. Those who arrive in the measured time are counted."""

from typing import Any

import numpy as np

from lossnet import Network
from lossnet.plugin import horizon
from lossnet_plugins.pathway.engines.reference.customers import Customer
from lossnet_plugins.pathway.steps import steps_of

_BY_CLASS = ("arrived", "lost", "abandoned", "waited", "wait", "late", "travel")
_BY_STEP = ("entered", "queued", "growth", "deadlocked", "endless")


class Ledger:
    def __init__(self, network: Network, plan: horizon.Horizon) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.plan, self.is_log = plan, horizon.recorded_span(layout) is not None
        sizes = dict.fromkeys(_BY_CLASS, len(layout.rate)) | {"held": layout.stations}
        sizes |= dict.fromkeys(("offered", "refused", "served"), len(layout.station))
        sizes |= dict.fromkeys(_BY_STEP, len(steps.names))
        sizes |= dict.fromkeys(("part_arrived", "part_lost"), layout.parts if layout.period else 0)
        self.tally = {key: [0.0] * size for key, size in sizes.items() if size}
        self.busy = np.zeros((layout.parts, layout.stations))
        self.earned, self.slack = 0.0, layout.slack.tolist()

    def tallies(self) -> dict[str, Any]:
        return self.tally | {
            "time": self.plan.length,
            "customers": sum(self.tally["arrived"]),
            "earned": self.earned,
            "busy": self.busy.sum(axis=0),
            **({"part_busy": self.busy} if self.layout.period else {}),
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
        """A long run may cut off a few by chance. In a log, even one leaves the figures unknown."""
        me.is_stuck = True
        self.book_wait(me, step, 2 * self.plan.end)
        has_outwaited_run = me.since <= self.plan.end and not self.steps.patience[step]
        if me.is_counted and (self.is_log or has_outwaited_run):
            self.tally["endless"][step] = 1

    def book_service(self, me: Customer, visit: int, now: float, stay: float) -> None:
        if me.visit is None:
            me.response = me.wait + self.layout.travel[visit]
            me.is_late = me.wait > self.slack[visit]
        me.visit = visit
        self.tally["served"][visit] += me.is_counted
        self.occupy(self.layout.station[visit], now, now + stay)

    def occupy(self, station: int, start: float, end: float) -> None:
        """Add the measured share of this time to the station's busy time, by part of the period."""
        start, end = max(start, self.plan.warmup), min(end, self.plan.end)
        if end > start and (period := self.layout.period):
            width = period / self.layout.parts
            for time, sign in ((end, 1), (start, -1)):
                into = np.clip(time % period - width * np.arange(self.layout.parts), 0, width)
                self.busy[:, station] += sign * (time // period * width + into)
        elif end > start:
            self.busy[0, station] += end - start

    def count(self, me: Customer, is_lost: bool) -> None:
        """One who is stuck is not lost, but it is late and earns nothing."""
        response = 0 if is_lost else me.wait if me.response is None else me.response
        is_late = is_lost or me.is_stuck or me.is_late
        outcome = 1, is_lost, me.has_given_up, me.has_queued, me.wait, is_late, response
        for key, value in zip(_BY_CLASS, outcome, strict=True):
            self.tally[key][me.k] += value
        if not (is_lost or me.is_stuck):
            last, by_class = me.visit, self.steps.reward
            self.earned += float(by_class[me.k] if last is None else self.layout.reward[last])
        if period := self.layout.period:
            part = min(int(me.arrival % period / period * self.layout.parts), self.layout.parts - 1)
            self.tally["part_arrived"][part] += 1
            self.tally["part_lost"][part] += is_lost
