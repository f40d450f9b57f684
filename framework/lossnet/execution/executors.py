"""Where independent tasks run. Results never depend on the choice."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from typing import Protocol, TypeVar

import attrs

from lossnet.core.fields import Number
from lossnet.core.schema import read_option

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Tick = Callable[[float], None]
MOST_THREADS = 1024


def no_tick(done: float) -> None:
    """Ignore progress."""


class Executor(Protocol):
    def map(
        self, task: Callable[[Item, Tick], Outcome], items: Sequence[Item], tick: Tick = no_tick
    ) -> list[Outcome]:
        """`task(item, its_tick)` for each item, in order. The fractions ticked sum to 1."""


@attrs.frozen
class TaskFailed:
    """In place of the outcome of a task that raised, or whose process died."""

    error: BaseException


class StudyExecutor(Protocol):
    def as_finished(
        self, task: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> Iterator[tuple[int, Outcome | TaskFailed]]:
        """Each item's position and `task(item)`, as soon as it is known. Failures stop nothing."""


class Serial:
    """One task after another in this process, where a debugger can follow them."""

    def as_finished(
        self, task: Callable[[Item], Outcome], items: Sequence[Item]
    ) -> Iterator[tuple[int, Outcome | TaskFailed]]:
        for number, item in enumerate(items):
            outcome: Outcome | TaskFailed
            try:
                outcome = task(item)
            except Exception as error:
                outcome = TaskFailed(error)
            yield number, outcome


def all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def read_count(what: str, count: int | None) -> int:
    """A number of threads or workers, which is one for each core unless given."""
    if count is None:
        return all_cores()
    return int(read_option(what, count, Number(least=1, most=MOST_THREADS, whole=True)))


def _thread_count(threads: int | None) -> int:
    return read_count("threads", threads)


@attrs.frozen
class Threads:
    """Threads of this process. Compiled kernels release the interpreter's lock."""

    count: int = attrs.field(default=None, converter=_thread_count)

    def map(
        self, task: Callable[[Item, Tick], Outcome], items: Sequence[Item], tick: Tick = no_tick
    ) -> list[Outcome]:
        abandoned = threading.Event()
        waiting = iter(enumerate(items))
        outcomes: dict[int, Outcome] = {}

        def report(done: float) -> None:
            if abandoned.is_set():
                raise CancelledError
            tick(done / len(items))

        def work() -> None:
            try:
                for number, item in waiting:
                    report(0)
                    outcomes[number] = task(item, report)
            except CancelledError:
                pass
            except BaseException:
                abandoned.set()
                raise

        # The calling thread works too, which saves a hand-over on the many short calls of a search.
        pool = _pool(os.getpid())
        futures = [pool.submit(work) for _ in range(min(self.count, len(items)) - 1)]
        try:
            work()
            for future in futures:
                future.result()
        finally:
            abandoned.set()
            wait(futures)
        return [outcomes[number] for number in range(len(items))]


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(MOST_THREADS, thread_name_prefix="lossnet")
