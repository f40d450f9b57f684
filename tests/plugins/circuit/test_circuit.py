"""The circuit model as a whole: its file, its evaluators against one another, and its searches."""

import functools

import attrs
import numpy as np
import pytest

import lossnet
from circuit_cases import circuit, losses, random_needs
from lossnet.plugin import Effort, Ratio, standard_error

GOALS = ["reward", "cost", "loss"]


def require_agreement(network, capacity, evaluator, customers):
    """Every tally lies within 5 standard errors of the exact one."""
    allocation, effort = np.array([capacity], float), Effort(customers=customers, replications=20)
    exact, found = (
        lossnet.component("evaluators", name).bind(network)(allocation, effort).of(0)
        for name in ("exact", evaluator)
    )
    for part, whole in (("lost", "arrived"), ("refused", "offered"), ("busy", "time")):
        truth, values = (
            Ratio(t[part], np.reshape(t[whole], (len(t[part]), -1)) + 0 * t[part]).replicates()
            for t in (exact, found)
        )
        margin = 5 * standard_error(values) + 20 / customers  # events too rare to have a spread
        assert np.all(abs(values.mean(axis=0) - truth[0]) <= margin), part


@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 200_000), ("simpy", 6_000)])
@pytest.mark.parametrize("twist", ["plain", "lognormal", "fractional", "reserve", "bursty"])
def test_simulations_agree_with_exact(evaluator, customers, twist):
    rng = np.random.default_rng(len(twist))
    needs, loads, extra = random_needs(rng, 3, 3), rng.uniform(0.5, 3, 3), [{}, {}, {}]
    extra[0] = {
        "lognormal": {"service": {"distribution": "lognormal", "mean": 2, "cv": 1.5}},
        "reserve": {"reserve": 2},
        "bursty": {"arrivals": {"process": "mmpp", "rates": [0, 2], "switch": [[0, 1], [1, 0]]}},
    }.get(twist, {})
    capacity = rng.integers(4, 8, 3) + (twist == "fractional") * rng.random(3)
    require_agreement(circuit(needs, loads, extra), capacity, evaluator, customers)


@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 200_000), ("simpy", 6_000)])
@pytest.mark.parametrize("model", ["series", "overflow"])
def test_reserve_agrees_in_the_other_loss_models(evaluator, customers, model):
    network = lossnet.Network(
        model=model,
        stations={"a": {"service": {"mean": 1}}, "b": {"service": {"mean": 2}}},
        classes={
            "urgent": {"arrivals": {"rate": 2}, "path": ["a", "b"]},
            "routine": {"arrivals": {"rate": 1.5}, "path": ["b", "a"], "reserve": 2},
        },
    )
    require_agreement(network, [4, 5], evaluator, customers)
    routine = attrs.evolve(network.classes["routine"], reserve=0)
    shared = attrs.evolve(network, classes={**network.classes, "routine": routine})
    assert losses(network, [4, 5])[0] < losses(shared, [4, 5])[0]


def test_a_call_has_one_holding_time_and_one_reward():
    stations = {"a": {"service": {"mean": 1}}, "b": {"service": {"mean": 2}}}
    call = {"arrivals": {"rate": 1}, "path": ["a", "b"]}
    with pytest.raises(lossnet.InputError, match=r"classes\.call: .*different service times"):
        lossnet.Network(model="circuit", stations=stations, classes={"call": call})
    call |= {"service": {"mean": 1}, "reward": [1, 2]}
    with pytest.raises(lossnet.InputError, match=r"classes\.call\.reward"):
        lossnet.Network(model="circuit", stations=stations, classes={"call": call})


def with_goal(goal, seed):
    rng = np.random.default_rng(seed)
    needs, loads = random_needs(rng, 3, 3), rng.uniform(0.4, 1.5, 3)
    links = [{"cost": cost, "max": 10} for cost in rng.uniform(0.5, 2, 3).round(2)]
    extra = {
        "reward": [{"reward": reward} for reward in rng.uniform(15, 50, 3)],
        "cost": [{"max_loss": loss} for loss in rng.choice([0.1, 0.2], 3)],
    }.get(goal)
    return circuit(needs, loads, extra, links, limits={"budget": 14} if goal == "loss" else {})


@functools.cache
def solved(goal, seed):
    network = with_goal(goal, seed)
    return network, lossnet.optimise(network, optimiser="exhaustive", evaluator="exact")


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("goal", GOALS)
def test_two_phase_agrees_with_exhaustive(goal, seed):
    network, best = solved(goal, seed)
    found = lossnet.optimise(network, optimiser="two-phase")
    assert found.evaluator == "exact"
    assert found.objective.value == pytest.approx(best.objective.value)


@pytest.mark.parametrize("goal", GOALS)
def test_two_phase_comes_as_near_by_simulation(goal):
    network, result = solved(goal, 0)
    best, fast = result.objective.value, lossnet.component("evaluators", "fast", customers=200_000)
    found = lossnet.optimise(network, evaluator=fast)
    exactly = lossnet.evaluate(network, found.capacity, evaluator="exact")
    assert all(verdict.status == "met" for verdict in exactly.targets.values())
    assert best - exactly.objective.value <= 0.005 * (network.rules.ideal(network) - best)


def first_start(network):
    return next(network.rules.starts(network)).tolist()


def test_the_first_start_is_the_answer_on_separate_links():
    assert first_start(circuit([[1]], [950], [{"max_loss": 0.01}])) == [979]
    assert first_start(circuit([[1]], [950], [{"standard": 1, "min_in_time": 0.99}])) == [979]
    assert first_start(circuit([[1]], [5], [{"reward": 20}])) == [9]
    assert first_start(circuit([[1, 0], [0, 1]], [4, 8], limits={"servers": 12})) == [4, 8]


def test_the_start_for_targets_meets_them_by_the_fixed_point_with_nothing_to_spare():
    network = lossnet.topology("backbone", erlangs=200)
    start = np.array(first_start(network))
    batch = np.vstack([start, start - np.eye(len(start))])
    sample = lossnet.component("evaluators", "erlang-fixed-point").bind(network)(batch, Effort())
    worst = (sample.tallies["lost"][0] / network.layout.rate).max(axis=1)
    assert worst[0] <= 0.01 < worst[1:].min()


def test_starts_keep_to_bounds_that_put_a_target_out_of_reach():
    network = circuit([[1, 1]], [8], [{"max_loss": 0.01}], [{"max": 10}, {"min": 40}])
    assert first_start(network) == [10, 40]
    with pytest.raises(lossnet.Infeasible):
        lossnet.optimise(network)


def test_crosscheck_reports_an_approximations_error_without_failing_it(cli):
    ran = cli("crosscheck", "two-routes", "--evaluators", "fast,exact,erlang-fixed-point,slice")
    assert ran.status == 0 and "error of erlang-fixed-point" in ran.out


def test_frontier(cli):
    ran = cli("frontier", "two-routes", "--budgets", "10", "--optimiser", "exhaustive")
    best = lossnet.evaluate(lossnet.topology("two-routes"), [3, 5, 2], evaluator="exact")
    assert ran.status == 0 and f"{100 * best.overall['loss'].value:.4f}%" in ran.out


def test_the_report_labels_an_approximation(cli, tmp_path):
    ran = cli("evaluate", "two-routes", "--evaluator", "erlang-fixed-point", "--report", "r.html")
    page = (tmp_path / "r.html").read_text()
    assert ran.status == 0 and "<svg" in page and "approximat" in page
