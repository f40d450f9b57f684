"""`optimise`, `frontier` and `compare` on pathways, against formulas written out here."""

import itertools
import json
import math
from pathlib import Path

import attrs
import numpy as np
import pytest

import lossnet
import pathway_goals
from lossnet.plugin import Optimiser, Outcome, Ratio, Scores
from lossnet_plugins.pathway.sizing.starts import erlang_queue
from lossnet_plugins.pathway.steps import UNLIMITED

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
QUICK = lossnet.component("evaluators", "fast", customers=40_000, replications=8)
LOADS, COSTS = (4.5, 2.25), (3.0, 1.0)
GRID = list(itertools.product(range(15), repeat=2))


def erlang_c(servers, load):
    queued = load**servers / math.factorial(servers) * servers / (servers - load)
    return queued / (queued + sum(load**n / math.factorial(n) for n in range(servers)))


def jackson_wait(allocation):
    """Of `clinic`, by Little's law."""
    if any(c <= a for c, a in zip(allocation, LOADS, strict=True)):
        return math.inf
    return sum(erlang_c(c, a) * a / (c - a) for c, a in zip(allocation, LOADS, strict=True)) / 3.6


def cost_of(allocation):
    return float(np.dot(allocation, COSTS))


def clinic(limits=None, doctor=None, **keys):
    """A Jackson network with a loop, and an unlimited station listed before those to be sized."""
    steps = {
        "door": {"next": {"doctor": 1}},
        "doctor": {"next": {"lab": 0.5}},
        "lab": {"next": {"doctor": 0.4}},
    }
    return lossnet.Network(
        model="pathway",
        stations={
            "door": {"unlimited": True, "service": {"mean": 0.1}},
            "doctor": {"cost": COSTS[0], "service": {"mean": 1}} | (doctor or {}),
            "lab": {"cost": COSTS[1], "service": {"mean": 1}},
        },
        classes={"all": {"arrivals": {"rate": 3.6}, "steps": steps, "when_full": "wait"} | keys},
        limits=limits,
    )


def desk(station=None, limits=None, **keys):
    return lossnet.Network(
        model="pathway",
        stations={"desk": {"service": {"mean": 1}} | (station or {})},
        classes={"all": {"arrivals": {"rate": 8}, "path": ["desk"], "when_full": "wait"} | keys},
        limits=limits,
    )


def found(result):
    return tuple(result.capacity.values())


def test_critical_care_gets_31_beds():
    network = lossnet.load(EXAMPLES / "critical-care.toml")
    shorter = lossnet.component("evaluators", "fast", customers=200_000)
    assert found(lossnet.optimise(network, evaluator=shorter)) == (31,)


@pytest.mark.parametrize(
    ("optimiser", "start"),
    [("two-phase", None), ("two-phase", (1, 1)), ("exhaustive", None)],
)
def test_a_target_on_wait_gets_the_cheapest_jackson_network(optimiser, start):
    best = min((each for each in GRID if jackson_wait(each) <= 0.55), key=cost_of)
    result = lossnet.optimise(
        clinic(max_wait=0.55), optimiser=optimiser, evaluator=QUICK, start=start
    )
    assert found(result) == best
    assert list(result.capacity) == ["doctor", "lab"]
    json.loads(result.to_json(), parse_constant=pytest.fail)


def test_a_budget_buys_the_least_wait_where_nobody_can_be_lost():
    result = lossnet.optimise(clinic({"budget": 25}), evaluator=QUICK)
    assert found(result) == min((x for x in GRID if cost_of(x) <= 25), key=jackson_wait)
    assert result.objective.value == pytest.approx(-result.overall.wait.value)
    assert "the least wait" in " ".join(result.workings())


@pytest.mark.parametrize(
    "optimiser", ["two-phase", lossnet.component("optimisers", "discrete-spsa", evaluations=20)]
)
def test_a_reward_that_all_earn_gets_a_stable_allocation(optimiser):
    result = lossnet.optimise(clinic(reward=10), optimiser=optimiser, evaluator=QUICK, start=(2, 2))
    assert jackson_wait(found(result)) < math.inf
    assert result.objective.value == pytest.approx(36 - result.cost)
    assert optimiser != "two-phase" or found(result) == (5, 3)


