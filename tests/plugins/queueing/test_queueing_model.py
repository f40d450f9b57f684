import attrs
import numpy as np
import pytest

import lossnet
from lossnet.tasks.optimise.run import build_problem
from lossnet_plugins.queueing.inverse_slack import InverseSlack
from lossnet_plugins.queueing.square_root import Bracket
from lossnet_plugins.queueing.traffic import traffic_of
from plugins.queueing.networks import (
    COST,
    COXIAN,
    LEAST_JOBS,
    LOAD,
    ROOTS,
    RULE,
    jackson,
    network,
    single,
    speeds,
)

OPTIMISERS = ["functional-form", "stochastic-approximation", "two-phase"]


@pytest.mark.parametrize("start", [[1.26, 2.3], [3, 1.5001], [50, 50], [0, 0]])
def test_one_step_on_a_jackson_network_gives_the_square_root_rule(start):
    problem, start = build_problem(jackson()), np.array(start, float)
    form, _ = problem.fit(start)
    assert form.best(problem.region, start) == pytest.approx(RULE, rel=1e-10)


def test_two_phase_by_simulation_ends_within_half_a_percent_of_the_rule():
    quick = lossnet.component("evaluators", "fast", customers=100_000)
    found = lossnet.optimise(jackson(), evaluator=quick, start=[1.4, 2.3])
    truth = lossnet.evaluate(jackson(), found.capacity, evaluator="exact")
    assert -truth.objective.value == pytest.approx(LEAST_JOBS, rel=0.005)


def test_the_first_phase_allows_for_variable_work():
    # The mean at db is ρ + 2.5ρ²/(1 − ρ), so its tau is well above 1, and it gets more speed.
    net = jackson(db={"service": COXIAN | {"mean": 2}, "routing": {}})
    rule = lossnet.evaluate(net, [d.typical for d in net.decisions], evaluator="exact")
    first = lossnet.optimise(net, optimiser="functional-form")
    web = np.linspace(1.01, 3.5, 20_000)
    busy = 1.2 / ((6 - web) / 2)
    least = np.min(1 / (web - 1) + 3 * (busy + 2.5 * busy**2 / (1 - busy)))
    assert least < -first.objective.value < -rule.objective.value
    assert -lossnet.optimise(net).objective.value == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("optimiser", OPTIMISERS)
class TestEveryOptimiser:
    def solve(self, net, optimiser):
        return lossnet.optimise(net, optimiser=optimiser, start=[1.3, 2.2])

    def test_finds_the_least_budget_for_a_target_on_jobs(self, optimiser):
        result = self.solve(jackson({"max_weighted_jobs": LEAST_JOBS}), optimiser)
        assert result.cost == pytest.approx(6, rel=1e-3)
        assert result.targets["network"].status == "met"

    def test_finds_the_least_budget_for_a_response_time_whatever_the_weights(self, optimiser):
        result = self.solve(jackson({"max_response_time": 4}), optimiser)
        assert result.cost == pytest.approx(4.25 + np.sqrt(LOAD * COST).sum() ** 2 / 4, rel=1e-3)
        assert result.overall.response_time.value <= 4

    @pytest.mark.parametrize("bound", [{"max": 1.4}, {"min": 2.2}, {"min": 1.3, "max": 1.3}])
    def test_spends_elsewhere_what_a_bound_leaves(self, optimiser, bound):
        web = max(bound.values())
        result = self.solve(jackson(web=bound), optimiser)
        assert speeds(result) == pytest.approx([web, (6 - web) / 2], rel=1e-6)

    def test_gives_an_unused_station_its_min(self, optimiser):
        result = self.solve(jackson(web={"routing": {}}, db={"min": 0.5}), optimiser)
        assert speeds(result) == pytest.approx([5, 0.5])

    def test_runs_a_free_station_at_its_max_and_a_weightless_one_at_its_min(self, optimiser):
        net = jackson(web={"cost": 0, "max": 7})
        assert speeds(self.solve(net, optimiser)) == pytest.approx([7, 3])
        net = jackson(web={"weight": 0, "min": 1.3})
        assert speeds(self.solve(net, optimiser)) == pytest.approx([1.3, 2.35])

    def test_does_not_depend_on_units(self, optimiser):
        result = self.solve(jackson(time=1e6, money=1e-7), optimiser)
        assert speeds(result) == pytest.approx(RULE, rel=1e-3)

    def test_says_what_budget_a_target_would_take(self, optimiser):
        net = jackson({"budget": 5, "max_weighted_jobs": LEAST_JOBS})
        with pytest.raises(lossnet.Infeasible, match=r"cost of (6|5\.9999).*limits.budget = 5\b"):
            self.solve(net, optimiser)


