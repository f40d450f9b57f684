import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

import lossnet
from lossnet.plugin import Effort
from lossnet.tasks.evaluate import wording
from lossnet_plugins.queueing.engines.fast import Compiled
from lossnet_plugins.queueing.traffic import traffic_of
from plugins.queueing.networks import COXIAN, LOAD, jackson, near, network, single

CUSTOMERS = {"fast": 200_000, "simpy": 8_000, "exact": None}
MMPP = {"process": "mmpp", "rates": [0.2, 2.6], "switch": [[0, 0.2], [0.4, 0]]}


def evaluate(net, capacity, evaluator="fast", **options):
    options.setdefault("customers", CUSTOMERS[evaluator])
    return lossnet.evaluate(net, capacity, evaluator=evaluator, **options)


def tallies(net, allocations, customers=3_000, evaluator="fast"):
    meter = lossnet.component("evaluators", evaluator).bind(net)
    return meter(np.array(allocations, float), Effort(customers=customers, replications=2)).tallies


@pytest.mark.parametrize("evaluator", CUSTOMERS)
def test_a_jackson_network_with_feedback_has_its_product_form(evaluator):
    result = evaluate(jackson(), [2, 2.5], evaluator)
    assert near(result.stations["web"].jobs, 1.25 / 0.75)
    assert near(result.stations["db"].jobs, 1.5)
    assert near(result.stations["db"].response_time, 1.5 / 0.75)
    assert near(result.objective, -(1.25 / 0.75 + 4.5))
    assert near(result.overall.response_time, 1.25 / 0.75 + 1.5)
    assert result.stations["db"].utilisation.value == pytest.approx(0.6)


@pytest.mark.parametrize("evaluator", CUSTOMERS)
@pytest.mark.parametrize(
    ("law", "cv"),
    [
        ({"distribution": "deterministic", "mean": 1}, 0),
        ({"distribution": "uniform", "low": 0, "high": 2}, 3**-0.5),
        ({"distribution": "empirical", "values": [0, 2]}, 1),
        (COXIAN, 2),
    ],
)
def test_any_work_follows_pollaczek_and_khinchine(evaluator, law, cv):
    jobs = evaluate(single(service=law), [2], evaluator).overall.jobs
    assert near(jobs, 0.5 + 0.25 * (1 + cv**2))


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_evenly_spaced_arrivals_match_the_gi_m_1_queue(evaluator):
    root = brentq(lambda x: np.exp(-1.5 * (1 - x)) - x, 0, 0.99)
    steady = single({"distribution": "deterministic", "mean": 1})
    assert near(evaluate(steady, [1.5], evaluator).overall.jobs, 1 / 1.5 / (1 - root))


def test_modulated_arrivals_match_their_matrix_geometric_solution():
    hidden, arriving = single(MMPP).stations["q"].arrivals.matrices()
    rate = np.zeros((2, 2))
    for _ in range(3_000):
        rate = (arriving + 2 * rate @ rate) @ np.linalg.inv(2 * np.eye(2) - hidden)
    truth = np.array([2, 1]) / 3 @ rate @ np.linalg.solve(np.eye(2) - rate, np.ones(2))
    assert near(evaluate(single(MMPP), [2]).overall.jobs, truth)


def test_nobody_waits_when_all_is_regular():
    fixed = {"distribution": "deterministic", "mean": 1}
    line = network(
        a={"arrivals": fixed, "service": fixed, "routing": {"b": 1}}, b={"service": fixed}
    )
    assert evaluate(line, [2, 1.25]).overall.response_time.value == pytest.approx(1.3)


def test_the_simulators_agree_where_no_formula_holds():
    daily = {"process": "profile", "rates": [0, 1.2, 0.3], "period": 12}
    net = network(
        a={"arrivals": daily, "service": COXIAN, "routing": {"a": 0.2, "b": 0.6}},
        b={"arrivals": MMPP, "service": {"distribution": "gamma", "mean": 1, "cv": 0.5}},
    )
    fast, slow = (evaluate(net, [1.5, 3], evaluator) for evaluator in ("fast", "simpy"))
    for name in "ab":
        assert near(slow.stations[name].jobs, fast.stations[name].jobs.value)


def random_network(seed, size, loops):
    rng = np.random.default_rng(seed)
    chances = rng.dirichlet(np.ones(size + 1), size)[:, :size] * (rng.random((size, size)) < 0.7)
    order = rng.permutation(size)
    chances = 0.9 * chances if loops else chances * (order[:, None] < order)
    stations = {
        f"s{i}": {
            "arrivals": {"rate": rng.uniform(0.1, 1) * (i == 0 or rng.random() < 0.5)},
            "service": COXIAN,
            "routing": {f"s{j}": chances[i, j] for j in range(size)},
        }
        for i in range(size)
    }
    net = network(**stations)
    return net, traffic_of(net).load * rng.uniform(1.01, 2, (3, size))


@given(st.integers(0, 10**6), st.integers(1, 6))
def test_sweeping_stations_gives_what_playing_events_in_order_does(seed, size):
    net, batch = random_network(seed, size, loops=False)
    engine = Compiled(net)
    span, seeds = lossnet.plugin.horizon.Horizon(100, 2_000), np.random.SeedSequence(seed)
    batch = np.where(batch > 0, batch, 1)
    assert engine.order is not None
    swept = engine.simulate(batch, span, seeds, lambda done: None)
    engine.order = None
    for one, other in zip(swept, engine.simulate(batch, span, seeds, lambda _: None), strict=True):
        assert one == pytest.approx(other, rel=1e-9)


