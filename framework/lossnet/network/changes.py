"""A scenario's dotted keys, and what they do to the data of a network file."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import FrozenDict, Number
from lossnet.core.schema import Mistakes, Tagged, read_at, structure, unstructure
from lossnet.network import lookup
from lossnet.network.elements import BY_SHIFT
from lossnet.network.laws import Law
from lossnet.network.mixture import require_scalable, with_mean
from lossnet.network.shifts import start_with_numbers

BASE, DEMAND, STAYS, EVERY, REMOVED = "base", "demand", "stays", "*", "none"
TABLES = ("stations", "classes", "sources", "limits", "shifts", "run", "options")
Place = tuple[str, ...]
Changes = Mapping[str, Any]
_NAMED = ("stations", "classes", "sources", "shifts")
_BY_NAME = (*BY_SHIFT, "next", "first")  # tables that may gain a name, which may hold dots
_KIND_OF_TAG = {"distribution": "laws", "process": "arrivals"}
_OF_THE_MEAN = {
    "mean": Number(positive=True, unit="time"),
    "rate": Number(positive=True, unit="rate"),
}
_DEEPEST = 12


def read_scenarios(given: Any) -> FrozenDict[Changes]:
    """Each scenario as one flat table, whether its keys were dotted or nested."""
    example = "as in winter = { demand = 1.2 }"
    if not isinstance(given, Mapping):
        raise Mistakes([f"scenarios: {echo(given)} is not a table. Name each, {example}."])
    found = {}
    for name, table in given.items():
        if str(name).strip().casefold() in (BASE, "all", ""):
            problem = f"the name {echo(name)} is reserved. Choose another."
        elif not isinstance(table, Mapping):
            problem = f"{echo(table)} is not a table. Give what changes, {example}."
        else:
            pairs = [(key, _value(key, value)) for key, value in _flattened(table, 0)]
            found[str(name)] = flat = FrozenDict(pairs)
            if len(flat) == len(pairs):
                continue
            keys = [key for key, _ in pairs]
            problem = f"{max(keys, key=keys.count)} is given twice. Keep one."
        raise Mistakes([f"scenarios.{name}: {problem}"])
    return FrozenDict(found)


def _flattened(table: Mapping[Any, Any], depth: int) -> Iterator[tuple[str, Any]]:
    for key, given in table.items():
        value = unstructure(given, keep=True)
        if isinstance(value, Mapping) and value and depth < _DEEPEST:
            yield from ((f"{key}.{rest}", leaf) for rest, leaf in _flattened(value, depth + 1))
        else:
            yield str(key), value


def _value(key: str, value: Any) -> Any:
    if re.fullmatch(r"(run|shifts\..+)\.start", key):
        value = start_with_numbers(value)
    return REMOVED if value is None else _frozen(value)


def _frozen(value: Any) -> Any:
    """YAML, tables and `--vary` give numbers as text. A name such as "01" stays as it is."""
    if isinstance(value, str) and re.fullmatch(
        r"-?(0|[1-9][0-9]{0,14})(\.[0-9]*[1-9]|\.0)?", value
    ):
        return float(value) if "." in value else int(value)
    if isinstance(value, Mapping):
        return FrozenDict((key, _frozen(item)) for key, item in value.items())
    return tuple(map(_frozen, value)) if isinstance(value, list) else value


def apply(data: dict[str, Any], changes: Changes, time_unit: str | None) -> dict[str, list[Place]]:
    """Change `data` in place, and return the places that each key reached.

    Keys with `*` go first, so that one with a name overrides them. So does a change of
    distribution, which decides what other keys there are.
    """

    def turn(key: str) -> tuple[bool, bool]:
        parts = key.split(".")
        return EVERY not in parts, parts[-1] not in _KIND_OF_TAG

    reached = {}
    for key in sorted(changes, key=turn):
        reached[key] = list(_set(data, key, changes[key], ()))
        if not reached[key]:
            raise InputError(f"{key}: matches nothing that the network has. Remove it.")
    places = {at for each in reached.values() for at in each if at[-1] in _OF_THE_MEAN}
    for place in sorted(places, key=lambda at: (-len(at), at)):
        table: Any = data
        for name in place[:-1]:
            table = table[int(name) - 1] if isinstance(table, list) else table.get(name, {})
        read_at(".".join(place), _scale_to_mean, table, place[-1], time_unit)
    return reached


def _scale_to_mean(table: Any, key: str, time_unit: str | None) -> None:
    """Where a distribution has no mean among its keys, scale those that it has."""
    if key not in table or not (kind := _member(table, "distribution")):
        return
    if attrs.fields_dict(kind).keys() & {"mean", key}:
        return
    require_scalable(kind)
    value = _OF_THE_MEAN[key].read(table.pop(key), time_unit)
    law = structure({k: v for k, v in table.items() if k != "process"}, Law, time_unit)
    table.update(with_mean(law, value if key == "mean" else 1 / value).to_table())


def _member(table: Mapping[str, Any], key: str) -> Any:
    """The class that a table's `distribution` or `process` names, if any."""
    tag = str(table.get(key)).strip().casefold()
    return next((x for x in lookup.members(_KIND_OF_TAG[key]) if x.tag.casefold() == tag), None)


