"""What every command's answer offers, so that the terminal, files and notebooks share one view."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.versions import versions
from lossnet.render.table import KeyFigure, Table

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

SEARCH = "The search"  # the title of a figure that a report keeps for its method


class Figures(dict[str, "Figure"]):
    """Matplotlib figures by title. A notebook shows them all."""

    def _repr_html_(self) -> str:
        from lossnet.render import html

        return str(html.macros().gallery(self))


class Answer:
    """An answer as people read it: a headline, tables and remarks.

    A subclass writes `headline` and `tables`, and may write `remarks`, `figures`, `key_figures`
    and `inputs`. From those come the terminal's text, the report and the export.
    """

    __slots__ = ()

    def headline(self) -> str:
        raise NotImplementedError

    def tables(self) -> Sequence[Table]:
        raise NotImplementedError

    def remarks(self) -> Sequence[str]:
        """Sentences that follow the tables."""
        return ()

    def outcome(self) -> str:
        """What the headline's allocation achieves, beside what today's does."""
        return ""

    def caveats(self) -> Sequence[str]:
        """What a reader must know before acting: the network's notes, and the answer's own."""
        notes = getattr(getattr(self, "network", None), "notes", ())
        return list(dict.fromkeys([*notes, *getattr(self, "notes", ())]))

    def workings(self) -> Sequence[str]:
        """The remarks on how the answer was found, with which a report ends."""
        return ()

    def _without_caveats(self, remarks: Sequence[str]) -> list[str]:
        """For wherever the caveats have been given already."""
        caveats = set(self.caveats())
        return [remark for remark in remarks if remark not in caveats]

    def opening(self) -> tuple[str, Sequence[str]]:
        """The sentence that a report opens with, and the remarks beneath its key figures."""
        return self.headline(), self.remarks()

    def key_figures(self) -> Sequence[KeyFigure]:
        return ()

    def figures(self) -> dict[str, "Figure"]:
        """Figures by title, made with `drawing`. One titled as a table is shown with it."""
        return {}

    def inputs(self) -> Sequence[Table]:
        """What the answer was computed from, such as the seed, for the end of a report."""
        return ()

    def _subject_and_versions(self) -> tuple[str | None, Mapping[str, str]]:
        """For a report: the network's name, and the versions that computed the answer."""
        return getattr(getattr(self, "network", None), "name", None), versions()

    def to_frame(self, table: str | None = None) -> "pd.DataFrame":
        """The table with this title, or else the first, as a pandas frame."""
        by_title = {each.title.casefold(): each for each in self.tables()}
        title = next(iter(by_title)) if table is None else table.casefold()
        if title not in by_title:
            raise InputError(f"There is no table {echo(table)}. {suggest(table, by_title)}")
        return by_title[title].to_frame()

    def plot(self) -> Figures:
        """The answer's matplotlib figures, by title."""
        from lossnet.render import drawing

        with drawing.style():
            return Figures(self.figures())
