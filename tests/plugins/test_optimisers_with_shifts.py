"""The optimisers, `frontier` and `compare` on shifts, against a periodic Markov chain."""

import itertools

import attrs
import numpy as np
import pytest

import lossnet
from chains import erlang_part, means_by_part
from lossnet.tasks.optimise.run import build_problem

RATES, WIDTH, PREMIUM, MOST = (2, 6), 4, 1.3, 14
SHIFTS = {
    "quiet": {"start": 0, "length": WIDTH, "premium": PREMIUM},
    "busy": {"start": WIDTH, "length": WIDTH},
}
ARRIVALS = {"process": "profile", "rates": RATES, "period": 2 * WIDTH}
FAST = lossnet.component("evaluator", "fast", customers=20_000)
QUICK = {"evaluator": FAST, "threads": 1}


def losses(rota, occupied=None):
    """By part, in the long run or from so many busy."""
    parts = [erlang_part(*each, WIDTH, MOST) for each in zip(RATES, rota, strict=True)]
    return means_by_part(parts, None if occupied is None else np.eye(MOST + 1)[occupied])


def cost(rota):
    return (PREMIUM * rota[0] + rota[1]) / 2


def cheapest(limit, occupied=None):
    rotas = itertools.product(range(MOST + 1), repeat=2)
    return min((each for each in rotas if losses(each, occupied).max() <= limit), key=cost)


def desk(calls, occupied=None, table=None, **limits):
    station = {"shifts": list(SHIFTS), "service": {"mean": 1}, "max": MOST, **(table or {})}
    return lossnet.Network(
        model="series",
        shifts=SHIFTS,
        run=occupied and {"length": 2 * WIDTH},
        stations={"desk": station | ({"occupied": occupied} if occupied else {})},
        classes={"calls": {"arrivals": ARRIVALS, "path": ["desk"], **calls}},
        limits=limits,
    )


def pair(model, calls, table=None, **limits):
    shared = {"service": {"mean": 1}, "cost": 0.1, "max": 9, **(table or {})}
    return lossnet.Network(
        model=model,
        shifts=SHIFTS,
        stations={"a": {"shifts": list(SHIFTS), **shared}, "b": {"shifts": ["busy"], **shared}},
        classes={"calls": {"arrivals": ARRIVALS, "path": ["a", "b"], **calls}},
        limits=limits,
    )


def rota_of(result):
    return tuple(result.capacity.values())


def brief(name):
    options = {
        "rbf": {"evaluations": 60},
        "spsa": {"evaluations": 200},
    }
    return lossnet.component("optimiser", name, **options[name]) if name in options else name


@pytest.mark.parametrize(
    ("name", "occupied"),
    [
        *itertools.product(["exhaustive", "functional-form"], [None, 8]),
        ("functional-form+cobyla", None),
        ("stochastic-approximation", 8),
    ],
)
def test_each_part_is_kept_at_the_least_cost(name, occupied):
    network = desk({"max_loss": 0.1}, occupied, each_part=True)
    found = rota_of(lossnet.optimise(network, optimiser=name, **QUICK))
    assert losses(found, occupied).max() <= 0.1
    spare = 0 if name == "exhaustive" else PREMIUM / 2
    assert cost(found) <= cost(cheapest(0.1, occupied)) + spare + 1e-9


@pytest.mark.parametrize(
    ("name", "surrogate"),
    [
        *itertools.product(["rbf", "spsa", "kiefer-wolfowitz"], [None]),
        *itertools.product(["functional-form"], ["exp-square", "logistic", "erlang", "hayward"]),
    ],
)
def test_rewards_come_near_the_best(name, surrogate):
    def forgone(rota):
        return 4 * losses(rota) @ RATES / 2 + cost(rota)

    network = desk({"reward": 4})
    found = lossnet.optimise(network, optimiser=brief(name), surrogate=surrogate, **QUICK)
    least = min(map(forgone, itertools.product(range(MOST + 1), repeat=2)))
    assert forgone(rota_of(found)) <= 1.1 * least


