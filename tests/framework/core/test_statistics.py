import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lossnet
from lossnet.plugin import Ratio, Region


def test_the_interval_of_a_mean_is_students():
    values = np.random.default_rng(1).normal(size=9)
    estimate = lossnet.Estimate.of_mean(values)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (estimate.low, estimate.high) == pytest.approx(expected)


@pytest.mark.parametrize("episodes", [0.02, 0.2, 2, 50])
def test_intervals_cover_a_loss_that_comes_in_bursts(episodes):
    rng, trials, burst, customers = np.random.default_rng(2), 2000, 4, 10_000
    seen = rng.poisson(episodes, (16, trials))
    lost = seen + rng.negative_binomial(np.maximum(seen, 1), 1 / burst) * (seen > 0)
    low, high = Ratio(lost * 1.0, np.full(lost.shape, customers), burst=burst, most=1).bounds(0.975)
    truth = episodes * burst / customers
    covered = np.mean((low <= truth) & (truth <= high))
    assert covered >= 0.9 - 3 * np.sqrt(0.9 * 0.1 / trials)


def test_with_no_loss_seen_the_bound_is_clopper_and_pearsons():
    estimate = Ratio(np.zeros(10), np.full(10, 100.0), burst=1, most=1).estimate()
    assert (estimate.low, estimate.high) == pytest.approx((0, 1 - 0.025 ** (1 / 1000)))


def test_a_ratio_of_nothing_is_undefined():
    assert Ratio(np.zeros(4), np.zeros(4)).estimate() is None


@given(st.integers(0, 10**6))
def test_rounding_lands_within_bounds_and_limits(seed):
    rng = np.random.default_rng(seed)
    lows, costs = rng.integers(0, 3, 4), rng.uniform(0, 3, 4) * (rng.random(4) > 0.2)
    budget, servers = lows @ costs + rng.uniform(0, 9), lows.sum() + rng.integers(9)
    network = lossnet.Network(
        stations={
            str(s): {"service": {"mean": 1}, "cost": costs[s], "min": lows[s], "max": lows[s] + 5}
            for s in range(4)
        },
        classes={"k": {"arrivals": {"rate": 3}, "path": list("0123")}},
        limits={"budget": budget, "servers": servers},
    )
    rounded = Region.of(network).round(rng.uniform(-2, 12, 4))
    assert np.array_equal(rounded, rounded.round())
    assert np.all((lows <= rounded) & (rounded <= lows + 5))
    assert rounded @ costs <= budget + 1e-6
    assert rounded.sum() <= servers
