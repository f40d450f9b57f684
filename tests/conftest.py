import compileall
import contextlib
import gc
import io
import json
import os
from pathlib import Path

import attrs
import hypothesis
import pytest

# Before numpy is imported, and for subprocesses too. The matrices are small, so further threads
# would only spin against the other workers.
os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", OMP_NUM_THREADS="1")

from lossnet.cli import main

hypothesis.settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=25,
    suppress_health_check=[hypothesis.HealthCheck.too_slow],
)
hypothesis.settings.load_profile("repeatable")


def pytest_sessionstart(session):
    """Under PYTHONDONTWRITEBYTECODE, every subprocess would compile the source again."""
    if not hasattr(session.config, "workerinput"):
        for folder in ("framework", "plugins", "topologies"):
            compileall.compile_dir(Path(__file__).parents[1] / folder, quiet=2)


def pytest_collection():
    """Imports make many objects and little garbage, and looking for it slows them."""
    gc.set_threshold(500_000)


def pytest_collection_modifyitems(items):
    """The pages go first. They are the longest tests, and at the end would leave a worker idle."""
    items.sort(key=lambda item: item.path.name != "test_docs.py")


def pytest_collection_finish():
    """Spare the garbage collector from walking through every test and library again and again."""
    gc.freeze()
    gc.set_threshold(50_000)


@attrs.frozen
class Ran:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run the `lossnet` command within this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOSSNET_NO_PLUGINS", "")  # so that --no-plugins is undone afterwards

    def run(*words):
        out, err = io.StringIO(), io.StringIO()
        with (
            contextlib.redirect_stdout(out),
            contextlib.redirect_stderr(err),
            pytest.raises(SystemExit) as ending,
        ):
            main([str(word) for word in words])
        return Ran(ending.value.code or 0, out.getvalue(), err.getvalue())

    return run
