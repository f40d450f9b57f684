"""The time spent computing. It stands still while numba compiles or loads a kernel."""

import functools
import threading
import time
from typing import Any


class _Pauses:
    """Threads wait on one another to compile, so overlapping pauses count once."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.open, self.since, self.total = 0, 0.0, 0.0

    def change(self, by: int) -> None:
        with self.lock:
            moment = time.perf_counter()
            self.total += moment - self.since if self.open else 0
            self.open, self.since = self.open + by, moment


_pauses = _Pauses()


def now() -> float:
    """Seconds, from an arbitrary start."""
    with _pauses.lock:
        return (_pauses.since if _pauses.open else time.perf_counter()) - _pauses.total


@functools.cache
def pause_for_numba() -> None:
    """Stop the clock whenever a thread holds numba's compiler lock."""
    from numba.core import event

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: Any) -> None:
            _pauses.change(1)

        def on_end(self, _: Any) -> None:
            _pauses.change(-1)

    event.register("numba:compiler_lock", Listener())
