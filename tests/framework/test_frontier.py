import itertools
import math

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet.frontiers.budgets import read_budgets, usual_budgets
from lossnet.plugin import Optimiser, Outcome


def erlang_b(servers, load):
    terms = [load**n / math.factorial(n) for n in range(servers + 1)]
    return terms[-1] / sum(terms)


def separate(loads, costs=(1, 1), today=(None, None), limits=None, **keys):
    return lossnet.Network(
        stations={
            f"s{n}": {"cost": costs[n], "service": {"mean": 1}, "capacity": today[n]}
            for n in range(len(loads))
        },
        classes={
            f"c{n}": {"arrivals": {"rate": load}, "path": [f"s{n}"], **keys}
            for n, load in enumerate(loads)
        },
        limits=limits,
    )


def test_each_budget_gets_the_least_loss_that_any_allocation_within_it_has():
    found = lossnet.frontier(separate((4, 8), costs=(2, 3)), "10:50:8")
    assert [point.budget for point in found.points] == [10, 18, 26, 34, 42, 50]
    for point in found.points:
        least = min(
            (4 * erlang_b(a, 4) + 8 * erlang_b(b, 8)) / 12
            for a, b in itertools.product(range(26), range(17))
            if 2 * a + 3 * b <= point.budget
        )
        assert point.cost <= point.budget
        assert point.overall.loss.value == pytest.approx(least, rel=1e-9)


def test_the_usual_range_holds_the_networks_own_budget_and_todays_cost():
    found = lossnet.frontier(separate((4, 8), today=(9, 6), limits={"budget": 12}))
    by_budget = {point.budget: point for point in found.points}
    assert min(by_budget) < 12 < 15 <= max(by_budget)
    assert by_budget[12].capacity == found.optimum.capacity == {"s0": 4, "s1": 8}
    assert by_budget[12].overall.loss.value == pytest.approx(0.260607, abs=1e-6)
    today = (4 * erlang_b(9, 4) + 8 * erlang_b(6, 8)) / 12
    assert by_budget[15].gain.value == pytest.approx(today - by_budget[15].overall.loss.value)
    assert sorted(filter(None, found.to_frame()["note"])) == ["optimum", "today"]


def test_with_rewards_the_curve_goes_on_past_the_optimum():
    found = lossnet.frontier(separate((5,), reward=10))
    objectives = {point.capacity["s0"]: point.objective.value for point in found.points}
    assert found.optimum.capacity == {"s0": 9}
    assert objectives[9] == pytest.approx(39.1271, abs=1e-4)
    assert objectives[10] == pytest.approx(39.0808, abs=1e-4)


def test_targets_are_marked_and_do_not_stop_the_curve():
    found = lossnet.frontier(separate((8,), max_loss=0.01), [10, 14, 15, 18])
    assert [point.capacity["s0"] for point in found.points] == [10, 14, 15, 18]
    assert list(found.to_frame()["targets"]) == ["missed", "missed", "met", "met"]
    assert found.points[0].overall.loss.value == pytest.approx(0.121661, abs=1e-6)


def test_a_small_class_keeps_its_target_where_the_budget_allows():
    network = separate((0.2, 20), max_loss=0.3)
    strict = attrs.evolve(network.classes["c0"], max_loss=1e-4)
    network = attrs.evolve(network, classes={**network.classes, "c0": strict})
    tight, loose = lossnet.frontier(network, [15, 24]).points
    assert erlang_b(3, 0.2) > 1e-4 > erlang_b(4, 0.2)
    assert loose.capacity == {"s0": 4, "s1": 20}
    assert tight.capacity["s0"] <= 1


def test_queues_follow_the_square_root_rule_and_skip_an_unstable_budget():
    stations = {
        "a": {"arrivals": {"rate": 1}, "service": {"mean": 1}, "routing": {"b": 1}},
        "b": {"service": {"mean": 1}, "weight": 4},
    }
    found = lossnet.frontier(lossnet.Network(model="queueing", stations=stations), [1, 5, 8])
    assert found.impossible == (1,)
    for point in found.points:
        slack = (point.budget - 2) / 3
        assert list(point.capacity.values()) == pytest.approx([1 + slack, 1 + 2 * slack], rel=0.01)
    assert found.plot()


