"""Shifts at the posts of an overflow network, against Erlang B and a periodic Markov chain."""

import functools
import itertools

import attrs
import numpy as np
import pytest

import lossnet
from chains import generator_of, means_by_part, through
from lossnet.plugin import erlang_b
from lossnet_plugins.optimisers.search.forecast import arrays_of, overflows
from lossnet_plugins.optimisers.search.forecast_shifts import ShiftForecast, solve_spells

QUICK = {"evaluator": lossnet.component("evaluator", "fast", customers=20_000), "threads": 1}
MOST, WIDTH, LIMIT, PREMIUM = 4, 4, 0.1, 1.3
PATHS = (0, 1), (1, 0)
STATES = list(itertools.product(range(2 * MOST + 1), repeat=2))


def fleet(rates, costs=(1, 1), first=WIDTH, model="overflow", width=WIDTH, calls=None, **limits):
    """Two posts and two zones, with `rates` by zone and part. The first shift lasts so long."""
    shifts = {
        "one": {"start": 0, "length": first},
        "two": {"start": width, "length": width, "premium": PREMIUM},
    }
    post = {"shifts": list(shifts), "service": {"mean": 1}, "max": MOST}
    classes, is_pathway = {}, model == "pathway"
    for number, (own, path) in enumerate(zip(rates, PATHS, strict=True)):
        names = ["ab"[at] for at in path]
        classes[f"zone{number}"] = {
            "arrivals": {"process": "profile", "rates": list(own), "period": 2 * width},
            **({} if "steps" in (calls or ()) else {"path": [names] if is_pathway else names}),
            **({"max_loss": LIMIT} if calls is None else calls),
        }
    stations = {name: post | {"cost": cost} for name, cost in zip("ab", costs, strict=True)}
    return lossnet.Network(
        model=model, shifts=shifts, stations=stations, classes=classes, limits=limits
    )


@functools.cache
def over_a_part(rates, on_duty):
    """The transition matrix of those busy; and by state at the start, the share of time full."""
    moves = np.zeros((len(STATES),) * 2)
    for row, busy in enumerate(STATES):
        for path, rate in zip(PATHS, rates, strict=True):
            if free := [at for at in path if busy[at] < on_duty[at]]:
                moves[row, row + (2 * MOST + 1, 1)[free[0]]] += rate
        for stride, count in zip((2 * MOST + 1, 1), busy, strict=True):
            moves[row, row - stride * (count > 0)] += count
    full = (np.array(STATES) >= on_duty).all(axis=1, keepdims=True)
    return through(generator_of(moves), WIDTH, full)


def worst_loss(rates, rota, overlaps, each_part):
    one, two = np.reshape(rota, (2, 2)).T
    duties = one, two + one * overlaps
    parts = [over_a_part(tuple(r), tuple(d)) for r, d in zip(rates.T, duties, strict=True)]
    full = means_by_part(parts * 3, np.eye(len(STATES))[0])[-2:, 0]
    return max(full) if each_part else (rates @ full / rates.sum(axis=1)).max()


@pytest.mark.parametrize(
    ("seed", "overlaps", "each_part", "model"),
    [
        (0, False, True, "overflow"),
        (1, False, False, "overflow"),
        (2, True, True, "pathway"),
        (3, True, False, "overflow"),
    ],
)
def test_a_drawn_fleet_gets_the_cheapest_rota_of_the_chain(seed, overlaps, each_part, model):
    rng = np.random.default_rng(seed)
    rates, costs = rng.uniform(0.5, 1.2, (2, 2)) * [1, 2], rng.uniform(0.7, 1.3, 2)
    network = fleet(rates, costs, WIDTH * (1 + overlaps), model, each_part=each_part)
    price = np.outer(costs, [(1 + overlaps) / 2, PREMIUM / 2]).ravel()
    rotas = sorted(itertools.product(range(MOST + 1), repeat=4), key=price.__matmul__)
    # One that is within 3% of the limit may lose to a dearer one.
    best = next(x for x in rotas if worst_loss(rates, x, overlaps, each_part) <= 0.97 * LIMIT)
    found = lossnet.optimise(network, **QUICK)
    assert worst_loss(rates, list(found.capacity.values()), overlaps, each_part) <= LIMIT
    assert found.cost <= price @ best + 1e-9


def forecast_of(network):
    return ShiftForecast.of(network, arrays_of(network))


