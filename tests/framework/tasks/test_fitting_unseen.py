"""What a log does not show: open stays, those already in, and those turned away."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import lossnet
from lossnet.tasks.fit.hidden import censoring
from lossnet.tasks.fit.hidden.capacity import read_capacity
from lossnet.tasks.fit.hidden.occupancy import Occupancy
from partial_logs import PATTERNS, STAYS, admitted, dated, demand, load, placed, taken_at

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def fit(monkeypatch):
    """A fit without the replay, which changes no parameter and takes most of the time."""
    monkeypatch.setattr("lossnet.tasks.fit.replaying.replay", lambda *arguments: ())

    def run(visits, step="s", **options):
        log = dated(visits, step)
        return lossnet.fit(log, arrival="in", departure="out", time_unit="day", **options)

    return run


def loads(answer):
    return [station["load"] for station in answer.to_dict()["stations"].values()]


def said(answer):
    return " ".join(answer.network.notes)


def assert_load(answer, visits, days, errors=2.0):
    """The truth is that of the same visits, so only the part that was hidden adds noise."""
    layout, truth = answer.network.layout, load(visits, days)
    close = pytest.approx(truth, rel=errors / (visits["in"] >= 0).sum() ** 0.5)
    assert sum(loads(answer)) == close
    assert (
        sum(rate * layout.mean[layout.visits(k)][0] for k, rate in enumerate(layout.rate)) == close
    )


def test_kaplan_meier_agrees_with_scipy(rng):
    stays, is_open = rng.integers(1, 30, 200) * 1.0, rng.random(200) < 0.4
    times, survival, _ = censoring.kaplan_meier(stays, is_open)
    other = stats.ecdf(stats.CensoredData.right_censored(stays, is_open)).sf
    assert survival == pytest.approx(other.evaluate(times))


@pytest.mark.parametrize("stays", STAYS)
def test_open_stays_are_censored(fit, rng, stays):
    visits = demand(rng, 10, 20, 120, stays)
    answer = fit(log := taken_at(visits, 120))
    assert load(log.dropna(), 120) < 0.9 * load(visits, 120)
    assert_load(answer, visits, 120, errors=3)  # at worst, the standard error is 2.5%
    assert answer.to_dict()["visits"] == len(log)
    assert "had not ended" in said(answer)


def test_open_stays_are_censored_by_class(fit, rng):
    kinds = [demand(rng, 8, mean, 120, "gamma").assign(kind=str(mean)) for mean in (3, 40)]
    answer = fit(taken_at(pd.concat(kinds), 120), customer_class="kind")
    found = answer.to_dict()["stations"]["pool"]["classes"]
    assert [found["3"]["mean"], found["40"]["mean"]] == pytest.approx([3, 40], rel=4 * 0.5 / 30)
    assert "extrapolated" not in said(answer)


def test_a_mean_that_rests_on_the_tail_says_so(fit, rng):
    assert "extrapolated" in said(fit(taken_at(demand(rng, 10, 100, 100), 100)))


@pytest.mark.parametrize("step", ["s", "D"])
@pytest.mark.parametrize("more", ["", "open", "since", "discharged", "finished"])
def test_extracts_of_a_period(fit, rng, step, more):
    visits = demand(rng, 10, 10, 140, "gamma", since=-100)
    log = visits[visits["out"] > 0]
    log = {
        "open": taken_at(log, 140),
        "discharged": log[log["out"] < 140],
        "finished": log[(log["out"] < 140) & (log["in"] > 0)],
    }.get(more, log)
    answer = fit(log, step, since="2023-12-20" if more == "since" else None)
    assert answer.to_dict()["span"] == pytest.approx(140, abs=1)
    assert_load(answer, visits, 140)
    assert ("already under way" in said(answer)) == (more != "finished")
    assert ("only finished stays" in said(answer)) == (more in ("discharged", "finished"))


@pytest.mark.parametrize("stays", STAYS)
def test_a_whole_log_is_left_alone(fit, rng, stays):
    for pattern, mean in zip(PATTERNS, (15, 0.1, 1, 5), strict=True):
        answer = fit(
            visits := demand(rng, 20, mean, 60, stays, pattern)[lambda v: v.out > v["in"] + 1e-4]
        )
        assert answer.to_dict()["visits"] == len(visits)
        assert not any(words in said(answer) for words in ("under way", "filled in", "--capacity"))


def test_no_discharges_at_the_first_weekend_is_no_extract(fit, rng):
    visits = demand(rng, 80, 5, 60, since=4.7)
    weekday = visits["out"] % 7
    visits["out"] += np.where(weekday > 4.7, 7.4 - weekday, 0)
    assert fit(visits).to_dict()["visits"] == len(visits)


@pytest.mark.parametrize(
    ("shape", "servers"),
    [
        ((2, 5, 1_000, "gamma"), 10),
        ((60, 0.1, 90, "lognormal", "office"), 5),
        ((80, 0.15, 210, "gamma", "mondays"), 6),
        ((6, 5, 730, "gamma", "winter"), 20),
    ],
)
def test_demand_behind_a_full_station(fit, rng, shape, servers):
    visits = demand(rng, *shape)
    log = admitted(visits, servers)
    assert len(log) < 0.85 * len(visits)
    answer = fit(log, capacity=servers)
    assert_load(answer, visits, shape[2])
    found = answer.to_dict()
    assert found["stations"]["pool"]["peak"] == answer.network.stations["pool"].capacity == servers
    assert found["visits"] == pytest.approx(len(log), abs=5)  # a few last under a second
    assert f"--capacity {servers}." in said(fit(log))


def test_the_hidden_arrivals_come_when_it_was_full(fit, rng):
    visits = demand(rng, 80, 0.15, 210, "gamma", "mondays")
    profile = fit(admitted(visits, 6), capacity=6).network.layout.streams[0].arrivals
    rates = np.array(profile.rates).reshape(14, -1).mean(axis=1)
    assert rates[1] == pytest.approx(80, rel=4 / 600**0.5)  # 600 were admitted then
    assert np.delete(rates, 1).mean() == pytest.approx(20, rel=4 / 3_500**0.5)


@pytest.mark.parametrize("departures_first", [False, True])
def test_a_full_station_in_dates_alone(fit, rng, departures_first):
    visits = demand(rng, 2, 5, 1_500, "gamma")
    visits = np.floor(visits).query("out > `in`") if departures_first else visits
    assert_load(fit(admitted(visits, 10), "D", capacity="10"), visits, 1_500, errors=3)


@pytest.mark.parametrize("capacity", [None, 10])
def test_refusals_are_demand_once(fit, rng, capacity):
    kinds = [demand(rng, 1, mean, 800, "gamma").assign(kind=str(mean)) for mean in (2, 8)]
    visits = pd.concat(kinds).sort_values("in")
    is_in = placed(visits, 10) == 0
    log = visits.assign(out=visits["out"].where(is_in), fate=np.where(is_in, "in", "away"))
    options = {"refused": "fate=away", "capacity": capacity, "customer_class": "kind"}
    answer = fit(log, **options)
    assert_load(answer, visits, 800, errors=1)
    assert not answer.warnings
    recorded = fit(log, recorded=True, **options).network.classes["8"].arrivals
    assert len(recorded.times) == len(kinds[1])
    assert np.mean(recorded.stays[0]) == pytest.approx(8, rel=4 * 0.5 / 800**0.5)


def test_overflow_loses_only_when_all_are_full(fit, rng):
    visits = demand(rng, 3, 5, 600)
    place = placed(visits, 8, 5)
    log = visits.assign(ward=np.where(place, "far", "near"))[place >= 0]
    options = {"station": "ward", "overflow": True}
    assert_load(fit(log, capacity={"near": 8, "far": 5}, **options), visits, 600)
    assert "--capacity far=5,near=8" in said(fit(log, **options)).replace(
        "near=8,far=5", "far=5,near=8"
    )
    roomy = visits.assign(ward=np.where(placed(visits, 8, 99), "far", "near"))
    assert not fit(roomy, **options).warnings


@pytest.mark.parametrize("hidden_by", ["capacity", "refused", "open"])
def test_paths_that_were_cut_short_go_on(fit, rng, hidden_by):
    mean, days = (20, 150) if hidden_by == "open" else (3, 600)
    first = demand(rng, 4, mean, days, "gamma").assign(ward="a").rename_axis("id").reset_index()
    second = first[rng.random(len(first)) < 0.6].assign(ward="b", **{"in": lambda v: v["out"]})
    second = second.assign(out=second["in"] + rng.gamma(4, 1.5, len(second))).sort_values("in")
    truth, options = [load(first, days), load(second, days)], {}
    if hidden_by == "open":
        log = taken_at(pd.concat([first, second]), days)
    else:
        first["got_in"] = placed(first, 12) == 0
        second = second[second["id"].isin(first["id"][first["got_in"]])]
        log = pd.concat([first, second.assign(got_in=placed(second, 10) == 0)])
        options = {"capacity": "a=12, b=10"}
        if hidden_by == "refused":
            log["fate"], options = np.where(log["got_in"], "in", "away"), {"refused": "fate=away"}
        else:
            log = log[log["got_in"]]
    answer = fit(log, station="ward", customer_id="id", **options)
    assert loads(answer) == pytest.approx(truth, rel=3 / len(second) ** 0.5)
    assert set(answer.network.classes) == {"a", "a > b"}


def test_a_capacity_that_the_log_does_not_bear_out(fit, rng):
    log = admitted(demand(rng, 2, 5, 600), 14)
    assert "over its capacity of 13" in said(fit(log, capacity=13))
    assert "ceiling of 14, below its capacity" in said(fit(log, capacity=20))
    with pytest.raises(lossnet.InputError, match="up to 14 at once"):
        fit(log, capacity=10)
    assert "mostly full" in said(fit(admitted(demand(rng, 6, 5, 300), 10), capacity=10))
    with pytest.raises(lossnet.InputError, match="waiting list"):
        fit(admitted(demand(rng, 100, 5, 100), 10), capacity=10)


@pytest.mark.parametrize(
    ("capacity", "message"),
    [(0, "whole number"), (2.5, "whole number"), (True, "whole number"), ("ten", "whole number"),
     ("a=", "whole number"), ("a=9,a=9", "twice"), ("c=9", "no station"), (9, "which station")],
)  # fmt: skip
def test_bad_capacities(fit, rng, capacity, message):
    log = demand(rng, 2, 1, 30).assign(ward=lambda v: np.where(v.index % 2, "a", "b"))
    with pytest.raises(lossnet.InputError, match=message):
        fit(log, station="ward", capacity=capacity)


def test_a_name_may_hold_a_comma():
    assert read_capacity("Ward 1, east=4,b=2") == {"Ward 1, east": 4, "b": 2}


def test_uncapped_logs_have_no_ceiling(rng):
    for _ in range(200):
        rate, mean = 10 ** rng.uniform([0, -2], [2, 1.3])
        shape = rng.choice(list(STAYS)), rng.choice(list(PATTERNS))
        visits = demand(rng, rate, mean, 1_500 / rate, *shape)
        arrivals, stays = visits["in"].to_numpy(), (visits["out"] - visits["in"]).to_numpy()
        if rng.random() < 0.3:  # appointments
            arrivals = rng.gamma(k := rng.choice([4, 1e4]), 1 / k / rate, len(stays)).cumsum()
        assert not Occupancy.of(arrivals, stays).ceiling()


def test_a_log_capped_by_four_servers_gives_one_true_message(cli, rng):
    dated(admitted(demand(rng, 100, 0.04, 28, pattern="office"), 4)).to_csv("log.csv", index=False)
    words = ["fit", "log.csv", "--arrival", "in", "--departure", "out", "--json"]
    found = cli(*words, "--servers-are", "beds", "-o", "ward.toml").json
    (warning,) = found["warnings"]
    assert "more beds are needed" in warning
    assert warning.endswith("--capacity 4.")
    assert "optimistic" not in " ".join(found["notes"])
    assert warning in lossnet.load("ward.toml").notes
    assert not cli(*words, "--capacity", 4).json["warnings"]


@pytest.mark.parametrize("since", [None, "2024-01-01"])
def test_a_full_station_whose_extract_omits_those_already_in(fit, rng, since):
    visits = demand(rng, 10, 10, 90, "lognormal", since=-150)
    log = admitted(visits, 85)
    answer = fit(log if since else log[log["in"] > 0], capacity=85, since=since)
    assert load(log, 90) < 0.88 * load(visits, 90)
    assert_load(answer, visits, 90)


def test_servers_that_were_never_open_still_hide_demand(fit, rng):
    visits = demand(rng, 2, 5, 1_000, "gamma")
    answer = fit(admitted(visits, 10), capacity=12)
    assert_load(answer, visits, 1_000)
    assert "Demand allows for that" in said(answer)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_capacity_that_was_never_reached_changes_nothing(fit, rng, pattern):
    visits = demand(rng, 10, 5, 100, pattern=pattern)
    answer = fit(visits, capacity=200)
    assert loads(answer) == pytest.approx(loads(fit(visits)))
    assert "never reaches its capacity" in " ".join(answer.remarks())


def test_rows_left_out_may_have_held_servers(fit, rng):
    log = admitted(demand(rng, 2, 5, 600), 10).assign(
        kind=lambda v: np.where(v.index % 9, "a", "b")
    )
    assert "--where left out" in said(fit(log, capacity=10, where="kind=a"))
    assert "--where" not in said(fit(log, capacity=10, until="2025-01-01"))
    faulty = log.assign(out=log["out"].where(log.index % 9 > 0, log["in"] - 1))
    assert "may have held servers" in said(fit(faulty, capacity=10))
    assert "may have held servers" not in said(fit(faulty, capacity=100))


def test_counts_of_visits_are_the_logs_own(fit, rng):
    kinds = [demand(rng, 8, mean, 140, "gamma").assign(kind=str(mean)) for mean in (3, 15)]
    log = pd.concat(kinds).query("out < 140")
    answer = fit(log, customer_class="kind")
    assert "were filled in" in said(answer)
    found = answer.to_dict()["stations"]["pool"]["classes"]
    assert {k: each["visits"] for k, each in found.items()} == dict(log["kind"].value_counts())


def test_a_short_extract_of_a_full_station_in_dates_alone(fit):
    visits = demand(np.random.default_rng(0), 4, 10, 120, "lognormal", since=-150)
    log = admitted(visits, 36)
    answer = fit(log[log["in"] > 0], "D", capacity=36)
    assert_load(answer, visits, 120, errors=3)  # some runs of days all end full
    assert "lacks those already in" in said(answer)
    assert "lacks those already in" not in said(fit(log[log["out"] > 0], "D", capacity=36))