@attrs.frozen
class Stubborn(Optimiser):
    """Answers with its start, except that it spends nothing of a budget of 12."""

    name = "stubborn"
    starts: list = attrs.field(factory=list)
    stop_at: float | None = None

    def search(self, problem):
        self.starts.append(problem.start)
        if problem.network.limits.budget == self.stop_at:
            raise KeyboardInterrupt
        spent = problem.network.limits.budget % 12
        return Outcome(np.array([spent], float), "done")


def test_searches_start_warm_and_more_money_never_buys_less():
    optimiser = Stubborn()
    found = lossnet.frontier(separate((5,)), [6, 8, 12, 23], optimiser=optimiser)
    assert [start and start[0] for start in optimiser.starts] == [None, 11, 0, 6]
    assert [point.capacity["s0"] for point in found.points] == [6, 8, 8, 11]


def test_ctrl_c_keeps_what_was_found():
    found = lossnet.frontier(separate((5,)), [4, 6, 8], optimiser=Stubborn(stop_at=6))
    assert [point.budget for point in found.points] == [6, 8]
    assert not found.complete
    assert "cut short" in found.remarks()[0]


def test_points_are_measured_on_the_random_numbers_of_evaluate():
    network = separate((5,), today=(8,))
    evaluator = lossnet.component("evaluators", "simpy", customers=1_000)
    found = lossnet.frontier(network, [6, 8], optimiser=Stubborn(), evaluator=evaluator, seed=4)
    for point in found.points:
        again = lossnet.evaluate(network, point.capacity, evaluator=evaluator, seed=4)
        assert point.overall == again.overall
    assert found.points[1].gain == lossnet.Estimate(0, 0, 0)


def test_the_command_gives_json_a_report_and_an_export(cli, tmp_path):
    lossnet.save(separate((4, 8), today=(6, 6)), tmp_path / "n.toml")
    words = ("--budgets", "8,12", "--json", "--report", "r.html", "--export", "t.csv")
    ran = cli("frontier", "n.toml", *words)
    assert ran.json["points"][1]["capacity"] == {"s0": 4, "s1": 8}
    assert ran.json["today"]["cost"] == 12
    assert "What each budget buys" in (tmp_path / "r.html").read_text("utf-8")
    assert "Allocations,s1" in (tmp_path / "t.csv").read_text("utf-8")


@pytest.mark.parametrize(
    "budgets",
    ["", "ten", "5,-1", "9:3", "1:9:0", "1:2:3:4", "0:1e30:1e-20", "40,000,50,000", "nan"],
)
def test_bad_budgets_are_refused_with_the_forms_that_work(budgets):
    with pytest.raises(lossnet.InputError, match=r"budgets.*FROM:TO:STEP"):
        lossnet.frontier(separate((5,)), budgets)


def test_what_cannot_be_budgeted_is_refused():
    with pytest.raises(lossnet.InputError, match="has a cost"):
        lossnet.frontier(separate((5,), costs=(0,)))
    network = separate((5,))
    network = attrs.evolve(network, stations={"s0": attrs.evolve(network.stations["s0"], min=9)})
    with pytest.raises(lossnet.Infeasible, match="min"):
        lossnet.frontier(network, [3, 4])


def test_ranges_include_their_ends():
    assert read_budgets("0.1:0.5:0.1", 9) == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert read_budgets("10:20", 3) == [10, 15, 20]


@given(st.floats(0.05, 5_000), st.floats(1e-3, 1e5), st.floats(1, 3), st.integers(2, 30))
def test_the_usual_budgets_surround_their_centre(load, price, ratio, points):
    network = separate((load, load), costs=(price, price * ratio))
    centre = sum(decision.cost * decision.typical for decision in network.decisions)
    budgets = usual_budgets(network, centre, [], points)
    assert 2 <= len(budgets) <= 2 * points + 2
    assert 0 < budgets[0] <= centre <= budgets[-1]
