"""How to run a scenario and the base so that they meet the same random numbers.

One seed is not enough: after the first draw that differs, two runs share nothing. So both get one
warm-up and one length. Where all demand grows alike and no clock matters, the scenario runs for
less time in proportion, and meets the very same customers, closer together. Any other change of
demand is drawn at a rate that is common to both, and thinned. Either way, each by itself is an
ordinary run. Lengths and rates go in doublings, so that most scenarios can share the base's run.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import attrs
import numpy as np

from lossnet.components.evaluator import Evaluator, Simulation
from lossnet.components.loss.model import LossModel
from lossnet.components.stepwise import stepwise
from lossnet.core.fields import Floats
from lossnet.network import horizon
from lossnet.network.network import Network

# Times the base's demand. A scenario with more in all differs too much to need pairing.
_DRAWN = 2.0
_QUEUE_WARMUP = 1 / 8  # of the run, since a queue fills more slowly than its servers do
_MANY = 1e15  # customers: so many that the rounding of their repeats does not show


class Case(NamedTuple):
    """One scenario to measure, and how."""

    network: Network
    allocation: Floats
    evaluator: Evaluator
    customers: int | None = None
    drawn_rates: tuple[float, ...] | None = None


def paired(base: Case, other: Case, least: float = 0) -> tuple[Case, Case]:
    """The two with their runs, or as they are if they cannot be paired.

    Unless a length is given, it is the usual one, doubled until it has `least` customers.
    """
    cases, evaluator = (base, other), base.evaluator
    if not isinstance(evaluator, Simulation) or other.evaluator != evaluator:
        return cases
    if evaluator.stop_width or not _can_pair(base.network, other.network):
        return cases
    paces = (1.0, _pace(base.network, other.network, evaluator))
    rates = [case.network.layout.rate / pace for case, pace in zip(cases, paces, strict=True)]
    if rates[1].sum() > _DRAWN * rates[0].sum() * (1 + 1e-9):
        return cases
    settling = [evaluator.engine(case.network).least_customers for case in cases]
    if not (customers := base.customers or evaluator.customers):
        needs = [
            max(own, case.network.rules.least_customers(case.network, case.allocation[None]))
            * (evaluator.replications * rates[0].sum() / rate.sum())
            for own, case, rate in zip(settling, cases, rates, strict=True)
        ]
        usual = evaluator.customers_for(base.network)
        longest = min(_doubled(usual, [*needs, least]), evaluator.most_usual_customers)
        customers = int(max(longest, usual))
    # Other stays change how an engine lays out its draws, unless it is told that the run is paired.
    drawn = rates[0] if other.network.layout.laws != base.network.layout.laws else None
    if not np.allclose(rates[0], rates[1], rtol=1e-9, atol=0):
        drawn = np.maximum(_DRAWN * rates[0], rates[1])
    first, second = (
        case._replace(
            customers=customers,
            drawn_rates=None if drawn is None else tuple((pace * drawn).tolist()),
        )
        for case, pace in zip(cases, paces, strict=True)
    )
    if base.network.run:
        return _with_repeats(first, second, customers, evaluator.replications)
    length = evaluator.duration or customers / evaluator.replications / _rate(base.network)
    if (warmup := evaluator.warmup) is None:
        times = [
            pace * _warmup(case.network, own, length / pace)
            for pace, case, own in zip(paces, cases, settling, strict=True)
        ]
        warmup = _doubled(times[0], times)
    ours, theirs = (attrs.evolve(evaluator, warmup=warmup / x, duration=length / x) for x in paces)
    return first._replace(evaluator=ours), second._replace(evaluator=theirs)


def _with_repeats(base: Case, other: Case, customers: int, replications: int) -> tuple[Case, Case]:
    """Runs with an end, each with the customers that give it the base's number of repeats."""
    repeats = horizon.plan(base.network.layout, False, customers / replications).repeats
    each = (_MANY / horizon.plan(x.network.layout, False, _MANY).repeats for x in (base, other))
    ours, theirs = (round(replications * repeats * x) for x in each)
    return base._replace(customers=ours), other._replace(customers=theirs)


def _doubled(usual: float, needs: Iterable[float]) -> float:
    most = max(needs)
    if not usual or not math.isfinite(most):
        return most
    return usual * 2.0 ** math.ceil(math.log2(max(most / usual, 1)) - 1e-9)


def _rate(network: Network) -> float:
    return float(network.layout.rate.sum())


def _can_pair(base: Network, other: Network) -> bool:
    """Whether the host knows their time scales, and is free to give them one horizon."""
    for each in (base, other):
        if not isinstance(each.rules, LossModel) or not _rate(each):
            return False
        if horizon.recorded_span(each.layout):
            return False
    ours, theirs = base.layout, other.layout
    return ours.run_length == theirs.run_length and len(ours.rate) == len(theirs.rate)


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
    return bool(layout.period or layout.rota or layout.run_length or any(periods))


def _warmup(network: Network, least_customers: float, length: float) -> float:
    """No less than the engine would take by itself."""
    settling = max(least_customers / _rate(network), horizon.settling_time(network.layout, False))
    return max(settling, _QUEUE_WARMUP * length * stepwise(network.rules).can_wait(network))
