"""From saved JSON back to typed objects. Keys that a later release adds are passed over."""

import math
from typing import Any, TypeVar

import cattrs

from lossnet.core.errors import echo
from lossnet.core.statistics import Estimate
from lossnet.render.numbers import Cell

T = TypeVar("T")
# What walking through JSON of the wrong shape can raise.
MALFORMED = (
    cattrs.BaseValidationError,
    ArithmeticError,
    AttributeError,
    LookupError,
    RecursionError,
    TypeError,
    ValueError,
)


def build(data: Any, kind: type[T]) -> T:
    return _converter.structure(data, kind)


def is_estimate(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() == {"value", "low", "high"}


def _number(value: Any, _: object = None) -> float:
    """Whole numbers stay whole. JSON has null for what was not finite."""
    if value is None:
        return math.inf
    if type(value) not in (int, float) or not math.isfinite(value):
        raise ValueError(f"{echo(value)} is not a number")
    return value  # type: ignore[no-any-return]


def _text(value: Any, _: object) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{echo(value)} is not text")
    return value


def _cell(value: Any, _: object) -> Cell:
    """A cell as `render.view` saved it."""
    if isinstance(value, list):
        first, *ends = value
        if not ends:
            return float(first)
        return Estimate(float(first), *(None if end is None else float(end) for end in ends))
    return value if value is None or isinstance(value, str | bool) else _number(value)


_converter = cattrs.Converter()
_converter.register_structure_hook(float, _number)
_converter.register_structure_hook(str, _text)
_converter.register_structure_hook_func(lambda kind: kind == Cell, _cell)
