"""Which scenarios to run: the network's own, and a grid of values."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from lossnet.core.errors import InputError, echo, suggest
from lossnet.core.fields import Floats
from lossnet.network.allocations import Allocation, read_allocation
from lossnet.network.changes import BASE, Changes, Place, read_scenarios
from lossnet.network.network import MOST_SCENARIOS, Network
from lossnet.network.scenarios import changed

Names = str | Iterable[str]


class Scenario(NamedTuple):
    network: Network
    changes: Changes
    places: Sequence[Place]


def chosen(
    network: Network,
    names: Names | None,
    vary: Mapping[str, Iterable[Any]] | None,
    demand: float,
) -> dict[str, Scenario]:
    """The base first. With `vary`, the network's own scenarios run only if they are named."""
    if names is None:
        names = () if vary else "all"
    every = {name: network.scenarios[name] for name in _names(network, names)}
    grid = _grid(vary or {})
    for name in every.keys() & grid.keys():
        raise InputError(f"scenarios.{name}: --vary gives that name too. Rename it.")
    if not every and not grid:
        raise InputError(
            f"'{network.name}' has no scenarios. Add a table [scenarios] with a line such as "
            "winter = { demand = 1.2 }, or try lossnet scenarios NETWORK --vary demand=1.1,1.2."
        )
    found = {}
    for name, changes in {BASE: {}, **every, **grid}.items():
        own, places = changed(network, name, changes)
        found[name] = Scenario(own.scaled(demand), changes, places)
    return found


def _names(network: Network, names: Names) -> list[str]:
    if names == "all":
        return list(network.scenarios)
    if isinstance(names, str):
        names = [names] if names in network.scenarios else map(str.strip, names.split(","))
    listed = [name for name in names if name != BASE]
    for name in (name for name in listed if name not in network.scenarios):
        remedy = suggest(name, network.scenarios)
        raise InputError(f"scenarios: '{network.name}' has no scenario {echo(name)}. {remedy}")
    return listed


def _grid(vary: Mapping[str, Iterable[Any]]) -> Mapping[str, Changes]:
    """A scenario for each combination of values, named by them."""
    lists = {}
    for key, values in vary.items():
        is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
        lists[key] = list(itertools.islice(values, MOST_SCENARIOS + 1)) if is_list else []
        if not lists[key]:
            raise InputError(f"vary: {key} has no list of values. Write {key}=A,B,C.")
        if key.startswith("zones."):
            raise InputError(
                f"vary: {key} is read with the network's file. Put it under [scenarios] there."
            )
    if (count := math.prod(map(len, lists.values()))) > MOST_SCENARIOS:
        raise InputError(
            f"vary: these values make {count:,} scenarios; the limit is {MOST_SCENARIOS:,}. "
            "Give fewer values or keys."
        )
    rows = (dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values()))
    named = {", ".join(f"{key}={value}" for key, value in row.items()): row for row in rows if row}
    return read_scenarios(named)


def allocation_in(scenario: Scenario, base: Network, given: Allocation | None) -> Floats:
    """`given` stands for today's capacity, and so a scenario's own capacity overrides it."""
    if given is None:
        return read_allocation(scenario.network, None)
    values = dict(zip((d.name for d in base.decisions), read_allocation(base, given), strict=True))
    own = {
        ".".join([at[1], *at[3:]])
        for at in scenario.places
        if at[0] == "stations" and at[2:3] == ("capacity",)
    }
    shifts = scenario.network.shifts
    own |= {f"{name}.{shift}" for name in own for shift in shifts}
    kept = (d.name for d in scenario.network.decisions if d.name in values and d.name not in own)
    return read_allocation(scenario.network, {name: values[name] for name in kept})
