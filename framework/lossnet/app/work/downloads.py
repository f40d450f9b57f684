"""The files that are taken away."""

import io
import itertools
import tempfile
import zipfile
from collections.abc import Mapping
from pathlib import Path

from lossnet.app.work.plans import as_changes, with_changes, with_scenarios
from lossnet.app.work.process import Line
from lossnet.app.work.questions import FOUND, TRIED, Question
from lossnet.core.errors import InputError
from lossnet.files.network_file import write_network
from lossnet.network.changes import Changes
from lossnet.network.network import Network
from lossnet.render import pages
from lossnet.render.output import Output
from lossnet.tasks.fit.result import Fit
from lossnet.tasks.optimise.result import Result

KINDS = {"report": "Report", "workbook": "Workbook", "network": "Network file"}


def file_of(
    line: Line,
    kind: str,
    question: Question,
    result: Output,
    pins: Mapping[str, Changes],
    root: Path,
) -> tuple[str, bytes]:
    """Its name and content. A network with a long recording is two files, and so is zipped."""
    if kind == "report":
        return f"{question.stem}.html", pages.page(result, question.command()).encode()
    with tempfile.TemporaryDirectory(dir=root) as folder:
        path = Path(folder, f"{question.stem}.{'xlsx' if kind == 'workbook' else 'toml'}")
        if kind == "workbook":
            result.export(path)
        elif isinstance(result, Fit):
            result.save(path)
        else:
            write_network(_with_pins(question, result, pins), path, False, {})
        if len(files := list(path.parent.iterdir())) == 1:
            return path.name, path.read_bytes()
        with zipfile.ZipFile(archive := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
            for file in files:
                zipped.write(file, file.name)
        return f"{question.stem}.zip", archive.getvalue()


def _with_pins(question: Question, result: Output, pins: Mapping[str, Changes]) -> Network:
    """So that they are there when the file is opened again, with the best found as one more."""
    network = question.network
    if question.task == "scenarios":
        return network
    kept = {name: changes for name, changes in pins.items() if _holds(network, changes)}
    own = {TRIED: network.scenarios[TRIED]} if "scenario" in question.options else {}
    if isinstance(result, Result) and (keys := as_changes(network, result.capacity)):
        own[FOUND] = {**own.get(TRIED, {}), **keys}
    # A file that was taken away before has its own answers, which must not pass for the latest.
    for name in [name for name in (TRIED, FOUND) if own and name in kept]:
        numbered = (f"{name} {number}" for number in itertools.count(1))
        kept[next(each for each in numbered if each not in kept)] = kept.pop(name)
    return with_scenarios(network, kept | own)


def _holds(network: Network, changes: Changes) -> bool:
    """One that changes a target or a reward may not, once the page has set another goal."""
    try:
        with_changes(network, changes)
    except InputError:
        return False
    return True
