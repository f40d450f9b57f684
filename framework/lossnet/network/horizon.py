"""How long to simulate a loss network, from its own time scales."""

import math

import attrs
import numpy as np

from lossnet.core.errors import Unsupported, some_of
from lossnet.core.schema import is_built_in
from lossnet.network import pilot
from lossnet.network.arrivals import Arrivals, Profile, Recorded, Renewal
from lossnet.network.laws import Law
from lossnet.network.layout import Layout
from lossnet.network.mixture import unmixed

# After ten memories, what is left of the empty start is far below the noise of any run.
MEMORIES_TO_SETTLE = 10
# Calls on detours crowd out others, which then take detours too. That builds up this much slower.
_DETOUR_SLOWNESS = 4
MEMORIES_TO_MIX = 30  # more gives sounder intervals under bursty arrivals, and longer runs
MOST_WARMUP_CUSTOMERS = 100_000_000
# Stays of infinite variance fill a network only as a power of time. The warm-up aims to leave this
# share of their load missing, but gives up after so many customers, or mean stays if that is later.
_MISSING_LOAD = 0.001
_TAIL_CUSTOMERS, _TAIL_STAYS = 20_000, 100
_LEAST_IN_A_REPEAT = 5  # starting a run afresh costs about as much as so many customers


@attrs.frozen
class Horizon:
    """One replication runs for `warmup` unmeasured, and then for `length`.

    That of a run with an end does so `repeats` times, each from time 0 and independent of the rest.
    """

    warmup: float
    length: float
    repeats: int = 1

    @property
    def end(self) -> float:
        return self.warmup + self.length


def recorded_span(layout: Layout) -> float | None:
    spans = [s.arrivals.span for s in layout.streams if isinstance(s.arrivals, Recorded)]
    return max(spans, default=None)


def is_all_recorded(layout: Layout) -> bool:
    """Whether a log gives every arrival and every stay, which leaves nothing to chance."""
    arrivals = [stream.arrivals for stream in layout.streams]
    return bool(arrivals) and all(type(a) is Recorded and a.stays for a in arrivals)


def settling_time(layout: Layout, sequential: bool) -> float:
    """The time for an empty network to fill. `sequential` says that stays follow one another."""
    used = layout.rate[layout.owner] > 0
    if not used.any():
        return 0.0
    rate = float(layout.rate.sum())
    memory = max(_memory(law, rate) for law in _used_laws(layout))
    lengths = np.diff(layout.route_first)
    if (lengths[layout.route] > lengths[layout.first_route[layout.owner]])[used].any():
        memory *= _DETOUR_SLOWNESS
    passage = layout.by_class(layout.mean * used).max() if sequential else 0.0
    unsettled = (s.arrivals.memory for s in layout.streams if not _starts_settled(s.arrivals))
    return float(passage + MEMORIES_TO_SETTLE * max([memory, *unsettled]))


def _used_laws(layout: Layout) -> list[Law]:
    return [law for law, rate in zip(layout.laws, layout.rate[layout.owner], strict=True) if rate]


def _starts_settled(arrivals: Arrivals) -> bool:
    """Markovian streams start in their long-run state. The others need time to reach it."""
    return is_built_in(type(arrivals)) and not isinstance(arrivals, Renewal)


def _memory(law: Law, rate: float) -> float:
    if (residual := law.residual) < math.inf:
        return residual
    if len(parts := unmixed(law)) > 1:
        return max(_memory(part, rate * chance) for chance, part in parts)
    time, most = _TAIL_STAYS * law.mean, _TAIL_CUSTOMERS / rate
    while time < most and _missing_load(law, time) > _MISSING_LOAD:
        time = min(2 * time, most)
    return time / MEMORIES_TO_SETTLE


def _missing_load(law: Law, time: float) -> float:
    """The share of its long-run load that an unlimited station lacks, so long after it was empty.

    That is E[max(stay - time, 0)] / E[stay].
    """
    tails = ((p, pilot.tail_of(each.unshifted), each.plus) for p, each in _heavy_parts(law))
    excess = sum(p * tail.excess(max(time - plus, tail.start)) for p, tail, plus in tails)
    return min(excess / law.mean, 1.0)


