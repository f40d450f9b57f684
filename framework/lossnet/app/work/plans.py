"""A plan, written into a network as a scenario so that a file can repeat it."""

import contextlib
from collections.abc import Mapping

import attrs

from lossnet.core.errors import InputError
from lossnet.core.schema import Mistakes
from lossnet.network.changes import Changes, read_scenarios
from lossnet.network.network import Network
from lossnet.network.scenarios import changed


def with_changes(network: Network, changes: Changes) -> Network:
    """The network as it is in such a scenario. Its own scenarios are left out."""
    try:
        return changed(network, "", read_scenarios({"it": changes})["it"])[0]
    except Mistakes as error:
        raise Mistakes([line.removeprefix("scenarios.: ") for line in error.lines]) from None


def unlike_today(network: Network, capacity: Mapping[str, float]) -> dict[str, float]:
    return {x.name: capacity[x.name] for x in network.decisions if capacity[x.name] != x.today}


def capacity_keys(network: Network) -> dict[str, str]:
    """By decision, the key of a scenario that sets it, if it is a station's or a shift's."""
    by_shift = {
        f"{name}.{shift}": f"stations.{name}.capacity.{shift}"
        for name, station in network.stations.items()
        for shift in (getattr(station, "shifts", None) or () if network.shifts else ())
    }
    names = (each.name for each in network.decisions)
    return {name: by_shift.get(name, f"stations.{name}.capacity") for name in names}


def as_changes(network: Network, capacity: Mapping[str, float]) -> Changes | None:
    """The keys that give the network this capacity, or None if its model has no such keys."""
    keys = capacity_keys(network)
    changes = {keys[name]: value for name, value in unlike_today(network, capacity).items()}
    with contextlib.suppress(InputError):
        if not changes or not unlike_today(with_changes(network, changes), capacity):
            return changes
    return None


def with_scenarios(network: Network, scenarios: Mapping[str, Changes]) -> Network:
    return attrs.evolve(network, scenarios=scenarios)
