"""What a pathway cannot attain, or cannot fail to, as can be seen without a simulation."""

import collections
from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from lossnet import Infeasible, Network
from lossnet.plugin import (
    MAP,
    MMPP,
    Bools,
    Coxian,
    Exponential,
    Floats,
    Gamma,
    Lognormal,
    PhaseType,
    Poisson,
    Profile,
    Ratio,
    Target,
    Weibull,
    horizon,
    some_of,
)
from lossnet_plugins.pathway.sizing.demand import demand_of
from lossnet_plugins.pathway.steps import DEPARTS, steps_of

_ROUNDING = 1e-9
_MOST_SENTENCES = 5
_MOST_POOLS = 200  # each is compared with every other
_UNBOUNDED = (Coxian, Exponential, Gamma, Lognormal, PhaseType, Weibull)


def require_possible(network: Network, targets: Sequence[Target]) -> None:
    """Raise `Infeasible` if no allocation can be stable, or meet a target of 0, or of utilisation."""
    if horizon.recorded_span(network.layout):  # a log ends, and so do its queues
        return
    found = [*_overloads(network), *_perfections(network, targets)]
    if found:
        raise Infeasible("\n".join(found[:_MOST_SENTENCES]))


def _sure_rates(network: Network, stops: Bools) -> Floats:
    """By step, the rate of those who reach it without having taken any of these steps."""
    steps = steps_of(network)
    rates, bounds = [], np.searchsorted(steps.owner, np.arange(len(steps.start) + 1))
    for start, rate, first, beyond in zip(
        steps.start, network.layout.rate, bounds, bounds[1:], strict=False
    ):
        moves = np.zeros((beyond - first + 1,) * 2)  # the last row is the start
        for row, choice in zip(moves, (*steps.next[first:beyond], start), strict=True):
            for step, probability in zip(*choice, strict=True):
                row[-1 if step == DEPARTS else step - first] = probability
        onward = moves[:-1, :-1] * ~stops[first:beyond, None]
        rates.append(rate * np.linalg.solve(np.eye(beyond - first) - onward.T, moves[-1, :-1]))
    return np.concatenate(rates)


def _overloads(network: Network) -> Iterator[str]:
    """By the work of those who cannot be lost on the way to a step, and then wait until served."""
    layout, steps, demand = network.layout, steps_of(network), demand_of(network)
    names, stations = list(network.stations), list(network.stations.values())
    cost = np.array([each.cost for each in stations]) * ~steps.is_unlimited
    rates, work = _sure_rates(network, demand.may_lose), collections.defaultdict(list)
    least_cost = 0.0
    for step in np.flatnonzero(demand.may_wait & ~demand.may_lose & (rates > _ROUNDING**2)):
        pool, means = layout.station[steps.visits(step)], layout.mean[steps.visits(step)]
        work[frozenset(pool.tolist())].append(rates[step] * means.min())
        least_cost += rates[step] * (cost[pool] * means).min()
    # With no slack a queue grows without bound, unless nothing is random.
    slack = _ROUNDING if _is_random(network)[layout.rate > 0].all() else -_ROUNDING
    fewest = np.array([each.min for each in stations], float)
    for members in work:
        within = [p for p in work if p <= members] if len(work) <= _MOST_POOLS else [members]
        load = sum(sum(work[each]) for each in within)
        needed, listed = int(load * (1 + slack)) + (load > 0), sorted(members)
        if len(listed) == 1:
            fullest = stations[listed[0]].max_utilisation or 1
            needed = max(needed, int(np.ceil(load / fullest * (1 - _ROUNDING))))
            fewest[listed] = max(fewest[listed[0]], needed)
        if (most := demand.most[listed].sum()) < needed:
            yield (
                f"The max of {some_of(names[s] for s in listed)} allows {most:g}, but those who "
                f"wait there until served keep {load:.4g} {network.server.many} busy, which needs "
                f"{needed}. Raise the max, or give the step a patience or a room."
            )
    total = sum(map(sum, work.values()))
    least = {"budget": max(fewest @ cost, least_cost), "servers": max(fewest.sum(), total)}
    floor = {"budget": cost, "servers": np.ones(len(cost))}
    for key, amount in least.items():
        limit = getattr(network.limits, key)
        is_for_load = amount > floor[key] @ [each.min for each in stations]  # or `Region` says it
        if limit is not None and is_for_load and amount > limit * (1 + _ROUNDING):
            yield (
                f"limits.{key} = {limit:,.10g} is too little: to keep up with those who wait "
                f"until served takes at least {amount:,.6g}. Raise the limit, or give their steps "
                "a patience or a room."
            )


