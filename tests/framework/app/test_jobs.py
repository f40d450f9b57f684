"""A job's answers, from a real worker process."""

import asyncio
import os
import time

from shiny import reactive

from lossnet.app.jobs import Job
from lossnet.app.workers import Worker


def run(scene, folder):
    async def main():
        worker = Worker(folder)
        try:
            with reactive.isolate():
                await scene(Job(worker))
        finally:
            await worker.close()

    asyncio.run(main())


async def until(condition):
    async with asyncio.timeout(120):
        while not condition():
            await asyncio.sleep(0.01)


def test_a_late_answer_is_dropped(tmp_path):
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

    run(scene, tmp_path)
    assert answers == ["early", "newer"]


def test_a_worker_that_dies_or_never_ends_is_replaced(tmp_path, monkeypatch):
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

    run(scene, tmp_path)
    assert answers == ["stuck", "well"]
    assert tmp_path.exists()
