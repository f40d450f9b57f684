"""Stored studies and their workers: local processes, and a real Dask scheduler on loopback."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import types
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import attrs
import psutil
import pytest
from distributed import Client

import lossnet
import study_probes
from lossnet.execution import cluster
from lossnet.hooks import registry
from study_probes import Probe, begun, declare, wait_until

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
SEEDS = [1, 2, 3, 4, 5, 6]
# SimPy, so that no process has to compile anything.
STUDY = {"evaluator": "simpy", "starts": len(SEEDS)}
CELL = """
import attrs, lossnet
from lossnet.plugin import Optimiser, Outcome
EXTRA = {extra}
def more(allocation):
    return allocation + EXTRA * {factor}
@attrs.frozen
class Mine(Optimiser):
    name = "mine"
    def search(self, problem):
        return Outcome(more(problem.typical), "done")
"""


def pools(rate=2, order="ab"):
    stations = {name: {"service": {"mean": 1}} for name in order}
    classes = {name: {"arrivals": {"rate": rate}, "path": [name], "reward": 9} for name in "ab"}
    return lossnet.Network(name="pools", stations=stations, classes=classes)


def study(folder, network=None, **options):
    defaults = STUDY | {"optimisers": [Probe(str(folder))], "out": folder / "study"}
    defaults |= {} if "scheduler" in options else {"workers": 1}
    return lossnet.compare(network or pools(), **defaults | options)


def timeless(data):
    """A study's JSON, less what no two studies share."""
    if isinstance(data, dict):
        return {k: timeless(v) for k, v in data.items() if "seconds" not in k and k != "resumed"}
    return [timeless(each) for each in data] if isinstance(data, list) else data


def seeds_begun(folder):
    return sorted(seed for seed, _ in begun(folder))


def stored(folder):
    return sorted((folder / "study/runs").glob("*.json"))


def from_a_notebook(extra=1, factor=1):
    exec(CELL.format(extra=extra, factor=factor), names := {"__name__": "__main__"})
    return names["Mine"]()


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    data = study(tmp_path_factory.mktemp("calm"), out=None).to_dict()
    assert len({run["regret"]["value"] for run in data["runs"]}) > 3
    return timeless(data)


def test_a_stored_run_says_what_it_was_and_is_not_run_again(tmp_path, undisturbed):
    first = study(tmp_path, starts=2)
    record = json.loads(stored(tmp_path)[0].read_text())
    assert (record["format"], record["versions"]["lossnet"]) == (1, lossnet.__version__)
    assert lossnet.Network.from_dict(record["request"]["network"]) == pools()
    assert record["request"]["seed"] in (1, 2)
    assert study(tmp_path, starts=2).runs == first.runs
    longer = study(tmp_path)
    assert (longer.resumed, seeds_begun(tmp_path)) == (2, SEEDS)
    assert timeless(longer.to_dict()) == undisturbed


@pytest.mark.parametrize(
    "change",
    [
        {"network": pools(rate=2.0000001)},
        {"network": pools(order="ba")},
        {"network": attrs.evolve(pools(), model="overflow")},
        {"optimisers": [Probe(extra=1)]},
        {"evaluator": lossnet.component("evaluator", "simpy", replications=3)},
        {"seed": 2},
        {"time_limit": 500},
        {"threads": 2},
    ],
    ids=lambda change: next(iter(change)),
)
def test_a_change_is_never_mistaken_for_a_finished_run(tmp_path, change):
    same = {"optimisers": [Probe()], "starts": 1}
    resumed = [study(tmp_path, **options).resumed for options in (same, same | change, same)]
    assert resumed == [0, 0, 1]


def test_nor_is_changed_code(tmp_path, monkeypatch):
    def resumed(optimiser):
        return study(tmp_path, optimisers=[optimiser], starts=1).resumed

    cells = [{}, {}, {"extra": 2}, {"factor": 2}]
    assert [resumed(from_a_notebook(**cell)) for cell in cells] == [0, 1, 0, 0]
    module = types.ModuleType("mine")
    module.__file__ = str(source := tmp_path / "mine.py")
    monkeypatch.setitem(sys.modules, "mine", module)
    for extra, expected in ((5, 0), (5, 1), (6, 0)):
        source.write_text(CELL.format(extra=extra, factor=1))
        exec(source.read_text(), vars(module))
        assert resumed(module.Mine()) == expected
    source.write_text(CELL.format(extra=7, factor=1))
    resumed(module.Mine())  # the old code, since the new has not been imported
    exec(source.read_text(), vars(module))
    assert resumed(module.Mine()) == 0