@given(st.integers(0, 10**6), st.integers(1, 5), st.booleans())
def test_an_allocation_scores_the_same_alone_as_in_a_batch(seed, size, loops):
    net, batch = random_network(seed, size, loops)
    together = tallies(net, [0 * batch[0], *batch], customers=1_000)
    assert np.isinf(together["spent"][:, 0]).all()
    assert tallies(net, batch[2:], customers=1_000)["spent"][:, 0] == pytest.approx(
        together["spent"][:, 3], rel=1e-12
    )


def test_more_allocations_than_lanes_keep_their_order():
    spent = tallies(single(), np.linspace(1.5, 3, 70)[:, None], 20_000)["spent"].sum(axis=0)
    assert np.all(np.diff(spent[:, 0]) < 0)


def test_a_wide_fan_out_visits_stations_as_the_traffic_equations_say():
    shares = np.arange(1, 41) / 820
    leaves = {f"s{i}": {"service": {"mean": 1}} for i in range(40)}
    routing = dict(zip(leaves, shares, strict=True))
    hub = {"arrivals": {"rate": 1}, "service": {"mean": 1}, "routing": routing}
    visits = tallies(network(hub=hub, **leaves), [[2] * 41], 80_000)["visits"].sum(axis=(0, 1))
    expected = visits[0] * shares
    assert np.all(abs(visits[1:] - expected) < 4 * np.sqrt(expected))


def test_the_number_of_threads_changes_nothing():
    one, two = (evaluate(jackson(), [2, 2], customers=20_000, threads=n) for n in (1, 2))
    assert one.objective == two.objective


@pytest.mark.parametrize("time", [1e-9, 1e9])
def test_the_unit_of_time_changes_nothing(time):
    plain, scaled = (evaluate(jackson(time=t), [2, 2], customers=20_000) for t in (1, time))
    assert scaled.objective.value == pytest.approx(plain.objective.value, rel=1e-6)


@pytest.mark.parametrize("evaluator", CUSTOMERS)
@pytest.mark.parametrize("web", [0, 1, LOAD[0]])
def test_an_unstable_allocation_has_no_numbers_and_says_why(evaluator, web):
    result = evaluate(jackson(web={"weight": 0}), [web, 2], evaluator)
    assert result.objective is None
    assert all(value is None for row in result.stations.values() for value in row.values())
    assert all(value is None for value in result.overall.values())
    assert "Unstable" in result.notes[0]
    assert "web needs a speed above 1.25" in result.notes[0]


def test_an_unstable_allocation_claims_no_run():
    assert "No customers were simulated by 'fast'" in wording.method(evaluate(jackson(), [1, 2]))


@pytest.mark.parametrize("evaluator", CUSTOMERS)
def test_a_network_without_demand_is_empty(evaluator):
    result = evaluate(single({"rate": 0}), [0], evaluator)
    assert result.objective.value == 0
    assert result.stations["q"].response_time is None


def test_the_run_grows_with_load_and_variability_and_its_interval_holds():
    result = lossnet.evaluate(single({"rate": 0.95}, COXIAN | {"cv": 5}), [1])
    assert result.customers > 10_000_000
    assert near(result.overall.jobs, 235.6)
    assert result.overall.jobs.high - result.overall.jobs.low < 0.15 * 235.6
    assert not result.notes


def test_intervals_hold_the_truth_though_a_few_jobs_are_huge():
    net = single({"rate": 0.5}, {"distribution": "lognormal", "mean": 1, "cv": 5})
    jobs = [evaluate(net, [1], customers=50_000, seed=s).overall.jobs for s in range(40)]
    assert sum(each.low <= 7 <= each.high for each in jobs) >= 34  # 95%, less three errors


def test_a_run_that_is_too_short_says_how_long_it_should_be():
    (note,) = evaluate(single(), [1.01], customers=10_000).notes
    assert "too short" in note
    assert "--customers 32" in note


def test_a_long_tail_upstream_is_pointed_out():
    wild = jackson(web={"service": {"distribution": "lognormal", "mean": 1, "cv": 5}})
    assert "work at web has so long a tail" in evaluate(wild, [9, 9]).notes[0]


def test_a_station_that_no_job_reached_is_pointed_out():
    result = evaluate(jackson(web={"routing": {"db": 1e-12}}), [2, 2], customers=20_000)
    assert result.stations["db"].response_time.value == pytest.approx(1)
    assert "No job reached db" in result.notes[0]


def test_exact_refuses_a_network_without_product_form():
    with pytest.raises(lossnet.Unsupported, match=r"no product form.*fast, simpy"):
        evaluate(jackson(web={"service": COXIAN}), [2, 2], "exact")


def test_jobs_that_hardly_ever_leave_are_refused_at_once():
    with pytest.raises(lossnet.Unsupported, match="10,000 visits"):
        evaluate(single(routing={"q": 0.9999}), [20_000])


@pytest.mark.parametrize("evaluator", ["exact", "fast"])
def test_a_shifted_law_waits_as_pollaczek_and_khinchine_say(evaluator):
    shifted = {"mean": 0.5, "plus": 1.5}
    network = lossnet.Network(
        model="queueing", stations={"a": {"arrivals": {"rate": 0.5}, "service": shifted}}
    )
    jobs = 0.5 + 0.5**2 * (1 + 0.25**2) / (2 * (1 - 0.5))  # at speed 2, a job takes 1 on average
    found = lossnet.evaluate(network, [2], evaluator=evaluator, customers=50_000).stations["a"].jobs
    assert found.value == pytest.approx(jobs) if evaluator == "exact" else near(found, jobs)
