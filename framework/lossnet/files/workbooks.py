"""The cells of an .xlsx workbook as the text that a CSV file would hold."""

import contextlib
import datetime
import functools
import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import openpyxl

from lossnet.core.errors import InputError, LossnetError
from lossnet.files.numerals import cell_text
from lossnet.files.spreadsheets import escaped

MOST_INFLATION = 8  # unpacked, a workbook may be this many times the limit on the file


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
        with self._reading():
            for number, values in enumerate(sheet.values, start=1):
                yield number, list(map(as_text, values))

    def require_computed(self, title: str) -> None:
        """Refuse a formula that no spreadsheet has computed yet: it would pass for a blank."""
        with self._reading():
            sheets = self._formulas[title], self._book[title]
            for sheet in sheets:
                sheet.reset_dimensions()
            for formulas, values in zip(*(sheet.rows for sheet in sheets), strict=True):
                for formula, value in zip(formulas, values, strict=True):
                    if formula.data_type == "f" and (value.value, value.data_type) == (None, "n"):
                        raise InputError(
                            f"{self.place(title)}: the formula in {formula.coordinate} has no "
                            "value yet. Open the workbook in a spreadsheet and save it."
                        )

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


def as_text(value: Any) -> str:
    """The value of a workbook's or a frame's cell, as a CSV file would hold it."""
    if value is None:
        return ""
    if isinstance(value, str):
        return escaped(value)
    if isinstance(value, float):
        return cell_text(value)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(abs(value.total_seconds()), 60)
        sign = "-" if value.total_seconds() < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value)
