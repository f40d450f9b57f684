import attrs
import numpy as np
import pytest

import lossnet
from lossnet.plugin import Effort

CASE = lossnet.topology("slotted-three-node")
BEST = [10, 10, 2, 1, 10, 3, 6]
BRIEF = lossnet.component("evaluator", "fast", customers=20_000, replications=4)
QUEUE = {"arrivals": {"probability": 0.5}, "service": {"mean": 4}}


def one_station(options=None, limits=None, **keys):
    stations = {"desk": QUEUE | keys}
    return lossnet.Network(model="slotted", options=options, stations=stations, limits=limits)


def test_the_case_study_has_the_papers_decisions_and_cost():
    assert [d.name for d in CASE.decisions] == ["C1", "C2", "C3", "T1", "T3", "K2", "K3"]
    assert {(d.min, d.max, d.integer) for d in CASE.decisions} == {(1, 10, True)}
    points = np.random.default_rng(1).uniform(1, 10, (20, 7))
    c1, c2, c3, t1, t3, k2, k3 = points.T
    cost = c1 + c2 + c3 + 20 / t1 + 100 * k2 + 20 * k3 / t3
    assert CASE.rules.cost(CASE, points) == pytest.approx(cost)
    assert CASE.rules.cost(CASE, np.array([[10.0, 10, 10, 1, 1, 10, 10]])) == [1250]


def test_the_objective_is_throughput_over_p_less_scaled_cost():
    result = lossnet.evaluate(CASE, BEST)
    assert result.cost == 354
    expected = result.overall.throughput.value / 0.5 - 354 / 1250
    assert result.objective.value == pytest.approx(expected, abs=4 / np.sqrt(2 * result.customers))


def test_holding_cost_is_charged_on_the_jobs_present():
    result = lossnet.evaluate(one_station({"cost_scale": 10}, servers=4, holding_cost=3))
    assert result.objective.value == pytest.approx(1 - 0.3 * result.overall.jobs.value, abs=1e-3)


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_a_network_survives_its_file(tmp_path, suffix):
    for network in (CASE, lossnet.topology("slotted-queue", queue="geo-d-1-t")):
        lossnet.save(network, tmp_path / f"n.{suffix}", overwrite=True)
        assert lossnet.load(tmp_path / f"n.{suffix}") == network


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"routing": {"dsek": 0.5}},
            "desk.routing: there is no station 'dsek'. Did you mean 'desk'",
        ),
        ({"rework": "dsek", "bufer": 1}, "(?s)Did you mean 'buffer'.*rework: there is no station"),
        ({"routing": {"desk": 1}}, "no job can ever leave desk"),
        ({"routing": {"desk": 0.6, "x": 0.6}}, "routing adds up to 1.2"),
        ({"arrivals": {"probability": 1.5}}, "arrivals.probability: 1.5 is too large"),
        ({"service": {}}, "has no mean"),
        ({"service": {"mean": 0.5}}, "service.mean: 0.5 is too small"),
        ({"service": {"probability": 0}}, "probability = 0 is too small"),
        ({"service": {"mean": 2, "probability": 0.5}}, "both mean and probability"),
        ({"service": {"distribution": "deterministic", "probability": 1}}, "has no probability"),
        ({"service": {"mean": {"max": 5, "skew": 2}}}, "Remove stencil, skew and spread"),
        ({"service": {"mean": {"min": 0, "max": 5}}}, "service has min = 0"),
        ({"servers": {"min": 1}}, "servers.max: is missing"),
        ({"servers": {"min": 3, "max": 2}}, "min = 3 is above max = 2"),
        ({"servers": {"max": 10**6}}, "servers has max = 1,000,000"),
        ({"servers": {"max": 2, "stencil": 3}}, "servers: stencil = 3 is odd"),
        ({"servers": {"name": "n", "max": 2}, "buffer": {"name": "n", "max": 2}}, "named 'n'"),
        ({"buffer": float("nan")}, "buffer: nan is not a finite number"),
        ({"limits": {"servers": 3}}, "limits.servers: a slotted network has none"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(lossnet.InputError, match=message):
        one_station(**keys)


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_a_service_of_under_one_slot_is_refused(evaluator):
    with pytest.raises(lossnet.InputError, match=r"T1 cannot be 0\.5"):
        lossnet.evaluate(CASE, {"T1": 0.5}, evaluator=evaluator)


def test_runs_that_make_no_sense_are_refused():
    with pytest.raises(lossnet.InputError, match="longer slots"):
        lossnet.evaluate(one_station(arrivals={"probability": 1e-12}))
    with pytest.raises(lossnet.InputError, match="takes no warmup"):
        lossnet.evaluate(CASE, evaluator=lossnet.component("evaluator", "fast", warmup=10))
    with pytest.raises(lossnet.InputError, match="nothing to decide"):
        lossnet.optimise(one_station(), optimiser="cobyla")


def test_demand_scales_arrivals_up_to_one_a_slot():
    result = lossnet.evaluate(one_station(servers=20), demand=2, customers=50_000)
    assert result.overall.throughput.value == pytest.approx(1, abs=0.005)
    with pytest.raises(lossnet.InputError, match="a demand of at most 2"):
        CASE.scaled(2.1)


def test_with_no_arrivals_the_run_ends_at_once():
    result = lossnet.evaluate(one_station(arrivals=None))
    assert (result.customers, result.overall.loss, result.overall.jobs.value) == (0, None, 0)


def test_no_loss_seen_is_not_no_loss_unless_the_buffer_is_unlimited():
    limited, unlimited = (
        lossnet.evaluate(one_station(servers=9, buffer=buffer), customers=10_000).overall.loss
        for buffer in (50, None)
    )
    assert limited.value == 0 < limited.high
    assert unlimited.high == 0


def test_a_deadlock_is_noted():
    (note,) = lossnet.evaluate(CASE, {"T3": 5, "K3": 1}, customers=80_000).notes
    assert note.startswith("Deadlock: n1, n3 stopped for good")
    assert "16 of 16 runs" in note
    assert not lossnet.evaluate(CASE, BEST, customers=80_000).notes


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": 1},
        {"servers": 2},  # a load of exactly 1
        {"servers": 2.01, "service": {"mean": 5.5}},  # too few, though three would do
        {"servers": 3, "routing": {"desk": 0.5}},
    ],
)
def test_an_unstable_queue_has_no_objective(keys):
    result = lossnet.evaluate(one_station(**keys), customers=100_000)
    assert (result.objective, result.stations["desk"].jobs) == (None, None)
    assert result.notes[0].startswith("Unstable")


