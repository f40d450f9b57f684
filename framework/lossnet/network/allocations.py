"""Allocations as users give and get them."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lossnet.core.errors import InputError, echo, some_of, suggest
from lossnet.core.fields import LARGEST, MOST_SERVERS, Floats, FrozenDict, Number
from lossnet.core.schema import read_option
from lossnet.network.network import Network

Allocation = Mapping[str, float] | Sequence[float] | Floats | str


def read_allocation(network: Network, given: Allocation | None, key: str = "capacity") -> Floats:
    """From numbers in order, a mapping, "26,32" or "acute=20". What is left out is as today."""
    decisions = {decision.name: decision for decision in network.decisions}
    values: Any = _parse(given, list(decisions)) if isinstance(given, str) else given
    if values is None:
        values = {}
    elif not hasattr(values, "keys"):
        numbers = np.atleast_1d(np.asarray(values, dtype=object)).tolist()
        if len(numbers) != len(decisions):
            raise InputError(
                f"{key} has {len(numbers)} numbers, but '{network.name}' needs {len(decisions)}. "
                f"Give one for each of {some_of(decisions)}, or write name=number."
            )
        values = dict(zip(decisions, numbers, strict=True))
    values = {name: d.today for name, d in decisions.items()} | dict(values)
    for name in values.keys() - decisions.keys():
        noun = "station" if decisions.keys() == network.stations.keys() else "decision"
        raise InputError(f"{key}: there is no {noun} {echo(name)}. {suggest(name, decisions)}")
    if missing := [name for name, value in values.items() if value is None]:
        raise InputError(
            f"No {key} is given for {some_of(missing)}. Pass one, as in "
            f"--{key} {missing[0]}=10, or set capacity in the network file."
        )
    allocation = []
    for name, decision in decisions.items():
        most = MOST_SERVERS if decision.integer else LARGEST
        allocation.append(read_option(f"{key} of {name}", values[name], Number(0, most)))
    return np.array(allocation)


def _parse(text: str, names: Sequence[str]) -> Mapping[str, str] | list[str]:
    if "=" not in text:
        return text.strip("()[] ").replace(",", " ").split()
    pairs, name = {}, ""
    for piece in text.split(","):  # a name may itself hold commas and equals signs
        name += piece
        stem, equals, number = name.rpartition("=")
        is_unfinished = any(known.startswith(name.lstrip() + ",") for known in names)
        if not equals or (is_unfinished and stem.strip() not in names):
            name += ","
            continue
        pairs[stem.strip()], name = number, ""
    if name.strip(", "):
        raise InputError(f"{echo(name.rstrip(','))} has no number. Write name=number for each.")
    return pairs


def named(network: Network, allocation: Floats) -> FrozenDict[float]:
    """An allocation by name, with whole numbers as ints."""
    return FrozenDict(
        (decision.name, int(value) if decision.integer and value == int(value) else float(value))
        for decision, value in zip(network.decisions, allocation, strict=True)
    )
