"""What a pathway cannot attain, or cannot fail to, as can be seen without a simulation."""

import itertools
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
    Law,
    Lognormal,
    PhaseType,
    Poisson,
    Profile,
    Ratio,
    Region,
    Tallies,
    Target,
    Weibull,
    horizon,
    some_of,
)
from lossnet_plugins.pathway import stability
from lossnet_plugins.pathway.load import load_of
from lossnet_plugins.pathway.queues import queues_of
from lossnet_plugins.pathway.sizing.demand import demand_of
from lossnet_plugins.pathway.steps import DEPARTS, UNLIMITED, steps_of

_ROUNDING = 1e-9
_MOST_SENTENCES = 5
_TELLING_LOSS = 0.05  # a smaller share lost flatters a mean wait too little to remark on
_UNBOUNDED = (Coxian, Exponential, Gamma, Lognormal, PhaseType, Weibull)


def require_possible(network: Network, targets: Sequence[Target]) -> None:
    """Raise `Infeasible` if no allocation can be stable, or can meet a target of 0."""
    if horizon.recorded_span(network.layout):  # a log ends, and so do its queues
        return
    found = [*_overloads(network), *_perfections(network, targets)]
    if found:
        raise Infeasible("\n".join(found[:_MOST_SENTENCES]))


def pools(network: Network) -> list[tuple[range, float, float, Law | None]]:
    """As in `Stepwise`."""
    steps, first = steps_of(network), _starting(network)
    room = np.where(steps.room >= UNLIMITED, np.inf, steps.room)
    room = np.where(steps.waits, room, 0)
    return [
        (steps.visits(step), first[step], room[step], steps.patience[step])
        for step in np.flatnonzero(demand_of(network).may_fill).tolist()
    ]


def _starting(network: Network) -> Floats:
    """By step, the probability that a customer of its class starts there."""
    return np.concatenate([start for _, start, _ in steps_of(network).routing()])


def _overloads(network: Network) -> Iterator[str]:
    """By the work of those who cannot be lost on the way to a step, and then wait until served."""
    servers, remedy = network.server.many, "or give their steps a patience or a room."
    highest = np.minimum([decision.max for decision in network.decisions], UNLIMITED)
    most = load_of(network).most_at_work(highest)
    at_work = " at work on average" if network.layout.rota else ""
    short = {each.stations.tobytes(): each for each in load_of(network).bottlenecks(most)}
    for each in short.values():
        names = some_of(itertools.compress(network.stations, each.stations))
        need = "come faster than that can serve"
        if each.load is not None:
            need = f"keep {each.load:.4g} {servers} busy, which needs {np.ceil(each.load):g}"
            need += f" beyond the reserve of {each.reserve}" if each.reserve else ""
        yield (
            f"The max of {names} allows {most[each.stations].sum():g}{at_work}, but those who "
            f"wait there until served {need}. Raise the max, {remedy}"
        )
    if short:
        return
    region = Region.of(network)
    fewest = np.maximum(stability.fewest_servers(network), region.low)
    for key, least in {"budget": fewest @ region.cost, "servers": fewest.sum()}.items():
        if (limit := getattr(network.limits, key)) is not None and least > limit * (1 + _ROUNDING):
            yield (
                f"limits.{key} = {limit:,.10g} is too little: to keep up with those who wait "
                f"until served takes at least {least:,.10g}. Raise the limit, {remedy}"
            )


def _is_exposed(network: Network) -> Bools:
    """By step, whether it can be reached without passing one that may be full."""
    steps, may_fill = steps_of(network), demand_of(network).may_fill
    is_exposed = np.zeros(len(may_fill), bool)
    waiting = [step for choice in steps.start for step in choice.steps]
    while waiting:
        if (step := waiting.pop()) != DEPARTS and not is_exposed[step]:
            is_exposed[step] = True
            waiting += () if may_fill[step] else steps.next[step].steps
    return is_exposed


def _is_random(network: Network) -> Bools:
    """By class, whether any number of its customers may come during one stay."""
    is_random = np.zeros(len(network.classes), bool)
    for stream in network.layout.streams:
        is_random[list(stream.classes)] = type(stream.arrivals) in (Poisson, Profile, MMPP, MAP)
    return is_random


