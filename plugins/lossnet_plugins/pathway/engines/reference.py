"""A pathway in SimPy, with a process for each customer. It is plain, to check the others by."""

import bisect
import collections
import itertools
import math
from collections.abc import Generator, Iterator
from typing import Any

import attrs
import numpy as np
import simpy

from lossnet import Network, Unsupported
from lossnet.plugin import Floats, Law, Recorded, Run, Stream, Tick, horizon
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.steps import DEPARTS, Choice, steps_of

Process = Generator[Any, Any, Any]
Leg = tuple[int, list[float], float]  # a step, the stay at each of its stations, and the patience
MOST_WAITING = 20_000  # at one step. A longer queue is taken to be endless
_TICKS = 20  # reports of progress in a run, at each of which it can be stopped
# The order of events at one instant, even if rounding blurs it: head starts, as shares of the time.
_FINISH, _GIVE_UP, _MOVE, _ARRIVE = 2.0**-38, 2.0**-39, 2.0**-48, 0.0
_BY_CLASS = ("arrived", "lost", "abandoned", "waited", "wait", "late", "travel")
_BY_STEP = ("entered", "queued", "growth", "deadlocked", "endless")


class Reference:
    def __init__(self, network: Network) -> None:
        self.network, steps = network, steps_of(network)
        self.least_customers = stability.least_customers(network)
        self.is_random = (
            not horizon.is_all_recorded(network.layout)
            or any(len(stream.classes) > 1 for stream in network.layout.streams)
            or any(len(choice.steps) > 1 for choice in (*steps.start, *steps.next))
            or any(law and law.cv for law in (*steps.patience, *steps.delay))
        )

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        if (allocations % 1).any() and steps_of(self.network).waits.any():
            raise Unsupported("Where customers can wait, servers are whole. Round the capacities.")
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
    arrival: float
    is_counted: bool
    holding: int | None = None  # the station of its server
    visit: int | None = None  # of its latest service
    since: float = 0.0  # when it joined its queue
    called: Any = None  # the event that ends its wait, with the visit that takes it
    wait: float = 0.0
    response: float | None = None
    has_queued: bool = False
    has_given_up: bool = False
    is_late: bool = False


