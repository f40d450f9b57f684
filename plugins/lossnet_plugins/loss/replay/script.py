"""What can happen to a customer, as tables that the kernels look up.

A step is one kind of event. Step v asks for room from visit v on. With V visits in all, step V + v
gives back what was taken from visit v on.
"""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, Ints, Law, Layout, Recorded, Renewal

Rule = Literal["in turn", "first free", "all at once"]


class Steps(NamedTuple):
    """By step. Each range is one of visits, and may be empty."""

    release_from: Ints
    release_to: Ints
    ask_from: Ints
    ask_to: Ints
    arrives: Bools  # whether it is a customer's first
    settles: Ints  # the class whose customer is served or lost by this step, or -1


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
class Script:
    layout: Layout
    rule: Rule
    steps: Steps
    stays: Stays
    supplies: tuple[Law | Floats, ...]  # a law, or recorded stays in the order of arrival
    has_ties: bool  # whether two events can fall on one instant

    @classmethod
    def of(cls, layout: Layout, rule: Rule) -> "Script":
        arrivals = [stream.arrivals for stream in layout.streams]
        laws = (*layout.laws, *(each.gaps for each in arrivals if isinstance(each, Renewal)))
        has_ties = any(law.has_ties for law in laws) or any(
            isinstance(each, Recorded) for each in arrivals
        )
        stays, supplies = _stays(layout, rule)
        return cls(layout, rule, _steps(layout, rule, stays, has_ties), stays, supplies, has_ties)

    @property
    def is_sequential(self) -> bool:
        return self.rule == "in turn"

    @functools.cached_property
    def events(self) -> Ints:
        """By class, the events of one customer."""
        stays = np.diff(self.stays.first)
        return 2 * stays if self.is_sequential and self.has_ties else stays + 1


def _stays(layout: Layout, rule: Rule) -> tuple[Stays, tuple[Law | Floats, ...]]:
    recorded = {
        stream.classes[0]: stream.arrivals.stays
        for stream in layout.streams
        if isinstance(stream.arrivals, Recorded) and stream.arrivals.stays
    }
    shapes = {id(law): law.unshifted for law in layout.laws}
    numbers: dict[Law, int] = {}
    shape_of = {key: numbers.setdefault(_shape(law), len(numbers)) for key, law in shapes.items()}
    supplies: list[Law | Floats] = list(numbers)
    rows: list[tuple[int, int, float, float]] = []
    first = [0]
    for k in range(len(layout.rate)):
        visits = layout.visits(k)
        last = None
        for position, visit in enumerate(_with_own_stay(visits, layout.laws, rule)):
            law = layout.laws[visit]
            supply, scale = shape_of[id(law)], _scale(law.unshifted)
            if k in recorded:
                supply, scale = len(supplies), 1.0
                supplies.append(np.array(recorded[k][position % len(recorded[k])]))
            # Only one of an overflowing customer's stays comes about, so they may share a draw.
            # Then a long job is long wherever it is served, and allocations differ by less noise.
            is_shared = rule == "first free" and supply == last
            rows.append((visit, -1 if is_shared else supply, scale, law.plus))
            last = supply
        first.append(len(rows))
    return Stays(np.array(first), *map(np.array, zip(*rows, strict=True))), tuple(supplies)


def _with_own_stay(visits: range, laws: Sequence[Law], rule: Rule) -> range:
    """One departure serves a whole path if the stay is the same all along it."""
    law = laws[visits[0]]
    is_alike = rule == "first free" and all(laws[v] is law or laws[v] == law for v in visits)
    return visits[:1] if is_alike or rule == "all at once" else visits


def _is_scalable(law: Law) -> bool:
    return "mean" in attrs.fields_dict(type(law))


def _scale(law: Law) -> float:
    return law.mean if _is_scalable(law) else 1.0


def _shape(law: Law) -> Law:
    """Laws that differ only in their mean and their `plus` are drawn together."""
    return attrs.evolve(law, mean=1.0) if _is_scalable(law) else law  # type: ignore[call-arg]


def _steps(layout: Layout, rule: Rule, stays: Stays, has_ties: bool) -> Steps:
    visits = np.arange(len(layout.station))
    start, end = layout.first[layout.owner], layout.first[layout.owner + 1]
    is_first, nothing = visits == start, np.zeros_like(visits)
    if rule == "in turn":
        # A move is one event, unless a departure must go before others' arrivals of that instant.
        moves_from = np.where(is_first | has_ties, visits, visits - 1)
        asks_to, releases_to, is_settling = visits + 1, visits + 1, visits + 1 == end
    else:
        has_one_stay = (np.diff(stays.first) == 1)[layout.owner]
        moves_from, asks_to, is_settling = visits, end, is_first
        releases_to = np.where(has_one_stay, end, visits + 1)
    return Steps(
        release_from=np.concatenate([moves_from, visits]),
        release_to=np.concatenate([visits, releases_to]),
        ask_from=np.concatenate([visits, nothing]),
        ask_to=np.concatenate([asks_to, nothing]),
        arrives=np.concatenate([is_first, nothing > 0]),
        settles=np.concatenate([np.where(is_settling, layout.owner, -1), nothing - 1]),
    )
