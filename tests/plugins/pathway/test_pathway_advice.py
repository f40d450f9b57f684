"""What a search says of allocations that may fail, and that other models are left as they were."""

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.components.evaluator import Effort
from lossnet.plugin import Outcome, Stepwise
from lossnet.tasks.optimise import certainty
from lossnet.tasks.optimise.run import build_problem
from odd_components import answering

QUICK = lossnet.component("evaluators", "fast", customers=8000, replications=4)
ONE = {"mean": 1}


def pathway(classes, stations, **more):
    tables = {name: {"service": ONE, "cost": 1} for name in stations}
    return lossnet.Network(model="pathway", stations=tables, classes=classes, **more)


def stepping(rate, steps, **more):
    return {"arrivals": {"rate": rate}, "steps": steps, "when_full": "wait", **more}


@pytest.mark.parametrize(("when_full", "can_deadlock"), [("hold", True), ("wait", False)])
def test_a_risk_of_deadlock_is_in_the_headline(when_full, can_deadlock):
    steps = {"a": {"next": {"b": 0.5}}, "b": {"next": {"a": 0.5}}}
    network = pathway({"c": stepping(0.5, steps, when_full=when_full, reward=50)}, "ab")
    result = lossnet.optimise(network, optimiser=answering(9, 9), evaluator=QUICK)
    assert ("can deadlock" in result.headline()) == can_deadlock
    assert ("can deadlock" in result.opening()[0]) == can_deadlock
    curve = lossnet.frontier(network, [18], optimiser=answering(9, 9), evaluator=QUICK)
    assert ("can deadlock" in "".join(curve.caveats()[:1])) == can_deadlock


def test_a_neighbour_that_only_a_short_run_finds_stable_is_not_called_better():
    """With one server each and blocking, the two serve 2/3 of a customer in a unit of time."""
    steps = {"a": {"next": {"b": 1}}, "b": {"when_full": "hold"}}
    network = pathway({"c": stepping(0.7, steps, reward=10)}, "ab")
    evaluator = lossnet.component("evaluators", "fast", customers=200_000, replications=4)
    problem = build_problem(network, evaluator=evaluator, seed=1)
    answer, short = np.array([2.0, 1.0]), Effort(seed=1, customers=1000)
    [hasty] = certainty._compare(problem, answer, [((0, 1.0),)], short, 0.99).values()
    assert hasty.standing == "better"
    assert not certainty.assess(problem, Outcome(answer, "done"), short, "simulated").better


def test_the_note_on_an_endless_queue_uses_the_networks_words():
    classes = {name: stepping(1, {"ward": {}}) for name in "xyz"}
    network = pathway(classes, ["ward"], words={"server": "bed", "customer": "patient"})
    notes = " ".join(lossnet.evaluate(network, [2], evaluator=QUICK).notes)
    assert "the queue of the patients at ward" in notes and "at least 4 beds" in notes
    assert "server" not in notes


@pytest.mark.parametrize(("when_full", "is_prompt"), [("lost", True), ("wait", False)])
def test_all_who_are_served_are_in_time_only_where_nobody_waits(when_full, is_prompt):
    network = pathway({"c": stepping(1, {"a": {}}, when_full=when_full, standard=0.1)}, "a")
    notes = " ".join(lossnet.evaluate(network, [2], evaluator=QUICK).notes)
    assert ("count as in time" in notes) == is_prompt


@pytest.mark.parametrize("evaluator", [QUICK, "exact"])
def test_a_target_on_wait_that_is_met_by_losing_customers_is_pointed_out(evaluator):
    def notes(**more):
        each = stepping(3, {"a": {}}, patience={"mean": 0.1}, max_wait=0.2, **more)
        return " ".join(lossnet.optimise(pathway({"c": each}, "a"), evaluator=evaluator).notes)

    assert "No target limits the loss of c (100%)" in notes()
    assert "No target limits" not in notes(max_loss=0.3)


def test_a_model_that_is_not_stepwise_may_use_its_names():
    names = [name for name in dir(Stepwise) if not name.startswith("_")]
    series = type(lossnet.component("models", "series"))
    options = {name: attrs.field(default=2, type=int) for name in names}
    own = attrs.make_class("Own", options, bases=(series,), frozen=True)
    classes = {"c": {"arrivals": {"rate": 3}, "path": ["a"], "max_loss": 0.08}}
    network = lossnet.Network(model=own(), stations={"a": {"service": ONE}}, classes=classes)
    result = lossnet.optimise(network, evaluator="exact")
    assert dict(result.capacity) == {"a": 6}  # Erlang B: 11% at 5, and 5% at 6
    assert result.tables() and result.key_figures() and result.workings()
    assert lossnet.frontier(network, [6], evaluator="exact").remarks()


def test_another_models_answer_with_no_objective_is_returned_with_a_warning():
    @attrs.frozen
    class Hopeless(type(lossnet.component("models", "series"))):
        def objective(self, network, allocations, tallies):
            return super().objective(network, allocations, tallies) - np.inf

    classes = {"c": {"arrivals": {"rate": 3}, "path": ["a"], "reward": 5}}
    stations = {"a": {"service": ONE, "cost": 1}}
    network = lossnet.Network(model=Hopeless(), stations=stations, classes=classes)
    result = lossnet.optimise(network, optimiser=answering(4), evaluator="exact")
    assert result.objective is None and "do not use it" in result.headline()


def test_a_closed_station_is_not_called_a_deadlock():
    network = pathway({"c": stepping(3, {"a": {}}, room=2)}, "a")
    result = lossnet.evaluate(network, [0], evaluator=QUICK)
    assert result.overall.wait is None and "deadlock" not in result.headline()
