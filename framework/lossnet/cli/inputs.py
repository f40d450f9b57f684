"""From what was typed to a network and configured components."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import attrs

from lossnet.components.base import Component
from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Count
from lossnet.core.schema import structure
from lossnet.files.network_file import MOST_BYTES, load
from lossnet.files.text import read_text
from lossnet.hooks import registry
from lossnet.network.network import Network

Configured = TypeVar("Configured", bound=Component)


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
            return attrs.evolve(network, options={**network.options, **options})
        return network

    def topology(self, name: str, model: str | None = None, **options: Any) -> Network:
        family = self.configure(registry.create("topologies", name))
        if model and "model" in attrs.fields_dict(type(family)):
            options["model"] = registry.type_of("models", model).name
        network: Network = family.with_options(options).build()
        return attrs.evolve(network, model=model) if model else network

    def component(self, kind: str, name: str | None, network: Network) -> Any:
        """The named component or the default one, with its options. None if there is no default."""
        chosen = registry.create(kind, name) if name else registry.default(kind, network)
        return chosen and self.configure(chosen, network.time_unit)

    def search_evaluator(self, name: str | None, customers: str | None, network: Network) -> Any:
        """The evaluator of a search. Asking for a number of customers asks for a simulation."""
        from lossnet.tasks.optimise.run import (
            default_evaluator,  # `evaluate` need not load the search
        )

        if customers is None:
            return self.component("evaluators", name or default_evaluator(network), network)
        evaluator = self.component("evaluators", name, network)
        return evaluator.with_options({"customers": read_customers(customers)})

    def configure(self, component: Configured, time_unit: str | None = None) -> Configured:
        return component.with_options(self._options_for(component), time_unit)

    def finish(self) -> None:
        """Call this once every component has been configured."""
        for key in self._unused:
            raise InputError(
                f"--set {key}: no component in use has this option. {suggest(key, self._offered)}"
            )

    def _options_for(self, component: Component) -> dict[str, Any]:
        fields = attrs.fields_dict(type(component))
        self._offered += fields
        options = {}
        for key, value in self._settings.items():
            owner, _, option = key.rpartition(".")
            option = option.replace("-", "_")
            if option in fields and owner in ("", component.name, registry.KINDS[component.kind]):
                options[option] = _value(value, is_list="tuple[" in str(fields[option].type))
                self._unused.pop(key, None)
        return options


def _value(text: str, is_list: bool) -> Any:
    if is_list:
        return [piece.strip() for piece in text.strip("[]").split(",")]
    return None if text.lower() == "none" else text


def read_customers(text: str | None) -> int | None:
    return None if text is None else structure(text.replace(",", ""), Count, place="--customers")


def read_start(text: str | None) -> Any:
    """An allocation as typed, or the one in a result that `--json` printed to a file."""
    if text is None or not text.lower().endswith(".json"):
        return text
    try:
        return dict(json.loads(read_text(Path(text), MOST_BYTES))["capacity"])
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{text} holds no result. Save one with --json > {text}.") from None
