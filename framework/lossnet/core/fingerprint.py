"""A digest of everything that numba compiles into a kernel, from whichever file it comes."""

import hashlib
import inspect
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import imputils
from numba.core.typing import templates

from lossnet.core.bytecode import names_in

# These are not looked into. Their versions stand for them.
_LIBRARIES = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_VERSIONS = (numba.__version__, llvmlite.__version__, np.__version__, sys.version)
_ADDRESS = re.compile(r" at 0x\w+|#[0-9a-f]{6,}")  # as Python prints one, and as a jitclass does
# Where numba's wrappers and types, named tuples and enums keep what shapes the compiled code.
_PARTS = (
    "__wrapped__", "py_func", "targetoptions", "instance_class", "types", "dtype",
    "_fields", "_field_defaults", "_member_map_",
    "class_type", "jit_methods", "jit_props", "jit_static_methods",
)  # fmt: skip


def fingerprint(*roots: object) -> str:
    """A digest of the functions, classes and constants that `roots` reach, and of their files.

    It is the same in every process. Code counts as it was imported, so a file that is replaced
    under a running process cannot pass old code off as new.
    """
    walk = _Walk()
    walk.facts.add(walk.describe((roots, _VERSIONS)))
    extensions = [pair for pair in _extensions() if not _is_library(pair[1])]
    while used := [pair for pair in extensions if walk.uses(*pair)]:
        walk.describe([function for _, function in used])
        extensions = [pair for pair in extensions if pair not in used]
    return digest(repr(sorted(walk.facts | set(map(file_digest, walk.files)))).encode())


def shallow_digest(value: object) -> str:
    """A digest of a value alone, in which functions and classes count by name."""
    return digest(_Walk().describe(value).encode())


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def file_digest(file: str) -> str:
    try:
        return digest(Path(file).read_bytes())
    except OSError:  # a notebook's cell has no file
        return "none"


class _Walk:
    """Collects a line of text for each function reached, and for each attribute that one names."""

    def __init__(self) -> None:
        self.facts: set[str] = set()
        self.files: set[str] = set()
        self.names: set[str] = set()
        self.seen: dict[tuple[int, tuple[str, ...]], object] = {}

    def describe(self, value: Any, names: tuple[str, ...] = ()) -> str:
        """Text that changes with `value`. `names` are those used by the code that refers to it."""
        if value is None or type(value) in (bool, int, float, str):
            return repr(value)
        if isinstance(value, np.ndarray | np.generic):
            return f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        if isinstance(value, CodeType):
            return self.describe((value.co_code, value.co_names, value.co_consts))
        if isinstance(value, tuple | list | set | frozenset | dict):
            entries = value.items() if isinstance(value, dict) else value
            items = [self.describe(entry, names) for entry in entries]
            ordered = sorted(items) if isinstance(value, set | frozenset) else items
            return f"{self.describe(type(value))}({', '.join(ordered)})"
        is_module = inspect.ismodule(value)
        title = value.__name__ if is_module else _ADDRESS.sub("", repr(value))
        if isinstance(value, FunctionType):
            title, names = f"{value.__module__}.{title}:{value.__code__.co_firstlineno}", ()
        if (id(value), names) not in self.seen:
            self.seen[id(value), names] = value  # kept alive, so that its id stays its own
            self.facts.add(f"{title} {self._contents(value, names)}")
        return title

    def _contents(self, value: Any, names: tuple[str, ...]) -> str:
        if isinstance(value, FunctionType) and not _is_library(value):
            names = tuple(names_in(value.__code__))
            self.names.update(names)
            self.files.add(value.__code__.co_filename)
            used = {name: value.__globals__[name] for name in names if name in value.__globals__}
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            return self.describe((value.__code__, value.__defaults__, cells, used), names)
        is_namespace = inspect.ismodule(value) or inspect.isclass(value)
        if _is_library(value if is_namespace else type(value)):
            wanted: tuple[str, ...] = () if is_namespace else _PARTS
        else:
            wanted = (*_PARTS, *names)
            if inspect.isclass(value):
                self.files.add(getattr(inspect.getmodule(value), "__file__", None) or "")
        found = {name: getattr(value, name) for name in wanted if hasattr(value, name)}
        return self.describe((type(value), found), names)

    def uses(self, target: Any, implementation: Any) -> bool:
        """Whether the code seen so far may call on an extension of numba."""
        reached = {number for number, _ in self.seen}
        if getattr(target, "__module__", None) == "_operator":
            # Code does not name its operators, so go by the types that the extension knows.
            known = getattr(implementation, "__globals__", {}).values()
            classes = (each if inspect.isclass(each) else type(each) for each in known)
            return any(id(each) in reached and not _is_library(each) for each in classes)
        if isinstance(target, str) or _is_library(target):
            return getattr(target, "__name__", target) in self.names or id(target) in reached
        return id(target) in reached


def _is_library(value: Any) -> bool:
    module = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return (module or "builtins").partition(".")[0] in _LIBRARIES


def _extensions() -> Iterator[tuple[Any, Any]]:
    """Each function or attribute that numba has been taught, with the code that implements it."""
    for target, kind in templates.builtin_registry.globals:
        for template in getattr(kind, "templates", ()):
            yield target, getattr(template, "_overload_func", None)
    for template in templates.builtin_registry.attributes:
        yield getattr(template, "_attr", None), getattr(template, "_overload_func", None)
    for implementation, target, _ in imputils.builtin_registry.functions:
        yield target, implementation
