"""Allocations to search from, by Erlang A, B or C at each station's offered load."""

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from lossnet import Network
from lossnet.plugin import Floats, LossModel, Region, Target, covering, erlang_b
from lossnet_plugins.pathway.sizing.demand import demand_of
from lossnet_plugins.pathway.steps import UNLIMITED, steps_of

_LEVELS = 48  # capacities tried at a station. A search soon makes up for any gaps
_LONGEST_QUEUE = 400  # terms of Erlang A. A start has far shorter queues
_MOST_WORK = 2_000_000  # targets by stations by levels; beyond it, simulating is the better use
_MOST_QUEUES = 2_500  # parts by visits, at a millisecond each. Beyond it, Erlang B starts alone
_ENDLESS = 1e9  # stands for the wait of an unstable queue, so that differences stay finite


class Queue(NamedTuple):
    """For each number of servers: the shares who find all busy and are lost, and the mean wait."""

    full: Floats
    lost: Floats
    wait: Floats


def erlang_queue(servers: Floats, load: float, stay: float, patience: float, room: int) -> Queue:
    """The M/M/c queue with so much room and this mean patience, from its birth-death chain.

    No room gives Erlang B, unlimited room Erlang A, and with infinite patience too Erlang C.
    """
    blocking, rate = erlang_b(servers, load), load / stay
    if room >= UNLIMITED and patience == np.inf:
        slack = np.maximum(servers - load, 1e-12)
        full = np.minimum(servers * blocking / (slack + load * blocking), 1)
        is_stable = servers > load
        wait = np.where(is_stable, full * stay / slack, _ENDLESS * (1 + load - servers))
        return Queue(np.where(is_stable, full, 1), 0 * full, wait)
    lengths = np.arange(min(room, _LONGEST_QUEUE) + 1)
    leaving = np.maximum(servers[:, None] / stay + lengths / max(patience, 1e-12), 1e-12 * rate)
    logs = np.cumsum(np.log(rate / leaving) * (lengths > 0), axis=1)
    top = logs.max(axis=1)
    weights = np.exp(logs - top[:, None]) * blocking[:, None]
    chances = weights / (weights.sum(axis=1) + (1 - blocking) * np.exp(-top) + 1e-300)[:, None]
    wait = chances @ lengths / rate
    lost = np.minimum(chances[:, -1] + wait / max(patience, 1e-12), 1)
    return Queue(chances.sum(axis=1), lost, wait)


def erlang_starts(network: Network) -> list[Floats]:
    """With each pool's load on its first station, on its cheapest, and on its busiest."""
    layout, demand, region = network.layout, demand_of(network), Region.of(network)
    targets = network.rules.targets(network)
    starts = []
    if ((len(targets) + 1) * layout.stations + len(layout.station)) * _LEVELS <= _MOST_WORK:
        price = np.array([getattr(s, "cost", 0.0) for s in network.stations.values()])
        price = price * ~steps_of(network).is_unlimited
        pooled = layout.by_station(layout.rate[layout.owner] * demand.passes * layout.mean)
        preferences = demand.in_order, price[layout.station] * layout.mean, -pooled[layout.station]
        for requests in {r.tobytes(): r for r in map(demand.requests, preferences)}.values():
            first = _Sizing(network, region, requests, np.zeros(len(demand.rate)))
            starts.append(first.allocation)
            if demand.holds:
                starts.append(_Sizing(network, region, requests, first.held()).allocation)
    # The formulas know nothing of bursts or of deadlock, so these two err on the safe side.
    typical = np.array([decision.typical for decision in network.decisions])
    return [*starts, np.ceil((typical + region.ample) / 2), region.ample]


