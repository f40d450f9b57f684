"""A result says only what was shown. Time limits run on a clock that the test moves."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet
from lossnet.core import clock
from lossnet.plugin import Controller, Evaluator, Optimiser, Outcome, Policy
from small_networks import erlang_b, separate


@attrs.frozen
class Fixed(Optimiser):
    """Answers with `at`. With a clock to move, it runs into the time limit there."""

    name = "fixed"
    at: tuple = ()
    customers: int | None = None
    time: list | None = None

    def search(self, problem):
        problem.record(np.array(self.at, float), None, "fixed")
        if self.time:
            self.time[0] += problem.time_limit + 0.01
            problem.check_time()
        return Outcome(np.array(self.at, float), "done", customers=self.customers)


@attrs.frozen
class Slow(Evaluator):
    """Passes work on to another evaluator and lists it. Each allocation takes `seconds`."""

    name = "slow"
    usual_customers = 20_000
    inner: str = "exact"
    time: list = attrs.field(factory=lambda: [0.0])
    seconds: float = 0.0
    calls: list = attrs.field(factory=list)

    def measure(self, network, allocations, effort):
        self.calls.append((len(allocations), effort.customers))
        self.time[0] += self.seconds * len(allocations)
        return lossnet.component("evaluators", self.inner).measure(network, allocations, effort)


@pytest.fixture
def time(monkeypatch):
    moment = [0.0]
    monkeypatch.setattr(clock, "now", lambda: moment[0])
    return moment


def profit(servers, load, reward, cost=1):
    return reward * load * (1 - erlang_b(servers, load)) - cost * servers


def test_a_better_neighbour_is_called_better_wherever_the_answer_is_given():
    result = lossnet.optimise(separate((5,), reward=10), optimiser=Fixed(at=(7,)))
    (better,) = result.certainty.better
    assert better.capacity == {"s0": 8}
    assert better.change.value == pytest.approx(profit(8, 5, 10) - profit(7, 5, 10))
    assert "Best" not in result.headline()
    assert "It would be better with 1 server more" in result.headline()
    assert result.opening()[0] == (
        "The search ended at 7 servers. It would be better with 1 server more."
    )
    assert "About as good" not in " ".join(result.remarks())
    certainty = result.to_dict()["certainty"]
    assert certainty["ties"] == []
    assert certainty["better"][0]["capacity"] == {"s0": 8}


@settings(max_examples=20, deadline=None)
@given(st.integers(1, 14), st.integers(1, 14))
def test_the_neighbours_called_better_are_just_those_that_are(a, b):
    def value(x, y):
        return profit(x, 4, 9) + profit(y, 7, 9)

    result = lossnet.optimise(separate((4, 7), reward=9), optimiser=Fixed(at=(a, b)))
    steps = ((1, 0), (-1, 0), (0, 1), (0, -1), (1, -1), (-1, 1))
    truth = {(a + x, b + y) for x, y in steps if value(a + x, b + y) > value(a, b)}
    assert {tuple(each.capacity.values()) for each in result.certainty.better} == truth
    assert result.headline().startswith("Best") == (not truth)


def test_an_answer_that_is_worse_than_today_is_not_called_best():
    network = separate((5,), today=(9,), reward=10)
    best = lossnet.optimise(network, optimiser=Fixed(at=(3,))).certainty.better[0]
    assert best.capacity == {"s0": 9}
    assert best.change.value == pytest.approx(profit(9, 5, 10) - profit(3, 5, 10))


def test_a_simulated_tie_has_an_interval_that_holds_zero():
    evaluator = lossnet.component("evaluators", "fast", customers=20_000)
    network = separate((5, 5), reward=10)
    sure = lossnet.optimise(network, optimiser=Fixed(at=(9, 6)), evaluator=evaluator).certainty
    assert {"s0": 9, "s1": 7} in [each.capacity for each in sure.better]
    assert [each.capacity for each in sure.ties] == [{"s0": 10, "s1": 6}]
    assert sure.ties[0].change.low < 0 < sure.ties[0].change.high


def test_a_saving_is_not_certain_just_because_no_loss_was_seen():
    evaluator = lossnet.component("evaluators", "fast", customers=20_000)
    network = separate((5,), today=(21,), reward=1e6)
    result = lossnet.optimise(network, optimiser=Fixed(at=(22,)), evaluator=evaluator)
    assert result.today.overall.loss.value == 0
    assert result.gain.low < profit(22, 5, 1e6) - profit(21, 5, 1e6) < result.gain.high
    assert not result.certainty.better
    (point,) = lossnet.frontier(network, [20], evaluator=evaluator).points
    assert point.gain.low < 0 < point.gain.high


def test_a_target_too_close_to_call_is_not_passed_off_as_met():
    evaluator = lossnet.component("evaluators", "fast", customers=20_000)
    network = separate((8,), max_loss=erlang_b(12, 8))
    result = lossnet.optimise(network, optimiser=Fixed(at=(12,)), evaluator=evaluator)
    assert result.targets["c0"].status == "too close to call"
    assert "not shown to meet 1 target" in result.headline()
    assert "not shown to meet 1 target" in result.opening()[0]
    above = lossnet.optimise(network, optimiser=Fixed(at=(13,)), evaluator=evaluator)
    assert [each.capacity for each in above.certainty.doubtful] == [{"s0": 12}]
    assert not above.certainty.better
    assert not above.certainty.ties


def overflow(most=(3, None), **limits):
    return lossnet.Network(
        model="overflow",
        stations={
            name: {"service": {"mean": 1}, "max": m} for name, m in zip("ab", most, strict=True)
        },
        classes={"c": {"arrivals": {"rate": 8}, "path": ["a", "b"], "max_loss": 0.01}},
        limits=limits,
    )


def failure(network, **keys):
    with pytest.raises(lossnet.Infeasible) as caught:
        lossnet.optimise(network, **keys)
    return str(caught.value)


def test_a_search_that_fails_says_only_that():
    assert erlang_b(15, 8) < 0.01 < erlang_b(14, 8)
    message = failure(overflow(), optimiser=Fixed(at=(3, 5)), evaluator="exact")
    assert message.startswith("The search by 'fixed' found no allocation")
    assert "But 'two-phase' finds" in message
    assert "15 in all" in message


def test_in_overflow_only_a_full_list_shows_that_nothing_will_do():
    network = overflow(servers=10)
    searched = failure(network, evaluator="exact")
    listed = failure(network, evaluator="exact", optimiser="exhaustive")
    assert searched.startswith("The search by 'two-phase' found no allocation")
    assert listed.startswith("No allocation meets the targets within the limits.")
    for message in (searched, listed):
        assert "limits.servers = 10" in message
        assert "c has a loss of 12.1661% against a target of 1%" in message
        assert "15 in all" in message


@pytest.mark.parametrize(
    ("station", "limits", "obstacle", "miss"),
    [
        ({"max_blocking": 0.01}, {"budget": 12}, "limits.budget = 12", "s has a blocking of"),
        ({"max_utilisation": 0.55, "max": 12}, {}, "stations.s.max = 12", "s has a utilisation"),
        ({}, {"max_loss": 0.01, "servers": 12}, "limits.servers = 12", "together have a loss"),
    ],
)
def test_erlangs_formula_shows_what_stands_in_the_way(station, limits, obstacle, miss):
    network = lossnet.Network(
        stations={"s": {"service": {"mean": 1}, **station}},
        classes={"c": {"arrivals": {"rate": 8}, "path": ["s"]}},
        limits=limits,
    )
    message = failure(network)
    assert message.startswith("No allocation meets the targets within the limits. With 12 servers")
    assert miss in message
    cost = " (at a cost of 15)" if "budget" in limits else ""
    assert f"meets them is 15 servers{cost}. That exceeds {obstacle}." in message


def test_one_limit_is_not_blamed_alone_when_raising_another_would_do():
    def network(budget):
        stations = {"a": {"max": 3}, "b": {"cost": 10}}
        stations = {name: {"service": {"mean": 1}} | keys for name, keys in stations.items()}
        return attrs.evolve(overflow(budget=budget), stations=stations)

    keys = {"evaluator": "exact", "optimiser": "exhaustive"}
    assert lossnet.optimise(network(123), **keys).capacity == {"a": 3, "b": 12}
    message = failure(network(20), **keys)
    assert message.startswith("No allocation meets the targets within the limits.")
    assert "That exceeds stations.a.max = 3." in message


def test_todays_misses_are_named_in_words():
    network = separate((8,), today=(9,), standard=1, limits={"min_in_time": 0.99})
    assert "Today misses 1 target: overall in time." in " ".join(
        lossnet.optimise(network).remarks()
    )


@pytest.mark.parametrize(
    ("keys", "today", "held", "answer"),
    [
        ({"reward": 5}, 6, 14, 6),
        ({"reward": 5}, 14, 6, 6),
        ({"reward": 5, "limits": {"servers": 5}}, 6, 0, 0),  # today's is not allowed
        ({"max_loss": 0.01}, 20, 12, 20),
        ({"max_loss": 0.01}, 20, 25, 20),
        ({"max_loss": 0.01}, 12, 25, 25),  # today's is cheaper, but misses
    ],
)
def test_a_search_cut_short_does_no_worse_than_today(time, keys, today, held, answer):
    network = separate((10,), costs=(4,), today=(today,), **keys)
    result = lossnet.optimise(network, optimiser=Fixed(at=(held,), time=time), time_limit=1)
    assert result.capacity == {"s0": answer}
    assert not result.complete
    assert "cut short" in result.headline()
    assert result.overall.loss.value == pytest.approx(erlang_b(answer, 10))
    assert (result.gain.value == 0) == (answer == today)


def test_a_search_cut_short_of_its_targets_says_so(time):
    network = separate((10,), max_loss=0.01)
    result = lossnet.optimise(network, optimiser=Fixed(at=(5,), time=time), time_limit=1)
    assert result.headline().endswith("It misses 1 target")
    assert "nearby allocations tried" not in " ".join(result.remarks())


def many(count):
    return separate((5,) * count, costs=(1,) * count, today=(None,) * count, reward=10)


def test_the_time_limit_stops_the_comparing_of_neighbours(time):
    slow = Slow(time=time, seconds=0.1)
    result = lossnet.optimise(many(30), optimiser=Fixed(at=(9,) * 30), evaluator=slow, time_limit=2)
    assert time[0] < 4
    assert result.certainty.neighbours > 0
    assert result.certainty.neighbours + result.certainty.skipped == 120
    assert "no time to compare" in " ".join(result.remarks())


def test_many_neighbours_are_compared_a_few_at_a_time():
    slow, at = Slow(), (9,) * 399 + (7,)
    sure = lossnet.optimise(many(400), optimiser=Fixed(at=at), evaluator=slow).certainty
    assert sure.neighbours == 1_600
    assert max(count for count, _ in slow.calls) <= 320
    assert dict(sure.margins["s399"].more.capacity) == {f"s{n}": 9 for n in range(399)} | {
        "s399": 8
    }
    assert sure.better[0].change.value == pytest.approx(profit(8, 5, 10) - profit(7, 5, 10))


def test_only_the_answer_gets_the_long_run_that_a_close_target_needs():
    slow, network = Slow(inner="fast"), separate((8,), today=(16,), max_loss=0.01)
    lossnet.optimise(network, optimiser=Fixed(at=(15,), customers=400_000), evaluator=slow)
    assert slow.calls[0] == (1, 400_000)
    assert {customers for _, customers in slow.calls[1:]} == {50_000}


def test_a_frontier_is_measured_on_the_run_that_its_targets_need():
    optimiser, network = (
        Fixed(at=(12,), customers=400_000),
        separate((8,), max_loss=erlang_b(12, 8)),
    )
    evaluator = lossnet.component("evaluators", "fast", customers=20_000)
    found = lossnet.frontier(network, [12], optimiser=optimiser, evaluator=evaluator)
    assert found.points[0].customers == pytest.approx(400_000, rel=0.01)


def test_a_final_measurement_gives_way_to_the_time_limit(monkeypatch):
    ticks = iter(range(10**9))
    monkeypatch.setattr(clock, "now", lambda: next(ticks))
    optimiser = Fixed(at=(9,), customers=10**10)
    network = separate((5,), reward=10)
    result = lossnet.optimise(network, optimiser=optimiser, evaluator="fast", time_limit=20)
    assert result.customers < 200_000
    assert "cut the final measurement short" in result.notes[-1]


@pytest.mark.parametrize(("optimiser", "is_used"), [("exhaustive", False), ("two-phase", True)])
def test_a_surrogate_is_named_only_if_it_was_used(optimiser, is_used):
    result = lossnet.optimise(separate((5,), reward=10), optimiser=optimiser)
    assert (result.to_dict()["surrogate"] is not None) == is_used


def test_a_frontier_ends_at_its_time_limit_and_says_what_it_left_out(time):
    slow = Slow(time=time, seconds=0.2)
    found = lossnet.frontier(separate((5,)), "1:60:1", evaluator=slow, time_limit=2)
    assert time[0] < 6
    assert not found.complete
    assert 0 < len(found.points) < 60
    assert "no time for a budget of" in found.notes[-1]


def link(reserve=0):
    calls = {"path": ["link"], "service": {"mean": 1}}
    return lossnet.Network(
        model="circuit",
        stations={"link": {"capacity": 10}},
        classes={
            "dear": {"arrivals": {"rate": 6}, "reward": 10, **calls},
            "cheap": {"arrivals": {"rate": 8}, "reward": 1, "reserve": reserve, **calls},
        },
    )


@attrs.frozen
class Dawdler(Controller):
    name = "dawdler"
    reserve: tuple = ()
    time: list | None = None

    def policy(self, traffic, judge):
        judge.record(Policy(traffic, reserve=self.reserve))
        self.time[0] += 1.01
        judge.effort.tick(0)
        raise AssertionError("the time was up")


@pytest.mark.parametrize(
    ("held", "today", "answer"), [((0, 2), 0, 2), ((5, 0), 0, 0), ((0, 1), 3, 3)]
)
def test_control_cut_short_gives_the_best_so_far_or_todays(time, held, today, answer):
    found = lossnet.control(link(today), method=Dawdler(reserve=held, time=time), time_limit=1)
    assert found.reserves == {"dear": 0, "cheap": answer}
    chances = np.cumprod([1, *((14 if n < 10 - answer else 6) / (n + 1) for n in range(10))])
    lost = (60 * chances[-1] + 8 * chances[10 - answer :].sum()) / chances.sum()
    assert found.lost_reward.value == pytest.approx(lost)
    assert found.to_dict()["complete"] is False
    assert "cut short" in found.headline()


@pytest.mark.parametrize(
    "method",
    [
        "auto",
        "policy-iteration",
        "threshold",
        "trunk-reservation",
        "krishnan-hubner",
        "least-squares",
    ],
)
def test_controllers_heed_the_time_limit(cli, tmp_path, method):
    lossnet.save(link(), tmp_path / "n.toml")
    ran = cli("control", "n.toml", "--method", method, "--time-limit", "1e-9", "--json")
    assert ran.json["complete"] is False
    assert ran.json["saving"]["value"] == 0


def test_a_search_prefers_the_evaluator_that_declares_itself_exact(monkeypatch):
    network = separate((5,), reward=10)
    assert lossnet.optimise(network).nature == "exact"
    monkeypatch.setattr(type(lossnet.component("evaluators", "exact")), "is_exact", False)
    assert lossnet.optimise(network).nature == "simulated"


def test_the_neighbours_of_a_large_allocation_are_whole_allocations():
    count = 201
    network = separate([5] * count, [1] * count, [None] * count, reward=10)
    result = lossnet.optimise(network, optimiser=Fixed(at=(9,) * count))
    more = result.certainty.margins["s7"].more
    assert list(more.capacity.items()) == [(f"s{n}", 10 if n == 7 else 9) for n in range(count)]
    assert more.change.value == pytest.approx(profit(10, 5, 10) - profit(9, 5, 10))
    with pytest.raises(TypeError, match="frozen"):
        more.capacity["s0"] = 1
