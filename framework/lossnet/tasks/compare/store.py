"""A study's folder: a JSON file for each task, named by a hash of all that decides its outcome."""

import contextlib
import datetime
import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, LossnetWarning
from lossnet.core.schema import structure
from lossnet.core.versions import versions
from lossnet.files.results import RESULT_FORMAT, NewerFormat, damaged, read_document
from lossnet.files.writing import write_file
from lossnet.tasks.compare.jobs import (
    Answered,
    Failure,
    ScoringOutcome,
    SearchOutcome,
    Task,
    request_of,
)

RESULTS = "results"
_MOST_BYTES = 2**30  # each file holds its network, which may be a long recording
# Options that evaluators have gained, at the values with which they sample as they did without.
_AS_BEFORE = (("fresh", False), ("stop_width", None), ("stop_checks", 10))


@attrs.frozen
class Record:
    """One stored task. Reading it needs neither the release nor the plugins that wrote it."""

    versions: dict[str, str]
    request: dict[str, Any]
    outcome: Any

    @classmethod
    def read(cls, path: Path) -> "Record":
        _, data = read_document(path, _MOST_BYTES)
        try:
            request = dict(data["request"])
            kind: Any = SearchOutcome if "optimiser" in request else ScoringOutcome
            kind = Answered if "answer" in data["outcome"] else kind
            outcome = structure(data["outcome"], Failure if data["status"] == "failed" else kind)
            if _is_whole(outcome, request):
                return cls(dict(data["versions"]), request, outcome)
        except (KeyError, TypeError, ValueError):
            pass
        raise damaged(path, "it holds no whole request and outcome")


def _is_whole(outcome: Any, request: dict[str, Any]) -> bool:
    if isinstance(outcome, Answered):
        return outcome == Answered.of(outcome.answer) and "evaluator" in request
    keys = {"network", "evaluator", "seed"} | ({"start"} if "optimiser" in request else set())
    keys -= set() if "threads" in request else {"start"}  # a scenario's search has neither
    if not keys <= request.keys():
        return False
    if isinstance(outcome, SearchOutcome):
        return len({len(step.capacity) for step in outcome.history}) == 1
    return isinstance(outcome, Failure) or len(outcome.marks) == len(request["allocations"])


@attrs.frozen
class Slot:
    """Where one task is kept. `outcome` is None until it succeeds; `redo_reason` may say why."""

    path: Path
    request: dict[str, Any]
    outcome: Any = None
    redo_reason: str | None = None

    def write(self, outcome: Any, ran_with: dict[str, str]) -> None:
        record = {
            "format": RESULT_FORMAT,
            "status": "failed" if isinstance(outcome, Failure) else "finished",
            "versions": ran_with,
            "request": self.request,
            "outcome": attrs.asdict(outcome),
        }
        if self.redo_reason and self.path.is_file():  # a failed or damaged one is still evidence
            self.path.replace(self.path.with_suffix(f".{_timestamp()}.old"))
        write_file(self.path, json.dumps(record, allow_nan=False), overwrite=True)


class Store:
    def __init__(self, folder: str | os.PathLike[str], *parts: str) -> None:
        self.folder = Path(folder)
        try:
            for part in parts or ("runs", "scores"):
                (self.folder / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder} cannot hold a study ({error.strerror}). Name a folder that you can "
                "write to."
            ) from None

    def slot(self, task: Task) -> Slot:
        # Keys stay in their order, since the order of stations and classes changes a run.
        request = json.loads(json.dumps(request_of(task)))
        text = json.dumps([versions().get("lossnet"), _deciding(request)])
        name = hashlib.sha256(text.encode()).hexdigest()[:32]
        path = self.folder / task.folder / f"{name}.json"
        if not path.exists():
            return Slot(path, request)
        try:
            record = Record.read(path)
        except NewerFormat:
            raise
        except InputError:
            record = None
        is_same = record and _deciding(record.request) == _deciding(request)
        if record is None or not is_same or not _fits(record.outcome, task):
            return Slot(path, request, redo_reason=f"{path} is damaged")
        if isinstance(record.outcome, Failure):
            return Slot(path, request, redo_reason="the last attempt failed")
        return Slot(path, request, record.outcome)

    def save_result(self, text: str) -> None:
        """Keep a finished study's JSON for `lossnet show`. The names sort by time."""
        with contextlib.suppress(OSError):  # writing then fails, and says why
            (self.folder / RESULTS).mkdir(exist_ok=True)
        try:
            write_file(self.folder / RESULTS / f"{_timestamp()}.json", text + "\n")
        except InputError as error:  # the caller still gets the answer
            warnings.warn(str(error), LossnetWarning, 3)


def _deciding(request: dict[str, Any]) -> dict[str, Any]:
    """The request without the options that an older file lacks, if they change nothing."""
    match evaluator := request["evaluator"]:
        case {"options": dict(options)}:
            kept = dict(item for item in options.items() if item not in _AS_BEFORE)
            return request | {"evaluator": evaluator | {"options": kept}}
    return request


def _fits(outcome: Any, task: Task) -> bool:
    is_search = isinstance(outcome, SearchOutcome)
    return not is_search or len(outcome.history[-1].capacity) == len(task.network.decisions)


def _timestamp() -> str:
    return datetime.datetime.now(datetime.UTC).strftime("%Y%m%dT%H%M%S%fZ")
