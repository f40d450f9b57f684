"""Endless queues are reported as such, and the intervals of the others can be trusted."""

import math
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

import lossnet
from lossnet.plugin import Ratio, Run, erlang_b
from lossnet_plugins.pathway import stability

EXAMPLES = Path(__file__).parents[3] / "docs" / "examples"
ONE = {"mean": 1}


def pathway(classes, unlimited=(), stations="a", **more):
    tables = {name: {"service": ONE} for name in stations}
    tables |= {name: {"service": ONE, "unlimited": True} for name in unlimited}
    return lossnet.Network(model="pathway", stations=tables, classes=classes, **more)


def waiting(rate, *path, **more):
    return {"arrivals": {"rate": rate}, "path": list(path or "a"), "when_full": "wait", **more}


def stepping(rate, **steps):
    return {"arrivals": {"rate": rate}, "steps": steps, "when_full": "wait"}


def run(network, *servers, customers=100_000, **more):
    return lossnet.evaluate(network, list(servers), customers=customers, **more)


def holds(estimate, truth, widths=1.7):
    """Whether the truth is within about 3.5 standard errors."""
    return abs(estimate.value - truth) <= widths * (estimate.high - estimate.low) / 2


def is_exactly(estimate, value):
    return estimate.low == estimate.value == estimate.high == value


def noted(result, words):
    return any(words in note for note in result.notes)


def erlang_wait(servers, load):
    blocking = float(erlang_b(servers, load))
    return blocking / (1 - load / servers * (1 - blocking)) / (servers - load)


@pytest.mark.parametrize(
    ("each", "fewest"),
    [
        (waiting(3), 4),
        (waiting(30, service={"mean": 0.1}), 4),
        (waiting(2.5, reserve=2), 5),
        (stepping(1, a={"next": {"a": 0.75}}), 5),
        (waiting(1.2, "a", "a"), 3),
        (waiting(3, patience=ONE), 0),
        (waiting(3, room=5), 0),
        (waiting(3, ["a", "z"]), 0),
        (waiting(3) | {"arrivals": {"process": "profile", "rates": [9, 0], "period": 8}}, 5),
        (stepping(9, z={"next": {"a": 0.25}}, a={}), 3),
    ],
)
def test_the_fewest_servers_exceed_the_load_of_those_who_never_leave(each, fewest):
    network = pathway({"c": each}, unlimited="z")
    assert stability.fewest_servers(network).tolist() == [fewest]
    servers = np.arange(8.0)
    assert (stability.overloaded(network, servers[:, None]) == (servers < fewest)).all()


def test_load_in_pools_agrees_with_a_linear_programme():
    rng, names = np.random.default_rng(1), "abcde"
    for _ in range(12):
        pools = [rng.choice(5, rng.integers(1, 4), replace=False) for _ in range(5)]
        rates = rng.uniform(0.3, 2.5, 5)
        classes = {
            f"c{k}": waiting(rates[k], [names[s] for s in pool], priority=int(rng.integers(2)))
            for k, pool in enumerate(pools)
        }
        allocations = rng.integers(0, 5, (8, 5)).astype(float)
        pairs = np.array([(k, s) for k, pool in enumerate(pools) for s in pool])
        of_class, at_station = (np.arange(5)[:, None] == column for column in pairs.T)
        fits = [
            linprog(np.zeros(len(pairs)), at_station, row, of_class, rates).success
            for row in allocations
        ]
        found = stability.overloaded(pathway(classes, stations=names), allocations)
        assert (found != fits).all()


def test_a_slow_station_of_a_pool_counts_for_its_speed():
    each = waiting(2, ["a", "b"], service=[ONE, {"mean": 4}])
    allocations = np.array([[1.0, 4], [1, 5], [2, 0], [0, 9]])
    found = stability.overloaded(pathway({"c": each}, stations="ab"), allocations)
    assert found.tolist() == [True, False, True, False]


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_a_load_equal_to_capacity_has_no_wait_and_misses_its_target(evaluator):
    network = pathway({"calls": waiting(3, max_wait=1e6, standard=1)})
    result = run(network, 3, customers=2000, evaluator=evaluator)
    shown = result.to_dict()
    for row in (shown["overall"], shown["classes"]["calls"]):
        assert row["wait"] is row["response"] is row["in_time"] is None
    assert result.objective is None
    assert [each.status for each in result.targets.values()] == ["missed"]
    assert is_exactly(result.stations["a"].utilisation, 1)
    assert noted(result, "calls at a grows without bound") and noted(result, "at least 4 servers")


