"""A scenario's factors on stays and on demand: everywhere, or for one station or class."""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

from lossnet.core.errors import InputError, some_of
from lossnet.core.fields import Factor
from lossnet.core.schema import read_at, read_option
from lossnet.network.arrivals import Recorded
from lossnet.network.changes import DEMAND, EVERY, STAYS, Changes, nearest
from lossnet.network.elements import CustomerClass, shared_key
from lossnet.network.laws import Law
from lossnet.network.mixture import stretched

FACTOR = Factor(positive=True)
_OF_ROWS = (("stations", STAYS), ("classes", STAYS), ("classes", DEMAND))
Stops = Sequence[tuple[str, ...]]  # for each position in a list of services, its stations


def is_factor(network: Any, key: str) -> bool:
    """A model's own key of the same name keeps its meaning, and so do a log's `arrivals.stays`."""
    group, row, last = _split(key)
    if not row or (group, last) not in _OF_ROWS:
        return key in (DEMAND, STAYS)
    rows = getattr(network, group)
    is_deeper = row not in rows and any(row.startswith(f"{name}.") for name in (*rows, EVERY))
    return not is_deeper and not any(hasattr(each, last) for each in rows.values())


def _split(key: str) -> tuple[str, str, str]:
    group, _, rest = key.partition(".")
    row, _, last = rest.rpartition(".")
    return group, row, last


def with_factors(network: Any, given: Changes) -> Any:
    """Those of a station, of a class and of the whole network multiply."""
    factors = {key: read_option(key, value, FACTOR) for key, value in given.items()}
    by_row: dict[tuple[str, str], dict[str, float]] = defaultdict(dict)
    for key in sorted(factors.keys() - {DEMAND, STAYS}, key=lambda key: _split(key)[1] != EVERY):
        group, row, last = _split(key)
        names = list(getattr(network, group))
        if row not in names and (row != EVERY or not names):
            hint = nearest(f"{row}.{last}", names, (group,))
            raise InputError(f"{key}: matches nothing. {hint}")
        by_row[group, last] |= dict.fromkeys([row] if row in names else names, factors[key])
    stays = _Stays(network, factors.get(STAYS, 1), by_row["stations", STAYS])
    if any(value != 1 for key, value in factors.items() if key.endswith(STAYS)):
        network = read_at(STAYS, stays.applied, by_row["classes", STAYS])
    if demands := by_row["classes", DEMAND]:
        network = read_at(DEMAND, _with_demands, network, demands)
    return network.scaled(factors.get(DEMAND, 1))


def _with_demands(network: Any, factors: Mapping[str, float]) -> Any:
    """A shared source grows by just what its classes gain, so the others keep their rates."""
    classes, sources = dict(network.classes), dict(network.sources)
    for name, factor in factors.items():
        each = classes[name]
        if getattr(each, "arrivals", None):
            classes[name] = attrs.evolve(each, arrivals=each.arrivals.scaled(factor))
        elif getattr(each, "source", None):
            classes[name] = attrs.evolve(each, share=each.share * factor)
        else:
            raise InputError(f"classes.{name} has no arrivals to scale. Remove the key.")
    for name, source in network.sources.items():
        old, new = (
            math.fsum(x.share for x in table.values() if getattr(x, "source", None) == name)
            for table in (network.classes, classes)
        )
        sources[name] = source if old == new else source.scaled(new / old)
    return attrs.evolve(network, classes=classes, sources=sources)


@attrs.frozen
class _Stays:
    network: Any
    overall: float
    by_station: Mapping[str, float]

    def applied(self, by_class: Mapping[str, float]) -> Any:
        network = self.network
        stations = {
            name: attrs.evolve(each, service=_stretched(each.service, self._at(name)))
            if getattr(each, "service", None)
            else each
            for name, each in network.stations.items()
        }
        classes = {
            name: read_at(f"classes.{name}", self._of_class, each, by_class.get(name, 1))
            for name, each in network.classes.items()
        }
        if (stations, classes) == (network.stations, network.classes):
            raise InputError("there is no service time for it to change. Remove the key.")
        return attrs.evolve(network, stations=stations, classes=classes)

    def _at(self, station: str) -> float:
        return self.overall * self.by_station.get(station, 1)

    def _of_class(self, each: Any, factor: float) -> Any:
        if not isinstance(each, CustomerClass):
            if factor != 1 or getattr(each, "service", None):
                raise InputError("its model has stays of its own kind. Change their keys instead.")
            return each
        steps: Mapping[str, Any] = getattr(each, "steps", None) or {}
        at = {name: _listed(name if x.at is None else x.at) for name, x in steps.items()}
        stops: Stops = [_listed(entry) for entry in each.path]
        if routes := (shared_key(each, "routes") or at.values()):
            stops = [tuple(station for route in routes for station in route)]
        elif len(stops) == 1:
            stops = [(station,) for station in stops[0]]
        if isinstance(log := each.arrivals, Recorded) and log.stays:
            stays = self._each(log.stays, stops, factor, _times)
            return attrs.evolve(each, arrivals=attrs.evolve(log, stays=stays))
        if not steps:
            return attrs.evolve(each, service=self._service(each.service, stops, factor))
        changed = {
            name: attrs.evolve(
                step,
                service=self._service(
                    step.service or each.service, [(x,) for x in at[name]] or [()], factor
                ),
            )
            for name, step in steps.items()
        }
        return attrs.evolve(each, service=None, steps=changed)  # type: ignore[call-arg]

    def _service(self, own: Any, stops: Stops, factor: float) -> Any:
        """A class that has none takes the stations', once it has a factor of its own."""
        if own is None and factor == 1:
            return None
        stations = self.network.stations
        own = own or tuple(_one(at, lambda name: stations[name].service) for at in stops)
        laws = self._each(own if isinstance(own, tuple) else (own,), stops, factor, _stretched)
        return laws[0] if len(set(laws)) == 1 else laws

    def _each(
        self, given: tuple[Any, ...], stops: Stops, factor: float, scale: Callable[..., Any]
    ) -> tuple[Any, ...]:
        """One entry serves for every position, and stays one unless their factors differ."""
        factors = [factor * (_one(at, self._at) if at else self.overall) for at in stops]
        if len(set(factors)) == 1:
            return tuple(scale(each, factors[0]) for each in given)
        if len(given) not in (1, len(stops)):
            raise InputError("its stays do not go by its path. Give all its stations one factor.")
        return tuple(map(scale, given * (len(stops) // len(given)), factors))


def _one(stations: tuple[str, ...], value_at: Callable[[str], Any]) -> Any:
    if len(values := set(map(value_at, stations))) > 1:
        raise InputError(
            f"it would need a different service at each of {some_of(dict.fromkeys(stations))}, and "
            "has one for them all. Give them the same factor, or change the service itself."
        )
    return values.pop()


def _listed(at: str | tuple[str, ...]) -> tuple[str, ...]:
    return (at,) if isinstance(at, str) else at


def _times(stays: tuple[float, ...], factor: float) -> tuple[float, ...]:
    return tuple(stay * factor for stay in stays)


def _stretched(service: Any, factor: float) -> Any:
    if factor != 1 and not isinstance(service, Law):
        raise InputError("this model's service is not a distribution. Change service.mean instead.")
    return service if factor == 1 else stretched(service, factor)
