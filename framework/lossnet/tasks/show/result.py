"""The answer of `show`."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The figures by title, and a sentence for each reason that some are missing.
Drawn = tuple[dict[str, "Figure"], list[str]]


@attrs.frozen
class View:
    """What `render.view` saves. A report opens with `sentence` and `findings`."""

    headline: str
    tables: tuple[Table, ...]
    remarks: tuple[str, ...]
    sentence: str
    findings: tuple[str, ...]
    key_figures: tuple[KeyFigure, ...] = ()
    inputs: tuple[Table, ...] = ()
    outcome: str = ""
    caveats: tuple[str, ...] = ()
    workings: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        for table in (*self.tables, *self.inputs):
            is_ragged = any(len(row) != len(table.columns) for row in table.rows)
            is_cut = not all(0 <= row < len(table.rows) for row in table.highlights)
            if is_ragged or is_cut or not table.columns:
                raise ValueError("a table has lost rows or cells")

    @classmethod
    def of(cls, headline: str, tables: Sequence[Table], remarks: Sequence[str]) -> "View":
        return cls(headline, tuple(tables), tuple(remarks), headline, tuple(remarks))


@attrs.frozen(repr=False)
class SavedResult(Output):
    """A result read from a file. Its JSON is the file's own text, so no key is ever lost."""

    text: str
    view: View
    subject: str | None
    versions: Mapping[str, str]
    draw: Callable[[], Drawn]

    def headline(self) -> str:
        return self.view.headline

    def tables(self) -> Sequence[Table]:
        return self.view.tables

    def remarks(self) -> Sequence[str]:
        return self.view.remarks

    def outcome(self) -> str:
        return self.view.outcome

    def caveats(self) -> Sequence[str]:
        return self.view.caveats

    def workings(self) -> Sequence[str]:
        return self.view.workings

    def opening(self) -> tuple[str, Sequence[str]]:
        return self.view.sentence, [*self.view.findings, *self._drawn[1]]

    def key_figures(self) -> Sequence[KeyFigure]:
        return self.view.key_figures

    def figures(self) -> dict[str, "Figure"]:
        return self._drawn[0]

    def inputs(self) -> Sequence[Table]:
        return self.view.inputs

    def to_dict(self) -> dict[str, Any]:
        return dict(json.loads(self.text))

    def to_json(self) -> str:
        return self.text

    def _subject_and_versions(self) -> tuple[str | None, Mapping[str, str]]:
        return self.subject, self.versions

    @functools.cached_property
    def _drawn(self) -> Drawn:
        return self.draw()
