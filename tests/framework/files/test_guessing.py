"""Guesses at what an uploaded table is."""

import random
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import lossnet
from lossnet.files.guessing.main_file import main_file
from lossnet.files.guessing.table import guess_columns

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
STARTS = [datetime(2024, 3, 1) + timedelta(minutes=97 * n) for n in range(400)]
ENDS = [start + timedelta(minutes=30 + n % 200) for n, start in enumerate(STARTS)]


def written(times, form="%Y-%m-%d %H:%M"):
    return [time.strftime(form) for time in times]


def roles_of(guess):
    return {role: column for role, column in guess.log.items() if column}


def test_the_tutorials_log():
    assert roles_of(guess_columns(EXAMPLES / "ward-log.csv")) == {
        "arrival": "In",
        "departure": "Out",
        "station": "Ward",
        "customer_class": "Severity",
        "customer_id": "Patient",
    }


def test_the_tutorials_zones():
    guess = guess_columns(EXAMPLES / "ambulance-zones.csv")
    found = [guess.zones[key] for key in ("name", "rate", "rate_unit", "travel_unit")]
    assert (guess.is_log, found) == (False, ["zone", "calls per hour", "hour", "minute"])


@pytest.mark.parametrize("seed", range(6))
def test_with_headings_that_say_nothing_the_earlier_time_is_the_arrival(tmp_path, seed):
    rng = random.Random(seed)
    form = rng.choice(["%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d %b %Y %H:%M:%S"])
    columns = [("Kam", written(STARTS, form)), ("Ging", written(ENDS, form)), ("Nr", range(400))]
    rng.shuffle(columns)
    text = pd.DataFrame(dict(columns)).to_csv(sep=rng.choice(",;\t"))  # with a nameless index
    (tmp_path / "log.csv").write_text(
        f"Export of visits\n\n{text}", rng.choice(["utf-16", "utf-8"])
    )
    guess = guess_columns(tmp_path / "log.csv")
    assert (guess.is_log, roles_of(guess)) == (True, {"arrival": "Kam", "departure": "Ging"})
    assert len(guess.rows) == 5


IN, OUT = written(STARTS), written(ENDS)
DAY_IN, DAY_OUT = written(STARTS, "%d/%m/%Y"), written(ENDS, "%d/%m/%Y")
TIME_IN, TIME_OUT = written(STARTS, "%H:%M"), written(ENDS, "%H:%M")
BORN = [f"{1930 + n % 70}-05-17" for n in range(400)]
TWO = ["North", "South"] * 200
PAIRS = [n // 2 for n in range(400)]
IN_OUT = {"arrival": "In", "departure": "Out"}
LOGS = {
    "date and time": (
        {"Date": DAY_IN, "Time": TIME_IN, "LOS (hours)": 2},
        {"arrival": "Date+Time", "duration": "LOS (hours)"},
    ),
    "dates, then times": (
        {"In date": DAY_IN, "Out date": DAY_OUT, "In time": TIME_IN, "Out time": TIME_OUT},
        {"arrival": "In date+In time", "departure": "Out date+Out time"},
    ),
    "times before dates": (
        {"Kommzeit": TIME_IN, "Kommdatum": DAY_IN, "Gehzeit": TIME_OUT, "Gehdatum": DAY_OUT},
        {"arrival": "Kommdatum+Kommzeit", "departure": "Gehdatum+Gehzeit"},
    ),
    "one date, two times": (
        {"Day": DAY_IN, "Start": TIME_IN, "End": TIME_OUT},
        {"arrival": "Day+Start", "departure": "Day+End"},
    ),
    "a length that looks like a time": (
        {"Dia": DAY_IN, "Inicio": TIME_IN, "Tiempo": "00:12:30"},
        {},
    ),
    "digits alone": (
        {"Date": written(STARTS, "%Y%m%d"), "Time": written(STARTS, "%H%M"), "Seconds": 90},
        {"arrival": "Date+Time", "duration": "Seconds"},
    ),
    "a date of birth": (
        {"Geboren": BORN, "Aufnahme": DAY_IN, "Dauer": "2,5"},
        {"arrival": "Aufnahme", "duration": "Dauer"},
    ),
    "numbers": (
        {"start": range(400), "end": range(3, 403)},
        {"arrival": "start", "departure": "end"},
    ),
    "a wait is no end": (
        {"Arrival": range(400), "Time to answer": 3, "Wait duration": 3},
        {"arrival": "Arrival"},
    ),
    "two starts": ({"Received": IN, "Dispatched": IN, "Clear": OUT}, {"departure": "Clear"}),
    "two ends": ({"In": IN, "Discharge due": OUT, "Discharged": OUT}, {"arrival": "In"}),
    "no end": ({"Arrival": IN, "Service start": OUT}, {"arrival": "Arrival"}),
    "two lengths": ({"In": IN, "Talk": 60, "Handle": 90}, {"arrival": "In"}),
    "events": ({"Case": PAIRS, "Status": ["start", "end"] * 200, "At": IN}, {"arrival": "At"}),
    "no stations": (
        {"In": IN, "Out": OUT, "ALS Unit": TWO, "Discharge location": TWO, "Unit ID": PAIRS},
        IN_OUT,
    ),
    "sorted by ward": (
        {"In": IN * 3, "Out": OUT * 3, "Ward": [7] * 1_100 + [8] * 100},
        IN_OUT | {"station": "Ward"},
    ),
    "moves within one ward": (
        {"In": IN, "Out": OUT, "Ward": 7, "Patient ID": PAIRS},
        IN_OUT | {"customer_id": "Patient ID"},
    ),
}


@pytest.mark.parametrize("case", LOGS)
def test_a_column_is_guessed_rightly_or_not_at_all(tmp_path, case):
    columns, roles = LOGS[case]
    pd.DataFrame(columns).to_csv(log := tmp_path / "log.csv", index=False)
    guess = guess_columns(log)
    assert (guess.is_log, roles_of(guess)) == (True, roles)
    assert {roles[end] for end in ("arrival", "departure") if end in roles} <= set(guess.times)


def zones_in(folder, text):
    (folder / "zones.csv").write_text(text)
    guess = guess_columns(folder / "zones.csv")
    assert not guess.is_log
    return guess.zones


@pytest.mark.parametrize(
    "text",
    [
        "zone,calls,1,2,3\nNorth,4,n/a,n/a,7\nSouth,2,5,6,9",
        "Drives\n,calls,1,2,3\nNorth,4,5,6,7\nSouth,2,5,6,9",
        "zone;calls;1;2;3\nNorth;0,4;5,5;6,1;7\nSouth;2;5;6;9",
        "zone,1,2,3,calls\nNorth,4,5,6,7\nSouth,2,5,6,9",
        "1,2,3,calls,zone\n4,5,6,7,North\n2,5,6,9,South",
    ],
)
def test_posts_may_be_numbered(tmp_path, text):
    assert zones_in(tmp_path, text)["posts"] == ["1", "2", "3"]


def test_other_figures_of_a_zone_are_not_posts(tmp_path):
    text = "zone,calls per day,calls per year,lat,lon,Population,Area 1,East\nA,1,365,30,9,800,4,5"
    zones = zones_in(tmp_path, text)
    assert (zones["name"], zones["posts"]) == ("zone", ["Area 1", "East"])
    assert zones["ignore"] == ["calls per year", "lat", "lon", "Population"]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [
        ("calls/h", "hour"),
        ("CallsPerMonth", "month"),
        ("day calls", None),
        ("calls per 24 hours", None),
        ("calls per 1000 per year", None),
    ],
)
def test_the_unit_of_demand(tmp_path, heading, unit):
    zones = zones_in(tmp_path, f"zone,{heading},A,B\nNorth,1,4,5")
    assert (zones["rate"], zones["rate_unit"]) == (heading, unit)


