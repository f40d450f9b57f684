import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from embedding_equations import coefficients
from lossnet.plugin import Embedding

embeddings = st.builds(
    Embedding,
    stencil=st.sampled_from([2, 4, 6]),
    skew=st.floats(-4, 4).filter(lambda skew: abs(skew) > 0.01),
    spread=st.floats(0.2, 4),
)


def by_number(embedding, *arguments):
    return dict(zip(*embedding.chances(*arguments), strict=True))


def test_the_default_is_the_example_of_the_papers_first_figure():
    assert by_number(Embedding(), 2.8) == pytest.approx({2: 0.2, 3: 0.8})


@given(embeddings, st.integers(100, 1000))
def test_chances_are_the_papers_equations(embedding, hundredths):
    value, shape = hundredths / 100, (embedding.stencil, embedding.skew, embedding.spread)
    expected = coefficients(value, *shape, domain=range(1, 11))
    assert by_number(embedding, value, 1, 10) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("skew", [-2, 1, 4])
@pytest.mark.parametrize("side", [-1e-9, 1e-9])
def test_chances_are_continuous_where_the_stencil_shifts(skew, side):
    assert by_number(Embedding(stencil=4, skew=skew), 5 + side)[5] == pytest.approx(1, abs=1e-6)


def test_skew_and_spread_act_as_described():
    assert by_number(Embedding(skew=4), 2.5)[2] > 0.5 > by_number(Embedding(skew=-2), 2.5)[2]
    assert by_number(Embedding(spread=1000), 2.51)[3] == pytest.approx(1)


@pytest.mark.parametrize("skew", [-100, 1e-300, 100])
@pytest.mark.parametrize("value", [5e-324, 0.5, 9_999_999.5])
def test_extremes_stay_within_the_range_of_floats(skew, value):
    _, chances = Embedding(stencil=20, skew=skew, spread=1000).chances(value)
    assert chances.sum() == pytest.approx(1)


def test_a_value_beyond_the_bounds_keeps_its_neighbours():
    assert list(by_number(Embedding(stencil=6), 10.5, 1, 10)) == [8, 9, 10, 11]


@given(embeddings, st.floats(0, 20))
def test_even_draws_pick_each_number_with_its_chance(embedding, value):
    picks = embedding.pick(value, (np.arange(1000) + 0.5) / 1000)
    for number, chance in by_number(embedding, value).items():
        assert np.mean(picks == number) == pytest.approx(chance, abs=1.001e-3)


@pytest.mark.parametrize(
    "wrong", [{"stencil": 3}, {"stencil": 0}, {"skew": 0}, {"skew": math.nan}, {"spread": -1}]
)
def test_a_meaningless_shape_is_refused_by_name(wrong):
    with pytest.raises(lossnet.InputError, match=next(iter(wrong))):
        Embedding(**wrong)


@given(st.floats(0, 12), st.integers(0, 13))
def test_the_fractional_server_is_the_linear_case_draw_by_draw(capacity, busy):
    uniforms = np.random.default_rng(1).random(500)
    admitted = busy + uniforms < capacity
    assert np.array_equal(admitted, busy < Embedding().pick(capacity, uniforms))


@pytest.mark.parametrize(("embedding", "agrees"), [(Embedding(), True), (Embedding(skew=2), False)])
def test_the_loss_models_fractional_server_has_the_chain_of_the_linear_case(embedding, agrees):
    load, capacity = 2, 2.3
    numbers, chances = embedding.chances(capacity)
    admitted = np.array([chances[numbers > busy].sum() for busy in range(4)])
    law = np.cumprod([1, *(load * admitted[:-1] / np.arange(1, 4))])
    network = lossnet.Network(
        stations={"s": {"service": {"mean": 1}}},
        classes={"jobs": {"arrivals": {"rate": load}, "path": ["s"]}},
    )
    loss = lossnet.evaluate(network, [capacity], evaluator="exact").classes["jobs"].loss.value
    assert (loss == pytest.approx(1 - law @ admitted / law.sum())) == agrees
