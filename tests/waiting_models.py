"""Checks that hold for each model in which somebody waits. The model's own tests call them."""

import contextlib
import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import lossnet
import lossnet_plugins
import lossnet_topologies
from lossnet.render import pages

COMMANDS = """
import contextlib, io, json, sys
from lossnet.cli import main
for line in sys.argv[1:]:
    out, err = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            main(line.split())
    except SystemExit as ending:
        print(json.dumps([ending.code or 0, out.getvalue(), err.getvalue()]))
"""


def require_loss_targets_refused(model, arrivals):
    station = {"arrivals": arrivals, "service": {"mean": 1}, "max_utilisation": 0.8}
    with pytest.raises(lossnet.InputError) as refusal:
        lossnet.Network(model=model, stations={"s": station}, limits={"max_loss": 0.1})
    lines = refusal.value.lines
    assert [line.split(":")[0] for line in lines] == [
        "stations.s.max_utilisation",
        "limits.max_loss",
    ]
    assert all("circuit, overflow, pathway, series" in line for line in lines)


def require_a_diagram_in_the_report(topology):
    network = lossnet.topology(topology)
    capacity = [decision.typical for decision in network.decisions]
    chosen = lossnet.component("evaluators", "simpy", replications=2, customers=500)
    page = pages.page(lossnet.evaluate(network, capacity, evaluator=chosen))
    labels = {label.strip() for label in re.findall(r"<text\b[^>]*>([^<]*)<", page)}
    assert {*network.stations, "arrive", "move on"} <= labels


def copy_if_there(source, target):
    """Compiled kernels are copied too, and another worker may be replacing one."""
    with contextlib.suppress(FileNotFoundError):
        shutil.copy2(source, target)


def require_the_rest_to_work_without(model, folder):
    """Run commands on a copy of the packages that lacks the model's folder and its topologies."""
    for package in (lossnet_plugins, lossnet_topologies):
        source = Path(package.__file__).parent
        shutil.copytree(source, folder / source.name, copy_function=copy_if_there)
    shutil.rmtree(folder / "lossnet_plugins" / model)
    (folder / "lossnet_topologies" / f"{model}.py").unlink()
    ward = "[stations.ward]\ncost = 1\nservice = { mean = 1 }\n"
    patients = '[classes.ill]\narrivals = { rate = 5 }\npath = ["ward"]\nreward = 10\n'
    (folder / "ward.toml").write_text(ward + patients)
    (folder / "gone.toml").write_text(f'model = "{model}"\n{ward}')
    commands = (
        "list --json",
        "evaluate ward.toml --capacity 1 --evaluator exact --json",
        "optimise ward.toml --evaluator exact --json",
        "evaluate gone.toml",
    )
    ran = subprocess.run(
        [sys.executable, "-W", "error", "-c", COMMANDS, *commands],
        env=os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{Path(lossnet.__path__[0]).parent}"},
        cwd=folder,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (ran.returncode, ran.stderr) == (0, "")
    *working, (status, _, complaint) = map(json.loads, ran.stdout.splitlines())
    assert [(status, err) for status, _, err in working] == [(0, "")] * 3
    listed, evaluated, optimised = (json.loads(out) for _, out, _ in working)
    assert "series" in str(listed["models"]) and model not in str(listed)
    assert evaluated["overall"]["loss"]["value"] == pytest.approx(5 / 6)  # Erlang B
    assert optimised["capacity"] == {"ward": 9}
    assert status == 2 and f"'{model}' is not a known model" in complaint