def shift_starts(network: Network) -> Iterator[Floats]:
    """Each part sized alone for the targets, as if it lasted for ever, and covered with shifts."""
    layout, demand, region = network.layout, demand_of(network), Region.of(network)
    targets = [each for each in network.rules.targets(network) if not each.part]
    is_small = layout.parts * len(layout.station) <= _MOST_QUEUES
    if not (is_small and demand.may_wait.any() and (targets or layout.reward.any())):
        return
    requests, rows = demand.requests(demand.in_order), np.arange(layout.stations)
    busyness = (layout.rate_by_part / np.maximum(layout.rate, 1e-300))[:, layout.owner]
    distinct, part = np.unique(busyness, axis=0, return_inverse=True)
    price = np.array([getattr(s, "cost", 0.0) + 1e-9 for s in network.stations.values()])
    need = np.zeros((len(distinct), layout.stations))
    for each, servers in zip(distinct, need, strict=True):
        sizing = _Sizing(network, region, requests * each, np.zeros(len(demand.rate)))
        shares = sizing.excess(targets, layout.rate * each[layout.first[:-1]])
        # The stations that a target rests on take equal shares of it.
        is_enough = (shares * (shares > 0).any(axis=1).sum(axis=0) <= 1).all(axis=2)
        is_enough[:, -1] = True
        worth = np.where(is_enough, sizing.harm() + price[:, None] * sizing.levels, np.inf)
        servers[:] = sizing.levels[rows, worth.argmin(axis=1)] * (sizing.load > 0)
    yield covering(network, need[part.ravel()])


