"""Finds components by name: built in, installed, or registered in this process."""

import contextlib
import contextvars
import functools
import math
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar, cast

import attrs

from lossnet.components.evaluator import Evaluator, refusal_of, stale_engine
from lossnet.components.optimiser_pair import OptimiserPair
from lossnet.components.topology import Topology
from lossnet.core.errors import InputError, LossnetWarning, Unsupported, echo, suggest
from lossnet.core.named import Named, require_attrs
from lossnet.core.schema import Tagged, require_member, structure_member
from lossnet.hooks import manager
from lossnet.hooks.manager import HOST, Plugin
from lossnet.network.network import Network

Registered = TypeVar("Registered", bound=Named | type[Named])

KINDS = {
    "models": "model",
    "evaluators": "evaluator",
    "surrogates": "surrogate",
    "optimisers": "optimiser",
    "topologies": "topology",
    "controllers": "controller",
    "laws": "law",
    "arrivals": "arrivals",
}
NO_PLUGINS = "LOSSNET_NO_PLUGINS"
UNPACKAGED = "(registered)"
# A name must survive `--optimisers a,b` and `--set NAME.KEY=VALUE`.
_NAME = re.compile(r"\w[\w-]*")
_ANY_KEY = 3  # tried for a key with no example: it suits a shape, a size, a time and a rate


@attrs.frozen
class Entry:
    component: type[Any]
    package: str
    version: str = ""


_registered: dict[str, dict[str, Entry]] = {kind: {} for kind in KINDS}
_loading = contextvars.ContextVar("loading", default=False)


def entries(kind: str) -> dict[str, Entry]:
    """The components of one kind, by name, with the default first."""
    is_off = os.environ.get(NO_PLUGINS, "") not in ("", "0")
    # A plugin that asks while it loads cannot be told of itself.
    found = built_in(kind) if is_off or _loading.get() else _installed(kind)
    for name, entry in _registered[kind].items():
        found = _without_giving_way(found, entry.component)
        found.setdefault(name, entry)
    return dict(found)


def _without_giving_way(found: Mapping[str, Entry], newcomer: type[Any]) -> dict[str, Entry]:
    return {
        name: entry
        for name, entry in found.items()
        if not (_gives_way(entry) and _names(entry.component) & _names(newcomer))
    }


def _gives_way(entry: Entry) -> bool:
    """Whether it is a built-in whose name was free in a release, so that a plugin may have it."""
    return "_gives_way" in vars(entry.component)


@functools.cache
def built_in(kind: str) -> dict[str, Entry]:
    return _collect(kind, [each for each in manager.entry_points() if each.package == HOST])


@functools.cache
def _installed(kind: str) -> dict[str, Entry]:
    token = _loading.set(True)
    try:
        return _collect(kind, list(manager.entry_points()))
    finally:
        _loading.reset(token)


def _collect(kind: str, plugins: list[Plugin]) -> dict[str, Entry]:
    found: dict[str, Entry] = {}
    for plugin, offered in manager.offered(f"register_{kind}", plugins).items():
        for candidate in offered:
            try:
                accepted = require_component(candidate, kind)
                _require_unused(accepted, found)
                found = _without_giving_way(found, accepted)
                found[accepted.name] = Entry(accepted, plugin.package, plugin.version)
            except Exception as error:
                manager.report(plugin, f"has {one_of(kind)} that was left out", error)
    return dict(sorted(found.items(), key=lambda item: _rank(item[1])))


def one_of(kind: str) -> str:
    """Such as "a model"."""
    word = "arrival process" if kind == "arrivals" else KINDS[kind]
    return f"{'an' if word[0] in 'aeiou' else 'a'} {word}"


def _rank(entry: Entry) -> float:
    return entry.component.precedence if entry.package == HOST else math.inf


