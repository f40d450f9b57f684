"""The network of a scenario."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias, TypeVar

import attrs

from lossnet.core.errors import InputError
from lossnet.core.schema import Mistakes, unstructure
from lossnet.network.changes import TABLES, Changes, Place, apply
from lossnet.network.factors import is_factor, with_factors

# A network checks its scenarios as it is built, so this module cannot import its class.
Network: TypeAlias = Any
N = TypeVar("N", bound=Network)


def changed(network: N, name: str, changes: Changes) -> tuple[N, list[Place]]:
    """The network with a scenario's keys and then its factors, and the places that they set."""
    factors = {key: value for key, value in changes.items() if is_factor(network, key)}
    keys = {key: value for key, value in changes.items() if key not in factors}
    data = {key: unstructure(getattr(network, key), keep=True) or {} for key in TABLES}
    try:
        reached = apply(data, keys, network.time_unit)
        places = [place for each in reached.values() for place in each]
        tables = {group: data[group] for group in {place[0] for place in places}}
        if tables.get("run") == {} or (network.run and "length" not in data["run"]):
            tables["run"] = None
        copy: N = attrs.evolve(network, scenarios=None, **tables)
        if mistakes := list(_overridden(copy, reached)):
            raise Mistakes(mistakes)
        return with_factors(copy, factors), places
    except InputError as error:
        lines = error.lines if isinstance(error, Mistakes) else [str(error)]
        raise Mistakes([f"scenarios.{name}: {line}" for line in lines]) from None


def scenario_mistakes(network: Network) -> Iterator[str]:
    for name, changes in network.scenarios.items():
        try:
            changed(network, name, changes)
        except Mistakes as error:
            yield from error.lines


def _overridden(network: Network, reached: Mapping[str, list[Place]]) -> Iterator[str]:
    # A scenario may change the classes' own stays along with their stations', as zones do.
    sets_own = any(
        at[0] == "classes" and "service" in at for each in reached.values() for at in each
    )
    for key, places in reached.items():
        if not sets_own and all(_is_unused_service(network, place) for place in places):
            yield (
                f"{key}: changes nothing, since no class takes its service time from there. "
                "Change the service of the classes or of their steps; or, with busy_travel, "
                "zones.station.service. Or scale every stay, as in stays = 0.9."
            )
        elif all(_is_unused_default(network, place) for place in places):
            yield (
                f"{key}: changes nothing, since every step has its own {places[0][2]}. "
                f"Change classes.{places[0][1]}.steps.*.{'.'.join(places[0][2:])}."
            )


def _is_unused_service(network: Network, place: Place) -> bool:
    # Only a model of journeys is known to read its stays from the layout.
    if place[0] != "stations" or place[2:3] != ("service",):
        return False
    if not hasattr(network.rules, "journey"):
        return False
    layout, number = network.layout, list(network.stations).index(place[1])
    laws = (law for law, at in zip(layout.laws, layout.station, strict=True) if at == number)
    service = network.stations[place[1]].service
    return service is not None and service not in laws


def _is_unused_default(network: Network, place: Place) -> bool:
    if place[0] != "classes" or len(place) < 3:
        return False
    steps: Any = getattr(network.classes[place[1]], "steps", None)
    if not isinstance(steps, Mapping) or not steps:
        return False
    return all(getattr(step, place[2], None) is not None for step in steps.values())
