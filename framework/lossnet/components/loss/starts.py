"""Allocations to search from, by formulas that take each station alone."""

from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.covering import covering
from lossnet.core.erlang import erlang_b
from lossnet.core.fields import Bools, Floats
from lossnet.network.layout import Layout
from lossnet.network.network import Network

_NEGLIGIBLE = 1e-6  # erlangs
_HUBS = 3  # starts with a single station open. Each costs a local search, and few of them win
_MOST_WORK = 2_000_000  # steps × plans × visits; beyond it, simulating is the better use of time
# The capacities tried at a station, in deviations above its load. More are slower, and a search
# soon makes up for the gaps.
_SAFETY = np.linspace(-2, 5, 29)


def series_starts(network: Network) -> Iterator[Floats]:
    """With rewards, each station sized as if it alone refused anybody."""
    layout = network.layout
    if layout.reward.any():
        yield _most_profitable(network, layout.rate[layout.owner])


def shift_starts(network: Network, typical_load: Floats) -> Iterator[Floats]:
    """Each part sized by Erlang B and covered with shifts: alone, and then with the work carried
    over from earlier parts. `typical_load` is by visit.
    """
    layout = network.layout
    busyness = layout.rate_by_part / np.maximum(layout.rate, 1e-300)
    loads = busyness[:, layout.owner] * typical_load  # [part, visit]
    yield covering(network, _need(network, loads))
    carried = _carried_over(layout, loads)
    yield covering(network, _need(network, carried))
    yield covering(network, staffed(layout.by_station(carried)))


def _carried_over(layout: Layout, loads: Floats) -> Floats:
    """[part, visit]: the mean servers busy if they were unlimited, and the stays exponential.

    This is the offered load of Jennings, Mandelbaum, Massey and Whitt (1996).
    """
    stays = (layout.period or 0) / layout.parts / np.maximum(layout.mean, 1e-300)  # in a part
    kept, ends = np.exp(-stays), np.zeros((layout.parts + 1, len(stays)))
    for part, load in enumerate(loads):
        ends[part + 1] = load + (ends[part] - load) * kept
    if layout.run_length:
        shares = (
            loads.sum(axis=0)
            / np.maximum(layout.by_station(loads.sum(axis=0)), 1e-300)[layout.station]
        )
        first = layout.occupied[layout.station] * shares
    else:
        first = ends[-1] / -np.expm1(-stays * layout.parts)
    ends += first * kept ** np.arange(len(ends))[:, None]
    return np.asarray(np.maximum(loads - np.diff(ends, axis=0) / stays, 0))


