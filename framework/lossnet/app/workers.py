"""A visit's own processes, so that tabs share nothing and none waits for another.

Threads would share the interpreter's lock, matplotlib's style and the record of warnings.
"""

import asyncio
import contextlib
import math
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import attrs
import cloudpickle

from lossnet.app.work import process
from lossnet.app.work.process import Ended, News

# A fork starts at once, with the libraries loaded. It is safe only on Linux.
_CONTEXT: Any = multiprocessing.get_context("forkserver" if sys.platform == "linux" else "spawn")
_POLL_SECONDS = 0.02  # shorter would pass on a stop sooner, and wake more often
# Work that nobody wants gets so long to end. Shorter would more often cost a new process.
_PATIENCE_SECONDS = 2.0
_CLOSING_SECONDS = 1.0  # a process that is still starting is ended later, by its thread
_DIED = "The work ended suddenly, perhaps for lack of memory. Try again, or with less data."


@contextlib.contextmanager
def warming_up() -> Iterator[None]:
    """Begin to load the libraries, while the user reads the first step."""
    os.environ["PYTHONSAFEPATH"] = "1"  # or a new process would import from the user's folder
    if _CONTEXT.get_start_method() != "forkserver":
        yield
        return
    from multiprocessing import forkserver

    _CONTEXT.set_forkserver_preload(["lossnet.app.work.preload"])
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)  # for it to inherit
    forkserver.ensure_running()
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:  # or leaving would wait for the loading, which on a first run includes compiling
        os.kill(vars(forkserver)["_forkserver"]._forkserver_pid, signal.SIGKILL)


@attrs.define
class Call:
    """`work(line, *arguments)`, where `line` is a `process.Line`."""

    work: Callable[..., Any]
    arguments: tuple[Any, ...]
    is_stopping: bool = False
    abandoned_at: float | None = None

    def abandon(self) -> None:
        self.is_stopping, self.abandoned_at = True, self.abandoned_at or time.monotonic()


class Worker:
    """One process, which starts when it is first needed and takes calls in turn."""

    def __init__(self, uploads: Path) -> None:
        self._uploads = uploads
        self._thread = ThreadPoolExecutor(1)
        self._closed = threading.Event()
        self._process: Any = None
        self._pipe: Any = None

    async def run(self, call: Call) -> AsyncIterator[News]:
        """What the call sends, up to its `Ended`."""
        loop, queue = asyncio.get_running_loop(), asyncio.Queue[News]()

        def deliver(news: News) -> None:
            with contextlib.suppress(RuntimeError):  # the server has shut down
                loop.call_soon_threadsafe(queue.put_nowait, news)

        if self._closed.is_set():
            return
        self._thread.submit(self._attend, call, deliver)
        while not isinstance(news := await queue.get(), Ended):
            yield news
        yield news

    def _attend(self, call: Call, deliver: Callable[[News], None]) -> None:
        try:
            ended = None if call.abandoned_at else self._exchange(call, deliver)
        except Exception as error:
            self._kill()
            is_dead = isinstance(error, EOFError | OSError)
            ended = Ended(error=_DIED if is_dead else process.explained(error))
        deliver(ended or Ended(error="It was cancelled."))

    def _exchange(self, call: Call, deliver: Callable[[News], None]) -> Ended | None:
        if self._closed.is_set():
            return None
        if self._process is None or not self._process.is_alive():
            self._start()
        self._pipe.send_bytes(cloudpickle.dumps((call.work, call.arguments)))
        # Loading the libraries does not try our patience, as a new process would only begin again.
        is_told, began = False, math.inf
        while not self._closed.is_set():
            if time.monotonic() > max(call.abandoned_at or math.inf, began) + _PATIENCE_SECONDS:
                break
            if call.is_stopping and not is_told:
                self._pipe.send_bytes(process.STOP)
                is_told = True
            if self._pipe.poll(_POLL_SECONDS):
                if (content := self._pipe.recv_bytes()) == process.BEGUN:
                    began = time.monotonic()
                elif isinstance(news := pickle.loads(content), Ended):  # from our own process
                    return news
                else:
                    deliver(news)
        self._kill()
        return None

    def _start(self) -> None:
        pipe, its_end = _CONTEXT.Pipe()
        started = _CONTEXT.Process(target=process.main, args=(its_end, self._uploads), daemon=True)
        with its_end:
            started.start()
        self._process, self._pipe = started, pipe

    def _kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.join()  # or it would take the closed pipe for the end of the visit
            self._pipe.close()
            self._process = None

    async def close(self) -> None:
        self._closed.set()
        killed = asyncio.wrap_future(self._thread.submit(self._kill))
        self._thread.shutdown(wait=False)
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(killed, _CLOSING_SECONDS)
