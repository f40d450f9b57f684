"""A folder with one JSON file for each finished task, named after all that decides its outcome."""

import hashlib
import json
import os
import warnings
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, LossnetWarning
from lossnet.core.schema import structure
from lossnet.files.writing import write_file
from lossnet.tasks.compare.identity import versions
from lossnet.tasks.compare.jobs import Failure, Searched, Task, request_of

FORMAT = 1


@attrs.frozen
class Slot:
    """Where one task's outcome is kept."""

    task: Task
    path: Path
    request: dict[str, Any]

    def read(self) -> Any:
        """The stored outcome, or None if the task has yet to succeed."""
        try:
            record = json.loads(self.path.read_bytes())
            is_later = record["format"] > FORMAT
            if not is_later:
                return self._outcome_in(record)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, KeyError, TypeError, RecursionError):
            warnings.warn(f"{self.path} is damaged, and is done again.", LossnetWarning, 2)
            return None
        raise InputError(
            f"{self.path} has format {record['format']}, and this lossnet reads up to format "
            f"{FORMAT}. Upgrade lossnet, or choose another folder."
        )

    def _outcome_in(self, record: dict[str, Any]) -> Any:
        if record["status"] == "failed":
            return None
        outcome = structure(record["outcome"], self.task.outcome_type)
        if record["request"] != self.request or not self._fits(outcome):
            raise ValueError
        return outcome

    def _fits(self, outcome: Any) -> bool:
        if isinstance(outcome, Searched):
            sizes = {len(held.capacity) for held in outcome.history}
            return sizes == {len(self.task.network.decisions)}
        return len(outcome.marks) == len(self.request["allocations"])

    def write(self, outcome: Any, ran_with: dict[str, str]) -> None:
        record = {
            "format": FORMAT,
            "status": "failed" if isinstance(outcome, Failure) else "finished",
            "versions": ran_with,
            "request": self.request,
            "outcome": attrs.asdict(outcome),
        }
        write_file(self.path, json.dumps(record, allow_nan=False), overwrite=True)


class Store:
    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder)
        try:
            for part in ("runs", "scores"):
                (self.folder / part).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{folder} cannot hold a study ({error.strerror}). Name a folder that you can "
                "write to."
            ) from None

    def slot(self, task: Task) -> Slot:
        request = request_of(task)
        # Keys stay in their order, since the order of stations and classes changes a run.
        text = json.dumps([versions().get("lossnet"), request])
        name = hashlib.sha256(text.encode()).hexdigest()[:32]
        return Slot(task, self.folder / task.folder / f"{name}.json", json.loads(text)[1])
