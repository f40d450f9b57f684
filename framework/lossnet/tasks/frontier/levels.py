"""Which target to sweep, and at what levels."""

from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from lossnet.components.loss.unlimited import unlimited_stations
from lossnet.core.errors import InputError, echo, some_of, suggest
from lossnet.network.elements import SHARED_KEYS, has_own_key
from lossnet.network.network import Network
from lossnet.tasks.optimise import goals

MOST_LEVELS = 50
Levels = Iterable[float | str] | float | str
Targets = Levels | Mapping[str, Levels]
_GROUPS = ("classes", "stations", "limits")
_FORMS = "Write levels such as 5%,2%,1%, or with a key, as in limits.max_loss=5%,2%."


@attrs.frozen
class TargetLevels:
    """The network at each level of a target, the strictest first. Each seeks the least cost."""

    target: str
    networks: Mapping[float, Network]


def read_targets(given: Targets, network: Network) -> TargetLevels:
    """From levels, "5%,2%", "max_loss=5%,2%" or {"limits.max_loss": [0.05, 0.02]}."""
    key, levels = _split(given)
    group, key = _group_and_key(key, network)
    tables = goals.tables_of(network, group)
    chosen = [name for name, table in tables.items() if getattr(table, key) is not None]
    if not chosen:
        needs_standard = (group, key) == ("classes", "min_in_time")
        chosen = [n for n, t in tables.items() if needs_standard and t.standard is not None]
    never_full = unlimited_stations(network) if group == "stations" else frozenset()
    names, plain = set(chosen or tables.keys() - never_full), goals.cheapest(network)
    networks = {}
    for level in levels:
        try:
            changed = _at_level(plain, group, names, {key: level})
        except InputError as error:
            raise InputError(f"targets: {str(error).splitlines()[-1].strip(' -')}") from None
        networks[getattr(goals.tables_of(changed, group)[min(names)], key)] = changed
    # A model's own max_tries, say, changes what is simulated, so its levels could share no meter.
    if len(networks) > 1 and len({tuple(n.rules.targets(n)) for n in networks.values()}) == 1:
        raise InputError(
            f"targets: {group}.{key} changes no target of '{network.name}'. Sweep another key."
        )
    order = sorted(networks, reverse=key.startswith("min_"))
    return TargetLevels(f"{group}.{key}", {level: networks[level] for level in order})


def _at_level(network: Network, group: str, names: set[str], keys: dict[str, Any]) -> Network:
    return goals.edited(network, lambda g, name, _: keys if g == group and name in names else {})


def _split(given: Targets) -> tuple[str | None, list[Any]]:
    key: str | None = None
    levels: Any = given
    if isinstance(given, Mapping):
        if len(given) != 1:
            raise InputError(f"targets: one key can be swept, not {len(given)}. {_FORMS}")
        ((key, levels),) = given.items()
    elif isinstance(given, str) and "=" in given:
        key, _, levels = given.partition("=")
    if isinstance(levels, str):
        levels = [word.strip() for word in levels.split(",") if word.strip()]
    levels = list(levels) if isinstance(levels, Iterable) else [levels]
    if not 1 <= len(levels) <= MOST_LEVELS or any(level is None for level in levels):
        raise InputError(f"targets: give 1 to {MOST_LEVELS} levels. {_FORMS}")
    return None if key is None else str(key).strip(), levels


def _group_and_key(key: str | None, network: Network) -> tuple[str, str]:
    """A key without its group means the one that the network sets, or else the first that can."""
    if not (places := possible_targets(network)):
        raise InputError(f"targets: the model '{network.model}' has none. Use --budgets.")
    fitting = [name for name, (_, each) in places.items() if key in (None, name, each)]
    if not fitting:
        raise InputError(f"targets: {echo(key)} is not a target here. {suggest(key, places)}")
    used = [
        name
        for name in fitting
        for group, each in [places[name]]
        if any(getattr(t, each) is not None for t in goals.tables_of(network, group).values())
    ]
    if len(used) > 1 or (not used and key is None):
        have = f"sets {some_of(used)}" if used else "sets no target"
        example = (used or fitting)[0]
        raise InputError(
            f"targets: '{network.name}' {have}, so say which to sweep, as in {example}=5%,2%. "
            f"Choose from: {some_of(used or fitting)}."
        )
    return places[(used or fitting)[0]]


def possible_targets(network: Network) -> dict[str, tuple[str, str]]:
    """The targets that the network could have: "classes.max_loss", with its group and key."""
    return {f"{group}.{key}": (group, key) for group in _GROUPS for key in _keys(network, group)}


def _keys(network: Network, group: str) -> list[str]:
    """The keys of a group's tables that set a target which the model honours."""
    if not (tables := goals.tables_of(network, group)):
        return []
    kind: type = type(next(iter(tables.values())))
    keys = (key for key in attrs.fields_dict(kind) if key.startswith(("max_", "min_")))
    return [
        key
        for key in keys
        if key not in SHARED_KEYS[group]
        or has_own_key(kind, key)
        or f"{group}.{key}" in network.rules.honours
    ]
