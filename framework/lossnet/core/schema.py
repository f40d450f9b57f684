"""Between plain data and attrs classes, with every mistake reported at its place.

A field's annotation is its whole specification. See `lossnet.core.fields`.
"""

import datetime
import functools
import itertools
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, Self, TypeVar, get_args, get_origin

import attrs
import cattrs
import cattrs.gen
import numpy as np

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import FrozenDict, Number, Numbers
from lossnet.core.named import Named, require_attrs
from lossnet.core.shadowing import shadowing

T = TypeVar("T")
Hook = Callable[[Any, Any], Any]
MOST_MISTAKES_SHOWN = 30
_origin: Callable[[Any], Any] = get_origin  # whose overloads mislead mypy in a lambda
_LISTS = (tuple, list, Sequence)
_SCALARS = {"text", "number", "truth"}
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


class Tagged(Named):
    """A family of classes among which one key of a table chooses, such as `distribution`."""

    __slots__ = ()
    tag_key: ClassVar[str]
    tag: ClassVar[str]  # the same as `name`. A class may set either, and inherits neither
    shared_keys: ClassVar[tuple[str, ...]] = ()  # every member takes them, and `choose` reads them
    example: ClassVar[Mapping[str, Any]] = {}  # values for `check-plugin` of keys with no default
    _draws: ClassVar[str]  # the method that draws
    _needs: ClassVar[tuple[str, ...]]  # what every member must have besides
    # What a class says of its own draws, each with what is safe to say of any draws.
    _claims: ClassVar[Mapping[str, Any]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        """A subclass that draws in its own way inherits no claim about its parent's draws."""
        super().__init_subclass__(**options)
        own = vars(cls)
        name = own.get("name", own.get("tag", cls.__name__))
        unsaid = {key: name for key in ("name", "tag") if key not in own}
        if not is_built_in(cls):
            drawn_at = _depth(cls, cls._draws)
            unsaid |= {key: v for key, v in cls._claims.items() if _depth(cls, key) > drawn_at}
        for key, value in unsaid.items():
            setattr(cls, key, value)

    @classmethod
    def choose(cls, table: dict[str, Any], time_unit: str | None) -> tuple[type, dict[str, Any]]:
        """The member that the table describes, and the keys to build it from."""
        raise NotImplementedError

    @classmethod
    def member(cls, members: Iterable[type["Tagged"]], table: dict[str, Any]) -> type:
        """Take the tag out of the table and return its class. The first is the default."""
        if cls.tag_key not in table:
            return next(iter(members))
        tag, known = table.pop(cls.tag_key), {}
        for member in members:
            if member.tag.casefold() == str(tag).strip().casefold():
                return member
            known[member.tag] = member
        raise InputError(f"{cls.tag_key} = {echo(tag)} is unknown. {suggest(tag, known)}")

    @property
    def doubt(self) -> str | None:
        """How trial draws refute what a plugin's class says of itself, if they do."""
        return None

    def with_options(self, options: Mapping[str, Any], time_unit: str | None = None) -> Self:
        """A copy with these keys, each checked against its annotation."""
        keys = _changed_fields(self, keep=True) | {**options}
        changed: Self = structure_member(keys, type(self), time_unit)
        return changed

    def to_table(self) -> dict[str, Any]:
        """Even defaults are written, so that a file outlasts a change in a plugin's."""
        values = ((field, getattr(self, field.name)) for field in _keys(type(self)))
        written = {
            field.name: unstructure(value)
            for field, value in values
            if not (field.default in (None, ()) and _is_default(field, value))
        }
        return {self.tag_key: self.tag, **written}


def is_built_in(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == "lossnet"


def _depth(cls: type, key: str) -> int:
    """How far up a class's ancestry an attribute is set."""
    return next(depth for depth, base in enumerate(cls.__mro__) if key in vars(base))


def _keys(cls: type) -> list["attrs.Attribute[Any]"]:
    hidden = shadowing(cls)
    return [field for field in attrs.fields(cls) if field.init and field.name not in hidden]


def require_member(cls: type[Tagged]) -> None:
    """Refuse a class of a law or of arrivals that would be misread, or would fail later."""
    if is_built_in(cls):
        return
    require_attrs(cls)
    title, keys = cls.__name__, {field.name for field in _keys(cls)}
    if "__attrs_attrs__" not in vars(cls.__mro__[_depth(cls, "__init__")]):
        raise InputError(f"{title} has an __init__. Give it fields under @attrs.frozen instead.")
    for key in sorted(keys & {"name", "tag", "kind", "example", cls.tag_key, *cls.shared_keys}):
        remedy = "Remove its annotation" if key in ("name", "tag", "example") else "Rename it"
        raise InputError(f"{title} has the field '{key}', which lossnet uses. {remedy}.")
    for key in cls._needs:
        if key not in keys and not hasattr(cls, key):
            raise InputError(f"{title} has no {key}. Give it a field or a property of that name.")
    drawer = cls.__mro__[drawn_at := _depth(cls, cls._draws)]
    if Tagged in drawer.__bases__ or (hasattr(cls, "stream") and _depth(cls, "stream") < drawn_at):
        raise InputError(f"{title} has no {cls._draws} method of its own. Write its draws there.")


def structure(data: Any, kind: type[T], time_unit: str | None = None, place: str = "") -> T:
    """Build `kind` from plain data, or raise `Mistakes` with all that is wrong."""
    try:
        return _converter(time_unit).structure(data, kind)
    except (cattrs.BaseValidationError, InputError) as error:
        raise Mistakes(list(_explain(error, place))) from None


def structure_member(
    keys: Mapping[str, Any], cls: type[Tagged], time_unit: str | None = None
) -> Any:
    """Build this very class of a law or of arrivals, whether or not its name is known."""
    return structure(_Chosen(cls, unstructure(keys, keep=True)), cls, time_unit, cls.name)


class _Chosen(NamedTuple):
    member: type
    table: dict[str, Any]


def read_option(place: str, value: object, number: Number) -> float:
    """Check one numeric argument of a call or a command."""
    return read_at(place, number.read, value, None)


def read_at(place: str, read: Callable[..., T], *arguments: Any) -> T:
    """`read(*arguments)`, with `place` put before the message of any `InputError`."""
    try:
        return read(*arguments)
    except InputError as error:
        raise Mistakes([f"{place}: {error}"]) from None


def unstructure(value: Any, keep: bool = False) -> Any:
    """Plain data that `structure` reads back. Fields left at their default are left out.

    With `keep`, laws and arrivals stay objects, since no name may lead back to their classes.
    """
    if isinstance(value, Tagged):
        return _plainest(value) if keep else value.to_table()
    if attrs.has(type(value)):
        return _changed_fields(value, keep)
    if isinstance(value, Mapping):
        return {key: unstructure(item, keep) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, datetime.time):  # as TOML gives a bare 07:00:00
        return value.isoformat()
    if isinstance(value, list | tuple | range):
        return [item if type(item) is float else unstructure(item, keep) for item in value]
    return value


def _plainest(part: Tagged) -> Any:
    """A subclass that is only another way to write a built-in stands for that built-in."""
    if is_built_in(cls := type(part)):
        return part
    parent = next(filter(is_built_in, cls.__mro__))
    own = [base for base in cls.__mro__[:-1] if not is_built_in(base)]
    keys = {field.name for field in _keys(parent)}
    # Python and attrs add special methods to a class, and `Tagged` its name and safe claims.
    changed = {
        key
        for base in own
        for key, value in vars(base).items()
        if hasattr(parent, key) and key not in {"name", "tag", *keys} and not key.startswith("__")
        if key not in cls._claims or value is not cls._claims[key]
    }
    if "to_table" in changed and cls._draws not in changed:
        table = part.to_table()
        return part if table.get(cls.tag_key) == cls.name else table
    if changed or not keys or cls.name != cls.__name__ or len(_keys(cls)) > len(keys):
        return part
    return parent(**{key: getattr(part, key) for key in keys})


def _changed_fields(instance: Any, keep: bool) -> dict[str, Any]:
    return {
        field.name: unstructure(value, keep)
        for field in _keys(type(instance))
        if not _is_default(field, value := getattr(instance, field.name))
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
        if issubclass(cls, Tagged):
            require_member(cls)
        build = cattrs.gen.make_dict_structure_fn(cls, converter)
        return lambda value, _: build(_table(value), cls)

    def tagged(value: Any, family: Any) -> Any:
        if isinstance(value, _Chosen):
            member, table = value
        elif isinstance(value, family):
            member, table = type(value), _changed_fields(value, keep=True)
        elif family.tag_key == "distribution" and _is_amount(value):
            mean = f'"{value}"' if isinstance(value, str) else value
            raise InputError(f"{echo(value)} is not a table. Write {{ mean = {mean} }}.")
        else:
            member, table = family.choose(dict(_table(value)), time_unit)
        built = member_hook(member)(table, member)
        return built if is_built_in(member) else _hashable(built)

    def union(value: Any, kind: Any) -> Any:
        """The first member that takes the value, of those with its shape and then the scalars."""
        if value is None and types.NoneType in get_args(kind):
            return None
        members = [member for member in get_args(kind) if member is not types.NoneType]
        shape = _shape_of(value)
        tries = [(value, member) for member in members if _shape(member) == shape]
        # A cell or `--set` gives a number as text, and one word as a list if a list is allowed.
        lone = value[0] if shape == "list" and len(value) == 1 and tries else value
        if _shape_of(lone) in _SCALARS:
            tries += [(lone, each) for each in members if _shape(each) in _SCALARS - {shape}]
        errors = []
        for given, member in tries or [(value, members[0])]:
            try:
                return converter.structure(given, member)
            except (cattrs.BaseValidationError, InputError) as error:
                errors.append((get_origin(member) is Literal, error))
        is_choice, first = min(errors, key=lambda pair: pair[0])
        words = [word for each in members if get_origin(each) is Literal for word in get_args(each)]
        if words and type(first) is InputError and not is_choice:
            raise InputError(f"{first} Or give {' or '.join(map(echo, words))}.")
        raise first

    def sequence(value: Any, kind: Any) -> Any:
        if _shape_of(value) != "list":
            raise InputError(f"{echo(value)} is not a list. Put it in square brackets.")
        kinds = _entry_kinds(value, kind)
        built = entries(dict(enumerate(value, start=1)), kinds).values()
        return list(built) if get_origin(kind) is list else tuple(built)

    def mapping(value: Any, kind: Any) -> Any:
        named = {_text(key, str): item for key, item in _table(value).items()}
        return FrozenDict(entries(named, itertools.repeat(get_args(kind)[1])))

    def entries(items: Mapping[Any, Any], kinds: Iterable[Any]) -> dict[Any, Any]:
        built = {}
        lines: list[str] = []
        for (key, item), kind in zip(items.items(), kinds, strict=False):
            try:
                built[key] = converter.structure(item, kind)
            except (cattrs.BaseValidationError, InputError) as error:
                lines += _explain(error, f"[{key}]" if isinstance(key, int) else f".{key}")
        if lines:
            raise _Nested(lines)
        return built

    def read(value: Any, kind: Any) -> Any:
        numbers = _reader(kind).read(value, time_unit)
        if isinstance(numbers, tuple):
            _entry_kinds(numbers, kind.__origin__)
        return numbers

    member_hook = functools.cache(table_hook)
    converter.register_structure_hook_factory(attrs.has, table_hook)
    for applies, hook in (
        (lambda kind: isinstance(kind, type) and issubclass(kind, Tagged), tagged),
        (lambda kind: _origin(kind) in (typing.Union, types.UnionType), union),
        (lambda kind: _origin(kind) in _LISTS, sequence),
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


def _hashable(part: T) -> T:
    try:
        hash(part)
    except TypeError:
        raise InputError(
            f"{type(part).__name__} has a field that can change. Annotate lists as tuples."
        ) from None
    return part


def _entry_kinds(values: Sequence[Any], kind: Any) -> Iterable[Any]:
    """The annotation of each entry of a list, whose length a tuple's annotation may fix."""
    kinds = get_args(kind)
    if get_origin(kind) is not tuple or not kinds or kinds[-1] is ...:
        return itertools.repeat(kinds[0] if kinds else Any)
    if len(values) != len(kinds):
        raise InputError(f"{echo(values)} is a list of {len(values)}. Give exactly {len(kinds)}.")
    return kinds


def _shape(kind: Any) -> str:
    if kind is bool:
        return "truth"
    if get_origin(kind) in _LISTS or isinstance(_reader(kind), Numbers):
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
    if isinstance(value, bool):
        return "truth"
    return "table" if isinstance(value, Mapping | Tagged) else "number"


def _is_amount(value: Any) -> bool:
    """Whether it is a number, with or without a unit."""
    return isinstance(value, str | int | float) and str(value)[:1].isdigit()


def _table(value: Any) -> Mapping[Any, Any]:
    if isinstance(value, Tagged):  # such as a law for arrivals, as their gaps
        if not is_built_in(type(value)):
            raise InputError(f"{value!r} is one of the {value.kind}, and cannot stand here.")
        return value.to_table()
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
