"""A table as lines of text that fit a width."""

import itertools
from collections.abc import Iterator, Sequence

import attrs
from rich.cells import cell_len
from rich.console import Console
from rich.text import Text

from lossnet.core.text import one_line
from lossnet.render.table import Table

_GAP = "  "
_LEAST_NAME = 16  # characters before text is folded: fewer folds against fewer columns to a block


@attrs.frozen
class _Column:
    """Values under a head. Their intervals line up in a column of their own."""

    head: str
    cells: Sequence[tuple[str, str]]
    is_text: bool
    values: int  # the width of the values
    intervals: int  # and of the intervals
    most: int  # the width beyond which text is folded

    @property
    def width(self) -> int:
        cells = self.values + self.intervals
        return min(
            max(cells, cell_len(self.head)), self.most if self.is_text else max(self.most, cells)
        )

    def lines(self, console: Console, value: str, interval: str | None) -> Sequence[Text]:
        """One cell, or the head if `interval` is None. Text that is too long is folded."""
        text = Text(value)
        if interval is not None and self.intervals:
            text.append(f" {interval}".ljust(self.intervals), "dim")
        elif interval is None and self.values + self.intervals == self.width:
            text.pad_right(min(self.intervals, max(self.width - cell_len(value), 0)))
        lines = list(text.wrap(console, self.width)) if text.cell_len > self.width else [text]
        for line in lines:
            if len(lines) > 1:
                line.rstrip()
            line.align("left" if self.is_text else "right", self.width)
        return lines


def lay_out(table: Table, console: Console) -> Iterator[Text]:
    """Columns that do not fit the console follow in further blocks, with the names repeated."""
    rows = table.split_rows()
    blocks = _blocks(table, rows, console.width)
    if len(blocks) > 1:
        tight = [[(value, _tightened(interval)) for value, interval in row] for row in rows]
        blocks = min(blocks, _blocks(table, tight, console.width), key=len)
    for number, block in enumerate(blocks):
        if number:
            yield Text()
        yield from _block_lines(block, console)


def _tightened(interval: str) -> str:
    return interval if "-" in interval else interval.replace(" to ", "–")


def _blocks(table: Table, rows: list[list[tuple[str, str]]], width: int) -> list[list[_Column]]:
    """The columns in groups that each fit the width, and each start with the column of names."""
    names = _column(table, rows, 0, max(width // 3, _LEAST_NAME))
    blocks = [[names]]
    for number in range(1, len(table.columns)):
        column = _column(table, rows, number, max(width - names.width - len(_GAP), _LEAST_NAME))
        used = sum(each.width + len(_GAP) for each in blocks[-1])
        if len(blocks[-1]) > 1 and used + column.width > width:
            blocks.append([names])
        blocks[-1].append(column)
    return blocks


def _column(table: Table, rows: list[list[tuple[str, str]]], number: int, most: int) -> _Column:
    cells = [(one_line(row[number][0]), row[number][1]) for row in rows]
    return _Column(
        one_line(table.columns[number]),
        cells,
        is_text=number == 0 or table.is_text(number),
        values=max((cell_len(value) for value, _ in cells), default=0),
        intervals=max((len(interval) + 1 for _, interval in cells if interval), default=0),
        most=most,
    )


def _block_lines(columns: Sequence[_Column], console: Console) -> Iterator[Text]:
    def row(cells: Sequence[tuple[str, str | None]]) -> Iterator[Text]:
        folded = [each.lines(console, *cell) for each, cell in zip(columns, cells, strict=True)]
        for pieces in itertools.zip_longest(*folded):
            line = Text(_GAP).join(
                piece or Text(" " * each.width) for each, piece in zip(columns, pieces, strict=True)
            )
            line.rstrip()
            yield line

    yield from row([(column.head, None) for column in columns])
    rule = "─" if console.encoding.startswith("utf") else "-"
    yield Text(_GAP.join(rule * column.width for column in columns), "dim")
    for cells in zip(*(column.cells for column in columns), strict=True):
        yield from row(cells)
