"""What can happen to a customer, as tables that the kernels look up.

A step is one kind of event. Step v asks for room from visit v on. With V visits in all, step V + v
gives back what was taken from visit v on.
"""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

from lossnet.plugin import (
    Bools,
    Coxian,
    Deterministic,
    Exponential,
    Floats,
    Gamma,
    Ints,
    Law,
    Layout,
    Lognormal,
    Recorded,
    Weibull,
)

Rule = Literal["in turn", "first free", "all at once", "first route"]
# A customer takes a whole route under these. The second is the first, with a choice of routes.
HOLDING_ROUTES = ("all at once", "first route")


class Steps(NamedTuple):
    """By step. One with no station to enter, or none to leave, has a spare one past the last."""

    asks: Bools  # or else it gives back
    first: Ints  # of the visits that it asks at or gives back
    beyond: Ints
    route_end: Ints  # the visit after the last of the route that `first` is on
    enters: Ints
    leaves: Ints
    arrives: Bools  # whether it is a customer's first
    # The class whose customer is served or lost by this step, or -1. Where the tape `is_cut`, a
    # customer counts as served on arrival, and each later refusal takes that back.
    settles: Ints


class Stays(NamedTuple):
    """The stays to draw for one customer: those of class k run from `first[k]` to `first[k + 1]`.

    A stay is `plus`, and `scale` times the next draw from `supply`, or the last if that is -1.
    """

    first: Ints
    visit: Ints
    supply: Ints
    scale: Floats
    plus: Floats


@attrs.frozen(eq=False)
class EventTables:
    """The steps and stays of a layout, under one rule of admission."""

    layout: Layout
    rule: Rule
    steps: Steps
    stays: Stays
    supplies: tuple[Law | Floats, ...]  # a law, or recorded stays in the order of arrival
    has_ties: bool  # whether two events can fall on one instant

    @classmethod
    def of(cls, layout: Layout, rule: Rule, occupants: range = range(0)) -> "EventTables":
        """The first stay of each class of `occupants` has its own supply, to be filled later."""
        arrivals = (stream.arrivals for stream in layout.streams)
        has_ties = any(law.has_ties for law in layout.laws) or any(a.has_ties for a in arrivals)
        stays, supplies = _stays(layout, rule, occupants)
        return cls(layout, rule, _steps(layout, rule, stays, has_ties), stays, supplies, has_ties)

    @property
    def is_sequential(self) -> bool:
        return self.rule == "in turn"

    @property
    def is_cut(self) -> bool:
        """Whether the end of a run may leave a customer short of its last visit."""
        return self.is_sequential and bool(self.layout.run_length)

    @property
    def arriving(self) -> Ints:
        """By step, the class whose customer arrives with it, or -1."""
        first = self.stays.visit[self.stays.first[:-1]]
        classes = np.full(2 * len(self.layout.station), -1)
        classes[first] = np.arange(len(first))
        return classes

    @property
    def choices(self) -> int:
        """The most ways in which one customer can be served."""
        first = self.layout.first if self.rule == "first free" else self.layout.first_route
        return int(np.diff(first).max())

    @functools.cached_property
    def events(self) -> Ints:
        """By class, the events of one customer."""
        stays = np.diff(self.stays.first)
        return 2 * stays if self.is_sequential and self.has_ties else stays + 1


def _stays(layout: Layout, rule: Rule, occupants: range) -> tuple[Stays, tuple[Law | Floats, ...]]:
    recorded = {
        stream.classes[0]: stream.arrivals.stays
        for stream in layout.streams
        if isinstance(stream.arrivals, Recorded) and stream.arrivals.stays
    }
    numbers: dict[Law, int] = {}
    drawn_as: dict[int, tuple[int, float]] = {}  # by a law's id: its supply and its scale
    for key, law in {id(law): law for law in layout.laws}.items():
        shape, scale = standardised(law.unshifted)
        drawn_as[key] = numbers.setdefault(shape, len(numbers)), scale
    supplies: list[Law | Floats] = list(numbers)
    rows: list[tuple[int, int, float, float]] = []
    first = [0]
    for k in range(len(layout.rate)):
        visits = layout.visits(k)
        last = None
        for position, visit in enumerate(_with_own_stay(visits, layout.laws, rule)):
            law = layout.laws[visit]
            (supply, scale), plus = drawn_as[id(law)], law.plus
            if k in occupants and not position:
                supply, scale, plus = len(supplies), 1.0, 0.0
                supplies.append(np.empty(0))
            if k in recorded:
                supply, scale = len(supplies), 1.0
                supplies.append(np.array(recorded[k][position % len(recorded[k])]))
            # Only one of an overflowing customer's stays comes about, so they may share a draw.
            # Then a long job is long wherever it is served, and allocations differ by less noise.
            is_shared = rule == "first free" and supply == last
            rows.append((visit, -1 if is_shared else supply, scale, plus))
            last = supply
        first.append(len(rows))
    return Stays(np.array(first), *map(np.array, zip(*rows, strict=True))), tuple(supplies)


def _with_own_stay(visits: range, laws: Sequence[Law], rule: Rule) -> range:
    """One departure serves a whole path if the stay is the same all along it."""
    law = laws[visits[0]]
    is_alike = rule == "first free" and all(laws[v] is law or laws[v] == law for v in visits)
    return visits[:1] if is_alike or rule in HOLDING_ROUTES else visits


def standardised(law: Law) -> tuple[Law, float]:
    """A law and a scale, so that laws that differ only in their mean are drawn together."""
    if type(law) not in (Exponential, Deterministic, Coxian, Lognormal, Gamma, Weibull):
        return law, 1.0
    return attrs.evolve(law, mean=1.0), law.mean  # type: ignore[call-arg]


def _steps(layout: Layout, rule: Rule, stays: Stays, has_ties: bool) -> Steps:
    visits = np.arange(len(layout.station))
    start, end = layout.first[layout.owner], layout.first[layout.owner + 1]
    is_first, never = visits == start, np.zeros(len(visits), bool)
    if rule == "in turn":
        asks_to, releases_to, is_settling = visits + 1, visits + 1, visits + 1 == end
        is_settling = is_first if layout.run_length else is_settling
    else:
        has_one_stay = (np.diff(stays.first) == 1)[layout.owner]
        asks_to, releases_to, is_settling = end, np.where(has_one_stay, end, visits + 1), is_first
    # A move is one event, unless a departure must go before others' arrivals of that instant.
    is_move = ~is_first & (rule == "in turn" and not has_ties)
    moves_from = np.where(is_move, layout.station[visits - 1], layout.stations + 1)
    return Steps(
        asks=np.append(~never, never),
        first=np.append(visits, visits),
        beyond=np.append(asks_to, releases_to),
        route_end=np.tile(layout.route_first[layout.route + 1], 2),
        enters=np.append(layout.station, np.full_like(visits, layout.stations)),
        leaves=np.append(moves_from, layout.station),
        arrives=np.append(is_first, never),
        settles=np.append(np.where(is_settling, layout.owner, -1), np.full_like(visits, -1)),
    )
