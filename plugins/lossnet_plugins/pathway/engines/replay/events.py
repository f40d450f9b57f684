"""What can happen to a customer of a pathway, as tables that the kernels look up.

A stop is a visit or a delay. Delays, and one last spare stop, are at a spare station that is never
full. An event gives back what the customer holds at some stops, and then asks at others in turn.
Where it has nothing to give back or to ask, it uses the spare stop, which spares a branch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from lossnet import Network
from lossnet.plugin import Bools, Floats, Ints, Law, Layout, Recorded
from lossnet_plugins.loss.replay.events import standardised
from lossnet_plugins.pathway.steps import DEPARTS, Steps, steps_of

# The columns of `kinds`. `..._ENTRY` plus a stop is the place of that stop's mask in a slot.
LEAVES, LEAVES_TO, LEAVES_ENTRY, ASKS, ASKS_TO, ASKS_ENTRY = range(6)
ARRIVES, SERVES, FINISHES, COUNTED = range(6, 10)
# A slot has the lanes in which its customer is not lost, the kind of event that began its first
# service, and a mask for the spare stop. Masks by position follow: now, and at that first service.
ALIVE, ORIGIN, _SPARE_ENTRY, POSITIONS = range(4)

_EDGE = np.dtype([("keeps", float), ("alias", np.int64), ("to", np.int64)])
_STAY = np.dtype(
    [(name, np.int64) for name in ("supply", "takes", "is_recorded", "leaving")]
    + [("scale", float), ("plus", float)]
)


class Routes(NamedTuple):
    """A node is a step, or after those, the start of a class. An edge is one way on from a node.

    An edge is also the kind of event that follows it. The event's number is twice its kind, and
    one more if the customer is counted.
    """

    first_edge: Ints  # by node, and one more
    edges: np.ndarray  # each an `_EDGE`
    first_stay: Ints  # by step, and one more. It has several only if they differ by position
    stays: np.ndarray  # each a `_STAY`. It `takes` 1 new draw or 0, and ends in the kind `leaving`
    has_ties: bool


@attrs.frozen(eq=False)
class EventTables:
    """`layout` has a visit for each stop but the spare. Only a limited station's take `units`."""

    layout: Layout
    first_stop: Ints  # by step, and one more
    is_visit: Bools  # by stop
    routes: Routes
    supplies: tuple[Law | Floats, ...]  # a distribution, or recorded stays in order of arrival
    kinds: Ints  # [event's number, column]
    width: int  # the most stops of a step
    is_positional: bool  # whether travel or rewards need the stops at which a customer was served
    events: Floats  # by class: the mean events of one customer
    sojourn: float  # the mean time in the network, if nobody is lost

    @property
    def arriving(self) -> Ints:
        """By event's number, the class whose customer arrives with it, or -1."""
        starts = self.routes.first_edge[-len(self.layout.rate) - 1 :]
        classes = np.full(len(self.kinds), -1)
        owners = np.repeat(np.arange(len(starts) - 1), 2 * np.diff(starts))
        classes[2 * starts[0] : 2 * starts[-1]] = owners
        return classes

    @classmethod
    def of(cls, network: Network) -> "EventTables":
        steps = steps_of(network)
        widths = np.maximum(np.diff(steps.first_visit), 1)
        first_stop = np.append(0, widths.cumsum())
        is_visit = np.repeat(np.diff(steps.first_visit) > 0, widths)
        layout = _with_delays(network.layout, steps, first_stop, is_visit)
        has_ties = any(law.has_ties for law in layout.laws) or any(
            stream.arrivals.has_ties for stream in layout.streams
        )
        kinds = _Kinds(first_stop, is_visit)
        first_edge, edges = _edges(steps, kinds, has_ties)
        first_stay, stays, supplies = _stays(network, kinds)
        is_paid_by_position = (layout.reward != steps.reward[layout.owner]).any()
        each = np.diff(first_stay) + has_ties
        load = layout.rate[steps.owner] * steps.passes @ layout.mean[first_stop[:-1]]
        return cls(
            layout=layout,
            first_stop=first_stop,
            is_visit=is_visit,
            routes=Routes(first_edge, edges, first_stay, stays, has_ties),
            supplies=supplies,
            kinds=np.array(kinds.rows, np.int64),
            width=int(widths.max()),
            is_positional=bool(is_paid_by_position or layout.travel.any()),
            events=np.asarray(1 + np.bincount(steps.owner, steps.passes * each), float),
            sojourn=float(load / (layout.rate.sum() or 1)),
        )


def stays_by_step(network: Network) -> list[Sequence[Law | tuple[float, ...]]]:
    """Each step's distribution or recorded stays: one, or if they differ, one for each position."""
    layout, steps = network.layout, steps_of(network)
    by_visit: list[Law | tuple[float, ...]] = list(layout.laws)
    for stream in layout.streams:
        if isinstance(stream.arrivals, Recorded) and (stays := stream.arrivals.stays):
            for position, visit in enumerate(layout.visits(stream.classes[0])):
                by_visit[visit] = stays[position % len(stays)]
    pools = (
        [delay] if delay else [by_visit[visit] for visit in steps.visits(step)]
        for step, delay in enumerate(steps.delay)
    )
    return [pool[:1] if _are_alike(pool) else pool for pool in pools]


