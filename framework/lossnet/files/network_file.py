"""Loading and saving a network: TOML, JSON, YAML, a workbook or CSV files."""

import copy
import os
import warnings
from pathlib import Path
from typing import Any

from lossnet.core.errors import InputError, LossnetWarning
from lossnet.core.schema import Mistakes
from lossnet.files import network_tables, recordings, scenario_tables, shift_cells, syntax
from lossnet.files.assembly import MOST_BYTES as MOST_BYTES
from lossnet.files.assembly import OPTIONAL_PARTS, ROW_TABLES, Tables, assemble, split_name
from lossnet.files.gaps import gaps, spelt_out
from lossnet.files.network_text import Comments, to_text
from lossnet.files.spreadsheets import Worksheet, to_csv, to_xlsx
from lossnet.files.text import read_text
from lossnet.files.writing import require_writable, write_files
from lossnet.files.zone_scenarios import expand_zone_keys
from lossnet.hooks import registry
from lossnet.network.elements import step_type
from lossnet.network.network import FORMAT, Network
from lossnet.network.plugged import plugged_in

LANGUAGES = {".toml": "toml", ".json": "json", ".yaml": "yaml", ".yml": "yaml"}
_EXPORT = "it looks like the workbook of an answer, not a network. Open the network file instead."
_LAW_COLUMNS = ("service distribution", "service mean", "service cv")
# The columns that a table to fill in offers, where the model has these keys.
_OFFERED = {
    "stations": ("cost", "capacity", "min", "max", *_LAW_COLUMNS),
    "classes": ("arrivals rate", "path", "reward", "max_loss"),
}
_HEADERS = {
    "shifts": ("name", "start", "length", "every", "premium"),
    "scenarios": scenario_tables.HEADINGS,
}


def load(
    path: str | os.PathLike[str], *, model: str | None = None, encoding: str | None = None
) -> Network:
    """Read a network file, a workbook, or CSV tables. `model` replaces the one that it names."""
    path = Path(path)
    try:
        data, network = _build(tables := Tables(path, encoding), path, model)
    except Mistakes as error:
        is_export = tables.parts.keys() >= {"summary", "notes"} and "network" not in tables.parts
        lines = [_EXPORT, *error.lines] if is_export else error.lines
        raise Mistakes(lines, error.origin or str(path)) from None
    except InputError as error:
        if str(error).startswith(str(path)):
            raise
        raise Mistakes([str(error)], str(path)) from None
    for gap in gaps(data, network):
        warnings.warn(f"{path}: {gap}", LossnetWarning, stacklevel=2)
    return network


def from_data(data: dict[str, Any], encoding: str | None) -> Network:
    """The network of a file in the current folder, had it held `data`."""
    assemble(data, Tables(Path("network.toml"), encoding))
    return Network.from_dict(data)


def _build(tables: Tables, path: Path, model: str | None) -> tuple[dict[str, Any], Network]:
    """A table that is merely named scenarios may be the planner's own, so it stops no network."""
    try:
        data = _read(tables, path, model)
        return data, Network.from_dict(data)
    except InputError as error:
        if not tables.parts.pop("scenarios", None):
            raise
        if (data := _read(tables, path, model)).get("scenarios"):  # the settings have some too
            raise
        network = Network.from_dict(data)
        warnings.warn(f"No scenarios were read. {error}", LossnetWarning, stacklevel=3)
        return data, network


def _read(tables: Tables, path: Path, model: str | None) -> dict[str, Any]:
    encoding = tables.encoding
    if tables.parts:
        data = tables.settings()
    else:
        text = syntax.unfenced(read_text(path, MOST_BYTES, encoding))
        language = LANGUAGES.get(path.suffix.lower()) or syntax.guess_language(text)
        data = syntax.parse(text, language)
        if language == "yaml" and isinstance(data.get("scenarios"), dict):
            data["scenarios"] = {k: scenario_tables.typed(v) for k, v in data["scenarios"].items()}
    if "seconds" in data and "evaluator" in data:
        raise InputError(f"{path} is a result, not a network. Open it with `lossnet show`.")
    data = {"name": tables.name, **data, **({"model": model} if model else {})}
    if str(data.get("format", FORMAT)) in (str(FORMAT), f"{FORMAT}.0"):  # or it is refused by name
        written = copy.deepcopy(data) if "zones" in data or tables.parts else data
        assemble(data, tables)
        if data.get("scenarios"):
            expand_zone_keys(data, written, tables)
        recordings.restore(data, tables.folder, encoding)
    return data


