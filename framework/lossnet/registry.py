"""Finds components by name, through the `lossnet` entry-point group."""

import functools
import os
import warnings
from importlib import metadata
from typing import TYPE_CHECKING, Any

import attrs
import pluggy

from lossnet import hookspecs
from lossnet.components import Component
from lossnet.errors import InputError, LossnetWarning, Unsupported, echo, suggest

if TYPE_CHECKING:
    from lossnet.network import Network

KINDS = {
    "models": "model",
    "evaluators": "evaluator",
    "surrogates": "surrogate",
    "optimisers": "optimiser",
    "topologies": "topology",
    "controllers": "controller",
}
# In order of preference: the default is the first of these that supports the model.
DEFAULTS = {
    "models": ("series", "overflow"),
    "evaluators": ("fast", "simpy", "exact"),
    "surrogates": ("exp-square",),
    "optimisers": ("two-phase", "functional-form"),
    "topologies": ("tandem",),
    "controllers": ("auto",),
}
NO_PLUGINS = "LOSSNET_NO_PLUGINS"
HOST = "lossnet"


@attrs.frozen
class Entry:
    component: type[Any]
    package: str


@functools.cache
def _plugins() -> tuple[pluggy.PluginManager, dict[str, str]]:
    """The loaded plugins, and the package that each came from. Built-ins load first."""
    manager = pluggy.PluginManager(HOST)
    manager.add_hookspecs(hookspecs)
    packages = {}
    points = [(p.dist.name if p.dist else p.name, p) for p in metadata.entry_points(group=HOST)]
    for package, point in sorted(points, key=lambda pair: (pair[0] != HOST, pair[0])):
        if package != HOST and os.environ.get(NO_PLUGINS):
            continue
        try:
            manager.register(point.load(), point.name)
            manager.check_pending()
            packages[point.name] = package
        except Exception as error:
            if manager.has_plugin(point.name) and point.name not in packages:
                manager.unregister(name=point.name)
            warnings.warn(f"Plugin '{point.name}' was left out: {error}", LossnetWarning, 2)
    return manager, packages


@functools.cache
def entries(kind: str) -> dict[str, Entry]:
    """The components of one kind, by name, with the default first."""
    manager, packages = _plugins()
    found: dict[str, Entry] = {}
    for hook in getattr(manager.hook, f"register_{kind}").get_hookimpls():

        def register(component: type[Component], package: str = packages[hook.plugin_name]) -> None:
            found.setdefault(component.name, Entry(component, package))

        hook.function(register)
    return {name: found[name] for name in (*DEFAULTS[kind], *found) if name in found}


def type_of(kind: str, choice: Any) -> type[Any]:
    """The class of a component given by name, as a class or as an object."""
    if isinstance(choice, Component) and choice.kind == kind:
        return type(choice)
    if isinstance(choice, type) and getattr(choice, "kind", None) == kind:
        return choice
    known = entries(kind)
    for name, entry in known.items():
        aliases = getattr(entry.component, "aliases", ())
        if str(choice).strip().casefold() in map(str.casefold, (name, *aliases)):
            return entry.component
    raise InputError(f"{echo(choice)} is not a known {KINDS[kind]}. {suggest(choice, known)}")


def create(kind: str, choice: Any) -> Any:
    """A component object from its name, its class or itself."""
    component_type = type_of(kind, choice)
    return choice if isinstance(choice, Component) else component_type()


def default(kind: str, network: "Network") -> Any:
    """The first component of a kind that supports the network's model, or None."""
    candidates = (entry.component() for entry in entries(kind).values())
    return next((each for each in candidates if each.supports(network.rules)), None)


def choose(kind: str, choice: Any, network: "Network") -> Any:
    """The chosen component, or the default one. A refusal names those that would work."""
    component = default(kind, network) if choice is None else create(kind, choice)
    if component is None:
        raise Unsupported(f"No {KINDS[kind]} supports the model '{network.model}'. Install one.")
    if reason := component.refusal(network):
        able = [n for n, entry in entries(kind).items() if not entry.component().refusal(network)]
        remedy = f"These can: {', '.join(able)}." if able else f"No other {KINDS[kind]} can either."
        raise Unsupported(
            f"The {KINDS[kind]} '{component.name}' cannot work on '{network.name}': "
            f"{reason.rstrip('.')}. {remedy}"
        )
    return component
