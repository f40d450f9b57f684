"""The columns that a fit needs from a log, and the count of every row that is left out."""

import functools
import itertools
import operator
import os
import re
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Bools, Ints
from lossnet.files.dates import numbering
from lossnet.files.sheets import Sheet, folded, open_sheet, tidy

MOST_BYTES = 2**30
_CHUNK = 500  # few enough rows to stay in the cache, and to die before garbage is collected
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "–", "\\n", "<na>"}
Texts = Any  # an array of numpy's StringDType, which takes a fifth of the memory of a list


@attrs.frozen
class LeftOut:
    """How many rows were left out for one reason, and the first of them."""

    reason: str
    rows: int
    first_row: int
    example: str = ""


@attrs.frozen
class Condition:
    """A `--where`: the column has one of the values, or none of them if they are not `wanted`."""

    column: str
    values: tuple[str, ...]
    wanted: bool = True

    def __str__(self) -> str:
        """Why a row that fails the condition is left out."""
        verb = "is not" if self.wanted else "is"
        return f"{self.column} {verb} {' or '.join(map(echo, self.values))}"


def read_conditions(where: Mapping[str, Any] | Sequence[str] | str | None) -> list[Condition]:
    """From "COLUMN=VALUE" and "COLUMN!=VALUE", or a mapping. One column's values are a choice."""
    values: dict[tuple[str, bool], list[str]] = {}
    if isinstance(where, Mapping):
        for column, given in where.items():
            choices = given if isinstance(given, list | tuple | set) else [given]
            values[str(column), True] = list(map(str, choices))
    else:
        for text in [where] if isinstance(where, str) else where or ():
            if not (match := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)):
                raise InputError(f"--where {echo(text)} has no =. Write --where COLUMN=VALUE.")
            values.setdefault((match[1].strip(), match[2] != "!="), []).append(tidy(match[3]))
    return [Condition(column, tuple(each), wanted) for (column, wanted), each in values.items()]


class LogRows:
    """Columns of text by their role, such as "arrival", and which rows are still in."""

    def __init__(
        self,
        log: Any,
        roles: Mapping[str, str],
        conditions: Sequence[Condition],
        encoding: str | None,
        title: str | None,
    ) -> None:
        names = [*roles.values(), *(condition.column for condition in conditions)]
        sheet = _open(log, names, encoding, title)
        self.place, self.delimiter, self.left_out = sheet.place, sheet.delimiter, list[LeftOut]()
        self.places = {role: _places(sheet, name, role) for role, name in roles.items()}
        tested = [sheet.column(condition.column, "--where") for condition in conditions]
        needed = sorted({*itertools.chain(*self.places.values()), *tested})
        self.numbers, too_long, self._columns = read_columns(sheet, needed)
        self.kept: Bools = np.ones(len(self.numbers), dtype=bool)
        first = self.places["arrival"][0]
        self.leave_out(self._columns[first] == sheet.header[first], "repeats the header")
        self.leave_out(too_long, "has more cells than the header")
        before = self.kept.sum()
        for condition, column in zip(conditions, tested, strict=True):
            self._select(condition, self._columns[column])
        self.unselected = int(before - self.kept.sum())

    def texts(self, role: str) -> Texts:
        """The role's cells. A date and a time in two columns are joined."""
        first, *rest = (self._columns[place] for place in self.places[role])
        if not rest:
            return first
        date = np.strings.replace(first, " 00:00:00", "")  # a workbook's dates carry one
        time = np.strings.replace(rest[0], "1899-12-30 ", "")
        is_short = np.strings.isdecimal(time) & (np.strings.str_len(time) < 4)
        time = np.where(is_short, np.strings.zfill(time, 4), time)  # 730 for half past seven
        return np.where(is_blank(date) | is_blank(time), "", date + " " + time)

    def leave_out(self, rows: Bools, reason: str, texts: Texts = None) -> None:
        """Each row is counted once, under the first reason that applies to it."""
        if (rows := rows & self.kept).any():
            first = int(rows.argmax())
            example = "" if texts is None else str(texts[first])
            self.left_out.append(
                LeftOut(reason, int(rows.sum()), int(self.numbers[first]), example[:60])
            )
            self.kept &= ~rows

    def _select(self, condition: Condition, texts: Texts) -> None:
        codes, names = factorise(texts)
        values = {_key(value) for value in condition.values}
        for value in condition.values if condition.wanted else ():
            if _key(value) not in map(_key, names):
                raise InputError(
                    f"{self.place}: no row has {condition.column} = {echo(value)}. "
                    f"{suggest(value, names[:5000])}"
                )
        matches = np.array([_key(name) in values for name in names], dtype=bool)[codes]
        self.leave_out(matches != condition.wanted, str(condition))


