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

import pytest

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = ("cluster", "topohub", "testing")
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