def test_a_higher_priority_and_a_separate_station_keep_their_waits():
    classes = {"high": waiting(1), "low": waiting(1.2, priority=2), "apart": waiting(0.5, "b")}
    result = run(pathway(classes, stations="ab"), 2, 1)
    assert result.classes["low"].wait is None
    assert holds(result.classes["high"].wait, 1)  # both servers are always busy: 1 / (2 - 1)
    assert holds(result.classes["apart"].wait, 1)
    assert holds(result.stations["b"].utilisation, 0.5)


def test_figures_beside_a_slight_overload_get_a_caution():
    network = pathway({"c": waiting(2), "lost": waiting(1, when_full="lost")})
    assert noted(run(network, 2), "builds up slowly")
    assert not noted(run(network, 1), "builds up slowly")


def test_only_the_overloaded_part_of_a_pool_is_endless():
    classes = {"local": waiting(3, "a"), "either": waiting(0.5, ["b", "a"], priority=0)}
    classes["other"] = waiting(0.2, "b")
    result = run(pathway(classes, stations="ab"), 1, 2)
    assert [row.wait is None for row in result.classes.values()] == [True, False, False]


def test_losses_upstream_thin_the_flow():
    network = pathway({"c": stepping(4, a={"when_full": "lost", "next": {"b": 1}}, b={})}, "", "ab")
    assert run(network, 2, 2).overall.wait is not None  # Erlang B passes 1.54
    assert noted(run(network, 3, 2), "c at b grows without bound")  # and here 2.20


def test_blocking_lowers_capacity():
    """Two single servers in series, with no room between, serve at most 2/3 (Hunt, 1956)."""
    each = stepping(1, a={"next": {"b": 1}}, b={"when_full": "hold"})
    network = pathway({"c": each}, stations="ab")
    stable, unstable = run(network, 1, 1, demand=0.6), run(network, 1, 1, demand=0.71)
    assert stable.overall.wait is not None and not noted(stable, "Unstable")
    assert unstable.overall.wait is None and noted(unstable, "held by those who wait for b")
    edge = run(network, 1, 1, demand=0.667)
    assert edge.overall.wait is None or noted(edge, "may even grow without bound")
    assert noted(run(network, 9, 1), "c at a grows without bound")


def test_a_peak_that_drains_clockwork_and_a_log_are_stable():
    peak = {"process": "profile", "rates": [3, 0], "period": 100}
    clock = {"process": "renewal", "distribution": "deterministic", "rate": 2}
    fixed = {"distribution": "deterministic", "mean": 1}
    log = {"process": "recorded", "times": np.linspace(0, 9, 30).tolist(), "span": 10}
    for arrivals in (peak, clock, log):
        network = pathway({"c": waiting(1, service=fixed) | {"arrivals": arrivals}})
        result = run(network, 2)
        assert result.overall.wait is not None and not noted(result, "Unstable")


def test_a_deadlock_is_reported_whether_or_not_the_run_saw_one():
    def loop(**more):
        steps = {"a": {"next": {"b": 0.5}}, "b": {"next": {"a": 0.5}, **more}}
        classes = {"c": stepping(0.5, **steps) | {"when_full": "hold"}, "apart": waiting(0.5, "d")}
        return pathway(classes, stations="abd")

    seen = run(loop(), 1, 1, 1, customers=20_000)
    assert noted(seen, "Deadlock: c at a") and not noted(seen, "Unstable")
    assert seen.classes["c"].wait is seen.stations["a"].utilisation is None
    assert holds(seen.classes["apart"].wait, 1)
    unseen = run(loop(), 12, 12, 1, customers=20_000)
    assert noted(unseen, "can deadlock") and unseen.overall.wait is not None
    for cured in (loop(patience=ONE), loop(when_full="wait"), loop(room=3)):
        assert not noted(run(cured, 12, 12, 1, customers=20_000), "deadlock")


def test_a_closed_station_with_a_small_room_has_no_wait():
    result = run(pathway({"c": waiting(1, room=2)}), 0, customers=2000)
    assert result.overall.wait is None and noted(result, "c at a are never served")


