"""Between a network's data and tables: a row for each station or class, a column for each key."""

import re
from collections.abc import Iterator, Mapping
from itertools import zip_longest
from typing import Any

import attrs

from lossnet.core.errors import InputError, echo, some_of, suggest
from lossnet.core.schema import Mistakes
from lossnet.core.units import has_unit
from lossnet.files import shift_cells, step_cells
from lossnet.files.network_text import inline
from lossnet.files.numerals import Numerals, cell_text
from lossnet.files.sheets import Sheet, data_rows, folded, is_remark, tidy
from lossnet.files.spreadsheets import unescaped
from lossnet.files.syntax import parse
from lossnet.hooks import registry
from lossnet.hooks.models import models_with
from lossnet.network.elements import (
    BY_SHIFT,
    CustomerClass,
    Station,
    has_own_key,
    step_type,
    takes_pools,
)
from lossnet.network.shifts import NO_END, Shift

Keys = tuple[str, ...]
Cell = str | float | None
NAME_HEADINGS = ("name", "station", "class", "source")
STEP_HEADINGS = ("class", "step", "at", "next")
SHIFT_HEADINGS = ("name", "shift", "start", "length")
SETTING_HEADINGS = ("setting", "key", "value")
_SYNONYMS: dict[str, Keys] = {
    **dict.fromkeys(("mean", "meanstay", "meanservice"), ("service", "mean")),
    **dict.fromkeys(("distribution", "law"), ("service", "distribution")),
    **dict.fromkeys(("rate", "arrivalrate"), ("arrivals", "rate")),
    **dict.fromkeys(("servers", "today"), ("capacity",)),
    **dict.fromkeys(("maxutilization", "maxoccupancy"), ("max_utilisation",)),
    "traveltime": ("travel",),
    "cv": ("service", "cv"),
    "service": ("service",),
    "process": ("arrivals", "process"),
}
_OF_A_SHIFT = {"starts": "start", "starttime": "start", "duration": "length"}
_TEXT_KEYS = {"name", "model", "time_unit", "source", "path", "file", "rows", "sheet", "ignore"}
_LIST_KEYS = {"rates", "values", "initial", "times", "ignore"}
_TIME_KEYS = ("travel", "standard")
_CASELESS_TABLES = (
    "service",
    "arrivals",
    "station",
    "patience",
)  # whose keys are ours, and so have no case
_DRAWN = ("laws", "arrivals")
_TEXT_TYPES = (str, str | None, "str", "str | None")
_TEXT_LIST = re.compile(r'\[\s*["\]]')
_NESTED_LIST = re.compile(r'\[\s*[\[\]"]')
_OF_SHIFTS = "does not give each shift one number. Write them as in day: 9; night: 4."
_LONGEST_CELL = 32_767  # in a spreadsheet


def read_rows(sheet: Sheet, row_type: type[Any] | None) -> dict[str, Any]:
    """The rows by name. `row_type` has the keys that a row takes; a source's are not checked."""
    words = SHIFT_HEADINGS[:2] if row_type is Shift else NAME_HEADINGS
    name, columns = _columns(sheet, row_type, words)
    shares = ("first",) if step_type(row_type) else ()
    rows = _read(sheet, row_type, name, columns, shares)
    return {label: table for (_, label), table in rows.items()}


def add_steps(sheet: Sheet, class_type: type, classes: Mapping[str, Any]) -> None:
    """Give raw classes their rows of a table of steps. A blank class is that of the row above."""
    owner = sheet.column("class", "the steps")
    others = attrs.evolve(
        sheet, header=tuple("#" if n == owner else h for n, h in enumerate(sheet.header))
    )
    name, columns = _columns(others, step_type(class_type), ("step", "name"))
    steps: dict[str, dict[str, Any]] = {}
    rows = _read(sheet, step_type(class_type), name, columns, ("next",), owner)
    for (whose, label), table in rows.items():
        if isinstance(table.get("next"), str):
            table["next"] = {table["next"]: 1}
        steps.setdefault(whose, {})[label] = table
    for whose, tables in steps.items():
        if not isinstance(classes.get(whose), dict):
            raise InputError(
                f"{sheet.place}: there is no class {echo(whose)}. {suggest(whose, classes)}"
            )
        if "steps" in classes[whose]:
            raise InputError(f"classes.{whose}: has steps here and in {sheet.place}. Keep one.")
        classes[whose]["steps"] = tables


