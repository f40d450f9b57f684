"""M/M/14 with exponential patience in cimba, which comes with the extra `benchmark`.

It is written for speed, with bare events and no processes. As in lossnet, giving up takes no
event: the queue is a ring of deadlines, and those that have passed are found at its head.
"""

import cimba

SERVERS, RATE, STAY, PATIENCE = 14, 10 / 3, 3.0, 5.0
RING = 1024


class Centre(cimba.Model):
    busy: int = 0
    head: int = 0
    tail: int = 0
    since: cimba.Array[float] = cimba.Array(RING)
    deadline: cimba.Array[float] = cimba.Array(RING)
    arrived: cimba.Output[int]
    lost: cimba.Output[int]
    wait: cimba.Output[float]
    closes: cimba.Param[float] = 0.0

    @cimba.on_start
    def open(self):
        self.arrived = 0
        self.lost = 0
        self.wait = 0.0
        cimba.schedule(self.arrive, cimba.random.exponential(1 / RATE))

    @cimba.event
    def arrive(self):
        now = cimba.now()
        if now < self.closes:
            cimba.schedule(self.arrive, cimba.random.exponential(1 / RATE))
        self.arrived += 1
        if self.busy < SERVERS:
            self.busy += 1
            cimba.schedule(self.leave, cimba.random.exponential(STAY))
        else:
            self.since[self.tail % RING] = now
            self.deadline[self.tail % RING] = now + cimba.random.exponential(PATIENCE)
            self.tail += 1

    @cimba.event
    def leave(self):
        while self.head < self.tail:
            place, now = self.head % RING, cimba.now()
            self.head += 1
            self.wait += min(now, self.deadline[place]) - self.since[place]
            if now <= self.deadline[place]:
                cimba.schedule(self.leave, cimba.random.exponential(STAY))
                return
            self.lost += 1
        self.busy -= 1


def simulate(customers, replications):
    """The arrivals, losses and total wait of each replication, run on one thread."""
    centre = Centre()
    centre.closes = customers / replications / RATE
    results = cimba.Experiment(centre, replications=replications, seed=1).run(workers=1)[centre]
    return results.arrived.values[0], results.lost.values[0], results.wait.values[0]