def test_a_swamped_queue_leaves_the_occupancy_elsewhere(monkeypatch):
    monkeypatch.setattr("lossnet_plugins.pathway.engines.reference.engine.MOST_WAITING", 60)
    network = pathway({"c": waiting(2), "apart": waiting(0.5, "b")}, stations="ab")
    occupancy = run(network, 1, 1, customers=4000, evaluator="simpy").stations["b"].occupancy
    assert holds(occupancy, 0.5)


def test_a_run_near_saturation_is_lengthened_or_distrusted():
    network = pathway({"c": waiting(0.99)})
    assert noted(run(network, 1), "not to be trusted")
    assert not run(network, 2).notes
    relaxation = 2 * 0.99 / 0.01**2
    assert stability.least_customers(network, np.ones((1, 1))) > 50 * relaxation


def test_the_warm_up_outlasts_loops_and_delays():
    away = {"at": [], "service": {"mean": 20}, "next": {"z": 1}}
    network = pathway({"c": stepping(1, z={"next": {"away": 0.9}}, away=away)}, "z")
    assert holds(run(network, 1, customers=20_000).stations["z"].occupancy, 10)
    asked = Run(seed=None, customers=10, warmup=None, duration=None, detail=False, reuse=False)
    assert stability.plan(network, asked).warmup > 5 * 190  # a customer's mean time in the loop


def test_no_wait_seen_is_not_zero_wait():
    each = stepping(1, a={"next": {"b": 1}}, b={"when_full": "hold"})
    classes = {"c": each | {"max_wait": 1e-9, "travel": 2}, "free": waiting(1, "z")}
    result = run(pathway(classes, "z", "ab"), 14, 14, customers=5000)
    row, target = result.classes["c"], result.targets["classes.c.wait"]
    assert row.wait.value == 0 and row.wait.high > erlang_wait(14, 1)
    assert row.response.value == 2 < row.response.high
    assert result.stations["a"].held.high > 0
    assert target.status != "met"
    free = result.classes["free"]
    certain = (row.abandoned, row.loss, free.wait, free.waited, *free.blocking)
    for estimate in (*certain, result.stations["b"].held, result.stations["z"].blocking):
        assert is_exactly(estimate, 0)


@pytest.mark.parametrize("episodes", [0.3, 3, 12])
def test_the_interval_of_a_rare_amount_covers(episodes):
    rng = np.random.default_rng(2)
    totals = rng.gamma(rng.poisson(episodes / 16, (16, 1000)), 1.0)
    ratio = Ratio(totals, np.ones_like(totals), episode=(totals == 0).mean(axis=0))
    low, high = ratio.bounds(0.975)
    assert ((low <= episodes / 16) & (episodes / 16 <= high)).mean() > 0.93


def test_intervals_cover_at_90_percent_utilisation():
    """On a tenth of the usual run. With 95% coverage, fewer than 34 of 40 has chance 0.3%."""
    network, truth = pathway({"c": waiting(4.5)}), erlang_wait(5, 4.5)
    waits = [run(network, 5, seed=seed).overall.wait for seed in range(40)]
    assert sum(each.low <= truth <= each.high for each in waits) >= 34


def test_the_stroke_table_of_monks_and_others():
    network = lossnet.load(EXAMPLES / "stroke.toml")
    acute = {9: 0.19, 10: 0.14, 11: 0.09, 12: 0.06, 13: 0.04, 14: 0.02}
    rehab = {10: 0.20, 12: 0.11, 13: 0.08, 14: 0.05, 15: 0.03, 16: 0.02}
    for beds in zip(acute, rehab, strict=True):
        wards = run(network, *beds, customers=500_000).stations
        assert wards["acute"].blocking.value == pytest.approx(acute[beds[0]], abs=0.01)
        assert wards["rehab"].blocking.value == pytest.approx(rehab[beds[1]], abs=0.01)


@pytest.mark.parametrize(("beds", "cancelled"), [(24, 0.65), (30, 0.14), (31, 0.10), (32, 0.07)])
def test_the_cancellations_of_the_critical_care_unit(beds, cancelled):
    """Against a separate simulation of 600 years (a million patients), given to whole percents."""
    result = lossnet.evaluate(lossnet.load(EXAMPLES / "critical-care.toml"), [beds])
    loss = result.classes["planned"].loss
    assert abs(loss.value - cancelled) < 0.005 + math.sqrt(2) * (loss.high - loss.low) / 2
    assert not noted(result, "too short")
