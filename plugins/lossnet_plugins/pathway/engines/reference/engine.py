"""The events of a pathway, with a SimPy process for each customer."""

import collections
import itertools
import math
import sys
from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

from lossnet import Network
from lossnet.plugin import Floats, LossModel, Recorded, Run, Stream, Tick, runs
from lossnet_plugins.numerics.bookkeeping import part_at
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.engines.common import is_random, require_whole_servers
from lossnet_plugins.pathway.engines.reference.customers import Customer, Demand, Leg
from lossnet_plugins.pathway.engines.reference.ledger import Ledger
from lossnet_plugins.pathway.steps import Choice, steps_of

Process = Generator[Any, Any, Any]
MOST_WAITING = 20_000  # at one step. A longer queue is taken to be endless
_TICKS = 20  # reports of progress in a run, at each of which it can be stopped
# The order of events at one instant, even if rounding blurs it: head starts, as shares of the time.
_SHIFT, _FINISH, _GIVE_UP, _MOVE, _ARRIVE = 2.0**-37, 2.0**-38, 2.0**-39, 2.0**-48, 0.0


class Reference:
    takes_shifts = True

    def __init__(self, network: Network) -> None:
        self.network = network
        self.least_customers = stability.least_customers(network)
        self.is_random = is_random(network)

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        require_whole_servers(self.network, allocations)
        results = [
            _Replication(self.network, row, run).simulate(
                lambda done: tick(done / len(allocations))
            )
            for row in allocations
        ]
        return {key: np.array([each[key] for each in results], float) for key in results[0]}


