"""Keeps a subclass's property or method when a later release gives its base a field of that name.

attrs would otherwise drop the member, or fail to set the field.
"""

import inspect
from collections.abc import Iterable
from types import FunctionType
from typing import Any


class _Shadow:
    def __init__(self, member: Any) -> None:
        self.member = member

    def __get__(self, instance: object, owner: type | None = None) -> Any:
        return self.member.__get__(instance, owner)

    def __set__(self, instance: object, value: object) -> None:
        """The field's value, which the subclass does not know of."""


def keep_members(cls: Any, names: Iterable[str]) -> None:
    """For `__init_subclass__`, which runs again when attrs remakes the class with slots."""
    own = {k: v for k in names if isinstance(v := vars(cls).get(k), property | FunctionType)}
    fields = inspect.get_annotations(cls)
    cls._shadowing = {k: v for k, v in (shadowing(cls) | own).items() if k not in fields}
    for name, member in shadowing(cls).items():
        setattr(cls, name, _Shadow(member))


def shadowing(cls: type) -> dict[str, Any]:
    """By name, the members that stand in place of a field."""
    return getattr(cls, "_shadowing", {})