@pytest.mark.filterwarnings("ignore:Nobody can be on duty")
@pytest.mark.parametrize("model", ["series", "overflow"])
def test_the_form_passes_through_the_run_and_has_the_right_slopes(model):
    calls = {"reward": 1, "max_loss": 0.5}
    network = pair(model, calls, {"max_blocking": 0.9, "max_utilisation": 0.9}, each_part=True)
    point = np.array([2.0, 5.0, 4.0])
    form, scores = build_problem(network, FAST, "erlang", threads=1).fit(point)
    seen = dict(zip(network.rules.targets(network), 1 + scores.excess()[0], strict=True))
    ordered = [t for kind in form._targets for t in seen if (t.group, t.measure) == kind]
    is_loss = [target.measure == "loss" for target in ordered]
    margins, slopes = form._margins(point)
    expected = np.array([seen[target] for target in ordered])
    assert np.exp(-margins)[is_loss] == pytest.approx(expected[is_loss], rel=0.1)
    for decision, step in enumerate(1e-4 * np.eye(3)):
        for function, slope in (
            (form._margins, slopes.T),
            (form.shortfall, form.shortfall(point)[1]),
        ):
            rise = (function(point + step)[0] - function(point - step)[0]) / 2e-4
            assert slope[decision] == pytest.approx(rise, rel=1e-3, abs=1e-6)


def test_cobyla_does_not_fall_back_on_its_first_stride():
    arrivals = {"process": "profile", "rates": [3, 9, 12, 6], "period": 24}
    network = lossnet.Network(
        model="series",
        stations={"desk": {"service": {"mean": 1}}},
        classes={"calls": {"arrivals": arrivals, "path": ["desk"], "max_loss": 0.05}},
        limits={"each_part": True},
    )
    fast = attrs.evolve(FAST, customers=60_000)
    found = lossnet.optimise(network, optimiser="cobyla", evaluator=fast, threads=1)
    assert found.capacity["desk"] <= 17  # Erlang B at the peak's load of 12 asks for 17


def test_margins_are_one_server_on_one_shift():
    network = desk({"max_loss": 0.1}, each_part=True)
    result = lossnet.optimise(network, optimiser="exhaustive", **QUICK)
    for step, margin in zip(np.eye(2, dtype=int), result.certainty.margins.values(), strict=True):
        truth = losses(rota_of(result) - step)
        assert margin.fewer.change.value == pytest.approx(cost(step))
        assert margin.fewer.target == f"parts.{truth.argmax() + 1}.classes.calls.loss"
        assert margin.fewer.attained == pytest.approx(truth.max(), rel=0.15)


@pytest.mark.parametrize(
    ("table", "limits", "words"),
    [
        ({"max": {"busy": 6}}, {}, "stations.desk.max = 6 on busy"),
        ({}, {"servers": 10}, "limits.servers = 10"),
    ],
)
def test_a_shortfall_names_the_limit(table, limits, words):
    network = desk({"max_loss": 0.1}, table=table, each_part=True, **limits)
    with pytest.raises(lossnet.Infeasible, match=f"That exceeds {words}"):
        lossnet.optimise(network, optimiser="exhaustive", **QUICK)


def test_a_min_holds_for_its_shift_alone():
    network = desk({"max_loss": 0.1}, table={"min": {"quiet": 9}}, each_part=True)
    found = lossnet.optimise(network, optimiser="exhaustive", **QUICK)
    assert rota_of(found) == (9, cheapest(0.1)[1])


def test_a_frontier_keeps_each_level_in_each_part():
    network = desk({"max_loss": 0.5}, each_part=True)
    found = lossnet.frontier(network, targets="20%,10%", optimiser="exhaustive", **QUICK)
    assert [rota_of(point) for point in found.points] == [cheapest(0.2), cheapest(0.1)]
    table = found.tables()[0]
    assert "servers" not in table.columns
    most = [row[table.columns.index("most on duty")] for row in table.rows]
    assert most == [max(cheapest(0.2)), max(cheapest(0.1))]


def test_a_frontier_spends_each_budget_on_the_best_shifts():
    found = lossnet.frontier(desk({}), [4, 6], optimiser="exhaustive", **QUICK)
    for point in found.points:
        rotas = itertools.product(range(MOST + 1), repeat=2)
        least = min(losses(each) @ RATES for each in rotas if cost(each) <= point.budget)
        assert point.cost <= point.budget
        assert losses(rota_of(point)) @ RATES <= 1.03 * least
    assert len(found.figures()) == 2


def test_shifts_that_cost_1_each_are_not_summed_as_servers():
    even = {name: {**shift, "premium": 1} for name, shift in SHIFTS.items()}
    network = attrs.evolve(desk({"max_loss": 0.5}, table={"cost": 2}), shifts=even)
    found = lossnet.frontier(network, targets="20%", optimiser="exhaustive", **QUICK)
    assert "servers" not in found.headline()


def test_compare_takes_shifts():
    network = desk({"max_loss": 0.1}, each_part=True)
    study = lossnet.compare(
        [network],
        optimisers=["exhaustive", "functional-form"],
        evaluator=FAST,
        customers=40_000,
        workers=1,
    )
    assert [run.status for run in study.runs] == ["done", "done"]
    assert rota_of(study.runs[0]) == cheapest(0.1)