class _Replication:
    """One replication of one allocation."""

    def __init__(self, network: Network, allocation: Floats, run: Run) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        assert isinstance(network.rules, LossModel)
        self.plan, self.load = stability.plan(network, run), network.rules.typical_load(network)
        # Demand has its own random numbers, so that every allocation meets the same customers.
        seeds = np.random.SeedSequence(run.seed.generate_state(4)).spawn(2)
        rng, self.luck = map(np.random.default_rng, seeds)
        self.demand = Demand(network, rng)
        self.servers = steps.servers(allocation).tolist()
        self.on_duty = layout.rota.on_duty(allocation).tolist() if layout.rota else [self.servers]
        self.station, self.reserve = layout.station.tolist(), layout.reserve.tolist()
        self.visits = [steps.visits(step) for step in range(len(steps.names))]
        self.tickets, self.last_move = itertools.count(), runs.last_move(layout)
        self.waiting_for = collections.defaultdict(list)  # by station: the visits that may queue
        for visit in np.flatnonzero(steps.waits[steps.step]).tolist():
            self.waiting_for[self.station[visit]].append((visit, int(steps.step[visit])))
        self.ledger = Ledger(network, self.plan)
        self.tally = self.ledger.tally
        logs = (s.arrivals for s in layout.streams if isinstance(s.arrivals, Recorded))
        most = max(MOST_WAITING, sum(len(log.times) for log in logs))
        self.most_waiting = math.inf if layout.run_length else most

    def simulate(self, tick: Tick) -> dict[str, Any]:
        repeats = self.plan.repeats
        visits, left = runs.occupants(self.layout, self.load, self.demand.rng, repeats)
        ticks = math.ceil(_TICKS / repeats)
        for repeat in range(repeats):
            self.ledger.repeat = repeat
            self.begin(visits[repeat].tolist(), left[repeat].tolist())
            for done in range(1, ticks + 1):
                while self.env.peek() <= self.plan.end * (done / ticks):
                    self.env.step()
                tick(1 / ticks / repeats)
            self.drain(tick)
            self.cut_off()
        return self.ledger.tallies()

    def begin(self, visits: list[int], left: list[float]) -> None:
        """Time 0, with an occupant on each of these visits."""
        self.env = simpy.Environment()
        self.now = 0.0  # the time of the latest event, without its head start
        self.free = list(self.on_duty[0])  # negative while some work past the end of their shift
        self.queues = [collections.OrderedDict[Customer, int]() for _ in self.visits]
        self.under_way: dict[Customer, None] = {}  # those who are followed
        for visit, stay in zip(visits, left, strict=True):
            me = Customer(self.layout.owner[visit], 0, False, self.station[visit])
            self.free[self.station[visit]] -= 1
            me.stays = {visit: stay}
            self.serve(me, visit)
            me.is_occupant = True  # only now, since that service began before the run
            self.env.process(self.carry_on(me, int(self.steps.step[visit])))
        self.env.process(self.change_shifts())
        for stream in self.layout.streams:
            self.env.process(self.arrive(stream))

    def drain(self, tick: Tick) -> None:
        """Follow those counted for as long again, or after a run with an end until none moves."""
        last = sys.float_info.max if self.layout.run_length else 2 * self.plan.end
        while self.under_way and self.env.peek() <= last:
            self.env.step()
            tick(0)

    def change_shifts(self) -> Process:
        if not (rota := self.layout.rota):
            return
        count = len(self.on_duty)
        for change in range(1, count) if self.layout.run_length else itertools.count(1):
            lap, stretch = divmod(change, count)
            self.now = yield self.until(float(lap * rota.cycle + rota.edges[stretch]), _SHIFT)
            for station, servers in enumerate(self.on_duty[stretch]):
                self.free[station] += servers - self.on_duty[stretch - 1][station]
            self.call(list(self.waiting_for))

    def carry_on(self, me: Customer, step: int) -> Process:
        _, *route = self.demand.route(me.k, [], step)
        self.now = yield me.finished
        yield from self.follow(me, route)

    def until(self, time: float, lead: float) -> simpy.Timeout:
        return self.env.timeout(max(time * (1 - lead) - self.env.now, 0), time)

    def arrive(self, stream: Stream) -> Process:
        recorded = stream.arrivals.stays if isinstance(stream.arrivals, Recorded) else ()
        for number, time in enumerate(stream.arrivals.draw(self.demand.rng)):
            if time >= (self.layout.run_length or math.inf):
                return
            self.now = yield self.until(time, _ARRIVE)
            k = self.demand.choose(Choice(stream.classes, stream.chances))
            me = Customer(k, part_at(self.layout, time), self.plan.warmup <= time <= self.plan.end)
            route = list(self.demand.route(k, [each[number] for each in recorded]))
            self.env.process(self.follow(me, route))

    def follow(self, me: Customer, route: list[Leg]) -> Process:
        steps, is_lost = self.steps, False
        if me.is_followed:
            self.under_way[me] = None
        for number, (step, stays, patience) in enumerate(route):
            if self.now > self.last_move:
                break
            if not steps.holds[step]:
                self.release(me)
            if number or me.visit is not None:
                self.now = yield self.until(self.now, _MOVE)
            self.tally["entered"][step] += me.is_followed
            if not self.visits[step]:
                self.now = yield self.until(self.now + stays[0], _FINISH)
                continue
            me.stays, me.finished = dict(zip(self.visits[step], stays, strict=True)), None
            self.ask(me, step)
            if not me.finished and steps.waits[step] and len(self.queues[step]) < steps.room[step]:
                yield from self.queue(me, step, patience)
            if not me.finished:
                is_lost = not me.is_stuck
                break
            self.now = yield me.finished
        self.release(me)
        if me.is_followed:
            del self.under_way[me]
            self.ledger.count(me, is_lost)

    def ask(self, me: Customer, step: int) -> None:
        """Take the first station with room. One's own server counts as free."""
        part = part_at(self.layout, self.now)
        for visit in self.visits[step]:
            station = self.station[visit]
            self.ledger.by_part["offered"][part][visit] += me.is_followed
            if station == me.holding:
                self.serve(me, visit)
                return
            spare = self.free[station] - self.reserve[visit]
            if spare >= 1 or (spare > 0 and self.luck.random() < spare):
                self.free[station] -= 1
                self.serve(me, visit)
                self.release(me)
                me.holding = station
                return
            self.ledger.by_part["refused"][part][visit] += me.is_followed

    def serve(self, me: Customer, visit: int) -> None:
        """Its end is set at once, so that services which end together do so in the order begun."""
        self.ledger.book_service(me, visit, self.now, me.stays[visit])
        me.finished = self.until(self.now + me.stays[visit], _FINISH)

    def queue(self, me: Customer, step: int, patience: float) -> Process:
        """Wait to be called, or give up."""
        me.since, me.called, me.has_queued = self.now, self.env.event(), True
        if len(self.queues[step]) >= self.most_waiting:
            # The queue will not empty, so the others fare the same without this one.
            self.tally["endless"][step] = 1
            self.ledger.book_stuck(me, step)
            return
        self.queues[step][me] = next(self.tickets)
        yield (
            me.called | self.until(me.since + patience, _GIVE_UP)
            if patience < math.inf
            else me.called
        )
        if not me.called.triggered:
            self.now, me.has_given_up = me.since + patience, True
            self.leave_queue(me, step)

    def leave_queue(self, me: Customer, step: int) -> None:
        del self.queues[step][me]
        self.ledger.book_wait(me, step, self.now)

    def release(self, me: Customer) -> None:
        """Give its server to whoever is next, which may free another in turn."""
        station, me.holding = me.holding, None
        if station is not None:
            self.free[station] += 1
            self.call([station])

    def call(self, stations: list[int]) -> None:
        """Serve all who can now be served at these stations, or at those that they leave."""
        while heads := [
            (self.steps.priority[step], ticket, visit, step, head)
            for station in set(stations)
            for visit, step in self.waiting_for[station]
            if self.free[station] > self.reserve[visit]
            for head, ticket in itertools.islice(self.queues[step].items(), 1)
        ]:
            *_, visit, step, head = min(heads)
            self.leave_queue(head, step)
            head.called.succeed()
            self.serve(head, visit)
            self.free[self.station[visit]] -= 1
            if head.holding is not None:
                self.free[head.holding] += 1
                stations.append(head.holding)
            head.holding = self.station[visit]

    def cut_off(self) -> None:
        """Count those who are still here. Any who are not waiting are taken to finish."""
        if self.layout.run_length:  # no event is left, so nobody will serve them
            for step, queue in enumerate(self.queues):
                for me in queue:
                    self.ledger.book_unserved(me, step)
            return
        for step in self.deadlocked():
            self.tally["deadlocked"][step] = self.tally["endless"][step] = 1
        for step, queue in enumerate(self.queues):
            for me in queue:
                self.ledger.book_stuck(me, step)
        for me in self.under_way:
            self.ledger.count(me, is_lost=False)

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
