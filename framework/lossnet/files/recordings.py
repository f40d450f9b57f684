"""Recorded arrivals kept in a CSV file beside the network file, which names it with `file`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Floats
from lossnet.files.numerals import Numerals
from lossnet.files.sheets import folded, open_sheet, tidy
from lossnet.files.spreadsheets import to_csv, unescaped

MOST_INLINE = 500  # arrivals in the whole network: a single file against a readable one


def _recorded(data: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """The place, name and table of each recorded stream. The data may be malformed."""
    for key in ("classes", "sources"):
        for name, row in data[key].items() if isinstance(data.get(key), dict) else ():
            table = row.get("arrivals") if key == "classes" and isinstance(row, dict) else row
            if isinstance(table, dict) and folded(str(table.get("process"))) == "recorded":
                yield f"{key}.{name}", name, table


def extract(data: dict[str, Any], file: str) -> bytes | None:
    """Move long recordings out of a network's data, and return the content of `file`."""
    streams = list(_recorded(data))
    if sum(len(table["times"]) for _, _, table in streams) <= MOST_INLINE:
        return None
    positions = max(len(table.get("stays", ())) for _, _, table in streams)
    parts = [to_csv([["name", "time", *(f"stay {n + 1}" for n in range(positions))]])]
    written: set[str] = set()
    for place, name, table in streams:
        # A source may share a class's name, and a table does not keep every name as typed.
        label = name
        if name in written or not name.isprintable() or unescaped(tidy(name)) != name:
            label = table["rows"] = f"{place.partition('.')[0]} #{len(written) + 1}"
        written.add(label)
        columns = [table.pop("times"), *table.pop("stays", ())]
        table["file"] = file
        quoted = to_csv([[label]]).decode("utf-8-sig").removesuffix("\r\n")
        cells = zip(itertools.repeat(quoted), *(map(repr, column) for column in columns))
        parts.append(("\r\n".join(map(",".join, cells)) + "\r\n").encode())
    return b"".join(parts)


def restore(data: dict[str, Any], folder: Path, encoding: str | None) -> None:
    """Replace each `file` in a network's data by the times and stays that it holds."""
    files: dict[str, dict[str, list[Floats]]] = {}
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
        table["times"], *stays = (column.tolist() for column in files[file][label] if len(column))
        table["stays"] = stays


def _read(path: Path, encoding: str | None) -> dict[str, list[Floats]]:
    """By name: the times, then the stays by position."""
    from lossnet.files.logs import rows as log_rows  # most networks never need it

    sheet = open_sheet(path, log_rows.MOST_BYTES, ("name", "time"), encoding)
    stays = [heading for heading in sheet.header if folded(heading).startswith("stay")]
    places = [sheet.column(each, "a recording") for each in ("name", "time", *stays)]
    numbers, too_long, columns = log_rows.read_columns(sheet, places)
    names, *texts = (columns[place] for place in places)
    if (is_bad := too_long | (texts[0] == "")).any():
        row = numbers[is_bad.argmax()]
        raise InputError(f"{sheet.place}: row {row} has no time, or too many cells. Correct it.")
    codes, labels = log_rows.factorise(names, merge=False)
    try:
        return {
            unescaped(label): [_numbers(column[rows], sheet.delimiter) for column in texts]
            for label, rows in zip(labels, log_rows.split_by(codes), strict=True)
        }
    except ValueError as error:
        raise InputError(f"{sheet.place}: {error}. Give times and stays as numbers.") from None


def _numbers(texts: Any, delimiter: str | None) -> Floats:
    cells = list(filter(None, texts.tolist()))
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return np.array(list(map(float, map(Numerals(cells, delimiter).plain, cells))))
