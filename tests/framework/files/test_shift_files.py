import datetime

import attrs
import openpyxl
import pytest

import lossnet
from lossnet import InputError, LossnetWarning, Network
from lossnet.cli.inputs import Request
from lossnet.files import scenario_tables
from lossnet.files.assembly import Tables, assemble
from lossnet.files.spreadsheets import Worksheet, to_csv, to_xlsx
from lossnet.render.inputs import input_tables

CLASSES = {"c": {"arrivals": {"rate": 1}, "path": ["a"]}}
SHIFTS = {
    "day": {"start": "07:00", "length": "8 hours"},
    "Late, long": {"start": ["Mon-Fri 3pm", "Sat, Sun 12:00"], "length": 9, "premium": 1.125},
    "007": {"start": [1.125, "7am"], "length": 2, "every": 24},
    "rates": {"start": 6.5, "length": 2},
    "1": {"start": ["7:00"], "length": 2},
}
ROTA = Network(
    time_unit="hour",
    shifts=SHIFTS,
    run={"length": "2 days"},
    limits={"each_part": True},
    classes=CLASSES,
    scenarios={
        "winter": {"demand": 1.125, "stations.a.service.mean": "11 days"},
        "early": {"shifts.day.start": "06:00", "limits.each_part": False},
    },
    stations={
        "a": {"service": {"mean": 1}, "shifts": list(SHIFTS), "occupied": 3, "min": {"1": 1}},
        "b": {"shifts": ["007", "rates"], "capacity": {"007": 1.125, "rates": 2}, "max": 4},
        "c": {"shifts": ["Late, long"], "capacity": {"Late, long": 2}},
        "d": {"shifts": ["1"], "capacity": 5},
    },
)


@pytest.mark.parametrize("name", ["n.toml", "n.json", "n.yaml", "n.xlsx", "n-stations.csv"])
def test_a_rota_survives_a_file(tmp_path, name):
    lossnet.save(ROTA, tmp_path / name)
    assert lossnet.load(tmp_path / name) == ROTA


def test_older_shifts_are_not_read_with_newer_tables(tmp_path):
    plain = Network(stations={"a": {"service": {"mean": 1}}}, classes=CLASSES)
    for network in (ROTA, plain):
        lossnet.save(network, tmp_path / "n.csv", overwrite=True)
        assert lossnet.load(tmp_path / "n-shifts.csv") == network


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("n.yaml", "shifts: {day: {start: 07:00, length: 8:30:00}}"),
        ("n.toml", "shifts.day = { start = 07:00:00, length = 08:30:00 }"),
    ],
)
def test_a_bare_time_is_a_time_of_day(tmp_path, name, text):
    (tmp_path / "s.csv").write_text("name,mean,shifts\na,1,day")
    (tmp_path / "c.csv").write_text("name,rate,path\nc,1,a")
    rest = 'time_unit = "hour"\nstations = "s.csv"\nclasses = "c.csv"\n'
    (tmp_path / name).write_text((rest if "=" in text else rest.replace(" =", ":")) + text)
    assert lossnet.load(tmp_path / name).layout.rota.edges.tolist() == [0, 7, 15.5, 24]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    usual = {
        "network": [["setting", "value"], ["time_unit", "hour"]],
        "classes": [["name", "rate", "path"], ["c", 1, "a"]],
    }
    for title, rows in (usual | sheets).items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path / "n.xlsx")
    return path / "n.xlsx"


def test_a_workbook_has_time_cells_and_a_column_for_each_shift(tmp_path):
    stations = [
        ["name", "mean", "Shifts", "Capacity DAY", "capacity night"],
        ["a", 1, "day, night", 9, 4],
    ]
    shifts = [
        ["Shift", "Start time", "Duration"],
        ["day", datetime.time(7), datetime.time(12, 30)],
        ["night", datetime.timedelta(hours=19), datetime.timedelta(hours=12)],
    ]
    network = lossnet.load(workbook(tmp_path, stations=stations, Shifts=shifts))
    assert network.layout.rota.edges.tolist() == [0, 7, 19, 19.5, 24]
    assert [each.today for each in network.decisions] == [9, 4]
    with pytest.warns(LossnetWarning, match="no station lists shifts"):
        lossnet.load(workbook(tmp_path, stations=[["name", "mean"], ["a", 1]], shifts=shifts))
    shifts[0][2] = "End"
    with pytest.raises(InputError, match="in place of when it ends"):
        lossnet.load(workbook(tmp_path, stations=stations, shifts=shifts))


def test_sheets_that_only_share_the_names_are_not_read(tmp_path):
    other = [["who", "when"], ["nurses", "May"]]
    path = workbook(tmp_path, stations=[["name", "mean"], ["a", 1]], shifts=other, scenarios=other)
    with pytest.warns(LossnetWarning, match="was not read"):
        assert not lossnet.load(path).shifts


