"""What the two simulators share: how long to run, and which allocations need no run."""

import math

import numpy as np

from lossnet import Network, Unsupported
from lossnet.plugin import Floats, Profile, Run, Tick, horizon
from lossnet_plugins.queueing.tables import queues_of
from lossnet_plugins.queueing.traffic import traffic_of

# The horizon does not depend on the speeds, so that all allocations meet the same jobs. A sound
# run lasts many memories of the slowest queue, and this share of it outlasts the empty start.
WARMUP_SHARE = 1 / 8
# Beyond these, a run would take hours, and the input is more likely a mistake.
MOST_VISITS_OF_A_JOB = 1_000
MOST_CUSTOMERS_IN_A_PERIOD = 100_000_000


class QueueSimulator:
    """A subclass writes `simulate`."""

    least_customers = 0.0  # it depends on the allocation, so the model says
    is_random = True

    def __init__(self, network: Network) -> None:
        self.queues, self.traffic = list(queues_of(network).values()), traffic_of(network)
        streams = [q.arrivals for q in self.queues if q.arrivals and q.arrivals.rate]
        periods = [getattr(s, "period", 0) for s in streams]
        periods += [
            s.period * (len(s.all_rates) // len(s.rates)) for s in streams if isinstance(s, Profile)
        ]
        self.period = max(filter(None, periods), default=None)
        rate, visits = self.traffic.rate, self.traffic.visits.sum()
        if visits > MOST_VISITS_OF_A_JOB * rate:
            raise Unsupported(
                f"A job makes {visits / rate:,.0f} visits before it leaves, and the simulators' "
                f"limit is {MOST_VISITS_OF_A_JOB:,}. Check the routing, or merge repeated visits."
            )
        if (jobs := rate * (self.period or 0)) > MOST_CUSTOMERS_IN_A_PERIOD:
            raise Unsupported(
                f"One period brings {jobs:.3g} jobs, and the simulators' limit "
                f"is {MOST_CUSTOMERS_IN_A_PERIOD:,}. Check that rates and times use the same unit."
            )

    def simulate(
        self, speeds: Floats, span: horizon.Horizon, seed: np.random.SeedSequence, tick: Tick
    ) -> tuple[Floats, Floats, int]:
        """For stable allocations: visits and time spent, by station; and the jobs measured."""
        raise NotImplementedError

    def replicate(self, allocations: Floats, run: Run, tick: Tick) -> dict[str, Floats]:
        span, is_stable = self.plan(run), self.traffic.is_stable(allocations)
        visits, spent, customers = np.zeros(allocations.shape), np.zeros(allocations.shape), 0
        spent[~is_stable] = np.inf
        if is_stable.any() and self.traffic.rate:
            speeds = np.where(self.traffic.load > 0, allocations[is_stable], 1.0)
            visits[is_stable], spent[is_stable], customers = self.simulate(
                speeds, span, run.seed, tick
            )
        else:
            tick(1.0)
        each = np.ones(len(allocations))
        return {
            "time": span.length * each,
            "customers": customers * each,
            "visits": visits,
            "spent": spent,
        }

    def plan(self, run: Run) -> horizon.Horizon:
        length = run.duration or run.customers / (self.traffic.rate or 1)
        warmup = WARMUP_SHARE * length if run.warmup is None else run.warmup
        if period := self.period:
            warmup = math.ceil(warmup / period) * period
            length = max(round(length / period), 1) * period
        return horizon.Horizon(warmup, length)


def generators(seed: np.random.SeedSequence, count: int) -> list[np.random.Generator]:
    """The same ones on every call, which `seed.spawn` would not give."""
    return np.random.default_rng(seed.generate_state(4)).spawn(count)