def _is_random(network: Network) -> Bools:
    """By class, whether any number of its customers may come during one stay."""
    is_random = np.zeros(len(network.classes), bool)
    for stream in network.layout.streams:
        is_random[list(stream.classes)] = type(stream.arrivals) in (Poisson, Profile, MMPP, MAP)
    return is_random


def _perfections(network: Network, targets: Sequence[Target]) -> Iterator[str]:
    """Targets of 0, where some step is sure to be full at times."""
    if not (perfect := [each for each in targets if each.limit == 0]):
        return
    layout, steps, demand = network.layout, steps_of(network), demand_of(network)

    def everywhere(by_visit: Sequence[bool] | Bools) -> Bools:
        return np.bincount(steps.step, ~np.array(by_visit, bool), len(steps.owner)) == 0

    # A full station before it may space out its customers, which helps only if its stays are bounded.
    is_exposed = _sure_rates(network, demand.may_fill) > _ROUNDING**2
    is_long = everywhere([type(law.unshifted) in _UNBOUNDED for law in layout.laws])
    fills = demand.may_fill & _is_random(network)[steps.owner] & everywhere(layout.mean > 0)
    fills &= is_exposed | (is_long & ~(steps.holds & _keeps_its_server(network)))
    stays = np.array([law is None or law.mean > 0 for law in steps.patience])
    causes = {"wait": fills & demand.may_wait & stays, "loss": fills & ~steps.waits}
    classes = list(network.classes)
    for target in perfect:
        if target.measure not in causes:
            continue
        is_ours = target.row is None or steps.owner == classes.index(target.row)
        for step in np.flatnonzero(causes[target.measure] & is_ours)[:1]:
            place = "limits" if target.row is None else f"classes.{target.row}"
            yield (
                f"{place}.max_{target.measure} = 0 cannot be met while anybody takes step "
                f"'{steps.names[step]}' of {classes[steps.owner[step]]}: with random arrivals, any "
                f"number of {network.server.many} will sometimes all be busy. Give a limit above 0."
            )


def _keeps_its_server(network: Network) -> Bools:
    """By step, whether it may follow one at a station that it lists too."""
    layout, steps = network.layout, steps_of(network)
    keeps = np.zeros(len(steps.owner), bool)
    for step, onward, _ in demand_of(network).holds:
        before, after = (layout.station[steps.visits(each)] for each in (step, onward))
        keeps[onward] |= bool(np.intersect1d(before, after).size)
    return keeps


def with_known_shares(
    network: Network, allocations: Floats, targets: Sequence[Target], shares: Ratio
) -> Ratio:
    """What is attained, with what needs no counting put in.

    Those who cannot be lost meet any max_loss. A closed station counts as full, and not as idle, if
    that leaves a step with nowhere to go.
    """
    part, whole, counted = shares.numerator.copy(), shares.denominator, shares.is_count
    demand, owner = demand_of(network), steps_of(network).owner
    losers = np.bincount(owner, demand.may_lose, len(network.classes)) > 0
    may_lose = {None: losers.any(), **dict(zip(network.classes, losers, strict=True))}
    is_safe = np.array([t.measure == "loss" and not may_lose[t.row] for t in targets], bool)
    if watched := [(t, x.row) for t, x in enumerate(targets) if x.measure == "utilisation"]:
        strands = dict(zip(network.stations, _strands(network, allocations).T, strict=True))
        for t, name in watched:
            part[..., t] = np.maximum(part[..., t], whole[..., t] * strands[str(name)])
    counted = counted & ~is_safe if is_safe.any() else counted
    return attrs.evolve(shares, numerator=part, is_count=counted)


def _strands(network: Network, allocations: Floats) -> Bools:
    """[allocation, station]: whether it admits nobody, and nor do the others of some step."""
    layout, steps = network.layout, steps_of(network)
    is_live = demand_of(network).passes * layout.rate[layout.owner] > 0
    admits = (np.ceil(steps.servers(allocations))[:, layout.station] > layout.reserve) & is_live
    ways = np.zeros((len(steps.owner), len(allocations)))
    np.add.at(ways, steps.step, admits.T)
    is_stranded = (ways[steps.step].T == 0) & is_live
    return (layout.by_station(is_stranded * 1.0) > 0) & (layout.by_station(admits * 1.0) == 0)
