import attrs
import numpy as np
import pytest
from hypothesis import given, settings

import lossnet
from lossnet.hooks import registry
from lossnet.plugin import Evaluator
from small_networks import (
    MARKOVIAN_ARRIVALS,
    OTHER_ARRIVALS,
    OTHER_LAWS,
    PHASE_TYPE_LAWS,
    networks,
    row,
)

# Some hundred crosschecks run here, and together they should raise no false alarm.
STRICT = 1e-4


@attrs.frozen
class Generous(Evaluator):
    """Wrong on purpose: it has one server too many everywhere."""

    name = "generous"
    inner: str = "fast"
    nature: str | None = None

    def measure(self, network, allocations, effort):
        sample = lossnet.component("evaluator", self.inner).measure(
            network, allocations + 1, effort
        )
        return attrs.evolve(sample, nature=self.nature or sample.nature)


@attrs.frozen
class Tampered(Evaluator):
    """Wrong on purpose: it scales one tally."""

    name = "tampered"
    key: str = "earned"
    factor: float = 1.0

    def measure(self, network, allocations, effort):
        sample = lossnet.component("evaluator", "fast").measure(network, allocations, effort)
        changed = {self.key: sample.tallies[self.key] * self.factor}
        return attrs.evolve(sample, tallies={**sample.tallies, **changed})


@pytest.fixture
def generous(monkeypatch):
    monkeypatch.setitem(registry._registered, "evaluators", {})
    lossnet.register(Generous)


def sized(simpy, fast=50_000):
    return [
        lossnet.component("evaluator", "fast", customers=fast),
        lossnet.component("evaluator", "simpy", customers=simpy),
        "exact",
    ]


def assert_agreement(network, evaluators):
    result = lossnet.crosscheck(
        network, evaluators=evaluators, skip_unable=True, significance=STRICT, threads=1
    )
    assert result.comparisons > 0
    assert result.disagreements == ()
    return result


@pytest.mark.parametrize("model", ["series", "overflow"])
@pytest.mark.parametrize("family", ["tandem", "criss-cross", "ring", "canonical"])
def test_the_built_ins_agree_on_the_papers_topologies(family, model):
    # Less demand makes the warm-up cheap for SimPy, and as few servers keep blocking common.
    network = lossnet.topology(family, model=model).scaled(0.1)
    fewer = {
        name: attrs.evolve(station, capacity=station.capacity // 10 + 1)
        for name, station in network.stations.items()
    }
    result = assert_agreement(attrs.evolve(network, stations=fewer), sized(simpy=2_500))
    assert "exact" in result.evaluations or "states" in result.left_out["exact"]


@settings(max_examples=8)
@given(networks())
def test_the_built_ins_agree_on_random_networks(network):
    assert_agreement(network, sized(simpy=2_500))


@settings(max_examples=20)
@given(networks(markovian=True))
def test_fast_agrees_with_exact_on_random_markovian_networks(network):
    assert_agreement(network, sized(simpy=1)[::2])


LAWS, ARRIVALS = PHASE_TYPE_LAWS + OTHER_LAWS, MARKOVIAN_ARRIVALS + OTHER_ARRIVALS


@pytest.mark.parametrize("number", range(len(ARRIVALS)))
def test_the_built_ins_agree_on_every_law_and_process(number):
    model, law = ("series", "overflow")[number % 2], LAWS[number % len(LAWS)]
    network = row(2, ARRIVALS[number], law, model, {"capacity": 2.4}, reserve=1, reward=3)
    assert_agreement(network, sized(simpy=2_500))


@pytest.mark.parametrize("inner", ["fast", "exact"])
@pytest.mark.parametrize("model", ["series", "overflow"])
def test_one_server_too_many_is_caught(model, inner):
    network = lossnet.topology("tandem", model=model)
    result = lossnet.crosscheck(network, evaluators=[Generous(inner), "fast"], customers=100_000)
    assert not result.agree
    assert "stations.s1.blocking" in [check.measure for check in result.disagreements]
    assert "DISAGREE" in result.headline()


@pytest.mark.parametrize(
    ("key", "factor", "caught"),
    [
        ("earned", 1.02, {"objective"}),
        ("busy", 0, {"stations.s1.utilisation"}),
        ("lost", 0, {"overall.loss", "classes.jobs.loss"}),
        ("earned", np.nan, {"objective"}),
    ],
)
def test_a_fault_is_laid_at_the_measures_that_it_touches(key, factor, caught):
    result = lossnet.crosscheck(
        row(1, 5, reward=3), [6], evaluators=[Tampered(key, factor), "exact"], customers=200_000
    )
    assert {check.measure for check in result.disagreements} == caught


@pytest.mark.parametrize("capacity", [[39, 1], [45, 3], [0, 0]])
def test_events_too_rare_to_see_raise_no_alarm(capacity):
    network = lossnet.topology("tandem", model="overflow")
    for seed in range(4):
        result = lossnet.crosscheck(
            network, capacity, evaluators="fast,exact", customers=10_000, seed=seed
        )
        assert result.agree


def test_more_comparisons_allow_each_a_wider_gap():
    def allowed(unused):
        network = row(1, 5)
        idle = {f"idle{n}": {"capacity": 1} for n in range(unused)}
        network = attrs.evolve(network, stations={**network.stations, **idle})
        result = lossnet.crosscheck(network, {"s1": 6}, evaluators="fast,exact", customers=20_000)
        return result.checks[0].allowed

    assert allowed(100) > 1.3 * allowed(0)


def test_an_approximation_has_its_error_reported_and_does_not_fail():
    rough = Generous("exact", "approximate")
    result = lossnet.crosscheck(row(1, 2), [2], evaluators=[rough, "exact"])
    overall = next(check for check in result.checks if check.measure == "overall.loss")
    assert result.agree
    assert overall.errors["generous"] == pytest.approx(4 / 19 - 2 / 5)
    assert "error of generous" in result.to_frame("approximations")


def test_the_command_shows_the_table_and_who_was_left_out(cli):
    ran = cli("crosscheck", "tandem", "--set", "stations=6", "--demand", 0.1, "--customers", 2000)
    assert ran.status == 0
    assert "fast and simpy agree" in ran.out
    assert "stations.s6.blocking" in ran.out
    assert "Left out exact: The Markov chain" in ran.out


def test_the_command_exits_1_on_disagreement(cli, generous):
    ran = cli("crosscheck", "tandem", "--evaluators", "generous,exact", "--json")
    assert (ran.status, ran.json["agree"]) == (1, False)
    first = ran.json["checks"][0]
    assert (first["measure"], first["verdict"]) == ("objective", "disagree")
    assert first["difference"] > first["allowed"] > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["tandem", "--evaluators", "fast"], "two evaluators"),
        (["tandem", "--evaluators", "fast,exakt"], "Did you mean 'exact'"),
        (["tandem", "--significance", "2"], "significance"),
        (["ring", "--evaluators", "exact,simpy"], "states"),
    ],
)
def test_a_request_that_cannot_be_met_exits_2(cli, words, message):
    ran = cli("crosscheck", *words)
    assert ran.status == 2
    assert message in ran.err
