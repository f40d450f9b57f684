"""When the work of a command must end."""

import contextlib
import math
import threading
from collections.abc import Iterator
from contextvars import ContextVar

import attrs

from lossnet.core import clock
from lossnet.core.fields import Number
from lossnet.core.schema import read_option

# Past a time limit, measuring the answer gets this share of it again, and at least so many seconds.
# More would give narrower intervals and more neighbours, and a later end.
_GRACE, _LEAST_GRACE = 0.15, 1.0
# While this is set, the searches of this process end as at Ctrl-C. Unlike a signal, it cannot
# land in the measuring of their best so far, and lose it.
STOP_SEARCHING = threading.Event()


class OutOfTime(Exception):
    """Raised inside a search when its time is up. The host returns the best so far."""


@attrs.frozen
class Deadline:
    """A moment on `clock`. The default never comes."""

    moment: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(clock.now() + seconds)

    @classmethod
    def for_measuring(cls, limit: float | None, used: float) -> "Deadline":
        """For the work that follows a search, which took `used` of its `limit` of seconds."""
        if limit is None:
            return cls()
        return cls.after(max(limit - used, 0) + max(_GRACE * limit, _LEAST_GRACE))

    @property
    def left(self) -> float | None:
        """The seconds until it, or None if it never comes."""
        return None if self.moment == math.inf else max(self.moment - clock.now(), 0.0)

    @property
    def has_passed(self) -> bool:
        return clock.now() > self.moment

    def check(self, done: float = 0.0) -> None:
        """Raise `OutOfTime` if it has passed. With `done`, it can serve as an `Effort.tick`."""
        if self.has_passed:
            raise OutOfTime

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Make this the deadline of `check_time`, for solvers that are given no `Effort`."""
        token = _in_force.set(self)
        try:
            yield
        finally:
            _in_force.reset(token)


_in_force: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def check_time() -> None:
    if deadline := _in_force.get():
        deadline.check()


def read_time_limit(seconds: float | None) -> float | None:
    return None if seconds is None else read_option("time limit", seconds, Number(positive=True))
