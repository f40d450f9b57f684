"""Tries a ghost as a real customer of a path in series, and then puts everything back.

A customer who holds a server turns others away, who then never reach the next station. A probe
that took nothing would find that station too full. So the tape is replayed with the ghost in it,
from its arrival to its last station, and the state is then restored.
"""

from typing import NamedTuple

import numpy as np

from lossnet.plugin import Floats, Ints, bare_kernel
from lossnet_plugins.evaluators.replay import kernels
from lossnet_plugins.evaluators.replay.chances import salt_from
from lossnet_plugins.evaluators.replay.drawing import SLOT_SHIFT, STEP_MASK, Chunk
from lossnet_plugins.evaluators.replay.lanes import Batch, aligned, one_block
from lossnet_plugins.evaluators.replay.script import Script
from lossnet_plugins.evaluators.replay.simd import LANES, add_where, unpack


class Twins(NamedTuple):
    """By step. All but `counter` matter only where that is not -1, at a ghost's arrival."""

    counter: Ints
    last: Ints  # the step at which the ghost asks for its last station
    shift: Ints  # from the ghost's steps to those of its class


class Bench(NamedTuple):
    """The trials of one block of lanes, in one replication."""

    trials: Ints  # by counter
    passed: np.ndarray  # by counter
    free: np.ndarray  # the rest is room to work in
    events: Ints
    present: Ints


def twins(script: Script, tried: dict[int, int]) -> Twins:
    first, ghosts = script.layout.first, np.array(list(tried))
    counter, last, shift = np.full((3, len(script.steps.arrives)), -1)
    counter[first[ghosts]] = np.arange(len(ghosts))
    last[first[ghosts]] = first[ghosts + 1] - 1
    shift[first[ghosts]] = first[list(tried.values())] - first[ghosts]
    return Twins(counter, last, shift)


class Trials:
    """One replay of a batch, which tries each ghost. It runs behind the tape, to read ahead."""

    def __init__(self, batch: Batch, ghosts: Twins) -> None:
        self.batch, self.ghosts, self.state = batch, ghosts, batch.start()
        shape = len(batch.free), ghosts.counter.max() + 1
        self.trials, self.passed = np.zeros(shape, np.int64), aligned(shape, np.int64)
        self.waiting, self.salt = np.empty(0, np.int64), 0

    def replay(self, chunk: Chunk) -> None:
        self.state, self.salt = self.batch.widened(self.state, chunk), chunk.salt
        if chunk.is_counted:
            self.waiting = np.concatenate([self.waiting, chunk.events])
            self._advance(_ready(self.waiting, self.ghosts, np.empty(chunk.slots, np.int64)))
        else:
            kernels.in_turn(chunk.events, chunk.salt, self.state)

    def finish(self) -> tuple[Floats, Floats]:
        """The trials by ghost, and those that got through by allocation and ghost."""
        self._advance(len(self.waiting))
        passed = self.passed.transpose(0, 2, 1).reshape(len(self.passed) * LANES, -1)
        return self.trials[0].astype(float), passed[: self.batch.count].astype(float)

    def _advance(self, count: int) -> None:
        free = np.empty_like(self.state.free[0]).reshape(-1)
        events, present = np.empty((2, len(self.waiting)), np.int64)
        for block in range(len(self.passed)):
            bench = Bench(self.trials[block], self.passed[block], free, events, present)
            state = one_block(self.state, block)
            _replay_trying(self.waiting, count, self.salt, state, self.ghosts, bench)
        self.waiting = self.waiting[count:]


@bare_kernel
def _replay_trying(
    events: Ints, count: int, salt: int, state: kernels.State, ghosts: Twins, bench: Bench
) -> None:
    """Replay the first `count` events. A trial may read on beyond them."""
    done, present = 0, state.present[0]
    for index in range(count):
        step = events[index] & STEP_MASK
        if ghosts.counter[step] < 0:
            continue
        slot, length, is_whole = events[index] >> SLOT_SHIFT, 0, False
        kernels.in_turn(events[done:index], salt_from(salt, done), state)
        done = index
        for event in events[index:]:
            is_own = event >> SLOT_SHIFT == slot
            bench.events[length] = event + ghosts.shift[step] * is_own
            bench.present[length] = present[np.uint64(event >> SLOT_SHIFT)]
            length += 1
            if is_own and event & STEP_MASK == ghosts.last[step]:
                is_whole = True
                break
        if not is_whole:  # the run ends first
            continue
        _copy(state.free.reshape(-1), bench.free)
        kernels.in_turn(bench.events[:length], salt_from(salt, index), state)
        add_where(bench.passed, ghosts.counter[step], unpack(present[slot]), 1)
        bench.trials[ghosts.counter[step]] += 1
        _copy(bench.free, state.free.reshape(-1))
        for at in range(length):
            present[np.uint64(bench.events[at] >> SLOT_SHIFT)] = bench.present[at]
    kernels.in_turn(events[done:count], salt_from(salt, done), state)


@bare_kernel
def _ready(events: Ints, ghosts: Twins, opened: Ints) -> int:
    """How many events come before the first ghost whose last station lies beyond them all.

    `opened` is room for a number for each slot.
    """
    opened[:] = len(events)
    for index in range(len(events)):
        slot, step = np.uint64(events[index] >> SLOT_SHIFT), events[index] & STEP_MASK
        if ghosts.counter[step] >= 0:
            opened[slot] = index
        elif opened[slot] < index and step == ghosts.last[events[opened[slot]] & STEP_MASK]:
            opened[slot] = len(events)
    least = len(events)
    for index in opened:
        least = min(least, index)
    return least


@bare_kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for index in range(len(source)):
        target[index] = source[index]