@pytest.mark.parametrize(
    ("posts", "drives", "unit"),
    [
        ("A,B", "400,900", "second"),
        ("A,B", "80,110", None),
        ("A,B", "0.1,0.3", None),
        ("A (km),B (km)", "4,9", None),
        ("A (s),B (s)", "40,55", "second"),
    ],
)
def test_the_unit_of_travel(tmp_path, posts, drives, unit):
    assert zones_in(tmp_path, f"zone,calls,{posts}\nNorth,1,{drives}")["travel_unit"] == unit


def test_in_another_language_demand_is_left_to_the_user(tmp_path):
    assert zones_in(tmp_path, "Bezirk;Einsätze;Nord;Süd\nMitte;1,5;4;9")["rate"] is None


def test_in_a_workbook_the_sheet_with_a_table_is_found(tmp_path):
    with pd.ExcelWriter(book := tmp_path / "log.xlsx") as writer:
        pd.DataFrame({"About": ["An export"]}).to_excel(writer, sheet_name="Cover", index=False)
        pd.DataFrame({"In": STARTS, "Out": ENDS}).to_excel(writer, sheet_name="Data", index=False)
    guess = guess_columns(book)
    assert (guess.sheet, roles_of(guess)) == ("Data", {"arrival": "In", "departure": "Out"})
    assert main_file([book]) == (book, False)


@pytest.mark.parametrize("name", ["n.toml", "n.yaml", "n.json", "n.xlsx", "n.csv"])
def test_every_format_of_network_is_known_as_one(tmp_path, name):
    lossnet.save(network := lossnet.topology("tandem"), tmp_path / name)
    file, is_network = main_file(sorted(tmp_path.iterdir()))
    assert is_network
    assert lossnet.load(file) == network


@pytest.mark.parametrize(
    ("names", "said"), [("a.toml b.yaml", "each is a network"), ("a.csv b.csv", "none is a")]
)
def test_files_that_do_not_go_together_are_refused(names, said):
    with pytest.raises(lossnet.InputError, match=said):
        main_file(list(map(Path, names.split())))


@pytest.mark.parametrize(
    ("name", "header", "is_network"),
    [("fire-stations.csv", "zone,calls,A", False), ("ward-stations.csv", "name,cost", True)],
)
def test_a_name_alone_makes_no_network(tmp_path, name, header, is_network):
    (file := tmp_path / name).write_text(f"{header}\nNorth,1")
    assert main_file([file]) == (file, is_network)


def test_settings_and_zones_are_a_network():
    files = [Path("network.csv"), Path("zones.csv")]
    assert main_file(files) == (files[0], True)
