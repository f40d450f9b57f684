import pytest

import lossnet

FAMILIES = {"queueing-tree": (5, 5), "queueing-feedforward": (6, 10)}


@pytest.mark.parametrize("name", FAMILIES)
def test_sizes_and_budgets_are_the_papers_and_leave_room_for_stability(name):
    network = lossnet.topology(name)
    assert (len(network.stations), network.limits.budget) == FAMILIES[name]
    assert 0.75 < sum(d.min * d.cost for d in network.decisions) / network.limits.budget < 0.85
    assert lossnet.topology(name, budget=20).limits.budget == 20


def test_only_the_tree_has_one_way_to_each_station():
    for name, is_tree in zip(FAMILIES, (True, False), strict=True):
        stations = lossnet.topology(name).stations.values()
        stops = [stop for station in stations for stop in station.routing or ()]
        assert (len(stops) == len(set(stops))) == is_tree


@pytest.mark.parametrize("name", FAMILIES)
def test_only_seed_0_has_a_product_form_and_seeds_differ(name):
    networks = [lossnet.topology(name, seed=seed) for seed in (0, 1, 2, 2)]
    assert [n.rules.has_closed_form(n) for n in networks] == [True, False, False, False]
    assert networks[1] != networks[2] == networks[3]


@pytest.mark.parametrize("name", FAMILIES)
def test_falling_weights_never_rise_along_a_route(name):
    stations = lossnet.topology(name, seed=4, weights="falling").stations
    assert len({station.weight for station in stations.values()}) > 1
    for station in stations.values():
        assert all(stations[stop].weight <= station.weight for stop in station.routing or ())
