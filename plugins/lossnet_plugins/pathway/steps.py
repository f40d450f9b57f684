"""A pathway's steps as arrays, and the layout that goes with them."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from lossnet import CustomerClass, Network, Station
from lossnet.plugin import Arrivals, Bools, Floats, Ints, Law, Layout, Recorded, Rota
from lossnet_plugins.numerics.routing import ROUNDING
from lossnet_plugins.pathway.tables import (
    PathwayClass,
    Step,
    classes_of,
    first_pools,
    first_steps,
    stations_of,
    steps_of_class,
    travels_by_path,
)

UNLIMITED = 2**30  # the servers of an unlimited station, and the room of an unlimited queue
DEPARTS = -1


class Choice(NamedTuple):
    """The steps that may come next, perhaps with `DEPARTS`. The probabilities sum to 1."""

    steps: tuple[int, ...]
    probabilities: tuple[float, ...]


@attrs.frozen(eq=False)
class Steps:
    """Arrays by step, numbered class by class. Get it with `steps_of`.

    A visit of `network.layout` is one station of one step's `at`, and has that station's law,
    reserve, reward and travel. Step i has the visits from `first_visit[i]` to `first_visit[i + 1]`.
    """

    names: tuple[str, ...]
    owner: Ints  # its class
    first_visit: Ints  # and one more
    delay: tuple[Law | None, ...]  # the length of a step that has no visits
    waits: Bools  # whether those who find it full queue
    holds: Bools  # and keep their last server meanwhile
    patience: tuple[Law | None, ...]
    room: Ints
    priority: Ints
    next: tuple[Choice, ...]
    start: tuple[Choice, ...]  # by class
    reward: Floats  # by class. With one step, it is the visit's, in the layout
    is_unlimited: Bools  # by station
    can_be_full: Bools  # it has stations, and none is unlimited
    rota: Rota | None

    def visits(self, step: int) -> range:
        return range(self.first_visit[step], self.first_visit[step + 1])

    @functools.cached_property
    def step(self) -> Ints:
        """By visit: its step."""
        return np.repeat(np.arange(len(self.owner)), np.diff(self.first_visit))

    @functools.cached_property
    def passes(self) -> Floats:
        """By step, the mean times that a customer of its class takes it, if none is lost."""
        passes = np.zeros(len(self.owner))
        for own, start, moves in self.routing():
            passes[own] = np.linalg.solve((np.eye(len(start)) - moves).T, start)
        return passes

    def mean_stays(self, layout: Layout) -> Floats:
        """By step: its delay, or the stay at its first station."""
        pairs = zip(self.delay, self.first_visit, strict=False)
        return np.array([law.mean if law else layout.mean[first] for law, first in pairs])

    def routing(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """Each class's steps, the probability of starting at each, and its routing matrix."""
        bounds = np.searchsorted(self.owner, np.arange(len(self.start) + 1)).tolist()
        for start, first, beyond in zip(self.start, bounds, bounds[1:], strict=False):
            moves = np.zeros((beyond - first + 1,) * 2)  # the last row is the start
            for row, choice in zip(moves, (*self.next[first:beyond], start), strict=True):
                row[[max(step - first, -1) for step in choice.steps]] = choice.probabilities
            yield slice(first, beyond), moves[-1, :-1], moves[:-1, :-1]

    @property
    def inapplicable(self) -> frozenset[str]:
        """The measures that are zero in every allocation."""
        applies = {
            "wait": self.waits.any(),
            "waited": self.waits.any(),
            "abandoned": any(self.patience),
            "held": self.holds.any(),
        }
        # Without a limit on the queue or on patience, a step that waits loses nobody.
        loses = self.can_be_full & (~self.waits | (self.room < UNLIMITED))
        applies["loss"] = loses.any() or applies["abandoned"]
        return frozenset(name for name, does in applies.items() if not does)

    def servers(self, allocations: Floats) -> Floats:
        """From [..., decision] to [..., station]. With shifts, the most who are ever on duty."""
        if self.rota:
            return self.rota.most(allocations)
        servers = np.full((*allocations.shape[:-1], len(self.is_unlimited)), float(UNLIMITED))
        servers[..., ~self.is_unlimited] = allocations
        return servers


