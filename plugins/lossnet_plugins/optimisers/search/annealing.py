"""Simulated annealing on the forecast of an overflow network, to propose what to simulate.

It minimises cost plus a price on missed targets. A large move opens or closes a station, small
moves then resize the stations around it, and all are accepted or undone together. Loops stand in
for array operations here, since those take numba several times as long to compile.

With shifts there is a `timeline`, and each shift of a station counts as a station here.
"""

import math
from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, bare_kernel, kernel
from lossnet_plugins.optimisers.search.forecast import NEAR, Forecast, OverflowArrays, solve
from lossnet_plugins.optimisers.search.forecast_shifts import Timeline, solve_spells

_SMALL_MOVES = 50  # after a large one. Fewer would judge it before the stations are resized
# Temperatures, in the cost of a server. Higher ones wander further, and settle less well.
_SMALL_TEMPERATURE, _LARGE_TEMPERATURE = 0.06, 0.2
_SOFTNESS = 0.03  # of the price's corner, so that slack counts a little among equal costs
_POOLED = 0.85  # servers in a larger pool do the work of one in a smaller
_HANDICAP = 10.0  # servers. It keeps a chain among the allocations that would be a gain
_TO_OTHER_SHIFT = 0.25  # of the moves of servers from one station to another
_UNSERVED = 10.0  # servers, as the price of a class that has none


class Space(NamedTuple):
    """What may be built, by station. `cost` has a median of about 1."""

    cost: Floats
    low: Floats
    high: Floats
    weights: Floats
    caps: Floats
    visits: Ints  # station by station
    first_visit: Ints
    owner: Ints  # by visit
    tags: Ints  # random; their weighted sum tells allocations apart


class Settings(NamedTuple):
    """One chain's task."""

    correction: Floats  # by target: added to the forecast's log ratio
    price: float  # of a miss, as a multiple of the servers that would mend it
    to_beat: float  # a cost, at or above which an allocation is handicapped
    large_moves: int
    known: Ints  # the tags of allocations that need not be proposed
    seed: int


class Proposals(NamedTuple):
    allocations: Floats
    energies: Floats  # infinite where a row is unused
    tags: Ints


@bare_kernel
def handicapped(cost: float, to_beat: float) -> float:
    return cost + _HANDICAP if cost > to_beat - 1e-6 else cost


@bare_kernel
def penalty(point: Forecast, correction: Floats, cost: Floats, worst: Floats) -> float:
    """About the cost of mending all misses. Targets with one hub are mended together.

    `worst` is room for a number for each station, and one more.
    """
    worst[:] = 0
    for target in range(len(correction)):
        excess, hub = point.log_ratio[target] + correction[target], point.hub[target]
        if excess > -8 * _SOFTNESS:
            miss = (excess + math.sqrt(excess * excess + _SOFTNESS**2)) / 2
            size = point.size[target]
            # A loss falls e-fold over about half the root of its servers, and a sum of many slower.
            servers = size / 4 if hub == len(cost) else math.sqrt(size) / 2
            servers = miss * (servers + 0.5 if size else _UNSERVED)
            # Far from the limit, it takes a server for each erlang that is turned away.
            servers += point.allowance[target] * math.expm1(min(miss, 30.0))
            worst[hub] = max(worst[hub], servers * (1 + miss))
    total: float = worst[-1]
    for station in range(len(cost)):
        total += worst[station] * max(cost[station], 0.5)
    return total


@kernel
def anneal(
    arrays: OverflowArrays,
    space: Space,
    settings: Settings,
    start: Floats,
    point: Forecast,
    found: Proposals,
    timeline: Timeline | None,
) -> None:
    """Fill `found` with the best allocations met on the way. `point` is the start's forecast."""
    np.random.seed(settings.seed)  # noqa: NPY002 (numba keeps a generator for each thread)
    held, tried, room = start.copy(), start.copy(), np.zeros(len(start) + 1)
    spare, energy = start.copy(), np.inf
    for move in range(settings.large_moves + 2):
        _copy(held, tried)
        focus, steps = -1, 2 * _SMALL_MOVES + 8 * len(held)  # more, first and last
        if 0 < move <= settings.large_moves:
            _solve(arrays, timeline, held, point)
            focus, steps = _below(len(held)), _SMALL_MOVES
            _large_move(arrays, space, tried, point, focus, room)
        if _is_allowed(space, tried):
            after = _resize(
                arrays, space, settings, tried, spare, point, found, room, focus, steps, timeline
            )
            if after < energy - _LARGE_TEMPERATURE * math.log(_uniform()):
                _copy(tried, held)
                energy = after


@bare_kernel
def _solve(
    arrays: OverflowArrays, timeline: Timeline | None, allocation: Floats, point: Forecast
) -> None:
    if timeline is None:
        solve(arrays, allocation, point)
    else:
        solve_spells(timeline, allocation, point)


@bare_kernel
def _on_any_shift(timeline: Timeline | None, decision: int) -> int:
    """Usually the decision itself, and otherwise another shift of its station."""
    if timeline is None:
        return decision
    siblings = timeline.spells.siblings[decision]
    return siblings[_below(len(siblings))] if _uniform() < _TO_OTHER_SHIFT else decision