def require_component(candidate: Any, kind: str | None = None) -> type[Named]:
    """The class of a sound component. An object's options become its class's defaults."""
    cls = candidate if isinstance(candidate, type) else type(candidate)
    if not issubclass(cls, Named) or getattr(cls, "kind", None) not in KINDS:
        bases = KINDS[kind].capitalize() if kind else "Surrogate, Topology or another kind"
        raise InputError(f"{echo(candidate)} is no component. Subclass lossnet.plugin's {bases}.")
    title = cls.__name__
    if kind not in (None, cls.kind):
        raise InputError(f"{title} is one of the {cls.kind}. Register it in register_{cls.kind}.")
    name = getattr(cls, "name", None)
    if not isinstance(name, str) or not _NAME.fullmatch(name):
        raise InputError(
            f'{title} needs a name of letters, digits and hyphens. Write name = "my-name" in the '
            "class, with no annotation."
        )
    require_attrs(cls)
    if issubclass(cls, Tagged):
        require_member(cls)
    if cls is not candidate:
        return _with_defaults_of(candidate)
    try:
        if not issubclass(cls, Tagged):  # a network gives those their keys
            cls()
    except Exception as error:
        raise InputError(
            f"{title}() fails ({type(error).__name__}: {error}). Give every option a default."
        ) from None
    return cast(type[Named], cls)


def _with_defaults_of(instance: Named) -> type[Named]:
    cls: Any = type(instance)
    changed = {
        field.name: attrs.field(
            default=value, type=field.type, validator=field.validator, kw_only=True
        )
        for field in attrs.fields(cls)
        if field.init and (value := getattr(instance, field.name)) != field.default
    }
    if not changed:
        return type(instance)
    body = {"__doc__": cls.__doc__, "name": cls.name}
    made = attrs.make_class(cls.__name__, changed, (cls,), body, frozen=True, slots=True)
    made.__module__ = cls.__module__  # or it would pass for one of lossnet's own
    return made


def _names(component: type[Any]) -> set[str]:
    return {name.casefold() for name in (component.name, *getattr(component, "aliases", ()))}


def _require_unused(component: type[Named], taken: Mapping[str, Entry]) -> None:
    for entry in _without_giving_way(taken, component).values():
        for name in sorted(_names(component) & _names(entry.component)):
            raise InputError(
                f"The name '{name}' is taken by the package '{entry.package}'. "
                f"Give {component.__name__} another."
            )


def register(component: Registered) -> Registered:
    """Make a component known by its name in this process, as a notebook may. Also a decorator.

    Give a class, or an object whose options are to be the defaults. Registering a name again
    replaces the earlier one, but the name of an installed component is refused.
    """
    accepted = require_component(component)
    others = entries(accepted.kind)
    if accepted.name in others and others[accepted.name].package == UNPACKAGED:
        del others[accepted.name]
    _require_unused(accepted, others)
    _registered[accepted.kind][accepted.name] = Entry(accepted, UNPACKAGED)
    return component


def component(kind: str, name: str, /, **options: Any) -> Any:
    """A component with options, as in `component("evaluator", "fast", replications=32)`."""
    kind = kind_named(kind)
    if kind != OptimiserPair.kind and issubclass(cls := type_of(kind, name), Tagged):
        return structure_member(options, cls)
    return create(kind, name).with_options(options)


def example_of(cls: type[Any]) -> Any:
    """An object of a class. A law or arrivals takes the keys with no default from `example`."""
    if not issubclass(cls, Tagged):
        return cls()
    needed = [f.name for f in attrs.fields(cast(Any, cls)) if f.init and f.default is attrs.NOTHING]
    bases = (vars(base).get("example", {}) for base in reversed(cls.__mro__))
    examples = {key: value for example in bases for key, value in example.items()}
    keys = {key: examples.get(key, _ANY_KEY) for key in needed} | vars(cls).get("example", {})
    try:
        return structure_member(keys, cls)
    except InputError as error:
        raise InputError(
            f"{cls.__name__} refuses the keys {keys}. Write values that it takes in the class, as "
            f"example = {{KEY: VALUE}}. {error}"
        ) from None


def is_known(part: Tagged) -> bool:
    """Whether the name of a law or of arrivals leads back to its class."""
    entry = entry_named(part.kind, part.name)
    return entry is not None and issubclass(entry.component, type(part))


@contextlib.contextmanager
def knowing(part: Tagged) -> Iterator[None]:
    """Let a name lead to this object's class for a while."""
    before = dict(_registered[part.kind])
    try:
        if not is_known(part):
            register(type(part))
        yield
    finally:
        _registered[part.kind] = before