@pytest.mark.parametrize(
    ("row", "fault"),
    [(["w", "stations.b.cost", 2], "stations.b"), (["w", "beds", None], "both a key and a value")],
)
def test_a_faulty_sheet_of_scenarios_stops_a_network_only_if_it_is_named(tmp_path, row, fault):
    rows = [["scenario", "key", "value"], row]
    sheets = {"stations": [["name", "mean"], ["a", 1]], "scenarios": rows}
    with pytest.warns(LossnetWarning, match=f"No scenarios were read.*{fault}"):
        assert not lossnet.load(workbook(tmp_path, **sheets)).scenarios
    named = [["setting", "value"], ["scenarios", "n.xlsx"]]
    with pytest.raises(InputError, match=fault):
        lossnet.load(workbook(tmp_path, network=named, **sheets))


def test_an_unused_shift_and_a_log_with_no_start_bring_warnings(tmp_path):
    log = {"c": {"arrivals": {"process": "recorded", "times": [1], "span": 9}, "path": ["a"]}}
    stations = {"a": {"service": {"mean": 1}, "shifts": ["day"]}}
    network = Network(time_unit="hour", shifts=SHIFTS, stations=stations, classes=log)
    lossnet.save(network, tmp_path / "n.toml")
    with pytest.warns(LossnetWarning) as caught:
        lossnet.load(tmp_path / "n.toml")
    unused, start = (str(each.message) for each in caught)
    assert "no station works Late" in unused
    assert "Monday's midnight" in start


def test_zones_share_a_profile_and_posts_their_shifts(tmp_path):
    settings = [["setting", "value"], ["time_unit", "hour"], ["zones.profile", "10; 30"]]
    settings += [["zones.station.shifts", "day"], ["zones.station.service.mean", 1]]
    path = workbook(
        tmp_path,
        network=settings,
        classes=[["name"]],
        zones=[["zone", "rate", "N", "S"], ["x", 2, 1, 2], ["y", 6, 2, 1], ["z", 0, 2, 1]],
        shifts=[["name", "start", "length"], ["day", "7am", 24]],
    )
    network = lossnet.load(path)
    assert network.layout.rate_by_part.tolist() == [[1, 3, 0], [3, 9, 0]]
    assert [each.name for each in network.decisions] == ["N.day", "S.day"]


@pytest.mark.parametrize("name", ["n.xlsx", "scenarios.csv"])
def test_scenarios_survive_a_table(tmp_path, name):
    values = [1.125, 3, -2, "11 days", "5%", "007", "1.5", "1e3", "true", True, "a; b", "07:00", ""]
    values += [["a", "b"], {"mean": 2.5}, "1,5 days", "=x"]
    scenarios = {"w": {f"stations.A b.k{n}": v for n, v in enumerate(values)}, "same": {}}
    rows, stations = scenario_tables.to_rows(scenarios), [["name"], ["a"]]
    (tmp_path / "scenarios.csv").write_bytes(to_csv(rows))
    (tmp_path / "stations.csv").write_bytes(to_csv(stations))
    sheets = [Worksheet("stations", stations), Worksheet("scenarios", rows)]
    (tmp_path / "n.xlsx").write_bytes(to_xlsx(sheets))
    assemble(data := {}, Tables(tmp_path / name, None))
    assert repr(data["scenarios"]) == repr(scenarios)


def test_a_scenario_spelt_two_ways_brings_a_warning(tmp_path):
    rows = [["scenario", "key", "value"], ["w", "demand", 2], ["W", "stations.a.cost", 3]]
    with pytest.warns(LossnetWarning, match="read as two scenarios"):
        lossnet.load(workbook(tmp_path, stations=[["name", "mean"], ["a", 1]], scenarios=rows))


def test_set_changes_the_timing(tmp_path):
    lossnet.save(ROTA, path := tmp_path / "n.toml")
    settings = ["run.length=1 day", "limits.each_part=no", "shifts.day.start=6am; 6pm"]
    request = Request([*settings, "stations.a.occupied=7"])
    changed = request.network(str(path))
    request.finish()
    assert (changed.run.length, changed.limits.each_part) == (24, False)
    assert changed.shifts["day"] == attrs.evolve(ROTA.shifts["day"], start=("6am", "6pm"))
    assert changed.layout.occupied[0] == 7
    with pytest.raises(InputError, match="Did you mean 'day'"):
        Request(["shifts.dya.length=1"]).network(str(path))


def test_a_report_lists_the_shifts_and_the_run():
    tables = {table.title: table for table in input_tables(ROTA, {})}
    assert tables["Shifts"].rows[0][:3] == ("day", "07:00", "8")
    assert dict(tables["Settings"].rows)["length of the run"] == "48 hours"
    assert dict(tables["Settings"].rows)["targets hold"] == "in each part of the period"
