"""FIRST+SECOND."""

import re
import warnings

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.core.deadline import STOP_SEARCHING
from lossnet.hooks import registry
from lossnet.plugin import Optimiser, Outcome
from lossnet.tasks.optimise.run import build_problem
from small_networks import erlang_b, separate

LOADS = (4, 9)
POOLS = separate(LOADS, reward=6)
BEST = [max(range(30), key=lambda c: 6 * a * (1 - erlang_b(c, a)) - c) for a in LOADS]


@attrs.frozen
class Says(Optimiser):
    """Answers what it is told to, or records that and is cut short."""

    name = "says"
    answer: tuple[float, ...] = (3, 17)
    ending: str = "done"

    def search(self, problem):
        problem.record(np.array(self.answer), None, self.name)
        if self.ending == "time limit":
            problem.time_limit = 0
            problem.check_time()
        if self.ending == "interrupted":
            raise KeyboardInterrupt
        if self.ending == "stop button":
            STOP_SEARCHING.set()
            problem.check_time()
        return Outcome(np.array(self.answer), "said")


@pytest.fixture(autouse=True)
def says(monkeypatch):
    monkeypatch.setitem(registry._registered, "optimisers", {})
    lossnet.register(Says)
    yield
    STOP_SEARCHING.clear()


def pair(name="says+says", **options):
    return lossnet.component("optimiser", name, **options)


@pytest.mark.parametrize("name", [each["name"] for each in lossnet.list_components("optimisers")])
def test_each_optimiser_starts_from_the_first_answer(name):
    class Seen(Exception):
        pass

    problem, asked = build_problem(POOLS, start=[9, 2]), []

    def meter(allocations, effort, measure=problem.meter):
        asked.append(allocations)
        if len(asked) == 1 and name == "exhaustive":  # it opens with the least of all
            return measure(allocations, effort)
        raise Seen

    problem.meter = meter
    with pytest.raises(Seen):
        pair(f"says+{name}").search(problem)
    centre = asked[-1].mean(axis=0)  # SPSA only looks to either side
    assert [3, 17] in asked[-1].tolist() or centre == pytest.approx([3, 17])


@pytest.mark.parametrize("evaluator", ["exact", "fast"])
@pytest.mark.parametrize("ending", ["done", "time limit", "interrupted", "stop button"])
@pytest.mark.parametrize("is_first_better", [True, False])
def test_the_better_answer_is_kept_however_the_second_ends(is_first_better, ending, evaluator):
    first, second = (BEST, [3, 17]) if is_first_better else ([3, 17], BEST)
    optimiser = pair(first={"answer": first}, second={"answer": second, "ending": ending})
    if evaluator == "fast":
        evaluator = lossnet.component("evaluator", "fast", customers=20_000, replications=4)
    result = lossnet.optimise(POOLS, optimiser=optimiser, evaluator=evaluator, threads=1)
    assert list(result.capacity.values()) == list(result.history[-1].capacity) == BEST
    assert result.complete == (ending == "done")
    assert ("that of says is kept" in result.stopped) == (is_first_better and result.complete)


@pytest.mark.parametrize(
    ("first", "second", "kept"),
    [([9, 16], [2, 2], [9, 16]), ([2, 2], [9, 16], [9, 16]), ([9, 16], [20, 20], [9, 16])],
)
def test_under_targets_the_cheapest_that_meets_them_is_kept(first, second, kept):
    optimiser = pair(first={"answer": first}, second={"answer": second})
    result = lossnet.optimise(separate(LOADS, max_loss=0.02), optimiser=optimiser)
    assert list(result.capacity.values()) == kept


def test_a_proof_is_kept_and_needs_no_second_search():
    result = lossnet.optimise(POOLS, optimiser="exhaustive+says")
    assert result.certainty.proved
    assert "says" not in {step.phase for step in result.history}


