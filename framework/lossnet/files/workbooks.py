"""The cells of an .xlsx workbook as the text that a CSV file would hold."""

import contextlib
import datetime
import decimal
import functools
import io
import itertools
import numbers
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.utils.datetime import MAC_EPOCH

from lossnet.core.errors import InputError, LossnetError
from lossnet.files.numerals import cell_text
from lossnet.files.spreadsheets import escaped

MOST_INFLATION = 8  # unpacked, a workbook may be this many times the limit on the file
_BLOCK = 2**22
_DAY_59 = "1900-02-28 "
_RECALCULATE = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")
_NO_VALUE = re.compile(rb"f>(?:(?<=/f>)|(?<=:f>))(?!<v>[^<])|<f\b[^>]*/>(?!<v>[^<])|:f\b[^>]*/>")
_ZERO = re.compile(rb"(?:f|/)><v>0(?:\.0)?<")


class Workbook:
    def __init__(self, content: bytes, path: Path, most: int) -> None:
        self.path, self._content = path, content
        with self._reading(), zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > (most := most * MOST_INFLATION):
                raise InputError(f"{path}: unpacks to over {most // 2**20:,} MB. Split it.")
            self._book = self._open(data_only=True)
            sheets = self._book.worksheets
            self.titles: list[str] = [s.title for s in sheets if s.sheet_state == "visible"]
        if not self.titles:
            raise InputError(f"{path}: has no visible sheet of cells. Unhide one.")

    def place(self, title: str) -> str:
        return f"{self.path}, sheet '{title}'"

    def rows(self, title: str) -> Iterator[tuple[int, list[str]]]:
        sheet = self._book[title]
        sheet.reset_dimensions()  # some programs record the wrong size
        again = self._rows_from_1904(title)  # opened only if it is needed
        with self._reading():
            for number, values in enumerate(sheet.values, start=1):
                cells = list(map(as_text, values))
                if _DAY_59 in "".join(cells):
                    others = next(row for at, row in again if at == number)
                    cells = list(map(_day_59_or_60, cells, others))
                yield number, cells

    def _rows_from_1904(self, title: str) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Excel's day 60 is 29 February 1900, which openpyxl gives as day 59. 1904 has both."""
        book = self._open(data_only=True)
        book.epoch = MAC_EPOCH
        book[title].reset_dimensions()
        yield from enumerate(book[title].values, start=1)

    def require_computed(self, title: str, is_needed: Callable[[str], bool] | None = None) -> None:
        """Refuse a formula that no spreadsheet has computed yet: it would pass for a blank or 0.

        With `is_needed`, only in the columns that have a heading which it accepts.
        """
        with self._reading():
            if not (stand_ins := self._stand_ins):
                return
            needed = {
                place
                for _, cells in itertools.islice((r for r in self.rows(title) if any(r[1])), 51)
                for place, cell in enumerate(cells)
                if is_needed and is_needed(cell)
            }
            sheets = self._formulas[title], self._book[title]
            for sheet in sheets:
                sheet.reset_dimensions()
            for formulas, values in zip(*(sheet.rows for sheet in sheets), strict=True):
                for place, (formula, value) in enumerate(zip(formulas, values, strict=True)):
                    if formula.data_type != "f" or (is_needed and place not in needed):
                        continue
                    if value.data_type in ("n", "d") and as_text(value.value) in stand_ins:
                        raise InputError(
                            f"{self.place(title)}: the formula in {formula.coordinate} has no "
                            "value yet. Open the workbook in a spreadsheet and save it."
                        )

    @functools.cached_property
    def _stand_ins(self) -> tuple[str, ...]:
        """What a formula with no value reads as. Empty if a quick look at the XML finds none.

        XlsxWriter stores 0, and asks for a calculation on loading. openpyxl cannot tell us of
        that request, since it takes it as made wherever a workbook is silent.
        """
        with zipfile.ZipFile(io.BytesIO(self._content)) as archive:
            parts = [name for name in archive.namelist() if name.endswith(".xml")]
            books = (archive.read(name) for name in parts if name.endswith("workbook.xml"))
            is_stale = any(map(_RECALCULATE.search, books))
            for name in parts:
                with archive.open(name) as part:
                    text = b""
                    while block := part.read(_BLOCK):
                        text = text[-1_000:] + block
                        if _NO_VALUE.search(text) or (is_stale and _ZERO.search(text)):
                            return ("", "0", "00:00:00", "0:00:00.000") if is_stale else ("",)
        return ()

    @functools.cached_property
    def _formulas(self) -> Any:
        return self._open(data_only=False)

    def _open(self, data_only: bool) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which play no part
            file = io.BytesIO(self._content)
            return openpyxl.load_workbook(file, read_only=True, data_only=data_only)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except LossnetError:
            raise
        except Exception as error:  # openpyxl passes on whatever zip, XML or its own checks raise
            raise InputError(
                f"{self.path}: is not a sound .xlsx workbook ({error}). "
                "Save it again as .xlsx, or as CSV."
            ) from None


def _day_59_or_60(cell: str, from_1904: Any) -> str:
    """Day 60 has no date, so it is written as a duration."""
    if cell.startswith(_DAY_59) and str(from_1904).startswith("1904-03-01"):
        return as_text(from_1904 - MAC_EPOCH)
    return cell


def as_text(value: Any) -> str:
    """The value of a workbook's or a frame's cell, as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, str):
        return escaped(value)
    if isinstance(value, np.timedelta64):
        return as_text(value.astype("timedelta64[us]").item())
    if isinstance(value, float):
        return cell_text(float(value))
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign, digits = "-" * (value.total_seconds() < 0), 6 if value.microseconds % 1_000 else 3
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:0{digits + 3}.{digits}f}"
    if isinstance(value, int | np.integer | datetime.date):
        return str(value)
    if isinstance(value, np.floating):  # by way of text, or float32's 0.1 gains digits
        return cell_text(float(str(value)))
    if isinstance(value, decimal.Decimal) and value == value.to_integral_value():
        return f"{value.to_integral_value():f}"  # an id may have more digits than a float
    if isinstance(value, decimal.Decimal | numbers.Real):
        return cell_text(float(value))
    return escaped(value.decode(errors="replace")) if isinstance(value, bytes) else str(value)
