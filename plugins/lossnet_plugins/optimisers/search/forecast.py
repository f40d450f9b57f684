"""A quick approximation of what an overflow network attains against its targets.

The Erlang fixed point gives each station's blocking. It takes stations to fill independently, and
so understates a loss. Treating a path's stations as one pool overstates it. The forecast lies
between the two, on a logarithmic scale, by how much of their traffic those stations share. It is
typically within a quarter of the truth, which will do for choosing what to simulate.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Ints, Stepwise, bare_kernel, erlang_b, inlined

CLASS_LOSS, CLASS_LATE, ALL_LOSS, ALL_LATE, BLOCKING, UTILISATION = range(6)
_KINDS = {
    ("classes", "loss"): CLASS_LOSS,
    ("classes", "late"): CLASS_LATE,
    ("overall", "loss"): ALL_LOSS,
    ("overall", "late"): ALL_LATE,
    ("stations", "blocking"): BLOCKING,
    ("stations", "utilisation"): UTILISATION,
}
NEAR = 8  # positions of a path. Stations further along share few of its customers
_MOST_SWEEPS, _TOLERANCE = 20, 0.003  # of the fixed point. Finer is slower, and no nearer the truth
_LEAST_REACH = 1e-4  # of a class, below which its load on later stations is ignored
_LEAST_LOG = -40.0
# The table of Erlang B. A finer one would outgrow the cache.
_POOL_SIZES, _POOL_COLUMNS, _COLUMNS_PER_ROOT = 64, 160, 32.0


class OverflowArrays(NamedTuple):
    """An overflow network and its targets, as arrays."""

    first: Ints  # by class
    share: Floats  # by class: of all customers
    station: Ints  # by visit
    load: Floats  # by visit, if nobody were served earlier
    in_time: Bools  # by visit
    sharing: Floats  # [station, station], from 0 to 1
    kind: Ints  # by target
    row: Ints  # by target: its class or station
    limit: Floats  # by target
    log_limit: Floats
    total_load: float
    pools: Floats


class Forecast(NamedTuple):
    """The forecast for one allocation. A new one starts from the `blocking` that is there."""

    blocking: Floats  # by station
    offered: Floats  # by station
    log_blocking: Floats  # by station
    log_ratio: Floats  # by target: of attained to limit
    hub: Ints  # by target: its largest station, or one past the last station
    size: Floats  # by target: the servers that it relies on
    allowance: Floats  # by target: the load that its limit lets go unserved


def arrays_of(network: Network) -> OverflowArrays | None:
    """None unless the network overflows, and its targets are of the kinds known here."""
    targets = [each for each in network.rules.targets(network) if not each.part]
    kinds = [_KINDS.get((str(target.group), target.measure)) for target in targets]
    if not overflows(network) or None in kinds:
        return None
    layout = network.layout
    numbers = {
        group: {name: number for number, name in enumerate(getattr(network, group))}
        for group in ("classes", "stations")
    }
    is_near = np.arange(len(layout.station)) - layout.first[layout.owner] < NEAR
    uses = np.zeros((len(layout.rate), layout.stations))
    uses[layout.owner, layout.station] = is_near
    shared = np.einsum("k,ks,kt->st", layout.rate, uses, uses)
    scale = np.sqrt(np.maximum(shared.diagonal(), 1e-300))
    limits = np.array([max(target.limit, 1e-30) for target in targets])
    return OverflowArrays(
        first=layout.first,
        share=layout.rate / layout.rate.sum(),
        station=layout.station,
        load=layout.rate[layout.owner] * layout.mean,
        in_time=layout.in_time,
        sharing=shared / scale / scale[:, None],
        kind=np.array(kinds),
        row=np.array([numbers[str(t.group)][t.row] if t.row else 0 for t in targets]),
        limit=limits,
        log_limit=np.log(limits),
        total_load=float(layout.rate @ layout.mean[layout.first[:-1]]),
        pools=_pools(),
    )


def overflows(network: Network) -> bool:
    """Whether its model does, or it has shifts and each class has one step, with no queue."""
    model, layout = network.rules, network.layout
    if not (isinstance(model, Stepwise) and layout.rota and (pools := model.pools(network))):
        return bool(getattr(model, "overflows", False))
    is_whole = all(
        visits == layout.visits(layout.owner[visits[0]]) and starting == 1 and not room
        for visits, starting, room, _ in pools
    )
    is_once = (model.passes(network) < 1 + 1e-9).all()
    return bool(is_whole and is_once and np.diff(layout.first).all())


def blank(stations: int, targets: int) -> Forecast:
    blocking, offered, log_blocking = np.zeros((3, stations))
    log_ratio, size, allowance = np.zeros((3, targets))
    hub = np.zeros(targets, np.int64)
    return Forecast(blocking, offered, log_blocking, log_ratio, hub, size, allowance)


def forecast(arrays: OverflowArrays, allocation: Floats) -> Forecast:
    point = blank(len(allocation), len(arrays.kind))
    for _ in range(2):  # a start from nothing is far from the fixed point
        solve(arrays, np.array(allocation), point)
    return point


@functools.cache
def _pools() -> Floats:
    """The logarithm of Erlang B, by servers and by `_column` of the load that they carry."""
    table = np.zeros((_POOL_SIZES + 1, _POOL_COLUMNS))
    for servers in range(1, _POOL_SIZES + 1):
        load = servers * np.exp(np.sinh(np.linspace(4.2, -4.2, 200)) / math.sqrt(servers))
        load = load[load < 1e3 * servers]
        loss = erlang_b(servers, load)
        idleness = np.maximum(-np.log(load * (1 - loss) / servers), 0) * math.sqrt(servers)
        logs = np.log(np.maximum(loss, 1e-300))
        table[servers] = np.interp(
            np.arange(_POOL_COLUMNS), np.sqrt(idleness) * _COLUMNS_PER_ROOT, logs
        )
    return table


@inlined
def _log_pooled(pools: Floats, servers: float, carried: float) -> float:
    """Beyond the table, blocking falls as the root of the size (Halfin and Whitt's regime)."""
    idleness = max(math.log(servers / max(carried, 1e-300)), 0.0) * math.sqrt(servers)
    column = min(math.sqrt(idleness) * _COLUMNS_PER_ROOT, _POOL_COLUMNS - 1.001)
    row, left = min(int(servers), _POOL_SIZES), int(column)
    value: float = pools[row, left] + (column - left) * (pools[row, left + 1] - pools[row, left])
    return value if servers <= _POOL_SIZES else value - math.log(servers / _POOL_SIZES) / 2


@inlined
def _erlang(servers: float, load: float) -> float:
    """The recursion forgets its start, so it may begin a few deviations below the load."""
    inverse, step = 1.0, 1 / max(load, 1e-12)
    for count in range(int(max(min(servers, load) - 5 * math.sqrt(load), 0)) + 1, int(servers) + 1):
        inverse = 1 + inverse * (count * step)
    return 1 / inverse


@bare_kernel
def solve(arrays: OverflowArrays, allocation: Floats, point: Forecast) -> None:
    blocking, offered = point.blocking, point.offered
    for _ in range(_MOST_SWEEPS):
        is_settled = True
        for at in range(len(allocation)):
            value = _erlang(allocation[at], offered[at])
            is_settled &= abs(value - blocking[at]) <= _TOLERANCE * value + 1e-7
            blocking[at] = value
        if is_settled and offered.any():
            break
        offered[:] = 0
        for k in range(len(arrays.share)):
            reach = 1.0
            for visit in range(np.uint64(arrays.first[k]), np.uint64(arrays.first[k + 1])):
                station = np.uint64(arrays.station[visit])
                offered[station] += reach * arrays.load[visit]
                reach *= blocking[station]
                if visit >= arrays.first[k] + NEAR and reach < _LEAST_REACH:
                    break
    for at in range(len(allocation)):
        point.log_blocking[at] = math.log(max(blocking[at], 1e-300)) if allocation[at] else 0.0
    for target in range(len(arrays.kind)):
        value, point.hub[target], point.size[target] = _attained(arrays, allocation, point, target)
        point.log_ratio[target] = max(value, _LEAST_LOG) - arrays.log_limit[target]
        hub, limit = point.hub[target], arrays.limit[target]
        if hub == len(allocation):
            point.allowance[target] = limit * arrays.total_load
        elif arrays.kind[target] == UTILISATION:  # it is only just over 1 however few the servers
            point.allowance[target] = offered[hub] / (1 - limit)
        else:
            point.allowance[target] = limit * offered[hub]


@inlined
def _attained(
    arrays: OverflowArrays, allocation: Floats, point: Forecast, target: int
) -> tuple[float, int, float]:
    """Its logarithm, and the target's hub and size."""
    kind, row = arrays.kind[target], arrays.row[target]
    if kind == BLOCKING:
        return point.log_blocking[row], row, allocation[row]
    if kind == UTILISATION:
        busy = point.offered[row] * (1 - point.blocking[row]) / max(allocation[row], 1)
        return math.log(max(busy, 1e-300)), row, allocation[row] ** 2
    if kind <= CLASS_LATE:
        return _all_full(arrays, allocation, point, row, kind == CLASS_LATE)
    total = 1e-300
    for k in range(len(arrays.share)):
        log_full = _all_full(arrays, allocation, point, k, kind == ALL_LATE)[0]
        total += arrays.share[k] * math.exp(log_full)
    return math.log(total), len(allocation), allocation.sum()


@inlined
def _all_full(
    arrays: OverflowArrays, allocation: Floats, point: Forecast, k: int, in_time_only: bool
) -> tuple[float, int, float]:
    """The logarithm of the probability that a class finds no room; its hub; and its servers."""
    first, hub, most = np.uint64(arrays.first[k]), arrays.station[arrays.first[k]], 0.0
    apart, servers, carried, shared, pairs = 0.0, 0.0, 0.0, 0.0, 0.0
    for visit in range(first, np.uint64(arrays.first[k + 1])):
        station = np.uint64(arrays.station[visit])
        here = allocation[station]
        if not here or (in_time_only and not arrays.in_time[visit]):
            continue
        for earlier in range(arrays.first[k], min(int(visit), arrays.first[k] + NEAR)):
            other = np.uint64(arrays.station[np.uint64(earlier)])
            shared += here * allocation[other] * arrays.sharing[station, other]
            pairs += here * allocation[other]
        apart += point.log_blocking[station]
        carried += point.offered[station] * (1 - point.blocking[station])
        servers += here
        if here > most:
            hub, most = arrays.station[visit], here
    if servers > most and pairs:
        apart += shared / pairs * max(_log_pooled(arrays.pools, servers, carried) - apart, 0.0)
    return apart, hub, servers
