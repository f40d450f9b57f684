"""The Markov chain of one part of a network, built a kind of move at a time for all states."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Floats, Ints, stationary
from lossnet_plugins.loss.markov.parts import Step
from lossnet_plugins.loss.markov.states import Kind, Pool, strides

Matrices = tuple[Floats, Floats]
_DRIFT = 1e-6  # the imbalance of flows allowed. Less refuses more chains; more lets errors through


class Moves(NamedTuple):
    """Jumps between states. `target` is where a jump has got to so far."""

    source: Ints
    target: Ints
    rate: Floats

    def thinned(self, share: Floats) -> "Moves":
        kept = np.flatnonzero(share)
        return Moves(self.source[kept], self.target[kept], self.rate[kept] * share[kept])

    def scaled(self, factor: float) -> "Moves":
        return Moves(self.source, self.target, self.rate * factor)


def _concatenated(pieces: Sequence[Moves]) -> Moves:
    return pieces[0] if len(pieces) == 1 else Moves(*map(np.concatenate, zip(*pieces, strict=True)))


class Chain:
    """A state has a digit for each pool of servers, and one for the phase of each stream.

    `laws` holds each kind's initial vector and generator, and `streams` their D0 and D1. The chain
    adds the changes of phase itself. Its user adds what happens on arrival and after service.
    """

    def __init__(
        self,
        pools: Sequence[Pool],
        laws: Mapping[Kind, Matrices],
        streams: Mapping[int, Matrices],
        capacity: Mapping[int, float],
    ) -> None:
        for pool in pools:
            pool.list_states()
        sizes = [pool.counts.shape[1] for pool in pools] + [len(d0) for d0, _ in streams.values()]
        self.states = np.arange(math.prod(sizes))
        self._laws, self._streams, self._capacity = laws, streams, capacity
        factors: list[Pool | int] = [*pools, *streams]
        self._digits = {
            factor: (self.states // stride % size, stride)
            for factor, size, stride in zip(factors, sizes, strides(sizes), strict=True)
        }
        self._pool_at = {station: pool for pool in pools for station in pool.stations}
        self._moves = [Moves(self.states[:0], self.states[:0], np.zeros(0))]
        for stream, (hidden, _) in streams.items():
            self._moves += self._switches(stream, hidden - np.diag(hidden.diagonal()))
        for kind, (_, generator) in laws.items():
            for old, new in np.argwhere(generator > 0):
                leaving = self._leaving(kind, old, generator[old, new])
                self.add(self._entering(kind, new, leaving))

    def add(self, moves: Moves) -> None:
        self._moves.append(moves)

    def arrivals(self, stream: int | None) -> Moves:
        """Those of a stream, or else of a Poisson process of rate 1."""
        if stream is None:
            return Moves(self.states, self.states, np.ones(len(self.states)))
        return _concatenated(list(self._switches(stream, self._streams[stream][1])))

    def departures(self, kind: Kind) -> Moves:
        exits = -self._laws[kind][1].sum(axis=1)
        return _concatenated(
            [self._leaving(kind, p, rate) for p, rate in enumerate(exits) if rate > 0]
        )

    def room(self, step: Step, moves: Moves) -> Floats:
        """For each move, the probability that the step's station admits the customer."""
        spare = np.full(len(moves.rate), self._capacity[step.station] - step.units - step.reserve)
        if pool := self._pool_at.get(step.station):
            busy = pool.busy[pool.stations.index(step.station)]
            spare -= busy[self._digits[pool][0][moves.target]]
        return np.asarray(np.clip(spare + 1, 0, 1))

    def admit(self, kind: Kind, moves: Moves) -> None:
        """Add moves that end with one more customer in service."""
        initial = self._laws[kind][0]
        for phase in np.flatnonzero(initial).tolist():
            self.add(self._entering(kind, phase, moves.scaled(initial[phase])))

    def solve(self) -> Floats:
        """The long-run probability of each state."""
        from scipy.sparse import coo_array

        moves, self._moves, size = _concatenated(self._moves), [], len(self.states)
        with contextlib.suppress(Unsupported):
            long_run = stationary(coo_array((moves.rate, moves[:2]), shape=(size, size)))
            if self._is_balanced(moves, long_run):
                return long_run
        raise Unsupported(
            f"The equations of this Markov chain of {size:,} states did not converge, as happens "
            "when its time scales lie very far apart. Simulate it with --evaluator fast."
        )

    def _is_balanced(self, moves: Moves, long_run: Floats) -> bool:
        """Whether each digit rises as fast as it falls. A small residual can hide a slow one."""
        flow = long_run[moves.source] * moves.rate
        for digit, _ in self._digits.values():
            change = digit[moves.target] - digit[moves.source]
            if abs(flow @ change) > _DRIFT * (flow @ abs(change)) and long_run @ digit > _DRIFT:
                return False
        return True

    def _switches(self, stream: int, rates: Floats) -> Iterator[Moves]:
        phase, stride = self._digits[stream]
        for old in range(len(rates)):
            source = np.flatnonzero(phase == old)
            for new in np.flatnonzero(rates[old]):
                rate = np.full(len(source), rates[old, new])
                yield Moves(source, source + (new - old) * stride, rate)

    def _leaving(self, kind: Kind, phase: int, rate: float) -> Moves:
        pool = self._pool_at[kind.holding[0][0]]
        (digit, stride), slot = self._digits[pool], pool.first[kind] + phase
        source = np.flatnonzero(pool.counts[slot][digit])
        old = digit[source]
        target = source + (pool.fewer[slot][old] - old) * stride
        return Moves(source, target, pool.counts[slot][old] * float(rate))

    def _entering(self, kind: Kind, phase: int, moves: Moves) -> Moves:
        pool = self._pool_at[kind.holding[0][0]]
        digit, stride = self._digits[pool]
        old = digit[moves.target]
        new = pool.more[pool.first[kind] + phase][old]
        return moves._replace(target=moves.target + (new - old) * stride)
