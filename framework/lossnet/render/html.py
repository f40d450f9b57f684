"""The HTML templates, in which every value is escaped."""

import functools
import math
from typing import TYPE_CHECKING, Any

import attrs
import jinja2
from markupsafe import Markup

from lossnet.core.text import printable
from lossnet.render.numbers import roughly, show, split

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 2_000  # of one table: more makes a page slow to open
# A long table with rows this short is set in blocks, two abreast.
_NARROW_CHARACTERS = 52
_FEW_ROWS, _BLOCK_ROWS = 10, 21  # a table up to the first is never split; a block's most


def _blocks(table: Any) -> tuple[bool, list[list[list[tuple[str, str]]]]]:
    """Whether a `Table` takes half the page's width, and its rows in blocks."""
    rows = attrs.evolve(table, rows=table.rows[:MOST_ROWS]).split_rows()
    columns = zip([(name, "") for name in table.columns], *rows, strict=True)
    # Intervals are set smaller.
    width = sum(max(len(value) + 0.7 * len(rest) for value, rest in cells) + 2 for cells in columns)
    if len(rows) <= _FEW_ROWS or width > _NARROW_CHARACTERS:
        return width <= _NARROW_CHARACTERS, [rows]
    count = 2 * math.ceil(len(rows) / (2 * _BLOCK_ROWS))
    size = math.ceil(len(rows) / count)
    return True, [rows[at : at + size] for at in range(0, len(rows), size)]


def _svg(figure: "Figure") -> Markup:
    from lossnet.render import drawing

    return Markup(drawing.svg(figure))  # matplotlib has escaped its text


def _printable(value: object) -> object:
    return printable(value) if type(value) is str else value


@functools.cache
def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_printable,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"show": show, "split": split, "blocks": _blocks, "svg": _svg}
    environment.globals |= {"roughly": roughly, "most_rows": MOST_ROWS}
    return environment


def macros() -> Any:
    return templates().get_template("parts.html").module
