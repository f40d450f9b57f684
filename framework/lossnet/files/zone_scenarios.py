"""A scenario's keys into `[zones]`, as the changes to stations and classes that they stand for."""

import copy
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

from lossnet.core.errors import InputError, LossnetWarning
from lossnet.core.schema import Mistakes
from lossnet.core.units import unit_named
from lossnet.files.assembly import Tables, assemble
from lossnet.network.changes import REMOVED, apply, read_scenarios


def expand_zone_keys(data: dict[str, Any], written: Mapping[str, Any], tables: Tables) -> None:
    """`data` is assembled from `written`. A network keeps no zones, so this cannot wait."""
    scenarios = dict(read_scenarios(data["scenarios"]))
    for name, changes in scenarios.items():
        if not (keys := {k: v for k, v in changes.items() if k.startswith("zones.")}):
            continue
        try:
            differences = dict(_differences(data, _with(keys, written, tables)))
        except InputError as error:
            lines = error.lines if isinstance(error, Mistakes) else [str(error)]
            raise Mistakes([f"scenarios.{name}: {line}" for line in lines]) from None
        if not differences:
            warnings.warn(
                f"scenarios.{name}: no station or class is changed by {', '.join(keys)}. The "
                "value may be the network's own, or be overridden under [stations].",
                LossnetWarning,
                stacklevel=4,
            )
        scenarios[name] = differences | {k: v for k, v in changes.items() if k not in keys}
    data["scenarios"] = scenarios


def _with(keys: Mapping[str, Any], written: Mapping[str, Any], tables: Tables) -> dict[str, Any]:
    other = copy.deepcopy(dict(written))
    if "zones" not in other and "zones" not in tables.parts:
        raise InputError(f"{next(iter(keys))}: the network has no [zones]. Remove the key.")
    other["zones"] = other.get("zones") or {}
    unit = other.get("time_unit")
    apply(other, keys, None if unit is None else unit_named(str(unit)))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".* has no unit", LossnetWarning)  # said of the base
        assemble(other, tables)
    return other


def _differences(base: Mapping[str, Any], other: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for group in ("stations", "classes"):
        for name in sorted(base[group].keys() ^ other[group].keys()):
            raise InputError(
                f"its zones would add or remove {group}.{name}, and every scenario must have the "
                f"base's {group}. Use a network file of its own."
            )
        for name, table in other[group].items():
            yield from _changes(f"{group}.{name}", base[group][name], table)


def _changes(place: str, old: Any, new: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(old, dict) and isinstance(new, dict):
        # A new distribution, mean or rate itself removes the keys that it replaces.
        is_law = bool(new.keys() & {"mean", "rate", "distribution"})
        for key in new | ({} if is_law else old):
            yield from _changes(f"{place}.{key}", old.get(key), new.get(key))
        if is_law and "plus" in old and "plus" not in new:
            yield f"{place}.plus", 0
    elif old != new:
        yield place, REMOVED if new is None else new
