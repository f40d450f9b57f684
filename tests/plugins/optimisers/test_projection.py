import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from lossnet.plugin import Region
from lossnet_plugins.optimisers._projection import project


def region(low, high, weights, caps):
    low, high = np.array(low, float), np.array(high, float)
    weights = np.array(weights, float).reshape(len(caps), len(low))
    return Region(low, high, high, low < 0, np.ones(len(low)), weights, np.array(caps, float))


def test_a_point_beyond_the_budget_moves_along_the_costs():
    plane = region([0, 0], [np.inf, np.inf], [1, 2], [5])
    assert project(plane, np.array([3.0, 6.0])) == pytest.approx([1, 2])


def test_without_limits_it_clips():
    assert project(region([1, 1], [4, 4], [], []), np.array([0.0, 9.0])).tolist() == [1, 4]


def test_a_budget_that_only_just_covers_the_least_gives_the_least():
    assert project(region([1, 2], [9, 9], [1, 1], [3]), np.array([5.0, 7.0])).tolist() == [1, 2]


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_no_allowed_point_lies_in_a_direction_that_is_nearer(seed, size):
    rng = np.random.default_rng(seed)
    low, scale = rng.uniform(0, 3, size), rng.uniform(0.2, 5, size)
    weights = np.array([rng.uniform(0, 4, size) * (rng.random(size) < 0.8), np.ones(size)])
    space = region(
        low, low + rng.uniform(0, 9, size), weights, weights @ low + rng.uniform(0, 9, 2)
    )
    point = rng.uniform(-3, 15, size)
    nearest = project(space, point, scale)
    away = (nearest - point) / scale**2
    bounds = list(zip(space.low, space.high, strict=True))
    assert space.contains(nearest)
    assert linprog(away, space.weights, space.caps, bounds=bounds).fun >= away @ nearest - 1e-7
