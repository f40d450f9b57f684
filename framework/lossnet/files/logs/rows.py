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
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.files.logs.dates import numbering
from lossnet.files.sheets import Sheet, folded, open_sheet, require_few_rows, tidy

MOST_BYTES = 2**30
MOST_LOG_BYTES = 2**32  # ten million rows of 400 bytes
_CHUNK = 500  # few enough rows to stay in the cache, and to die before garbage is collected
_FRAME_CHUNK = 50_000  # pandas takes long over each call
_PATH = str, os.PathLike
_BLANKS = {"", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "-", "–", "\\n", "<na>"}
Texts = Any  # an array of numpy's StringDType, which takes a fifth of the memory of a list


@attrs.frozen
class LeftOut:
    """How many rows were left out for one reason, and the first of them."""

    reason: str
    rows: int
    first_row: int
    example: str = ""
    load: float | None = None  # the share of all load that they may be. None if not selected


@attrs.define(eq=False)
class _Omission:
    rows: Ints
    example: str
    stay: float | None  # that each stands for, if its own says nothing. NaN for a typical one
    is_chosen: bool = False


@attrs.frozen
class Condition:
    """A test of a row: the column has one of the values, or none if they are not `wanted`."""

    column: str
    values: tuple[str, ...]
    wanted: bool = True

    def __str__(self) -> str:
        """Why a row that fails the condition is left out."""
        verb = "is not" if self.wanted else "is"
        return f"{self.column} {verb} {' or '.join(map(echo, self.values))}"


