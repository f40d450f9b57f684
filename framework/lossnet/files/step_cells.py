"""How a cell spells a pool of stations, "a | b", and shares by name, "rehab: 30%; home: 0.1"."""

import re
from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any

from lossnet.core.errors import InputError, echo
from lossnet.files.network_text import inline
from lossnet.files.numerals import cell_text
from lossnet.files.sheets import tidy

DELAY = "(none)"  # the pool of a step that needs no station
_SHARE = re.compile(r"(.*\S)\s*[:=]\s*(\S.*)", re.DOTALL)
_OF_STEPS = "does not give each step one probability. Write them as in rehab: 30%; home: 10%."
_SIGNS = re.compile(r"^[\[{'#]|[|>→;:=\n]|-$")


class Pool(str):
    """Such as "a | b". It is split once the stations are known."""


def is_plain(name: Any) -> bool:
    """Whether a name reads back as itself from between the signs that cells use."""
    return (
        isinstance(name, str) and tidy(name) == name not in ("", DELAY) and not _SIGNS.search(name)
    )


def split_pool(text: str, stations: Container[str]) -> str | list[str]:
    """One station's name, or a list of any other number."""
    if text.casefold() == DELAY and (isinstance(text, Pool) or text not in stations):
        return []
    return (
        str(text) if text in stations or "|" not in text else [n.strip() for n in text.split("|")]
    )


def pool_cell(pool: str | Sequence[str]) -> str | None:
    """None if it needs TOML."""
    if isinstance(pool, str):
        return pool if is_plain(pool) else None
    return (" | ".join(pool) or DELAY) if len(pool) != 1 and all(map(is_plain, pool)) else None


def share_texts(cell: str) -> list[str]:
    """The numbers in a cell of shares, as they are written."""
    return [match[2] for piece in _pieces(cell) if (match := _SHARE.fullmatch(piece))]


def read_shares(
    text: str, read: Callable[[str], Any], fault: str = _OF_STEPS
) -> str | dict[str, Any]:
    """Shares by name, or else a lone name."""
    matches = [_SHARE.fullmatch(piece) for piece in _pieces(text)]
    if matches == [None]:
        return text
    shares = {match[1]: read(match[2]) for match in matches if match}
    if len(shares) < len(matches) or any(re.search("[:=]", name) for name in shares):
        raise InputError(f"{echo(text)} {fault}")
    return shares


def shares_cell(shares: str | Mapping[str, float]) -> str:
    if isinstance(shares, str):
        return shares if is_plain(shares) else inline({shares: 1})
    if not shares or not all(map(is_plain, shares)):
        return inline(shares)
    return "; ".join(f"{name}: {cell_text(share)}" for name, share in shares.items())


def _pieces(text: str) -> list[str]:
    return [piece.strip() for piece in re.split("[;\n]", text) if piece.strip()]
