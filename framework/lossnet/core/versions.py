"""The versions of lossnet and of the software that can change its results."""

import contextlib
import functools
import platform
from importlib import metadata

_LIBRARIES = ("lossnet", "numpy", "scipy", "numba", "simpy", "scikit-optimize", "matplotlib")


@functools.cache
def versions() -> dict[str, str]:
    found = {}
    for library in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[library] = metadata.version(library)
    return found | {"python": platform.python_version()}
