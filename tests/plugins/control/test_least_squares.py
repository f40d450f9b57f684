"""The recursions of Chapter 5 against matrices with a row for every state."""

import itertools
import math
import typing

import numpy as np
import pytest
from hypothesis import given, settings

import lossnet
from link_cases import Plain, judge_of, link, links, small_link, ten_classes
from lossnet_plugins.control.krishnan_hubner import KrishnanHubner
from lossnet_plugins.control.least_squares import LeastSquares
from lossnet_plugins.control.methods.fitting import Basis, BasisName, normal_equations
from lossnet_plugins.control.methods.links import Link
from lossnet_plugins.control.methods.moments import EqualMoments

BASES = typing.get_args(BasisName)
WEIGHTS = ("equal", "stationary")


def expansion(plain, name):
    """The matrix X, from equations 5.19, 5.20, 5.33 and 5.44."""
    kind = plain.traffic.kind
    counts = [plain.calls[:, kind == k].sum(axis=1) for k in range(kind.max() + 1)]
    one, squares = np.ones(len(plain.calls)), [i**2 for i in counts]
    columns = {
        "piecewise-constant": [one],
        "piecewise-linear": [one, *counts],
        "quadratic": counts + squares,
        "quadratic-cross": counts + squares + [i * j for i, j in itertools.combinations(counts, 2)],
        "cubic": counts + squares + [i**3 for i in counts],
    }[name]
    if name.startswith("piecewise"):
        levels = range(plain.traffic.capacity[0] + 1)
        columns = [column * (plain.busy == c) for c in levels for column in columns]
    return np.column_stack(columns)


def state_weights(plain, weights):
    if weights == "stationary":
        load = plain.traffic.rate * plain.traffic.mean
        factorials = np.vectorize(math.factorial, otypes=[float])(plain.calls)
        chances = (load**plain.calls / factorials).prod(axis=1)
        return chances / np.bincount(plain.busy, chances).max()
    # Classes of one kind are counted together, so their states share one weight.
    pooled = plain.calls @ np.eye(plain.traffic.kind.max() + 1)[plain.traffic.kind]
    _, same, sizes = np.unique(pooled, axis=0, return_inverse=True, return_counts=True)
    return 1 / sizes[same.ravel()]


def assert_normal_equations(network, name, weights, reserve):
    plain = Plain(network)
    one_link = Link(plain.traffic)
    spare = one_link.capacity - np.arange(one_link.capacity + 1)[:, None] - plain.traffic.units.T
    by_occupancy = spare >= reserve * np.arange(len(network.classes))
    basis = Basis.named(name, len(one_link.units))
    found = normal_equations(one_link, by_occupancy, basis, weights)

    admitted, weight = by_occupancy[plain.busy], state_weights(plain, weights)
    drift, cost = plain.generator(admitted) @ expansion(plain, name), plain.cost(admitted)
    matrix, size = drift.T * weight @ drift, drift.shape[1]
    lower = sum(np.diag(row[: size - n], -n) for n, row in enumerate(found.band))
    close = {"rel": 1e-9, "abs": 1e-11 * max(abs(matrix).max(), 1)}
    assert np.allclose(lower, np.tril(matrix), rtol=close["rel"], atol=close["abs"])
    assert found.ones == pytest.approx(weight @ drift, **close)
    assert found.costs == pytest.approx(weight * cost @ drift, **close)
    assert (found.states, found.total_cost) == pytest.approx((weight.sum(), weight @ cost))


@pytest.mark.parametrize("reserve", [0, 2])
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", BASES)
def test_the_recursive_normal_equations_equal_the_explicit_ones(name, weights, reserve):
    assert_normal_equations(small_link(), name, weights, reserve)
    alike = link(11, (2, 2, 3, 4), (3, 1, 2, 1), (1, 2, 0.5, 1), (1, 2, 3, 4))
    assert_normal_equations(alike, name, weights, reserve)


@settings(max_examples=12)
@given(links())
def test_they_are_equal_on_any_small_link(network):
    for name, weights in itertools.product(BASES, WEIGHTS):
        assert_normal_equations(network, name, weights, reserve=1)


@pytest.mark.parametrize("base", ["complete-sharing", "krishnan-hubner"])
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("name", BASES)
def test_the_prices_are_those_of_a_direct_least_squares_fit(name, weights, base):
    plain, judge = Plain(small_link()), judge_of(small_link())
    is_sharing = base == "complete-sharing"
    improved = KrishnanHubner().policy(judge.traffic, judge).admitted(plain.calls)
    admitted, x = plain.fits if is_sharing else improved, expansion(plain, name)
    matrix, right = plain.generator(admitted) @ x, -plain.cost(admitted)
    if is_sharing:
        right += plain.lost_reward(admitted)
    else:
        matrix = np.column_stack([matrix, -np.ones(len(x))])
    root = np.sqrt(state_weights(plain, weights))
    fitted = np.linalg.lstsq(matrix * root[:, None], right * root, rcond=1e-11)[0]
    policy = LeastSquares(name, base, weights).policy(judge.traffic, judge)
    truth = plain.prices(x @ fitted[: x.shape[1]])
    assert policy.prices(plain.calls) == pytest.approx(truth, abs=1e-5)


def test_the_sums_hold_far_beyond_64_bits():
    """With ten classes of one unit, the sums are binomial coefficients."""
    sums = EqualMoments(
        Link(judge_of(link(900, [1] * 10, [1] * 10, range(1, 11), [1] * 10)).traffic)
    )
    assert sums.weight[900] == pytest.approx(math.comb(909, 9), rel=1e-12)
    total = sums.mean((0, 1, 2, 3))[900] * sums.weight[900]
    assert total == pytest.approx(math.comb(909, 13), rel=1e-12)
    assert EqualMoments(Link(judge_of(ten_classes()).traffic)).weight.sum() > 1e20


def test_a_basis_that_would_not_fit_in_memory_is_refused():
    network = link(500, [1] * 60, [1] * 60, range(1, 61), [1] * 60)
    with pytest.raises(lossnet.Unsupported, match="basis=quadratic"):
        lossnet.control(network, method="least-squares")
