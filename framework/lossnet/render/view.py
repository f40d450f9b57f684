"""An answer's sentences and tables as JSON data, from which `lossnet show` prints it again.

A table's layout depends on the model, which may be a plugin that is later removed. So a saved
result holds the tables themselves.
"""

import math
from collections.abc import Iterable
from typing import Any

import attrs

from lossnet.core.errors import some_of
from lossnet.core.schema import unstructure
from lossnet.core.statistics import Estimate
from lossnet.files.network_text import inline
from lossnet.network.changes import Changes
from lossnet.render.answer import Answer
from lossnet.render.numbers import Cell
from lossnet.render.table import Table

# In a saved sentence this stands for the result's `seconds`, so that two runs with one seed
# differ in no other key.
SECONDS = "trials in {seconds} s."
_RELEASED_SECONDS = "evaluations, {seconds} s."


def search_time(seconds: float) -> str:
    """The words that `SECONDS` replaces."""
    return SECONDS.format(seconds=f"{seconds:.2f}")


def with_seconds(lines: Iterable[str], seconds: float) -> tuple[str, ...]:
    """Saved sentences as they were printed."""
    for mark in (SECONDS, _RELEASED_SECONDS):
        timed = mark.format(seconds=f"{seconds:.2f}")
        lines = [line.replace(mark, timed) for line in lines]
    return tuple(lines)


def view_of(answer: Answer, seconds: float) -> dict[str, Any]:
    sentence, findings = answer.opening()
    timed = search_time(seconds)
    return {
        "headline": answer.headline(),
        "tables": [_table(table) for table in answer.tables()],
        "remarks": [line.replace(timed, SECONDS) for line in answer.remarks()],
        "sentence": sentence,
        "findings": [line.replace(timed, SECONDS) for line in findings],
        "outcome": answer.outcome(),
        "caveats": answer.caveats(),
        "workings": [line.replace(timed, SECONDS) for line in answer.workings()],
        "key_figures": [
            attrs.asdict(each) | {"value": _cell(each.value), "today": _cell(each.today)}
            for each in answer.key_figures()
        ],
        "inputs": [_table(table) for table in answer.inputs()],
    }


def _table(table: Table) -> dict[str, Any]:
    return attrs.asdict(table, recurse=False) | {
        "rows": [[_cell(cell) for cell in row] for row in table.rows],
        "percentages": sorted(table.percentages.intersection(table.columns)),
    }


def _cell(cell: Cell) -> Any:
    """An estimate is [value, low, high]. JSON has no infinity or NaN, so those are as ["inf"]."""
    if isinstance(cell, Estimate):
        return [x if x is None or math.isfinite(x) else str(x) for x in attrs.astuple(cell)]
    return [str(cell)] if isinstance(cell, float) and not math.isfinite(cell) else cell


def plain_changes(changes: Changes) -> dict[str, Any]:
    """A list may hold a log's rows, which a result must not carry."""
    hidden = ("times", "stays", "values")
    return {
        key: "(a list)"
        if key.endswith(hidden) and isinstance(value, tuple)
        else without_log_data(unstructure(value))
        for key, value in changes.items()
    }


def listed_changes(changes: Changes) -> str:
    return some_of(f"{key} = {inline(value)}" for key, value in plain_changes(changes).items())


def without_log_data(data: Any) -> Any:
    """A network's data with each recording or sample cut to one made-up entry.

    Figures need the network's shape, and a result must not carry the rows of a user's log.
    """
    if isinstance(data, list | tuple):
        return [without_log_data(item) for item in data]
    if not isinstance(data, dict):  # a plugin's option may be any object
        return data if isinstance(data, str | int | float | None) else repr(data)
    if "format" in data:  # a network's scenarios may hold a log too, and no figure needs them
        data = {key: item for key, item in data.items() if key != "scenarios"}
    if data.get("process") == "recorded":
        return data | {"times": [0], "stays": [[1] for _ in data.get("stays", ())]}
    if data.get("distribution") == "empirical":
        return data | {"values": [sum(data["values"]) / len(data["values"])]}
    return {key: without_log_data(item) for key, item in data.items()}
