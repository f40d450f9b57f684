"""The executor that a command's options ask for."""

import contextlib
from collections.abc import Iterator
from typing import Any

from lossnet.core.errors import InputError
from lossnet.execution.executors import Executor, InTurn, StudyExecutor, Threads, read_count


@contextlib.contextmanager
def for_replications(threads: int | None, scheduler: Any = None) -> Iterator[Executor]:
    """Threads, or the workers of a Dask scheduler given by its address or a client."""
    if scheduler is None:
        yield Threads(threads)
    else:
        from lossnet.execution.cluster import connect

        with connect(scheduler) as cluster:
            yield cluster


@contextlib.contextmanager
def for_studies(workers: int | None, scheduler: Any = None) -> Iterator[StudyExecutor]:
    """Local processes, or the workers of a Dask scheduler given by its address or a client."""
    if scheduler is not None:
        from lossnet.execution.cluster import connect

        if workers is not None:
            raise InputError("A scheduler brings its own workers. Leave out one of the two.")
        with connect(scheduler) as cluster:
            yield cluster
    elif (count := read_count("workers", workers)) == 1:
        yield InTurn()
    else:
        from lossnet.execution.processes import Processes

        with contextlib.closing(Processes(count)) as processes:
            yield processes
