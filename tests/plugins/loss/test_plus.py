"""The key `plus`, from the file to the loss models."""

import numpy as np
import pytest

import lossnet
from lossnet.plugin import Effort, Exponential
from lossnet_plugins.loss.replay.events import EventTables
from small_networks import row

SHIFTED = {"mean": 0.5, "plus": 1.5}


def covers(estimate, truth):
    return abs(estimate.value - truth) < estimate.high - estimate.low  # about four standard errors


@pytest.mark.parametrize("ending", ["toml", "json", "yaml", "xlsx"])
def test_it_takes_units_and_survives_every_format(ending, tmp_path):
    gaps = {"distribution": "gamma", "mean": 1, "cv": 2, "plus": "6 hours"}
    network = lossnet.Network(
        name="ward",
        time_unit="day",
        stations={"a": {"service": {"mean": 2, "plus": "12 hours"}}, "b": {"service": {"mean": 1}}},
        classes={
            "k": {"arrivals": gaps, "path": ["a"]},
            "m": {"arrivals": {"rate": 1}, "path": ["a", "b"], "service": [SHIFTED, {"mean": 1}]},
        },
    )
    assert network.stations["a"].service == Exponential(2).shifted(0.25).shifted(0.25)
    assert network.classes["k"].arrivals.rate == 1 / 1.25
    lossnet.save(network, tmp_path / f"ward.{ending}")
    assert lossnet.load(tmp_path / f"ward.{ending}") == network


def test_nothing_added_leaves_the_law_as_it_was():
    assert row(1, 1, {"mean": 2, "plus": 0}).stations["s1"].service == Exponential(2)
    assert Exponential(2).shifted(0) == Exponential(2)


@pytest.mark.parametrize("model", ["series", "overflow", "circuit"])
@pytest.mark.parametrize("evaluator", ["exact", "fast", "simpy"])
def test_one_station_loses_what_erlang_says(model, evaluator):
    network = row(1, 1, Exponential(0.5).shifted(1.5), model)
    loss = lossnet.evaluate(network, [2], evaluator=evaluator, customers=10_000).overall.loss
    assert loss.value == pytest.approx(0.4) if evaluator == "exact" else covers(loss, 0.4)


def test_exact_refuses_where_more_than_the_mean_matters():
    with pytest.raises(lossnet.Unsupported, match=r"shifted exponential service .* no plus"):
        lossnet.evaluate(row(2, 1, SHIFTED), [2, 2], evaluator="exact")
    with pytest.raises(lossnet.Unsupported, match="shifted exponential gaps"):
        lossnet.evaluate(row(1, {"process": "renewal", **SHIFTED}), [2], evaluator="exact")


def test_one_server_under_shifted_gaps_loses_the_transform_of_a_gap():
    result = lossnet.evaluate(row(1, {"process": "renewal", **SHIFTED}), [1], customers=50_000)
    assert covers(result.overall.loss, np.exp(-1.5) / 1.5)


def test_laws_that_differ_in_mean_and_plus_share_one_draw():
    laws = [{"mean": 1, "plus": 0.5}, {"mean": 2}, {"mean": 0.5, "plus": 3}]
    network = lossnet.Network(
        model="overflow",
        stations={name: {} for name in "abc"},
        classes={"k": {"arrivals": {"rate": 2}, "path": list("abc"), "service": laws}},
    )
    tables = EventTables.of(network.layout, "first free")
    assert tables.supplies == (Exponential(1.0),)
    assert tables.stays.supply.tolist() == [0, -1, -1]
    # Little's law gives the mean stay at each station.
    effort = Effort(customers=100_000)
    tallies = lossnet.component("evaluator", "fast").measure(network, np.full((1, 3), 2.0), effort)
    served = tallies.of(0)["offered"] - tallies.of(0)["refused"]
    stays = tallies.of(0)["busy"] / served
    error = stays.std(axis=0, ddof=1) / len(stays) ** 0.5
    assert np.all(abs(stays.mean(axis=0) - [1.5, 2, 3.5]) < 4 * error)
