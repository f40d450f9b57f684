"""One network's data from the several tables that may hold it."""

import contextlib
import functools
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from lossnet.core.errors import InputError, LossnetWarning, echo, some_of
from lossnet.core.schema import Mistakes, structure
from lossnet.core.units import unit_named
from lossnet.files import network_tables, scenario_tables, shift_cells, zones
from lossnet.files.network_tables import SHIFT_HEADINGS
from lossnet.files.sheets import Sheet, folded, open_sheet, sheet_of
from lossnet.files.text import read_bytes
from lossnet.hooks import registry
from lossnet.hooks.models import Refusals
from lossnet.network.elements import NOWHERE, has_own_key, step_type, takes_pools
from lossnet.network.shifts import Shift

MOST_BYTES = 16 * 2**20
_CSV, WORKBOOKS = (".csv", ".tsv"), (".xlsx", ".xlsm")
ROW_TABLES = ("stations", "sources", "classes")
OPTIONAL_PARTS = ("shifts", "scenarios")  # other tables may go by these names
_MAIN_PARTS = ("network", *ROW_TABLES, "steps", "zones")
PARTS = (*_MAIN_PARTS, *OPTIONAL_PARTS)
_OF_A_PATH = ("path", "routes")
_HEADINGS = (*network_tables.NAME_HEADINGS, "cost", "path", "capacity", "rate")


class Tables:
    """The tables that hold a network's parts, and the files that the network names.

    The parts are the sheets of a workbook, or the files that go with stations.csv. A TOML, JSON or
    YAML file has none.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.folder, self.encoding = path if path.is_dir() else path.parent, encoding
        self.name = path.stem
        self.parts: dict[str, Path] = {}
        self._workbook = functools.cache(_workbook)  # opening one is slow
        if path.is_dir() or path.suffix.lower() in _CSV:
            self.parts = _companions(path)
            prefix = "" if path.is_dir() else split_name(path, PARTS)[0].strip("-_. ")
            self.name = prefix or self.folder.resolve().name
            problem = (
                "tables need files named stations.csv and classes.csv, side by side. "
                "A log goes to `lossnet fit`, and travel times into a network file, "
                f"as in {zones.EXAMPLE}"
            )
        elif path.suffix.lower() in WORKBOOKS:
            titles = self._workbook(path).titles
            self.parts = dict.fromkeys(map(folded, titles), path)
            problem = f"its sheets are {some_of(titles)}. Name them stations and classes"
        else:
            return
        if "stations" not in self.parts and "zones" not in self.parts:
            raise InputError(f"{path}: is not a network: {problem}.")

    def open(self, part: str, wanted: tuple[str, ...], path: Path | None = None) -> Sheet:
        """A part, from its own table or else from `path`. In a workbook, the sheet so named."""
        path = path or self.parts[part]
        if path.suffix.lower() in WORKBOOKS:
            return sheet_of(self._workbook(path), wanted, part, check_formulas=True)
        return open_sheet(path, MOST_BYTES, wanted, self.encoding)

    def settings(self) -> dict[str, Any]:
        if "network" not in self.parts:
            return {}
        return network_tables.read_settings(self.open("network", network_tables.SETTING_HEADINGS))


def _workbook(path: Path) -> Any:
    from lossnet.files.workbooks import Workbook

    return Workbook(read_bytes(path, MOST_BYTES), path, MOST_BYTES)


def split_name(path: Path, parts: tuple[str, ...] = _MAIN_PARTS) -> tuple[str, str | None]:
    """("ward-", "stations") from ward-stations.csv, and ("ward-", None) from ward.csv."""
    part = next((part for part in parts if path.stem.lower().endswith(part)), None)
    return path.stem[: -len(part)] if part else f"{path.stem}-", part


def _companions(path: Path) -> dict[str, Path]:
    """The files by part: ward-classes.csv goes with ward-stations.csv. A folder has bare names."""
    folder, prefix = path, ""
    if not path.is_dir():
        read_bytes(path, MOST_BYTES)  # a file that cannot be read is reported as that
        prefix, part = split_name(path, PARTS)
        if part is None:
            return {}
        folder, prefix = path.parent, prefix.lower()
    files = [*sorted(folder.glob("*")), path]
    found = {file.stem.lower(): file for file in files if file.suffix.lower() in _CSV}
    return {part: found[prefix + part] for part in PARTS if prefix + part in found}


def assemble(data: dict[str, Any], tables: Tables) -> None:
    """Fill `data` from `tables`, and from the files that it names in place of a table."""
    sheets: dict[str, Sheet] = {}
    for part in ROW_TABLES:
        if isinstance(file := data.get(part), str):
            sheets[part] = tables.open(part, _HEADINGS, tables.folder / file)
        elif part in tables.parts:
            sheets[part] = tables.open(part, _HEADINGS)
    if has_zones := "zones" in data or "zones" in tables.parts:
        data.setdefault("model", "overflow")
    if sheets:
        kind = registry.type_of("models", data.get("model") or "series")
        types = {"stations": kind.station_type, "classes": kind.class_type}
        data |= {part: network_tables.read_rows(sheets[part], types.get(part)) for part in sheets}
    if isinstance(data.get("classes"), Mapping):
        _add_steps(data, tables)
    if has_zones:
        _add_zones(data, tables)
    _add_shifts(data, tables)
    _add_scenarios(data, tables)
    if "classes" in sheets and isinstance(data.get("stations"), Mapping):
        network_tables.split_paths(data["classes"], data["stations"])
    if isinstance(data.get("stations"), Mapping) and isinstance(data.get("classes"), Mapping):
        network_tables.split_pools(data["classes"], data["stations"])
        _match_accents(data["classes"], data["stations"])


def _add_shifts(data: dict[str, Any], tables: Tables) -> None:
    if isinstance(file := data.get("shifts"), str):
        sheet = tables.open("shifts", SHIFT_HEADINGS, tables.folder / file)
        data["shifts"] = network_tables.read_rows(sheet, Shift)
        return
    if "shifts" not in tables.parts:
        return
    kind = registry.type_of("models", data.get("model") or "series").station_type
    stations = _table(data.get("stations"), "stations").values()
    if not shift_cells.is_ours(kind, "shifts"):
        return
    if not any(isinstance(each, Mapping) and each.get("shifts") for each in stations):
        _warn_of_unread_shifts(tables)
    elif rows := network_tables.read_rows(tables.open("shifts", SHIFT_HEADINGS), Shift):
        if data.get("shifts"):
            raise InputError("shifts: they are among the settings and in a table too. Keep one.")
        data["shifts"] = rows


def _warn_of_unread_shifts(tables: Tables) -> None:
    """The table may be the planner's own, so it is no mistake. Say so only if it reads as ours."""
    with contextlib.suppress(InputError):
        with warnings.catch_warnings(action="ignore"):
            sheet = tables.open("shifts", SHIFT_HEADINGS)
            rows = network_tables.read_rows(sheet, Shift)
        if any("start" in row for row in rows.values()):
            warnings.warn(
                f"{sheet.place}: was not read, since no station lists shifts, so every server is "
                "always on duty. To staff by shift, give the stations a column named shifts.",
                LossnetWarning,
                stacklevel=2,
            )


