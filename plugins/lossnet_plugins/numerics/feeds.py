"""Arrival times, drawn in blocks."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from lossnet import InputError
from lossnet.plugin import (
    MAP,
    MMPP,
    Arrivals,
    Floats,
    Ints,
    Poisson,
    Profile,
    Recorded,
    Renewal,
    bare_kernel,
    stationary,
)

# Larger blocks take fewer calls to numpy, and draw more in vain for a thin stream.
_SMALLEST_BLOCK, _LARGEST_BLOCK = 256, 8192
SLIVER = 2.0**-27  # of a part, for `at_start`: as in `Profile.draw`


class Feed:
    """Hands out a stream's arrival times in order, a stretch at a time."""

    def __init__(self, arrivals: Arrivals, rng: np.random.Generator) -> None:
        self._blocks, self._waiting = _blocks(arrivals, rng), np.empty(0)

    def until(self, time: float) -> Floats:
        """The arrivals before `time` that have not been handed out yet."""
        blocks = [self._waiting]
        while not len(blocks[-1]) or blocks[-1][-1] < time:
            blocks.append(next(self._blocks, np.array([np.inf])))
        times = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
        cut = times.searchsorted(time)
        self._waiting = times[cut:]
        return times[:cut]


def _blocks(arrivals: Arrivals, rng: np.random.Generator) -> Iterator[Floats]:
    """The quick ways are for the built-in classes alone, since a subclass may draw otherwise."""
    if type(arrivals) is Recorded:
        return iter([np.array(arrivals.times)])
    if not arrivals.rate:
        return iter(())
    if type(arrivals) is Renewal:
        return _renewals(arrivals, rng)
    if type(arrivals) is Profile:
        is_plain = not (arrivals.seasons or arrivals.cv or arrivals.at_start)
        return _profiled(arrivals, rng) if is_plain else _varied(arrivals, rng)
    is_chain = type(arrivals) in (Poisson, MMPP, MAP)
    return _markovian(arrivals, rng) if is_chain else _drawn(arrivals, rng)


def _drawn(arrivals: Arrivals, rng: np.random.Generator) -> Iterator[Floats]:
    stream, last = iter(arrivals.draw(rng)), 0.0
    left = len(arrivals.times) if isinstance(arrivals, Recorded) and arrivals.stays else math.inf
    for size in _block_sizes():
        if not len(times := np.fromiter(itertools.islice(stream, size), float)):
            if isinstance(arrivals, Recorded):
                return
            raise InputError(f"'{arrivals.tag}' ran out of arrivals. Yield them without end.")
        # The kernels index memory by time, and check nothing.
        if not (np.diff(times, prepend=last) >= 0).all():
            raise InputError(f"'{arrivals.tag}' drew arrivals out of order. Yield them in order.")
        if (left := left - len(times)) < 0:
            raise InputError(f"'{arrivals.tag}' drew more arrivals than it has stays. Draw fewer.")
        last = times[-1]
        yield times


def _block_sizes() -> Iterator[int]:
    size = _SMALLEST_BLOCK
    while True:
        yield size
        size = min(2 * size, _LARGEST_BLOCK)


def _renewals(arrivals: Renewal, rng: np.random.Generator) -> Iterator[Floats]:
    times = arrivals.gaps.sample(rng, 1) * rng.random()
    for size in _block_sizes():
        yield times
        gaps = arrivals.gaps.sample(rng, size)
        gaps[0] += times[-1]
        times = gaps.cumsum()


def _profiled(arrivals: Profile, rng: np.random.Generator) -> Iterator[Floats]:
    """A Poisson stream of rate 1, on a clock that runs at the profile's rate."""
    edges = np.linspace(0, arrivals.period, len(arrivals.rates) + 1)
    expected = np.concatenate([[0], np.cumsum(arrivals.rates) * edges[1]])
    reached = 0.0
    for size in _block_sizes():
        counts = reached + rng.standard_exponential(size).cumsum()
        periods, within = np.divmod(counts, expected[-1])
        yield periods * arrivals.period + np.interp(within, expected, edges)
        reached = counts[-1]


def _varied(arrivals: Profile, rng: np.random.Generator) -> Iterator[Floats]:
    """As `_profiled`, but the clock is laid out afresh for each stretch of whole periods."""
    parts, rates = len(arrivals.rates), arrivals.all_rates
    width, first = arrivals.period / parts, 0
    for size in _block_sizes():
        periods = math.ceil(min(size / (arrivals.rate * arrivals.period), _LARGEST_BLOCK / parts))
        edges = first + np.arange(periods * parts + 1)
        means = rates[edges[:-1] % len(rates)] * width
        if (variance := (arrivals.cv or 0) ** 2) > 1e-30:
            means *= np.repeat(rng.gamma(1 / variance, variance, periods), parts)
        expected = np.concatenate([[0], means.cumsum()])
        reached, first = 0.0, int(edges[-1])
        while reached < expected[-1]:
            wanted = min(int(expected[-1] - reached) + _SMALLEST_BLOCK, _LARGEST_BLOCK)
            counts = reached + rng.standard_exponential(wanted).cumsum()
            places = np.interp(counts[counts < expected[-1]], expected, edges)
            if arrivals.at_start:
                places = np.floor(places) + SLIVER * (places - places % 1 / 2)
            yield places * width
            reached = counts[-1]


def _markovian(arrivals: Arrivals, rng: np.random.Generator) -> Iterator[Floats]:
    matrices = arrivals.matrices()
    assert matrices is not None
    hidden, arriving = matrices
    totals = -hidden.diagonal()
    # A jump to column j brings an arrival if j < states. The likeliest jumps are tried first.
    probabilities = np.hstack([arriving, hidden + np.diag(totals)]) / totals[:, None]
    jumps = np.argsort(-probabilities, axis=1, kind="stable")
    thresholds = np.take_along_axis(probabilities, jumps, axis=1).cumsum(axis=1)
    thresholds /= thresholds[:, -1:]
    state, clock = int(rng.choice(len(totals), p=stationary(hidden + arriving))), 0.0
    for size in _block_sizes():
        times, picks = rng.standard_exponential(size), rng.random(size)
        count, state, clock = _walk(1 / totals, jumps, thresholds, times, picks, state, clock)
        yield times[:count]


@bare_kernel
def _walk(
    sojourns: Floats,
    jumps: Ints,
    thresholds: Floats,
    times: Floats,
    picks: Floats,
    state: int,
    clock: float,
) -> tuple[int, int, float]:
    """Make one jump for each exponential in `times`, and leave the arrival times at its front."""
    count, states = 0, len(sojourns)
    for step in range(len(times)):
        clock += times[step] * sojourns[state]
        rank = 0
        while picks[step] >= thresholds[state, rank]:
            rank += 1
        state = jumps[state, rank]
        if state < states:
            times[count] = clock
            count += 1
        else:
            state -= states
    return count, state, clock
