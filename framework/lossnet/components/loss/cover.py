"""Times with demand at which nobody can be on duty, and the least that they cost in service.

The bounds count only customers who meet such a gap as they arrive, and take all others to be served
at once. So they hold for every allocation, with or without an end, and whatever runs past a shift.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lossnet.components.loss.service import paths_of
from lossnet.components.loss.stretches import Spell, spells_of, stretches_of
from lossnet.components.model import Target
from lossnet.components.stepwise import Pool, stepwise
from lossnet.core.errors import some_of
from lossnet.core.fields import MOST_SERVERS, Bools, Floats
from lossnet.core.units import spoken
from lossnet.network.arrivals import MAP, MMPP, Arrivals, Poisson, Profile
from lossnet.network.clock_words import clock_times, start_hint
from lossnet.network.laws import Exponential
from lossnet.network.network import Network
from lossnet.network.periods import expected_arrivals

NOBODY = "Nobody can be on duty"
_ROUNDING = 1e-9
_MOST_NAMED = 3
_REMEDY = "Add a shift that covers that time, or raise a max that keeps one empty"
_KEYS = {"loss": "max_loss", "late": "min_in_time", "wait": "max_wait", "blocking": "max_blocking"}


class _Gap(NamedTuple):
    stations: tuple[int, ...]
    is_off: Bools  # by stretch
    owner: int  # the class that meets it


def uncovered(network: Network) -> tuple[str, ...]:
    """A note on the times with demand that no shift can cover, if there are any."""
    if not (network.shifts and network.layout.rota) or not (cover := network.derived(Cover)).gaps:
        return ()
    return (f"{cover.describe(cover.gaps)} {_REMEDY}, if they should be served then.",)


class Cover:
    """What the shifts leave uncovered with every one at its max."""

    def __init__(self, network: Network) -> None:
        layout, stretches = network.layout, stretches_of(network)
        self.network, self.layout, self.stretches = network, layout, stretches
        most = np.minimum([decision.max for decision in network.decisions], MOST_SERVERS)
        self._servers = np.ceil(stretches.on_duty(most))
        self._timing = {k: each.arrivals for each in layout.streams for k in each.classes}
        self.gaps: list[_Gap] = []
        # By measure and then class or station: the least total by part, and the gaps behind it.
        self._least: dict[str, dict[int, list[tuple[Floats, _Gap]]]] = {key: {} for key in _KEYS}
        pools = [pool for pool in pools_of(network) if layout.rate[layout.owner[pool[0][0]]] > 0]
        # A station's blocking is known only if all who ask it do so on arrival.
        asks = stepwise(network.rules).passes(network).copy()
        for visits, probability, *_ in pools:
            asks[visits[0]] -= probability
        self._is_asked_later = layout.by_station(asks * layout.rate[layout.owner]) > _ROUNDING
        self._is_asked_later |= layout.occupied > 0
        self._requests = np.zeros((layout.parts, layout.stations))
        for pool in pools:
            self._add(*pool)

    def _add(self, visits: range, probability: float, room: float, patience: object) -> None:
        layout, own = self.layout, np.array(visits)
        k, first = int(layout.owner[own[0]]), int(layout.station[own[0]])
        self._requests[:, first] += probability * layout.rate_by_part[:, k]
        admits = self._servers[:, layout.station[own]] >= (layout.units + layout.reserve)[own]
        if admits.all():
            return
        arriving, is_known = self._arriving(k)

        def gap(chosen: Bools) -> _Gap:
            is_off = ~admits[:, chosen].any(axis=1)[self.stretches.pattern]
            return _Gap(tuple(layout.station[own[chosen]].tolist()), is_off, k)

        def count(measure: str, row: int, cause: _Gap, each: Floats | float) -> None:
            by_stretch = probability * arriving * cause.is_off * each
            if is_known and by_stretch.any():
                by_part = np.bincount(self.stretches.part, by_stretch, layout.parts)
                self._least[measure].setdefault(row, []).append((by_part.astype(float), cause))

        whole, is_near = gap(own >= 0), layout.in_time[own]
        if (arriving * whole.is_off).any():
            self.gaps.append(whole)
        if not self._is_asked_later[first]:
            count("blocking", first, gap(own == own[0]), 1)
        near = gap(is_near) if is_near.any() else whole
        if not room:
            count("loss", k, whole, 1)
            count("late", k, near, 1)
            return
        width = np.diff(self.stretches.edges)
        if self._timing[k].has_ties:  # they come together, so count only the least wait
            width = width * _ROUNDING
        left, is_last = self._until_covered(near.is_off)
        in_time = np.clip((layout.slack[own].max() - left) / width, 0, 1)
        count("late", k, near, np.where(is_last, 1, 1 - in_time))
        left, is_last = self._until_covered(whole.is_off)
        lost, wait = np.zeros(len(left)), (left + width / 2) * (patience is None)
        if type(patience) is Exponential and (mean := patience.mean) > 0:
            lost = 1 + np.exp(-left / mean) * np.expm1(-width / mean) * mean / width
            wait = mean * lost
        count("loss", k, whole, np.where(is_last, 1, lost))
        count("wait", k, whole, wait * (room == np.inf))

    def _arriving(self, k: int) -> tuple[Floats, bool]:
        """By stretch, the class's mean arrivals; and whether that is more than a guess."""
        layout, edges, arrivals = self.layout, self.stretches.edges, self._timing[k]
        if type(arrivals) is Profile and layout.rate[k]:
            by_stretch = expected_arrivals(arrivals, edges)
            return by_stretch * layout.rate[k] * edges[-1] / by_stretch.sum(), True
        return np.diff(edges) * layout.rate[k], _is_even(arrivals, bool(layout.run_length))

    def _until_covered(self, is_off: Bools) -> tuple[Floats, Bools]:
        """By stretch: the time from its end until somebody is on duty, and whether nobody ever is.

        A run's last gap is counted up to the end.
        """
        edges = self.stretches.edges
        opens = edges[:-1][~is_off]
        is_final = bool(self.layout.run_length) or not len(opens)
        following = opens.searchsorted(edges[:-1])
        ends = np.append(opens, edges[-1] + (0 if is_final else opens[0]))
        is_last = (following == len(opens)) & bool(self.layout.run_length)
        return np.maximum(ends[following] - edges[1:], 0), is_last

    def obstacles(self, targets: tuple[Target, ...]) -> Iterator[str]:
        """A sentence for each target that the gaps rule out, on average or in some part."""
        layout, period = self.layout, self.stretches.edges[-1]
        numbers = {
            group: {name: number for number, name in enumerate(getattr(self.network, group))}
            for group in ("classes", "stations")
        }
        for target in targets:
            if target.part or not (least := self._least.get(target.measure)):
                continue
            if target.group == "overall":
                causes = [each for own in least.values() for each in own]
                rates = layout.rate_by_part.sum(axis=1)
            elif (row := numbers.get(target.group or "", {}).get(target.row)) in least:
                causes = least[row]
                rates = (self._requests if target.group == "stations" else layout.rate_by_part)[
                    :, row
                ]
            else:
                continue
            failed, came = sum(each for each, _ in causes), rates * period / layout.parts
            bound, part = float(np.sum(failed) / came.sum()), None
            limit = target.limit * (1 + _ROUNDING)
            if bound <= limit and layout.each_part:
                by_part = failed / np.where(came > 0, came, np.inf)
                bound, part = float(by_part.max()), int(by_part.argmax())
            if bound > limit:
                yield self._sentence(target, bound, part, [gap for _, gap in causes])

    def _sentence(self, target: Target, bound: float, part: int | None, gaps: list[_Gap]) -> str:
        place = "limits" if target.group == "overall" else f"{target.group}.{target.row}"
        if target.measure == "wait":
            asked, best = (spoken(x, self.network.time_unit) for x in (target.limit, bound))
            outcome = f"the mean wait is at least {best}"
        else:
            asked, share = f"{100 * target.shown(target.limit):.10g}%", target.shown(min(bound, 1))
            fate = {"loss": "lost", "late": "in time", "blocking": "refused"}[target.measure]
            outcome = f"at {'most' if target.opposite else 'least'} {100 * share:.3g}% are {fate}"
        when, remedy = "", "or relax the target"
        if part is not None:
            width = self.stretches.edges[-1] / self.layout.parts
            when = f" in the part {self._spans([(part * width, (part + 1) * width)])}"
            remedy = "or remove each_part"
        return (
            f"{place}.{_KEYS[target.measure]} = {asked} cannot be met{when}: {outcome}, with any "
            f"number of {self.network.server.many}. {self.describe(gaps)} {_REMEDY}, {remedy}."
        )

    def describe(self, gaps: list[_Gap]) -> str:
        """As "Nobody can be on duty at crews from 02:00 to 06:00, when 8% of calls arrive."."""
        network, edges = self.network, self.stretches.edges
        alike: dict[bytes, list[_Gap]] = {}
        for gap in gaps:
            alike.setdefault(gap.is_off.tobytes(), []).append(gap)
        clauses, names = [], list(network.stations)
        for same in alike.values():
            is_off, owners = same[0].is_off, {gap.owner for gap in same}
            arriving = sum((self._arriving(k)[0] for k in owners), np.zeros(len(is_off)))
            spells = spells_of(network, self._met(is_off, arriving))
            stations = some_of(dict.fromkeys(names[s] for gap in same for s in gap.stations))
            share = arriving @ is_off / (self.layout.rate.sum() * edges[-1])
            many = network.customer.many
            clause = f"at {stations} {'at any time' if is_off.all() else self._spans(spells)}"
            if all(self._arriving(k)[1] for k in owners) and not is_off.all():
                whose = "" if len(owners) == np.count_nonzero(self.layout.rate) else " for them"
                clause += f", when {100 * share:.3g}% of {many} arrive{whose}"
            clauses.append((share, clause))
        worst = [clause for _, clause in sorted(clauses, reverse=True)]
        hidden = worst[_MOST_NAMED:]
        more = f"; nor in {len(hidden)} more gaps" if hidden else ""
        misses_run = network.run and any(gap.is_off.all() for gap in gaps)
        hint = f" {start_hint(network)}" if misses_run else ""
        return f"{NOBODY} {'; nor '.join(worst[:_MOST_NAMED])}{more}.{hint}"

    def _met(self, is_off: Bools, arriving: Floats) -> Bools:
        """The stretches of those gaps during which anybody arrives."""
        gap = np.cumsum(~is_off)  # the same for all the stretches of one
        if not self.network.run:  # the last goes on into the first
            gap[gap == gap[-1]] = 0
        return np.asarray(is_off & np.isin(gap, gap[is_off & (arriving > 0)]))

    def _spans(self, spells: list[Spell]) -> str:
        times = clock_times([time for spell in spells for time in spell], self.network)
        words = [time if isinstance(time, str) else f"time {time:.6g}" for time in times]
        pairs = zip(words[::2], words[1::2], strict=True)
        return some_of((f"from {start} to {end}" for start, end in pairs), _MOST_NAMED)


def pools_of(network: Network) -> list[Pool]:
    """As `Stepwise.pools`, for any loss model."""
    if (own := stepwise(network.rules).pools(network)) is not None:
        return own
    layout, overflows = network.layout, paths_of(network).overflows
    paths = [layout.visits(k) for k in range(len(layout.rate))]
    if overflows is False and not layout.has_routes:
        return [(range(v, v + 1), float(v == path[0]), 0, None) for path in paths for v in path]
    # Nothing is known of when a journey of the model's own asks for a server.
    return [(path, float(overflows is True), 0, None) for path in paths]


def _is_even(arrivals: Arrivals, has_end: bool) -> bool:
    """Whether its mean rate is the same at all times. Clockwork or a log may miss a gap."""
    return type(arrivals) is Poisson or (type(arrivals) in (MMPP, MAP) and not has_end)