def _read(
    sheet: Sheet,
    row_type: type[Any] | None,
    name: int,
    columns: Mapping[int, Keys],
    share_keys: Keys,
    owner: int | None = None,
) -> dict[tuple[str, str], dict[str, Any]]:
    """The rows by owner and name. Only steps have a column for their `owner`."""
    rows = data_rows(sheet, name)
    shares = {n for n, keys in columns.items() if keys == share_keys}
    pools = {n for n, keys in columns.items() if keys == ("at",) and owner is not None}
    kind: type = row_type or object
    has_routes = not has_own_key(kind, "routes") and issubclass(kind, CustomerClass)
    routes = next((n for n, keys in columns.items() if has_routes and keys == ("routes",)), None)
    texts = {n for n, keys in columns.items() if _is_own_text(keys, row_type)}
    numeric = [n for n, keys in columns.items() if keys[-1] not in _TEXT_KEYS and n != routes]
    ours = {n: k[0] for n, k in columns.items() if not k[1:] and shift_cells.is_ours(kind, k[0])}
    lists = {n for n, key in ours.items() if key == "shifts"}
    by_shift = {n for n, key in ours.items() if key in BY_SHIFT}
    numeric = [n for n in numeric if n not in texts | shares | pools | lists]
    pieces = [piece.strip() for _, row in rows for n in numeric for piece in row[n].split(";")]
    pieces += [text for _, row in rows for n in shares for text in step_cells.share_texts(row[n])]
    numerals, built, mistakes, whose = Numerals(pieces, sheet.delimiter), {}, [], ""
    for number, cells in rows:
        label, table = unescaped(cells[name]), dict[str, Any]()
        whose = "" if owner is None else unescaped(cells[owner]) or whose
        if any(cell and not heading for cell, heading in zip_longest(cells, sheet.header)):
            mistakes.append(f"row {number}: has a cell under no heading. Add one, or clear it.")
        elif not label or (whose, label) in built:
            problem = f"{echo(label)} is given twice" if label else "has no name"
            mistakes.append(f"row {number}: {problem}. Give it its own name, or remove the row.")
        for n, keys in columns.items():
            try:
                if n in texts:
                    _put(table, keys, unescaped(cells[n]) or None)
                elif n in lists:
                    _put(table, keys, _shift_names(cells[n]))
                elif n in by_shift and re.match(r"(?!\[).*[:=]", cells[n], re.DOTALL):
                    _put(table, keys, _shares(cells[n], numerals, _OF_SHIFTS))
                elif n in shares:
                    _put(table, keys, _shares(cells[n], numerals))
                elif n in pools or (
                    keys == ("path",) and takes_pools(row_type) and _NESTED_LIST.match(cells[n])
                ):
                    _put(table, keys, _pool(cells[n]))
                elif n == routes:
                    _put(table, keys, _routes(cells[n]))
                else:
                    _put(table, keys, _value(cells[n], keys, numerals))
            except InputError as error:
                mistakes.append(f"row {number}, column {echo(sheet.header[n])}: {error}")
        shift_cells.match_case(table, kind)
        built[whose, label] = table
    if mistakes:
        raise Mistakes(mistakes, sheet.place)
    return built


def _is_own_text(keys: Keys, row_type: type | None) -> bool:
    """Whether a plugin declares the key as text, so that 007 or 1,50 is no number."""
    if keys[-1] in _TEXT_KEYS:
        return False
    if row_type and len(keys) == 1:
        owners = [row_type]
    elif keys[-1] in _built_in_keys() or (row_type and keys[0] not in _CASELESS_TABLES):
        return False
    else:
        owners = [each.component for kind in _DRAWN for each in registry.entries(kind).values()]
    fields = [field for owner in owners if (field := attrs.fields_dict(owner).get(keys[-1]))]
    return bool(fields) and all(field.type in _TEXT_TYPES for field in fields)