def test_other_scoring_repeats_no_search(tmp_path):
    first, second = (
        study(tmp_path, starts=2, scorer="simpy", customers=count) for count in (100, 200)
    )
    assert second.resumed == 2 and second.runs[0].objective != first.runs[0].objective


def test_a_failed_run_is_recorded_and_tried_again_next_time(tmp_path, undisturbed):
    (tmp_path / "raise-2").touch()
    assert [run.status for run in study(tmp_path).runs] == ["done", "failed", *["done"] * 4]
    records = [json.loads(path.read_text()) for path in stored(tmp_path)]
    (failure,) = [record["outcome"] for record in records if record["status"] == "failed"]
    assert "study_probes.py" in failure["traceback"]
    (tmp_path / "raise-2").unlink()
    assert timeless(study(tmp_path).to_dict()) == undisturbed
    assert seeds_begun(tmp_path) == sorted([*SEEDS, 2])


def test_an_interrupted_run_is_not_taken_for_a_finished_one(tmp_path):
    (tmp_path / "interrupt-3").touch()
    with pytest.raises(KeyboardInterrupt):
        study(tmp_path)
    assert len(stored(tmp_path)) == 2


def test_a_damaged_file_is_done_again_and_a_later_format_refused(tmp_path):
    study(tmp_path, starts=1)
    (path,) = stored(tmp_path)
    record = json.loads(path.read_text())
    empty = record | {"outcome": record["outcome"] | {"history": []}}
    for damage in ("", json.dumps(record)[:99], "[]", json.dumps(empty)):
        path.write_text(damage)
        with pytest.warns(lossnet.LossnetWarning, match="damaged"):
            assert study(tmp_path, starts=1).resumed == 0
    path.write_text(json.dumps(record | {"format": 2}))
    with pytest.raises(lossnet.InputError, match="format 2"):
        study(tmp_path, starts=1)


def test_local_workers_take_a_notebooks_class_and_survive_a_crash(tmp_path, undisturbed):
    (tmp_path / "crash-6").touch()
    result = study(tmp_path, optimisers=[Probe(str(tmp_path)), from_a_notebook()], workers=2)
    assert [run.status for run in result.runs] == [*["done"] * 5, "failed", *["done"] * 6]
    assert "died twice" in result.runs[5].error
    assert os.getpid() not in dict(begun(tmp_path)).values()
    objectives = [run["objective"] for run in result.to_dict()["runs"][:5]]
    assert objectives == [run["objective"] for run in undisturbed["runs"][:5]]


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    declare(folder := tmp_path_factory.mktemp("site"), "probes", "study_probes")
    return folder


@pytest.fixture(scope="module")
def start(site):
    """Starts Python programs that have the probe installed, and ends them afterwards."""
    started = []
    inherited = filter(None, [os.environ.get("PYTHONPATH")])
    paths = os.pathsep.join([str(site), str(Path(study_probes.__file__).parent), *inherited])

    def start(*words):
        environment = os.environ | {"PYTHONPATH": paths, "DASK_TEMPORARY_DIRECTORY": str(site)}
        command = [sys.executable, "-m", *map(str, words)]
        started.append(
            subprocess.Popen(command, env=environment, cwd=site, stdout=subprocess.DEVNULL)
        )
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@attrs.define
class Dask:
    start: object
    address: str
    scheduler: subprocess.Popen
    workers: dict = attrs.Factory(dict)

    def have_two_workers(self):
        self.workers = {pid: each for pid, each in self.workers.items() if each.poll() is None}
        while len(self.workers) < 2:
            options = ("--nthreads", 1, "--no-nanny", *LOOPBACK)
            worker = self.start("dask", "worker", self.address, *options)
            self.workers[worker.pid] = worker
        with Client(self.address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=study_probes.MOST_SECONDS)
        return self


@pytest.fixture(scope="module")
def scheduler(start, tmp_path_factory):
    file = tmp_path_factory.mktemp("dask") / "scheduler.json"
    process = start("dask", "scheduler", "--port", 0, "--scheduler-file", file, *LOOPBACK)
    wait_until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
    return Dask(start, json.loads(file.read_text())["address"], process)


@pytest.fixture
def dask(scheduler):
    return scheduler.have_two_workers()


@pytest.fixture
def command(tmp_path, site, monkeypatch):
    """The words of the undisturbed study's command, less where to run it."""
    monkeypatch.syspath_prepend(site)
    registry.forget()
    lossnet.save(pools(), network := tmp_path / "pools.toml")
    options = [word for key, value in STUDY.items() for word in (f"--{key}", value)]
    options += ["--optimisers", "probe", "--set", f"folder={tmp_path}"]
    yield ("compare", network, "--json", *options, "--out", tmp_path / "study")
    registry.forget()


