"""The rules on shifts and on runs with an end, which span a network's tables."""

import itertools
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from lossnet.core.errors import InputError, echo, suggest
from lossnet.network.arrivals import MOST_PARTS, Recorded
from lossnet.network.elements import BY_SHIFT, SHARED_KEYS, has_own_key, shared_key
from lossnet.network.layout import Layout
from lossnet.network.network import Network
from lossnet.network.periods import log_start, profiles_of

MOST_DECISIONS = 200_000
MOST_OCCUPIED = 1_000_000  # in all
MOST_IN_A_RUN = 10_000_000  # customers. Every replication simulates it at least once
MOST_TARGETS = 50_000  # with `each_part`: parts × targets
_MOST_BY_PART = 10_000_000  # parts × stops of all paths
_MOST_SHOWN = 100  # each suggestion is compared with every name


def timing_key(network: Network) -> str | None:
    """The first that it uses of shifts, a run with an end and `each_part`, in words."""
    if any(shared_key(station, "shifts") for station in network.stations.values()):
        return "shifts"
    if network.run:
        return "a run with an end"
    is_by_part = shared_key(network.limits, "each_part") and network.layout.each_part
    return "each_part" if is_by_part else None


def unused_shifts(network: Network) -> list[str]:
    used = {name for each in network.stations.values() for name in shared_key(each, "shifts") or ()}
    return [name for name in network.shifts if name not in used]


def timing_mistakes(network: Network) -> Iterator[str]:
    """Each as "place: problem. Remedy.". Ask only of a network with no other mistake."""
    found = itertools.chain(_shift_mistakes(network), _station_mistakes(network))
    if mistakes := list(itertools.islice(found, _MOST_SHOWN)):
        yield from mistakes
        return
    if not (network.shifts or network.run or shared_key(network.limits, "each_part")):
        return
    try:
        layout = network.layout
    except InputError as error:
        yield str(error)
        return
    if left_out := _left_out(network, layout):
        yield (
            f"{left_out}: the model '{network.model}' leaves it out of its layout. Remove it, or "
            "make the model's lay_out call Layout.of(tables, network)."
        )
        return
    for name, count in Counter(layout.rota.names if layout.rota else ()).items():
        if count > 1:
            yield (
                f"stations: {echo(name)} would name {count} decisions, since one is named "
                "STATION.SHIFT. Rename a station or a shift."
            )
    if layout.run_length:
        yield from _run_mistakes(network, layout, layout.run_length)
    if shared_key(network.limits, "each_part"):
        yield from (f"limits.each_part: {each}" for each in _part_mistakes(network, layout))


def _left_out(network: Network, layout: Layout) -> str | None:
    """A key that a plugin's `lay_out` dropped, and that would be ignored unseen."""
    if network.shifts and not layout.rota:
        return "shifts"
    if network.run and not layout.run_length:
        return "run"
    is_by_part = shared_key(network.limits, "each_part") and layout.parts > 1
    return "limits.each_part" if is_by_part and not layout.each_part else None


def _shift_mistakes(network: Network) -> Iterator[str]:
    if network.shifts and len(unused_shifts(network)) == len(network.shifts):
        yield (
            "shifts: no station works them, so every server would be on duty all the time. Give "
            f'a station shifts = ["{next(iter(network.shifts))}"], or remove them.'
        )
    for name, shift in network.shifts.items():
        if not name.strip():
            yield "shifts: one has no name. Give it one, such as day."
        try:
            shift.timing(network.time_unit)
        except InputError as error:
            yield f"shifts.{name}.{error}"


