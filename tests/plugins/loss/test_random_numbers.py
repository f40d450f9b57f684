"""The simulator's own random numbers, against the laws that they stand for."""

import numpy as np
from scipy import stats

from lossnet.plugin import Exponential
from lossnet_plugins.loss.replay.random_numbers import sample, uniforms

SIZE = 400_000


def test_uniform_draws_fill_a_cube_evenly():
    """Neighbours become the stays of one customer, and calls follow one another."""
    rng = np.random.default_rng(1)
    first, second = (uniforms(rng, SIZE, 2.0, 5.0) for _ in range(2))
    points = np.column_stack([first[::2], first[1::2], second[::2]])
    counts, _ = np.histogramdd(points, bins=16, range=[(2, 5)] * 3)
    assert counts.sum() == len(points)
    assert 1e-4 < stats.chisquare(counts.ravel()).pvalue < 1 - 1e-4


def test_exponential_draws_follow_their_law_into_its_tail():
    draws = sample(Exponential(mean=3), np.random.default_rng(1), SIZE)
    assert stats.kstest(draws, stats.expon(scale=3).cdf).pvalue > 1e-4
    assert stats.binomtest(int((draws > 3 * 8).sum()), SIZE, np.exp(-8)).pvalue > 1e-4