def _are_alike(stays: Sequence[object]) -> bool:
    return stays.count(stays[0]) == len(stays)


def _with_delays(layout: Layout, steps: Steps, first_stop: Ints, is_visit: Bools) -> Layout:
    owner = np.repeat(steps.owner, np.diff(first_stop))

    def by_stop(by_visit: np.ndarray, of_delays: float | Floats) -> np.ndarray:
        values = np.full(len(owner), of_delays, by_visit.dtype)
        values[is_visit] = by_visit
        return values

    visits, delays = iter(layout.laws), filter(None, steps.delay)
    laws = tuple(next(visits if is_it else delays) for is_it in is_visit)
    is_limited = ~steps.is_unlimited[layout.station]
    return attrs.evolve(
        layout,
        first=np.searchsorted(owner, np.arange(len(layout.rate) + 1)),
        owner=owner,
        station=by_stop(layout.station, layout.stations),
        laws=laws,
        mean=np.array([law.mean for law in laws]),
        reward=by_stop(layout.reward, steps.reward[owner]),
        units=by_stop(is_limited.astype(np.int64), 0),
        reserve=by_stop(layout.reserve * is_limited, 0),
        travel=by_stop(layout.travel, 0),
    )


class _Kinds:
    """Builds `EventTables.kinds`."""

    def __init__(self, first_stop: Ints, is_visit: Bools) -> None:
        self.first_stop, self.is_visit = first_stop.tolist(), is_visit
        self.rows: list[tuple[int, ...]] = []

    def add(
        self,
        leaves: int | None = None,
        asks: int | None = None,
        position: int | None = None,
        arrives: bool = False,
        finishes: bool = False,
    ) -> int:
        """A kind that `leaves` a step, or one `position` of it, and `asks` at another."""
        stops = *self._stops(leaves, position), *self._stops(asks, None)
        serves = asks is not None and bool(self.is_visit[self.first_stop[asks]])
        self.rows += [(*stops, arrives, serves, finishes * counted, counted) for counted in (0, 1)]
        return len(self.rows) // 2 - 1

    def _stops(self, step: int | None, position: int | None) -> tuple[int, int, int]:
        if step is None:
            spare = self.first_stop[-1]
            return spare, spare + 1, _SPARE_ENTRY - spare
        first, beyond = self.first_stop[step : step + 2]
        if position is None:
            return first, beyond, POSITIONS - first
        return first + position, first + position + 1, POSITIONS - first


def _edges(steps: Steps, kinds: _Kinds, has_ties: bool) -> tuple[Ints, np.ndarray]:
    """A move is one event, unless its departure must go before others' arrivals of that instant."""
    first, edges = [0], []
    for node, choice in enumerate((*steps.next, *steps.start)):
        for to, (keeps, alias) in zip(choice.steps, _aliases(choice.probabilities), strict=True):
            edges.append((keeps, first[-1] + alias, to))
            if node >= len(steps.next):
                kinds.add(asks=to, arrives=True)
            elif to == DEPARTS:
                kinds.add(leaves=node, finishes=True)
            else:
                kinds.add(leaves=None if has_ties else node, asks=to)
        first.append(len(edges))
    return np.array(first), np.array(edges, _EDGE)


def _aliases(probabilities: Sequence[float]) -> list[tuple[float, int]]:
    """Walker's alias table: pick a cell at random, and keep it or else take its alias."""
    left = [share * len(probabilities) for share in probabilities]
    cells = [(1.0, cell) for cell in range(len(left))]
    small = [cell for cell, share in enumerate(left) if share < 1]
    large = [cell for cell, share in enumerate(left) if share >= 1]
    while small and large:
        cell, alias = small.pop(), large.pop()
        cells[cell] = left[cell], alias
        left[alias] -= 1 - left[cell]
        (small if left[alias] < 1 else large).append(alias)
    return cells


def _stays(network: Network, kinds: _Kinds) -> tuple[Ints, np.ndarray, tuple[Law | Floats, ...]]:
    numbers: dict[Law, int] = {}
    supplies: list[Law | Floats] = []
    first, rows = [0], []
    for step, pool in enumerate(stays_by_step(network)):
        last = None
        for position, stay in enumerate(pool):
            is_split = len(pool) > 1
            leaving = kinds.add(step, position=position if is_split else None, finishes=is_split)
            if not isinstance(stay, Law):
                rows.append((len(supplies), 0, 1, leaving, 1.0, 0.0))
                supplies.append(np.array(stay, float))
                continue
            shape, scale = standardised(stay.unshifted)
            if (supply := numbers.setdefault(shape, len(supplies))) == len(supplies):
                supplies.append(shape)
            # Only one of a pool's stays comes about, so they may share a draw, as in `overflow`.
            rows.append((supply, int(supply != last), 0, leaving, scale, stay.plus))
            last = supply
        first.append(len(rows))
    return np.array(first), np.array(rows, _STAY), tuple(supplies)
