"""From an upload and its form to a network, with no browser."""

import shlex
import shutil
import warnings
from html.parser import HTMLParser
from pathlib import Path

import pandas as pd
import pytest
from markupsafe import escape

import lossnet
from lossnet.app.markup import fragment
from lossnet.app.work import opening
from lossnet.app.work.process import Line

EXAMPLES = Path(__file__).parents[3] / "docs/examples"


@pytest.fixture(autouse=True)
def no_drawings(monkeypatch):
    """They take most of the time, and test_visit.py looks at them."""
    monkeypatch.setattr(opening.answers, "details", lambda answer: "")


def call(work, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return work(Line(None, caught), *arguments)


class Forms(HTMLParser):
    """What a browser would send of each form, if nothing were touched."""

    def __init__(self, preview):
        super().__init__()
        self.sent, self.form = {}, {}
        self.feed(fragment("start.columns", preview=preview))

    def handle_starttag(self, tag, attributes):
        given = dict(attributes)
        if tag == "form":
            self.form = self.sent[given["data-send"]] = {}
        elif tag == "option":
            if self.name not in self.form or "selected" in given:
                self.form[self.name] = given["value"]
        elif tag == "select":
            self.name = given["name"]
        elif "name" in given and (given.get("type") != "checkbox" or "checked" in given):
            self.form[given["name"]] = given.get("value", "")


def submit(folder, form, **typed):
    preview = call(opening.uploaded, folder, None)
    fields = Forms(preview).sent[form]
    assert typed.keys() - {"overflow", "recorded"} <= fields.keys()
    return call(opening.fitted if form == "log" else opening.from_zones, preview, fields | typed)


def visits():
    starts = pd.date_range("2024-03-01", periods=300, freq="97min")
    ends = starts + pd.to_timedelta([30 + 7 * n % 200 for n in range(300)], "min")
    return pd.DataFrame({"In": starts, "Out": ends, "Ward": ["Süd", "Nord", "Ost"] * 100})


def with_lengths():
    log = visits().assign(Outcome=["seen"] * 290 + ["sent away"] * 10, Stay="1,250")
    return log.assign(In=log["In"].dt.strftime("%d/%m/%Y %H:%M")).drop(columns="Out")


def as_events():
    log = visits().assign(Case=range(300)).melt(["Case", "Ward"], var_name="What", value_name="At")
    return log.assign(At=(log["At"] - log["At"].min()).dt.total_seconds() / 60)


@pytest.mark.parametrize(
    ("log", "typed", "flags"),
    [
        (
            visits,
            {"where": "Ward!=Ost\r\n\r\nWard!=Nord\r\n", "max_loss": "2.5", "recorded": "on"}
            | {"since": "2024-03-02", "until": "2024-03-20", "timezone": "Europe/London"},
            "--arrival In --departure Out --station Ward --where Ward!=Ost --where Ward!=Nord "
            "--max-loss 0.025 --recorded --since 2024-03-02 --until 2024-03-20 "
            "--timezone Europe/London",
        ),
        (
            with_lengths,
            {"duration_unit": "hour", "decimal": "comma", "date_order": "dmy", "overflow": "on"}
            | {"refused": "Outcome=sent away", "period": "8 hours", "servers_are": "beds"},
            "--arrival In --duration Stay --station Ward --duration-unit hour --decimal comma "
            "--date-order dmy --overflow --refused 'Outcome=sent away' --period '8 hours' "
            "--servers-are beds --max-loss 0.01",
        ),
        (
            as_events,
            {"arrival": "At", "event": "What=In,Out", "time_unit": "minute", "model": "pathway"}
            | {"capacity": "Süd=3,Nord=3,Ost=3", "customers_are": "patients"},
            "--arrival At --event What=In,Out --id Case --station Ward --time-unit minute "
            "--model pathway --capacity Süd=3,Nord=3,Ost=3 --customers-are patients "
            "--max-loss 0.01",
        ),
    ],
)
def test_the_form_its_command_and_the_same_flags_give_one_network(cli, tmp_path, log, typed, flags):
    log().to_csv(tmp_path / "log.csv", index=False)
    opened = submit(tmp_path, "log", **typed)
    assert cli(*shlex.split(opened.fit.question.command())[1:]).status == 0
    assert cli("fit", "log.csv", *shlex.split(flags), "-o", "own.toml").status == 0
    assert lossnet.load(tmp_path / "log-fit.toml") == opened.network
    assert lossnet.load(tmp_path / "own.toml") == opened.network


def test_every_warning_of_the_fit_is_shown_with_it(tmp_path):
    log = visits().assign(Ward="Приёмное отделение")
    log["Out"] = log["Out"].astype(str).mask(log.index % 5 == 0, "25:61")
    log.to_csv(tmp_path / "log.csv", index=False, encoding="cp1251")
    with pytest.warns(lossnet.LossnetWarning) as caught:
        lossnet.fit(tmp_path / "log.csv", arrival="In", departure="Out")
    said = [str(each.message).removeprefix(f"{tmp_path}/") for each in caught]
    assert len(said) > 1
    assert any("--encoding" in each for each in said)
    summary = submit(tmp_path, "log").fit.summary
    assert [each for each in said if escape(each) not in summary] == []


def test_the_zone_form_gives_the_network_of_a_zones_file(tmp_path):
    table = pd.read_csv(EXAMPLES / "ambulance-zones.csv").assign(lat=5.1)
    with pd.ExcelWriter(tmp_path / "town.xlsx") as book:
        table[["zone"]].to_excel(book, sheet_name="Names", index=False)
        table.to_excel(book, sheet_name="Drives", index=False)
    typed = {"mean": "50", "cv": "0.5", "standard": "8", "busy_travel": "2", "cost": "120"}
    opened = submit(tmp_path, "zones", nearest="3", **typed)
    shutil.copy(EXAMPLES / "ambulance-zones.csv", tmp_path)
    (tmp_path / "town.toml").write_text("""
        time_unit = "hour"
        words = { server = "ambulances", customer = "calls", station = "posts" }
        [zones]
        file = "ambulance-zones.csv"
        rate = "calls per hour"
        travel_unit = "minute"
        nearest = 3
        standard = "8 min"
        busy_travel = 2
        station.cost = 120
        station.service = { distribution = "lognormal", mean = "50 min", cv = 0.5 }
    """)
    assert opened.network == lossnet.load(tmp_path / "town.toml")


@pytest.mark.parametrize(
    ("text", "form", "said"),
    [
        ("Bezirk,Einsätze,A,B\nMitte,1,4,9", "zones", "each zone's demand"),
        ("zone,calls,A,B\nNorth,1,4,9", "zones", "unit of demand"),
        ("zone,calls per day,A,B\nNorth,1,90,99", "zones", "unit of the travel times"),
        ("In,Ward\n2024-03-01 10:00,North", "log", "when a visit ended"),
    ],
)
def test_what_could_not_be_guessed_is_asked_for(tmp_path, text, form, said):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(lossnet.InputError, match=said):
        submit(tmp_path, form)


def test_the_workbook_of_an_answer_is_named_as_one(tmp_path):
    network = lossnet.load(EXAMPLES / "ambulances.toml")
    lossnet.evaluate(network, customers=2_000).export(tmp_path / "today.xlsx")
    with pytest.raises(lossnet.InputError, match="workbook of an answer"):
        call(opening.uploaded, tmp_path, None)
