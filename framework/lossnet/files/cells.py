"""Spreadsheet cells in which text stays text, even if it starts like a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

from lossnet.core.text import printable

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")


def put(sheet: Any, row: int, column: int, value: object) -> Any:
    """Set and return a cell of an openpyxl sheet. Rows and columns count from 1."""
    if not isinstance(value, str):
        return sheet.cell(row, column, value)
    cell = sheet.cell(row, column, printable(value))  # a workbook cannot hold control characters
    cell.data_type = "s"  # openpyxl takes "=…" for a formula, and "#N/A" for an error
    if _FORMULA.match(value):
        cell.quotePrefix = True  # so that it is still text after someone edits it
    return cell


def csv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """A CSV file. Text that starts like a formula gets an apostrophe, the spreadsheets' own mark.

    Without the byte-order mark, Excel would not read it as UTF-8.
    """
    buffer = io.StringIO()
    csv.writer(buffer).writerows([_defused(cell) for cell in row] for row in rows)
    return buffer.getvalue().encode("utf-8-sig")


def _defused(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    return f"'{printable(cell)}" if _FORMULA.match(cell) else printable(cell)
