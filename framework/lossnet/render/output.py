"""The base class of every command's result."""

import json
import os
from typing import Any

from lossnet.core.versions import versions
from lossnet.files.results import RESULT_FORMAT
from lossnet.render.answer import Answer
from lossnet.render.numbers import plain
from lossnet.render.view import view_of


class Output(Answer):
    """An `Answer` that can be saved as JSON, a report or an export, or shown in a notebook.

    A subclass gives its JSON keys in `_data`.
    """

    __slots__ = ()

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _figure_data(self) -> dict[str, Any]:
        """What `lossnet show` needs beyond `_data` to draw the figures again."""
        return {}

    def to_dict(self) -> dict[str, Any]:
        data = {"format": RESULT_FORMAT, **self._data(), "versions": versions()}
        if caveats := self.caveats():
            data["notes"] = list(dict.fromkeys([*caveats, *data.get("notes", ())]))
        if view := self._view(data.get("seconds", 0)):
            data["view"] = view
        return dict(plain(data))

    def _view(self, seconds: float) -> dict[str, Any]:
        return view_of(self, seconds) | {"figures": self._figure_data()}

    def to_json(self) -> str:
        data = plain(self.to_dict())  # a subclass may have added to it
        view = data.pop("view", None)
        text = json.dumps(data, indent=2, ensure_ascii=False, allow_nan=False)
        if view is None:
            return text
        # Nobody reads the view by eye, so it goes on one line, which takes far less room.
        compact = json.dumps(view, separators=(",", ":"), allow_nan=False)
        return text.removesuffix("\n}") + f',\n  "view": {compact}\n}}'

    def report(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the answer as one self-contained web page."""
        from lossnet.render import pages

        pages.write_report(self, path, overwrite)

    def export(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write all the tables to one .csv or .xlsx file."""
        from lossnet.render import export

        export.write_export(self, path, overwrite)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def _repr_html_(self) -> str:
        from lossnet.render import html

        return str(html.macros().answer(self))
