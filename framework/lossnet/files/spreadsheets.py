"""Plain tables as CSV or a workbook, and the way back from the apostrophe that guards a cell."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence

from lossnet.files.cells import csv_bytes, put

Rows = Iterable[Sequence[object]]
_WIDEST_COLUMN = 60
_GUARDED = re.compile(r"'+\s*[=+\-@＝＋－＠]")


def unguarded(text: str) -> str:
    return text[1:] if _GUARDED.match(text) else text


def guarded(text: str) -> str:
    """Text that only looks guarded gets one more apostrophe, for `unguarded` to take off."""
    return f"'{text}" if _GUARDED.match(text) else text


def to_csv(rows: Rows) -> bytes:
    return csv_bytes([guarded(c) if isinstance(c, str) else c for c in row] for row in rows)


def to_xlsx(sheets: Mapping[str, Rows]) -> bytes:
    """A sheet for each title. The first row is its header."""
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for number, row in enumerate(rows, start=1):
            for column, value in enumerate(row, start=1):
                put(sheet, number, column, value)
        for cells in sheet.columns:
            cells[0].font = Font(bold=True)
            longest = max(len(cell.value) if isinstance(cell.value, str) else 8 for cell in cells)
            sheet.column_dimensions[cells[0].column_letter].width = min(longest + 3, _WIDEST_COLUMN)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()