def test_a_loose_target_on_wait_is_missed_by_an_endless_queue():
    result = lossnet.evaluate(clinic(max_wait=500), (4, 3), evaluator=QUICK)
    assert result.objective is None
    assert [each.status for each in result.targets.values()] == ["missed"]
    assert found(lossnet.optimise(clinic(max_wait=500), evaluator=QUICK)) == (5, 3)


@pytest.mark.parametrize("level", [0.025, 0.5, 0.975])
def test_an_infinite_measure_exceeds_any_limit(level):
    attained = Ratio(np.array([[[np.inf]], [[1.0]]]), np.ones((2, 1, 1)))
    assert Scores(np.zeros((2, 1)), attained, np.array([5.0])).excess(level)[0, 0] == np.inf


def in_time(servers):
    return 1 - erlang_c(servers, 8) * math.exp(-(servers - 8) * 0.2)


@pytest.mark.parametrize(
    ("keys", "is_enough"),
    [
        ({"standard": 0.2, "min_in_time": 0.9}, lambda c: in_time(c) >= 0.9),
        ({"standard": 0.2, "limits": {"min_in_time": 0.8}}, lambda c: in_time(c) >= 0.8),
        ({"limits": {"max_wait": 0.05}}, lambda c: erlang_c(c, 8) / (c - 8) <= 0.05),
        ({"station": {"max_blocking": 0.1}}, lambda c: erlang_c(c, 8) <= 0.1),
        ({"station": {"max_utilisation": 0.6}}, lambda c: 8 / c <= 0.6),
        ({"max_loss": 0}, lambda c: True),
    ],
)
def test_each_kind_of_target_agrees_with_erlang_c(keys, is_enough):
    fewest = next(filter(is_enough, itertools.count(9)))
    for evaluator in (QUICK, "exact"):
        assert found(lossnet.optimise(desk(**keys), evaluator=evaluator)) == (fewest,)


def test_a_target_on_utilisation_is_not_met_by_closing_a_step():
    table = {"service": {"mean": 1}, "max_utilisation": 0.6}
    answers = [
        lossnet.optimise(
            lossnet.Network(
                model=model,
                stations={"a": table, "b": table},
                classes={"all": {"arrivals": {"rate": 3}, "path": ["a", "b"]}},
            ),
            evaluator=QUICK,
        )
        for model in ("pathway", "series")
    ]
    assert found(answers[0]) == found(answers[1])
    closed = lossnet.evaluate(answers[0].network, (0, 1), evaluator=QUICK)
    assert any(note.startswith("Nobody reached b") for note in closed.notes)


@pytest.mark.parametrize(
    ("network", "words"),
    [
        (lambda: clinic(max_wait=0), "max_wait = 0 cannot be met"),
        (lambda: desk(when_full="lost", max_loss=0), "max_loss = 0 cannot be met"),
        (lambda: clinic(doctor={"max": 4}, max_wait=9), "keep 4.5 servers busy, which needs 5"),
        (lambda: desk({"max": 8}, max_wait=9), "needs 9"),
        (lambda: clinic({"budget": 17.9}), "at least 18"),
        (lambda: clinic({"servers": 7}), "at least 8"),
    ],
)
def test_the_impossible_is_refused_with_its_cause(network, words):
    with pytest.raises(lossnet.Infeasible, match=words):
        lossnet.optimise(network())


def test_what_is_only_just_possible_is_found():
    assert found(lossnet.optimise(clinic({"budget": 18}), evaluator=QUICK)) == (5, 3)
    impatient = desk({"max": 4}, patience={"mean": 1}, max_loss=0.55)
    assert found(lossnet.optimise(impatient, evaluator=QUICK)) == (4,)
    never_waits = desk(when_full="lost", max_wait=0, max_loss=0.15)
    assert found(lossnet.optimise(never_waits, evaluator=QUICK)) == (10,)  # Erlang B: 17% at 9


