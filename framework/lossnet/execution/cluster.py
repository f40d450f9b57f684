"""The workers of a Dask scheduler. They run whatever it sends, so it must be a trusted one."""

import contextlib
import pickle
import queue
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from lossnet.core.errors import InputError, LossnetError, LossnetWarning, echo
from lossnet.execution.executors import Item, Outcome, TaskFailed, Tick, no_tick

CONNECT_SECONDS = 10
_POLL_SECONDS = 0.2  # shorter would notice a lost scheduler sooner, and wake more often


@contextlib.contextmanager
def connect(scheduler: Any) -> Iterator["Cluster"]:
    """A cluster from a scheduler's address, or from a client, which is left open."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"A scheduler needs Dask ({error}). Install it: pip install 'lossnet[cluster]'."
        ) from None
    if isinstance(scheduler, Client):
        yield Cluster(scheduler)
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise InputError(
            f"scheduler: {echo(scheduler)} is neither an address nor a Dask client. "
            "Give one like tcp://HOST:8786."
        )
    try:
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {echo(scheduler)} ({error}). Check the address, "
            "which looks like tcp://HOST:8786, or start one with `dask scheduler`."
        ) from None
    with contextlib.closing(client):
        yield Cluster(client)


class Cluster:
    """An `Executor` and a `StudyExecutor`. The scheduler gives a dead worker's task to another."""

    def __init__(self, client: Any) -> None:
        self._client = client
        if client.status != "running":
            raise InputError(f"The Dask client is {client.status}. Pass one that is connected.")
        if not client.nthreads():
            message = "The scheduler has no workers yet, so this waits. Start one: `dask worker`."
            warnings.warn(message, LossnetWarning, stacklevel=2)

    def map(
        self, task: Callable[[Item, Tick], Outcome], items: Sequence[Item], tick: Tick = no_tick
    ) -> list[Outcome]:
        outcomes: dict[int, Outcome] = {}
        for number, outcome in self.as_finished(lambda item: task(item, no_tick), items, tick):
            if isinstance(outcome, TaskFailed):
                raise outcome.error
            outcomes[number] = outcome
            tick(1 / len(items))
        return [outcomes[number] for number in range(len(items))]

    def as_finished(
        self, task: Callable[[Item], Outcome], items: Sequence[Item], tick: Tick = no_tick
    ) -> Iterator[tuple[int, Outcome | TaskFailed]]:
        import cloudpickle

        # As bytes, tasks pass through a scheduler that lacks their plugins, and fail plainly on a
        # worker that does.
        packed, batch = cloudpickle.dumps(task), uuid.uuid4().hex
        ended: queue.SimpleQueue[Any] = queue.SimpleQueue()
        running: dict[str, tuple[int, Any]] = {}
        try:
            for number, item in enumerate(items):
                future = self._client.submit(
                    _unpack_and_call,
                    packed,
                    cloudpickle.dumps(item),
                    key=f"lossnet-{batch}-{number}",
                )
                running[future.key] = number, future
                future.add_done_callback(ended.put)
            while running:
                with contextlib.suppress(queue.Empty):
                    number, future = running[ended.get(timeout=_POLL_SECONDS).key]
                    outcome = self._outcome(future)
                    running.pop(future.key)[1].release()
                    yield number, outcome
                self._require_connection()
                tick(0)
        finally:
            for _, future in running.values():
                future.release()

    def _outcome(self, future: Any) -> Any:
        from distributed import KilledWorker

        try:
            return future.result()
        except KilledWorker:
            return TaskFailed(LossnetError("Every worker that it was given to died."))
        except Exception as error:
            self._require_connection(is_lost=future.status != "error")  # the task is not at fault
            return TaskFailed(error)

    def _require_connection(self, is_lost: bool = False) -> None:
        if is_lost or self._client.status != "running":
            raise LossnetError(
                "The Dask scheduler went away or cancelled the work. Start it again and repeat "
                "the command; a study with --out goes on from where it was."
            )


def _unpack_and_call(task: bytes, item: bytes) -> Any:
    try:
        function, argument = pickle.loads(task), pickle.loads(item)
    except (ImportError, AttributeError) as error:
        raise LossnetError(
            f"A worker lacks some of the code ({error}). Install the same lossnet and plugins on "
            "every worker."
        ) from None
    return function(argument)
