"""An answer's tables as one CSV file or one workbook, at full precision."""

import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lossnet.core.errors import InputError
from lossnet.core.text import printable
from lossnet.files.spreadsheets import Worksheet, to_csv, to_xlsx
from lossnet.files.writing import require_writable, write_file
from lossnet.render.answer import Answer
from lossnet.render.table import Table

_LONGEST_SHEET_NAME = 31


def require_exportable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: an export is CSV or a workbook. End its name in .csv or .xlsx.")
    require_writable(path, overwrite)


def write_export(output: Answer, path: str | os.PathLike[str], overwrite: bool) -> None:
    path = Path(path)
    require_exportable(path, overwrite)
    tables = [*output.tables(), *_summary(output)]
    if path.suffix.lower() == ".csv":
        if caveats := output.caveats():
            tables.append(Table("Notes", ("note", "caveat"), tuple(enumerate(caveats, start=1))))
        write_file(path, to_csv(_stacked(tables)), overwrite)
    else:
        lines = (output.headline(), *output.caveats(), *output._without_caveats(output.remarks()))
        notes = Worksheet("Notes", [[line] for line in lines])
        write_file(path, to_xlsx([*map(_worksheet, tables), notes]), overwrite)


def _summary(output: Answer) -> Iterator[Table]:
    if figures := output.key_figures():
        width = 3 if any(figure.today is not None for figure in figures) else 2
        rows = tuple((figure.name, figure.value, figure.today)[:width] for figure in figures)
        yield Table("Summary", ("measure", "value", "today")[:width], rows)


def _stacked(tables: Sequence[Table]) -> Iterator[list[Any]]:
    """The tables under one header, so that any CSV reader takes them. `table` tells them apart."""
    flats = [table.flat() for table in tables]
    header = list(dict.fromkeys(name for flat in flats for name in list(flat)[1:]))
    yield ["table", "name", *(f"{name}_" if name in ("table", "name") else name for name in header)]
    for table, flat in zip(tables, flats, strict=True):
        for row, name in enumerate(flat.pop(table.columns[0])):
            yield [table.title, name, *(flat[key][row] if key in flat else None for key in header)]


def _worksheet(table: Table) -> Worksheet:
    columns = table.flat()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    percentages = {f"{name}{end}" for name in table.percentages for end in ("", "_low", "_high")}
    return Worksheet(_sheet_name(table.title), rows, percentages)


def _sheet_name(title: str) -> str:
    """Within Excel's rules, and with room for the number that openpyxl gives a repeated name."""
    allowed = re.sub(r"[\\/?*:\[\]'\s]+", " ", printable(title))
    return allowed[: _LONGEST_SHEET_NAME - 2].strip() or "Table"