@pytest.mark.parametrize(
    "keys",
    [
        {"servers": 1, "buffer": 5},
        {"servers": 1, "options": {"slots": 100}},
        {"servers": 1, "service": {"probability": 0.51}},
        {"arrivals": {"probability": 1}, "service": {"mean": 1}},
    ],
)
def test_a_full_load_is_not_always_unstable(keys):
    result = lossnet.evaluate(one_station(**keys), customers=100_000)
    assert result.objective is not None
    assert not result.notes


def test_a_budget_holds_although_cost_is_not_linear():
    network = attrs.evolve(CASE, limits={"budget": 240})
    result = lossnet.optimise(
        network, optimiser="cobyla", evaluator=BRIEF, start=[5, 5, 5, 1, 2, 2, 5]
    )
    assert result.cost <= 240
    assert result.targets["budget"].status == "met"
    with pytest.raises(lossnet.Infeasible, match="cheapest design, which costs 107"):
        lossnet.optimise(attrs.evolve(CASE, limits={"budget": 105}), optimiser="cobyla")


def test_flows_balance_at_every_station():
    allocation = np.array(BEST, float)
    sample = lossnet.component("evaluator", "fast").measure(
        CASE, allocation[None], Effort(customers=400_000)
    )
    flows = CASE.rules.flows(CASE, allocation, sample.of(0))
    for name in CASE.stations:
        entering = sum(flow.rate for flow in flows if flow.target == name)
        assert entering == pytest.approx(sum(f.rate for f in flows if f.source == name), abs=0.003)


def test_a_service_cannot_be_shifted():
    with pytest.raises(lossnet.InputError, match="plus"):
        lossnet.Network(model="slotted", stations={"a": {"service": {"mean": 2, "plus": 1}}})
