"""Between plain data and attrs classes, with every mistake reported at its place.

A field's annotation is its whole specification. See `lossnet.core.fields`.
"""

import functools
import types
import typing
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, TypeVar, get_args, get_origin

import attrs
import cattrs
import cattrs.gen
import numpy as np

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import FrozenDict, Number, Numbers

T = TypeVar("T")
Hook = Callable[[Any, Any], Any]
MOST_MISTAKES_SHOWN = 30
_origin: Callable[[Any], Any] = get_origin  # whose overloads mislead mypy in a lambda
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class Mistakes(InputError):
    """Everything found wrong with one input, a line each."""

    def __init__(self, lines: Sequence[str], origin: str | None = None) -> None:
        super().__init__(lines, origin)
        self.lines, self.origin = tuple(lines), origin

    def __str__(self) -> str:
        if len(self.lines) == 1:
            return f"{self.origin}: {self.lines[0]}" if self.origin else self.lines[0]
        shown = [f"  {line}" for line in self.lines[:MOST_MISTAKES_SHOWN]]
        if hidden := len(self.lines) - len(shown):
            shown.append(f"  … and {hidden} more.")
        return "\n".join([f"{self.origin or 'The input'} has {len(self.lines)} mistakes:", *shown])


class Tagged:
    """A family of classes among which one key of a table chooses, such as `distribution`."""

    __slots__ = ()
    tag_key: ClassVar[str]
    tag: ClassVar[str]
    shared_keys: ClassVar[tuple[str, ...]] = ()  # every member takes them, and `choose` reads them

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        """The member that the table describes, and the keys to build it from."""
        raise NotImplementedError

    @classmethod
    def member(cls, members: Sequence[type["Tagged"]], table: dict[str, Any]) -> type:
        """Take the tag out of the table and return its class. The first is the default."""
        by_tag = {member.tag: member for member in members}
        tag = table.pop(cls.tag_key, members[0].tag)
        if (folded := str(tag).strip().lower()) not in by_tag:
            raise InputError(f"{cls.tag_key} = {echo(tag)} is unknown. {suggest(tag, by_tag)}")
        return by_tag[folded]

    def to_table(self) -> dict[str, Any]:
        return {self.tag_key: self.tag, **_changed_fields(self)}


def structure(data: Any, kind: type[T], time_unit: str | None = None, place: str = "") -> T:
    """Build `kind` from plain data, or raise `Mistakes` with all that is wrong."""
    try:
        return _converter(time_unit).structure(data, kind)
    except (cattrs.BaseValidationError, InputError) as error:
        raise Mistakes(list(_explain(error, place))) from None


def read_option(place: str, value: object, number: Number) -> float:
    """Check one numeric argument of a call or a command."""
    return read_at(place, number.read, value, None)


def read_at(place: str, read: Callable[..., T], *arguments: Any) -> T:
    """`read(*arguments)`, with `place` put before the message of any `InputError`."""
    try:
        return read(*arguments)
    except InputError as error:
        raise Mistakes([f"{place}: {error}"]) from None


