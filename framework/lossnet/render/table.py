"""The tables and key figures of an answer."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.statistics import Estimate
from lossnet.render.numbers import Cell, plain, split

if TYPE_CHECKING:
    import pandas as pd


@attrs.frozen
class Table:
    """Rows under named columns. The first column names the row.

    Where room is short, a long table may be cut to its `highlights`, the numbers of the rows that
    matter most. `highlighted` says which those are, as in "that lose most". Exports and frames
    have the title and the columns as they are; readers get `headings`, and no `hidden` column.
    A heading for "station = pool" renames that row.
    """

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    percentages: frozenset[str] = frozenset()  # the columns to show in per cent
    note: str = attrs.field(default="", kw_only=True)  # how to read it, for the report
    highlights: tuple[int, ...] = attrs.field(default=(), kw_only=True)
    highlighted: str = attrs.field(default="", kw_only=True)
    headings: Mapping[str, str] = attrs.field(factory=dict, kw_only=True, hash=False)
    hidden: tuple[str, ...] = attrs.field(default=(), kw_only=True)

    @classmethod
    def of(cls, title: str, rows: Sequence[Mapping[str, Cell]], **options: Any) -> "Table":
        """From rows by column name. The columns are in the order in which they first appear."""
        columns = tuple(dict.fromkeys(key for row in rows for key in row))
        return cls(title, columns, tuple(tuple(map(row.get, columns)) for row in rows), **options)

    @property
    def is_hidden(self) -> bool:
        """Whether readers would get nothing but the names of its rows."""
        return bool(self.columns[1:]) and set(self.columns[1:]) <= set(self.hidden)

    def for_readers(self) -> "Table":
        kept = [n for n, name in enumerate(self.columns) if not n or name not in self.hidden]
        rows = [
            (self.headings.get(f"{self.columns[0]} = {name}", name), *rest)
            for name, *rest in self.rows
        ]
        return attrs.evolve(
            self,
            title=self.headings.get(self.title, self.title),
            columns=tuple(self.headings.get(self.columns[n], self.columns[n]) for n in kept),
            rows=tuple(tuple(row[n] for n in kept) for row in rows),
            percentages=frozenset(self.headings.get(name, name) for name in self.percentages),
            headings={},
            hidden=(),
        )

    def split_rows(self) -> list[list[tuple[str, str]]]:
        """Each cell as a value and an interval, which may be empty."""
        shares = [column in self.percentages for column in self.columns]
        return [[split(*pair) for pair in zip(row, shares, strict=True)] for row in self.rows]

    def is_text(self, column: int) -> bool:
        cells = [row[column] for row in self.rows if row[column] is not None]
        return bool(cells) and all(isinstance(cell, str) for cell in cells)

    def abridged(self) -> "Table":
        """The highlights alone, under a title that says so. Without any, the table as it is."""
        if not self.highlights:
            return self
        count = f"the {len(self.highlights)} of {len(self.rows):,} {self.highlighted}"
        rows = tuple(self.rows[row] for row in self.highlights)
        return attrs.evolve(self, title=f"{self.title}: {count.strip()}", rows=rows, highlights=())

    def flat(self) -> dict[str, list[Any]]:
        """Plain columns. One of estimates becomes three: `loss`, `loss_low` and `loss_high`."""
        columns: dict[str, list[Any]] = {}

        def add(name: str, cells: list[Any]) -> None:
            while name in columns:  # a station may be named like another column
                name += "_"
            columns[name] = plain(cells)

        for number, name in enumerate(self.columns):
            cells = [row[number] for row in self.rows]
            add(name, [cell.value if isinstance(cell, Estimate) else cell for cell in cells])
            if any(isinstance(cell, Estimate) for cell in cells):
                for end in ("low", "high"):
                    add(f"{name}_{end}", [getattr(cell, end, None) for cell in cells])
        return columns

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(self.flat()).set_index(self.columns[0])

    def _repr_html_(self) -> str:
        from lossnet.render import html

        return str(html.macros().bare_table(self.for_readers()))


@attrs.frozen
class KeyFigure:
    """A number for the top of a report, with today's beside it if there is one.

    An export has it under `name`. Readers see it under any `label`, unless it is `hidden`.
    """

    name: str
    value: Cell
    today: Cell = None
    percent: bool = False
    label: str = attrs.field(default="", kw_only=True)
    hidden: bool = attrs.field(default=False, kw_only=True)