def test_blocking_that_no_budget_relieves_is_not_recommended():
    """Each station could take its own load, but a held server makes the two too slow."""
    steps = {"a": {"next": {"b": 1}}, "b": {"when_full": "hold"}}
    network = lossnet.Network(
        model="pathway",
        stations={name: {"service": {"mean": 1}} for name in "ab"},
        classes={"all": {"arrivals": {"rate": 0.9}, "steps": steps, "when_full": "wait"}},
        limits={"budget": 2},
    )
    with pytest.raises(lossnet.Infeasible, match="no allocation that is stable"):
        lossnet.optimise(network, evaluator=QUICK)
    curve = lossnet.frontier(network, [2, 4], evaluator=QUICK)
    assert curve.impossible == (2,)
    assert [found(point) for point in curve.points] == [(2, 2)]


def test_an_answer_that_proves_unstable_gives_way_to_one_held_before():
    @attrs.frozen
    class Reckless(Optimiser):
        name = "reckless"

        def search(self, problem):
            for doctors in (6, 4, 3, 2):
                problem.record(np.array([doctors, 3.0]), -doctors, "cutting")
            return Outcome(np.array([2.0, 3.0]), "done")

    result = lossnet.optimise(clinic(reward=10), optimiser=Reckless(), evaluator=QUICK)
    assert found(result) == (6, 3)
    assert "proved unstable" in result.stopped


def test_a_frontier_spends_each_budget_on_the_least_wait():
    curve = lossnet.frontier(clinic(max_wait=0.55), [15, 19, 22, 25], evaluator=QUICK)
    assert curve.impossible == (15,)
    for point in curve.points:
        within = (each for each in GRID if cost_of(each) <= point.budget)
        assert found(point) == min(within, key=jackson_wait)
    assert "has the least wait" in " ".join(curve.remarks())


def test_a_frontier_sweeps_a_target_on_wait():
    curve = lossnet.frontier(desk(max_wait=1), targets=[0.3, 0.05, 0.01])
    for point in curve.points:
        enough = (c for c in range(9, 30) if erlang_c(c, 8) / (c - 8) <= point.level)
        assert found(point) == (next(enough),)
    assert len(curve.points) == 3


def test_compare_scores_optimisers_from_unstable_starts():
    rival = lossnet.component("optimisers", "rbf", evaluations=12)
    short = lossnet.component("evaluators", "fast", customers=4000, replications=4)
    study = lossnet.compare(
        clinic(reward=10),
        optimisers=["two-phase", rival],
        evaluator=short,
        start_range=(1, 2),
        customers=4000,
        workers=1,
    )
    assert [run.status for run in study.runs] == ["done", "done"]
    assert found(study.runs[0]) == (5, 3)


def test_what_cannot_work_on_a_pathway_says_what_can():
    for optimiser in (
        "functional-form",
        "cobyla",
        "spsa",
        "kiefer-wolfowitz",
        "stochastic-approximation",
    ):
        with pytest.raises(lossnet.Unsupported, match="two-phase"):
            lossnet.optimise(clinic(reward=10), optimiser=optimiser)
    with pytest.raises(lossnet.Unsupported, match="reserve"):
        lossnet.control(clinic(), (6, 4))


def test_the_formula_of_the_starts_is_erlang_a_b_and_c():
    servers = np.array([10.0])
    assert erlang_queue(servers, 8, 1, np.inf, UNLIMITED).full == pytest.approx(erlang_c(10, 8))
    assert erlang_queue(servers, 8, 1, np.inf, 0).lost == pytest.approx(0.121661, abs=1e-6)
    # With patience equal to the stay, the number present is Poisson.
    queue = sum((n - 10) * math.exp(-8) * 8**n / math.factorial(n) for n in range(10, 80))
    assert erlang_queue(servers, 8, 1, 1, UNLIMITED).lost == pytest.approx(queue / 8)


def test_starts_are_allowed_and_ample_is_ample_on_drawn_pathways():
    for seed in range(16):
        network = pathway_goals.draw(seed)
        starts = np.array(list(network.rules.starts(network)))
        assert starts.shape[1] == len(network.decisions)
        assert np.isfinite(starts).all()
        ample = lossnet.evaluate(network, [d.ample for d in network.decisions], customers=4000)
        assert ample.overall.loss.value + ample.overall.waited.value < 0.002
