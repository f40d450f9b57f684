"""The rules on shifts and on runs with an end, which span a network's tables."""

from collections.abc import Iterator, Mapping
from typing import Any

from lossnet.core.errors import InputError, echo, suggest
from lossnet.network.elements import shared_key
from lossnet.network.network import Network


def timing_key(network: Network) -> str | None:
    """The first that it uses of shifts, a run with an end and `each_part`, in words."""
    if any(shared_key(station, "shifts") for station in network.stations.values()):
        return "shifts"
    if network.run:
        return "a run with an end"
    is_by_part = shared_key(network.limits, "each_part") and network.layout.each_part
    return "each_part" if is_by_part else None


def timing_mistakes(network: Network) -> Iterator[str]:
    """Each as "place: problem. Remedy.". Ask only of a network with no other mistake."""
    mistakes = [*_shift_mistakes(network), *_station_mistakes(network)]
    yield from mistakes
    if not mistakes and (network.shifts or network.run):
        try:
            _ = network.layout
        except InputError as error:
            yield str(error)


def _shift_mistakes(network: Network) -> Iterator[str]:
    for name, shift in network.shifts.items():
        try:
            shift.timing(network.time_unit)
        except InputError as error:
            yield f"shifts.{name}.start: {error}"


def _station_mistakes(network: Network) -> Iterator[str]:
    for name, station in network.stations.items():
        own = shared_key(station, "shifts") or ()
        for shift in own:
            if shift not in network.shifts:
                remedy = suggest(shift, network.shifts)
                yield f"stations.{name}.shifts: there is no shift {echo(shift)}. {remedy}"
        for key in ("capacity", "min", "max"):
            table: Any = getattr(station, key)
            for shift in table if isinstance(table, Mapping) else ():
                if shift not in own:
                    remedy = suggest(shift, own)
                    yield f"stations.{name}.{key}: it has no shift {echo(shift)}. {remedy}"
        if shared_key(station, "occupied") and not network.run:
            yield f"stations.{name}.occupied: it needs a run with an end. Add [run] with a length."
