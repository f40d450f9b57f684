"""Opens a saved result or a study's folder."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, LossnetWarning, some_of
from lossnet.files.results import SAVE_ONE, NewerFormat, damaged, read_document
from lossnet.render.numbers import show as show_number
from lossnet.render.view import with_seconds
from lossnet.tasks.compare.result import Comparison
from lossnet.tasks.compare.store import RESULTS
from lossnet.tasks.show import scenarios
from lossnet.tasks.show.data import MALFORMED, build
from lossnet.tasks.show.result import Drawn, SavedResult, View
from lossnet.tasks.show.study import rebuild
from lossnet.tasks.show.tables import tabulate

_MEASURED = "network evaluator nature capacity cost objective overall stations classes targets"
# The keys that each command has written since format 1 began. They tell its results apart.
_KEYS = {
    "optimise": f"{_MEASURED} optimiser stopped complete evaluations today gain certainty history",
    "evaluate": _MEASURED,
    "frontier": "network evaluator optimiser points optimum today impossible",
    "crosscheck": "network capacity agree significance comparisons evaluators reference checks",
    "control": "network method capacity lost_reward saving classes policy",
    "fit": "network recorded rows visits left_out stations arrivals replay",
    "compare": "seed resumed references methods runs",
    "scenarios": scenarios.KEYS,
    "check-plugin": "name passed checks",
}
_NO_VIEW = (
    "This result was saved with its data alone, which is shown under its JSON keys. The command's "
    "own wording and tables, and any inputs and figures, are not in the file."
)


def show(path: Path, encoding: str | None = None) -> SavedResult:
    """The result in a JSON file, or the last one of a study."""
    try:
        text, document = _study(path) if path.is_dir() else read_document(path, encoding=encoding)
        kind = _kind(document, path)

        def draw() -> Drawn:
            from lossnet.tasks.show.figures import redraw  # matplotlib is slow to import

            return redraw(kind, document)

        subject = build(document["network"], str) if "network" in document else None
        versions = build(document.get("versions", {}), dict[str, str])
        return SavedResult(text, _view(kind, document), subject, versions, draw)
    except InputError:
        raise
    except MALFORMED as error:
        raise damaged(path, _cause(error)) from None


def _study(folder: Path) -> tuple[str, dict[str, Any]]:
    """The last result of a study. With none, or given its `runs`, a result rebuilt from those."""
    runs = folder / "runs"
    if scenarios.is_study(folder):
        return read_document(scenarios.last_result(folder))
    if not runs.is_dir():
        if folder.resolve().name != "runs":
            raise InputError(f"{folder} is no study. Give the folder that `compare --out` wrote.")
        document = rebuild(folder.resolve().parent)
    elif not (results := sorted((folder / RESULTS).glob("*.json"))):
        document = rebuild(folder)
    else:
        try:
            text, document = read_document(results[-1])
        except NewerFormat:
            raise
        except InputError as error:
            warnings.warn(f"{error} This is rebuilt from the folder's runs.", LossnetWarning, 3)
            return _study(runs)
        if scenarios.has_scenarios(document):
            return text, document
        shown = sum(run["status"] != "refused" for run in document["runs"])
        if (others := len(list(runs.glob("*.json"))) - shown) > 0:
            warnings.warn(
                f"This is the last study that finished. The folder holds {others:,} more runs, of "
                f"earlier or unfinished ones. To see every run, show {runs}.",
                LossnetWarning,
                stacklevel=3,
            )
        return text, document
    return json.dumps(document, indent=2, ensure_ascii=False), document


def _kind(document: dict[str, Any], path: Path) -> str | None:
    """The command that wrote it. None is one that a later release added, with a view to show."""
    keys = {kind: set(words.split()) for kind, words in _KEYS.items()}
    missing = {kind: keys[kind] - document.keys() for kind in keys}
    # Each key that is there counts for a kind, and each that is not counts against it.
    merit = {kind: len(keys[kind]) - 2 * len(missing[kind]) for kind in keys}
    kind = max(merit, key=merit.__getitem__)
    if not missing[kind]:
        return kind
    if merit[kind] > 0:
        raise damaged(path, f"this result of {kind} lacks {some_of(sorted(missing[kind]))}")
    if "view" in document:
        return None
    if "request" in document:
        raise InputError(f"{path} is one task of a study. Show the study's folder.")
    what = "a network, not a result" if "stations" in document else "not a lossnet result"
    raise InputError(f"{path} is {what}. {SAVE_ONE}")


def _view(kind: str | None, document: dict[str, Any]) -> View:
    if "view" in document:
        view, seconds = build(document["view"], View), document.get("seconds", 0)
        return attrs.evolve(
            view,
            remarks=with_seconds(view.remarks, seconds),
            findings=with_seconds(view.findings, seconds),
            workings=with_seconds(view.workings, seconds),
        )
    notes = [*_lines(document.get("notes", [])), *_lines(document.get("warnings", []))]
    if kind == "compare":
        study = build(document, Comparison)
        view = View.of(study.headline(), study.tables(), [*study.remarks(), *notes])
        # A rebuilt study's other notes are on its files, and stay among the remarks.
        caveats = build(document.get("network_notes", study.notes), tuple[str, ...])
        return attrs.evolve(view, caveats=caveats, workings=tuple(study.workings()))
    headline = f"Result of {kind} for {document.get('network', document.get('name'))}"
    if capacity := document.get("capacity"):
        amounts = build(capacity, dict[str, float]).items()
        headline += f": {some_of(f'{name} = {show_number(value)}' for name, value in amounts)}"
    rest = {key: value for key, value in document.items() if key not in ("notes", "warnings")}
    return View.of(headline, tabulate(rest), [*notes, _NO_VIEW])


def _lines(value: Any) -> Sequence[str]:
    if not isinstance(value, list):
        raise ValueError("its notes are not a list")
    return build(value, list[str])


def _cause(error: BaseException) -> str:
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, KeyError):
        return f"the key {error} is missing"
    return str(error) if type(error) is ValueError else "a value is of the wrong kind"
