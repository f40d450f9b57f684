"""Between a network's scenarios and a table with a row for each key that one changes."""

import re
import unicodedata
import warnings
from collections.abc import Mapping
from typing import Any

from lossnet.core.errors import InputError, LossnetWarning, echo
from lossnet.files.network_text import inline
from lossnet.files.numerals import Numerals, cell_text
from lossnet.files.sheets import Sheet, data_rows, folded, tidy
from lossnet.files.spreadsheets import unescaped
from lossnet.files.syntax import parse

HEADINGS = ("scenario", "key", "value")
_NUMBER = re.compile(r"[-+]?(?!0\d)(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE)
_OF_NAMES = ("path", "routes", "source", "shifts", "at", "first")
_TOML = ("[", "{", '"')


def holds_scenarios(sheet: Sheet) -> bool:
    """A planner's workbook may have a sheet of this name for its own ends."""
    if not (holds := set(HEADINGS) <= set(map(folded, sheet.header))):
        note = f"{sheet.place}: was not read, since its columns are not scenario, key and value."
        warnings.warn(note, LossnetWarning, stacklevel=2)
    return holds


def read_scenarios(sheet: Sheet) -> dict[str, dict[str, Any]]:
    """A blank scenario is that of the row above."""
    columns = [sheet.column(heading, "the scenarios") for heading in HEADINGS]
    rows = [
        (n, [unescaped(cells[c]) for c in columns]) for n, cells in data_rows(sheet, columns[0])
    ]
    numerals = Numerals((p.strip() for _, row in rows for p in row[2].split(";")), sheet.delimiter)
    scenarios: dict[str, dict[str, Any]] = {}
    name, spellings = "", dict[str, str]()
    for number, (label, key, cell) in rows:
        try:
            if not (name := label or name):
                raise InputError("has no scenario. Name it.")
            first = spellings.setdefault(folded(unicodedata.normalize("NFKC", name)), name)
            if first != name and name not in scenarios:
                warnings.warn(
                    f"{sheet.place}: {echo(first)} and {echo(name)} were read as two scenarios. "
                    "If they are one, spell them alike.",
                    LossnetWarning,
                    stacklevel=2,
                )
            changes = scenarios.setdefault(name, {})
            if bool(key) != bool(cell):
                raise InputError("needs both a key and a value. Fill in the other.")
            if key in changes:
                raise InputError(f"{echo(name)} changes {echo(key)} twice. Remove one row.")
            if key:
                changes[key] = _value(cell, numerals)
        except InputError as error:
            raise InputError(f"{sheet.place}: row {number}: {error}") from None
    return scenarios


def _value(text: str, numerals: Numerals) -> Any:
    if text.startswith(_TOML):
        return parse(f"value = {text}", "toml")["value"]
    if ";" in text:
        return [_value(piece.strip(), numerals) for piece in text.split(";") if piece.strip()]
    if _NUMBER.fullmatch(plain := numerals.plain(text)):
        return int(plain) if plain.lstrip("-").isdecimal() and len(plain) < 20 else float(plain)
    return {"true": True, "false": False}.get(text.lower(), plain)


def typed(value: Any, key: str = "") -> Any:
    """A scenario from YAML, which gives 1.2 and true as text, as the other formats give it."""
    if isinstance(value, dict):
        return {inner: typed(item, inner) for inner, item in value.items()}
    if isinstance(value, list):
        return [typed(item, key) for item in value]
    if not isinstance(value, str) or key.rpartition(".")[2] in _OF_NAMES:
        return value
    if _NUMBER.fullmatch(value) and not value.isdecimal() and repr(float(value)) == value:
        return float(value)
    return {"true": True, "false": False}.get(value, value)


def to_rows(scenarios: Mapping[str, Mapping[str, Any]]) -> list[list[Any]]:
    rows: list[list[Any]] = [[*HEADINGS]]
    for name, changes in scenarios.items():
        rows += [[name, key, _cell(value)] for key, value in changes.items()] or [
            [name, None, None]
        ]
    return rows


def _cell(value: Any) -> Any:
    if type(value) in (int, float):
        return value if cell_text(value) == inline(value) else cell_text(value)
    is_words = isinstance(value, str) and re.fullmatch(
        r"(\d+ ?)?[^\W\d][\w ]*|\d+[%:/][\w:]*", value
    )
    is_plain = is_words and tidy(value) == value and _value(value, Numerals((), None)) == value
    return value if is_plain else inline(value)