def _columns(
    sheet: Sheet, row_type: type | None, words: Keys = NAME_HEADINGS
) -> tuple[int, dict[int, Keys]]:
    """The column of names, and the keys that each other column fills."""
    headings = {n: heading for n, heading in enumerate(sheet.header) if not is_remark(heading)}
    names = (n for word in words for n in headings if folded(headings[n]) == word)
    if (name := next(names, None)) is None:
        raise InputError(
            f"{sheet.place}: no column is headed '{words[0]}'. Add one, for the row's name."
        )
    del headings[name]
    columns, mistakes = dict[int, Keys](), []
    for n, heading in headings.items():
        if (keys := _keys(heading, row_type)) is None:
            fields = attrs.fields_dict(row_type) if row_type else {}
            remedy = suggest(heading, [*fields, "service mean", "service cv"])
            if row_type is Shift and folded(heading).startswith(("end", "finish")):
                remedy = NO_END
            if able := _models_with_column(heading, row_type):
                remedy = f"Set the model to one that takes it: {some_of(able)}."
            if re.search(r"[(\[]", heading):
                remedy += " Write any unit in the cells, as in 8 min."
            mistakes.append(f"column {echo(heading)} is unknown. {remedy} To skip it, put # first.")
        elif keys in columns.values():
            mistakes.append(f"column {echo(heading)} repeats an earlier one. Remove one of them.")
        else:
            columns[n] = keys
    if mistakes:
        raise Mistakes(mistakes, sheet.place)
    return name, columns


def _models_with_column(heading: str, row_type: type | None) -> list[str]:
    words = re.split(r"[\s._]+", heading.lower())
    for group, base in (("stations", Station), ("classes", CustomerClass)):
        if row_type and issubclass(row_type, base):
            return models_with(group, "_".join(words)) or models_with(group, words[0])
    return []


def _keys(heading: str, row_type: type | None) -> Keys | None:
    """("service", "mean") from "Service mean", "service.mean", "SERVICE_MEAN" or "mean"."""
    if row_type is None:
        return (_inner_key(heading),)
    fields = attrs.fields_dict(row_type)
    for field in sorted(fields, key=len, reverse=True):
        if folded(field) == folded(heading):
            return (field,)
    if row_type is Shift and (key := _OF_A_SHIFT.get(folded(heading))):
        return (key,)
    if (keys := _SYNONYMS.get(folded(heading))) and keys[0] in fields:
        return keys
    first, *rest = re.split(r"[\s._]+", heading, maxsplit=1)
    outer = next((each for each in fields if each in (first.lower(), first.lower() + "s")), None)
    if outer is None or not rest or (outer in _TIME_KEYS and not has_own_key(row_type, outer)):
        return None
    return outer, _inner_key(rest[0]) if outer in _CASELESS_TABLES else rest[0]


def _inner_key(word: str) -> str:
    """A key as the laws or arrivals that have it spell it, which may be with _ or capitals."""
    if folded(word) in _built_in_keys():  # a plugin may read a table while it is half imported
        return folded(word)
    entries = (each for kind in _DRAWN for each in registry.entries(kind).values())
    keys = [key for entry in entries for key in attrs.fields_dict(entry.component)]
    alike = [key for key in keys if folded(key) == folded(word)]
    return word if word in alike else next(iter(alike), folded(word))


def _built_in_keys() -> set[str]:
    classes = [entry.component for kind in _DRAWN for entry in registry.built_in(kind).values()]
    keys = ((cls.tag_key, *cls.shared_keys, *attrs.fields_dict(cls)) for cls in classes)
    return _TEXT_KEYS.union(*keys)


