"""Loading and saving a network: TOML, JSON, YAML, a workbook or CSV files."""

import os
from pathlib import Path
from typing import Any

from lossnet.core.errors import InputError
from lossnet.core.schema import Mistakes
from lossnet.files import network_tables, recordings, syntax
from lossnet.files.assembly import MOST_BYTES as MOST_BYTES
from lossnet.files.assembly import ROW_TABLES, TABLE_SUFFIXES, Tables, assemble
from lossnet.files.network_text import Comments, to_text
from lossnet.files.spreadsheets import to_csv, to_xlsx
from lossnet.files.text import read_text
from lossnet.files.writing import write_files
from lossnet.network.network import FORMAT, Network

_LANGUAGES = {".toml": "toml", ".json": "json", ".yaml": "yaml", ".yml": "yaml"}
_LAW_COLUMNS = ("service distribution", "service mean", "service cv")
# The columns that a table to fill in offers, where the model has these keys.
_OFFERED = {
    "stations": ("cost", "capacity", "min", "max", *_LAW_COLUMNS),
    "classes": ("arrivals rate", "path", "reward", "max_loss"),
}


def load(
    path: str | os.PathLike[str], *, model: str | None = None, encoding: str | None = None
) -> Network:
    """Read a network file, a workbook, or CSV tables. `model` replaces the one that it names."""
    path = Path(path)
    try:
        return Network.from_dict(_read(path, model, encoding))
    except Mistakes as error:
        raise Mistakes(error.lines, error.origin or str(path)) from None
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise Mistakes([str(error)], str(path)) from None


def _read(path: Path, model: str | None, encoding: str | None) -> dict[str, Any]:
    tables, name = None, path.stem
    if path.is_dir() or path.suffix.lower() in TABLE_SUFFIXES:
        tables = Tables(path, encoding)
        data = tables.settings()
        if tables.files:
            prefix = "" if path.is_dir() else _stem(path).strip("-_. ")
            name = prefix or (path if path.is_dir() else path.parent).resolve().name
    else:
        text = syntax.unfenced(read_text(path, MOST_BYTES, encoding))
        data = syntax.parse(
            text, _LANGUAGES.get(path.suffix.lower()) or syntax.guess_language(text)
        )
    data = {"name": name, **data, **({"model": model} if model else {})}
    if str(data.get("format", FORMAT)) in (str(FORMAT), f"{FORMAT}.0"):  # or it is refused by name
        folder = path if path.is_dir() else path.parent
        assemble(data, folder, encoding, tables)
        recordings.put_back(data, folder, encoding)
    return data


def _stem(path: Path) -> str:
    """What comes before "stations" in ward-stations.csv."""
    parts = (part for part in (*ROW_TABLES, "network", "zones") if path.stem.lower().endswith(part))
    return path.stem[: -len(part)] if (part := next(parts, "")) else f"{path.stem}-"


def save(network: Network, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a network in the format that `path` ends in: .toml, .json, .yaml, .xlsx or .csv.

    A long recording goes into NAME.visits.csv, and .csv gives a file for each table.
    """
    write_network(network, Path(path), overwrite, {})


def write_network(network: Network, path: Path, overwrite: bool, comments: Comments) -> list[Path]:
    """`save`, with comments where the format has them. Returns the files, the main one last."""
    data, suffix, files = network.to_dict(), require_format(path), {}
    visits = path.with_name(f"{path.stem}.visits.csv")
    if (recording := recordings.take_out(data, visits.name)) is not None:
        files[visits] = recording
    if suffix in _LANGUAGES:
        files[path] = to_text(data, _LANGUAGES[suffix], comments).encode()
    elif suffix == ".xlsx":
        notes = [[line] for lines in comments.values() for line in lines if line]
        files[path] = to_xlsx(_sheets(network, data) | ({"help": notes} if notes else {}))
    else:
        for part, rows in reversed(_sheets(network, data).items()):
            files[path.with_name(f"{_stem(path)}{part}.csv")] = to_csv(rows)
    if any(len(content) > MOST_BYTES for file, content in files.items() if file != visits):
        raise InputError(
            f"{path} would be over the limit of {MOST_BYTES // 2**20} MB, and could not be read "
            "back. Shorten the longest lists of values."
        )
    write_files(files, overwrite)
    return list(files)


def require_format(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in (*_LANGUAGES, ".xlsx", ".csv"):
        raise InputError(f"{path}: its format is unclear. End it in .toml, .json, .yaml or .xlsx.")
    return suffix


def _sheets(network: Network, data: dict[str, Any]) -> dict[str, list[list[Any]]]:
    types = {"stations": network.rules.station_type, "classes": network.rules.class_type}
    sheets = {}
    for part in filter(data.__contains__, ROW_TABLES):
        offered = (key for key in _OFFERED.get(part, ()) if hasattr(types[part], key.split()[0]))
        sheets[part] = network_tables.to_rows(data.pop(part), tuple(offered))
    return sheets | {"network": network_tables.to_settings(data)}
