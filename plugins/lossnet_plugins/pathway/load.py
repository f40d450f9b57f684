"""The work that sets of stations must do for every queue to be stable, found with no simulation.

Customers who never leave unserved need more servers than their load, in every set of stations that
they cannot go beyond. That is Hall's condition. It is necessary but not sufficient, since held
servers and customers who might have been lost take capacity too.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Exponential, Floats, Ints, Renewal
from lossnet_plugins.pathway.queues import Queues, queues_of

# Every set of twelve stations. Beyond it, the smaller sets are kept and the run judges the others.
_MOST_SETS = 4096
_ROUNDING = 1e-9  # of a load: 0.1 * 30 must count as 3


class Bottleneck(NamedTuple):
    """Stations whose servers, less `reserve` at each, cannot do the work of some steps."""

    stations: Bools
    reserve: int
    load: float | None  # in servers. None if their speeds differ
    steps: Ints  # those of them that are served last


class _Sets(NamedTuple):
    """Sets of stations, with the work of the steps up to one place in the order of service."""

    weight: Floats  # [set, station]: what a server counts for, and 0 outside the set
    work: Floats  # by set
    reserve: int
    last: Ints  # the steps that have that place

    def shortfall(self, servers: Floats) -> Floats:
        return np.asarray(self.work - np.maximum(servers - self.reserve, 0) @ self.weight.T)


class Load:
    """Get it with `load_of`. `servers` are by station, as `most_at_work` gives them."""

    def __init__(self, network: Network) -> None:
        self.queues = queues_of(network)
        is_finite = self.queues.has_end
        # With any chance at all, a queue at full load wanders off. Clockwork just keeps up.
        slack = 1 - _ROUNDING if _is_clockwork(self.queues) else 1 + _ROUNDING
        families = () if is_finite else _families(self.queues)
        self.families = [each._replace(work=each.work * slack) for each in families]

    def most_at_work(self, allocations: Floats) -> Floats:
        """[..., station]: a bound on the mean number of servers at work.

        With shifts it is above the mean on duty, since each who goes off first finishes a stay.
        """
        queues, most = self.queues, self.queues.steps.servers(allocations)
        if not (rota := queues.layout.rota):
            return most
        on_duty = rota.on_duty(allocations)
        leaving = np.maximum(np.roll(on_duty, 1, axis=-2) - on_duty, 0).sum(axis=-2)
        # Those kept out by a reserve lose nothing more when fewer than it are on duty.
        reserve = (queues.pool * queues.reserve[:, None]).max(axis=0)
        worked = np.diff(rota.edges) @ np.maximum(on_duty, reserve)
        overtime = leaving * np.where(leaving > 0, self._overrun, 0)
        return np.asarray(np.minimum((worked + overtime) / rota.cycle, most))

    @functools.cached_property
    def _overrun(self) -> Floats:
        """By station, a bound on the mean of what is left of a stay when a shift ends.

        That is E[stay²] / E[stay], as in Lorden's inequality. There is no
        bound where customers keep a server from step to step.
        """
        queues, layout = self.queues, self.queues.layout
        left = [x.mean if type(x) is Exponential else 2 * x.residual for x in layout.laws]
        origins = np.array([queues.pool[before].any(axis=0) for before in queues.before])
        keeps = (origins & queues.steps.holds[:, None])[queues.steps.step, layout.station]
        overrun = np.zeros(layout.stations)
        np.maximum.at(overrun, layout.station, np.where(keeps, np.inf, left))
        return overrun

    def is_overloaded(self, servers: Floats) -> Bools:
        """From [..., station] to [...]."""
        found = np.zeros(servers.shape[:-1], bool)
        for sets in self.families:
            found |= (sets.shortfall(servers) > 0).any(axis=-1)
        return found

    def bottlenecks(self, servers: Floats) -> Iterator[Bottleneck]:
        """Of sets that overlap, only the one that falls furthest short: the rest may have slack."""
        for sets in self.families:
            shortfall, inside = sets.shortfall(servers), sets.weight > 0
            while shortfall[worst := shortfall.argmax()] > 0:
                stations = inside[worst]
                steps = sets.last[~self.queues.pool[sets.last][:, ~stations].any(axis=1)]
                is_even = (sets.weight[worst, stations] == 1).all()
                load = float(sets.work[worst]) if is_even else None
                yield Bottleneck(stations, sets.reserve, load, steps)
                shortfall[inside[:, stations].any(axis=1)] = 0

    def growing(self, servers: Floats) -> Bools:
        """By step. One fed by an overloaded step gets less than its load, so is left out."""
        queues, found = self.queues, np.zeros(len(self.queues.rate), bool)
        short = {step for each in self.bottlenecks(servers) for step in each.steps.tolist()}
        above = {step: queues.upstream(step) & short for step in short}
        for step in short:
            if all(step in above[other] for other in above[step]):
                found[list(queues.backs_up_to(step))] = True
        return found

    def fewest(self, most: Floats) -> Floats:
        """By station, the fewest servers that could be stable if the others had their `most`."""
        fewest = np.zeros(len(most))
        for sets in self.families:
            each = sets.weight * np.maximum(most - sets.reserve, 0)
            left = sets.work[:, None] - each @ (1 - np.eye(len(most)))
            needed = np.ceil(left / np.where(sets.weight > 0, sets.weight, np.inf))
            fewest = np.maximum(fewest, np.where(needed > 0, needed + sets.reserve, 0).max(axis=0))
        return fewest


def load_of(network: Network) -> Load:
    return network.derived(Load)


def _is_clockwork(queues: Queues) -> bool:
    layout, steps = queues.layout, queues.steps
    return (
        all(isinstance(s.arrivals, Renewal) and not s.arrivals.gaps.cv for s in layout.streams)
        and all(len(stream.classes) == 1 for stream in layout.streams)
        and all(len(choice.steps) == 1 for choice in (*steps.start, *steps.next))
        and not any(law.cv for law in layout.laws)
    )


def _families(queues: Queues) -> Iterator[_Sets]:
    """Under overload the smaller reserve is served first, and then the smaller priority."""
    chosen = np.flatnonzero(queues.is_patient & (queues.sure_rate > 0))
    if not len(chosen):
        return
    pool, rate = queues.pool[chosen], queues.sure_rate[chosen]
    stay = np.where(pool, queues.stay[chosen], np.inf)
    reserve = (queues.reserve * ~queues.keeps_server)[chosen]
    order = np.column_stack([reserve, queues.steps.priority[chosen]])
    place = np.unique(order, axis=0, return_inverse=True)[1].ravel()
    sets = _unions(pool)
    is_within = (~sets).astype(float) @ pool.T == 0  # [set, step]
    is_uneven = (pool & (stay > stay.min(axis=1, keepdims=True))).any(axis=1)
    for last, least in itertools.product(range(place.max() + 1), np.unique(reserve).tolist()):
        counted, is_last = (place <= last) & (reserve >= least), place == last
        if not (counted & is_last).any():
            continue
        kept = is_within[:, is_last].any(axis=1)
        work = is_within[kept] @ (rate * counted * stay.min(axis=1))
        yield _Sets(sets[kept].astype(float), work, least, chosen[is_last])
        # Where the stay depends on the station, a server counts for its speed.
        if len(speeds := np.unique(1 / stay[is_last & is_uneven], axis=0)):
            work = np.array([(rate * counted) @ _least_work(speed, stay) for speed in speeds])
            yield _Sets(speeds, work, least, chosen[is_last])


def _least_work(speed: Floats, stay: Floats) -> Floats:
    return np.asarray(np.where(stay < np.inf, np.minimum(stay, 1e150) * speed, np.inf).min(axis=1))


def _unions(pools: Bools) -> Bools:
    """[set, station]: the pools, the unions of those that overlap, and all of them together."""
    masks = list({sum(1 << s for s in np.flatnonzero(row).tolist()): None for row in pools})
    found, seen = list(masks), set(masks)
    for union in found:  # which grows meanwhile
        if len(found) >= _MOST_SETS:
            found.append(sum(1 << s for s in np.flatnonzero(pools.any(axis=0)).tolist()))
            break
        wider = {union | mask for mask in masks if union & mask} - seen
        found += sorted(wider)
        seen |= wider
    return np.array([[bool(each >> s & 1) for s in range(pools.shape[1])] for each in found])
