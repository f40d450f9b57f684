"""numba's cache of compiled kernels, made quicker to load and never a reason to fail."""

import contextlib
from typing import Any

from numba.core.caching import FunctionCache


class KernelCache(FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return self._load(signature, context)
        except Exception:  # a damaged file is as good as none, and is compiled again
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def _load(self, signature: Any, context: Any) -> Any:
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk, say
            super().save_overload(signature, compiled)


class BareKernelCache(KernelCache):
    def _load(self, signature: Any, context: Any) -> Any:
        """A bare kernel needs none of numba's run-time library, which is slow to import."""
        return self._load_overload(signature, context)