def _station_mistakes(network: Network) -> Iterator[str]:
    count = sum(len(shared_key(each, "shifts") or ()) for each in network.stations.values())
    if count > MOST_DECISIONS:
        yield f"stations: they list {count:,} shifts; the limit is {MOST_DECISIONS:,}. Merge some."
        return
    for name, station in network.stations.items():
        if shared_key(station, "shifts") == ():
            yield f"stations.{name}.shifts: is empty. List a shift, or remove it to be always open."
        own = Counter(shared_key(station, "shifts") or ())
        for shift, times in own.items():
            if shift not in network.shifts:
                remedy = suggest(shift, network.shifts) if network.shifts else "Add it to [shifts]."
                yield f"stations.{name}.shifts: there is no shift {echo(shift)}. {remedy}"
            if times > 1:
                yield f"stations.{name}.shifts: {echo(shift)} is listed {times} times. Keep one."
        kind: type = type(station)
        for key in (key for key in BY_SHIFT if own and not has_own_key(kind, key)):
            table: Any = getattr(station, key)
            for shift in table if isinstance(table, Mapping) else ():
                if shift not in own:
                    remedy = suggest(shift, own)
                    yield f"stations.{name}.{key}: it has no shift {echo(shift)}. {remedy}"
        if shared_key(station, "occupied") and not network.run:
            yield f"stations.{name}.occupied: it needs a run with an end. Add [run] with a length."


def _run_mistakes(network: Network, layout: Layout, length: float) -> Iterator[str]:
    if any(isinstance(stream.arrivals, Recorded) for stream in layout.streams):
        yield (
            "run: recorded arrivals happen once, and have their own end. Remove [run], or fit a "
            "model to the log with `lossnet fit`."
        )
    elif (customers := layout.rate.sum() * length) > MOST_IN_A_RUN:
        yield (
            f"run.length: it brings {customers:.3g} customers; the limit is {MOST_IN_A_RUN:,}. "
            "Check its unit, or remove [run] to measure the long run."
        )
    if (total := int(layout.occupied.sum())) > MOST_OCCUPIED:
        yield f"stations: occupied totals {total:,}; the limit is {MOST_OCCUPIED:,}. Lower it."
    visited = set(layout.station.tolist())
    for s, name in enumerate(network.stations):
        if layout.occupied[s] and s not in visited:
            yield (
                f"stations.{name}.occupied: no class goes there, so nothing says who they are. "
                "Remove it, or put the station on a path."
            )


def _part_mistakes(network: Network, layout: Layout) -> Iterator[str]:
    profiles = profiles_of(layout.streams)
    finest = min((each.period / len(each.rates) for each in profiles), default=0.0)
    if layout.rota and not layout.run_length and any(each._key("year") for each in profiles):
        yield (
            "with seasons the parts are seasons, and not the hours that shifts cover. Remove the "
            "seasons, and plan the busiest as a scenario: winter = { demand = 1.2 }."
        )
    elif layout.rota and layout.parts == 1 and log_start(layout.streams):
        yield (
            "the log does not start where the shifts repeat, so it has no parts. Remove it, or "
            "fit a model to the log with `lossnet fit`."
        )
    elif layout.parts == MOST_PARTS and 0 < finest * (MOST_PARTS + 1) <= (layout.period or 0):
        yield f"there are over {MOST_PARTS:,} parts. Merge some rates, or shorten the run."
    groups: dict[str, Any] = {"limits": [network.limits]}
    groups |= {"stations": network.stations.values(), "classes": network.classes.values()}
    targets = sum(
        shared_key(table, key) is not None
        for group, tables in groups.items()
        for key in {*SHARED_KEYS[group], "max_loss"}
        if key.startswith(("max_", "min_"))
        for table in tables
    )
    if targets * layout.parts > MOST_TARGETS:
        yield (
            f"{targets:,} targets in each of {layout.parts:,} parts are over the limit of "
            f"{MOST_TARGETS:,}. Merge some parts, or set one target for all under [limits]."
        )
    elif len(layout.station) * layout.parts > _MOST_BY_PART:
        yield (
            f"{len(layout.station):,} stops in each of {layout.parts:,} parts are over the limit "
            f"of {_MOST_BY_PART:,}. Merge some parts, or shorten the paths."
        )
