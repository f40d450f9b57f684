import attrs
import numpy as np
import pytest

import lossnet
from lossnet import Infeasible, InputError, Network
from lossnet.core.fields import Time
from lossnet.network.laws import Law

LAWS = [
    {"distribution": "empirical", "values": [0.5, 1, 4.5]},
    {"distribution": "uniform", "low": 1, "high": 3, "plus": 0.5},
    {"distribution": "coxian", "mean": 2, "cv": 1.5},
    {"distribution": "phase-type", "initial": [1, 0], "generator": [[-1, 1], [0, -1]]},
    {"distribution": "mixture", "of": [{"mean": 0}, {"mean": 4}], "plus": 0.5},
]


def ward(changes, service=None, **keys):
    return Network(
        time_unit="day",
        stations={"a": {"capacity": 10, "service": service or {"mean": 2}}},
        classes={"x": {"arrivals": {"rate": 4}, "path": ["a"], **keys}},
        scenarios={"s": changes},
    )


@pytest.mark.parametrize("changes", [{"stays": 0.75}, {"stations.a.service.mean": "36 hours"}])
@pytest.mark.parametrize("service", LAWS)
def test_every_draw_is_scaled_but_for_its_plus(service, changes):
    network = ward(changes, service)
    old, new = (
        each.stations["a"].service.sample(np.random.default_rng(1), 50) - service.get("plus", 0)
        for each in (network, network.scenario("s"))
    )
    assert new == pytest.approx(0.75 * old)


def test_a_mixture_reaches_its_mean_around_the_plus_of_its_parts():
    service = {"distribution": "mixture", "of": [{"mean": 1, "plus": 2}, {"mean": 3}]}
    law = ward({"stations.a.service.mean": 2}, service).scenario("s").stations["a"].service
    assert (law.mean, law.of[0].plus) == pytest.approx((2, 2))
    with pytest.raises(InputError, match="plus of its parts adds 1"):
        ward({"stations.a.service.mean": 1}, service)


@pytest.mark.parametrize("model", ["series", "overflow", "pathway"])
def test_factors_multiply_wherever_a_stay_is_given(model):
    each = {"source": "all", "path": ["a", "b"]}
    log = {"process": "recorded", "times": [1, 2], "span": 4, "stays": [[1, 3]]}
    network = Network(
        model=model,
        stations={"a": {"service": {"mean": 1}}, "b": {"service": {"mean": 2}}},
        sources={"all": {"rate": 4}},
        classes={
            "usual": each,
            "x": each,
            "own": each | {"service": {"mean": 3}},
            "list": each | {"service": [{"mean": 4}, {"mean": 5}]},
            "log": {"arrivals": log, "path": ["a", "b"]},
        },
        scenarios={
            "s": {"stays": 2, "stations.b.stays": 3, "classes.x.stays": 5, "classes.x.demand": 7}
        },
    )
    layout = network.scenario("s").layout
    assert [x.mean for x in layout.laws] == pytest.approx([2, 12, 10, 60, 6, 18, 8, 30, 4, 12])
    assert layout.rate == pytest.approx([1, 7, 1, 1, 0.5])


def test_stays_reach_steps_and_delays():
    steps = {
        "in": {"at": ["a", "b"], "next": {"home": 1}},
        "home": {"at": [], "service": {"mean": 7}},
    }
    network = Network(
        model="pathway",
        stations={"a": {}, "b": {}},
        classes={"x": {"arrivals": {"rate": 1}, "service": {"mean": 1}, "steps": steps}},
        scenarios={"s": {"stays": 2, "stations.b.stays": 3}},
    )
    found = network.scenario("s").classes["x"].steps
    assert [x.mean for x in (*found["in"].service, found["home"].service)] == [2, 6, 14]


@attrs.frozen
class Fixed(Law):
    time: Time
    cv = 0.0
    mean = property(lambda self: self.time)

    def sample(self, rng, size):
        return np.full(size, self.time)


@pytest.mark.parametrize(
    ("changes", "keys", "message"),
    [
        ({"stays": 2}, {"service": Fixed(1.0)}, "has no key mean"),
        ({"stays": 0}, {}, "stays: 0 is not positive"),
        ({"stations.aa.stays": 2}, {}, "matches nothing"),
        ({"demand": "+10%"}, {}, r"1\.1 for 10% more\."),
        ({"stays": "-20%"}, {}, r"0\.8 for 20% less"),
        ({"stays": 1}, {"each_part": True}, r"move it under \[limits\]"),
    ],
)
def test_a_mistake_gets_its_remedy(changes, keys, message):
    with pytest.raises(InputError, match=message):
        ward(changes, **keys)


def test_scaled_stays_are_paired_and_match_erlang_b():
    study = lossnet.scenarios(ward({"stays": 1.05}, LAWS[0]), customers=100_000)
    change, row = study.differences["s"].overall.loss, study.first.overall.loss
    terms = [np.cumprod([1, *(load / np.arange(1, 11))]) for load in (8.4, 8)]
    truth = np.subtract(*(x[-1] / x.sum() for x in terms))
    assert abs(change.value - truth) < change.high - change.low < 0.7 * (row.high - row.low)
    assert study.to_dict()["changes"]["s"] == {"stays": 1.05}


def test_a_change_keeps_a_share_in_range():
    for seed in range(4):
        network = ward({"stations.a.capacity": 40, "demand": 1.2})
        study = lossnet.scenarios(network, customers=5_000, seed=seed)
        old, new = (x.overall.loss.value for x in study.scenarios.values())
        assert study.differences["s"].overall.loss.value == pytest.approx(new - old)


def test_the_scenario_whose_max_is_in_the_way_is_named():
    with pytest.raises(Infeasible, match=r"base, s together.*The limits in s rule out"):
        lossnet.optimise(ward({"stations.a.max": 9}, max_loss=0.05), scenarios="all")


def test_a_search_says_that_it_ignores_capacity_and_that_demand_is_scaled():
    network = ward({"stations.a.capacity": 9}, max_loss=0.05)
    study = lossnet.scenarios(network, optimise=True, demand=1.1)
    assert "set max instead" in study.findings()[-1]
    assert "1.1 times the demand" in study.headline()


def test_missed_parts_are_counted_and_the_worst_is_named():
    arrivals = {"process": "profile", "period": 400, "rates": [1, 8, 12, 1]}
    network = ward({"stays": 1.1}, arrivals=arrivals, max_loss=0.2)
    study = lossnet.scenarios(attrs.evolve(network, limits={"each_part": True}), customers=50_000)
    assert "Missed in base: x (in 2 of 4 parts, worst from" in study.findings()[0]
    assert "2 of 4 parts missed" in study.tables()[0].rows[0]


def test_a_premium_as_a_percentage_is_shown_as_a_factor():
    shifts = {"all": {"start": 0, "length": 1, "every": 1, "premium": "30%"}}
    with pytest.raises(InputError, match=r"1\.3 for 30% more"):
        attrs.evolve(ward({}), shifts=shifts)


def test_evaluate_takes_a_scenario(cli, tmp_path):
    lossnet.save(ward({"stays": 0.125, "stations.a.capacity": 1}), path := tmp_path / "w.toml")
    result = cli("evaluate", str(path), "--scenario", "s", "--evaluator", "exact", "--json")
    assert result.json["overall"]["loss"]["value"] == pytest.approx(0.5)