def forget() -> None:
    """Drop what was registered, and look for plugins afresh."""
    manager.forget()
    built_in.cache_clear()
    _installed.cache_clear()
    for registered in _registered.values():
        registered.clear()


def kind_named(word: str) -> str:
    """The key in `KINDS` for a kind as people write it: singular or plural, -iser or -izer."""
    typed = str(word).strip().lower().replace("izer", "iser")
    for kind, singular in KINDS.items():
        if typed in (kind, singular, kind.removesuffix("s")):
            return kind
    raise InputError(f"{echo(word)} is not a kind of component. {suggest(word, KINDS)}")


def entry_named(kind: str, name: str) -> Entry | None:
    """The entry with this name or alias, in any case."""
    wanted = name.strip().casefold()
    return next((e for e in built_ins_first(kind) if wanted in _names(e.component)), None)


def built_ins_first(kind: str) -> Iterator[Entry]:
    """Loads no other package until it must: one may ask for a built-in while half imported."""
    ours = {name: entry for name, entry in built_in(kind).items() if not _gives_way(entry)}
    yield from ours.values()
    yield from (entry for name, entry in entries(kind).items() if name not in ours)


def type_of(kind: str, choice: Any) -> type[Any]:
    """The class of a component given by name, as a class or as an object."""
    given = choice if isinstance(choice, type) else type(choice)
    if issubclass(given, Named):
        if getattr(given, "kind", None) != kind:
            raise InputError(f"{given.__name__} is no {KINDS[kind]}. Pass one of the {kind}.")
        if not isinstance(getattr(given, "name", None), str):
            require_component(choice)
        return given
    if entry := entry_named(kind, str(choice)):
        return entry.component
    known = entries(kind)
    raise InputError(f"{echo(choice)} is not a known {KINDS[kind]}. {suggest(choice, known)}")


def create(kind: str, choice: Any) -> Any:
    """A component object from its name, its class or itself."""
    if kind == OptimiserPair.kind and isinstance(choice, str) and "+" in choice:
        return OptimiserPair.named(choice, functools.partial(create, kind))
    if kind == OptimiserPair.kind and isinstance(choice, OptimiserPair):
        return choice
    component_type = type_of(kind, choice)
    return choice if isinstance(choice, Named) else example_of(component_type)


def matching(kind: str, test: Callable[[Any], object]) -> Iterator[Any]:
    """The components of a kind that pass a test, in order. One that raises hides no other."""
    for name, entry in entries(kind).items():
        try:
            passes = test(candidate := entry.component())
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            warnings.warn(f"The {KINDS[kind]} '{name}' was passed over. {cause}", LossnetWarning, 2)
        else:
            if passes:
                yield candidate


def default(kind: str, network: Network) -> Any:
    """The first component of a kind that supports the network's model, or None."""
    able = matching(kind, lambda each: each.supports(network.rules))
    if kind == Evaluator.kind:
        able = (each for each in able if not stale_engine(each, network))
    return next(able, None)


def choose(kind: str, choice: Any, network: Network) -> Any:
    """The chosen component, or the default one. A refusal names those that would work."""
    chosen = default(kind, network) if choice is None else create(kind, choice)
    if chosen is None:
        raise Unsupported(f"No {KINDS[kind]} supports the model '{network.model}'. Install one.")
    if reason := refusal_of(chosen, network):
        able = [
            f"{other.name} with its default options" if type(other) is type(chosen) else other.name
            for other in matching(kind, lambda each: not refusal_of(each, network))
        ]
        remedy = f"These can: {', '.join(able)}." if able else f"No other {KINDS[kind]} can either."
        raise Unsupported(
            f"The {KINDS[kind]} '{chosen.name}' cannot work on '{network.name}': "
            f"{reason.rstrip('.')}. {remedy}"
        )
    return chosen


def topology(name: str | Topology, /, **options: Any) -> Network:
    """Build a network of a family, as in `topology("ring", stations=10, seed=3)`."""
    family: Topology = create("topologies", name)
    return family.with_options(options).build()
