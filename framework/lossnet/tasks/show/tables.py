"""Tables of everything in a result that was saved without its own."""

from collections.abc import Iterator
from typing import Any

from lossnet.core.statistics import Estimate
from lossnet.render.numbers import Cell
from lossnet.render.table import Table
from lossnet.tasks.show.data import build, is_estimate

Rows = dict[str, dict[str, Cell]]
# The estimates that such results hold as shares.
_SHARES = {"loss", "blocking", "utilisation", "in time", "loss today", "loss complete sharing"}
_MOST_ROWS = 24  # on a terminal
# Far above what a network within the limits gives. More could only exhaust the memory.
_MOST_TABLES, _MOST_CELLS = 1_000, 20_000_000


def tabulate(document: dict[str, Any]) -> list[Table]:
    """A table for each place in the document, such as "Today: classes". No value is left out."""
    found: dict[tuple[str, ...], Rows] = {}
    _collect(document, (), "", found)
    widths = {place: len(set().union(*rows.values())) for place, rows in found.items()}
    cells = sum(len(rows) * widths[place] for place, rows in found.items())
    if len(found) > _MOST_TABLES or cells > _MOST_CELLS:
        raise ValueError("it holds far more tables or cells than a result does")
    return [_table(place, rows) for place, rows in found.items()]


def _collect(
    record: Any, place: tuple[str, ...], row: str, found: dict[tuple[str, ...], Rows]
) -> None:
    """A record's single values are one row. Each of its lists and objects is a further place."""
    for key, value in _entries(record):
        if not _is_nested(value):
            found.setdefault(place, {}).setdefault(row, {})[key] = _cell(value)
        elif all(_is_nested(item) for _, item in _entries(value)):
            for name, item in _entries(value):
                _collect(item, (*place, key), f"{row} {name}".lstrip(), found)
        else:
            _collect(value, (*place, key), row, found)


def _entries(value: Any) -> Iterator[tuple[str, Any]]:
    pairs = value.items() if isinstance(value, dict) else enumerate(value, start=1)
    return ((str(key), item) for key, item in pairs)


def _is_nested(value: Any) -> bool:
    return isinstance(value, dict | list) and not is_estimate(value)


def _cell(value: Any) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if value is None or isinstance(value, str):
        return value
    return build(value, Estimate) if is_estimate(value) else build(value, float)


def _table(place: tuple[str, ...], rows: Rows) -> Table:
    title = ": ".join(place).replace("_", " ") or "summary"
    title = title[0].upper() + title[1:]
    shares = frozenset(
        key
        for cells in rows.values()
        for key, cell in cells.items()
        if isinstance(cell, Estimate) and _SHARES & {key.replace("_", " "), *place[-1:]}
    )
    if list(rows) == [""] and not shares:  # one record reads better downwards
        return Table(title, ("name", "value"), tuple(rows[""].items()))
    columns = tuple(dict.fromkeys(key for cells in rows.values() for key in cells))
    return Table(
        title,
        ("name", *columns),
        tuple((name or "all", *map(cells.get, columns)) for name, cells in rows.items()),
        shares,
        highlights=tuple(range(_MOST_ROWS)) if len(rows) > _MOST_ROWS else (),
        highlighted="that come first",
    )
