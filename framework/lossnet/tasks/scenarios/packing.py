"""A scenario's answer as JSON text and back, so that a stored one is as good as a new one."""

import functools
import json
import typing
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from lossnet.core.fields import FrozenDict
from lossnet.network.network import Network
from lossnet.tasks.evaluate.performance import Measures
from lossnet.tasks.optimise.result import Result
from lossnet.tasks.scenarios.differences import Measurement


def pack(answer: Any) -> str:
    """The network is left out, since whoever asks for the answer has it."""
    return json.dumps(_packed(answer), separators=(",", ":"))


def unpack(text: str, network: Network) -> Any:
    def built(value: Any) -> Any:
        if not isinstance(value, dict):
            return tuple(map(built, value)) if isinstance(value, list) else value
        ((kind, content),) = value.items()
        if kind in ("Network", "array"):
            return network if kind == "Network" else np.array(content)
        return _kinds()[kind]({key: built(item) for key, item in content.items()})

    return built(json.loads(text))


def _packed(value: Any) -> Any:
    if isinstance(value, Network):
        return {"Network": None}
    if isinstance(value, Mapping):
        kind = "Measures" if isinstance(value, Measures) else "table"
        return {kind: {key: _packed(item) for key, item in value.items()}}
    if attrs.has(type(value)):
        fields = (field for field in attrs.fields(type(value)) if field.init)
        return {type(value).__name__: {f.alias: _packed(getattr(value, f.name)) for f in fields}}
    if isinstance(value, np.ndarray | np.generic):
        return {"array": value.tolist()} if value.ndim else value.item()
    return list(map(_packed, value)) if isinstance(value, tuple | list) else value


@functools.cache
def _kinds() -> dict[str, Any]:
    """All that a file can make: the classes that an answer's annotations name, and no others."""
    found: dict[str, Any] = {"table": FrozenDict, "Measures": Measures}
    hints: list[Any] = [Result, Measurement]
    for hint in hints:
        hints += typing.get_args(hint)
        is_record = isinstance(hint, type) and attrs.has(hint) and hint is not Network
        if is_record and hint.__name__ not in found:
            found[hint.__name__] = lambda fields, kind=hint: kind(**fields)
            hints += typing.get_type_hints(hint).values()
    return found
