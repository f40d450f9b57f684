"""Network files in TOML, JSON and YAML."""

import json
import os
import tomllib
from pathlib import Path
from typing import Any

from lossnet.errors import InputError
from lossnet.files.text import read_text
from lossnet.files.writing import write_file
from lossnet.network import Network
from lossnet.schema import Mistakes

MOST_BYTES = 16 * 2**20


def load(
    path: str | os.PathLike[str], *, model: str | None = None, encoding: str | None = None
) -> Network:
    """Read a network file. `model` replaces the one that it names."""
    path = Path(path)
    text = read_text(path, MOST_BYTES, encoding)
    try:
        data = json.loads(text) if path.suffix.lower() == ".json" else tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    try:
        return Network.from_dict({"name": path.stem, **data, **({"model": model} if model else {})})
    except Mistakes as error:
        raise Mistakes(error.lines, str(path)) from None


def to_toml(network: Network) -> str:
    import tomlkit

    def inline(value: Any) -> Any:
        if isinstance(value, dict):
            table = tomlkit.inline_table()
            table.update({key: inline(item) for key, item in value.items()})
            return table
        return [inline(item) for item in value] if isinstance(value, list) else value

    return tomlkit.dumps(
        {
            key: {name: inline(row) for name, row in value.items()}
            if isinstance(value, dict)
            else value
            for key, value in network.to_dict().items()
        }
    )


def save(network: Network, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a network file, in the format that its name ends in."""
    is_json = Path(path).suffix.lower() == ".json"
    write_file(path, json.dumps(network.to_dict()) if is_json else to_toml(network), overwrite)