def is_blank(texts: Texts) -> Bools:
    short = np.flatnonzero(np.strings.str_len(texts) <= 4)
    blank = np.zeros(len(texts), dtype=bool)
    blank[short] = list(map(_BLANKS.__contains__, map(str.lower, texts[short].tolist())))
    return blank


def factorise(texts: Texts, merge: bool = True) -> tuple[Ints, list[str]]:
    """A number for each row, and the names. Spellings that differ in case or spacing are one."""
    index = numbering()
    codes = np.fromiter(map(index.__getitem__, iter_texts(texts)), np.int64, len(texts))
    if not merge:
        return codes, list(index)
    counts, commonest = np.bincount(codes), dict[str, str]()
    for text in sorted(index, key=lambda text: (-counts[index[text]], text)):
        commonest.setdefault(_key(text), text)
    rank = {key: number for number, key in enumerate(sorted(commonest))}
    merged = np.array([rank[_key(text)] for text in index], dtype=np.int64)
    return merged[codes], [commonest[key] for key in rank]


def split_by(codes: Ints) -> list[Ints]:
    """For each code from 0 up, the positions that hold it, in order."""
    return np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])


def iter_texts(texts: Texts) -> Iterator[str]:
    chunks = (texts[start : start + _CHUNK].tolist() for start in range(0, len(texts), _CHUNK))
    return itertools.chain.from_iterable(chunks)


def _key(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _open(log: Any, names: list[str], encoding: str | None, title: str | None) -> Sheet:
    if isinstance(log, str | os.PathLike):
        wanted = [each for name in names for way in _spellings(name) for each in way]
        return open_sheet(Path(log), MOST_BYTES, wanted, encoding, title)
    if not hasattr(log, "itertuples"):
        raise InputError(f"The log is {echo(log)}. Give a file's path, or a pandas DataFrame.")
    from lossnet.files.workbooks import as_text

    cells = log.astype(object).where(log.notna(), None).itertuples(index=False)
    rows = ((number, list(map(as_text, row))) for number, row in enumerate(cells, start=1))
    return Sheet("the table", tuple(tidy(str(name)) for name in log.columns), rows)


def _spellings(name: str) -> list[list[str]]:
    """The columns that a name may stand for: itself, or a date's and a time's."""
    pairs = [name.split(sign) for sign in "+," if name.count(sign) == 1]
    return [[name], *pairs, [f"{name} date", f"{name} time"]]


def _places(sheet: Sheet, name: str, role: str) -> list[int]:
    headings = set(map(folded, sheet.header))
    ways = _spellings(name) if role in ("arrival", "departure") else [[name]]
    way = next((way for way in ways if all(folded(each) in headings for each in way)), None)
    way = way or (ways[1] if len(ways) > 2 else ways[0])
    return [sheet.column(each, f"--{role}") for each in way]


def read_columns(sheet: Sheet, needed: list[int]) -> tuple[Ints, Bools, dict[int, Texts]]:
    """The rows' numbers, which rows have too many cells, and the tidy columns by place."""
    width, chunks = len(sheet.header), []
    while chunk := list(itertools.islice(sheet.rows, _CHUNK)):
        numbers, rows = zip(*chunk, strict=True)
        too_long = np.zeros(len(rows), dtype=bool)
        # In a workbook, a stray cell shifts nothing.
        if sheet.delimiter and max(map(len, rows)) > width:
            too_long[:] = [bool("".join(cells[width:]).strip()) for cells in rows]
        columns = (_tidied(list(map(operator.itemgetter(place), rows))) for place in needed)
        chunks.append([np.array(numbers), too_long, *columns])
    if not chunks:
        raise InputError(f"{sheet.place}: has no rows below its header. Give a row for each visit.")
    all_numbers, is_too_long, *joined = map(np.concatenate, zip(*chunks, strict=True))
    return all_numbers, is_too_long, dict(zip(needed, joined, strict=True))


def _tidied(cells: list[str]) -> Texts:
    together = "".join(cells)
    is_plain = together.isascii() and together.isprintable()
    clean = str.strip if is_plain else functools.cache(tidy)
    return np.array(list(map(clean, cells)), np.dtypes.StringDType())
