"""Recorded arrivals kept in a CSV file beside the network file, which names it with `file`."""

import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from lossnet.errors import InputError, echo, suggest
from lossnet.files.numerals import Numerals
from lossnet.files.sheets import folded, open_sheet, tidy
from lossnet.files.spreadsheets import to_csv, unguarded

MOST_BYTES = 2**30
MOST_INLINE = 500  # arrivals, in the whole network
Columns = list["array[float]"]  # the times, then the stays by position


def _recorded(data: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The place, name and table of each recorded stream. The data may be malformed."""
    for key in ("classes", "sources"):
        for name, row in data[key].items() if isinstance(data.get(key), dict) else ():
            table = row.get("arrivals") if key == "classes" and isinstance(row, dict) else row
            if isinstance(table, dict) and folded(str(table.get("process"))) == "recorded":
                yield f"{key}.{name}", name, table


def take_out(data: dict[str, Any], file: str, most_inline: int = MOST_INLINE) -> bytes | None:
    """Move long recordings out of a network's data, and return the content of `file`."""
    streams = list(_recorded(data))
    if sum(len(table["times"]) for _, _, table in streams) <= most_inline:
        return None
    positions = max(len(table.get("stays", ())) for _, _, table in streams)
    parts = [to_csv([["name", "time", *(f"stay {n + 1}" for n in range(positions))]])]
    written = set()
    for place, name, table in streams:
        # A source may share a class's name, and a table does not keep every name as typed.
        label = name
        if name in written or not name.isprintable() or unguarded(tidy(name)) != name:
            label = table["rows"] = f"{place.partition('.')[0]} #{len(written) + 1}"
        written.add(label)
        columns = [table.pop("times"), *table.pop("stays", ())]
        table["file"] = file
        quoted = to_csv([[label]]).decode("utf-8-sig").removesuffix("\r\n")
        cells = zip(itertools.repeat(quoted), *(map(repr, column) for column in columns))
        parts.append(("\r\n".join(map(",".join, cells)) + "\r\n").encode())
    return b"".join(parts)


def put_back(data: dict[str, Any], folder: Path, encoding: str | None) -> None:
    """Replace each `file` in a network's data by the times and stays that it holds."""
    files: dict[str, dict[str, Columns]] = {}
    for place, name, table in _recorded(data):
        if "file" not in table:
            continue
        if "times" in table or "stays" in table:
            raise InputError(f"{place}: has both a file and times or stays. Keep one of them.")
        file, label = str(table.pop("file")), str(table.pop("rows", name))
        if file not in files:
            files[file] = _read(folder / file, encoding)
        if label not in files[file]:
            remedy = suggest(label, files[file])
            raise InputError(f"{place}: no row of {file} has the name {echo(label)}. {remedy}")
        table["times"], *stays = (column.tolist() for column in files[file][label] if column)
        table["stays"] = stays


def _read(path: Path, encoding: str | None) -> dict[str, Columns]:
    sheet = open_sheet(path, MOST_BYTES, ("name", "time"), encoding)
    stays = [heading for heading in sheet.header if folded(heading).startswith("stay")]
    name, *places = (sheet.column(each, "a recording") for each in ("name", "time", *stays))
    cells: dict[str, list[list[str]]] = defaultdict(lambda: [[] for _ in places])
    for number, row in sheet.rows:
        if not row[places[0]]:
            raise InputError(f"{sheet.place}: row {number} has no time. Add it.")
        for column, place in zip(cells[row[name]], places, strict=True):
            if row[place]:
                column.append(row[place])
    streams = {unguarded(tidy(label)): columns for label, columns in cells.items()}
    if len(streams) < len(cells):
        raise InputError(f"{sheet.place}: a name is spaced in two ways. Write it in one.")
    try:
        return {
            label: [_numbers(column, sheet.delimiter) for column in columns]
            for label, columns in streams.items()
        }
    except ValueError as error:
        raise InputError(f"{sheet.place}: {error}. Give times and stays as numbers.") from None


def _numbers(cells: list[str], delimiter: str | None) -> "array[float]":
    try:
        return array("d", map(float, cells))
    except ValueError:
        return array("d", map(float, map(Numerals(cells, delimiter).plain, cells)))
