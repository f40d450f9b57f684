"""One network's data from the several tables that may hold it."""

import unicodedata
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, echo, some_of
from lossnet.core.schema import structure
from lossnet.core.units import unit_named
from lossnet.files import network_tables, zones
from lossnet.files.sheets import Sheet, below_header, folded, open_sheet
from lossnet.files.text import read_bytes
from lossnet.hooks import registry
from lossnet.network.elements import NOWHERE, has_own_key

MOST_BYTES = 16 * 2**20
TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm")
ROW_TABLES = ("stations", "sources", "classes")
PARTS = ("network", *ROW_TABLES, "zones")
_HEADINGS = (*network_tables.NAME_HEADINGS, "cost", "path", "capacity", "rate")


class Tables:
    """The tables by part: the sheets of a workbook, or the files that go with stations.csv."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.encoding, self.book = encoding, None
        self.files: dict[str, Path] = {}
        self.titles: dict[str, str] = {}
        if path.suffix.lower() in (".xlsx", ".xlsm") and not path.is_dir():
            from lossnet.files.workbooks import Workbook

            self.book = Workbook(read_bytes(path, MOST_BYTES), path, MOST_BYTES)
            self.titles = {folded(title): title for title in self.book.titles}
            problem = f"its sheets are {some_of(self.book.titles)}. Name them stations and classes"
        else:
            self.files = _companions(path)
            problem = (
                "tables need files named stations.csv and classes.csv, side by side. "
                "A log goes to `lossnet fit`, and travel times into a network file, "
                f"as in {zones.EXAMPLE}"
            )
        if "stations" not in self and "zones" not in self:
            raise InputError(f"{path}: is not a network: {problem}.")

    def __contains__(self, part: str) -> bool:
        return part in self.files or part in self.titles

    def open(self, part: str, wanted: tuple[str, ...]) -> Sheet:
        if self.book is None:
            return open_sheet(self.files[part], MOST_BYTES, wanted, self.encoding)
        title = self.titles[part]
        self.book.require_computed(title)
        return below_header(self.book.place(title), self.book.rows(title), wanted)

    def settings(self) -> dict[str, Any]:
        if "network" not in self:
            return {}
        return network_tables.read_settings(self.open("network", network_tables.SETTING_HEADINGS))


def _companions(path: Path) -> dict[str, Path]:
    """ward-classes.csv goes with ward-stations.csv. A folder holds the bare names."""
    folder, prefix = path, ""
    if not path.is_dir():
        read_bytes(path, MOST_BYTES)
        part = next((part for part in PARTS if path.stem.lower().endswith(part)), None)
        if part is None:
            return {}
        folder, prefix = path.parent, path.stem.lower().removesuffix(part)
    found = {
        file.stem.lower(): file
        for file in [*sorted(folder.glob("*")), path]
        if file.suffix.lower() in (".csv", ".tsv")
    }
    return {part: found[prefix + part] for part in PARTS if prefix + part in found}


def assemble(
    data: dict[str, Any], folder: Path, encoding: str | None, tables: Tables | None
) -> None:
    """Fill `data` from `tables`, and from the files that it names in place of a table."""
    sheets: dict[str, Sheet] = {}
    for part in ROW_TABLES:
        if isinstance(file := data.get(part), str):
            title = part if file.lower().endswith((".xlsx", ".xlsm")) else None
            named = Tables(folder / file, encoding) if title else ()
            sheets[part] = (
                named.open(part, _HEADINGS)
                if isinstance(named, Tables) and part in named
                else open_sheet(folder / file, MOST_BYTES, _HEADINGS, encoding, title)
            )
        elif tables is not None and part in tables:
            sheets[part] = tables.open(part, _HEADINGS)
    if has_zones := "zones" in data or (tables is not None and "zones" in tables):
        data.setdefault("model", "overflow")
    if sheets:
        kind = registry.type_of("models", data.get("model") or "series")
        types = {"stations": kind.station_type, "classes": kind.class_type}
        data |= {part: network_tables.read_rows(sheets[part], types.get(part)) for part in sheets}
    if has_zones:
        _add_zones(data, folder, encoding, tables)
    if "classes" in sheets and isinstance(data.get("stations"), Mapping):
        network_tables.split_paths(data["classes"], data["stations"])
    if isinstance(data.get("stations"), Mapping) and isinstance(data.get("classes"), Mapping):
        _match_accents(data["classes"], data["stations"])


def _match_accents(classes: Mapping[str, Any], stations: Mapping[str, Any]) -> None:
    """An é may be one character or two. A path finds its station either way."""
    composed = {unicodedata.normalize("NFC", name): name for name in stations}
    for table in classes.values():
        if isinstance(table, dict) and isinstance(path := table.get("path"), list):
            for n, stop in enumerate(path):
                if isinstance(stop, str) and stop not in stations:
                    path[n] = composed.get(unicodedata.normalize("NFC", stop), stop)


def _add_zones(
    data: dict[str, Any], folder: Path, encoding: str | None, tables: Tables | None
) -> None:
    given, time_unit = _table(data.pop("zones", None), "zones"), data.get("time_unit")
    usual = _table(given.pop("station", None), "zones.station")
    time_unit = None if time_unit is None else unit_named(str(time_unit))
    rules = structure(given, zones.Zones, time_unit, "zones")
    wanted = (rules.rate, rules.name or "zone")
    if rules.file:
        sheet = open_sheet(folder / rules.file, MOST_BYTES, wanted, encoding, rules.sheet)
    elif tables is not None and "zones" in tables:
        sheet = tables.open("zones", wanted)
    else:
        raise InputError("zones.file: is missing. Name the table of travel times.")
    posts, classes = rules.expand(sheet, time_unit)
    rules.warn_of_bare_times(given, time_unit)
    stations, others = (_table(data.get(part), part) for part in ("stations", "classes"))
    for name in classes.keys() & others.keys():
        raise InputError(f"classes.{name}: is also a zone. Rename one of them.")
    paths = str([table.get("path") for table in others.values() if isinstance(table, dict)])
    for name in (name for name in stations if name not in posts and name not in paths):
        raise InputError(
            f"stations.{name}: has no column in {sheet.place}, whose stations are "
            f"{some_of(posts)}. Spell it as the column is, or remove it."
        )
    data["classes"] = classes | others
    data["stations"] = {
        name: usual | _table(stations.get(name), f"stations.{name}")
        for name in dict.fromkeys([*posts, *stations])
    }
    if any(table["path"] == [NOWHERE] for table in classes.values()):
        service = data["stations"][posts[0]].get("service")
        closed = {"cost": 0, "capacity": 0, "max": 0, "service": service}
        data["stations"].setdefault(NOWHERE, closed)
    rules.add_busy_travel(classes, data["stations"], time_unit)
    if not _takes_travel(data["model"]):
        for table in classes.values():
            table.pop("travel", None)


def _takes_travel(model: Any) -> bool:
    try:
        kind = registry.type_of("models", model)
    except InputError:
        return False  # the network reports it, with the file's other mistakes
    is_known = "travel" in attrs.fields_dict(kind.class_type)
    is_ours = is_known and not has_own_key(kind.class_type, "travel")
    return is_ours and "classes.travel" in kind.honours


def _table(value: Any, place: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{place}: {echo(value)} is not a table. Give keys and values.")
    return dict(value or {})
