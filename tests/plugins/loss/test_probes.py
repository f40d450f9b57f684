"""A rare class is measured by probes, which must be unbiased whatever its arrivals."""

import numpy as np
import pytest

import lossnet
from chains import erlang_part, means_by_part
from lossnet.plugin import Effort, standard_error
from lossnet_plugins.loss.replay import cache, drawing

FAST = lossnet.component("evaluator", "fast")
EXACT = lossnet.component("evaluator", "exact")
MODELS = ("series", "overflow", "circuit")
BURSTS = {"process": "mmpp", "rates": [0.5, 12], "switch": [[0, 0.5], [2, 0]]}
STEADY_GAPS = {"process": "renewal", "distribution": "gamma", "mean": 1 / 3, "cv": 0.5}
RARE = 3e-4
TRAFFIC = {
    "poisson": ({"arrivals": {"rate": 3}}, {"arrivals": {"rate": RARE}}, {}),
    "beside bursts": ({"arrivals": BURSTS}, {"arrivals": {"rate": RARE}}, {}),
    "in bursts of its own": (
        {"arrivals": {"rate": 3}},
        {"arrivals": BURSTS | {"rates": [0, 5 * RARE]}},
        {},
    ),
    "sharing bursts": ({"source": "door"}, {"source": "door", "share": 1e-4}, {"door": BURSTS}),
    "sharing gaps": ({"source": "door"}, {"source": "door", "share": 1e-4}, {"door": STEADY_GAPS}),
}


def network_of(model, traffic="poisson", common=(), rare=(), station=()):
    usual, seldom, sources = TRAFFIC[traffic]
    return lossnet.Network(
        model=model,
        stations={name: {"service": {"mean": 1}, **dict(station)} for name in "ab"},
        sources=sources,
        classes={
            "common": {"path": ["a", "b"], **usual, **dict(common)},
            "rare": {"path": ["a", "b"], "max_loss": 0.5, **seldom, **dict(rare)},
        },
    )


def attained(evaluator, network, allocations, **effort):
    sample = evaluator.measure(network, allocations, Effort(**effort))
    return network.rules.attained(network, allocations, sample.tallies).replicates()


def assert_agree(values, truth, precision):
    error = standard_error(values)
    assert np.all(abs(values.mean(axis=0) - truth) <= 4.5 * error + 1e-6)
    assert np.all(error <= precision * truth + 1e-3)


@pytest.mark.parametrize("detail", [False, True])
@pytest.mark.parametrize("traffic", TRAFFIC)
@pytest.mark.parametrize("model", MODELS)
def test_a_rare_class_is_measured_closely_and_without_bias(model, traffic, detail):
    network = network_of(model, traffic, rare={"reserve": 1})
    allocations = np.array([[2.0, 2], [4, 3], [3.5, 2.25]])
    has_probes = (model, traffic) != ("series", "sharing gaps")  # no ghost fits between such gaps
    customers = 200_000 if has_probes else 3_000_000
    values = attained(FAST, network, allocations, customers=customers, detail=detail)
    assert_agree(values, attained(EXACT, network, allocations)[0], 0.02 if has_probes else 0.1)


def test_a_customer_in_series_keeps_others_from_overtaking_it():
    """A probe that took no server would find the second station full far more often."""
    network = network_of("series", rare={"service": [{"mean": 20}, {"mean": 1}]})
    allocations = np.array([[1.0, 1]])
    values = attained(FAST, network, allocations, customers=300_000, detail=False)
    assert_agree(1 - values, 1 - attained(EXACT, network, allocations)[0], 0.02)


@pytest.mark.parametrize("law", [{"mean": 3}, {"distribution": "deterministic", "mean": 3}])
def test_a_trial_may_outlast_many_windows(law, monkeypatch):
    network = network_of("series", rare={"service": law})
    allocations = np.array([[5.0, 2]])
    whole = attained(FAST, network, allocations, customers=100_000, detail=False)
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", 20)
    monkeypatch.setattr(drawing, "_EVENTS_PER_DRAW", 1)
    pieces = attained(FAST, network, allocations, customers=16_000, detail=False)
    error = np.hypot(standard_error(whole), standard_error(pieces))
    assert abs(whole.mean() - pieces.mean()) < 4 * error.item() < 0.05


@pytest.mark.parametrize("model", ["overflow", "circuit"])
def test_a_rare_class_that_comes_in_clumps_of_its_own_is_not_probed(model):
    """It is refused mostly for its own customers, whom no probe would meet."""
    clumps = {"process": "renewal", "distribution": "coxian", "mean": 200, "cv": 10}
    network = network_of(
        model,
        common={"arrivals": {"rate": 0.3}},
        rare={"arrivals": clumps, "service": {"mean": 50}},
    )
    allocations = np.array([[1.0, 1]])
    values = attained(FAST, network, allocations, customers=1_000_000, detail=False)
    assert_agree(values, attained(EXACT, network, allocations)[0], 0.05)


def full_by_part(rates, width, servers):
    """The share of each part of the period for which an Erlang station is full."""
    return means_by_part([erlang_part(rate, servers, width, servers) for rate in rates])


@pytest.mark.parametrize("shape", [(6, 1, 2), (1, 1, 1), (0, 5, 1)])
@pytest.mark.parametrize("model", MODELS)
def test_a_rare_class_sees_the_hours_of_its_own_profile(model, shape):
    def profile(rates):
        return {"arrivals": {"process": "profile", "rates": list(rates), "period": 6}}

    common, rare = np.array([6.0, 1, 2]), 1e-4 * np.array(shape)
    network = network_of(model, common=profile(common), rare=profile(rare))
    allocation = np.array([[4.0, 0 if model == "overflow" else 60]])
    values = attained(FAST, network, allocation, customers=200_000, detail=False)
    assert_agree(values, full_by_part(common + rare, 2, 4) @ rare / rare.sum(), 0.04)


