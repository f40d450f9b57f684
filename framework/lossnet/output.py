"""What every command's answer offers, so that the terminal, files and notebooks share one view."""

import html
import json
import math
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
Cell = str | float | Estimate | None
# Control characters could drive a terminal, and overrides of direction could disguise a row.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


@attrs.frozen
class Table:
    """Rows under named columns. The first column names the row."""

    title: str
    columns: tuple[str, ...]
    rows: tuple[tuple[Cell, ...], ...]
    percentages: frozenset[str] = frozenset()  # the columns to show in per cent

    def text_rows(self) -> list[list[str]]:
        shares = [column in self.percentages for column in self.columns]
        return [[show(*pair) for pair in zip(row, shares, strict=True)] for row in self.rows]

    def to_frame(self) -> "pd.DataFrame":
        """A column of estimates becomes three: `loss`, `loss_low` and `loss_high`."""
        import pandas as pd

        columns: dict[str, list[Any]] = {}
        for number, name in enumerate(self.columns):
            cells = [row[number] for row in self.rows]
            columns[name] = [c.value if isinstance(c, Estimate) else c for c in cells]
            if any(isinstance(cell, Estimate) for cell in cells):
                for end in ("low", "high"):
                    columns[f"{name}_{end}"] = [getattr(cell, end, None) for cell in cells]
        return pd.DataFrame(columns).set_index(self.columns[0])

    def to_html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            inside = "".join(f"<{tag}>{html.escape(printable(cell))}</{tag}>" for cell in cells)
            return f"<tr>{inside}</tr>"

        body = "".join(row(cells, "td") for cells in self.text_rows())
        return (
            f"<table><caption>{html.escape(self.title)}</caption>"
            f"<thead>{row(self.columns, 'th')}</thead><tbody>{body}</tbody></table>"
        )


class Output:
    """An answer: a headline, tables and remarks for people, and a dict for programs."""

    __slots__ = ()

    def headline(self) -> str:
        raise NotImplementedError

    def tables(self) -> Sequence[Table]:
        raise NotImplementedError

    def remarks(self) -> Sequence[str]:
        """Sentences that follow the tables."""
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

    def figures(self) -> dict[str, "Figure"]:
        """Matplotlib figures by title, for `plot` and the report."""
        return {}

    def plot(self) -> dict[str, "Figure"]:
        """The answer's figures, drawn with matplotlib."""
        return self.figures()

    def _repr_html_(self) -> str:
        lines = [html.escape(printable(line)) for line in (self.headline(), *self.remarks())]
        tables = "".join(table.to_html() for table in self.tables())
        return f"<p><b>{lines[0]}</b></p>{tables}" + "".join(f"<p>{x}</p>" for x in lines[1:])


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


def show(cell: Cell, percent: bool = False) -> str:
    """A cell as people read it, with only the digits that its interval supports."""
    if cell is None or isinstance(cell, str):
        return "–" if cell is None else cell
    scale, sign = (100, "%") if percent else (1, "")
    if not isinstance(cell, Estimate):
        return _digits(cell * scale, 6) + sign
    if cell.low is None or cell.high is None:
        return f"≈ {_digits(cell.value * scale, 4)}{sign}"
    margin = (cell.high - cell.low) * scale / 2
    if margin <= 1e-11 * abs(cell.value) * scale:
        return _digits(cell.value * scale, 6 if percent else 8) + sign
    decimals = max(1 - math.floor(math.log10(margin)), 0)
    value, low, high = (
        f"{x * scale:z,.{decimals}f}" if x else "0" for x in (cell.value, cell.low, cell.high)
    )
    return f"{value}{sign} ({low} to {high})"


def _digits(number: float, count: int) -> str:
    return f"{number:z,.0f}" if 10 ** (count - 1) <= abs(number) < 1e15 else f"{number:z,.{count}g}"