def save(network: Network, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a network in the format that `path` ends in: .toml, .json, .yaml, .xlsx or .csv.

    A long recording goes into NAME.visits.csv, and .csv gives a file for each table.
    """
    write_network(network, Path(path), overwrite, {})


def write_network(network: Network, path: Path, overwrite: bool, comments: Comments) -> list[Path]:
    """`save`, with comments where the format has them. Returns the files, the main one last."""
    for own in plugged_in(network):
        if not registry.is_known(own):
            raise InputError(
                f"{path} could not be read back: the name '{own.name}' does not lead to the class "
                f"{type(own).__name__}. Give it a name of its own, and pass it to "
                "lossnet.register or install it as a plugin."
            )
        for key in (key for key, value in own.to_table().items() if value is None):
            raise InputError(
                f"{path} could not be read back: {key} of '{own.name}' is None, which a file "
                "takes for its default. Make None the default in its class."
            )
    data, suffix, files = spelt_out(network), _suffix(path), {}
    visits = path.with_name(f"{path.stem}.visits.csv")
    if (recording := recordings.extract(data, visits.name)) is not None:
        files[visits] = recording
    if suffix in LANGUAGES:
        files[path] = to_text(data, LANGUAGES[suffix], comments).encode()
    elif suffix == ".xlsx":
        notes = [[line] for lines in comments.values() for line in lines if line]
        sheets = _sheets(network, data) | ({"help": notes} if notes else {})
        files[path] = to_xlsx(Worksheet(title, rows) for title, rows in sheets.items())
    else:
        sheets, prefix = _sheets(network, data), split_name(path)[0]
        for part in OPTIONAL_PARTS:  # an older one would be read with the new tables
            if part not in sheets and _starts_as(path.with_name(f"{prefix}{part}.csv"), part):
                sheets[part] = [list(_HEADERS[part])]
        for part, rows in reversed(sheets.items()):
            files[path.with_name(f"{prefix}{part}.csv")] = to_csv(rows)
    if any(len(content) > MOST_BYTES for file, content in files.items() if file != visits):
        raise InputError(
            f"{path} would be over the limit of {MOST_BYTES // 2**20} MB, and could not be read "
            "back. Shorten the longest lists of values."
        )
    write_files(files, overwrite)
    return list(files)


def _starts_as(file: Path, part: str) -> bool:
    """Whether a file has the headings that `save` gives this part."""
    return file.is_file() and file.read_bytes().startswith(to_csv([_HEADERS[part]]).rstrip())


def require_saveable(path: Path, overwrite: bool) -> None:
    """Refuse a path that `save` would refuse, before a long computation."""
    _suffix(path)
    require_writable(path, overwrite)


def _suffix(path: Path) -> str:
    if (suffix := path.suffix.lower()) not in (*LANGUAGES, ".xlsx", ".csv"):
        raise InputError(f"{path}: its format is unclear. End it in .toml, .json, .yaml or .xlsx.")
    return suffix


def _sheets(network: Network, data: dict[str, Any]) -> dict[str, list[list[Any]]]:
    types = {"stations": network.rules.station_type, "classes": network.rules.class_type}
    sheets: dict[str, list[list[Any]]] = {}
    shift_cells.spell(data, network.rules.station_type)
    for part in filter(data.__contains__, ROW_TABLES):
        offered = (key for key in _OFFERED.get(part, ()) if hasattr(types[part], key.split()[0]))
        # It is written even if empty, to fill in, and so that no older one is read in its place.
        has_steps = step_type(types.get(part))
        steps = {"steps": network_tables.take_steps(data[part])} if has_steps else {}
        sheets |= {part: network_tables.to_rows(data.pop(part), tuple(offered)), **steps}
    if "shifts" in data:
        sheets["shifts"] = network_tables.to_rows(data.pop("shifts"), _HEADERS["shifts"][1:])
    if "scenarios" in data:
        sheets["scenarios"] = scenario_tables.to_rows(data.pop("scenarios"))
    return sheets | {"network": network_tables.to_settings(data)}