def _add_scenarios(data: dict[str, Any], tables: Tables) -> None:
    if isinstance(file := data.get("scenarios"), str):
        sheet = tables.open("scenarios", scenario_tables.HEADINGS, tables.folder / file)
        data["scenarios"] = scenario_tables.read_scenarios(sheet)
        return
    if "scenarios" not in tables.parts:
        return
    sheet = tables.open("scenarios", scenario_tables.HEADINGS)
    if scenario_tables.holds_scenarios(sheet) and (rows := scenario_tables.read_scenarios(sheet)):
        data["scenarios"] = _table(data.get("scenarios"), "scenarios") | rows


def _add_steps(data: dict[str, Any], tables: Tables) -> None:
    """Read the table of steps, if there is one and the model's classes have steps."""
    file = data.pop("steps") if isinstance(data.get("steps"), str) else None
    if file is None and "steps" not in tables.parts:
        return
    kind = registry.type_of("models", data.get("model") or "series")
    if step_type(kind.class_type):
        path = None if file is None else tables.folder / file
        sheet = tables.open("steps", network_tables.STEP_HEADINGS, path)
        network_tables.add_steps(sheet, kind.class_type, data["classes"])
        return
    for table in data["classes"].values():  # so that they are refused, as in any other file
        if isinstance(table, dict) and (file or not {"path", "routes"} & table.keys()):
            table.setdefault("steps", {})


def _match_accents(classes: Mapping[str, Any], stations: Mapping[str, Any]) -> None:
    """An é may be one character or two. A path finds its station either way."""
    composed = {unicodedata.normalize("NFC", name): name for name in stations}

    def matched(stops: Any) -> Any:
        if isinstance(stops, list):
            return list(map(matched, stops))
        if isinstance(stops, str) and stops not in stations:
            return composed.get(unicodedata.normalize("NFC", stops), stops)
        return stops

    for table in (each for each in classes.values() if isinstance(each, dict)):
        table |= {
            key: matched(table[key]) for key in _OF_A_PATH if isinstance(table.get(key), list)
        }
        for name, step in _steps(table).items():
            at = name if step.get("at") is None else step["at"]
            if (found := matched(at)) != at:
                step["at"] = found


