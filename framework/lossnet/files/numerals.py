"""Numbers as people write them in tables: 1,5 and 1.200,50 and $1,200 and 1 200."""

import re
from collections.abc import Iterable

from lossnet.core.errors import InputError, echo

_PLAIN = str.maketrans("−－０１２３４５６７８９．，％", "--0123456789.,%")
_CURRENCY = r"(?:[$€£¥₹]|\b(?:EUR|USD|GBP|CHF)\b)"
_GROUPING = r"[ '’\xa0\u202f\u2009]"
_NUMBER = re.compile(
    rf"([-+]?)(?:{_CURRENCY}\s*)?([-+]?)(\d{{1,3}}(?:{_GROUPING}\d{{3}})+(?!\d)[\d.,]*|[.,]?\d[\d.,]*)"
    rf"(?:\s*{_CURRENCY})?(.*)",
    re.DOTALL,
)
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand times 1.234, or equal to it
_SURELY_PLAIN = re.compile(r"[0-9]+\.[0-9]{4,}")  # as programs write: a quick first test
_LIKE_THOUSANDS = re.compile(r"-?[1-9]\d*\.\d{3}")
_WRITTEN = {
    ".": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?"),
    ",": re.compile(r"(?:\d*|[1-9]\d{0,2}(?:\.\d{3})+)(?:,\d*)?"),
}


class Numerals:
    """Reads the numbers of one table. Its unambiguous `cells` decide the decimal mark for all."""

    def __init__(
        self, cells: Iterable[str], delimiter: str | None, mark: str | None = None, option: str = ""
    ) -> None:
        self.option = option
        if mark:
            self.marks = {".": mark, ",": mark}
            return
        seen = {_own_mark(match[3]) for cell in cells if (match := _match(cell))} - {None}
        if len(seen) == 1 and (only := seen.pop()):
            self.marks = {".": only, ",": only}
        else:  # spreadsheets separate by semicolons just where the comma is the decimal mark
            self.marks = {",": ","} if delimiter == ";" else {".": "."}

    def plain(self, cell: str) -> str:
        """The cell with its number as Python writes it. A unit or % after it stays."""
        if _SURELY_PLAIN.fullmatch(cell) or not (match := _match(cell)):
            return cell
        digits = re.sub(_GROUPING, "", match[3])
        mark = _own_mark(match[3])
        if mark is None and _EITHER.fullmatch(digits):
            if (mark := self.marks.get(digits[-4])) is None:
                whole, part = digits[:-4], digits[-3:]
                raise InputError(
                    f"{echo(cell)} may be {whole}{part} or {whole}.{part}0. "
                    f"Write it as one of these{self.option}."
                )
        elif mark is None:
            return match[1] + match[2] + digits + match[4] if digits.isdecimal() else cell
        digits = digits.replace("," if mark == "." else ".", "").replace(",", ".")
        return match[1] + match[2] + digits + match[4]


def number_text(number: float) -> str:
    """The shortest text that reads back as the number: 3 for 3.0."""
    return str(int(number)) if abs(number) < 1e15 and number == int(number) else str(number)


def cell_text(number: float) -> str:
    """Like `number_text`, with 1.234 as 1.2340, so that `Numerals` cannot read it as thousands."""
    text = number_text(number)
    return f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text


def _match(cell: str) -> re.Match[str] | None:
    return _NUMBER.fullmatch(cell.translate(_PLAIN)) if len(cell) < 100 else None


def _own_mark(digits: str) -> str | None:
    """The decimal mark, if the number can only be read with one of the two."""
    if _SURELY_PLAIN.fullmatch(digits):
        return "."
    bare = re.sub(_GROUPING, "", digits)
    marks = [mark for mark, written in _WRITTEN.items() if written.fullmatch(bare)]
    return marks[0] if len(marks) == 1 else None
