"""`fit --model pathway`, on logs whose routing is known."""

import math
import re

import numpy as np
import pandas as pd
import pytest

import lossnet
from lossnet.tasks.fit import replaying
from lossnet.tasks.fit.steps.routing import Target, shares
from partial_logs import dated, taken_at
from pathway_logs import FIRST, MEAN, NEXT, outcomes, walk

pytestmark = pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
COLUMNS = {"arrival": "in", "departure": "out", "station": "station", "customer_id": "id"}
FLAGS = "--arrival", "in", "--departure", "out", "--station", "station", "--id", "id"
TRUTH = {(None, to, False): share for to, share in FIRST.items()}
for origin in ("ward", "icu", "rehab"):
    TRUTH[origin, None, False] = 1 - sum(NEXT[origin].values())
    for to, share in NEXT[origin].items():
        TRUTH[origin, "ward" if to == "home" else to, to == "home"] = share


@pytest.fixture
def fit(monkeypatch):
    """A fit without the sizing, which takes most of the time."""
    monkeypatch.setattr(replaying, "replay", lambda *given: ())
    return lambda log, **more: lossnet.fit(log, **COLUMNS | {"model": "pathway"} | more)


def errors(fitted):
    """Each probability's distance from the truth, in its standard errors."""
    found = {(r["from"], r["to"], r["pause"]): r for r in fitted.to_dict()["routing"]}
    assert found.keys() == TRUTH.keys()
    return np.array([(r["probability"] - TRUTH[k]) / r["standard_error"] for k, r in found.items()])


def loads(network):
    load = network.layout.by_station(network.rules.typical_load(network))
    return dict(zip(network.stations, load, strict=True))


def true_loads(rate):
    moves = np.array([[NEXT[a].get(b, 0) for b in NEXT] for a in NEXT])
    visits = np.linalg.solve(np.eye(4) - moves.T, [FIRST.get(name, 0) for name in NEXT])
    return {s: rate * v * MEAN[s] for s, v in zip(NEXT, visits, strict=True) if s != "home"}


def said(fitted):
    return " ".join([*fitted.warnings, *fitted.to_dict()["notes"]])


def test_routing_is_recovered_within_its_standard_errors(fit):
    fits = [fit(walk(seed)) for seed in range(12)]
    distances = np.concatenate([errors(each) for each in fits])
    assert abs(distances).max() < 4
    assert 0.75 < np.sqrt(np.mean(distances**2)) < 1.25
    assert not any("came from" in said(each) or "varies over" in said(each) for each in fits)


def test_only_entries_arrive_a_pause_is_a_step_and_every_station_keeps_its_load(fit):
    log = walk(1)
    fitted = fit(log)
    data, (each,) = fitted.to_dict(), fitted.network.classes.values()
    assert each.arrivals.rate * data["span"] == pytest.approx(log["id"].nunique(), rel=1e-5)
    work = (log["out"] - log["in"]).groupby(log["station"]).sum() / data["span"]
    assert loads(fitted.network) == pytest.approx(work.to_dict(), rel=1e-3)
    pause = each.steps["before ward"]
    assert (pause.at, pause.next) == ((), {"ward": 1})
    assert pause.service.mean == pytest.approx(MEAN["home"], abs=0.15)
    assert each.steps["ward"].next["before ward"] == pytest.approx(0.1, abs=0.02)
    assert sum(route["count"] for route in data["routing"] if route["from"]) == len(log)
    assert "follow a pause" in said(fitted)
    assert 'when_full = "wait"' in said(fitted)


@pytest.mark.parametrize("cut", ["open stays", "--until", "already in"])
def test_a_path_cut_short_by_the_end_of_the_log_is_no_departure(fit, cut):
    onward = {**NEXT, "ward": {"icu": 0.2, "rehab": 0.3}}  # a pause at the end cannot be seen
    log = walk(2, rate=400, days=12, since=-30 if cut == "already in" else 0, onward=onward)
    log = log[log["out"] > 0]
    fitted = fit(log, until="12") if cut == "--until" else fit(taken_at(log, 12))
    (each,) = fitted.network.classes.values()
    for origin, to in (("ward", "rehab"), ("icu", "ward"), ("rehab", "ward")):
        count = (log["station"].eq(origin) & log["in"].between(0, 10)).sum()
        share = onward[origin][to]
        assert abs(each.steps[origin].next[to] - share) < 3 * math.sqrt(share * (1 - share) / count)
    assert each.arrivals.rate == pytest.approx(400, rel=0.05)
    assert "paths short" in said(fitted)


@pytest.mark.parametrize("option", ["refused", "capacity"])
def test_those_turned_away_count_and_go_on_as_others_do(fit, option):
    log, servers = walk(3, days=600), {"ward": 16, "rehab": 9}
    log = log.assign(outcome=outcomes(log, servers))
    assert log["outcome"].eq("refused").sum() > 0.1 * log["id"].nunique()
    if option == "refused":
        fitted = fit(log[log["outcome"] != "gone"], refused="outcome=refused")
    else:
        fitted = fit(log[log["outcome"] == "served"], capacity=servers)
    assert abs(errors(fitted)).max() < 4
    assert loads(fitted.network) == pytest.approx(true_loads(10), rel=0.07)


