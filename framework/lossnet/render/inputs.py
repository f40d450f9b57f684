"""A network and the settings of a run, as tables for the end of a report."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lossnet.core.errors import some_of
from lossnet.core.units import spoken
from lossnet.network.elements import SHARED_KEYS, shared_key, step_type
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import show
from lossnet.render.table import Table

_MOST_ITEMS = 10
_MOST_NUMBERS = 8
_FROM_A_LOG = ("times", "stays", "values")  # never listed, however few, as results are shared
_TABLES = {"stations": "station", "sources": "source", "classes": "class", "shifts": "shift"}


def input_tables(network: Network, settings: Mapping[str, object]) -> Iterator[Table]:
    """The network as its file would give it, whatever keys its model adds."""
    data = network.to_dict()
    limits = data.get("limits", {})
    each_part = shared_key(network.limits, "each_part") and limits.pop("each_part")
    general = {
        "model": network.model,
        "goal": vocabulary.aim(network),
        "unit of time": network.time_unit,
        **{
            f"overall {key}" if key in SHARED_KEYS["limits"] else f"limit on {key}": value
            for key, value in limits.items()
        },
        "targets hold": "in each part of the period" if each_part else None,
        "length of the run": spoken(network.run.length, network.time_unit) if network.run else None,
        "start of the run": network.run.start if network.run else None,
        **data.get("options", {}),
        **settings,
    }
    rows = tuple((key, _text(value)) for key, value in general.items() if value is not None)
    yield Table("Settings", ("setting", "value"), rows)
    steps = []
    if step_type(network.rules.class_type):
        steps = [
            {"class": whose, "step": name}
            | {key: _text(value) or "(none)" for key, value in step.items()}
            for whose, table in data["classes"].items()
            for name, step in table.pop("steps", {}).items()
        ]
    for group, noun in _TABLES.items():
        if tables := data.get(group):
            if group == "sources":
                tables = {name: {"arrivals": table} for name, table in tables.items()}
            table = _table(group.capitalize(), noun, tables, getattr(network, group))
            yield attrs.evolve(table, headings=vocabulary.headings(network))
    if steps:
        yield Table.of("Steps", steps)


def _table(title: str, noun: str, tables: Mapping[str, Any], typed: Mapping[str, Any]) -> Table:
    keys = tuple(dict.fromkeys(key for table in tables.values() for key in table))
    rows = tuple(
        # A file leaves out what is at its default, but a reader should see it.
        (name, *(_text(table.get(key, getattr(typed[name], key, None))) for key in keys))
        for name, table in tables.items()
    )
    return Table(title, (noun, *keys), rows)


def _entry(key: str, value: Any) -> str:
    if key in ("distribution", "process"):
        return str(value)
    return f"{key} {_text(value, 0 if key in _FROM_A_LOG else _MOST_NUMBERS)}"


def _text(value: Any, most: int = _MOST_NUMBERS) -> str:
    if isinstance(value, Mapping):
        return ", ".join(_entry(key, item) for key, item in value.items()) or "–"
    if isinstance(value, list | tuple):
        if len(value) > most and all(isinstance(item, int | float) for item in value):
            return f"({len(value):,} values from {show(min(value))} to {show(max(value))})"
        nested = (
            f"[{_text(x, most)}]" if isinstance(x, Mapping | list) else _text(x, most)
            for x in value
        )
        return some_of(nested, _MOST_ITEMS)
    return show(value) if value is None or isinstance(value, float) else str(value)
