"""How to run scenarios so that they meet the same random numbers.

One seed is not enough: after the first draw that differs, two runs share nothing. So all get one
warm-up and one length. Where all demand grows alike and no clock matters, a scenario runs for
less time in proportion, and meets the very same customers, closer together. Any other change of
demand is drawn at a rate that is common to all, and thinned. Either way, each scenario by itself is
an ordinary run.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.components.evaluator import Evaluator, Simulation
from lossnet.components.loss.model import LossModel
from lossnet.components.stepwise import stepwise
from lossnet.core.fields import Floats
from lossnet.network import horizon
from lossnet.network.network import Network

# Of the base's demand. A scenario with more is not paired, and differs too much to need it.
_DRAWN = 2.0
_QUEUE_WARMUP = 1 / 8  # of the run, since a queue fills more slowly than its servers do


class Case(NamedTuple):
    """One scenario to measure, and how."""

    network: Network
    allocation: Floats
    evaluator: Evaluator
    customers: int | None = None
    drawn_rates: tuple[float, ...] | None = None


def paired(cases: Sequence[Case], customers: int | None) -> list[Case]:
    """The cases with their run lengths. The first is the base, which gets `customers`."""
    base, evaluator = cases[0].network, cases[0].evaluator
    unpaired = [case._replace(customers=customers) for case in cases]
    is_alike = all(case.evaluator == evaluator for case in cases)
    if not isinstance(evaluator, Simulation) or not is_alike or evaluator.stop_width:
        return unpaired
    settling = [evaluator.engine(case.network).least_customers for case in cases]
    needs = [
        max(least, case.network.rules.least_customers(case.network, case.allocation[None]))
        for least, case in zip(settling, cases, strict=True)
    ]
    # By default, the base's run is long enough for the scenario that settles most slowly.
    is_timed = all(_has_own_horizon(case.network) for case in cases)
    paces = [_pace(base, case.network, evaluator) if is_timed else 1.0 for case in cases]
    shares = [
        _rate(base) * pace / _rate(case.network) if is_timed else 1.0
        for pace, case in zip(paces, cases, strict=True)
    ]
    if not (customers := customers or evaluator.customers):
        usual = evaluator.customers_for(base)
        longest = _doubled(usual, np.multiply(needs, shares) * evaluator.replications)
        customers = int(max(min(longest, evaluator.most_usual_customers), usual))
    if not is_timed:
        return [case._replace(customers=customers) for case in cases]
    length = evaluator.duration or customers / evaluator.replications / _rate(base)
    warmup = evaluator.warmup
    if warmup is None:
        times = [
            pace * _warmup(case.network, least, length / pace)
            for pace, case, least in zip(paces, cases, settling, strict=True)
        ]
        warmup = _doubled(times[0], times)
    is_thinned = any(
        not np.allclose(case.network.layout.rate, pace * base.layout.rate, rtol=1e-9, atol=0)
        for pace, case in zip(paces, cases, strict=True)
    )
    # Other stays change how an engine lays out its draws, unless it is told that the run is paired.
    is_shared = is_thinned or any(case.network.layout.laws != base.layout.laws for case in cases)
    drawn = base.layout.rate * (_DRAWN if is_thinned else 1)
    return [
        case._replace(
            evaluator=attrs.evolve(evaluator, warmup=warmup / pace, duration=length / pace),
            customers=customers,
            drawn_rates=tuple((pace * drawn).tolist()) if is_shared else None,
        )
        for pace, case in zip(paces, cases, strict=True)
    ]


def _doubled(usual: float, needs: Iterable[float]) -> float:
    """Doubled until it is enough, so that one more scenario seldom changes the others' runs."""
    most = max(needs)
    if not usual or not math.isfinite(most):
        return most
    return usual * 2.0 ** math.ceil(math.log2(max(most / usual, 1)) - 1e-9)


def _rate(network: Network) -> float:
    return float(network.layout.rate.sum())


def _has_own_horizon(network: Network) -> bool:
    """Whether the host knows its time scales, and is free to choose how long it runs."""
    if not isinstance(network.rules, LossModel) or not _rate(network):
        return False
    return not (network.layout.run_length or horizon.recorded_span(network.layout))


def _pace(base: Network, other: Network, evaluator: Simulation) -> float:
    """How much faster the scenario's clock runs: its rise in demand, if that is all it takes."""
    factor = _rate(other) / _rate(base)
    if evaluator.warmup is not None or evaluator.duration or _has_clock(base) or _has_clock(other):
        return 1.0
    is_even = np.allclose(other.layout.rate, factor * base.layout.rate, rtol=1e-9, atol=0)
    return factor if is_even else 1.0


def _has_clock(network: Network) -> bool:
    layout = network.layout
    periods = (getattr(stream.arrivals, "period", None) for stream in layout.streams)
    return bool(layout.period or layout.rota or any(periods))


def _warmup(network: Network, least_customers: float, length: float) -> float:
    """No less than the engine would take by itself."""
    settling = max(least_customers / _rate(network), horizon.settling_time(network.layout, False))
    return max(settling, _QUEUE_WARMUP * length * stepwise(network.rules).can_wait(network))
