"""The states of a part's Markov chain, and the moves between them."""

import collections
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from lossnet import Unsupported
from lossnet.plugin import Law
from lossnet_plugins.pathway.engines.analytic.parts import (
    NOWHERE,
    Part,
    Structure,
    exponential_mean,
)
from lossnet_plugins.pathway.steps import UNLIMITED

# The count of each kind. After those come the kinds of the waiting whose order matters, in turn.
State = tuple[int, ...]
Events = tuple[tuple[Any, ...], ...]


class Stay(NamedTuple):
    """A kind of customer in service. `has_queued` is kept only if it may queue again."""

    station: int
    mean: float
    onward: tuple[tuple[int, float], ...]
    has_queued: bool


class Wait(NamedTuple):
    """A kind of waiting customer. Its `step` may stand for others that are just like it."""

    step: int
    holding: int


class Kinds:
    """The kinds of customer that a part's states count. `Unsupported` if counts will not do."""

    def __init__(self, structure: Structure, part: Part) -> None:
        self.structure, self.part, steps = structure, part, structure.steps
        self.station: list[int] = structure.layout.station.tolist()
        self.reserve: list[int] = structure.layout.reserve.tolist()
        self.all: list[Stay | Wait] = []
        # By step, visit and whether one has queued. None where the stay affects nobody.
        self.stay: dict[tuple[int, int, bool], int | None] = {}
        self.wait: dict[tuple[int, int], int] = {}  # by step and the station held
        self.shares: dict[int, dict[int, float]] = collections.defaultdict(dict)  # kind, then step
        self._alike: dict[Any, int] = {}
        pending = [(entry.step, entry.holding, False) for entry in part.entries]
        seen = set(pending)
        while pending:
            for each in self._add(*pending.pop()):
                if each not in seen:
                    seen.add(each)
                    pending.append(each)
        self.stays = {n: each for n, each in enumerate(self.all) if isinstance(each, Stay)}
        self.waits = {n: each for n, each in enumerate(self.all) if isinstance(each, Wait)}
        self.priority = {n: int(steps.priority[each.step]) for n, each in self.waits.items()}
        self.impatience = {
            n: 1 / self._mean(law, "patience", each.step) if law else 0.0
            for n, each in self.waits.items()
            for law in [steps.patience[each.step]]
        }
        self.place = [each[0] if isinstance(each, Stay) else each.holding for each in self.all]
        self.unbounded = [n for n, place in enumerate(self.place) if place not in part.stations]
        self.roomy = {
            n for n in self.unbounded if n in self.waits and steps.room[self.all[n][0]] == UNLIMITED
        }
        self.callers = collections.defaultdict(list)  # by station: the kinds, and their visits
        for n in sorted(self.waits, key=self.priority.__getitem__):
            for visit in structure.visits[self.waits[n].step]:
                self.callers[self.station[visit]].append((n, visit))
        self.ordered = self._ordered()

    def _add(self, step: int, holding: int, has_queued: bool) -> Iterator[tuple[int, int, bool]]:
        """Add the kinds of one who enters a step, and yield how it may enter the next."""
        structure = self.structure
        visits = structure.visits[step]
        can_queue = step in structure.waiting and all(self.station[v] != holding for v in visits)
        for visit, flag in itertools.product(
            visits or [NOWHERE], {has_queued, has_queued | can_queue}
        ):
            stay = self._stay(step, visit, flag)
            self.stay[step, visit, flag] = self._number(stay) if stay else None
            if not stay:
                continue
            for onward, _ in stay.onward:
                held = stay.station if structure.steps.holds[onward] else NOWHERE
                yield onward, held, stay.has_queued
        if can_queue:
            n = self.wait[step, holding] = self._number(Wait(self._first_alike(step), holding))
            self.shares[n][step] = sum(e.rate for e in self.part.entries if e.step == step) or 1.0

    def _number(self, kind: Stay | Wait) -> int:
        if kind not in self.all:
            self.all.append(kind)
        return self.all.index(kind)

    def _stay(self, step: int, visit: int, has_queued: bool) -> Stay | None:
        structure = self.structure
        onward = tuple(each for each in structure.moves[step].items() if each[0] in self.part.steps)
        if visit == NOWHERE:
            station, law = NOWHERE, structure.steps.delay[step]
        else:
            station, law = self.station[visit], structure.layout.laws[visit]
        if not onward and station not in self.part.stations:
            return None
        may_queue = bool(structure.later[step] & structure.waiting)
        return Stay(station, self._mean(law, "service", step), onward, has_queued and may_queue)

    def _mean(self, law: Law | None, key: str, step: int) -> float:
        if (mean := exponential_mean(law)) is None:
            raise Unsupported(f"the {key} of {self.structure.name(step)} is not exponential")
        return mean

    def _first_alike(self, step: int) -> int:
        """Poisson streams that fare alike in the queue share it in proportion to their rates."""
        structure, steps = self.structure, self.structure.steps
        is_fed = any(step in structure.moves[other] for other in self.part.steps)
        holds = any(e.step == step and e.holding != NOWHERE for e in self.part.entries)
        if is_fed or holds or steps.room[step] < UNLIMITED:
            return step
        stays = ((self.reserve[v], self._stay(step, v, True)) for v in structure.visits[step])
        key = steps.priority[step], steps.patience[step], frozenset(stays)
        return self._alike.setdefault(key, step)

    def _ordered(self) -> set[int]:
        """The kinds that vie with another of their priority, so that a state needs their order."""
        ordered = set()
        for callers in self.callers.values():
            for (one, _), (other, _) in itertools.combinations(callers, 2):
                if one != other and self.priority[one] == self.priority[other]:
                    ordered |= {one, other}
                    if {one, other} & self.roomy:
                        names = {self.structure.name(self.waits[n].step) for n in (one, other)}
                        raise Unsupported(
                            "customers who differ wait in one line at "
                            f"{' and '.join(sorted(names))}, and without a limit on its room its "
                            "orders are too many to list"
                        )
        return ordered


