"""M/M/20/20 in cimba, the fastest peer that we know. It comes with the extra `benchmark`.

Bare events and a counter are cimba's quickest way: a process for the arrivals is slower.
"""

import cimba

SERVERS, RATE = 20, 20.0


class Station(cimba.Model):
    busy: int = 0
    arrived: cimba.Output[int]
    lost: cimba.Output[int]
    closes: cimba.Param[float] = 0.0

    @cimba.on_start
    def open(self):
        self.arrived = 0
        self.lost = 0
        cimba.schedule(self.arrive, cimba.random.exponential(1 / RATE))

    @cimba.event
    def arrive(self):
        if cimba.now() < self.closes:
            cimba.schedule(self.arrive, cimba.random.exponential(1 / RATE))
        self.arrived += 1
        if self.busy < SERVERS:
            self.busy += 1
            cimba.schedule(self.leave, cimba.random.exponential(1.0))
        else:
            self.lost += 1

    @cimba.event
    def leave(self):
        self.busy -= 1


def simulate(customers, replications):
    """The arrivals and the losses of each replication, run on one thread."""
    station = Station()
    station.closes = customers / replications / RATE
    results = cimba.Experiment(station, replications=replications, seed=1).run(workers=1)[station]
    return results.arrived.values[0], results.lost.values[0]