def test_each_label_is_one_class_with_its_own_routing_and_stays(fit):
    slow = walk(5, onward={**NEXT, "icu": {}})
    slow = slow.assign(id=-1 - slow["id"], kind="slow", **{k: slow[k] * 3 for k in ("in", "out")})
    log = pd.concat([walk(4, days=600).assign(kind="usual"), slow])
    fitted = fit(log, customer_class="kind")
    classes = fitted.network.classes
    assert classes.keys() == {"slow", "usual"}
    assert not classes["slow"].steps["icu"].next
    assert classes["usual"].steps["icu"].next["ward"] == pytest.approx(0.7, abs=0.03)
    for step, mean in (("rehab", 6), ("before ward", 3)):
        assert classes["slow"].steps[step].service.mean == pytest.approx(mean, rel=0.15)


def test_events_give_the_same_routing_as_visits(fit):
    log = dated(walk(6, days=40))
    events = log.melt(["id", "station"], ["in", "out"], "what", "at")
    paired = fit(events, arrival="at", departure=None, event="what=in,out")
    assert paired.to_dict()["routing"] == fit(log).to_dict()["routing"]


def test_without_an_id_nobody_goes_on_and_without_stations_a_return_is_a_loop(fit):
    log = walk(7)
    (each,) = fit(log, customer_id=None).network.classes.values()
    assert each.first == pytest.approx(log["station"].value_counts(True).to_dict(), abs=1e-4)
    assert not any(step.next for step in each.steps.values())
    (each,) = fit(log, station=None).network.classes.values()
    assert (each.first, list(each.steps["pool"].next)) == ("pool", ["before pool"])


def test_a_next_step_that_depends_on_the_last_is_warned_of(fit):
    routes = [("icu", "ward", "rehab"), ("ward",)] * 100
    rows = [(n, s, n + i, n + i + 1) for n, path in enumerate(routes) for i, s in enumerate(path)]
    fitted = fit(pd.DataFrame(rows, columns=["id", "station", "in", "out"]))
    assert "At ward, 100% of those who came from icu go to rehab, against 0%" in said(fitted)


def test_entries_at_different_times_and_long_pauses_are_remarked_on(fit):
    log = walk(8)
    assert "varies over time" in said(fit(log[(log["station"] == "icu") == (log["in"] > 100)]))
    assert "Pauses are long" in said(fit(log.assign(id=log["id"] % 1_000)))
    assert "Pauses are long" not in said(fit(log))


def test_rounded_probabilities_sum_to_one_and_none_is_zero():
    rng = np.random.default_rng(9)
    for _ in range(300):
        counts = (10 ** rng.uniform(0, rng.uniform(0, 7), rng.integers(1, 30))).astype(int)
        found = list(shares({Target(str(n)): k for n, k in enumerate(counts.tolist())}).values())
        assert 1 - 1e-15 < math.fsum(found) <= 1
        assert found == pytest.approx(counts / counts.sum(), rel=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_any_small_untidy_log_gives_a_network_with_its_visits(fit, seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(30, 80))
    log = pd.DataFrame({"in": rng.uniform(0, 50, count).round(seed % 2)})
    log["out"] = (log["in"] + rng.integers(1, 5, count)).where(lambda end: end < 50)
    log["id"] = rng.integers(0, rng.integers(4, 40), count)
    log["station"] = rng.choice(["a", "before a", "pause"], count)
    log["kind"], log["no"] = rng.choice(["x", "y"], count), rng.random(count) < 0.1 * (seed % 3)
    refused = "no=True" if log["no"].any() else None
    fitted = fit(log, customer_class="kind", refused=refused, recorded=seed % 5 == 0)
    network, whole, layout = fitted.network, fitted._evidence.log, fitted.network.layout
    rates = layout.by_station(network.rules.typical_load(network) / layout.mean)
    visits = rates[: len(whole.stations)] * fitted.to_dict()["span"]
    assert visits == pytest.approx(np.bincount(whole.station), rel=0.005)


def test_the_recording_and_the_replay_lose_what_a_plain_simulation_does(fit, monkeypatch):
    log, servers = walk(10, days=15), {"ward": 15, "icu": 3, "rehab": 9}
    lost = outcomes(log, servers).eq("refused").sum() / log["id"].nunique()
    replays = []
    monkeypatch.setattr(replaying, "replay", lambda losses, *given: replays.append(losses) or ())
    network = fit(log, recorded=True).network
    assert any(each.path.count("ward") > 2 for each in network.classes.values())
    assert network.limits.max_loss == 0.01
    assert replays[0](np.array([[servers[d.name] for d in network.decisions]])) == [lost]
    result = lossnet.evaluate(network, servers).to_dict()
    assert result["overall"]["loss"]["value"] == pytest.approx(lost)


def test_the_command_sizes_reports_and_writes_a_file_that_runs(cli, tmp_path):
    dated(walk(11, rate=5)).to_csv("log.csv", index=False)
    more = "--model", "pathway", "-o", "n.toml", "--report", "r.html", "--json"
    data = cli("fit", "log.csv", *FLAGS, *more).json
    assert data["model"] == "pathway"
    (row,) = (row for row in data["replay"] if row["max_loss"] == 0.05)
    assert row["log"] == pytest.approx(row["model"], abs=3)
    servers = data["servers"]
    assert servers["low"] < servers["servers"] < servers["high"]
    assert "Routing" in (tmp_path / "r.html").read_text()
    assert "# first and next are" in (tmp_path / "n.toml").read_text()
    capacity = {name: each["servers"] for name, each in servers["stations"].items()}
    loss = lossnet.evaluate(lossnet.load("n.toml"), capacity, customers=200_000).overall.loss
    assert 0.004 < loss.value < 0.012


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "xlsx", "csv"])
def test_every_format_reads_back(fit, tmp_path, suffix, recorded):
    log = walk(12, days=8).replace({"station": {"icu": "St. Mary's ICU, level 2"}})
    fitted = fit(log, recorded=recorded)
    loaded = lossnet.load(fitted.save(tmp_path / f"n.{suffix}")[-1])
    assert loaded.classes == fitted.network.classes


