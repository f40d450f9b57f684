"""How long to simulate a loss network, from its own time scales."""

import math

import attrs

from lossnet.core.errors import Unsupported
from lossnet.network.arrivals import Recorded
from lossnet.network.layout import Layout

# After ten memories, what is left of the empty start is far below the noise of any run.
MEMORIES_TO_SETTLE = 10
MEMORIES_TO_MIX = 30  # more gives sounder intervals under bursty arrivals, and longer runs
MOST_WARMUP_CUSTOMERS = 100_000_000


@attrs.frozen
class Horizon:
    """One replication runs for `warmup` unmeasured, and then for `length`."""

    warmup: float
    length: float

    @property
    def end(self) -> float:
        return self.warmup + self.length


def recorded_span(layout: Layout) -> float | None:
    spans = [s.arrivals.span for s in layout.streams if isinstance(s.arrivals, Recorded)]
    return max(spans, default=None)


def is_all_recorded(layout: Layout) -> bool:
    """Whether a log gives every arrival and every stay, which leaves nothing to chance."""
    arrivals = [stream.arrivals for stream in layout.streams]
    return bool(arrivals) and all(isinstance(a, Recorded) and a.stays for a in arrivals)


def settling_time(layout: Layout, sequential: bool) -> float:
    """The time for an empty network to fill. `sequential` says that stays follow one another."""
    used = layout.rate[layout.owner] > 0
    if not used.any():
        return 0.0
    memory = max(law.residual for law, is_used in zip(layout.laws, used, strict=True) if is_used)
    passage = layout.by_class(layout.mean * used).max() if sequential else 0.0
    # Markovian streams start in their long-run state; renewal streams need time to reach it.
    renewals = (s.arrivals.memory for s in layout.streams if s.arrivals.tag == "renewal")
    return float(passage + MEMORIES_TO_SETTLE * max([memory, *renewals]))


def least_customers(layout: Layout, sequential: bool) -> float:
    """The customers that one replication needs to see the network in all its states."""
    mixing = MEMORIES_TO_MIX * max((s.arrivals.memory for s in layout.streams), default=0.0)
    return float(layout.rate.sum()) * max(settling_time(layout, sequential), mixing)


def plan(
    layout: Layout,
    sequential: bool,
    customers: float,
    warmup: float | None = None,
    length: float | None = None,
    most_customers: float = MOST_WARMUP_CUSTOMERS,
) -> Horizon:
    """The horizon that measures about `customers`, in whole periods; or all of a log."""
    if span := recorded_span(layout):
        return Horizon(0.0, span)
    rate = float(layout.rate.sum())
    if not rate:
        return Horizon(0.0, 1.0)
    warmup = settling_time(layout, sequential) if warmup is None else warmup
    length = customers / rate if length is None else length
    if period := layout.period:
        warmup, length = (
            math.ceil(warmup / period) * period,
            max(round(length / period), 1) * period,
        )
    if rate * warmup > most_customers:
        raise Unsupported(
            f"This network takes {rate * warmup:.3g} customers to settle, and the simulator's "
            f"limit is {most_customers:,.0f}. Check that rates and times use the same unit, or "
            "choose another evaluator with --evaluator."
        )
    return Horizon(warmup, length)
