"""Worker processes on this machine."""

import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from joblib.externals.loky import ProcessPoolExecutor

from lossnet.core.errors import LossnetError
from lossnet.execution.executors import Item, Outcome, TaskFailed

_ATTEMPTS = 2  # more would survive more chance deaths, and repeat a real crash more often
_WATCH_SECONDS = 0.5  # shorter would end an orphan sooner, and wake more often


class Processes:
    """A `StudyExecutor`. Each worker is a pool of one, so a crash fails only its own task.

    loky starts them afresh without importing the user's script, and sends a notebook's classes
    by value.
    """

    def __init__(self, count: int) -> None:
        self._pools: list[Any] = [None] * count
        # loky replaces a worker that has grown by 300 MB, as one that keeps tapes does. No task
        # is lost. It warns from a thread of its own, where catch_warnings is not safe.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)

    def as_finished(
        self, task: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> Iterator[tuple[int, Outcome | TaskFailed]]:
        waiting = [(number, 1) for number in reversed(range(len(items)))]
        idle = list(reversed(range(len(self._pools))))
        running: dict[Future[Outcome], tuple[int, int, int]] = {}
        while waiting or running:
            while waiting and idle:
                worker, (number, attempt) = idle.pop(), waiting.pop()
                running[self._submit(worker, task, items[number])] = worker, number, attempt
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                worker, number, attempt = running.pop(future)
                idle.append(worker)
                if (error := future.exception()) is None:
                    yield number, future.result()
                elif not isinstance(error, BrokenExecutor):
                    yield number, TaskFailed(error)
                elif attempt < _ATTEMPTS:
                    waiting.append((number, attempt + 1))
                else:
                    error = LossnetError(f"Its worker process died twice. {error}")
                    yield number, TaskFailed(error)

    def _submit(self, worker: int, task: Callable[[Item], Outcome], item: Item) -> Any:
        if self._pools[worker] is not None:
            try:
                return self._pools[worker].submit(task, item)
            except BrokenExecutor:
                self._pools[worker].shutdown(kill_workers=True)
        self._pools[worker] = ProcessPoolExecutor(1, initializer=_prepare, initargs=(os.getpid(),))
        return self._pools[worker].submit(task, item)

    def close(self) -> None:
        for pool in filter(None, self._pools):
            pool.shutdown(kill_workers=True)


def _prepare(parent: int) -> None:
    """Leave Ctrl-C to the parent, and never outlive it, even if it is killed outright."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(_WATCH_SECONDS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # whatever a plugin prints must not land in the parent's JSON
    if os.name == "posix":  # elsewhere an orphan's parent id does not change
        threading.Thread(target=watch, daemon=True).start()
