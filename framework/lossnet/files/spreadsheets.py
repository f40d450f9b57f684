"""Writes tables as CSV or a workbook, in which text stays text even if it starts like a formula."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

from lossnet.core.text import printable

Rows = Iterable[Sequence[object]]
_WIDEST_COLUMN = 60  # in characters: wider shows more of a long cell, and fewer columns
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r]")
_ESCAPED = re.compile(r"'+\s*[=+\-@＝＋－＠]")


class Worksheet(NamedTuple):
    title: str
    rows: Rows  # the first is the header
    percentages: Collection[str] = ()  # the headings of the columns to show in per cent


def unescaped(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from taking text for a formula."""
    return text[1:] if _ESCAPED.match(text) else text


def escaped(text: str) -> str:
    """Text that only looks escaped gets one more apostrophe, for `unescaped` to take off."""
    return f"'{text}" if _ESCAPED.match(text) else text


def to_csv(rows: Rows) -> bytes:
    """A CSV file, with the byte-order mark that Excel needs to read it as UTF-8."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(map(_csv_cell, row) for row in rows)
    return buffer.getvalue().encode("utf-8-sig")


def _csv_cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    return printable(f"'{value}" if _FORMULA.match(value) else escaped(value))


def to_xlsx(worksheets: Iterable[Worksheet]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.active)
    for title, rows, percentages in worksheets:
        sheet = book.create_sheet(title)
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                _fill(sheet.cell(number, column), value)
        for head, *cells in sheet.columns:
            head.font = Font(bold=True)
            if head.value in percentages:
                for cell in cells:
                    cell.number_format = "0.000%"
            texts = (cell.value for cell in (head, *cells) if isinstance(cell.value, str))
            width = max([9, *map(len, texts)]) + 3
            sheet.column_dimensions[head.column_letter].width = min(width, _WIDEST_COLUMN)
        if sheet.max_column > 1:  # one column holds notes
            sheet.freeze_panes = "B2"
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _fill(cell: Any, value: object) -> None:
    if isinstance(value, str):
        cell.value = printable(value)  # a workbook cannot hold control characters
        cell.data_type = "s"  # openpyxl takes "=…" for a formula, and "#N/A" for an error
        if _FORMULA.match(value):
            cell.quotePrefix = True  # so that it is still text after someone edits it
    else:
        cell.value = value