def read_settings(sheet: Sheet) -> dict[str, Any]:
    """The top of a network file, from rows of a setting such as limits.budget and its value."""
    value = sheet.column("value", "the settings")
    others = [n for n, heading in enumerate(sheet.header) if heading and n != value]
    if not others:
        raise InputError(f"{sheet.place}: no column is headed 'setting'. Add one, for the keys.")
    key = next((n for n in others if folded(sheet.header[n]) in SETTING_HEADINGS), others[0])
    rows = [(number, list(map(tidy, cells))) for number, cells in sheet.rows]
    numerals = Numerals((cells[value] for _, cells in rows), sheet.delimiter)
    data: dict[str, Any] = {}
    for number, cells in rows:
        if cells[key].startswith("#") or not cells[value]:
            continue
        if not cells[key]:
            raise InputError(f"{sheet.place}: row {number} has a value but no setting. Name it.")
        keys = tuple(re.sub(r"[\s-]+", "_", k.strip().lower()) for k in cells[key].split("."))
        keys = ("limits", *keys) if keys in (("budget",), ("servers",)) else keys
        try:
            if keys in (("notes",), ("note",)):
                data.setdefault("notes", []).extend(_notes(cells[value]))
            elif keys == ("zones", "station", "shifts"):
                _put(data, keys, _shift_names(cells[value]))
            elif keys == ("zones", "rate") or (keys[0] == "words" and len(keys) > 1):
                _put(data, keys, unescaped(cells[value]))
            else:
                _put(data, keys, _value(cells[value], keys, numerals))
        except InputError as error:
            raise InputError(f"{sheet.place}: row {number}, {echo(cells[key])}: {error}") from None
    return data


def _notes(cell: str) -> list[Any]:
    """A row's one note, or its list of them."""
    text = unescaped(cell)
    return parse(f"value = {text}", "toml")["value"] if _TEXT_LIST.match(text) else [text]


def _value(cell: str, keys: Keys, numerals: Numerals) -> Any:
    text, key = unescaped(cell), keys[-1]
    if not text:
        return None
    if re.match(_TEXT_LIST if key in _TEXT_KEYS else r"[\[{]", text):
        return parse(f"value = {text}", "toml")["value"]
    if key == "path":
        return text  # it is split once the stations are known
    if key in _TEXT_KEYS and key not in _LIST_KEYS:
        return text
    pieces = [piece.strip() for piece in text.split(";")]
    if key in _TIME_KEYS and len({has_unit(p) for p in pieces if p not in ("", "0")}) > 1:
        raise InputError(f"only some of {echo(text)} have a unit. Give one to each.")
    values = pieces if key in _TEXT_KEYS else [_number(numerals.plain(p)) for p in pieces]
    return values if len(values) > 1 or key in _LIST_KEYS else values[0]


class _Routes(str):
    """Such as "a | b > c". It is split once the stations are known."""


def _routes(cell: str) -> Any:
    if re.match(r"\[\s*[\[\]]", text := unescaped(cell)):
        return parse(f"value = {text}", "toml")["value"]
    return _Routes(text) if text else None


def _pool(cell: str) -> Any:
    if _NESTED_LIST.match(text := unescaped(cell)):
        return parse(f"value = {text}", "toml")["value"]
    return step_cells.Pool(text) if text else None


def _shift_names(cell: str) -> Any:
    if _TEXT_LIST.match(text := unescaped(cell)):
        return parse(f"value = {text}", "toml")["value"]
    return shift_cells.read_names(text) or None


def _shares(cell: str, numerals: Numerals, *fault: str) -> Any:
    if (text := unescaped(cell)).startswith("{"):
        return parse(f"value = {text}", "toml")["value"]
    return step_cells.read_shares(text, numerals.plain, *fault) if text else None


def _number(text: str) -> Any:
    return int(text) if re.fullmatch(r"0|-?[1-9]\d{0,14}", text) else text


def _put(table: dict[str, Any], keys: Keys, value: Any) -> None:
    if value is None:
        return
    for key in keys[:-1]:
        if not isinstance(table := table.setdefault(key, {}), dict):
            raise InputError(f"{key} is given twice. Clear one of the cells.")
    if keys[-1] in table:
        raise InputError(f"{keys[-1]} is given twice. Clear one of the cells.")
    table[keys[-1]] = value


def split_paths(classes: Mapping[str, Any], stations: Mapping[str, Any]) -> None:
    """Turn "acute > rehab" into a list. Names may hold the other signs that could separate them."""
    for name, table in classes.items():
        if isinstance(text := table.get("path"), str):
            table["path"] = _split_path(text, stations)
        if isinstance(text := table.get("routes"), _Routes):
            table["routes"] = [_split_path(route, stations) for route in text.split("|")]
            if re.search("[;,\n]", text) and "|" not in text and text not in stations:
                raise InputError(
                    f"classes.{name}.routes: {echo(text)} may be one route or several. Put | "
                    "between routes and > between the links of one, as in a | b > c."
                )


