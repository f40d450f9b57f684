"""The one plugin manager, which loads the `lossnet` entry points and calls their hooks.

pluggy stops at the first implementation that raises, and does not say who registered what. So each
implementation is put in a guard, which reports its faults and keeps its components under its name.
"""

import contextlib
import functools
import importlib
import inspect
import traceback
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pluggy

from lossnet.core.errors import InputError, LossnetError, LossnetWarning, suggest
from lossnet.hooks import specs

HOST = "lossnet"
HOOKS = tuple(name for name in vars(specs) if name.startswith("register_"))
_LIBRARIES = {Path(__file__).parents[1], *(Path(m.__path__[0]) for m in (importlib, np))}

_manager = pluggy.PluginManager(HOST)
_manager.add_hookspecs(specs)


@attrs.frozen
class Plugin:
    """One entry point, and the package that declares it."""

    name: str
    package: str
    version: str

    def __str__(self) -> str:
        origin = "" if self.package == self.name else f" of the package '{self.package}'"
        return f"'{self.name}'{origin}"


Offers = dict[Plugin, list[Any]]
# What has been reported so far, and whose fault it was.
faults: dict[str, Plugin] = {}


def offered(hook: str, plugins: Sequence[Plugin]) -> Offers:
    """Call a hook, and return what each of these plugins registers in it."""
    for plugin in reversed(plugins):  # pluggy calls the last one first
        _load(plugin)
    offers: Offers = {plugin: [] for plugin in plugins}
    getattr(_manager.hook, hook)(register=offers)
    return offers


@functools.cache
def entry_points() -> dict[Plugin, metadata.EntryPoint]:
    """Built-ins first and the rest by name, so that the same one always wins a disputed name."""
    found = {
        Plugin(point.name, *_package_of(point)): point
        for point in metadata.entry_points(group=HOST)
    }
    order = sorted(found, key=lambda plugin: (plugin.package != HOST, plugin.package, plugin.name))
    return {plugin: found[plugin] for plugin in order}


def _package_of(point: metadata.EntryPoint) -> tuple[str, str]:
    about: Any = point.dist.metadata if point.dist else {}
    return about.get("Name") or point.name, about.get("Version") or ""


@functools.cache
def _load(plugin: Plugin) -> None:
    with _reporting(plugin, "was left out"):
        guards = dict(_guards(plugin, entry_points()[plugin].load()))
        _manager.register(type("Guards", (), guards), repr(plugin))


def _guards(plugin: Plugin, namespace: object) -> Iterator[tuple[str, Callable[..., Any]]]:
    """A guard for each hook implementation, with the same options."""
    marked = {
        name: options
        for name in dir(namespace)
        if (options := _manager.parse_hookimpl_opts(namespace, name)) is not None
    }
    for name in HOOKS:
        if hasattr(namespace, name) and name not in marked:
            raise InputError(f"Its function {name} is no hook yet. Put @hookimpl above it.")
    if not marked:
        raise InputError(f"It has no hook. Give it one of {', '.join(HOOKS)}, under @hookimpl.")
    for name, options in marked.items():
        hook, function = options.get("specname") or name, getattr(namespace, name)
        if hook not in HOOKS:
            if options.get("optionalhook"):
                continue
            raise InputError(f"There is no hook '{hook}'. {suggest(hook, HOOKS)}")
        is_wrapper = options.get("wrapper") or options.get("hookwrapper")
        signature = inspect.signature(function)
        if list(signature.parameters) not in (["register"], [] if is_wrapper else None):
            raise InputError(f"Its hook is {name}{signature}, and must be {name}(register).")
        if is_wrapper and not inspect.isgeneratorfunction(function):
            raise InputError(f"Its wrapper {name} must yield once, where the other hooks run.")
        guard = _Guard(plugin, function, f"failed in its hook {hook}")
        yield name, specs.hookimpl(**options)(guard.wrapper() if is_wrapper else guard.plain())


@attrs.frozen
class _Guard:
    """Runs an implementation if its plugin is among the `Offers`, which come as `register`."""

    plugin: Plugin
    function: Callable[..., Any]
    failure: str

    def plain(self) -> Callable[[Offers], None]:
        def run(register: Offers) -> None:
            if self.plugin in register:
                with _reporting(self.plugin, self.failure):
                    self.function(register[self.plugin].append)

        return run

    def wrapper(self) -> Callable[[Offers], Generator[None, Any, Any]]:
        def run(register: Offers) -> Generator[None, Any, Any]:
            if self.plugin not in register:
                return (yield)
            takes_register = inspect.signature(self.function).parameters
            steps = self.function(*(register[self.plugin].append for _ in takes_register))
            with _reporting(self.plugin, self.failure):
                next(steps)
            results = yield
            with _reporting(self.plugin, self.failure), contextlib.suppress(StopIteration):
                steps.send(results)
            return results

        return run


@contextlib.contextmanager
def _reporting(plugin: Plugin, what: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        report(plugin, what, error)


def report(plugin: Plugin, what: str, error: BaseException) -> None:
    """Warn, once, that some or all of a plugin is left out."""
    message = f"The plugin {plugin} {what}. {explain(error)}"
    if message not in faults:
        faults[message] = plugin
        warnings.warn(message, LossnetWarning, stacklevel=2)


def explain(error: BaseException) -> str:
    """A crash in a plugin is given its place, since the reader probably wrote that code."""
    if isinstance(error, LossnetError):
        return str(error)
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if _LIBRARIES.isdisjoint(Path(frame.filename).parents)
        and not frame.filename.startswith("<frozen")
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def forget() -> None:
    for plugin in _manager.get_plugins():
        _manager.unregister(plugin)
    faults.clear()
    entry_points.cache_clear()
    _load.cache_clear()
