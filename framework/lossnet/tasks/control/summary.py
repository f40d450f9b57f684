"""Summarises a policy: a rule in words for each class, and its decisions by the units free."""

import contextlib
import itertools

import attrs
import numpy as np

from lossnet.components.policies.policy import Policy
from lossnet.components.policies.traffic import over_routes, routes_by_class
from lossnet.components.policies.values import ValueFormula
from lossnet.core.errors import Unsupported, some_of
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.render.vocabulary import capacity_noun
from lossnet.tasks.control.judge import Judge, Losses

RARE = 1e-7  # a share of the time too small to be worth a row, or to average over accurately


@attrs.frozen(eq=False)
class Curve:
    """One class, against the units free at the tightest station of its path when a call comes.

    Each figure is a mean over the mixes of calls that leave so many free, by their share of time.
    With a choice of routes, the units are those of the freest, and the price is the least.
    """

    free: Ints
    chance: Floats
    admitted: Floats
    price: Floats | None


@attrs.frozen(eq=False)
class PolicySummary:
    """By class, when it is admitted. `reserves`, by route, decide the same, if any are known to."""

    words: tuple[str, ...]
    reserves: Ints | None
    curves: tuple[Curve, ...]

    @classmethod
    def of(cls, policy: Policy, losses: Losses, judge: Judge) -> "PolicySummary":
        calls, chances, prices = _visited_states(policy, losses, judge)
        traffic = policy.traffic
        curves: tuple[Curve, ...] = ()
        if calls is not None and chances is not None:
            spare = over_routes(traffic, np.maximum, traffic.spare(calls))
            admitted = over_routes(traffic, np.logical_or, policy.admitted(calls))
            prices = None if prices is None else over_routes(traffic, np.minimum, prices)
            curves = tuple(
                _curve(spare[:, k], size, chances, admitted[:, k], prices, k)
                for k, size in enumerate(
                    over_routes(traffic, np.maximum, traffic.units.max(axis=1))
                )
            )
        if not policy.values and policy.rule is None:
            return cls(*_describe_settings(policy, capacity_noun(judge.network).many), curves)
        if traffic.has_routes:
            return cls(_describe_routing(policy, curves), None, curves)
        every = calls if losses.nature == "exact" else _one_of_each_occupancy(policy)
        return cls(*_describe_decisions(policy, every, curves), curves)

    def mean_price(self, k: int) -> float | None:
        """The mean shadow price of a class, over the times at which its call fits."""
        curve = self.curves[k] if self.curves else None
        if curve is None or curve.price is None or not len(curve.free):
            return None
        return float(np.average(curve.price, weights=curve.chance))


def _visited_states(
    policy: Policy, losses: Losses, judge: Judge
) -> tuple[Ints | None, Floats | None, Floats | None]:
    """States, their chances and their prices. A policy with none of its own gets exact ones."""
    if policy.values:
        prices = None if losses.calls is None else policy.prices(losses.calls)
        return losses.calls, losses.chances, prices
    if chain := judge.chain(policy):
        with contextlib.suppress(Unsupported):
            admitted = policy.admitted(calls := chain.calls)
            chances = chain.chances(admitted)
            seen = chances > 0
            return calls[seen], chances[seen], chain.prices(chain.values(admitted))[seen]
    return losses.calls, losses.chances, None


def _curve(
    spare: Ints, size: int, chances: Floats, admitted: Bools, prices: Floats | None, k: int
) -> Curve:
    fits = spare >= 0
    levels, level = np.unique(spare[fits], return_inverse=True)
    chance = np.bincount(level, chances[fits]).astype(float)
    kept = chance > RARE

    def mean(values: Floats | Bools) -> Floats:
        return np.asarray(np.bincount(level, chances[fits] * values[fits])[kept] / chance[kept])

    price = None if prices is None else mean(prices[:, k])
    return Curve(levels[kept] + size, chance[kept], mean(admitted), price)


