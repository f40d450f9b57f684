"""Caveats reach every result, and results speak the network's words."""

import csv
import html
from pathlib import Path

import attrs
import openpyxl
import pytest

import lossnet
from lossnet.render import pages
from lossnet.tasks.evaluate.closed import without_closed

NOTE = "=The log is <b>short</b> [red]."
WORDS = {"server": "bed", "customer": "patient", "station": "ward"}
QUICK = ["--evaluator", "exact"]
COMMANDS = {
    "evaluate": QUICK,
    "optimise": QUICK,
    "frontier": [*QUICK, "--budgets", "3,6"],
    "crosscheck": ["--evaluators", "exact,simpy", "--customers", 2_000],
    "compare": [*QUICK, "--optimisers", "exhaustive", "--workers", 1, "--out", "study"],
    "control": [],
}


def ward(**station):
    return lossnet.Network(
        name="North",
        notes=[NOTE],
        words=WORDS,
        stations={"pool": {"service": {"mean": 1}, "capacity": 3, "max": 9, **station}},
        classes={"all": {"arrivals": {"rate": 2}, "path": ["pool"], "max_loss": 0.05}},
    )


@pytest.mark.parametrize("command", COMMANDS)
def test_a_note_reaches_every_form_of_every_result(command, cli):
    lossnet.save(ward(), "n.toml")
    ran = cli(command, "n.toml", *COMMANDS[command], "--json", "--export", "a.csv")
    assert ran.json["notes"].count(NOTE) == 1
    assert Path("a.csv").read_text("utf-8").count(NOTE) == 1
    Path("saved.json").write_text(ran.out, "utf-8")
    shown = cli("show", "saved.json", "--report", "a.html", "--export", "a.xlsx")
    assert shown.out.count(NOTE) == 1
    top, rest = Path("a.html").read_text("utf-8").split("</header>")
    assert (top.count(html.escape(NOTE)), rest.count(html.escape(NOTE))) == (1, 0)
    cells = [cell for (cell,) in openpyxl.load_workbook("a.xlsx")["Notes"].rows]
    assert [cell.data_type for cell in cells if NOTE in cell.value] == ["s"]
    if command == "compare":
        assert cli("show", "study/runs").out.count(NOTE) == 1


def test_a_report_opens_in_the_readers_words_and_an_export_keeps_its_columns(tmp_path):
    result = lossnet.optimise(ward(), evaluator="exact")
    assert result.notes == (NOTE,)
    top, rest = pages.page(result).split("</style>", 1)[1].split("</header>")
    assert "Use 5 beds, against 3 today." in top
    assert "3.67% of patients are turned away, against 21.1% today" in top  # Erlang B at load 2
    assert "The target is at most 5%." in top
    body = rest.split("How this was worked out")[0]
    for word in ("server", "customer", "station", "cost", "objective", "search", "exact"):
        assert word not in (top + body).lower()
    result.export(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        row = next(csv.DictReader(file))
    assert (row["table"], row["servers"], float(row["cost"])) == ("Stations", "5", 5)


def test_a_cost_that_was_given_is_shown():
    result = lossnet.optimise(ward(cost=400), evaluator="exact")
    assert "Cost: 2,000" in result.remarks()
    assert "2,000" in pages.page(result).split("</header>")[0]


def test_flows_past_closed_stations_are_those_of_the_network_without_them():
    def evaluated(capacity):
        paths = {"x": "abcd", "y": "bd", "z": "db"}
        network = lossnet.Network(
            model="overflow",
            stations={name: {"service": {"mean": 1}} for name in capacity},
            classes={
                name: {"arrivals": {"rate": 1}, "path": [s for s in path if s in capacity]}
                for name, path in paths.items()
            },
        )
        return lossnet.evaluate(network, capacity, evaluator="exact")

    def rates(flows):
        return {(flow.source, flow.target, flow.kind): flow.rate for flow in flows}

    names, flows = without_closed(evaluated({"a": 1, "b": 0, "c": 0, "d": 2}))
    assert names == ["a", "d"]
    assert rates(flows) == pytest.approx(rates(evaluated({"a": 1, "d": 2}).flows))


@pytest.mark.parametrize("suffix", ["toml", "json", "yaml", "xlsx", "csv"])
def test_a_cost_of_one_that_was_meant_is_saved_and_brings_no_warning(suffix, tmp_path, recwarn):
    stations = {**ward().stations, "icu": {"cost": 400, "service": {"mean": 1}}}
    network = attrs.evolve(ward(), stations=stations)
    lossnet.save(network, path := tmp_path / f"stations.{suffix}")
    assert lossnet.load(path) == network
    assert not [each for each in recwarn if each.category is lossnet.LossnetWarning]


@pytest.mark.parametrize(
    ("costs", "extra", "message"),
    [
        (("400", "", "1250"), ("reward", "", ""), "no cost is given for b, .* the default, 1"),
        (("", "", ""), ("reward", "9", ""), "no reward is given for y, .* the default, 0"),
        (("2", "2", "2"), ("share", "", "70"), "no share is given for x, .* the default, 1"),
    ],
)
def test_a_gap_in_a_column_brings_a_warning(costs, extra, message, tmp_path):
    rows = "".join(f"{name},{cost},1\n" for name, cost in zip("abc", costs, strict=True))
    (tmp_path / "stations.csv").write_text(f"name,cost,mean\n{rows}")
    (tmp_path / "sources.csv").write_text("name,rate\nall,3\n")
    (tmp_path / "classes.csv").write_text(
        "name,source,path,{}\nx,all,a > b,{}\ny,all,c,{}\n".format(*extra)
    )
    with pytest.warns(lossnet.LossnetWarning, match=message) as caught:
        lossnet.load(tmp_path)
    assert len(caught) == 1


def test_a_plugins_text_key_is_no_number(tmp_path):
    from lossnet.files.network_tables import read_rows
    from lossnet.files.sheets import open_sheet

    @attrs.frozen(kw_only=True)
    class Coded(lossnet.Station):
        code: str = ""

    (path := tmp_path / "stations.csv").write_text('name,cost,code\na,2,007\nb,3,"1,50; x"\n')
    rows = read_rows(open_sheet(path, 1_000, ("name",), None), Coded)
    assert [row["code"] for row in rows.values()] == ["007", "1,50; x"]
