"""Describes the known components from their own classes, for `lossnet list`."""

import contextlib
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

import attrs

from lossnet.components.base import Component
from lossnet.core.fields import LARGEST, Number, Numbers
from lossnet.core.schema import unstructure
from lossnet.hooks import registry

_PLAIN = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}
_NOUNS = {"time": "a time", "rate": "a rate", "fraction": "a fraction"}
# A bound beyond this guards against overflow, and tells a user nothing.
_WORTH_SAYING = 10**9


def list_components(kind: str) -> list[dict[str, Any]]:
    """The components of a kind, such as "optimisers", with the default first.

    Each has its `name`, `summary`, `package`, `version`, `options` and the `models` it supports.
    """
    return [
        {
            "name": name,
            "summary": entry.component.summary(),
            "package": entry.package,
            "version": entry.version or None,
            "options": options_of(entry.component()),
            "models": models_of(entry.component()),
        }
        for name, entry in registry.entries(registry.kind_named(kind)).items()
    ]


def options_of(component: Component) -> dict[str, dict[str, Any]]:
    return {
        field.name: {
            "default": unstructure(getattr(component, field.name)),
            "takes": _takes(field.type),
        }
        for field in attrs.fields(type(component))
        if field.init
    }


def models_of(component: Component) -> list[str]:
    if component.kind == "models":
        return [component.name]
    if component.kind == "topologies" and "model" not in attrs.fields_dict(type(component)):
        with contextlib.suppress(Exception):  # check-plugin says what is wrong with it
            return [typing.cast(Any, component).build().model]
        return []
    return [
        name for name, e in registry.entries("models").items() if _suits(component, e.component)
    ]


def _suits(component: Any, model: type[Any]) -> bool:
    """A topology suits the models for which it builds a valid network."""
    try:
        if component.kind == "topologies":
            return bool(component.with_options({"model": model.name}).build().model == model.name)
        return bool(component.supports(model()))
    except Exception:
        return False


def _takes(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    for mark in getattr(annotation, "__metadata__", ()):
        if isinstance(mark, Number):
            return _range(mark)
        if isinstance(mark, Numbers):
            return f"a list, each {_range(mark.each)}"
    if origin is Literal:
        return " or ".join(map(str, arguments))
    if origin in (typing.Union, types.UnionType):
        return "; or ".join(_takes(each) for each in arguments if each is not types.NoneType)
    if origin is tuple:
        return f"a list, each {_takes(arguments[0])}"
    if origin in (Mapping, dict) or attrs.has(annotation):
        return "a table"
    return _PLAIN.get(annotation, "any value")


def _range(number: Number) -> str:
    words = [_NOUNS.get(number.unit or "", _PLAIN[int if number.whole else float])]
    if number.positive and number.least <= 0:
        words.append("above 0")
    elif number.least > -LARGEST:
        words.append(f"from {number.least:,.10g}")
    if number.most < _WORTH_SAYING:
        words.append(f"up to {number.most:,.10g}")
    return " ".join(words)
