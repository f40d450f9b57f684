"""Simulates calls that hold their whole path, under several policies on the same calls."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from lossnet.components.policies.policy import Policy
from lossnet.components.policies.values import Values, ValueTable
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.execution.executors import Tick
from lossnet.network.arrivals import Poisson
from lossnet.network.horizon import Horizon
from lossnet.network.layout import Layout
from lossnet.tasks.control import replay_kernel

CHUNK = 30_000  # calls drawn at a time
# A call that ends as another arrives goes first, even where rounding blurs the instant.
DEPARTURE_LEAD = 2.0**-38


@attrs.frozen(eq=False)
class Chunk:
    """The events of a stretch of time, as if nobody were refused.

    Calls are numbered afresh: first those `kept` from the chunk before, then the new ones.
    """

    kept: Ints
    events: Ints
    owner: Ints
    counted: Bools


@attrs.frozen(eq=False)
class Replication:
    arrived: Ints  # by class
    lost: Ints  # [policy, class]
    seen: Ints  # [policy, sighting, class]: the calls in progress that some arrivals found


def replicate(
    layout: Layout,
    policies: Sequence[Policy],
    horizon: Horizon,
    sightings: int,
    seed: np.random.SeedSequence,
    tick: Tick,
) -> Replication:
    players = [Player(policy) for policy in policies]
    arrived = np.zeros(len(layout.rate), np.int64)
    gap = math.ceil(horizon.length * layout.rate.sum() / sightings) if sightings else 0
    for chunk, share in _chunks(layout, horizon, np.random.default_rng(seed)):
        pauses: list[int] = []
        if gap:
            is_measured = (chunk.events >= 0) & chunk.counted[np.maximum(chunk.events, 0)]
            pauses = np.flatnonzero(is_measured)[-arrived.sum() % gap :: gap].tolist()
        arrived += np.bincount(chunk.owner[chunk.counted], minlength=len(arrived))
        for player in players:
            player.play(chunk, pauses)
        tick(share)
    seen = np.array([player.seen for player in players], np.int64)
    return Replication(
        arrived,
        np.array([player.classes[:-1, replay_kernel.LOST] for player in players]),
        seen.reshape(len(players), -1, len(arrived)),
    )


def _chunks(
    layout: Layout, horizon: Horizon, rng: np.random.Generator
) -> Iterator[tuple[Chunk, float]]:
    """Each chunk, and its share of the run."""
    count = max(math.ceil(horizon.end * layout.rate.sum() / CHUNK), 1)
    edges = np.linspace(0, horizon.end, count + 1).tolist()
    owner, ends, kept = np.zeros(0, np.int64), np.zeros(0), np.zeros(0, np.int64)
    for edge, (times, classes) in zip(edges[1:], _arrivals(layout, edges, rng), strict=True):
        stays = np.empty(len(times))
        by_class, sizes = classes.argsort(kind="stable"), np.bincount(classes)
        for k, calls in enumerate(np.split(by_class, sizes.cumsum())[:-1]):
            stays[calls] = layout.laws[layout.first[k]].sample(rng, len(calls))
        new_ends = np.maximum((times + stays) * (1 - DEPARTURE_LEAD), times)
        old, new = np.arange(len(kept)), len(kept) + np.arange(len(times))
        # A stable sort of this order settles ties: earlier calls end before later ones arrive.
        when = np.concatenate([ends[kept], np.column_stack([times, new_ends]).ravel()])
        events = np.concatenate([~old, np.column_stack([new, ~new]).ravel()])
        events = events[when.argsort(kind="stable")[: np.count_nonzero(when <= edge)]]
        owner, ends = np.concatenate([owner[kept], classes]), np.concatenate([ends[kept], new_ends])
        counted = np.concatenate([np.zeros(len(kept), bool), times >= horizon.warmup])
        yield Chunk(kept, events, owner, counted), 1 / count
        kept = np.flatnonzero(ends > edge)


def _arrivals(
    layout: Layout, edges: Sequence[float], rng: np.random.Generator
) -> Iterator[tuple[Floats, Ints]]:
    """Between each two edges, the times and classes of the calls, in order."""
    poisson, others = layout.rate.copy(), []
    for stream in layout.streams:
        if not isinstance(stream.arrivals, Poisson):
            poisson[list(stream.classes)] = 0
            others.append((stream, _split(stream.arrivals.draw(rng), edges[1:])))
    for start, end in itertools.pairwise(edges):
        classes = [np.repeat(np.arange(len(poisson)), rng.poisson(poisson * (end - start)))]
        times = [rng.uniform(start, end, len(classes[0]))]
        for stream, stretches in others:
            times.append(np.array(next(stretches)))
            classes.append(rng.choice(stream.classes, len(times[-1]), p=stream.chances))
        order = np.concatenate(times).argsort(kind="stable" if others else None)
        yield np.concatenate(times)[order], np.concatenate(classes)[order]


def _split(times: Iterator[float], edges: Sequence[float]) -> Iterator[list[float]]:
    time = next(times, math.inf)
    for edge in edges:
        stretch = []
        while time <= edge:
            stretch.append(time)
            time = next(times, math.inf)
        yield stretch


class Player:
    """One policy's network, as the kernel's arrays."""

    def __init__(self, policy: Policy) -> None:
        traffic, self.policy = policy.traffic, policy
        count = len(traffic.classes)
        owner, station = np.nonzero(traffic.units)
        parts, counts, integers, reals = _pack(policy.values)
        kinds = np.array([each.kind for each in policy.values], np.int64).reshape(-1, count).T
        sharer, part = np.nonzero(kinds >= 0)
        classes = self.classes = np.zeros((count + 1, replay_kernel.LOST + 1), np.int64)
        classes[:, replay_kernel.FIRST_VISIT] = owner.searchsorted(np.arange(count + 1))
        classes[:, replay_kernel.FIRST_SHARE] = sharer.searchsorted(np.arange(count + 1))
        classes[:-1, replay_kernel.RESERVE] = 0 if policy.reserve is None else policy.reserve
        classes[:-1, replay_kernel.MOST] = (
            traffic.capacity.max() if policy.most is None else policy.most
        )
        self.arrays: tuple[Any, ...] = (
            classes,
            policy.ceiling,
            np.column_stack([station, traffic.units[owner, station]]),
            traffic.capacity.copy(),
            np.column_stack([part, parts[part, replay_kernel.COUNTS] + 1 + kinds[sharer, part]]),
            parts,
            counts,
            integers,
            reals,
        )
        self.admitted = np.zeros(0, bool)
        self.seen: list[Ints] = []

    def play(self, chunk: Chunk, pauses: Sequence[int]) -> None:
        """Play the chunk, and note the calls in progress just before the events `pauses`."""
        newcomers = np.zeros(len(chunk.owner) - len(chunk.kept), bool)
        self.admitted = np.concatenate([self.admitted[chunk.kept], newcomers])
        arrays = (chunk.events, chunk.owner, chunk.counted, self.admitted, *self.arrays)
        calls, event = self.classes[None, :-1, replay_kernel.CALLS], 0
        opening = replay_kernel.NO_RULE if self.policy.rule is None else replay_kernel.UNASKED
        for stop in (*pauses, len(chunk.events)):
            event = replay_kernel.play(event, stop, opening, *arrays)
            while event < stop:
                admits = self.policy.ask_rule(calls)[0, chunk.owner[chunk.events[event]]]
                verdict = replay_kernel.ADMIT if admits else replay_kernel.REFUSE
                event = replay_kernel.play(event, stop, verdict, *arrays)
            if stop < len(chunk.events):
                self.seen.append(calls[0].copy())


def _pack(values: Sequence[Values]) -> tuple[Ints, Ints, Ints, Floats]:
    """The parts' rows, their counts when empty, and their integers and reals end to end."""
    parts = np.zeros((len(values), replay_kernel.DIVISOR + 1), np.int64)
    counts, integers, reals = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)], [np.zeros(0)]
    for part, each in zip(parts, values, strict=True):
        kinds = part[replay_kernel.KINDS] = each.kind.max() + 1
        counts.append(np.append(1, np.zeros(kinds, np.int64)))
        if isinstance(each, ValueTable):
            starts = np.cumsum([kinds, *map(len, each.states.branches[:-1])])
            integers.append(np.concatenate([starts, *each.states.branches]))
            reals.append(each.table)
        else:
            divisor = (
                np.zeros((len(each.coefficients), 0)) if each.divisor is None else each.divisor
            )
            part[replay_kernel.TERMS], part[replay_kernel.FACTORS] = each.terms.shape
            part[replay_kernel.DIVISOR] = divisor.shape[1]
            integers.append(np.append(each.units, each.terms))
            reals.append(np.hstack([each.coefficients, divisor]).ravel())
    laid: dict[int, list[Any]] = {
        replay_kernel.COUNTS: counts,
        replay_kernel.INTEGERS: integers,
        replay_kernel.REALS: reals,
    }
    for column, pieces in laid.items():
        parts[:, column] = np.cumsum([len(piece) for piece in pieces])[:-1]
    return parts, np.concatenate(counts), np.concatenate(integers), np.concatenate(reals)
