"""What a `Network` needs to know of components: their names, and the keys that a model honours."""

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs

from lossnet.components.model import Decision, Model
from lossnet.core.errors import echo, some_of
from lossnet.hooks import registry
from lossnet.network.elements import (
    BY_SHIFT,
    SHARED_KEYS,
    TIMING_KEYS,
    CustomerClass,
    Station,
    has_own_key,
    takes_pools,
)
from lossnet.network.shifts import NO_END

__all__ = ["Decision", "Model", "members", "model_type", "without_refused"]


def model_type(choice: str | Model) -> type[Model]:
    return registry.type_of("models", choice)


def members(kind: str) -> Iterator[type[Any]]:
    return (entry.component for entry in registry.built_ins_first(kind))


def without_refused(model: type[Model], group: str, data: Any) -> tuple[Any, list[str]]:
    """A group's plain tables less the keys that the model cannot honour, and a mistake for each."""
    if group in ("shifts", "run") and data and group not in model.honours:
        return data, [f"{group}: {_refusal(model, group)}"]
    if group == "shifts" and isinstance(data, Mapping):
        ended = [name for name, each in data.items() if isinstance(each, Mapping) and "end" in each]
        others = {name: each for name, each in data.items() if name not in ended}
        return others, [f"shifts.{name}.end: unknown key. {NO_END}" for name in ended]
    if group not in SHARED_KEYS or not isinstance(data, Mapping):
        return data, []
    refusals = Refusals(model, group)
    if group == "limits":
        return refusals.without(group, data), refusals.mistakes
    kept = {}
    for name, table in data.items():
        if isinstance(table, Mapping):
            refusals.require_path(f"{group}.{name}", table)
            table = refusals.without(f"{group}.{name}", table)
            if "each_part" in table and "each_part" not in attrs.fields_dict(refusals.kind):
                del table["each_part"]
                remedy = "It holds for every target at once: move it under [limits]."
                refusals.mistakes.append(f"{group}.{name}.each_part: unknown key. {remedy}")
        kept[name] = table
    return kept, refusals.mistakes


class Refusals:
    """Takes out of a group's tables what only other models can honour, and keeps the mistakes."""

    def __init__(self, model: type[Model], group: str) -> None:
        self.model, self.group, self.kind = model, group, _table_type(model, group)
        self.mistakes: list[str] = []
        self._reason = functools.cache(self._why)
        has_own_path = has_own_key(self.kind, "path")
        self._has_our_path = issubclass(self.kind, CustomerClass) and not has_own_path

    def require_path(self, place: str, table: Mapping[str, Any]) -> None:
        has_steps = "steps" in table and self._reason("steps")  # which is refused instead
        if self._has_our_path and not has_steps and not {"path", "routes"} & table.keys():
            self.mistakes.append(f"{place}.path: is missing. Add it.")

    def without(self, place: str, table: Mapping[str, Any]) -> dict[str, Any]:
        kept = {key: value for key, value in table.items() if not self._reason(key)}
        self.mistakes += (
            f"{place}.{key}: {self._reason(key)}"
            for key, value in table.items()
            if key not in kept and value is not None
        )
        if issubclass(self.kind, Station):
            self._require_shifts(place, table, kept)
        path = kept.get("path") if self._has_our_path else None
        if isinstance(path, list) and any(isinstance(stop, list) for stop in path):
            able = _models(lambda each: takes_pools(each.class_type))
            self.mistakes.append(
                f"{place}.path: the model '{self.model.name}' takes no list within a path. "
                f"Give one station at each place, or use a model that can: {some_of(able)}."
            )
            kept["path"] = [stop for stop in path if not isinstance(stop, list)]
        return kept

    def _require_shifts(self, place: str, table: Mapping[str, Any], kept: dict[str, Any]) -> None:
        """Take out any table by shift of a station that has no shifts, whatever its model."""
        if table.get("shifts") is not None and not has_own_key(self.kind, "shifts"):
            return
        remedy = "" if self._reason("shifts") else ", or list the station's shifts"
        for key in BY_SHIFT:
            if isinstance(kept.get(key), Mapping) and not has_own_key(self.kind, key):
                given = echo(kept.pop(key))
                self.mistakes.append(f"{place}.{key}: {given} is not a number. Give one{remedy}.")

    def _why(self, key: str) -> str | None:
        model, group = self.model, self.group
        if key in SHARED_KEYS[group] + TIMING_KEYS[group]:
            is_taken = f"{group}.{key}" in model.honours or has_own_key(self.kind, key)
            return None if is_taken else _refusal(model, f"{group}.{key}")
        if key in attrs.fields_dict(self.kind) or not (able := models_with(group, key)):
            return None
        reason = f"the model '{model.name}' cannot honour it"
        return f"{reason}. Remove it, or use a model that can: {some_of(able)}."


def models_with(group: str, key: str) -> list[str]:
    """The models that add this key to the tables of a group."""
    return _models(lambda each: has_own_key(_table_type(each, group), key))


def _models(is_able: Callable[[Any], bool]) -> list[str]:
    return sorted(
        name for name, each in registry.entries("models").items() if is_able(each.component)
    )


def _table_type(model: type[Model], group: str) -> type:
    return {"stations": model.station_type, "classes": model.class_type}.get(
        group, model.limits_type
    )


def _refusal(model: type[Model], key: str) -> str:
    able = _models(lambda each: key in each.honours)
    reason = f"the model '{model.name}' cannot honour it"
    if key.endswith(".max_wait") and "classes.standard" in model.honours:
        reason += ", since a loss model has no queue to wait in"
        instead = "set a standard and min_in_time"
    else:
        instead = "use another target"
    if able:
        return f"{reason}. Remove it, or use a model that can: {some_of(able)}."
    return f"{reason}, and no installed model can. Remove it, or {instead}."
