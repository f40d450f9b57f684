"""Any answer as HTML: a self-contained page, or a fragment for a notebook."""

import contextlib
import functools
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import jinja2
from markupsafe import Markup

from lossnet.errors import InputError
from lossnet.files.writing import require_writable, write_file
from lossnet.output import Output, Table, printable, show, split

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_ROWS = 2_000
_LIBRARIES = ("lossnet", "numpy", "scipy", "numba", "simpy", "matplotlib")
# A long table with rows this short is set in blocks, two abreast.
_NARROW_CHARACTERS = 52
_FEW_ROWS, _BLOCK_ROWS = 10, 21


@attrs.frozen
class Section:
    title: str
    figure: "Figure | None"
    table: Table | None


def require_reportable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: a report is a web page. End its name in .html; a browser prints it to PDF."
        )
    require_writable(path, overwrite)


def write_report(
    output: Output, path: str | os.PathLike[str], overwrite: bool, command: str | None = None
) -> None:
    require_reportable(Path(path), overwrite)
    write_file(path, page(output, command), overwrite)


def page(output: Output, command: str | None = None) -> str:
    sentence, remarks = output.opening()
    return (
        _templates()
        .get_template("page.html")
        .render(
            title=output.headline(),
            subject=getattr(getattr(output, "network", None), "name", None),
            sentence=sentence,
            remarks=remarks,
            key_figures=output.key_figures(),
            sections=list(_sections(output.plot(), output.tables())),
            inputs=output.inputs(),
            command=command,
            versions=list(_versions()),
        )
    )


def notebook(output: Output) -> str:
    return str(_macros().answer(output))


def notebook_table(table: Table) -> str:
    return str(_macros().bare_table(table))


def notebook_figures(figures: Mapping[str, "Figure"]) -> str:
    return str(_macros().gallery(figures))


def _sections(figures: Mapping[str, "Figure"], tables: Sequence[Table]) -> Iterator[Section]:
    """Both lists in their own order. Figures that lead the list come before every table."""
    places = {table.title: place for place, table in enumerate(tables)}
    paired = {title: places[title] for title in figures if title in places}
    alone = [place for place in range(len(tables)) if place not in paired.values()]

    def tables_before(end: int) -> Iterator[Section]:
        while alone and alone[0] < end:
            table = tables[alone.pop(0)]
            yield Section(table.title, None, table)

    for title, figure in figures.items():
        if (place := paired.pop(title, None)) is None:
            yield Section(title, figure, None)
        else:
            yield from tables_before(place)
            yield Section(title, figure, tables[place])
            yield from tables_before(0 if paired else len(tables))
    yield from tables_before(len(tables))


def _versions() -> Iterator[str]:
    for name in _LIBRARIES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            yield f"{name} {metadata.version(name)}"
    yield f"Python {platform.python_version()}"


def _blocks(table: Table) -> tuple[bool, list[list[list[tuple[str, str]]]]]:
    """Whether the table takes half the page's width, and its rows in blocks."""
    rows = attrs.evolve(table, rows=table.rows[:MOST_ROWS]).split_rows()
    columns = zip([(name, "") for name in table.columns], *rows, strict=True)
    # Intervals are set smaller.
    width = sum(max(len(value) + 0.7 * len(rest) for value, rest in cells) + 2 for cells in columns)
    if len(rows) <= _FEW_ROWS or width > _NARROW_CHARACTERS:
        return width <= _NARROW_CHARACTERS, [rows]
    count = 2 * -(-len(rows) // (2 * _BLOCK_ROWS))
    size = -(-len(rows) // count)
    return True, [rows[at : at + size] for at in range(0, len(rows), size)]


def _svg(figure: "Figure") -> Markup:
    from lossnet import drawing

    return Markup(drawing.svg(figure))  # matplotlib has escaped its text


def _harmless(value: object) -> object:
    return printable(value) if type(value) is str else value


@functools.cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        finalize=_harmless,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals |= {"show": show, "split": split, "blocks": _blocks, "svg": _svg}
    environment.globals["most_rows"] = MOST_ROWS
    return environment


def _macros() -> Any:
    return _templates().get_template("parts.html").module