def unstructure(value: Any) -> Any:
    """Plain data that `structure` reads back. Fields left at their default are left out."""
    if isinstance(value, Tagged):
        return value.to_table()
    if attrs.has(type(value)):
        return _changed_fields(value)
    if isinstance(value, Mapping):
        return {key: unstructure(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [item if type(item) is float else unstructure(item) for item in value]
    return value


def _changed_fields(instance: Any) -> dict[str, Any]:
    return {
        field.name: unstructure(value)
        for field in attrs.fields(type(instance))
        if field.init and not _is_default(field, value := getattr(instance, field.name))
    }


def _is_default(field: "attrs.Attribute[Any]", value: Any) -> bool:
    default: Any = field.default
    if hasattr(default, "factory") and not default.takes_self:
        default = default.factory()
    return not isinstance(value, np.ndarray) and bool(value == default)


@functools.cache
def _converter(time_unit: str | None) -> cattrs.Converter:
    converter = cattrs.Converter(forbid_extra_keys=True, detailed_validation=True)

    def table_hook(cls: Any) -> Hook:
        build = cattrs.gen.make_dict_structure_fn(cls, converter)
        return lambda value, _: build(_table(value), cls)

    def tagged(value: Any, family: Any) -> Any:
        member, table = family.choose(dict(_table(value)), time_unit)
        return member_hook(member)(table, member)

    def union(value: Any, kind: Any) -> Any:
        if value is None and types.NoneType in get_args(kind):
            return None
        members = [member for member in get_args(kind) if member is not types.NoneType]
        fitting = (member for member in members if _shape(member) == _shape_of(value))
        return converter.structure(value, next(fitting, members[0]))

    def sequence(value: Any, kind: Any) -> tuple[Any, ...]:
        if _shape_of(value) != "list":
            raise InputError(f"{echo(value)} is not a list. Put it in square brackets.")
        return tuple(entries(dict(enumerate(value, start=1)), get_args(kind)[0]).values())

    def mapping(value: Any, kind: Any) -> Any:
        named = {_text(key, str): item for key, item in _table(value).items()}
        return FrozenDict(entries(named, get_args(kind)[1]))

    def entries(items: Mapping[Any, Any], kind: Any) -> dict[Any, Any]:
        built = {}
        lines: list[str] = []
        for key, item in items.items():
            try:
                built[key] = converter.structure(item, kind)
            except (cattrs.BaseValidationError, InputError) as error:
                lines += _explain(error, f"[{key}]" if isinstance(key, int) else f".{key}")
        if lines:
            raise _Nested(lines)
        return built

    def read(value: Any, kind: Any) -> Any:
        return _reader(kind).read(value, time_unit)

    member_hook = functools.cache(table_hook)
    converter.register_structure_hook_factory(attrs.has, table_hook)
    for applies, hook in (
        (lambda kind: isinstance(kind, type) and issubclass(kind, Tagged), tagged),
        (lambda kind: _origin(kind) in (typing.Union, types.UnionType), union),
        (lambda kind: _origin(kind) is tuple, sequence),
        (lambda kind: _origin(kind) in (Mapping, dict), mapping),
        (lambda kind: _origin(kind) is Literal, _choice),
        (lambda kind: _reader(kind) is not None, read),
    ):
        converter.register_structure_hook_func(applies, hook)
    converter.register_structure_hook(str, _text)
    converter.register_structure_hook(bool, _truth)
    converter.register_structure_hook(float, lambda value, _: Number().read(value, None))
    converter.register_structure_hook(int, lambda value, _: Number(whole=True).read(value, None))
    return converter


class _Nested(InputError):
    """Lines whose places go on from the place of the list or table that holds them."""


def _reader(kind: Any) -> Any:
    marks = getattr(kind, "__metadata__", ())
    return next((mark for mark in marks if isinstance(mark, Number | Numbers)), None)


def _shape(kind: Any) -> str:
    if get_origin(kind) is tuple or isinstance(_reader(kind), Numbers):
        return "list"
    if kind is str or get_origin(kind) is Literal:
        return "text"
    is_table = attrs.has(kind) or get_origin(kind) in (Mapping, dict)
    return "table" if is_table else "number"


def _shape_of(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "list"
    if isinstance(value, str):
        return "text"
    return "table" if isinstance(value, Mapping) else "number"


def _table(value: Any) -> Mapping[Any, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{echo(value)} is not a table. Give keys and values: {{ key = value }}.")
    return value


def _text(value: Any, _: Any) -> str:
    if not isinstance(value, str | int) or isinstance(value, bool):
        raise InputError(f"{echo(value)} is not text. Put it in quotes.")
    return str(value)


def _truth(value: Any, _: Any) -> bool:
    if (word := str(value).strip().lower()) not in _TRUTH:
        raise InputError(f"{echo(value)} is neither true nor false. Give one of the two.")
    return _TRUTH[word]


def _choice(value: Any, kind: Any) -> Any:
    by_word = {str(choice): choice for choice in get_args(kind)}
    if str(value) not in by_word:
        raise InputError(f"{echo(value)} is unknown. {suggest(value, by_word)}")
    return by_word[str(value)]


def _explain(error: BaseException, place: str) -> Iterator[str]:
    def within(key: object) -> str:
        return f"{place}.{key}" if place else str(key)

    if isinstance(error, cattrs.ClassValidationError):
        of_fields, of_table = error.group_exceptions()
        for cause in of_table:
            yield from _explain(cause, place)
        for cause, note in of_fields:
            if isinstance(cause, KeyError):
                yield f"{within(note.name)}: is missing. Add it."
            else:
                yield from _explain(cause, within(note.name))
    elif isinstance(error, cattrs.ForbiddenExtraKeysError):
        known = [field.name for field in attrs.fields(error.cl) if field.init]
        if issubclass(error.cl, Tagged):
            known += ["distribution", "process", "rate"] if "mean" in known else [error.cl.tag_key]
            known += error.cl.shared_keys
        for key in sorted(map(str, error.extra_fields)):
            others = (word for word in known if word != key)
            yield f"{within(key)}: unknown key. {suggest(key, others)}"
    elif isinstance(error, _Nested):
        yield from (place + line if place else line.lstrip(".") for line in error.args[0])
    else:
        for line in error.lines if isinstance(error, Mistakes) else [str(error)]:
            yield f"{place}: {line}" if place else line
