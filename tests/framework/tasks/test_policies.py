"""Policies, and the three ways in which the host measures them."""

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from link_cases import Plain, judge_of, line, link, links, small_link
from lossnet.components.policies.states import States
from lossnet.plugin import Chain, LossModel, Policy, threshold_losses
from lossnet.tasks.control.judge import with_reserves
from lossnet_plugins.control.krishnan_hubner import KrishnanHubner
from lossnet_plugins.control.least_squares import LeastSquares
from lossnet_plugins.control.policy_iteration import PolicyIteration


def assert_agrees(estimate, truth):
    """Within two half-widths, which is over four standard errors."""
    assert abs(estimate.value - truth) <= estimate.high - estimate.low


def test_states_are_those_that_fit_in_dictionary_order():
    plain = Plain(line())
    states = States.within(plain.traffic.capacity, plain.traffic.units, most=len(plain.calls))
    assert np.array_equal(states.counts, plain.calls)
    assert np.array_equal(states.above, plain.up)
    assert States.within(plain.traffic.capacity, plain.traffic.units, len(plain.calls) - 1) is None


@given(links(), st.lists(st.integers(0, 6), min_size=3, max_size=3))
def test_convolution_gives_the_losses_of_thresholds(network, most):
    plain, judge = Plain(network), judge_of(network)
    most = most[: len(network.classes)]
    losses = judge.solve(Policy(judge.traffic, most=most))
    assert losses.method == "convolution"
    found = [losses.loss(k).value for k in range(len(most))]
    assert found == pytest.approx(plain.losses(plain.fits & (plain.calls < most)), abs=1e-10)


@pytest.mark.parametrize(
    ("load", "capacity", "loss"),
    [(950, 1000, 0.00364929), (1, 30, 1.3869e-33), (1e7, 5000, 0.9995)],
)
def test_convolution_neither_overflows_nor_underflows(load, capacity, loss):
    found = threshold_losses(capacity, np.array([1, 1]), np.full(2, load / 2), np.full(2, capacity))
    assert found == pytest.approx([loss, loss], rel=1e-4, abs=0)


@pytest.mark.parametrize("is_iterative", [False, True])
def test_the_chain_solves_howards_equations(is_iterative, monkeypatch):
    monkeypatch.setattr("lossnet.core.markov.equations.FEW_STATES", 0 if is_iterative else 1000)
    plain = Plain(small_link())
    chain = Chain.within(plain.traffic, 1000)
    admitted = plain.fits & (np.random.default_rng(1).random(plain.fits.shape) < 0.8)
    assert chain.chances(admitted) == pytest.approx(plain.chances(admitted), abs=1e-9)
    values = chain.values(admitted)
    assert values - values[0] == pytest.approx(plain.values(admitted), abs=1e-7)


def policies_of_every_form(judge):
    traffic = judge.traffic
    controllers = (
        PolicyIteration(),
        PolicyIteration(most_states=len(Chain.within(traffic, 1000).states) - 1),
        KrishnanHubner(iterations=2, disaggregate=True),
        LeastSquares("piecewise-linear"),
        LeastSquares("cubic", "krishnan-hubner"),
    )
    return [
        Policy(traffic),
        Policy(traffic, reserve=[0, 1, 2], most=[5, 2, 9]),
        *(controller.policy(traffic, judge) for controller in controllers),
    ]


def test_simulation_agrees_with_the_plain_chain_under_every_form_of_policy():
    judge, plain = judge_of(line(), customers=200_000), Plain(line())
    policies = policies_of_every_form(judge)
    for policy, losses in zip(policies, judge.simulate(policies), strict=True):
        truth = plain.lost_reward(policy.admitted(plain.calls))
        assert judge.solve(policy).lost_reward.value == pytest.approx(truth, rel=1e-7)
        assert_agrees(losses.lost_reward, truth)


def test_the_kernel_makes_the_very_decisions_of_the_policy():
    judge = judge_of(line(), customers=250, replications=1)
    for policy in policies_of_every_form(judge):
        compiled, asked = judge.simulate([policy, Policy(judge.traffic, rule=policy.admitted)])
        assert np.array_equal(compiled.lost, asked.lost)


def test_calls_carry_over_from_chunk_to_chunk(monkeypatch):
    monkeypatch.setattr("lossnet_plugins.loss.replay.drawing._WINDOW_EVENTS", 40)
    monkeypatch.setattr("lossnet_plugins.loss.replay.drawing._EVENTS_PER_DRAW", 1)
    judge, plain = judge_of(small_link(), customers=20_000), Plain(small_link())
    (losses,) = judge.simulate([Policy(judge.traffic)], sighted=True)
    assert_agrees(losses.lost_reward, plain.lost_reward(plain.fits))
    mean = plain.chances(plain.fits) @ plain.calls
    assert losses.chances @ losses.calls == pytest.approx(mean, rel=0.15)