def _steps(table: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """A raw class's steps, less any that are malformed."""
    steps = table["steps"].items() if isinstance(table.get("steps"), dict) else ()
    return {name: step for name, step in steps if isinstance(step, dict)}


def _stops(table: Any) -> list[Any]:
    """The stations that a raw class names, in nested lists."""
    if not isinstance(table, dict):
        return []
    ats = [step.get("at", name) for name, step in _steps(table).items()]
    return [*filter(None, map(table.get, _OF_A_PATH)), *ats]


def _add_zones(data: dict[str, Any], tables: Tables) -> None:
    """Replace `[zones]` in a network's data by the stations and classes that it stands for."""
    given, time_unit = _table(data.pop("zones", None), "zones"), data.get("time_unit")
    defaults = _table(given.pop("station", None), "zones.station")
    time_unit = None if time_unit is None else unit_named(str(time_unit))
    queueing = {key: given[key] for key in zones.OF_A_QUEUE if given.get(key) is not None}
    _require_taken(queueing, data["model"], time_unit)
    rules = structure(given, zones.Zones, time_unit, "zones")
    wanted = (rules.rate, rules.name or "zone")
    if rules.file:
        sheet = open_sheet(
            tables.folder / rules.file, MOST_BYTES, wanted, tables.encoding, rules.sheet
        )
    elif "zones" in tables.parts:
        sheet = tables.open("zones", wanted)
    else:
        raise InputError("zones.file: is missing. Name the table of travel times.")
    columns, classes = rules.expand(sheet, time_unit)
    rules.warn_of_bare_times(given, time_unit)
    stations, others = (_table(data.get(part), part) for part in ("stations", "classes"))
    for name in classes.keys() & others.keys():
        raise InputError(f"classes.{name}: is also a zone. Rename one of them.")
    paths = str([_stops(table) for table in others.values()])
    for name in (name for name in stations if name not in columns and name not in paths):
        raise InputError(
            f"stations.{name}: has no column in {sheet.place}, whose stations are "
            f"{some_of(columns)}. Spell it as the column is, or remove it."
        )
    if source := rules.share_profile(classes, time_unit):
        if zones.SOURCE in (sources := _table(data.get("sources"), "sources")):
            raise InputError(f"sources.{zones.SOURCE}: zones.profile needs this name. Rename it.")
        data["sources"] = {zones.SOURCE: source, **sources}
    data["classes"] = classes | others
    data["stations"] = {
        name: defaults | _table(stations.get(name), f"stations.{name}")
        for name in dict.fromkeys([*columns, *stations])
    }
    if any(table["path"] == [NOWHERE] for table in classes.values()):
        service = data["stations"][columns[0]].get("service")
        closed = {"cost": 0, "capacity": 0, "max": 0, "service": service}
        data["stations"].setdefault(NOWHERE, closed)
    rules.add_busy_travel(classes, data["stations"], time_unit)
    if not _takes_travel(data["model"]):
        for table in classes.values():
            table.pop("travel", None)
    is_pooled = takes_pools(_class_type(data["model"]))
    for table in classes.values():
        if table["path"] != [NOWHERE]:  # nobody waits for a station that never opens
            table |= queueing | {"path": [table["path"]] if is_pooled else table["path"]}


def _require_taken(keys: Mapping[str, Any], model: Any, time_unit: str | None) -> None:
    """Check the keys that every zone's class gets once, and not again for each zone."""
    if keys and (kind := _class_type(model)):
        refusals = Refusals(registry.type_of("models", model), "classes")
        refusals.without("zones", keys)
        if refusals.mistakes:
            raise Mistakes(refusals.mistakes)
        structure(keys, kind, time_unit, "zones")


def _class_type(model: Any) -> type | None:
    try:
        kind: type = registry.type_of("models", model).class_type
    except InputError:
        return None  # the network reports it, with the file's other mistakes
    return kind


def _takes_travel(model: Any) -> bool:
    """Whether the model reads a class's `travel` as the travel times that zones give."""
    if _class_type(model) is None:
        return False
    kind = registry.type_of("models", model)
    is_known = "travel" in attrs.fields_dict(kind.class_type)
    is_ours = is_known and not has_own_key(kind.class_type, "travel")
    return is_ours and "classes.travel" in kind.honours


def _table(value: Any, place: str) -> dict[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise InputError(f"{place}: {echo(value)} is not a table. Give keys and values.")
    return dict(value or {})