def _set(table: Any, key: str, value: Any, above: Place) -> Iterator[Place]:
    for name, rest in _matches(table, key, above):
        here = (*above, name)
        slot = int(name) - 1 if isinstance(table, list) else name
        if rest:
            table[slot] = _opened(table, slot, here)
            yield from _set(table[slot], rest, value, here)
        elif isinstance(value, str) and value.casefold() == REMOVED and isinstance(table, dict):
            if table.pop(name, None) is not None:
                yield here
        else:
            if isinstance(table, dict):
                _make_way(table, name, value)
            table[slot] = unstructure(value, keep=True)
            yield here


def _matches(table: Any, key: str, above: Place) -> list[tuple[str, str]]:
    """The entries that the key begins with, each with what is left of the key."""
    is_list = isinstance(table, list)
    names = [str(n + 1) for n in range(len(table))] if is_list else list(map(str, table))
    first, _, rest = key.partition(".")
    if found := [name for name in names if key == name or key.startswith(f"{name}.")]:
        name = max(found, key=len)
        return [(name, key[len(name) + 1 :])]
    if first == EVERY and above:
        return [(name, rest) for name in names]
    whole = ".".join([*above, key])
    if is_list:
        place = ".".join(above)
        raise InputError(
            f"{whole}: {place} is a list of {len(names)}. Give a position from 1, or * for "
            f"every one, as in {place}.*.{key}."
        )
    if not above:
        hint = suggest(first, [DEMAND, STAYS, *names])
        raise InputError(f"{whole}: a scenario cannot change {echo(first)}. {hint}")
    if (len(above) == 1 and above[0] in _NAMED) or above[2:] == ("steps",):
        raise InputError(f"{whole}: matches nothing. {nearest(key, names, above)}")
    return [(key, "")] if len(above) > 2 and above[-1] in _BY_NAME else [(first, rest)]


def nearest(key: str, names: list[str], above: Place) -> str:
    """The whole key with the nearest name in it. A name may hold dots, so try each split."""
    for cut in [*(dot.start() for dot in re.finditer(r"\.", key)), len(key)][:_DEEPEST]:
        if near := re.fullmatch(r"Did you mean '(.*)'\?", suggest(key[:cut], names), re.DOTALL):
            return f"Did you mean '{'.'.join(above)}.{near[1]}{key[cut:]}'?"
    return suggest(key, names)


def _opened(table: Any, slot: Any, place: Place) -> Any:
    """The entry as a table or a list that can be changed."""
    entry = table[slot] if isinstance(table, list) else table.get(slot)
    if isinstance(entry, Tagged):
        return entry.to_table()
    if entry is None or isinstance(entry, dict | list):
        return {} if entry is None else entry
    if slot in BY_SHIFT and table.get("shifts"):
        return dict.fromkeys(table["shifts"], entry)
    where = ".".join(place)
    raise InputError(f"{where}: is {echo(entry)}, which has no keys. Give {where} a value.")


def _make_way(table: dict[str, Any], key: str, value: Any) -> None:
    """Remove what the new key replaces: a mean's rate, or the keys of another distribution."""
    if key in ("mean", "rate") and key not in table:
        table.pop("rate" if key == "mean" else "mean", None)
    if key not in _KIND_OF_TAG or table.get(key) == value:
        return
    if member := _member({key: value}, key):
        kept = {*attrs.fields_dict(member), *member.shared_keys, "process"}
        kept |= {"rate"} if kept & {"mean", "gaps"} else set()
        for old in table.keys() - kept:
            del table[old]
