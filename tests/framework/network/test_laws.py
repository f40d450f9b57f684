import itertools

import numpy as np
import pytest
from scipy import stats

from lossnet import InputError
from lossnet.core.schema import structure
from lossnet.plugin import Arrivals, Law

SIZE = 40_000
LAWS = [
    ({"rate": 0.5}, stats.expon(scale=2).cdf),
    ({"distribution": "gamma", "mean": 2, "cv": 0.5}, stats.gamma(4, scale=0.5).cdf),
    ({"distribution": "weibull", "mean": 2, "cv": 5**0.5}, stats.weibull_min(0.5).cdf),
    ({"distribution": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3).cdf),
    (
        {"distribution": "lognormal", "mean": np.exp(0.5), "cv": (np.e - 1) ** 0.5},
        stats.lognorm(1).cdf,
    ),
    ({"rate": 0.5, "plus": 1.5}, stats.expon(1.5, 2).cdf),
    ({"distribution": "uniform", "low": 1, "high": 4, "plus": 2}, stats.uniform(3, 3).cdf),
    # With cv 1, a Coxian law is exponential.
    ({"distribution": "coxian", "mean": 3, "cv": 1}, stats.expon(scale=3).cdf),
    (
        {"distribution": "phase-type", "initial": [1, 0], "generator": [[-2, 2], [0, -2]]},
        stats.gamma(2, scale=0.5).cdf,
    ),
]


@pytest.mark.parametrize(("table", "cdf"), LAWS)
def test_draws_follow_the_law(table, cdf):
    draws = structure(table, Law).sample(np.random.default_rng(1), SIZE)
    assert stats.kstest(draws, cdf).pvalue > 0.001


@pytest.mark.parametrize(
    "table",
    [
        *(table for table, _ in LAWS),
        {"distribution": "coxian", "mean": 2, "cv": 3},
        {"distribution": "empirical", "values": [0, 1, 5]},
        {"distribution": "deterministic", "mean": 2},
        {"distribution": "empirical", "values": [0, 1, 5], "plus": 0.25},
    ],
)
def test_a_law_knows_its_moments_and_survives_a_file(table):
    law = structure(table, Law)
    draws = law.sample(np.random.default_rng(2), SIZE)
    for power, moment in ((1, law.mean), (2, law.mean**2 * (1 + law.cv**2))):
        assert abs(np.mean(draws**power) - moment) <= 4 * stats.sem(draws**power)
    assert structure(law.to_table(), Law) == law


@pytest.mark.parametrize(
    ("table", "rate"),
    [
        ({"rate": 3}, 3),
        ({"process": "renewal", "distribution": "uniform", "low": 0, "high": 1}, 2),
        ({"process": "renewal", "mean": 0.1, "plus": 0.4}, 2),
        ({"process": "mmpp", "rates": [0, 8], "switch": [[0, 1], [3, 0]]}, 2),
        ({"process": "map", "d0": [[-4, 4], [0, -4]], "d1": [[0, 0], [4, 0]]}, 2),
        ({"process": "profile", "rates": [0, 6, 3], "period": 1}, 3),
    ],
)
def test_a_stream_brings_its_rate_and_scales(table, rate):
    arrivals = structure(table, Arrivals).scaled(1.5)
    assert arrivals.rate == pytest.approx(1.5 * rate)
    times = itertools.takewhile(lambda time: time < 2000, arrivals.draw(np.random.default_rng(3)))
    counts = np.bincount(np.fromiter(times, float).astype(int) // 50)
    assert abs(counts.mean() - 50 * 1.5 * rate) < 4 * stats.sem(counts)


@pytest.mark.parametrize(
    ("kind", "table", "remedy"),
    [
        (Law, {"distribution": "coxian", "mean": 1, "cv": 0.5}, "gamma"),
        (Law, {"distribution": "uniform", "low": 2, "high": 1}, "Swap"),
        (Law, {"mean": 1, "plus": -1}, "plus = -1 is negative"),
        (Law, {"mean": 1, "plus": "3 hours"}, "Add time_unit"),
        (Law, {"mean": 1, "pluss": 1}, "'plus'"),
        (Law, {"mean": 0, "plus": 1}, "mean: 0 is not positive"),
        (Arrivals, {"rate": 1, "plus": 1}, "plus: unknown key"),
        (Law, {"distribution": "phase-type", "initial": [1], "generator": [[0]]}, "diagonal"),
        (Arrivals, {"process": "mmpp", "rates": [1, 2], "switch": [[0, 1], [0, 0]]}, "connect"),
        (Arrivals, {"process": "map", "d0": [[-1]], "d1": [[2]]}, "to -2"),
        (Arrivals, {"process": "recorded", "times": [2, 1], "span": 3}, "Sort"),
    ],
)
def test_what_is_no_law_is_refused_with_a_remedy(kind, table, remedy):
    with pytest.raises(InputError, match=remedy):
        structure(table, kind)
