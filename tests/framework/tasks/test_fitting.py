import heapq
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lossnet
from lossnet.network import laws
from lossnet.tasks.fit.stays import distribution, fit_law
from made_up_logs import MONDAY, OFFICE_DAY, one_station, simulate

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
WEEK = 168
COLUMNS = ["--arrival", "in", "--departure", "out"]
LINKED = {"station": "station", "customer_id": "id"}


@pytest.fixture
def fit(monkeypatch):
    """A fit without the replay, which changes no parameter and takes most of the time."""
    monkeypatch.setattr("lossnet.tasks.fit.replaying.replay", lambda *arguments: ())

    def run(log, **options):
        return lossnet.fit(log, arrival="in", departure="out", **{"time_unit": "hour"} | options)

    return run


def arrivals_of(answer):
    return answer.network.layout.streams[0].arrivals


def profile(rates, period):
    return {"process": "profile", "rates": rates, "period": period}


@pytest.mark.parametrize(
    "law",
    [laws.Exponential(2), laws.Deterministic(2), laws.Lognormal(2, 1.2), laws.Gamma(2, 0.5),
     laws.Weibull(2, 0.6), laws.Coxian(2, 2), laws.Uniform(1, 3), laws.Lognormal(2, 5)],
    ids=repr,
)  # fmt: skip
def test_laws_are_recovered(law):
    count = 20_000
    sample = law.sample(np.random.default_rng(1), count)
    found = fit_law(sample).law
    assert found.tag == law.tag
    assert found.mean == pytest.approx(2, rel=4 * law.cv / count**0.5)
    assert found.cv == pytest.approx(law.cv, rel=4 * (1 + law.cv**2) / count**0.5)
    if law.cv:
        assert stats.kstest(sample, lambda x: distribution(law, x)).pvalue > 0.001


def test_stays_that_no_law_fits_are_kept():
    rng = np.random.default_rng(1)
    sample = np.append(rng.gamma(4, 2, 1_001), rng.gamma(30, 2.5, 2_000))
    found = fit_law(sample).law
    assert found.tag == "empirical"
    assert (found.mean, found.cv) == pytest.approx((sample.mean(), stats.variation(sample)), 1e-3)


@given(st.lists(st.floats(1e-6, 1e6), min_size=1, max_size=300))
def test_every_law_keeps_the_mean(sample):
    assert fit_law(np.array(sample)).law.mean == pytest.approx(np.mean(sample), rel=1e-4)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("step", ["s", "min", "h", "D"])
def test_steady_arrivals_show_no_pattern_however_they_are_rounded(fit, seed, step):
    log = simulate(one_station({"rate": 2}, {"mean": 2_000}), 6 * WEEK, seed)
    answer = fit(log.assign(**{"in": log["in"].dt.floor(step)}))
    assert arrivals_of(answer).tag == "poisson"
    assert arrivals_of(answer).rate == pytest.approx(2, rel=4 / len(log) ** 0.5)
    assert len(answer.warnings) == 1 + (step == "D")  # long stays


@pytest.mark.parametrize("levels", [(1,), (1, 1, 1, 1, 1.5, 0.5, 0)], ids=["daily", "weekly"])
def test_patterns_are_recovered_in_phase(fit, levels):
    rates, period = np.outer(levels, OFFICE_DAY).ravel(), 24 * len(levels)
    log = simulate(one_station(profile(rates, period)), 8 * WEEK)
    found = arrivals_of(fit(log[log["in"] > MONDAY + pd.Timedelta(hours=63)]))
    assert (found.period, len(found.rates)) == (period, len(rates))
    hours_seen = 2 * 7 * WEEK / period
    assert (abs(found.rates - rates) <= 4 * np.sqrt(rates / hours_seen)).all()


def test_a_period_of_the_users(fit):
    log = simulate(one_station(profile([1, 9], 10)), 2_000)
    found = arrivals_of(fit(log, period="600 min"))
    assert found.period == 10
    assert found.rates == pytest.approx([1, 9], abs=4 * (9 / 1_000) ** 0.5)


def test_bursts_are_recovered_and_are_no_pattern(fit):
    truth = {"process": "mmpp", "rates": [2, 14], "switch": [[0, 0.1], [0.3, 0]]}
    found = arrivals_of(fit(simulate(one_station(truth), 5_400)))
    # The log has 400 busy spells, which fix each figure to about 1/√400 at best.
    assert [*found.rates, found.switch[0][1], found.switch[1][0]] == pytest.approx(
        [2, 14, 0.1, 0.3], rel=4 / 20
    )


