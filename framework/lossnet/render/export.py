"""An answer's tables as one CSV file or one workbook, at full precision."""

import io
import os
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from lossnet.core.errors import InputError
from lossnet.core.text import printable
from lossnet.files.cells import csv_bytes, put
from lossnet.files.writing import require_writable, write_file
from lossnet.render.answer import Answer
from lossnet.render.table import Table

_LONGEST_SHEET_NAME = 31
_WIDEST_COLUMN = 40


def require_exportable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"{path}: an export is CSV or a workbook. End its name in .csv or .xlsx.")
    require_writable(path, overwrite)


def write_export(output: Answer, path: str | os.PathLike[str], overwrite: bool) -> None:
    path = Path(path)
    require_exportable(path, overwrite)
    tables = [*output.tables(), *_summary(output)]
    if path.suffix.lower() == ".csv":
        write_file(path, csv_bytes(_stacked(tables)), overwrite)
    else:
        write_file(path, _workbook(tables, [output.headline(), *output.remarks()]), overwrite)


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


def _workbook(tables: Sequence[Table], notes: Sequence[str]) -> bytes:
    from openpyxl import Workbook

    book = Workbook()
    book.remove(book.active)
    for table in tables:
        _fill(book.create_sheet(_sheet_name(table.title)), table)
    sheet = book.create_sheet("Notes")
    for row, note in enumerate(notes, start=1):
        put(sheet, row, 1, note)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _sheet_name(title: str) -> str:
    """Within Excel's rules, and with room for the number that openpyxl gives a repeated name."""
    allowed = re.sub(r"[\\/?*:\[\]'\s]+", " ", printable(title))
    return allowed[: _LONGEST_SHEET_NAME - 2].strip() or "Table"


def _fill(sheet: Any, table: Table) -> None:
    from openpyxl.styles import Font

    shares = {f"{name}{end}" for name in table.percentages for end in ("", "_low", "_high")}
    for column, (name, values) in enumerate(table.flat().items(), start=1):
        head = put(sheet, 1, column, name)
        head.font = Font(bold=True)
        for row, value in enumerate(values, start=2):
            cell = put(sheet, row, column, value)
            if name in shares:
                cell.number_format = "0.000%"
        longest = max(len(text) for text in (name, *values, " " * 9) if isinstance(text, str))
        sheet.column_dimensions[head.column_letter].width = min(longest + 3, _WIDEST_COLUMN)
    sheet.freeze_panes = "B2"
