import numpy as np
import pytest

import lossnet

FAMILIES = ("tandem", "criss-cross", "ring", "canonical")
MODELS = ("series", "overflow")


def paths(network):
    return [[int(name[1:]) for name in each.path] for each in network.classes.values()]


@pytest.mark.parametrize(
    ("family", "model", "ideal"),
    [
        ("tandem", "series", 30.4),
        ("tandem", "II", 16),
        ("criss-cross", "series", 185.967),
        ("criss-cross", "overflow", 185.967),
    ],
)
def test_the_default_is_the_worked_example(family, model, ideal):
    network = lossnet.topology(family, model=model)
    assert network.name == family
    assert network.rules.ideal(network) == pytest.approx(ideal)


def test_the_second_criss_cross_class_earns_by_position_what_the_paper_lists_by_station():
    back = lossnet.topology("criss-cross", model="overflow").classes["c2"]
    by_station = dict(zip(back.path, back.reward, strict=True))
    assert (back.path[0], by_station["s1"], by_station["s10"]) == ("s10", 8.7339, 3.1974)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_fixes_the_draw(family, model):
    first, again, other = (lossnet.topology(family, model=model, seed=s) for s in (3, 3, 4))
    assert first == again
    assert first.stations != other.stations
    assert first.model == model
    assert lossnet.Network.from_dict(first.to_dict()) == first
    assert all(0 < station.cost <= 0.4 for station in first.stations.values())
    assert all(station.capacity >= 1 for station in first.stations.values())


def test_a_class_goes_once_round_the_ring_from_each_station():
    ring = lossnet.topology("ring", stations=3)
    assert paths(ring) == [[1, 2, 3], [2, 3, 1], [3, 1, 2]]


def test_the_canonical_paths_are_the_papers():
    words = ["".join(map(str, path)) for path in paths(lossnet.topology("canonical", seed=8))]
    assert " ".join(words) == "1 13 135 14 145 146 2 24 246 23 236 235"


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("family", ["ring", "canonical"])
def test_a_hundred_stations_with_three_hundred_classes(family, model):
    network = lossnet.topology(family, model=model, stations=100, classes=300, seed=1)
    assert (len(network.stations), len(network.classes)) == (100, 300)
    assert np.all(network.layout.rate > 0)
    assert len(set(network.layout.station)) > 90


@pytest.mark.parametrize("stations", [3, 4, 7, 12])
@pytest.mark.parametrize("family", FAMILIES)
def test_any_size(family, stations):
    assert len(lossnet.topology(family, stations=stations).stations) == stations


@pytest.mark.parametrize(
    ("options", "message"),
    [({"stations": 0}, "stations"), ({"model": "seris"}, "series"), ({"seed": -1}, "seed")],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(lossnet.InputError, match=message):
        lossnet.topology("ring", **options)
