"""Describes the known components from their own classes, for `lossnet list`."""

import contextlib
import types
import typing
from collections.abc import Mapping
from typing import Any, Literal, get_args, get_origin

import attrs

from lossnet import registry
from lossnet.components import Component
from lossnet.fields import LARGEST, Number, Numbers
from lossnet.schema import unstructure

_PLAIN = {bool: "true or false", str: "text", int: "a whole number", float: "a number"}
_NOUNS = {"time": "a time", "rate": "a rate", "fraction": "a fraction"}
# A bound beyond this guards against overflow, and tells a user nothing.
_WORTH_SAYING = 10**9


def describe(kind: str) -> list[dict[str, Any]]:
    """For each component: its name, summary, package, options and the models it supports."""
    return [
        {
            "name": name,
            "summary": entry.component.summary(),
            "package": entry.package,
            "version": entry.version or None,
            "options": options_of(entry.component()),
            "models": models_of(entry.component()),
        }
        for name, entry in registry.entries(kind).items()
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
    if component.kind == "topologies":
        return _models_built_by(component)
    supported = []
    for name, entry in registry.entries("models").items():
        with contextlib.suppress(Exception):  # check-plugin says what is wrong with it
            supported += [name] * bool(component.supports(entry.component()))
    return supported


def _models_built_by(family: Any) -> list[str]:
    """The choices of its `model` option if it lists them, or else the model of its network."""
    field = attrs.fields_dict(type(family)).get("model")
    with contextlib.suppress(Exception):  # as above
        if field and get_origin(field.type) is Literal:
            names = (registry.type_of("models", choice).name for choice in get_args(field.type))
            return list(dict.fromkeys(names))
        return [getattr(family, "model", None) or family.build().model]
    return []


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
