"""Seasons, trends, busy days and logs in dates alone, on logs whose truth is known."""

import numpy as np
import pandas as pd
import pytest

import lossnet
from lossnet.plugin import Profile
from lossnet.tasks.fit.arrivals.demand import Demand
from lossnet.tasks.fit.window import Window
from slow_demand import arrivals, frame, servers_needed, spells, weekly, winter

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


@pytest.fixture(autouse=True)
def _no_replay(monkeypatch):
    monkeypatch.setattr("lossnet.tasks.fit.replaying.replay", lambda *_, **__: ())


def fit(times, stays, **options):
    log = pd.DataFrame({"in": times, "stay": stays, "class": options.pop("labels", 0)})
    return lossnet.fit(log, arrival="in", duration="stay", time_unit="day", **options)


def demand_of(rng, by_day):
    times, days = arrivals(rng, by_day), len(by_day)
    return Demand.of(times, Profile((len(times) / days,), 1.0), Window(0, days, 0, 1.0), 0)


def test_a_winter_in_dates_alone_is_sized_as_its_census():
    rng = np.random.default_rng(1)
    times = arrivals(rng, 12 * winter(3_650) * weekly(3_650)) // 1
    stays = np.ceil(rng.gamma(2, 1.5, len(times)))
    seen = (times >= 100) & (times < 830)  # from April, so that the months must be put in place
    network = lossnet.fit(frame(times[seen], stays[seen]), arrival="in", departure="out").network
    found = network.classes["customers"].arrivals
    months = winter(360).reshape(12, 30).mean(axis=1)
    assert found.seasons == pytest.approx(months, abs=4 / (seen.sum() / 3) ** 0.5)
    assert found.at_start
    assert network.layout.rate @ network.layout.mean == pytest.approx(stays[seen].sum() / 730, 0.01)
    assert lossnet.optimise(network).capacity["pool"] == pytest.approx(
        servers_needed(times, stays), rel=0.04
    )


@pytest.mark.parametrize("days", [366, 731])
@pytest.mark.parametrize("length", [1, 14])
def test_bursts_are_no_season(days, length):
    rng = np.random.default_rng(1)
    assert sum(bool(demand_of(rng, 5 * spells(rng, days, length)).seasons) for _ in range(15)) <= 1


@pytest.mark.parametrize(
    "by_month",
    [np.linspace(60, 700, 12), np.geomspace(60, 700, 12), np.repeat([60, 700], [8, 4])],
    ids=["line", "exponential", "step"],
)
@pytest.mark.parametrize("way", [1, -1], ids=["growth", "decline"])
def test_a_trend_is_measured_and_its_busy_end_is_planned_for(by_month, way):
    times = arrivals(np.random.default_rng(1), np.repeat(by_month[::way], 30) / 30)
    answer = fit(times, np.full(len(times), 2.0))
    (words,) = (each for each in answer.warnings if "not steady" in each)
    ratio = float(words.split("it is ")[1].split()[0])
    assert ratio**way == pytest.approx(700 / 60, rel=3 / 60**0.5)
    assert ("latest demand" if way > 0 else "busiest stretch") in words
    assert answer.network.layout.rate.sum() == pytest.approx(700 / 30, rel=3 / 700**0.5)
    assert answer.to_dict()["stations"]["pool"]["load"] == pytest.approx(len(times) / 180, 0.01)


def test_seasons_are_told_from_a_lasting_decline():
    trend = np.linspace(1.4, 0.6, 1_096)
    found = demand_of(np.random.default_rng(1), 30 * winter(1_096) * trend)
    error = 4 / (30 * 90) ** 0.5
    assert found.seasons == pytest.approx(winter(360).reshape(12, 30).mean(axis=1), abs=error)
    assert found.trend.level == pytest.approx(trend[-91:].mean(), rel=error)


def test_a_slow_swing_is_named_and_keeps_the_load():
    times = arrivals(np.random.default_rng(1), 20 + 10 * np.sin(np.linspace(0, np.pi, 180)) ** 4)
    answer = fit(times, np.ones(len(times)))
    assert "swings slowly" in " ".join(answer.warnings)
    assert answer.network.layout.rate.sum() == pytest.approx(len(times) / 180, 0.01)


@pytest.mark.parametrize("cv", [0, 0.3])
def test_busy_days_are_measured_and_holidays_are_not(cv):
    rng, days = np.random.default_rng(1), 280
    factors = rng.gamma(cv**-2, cv**2, days) if cv else np.arange(days) % 71 > 0
    times = arrivals(rng, 40 * weekly(days) * factors)
    found = fit(times, np.full(len(times), 0.1)).network.classes["customers"].arrivals
    assert (found.cv or 0) == pytest.approx(cv, abs=4 * 0.34 / days**0.5)


@pytest.mark.parametrize("is_shared", [True, False])
def test_classes_that_are_busy_on_the_same_days_are_noticed(is_shared):
    rng, days = np.random.default_rng(1), 280
    factors = rng.gamma(0.3**-2, 0.3**2, (2, days))
    early, late = (arrivals(rng, 25 * factors[row]) for row in (0, 1 - is_shared))
    times = np.append(early // 1 + early % 1 / 2, late // 1 + late % 1 / 2 + 0.5)
    labels = np.repeat(["early", "late"], [len(early), len(late)])
    answer = fit(times, np.full(len(times), 0.1), labels=labels, customer_class="class")
    assert ("optimistic" in " ".join(answer.network.notes)) == is_shared