def test_the_choice_of_model(fit):
    log = walk(13, days=40)
    assert "--model" not in said(fit(log, model=None))
    wards = log.assign(station=log["station"] + (log["id"] % 8).astype(str))
    assert "With --model pathway there would be 1," in said(fit(wards, model=None))
    assert fit(log, model="overflow", customer_id=None).network.model == "overflow"
    with pytest.raises(lossnet.InputError, match=r"'circuit'.*series, overflow.* pathway"):
        fit(log, model="circuit")
    with pytest.raises(lossnet.InputError, match="--overflow is --model overflow, not pathway"):
        fit(log, overflow=True)


@pytest.mark.parametrize("seed", range(4))
def test_returns_after_long_pauses_are_arrivals_and_make_no_trend(fit, seed):
    rng, rounds = np.random.default_rng(seed), []
    time = rng.uniform(-900, 180, 10_800)
    who = np.arange(len(time))
    while len(who):
        end = time + rng.exponential(4, len(who))
        rounds.append(pd.DataFrame({"id": who, "station": "ward", "in": time, "out": end}))
        returns = rng.random(len(who)) < 0.3
        who, time = who[returns], end[returns] + rng.exponential(60, returns.sum())
    log = pd.concat(rounds, ignore_index=True)
    fitted = fit(taken_at(log[log["in"] > 0], 180))
    assert "not steady" not in said(fitted)
    assert loads(fitted.network)["ward"] == pytest.approx(10 / 0.7 * 4, rel=0.08)
    longest = float(re.search(r"pause of ([\d.]+) or more count as new", said(fitted))[1])
    (route,) = (each for each in fitted.to_dict()["routing"] if each["pause"])
    sooner = 0.3 * (1 - math.exp(-longest / 60))
    assert route["probability"] == pytest.approx(sooner, abs=4 * route["standard_error"])


@pytest.mark.parametrize("model", ["series", "pathway"])
@pytest.mark.parametrize(("rate", "in_days"), [(0.8, False), (1.5, False), (5, True)])
def test_a_station_refilled_from_a_queue_is_not_told_to_give_its_capacity(
    fit, model, rate, in_days
):
    rng, free, rows = np.random.default_rng(14), np.zeros(5), []
    for n, came in enumerate(rng.exponential(1 / rate, 1_000).cumsum()):
        start, stay = max(came, free.min()), rng.exponential(5)
        free[free.argmin()] = start + stay
        rows.append((n, "ward", start, start + stay))
    log = pd.DataFrame(rows, columns=["id", "station", "in", "out"])
    if in_days:  # too coarse to show a refill, so only a trial of the capacity finds the queue
        log[["in", "out"]] = (20 * log[["in", "out"]]).round()
    text = said(fit(log, model=model))
    assert "refilled from a queue" in text
    assert "again with --capacity" not in text
    assert ("hold would count twice" in text) == (model == "pathway")


def test_the_capacity_that_is_advised_keeps_the_one_given_and_is_accepted(fit):
    log, servers = walk(15), {"ward": 14, "rehab": 7}
    log = log[outcomes(log, servers) == "served"]
    assert "again with --capacity ward=14,rehab=7." in said(fit(log, capacity="ward=14"))
    assert "seems to have been full" not in said(fit(log, capacity="ward=14,rehab=7"))
