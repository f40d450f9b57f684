"""The executor that a command's options ask for."""

from contextlib import AbstractContextManager, closing, nullcontext
from typing import Any

from lossnet.core.errors import InputError
from lossnet.execution.cluster import connect
from lossnet.execution.executors import Executor, Serial, StudyExecutor, Threads, read_count


def for_replications(threads: int | None, scheduler: Any) -> AbstractContextManager[Executor]:
    """Threads, or the workers of a Dask scheduler given by its address or a client."""
    return nullcontext(Threads(threads)) if scheduler is None else connect(scheduler)


def for_studies(
    workers: int | None, scheduler: Any = None
) -> AbstractContextManager[StudyExecutor]:
    """Local processes, or the workers of a Dask scheduler given by its address or a client."""
    if scheduler is not None:
        if workers is not None:
            raise InputError("A scheduler brings its own workers. Leave out one of the two.")
        return connect(scheduler)
    if (count := read_count("workers", workers)) == 1:
        return nullcontext(Serial())
    from lossnet.execution.processes import Processes  # joblib is slow to import

    return closing(Processes(count))