def test_the_result_tells_of_both_searches(cli):
    lossnet.save(POOLS, "pools.toml")
    words = ("--optimiser", "functional-form+rbf", "--surrogate", "logistic", "--json")
    result = cli("optimise", "pools.toml", *words, "--set", "first.iterations=1").json
    assert (result["optimiser"], result["surrogate"]) == ("functional-form+rbf", "logistic")
    assert result["stopped"].startswith("functional-form: not converged after 1 iterations; rbf: ")
    phases = [step["phase"] for step in result["history"]]
    assert list(dict.fromkeys(phases)) == ["functional-form", "rbf"]
    assert list(result["capacity"].values()) == BEST


@pytest.mark.parametrize(
    ("key", "reached"),
    [
        ("iterations", [True, True]),
        ("optimiser.iterations", [True, True]),
        ("first.iterations", [True, False]),
        ("second.iterations", [False, True]),
        ("kiefer-wolfowitz.iterations", [False, True]),
    ],
)
def test_set_reaches_either_or_both(cli, key, reached):
    lossnet.save(POOLS, "pools.toml")
    words = ("--optimiser", "functional-form+kiefer-wolfowitz", "--start", "1,1", "--json")
    stopped = cli("optimise", "pools.toml", *words, "--set", f"{key}=1").json["stopped"]
    assert ["after 1 iteration" in part for part in stopped.split(";")[:2]] == reached


def test_options_in_python():
    made = pair("Functional-Form + rbf", iterations=3, second={"evaluations": 7})
    assert (made.name, made.first.iterations, made.second.evaluations) == (
        "functional-form+rbf",
        3,
        7,
    )
    with pytest.raises(lossnet.InputError, match=r"iteration: unknown key.*iterations"):
        pair("functional-form+rbf", iteration=3)
    with pytest.raises(lossnet.InputError, match="is no table"):
        pair(first=3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rbf+"], "Write FIRST+SECOND"),
        (["rbf+rbf+rbf"], "does not name two"),
        (["rbf+cobila"], "'cobila' is not a known optimiser"),
        (["rbf+spsa"], "for 'spsa', it cannot keep to a target"),
        (["rbf+cobyla", "--set", "first.radius=0.1"], "no component in use has this option"),
        (["rbf+cobyla", "--set", "second.radius=7"], "cobyla.radius"),
    ],
)
def test_mistakes_are_named(cli, words, message):
    lossnet.save(separate(LOADS, max_loss=0.02), "pools.toml")
    ran = cli("optimise", "pools.toml", "--optimiser", *words)
    assert ran.status == 2
    assert message in " ".join(ran.err.split())


def test_a_first_answer_outside_the_limits_is_blamed_on_the_first():
    with pytest.raises(lossnet.InputError, match="'says' returned an allocation outside"):
        lossnet.optimise(POOLS, optimiser=pair("says+rbf", answer=[-1, 2]))


def test_a_frontier_of_a_pair_matches_exhaustive():
    found, proved = (
        lossnet.frontier(POOLS, [10, 14], optimiser=name).points
        for name in ("functional-form+two-phase", "exhaustive")
    )
    assert [point.capacity for point in found] == [point.capacity for point in proved]


def test_a_study_of_pairs_is_labelled_resumed_and_rebuilt(cli):
    def study(*iterations):
        optimisers = [pair("functional-form+says", iterations=each) for each in iterations]
        with warnings.catch_warnings(record=True, action="always") as caught:
            options = {"surrogates": ["logistic", "erlang"], "workers": 1, "out": "study"}
            result = lossnet.compare(POOLS, optimisers=optimisers, **options)
        return result, " ".join(str(each.message) for each in caught)

    assert study(1)[0].resumed == 0
    result, _ = study(1, 2)
    labels = {
        f"functional-form+says(first.iterations={n}) + {curve}"
        for n in (1, 2)
        for curve in ("logistic", "erlang")
    }
    assert result.resumed == 2
    assert set(result.by_method()) == labels
    assert set(cli("show", "study/runs", "--json").json["methods"]) == labels
    assert re.search(r"'functional-form\+says' has another first.iterations", study(3)[1])