def test_reserves_refuse_the_very_calls_that_the_fast_evaluator_refuses():
    network, reserves = small_link(distribution="lognormal", cv=2), np.array([0, 3, 1])
    judge = judge_of(network, customers=300_000, replications=2, detail=False)
    (losses,) = judge.simulate([Policy(judge.traffic, reserve=reserves)])
    fast = lossnet.component("evaluator", "fast")
    tallies = fast.measure(with_reserves(network, reserves), np.array([[14.0]]), judge.effort).of(0)
    assert np.array_equal(losses.arrived, tallies["arrived"])
    assert np.array_equal(losses.lost, tallies["lost"])


def test_a_model_of_whole_paths_needs_no_engine_of_its_own():
    @attrs.frozen
    class Bare(LossModel):
        name = "bare"
        holds_whole_path = takes_units = True

    judge = judge_of(attrs.evolve(line(), model=Bare()), customers=50_000)
    plain = Plain(line())
    (losses,) = judge.simulate([Policy(judge.traffic)])
    assert_agrees(losses.lost_reward, plain.lost_reward(plain.fits))


def test_simulation_follows_the_laws_of_the_network():
    steady = {"distribution": "deterministic", "mean": 0.1}
    classes = {"a": {"arrivals": steady, "service": steady, "path": ["s"]}}
    network = lossnet.Network(model="circuit", stations={"s": {"capacity": 1}}, classes=classes)
    judge = judge_of(network, customers=5_000)
    lost = judge.simulate([Policy(judge.traffic)])[0].lost_reward
    assert lost.value == 0 < lost.high  # a departure goes before an arrival at the same instant


def test_simulation_agrees_with_the_exact_evaluator_under_bursts():
    bursts = {"process": "mmpp", "rates": [1, 9], "switch": [[0, 0.5], [0.5, 0]]}
    shared = {"source": "calls", "path": ["s"], "reward": 1}
    network = lossnet.Network(
        stations={"s": {"capacity": 5, "service": {"mean": 1}}},
        sources={"calls": bursts},
        classes={"a": shared | {"share": 3}, "b": shared | {"reserve": 2}},
    )
    truth = lossnet.evaluate(network, evaluator="exact").classes
    judge = judge_of(attrs.evolve(network, model="circuit"), customers=60_000)
    (losses,) = judge.simulate([Policy(judge.traffic, reserve=[0, 2])])
    assert_agrees(losses.loss(0), truth["a"].loss.value)
    assert_agrees(losses.loss(1), truth["b"].loss.value)


def test_classes_are_pooled_only_if_the_policy_cannot_tell_them_apart():
    network = link(6, (1, 1), (3, 3), (1, 1), (1, 2))
    judge, plain = judge_of(network), Plain(network)
    for policy, states in (
        (Policy(judge.traffic, reserve=[2, 0]), 7),
        (Policy(judge.traffic, rule=lambda calls: calls[:, ::-1] < 3), 28),
    ):
        assert len(judge.chain(policy).states) == states
        truth = plain.lost_reward(policy.admitted(plain.calls))
        assert judge.solve(policy).lost_reward.value == pytest.approx(truth)


def test_admits_takes_names_or_numbers():
    policy = Policy(judge_of(small_link()).traffic, reserve=[0, 3, 0])
    assert policy.admits({"c1": 9}, "c2")
    assert not policy.admits({"c1": 10}, "c2")
    assert policy.admits([1, 1, 2], "c1")
    assert not policy.admits([2, 1, 2], "c1")


@pytest.mark.parametrize(
    ("state", "name", "message"),
    [
        ({"c1": 1}, "c4", "no class called 'c4'"),
        ({"cc1": 1}, "c1", "Did you mean 'c1'"),
        ([1, 2], "c1", "has 2 numbers"),
        ({"c1": -1}, "c1", "is negative"),
        ({"c1": 0.5}, "c1", "not a whole number"),
        ({"c3": 3}, "c1", "15 busy at 'link', whose capacity is 14"),
    ],
)
def test_admits_refuses_what_is_no_state(state, name, message):
    with pytest.raises(lossnet.InputError, match=message):
        Policy(judge_of(small_link()).traffic).admits(state, name)


def test_where_customers_move_on_admits_asks_at_one_station():
    tandem = lossnet.control(lossnet.topology("tandem"), [4, 6], method="complete-sharing")
    policy = Policy(tandem.policy.traffic, reserve=[1])
    assert policy.admits({"s1": 3, "s2": 4}, "jobs", station="s2")
    assert not policy.admits({"s1": 3, "s2": 4}, "jobs", station="s1")
    with pytest.raises(lossnet.InputError, match="Name one as station"):
        policy.admits({}, "jobs")
    with pytest.raises(lossnet.InputError, match="can only set a reserve"):
        Policy(policy.traffic, most=[1])