def _describe_settings(policy: Policy, word: str) -> tuple[tuple[str, ...], Ints | None]:
    """The words and reserves of a policy that is no more than reserves and thresholds."""
    traffic = policy.traffic
    reserve = np.zeros(len(traffic.owner), np.int64) if policy.reserve is None else policy.reserve
    words, has_thresholds = [], False
    for k, path in enumerate(traffic.units):
        capacity, units = traffic.capacity[path > 0], path[path > 0]
        fitting, room = (capacity // units).min(), capacity - units
        most = fitting if policy.most is None else policy.most[k]
        has_thresholds |= bool(most < fitting)
        tests = [_describe_reserve(reserve[k], word)] if reserve[k] else []
        if most < fitting:
            tests.append(f"if fewer than {most:,} of its calls are in progress")
        widest = room.min() if traffic.holds_whole_path else room.max()
        is_shut = reserve[k] > widest or most == 0 < fitting
        words.append("never" if is_shut else " and ".join(tests) or "whenever it fits")
    by_class = (_describe_in_turn([words[r] for r in each]) for each in routes_by_class(traffic))
    return tuple(by_class), None if has_thresholds else reserve


def _describe_in_turn(words: list[str]) -> str:
    """From the words for each route of a class. Routes in a row with the same are told once."""
    if len(words) == 1:
        return words[0]
    parts = []
    for text, run in itertools.groupby(enumerate(words, start=1), key=lambda pair: pair[1]):
        first, *rest = (number for number, _ in run)
        parts.append(f"routes {first}–{rest[-1]} {text}" if rest else f"route {first} {text}")
    return "; ".join(parts)


def _describe_routing(policy: Policy, curves: tuple[Curve, ...]) -> tuple[str, ...]:
    """Words for a policy that goes by the calls in progress, where there is a choice of route."""
    choice = "on its cheapest route, " if policy.values else "on the first route allowed, "
    return tuple(
        (choice if len(routes) > 1 else "")
        + (_describe_curve(curves[k]) if curves else "by the calls in progress")
        for k, routes in enumerate(routes_by_class(policy.traffic))
    )


def _describe_decisions(
    policy: Policy, every: Ints | None, curves: tuple[Curve, ...]
) -> tuple[tuple[str, ...], Ints | None]:
    """Words and reserves from the decisions in `every` state that matters, if those are listed."""
    traffic = policy.traffic
    if every is None:
        words = [_describe_curve(curve) for curve in curves]
        return tuple(words or ["by the calls in progress"] * len(traffic.classes)), None
    words, reserves = [], []
    for k, (spare, admitted) in enumerate(
        zip(traffic.spare(every).T, policy.admitted(every).T, strict=True)
    ):
        yes, no = np.unique(spare[admitted]), np.unique(spare[~admitted & (spare >= 0)])
        if not len(yes):
            words.append("never")
            reserves.append(int(traffic.capacity[traffic.units[k] > 0].min()) if len(no) else 0)
        elif not len(no) or no.max() < yes.min():
            reserves.append(int(no.max(initial=-1)) + 1)
            words.append(
                _describe_reserve(reserves[-1], "units") if len(no) else "whenever it fits"
            )
        elif len(np.intersect1d(yes, no)):
            words.append(_describe_curve(curves[k]) if curves else "by the calls in progress")
        else:
            words.append(f"unless the units free are {_ranges(no + traffic.units[k].max())}")
    return tuple(words), np.array(reserves) if len(reserves) == len(words) else None


def _one_of_each_occupancy(policy: Policy) -> Ints | None:
    """A state for each number of units busy, if the policy looks at nothing else."""
    traffic = policy.traffic
    is_by_occupancy = all(isinstance(v, ValueFormula) and v.is_by_occupancy for v in policy.values)
    if len(traffic.stations) > 1 or policy.rule or policy.most is not None or not is_by_occupancy:
        return None
    sizes, leaders = np.unique(traffic.units[:, 0], return_index=True)
    states = {0: np.zeros(len(traffic.classes), np.int64)}
    for busy in range(1, traffic.capacity[0] + 1):
        for size, k in zip(sizes.tolist(), leaders, strict=True):
            if busy - size in states:
                states[busy] = states[busy - size].copy()
                states[busy][k] += 1
                break
    return np.array(list(states.values()))


def _describe_reserve(reserve: int, word: str) -> str:
    if reserve == 1:
        return f"if 1 {word.removesuffix('s')} stays free after it"
    return f"if {reserve:,} {word} stay free after it"


def _describe_curve(curve: Curve) -> str:
    """In words, the reserve that disagrees with the policy least often."""
    refused, admitted = curve.chance * (1 - curve.admitted), curve.chance * curve.admitted
    if refused.sum() <= 1e-3 * curve.chance.sum():
        return "by the mix of calls: nearly whenever it fits"
    if admitted.sum() <= 1e-3 * curve.chance.sum():
        return "by the mix of calls: hardly ever"
    cut = int(np.append(0, np.cumsum(admitted - refused)).argmin())
    if 0 < cut < len(curve.free):
        return f"by the mix of calls: mostly with {curve.free[cut]:,} or more units free"
    return f"by the mix of calls: {admitted.sum() / curve.chance.sum():.1%} of the times it fits"


def _ranges(numbers: Ints) -> str:
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) > 1) + 1)
    return some_of((f"{r[0]}–{r[-1]}" if len(r) > 1 else f"{r[0]}" for r in runs), most=6)
