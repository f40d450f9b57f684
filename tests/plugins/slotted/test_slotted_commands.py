"""The host's commands, on a model whose decisions are not its stations."""

from pathlib import Path

import pytest

import lossnet
import waiting_models
from plugins.slotted import chains

BRIEF = ("--set", "slots=500", "--customers", "8000")


def test_evaluate_prices_each_decision(cli):
    ran = cli("evaluate", "slotted-three-node", "--capacity", "T3=2.5,K3=5", *BRIEF, "--json")
    assert (ran.status, ran.json["capacity"]["T3"], ran.json["cost"]) == (0, 2.5, 256)
    result = lossnet.evaluate(lossnet.topology("slotted-three-node"), {"T3": 2.5, "K3": 5})
    assert list(result.to_frame("decisions").cost) == [2, 2, 2, 10, 40, 200, 0]


def test_crosscheck_finds_the_engines_agreed(cli):
    ran = cli("crosscheck", "slotted-three-node", "--capacity", "T1=1.5,C2=3.3", *BRIEF)
    assert ran.status == 0
    assert "fast and simpy agree" in ran.out


def test_optimise_finds_the_room_that_the_exact_chain_holds_best_and_reports_it(cli):
    exact = {c: 1 - chains.exact("geo-geo-1-c", c)[1] - 0.02 * c for c in range(1, 11)}
    ran = cli("optimise", "slotted-queue", "--customers", "50000", "--json", "--report", "r.html")
    assert exact[ran.json["capacity"]["C"]] == pytest.approx(max(exact.values()), abs=0.002)
    page = Path("r.html").read_text(encoding="utf-8")
    assert "geo-geo-1-c" in page
    assert "<svg" in page or "<img" in page


def test_two_phase_escapes_a_start_that_deadlocks():
    network = lossnet.topology("slotted-three-node")
    brief = lossnet.component("evaluator", "fast", customers=10_000, replications=2)
    result = lossnet.optimise(network, evaluator=brief, start=[1, 1, 1, 1, 9, 9, 1])
    assert lossnet.evaluate(network, result.capacity, seed=2).objective.value > 0.70


def test_it_is_listed_after_the_loss_models(cli):
    models = [each["name"] for each in cli("list", "models", "--json").json["models"]]
    assert [name for name in models if name not in ("pathway", "queueing")][3] == "slotted"


def test_targets_on_loss_are_refused_and_the_models_that_honour_them_are_named():
    waiting_models.require_loss_targets_refused("slotted", {"probability": 0.5})


def test_the_report_has_a_diagram():
    waiting_models.require_a_diagram_in_the_report("slotted-three-node")


def test_the_rest_works_without_this_model(tmp_path):
    waiting_models.require_the_rest_to_work_without("slotted", tmp_path)
