"""The cache of compiled kernels. It never serves stale code, and is never a reason to fail.

numba's own notices changes only to a kernel's own file. It also writes its index and its code
apart, so that a full disk or a second process can pair a new index with old code.
"""

import contextlib
import glob
import pickle
import sys
from pathlib import Path
from typing import Any

from numba.core import serialize
from numba.core.caching import FunctionCache

from lossnet.core.fingerprint import file_digest, fingerprint, shallow_digest


class KernelCache(FunctionCache):  # type: ignore[misc]
    """A file for each signature, in the folder that numba chooses: a fingerprint, then the code."""

    def __init__(self, dispatcher: Any) -> None:
        super().__init__(dispatcher.py_func)
        self._dispatcher = dispatcher
        self._source = dispatcher.py_func.__code__.co_filename
        self._fingerprints: dict[Any, bytes] = {}

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):  # a missing or damaged file is compiled again
            expected = fingerprint(self._dispatcher, signature).encode()
            self._fingerprints[signature] = expected
            content = self._path(signature, context.codegen()).read_bytes()
            if content.startswith(expected):
                if self._dispatcher.targetoptions.get("_nrt", True):
                    context.refresh()  # numba's run-time library: slow, and no use to a bare kernel
                return self._impl.rebuild(context, pickle.loads(content[len(expected) :]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if signature not in self._fingerprints or not self._impl.check_cachable(compiled):
            return
        with contextlib.suppress(OSError):  # a full disk, say
            self._impl.locator.ensure_cache_path()
            path = self._path(signature, compiled.codegen)
            with self._cache_file._open_for_write(str(path)) as file:
                file.write(self._fingerprints[signature])
                file.write(serialize.dumps(self._impl.reduce(compiled)))
            self._remove_stale(path)

    def _path(self, signature: Any, codegen: Any) -> Path:
        """MODULE.EDITION.VARIANT.kernel. After a change in another file, it is written over."""
        function = self._py_func
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        machine = sys.implementation.cache_tag, codegen.magic_tuple()
        variant = shallow_digest((function, cells, signature, machine))
        name = f"{Path(self._source).stem}.{file_digest(self._source)}.{variant}.kernel"
        return Path(self.cache_path, name)

    def _remove_stale(self, current: Path) -> None:
        """Remove the kernels of the module's other editions, and numba's own files for this one."""
        module, edition, *_ = map(glob.escape, current.name.rsplit(".", 3))
        folder = current.parent
        stale = {*folder.glob(f"{module}.*.kernel")} - {*folder.glob(f"{module}.{edition}.*")}
        for path in [*stale, *folder.glob(f"{module}.{self._py_func.__name__}-*.nb[ic]")]:
            path.unlink(missing_ok=True)
