"""The SimPy engine, on cases that can be worked out by hand."""

import numpy as np
import pytest

import lossnet
from lossnet.plugin import Effort
from lossnet_plugins.pathway.engines import reference
from mixed_pathways import tallies

ONE = {"capacity": 1, "service": {"mean": 1}}


def log(times, *stays, span=10, **keys):
    recorded = {"process": "recorded", "times": times, "span": span, "stays": list(stays)}
    return {"arrivals": recorded, **keys}


def fixed(time):
    return {"distribution": "deterministic", "mean": time}


def pathway(names, **classes):
    return lossnet.Network(model="pathway", stations=dict.fromkeys(names, ONE), classes=classes)


def run(network, customers=None):
    return tallies(network, "simpy", customers, replications=2)


def test_departures_and_moves_come_before_arrivals_despite_rounding():
    times = [round(0.1 * n, 1) for n in range(1, 60)]
    found = run(pathway("ab", x=log(times, [0.1] * 59, path=["a", "b"], when_full="wait")))
    assert len(found["time"]) == 1  # nothing is left to chance
    assert found["waited"].sum() == 0 and found["served"].tolist() == [[59, 59]]


def test_one_whose_patience_ends_as_a_server_frees_is_served():
    x = log([0, 1, 1.5], [3, 3, 3], path=["a"], when_full="wait", patience=fixed(2))
    found = run(pathway("a", x=x))
    assert (found["abandoned"].item(), found["wait"].item()) == (1, pytest.approx(4))


def test_a_held_server_is_busy():
    steps = {"a": {"next": {"b": 1}}, "b": {"when_full": "hold"}}
    found = run(pathway("ab", x=log([0, 1, 3], [1, 1, 1], [4, 1, 1], steps=steps)))
    assert found["held"][0] == pytest.approx([3, 0])
    assert found["busy"][0] == pytest.approx([5, 5])
    assert found["lost"].item() == 1


def test_a_stay_that_outlasts_the_run_is_counted_and_is_no_endless_queue():
    found = run(pathway("a", x=log([1, 2], [1000, 1], path=["a"], reward=5)))
    totals = [found[key].item() for key in ("arrived", "lost", "earned", "busy", "endless")]
    assert totals == [2, 1, 5, 9, 0]


def test_growth_is_the_queue_at_the_end_less_that_at_the_start():
    found = run(pathway("a", x=log([6, 7, 8, 9], [3] * 4, path=["a"], when_full="wait")))
    totals = [found[key].item() for key in ("growth", "queued", "wait", "endless")]
    assert totals == pytest.approx([2, 5, 12, 0])


def test_a_swamped_queue_takes_no_more_and_its_neighbour_is_still_measured(monkeypatch):
    monkeypatch.setattr(reference.engine, "MOST_WAITING", 20)
    x = {"arrivals": {"rate": 5}, "path": ["a"], "when_full": "wait", "reward": 1}
    network = pathway("ab", x=x, y={"arrivals": {"rate": 1}, "path": ["b"], "reward": 0})
    found = tallies(network, "simpy", 6_000, replications=12)
    assert (found["endless"] == [1, 0]).all() and not found["deadlocked"].any()
    for key, truth in {"arrived": [5, 1], "busy": [1, 0.5], "lost": [0, 0.5], "earned": 1}.items():
        rates = (found[key].T / found["time"]).T
        error = rates.std(axis=0, ddof=1) / 12**0.5
        assert (abs(rates.mean(axis=0) - truth) <= 4 * error + 1e-9).all(), key


@pytest.mark.parametrize("evaluator", ["simpy", "fast"])
@pytest.mark.parametrize("keys", [{}, {"patience": fixed(500)}])
@pytest.mark.parametrize("stays", [[[1000, 1]], [[1, 12], [1000, 1]]])
def test_one_still_waiting_at_the_cut_off_is_late_unpaid_and_reported(evaluator, keys, stays):
    path = ["a", "b"][: len(stays)]
    x = log([1, 3], *stays, path=path, when_full="wait", reward=5, standard=100, **keys)
    found = tallies(pathway(path, x=x), evaluator)
    assert [found[key].item() for key in ("arrived", "lost", "late", "earned")] == [2, 0, 1, 5]
    assert found["endless"][0, -1]


def test_routing_makes_a_log_random():
    arrivals = {"process": "recorded", "times": [1, 2], "span": 3}
    x = {"arrivals": arrivals, "steps": {"a": {"service": fixed(1), "next": {"a": 0.5}}}}
    assert reference.Reference(pathway("a", x=x)).is_random


def test_every_allocation_meets_the_same_customers():
    steps = {"a": {"next": {"b": 0.5}}, "b": {"next": {"a": 0.5}}}
    x = {"arrivals": {"rate": 2}, "path": ["c"], "when_full": "wait", "patience": {"mean": 1}}
    network = pathway("abc", x=x, y={"arrivals": {"rate": 1}, "steps": steps})
    meter = lossnet.component("evaluator", "simpy").bind(network)
    effort = Effort(customers=600, replications=2)
    found = meter(np.array([[1.0, 1, 1], [1, 1, 3]]), effort).tallies
    assert (found["lost"][:, 0, 0] > found["lost"][:, 1, 0]).all()
    assert (found["busy"][:, 0, :2] == found["busy"][:, 1, :2]).all()
    with pytest.raises(lossnet.Unsupported, match="whole"):
        meter(np.array([[1, 1, 1.5]]), effort)


def test_parts_and_fractions_of_servers_are_as_in_series():
    arrivals = {"process": "profile", "rates": [1, 4], "period": 6}
    x = {"arrivals": arrivals, "path": ["a", "b"], "service": {"mean": 1}}
    one, other = (
        lossnet.evaluate(
            lossnet.Network(model=model, stations={"a": {}, "b": {}}, classes={"x": x}),
            [2.5, 1.5],
            evaluator=evaluator,
            customers=customers,
        ).to_dict()["parts"]
        for model, evaluator, customers in (
            ("pathway", "simpy", 4_000),
            ("series", "fast", 400_000),
        )
    )
    for part in ("1", "2"):
        own, truth = ([each[part]["loss"], *each[part]["occupancy"]] for each in (one, other))
        for found, true in zip(own, truth, strict=True):
            assert abs(found["value"] - true["value"]) < found["high"] - found["low"]