def read_conditions(
    where: Mapping[str, Any] | Sequence[str] | str | None, option: str = "--where"
) -> list[Condition]:
    """From "COLUMN=VALUE" and "COLUMN!=VALUE", or a mapping. One column's values are a choice."""
    values: dict[tuple[str, bool], list[str]] = {}
    if isinstance(where, Mapping):
        for column, given in where.items():
            choices = given if isinstance(given, list | tuple | set) else [given]
            values[str(column), True] = list(map(str, choices))
    else:
        for text in [where] if isinstance(where, str) else where or ():
            if not (match := re.fullmatch(r"(.+?)(!=|==?)(.*)", text, re.DOTALL)):
                raise InputError(f"{option} {echo(text)} has no =. Write {option} COLUMN=VALUE.")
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
        refused: Sequence[Condition] = (),
    ) -> None:
        names = [*roles.values(), *(condition.column for condition in (*conditions, *refused))]
        sheet = _open(log, names, encoding, title)
        self.place, self.delimiter = sheet.place, sheet.delimiter
        self.places = {role: _places(sheet, name, role) for role, name in roles.items()}
        tested = [sheet.column(condition.column, "--where") for condition in conditions]
        outcomes = [sheet.column(condition.column, "--refused") for condition in refused]
        needed = sorted({*itertools.chain(*self.places.values()), *tested, *outcomes})
        self.numbers, too_long, self._columns = (
            read_columns(sheet, needed) if isinstance(log, _PATH) else _frame_columns(log, needed)
        )
        self.kept: Bools = np.ones(len(self.numbers), dtype=bool)
        self.is_refused: Bools = ~self.kept
        self.joined = 0  # rows that are part of a visit that another row begins
        self._omissions: dict[str, _Omission] = {}
        first = self.places["arrival"][0]
        self.leave_out(self._columns[first] == sheet.header[first], "repeats the header", stay=0)
        self.leave_out(too_long, "has more cells than the header")
        for condition, column in zip(conditions, tested, strict=True):
            matches = self.matches(condition, self._columns[column], condition.wanted)
            self.deselect(~matches, str(condition))
        for condition, column in zip(refused, outcomes, strict=True):
            self.is_refused |= self._refusals(condition, self._columns[column])

    def texts(self, role: str) -> Texts:
        """The role's cells. A refusal has no end, whatever its cell says."""
        texts = self._cells(role)
        if role in ("departure", "duration") and self.is_refused.any():
            texts = texts.copy()
            texts[self.is_refused] = ""
        return texts

    def _cells(self, role: str) -> Texts:
        """A date and a time in two columns are joined."""
        first, *rest = (self._columns[place] for place in self.places[role])
        if not rest:
            return first
        date = np.strings.replace(first, " 00:00:00", "")  # a workbook's dates carry one
        time = np.strings.replace(rest[0], "1899-12-30 ", "")
        is_short = np.strings.isdecimal(time) & (np.strings.str_len(time) < 4)
        time = np.where(is_short, np.strings.zfill(time, 4), time)  # 730 for half past seven
        return np.where(is_blank(date) | is_blank(time), "", date + " " + time)

    def mask(self, rows: Ints) -> Bools:
        mask = np.zeros(len(self.kept), dtype=bool)
        mask[rows] = True
        return mask

    def leave_out(
        self, rows: Bools, reason: str, texts: Texts = None, stay: float | None = None
    ) -> None:
        """Each row is counted once, under the first reason that applies to it.

        `stay` is what each stands for in the load, if not its own: 0, or NaN for a typical one.
        """
        if len(found := np.flatnonzero(rows & self.kept)):
            example = "" if texts is None else str(texts[found[0]])[:60]
            omission = self._omissions.setdefault(reason, _Omission(found[:0], example, stay))
            if len(omission.rows) and found[0] < omission.rows.min():
                omission.example = example
            omission.rows = np.append(omission.rows, found)
            self.kept[found] = False

    def deselect(self, rows: Bools, reason: str) -> None:
        """Leave out rows that the user does not want."""
        self.leave_out(rows, reason)
        if reason in self._omissions:
            self._omissions[reason].is_chosen = True

    def take_back(self, rows: Bools, reason: str) -> None:
        """Undo leaving these rows out, where it was for this reason."""
        if omission := self._omissions.get(reason):
            self.kept[omission.rows[rows[omission.rows]]] = True
            omission.rows = omission.rows[~rows[omission.rows]]

    def join(self, rows: Ints) -> None:
        self.kept[rows] = False
        self.joined += len(rows)

    def left_out(self, stays: Floats | None = None, typical: float = 0) -> tuple[LeftOut, ...]:
        """By reason. With `stays` by row, NaN for `typical`, each has its share of the load."""
        found = {reason: each for reason, each in self._omissions.items() if len(each.rows)}
        loads, whole = dict[str, float](), 0.0
        if stays is not None:
            for reason, each in found.items():
                own = stays[each.rows] if each.stay is None else np.full(len(each.rows), each.stay)
                if not each.is_chosen:
                    loads[reason] = float(np.nan_to_num(own, nan=typical).sum())
            whole = sum(loads.values()) + float(np.nan_to_num(stays[self.kept], nan=typical).sum())
        return tuple(
            LeftOut(
                reason,
                len(each.rows),
                int(self.numbers[each.rows.min()]),
                each.example,
                loads[reason] / whole if reason in loads else None,
            )
            for reason, each in found.items()
        )

    def matches(self, condition: Condition, texts: Texts, must_occur: bool = True) -> Bools:
        """The rows that meet the condition. A value that never occurs is most likely mistyped."""
        codes, names = factorise(texts)
        values = {_key(value) for value in condition.values}
        for value in condition.values if must_occur else ():
            if _key(value) not in map(_key, names):
                raise InputError(
                    f"{self.place}: no row has {condition.column} = {echo(value)}. "
                    f"{suggest(value, names[:5000])}"
                )
        return np.array([(_key(name) in values) == condition.wanted for name in names])[codes]

    def _refusals(self, condition: Condition, texts: Texts) -> Bools:
        if any(value.lower() in _BLANKS for value in condition.values):  # blank, however spelt
            texts = np.where(is_blank(texts), "", texts)
            values = ("" if value.lower() in _BLANKS else value for value in condition.values)
            condition = attrs.evolve(condition, values=tuple(values))
        try:
            return self.matches(condition, texts)
        except InputError as error:
            raise InputError(f"--refused: {error}") from None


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
    counts = np.bincount(codes)
    narrow = codes.astype(np.min_scalar_type(len(counts)))  # to 16 bits, numpy sorts by radix
    return np.split(np.argsort(narrow, kind="stable"), counts.cumsum()[:-1])


def iter_texts(texts: Texts) -> Iterator[str]:
    chunks = (texts[start : start + _CHUNK].tolist() for start in range(0, len(texts), _CHUNK))
    return itertools.chain.from_iterable(chunks)


def _key(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _open(log: Any, names: list[str], encoding: str | None, title: str | None) -> Sheet:
    if isinstance(log, _PATH):
        wanted = [each for name in names for way in _spellings(name) for each in way]
        return open_sheet(Path(log), MOST_LOG_BYTES, wanted, encoding, title, check_formulas=False)
    if not hasattr(log, "itertuples"):
        raise InputError(f"The log is {echo(log)}. Give a file's path, or a pandas DataFrame.")
    require_few_rows(len(log), "the table")
    return Sheet("the table", tuple(tidy(str(name)) for name in log.columns), iter(()))


def _frame_columns(frame: Any, needed: list[int]) -> tuple[Ints, Bools, dict[int, Texts]]:
    """As `read_columns`, for a DataFrame."""
    from lossnet.files.logs.frames import cells_of

    if not (count := len(frame)):
        raise InputError("the table: has no rows below its header. Give a row for each visit.")
    parts = [slice(start, start + _FRAME_CHUNK) for start in range(0, count, _FRAME_CHUNK)]
    columns = {
        place: np.concatenate([_tidied(cells_of(frame.iloc[part, place])) for part in parts])
        for place in needed
    }
    return np.arange(1, count + 1), np.zeros(count, dtype=bool), columns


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