class _Replication:
    """One replication of one allocation. Those who arrive in the measured time are counted."""

    def __init__(self, network: Network, allocation: Floats, run: Run) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.env, self.plan = simpy.Environment(), stability.plan(network, run)
        self.now = 0.0  # the time of the latest event, without its head start
        # Demand has its own random numbers, so that every allocation meets the same customers.
        seeds = np.random.SeedSequence(run.seed.generate_state(4)).spawn(2)
        self.demand, self.luck = map(np.random.default_rng, seeds)
        self.draws: dict[int, Iterator[float]] = {}
        self.servers = steps.servers(allocation).tolist()
        self.free, self.slack = list(self.servers), layout.slack.tolist()
        self.station, self.reserve = layout.station.tolist(), layout.reserve.tolist()
        self.visits = [steps.visits(step) for step in range(len(steps.names))]
        self.queues = [collections.OrderedDict[_Customer, int]() for _ in steps.names]
        self.tickets = itertools.count()
        self.waiting_for = collections.defaultdict(list)  # by station: the visits that may queue
        for visit in np.flatnonzero(steps.waits[steps.step]).tolist():
            self.waiting_for[self.station[visit]].append((visit, int(steps.step[visit])))
        sizes = dict.fromkeys(_BY_CLASS, len(layout.rate)) | {"held": layout.stations}
        sizes |= dict.fromkeys(("offered", "refused", "served"), len(layout.station))
        sizes |= dict.fromkeys(_BY_STEP, len(steps.names))
        sizes |= dict.fromkeys(("part_arrived", "part_lost"), layout.parts if layout.period else 0)
        self.tally = {key: [0.0] * size for key, size in sizes.items() if size}
        self.busy = np.zeros((layout.parts, layout.stations))
        self.under_way: dict[_Customer, None] = {}  # those who are counted
        self.earned, self.is_swamped = 0.0, False

    def simulate(self, tick: Tick) -> dict[str, Any]:
        for stream in self.layout.streams:
            self.env.process(self.arrive(stream))
        end = self.plan.end
        for done in range(1, 2 * _TICKS + 1):
            while self.env.peek() <= end * (done / _TICKS) and not self.is_swamped:
                if done > _TICKS and not self.under_way:
                    break
                self.env.step()
            tick(1 / _TICKS if done <= _TICKS else 0)
        self.cut_off()
        return self.tally | {
            "time": self.plan.length,
            "customers": sum(self.tally["arrived"]),
            "earned": self.earned,
            "busy": self.busy.sum(axis=0),
            **({"part_busy": self.busy} if self.layout.period else {}),
        }

    def until(self, time: float, lead: float) -> simpy.Timeout:
        return self.env.timeout(max(time * (1 - lead) - self.env.now, 0), time)

    def arrive(self, stream: Stream) -> Process:
        recorded = stream.arrivals.stays if isinstance(stream.arrivals, Recorded) else ()
        for number, time in enumerate(stream.arrivals.draw(self.demand)):
            self.now = yield self.until(time, _ARRIVE)
            k = self.choose(Choice(stream.classes, stream.chances))
            me = _Customer(k, time, self.plan.warmup <= time <= self.plan.end)
            route = list(self.route(k, [each[number] for each in recorded]))
            self.env.process(self.follow(me, route))

    def route(self, k: int, recorded: list[float]) -> Iterator[Leg]:
        """All that a customer would do if it were never lost."""
        steps, first = self.steps, self.layout.first[k]
        step = self.choose(steps.start[k])
        while step != DEPARTS:
            delay, patience = steps.delay[step], steps.patience[step]
            stays = [
                recorded[(v - first) % len(recorded)]
                if recorded
                else self.draw(self.layout.laws[v])
                for v in self.visits[step]
            ]
            most = self.draw(patience) if patience else math.inf
            yield step, [self.draw(delay)] if delay else stays, most
            step = self.choose(steps.next[step])

    def choose(self, choice: Choice) -> int:
        thresholds = list(itertools.accumulate(choice.probabilities))[:-1]
        return choice.steps[bisect.bisect(thresholds, self.demand.random()) if thresholds else 0]

    def draw(self, law: Law) -> float:
        if id(law) not in self.draws:
            self.draws[id(law)] = law.stream(self.demand)
        return next(self.draws[id(law)])

    def follow(self, me: _Customer, route: list[Leg]) -> Process:
        steps, is_lost = self.steps, False
        if me.is_counted:
            self.under_way[me] = None
        for number, (step, stays, patience) in enumerate(route):
            if not steps.holds[step]:
                self.release(me)
            if number:
                self.now = yield self.until(self.now, _MOVE)
            self.tally["entered"][step] += me.is_counted
            stay = stays[0]
            if self.visits[step]:
                visit = self.ask(me, step)
                has_room = steps.waits[step] and len(self.queues[step]) < steps.room[step]
                if visit is None and has_room:
                    visit = yield from self.queue(me, step, patience)
                if visit is None:
                    is_lost = True
                    break
                stay = stays[visit - self.visits[step].start]
                self.serve(me, visit, stay)
            self.now = yield self.until(self.now + stay, _FINISH)
        self.release(me)
        if me.is_counted:
            self.count(me, is_lost)

    def ask(self, me: _Customer, step: int) -> int | None:
        """Take the first station with room. One's own server counts as free."""
        for visit in self.visits[step]:
            station = self.station[visit]
            self.tally["offered"][visit] += me.is_counted
            if station == me.holding:
                return visit
            spare = self.free[station] - self.reserve[visit]
            if spare >= 1 or (spare > 0 and self.luck.random() < spare):
                self.free[station] -= 1
                self.release(me)
                me.holding = station
                return visit
            self.tally["refused"][visit] += me.is_counted
        return None

    def queue(self, me: _Customer, step: int, patience: float) -> Process:
        """Wait to be called, and return the visit; or give up, and return None."""
        me.since, me.called, me.has_queued = self.now, self.env.event(), True
        self.queues[step][me] = next(self.tickets)
        if len(self.queues[step]) > MOST_WAITING:
            self.tally["endless"][step] = self.is_swamped = True
        yield (
            me.called | self.until(me.since + patience, _GIVE_UP)
            if patience < math.inf
            else me.called
        )
        if me.called.triggered:
            return me.called.value
        self.now, me.has_given_up = me.since + patience, True
        self.leave_queue(me, step)
        return None

    def leave_queue(self, me: _Customer, step: int) -> None:
        del self.queues[step][me]
        start, end = self.plan.warmup, self.plan.end
        spent = max(min(self.now, end) - max(me.since, start), 0)
        me.wait += max(self.now - me.since, 0)
        self.tally["queued"][step] += spent
        self.tally["growth"][step] += (me.since <= end < self.now) - (me.since < start <= self.now)
        if me.holding is not None:
            self.tally["held"][me.holding] += spent
            self.occupy(me.holding, me.since, self.now)

    def release(self, me: _Customer) -> None:
        """Give its server to whoever is next, which may free another in turn."""
        station, me.holding = me.holding, None
        while station is not None:
            self.free[station] += 1
            heads = [
                (self.steps.priority[step], ticket, visit, step, head)
                for visit, step in self.waiting_for[station]
                if self.free[station] > self.reserve[visit]
                for head, ticket in itertools.islice(self.queues[step].items(), 1)
            ]
            if not heads:
                return
            *_, visit, step, head = min(heads)
            self.leave_queue(head, step)
            head.called.succeed(visit)
            self.free[station] -= 1
            station, head.holding = head.holding, station

    def serve(self, me: _Customer, visit: int, stay: float) -> None:
        if me.visit is None:
            me.response = me.wait + self.layout.travel[visit]
            me.is_late = me.wait > self.slack[visit]
        me.visit = visit
        self.tally["served"][visit] += me.is_counted
        self.occupy(self.station[visit], self.now, self.now + stay)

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

    def count(self, me: _Customer, is_lost: bool) -> None:
        del self.under_way[me]
        travel = 0 if is_lost else me.response or 0
        outcome = 1, is_lost, me.has_given_up, me.has_queued, me.wait, is_lost or me.is_late, travel
        for key, value in zip(_BY_CLASS, outcome, strict=True):
            self.tally[key][me.k] += value
        if not is_lost:
            last, by_class = me.visit, self.steps.reward
            self.earned += float(by_class[me.k] if last is None else self.layout.reward[last])
        if period := self.layout.period:
            part = min(int(me.arrival % period / period * self.layout.parts), self.layout.parts - 1)
            self.tally["part_arrived"][part] += 1
            self.tally["part_lost"][part] += is_lost

    def cut_off(self) -> None:
        """Count those who are still here as not lost, with their waits so far."""
        self.now = 2 * self.plan.end
        for step in self.deadlocked():
            self.tally["deadlocked"][step] = self.tally["endless"][step] = 1
        for step, queue in enumerate(self.queues):
            can_stay = not self.steps.patience[step] and not self.is_swamped
            for me in list(queue):
                if can_stay and me.is_counted and me.since <= self.plan.end:
                    self.tally["endless"][step] = 1
                self.leave_queue(me, step)
                me.is_late |= me.visit is None and me.wait > self.layout.standard[me.k]
        for me in list(self.under_way):
            self.count(me, is_lost=False)

    def deadlocked(self) -> list[int]:
        """The steps whose queues would stay even if everybody who can leave had left."""
        stuck = [s for s, queue in enumerate(self.queues) if queue and not self.steps.patience[s]]
        while True:
            held = collections.Counter(me.holding for step in stuck for me in self.queues[step])
            left = [servers - held[station] for station, servers in enumerate(self.servers)]
            still = [
                step
                for step in stuck
                if all(left[self.station[v]] <= self.reserve[v] for v in self.visits[step])
            ]
            if still == stuck:
                return stuck
            stuck = still
