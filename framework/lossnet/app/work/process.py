"""A worker's side of its pipe to the server."""

import os
import pickle
import queue
import shutil
import signal
import threading
import time
import warnings
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from lossnet.core.deadline import STOP_SEARCHING
from lossnet.core.errors import LossnetError, LossnetWarning

STOP, BEGUN = b"stop", b"begun"  # all else on the pipe is pickled
_PROGRESS_SECONDS = 0.25  # between reports: fresher against more to draw


@attrs.frozen
class Value:
    """An answer. A better one may follow."""

    value: Any


@attrs.frozen
class Progress:
    done: float | None = None  # the share, where it can be known
    words: str = ""


@attrs.frozen
class Ended:
    error: str = ""
    warnings: tuple[str, ...] = ()


News = Value | Progress | Ended


class Stopped(BaseException):
    """Nobody wants the rest of this work."""


class Line:
    """How work reports to the page before it returns. Any thread may use it."""

    def __init__(self, pipe: Connection, caught: list[warnings.WarningMessage]) -> None:
        self._pipe, self._caught, self._lock = pipe, caught, threading.Lock()
        self._done, self._reported = 0.0, time.monotonic()

    def send(self, news: News) -> None:
        content = cloudpickle.dumps(news)
        with self._lock:
            self._pipe.send_bytes(content)

    def show(self, value: Any) -> None:
        self.send(Value(value))

    def advance(self, share: float) -> None:
        self._done += share
        if time.monotonic() > self._reported + _PROGRESS_SECONDS:
            self._reported = time.monotonic()
            self.send(Progress(self._done))

    def check(self, *_: float) -> None:
        """End the work if it was told to stop. It can serve as a task's `progress`."""
        if STOP_SEARCHING.is_set():
            raise Stopped

    def take_warnings(self) -> tuple[str, ...]:
        ours = (each for each in self._caught if issubclass(each.category, LossnetWarning))
        said = tuple(dict.fromkeys(str(each.message) for each in ours))
        self._caught.clear()
        return said


def explained(error: BaseException) -> str:
    """As the command line would say it."""
    if isinstance(error, LossnetError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}"


def main(pipe: Connection, uploads: Path) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the server's to act on
    calls = queue.SimpleQueue[bytes]()
    threading.Thread(target=_listen, args=(pipe, calls, uploads), daemon=True).start()
    while content := calls.get():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", LossnetWarning)
            line, error = Line(pipe, caught), ""
            try:
                work, arguments = pickle.loads(content)  # from our own server
                pipe.send_bytes(BEGUN)
                line.show(work(line, *arguments))
            except (Stopped, KeyboardInterrupt):
                error = "It was stopped before there was an answer."
            except Exception as cause:
                error = explained(cause)
            line.send(Ended(error, line.take_warnings()))


def _listen(pipe: Connection, calls: queue.SimpleQueue[bytes], uploads: Path) -> None:
    try:
        while True:
            if (content := pipe.recv_bytes()) == STOP:
                STOP_SEARCHING.set()
            else:
                STOP_SEARCHING.clear()
                calls.put(content)
    except (EOFError, OSError):  # the server was killed outright, and has left the uploads behind
        shutil.rmtree(uploads, ignore_errors=True)
        os._exit(0)