def is_gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True


def test_a_cluster_changes_no_result(dask, tmp_path, undisturbed, cli):
    options = {"evaluator": "simpy", "customers": 500}
    local = timeless(lossnet.evaluate(pools(), [3, 3], **options).to_dict())
    with Client(dask.address, set_as_default=False) as client:
        assert timeless(study(tmp_path, scheduler=client).to_dict()) == undisturbed
        assert set(dict(begun(tmp_path)).values()) == set(dask.workers)
        before = len(client.get_task_stream())
        lossnet.save(pools(), "pools.toml")
        words = ("--capacity", "3,3", "--evaluator", "simpy", "--customers", 500, "--json")
        ran = cli("evaluate", "pools.toml", *words, "--scheduler", dask.address)
        assert timeless(ran.json) == local
        assert len(client.get_task_stream()) - before == 16


def test_an_error_on_a_worker_is_the_same_error_here(dask):
    endless = lossnet.component("evaluator", "simpy", warmup=1e12)
    with pytest.raises(lossnet.Unsupported, match="to settle"):
        lossnet.evaluate(pools(), [3, 3], evaluator=endless, scheduler=dask.address)


def test_a_worker_without_the_plugin_says_so(dask, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "only_here", module := types.ModuleType("only_here"))
    exec(CELL.format(extra=1, factor=1), vars(module))
    (run,) = study(tmp_path, optimisers=[module.Mine()], starts=1, scheduler=dask.address).runs
    assert run.status == "failed" and "No module named 'only_here'" in run.error


@pytest.mark.parametrize("on_cluster", [True, False], ids=["cluster", "local"])
def test_killing_the_command_loses_nothing_finished(
    dask, start, command, cli, tmp_path, undisturbed, on_cluster
):
    where = ("--scheduler", dask.address) if on_cluster else ("--workers", 2)
    (hold := tmp_path / "hold-after-3").touch()
    first = start("lossnet", *command, *where)
    wait_until(lambda: len(stored(tmp_path)) >= 2 and len(begun(tmp_path)) > 3)
    first.kill()
    first.wait()
    kept = {path: path.read_bytes() for path in stored(tmp_path)}
    if not on_cluster:
        wait_until(lambda: all(is_gone(pid) for _, pid in begun(tmp_path)))
    hold.unlink()
    resumed = cli(*command, *(where if on_cluster else ("--workers", 1))).json
    assert timeless(resumed) == undisturbed and resumed["resumed"] == len(kept)
    for path, content in kept.items():
        assert path.read_bytes() == content
        assert seeds_begun(tmp_path).count(json.loads(content)["request"]["seed"]) == 1


def test_killing_a_worker_repeats_only_the_run_that_it_held(dask, tmp_path, undisturbed):
    (hold := tmp_path / "hold-6").touch()
    with ThreadPoolExecutor() as background:
        running = background.submit(study, tmp_path, scheduler=dask.address)
        try:
            wait_until(lambda: 6 in seeds_begun(tmp_path))
            # Dask may have queued others behind the held run, so wait only for those begun.
            wait_until(lambda: len(stored(tmp_path)) == len(begun(tmp_path)) - 1)
            victim = dask.workers[dict(begun(tmp_path))[6]]
            victim.kill()
            victim.wait()
        finally:
            hold.unlink()
    assert timeless(running.result().to_dict()) == undisturbed
    assert seeds_begun(tmp_path) == [*SEEDS, 6]


def test_a_scheduler_that_dies_ends_the_study_with_an_error(scheduler, tmp_path, monkeypatch):
    dask = scheduler if scheduler.workers else scheduler.have_two_workers()
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)

    def kill_it(stage, done, total):
        if done == 2:
            dask.scheduler.kill()
            dask.scheduler.wait()

    with pytest.raises(lossnet.LossnetError, match="scheduler went away"):
        study(tmp_path, scheduler=dask.address, progress=kill_it)
    statuses = [json.loads(path.read_text())["status"] for path in stored(tmp_path)]
    assert len(statuses) >= 2 and set(statuses) == {"finished"}


def test_a_missing_scheduler_or_dask_is_explained(cli, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        words = ("compare", "tandem", "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
        ran = cli(*words)
        assert ran.status == 2 and "No Dask scheduler answers" in ran.err
        monkeypatch.setitem(sys.modules, "distributed", None)
        ran = cli(*words)
        assert ran.status == 2 and "lossnet[cluster]" in ran.err
