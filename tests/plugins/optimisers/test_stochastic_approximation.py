import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet_plugins.optimisers.stochastic_approximation import StochasticApproximation
from queue_networks import COXIAN, LEAST_JOBS, RULE, jackson, network, speeds


def climb(net, customers=None, **options):
    quick = customers and lossnet.component("evaluators", "fast", customers=customers)
    options.setdefault("optimiser", "stochastic-approximation")
    return lossnet.optimise(net, evaluator=quick, **options)


def separate(loads, limits=None, station=(), **keys):
    return lossnet.Network(
        stations={f"s{i}": {"service": {"mean": 1}, **dict(station)} for i in range(len(loads))},
        classes={
            f"c{i}": {"arrivals": {"rate": load}, "path": [f"s{i}"], **keys}
            for i, load in enumerate(loads)
        },
        limits=limits,
    )


def tandem(time=1.0, money=1.0, **keys):
    return lossnet.Network(
        stations={
            "a": {"cost": 0.2 * money / time, "service": {"rate": 0.8 / time}},
            "b": {"cost": 0.3 * money / time, "service": {"rate": 0.6 / time}},
        },
        classes={"jobs": {"arrivals": {"rate": 16 / time}, "path": ["a", "b"], **keys}},
    )


@pytest.mark.parametrize("start", [[5, 50], [60, 8]])
def test_it_finds_the_papers_tandem_optimum_by_simulation(start):
    result = climb(tandem(reward=1.9), 100_000, start=start)
    assert speeds(result) == pytest.approx([26, 32], abs=1)
    assert all(isinstance(servers, int) for servers in result.capacity.values())


def test_the_units_of_time_and_money_change_nothing():
    plain, scaled = (
        climb(tandem(time, money, reward=1.9 * money), 50_000, start=[10, 10])
        for time, money in ((1, 1), (2.0**20, 2.0**-30))
    )
    assert [step.capacity for step in scaled.history] == [step.capacity for step in plain.history]


@pytest.mark.parametrize(
    ("net", "best"),
    [
        (separate([5], reward=10), [9]),
        (separate([950], max_loss=0.01), [979]),
        (separate([10, 8], max_loss=0.02), [17, 14]),
        (separate([4, 8], {"servers": 12}), [4, 8]),
        (separate([5], station={"max": 7}, reward=10), [7]),
        (separate([5], station={"min": 11, "max": 12}, reward=10), [11]),
        (separate([5], station={"min": 3, "max": 3}, reward=10), [3]),
        (separate([5, 0], reward=10), [9, 0]),
    ],
)
@pytest.mark.parametrize("servers", [0, 2, 3_000])
def test_it_meets_each_kind_of_goal_from_any_start(net, best, servers):
    assert speeds(climb(net, start=[servers] * len(best))).tolist() == best


def test_it_leaves_a_start_where_no_one_server_would_help_a_target():
    result = climb(tandem(max_loss=0.05), 50_000, start=[0, 0])
    assert result.targets["jobs"].status == "met"
    assert result.cost < 1.03 * 15.5  # the exact optimum is (28, 33)


def test_an_impossible_target_is_reported_with_what_it_would_take():
    with pytest.raises(lossnet.Infeasible, match=r"12\.1661%.*15"):
        climb(separate([8], station={"max": 10}, max_loss=0.01))


@given(st.floats(0, 9), st.floats(0, 9))
def test_no_start_however_unstable_ends_the_search(web, db):
    result = climb(jackson(), start=[web, db])
    assert -result.objective.value == pytest.approx(LEAST_JOBS, rel=1e-4)
    assert all(step.capacity[0] + 2 * step.capacity[1] <= 6 + 1e-9 for step in result.history)


def test_it_stays_near_a_start_that_is_already_best():
    result = climb(jackson(), 50_000, start=RULE)
    truth = lossnet.evaluate(jackson(), result.capacity, evaluator="exact")
    assert -truth.objective.value == pytest.approx(LEAST_JOBS, rel=0.003)


def test_a_simulated_target_is_met_on_fresh_numbers_at_little_extra_cost():
    net = jackson({"max_response_time": 4}, db={"service": COXIAN, "routing": {}})
    result, truth = climb(net, 50_000), lossnet.optimise(net)
    assert result.targets["network"].status == "met"
    assert truth.cost < result.cost < 1.025 * truth.cost


def test_it_improves_on_the_first_phase_where_one_queue_shields_another():
    # Slowing the front queue keeps jobs out of the costly one, which the first phase cannot see.
    steady = {"distribution": "deterministic", "mean": 1}
    net = network(
        {"budget": 3},
        front={"arrivals": COXIAN, "service": steady, "routing": {"back": 1}},
        back={"service": steady, "weight": 40},
    )
    first = climb(net, 100_000, optimiser="functional-form")
    second = climb(net, 100_000, start=first)
    assert second.objective.low > first.objective.high


def test_it_says_when_it_ran_out_of_iterations():
    brief = attrs.evolve(StochasticApproximation(), iterations=1)
    result = climb(jackson(), optimiser=brief, start=[1.26, 1.6])
    assert "1 iteration" in result.stopped
    assert np.all(np.diff([step.objective for step in result.history[:2]]) > 0)
