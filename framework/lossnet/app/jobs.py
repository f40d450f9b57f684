"""Work that goes on while the page stays alive."""

import asyncio
import contextvars
import time
from collections.abc import Callable
from typing import Any

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.work.process import Ended, News, Progress, explained
from lossnet.app.workers import Call, Worker


class Job:
    """The newest call of one kind. Whatever an older one still sends is dropped.

    Shiny's extended tasks queue up, give one answer each, and cannot stop a process.
    """

    def __init__(self, worker: Worker) -> None:
        # Shiny would find a name by reading the stack, so slowly that other tabs would feel it.
        self.busy = reactive.value(False, name="busy")
        self.error = reactive.value("", name="error")
        self._warnings = reactive.value[tuple[str, ...]]((), name="warnings")
        self._progress = reactive.value(Progress(), name="progress")
        self._worker, self._began = worker, 0.0
        self._call: Call | None = None
        self._tasks: set[asyncio.Task[None]] = set()  # the loop keeps no hold on them

    def start(self, work: Callable[..., Any], *arguments: Any, then: Callable[[Any], Any]) -> None:
        """`then` gets each answer as it comes."""
        self.cancel()
        self._call, self._began = Call(work, arguments), time.monotonic()
        self.busy.set(True)
        task = asyncio.create_task(self._follow(self._call, then), context=contextvars.Context())
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def stop(self) -> None:
        """Ask for the answer so far."""
        if self._call:
            self._call.is_stopping = True
            self._progress.set(Progress(words="Stopping, and measuring the best so far."))

    def cancel(self, error: str = "") -> None:
        if self._call:
            self._call.abandon()
        self._call = None
        self.busy.set(False)
        self.error.set(error)
        self._warnings.set(())
        self._progress.set(Progress())

    async def _follow(self, call: Call, then: Callable[[Any], Any]) -> None:
        async for news in self._worker.run(call):
            async with reactive.lock():
                if call is self._call:
                    with reactive.isolate():
                        self._take(news, call, then)
                    await reactive.flush()

    def _take(self, news: News, call: Call, then: Callable[[Any], Any]) -> None:
        if isinstance(news, Ended):
            self.cancel(news.error)
            self._warnings.set(news.warnings)
        elif not isinstance(news, Progress):
            try:
                then(news.value)
            except Exception as error:  # or the job would seem busy for ever
                self.cancel(explained(error))
        elif not call.is_stopping:
            self._progress.set(news)

    def status(self, doing: str) -> str:
        """For the page: how far it has got, or what went wrong."""
        if not self.busy():
            return fragment("parts.messages", error=self.error(), warnings=self._warnings())
        reactive.invalidate_later(1)
        seconds = int(time.monotonic() - self._began)
        return fragment("parts.working", doing=doing, progress=self._progress(), seconds=seconds)
