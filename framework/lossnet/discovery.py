"""Loads the plugins of the `lossnet` entry-point group. A faulty one never breaks the rest."""

import functools
import importlib
import inspect
import traceback
import warnings
from importlib import metadata
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pluggy

from lossnet import hookspecs
from lossnet.errors import InputError, LossnetError, LossnetWarning, suggest

HOST = "lossnet"
_LIBRARIES = {Path(module.__file__ or "").parent for module in (hookspecs, importlib, np)}
HOOKS = tuple(name for name in vars(hookspecs) if name.startswith("register_"))


@attrs.frozen
class Plugin:
    """One entry point, and the package that declares it."""

    name: str
    package: str
    version: str

    def __str__(self) -> str:
        origin = "" if self.package == self.name else f" of the package '{self.package}'"
        return f"'{self.name}'{origin}"


# What has been reported so far, and whose fault it was.
faults: dict[str, Plugin] = {}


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


def report(plugin: Plugin, what: str, error: BaseException) -> None:
    """Warn, once, that some or all of a plugin is left out."""
    message = f"The plugin {plugin} {what}. {explain(error)}"
    if message not in faults:
        faults[message] = plugin
        warnings.warn(message, LossnetWarning, stacklevel=2)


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
def hooks_of(plugin: Plugin) -> dict[str, Any]:
    """The plugin's hook functions by name, or none if it cannot be loaded."""
    try:
        return _hooks_in(entry_points()[plugin].load())
    except (Exception, SystemExit) as error:
        report(plugin, "was left out", error)
        return {}


def _hooks_in(namespace: object) -> dict[str, Any]:
    manager = pluggy.PluginManager(HOST)
    manager.register(namespace)
    hooks = {
        name: caller.get_hookimpls()[0].function for name, caller in vars(manager.hook).items()
    }
    for name, function in hooks.items():
        if name not in HOOKS:
            raise InputError(f"There is no hook '{name}'. {suggest(name, HOOKS)}")
        if list((signature := inspect.signature(function)).parameters) != ["register"]:
            raise InputError(f"Its hook is {name}{signature}, and must be {name}(register).")
    for name in HOOKS:
        if hasattr(namespace, name) and name not in hooks:
            raise InputError(f"Its function {name} is no hook yet. Put @hookimpl above it.")
    if not hooks:
        raise InputError(f"It has no hook. Give it one of {', '.join(HOOKS)}, under @hookimpl.")
    return hooks


def forget() -> None:
    faults.clear()
    entry_points.cache_clear()
    hooks_of.cache_clear()
