"""Shifts, starts and targets in each part reach every place that must allow for them."""

import types

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.components.optimiser import Scores
from lossnet.components.optimiser_pair import _beats
from lossnet.core.statistics import ONE_SIDED, Ratio
from lossnet.plugin import Layout, Profile, Stepwise
from lossnet.tasks.frontier.by_budget import BudgetSweep

RATES = [1, 2, 6, 9, 4, 2, 1, 3]


def desk(rates=RATES, shift=None, arrivals=None, **tables):
    station = {"service": {"mean": 1}, "capacity": 4}
    if shift is not None:
        station["shifts"], tables["shifts"] = ["day"], {"day": {"start": shift, "length": 9}}
    arrivals = arrivals or {"process": "profile", "rates": rates, "period": 24}
    classes = {"calls": {"arrivals": arrivals, "path": ["desk"], "max_loss": 0.1}}
    return lossnet.Network(time_unit="hour", stations={"desk": station}, classes=classes, **tables)


@pytest.mark.parametrize("model", ["series", "pathway"])
def test_a_start_gives_what_rates_and_shifts_turned_by_hand_do(model):
    late = desk(shift=6, model=model, run={"length": 30, "start": "Tue 09:00"})
    turned = desk(RATES[3:] + RATES[:3], shift=21, model=model, run={"length": 30})
    one, other = (lossnet.evaluate(x, customers=2000, seed=1) for x in (late, turned))
    assert one.overall.loss == other.overall.loss
    assert late.to_dict()["classes"] == desk(model=model).to_dict()["classes"]


def test_a_plugins_own_year_does_not_hide_its_period_from_a_start():
    @attrs.frozen
    class Forecast(Profile):
        name = "forecast"
        year: int = 1

    with pytest.raises(lossnet.InputError, match="can only start with their period"):
        desk(arrivals=Forecast((1, 2), 24), run={"length": 8, "start": "12:00"})


@pytest.mark.parametrize(
    ("key", "timing"),
    [
        ("shifts", {"shift": 6}),
        ("run", {"run": {"length": 8}}),
        ("limits.each_part", {"limits": {"each_part": True}}),
    ],
)
def test_a_layout_without_the_timing_is_refused(key, timing):
    @attrs.frozen
    class Timeless(type(lossnet.component("models", "series")), Stepwise):
        honours = type(lossnet.component("models", "series")).honours

        def lay_out(self, network):
            return Layout.of(network)

    assert desk(model=Timeless()).layout.parts == len(RATES)
    with pytest.raises(lossnet.InputError, match=f"{key}: .* leaves it out of its layout"):
        desk(model=Timeless(), **timing)


@pytest.mark.parametrize("key", ["run.start", "shifts.day.start"])
def test_a_scenarios_start_that_looks_like_a_clock_brings_a_warning(key):
    with pytest.warns(lossnet.LossnetWarning, match='"07:15"'):
        desk(shift=6, arrivals={"rate": 1}, run={"length": 8}, scenarios={"late": {key: "7.15"}})


@pytest.mark.parametrize(("loss", "is_missed"), [(0.105, False), (0.12, True)])
def test_one_part_that_is_over_by_chance_is_no_miss_in_a_frontier_or_a_pair(loss, is_missed):
    network = desk(limits={"each_part": True})
    targets = network.rules.targets(network)
    attained = np.full((16, 2, len(targets)), 0.01)
    attained[:, 1, -1] = loss + 0.009 * np.resize([1, -1], 16)  # 0.105 is two errors over

    def scores(rows):
        lost = 1e6 * attained[:, rows]
        objective = np.tile([-2.0, -1.0], (16, 1))[:, rows]
        return Scores(objective, Ratio(lost, np.full_like(lost, 1e6)), np.full(len(targets), 0.1))

    assert scores([1]).misses(ONE_SIDED)
    problem = types.SimpleNamespace(
        targets=targets, score=lambda batch, *_, **__: scores(np.ravel(batch))
    )
    assert _beats(problem, np.array([0]), np.array([1]), 0) == is_missed
    sweep = BudgetSweep(network, types.SimpleNamespace(cut_short=None, evaluations=0))
    assert sweep._meets(problem, np.array([1])) != is_missed