def test_another_surrogate_needs_only_its_curve():
    @attrs.frozen
    class Plain(lossnet.plugin.Surrogate):
        name, quantity = "plain", "jobs"

        def curve(self, capacity, tau):
            return tau / capacity

    result = lossnet.optimise(jackson(), optimiser="functional-form", surrogate=Plain())
    assert speeds(result) == pytest.approx(RULE, rel=1e-6)


def test_the_surrogate_passes_through_its_observation():
    form, slack, jobs = InverseSlack(), np.array([0.25, 2.0]), np.array([4.0, 3.0])
    tau = form.calibrate(slack, jobs)
    assert form.curve(slack, tau) == pytest.approx(jobs)
    assert form.slope(slack, tau) == pytest.approx([-16, -1.5])


@pytest.mark.parametrize("slope", [-1.0, -1.5, -4.0])
def test_the_safeguard_ends_an_oscillation(slope):
    bracket = Bracket(np.array([3.0]))
    for _ in range(20):
        bracket = bracket.after(1 + slope * (bracket.guess - 1))
    assert bracket.guess == pytest.approx([1], abs=1e-3)


def test_the_safeguard_leaves_a_converging_iteration_alone():
    bracket = Bracket(np.array([3.0]))
    for step in range(1, 6):
        bracket = bracket.after(-0.3 * bracket.guess)
        assert bracket.guess == pytest.approx([3 * (-0.3) ** step])


def test_the_safeguard_lets_go_when_the_fixed_point_moves():
    bracket = Bracket(np.array([3.0]))
    for centre in [1] * 4 + [9] * 20:
        bracket = bracket.after(centre - 1.5 * (bracket.guess - centre))
    assert bracket.guess == pytest.approx([9], abs=1e-3)


def test_the_variance_of_the_work_follows_thinning_feedback_and_modulation():
    steady = {"distribution": "deterministic", "mean": 1}
    thinned = network(
        a={"arrivals": steady, "service": steady, "routing": {"b": 0.3}}, b={"service": steady}
    )
    assert traffic_of(thinned).variance == pytest.approx([0, 0.3 * 0.7])
    # A geometric number of exponential visits is one exponential of mean 2.
    assert traffic_of(single(routing={"q": 0.5})).variance == pytest.approx([8])
    on_off = {"process": "mmpp", "rates": [0, 2], "switch": [[0, 0.1], [0.1, 0]]}
    assert traffic_of(single(on_off, steady)).variance == pytest.approx([1 + 2 * 4 * 0.01 / 0.2**3])


@pytest.mark.parametrize("budget", [0, 4, 4.25])
def test_a_budget_too_small_for_stability_exits_1_with_the_least(cli, budget):
    lossnet.save(jackson({"budget": budget}), "net.toml")
    ran = cli("optimise", "net.toml")
    assert ran.status == 1
    assert "Any budget above 4.25 is stable" in " ".join(ran.err.split())


def test_a_budget_barely_enough_is_shared_by_the_rule():
    result = lossnet.optimise(jackson({"budget": 4.25001}))
    assert speeds(result) - LOAD == pytest.approx(1e-5 * ROOTS / (COST @ ROOTS), rel=1e-2)


