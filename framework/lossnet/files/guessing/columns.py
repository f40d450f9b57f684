"""What a column's heading says, and what its cells hold."""

import contextlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from lossnet.core.errors import InputError
from lossnet.core.fields import Bools, Floats
from lossnet.files.numerals import Numerals

Columns = Mapping[str, Sequence[str]]  # the first cells, by heading
SAMPLE = 1_000  # rows. A larger sample guesses better, and later
_MOST = 0.8  # the rest may be blanks, placeholders or slips


def words_of(heading: str) -> list[str]:
    """In lower case: InRoomTS has in, room and ts."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", heading)]


def says(heading: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words_of(heading))


def only(names: Iterable[str]) -> str | None:
    """The name, unless there is none or a choice."""
    return found[0] if len(found := list(names)) == 1 else None


def mostly(holds: Bools | Sequence[bool]) -> bool:
    return bool(np.sum(holds) > _MOST * len(holds))


def with_digits(cells: Sequence[str]) -> list[str]:
    return [cell for cell in cells if re.search(r"\d", cell)]


def numbers(columns: Columns) -> dict[str, Floats]:
    """The columns of numbers, with NaN for any other cell."""
    found = {}
    for name, cells in columns.items():
        numerals = Numerals(cells, None)
        values = np.array([_number(cell, numerals) for cell in cells])
        if np.isfinite(values).sum() > _MOST * len(with_digits(cells)):
            found[name] = values
    return found


def _number(cell: str, numerals: Numerals) -> float:
    with contextlib.suppress(InputError, ValueError):
        if math.isfinite(number := float(numerals.plain(cell))):
            return number
    return math.nan
