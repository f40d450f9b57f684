"""What every command's answer offers, so that the terminal, files and notebooks share one view."""

import json
import math
import os
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.errors import InputError, echo, suggest
from lossnet.statistics import Estimate

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

RESULT_FORMAT = 1
_MOST_DECIMALS = 9
Cell = str | float | Estimate | None
# Control characters could drive a terminal, and overrides of direction could disguise a row.
_UNPRINTABLE = re.compile(
    "[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


@attrs.frozen
class Table:
    """Rows under named columns. The first column names the row.

    Where room is short, a long table may be cut to its `highlights`, the numbers of the rows that
    matter most. `highlighted` says which those are, as in "that lose most".
    """

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    percentages: frozenset[str] = frozenset()  # the columns to show in per cent
    note: str = attrs.field(default="", kw_only=True)  # how to read it, for the report
    highlights: tuple[int, ...] = attrs.field(default=(), kw_only=True)
    highlighted: str = attrs.field(default="", kw_only=True)

    def text_rows(self) -> list[list[str]]:
        return [[" ".join(filter(None, cell)) for cell in row] for row in self.split_rows()]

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
        from lossnet.report import pages

        return pages.notebook_table(self)


@attrs.frozen
class KeyFigure:
    """A number for the top of a report, with today's beside it if there is one."""

    name: str
    value: Cell
    today: Cell = None
    percent: bool = False


class Figures(dict[str, "Figure"]):
    """Matplotlib figures by title. A notebook shows them all."""

    def _repr_html_(self) -> str:
        from lossnet.report import pages

        return pages.notebook_figures(self)


class Output:
    """An answer: a headline, tables and remarks for people, and a dict for programs.

    A subclass writes `headline`, `tables` and `to_dict`, and may write `remarks`, `figures`,
    `key_figures` and `inputs`. From those come the terminal's view, the report and the export.
    """

    __slots__ = ()

    def headline(self) -> str:
        raise NotImplementedError

    def tables(self) -> Sequence[Table]:
        raise NotImplementedError

    def remarks(self) -> Sequence[str]:
        """Sentences that follow the tables."""
        return ()

    def opening(self) -> tuple[str, Sequence[str]]:
        """The sentence that a report opens with, and the remarks beneath its key figures."""
        return self.headline(), self.remarks()

    def key_figures(self) -> Sequence[KeyFigure]:
        return ()

    def figures(self) -> dict[str, "Figure"]:
        """Figures by title, made with `lossnet.drawing`. One titled as a table is shown with it."""
        return {}

    def inputs(self) -> Sequence[Table]:
        """What the answer was computed from, such as the seed, for the end of a report."""
        return ()

    def to_dict(self) -> dict[str, Any]:
        raise NotImplementedError

    def to_json(self) -> str:
        return json.dumps(plain(self.to_dict()), indent=2, ensure_ascii=False, allow_nan=False)

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """The table with this title, or else the first, as a pandas frame."""
        by_title = {each.title.casefold(): each for each in self.tables()}
        title = next(iter(by_title)) if table is None else table.casefold()
        if title not in by_title:
            raise InputError(f"There is no table {echo(table)}. {suggest(table, by_title)}")
        return by_title[title].to_frame()

    def plot(self) -> Figures:
        """The answer's matplotlib figures, by title."""
        from lossnet import drawing

        with drawing.style():
            return Figures(self.figures())

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the answer as one self-contained web page."""
        from lossnet.report import pages

        pages.write_report(self, path, overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all the tables to one .csv or .xlsx file."""
        from lossnet import exporting

        exporting.write_export(self, path, overwrite)

    def _repr_html_(self) -> str:
        from lossnet.report import pages

        return pages.notebook(self)


def plain(value: Any) -> Any:
    """Strict JSON data: estimates become dicts, and what is not finite becomes None."""
    if isinstance(value, Estimate):
        return plain(value.to_dict())
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def printable(text: str) -> str:
    """Users' text with the characters that would act, rather than show, spelt out."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def one_line(text: str) -> str:
    """Like `printable`, for a name that must not break its row."""
    return re.sub("[\t\n\u2028\u2029]", " ", printable(text))


def show(cell: Cell, percent: bool = False) -> str:
    """A cell as people read it, with only the digits that its interval supports."""
    return " ".join(filter(None, split(cell, percent)))


def split(cell: Cell, percent: bool = False) -> tuple[str, str]:
    """What `show` gives, as the value and the interval in its brackets."""
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else cell, ""
    scale, sign = (100, "%") if percent else (1, "")
    if not isinstance(cell, Estimate):
        return _digits(cell * scale, 6) + sign, ""
    if cell.low is None or cell.high is None:
        return f"≈ {_digits(cell.value * scale, 4)}{sign}", ""
    margin = (cell.high - cell.low) * scale / 2
    if not 1e-11 * abs(cell.value) * scale < margin < math.inf:
        return _digits(cell.value * scale, 6 if percent else 8) + sign, ""
    decimals = max(-math.floor(math.log10(margin / 3)), 0)  # the margin spans 3 to 30 last digits
    form = f"z,.{decimals}f" if decimals <= _MOST_DECIMALS or abs(cell.value) > 1e-6 else ".3g"
    value, low, high = (
        format(x * scale, form) if x else "0" for x in (cell.value, cell.low, cell.high)
    )
    return f"{value}{sign}", f"({low} to {high})"


def roughly(cell: Cell, percent: bool = False) -> str:
    """A cell in three digits, for a sentence or a drawing."""
    if cell is None or isinstance(cell, str):
        return show(cell)
    value = cell.value if isinstance(cell, Estimate) else cell
    mark = "≈ " if isinstance(cell, Estimate) and cell.low is None else ""
    return f"{mark}{_digits(value * 100, 3)}%" if percent else f"{mark}{_digits(value, 3)}"


def _digits(number: float, count: int) -> str:
    return f"{number:z,.0f}" if 10 ** (count - 1) <= abs(number) < 1e15 else f"{number:z,.{count}g}"