def _need(network: Network, loads: Floats) -> Floats:
    """[part, station]: the servers that pay best and meet the targets, if there are either."""
    layout = network.layout
    load = layout.by_station(loads)
    spare = np.zeros(layout.stations)
    np.maximum.at(spare, layout.station, loads.any(axis=0) * (layout.units - 1 + layout.reserve))
    need = np.zeros(load.shape)
    if layout.reward.any():
        at_stake = layout.by_station(loads / layout.mean / layout.units * layout.reward)
        need = _paying(network, load, at_stake)
    limits = _strictest_limits(network)
    blocking = np.min([limits[key] for key in ("loss", "late", "blocking")], axis=0)
    if (blocking < 1).any():
        low, high = np.zeros(load.shape), np.ceil(load + 10 * np.sqrt(load) + 20)
        while (low < high).any():
            is_enough = erlang_b(middle := (low + high) // 2, load) <= blocking
            low, high = np.where(is_enough, low, middle + 1), np.where(is_enough, middle, high)
        need = np.maximum(need, high)
    need = np.maximum(need, load / limits["utilisation"])
    need = need if need.any() else staffed(load)
    return np.asarray((need + spare * (need > 0)) * (load > _NEGLIGIBLE))


def _strictest_limits(network: Network) -> dict[str, Floats]:
    """By measure and then by station, the lowest limit of any target that rests on the station.

    The stations of a path take equal shares of a limit, unless any one of them would do.
    """
    layout, model = network.layout, network.rules
    measures = "loss", "late", "wait", "blocking", "utilisation"
    limits = {measure: np.full(layout.stations, np.inf) for measure in measures}
    classes, stations = (
        {name: n for n, name in enumerate(names)} for names in (network.classes, network.stations)
    )
    shares = np.diff(layout.first)[layout.owner] ** (not getattr(model, "overflows", False))
    for target in model.targets(network):
        if target.part or target.measure not in limits:
            continue
        if target.group == "stations":
            np.minimum.at(limits[target.measure], stations[str(target.row)], target.limit)
        else:
            own = layout.visits(classes[target.row]) if target.row else range(len(shares))
            np.minimum.at(limits[target.measure], layout.station[own], target.limit / shares[own])
    return limits


def _most_profitable(network: Network, requests: Floats) -> Floats:
    """By Erlang B, the servers that pay best at each station for these requests, by visit."""
    layout = network.layout
    load = layout.by_station(requests * layout.mean)
    return _paying(network, load, layout.by_station(requests * layout.reward))


def _paying(network: Network, load: Floats, at_stake: Floats) -> Floats:
    """The same for loads and rates of reward that are shaped [..., station]."""
    load, at_stake = load[..., None], at_stake[..., None]
    priced = network.stations.values() if network.layout.rota else network.decisions
    cost = np.array([[each.cost] for each in priced])
    servers = np.ceil(np.maximum(load + _SAFETY * np.sqrt(load), 0))
    best = np.argmin(cost * servers + at_stake * erlang_b(servers, load), axis=-1, keepdims=True)
    return np.asarray(np.take_along_axis(servers, best, axis=-1)[..., 0])


def overflow_starts(network: Network) -> Iterator[Floats]:
    """The stations that pay; each class at the one that pays it best; then a few stations only."""
    layout = network.layout
    for flows in sited_flows(network):
        yield _most_profitable(network, flows)
    load = layout.rate[layout.owner] * layout.mean * layout.units
    cost = np.array([decision.cost for decision in network.decisions])
    profit = layout.rate[layout.owner] * layout.reward - load * cost[layout.station]

    def serving(chosen: Floats) -> Floats:
        return np.ceil(staffed(layout.by_station(load * chosen)))

    def best_visits(worth: Floats) -> Floats:
        ranked = np.lexsort((-worth, layout.owner))
        return np.bincount(ranked[layout.first[:-1]], minlength=len(worth)).astype(float)

    yield serving(best_visits(profit))
    pooled = layout.by_station(np.maximum(profit, 0) if layout.reward.any() else load)
    yield serving(best_visits(pooled[layout.station]))
    for hub in np.argsort(-pooled, kind="stable")[:_HUBS]:
        yield serving(layout.station == hub)


def staffed(load: Floats) -> Floats:
    """The servers for a load, by square-root staffing."""
    return np.asarray(load + np.sqrt(load))


def sited_flows(network: Network) -> Iterator[Floats]:
    """The rate served by visit at a local optimum, reached from none open and then from all open.

    Each class is served in full at the first open station of its path. A station with a load of a
    erlangs pays for a + √a servers, so pooling pays.
    """
    layout = network.layout
    if layout.reward.any() and layout.stations**2 * len(layout.station) <= _MOST_WORK:
        for is_open in (False, True):
            yield _local_search(network, np.full(layout.stations, is_open))


def _local_search(network: Network, is_open: Bools) -> Floats:
    """Open or close one station at a time, for as long as that gains."""
    changes = np.eye(len(is_open) + 1, len(is_open), k=-1, dtype=bool)  # the first changes nothing
    for _ in range(2 * len(is_open)):
        plans = is_open ^ changes
        flows, profits = _outcomes(network, plans)
        if not (best := profits.argmax()):
            break
        is_open = plans[best]
    return np.asarray(flows[best])


def _outcomes(network: Network, plans: Bools) -> tuple[Floats, Floats]:
    """For each set of open stations, the rate served by visit and the profit."""
    layout = network.layout
    visits = np.arange(len(layout.station))
    offers = np.where(plans[:, layout.station], visits, len(visits))
    taken = np.minimum.reduceat(offers, layout.first[:-1], axis=1)
    flows = (visits == taken[:, layout.owner]) * layout.rate[layout.owner]
    loads = layout.by_station(flows * layout.mean)
    return flows, (flows * layout.reward).sum(axis=1) - network.rules.cost(network, staffed(loads))