class Rules:
    """The moves under one allocation.

    A kind's count stops at its `tops`. The `saturated` queues are taken never to empty.
    """

    def __init__(
        self,
        kinds: Kinds,
        servers: Mapping[int, float],
        tops: Mapping[int, int],
        saturated: frozenset[int],
    ) -> None:
        self.kinds, self.servers, self.saturated = kinds, servers, saturated
        self.size, steps = len(kinds.all), kinds.structure.steps
        self.tops = [tops.get(n, math.inf) for n in range(self.size)]
        self.at = {s: [n for n, place in enumerate(kinds.place) if place == s] for s in servers}
        self.holds, self.room = steps.holds.tolist(), steps.room.tolist()
        self.in_queue = {
            step: [n for n, each in kinds.waits.items() if each.step == step]
            for step in kinds.part.steps
        }

    def start(self) -> State:
        state = [int(n in self.saturated) for n in range(self.size)]
        for station, servers in self.servers.items():
            for _ in range(int(servers) if self.saturated else 0):
                self._offer(state, station)
        return tuple(state)

    def moves(self, state: State) -> Iterator[tuple[list[int], float, Events]]:
        """Each next state with its rate, and what happens on the way."""
        for step, holding, rate in self.kinds.part.entries:
            yield from self._enter(list(state), step, holding, False, rate, ())
        for n, stay in self.kinds.stays.items():
            if not state[n]:
                continue
            rate, left = state[n] / stay.mean, 1.0
            finished = list(state)
            finished[n] -= 1
            gone = finished.copy()
            called = self._offer(gone, stay.station)
            for step, share in stay.onward:
                left -= share
                if self.holds[step]:
                    after, holding, events = finished, stay.station, called[:0]
                else:
                    after, holding, events = gone, NOWHERE, called
                yield from self._enter(
                    after.copy(), step, holding, stay.has_queued, rate * share, events
                )
            if left > 1e-12:
                yield gone, rate * left, called
        for n, impatience in self.kinds.impatience.items():
            if not (impatience and state[n]):
                continue
            places = [i for i in range(self.size, len(state)) if state[i] == n]
            for place in places or [len(state)]:
                after = [*state[:place], *state[place + 1 :]]
                after[n] -= 1
                events = self._offer(after, self.kinds.place[n])
                yield after, impatience * (1 if places else state[n]), events

    def _free(self, state: list[int], station: int) -> float:
        return self.servers[station] - sum([state[n] for n in self.at[station]])

    def _enter(
        self, state: list[int], step: int, holding: int, queued: bool, rate: float, events: Events
    ) -> Iterator[tuple[list[int], float, Events]]:
        """One who asks a step's stations in turn. Its own server is not in `state`."""
        kinds = self.kinds
        for visit in kinds.structure.visits[step] or [NOWHERE]:
            station, share = kinds.station[visit] if visit != NOWHERE else NOWHERE, 1.0
            if station in self.servers and station != holding:
                share = min(self._free(state, station) - kinds.reserve[visit], 1)
            if share > 0:
                after, n = state.copy(), kinds.stay[step, visit, queued]
                if n is not None and after[n] < self.tops[n]:
                    after[n] += 1
                called = self._offer(after, holding) if station != holding else ()
                yield after, rate * share, (*events, ("served", visit), *called)
                if share == 1:
                    return
                rate *= 1 - share
            events = (*events, ("refused", visit))
        n = kinds.wait.get((step, holding))
        if n is None or sum([state[m] for m in self.in_queue[step]]) >= self.room[step]:
            yield state, rate, (*events, ("turned_away", step), *self._offer(state, holding))
            return
        if n not in self.saturated and state[n] < self.tops[n]:
            state[n] += 1
            if n in kinds.ordered:
                state.append(n)
                state[self.size :] = sorted(state[self.size :], key=kinds.priority.__getitem__)
        yield state, rate, (*events, ("joined", n), *([] if queued else [("waited", step)]))

    def _offer(self, state: list[int], station: int) -> Events:
        """Give a free server to whoever is next, which may free another in turn."""
        kinds, events = self.kinds, []
        while callers := [each for each in kinds.callers.get(station, ()) if state[each[0]]]:
            free = self._free(state, station)
            if not (able := [each for each in callers if free > kinds.reserve[each[1]]]):
                break
            n, visit = able[0]
            if n in kinds.ordered:
                rivals = (e for e in able if e[0] in kinds.ordered)
                n, visit = min(rivals, key=lambda each: state.index(each[0], self.size))
                del state[state.index(n, self.size)]
            state[n] -= n not in self.saturated
            stay = kinds.stay[kinds.waits[n].step, visit, True]
            assert stay is not None
            state[stay] += 1
            events.append(("called", n, station))
            station = kinds.place[n]
        return tuple(events)
