import itertools

import numpy as np
import pytest

import lossnet

LAW = {"mean": 1}
STATIONS = {"ward": {"service": LAW}, "spare": {"service": LAW}, "bare": {}}
RECORDED = {"process": "recorded", "times": [0.0, 1.0], "span": 2}


def network(stations=STATIONS, model="pathway", **keys):
    classes = {"k": {"arrivals": {"rate": 1}, **keys}}
    return lossnet.Network(model=model, stations=stations, classes=classes)


def stays(lists):
    return RECORDED | {"stays": [[1.0 + n, 1.0 + n] for n in range(lists)]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"steps": {"ward": {"next": {"ward": 0.6, "spare": 0.6}}, "spare": {}}},
            "ward: next sums to 1.2",
        ),
        ({"steps": {"ward": {}}, "first": {"ward": 0.5}}, "first sums to 0.5"),
        (
            {"steps": {"ward": {"next": {"spare": 0}}, "spare": {}}},
            "steps.spare: cannot be reached",
        ),
        (
            {"steps": {"ward": {"next": {"spare": 0.1}}, "spare": {"next": {"spare": 1}}}},
            "no way out: nobody at 'spare' can",
        ),
        (
            {"steps": {"ward": {"next": {"ward": 0.9999}}}},
            "10,000 steps on average, most often 'ward'",
        ),
        ({"steps": {"ward": {"next": {"wart": 0.5}}}}, "no step 'wart'. Did you mean 'ward'"),
        ({"steps": {"ward": {}}, "first": "wart"}, "first: there is no step 'wart'"),
        ({"steps": {"wart": {}}}, "no station 'wart'. Did you mean 'ward'\\? Or list"),
        ({"path": [["ward", "spar"]]}, "no station 'spar'. Did you mean 'spare'"),
        ({"path": [["ward", "ward"]]}, "'ward' is listed 2 times"),
        ({"path": ["ward"], "steps": {"ward": {}}}, "both path and steps"),
        ({}, "neither path nor steps"),
        ({"path": ["ward"], "first": "1"}, "a path starts at its first"),
        ({"path": ["bare"]}, "no service time at 'bare'"),
        ({"path": ["ward", []]}, r"path\[2\]: is a delay, and needs one length"),
        ({"path": [[]], "service": LAW}, "only delays"),
        ({"path": ["ward", "spare"], "service": [LAW] * 3}, "3 entries, but the path has 2"),
        ({"path": [["ward", "spare"]], "service": [LAW] * 3}, "3 entries, but the step has 2"),
        (
            {"steps": {"ward": {"next": {"spare": 1}}, "spare": {}}, "service": [LAW] * 2},
            "no meaning",
        ),
        ({"path": ["ward", "spare"], "reward": [1, 2]}, "reward: is earned once"),
        ({"path": [["ward", "spare"]], "reward": [1, 2, 3]}, "reward: has 3 entries"),
        ({"path": [["ward", "spare"], "ward", "ward"], "travel": [1, 2, 3]}, "serves first, has 2"),
        ({"path": ["ward"], "reserve": [1, 2]}, "reserve: takes no list"),
        ({"path": ["ward"], "units": 2}, "takes one server"),
        ({"path": ["ward"], "patience": LAW}, "k.patience: nobody waits"),
        ({"steps": {"ward": {"room": 0}}}, "steps.ward.room: nobody waits"),
        ({"path": ["ward"] * 501}, "501 steps; the limit is 500"),
        ({"path": ["ward", "spare"], "arrivals": stays(3)}, "3 lists, which fit no path"),
        ({"steps": {"ward": {"next": {"ward": 0.5}}}, "arrivals": stays(1)}, "taken at random"),
        ({"path": ["ward"], "arrivals": None}, "nobody arrives"),
        ({"path": ["ward"], "arrivals": None, "source": "door"}, "no source 'door'"),
        ({"path": ["ward"], "min_in_time": 0.9}, "nothing says what is in time"),
        ({"path": ["ward"], "stations": {"ward": {"unlimited": True, "cost": 5}}}, "has no cost"),
        ({"path": ["ward"], "stations": {"ward": {"unlimited": True}}}, "all are unlimited"),
    ],
)
def test_a_mistake_is_refused_by_name(keys, message):
    with pytest.raises(lossnet.InputError, match=message):
        network(**keys)


@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
@pytest.mark.parametrize(
    "keys",
    [
        {"when_full": "wait"}, {"patience": LAW}, {"room": 1}, {"priority": 2}, {"first": "a"},
        {"steps": {"ward": {}}}, {"max_wait": 1}, {"path": [["ward", "spare"]]},
        {"stations": {"ward": {"service": LAW, "unlimited": True}}},
    ],
)  # fmt: skip
def test_other_models_name_the_one_that_can(model, keys):
    with pytest.raises(lossnet.InputError, match="use a model that can: pathway"):
        network(model=model, **{"path": ["ward"]} | keys)


def test_travel_goes_by_the_pool_that_serves_first_and_stays_by_the_path():
    steps = {"call": {"at": [], "next": {"go": 1}}, "go": {"at": ["ward", "spare"]}}
    assert network(steps=steps, service=LAW, travel=[3, 4]).layout.travel.tolist() == [3, 4]
    layout = network(path=[["ward", "spare"], "bare"], travel=[3, 4], arrivals=stays(2)).layout
    assert layout.travel.tolist()[:2] == [3, 4]
    assert layout.mean.tolist() == [1, 1, 2]


def test_routing_is_accepted_just_if_all_is_reached_and_everyone_leaves():
    rng, verdicts = np.random.default_rng(1), set()
    for _ in range(150):
        moves = (rng.random((3, 3)) < 0.45) * 1.0
        moves *= rng.choice([0.5, 1], (3, 1)) / np.maximum(moves.sum(axis=1, keepdims=True), 1)
        steps = {
            n: {"at": "ward", "next": dict(zip("abc", row, strict=True))}
            for n, row in zip("abc", moves, strict=True)
        }
        is_sound = (np.linalg.matrix_power(moves + np.eye(3), 3)[0] > 0).all()
        is_sound &= abs(np.linalg.eigvals(moves)).max() < 0.999
        verdicts.add(bool(is_sound))
        if is_sound:
            network(steps=steps)
        else:
            with pytest.raises(lossnet.InputError, match=r"cannot be reached|no way out"):
                network(steps=steps)
    assert verdicts == {True, False}


def test_no_shape_of_value_crashes_the_checks():
    odd = [None, [], {}, "", 3, [[]], [[[]]], ["ward", 3], {"ward": None}, [LAW], True]
    of_class = ("path", "steps", "first", "service", "travel", "reward", "room")
    refused = 0
    for value, key in itertools.product(odd, (*of_class, "at", "next", "patience")):
        for keys in ({key: value}, {"steps": {"ward": {key: value}}}):
            try:
                assert len(network(**{"steps": {"ward": {}}} | keys).layout.station)
            except lossnet.InputError:
                refused += 1
    assert refused > 150
