"""Guesses at what an uploaded table is."""

import random
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd
import pytest

import lossnet
from lossnet.files.guessing import guess_columns, main_file

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
ROLES = ("arrival", "departure", "duration", "station", "customer_class", "customer_id")
STARTS = [datetime(2024, 3, 1) + timedelta(minutes=97 * n) for n in range(400)]
ENDS = [start + timedelta(minutes=30 + n % 200) for n, start in enumerate(STARTS)]


def written(times, form="%Y-%m-%d %H:%M"):
    return [time.strftime(form) for time in times]


def roles_of(guess):
    return {role: guess.columns[role] for role in ROLES if guess.columns[role]}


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
    found = [guess.columns[key] for key in ("name", "rate", "rate_unit", "travel_unit")]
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


def test_a_date_and_a_time_apart_go_together(tmp_path):
    columns = {"Date": written(STARTS, "%Y-%m-%d"), "Time": written(STARTS, "%H:%M")}
    pd.DataFrame(columns | {"LOS (hours)": 2}).to_csv(log := tmp_path / "log.csv", index=False)
    roles = roles_of(guess_columns(log))
    assert roles == {"arrival": "Date+Time", "duration": "LOS (hours)"}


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
