import itertools

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet
from lossnet.plugin import Effort
from lossnet_plugins.optimisers._lattice import Lattice
from small_networks import row


def search(network, evaluator="exact", **options):
    optimiser = lossnet.component("optimiser", "exhaustive", **options)
    return lossnet.optimise(network, optimiser=optimiser, evaluator=evaluator, threads=1)


def servers(result):
    return tuple(result.capacity.values())


def simulator(customers):
    return lossnet.component("evaluator", "fast", customers=customers)


@pytest.mark.parametrize(
    ("model", "capacity", "objective"),
    [("series", (26, 32), 13.497504), ("overflow", (26, 0), 10.204877)],
)
def test_it_proves_the_papers_tandem_optima(model, capacity, objective):
    result = search(lossnet.topology("tandem", model=model))
    assert servers(result) == capacity
    assert result.objective.value == pytest.approx(objective, abs=5e-7)
    assert result.certainty.proved


@pytest.mark.parametrize(
    ("network", "capacity"),
    [
        (row(1, 5, reward=10), (9,)),
        (row(1, 950, max_loss=0.01), (979,)),
        (row(1, 1, max_loss=1e-20), (21,)),  # far beyond what is ample for most targets
        (row(2, 5, reward=0.5), (0, 0)),
        (row(1, 5, reward=10, station={"min": 4, "max": 4}), (4,)),
    ],
)
def test_known_optima_need_no_bounds(network, capacity):
    result = search(network)
    assert (servers(result), result.certainty.proved) == (capacity, True)


@settings(max_examples=15)
@given(
    model=st.sampled_from(["series", "overflow"]),
    costs=st.tuples(*[st.sampled_from([0.3, 1, 1.7])] * 2),
    goal=st.sampled_from([{"reward": 6}, {"max_loss": 0.2}, {"reward": 2, "max_loss": 0.3}, {}]),
    limits=st.sampled_from([{"servers": 7}, {"budget": 7.5}, {"budget": 9, "servers": 8}]),
    least=st.integers(0, 2),
)
def test_pruning_loses_nothing(model, costs, goal, limits, least):
    network = row(2, 1.5, model=model, limits=limits, **goal)
    stations = {
        "s1": {"cost": costs[0], "service": {"mean": 1}, "max": 6},
        "s2": {"cost": costs[1], "service": {"mean": 0.6}, "max": 6, "min": least},
    }
    network = attrs.evolve(network, stations=stations)
    grid = np.array(list(itertools.product(range(7), range(least, 7))), float)
    grid = grid[
        (grid @ costs <= limits.get("budget", 99)) & (grid.sum(1) <= limits.get("servers", 99))
    ]
    tallies = lossnet.component("evaluator", "exact").measure(network, grid, Effort()).tallies
    is_met = tallies["lost"][0, :, 0] / 1.5 <= goal.get("max_loss", 1)
    best = network.rules.objective(network, grid, tallies)[0, is_met].max()
    assert search(network).objective.value == pytest.approx(best)


def test_free_servers_leave_the_answer_unproved():
    result = search(row(1, 2, station={"cost": 0}, reward=1))
    assert result.overall.loss.value < 1e-6
    assert not result.certainty.proved


def test_an_impossible_target_ends_at_the_nearest_allocation():
    with pytest.raises(lossnet.Infeasible, match=r"With 10 servers,.*12\.166.*is 15 servers"):
        search(row(1, 8, max_loss=0.01, limits={"servers": 10}))


def test_simulation_finds_the_optimum_but_proves_nothing():
    result = search(row(1, 5, reward=10), simulator(400_000))
    assert (servers(result), result.certainty.proved) == ((9,), False)


def test_a_target_too_close_to_call_does_not_count_as_met():
    loss_at_six = lossnet.evaluate(row(1, 3), [6], evaluator="exact").overall.loss.value
    result = search(row(1, 3, max_loss=loss_at_six), simulator(20_000))
    assert (servers(result), result.targets["jobs"].status) == ((7,), "met")


def test_too_many_allocations_are_refused_with_their_count():
    with pytest.raises(lossnet.Unsupported, match=r"about \d\.\de\+\d+ allocations.*two-phase"):
        search(lossnet.topology("criss-cross"), simulator(10_000))
    with pytest.raises(lossnet.Unsupported, match="try 66 allocations"):
        search(row(2, 8, limits={"servers": 10}), points=65)


def test_a_large_lattice_is_counted_closely():
    simplex = Lattice(np.zeros(8), np.full(8, 100.0), np.ones((1, 8)), np.array([100.0]))
    assert float(simplex.size()) == pytest.approx(352_025_629_371, rel=0.05)  # 108 choose 8