@pytest.mark.parametrize("gaps", [laws.Gamma(1, 0.4), laws.Lognormal(1, 2), laws.Deterministic(1)])
def test_independent_gaps_are_recovered(fit, gaps):
    found = arrivals_of(fit(simulate(one_station(gaps.to_table()), 8_000))).gaps
    assert found.tag == gaps.tag
    assert (found.mean, found.cv) == pytest.approx((1, gaps.cv), rel=4 * (1 + gaps.cv**2) / 90)


HOSPITAL = lossnet.Network(
    time_unit="hour",
    stations={"acute": {"service": {"mean": 3}}, "rehab": {"service": {"mean": 8}}},
    sources={"door": profile(OFFICE_DAY, 24)},
    classes={
        "stroke": {"source": "door", "share": 1, "path": ["acute", "rehab"]},
        "fall": {"source": "door", "share": 2, "path": ["rehab", "acute"]},
        "day": {"arrivals": {"rate": 2}, "path": ["acute"], "service": {"mean": 1}},
    },
)


def test_a_network_is_recovered(fit):
    log = simulate(HOSPITAL, 6 * WEEK)
    found = fit(log.sample(frac=1, random_state=1), customer_class="class", **LINKED).network
    for k, (name, each) in enumerate(HOSPITAL.classes.items()):
        j, error = list(found.classes).index(name), 4 / (HOSPITAL.layout.rate[k] * 6 * WEEK) ** 0.5
        assert found.classes[name].path == each.path
        assert found.layout.rate[j] == pytest.approx(HOSPITAL.layout.rate[k], rel=error)
        means = HOSPITAL.layout.mean[HOSPITAL.layout.visits(k)]
        assert found.layout.mean[found.layout.visits(j)] == pytest.approx(means, rel=error)
    assert list(found.stations) == ["rehab", "acute"]  # most who need both start in rehab
    assert found.classes["day"].arrivals.tag == "poisson"


def test_classes_that_keep_step_share_a_source(fit):
    log = simulate(HOSPITAL, 4 * WEEK).query("`class` != 'day'")
    found = fit(log, **LINKED).network
    shares = [found.classes[name].share for name in ("acute > rehab", "rehab > acute")]
    assert shares[0] / sum(shares) == pytest.approx(1 / 3, abs=4 * (2 / 9 / sum(shares)) ** 0.5)
    assert [source.period for source in found.sources.values()] == [24]


@given(st.lists(st.text("ABC", min_size=1, max_size=7), min_size=5, max_size=12))
def test_returns_start_new_paths_and_keep_every_visit(routes):
    rows = [
        (n, at, n + i, n + i + 1) for n, route in enumerate(routes) for i, at in enumerate(route)
    ]
    frame = pd.DataFrame(rows, columns=["id", "station", "in", "out"])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lossnet.tasks.fit.replaying.replay", lambda *arguments: ())
        answer = lossnet.fit(frame, arrival="in", departure="out", recorded=True, **LINKED)
    routes = [re.sub(r"(.)\1+", r"\1", route) for route in routes]  # back to back, so one visit
    expected = []
    for route in routes:
        expected.append("")
        for stop in route:
            expected += [""] * (stop in expected[-1])
            expected[-1] += stop
    classes = answer.network.classes.values()
    assert sorted("".join(c.path) for c in classes for _ in c.arrivals.times) == sorted(expected)
    assert any("starts a new path" in line for line in answer.remarks()) == (expected != routes)


def test_overflow_tries_the_most_used_station_first(fit):
    log = simulate(one_station({"rate": 1}), 400)
    log["station"] = np.where(log.index % 4, "near", "far")
    network = fit(log, station="station", overflow=True).network
    assert (network.model, network.classes["customers"].path) == ("overflow", ("near", "far"))


def shifted(log):
    years = pd.to_timedelta(np.random.default_rng(1).integers(90, size=len(log)) * 365, "D")
    return log.assign(**{"in": log["in"] + years, "out": log["out"] + years})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (shifted, "arrival rates mean nothing"),
        (lambda log: log.head(25), "too thin"),
        (lambda log: log.assign(out=log["out"] + pd.Timedelta(days=9)), "Stays are long"),
        (lambda log: log.head(150), "too few to show a weekly"),
        (lambda log: log[log["in"].dt.month != 2], "Nobody arrives"),
        (lambda log: log[log.index % 10 < 4 + 6 * log.index / len(log)], "not steady"),
        (lambda log: log.assign(out=log["out"].where(log.index % 5 > 0)), "could not be used"),
    ],
)
def test_warnings(fit, change, words):
    log = simulate(one_station({"rate": 1}), 15 * WEEK)
    assert not fit(log).warnings
    with pytest.warns(lossnet.LossnetWarning, match=words):
        assert words in " ".join(fit(change(log)).network.notes)


