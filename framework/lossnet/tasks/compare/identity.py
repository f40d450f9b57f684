"""What makes one run the same as another: the network, the options, and the code."""

import contextlib
import hashlib
import inspect
import sys
import types
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossnet.components.base import Component
from lossnet.components.optimiser_pair import OptimiserPair
from lossnet.core.bytecode import names_in
from lossnet.core.named import Named
from lossnet.hooks import registry
from lossnet.hooks.manager import HOST
from lossnet.network.network import Network
from lossnet.network.plugged import plugged_in

_PLAIN = (str, int, float, bool, types.NoneType)


def as_request(value: Any) -> Any:
    """JSON data that changes whenever the value does. Even default options are spelt out."""
    if isinstance(value, Network):  # its scenarios play no part in a run of it
        return {key: table for key, table in value.to_dict().items() if key != "scenarios"}
    if isinstance(value, OptimiserPair):
        return _pair_request(value)
    if isinstance(value, Component):
        options = as_request(attrs.asdict(value, recurse=False))
        return {"name": value.name, "options": options, **_package_and_code(type(value))}
    if attrs.has(type(value)):
        return [type(value).__name__, as_request(attrs.asdict(value, recurse=False))]
    if isinstance(value, Mapping):
        return {str(key): as_request(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return as_request(value.tolist())
    if isinstance(value, list | tuple):
        return [as_request(item) for item in value]
    if isinstance(value, types.FunctionType):
        return _digest(_definition(value, set()))
    is_plain = isinstance(value, _PLAIN) and (not isinstance(value, float) or np.isfinite(value))
    return value if is_plain else repr(value)


def _pair_request(pair: OptimiserPair) -> dict[str, Any]:
    """Shaped like one component's, so that a changed option can be told from changed code."""
    parts = {role: as_request(part) for role, part in pair.parts.items()}
    options = {
        f"{role}.{key}": value
        for role, part in parts.items()
        for key, value in part.pop("options").items()
    }
    return {"name": pair.name, "options": options, "code": _digest([repr(parts).encode()])}


def code_of_draws(network: Network) -> dict[str, dict[str, str]]:
    """By name, the code of the plugins' laws and arrivals, of which a file holds only the keys."""
    classes = dict.fromkeys(type(part) for part in plugged_in(network))
    return {f"{cls.kind}/{cls.name}": _package_and_code(cls) for cls in classes}


def _package_and_code(cls: type[Named]) -> dict[str, str]:
    """A component's package, version and hash of code: a plugin is edited between versions."""
    entry = registry.entries(cls.kind).get(cls.name)
    origin = {}
    if entry and entry.component is cls and entry.version:
        origin = {"package": entry.package, "version": entry.version}
    bases = [base for base in cls.__mro__[:-1] if base.__module__.partition(".")[0] != HOST]
    code = [_file_of(base) for base in bases]
    if origin.get("package") != HOST:  # it may have no file, or one edited since it was imported
        code += [part for base in bases for part in _definition(base, set())]
    return origin | {"code": _digest(code)}


def _digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _file_of(cls: type) -> bytes:
    """The class's module, unless that is a script, where most edits concern something else."""
    path = getattr(sys.modules.get(cls.__module__), "__file__", None)
    with contextlib.suppress(OSError):
        if path and cls.__module__ != "__main__":
            return Path(path).read_bytes()
    return b""


def _definition(value: Any, seen: set[int]) -> Iterator[bytes]:
    """The bytecode and constants of a class or function, and of what it uses in its module."""
    if isinstance(value, types.CodeType):
        yield value.co_code + repr(value.co_names).encode()
        for constant in value.co_consts:
            yield from _definition(constant, seen)
    elif isinstance(value, frozenset):
        yield repr(sorted(map(repr, value))).encode()
    elif isinstance(value, (*_PLAIN, tuple, np.ndarray, np.generic)):  # a list may be a log
        yield repr(as_request(value)).encode()
    elif id(value) not in seen:
        seen.add(id(value))
        for part in _parts(value):
            yield from _definition(part, seen)


def _parts(value: Any) -> list[Any]:
    if isinstance(value, type):
        return [part for name, part in vars(value).items() if not name.startswith("__")]
    function = inspect.unwrap(value.fget if isinstance(value, property) else value)  # type: ignore[arg-type]
    if not isinstance(function, types.FunctionType):
        return []
    used = [function.__globals__.get(name) for name in names_in(function.__code__)]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # the variable is not set yet
            used.append(cell.cell_contents)
    home = function.__module__
    nearby = [each for each in used if getattr(each, "__module__", home) == home]
    return [function.__code__, function.__defaults__, function.__kwdefaults__, *nearby]