def steps_of(network: Network) -> Steps:
    return network.derived(_steps)


def _steps(network: Network) -> Steps:
    rows: list[tuple[str, int, Any, int]] = []
    onward, start = [], []
    for k, each in enumerate(classes_of(network).values()):
        steps = steps_of_class(each)
        number = {name: len(rows) + place for place, name in enumerate(steps)}
        rows += [(name, k, step, each.priority) for name, step in steps.items()]
        onward += [_choice(step.next or {}, number) for step in steps.values()]
        total = sum((first := first_steps(each)).values())
        start.append(_choice({name: share / total for name, share in first.items()}, number))
    names, owner, tables, priority = zip(*rows, strict=True)
    unlimited = {name for name, each in stations_of(network).items() if each.unlimited}
    return Steps(
        names=names,
        owner=np.array(owner),
        first_visit=np.cumsum([0, *(len(step.at) for step in tables)]),
        delay=tuple(None if step.at else step.service for step in tables),
        waits=np.array([bool(step.at) and step.when_full != "lost" for step in tables]),
        holds=np.array([bool(step.at) and step.when_full == "hold" for step in tables]),
        patience=tuple(s.patience if s.at and s.when_full != "lost" else None for s in tables),
        room=np.array([UNLIMITED if step.room is None else step.room for step in tables]),
        priority=np.array(priority),
        next=tuple(onward),
        start=tuple(start),
        reward=np.array([np.max(each.reward or 0.0) for each in network.classes.values()], float),
        is_unlimited=np.array([name in unlimited for name in network.stations]),
        can_be_full=np.array([bool(step.at) and unlimited.isdisjoint(step.at) for step in tables]),
        rota=network.layout.rota,
    )


def _choice(shares: Mapping[str, float], number: Mapping[str, int]) -> Choice:
    moves = {number[name]: share for name, share in shares.items() if share}
    if (left := 1 - sum(moves.values())) > ROUNDING:
        moves[DEPARTS] = left
    total = sum(moves.values())
    return Choice(tuple(moves), tuple(share / total for share in moves.values()))


class _Flattened(NamedTuple):
    stations: Mapping[str, Station]
    sources: Mapping[str, Arrivals]
    classes: Mapping[str, CustomerClass]


def layout_of(network: Network) -> Layout:
    """The layout in which a class's visits are the stations of one step after another."""
    classes = classes_of(network)
    steps = {name: steps_of_class(each) for name, each in classes.items()}
    flat = {name: _as_path(each, steps[name], network) for name, each in classes.items()}
    layout = Layout.of(_Flattened(network.stations, network.sources, flat), network)
    reserve = [s.reserve for each in steps.values() for s in each.values() for _ in s.at or ()]
    is_unlimited = np.array([each.unlimited for each in stations_of(network).values()])
    rota = layout.rota and layout.rota.with_fixed(is_unlimited, UNLIMITED)
    return attrs.evolve(layout, reserve=np.array(reserve, np.int64), rota=rota)


def _as_path(each: PathwayClass, steps: Mapping[str, Step], network: Network) -> CustomerClass:
    stops = [(name, i, at) for name, step in steps.items() for i, at in enumerate(step.at or ())]

    def law(step: Step, position: int, station: str) -> Any:
        own = step.service[position] if isinstance(step.service, tuple) else step.service
        return own or network.stations[station].service

    def from_path(values: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(values[int(name) - 1] for name, _, _ in stops)

    arrivals, travel = each.arrivals, each.travel
    if isinstance(arrivals, Recorded) and len(arrivals.stays) not in (0, 1, len(stops)):
        arrivals = attrs.evolve(arrivals, stays=from_path(arrivals.stays))
    if isinstance(travel, tuple):
        pools = first_pools(each, steps)
        # Only the first service counts, so later visits just must not make a standard look harder.
        travel = (
            from_path(travel)
            if travels_by_path(each, pools)
            else tuple(travel[i] if name in pools else min(travel) for name, i, _ in stops)
        )
    return CustomerClass(
        arrivals=arrivals,
        source=each.source,
        share=each.share,
        path=tuple(station for _, _, station in stops),
        service=tuple(law(steps[name], i, station) for name, i, station in stops),
        reward=each.reward,
        travel=travel,
        standard=each.standard,
    )
