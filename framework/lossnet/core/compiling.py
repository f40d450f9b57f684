"""The decorators that compile a function with numba."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lossnet.core import clock
from lossnet.core.errors import LossnetError

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile with numba on first use. It runs without the interpreter's lock, and is cached."""
    return _compile(function, cached=True)


def bare_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so need not count references to its arrays.

    Counting them can cost many times the work of a tight loop that passes arrays around.
    """
    return _compile(function, cached=True, _nrt=False)


def inlined(function: Function) -> Function:
    """A small piece of other kernels, compiled into each of them."""
    return _compile(function, cached=False, inline="always")


def _compile(function: Function, cached: bool, **options: Any) -> Function:
    import numba

    if getattr(numba.config, "DISABLE_JIT", False):
        raise LossnetError(
            "NUMBA_DISABLE_JIT is set, but lossnet's kernels run only when compiled. "
            "Unset that environment variable."
        )
    clock.pause_for_numba()
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if cached:
        from lossnet.core.kernel_cache import KernelCache

        with contextlib.suppress(RuntimeError):  # numba found no folder that it can write to
            dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)
