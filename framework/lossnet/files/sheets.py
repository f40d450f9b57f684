"""CSV, TSV and workbook tables as rows of text, whatever stands above the header."""

import contextlib
import csv
import io
import itertools
import math
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import attrs

from lossnet.core.errors import InputError, LossnetWarning, echo, suggest
from lossnet.files.numerals import Numerals
from lossnet.files.text import encoding_of, read_bytes

if TYPE_CHECKING:
    from lossnet.files.workbooks import Workbook

Row = tuple[int, list[str]]  # its number as an editor or a spreadsheet shows it, and its cells
MOST_TITLE_ROWS = 50  # above the header. More would let a row of data pass for it more often
MOST_ROWS = 20_000_000
_MOST_WORKBOOK_BYTES = 2**30  # a sheet holds only a million rows
_DELIMITERS = ",;\t|"
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a\0"))
_REMARKS = ("note", "comment", "remark", "description")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaa?le?):?", re.IGNORECASE)
ZIP = b"PK\x03\x04"  # how a workbook begins
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


@attrs.frozen
class Sheet:
    """`rows` can be read once. Blank ones are skipped, and short ones padded to the header."""

    place: str
    header: tuple[str, ...]
    rows: Iterator[Row]
    delimiter: str | None = None  # None in a workbook
    title: str | None = None  # in a workbook, among its `titles`
    titles: Sequence[str] = ()

    def column(self, name: str, purpose: str) -> int:
        """Where a column is. Case, spaces and underscores matter only to tell two apart."""
        for same in (tidy, folded):
            found = [n for n, heading in enumerate(self.header) if same(heading) == same(name)]
            if len(found) == 1:
                return found[0]
        if found:
            raise InputError(f"{self.place}: {len(found)} columns are {echo(name)}. Rename one.")
        remedy = suggest(name, filter(None, self.header))
        raise InputError(f"{self.place}: there is no column {echo(name)} for {purpose}. {remedy}")


def tidy(cell: str) -> str:
    """A cell without the padding and invisible marks that do not change what it says."""
    if cell.isascii():
        return cell.strip(" \t\r\n\0\x1a")
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).replace("\xa0", " ").strip()


def data_rows(sheet: Sheet, name: int) -> list[Row]:
    """The tidy rows of a small table, less comments, repeated headers and a last row of totals."""
    rows = [(number, list(map(tidy, cells))) for number, cells in sheet.rows]
    rows = [
        row for row in rows if not _is_blank_or_comment(row[1]) and tuple(row[1]) != sheet.header
    ]
    if len(rows) > 1 and _TOTAL.fullmatch(rows[-1][1][name]) and _ends_in_totals(rows, sheet):
        note = f"{sheet.place}: row {rows.pop()[0]} holds totals, and was not read."
        warnings.warn(note, LossnetWarning, stacklevel=2)
    return rows