def cautions(
    layout: Layout, warmup: float | None = None, length: float = math.inf
) -> tuple[str, ...]:
    """What a reader must be told of a simulation that may not reach the long run.

    `warmup` is the user's, if any, and `length` the measured time of a replication.
    """
    if layout.run_length:
        return ()
    trials = ((s.arrivals.tag, s.arrivals.bursts) for s in layout.streams)
    lasting = sorted({name for name, bursts in trials if bursts and not bursts.is_level})
    note = (
        f"Bursts of {some_of(lasting)} arrivals outlasted a trial run, so this run may be too "
        "short. See whether more --customers change the answer."
    )
    unfilled = _heavy_tails(layout, warmup) or _empty_start(layout, warmup, length)
    return (*unfilled, *([note] if lasting else []), *_cycles(layout))


def _empty_start(layout: Layout, warmup: float | None, length: float) -> tuple[str, ...]:
    """A caution if the user's `warmup` leaves the network still filling for much of a run."""
    if warmup is None or recorded_span(layout) or not (usual := settling_time(layout, True)):
        return ()
    memory = usual / MEMORIES_TO_SETTLE
    if memory * math.exp(-warmup / memory) < _MISSING_LOAD * length:
        return ()
    return (
        f"Each run starts empty, and warmup = {warmup:g} is too short for it to fill. Losses are "
        f"lower than in the long run, whatever the intervals. Leave it out, or give {usual:.3g}.",
    )


def _cycles(layout: Layout) -> tuple[str, ...]:
    unstated = (s.arrivals for s in layout.streams if not _period_of(s.arrivals))
    if not (names := {each.tag for each in unstated if each.bursts and each.bursts.has_cycle}):
        return ()
    return (
        f"The rate of {some_of(sorted(names))} arrivals follows a cycle, and a run that ends "
        "within one is biased by more than its intervals show. Give their class a `period`.",
    )


def _period_of(arrivals: Arrivals) -> float:
    return getattr(arrivals, "period", None) or 0.0


def _period(layout: Layout) -> float:
    """The longest period of any stream, in whole periods of the profiles."""
    longest = max(_period_of(stream.arrivals) for stream in layout.streams)
    return layout.period * max(round(longest / layout.period), 1) if layout.period else longest


def _heavy_parts(law: Law) -> list[tuple[float, Law]]:
    """What it draws from that has infinite variance, each after its probability."""
    plugged = ((p, each) for p, each in unmixed(law) if not is_built_in(type(each.unshifted)))
    return [(p, each) for p, each in plugged if each.cv == math.inf]


def _heavy_tails(layout: Layout, warmup: float | None) -> tuple[str, ...]:
    laws = {law for law in _used_laws(layout) if _heavy_parts(law)}
    renewals = (s.arrivals for s in layout.streams if isinstance(s.arrivals, Renewal))
    gaps = {each.gaps for each in renewals if _heavy_parts(each.gaps)}
    if not laws and not gaps:
        return ()
    heavy = (part for law in laws | gaps for _, part in _heavy_parts(law))
    names = some_of(sorted({part.unshifted.tag for part in heavy}))
    note = f"Times from {names} have infinite variance, so the intervals may be too narrow."
    warmup = settling_time(layout, False) if warmup is None else warmup
    if (missing := max((_missing_load(law, warmup) for law in laws), default=0)) > _MISSING_LOAD:
        note += (
            f" About {missing:.1%} of their load is still to build up when the warm-up ends, so "
            f"losses come out too low. Raise it from {warmup:.3g} with --set warmup=TIME."
        )
    return (note,)


def least_customers(layout: Layout, sequential: bool) -> float:
    """The customers that one replication needs to see the network in all its states."""
    if layout.run_length:
        return float(layout.rate.sum()) * layout.run_length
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
    if layout.run_length:
        each = max(rate * layout.run_length + float(layout.occupied.sum()), _LEAST_IN_A_REPEAT)
        return Horizon(0.0, layout.run_length, max(round(customers / each), 1))
    if not rate:
        return Horizon(0.0, 1.0)
    warmup = settling_time(layout, sequential) if warmup is None else warmup
    length = customers / rate if length is None else length
    if period := _period(layout):
        # Any whole year sees every season, so the warm-up need not take one.
        has_seasons = any(
            isinstance(s.arrivals, Profile) and s.arrivals._key("year") for s in layout.streams
        )
        step = max(_period_of(s.arrivals) for s in layout.streams) if has_seasons else period
        warmup, length = math.ceil(warmup / step) * step, max(round(length / period), 1) * period
    if rate * warmup > most_customers:
        raise Unsupported(
            f"This network takes {rate * warmup:.3g} customers to settle, and the simulator's "
            f"limit is {most_customers:,.0f}. Check that rates and times use the same unit, or "
            "choose another evaluator with --evaluator."
        )
    return Horizon(warmup, length)
