"""A pathway in SimPy, with a process for each customer. It is plain, to check the others by."""

import bisect
import collections
import itertools
import math
from collections.abc import Generator
from typing import Any

import attrs
import numpy as np
import simpy

from lossnet import Network
from lossnet.plugin import Floats, Recorded, Run, Stream, Tick, horizon
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.steps import DEPARTS, Choice, steps_of

Process = Generator[Any, Any, Any]
_TICKS = 20  # reports of progress in a run, at each of which it can be stopped
_BY_CLASS = ("arrived", "lost", "abandoned", "waited", "wait", "late", "travel")


class Reference:
    def __init__(self, network: Network) -> None:
        self.network = network
        self.least_customers = stability.least_customers(network)
        self.is_random = not horizon.is_all_recorded(network.layout) or any(
            steps_of(network).patience
        )

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        results = [
            _Replication(self.network, row, run).simulate(
                lambda done: tick(done / len(allocations))
            )
            for row in allocations
        ]
        return {key: np.array([each[key] for each in results], float) for key in results[0]}


@attrs.define(eq=False)
class _Customer:
    k: int
    is_counted: bool
    stays: tuple[float, ...]  # if they were recorded
    holding: int | None = None  # the station of its server
    since: float = 0.0  # when it joined its queue
    called: Any = None  # the event that ends its wait, with the visit that takes it


