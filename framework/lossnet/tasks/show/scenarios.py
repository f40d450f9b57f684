"""What `show` needs for a result with scenarios."""

from pathlib import Path
from typing import Any

from lossnet.core.errors import InputError
from lossnet.tasks.compare.jobs import Question
from lossnet.tasks.compare.store import RESULTS

KEYS = "network optimised scenarios differences changes"


def has_scenarios(document: dict[str, Any]) -> bool:
    return document.keys() >= {"scenarios", "differences"}


def is_study(folder: Path) -> bool:
    """Whether `scenarios --out` wrote the folder, and `compare` did not."""
    return (folder / Question.folder).is_dir() and not (folder / "runs").is_dir()


def last_result(folder: Path) -> Path:
    if not (results := sorted((folder / RESULTS).glob("*.json"))):
        raise InputError(f"{folder} holds scenarios that never all ended. Run that command again.")
    return results[-1]
