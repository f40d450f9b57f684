"""A table's first rows, whether it is a log or a table of zones, and its likely columns."""

import itertools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError
from lossnet.files.guessing.columns import SAMPLE, numbers
from lossnet.files.guessing.log import log_columns
from lossnet.files.guessing.moments import moments
from lossnet.files.guessing.zones import zone_columns
from lossnet.files.logs.rows import MOST_LOG_BYTES
from lossnet.files.sheets import open_sheet, tidy

_SHOWN = 5  # rows


@attrs.frozen
class Guess:
    """`times` are the choices for a column of times, with any "Date+Time" pairs."""

    header: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    is_log: bool
    log: Mapping[str, str | None]
    zones: Mapping[str, Any]
    times: Sequence[str]
    sheet: str | None  # if there are several `sheets`
    sheets: Sequence[str]


def guess_columns(file: Path, encoding: str | None = None, sheet: str | None = None) -> Guess:
    table = open_sheet(file, MOST_LOG_BYTES, (), encoding, sheet, check_formulas=False)
    rows = [list(map(tidy, cells)) for _, cells in itertools.islice(table.rows, SAMPLE)]
    columns = {name: [row[n] for row in rows] for n, name in enumerate(table.header) if name}
    if not rows or len(columns) < 2:
        raise InputError(
            f"{table.place}: is neither a network nor a table. A log needs a row of headings, "
            "and below it a row for each visit, with its start and its end."
        )
    (dated, pairs), numeric = moments(columns), numbers(columns)
    log, zones = log_columns(columns, dated, numeric), zone_columns(table.header, columns, numeric)
    first, *others = columns
    is_matrix = first not in numeric and all(name in numeric for name in others)
    is_zones = (zones["rate"] or is_matrix) and not (dated or (log["arrival"] and log["duration"]))
    return Guess(
        table.header,
        [row[: len(table.header)] for row in rows[:_SHOWN]],
        not is_zones,
        log,
        zones,
        [*columns, *pairs],
        table.title if len(table.titles) > 1 else None,
        table.titles,
    )
