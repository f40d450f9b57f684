"""A job's answers, from a real worker process."""

import asyncio
import multiprocessing
import os
import time

import pytest
from shiny import reactive

from lossnet.app.jobs import Job
from lossnet.app.workers import Worker


@pytest.fixture(scope="module")
def worker(tmp_path_factory):
    """Spawned, as on Windows and macOS. The tests of a whole server use this system's way."""
    folder = tmp_path_factory.mktemp("uploads")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("lossnet.app.workers._CONTEXT", multiprocessing.get_context("spawn"))
        yield (worker := Worker(folder))
        asyncio.run(worker.close())
    assert folder.exists()  # only a worker that has lost its server deletes it


def run(scene, worker):
    with reactive.isolate():
        asyncio.run(scene(Job(worker)))


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)


def test_a_late_answer_is_dropped(worker, tmp_path):
    answers, go = [], tmp_path / "go"

    def slow(line):
        line.show("early")
        while not go.exists():
            time.sleep(0.01)
        return "late"

    async def scene(job):
        job.start(slow, then=answers.append)
        await until(lambda: answers)
        job.start(lambda line: "newer", then=answers.append)
        go.touch()
        await until(lambda: not job.busy())

    run(scene, worker)
    assert answers == ["early", "newer"]


def test_a_stop_reaches_its_own_call_however_early_and_no_later_one(worker):
    answers = []

    def endless(line):
        while True:
            line.check()

    async def scene(job):
        job.start(endless, then=answers.append)
        job.stop()
        await until(lambda: not job.busy())
        assert "stopped before there was an answer" in job.error()
        job.stop()
        job.start(lambda line: line.check() or "whole", then=answers.append)
        await until(lambda: not job.busy())

    run(scene, worker)
    assert answers == ["whole"]


def test_an_answer_that_cannot_be_taken_ends_its_job_with_a_message(worker):
    async def scene(job):
        job.start(lambda line: 0, then=lambda answer: 1 / answer)
        await until(lambda: not job.busy())
        assert "ZeroDivisionError" in job.error()

    run(scene, worker)


def test_a_worker_is_not_replaced_for_loading_slowly(worker, monkeypatch, tmp_path):
    monkeypatch.setattr("lossnet.app.workers._PATIENCE_SECONDS", 0.5)
    processes, loading = [], tmp_path / "loading"

    class Library:
        def __reduce__(self):
            return lambda: (loading.touch(), time.sleep(0.7)), ()

    async def scene(job):
        job.start(lambda line: os.getpid(), then=processes.append)
        await until(lambda: not job.busy())
        job.start(lambda line, library: None, Library(), then=processes.append)
        await until(loading.exists)
        job.start(lambda line: os.getpid(), then=processes.append)
        await until(lambda: not job.busy())

    run(scene, worker)
    first, last = processes
    assert first == last


def test_a_worker_that_dies_or_never_ends_is_replaced(worker, monkeypatch):
    monkeypatch.setattr("lossnet.app.workers._PATIENCE_SECONDS", 0.05)
    answers = []

    async def scene(job):
        job.start(lambda line: os._exit(1), then=answers.append)
        await until(lambda: not job.busy())
        assert "ended suddenly" in job.error()
        job.start(lambda line: (line.show("stuck"), time.sleep(999)), then=answers.append)
        await until(lambda: answers)
        job.start(lambda line: "well", then=answers.append)
        await until(lambda: not job.busy())

    run(scene, worker)
    assert answers == ["stuck", "well"]
