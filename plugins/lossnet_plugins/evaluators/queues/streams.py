"""Arrival times in blocks, which is many times quicker than one by one."""

from collections.abc import Iterator, Mapping

import numpy as np

from lossnet.plugin import (
    Arrivals,
    Exponential,
    Floats,
    Ints,
    Law,
    Poisson,
    Profile,
    Renewal,
    kernel,
    stationary,
)


def arrival_blocks(arrivals: Arrivals, rng: np.random.Generator, size: int) -> Iterator[Floats]:
    """Times in order and without end, from a stream whose rate is above 0."""
    if isinstance(arrivals, Poisson):
        return _renewal(Exponential(1 / arrivals.rate), 0.0, rng, size)
    if isinstance(arrivals, Renewal):
        # The first gap is cut at a random point, so that no two streams keep step.
        return _renewal(arrivals.gaps, rng.random(), rng, size)
    if isinstance(arrivals, Profile):
        return _profile(arrivals, rng, size)
    matrices = arrivals.matrices()
    assert matrices is not None, "the model refuses recorded arrivals"
    return _markovian(*matrices, rng, size)


def merged(streams: Mapping[int, Iterator[Floats]], window: float) -> Iterator[tuple[Floats, Ints]]:
    """For each window of time in turn, the arrivals of all streams and the key of each one's."""
    ahead, end = {key: np.zeros(0) for key in streams}, 0.0
    while True:
        end += window
        parts = []
        for key, blocks in streams.items():
            drawn = [ahead[key]]
            while not len(drawn[-1]) or drawn[-1][-1] < end:
                drawn.append(next(blocks))
            times = np.concatenate(drawn)
            cut = times.searchsorted(end)
            parts.append(times[:cut])
            ahead[key] = times[cut:]
        times, keys = np.concatenate(parts), np.repeat(list(streams), list(map(len, parts)))
        order = np.argsort(times, kind="stable") if len(parts) > 1 else slice(None)
        yield times[order], keys[order]


def _renewal(gaps: Law, cut: float, rng: np.random.Generator, size: int) -> Iterator[Floats]:
    times = gaps.sample(rng, size).cumsum()
    times -= cut * times[0]
    while True:
        yield times
        times = times[-1] + gaps.sample(rng, size).cumsum()


def _profile(profile: Profile, rng: np.random.Generator, size: int) -> Iterator[Floats]:
    """A Poisson stream of rate 1, on a clock that runs at the profile's rates."""
    rates, width = np.array(profile.rates), profile.period / len(profile.rates)
    expected = np.append(0, rates.cumsum() * width)
    for counts in _renewal(Exponential(1.0), 0.0, rng, size):
        periods, rest = np.divmod(counts, expected[-1])
        part = expected.searchsorted(rest, side="right") - 1
        yield periods * profile.period + part * width + (rest - expected[part]) / rates[part]


def _markovian(
    hidden: Floats, arriving: Floats, rng: np.random.Generator, size: int
) -> Iterator[Floats]:
    states, totals = len(hidden), -hidden.diagonal()
    rates = np.hstack([hidden + np.diag(totals), arriving]).cumsum(axis=1)
    state, clock = int(rng.choice(states, p=stationary(hidden + arriving))), 0.0
    while True:
        jumps = _walk(rates / rates[:, -1:], state, rng.random(size))
        path = np.append(state, jumps % states)
        times = clock + (rng.standard_exponential(size) / totals[path[:-1]]).cumsum()
        state, clock = int(path[-1]), times[-1]
        yield times[jumps >= states]


@kernel
def _walk(thresholds: Floats, state: int, chances: Floats) -> Ints:
    """The jumps of a chain. Jump j leads to state j modulo the number of states."""
    jumps = np.empty(len(chances), np.int64)
    for step, chance in enumerate(chances):
        jump = 0
        while thresholds[state, jump] <= chance:
            jump += 1
        jumps[step], state = jump, jump % len(thresholds)
    return jumps
