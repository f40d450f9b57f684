"""The base class of every command's result."""

import os
from typing import TYPE_CHECKING

from lossnet.render.answer import Answer

if TYPE_CHECKING:
    pass

RESULT_FORMAT = 1


class Output(Answer):
    """An `Answer` that can be written as a report or an export, or shown in a notebook."""

    __slots__ = ()

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the answer as one self-contained web page."""
        from lossnet.render import pages

        pages.write_report(self, path, overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all the tables to one .csv or .xlsx file."""
        from lossnet.render import export

        export.write_export(self, path, overwrite)

    def _repr_html_(self) -> str:
        from lossnet.render import html

        return str(html.macros().answer(self))
