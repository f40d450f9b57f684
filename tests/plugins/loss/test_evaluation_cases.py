"""Inputs of the kinds that break other queueing tools, each with its known answer."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import attrs
import pytest

import lossnet
import lossnet_plugins
import lossnet_topologies
from small_networks import row

CUSTOMERS = {"exact": None, "fast": 400_000, "simpy": 15_000}
EVERY = pytest.mark.parametrize("evaluator", CUSTOMERS)
FIXED = {"distribution": "deterministic", "mean": 1}


def evaluate(network, capacity, evaluator):
    return lossnet.evaluate(network, capacity, evaluator=evaluator, customers=CUSTOMERS[evaluator])


def assert_near(estimate, truth, digits=6):
    """Within twice the 95% margin, which is over four standard errors; or to the digits given."""
    assert abs(estimate.value - truth) <= estimate.high - estimate.low + 0.5 * 10**-digits


@pytest.mark.parametrize("evaluator", ["exact", "fast"])
def test_load_950_on_1000_servers(evaluator):
    assert_near(evaluate(row(1, 950), [1000], evaluator).overall.loss, 0.00364929, digits=8)


def test_load_950_needs_979_servers_to_lose_one_in_a_hundred():
    network = row(1, 950, max_loss=0.01)
    verdicts = [evaluate(network, [c], "exact").targets["jobs"].status for c in (978, 979)]
    assert verdicts == ["missed", "met"]
    assert lossnet.optimise(network).capacity == {"s1": 979}


@EVERY
def test_overflow_past_a_station_with_no_servers(evaluator):
    result = evaluate(row(2, 2, model="overflow"), [0, 3], evaluator)
    assert_near(result.overall.loss, 4 / 19)
    assert_near(result.stations["s2"].utilisation, 10 / 19)
    assert result.stations["s1"].utilisation is None
    assert result.stations["s1"].blocking.value == 1


def test_a_report_draws_a_station_with_no_servers(tmp_path):
    evaluate(row(2, 2, model="overflow"), [0, 3], "exact").report(tmp_path / "report.html")
    assert "<svg" in (page := (tmp_path / "report.html").read_text()) or "<img" in page


@EVERY
def test_overflow_is_burstier_than_poisson(evaluator):
    loss = evaluate(row(2, 2, model="overflow"), [3, 2], evaluator).overall.loss
    assert_near(loss, 0.036697)
    assert loss.low > 0.012361


@EVERY
@pytest.mark.parametrize("stations", [1, 2])
def test_nobody_arrives(evaluator, stations):
    result = evaluate(row(stations, 0, reward=5), [2] * stations, evaluator)
    assert result.overall.loss is None
    assert result.stations["s1"].blocking is None
    assert result.stations["s1"].utilisation.value == 0
    assert result.objective.value == -2 * stations


@pytest.mark.parametrize("evaluator", ["exact", "fast"])
@pytest.mark.parametrize(("rate", "servers"), [(0, 0), (5, 9)])
def test_a_station_on_no_path_gets_its_min(evaluator, rate, servers):
    network = row(1, rate, reward=10)
    network = attrs.evolve(network, stations={**network.stations, "unused": {"min": 2}})
    result = lossnet.optimise(network, evaluator=evaluator)
    assert result.capacity == {"s1": servers, "unused": 2}
    assert result.stations["unused"].blocking is None


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
@pytest.mark.parametrize(("model", "stations"), [("series", 1), ("series", 3), ("overflow", 2)])
@pytest.mark.parametrize("time", [1, 0.1])  # sums of the second are rounded
def test_a_departure_goes_before_an_arrival_at_the_same_instant(evaluator, model, stations, time):
    law = FIXED | {"mean": time}
    network = row(stations, {"process": "renewal", **law}, law, model)
    result = lossnet.evaluate(network, [1] * stations, evaluator=evaluator, customers=2_000)
    assert result.overall.loss.value == 0
    assert result.stations["s1"].blocking.value == 0
    assert result.stations["s1"].utilisation.value == pytest.approx(1)


def test_exact_refuses_deterministic_gaps():
    with pytest.raises(lossnet.Unsupported, match="deterministic gaps"):
        evaluate(row(1, {"process": "renewal", **FIXED}, FIXED), [1], "exact")


@pytest.mark.parametrize("service", [{"mean": 1}, {"distribution": "coxian", "mean": 1, "cv": 5}])
def test_intervals_cover_the_truth(service):
    network = row(1, 20, service)
    results = (
        lossnet.evaluate(network, [20], customers=10_000, seed=seed, threads=1)
        for seed in range(200)
    )
    losses = [result.overall.loss for result in results]
    assert sum(loss.low <= 0.158892 <= loss.high for loss in losses) >= 180


@EVERY
def test_no_loss_seen_is_not_no_loss(evaluator):
    loss = evaluate(row(1, 1), [30], evaluator).overall.loss
    assert loss.value < 1e-30
    assert 0 < loss.high < 0.01


@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 100_000), ("simpy", 500)])
def test_threads_never_change_a_result(evaluator, customers):
    network = lossnet.topology("ring", model="overflow", stations=3).scaled(0.2)
    one, two = (
        lossnet.evaluate(network, [1, 2.5, 1], evaluator=evaluator, customers=customers, threads=n)
        for n in (1, 2)
    )
    assert one.to_dict() | {"seconds": 0} == two.to_dict() | {"seconds": 0}


def test_a_read_only_install_with_no_writable_home(tmp_path):
    """Root ignores permission bits, so a file stands wherever a cache folder might be made."""
    site, wall = tmp_path / "site", tmp_path / "wall"
    wall.touch()
    for package in (lossnet, lossnet_plugins, lossnet_topologies):
        source = Path(package.__file__).parent
        shutil.copytree(source, site / source.name, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(site.rglob("*.py")):
        (module.parent / "__pycache__").touch()
    before = set(tmp_path.rglob("*"))
    homes = ("HOME", "USERPROFILE", "LOCALAPPDATA", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
    program = (
        "import lossnet, lossnet.cli; "
        f"assert lossnet.__file__.startswith({str(site)!r}); "
        "lossnet.cli.main('evaluate tandem --customers 10000 --json'.split())"
    )
    ran = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | dict.fromkeys(homes, str(wall / "home")) | {"PYTHONPATH": str(site)},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=False,
    )
    assert ran.returncode == 0, ran.stderr
    assert json.loads(ran.stdout)["evaluator"] == "fast"
    assert set(tmp_path.rglob("*")) == before
