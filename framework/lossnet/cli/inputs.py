"""From what was typed to a network and configured components."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import attrs

from lossnet.components.base import Component
from lossnet.components.optimiser_pair import OptimiserPair
from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Count
from lossnet.core.schema import structure, unstructure
from lossnet.files.network_file import load
from lossnet.hooks import registry
from lossnet.network.network import Network

Configured = TypeVar("Configured", bound=Component)
_TIMING = re.compile(
    r"run\.(length|start)|limits\.each_part|stations\..+\.(occupied|shifts)"
    r"|shifts\..+\.(start|length|every|premium)"
)


class Request:
    """Hands each `--set` to the components that have that option, and notices those left over."""

    def __init__(self, settings: Sequence[str] | None) -> None:
        self._settings: dict[str, str] = {}
        for setting in settings or ():
            key, equals, value = setting.partition("=")
            if not equals:
                raise InputError(f"--set {echo(setting)} has no value. Write --set KEY=VALUE.")
            self._settings[key.strip()] = value.strip()
        self._unused = dict.fromkeys(self._settings)
        self._offered: list[str] = []

    def network(self, name: str, model: str | None = None, encoding: str | None = None) -> Network:
        """A file if there is one by that name, and otherwise a topology."""
        topologies = () if Path(name).is_file() else registry.entries("topologies")
        if name in topologies:
            network = self.topology(name, model)
        elif Path(name).exists() or Path(name).suffix or len(Path(name).parts) > 1:
            network = load(name, model=model, encoding=encoding)
        else:
            raise InputError(
                f"{echo(name)} is neither a file nor a topology. {suggest(name, topologies)}"
            )
        if options := self._options_for(network.rules):
            network = attrs.evolve(network, options={**network.options, **options})
        return self._with_timing(network)

    def _with_timing(self, network: Network) -> Network:
        """The network with any `--set` of its shifts, its run or `each_part`."""
        tables: dict[str, Any] = {}
        for key in filter(_TIMING.fullmatch, self._settings):
            group, _, rest = key.partition(".")
            row, _, last = rest.rpartition(".")
            table = tables.setdefault(group, unstructure(getattr(network, group), keep=True) or {})
            if row and row not in table:
                raise InputError(f"--set {key}: there is no {echo(row)}. {suggest(row, table)}")
            value = _value(self._settings[key], is_list=last == "shifts")
            if last == "start" and row and ";" in self._settings[key]:
                value = [piece.strip() for piece in value.split(";")]
            (table[row] if row else table)[last] = value
            self._unused.pop(key, None)
        if tables.get("run", {}).get("length", "") is None:
            tables["run"] = None
        return attrs.evolve(network, **tables) if tables else network

    def topology(self, name: str, model: str | None = None, **options: Any) -> Network:
        """The network that a topology builds, with its `--set` options and then `options`."""
        family = self.configure(registry.create("topologies", name))
        if model and "model" in attrs.fields_dict(type(family)):
            options["model"] = registry.type_of("models", model).name
        network: Network = family.with_options(options).build()
        return attrs.evolve(network, model=model) if model else network

    def configure(self, component: Configured, time_unit: str | None = None) -> Configured:
        if isinstance(component, OptimiserPair):
            parts = component.parts.items()
            tables = {role: self._options_for(part, role, component.name) for role, part in parts}
            return cast(Configured, component.with_options(tables, time_unit))
        return component.with_options(self._options_for(component), time_unit)

    def finish(self) -> None:
        """Refuse any `--set` that no component took. Call it once all are configured."""
        for key in self._unused:
            raise InputError(
                f"--set {key}: no component in use has this option. {suggest(key, self._offered)}"
            )

    def _options_for(self, component: Component, *aliases: str) -> dict[str, Any]:
        owners = ("", component.name, registry.KINDS[component.kind], *aliases)
        fields = attrs.fields_dict(type(component))
        self._offered += fields
        options = {}
        for key, value in self._settings.items():
            owner, _, option = key.rpartition(".")
            option = option.replace("-", "_")
            if option in fields and owner in owners:
                options[option] = _value(value, is_list="tuple[" in str(fields[option].type))
                self._unused.pop(key, None)
        return options


def _value(text: str, is_list: bool) -> Any:
    if is_list:
        return [piece.strip() for piece in text.strip("[]").split(",")]
    return None if text.lower() == "none" else text


def parse_customers(text: str | None) -> int | None:
    return None if text is None else structure(text.replace(",", ""), Count, place="--customers")