def _is_blank_or_comment(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return not filled or (len(filled) == 1 and filled[0].startswith(("# ", "```")))


def _ends_in_totals(rows: list[Row], sheet: Sheet) -> bool:
    """Whether, in some column, the last row is the sum of the others."""
    for column in zip(*(cells for _, cells in rows), strict=False):
        numerals = Numerals(column, sheet.delimiter)
        with contextlib.suppress(ValueError):
            *parts, total = (float(numerals.plain(cell) or 0) for cell in column)
            if total and math.isclose(sum(parts), total, rel_tol=0.01):
                return True
    return False


def is_remark(heading: str) -> bool:
    """Whether a column is for people only."""
    return heading[:1] in "#" or folded(heading).removesuffix("s") in _REMARKS


def folded(heading: str) -> str:
    """A heading without case, spaces or separators, for comparing."""
    return re.sub(r"[\s_.\-]+", "", tidy(heading)).casefold()


def open_sheet(
    path: Path,
    most: int,
    wanted: Collection[str],
    encoding: str | None = None,
    title: str | None = None,
    check_formulas: bool = True,
) -> Sheet:
    """The table under the row that best matches the `wanted` headings.

    In a workbook that is on the sheet named `title`, or else on whichever matches best.
    """
    content = read_bytes(path, most)
    if content.startswith(_OLD_WORKBOOK):
        raise InputError(f"{path}: is an .xls or a locked workbook. Save it as plain .xlsx or CSV.")
    if not content.startswith(ZIP):
        if title is not None:
            raise InputError(f"{path}: is not a workbook, so it has no sheet {echo(title)}.")
        encoding = encoding_of(content, path, encoding)
        require_few_rows(_count_lines(content, encoding), str(path))
        scores = {
            delimiter: _find_header(_top_csv_rows(content, encoding, delimiter), wanted)[0]
            for delimiter in _DELIMITERS
        }
        delimiter = max(scores, key=scores.__getitem__)
        rows = _csv_rows(_text(content, encoding), delimiter, path)
        return _below_header(str(path), rows, wanted, delimiter)
    from lossnet.files.workbooks import Workbook

    book = Workbook(content, path, min(most, _MOST_WORKBOOK_BYTES))
    return sheet_of(book, wanted, title, check_formulas)


def require_few_rows(count: int, place: str) -> None:
    if count > MOST_ROWS:
        raise InputError(f"{place}: is over the limit of {MOST_ROWS:,} rows. Split it.")


def _count_lines(content: bytes, encoding: str) -> int:
    """Without parsing, so that too long a file is refused at once."""
    text, count, last = _text(content, encoding), 0, "\n"
    while piece := text.read(2**20):
        count, last = count + piece.count("\n"), piece[-1]
    return count + (last != "\n")


def sheet_of(
    book: "Workbook", wanted: Collection[str], title: str | None, check_formulas: bool = False
) -> Sheet:
    """`check_formulas` refuses a formula with no value in any column, not only a wanted one."""
    if title is None:
        title = max(book.titles, key=lambda each: _find_header(_top(book.rows(each)), wanted)[0][0])
    elif not (titles := [each for each in book.titles if folded(each) == folded(title)]):
        nearest = suggest(title, book.titles)
        raise InputError(f"{book.path}: there is no sheet {echo(title)}. {nearest}")
    else:
        title = titles[0]
    names = set(map(folded, wanted))
    book.require_computed(title, None if check_formulas else lambda cell: folded(cell) in names)
    sheet = _below_header(book.place(title), book.rows(title), wanted)
    return attrs.evolve(sheet, title=title, titles=book.titles)


def _below_header(
    place: str, rows: Iterator[Row], wanted: Collection[str], delimiter: str | None = None
) -> Sheet:
    rows = _non_blank(rows, place)
    if not (top := _top(rows)):
        raise InputError(f"{place}: is empty. Give a row of headings, and the data below it.")
    at = _find_header(top, wanted)[1]
    header = tuple(tidy(cell) for cell in top[at][1])
    body = (
        (number, cells if len(cells) >= len(header) else cells + [""] * (len(header) - len(cells)))
        for number, cells in itertools.chain(top[at + 1 :], rows)
    )
    return Sheet(place, header, body, delimiter)


def _non_blank(rows: Iterable[Row], place: str) -> Iterator[Row]:
    for row in rows:
        if row[0] > MOST_ROWS:  # a workbook's rows cannot be counted beforehand
            require_few_rows(row[0], place)
        if row[1] and (row[1][0].strip() or "".join(row[1]).strip()):
            yield row


def _top(rows: Iterable[Row]) -> list[Row]:
    return list(itertools.islice(rows, MOST_TITLE_ROWS + 1))


def _find_header(rows: list[Row], wanted: Collection[str]) -> tuple[tuple[int, int], int]:
    """The score and index of the first row with most of the headings, then the most words."""
    names = set(map(folded, wanted))
    scores = [
        (
            len(names.intersection(folded(cell) for cell in cells if len(cell) < 200)),
            sum(bool(cell.strip()) for cell in cells),
        )
        for _, cells in rows
    ]
    scores = scores if names else _scores_as_any_header(rows, [width for _, width in scores])
    most = max(scores, default=(0, 0))
    return most, scores.index(most) if scores else 0


def _scores_as_any_header(rows: list[Row], widths: list[int]) -> list[tuple[int, int]]:
    """Headings are words that their columns do not repeat. A full row of them may lack a corner."""
    distinct = {tuple(cells) for _, cells in rows}  # a header may be repeated
    counts = Counter(pair for cells in distinct for pair in enumerate(cells))
    full = max(widths, default=0) - 1
    return [
        (
            len({x for n, x in enumerate(cells) if counts[n, x] == 1 and _is_word(x)}),
            min(width, full),
        )
        for (_, cells), width in zip(rows, widths, strict=True)
    ]


def _is_word(cell: str) -> bool:
    return tidy(cell)[:1].isalpha()


def _text(content: bytes, encoding: str) -> io.TextIOWrapper:
    return io.TextIOWrapper(io.BytesIO(content), encoding)


def _top_csv_rows(content: bytes, encoding: str, delimiter: str) -> list[Row]:
    lines = (line for line in _text(content, encoding) if line.strip())
    try:
        return _top(enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True)))
    except csv.Error:
        return []


def _csv_rows(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    """The rows of a CSV file. A stray quote, which would swallow later rows, is refused."""
    reader, last, width = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0, 0
    try:
        for cells in reader:
            if reader.line_num > last + 1 and _swallows_rows(cells, delimiter, width):
                break
            yield last + 1, cells
            last, width = reader.line_num, len(cells) or width
        else:
            return
    except csv.Error:
        pass
    raise InputError(
        f'{path}: line {last + 1} opens a quote (") that is not closed, or has a huge cell. '
        "Close the quote or remove it."
    )


def _swallows_rows(cells: list[str], delimiter: str, width: int) -> bool:
    inner_lines = [line for cell in cells for line in cell.split("\n")[1:]]
    whole_rows = sum(line.count(delimiter) == width - 1 for line in inner_lines)
    return width > 1 and whole_rows > 0 and (len(cells) != width or whole_rows > 1)