@bare_kernel
def _resize(
    arrays: OverflowArrays,
    space: Space,
    settings: Settings,
    held: Floats,
    tried: Floats,
    point: Forecast,
    found: Proposals,
    room: Floats,
    focus: int,
    steps: int,
    timeline: Timeline | None,
) -> float:
    """Add, remove or move servers near `focus`, or anywhere if that is -1. Returns the energy."""
    energy = np.inf
    for step in range(steps + 1):
        _copy(held, tried)
        if step:
            one = _partner(arrays, space, held, focus if focus >= 0 else _below(len(held)))
            amount = 1 + int(_uniform() ** 3 * math.sqrt(held[one]) / 1.5)
            move = _uniform()
            tried[one] += amount if move < 0.25 else -amount
            if move > 0.5:
                tried[_on_any_shift(timeline, _partner(arrays, space, held, one))] += amount
        most = energy - _SMALL_TEMPERATURE * math.log(_uniform())
        cost = handicapped(_dot(space.cost, tried), settings.to_beat)
        if cost >= most or not _is_allowed(space, tried):
            continue
        _solve(arrays, timeline, tried, point)
        after = cost + settings.price * penalty(point, settings.correction, space.cost, room)
        _offer(space, settings, found, tried, after)
        if after < most:
            _copy(tried, held)
            energy = after
    return float(energy)


@bare_kernel
def _large_move(
    arrays: OverflowArrays, space: Space, tried: Floats, point: Forecast, focus: int, room: Floats
) -> None:
    """Close or open the station, perhaps in exchange for another, or else leave it be."""
    choice = _uniform()
    room[:] = 0  # as an allocation, it makes any partner as likely as another
    other = _partner(arrays, space, room if tried[focus] else tried, focus)
    if tried[focus] and choice < 0.2:
        return
    for station in (focus, other):
        change = -tried[station]
        if not change:
            load = point.offered[station]
            change = np.ceil(load + 2 * math.sqrt(load) * _uniform()) if _uniform() < 0.6 else 1.0
        change = min(max(tried[station] + change, space.low[station]), space.high[station])
        _change_station(arrays, space, tried, point, station, change - tried[station], room)
        if choice < 0.6:
            break


@bare_kernel
def _change_station(
    arrays: OverflowArrays,
    space: Space,
    tried: Floats,
    point: Forecast,
    station: int,
    change: float,
    flows: Floats,
) -> None:
    """Change one station, and make up for it where its customers would otherwise go."""
    flows[:], total = 0, 1e-300
    for visit in space.visits[space.first_visit[station] : space.first_visit[station + 1]]:
        first, beyond = arrays.first[space.owner[visit]], arrays.first[space.owner[visit] + 1]
        reach, instead = arrays.load[visit], -1
        for other in range(first, beyond):
            if other != visit and tried[arrays.station[other]]:
                instead = arrays.station[other]
                if other > visit:
                    break
                reach *= point.blocking[instead]
        if instead < 0 and change < 0:  # the class would have nowhere to go
            instead = arrays.station[first + _below(min(beyond - first, NEAR))]
            tried[instead] += 1
        if instead >= 0:
            flows[instead] += reach
            total += reach
    tried[station] += change
    for taker in range(len(tried)):
        moved = np.floor(-_POOLED * change * flows[taker] / total + _uniform())
        tried[taker] = min(max(tried[taker] + moved, space.low[taker]), space.high[taker])


@bare_kernel
def _partner(arrays: OverflowArrays, space: Space, held: Floats, station: int) -> int:
    """A station that shares a class with this one. An open one is the likelier."""
    visits = space.visits[space.first_visit[station] : space.first_visit[station + 1]]
    other = station
    for _ in range(4 if len(visits) else 0):
        k = space.owner[visits[_below(len(visits))]]
        length = min(arrays.first[k + 1] - arrays.first[k], NEAR)
        other = arrays.station[arrays.first[k] + _below(length)]
        if held[other]:
            break
    return other


@bare_kernel
def _is_allowed(space: Space, tried: Floats) -> bool:
    for station in range(len(tried)):
        if not space.low[station] <= tried[station] <= space.high[station]:
            return False
    for limit in range(len(space.caps)):
        if _dot(space.weights[limit], tried) > space.caps[limit]:
            return False
    return True


@bare_kernel
def _offer(
    space: Space, settings: Settings, found: Proposals, tried: Floats, energy: float
) -> None:
    worst, tag = 0, 0
    for row in range(len(found.energies)):
        worst = row if found.energies[row] > found.energies[worst] else worst
    if energy >= found.energies[worst]:
        return
    for station in range(len(tried)):
        tag += space.tags[station] * int(tried[station])
    for tags in (found.tags, settings.known):
        for other in tags:
            if other == tag:
                return
    _copy(tried, found.allocations[worst])
    found.energies[worst], found.tags[worst] = energy, tag


@bare_kernel
def _copy(source: Floats, into: Floats) -> None:
    for index in range(len(source)):
        into[index] = source[index]


@bare_kernel
def _dot(weights: Floats, values: Floats) -> float:
    total = 0.0
    for index in range(len(values)):
        total += weights[index] * values[index]
    return total


@bare_kernel
def _uniform() -> float:
    """Above 0, and at most 1."""
    return 1 - np.random.random()  # noqa: NPY002


@bare_kernel
def _below(count: int) -> int:
    return int((1 - _uniform()) * count)