@pytest.mark.parametrize("each_part", [False, True])
def test_long_shifts_at_one_open_post_are_forecast_by_erlangs_formula(each_part):
    rates = np.array([[0.5, 2.0], [1.0, 0.5]])
    shifts = forecast_of(fleet(rates, first=1e4, width=1e4, each_part=each_part))
    by_part = erlang_b(np.array([3, 4]), rates.sum(axis=0))
    losses = LIMIT * np.exp(shifts.begin(np.array([3.0, 4, 0, 0]))[0].log_ratio)
    if each_part:
        assert losses[shifts.column[2:]] == pytest.approx(by_part.repeat(2), rel=0.01)
    else:
        assert losses == pytest.approx(rates @ by_part / rates.sum(axis=1), rel=0.01)


def test_a_forecast_does_not_depend_on_the_allocations_before_it():
    rng = np.random.default_rng(0)
    shifts = forecast_of(fleet([[0.5, 2.0], [0.0, 0.5]], first=1.5 * WIDTH, each_part=True))
    allocation = np.full(4, 2.0)
    point, timeline = shifts.begin(allocation)
    for decision in rng.integers(4, size=30):
        allocation[decision] = rng.integers(1, MOST + 1)
        solve_spells(timeline, allocation, point)
        assert point.log_ratio == pytest.approx(shifts.begin(allocation)[0].log_ratio, abs=0.05)


@pytest.mark.parametrize(
    ("calls", "expected"),
    [
        ({}, True),
        ({"when_full": "wait"}, False),
        ({"path": ["a", "b"]}, False),
        ({"steps": {"go": {"at": ["a", "b"], "next": {"go": 0.5}}}}, False),
    ],
)
def test_a_pathway_is_forecast_only_if_it_overflows(calls, expected):
    assert overflows(fleet([[1, 2], [1, 2]], model="pathway", calls=calls)) == expected


@pytest.mark.parametrize("each_part", [False, True])
def test_a_shift_without_demand_gets_no_servers(each_part):
    found = lossnet.optimise(fleet([[1, 0], [0.5, 0]], each_part=each_part), **QUICK)
    assert found.capacity["a.two"] == found.capacity["b.two"] == 0
    assert {verdict.status for verdict in found.targets.values()} == {"met"}


def test_each_part_without_shifts_gets_the_cheapest_fleet_of_the_chain():
    rates, costs = np.array([[0.3, 1.6], [0.9, 0.7]]), (1, 1.2)
    posts = {
        name: {"cost": cost, "service": {"mean": 1}, "max": MOST}
        for name, cost in zip("ab", costs, strict=True)
    }
    network = attrs.evolve(fleet(rates, each_part=True), shifts={}, stations=posts)

    def worst(servers):
        return worst_loss(rates, np.repeat(servers, 2), False, True)

    fleets = itertools.product(range(MOST + 1), repeat=2)
    least = min(np.dot(costs, each) for each in fleets if worst(each) <= 0.97 * LIMIT)
    assert forecast_of(network).targets == 2
    found = lossnet.optimise(network, **QUICK)
    assert worst(list(found.capacity.values())) <= LIMIT
    assert found.cost <= least + 1e-9


@pytest.mark.parametrize(
    ("rota", "width", "model", "is_told"),
    [
        ([3, 0, 0, 3], WIDTH, "overflow", True),
        ([3, 1, 1, 3], WIDTH, "pathway", True),
        ([3, 1, 3, 2], WIDTH, "overflow", False),  # both posts shrink together
        ([3, 1, 1, 3], WIDTH, "series", False),  # neither can take the other's customers
        ([3, 0, 0, 3], 200, "overflow", False),  # a stay is nothing beside a shift
    ],
)
def test_the_reader_is_told_of_servers_that_change_posts(rota, width, model, is_told):
    network = fleet([[1, 1], [1, 1]], first=width, width=width, model=model)
    found = lossnet.evaluate(network, rota, customers=5_000, threads=1)
    assert ("come on elsewhere" in " ".join(found._findings())) == is_told


def test_a_target_too_small_to_see_is_extrapolated_on_every_shift():
    station = {"shifts": ["one", "two"], "service": {"mean": 1}}
    network = attrs.evolve(
        fleet([[3, 3], [3, 3]], first=50, width=50, calls={"path": ["a"], "max_loss": 1e-9}),
        stations={"a": station},
    )
    found = lossnet.optimise(network, surrogate="erlang", **QUICK)
    assert "extrapolated" in found.stopped
    assert erlang_b(np.array(list(found.capacity.values())), 6.0).max() < 1e-8