class _Replication:
    """One replication of one allocation. Those who arrive in the measured time are counted."""

    def __init__(self, network: Network, allocation: Floats, run: Run) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.env, self.plan = simpy.Environment(), stability.plan(network, run)
        self.rng = np.random.default_rng(np.random.SeedSequence(run.seed.generate_state(4)))
        self.free = steps.servers(allocation).tolist()
        self.station, self.reserve = layout.station.tolist(), layout.reserve.tolist()
        self.queues: list[dict[_Customer, None]] = [{} for _ in steps.names]
        sizes = dict.fromkeys(_BY_CLASS, len(layout.rate))
        sizes |= dict.fromkeys(("offered", "refused", "served"), len(layout.station))
        sizes |= dict.fromkeys(("busy", "held"), layout.stations)
        sizes |= dict.fromkeys(("entered", "queued", "growth", "deadlocked"), len(steps.names))
        self.tally = {key: [0.0] * size for key, size in sizes.items()}
        self.under_way, self.earned = 0, 0.0
        self.draws: dict[Any, Any] = {}
        self.waiting_for = collections.defaultdict(list)  # by station: the visits that may queue
        for visit in np.flatnonzero(steps.waits[steps.step]).tolist():
            self.waiting_for[self.station[visit]].append(visit)

    def simulate(self, tick: Tick) -> dict[str, Any]:
        for stream in self.layout.streams:
            self.env.process(self.arrive(stream))
        for step in range(1, _TICKS + 1):
            self.env.run(until=math.nextafter(self.plan.end * step / _TICKS, math.inf))
            tick(1 / _TICKS)
        while self.under_way and self.env.peek() < 2 * self.plan.end:
            self.env.step()
        endless = [any(each.is_counted for each in queue) for queue in self.queues]
        return self.tally | {
            "time": self.plan.length,
            "customers": sum(self.tally["arrived"]),
            "earned": self.earned,
            "endless": endless,
        }

    def arrive(self, stream: Stream) -> Process:
        recorded = stream.arrivals.stays if isinstance(stream.arrivals, Recorded) else ()
        for number, time in enumerate(stream.arrivals.draw(self.rng)):
            yield self.env.timeout(max(time - self.env.now, 0))
            k = self.choose(Choice(stream.classes, stream.chances))
            is_counted = self.plan.warmup <= time <= self.plan.end
            stays = tuple(each[number] for each in recorded)
            self.env.process(self.follow(_Customer(k, is_counted, stays)))

    def choose(self, choice: Choice) -> int:
        thresholds = list(itertools.accumulate(choice.probabilities))[:-1]
        return choice.steps[bisect.bisect(thresholds, self.rng.random()) if thresholds else 0]

    def draw(self, law: Any) -> float:
        if id(law) not in self.draws:
            self.draws[id(law)] = law.stream(self.rng)
        return float(next(self.draws[id(law)]))

    def measured(self, start: float, end: float) -> float:
        return max(min(end, self.plan.end) - max(start, self.plan.warmup), 0)

    def follow(self, me: _Customer) -> Process:
        env, steps, layout, tally = self.env, self.steps, self.layout, self.tally
        self.under_way += me.is_counted
        step, visit, wait, response = self.choose(steps.start[me.k]), None, 0.0, None
        has_queued = has_left = is_late = False
        while step != DEPARTS:
            tally["entered"][step] += me.is_counted
            if not steps.holds[step]:
                self.release(me)
            if delay := steps.delay[step]:
                yield env.timeout(self.draw(delay))
            else:
                visit = self.ask(me, step)
                if (
                    visit is None
                    and steps.waits[step]
                    and len(self.queues[step]) < steps.room[step]
                ):
                    visit = yield from self.queue(me, step)
                    has_queued, has_left, wait = True, visit is None, wait + env.now - me.since
                if visit is None:
                    break
                if response is None:
                    response, is_late = wait + layout.travel[visit], wait > layout.slack[visit]
                position = visit - layout.first[me.k]
                stay = (
                    me.stays[position % len(me.stays)]
                    if me.stays
                    else self.draw(layout.laws[visit])
                )
                tally["served"][visit] += me.is_counted
                tally["busy"][self.station[visit]] += self.measured(env.now, env.now + stay)
                yield env.timeout(stay)
            step = self.choose(steps.next[step])
        self.release(me)
        if me.is_counted:
            self.under_way -= 1
            is_lost = step != DEPARTS
            outcome = 1, is_lost, has_left, has_queued, wait, is_lost or is_late
            for key, value in zip(
                _BY_CLASS, (*outcome, 0 if is_lost else response or 0), strict=True
            ):
                tally[key][me.k] += value
            if not is_lost:
                self.earned += steps.reward[me.k] if visit is None else layout.reward[visit]

    def ask(self, me: _Customer, step: int) -> int | None:
        """Take the first station with room. One's own server counts as free."""
        for visit in self.steps.visits(step):
            station = self.station[visit]
            self.tally["offered"][visit] += me.is_counted
            if station == me.holding:
                return visit
            if self.free[station] > self.reserve[visit]:
                self.move(me, station)
                return visit
            self.tally["refused"][visit] += me.is_counted
        return None

    def queue(self, me: _Customer, step: int) -> Process:
        """Wait to be called, and return the visit; or give up, and return None."""
        env, held, patience = self.env, me.holding, self.steps.patience[step]
        me.since, me.called = env.now, env.event()
        self.queues[step][me] = None
        yield me.called | env.timeout(self.draw(patience)) if patience else me.called
        self.queues[step].pop(me, None)
        spent = self.measured(me.since, env.now)
        self.tally["queued"][step] += spent
        if held is not None:
            self.tally["busy"][held] += spent
            self.tally["held"][held] += spent
        return me.called.value if me.called.triggered else None

    def move(self, me: _Customer, station: int) -> None:
        self.free[station] -= 1
        self.release(me)
        me.holding = station

    def release(self, me: _Customer) -> None:
        """Give its server to whoever is next, which may free another in turn."""
        if (station := me.holding) is None:
            return
        me.holding = None
        self.free[station] += 1
        steps = self.steps
        heads = [
            (steps.priority[step], head.since, visit, head)
            for visit in self.waiting_for[station]
            if self.free[station] > self.reserve[visit]
            for step in (steps.step[visit],)
            for head in itertools.islice(self.queues[step], 1)
        ]
        if heads:
            *_, visit, head = min(heads)
            del self.queues[steps.step[visit]][head]
            head.called.succeed(visit)
            self.move(head, station)
