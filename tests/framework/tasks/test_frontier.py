import itertools

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet.plugin import Optimiser, Outcome
from lossnet.tasks.frontier.budgets import read_budgets, usual_budgets
from small_networks import erlang_b, separate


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
    assert [point.capacity["s0"] for point in found.points] == [6, 8, 11, 11]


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


@attrs.frozen
class Watched(Optimiser):
    """The usual search, with a list of the problems that it was given."""

    name = "watched"
    problems: list = attrs.field(factory=list)

    def search(self, problem):
        self.problems.append(problem)
        return lossnet.component("optimisers", "two-phase").search(problem)


def test_neighbouring_budgets_share_a_meter_and_start_warm():
    watched = Watched()
    lossnet.frontier(separate((4, 8), reward=9), [4, 14, 16, 18], optimiser=watched)
    assert [problem.is_warm for problem in watched.problems] == [False, True, True, False]
    assert len({id(problem.meter) for problem in watched.problems}) == 1


def test_warm_searches_on_a_simulation_come_close_to_the_best():
    evaluator = lossnet.component("evaluators", "fast", customers=200_000)
    found = lossnet.frontier(separate((4, 8), costs=(2, 3)), "26:50:6", evaluator=evaluator)
    for point in found.points:
        losses = {
            (a, b): (4 * erlang_b(a, 4) + 8 * erlang_b(b, 8)) / 12
            for a, b in itertools.product(range(26), range(17))
            if 2 * a + 3 * b <= point.budget
        }
        assert losses[tuple(point.capacity.values())] <= 1.02 * min(losses.values())


def test_targets_are_searched_under_only_where_that_can_change_the_answer():
    watched, network = Watched(), separate((0.2, 20), max_loss=0.3)
    strict = attrs.evolve(network.classes["c0"], max_loss=1e-4)
    network = attrs.evolve(network, classes={**network.classes, "c0": strict})
    found = lossnet.frontier(network, [10, 15, 24, 46], optimiser=watched)
    assert list(found.to_frame()["targets"]) == ["missed", "missed", "met", "met"]
    assert [p.network.limits.budget for p in watched.problems if p.targets] == [None, 24]


def two_posts(**keys):
    """Each zone is in time only from its own post, which it asks first."""
    zones = {"a": (3, ["a", "b"]), "b": (0.5, ["b", "a"])}
    return lossnet.Network(
        model="overflow",
        stations={
            "a": {"service": {"mean": 1}, **keys.pop("a", {})},
            "b": {"service": {"mean": 1}},
        },
        classes={
            name: {"arrivals": {"rate": rate}, "path": path, "travel": [1, 9], "standard": 5}
            | keys.get(f"zone_{name}", {})
            for name, (rate, path) in zones.items()
        },
        limits=keys.get("limits"),
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"limits": {"min_in_time": 0.8}},
        {"limits": {"max_loss": 0.05}},
        {"zone_b": {"min_in_time": 0.85}},
        {"a": {"max_blocking": 0.04}},
        {"a": {"max_utilisation": 0.42}},
    ],
)
def test_a_budget_buys_the_most_in_time_under_each_kind_of_target(keys):
    network = two_posts(**keys)
    found = lossnet.frontier(network, [4, 8], evaluator="exact")
    assert "in time goes from" in found.headline()
    for point in found.points:
        every = [
            lossnet.evaluate(network, [a, b], evaluator="exact")
            for a, b in itertools.product(range(9), repeat=2)
            if a + b <= point.budget
        ]
        meeting = [x for x in every if all(v.status == "met" for v in x.targets.values())]
        best = max(each.overall.in_time.value for each in meeting or every)
        assert point.overall.in_time.value == pytest.approx(best)


def fewest(load, limit):
    return next(servers for servers in itertools.count() if erlang_b(servers, load) <= limit)


@pytest.mark.parametrize(
    ("keys", "targets"),
    [
        ({"max_loss": 0.3}, "5%,1%,2%"),
        ({"max_loss": 0.3, "reward": 500, "limits": {"budget": 5}}, [0.01, 0.02, 0.05]),
        ({}, "max_loss=5%, 2%, 1%"),
        ({}, {"stations.max_blocking": ["5%", 0.02, 0.01]}),
    ],
)
def test_each_level_of_a_target_costs_what_erlangs_formula_says(keys, targets):
    found = lossnet.frontier(separate((4, 20), costs=(2, 3), **keys), targets=targets)
    assert [point.level for point in found.points] == [0.05, 0.02, 0.01]
    for point in found.points:
        assert point.cost == 2 * fewest(4, point.level) + 3 * fewest(20, point.level)