def replayed_loss(log, servers):
    leaving, lost = [], 0
    for start, end in sorted(zip(log["in"], log["out"], strict=True)):
        while leaving and leaving[0] <= start:
            heapq.heappop(leaving)
        if len(leaving) < servers:
            heapq.heappush(leaving, end)
        else:
            lost += 1
    return lost / len(log)


def test_from_a_log_to_an_allocation(cli):
    log = simulate(one_station(profile(OFFICE_DAY, 24)), 4 * WEEK).drop_duplicates("in")
    log = log[log["out"] > log["in"]]
    log.to_csv("log.csv", index=False)
    needed = next(c for c in range(20, 60) if replayed_loss(log, c) <= 0.02)
    ran = cli("fit", "log.csv", *COLUMNS, "--max-loss", "2%", "-o", "model.toml", "--json")
    row = next(row for row in ran.json["replay"] if row["max_loss"] == 0.02)
    assert row["log"] == needed
    assert abs(row["model"] - needed) <= 2
    assert row["log_loss"] == pytest.approx(replayed_loss(log, row["model"]), rel=0.01)
    assert "understate" in ran.json["notes"][-1]
    assert "daily pattern" in Path("model.toml").read_text()
    assert lossnet.load("model.toml").classes["customers"].max_loss == 0.02
    cli("fit", "log.csv", *COLUMNS, "--max-loss", 0.02, "--recorded", "-o", "log.toml")
    assert cli("optimise", "log.toml", "--json").json["capacity"] == {"pool": needed}


def test_those_who_arrive_together_are_refused_without_regard_to_their_stay(fit):
    days = np.repeat(np.arange(400), 2)
    log = pd.DataFrame({"in": days, "out": days + np.tile([0.25, 0.75], 400)})
    stays = np.array(arrivals_of(fit(log, recorded=True)).stays[0])
    assert stays[::2].mean() == pytest.approx(0.5, abs=4 * 0.25 / 400**0.5)
    assert fit(log[::-1], recorded=True).network == fit(log, recorded=True).network


def test_back_to_back_visits_need_one_server():
    starts = MONDAY + pd.to_timedelta(np.arange(600) * 7 + 4_000, "min")
    log = pd.DataFrame({"in": starts, "out": starts + pd.Timedelta(minutes=7)})
    answer = lossnet.fit(log, arrival="in", departure="out", time_unit="hour").to_dict()
    assert answer["stations"]["pool"]["peak"] == 1
    assert {(row["log"], row["model"]) for row in answer["replay"]} == {(1, 1)}


def test_a_model_that_misses_the_peaks_says_so():
    steady, flood = (simulate(one_station({"rate": r}), h) for r, h in ((2, 4 * WEEK), (60, 3)))
    log = pd.concat([steady, simulate(one_station(profile([0, 6], 24)), 4 * WEEK), flood])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        lossnet.fit(log, arrival="in", departure="out")
    assert any("fewer than the log does" in str(each.message) for each in caught)


def test_the_report_draws_and_escapes(cli):
    log = simulate(HOSPITAL, 2 * WEEK).replace("acute", "<b>$a^</b>$")
    log.to_csv("log.csv", index=False)
    linked = ["--station", "station", "--class", "class", "--id", "id"]
    assert cli("fit", "log.csv", *COLUMNS, *linked, "--report", "fit.html").status == 0
    page = Path("fit.html").read_text(encoding="utf-8")
    assert page.count("<svg") >= 3
    assert "<b>$a" not in page
    assert "understate" in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--arrival", "in"], "--departure and --duration"),
        ([*COLUMNS, "--max-loss", 5], "max_loss"),
        ([*COLUMNS, "--where", "class"], "COLUMN=VALUE"),
        ([*COLUMNS, "--timezone", "London"], "Europe/London"),
        ([*COLUMNS, "--date-order", "uk"], "dmy"),
        ([*COLUMNS, "--since", "spring"], "2024-03-01"),
        ([*COLUMNS, "--period", "2 years"], "longer than the log"),
        ([*COLUMNS, "-o", "log.csv", "--force"], "the log itself"),
    ],
)
def test_bad_options(cli, words, message):
    simulate(one_station({"rate": 1}), 50).to_csv("log.csv", index=False)
    ran = cli("fit", "log.csv", *words)
    assert ran.status == 2
    assert message in ran.err