@pytest.mark.parametrize(
    ("net", "error", "words"),
    [
        (jackson({}), lossnet.InputError, "sets no goal"),
        (jackson(web={"cost": 0}), lossnet.InputError, "web: speed costs nothing"),
        (jackson(db={"weight": 0}), lossnet.InputError, "min above its load of 1.5"),
        (jackson(db={"max": 1.5}), lossnet.Infeasible, "db.max = 1.5 is too slow"),
        (jackson(web={"min": 3}), lossnet.Infeasible, "min costs 6"),
        (jackson(web={"min": 3}, db={"min": 2}), lossnet.Infeasible, "already takes 7"),
    ],
)
def test_a_question_with_no_answer_is_refused_with_the_reason(net, error, words):
    with pytest.raises(error, match=words):
        lossnet.optimise(net)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"web": {"routing": {"bd": 0.5, "dbb": 0.1}}}, "no station 'dbb'. Did you mean 'db'"),
        ({"web": {"routing": {"dbb": 0.5}, "wieght": 1}}, "(?s)'weight'.*Did you mean 'db'"),
        ({"web": {"routing": {"db": 0.7, "web": 0.4}}}, "routing sums to 1.1"),
        ({"web": {"routing": {"db": -0.1}}}, "stations.web.routing.db: -0.1 is negative"),
        ({"web": {"routing": {"db": 1}}, "db": {"routing": {"web": 0.999999}}}, "never leave"),
        ({"web": {"arrivals": None}}, "nobody arrives"),
        ({"web": {"arrivals": {"process": "recorded", "times": [1], "span": 2}}}, "no long run"),
        ({"web": {"min": 3, "max": 2}}, "above max"),
        ({"limits": {"servers": 3}}, "each queue has one server"),
        ({"limits": {"max_weighted_jobs": 3, "max_response_time": 3}}, "Keep one"),
        ({"limits": {"max_response_time": 0}}, "not positive"),
    ],
)
def test_a_mistake_in_the_file_is_named(changes, words):
    with pytest.raises(lossnet.InputError, match=words):
        jackson(**changes)


def test_a_network_survives_its_file(tmp_path):
    net = jackson({"max_response_time": 4}, web={"capacity": 1.75, "max": 2.5})
    lossnet.save(net, tmp_path / "net.toml")
    assert lossnet.load(tmp_path / "net.toml") == net


def test_flows_balance_at_every_station():
    net = jackson()
    flows = {(f.source, f.target): f.rate for f in net.rules.flows(net, RULE, {})}
    assert flows == pytest.approx(
        {(None, "web"): 1, ("web", "db"): 0.75, ("db", "web"): 0.25}
        | {("web", None): 0.5, ("db", None): 0.5}
    )


def test_the_commands_work_on_the_model(cli, tmp_path):
    lossnet.save(jackson(web={"capacity": 1}, db={"capacity": 2}), "net.toml")
    assert cli("evaluate", "net.toml", "--json").json["objective"] is None
    best = cli("optimise", "net.toml", "--json", "--report", "report.html").json
    assert best["objective"]["value"] == pytest.approx(-LEAST_JOBS)
    assert best["today"]["objective"] is best["gain"] is None
    assert "<svg" in (tmp_path / "report.html").read_text()
    assert cli("crosscheck", "net.toml", "--capacity", "3,3", "--customers", 8_000).status == 0


def test_the_frontier_follows_the_square_root_rule():
    points = lossnet.frontier(jackson()).to_dict()["points"]
    stable = [point for point in points if point.get("objective")]
    assert len(stable) > 3
    for point in stable:
        least = LEAST_JOBS * 1.75 / (point["cost"] - 4.25)
        assert point["objective"]["value"] == pytest.approx(-least, rel=1e-4)