def test_a_higher_share_in_time_is_the_stricter_level():
    network = two_posts()
    found = lossnet.frontier(network, targets="limits.min_in_time=90%,70%", evaluator="exact")
    assert [point.level for point in found.points] == [0.7, 0.9]
    shares = {
        pair: lossnet.evaluate(network, pair, evaluator="exact").overall.in_time.value
        for pair in itertools.product(range(8), range(4))
    }
    for point in found.points:
        assert point.cost == min(sum(pair) for pair, x in shares.items() if x >= point.level)


def test_a_level_out_of_reach_is_reported_everywhere_and_stops_no_other(cli, tmp_path):
    network = separate((8,), today=(12,), limits={"servers": 14}, max_loss=0.1)
    lossnet.save(network, tmp_path / "n.toml")
    words = ("--targets", "5%,2%,1%", "--json", "--report", "r.html", "--export", "t.csv")
    data = cli("frontier", "n.toml", *words).json
    assert [(p["level"], p["cost"]) for p in data["points"]] == [(0.05, 13), (0.02, 14)]
    assert (data["target"], data["unmet"]) == ("classes.max_loss", [0.01])
    assert data["notes"][0].startswith("At 1%: No allocation meets the targets within the limits")
    assert "exceeds limits.servers = 14" in data["notes"][0]
    assert "What each target costs" in (tmp_path / "r.html").read_text("utf-8")
    assert "none found" in (tmp_path / "t.csv").read_text("utf-8")
    with pytest.raises(lossnet.Infeasible, match="meets them is 15 servers\\. "):
        lossnet.frontier(network, targets=[0.01, 0.001])


@attrs.frozen
class Erratic(Optimiser):
    name = "erratic"
    answers: list = attrs.field(factory=list)

    def search(self, problem):
        return Outcome(np.array([self.answers.pop()], float), "done")


@given(st.lists(st.integers(10, 25), min_size=3, max_size=3))
def test_a_stricter_level_is_never_cheaper_whatever_the_searches_find(answers):
    optimiser, network = Erratic(answers=[*answers, 22]), separate((8,), max_loss=0.1)
    found = lossnet.frontier(network, targets="10%,5%,2%,1%", optimiser=optimiser)
    costs = [point.cost for point in found.points]
    assert costs == sorted(costs)
    assert all(erlang_b(p.capacity["s0"], 8) <= p.level for p in found.points)
    assert len(costs) == 4


@pytest.mark.parametrize(
    ("keys", "targets", "words"),
    [
        ({}, "5%", "sets no target, so say which"),
        ({"max_loss": 0.1, "limits": {"max_loss": 0.1}}, "max_loss=5%", "classes.max_loss, limits"),
        ({}, "max_los=5%", "Did you mean"),
        ({}, "max_wait=5", "not a target here"),
        ({}, "max_loss=", "give 1 to 50 levels"),
        ({}, "max_loss=5", "too large"),
        ({}, "max_loss=few", "not a number"),
        ({}, "min_in_time=80%", "standard"),
        ({}, {"max_loss": [0.1], "max_blocking": [0.1]}, "one key"),
    ],
)
def test_bad_targets_are_refused(keys, targets, words):
    with pytest.raises(lossnet.InputError, match=f"^targets: .*{words}"):
        lossnet.frontier(separate((5, 5), **keys), targets=targets)


def test_budgets_and_targets_exclude_each_other():
    with pytest.raises(lossnet.InputError, match="not both"):
        lossnet.frontier(separate((5,), max_loss=0.1), [5], targets=[0.1])


def test_a_cheaper_and_worse_row_is_not_offered_as_a_gain_on_today():
    network = separate([9], today=[10], reward=5)
    below, at = (lossnet.frontier(network, [budget, 14]).remarks() for budget in (5, 10))
    assert "To judge today's allocation, add a budget of 10." in below
    assert "Today's allocation is the best found for what it costs." in at
