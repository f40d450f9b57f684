"""Any answer as a self-contained web page."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.errors import InputError
from lossnet.files.writing import require_writable, write_file
from lossnet.render.answer import SEARCH, Answer
from lossnet.render.html import templates
from lossnet.render.table import Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen
class Section:
    title: str
    figure: "Figure | None"
    table: Table | None

    def for_readers(self) -> "Section":
        if self.table is None:
            return self
        table = self.table.for_readers()
        return Section(table.title, self.figure, table)


def require_reportable(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{path}: a report is a web page. End its name in .html; a browser prints it to PDF."
        )
    require_writable(path, overwrite)


def write_report(
    output: Answer, path: str | os.PathLike[str], overwrite: bool, command: str | None = None
) -> None:
    require_reportable(Path(path), overwrite)
    write_file(path, page(output, command), overwrite)


def page(output: Answer, command: str | None = None) -> str:
    subject, versions = output._subject_and_versions()
    figures = output.plot()
    return (
        templates()
        .get_template("page.html")
        .render(
            title=output.headline(),
            subject=subject,
            **summary(output),
            sections=sections(output, figures),
            workings=output.workings(),
            search=figures.get(SEARCH),
            inputs=[table.for_readers() for table in output.inputs()],
            command=command,
            versions=versions,
        )
    )


def summary(output: Answer) -> dict[str, Any]:
    """What a page opens with, for its template."""
    (sentence, remarks), workings = output.opening(), output.workings()
    return {
        "sentence": sentence,
        "outcome": output.outcome(),
        "caveats": output.caveats(),
        "remarks": [line for line in output._without_caveats(remarks) if line not in workings],
        "key_figures": [each for each in output.key_figures() if not each.hidden],
    }


def sections(output: Answer, figures: Mapping[str, "Figure"]) -> list[Section]:
    """The body of a page: the answer's tables and its `figures`, less that of the search."""
    tables = [table for table in output.tables() if not table.is_hidden]
    shown = {title: figure for title, figure in figures.items() if title != SEARCH}
    return [each.for_readers() for each in _merged(shown, tables)]


def _merged(figures: Mapping[str, "Figure"], tables: Sequence[Table]) -> Iterator[Section]:
    """Merge figures and tables, keeping the order of each, and pairing those of one title."""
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
