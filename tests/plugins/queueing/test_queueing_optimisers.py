"""The optimisers on continuous decisions, which are the speeds of queues."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet_plugins.optimisers.stochastic_approximation import StochasticApproximation
from plugins.queueing.networks import COXIAN, LEAST_JOBS, RULE, jackson, network, speeds


def ascend(net, customers=None, **options):
    quick = customers and lossnet.component("evaluators", "fast", customers=customers)
    options.setdefault("optimiser", "stochastic-approximation")
    return lossnet.optimise(net, evaluator=quick, **options)


@given(st.floats(0, 9), st.floats(0, 9))
def test_no_start_however_unstable_ends_the_search(web, db):
    result = ascend(jackson(), start=[web, db])
    assert -result.objective.value == pytest.approx(LEAST_JOBS, rel=1e-4)
    assert all(step.capacity[0] + 2 * step.capacity[1] <= 6 + 1e-9 for step in result.history)


def test_stochastic_approximation_stays_near_a_start_that_is_already_best():
    result = ascend(jackson(), 50_000, start=RULE)
    truth = lossnet.evaluate(jackson(), result.capacity, evaluator="exact")
    assert -truth.objective.value == pytest.approx(LEAST_JOBS, rel=0.003)


def test_a_simulated_target_is_met_on_fresh_numbers_at_little_extra_cost():
    net = jackson({"max_response_time": 4}, db={"service": COXIAN, "routing": {}})
    result, truth = ascend(net, 50_000), lossnet.optimise(net)
    assert result.targets["network"].status == "met"
    assert truth.cost < result.cost < 1.025 * truth.cost


def test_stochastic_approximation_improves_on_the_first_phase_where_one_queue_shields_another():
    # Slowing the front queue keeps jobs out of the costly one, which the first phase cannot see.
    steady = {"distribution": "deterministic", "mean": 1}
    net = network(
        {"budget": 3},
        front={"arrivals": COXIAN, "service": steady, "routing": {"back": 1}},
        back={"service": steady, "weight": 40},
    )
    first = ascend(net, 100_000, optimiser="functional-form")
    second = ascend(net, 100_000, start=first)
    assert second.objective.low > first.objective.high


def test_stochastic_approximation_says_when_it_ran_out_of_iterations():
    brief = attrs.evolve(StochasticApproximation(), iterations=1)
    result = ascend(jackson(), optimiser=brief, start=[1.26, 1.6])
    assert "1 iteration" in result.stopped
    assert np.all(np.diff([step.objective for step in result.history[:2]]) > 0)


def two_tiers(**limits):
    web = {"arrivals": {"rate": 1}, "service": {"mean": 1}, "routing": {"db": 0.6}}
    db = {"cost": 2, "weight": 3, "service": {"mean": 1}}
    return lossnet.Network(model="queueing", stations={"web": web, "db": db}, limits=limits)


@pytest.mark.parametrize("name", ["cobyla", "spsa"])
@pytest.mark.parametrize("start", [None, [1, 0.6], [3.7, 0.65]])
def test_a_jackson_network_gets_the_square_root_rule_even_from_an_unstable_start(name, start):
    best = -((np.sqrt(1 * 1 * 1) + np.sqrt(3 * 2 * 0.6)) ** 2) / (5 - 1 - 2 * 0.6)
    quick = lossnet.component("optimiser", name, evaluations=300)
    result = lossnet.optimise(two_tiers(budget=5), optimiser=quick, start=start)
    assert result.objective.value == pytest.approx(best, rel=0.005)


def test_cobyla_finds_the_least_budget_for_a_target():
    least = 2.2 + (1 + np.sqrt(3.6)) ** 2 / 3
    result = lossnet.optimise(two_tiers(max_weighted_jobs=3), optimiser="cobyla")
    assert result.cost == pytest.approx(least, rel=0.01)


def test_discrete_spsa_refuses_continuous_decisions():
    with pytest.raises(lossnet.InputError, match="whole numbers"):
        lossnet.optimise(two_tiers(budget=5), optimiser="discrete-spsa")


@pytest.mark.parametrize(("name", "evaluations"), [("rbf", 120), ("bayesian", 45)])
def test_continuous_speeds_approach_the_square_root_rule(name, evaluations):
    net = lossnet.Network(
        model="queueing",
        stations={
            "web": {"arrivals": {"rate": 1}, "service": {"mean": 1}, "routing": {"db": 1}},
            "db": {"service": {"mean": 1}, "weight": 4},
        },
        limits={"budget": 5},
    )
    optimiser = lossnet.component("optimiser", name, evaluations=evaluations)
    found = lossnet.optimise(net, optimiser=optimiser, threads=1, start=[3.9, 1.1])
    assert speeds(found) == pytest.approx([2, 3], abs=0.1)


def test_exhaustive_refuses_continuous_decisions():
    with pytest.raises(lossnet.Unsupported, match="continuous"):
        lossnet.optimise(lossnet.topology("queueing-tree"), optimiser="exhaustive")