def _perfections(network: Network, targets: Sequence[Target]) -> Iterator[str]:
    """Targets of 0, where some step is sure to be full at times."""
    if not (perfect := [each for each in targets if each.limit == 0 and not each.part]):
        return
    layout, steps, demand = network.layout, steps_of(network), demand_of(network)

    def everywhere(by_visit: Sequence[bool] | Bools) -> Bools:
        return np.asarray(np.bincount(steps.step, ~np.array(by_visit, bool), len(steps.owner)) == 0)

    is_long = everywhere([type(law.unshifted) in _UNBOUNDED for law in layout.laws])
    fills = demand.may_fill & _is_random(network)[steps.owner] & everywhere(layout.mean > 0)
    # A full station before it may space out its customers, which helps only if stays are bounded.
    fills &= _is_exposed(network) | (is_long & ~(steps.holds & _keeps_its_server(network)))
    if layout.run_length:  # it may be over before anybody gets further
        fills &= _starting(network) > 0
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
    queues = queues_of(network)
    losers = queues.by_class(queues.may_lose_with(allocations))
    may_lose: dict[str | None, bool] = {None: bool(losers.any())}
    may_lose.update(zip(network.classes, losers, strict=True))
    is_safe = np.array([t.measure == "loss" and not may_lose[t.row] for t in targets], bool)
    if watched := [(t, x.row) for t, x in enumerate(targets) if x.measure == "utilisation"]:
        strands = dict(zip(network.stations, _strands(network, allocations).T, strict=True))
        for t, name in watched:
            part[..., t] = np.maximum(part[..., t], whole[..., t] * strands[str(name)])
    counted = counted & ~is_safe if is_safe.any() else counted
    return attrs.evolve(shares, numerator=part, is_count=counted)


def spared_stations(network: Network, targets: Sequence[Target], tallies: Tallies) -> Iterator[str]:
    """A note on stations that meet their targets only because nobody comes to them."""
    if watched := {each.row for each in targets if each.group == "stations"}:
        is_idle = network.layout.by_station(tallies["offered"].sum(axis=0)) == 0
        if names := [n for n in itertools.compress(network.stations, is_idle) if n in watched]:
            yield (
                f"Nobody reached {some_of(names)}, so the targets there say nothing of the "
                "service. Give the classes a max_loss too."
            )


def waits_cut_by_loss(
    network: Network, targets: Sequence[Target], tallies: Tallies
) -> Iterator[str]:
    """A note on classes whose wait has a target, which losing them helps to meet, at no price."""

    def limited(*measures: str) -> Bools:
        rows = {t.row for t in targets if t.measure in measures and t.group != "stations"}
        return np.array([not rows.isdisjoint((name, None)) for name in network.classes])

    is_free = limited("wait") & ~limited("loss", "late") & (steps_of(network).reward == 0)
    loss = tallies["lost"].sum(axis=0) / np.maximum(tallies["arrived"].sum(axis=0), 1e-300)
    if (chosen := np.flatnonzero(is_free & (loss > _TELLING_LOSS))).size:
        names = list(network.classes)
        yield (
            f"No target limits the loss of {some_of(f'{names[k]} ({loss[k]:.0%})' for k in chosen)}"
            ", and losing them shortens the mean wait. Give a max_loss beside the max_wait."
        )


def _strands(network: Network, allocations: Floats) -> Bools:
    """[allocation, station]: whether it admits nobody, and nor do the others of some step."""
    layout, steps = network.layout, steps_of(network)
    is_live = demand_of(network).passes * layout.rate[layout.owner] > 0
    admits = (np.ceil(steps.servers(allocations))[:, layout.station] > layout.reserve) & is_live
    ways = np.zeros((len(steps.owner), len(allocations)))
    np.add.at(ways, steps.step, admits.T)
    is_stranded = (ways[steps.step].T == 0) & is_live
    stranded, admitted = (layout.by_station(each.astype(float)) for each in (is_stranded, admits))
    return np.asarray((stranded > 0) & (admitted == 0))
