"""How cells spell a station's shifts, "day; night", and numbers by shift, "day: 9; night: 4"."""

import re
from collections.abc import Mapping
from typing import Any

from lossnet.files import step_cells
from lossnet.files.network_text import inline
from lossnet.network.elements import BY_SHIFT, Station, has_own_key

_BETWEEN = re.compile(r"[;,|\n]")


def is_ours(kind: Any, key: str) -> bool:
    """Whether this type of row is a station whose key has the host's meaning."""
    is_station = issubclass(kind, Station)
    return is_station and not has_own_key(kind, key)


def read_names(text: str) -> list[str]:
    return [name.strip() for name in _BETWEEN.split(text) if name.strip()]


def match_case(table: dict[str, Any], kind: Any) -> None:
    """Let the column "Capacity Night" of a station's row mean its shift night."""
    if not isinstance(own := table.get("shifts"), list) or not is_ours(kind, "shifts"):
        return
    names = {str(name).casefold(): name for name in own}
    for key in BY_SHIFT:
        if isinstance(given := table.get(key), dict) and is_ours(kind, key):
            matched = {k if k in own else names.get(k.casefold(), k): v for k, v in given.items()}
            table[key] = matched if len(matched) == len(given) else given


def spell(data: Mapping[str, Any], kind: type) -> None:
    """Turn what a network's data says of shifts into cells. `kind` is its type of station."""
    for shift in data.get("shifts", {}).values():
        starts = shift["start"]
        if isinstance(starts, list) and len(starts) > 1 and all(type(s) is str for s in starts):
            shift["start"] = "; ".join(starts)
    for table in data["stations"].values() if is_ours(kind, "shifts") else ():
        if names := table.get("shifts"):
            is_plain = all(step_cells.is_plain(n) and not _BETWEEN.search(n) for n in names)
            table["shifts"] = "; ".join(names) if is_plain else inline(names)
        for key in BY_SHIFT:
            if isinstance(table.get(key), Mapping) and is_ours(kind, key):
                table[key] = step_cells.shares_cell(table[key])
