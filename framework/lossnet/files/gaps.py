"""Keys that a file gives in some rows and leaves out in others, where the default would mislead."""

from collections.abc import Iterator, Mapping
from typing import Any

from lossnet.components.loss.model import LossModel
from lossnet.components.loss.unlimited import unlimited_stations
from lossnet.core.errors import some_of
from lossnet.network.arrivals import Recorded
from lossnet.network.elements import NOWHERE, has_own_key, shared_key
from lossnet.network.network import Network
from lossnet.network.timing import unused_shifts


def gaps(data: Mapping[str, Any], network: Network) -> Iterator[str]:
    """A warning for each such key in `data`, from which `network` was built."""
    for part, key, names, default in _left_out(data, network):
        yield (
            f"{part}: no {key} is given for {some_of(names)}, though others have one, so it is "
            f"the default, {default:g}. That may be meant, as in a file that an earlier lossnet "
            f"saved. Give the {key} either way, and this warning stops."
        )
    if unused := unused_shifts(network):
        yield f"shifts: no station works {some_of(unused)}. List each in a station's shifts."
    streams = network.layout.streams if network.shifts else ()
    if any(type(s.arrivals) is Recorded and s.arrivals.start is None for s in streams):
        yield (
            "shifts: the log is taken to start at a Monday's midnight. Give its arrivals a start, "
            'such as "2 days" for a Wednesday, or 0.'
        )


def spelt_out(network: Network) -> dict[str, Any]:
    """The content of a network's file, with the defaults that would look like gaps written in."""
    data = network.to_dict()
    for part, key, names, _ in list(_left_out(data, network)):
        for name in names:
            if (value := getattr(getattr(network, part)[name], key)) is not None:
                data[part][name] = {key: value, **data[part][name]}
    return data


def _left_out(
    data: Mapping[str, Any], network: Network
) -> Iterator[tuple[str, str, list[str], float]]:
    tables = {
        part: {str(name): row or {} for name, row in (data.get(part) or {}).items()}
        for part in ("stations", "classes")
    }
    for part, key, peers in _columns(network):
        rows = tables[part]
        values = {name: getattr(getattr(network, part)[name], key, None) for name in peers}
        if names := [name for name in peers if rows[name].get(key) is None]:
            default = values[names[0]] or 0
            is_number = isinstance(default, int | float)
            if is_number and any((value or 0) != default for value in values.values()):
                yield part, key, names, default


def _columns(network: Network) -> Iterator[tuple[str, str, list[str]]]:
    """Each key whose default changes the answer, with the rows that should agree in giving it."""
    free = (NOWHERE, *unlimited_stations(network))
    yield "stations", "cost", [name for name in network.stations if name not in free]
    if not isinstance(network.rules, LossModel):
        return
    classes = network.classes
    by_source: dict[str, list[str]] = {}
    for name, each in classes.items():
        if each.source:
            by_source.setdefault(each.source, []).append(name)
    yield from (("classes", "share", names) for names in by_source.values())
    # A class with a target is provided for without a reward.
    unprotected = [
        name
        for name, each in classes.items()
        if each.reward is not None
        or (
            each.max_loss is None
            and all(shared_key(each, key) is None for key in ("min_in_time", "max_wait"))
        )
    ]
    yield "classes", "reward", [name for name in unprotected if classes[name].path != (NOWHERE,)]
    kind: type = network.rules.class_type
    if not has_own_key(kind, "travel"):
        timed = (name for name, each in classes.items() if shared_key(each, "standard") is not None)
        yield "classes", "travel", [name for name in timed if classes[name].path != (NOWHERE,)]