class _Sizing:
    """Each step sees its station as if all the customers there behaved as its own do.

    `requests` are by visit, and `held` is the time that a stay is prolonged by, by step.
    """

    def __init__(self, network: Network, region: Region, requests: Floats, held: Floats) -> None:
        layout, steps = self.layout, self.steps = network.layout, steps_of(network)
        self.network, self.region, self.requests = network, region, requests
        self.demand, self.is_decided = demand_of(network), ~steps.is_unlimited
        self.load = layout.by_station(requests * (layout.mean + held[steps.step]))
        low, high = steps.servers(region.low), steps.servers(region.ample)
        if layout.rota:  # it is one part that is sized, and `covering` keeps the bounds
            high = np.ceil(self.load + 4 * np.sqrt(self.load) + 4 + self.demand.reserved)
            low, high = 0 * high, np.maximum(high, _LEVELS - 1)
        # A large station keeps its least, and then levels about its load, where the choice lies.
        bottom = np.where(high - low < _LEVELS, low, self.load - 3 * np.sqrt(self.load))
        levels = np.linspace(np.clip(bottom, low, high), high, _LEVELS, axis=1)
        self.levels = np.rint(np.column_stack([low, levels]))  # [station, level]
        self.full, self.lost, self.wait, self.late = self._by_visit()

    def _by_visit(self) -> Floats:
        """[4, visit, level]: a `Queue`, and the share who are late if this is their first stay."""
        layout, steps = self.layout, self.steps
        stays = self.load / np.maximum(layout.by_station(self.requests), 1e-300)

        @functools.cache
        def queue(station: int, reserve: int, patience: float, room: int) -> Queue:
            servers = np.maximum(self.levels[station] - reserve, 0)
            return erlang_queue(servers, self.load[station], stays[station], patience, room)

        found = np.zeros((4, len(layout.station), self.levels.shape[1]))
        is_used = (self.requests > 0) & (self.is_decided & (self.load > 0))[layout.station]
        for visit, slack in zip(np.flatnonzero(is_used), layout.slack[is_used], strict=True):
            step = steps.step[visit]
            patience = law.mean if (law := steps.patience[step]) else np.inf
            room = steps.room[step] if self.demand.may_wait[step] else 0
            full, lost, wait = queue(layout.station[visit], layout.reserve[visit], patience, room)
            # The wait of those who queue is taken as exponential, as it is in Erlang C.
            late = full * np.exp(-np.clip(slack, 0, 1e100) * (full + 1e-12) / (wait + 1e-100))
            can_fail = self.demand.may_fill[step]
            found[:, visit] = full, lost * can_fail, wait, np.where(slack < 0, 1, late) * can_fail
        return found

    @functools.cached_property
    def _totals(self) -> dict[str, Floats]:
        """By measure, [visit, level]: what the visit adds to it in a unit of time."""
        steps, first = self.steps, np.zeros(len(self.steps.owner))
        for choice in steps.start:
            first[list(choice.steps)] = choice.probabilities
        is_first = (first / np.maximum(steps.passes, 1e-300))[steps.step, None]
        late = self.lost + is_first * self.late * (1 - self.lost)
        shares = {"loss": self.lost, "wait": self.wait, "late": late, "blocking": self.full}
        return {key: values * self.requests[:, None] for key, values in shares.items()}

    def _at_stations(self, values: Floats) -> Floats:
        return self.layout.by_station(values.T).T

    def excess(self, targets: Sequence[Target], rates: Floats) -> Floats:
        """[station, level, target]: the station's part of each target's measure, over its limit.

        `rates` are those of the classes.
        """
        network, layout = self.network, self.layout
        parts = np.zeros((*self.levels.shape, len(targets)))
        classes, stations = (
            {name: number for number, name in enumerate(names)}
            for names in (network.classes, network.stations)
        )
        for t, target in enumerate(targets):
            if target.group != "stations":
                k = classes[str(target.row)] if target.group == "classes" else None
                visits = slice(None) if k is None else slice(*layout.first[k : k + 2])
                rate = max(rates.sum() if k is None else rates[k], 1e-300)
                values = self._totals[target.measure][visits] / rate
                np.add.at(parts[..., t], layout.station[visits], values)
            elif self.load[s := stations[str(target.row)]]:
                is_here = layout.station == s
                share = self._totals["blocking"][is_here].sum(axis=0) / self.requests[is_here].sum()
                busy = self.load[s] / np.maximum(self.levels[s], 1e-9)
                parts[s, :, t] = share if target.measure == "blocking" else busy
            parts[..., t] /= max(target.limit, 1e-12)
        return parts

    def harm(self) -> Floats:
        """[station, level]: what the station takes off the objective, apart from its cost."""
        network, model = self.network, cast(LossModel, self.network.rules)
        if (aim := model.aim(network)) == "reward":
            harm = self._totals["loss"] * self.steps.reward[self.layout.owner, None]
        elif aim == "loss":
            key = "loss" if self.demand.may_lose.any() else "wait"
            harm = self._totals["late" if model.counts_late(network) else key]
        else:
            harm = 0 * self.wait
        return self._at_stations(harm + np.where(self.wait >= _ENDLESS, self.wait, 0))

    @functools.cached_property
    def _chosen(self) -> list[int]:
        """By station, its level. From ample, drop the servers that do least for their cost."""
        region, levels, rows = self.region, self.levels, np.arange(len(self.levels))
        aim = cast(LossModel, self.network.rules).aim(self.network)
        price = np.zeros(len(levels))
        price[self.is_decided] = region.cost + 1e-9
        harm = self.harm()
        parts = self.excess(self.network.rules.targets(self.network), self.layout.rate)
        at = np.full(len(levels), levels.shape[1] - 1)
        below = np.maximum(np.array([np.searchsorted(row, row) for row in levels]) - 1, 0)
        while (fewer := levels[rows, at] - levels[rows, (down := below[rows, at])]).any():
            attained = parts[rows, at].sum(axis=0)
            after = attained + parts[rows, down] - parts[rows, at]
            missed = (np.maximum(after, 1) - np.maximum(attained, 1)).sum(axis=1)
            added, saved = harm[rows, down] - harm[rows, at], fewer * price
            strain = (after**2 - attained**2).sum(axis=1) if aim == "cost" else 0
            is_open = fewer > 0
            if region.contains(levels[rows, at][self.is_decided]):
                is_open &= (missed <= 1e-6) & (added <= (0 if aim == "loss" else saved))
            if not is_open.any():
                break
            worth = (added + strain + _ENDLESS**0.5 * missed) / np.maximum(saved, 1e-12)
            station = np.where(is_open, worth, np.inf).argmin()
            at[station] = down[station]
        return list(at)

    @property
    def allocation(self) -> Floats:
        return np.asarray(self.levels[np.arange(len(self.levels)), self._chosen][self.is_decided])

    def held(self) -> Floats:
        """By step, the mean time that a customer then waits in its server for the next."""
        layout, steps = self.layout, self.steps
        wait = self.wait[np.arange(len(self.wait)), np.array(self._chosen)[layout.station]]
        wait = np.minimum(wait, layout.mean)  # a queue of held servers is a short one
        total = np.bincount(steps.step, wait * self.requests, len(steps.owner))
        held = np.zeros(len(total))
        for step, onward, probability in self.demand.holds:
            held[step] += probability * total[onward] / self.demand.rate[onward]
        return held