@pytest.mark.parametrize("model", MODELS)
def test_lanes_measure_every_kind_of_target(model):
    timed = {"travel": [1, 3], "standard": 2, "min_in_time": 0.1, "max_loss": 0.9}
    limited = {"max_blocking": 0.5, "max_utilisation": 0.5}
    wide = {"units": [1, 2]} if model == "circuit" else {}
    network = network_of(model, common=timed | wide, rare=timed, station=limited)
    allocations = np.array([[3.0, 4], [5, 3], [0, 4]])
    values = attained(FAST, network, allocations, customers=200_000, detail=False)
    assert_agree(values, attained(EXACT, network, allocations)[0], 0.03)


@pytest.mark.parametrize("model", MODELS)
def test_evaluate_probes_a_rare_class_that_has_no_target(model):
    network = network_of(model, "beside bursts", rare={"max_loss": None, "travel": [1, 3]})
    ours, truth = (
        lossnet.evaluate(network, [4, 3], **how)
        for how in ({"customers": 200_000}, {"evaluator": "exact"})
    )
    assert ours.customers == pytest.approx(200_000, rel=0.03)
    for read in (
        lambda result: result.classes["rare"].loss,
        lambda result: result.classes["rare"].response,
        lambda result: result.overall.loss,
        lambda result: result.stations["b"].blocking,
        lambda result: result.stations["a"].utilisation,
    ):
        width = read(ours).high - read(ours).low
        assert abs(read(ours).value - read(truth).value) <= width + 1e-9 < 0.15 * read(truth).value


@pytest.mark.parametrize("model", MODELS)
def test_a_lane_does_not_depend_on_its_neighbours(model):
    network = network_of(model, "beside bursts")
    allocations = np.random.default_rng(1).integers(0, 6, (70, 2)).astype(float)
    effort = {"customers": 20_000, "replications": 2, "detail": False}
    together = attained(FAST, network, allocations, **effort)
    assert np.array_equal(together[:, -3:], attained(FAST, network, allocations[-3:], **effort))


@pytest.mark.parametrize("traffic", ["poisson", "beside bursts"])
def test_classes_that_share_their_trials_each_keep_their_own_stays(traffic):
    def rare(path, means):
        stays = [{"mean": mean} for mean in means]
        return {"arrivals": {"rate": RARE}, "path": list(path), "service": stays, "max_loss": 0.5}

    network = lossnet.Network(
        stations={name: {"service": {"mean": 0.5}} for name in "abc"},
        classes={
            "common": {"path": ["a", "b", "c"], **TRAFFIC[traffic][0]},
            "slow": rare("abc", [4, 3, 1]),
            "back": rare("cba", [0.1, 2, 1]),
            "bursty": rare("bc", [1, 1]) | TRAFFIC["in bursts of its own"][1],
        },
    )
    allocations = np.array([[1.0, 1, 1], [2, 1.5, 1]])
    values = attained(FAST, network, allocations, customers=200_000, detail=False)
    assert_agree(1 - values, 1 - attained(EXACT, network, allocations)[0], 0.02)


def test_a_kept_tape_gives_the_same_trials(monkeypatch):
    monkeypatch.setattr(cache, "_MOST_TIMED_EVENTS", 0)
    meter = FAST.bind(network_of("series"))
    effort = Effort(customers=20_000, detail=False, reuse=True)
    first = meter(np.array([[3.0, 2]]), effort).tallies
    monkeypatch.setattr(drawing, "PathDemand", None)  # so that nothing can be drawn again
    again = meter(np.array([[3.0, 2]]), effort).tallies
    assert first["probes"][..., 1].min() > 100
    assert np.array_equal(first["probes_lost"], again["probes_lost"])


def test_trials_survive_a_window_with_more_of_them_than_a_lane_can_count(monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", 10**7)
    effort = Effort(customers=400_000, replications=2, detail=False)
    tallies = FAST.measure(network_of("series"), np.array([[60.0, 60]]), effort).tallies
    assert tallies["probes"][..., 1].min() > 2**16
    assert not tallies["probes_lost"].any()


@pytest.mark.parametrize(("stay", "servers"), [(15.5, 13), (11.5, 11)])
def test_looks_do_not_fall_in_step_with_appointments(stay, servers):
    network = lossnet.Network(
        stations={"a": {"service": {"distribution": "deterministic", "mean": stay}}},
        sources={"door": {"process": "renewal", "distribution": "deterministic", "mean": 1}},
        classes={
            "common": {"source": "door", "path": ["a"]},
            "rare": {"source": "door", "share": 0.1, "path": ["a"], "max_loss": 0.02},
        },
    )
    loss = lossnet.evaluate(network, [servers], customers=20_000).classes["rare"].loss
    assert loss.value == pytest.approx(1 - servers / np.ceil(stay), abs=0.003)


@pytest.mark.parametrize("model", MODELS)
def test_a_poisson_class_beside_a_log_is_probed(model):
    """The log keeps the one server of its station busy for 0.4 of the time."""
    log = {"process": "recorded", "times": list(range(500)), "span": 500}
    network = network_of(
        model,
        common={"arrivals": log},
        rare={"arrivals": {"rate": 1e-5}},
        station={"service": {"distribution": "deterministic", "mean": 0.4}},
    )
    loss = lossnet.evaluate(network, [1, 0 if model == "overflow" else 9]).classes["rare"].loss
    assert abs(loss.value - 0.4) <= loss.high - loss.low < 0.1
