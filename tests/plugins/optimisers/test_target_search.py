import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet
from lossnet_plugins.optimisers.search.forecast import arrays_of, forecast

QUICK = lossnet.component("evaluator", "fast", customers=50_000)


def erlang(servers, load):
    blocking = 1.0
    for count in range(1, servers + 1):
        blocking = load * blocking / (count + load * blocking)
    return blocking


def fewest(load, max_loss):
    return next(n for n in itertools.count() if erlang(n, load) <= max_loss)


def network_of(model, classes, costs=(1, 1, 1), most=None, **more):
    """`classes` lists rates, paths and targets."""
    bound = {} if most is None else {"max": most}
    return lossnet.Network(
        model=model,
        stations={
            name: {"cost": cost, "service": {"mean": 1}, **bound}
            for name, cost in zip("abc", costs, strict=False)
        },
        classes={
            f"k{n}": {"arrivals": {"rate": rate}, "path": list(path), "max_loss": max_loss}
            for n, (rate, path, max_loss) in enumerate(classes)
        },
        **more,
    )


def statuses(result):
    return {verdict.status for verdict in result.targets.values()}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 400), st.floats(0.3, 1.5))
def test_the_forecast_for_one_station_is_erlangs_formula(servers, utilisation):
    load = servers * utilisation
    arrays = arrays_of(network_of("overflow", [(load, "a", 0.01)], costs=[1]))
    expected = max(np.log(erlang(servers, load)), -40) - np.log(0.01)
    assert forecast(arrays, np.array([float(servers)])).log_ratio[0] == pytest.approx(
        expected, abs=0.01
    )


@pytest.mark.parametrize("allocation", [(3, 4, 5), (10, 1, 1), (0, 6, 6)])
def test_the_forecast_for_one_shared_path_is_near_that_of_one_pool(allocation):
    arrays = arrays_of(network_of("overflow", [(7, "abc", 0.5)]))
    loss = 0.5 * np.exp(forecast(arrays, np.array(allocation, float)).log_ratio[0])
    assert loss == pytest.approx(erlang(12, 7), rel=0.25)


@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
def test_a_rare_class_gets_what_it_needs_and_no_more(model):
    network = network_of(model, [(6, "a", 0.2), (6e-4, "a", 0.01)], costs=[1])
    result = lossnet.optimise(network, evaluator=QUICK)
    assert result.capacity == {"a": fewest(6.0006, 0.01)}
    assert statuses(result) == {"met"}


@pytest.mark.parametrize("seed", range(4))
def test_a_small_fleet_costs_what_trying_every_allocation_gives(seed):
    rng = np.random.default_rng(seed)
    paths = ["ab", "bc", "ca", "cb"]
    rates = rng.permutation([1.5, 0.6, 0.02, 0.001])
    classes = [(rate, path, 0.03) for rate, path in zip(rates, paths, strict=True)]
    network = network_of("overflow", classes, costs=rng.uniform(0.7, 1.3, 3), most=6)
    best = lossnet.optimise(network, optimiser="exhaustive", evaluator="exact")
    found = lossnet.optimise(network, evaluator=QUICK)
    assert statuses(lossnet.evaluate(network, found.capacity, evaluator="exact")) == {"met"}
    assert found.cost == pytest.approx(best.cost)


@pytest.mark.parametrize("max_loss", [0.02, 0.5])
def test_heavy_zones_pool_their_servers_at_the_cheapest_shared_post(max_loss):
    network = network_of(
        "overflow", [(60, "ac", max_loss), (40, "bc", max_loss)], costs=(1.2, 1.2, 1)
    )
    result = lossnet.optimise(network, evaluator=QUICK)
    assert result.cost <= fewest(100, max_loss) + 1
    assert result.capacity["c"] >= 0.9 * fewest(100, max_loss)


def test_a_loss_of_one_in_a_hundred_thousand_is_measured():
    longer = lossnet.component("evaluator", "fast", customers=250_000)
    result = lossnet.optimise(network_of("series", [(1.2, "a", 1e-5)], costs=[1]), evaluator=longer)
    assert result.capacity == {"a": fewest(1.2, 1e-5)}
    assert statuses(result) == {"met"}


def test_only_the_stations_behind_an_unseen_target_are_extrapolated():
    network = network_of("series", [(5, "a", 1e-12), (10, "b", 0.02)], costs=(1, 1))
    result = lossnet.optimise(network, evaluator=QUICK)
    assert "extrapolated" in result.stopped
    assert result.capacity["b"] == fewest(10, 0.02)
    assert erlang(result.capacity["a"], 5) < 1e-8


@pytest.mark.parametrize("optimiser", ["functional-form", "cobyla", "stochastic-approximation"])
def test_another_optimisers_answer_keeps_a_rare_class_within_its_target(optimiser):
    network = network_of("series", [(6, "a", 0.2), (6e-4, "ab", 0.01)], costs=(1, 1))
    result = lossnet.optimise(network, optimiser=optimiser, evaluator=QUICK)
    assert statuses(lossnet.evaluate(network, result.capacity, evaluator="exact")) == {"met"}
    assert statuses(result) == {"met"}


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_class_too_rare_to_measure_is_sized_by_what_its_station_refuses(seed):
    gaps = {"process": "renewal", "distribution": "gamma", "cv": 0.5, "mean": 20_000}
    network = lossnet.Network(
        stations={"a": {"service": {"mean": 1}}},
        classes={
            "common": {"arrivals": {"rate": 5}, "path": ["a"], "max_loss": 0.1},
            "rare": {"arrivals": gaps, "path": ["a"], "max_loss": 0.02},
        },
    )
    result = lossnet.optimise(network, evaluator=QUICK, seed=seed)
    assert result.targets["rare"].status == "too small to see"
    assert result.capacity["a"] >= fewest(5, 0.02)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_winner_from_behind_is_trimmed_too(seed):
    """With 20 beds the first ward is 84.1% full, so only the race can clear it."""
    ward = {"max_utilisation": 0.85}
    network = lossnet.Network(
        stations={
            "acute": {"cost": 900, "service": {"mean": 4}, **ward},
            "rehab": {"cost": 300, "service": {"mean": 10}, **ward},
        },
        classes={"all": {"arrivals": {"rate": 5}, "path": ["acute", "rehab"]}},
    )
    assert lossnet.optimise(network, seed=seed).capacity == {"acute": 20, "rehab": 48}
