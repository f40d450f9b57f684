"""Writes reserves back into a network file."""

import contextlib
import tomllib
from pathlib import Path
from typing import Any

from lossnet.files.network_file import MOST_BYTES, save
from lossnet.files.text import read_text
from lossnet.files.writing import write_file
from lossnet.network.elements import of_shift
from lossnet.network.network import Network


def save_reserves(
    network: Network, source: Path, target: Path, overwrite: bool, encoding: str | None = None
) -> None:
    """Save `network`, which is that of `source` with other reserves and capacities.

    From TOML to TOML, only those numbers change: comments, units and layout are kept.
    """
    text = None
    if source.is_file() and source.suffix.lower() == target.suffix.lower() == ".toml":
        # What the file holds may not be all: it can draw on tables, or an option overrule it.
        with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
            edited = _edited(read_text(source, MOST_BYTES, encoding), network)
            if Network.from_dict({"name": source.stem, **tomllib.loads(edited)}) == network:
                text = edited
    if text is None:
        save(network, target, overwrite=overwrite)
    else:
        write_file(target, text, overwrite)


def _edited(text: str, network: Network) -> str:
    """The TOML text with the network's reserves and capacities."""
    import tomlkit

    document: Any = tomlkit.parse(text)
    today = {name: of_shift(station.capacity) for name, station in network.stations.items()}
    changes = [
        *(("classes", name, "reserve", c.reserve, 0) for name, c in network.classes.items()),
        *(("stations", name, "capacity", servers, None) for name, servers in today.items()),
    ]
    for group, name, key, value, default in changes:
        table = document[group][name]
        wanted = list(value) if isinstance(value, tuple) else value
        if wanted is not None and table.get(key, default) != wanted:
            number = tomlkit.item(wanted if isinstance(wanted, list) else int(wanted))
            if key not in table and table.as_string().endswith(" }"):
                number.trivia.trail = " "
            table[key] = number
    return tomlkit.dumps(document)
