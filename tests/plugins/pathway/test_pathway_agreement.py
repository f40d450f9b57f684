"""The three evaluators against known values, and against one another."""

import functools

import pytest

import lossnet
from mixed_pathways import compare, dated_pathway, differences, mixed_pathway, tallies


def station(capacity, mean=1):
    return {"capacity": capacity, "service": {"mean": mean}}


def waiting(rate, *path, **keys):
    return {"arrivals": {"rate": rate}, "path": list(path), "when_full": "wait", **keys}


# Stations, classes, and values from a separate solution of each one's equations.
KNOWN = {
    "patience": (
        {"agents": station(14, 3)},
        {"calls": waiting(10 / 3, "agents", patience={"mean": 5}, standard=1 / 3)},
        {
            "classes.calls.waited": 0.14526,
            "classes.calls.loss": 0.013984,
            "classes.calls.wait": 0.069919,
            "classes.calls.in_time": 0.916792,
            "stations.agents.utilisation": 0.704297,
        },
    ),
    "wait beside loss": (
        {"beds": station(10)},
        {"urgent": waiting(7, "beds"), "planned": {"arrivals": {"rate": 4}, "path": ["beds"]}},
        {"classes.planned.loss": 0.538877, "classes.urgent.wait": 0.179626},
    ),
    "priorities": (
        {"desk": station(1)},
        {"low": waiting(0.6, "desk", priority=2), "high": waiting(0.2, "desk")},
        {"classes.high.wait": 1.0, "classes.low.wait": 5.0},
    ),
    "hypercube": (
        {name: station(1) for name in "abc"},
        {
            order: waiting(rate, list(order))
            for order, rate in {"abc": 0.5, "acb": 0.25, "bac": 0.35, "cab": 0.4}.items()
        },
        {
            "classes.abc.waited": 0.236842,
            "stations.a.utilisation": 0.557364,
            "stations.b.utilisation": 0.473372,
            "stations.c.utilisation": 0.469264,
        },
    ),
    "bed blocking": (
        {"acute": station(10, 4), "rehab": station(22, 10)},
        {
            "stroke": {
                "arrivals": {"rate": 2},
                "steps": {"acute": {"next": {"rehab": 1}}, "rehab": {"when_full": "hold"}},
            }
        },
        {"classes.stroke.loss": 0.135065, "stations.acute.held": 0.23987},
    ),
    "returns": (
        {"ward": station(9), "spare": station(3), "icu": station(4, 2)},
        {
            "medical": {
                "arrivals": {"rate": 8},
                "steps": {
                    "bed": {"at": ["ward", "spare"], "next": {"icu": 0.15}},
                    "icu": {"next": {"bed": 0.7}},
                },
            }
        },
        {
            "classes.medical.loss": 0.100384,
            "stations.spare.utilisation": 0.398306,
            "stations.icu.blocking": 0.135175,
        },
    ),
}


@pytest.mark.parametrize("case", KNOWN)
@pytest.mark.parametrize(
    ("evaluator", "customers"), [("exact", None), ("fast", 300_000), ("simpy", 5_000)]
)
def test_known_values(case, evaluator, customers):
    stations, classes, values = KNOWN[case]
    network = lossnet.Network(model="pathway", stations=stations, classes=classes)
    data = lossnet.evaluate(network, evaluator=evaluator, customers=customers).to_dict()
    for place, truth in values.items():
        found = functools.reduce(dict.get, place.split("."), data)
        margin = found["high" if truth > found["value"] else "low"] - found["value"]
        # Twice the 95% margin is about four standard errors.
        assert abs(found["value"] - truth) <= 2 * abs(margin) + 1e-5, place


SEEDS = range(14)


@pytest.mark.parametrize("seed", SEEDS)
def test_evaluators_agree_on_every_tally_of_a_drawn_pathway(seed):
    assert compare(seed, customers=2_000)[1] == []


def test_logs_full_of_ties_are_replayed_alike():
    compared = 0
    for seed in range(30):
        one, other = (tallies(dated_pathway(seed), name) for name in ("simpy", "fast"))
        assert (one["deadlocked"] == other["deadlocked"]).all(), seed
        if not one["deadlocked"].any():
            assert list(differences(one, other)) == [], seed
            compared += 1
    assert compared >= 25


def test_the_drawn_pathways_have_every_feature_and_some_are_solved():
    networks = [mixed_pathway(seed) for seed in SEEDS]
    text = str([network.to_dict() for network in networks])
    words = "hold wait patience room reserve priority unlimited first travel standard profile"
    assert [word for word in words.split() if f"'{word}'" not in text] == []
    solvable = [
        each for each in networks if not lossnet.component("evaluator", "exact").refusal(each)
    ]
    assert sum(not tallies(each, "exact")["endless"].any() for each in solvable) >= 4


def test_crosscheck_compares_all_three():
    stations, classes, _ = KNOWN["patience"]
    network = lossnet.Network(model="pathway", stations=stations, classes=classes)
    result = lossnet.crosscheck(network, customers=3_000)
    assert result.agree and result.reference == "exact"
    assert {"fast", "simpy"} <= result.evaluations.keys()
    assert any(c.measure == "classes.calls.wait" and c.verdict == "agree" for c in result.checks)