def split_pools(classes: Mapping[str, Any], stations: Mapping[str, Any]) -> None:
    """Turn each step's "a | b" into a list."""
    for table in classes.values():
        steps = table.get("steps") if isinstance(table, dict) else None
        for step in steps.values() if isinstance(steps, dict) else ():
            if isinstance(step, dict) and isinstance(step.get("at"), step_cells.Pool):
                step["at"] = step_cells.split_pool(step["at"], stations)


def _split_path(text: str, stations: Mapping[str, Any]) -> list[Any]:
    ways = [
        [step_cells.split_pool(stop.strip(), stations) for stop in re.split(sign, text)]
        for sign in (r"\A(?!)", r"\s*(?:-?>|→)", ";", ",", "\n")
    ]
    return max(ways, key=lambda way: (_share_known(way, stations), len(way)))


def _share_known(path: list[Any], stations: Mapping[str, Any]) -> float:
    pools = [[entry] if isinstance(entry, str) else entry for entry in path]
    return sum(all(stop in stations for stop in pool) for pool in pools) / len(path)


def to_rows(tables: Mapping[str, Any], offered: tuple[str, ...] = ()) -> list[list[Cell]]:
    """A header and a row for each name. The `offered` columns are there even if empty."""
    rows = {name: dict(_flat(table, " ")) for name, table in tables.items()}
    headings = list(dict.fromkeys([*offered, *(key for row in rows.values() for key in row)]))
    return [["name", *headings], *([name, *map(row.get, headings)] for name, row in rows.items())]


def take_steps(classes: Mapping[str, Any]) -> list[list[Cell]]:
    """Move the classes' steps into a header and a row for each, and spell their `first`."""
    rows: list[dict[str, Cell]] = []
    for whose, table in classes.items():
        if "first" in table:
            table["first"] = step_cells.shares_cell(table["first"])
        for name, step in table.pop("steps", {}).items():
            if (at := step.get("at")) is not None:
                step["at"] = step_cells.pool_cell(at) or ([at] if isinstance(at, str) else at)
            if "next" in step:
                step["next"] = step_cells.shares_cell(step["next"])
            rows.append({"class": whose, "step": name, **dict(_flat(step, " "))})
    headings = list(dict.fromkeys([*STEP_HEADINGS, *(key for row in rows for key in row)]))
    return [[*headings], *([*map(row.get, headings)] for row in rows)]


def to_settings(data: Mapping[str, Any]) -> list[list[Cell]]:
    offered: dict[str, Cell] = dict.fromkeys(("time_unit", "limits.budget", "limits.servers"))
    given = dict(_flat({key: item for key, item in data.items() if key != "notes"}, "."))
    rows: list[list[Cell]] = [[k, v] for k, v in (given | offered | given).items()]
    for note in data.get("notes", ()):
        is_plain = note.isprintable() and not _TEXT_LIST.match(note)
        rows.append(["notes", note if is_plain else inline([note])])
    return [["setting", "value"], *rows]


def _flat(table: Mapping[str, Any], joint: str, depth: int = 1) -> Iterator[tuple[str, Cell]]:
    """Headings and cells. An inner table's keys are joined to its own, as in "service mean"."""
    for key, value in table.items():
        if isinstance(value, Mapping) and depth and all(k == k.strip("#_. ") for k in value):
            yield from ((key + joint + k, cell) for k, cell in _flat(value, joint, depth - 1))
        elif len(str(cell := _cell(key, value))) > _LONGEST_CELL:
            raise InputError(f"{key} is too long for a spreadsheet's cell. Save as .toml instead.")
        else:
            yield key, cell


def _cell(key: str, value: Any) -> Cell:
    if isinstance(value, str | float | int) and not isinstance(value, bool):
        return value
    if key == "path" and any(isinstance(stop, list) for stop in value):
        pools = list(filter(None, map(step_cells.pool_cell, value)))
        return " > ".join(pools) if len(pools) == len(value) else inline(value)
    if key == "path" and not any(re.search(r"^\[|[>→]|-$", stop) for stop in value):
        return " > ".join(value)
    if isinstance(value, list) and len(value) > 1 and all(type(v) in (int, float) for v in value):
        return "; ".join(map(cell_text, value))
    return inline(value)
