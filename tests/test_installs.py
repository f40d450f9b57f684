"""What differs from one installation to the next: libraries, encodings and numba's settings."""

import ast
import importlib.metadata
import json
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import openpyxl
import pytest
import threadpoolctl

import lossnet

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = ("app", "cluster", "topohub", "testing")
REQUIRED = [
    *PROJECT["dependencies"],
    *(each for extra in EXTRAS for each in PROJECT["optional-dependencies"][extra]),
]
NAME = "Süd 急診 🚑"
NETWORK = f"""
[stations]
"{NAME}" = {{ capacity = 3, service = {{ mean = 1 }} }}
[classes]
calls = {{ arrivals = {{ rate = 2 }}, path = ["{NAME}"] }}
"""
PLUGIN = f"""
import lossnet, lossnet.cli, lossnet.plugin
lossnet.register(type("Mine", (lossnet.plugin.Surrogate,), dict(name="mine", __doc__={NAME!a})))
lossnet.cli.main()
"""


def imported_modules():
    for folder in ("framework", "plugins", "topologies"):
        for file in (ROOT / folder).rglob("*.py"):
            for node in ast.walk(ast.parse(file.read_text("utf-8"))):
                if isinstance(node, ast.Import):
                    yield from (alias.name for alias in node.names)
                elif isinstance(node, ast.ImportFrom) and not node.level:
                    yield node.module


def test_every_library_that_is_imported_is_declared():
    declared = {word for each in REQUIRED for word in re.findall(r"[a-z][\w-]*", each)}
    owners = importlib.metadata.packages_distributions()
    modules = {module.partition(".")[0] for module in imported_modules()} - sys.stdlib_module_names
    undeclared = {
        module
        for module in modules
        if not module.startswith("lossnet")
        and not declared & {name.lower().replace("_", "-") for name in owners.get(module, [module])}
    }
    assert undeclared == set()


def test_every_dependency_has_a_floor():
    assert [each for each in REQUIRED if ">=" not in each] == []


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere numpy may use the system's own")
def test_the_threads_of_blas_can_be_found():
    assert "blas" in [each["user_api"] for each in threadpoolctl.threadpool_info()]


@pytest.mark.filterwarnings("error::FutureWarning", "error::UserWarning")
def test_an_sndlib_graph_is_read_without_a_warning():
    pytest.importorskip("topohub")
    assert len(lossnet.topology("backbone", graph="nobel-us").stations) == 21


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_a_workbook_may_hold_durations_of_over_a_day(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["In", "Stay"])
    for day in range(1, 11):
        book.active.append([f"2024-01-{day:02} 08:00", 1.25])
        book.active.cell(day + 1, 2).number_format = "[h]:mm"
    book.save(tmp_path / "log.xlsx")
    fit = lossnet.fit(tmp_path / "log.xlsx", arrival="In", duration="Stay", time_unit="hour")
    assert fit.network.stations["pool"].service.mean == 30


def test_help_explains_arguments_and_shared_options(cli):
    words = " ".join(cli("evaluate", "--help").out.split())
    assert "A network file, or the name of a topology. [required]" in words
    assert "Seed of the random numbers. [default: 1]" in words


@pytest.fixture
def run(tmp_path):
    (tmp_path / "n.toml").write_text(NETWORK, "utf-8")

    def run(words, start=("-m", "lossnet"), **variables):
        command = [sys.executable, *start, *words.split()]
        env = os.environ | variables
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, check=False)

    return run


@pytest.mark.parametrize("encoding", ["cp1252", "cp932", "utf-16"])
def test_json_and_toml_are_utf8_whatever_the_encoding_of_the_output(run, encoding):
    result = run("evaluate n.toml --evaluator exact --json", PYTHONIOENCODING=encoding)
    assert list(json.loads(result.stdout.decode())["stations"]) == [NAME]
    listing = run("list surrogates --json", ("-c", PLUGIN), PYTHONIOENCODING=encoding)
    assert json.loads(listing.stdout.decode())["surrogates"][-1]["summary"] == NAME
    network = run("init n.toml", PYTHONIOENCODING=encoding)
    assert list(tomllib.loads(network.stdout.decode())["stations"]) == [NAME]


@pytest.mark.parametrize("words", ["evaluate tandem", "optimise tandem", "control multirate-link"])
def test_disabling_the_compiler_gets_a_plain_message(run, words):
    ran = run(words, NUMBA_DISABLE_JIT="1")
    assert ran.returncode == 2
    (line,) = ran.stderr.decode().splitlines()
    assert line.startswith("Error: NUMBA_DISABLE_JIT is set")
