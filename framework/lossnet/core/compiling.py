"""One way to compile kernels, whose cache is never a reason to fail."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

from lossnet.core import clock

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

    clock.pause_for_numba()
    dispatcher = numba.njit(nogil=True, error_model="numpy", **options)(function)
    if cached and hasattr(dispatcher, "enable_caching"):
        from lossnet.core.kernel_cache import BareKernelCache, KernelCache

        with contextlib.suppress(RuntimeError):  # numba found no folder that it can write to
            dispatcher._cache = (BareKernelCache if "_nrt" in options else KernelCache)(function)
    return cast(Function, dispatcher)
