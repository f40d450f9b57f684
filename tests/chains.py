"""Markov chains whose rates change from one part of a period to the next."""

import functools

import numpy as np
from scipy.linalg import expm, null_space


def generator_of(rates):
    """The generator with these rates between states."""
    return rates - np.diag(rates.sum(axis=1))


def through(generator, time, values=None):
    """The transition matrix over so long; and from each state, the mean of `values` meanwhile.

    `values` is [state, measure]. Without it, the means are the shares of time in each state.
    """
    size = len(generator)
    values = np.eye(size) if values is None else values
    block = np.pad(np.hstack([generator * time, values]), ((0, values.shape[1]), (0, 0)))
    return np.hsplit(expm(block)[:size], [size])


@functools.cache
def erlang_part(rate, servers, time, most, stay=1.0):
    """`through` for the number busy, up to `most`, with the share of time full as the mean."""
    busy = np.arange(most + 1)
    rates = np.diag(rate * (busy[:-1] < servers), 1) + np.diag(busy[1:] / stay, -1)
    onward, full = through(generator_of(rates), time, (busy >= servers)[:, None])
    return onward, full[:, 0]


def periodic(matrices):
    """The distribution that these transition matrices, taken in turn, bring back to itself."""
    lap = functools.reduce(np.matmul, matrices)
    (start,) = null_space(lap.T - np.eye(len(lap)), rcond=1e-9).T
    return start / start.sum()


def means_by_part(parts, start=None):
    """The means in each of `parts`, as `through` gives them: from `start`, or in the long run."""
    law = periodic([onward for onward, _ in parts]) if start is None else start
    means = []
    for onward, mean in parts:
        means.append(law @ mean)
        law = law @ onward
    return np.array(means)
