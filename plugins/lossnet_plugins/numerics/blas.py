"""Keeps linear algebra on small matrices to one thread."""

import functools
from contextlib import AbstractContextManager
from typing import Any


def one_blas_thread() -> AbstractContextManager[Any]:
    """More threads only wait for each other, and then spin against the simulator's."""
    limiter: AbstractContextManager[Any] = _libraries().limit(limits=1, user_api="blas")
    return limiter


@functools.cache
def _libraries() -> Any:
    """Finding them takes longer than a small optimisation does."""
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
