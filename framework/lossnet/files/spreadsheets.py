"""Rows as CSV or a workbook, written so that a user's text is never run as a formula."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence

from lossnet.output import printable

Rows = Iterable[Sequence[str | float | None]]
_WIDEST_COLUMN = 60
_LONGEST_TITLE = 31
# Apostrophes before such a sign are guarded too, so that the guard can always be taken off again.
_FORMULA = re.compile(r"'*\s*[=+\-@＝＋－＠]")


def guarded(text: str) -> str:
    """Text for a CSV cell: an apostrophe goes before what a spreadsheet would compute."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def to_csv(rows: Rows) -> bytes:
    """UTF-8 with the byte-order mark by which Excel knows it."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        [guarded(printable(cell)) if isinstance(cell, str) else _finite(cell) for cell in row]
        for row in rows
    )
    return buffer.getvalue().encode("utf-8-sig")


def to_xlsx(sheets: Mapping[str, Rows], percentages: Iterable[str] = ()) -> bytes:
    """A sheet for each title. The first row is its header, and names the `percentages`."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book, shares = Workbook(), set(percentages)
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(re.sub(r"[\\/*?:\[\]']", " ", printable(title))[:_LONGEST_TITLE])
        sheet.freeze_panes = "B2"
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                cell = sheet.cell(number, column)
                if isinstance(value, str):
                    cell.value, cell.data_type = printable(value), "s"
                    cell.quotePrefix = bool(_FORMULA.match(value))  # it stays text when edited
                else:
                    cell.value = _finite(value)
                    if sheet.cell(1, column).value in shares:
                        cell.number_format = "0.00%"
        for cells in sheet.columns:
            cells[0].font = Font(bold=True)
            longest = max(len(cell.value) if isinstance(cell.value, str) else 8 for cell in cells)
            sheet.column_dimensions[cells[0].column_letter].width = min(longest + 3, _WIDEST_COLUMN)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _finite(number: float | None) -> float | None:
    return number if number is not None and math.isfinite(number) else None
