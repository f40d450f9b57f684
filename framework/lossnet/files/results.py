"""Reading JSON that lossnet wrote: a saved result, or one of a study's files."""

import json
from pathlib import Path
from typing import Any, NoReturn

from lossnet.core.errors import InputError, echo
from lossnet.files.text import read_text

RESULT_FORMAT = 1
# Parsing takes several times a file's size in memory. A study of thousands of runs fits in this.
MOST_BYTES = 256 * 2**20
SAVE_ONE = "Save one with --json, as in: lossnet optimise tandem --json > result.json"


class NewerFormat(InputError):
    """A later release wrote the file, in a form that this one cannot read."""


def read_document(
    path: Path, most: int = MOST_BYTES, encoding: str | None = None
) -> tuple[str, dict[str, Any]]:
    """The file's text, and the JSON object in it, whose `format` this release reads."""
    text = read_text(path, most, encoding).strip()
    not_a_result = InputError(f"{path} is not a lossnet result. {SAVE_ONE}")
    if not text.startswith("{"):
        raise not_a_result
    try:
        document = json.loads(text, parse_constant=_refuse)
    except RecursionError:
        raise damaged(path, "it is nested too deeply") from None
    except ValueError as error:
        raise damaged(path, str(error)) from None
    if "format" not in document:
        raise not_a_result
    number = document["format"]
    if type(number) not in (int, float) or number < RESULT_FORMAT:
        raise damaged(path, f"its format is {echo(number)}")
    if number > RESULT_FORMAT:
        raise NewerFormat(
            f"{path} has format {echo(number)}, and this lossnet reads up to format "
            f"{RESULT_FORMAT}. Upgrade lossnet."
        )
    return text, document


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged ({cause}). Restore it, or run its command again.")


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a JSON number")
