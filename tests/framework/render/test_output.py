import csv
import io
import sys

import attrs
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from rich.cells import cell_len
from rich.console import Console

import lossnet
from lossnet import Estimate
from lossnet.cli import terminal
from lossnet.cli.grids import lay_out
from lossnet.render.numbers import show
from lossnet.render.output import Output
from lossnet.render.table import Table

NAMES = ["=1+1", "+cmd", "-2", "@SUM(A1)", "#N/A", "Zoë, 急診"]


@attrs.frozen
class Tables(Output):
    given: tuple

    def headline(self):
        return "=headline"

    def tables(self):
        return self.given


@pytest.fixture(scope="module")
def result():
    network = lossnet.Network(
        stations={name: {"service": {"mean": 1}} for name in NAMES},
        classes={name: {"arrivals": {"rate": 2}, "path": [name]} for name in NAMES},
    )
    return lossnet.evaluate(network, [3, 3, 3, 3, 3, 0], evaluator="exact")


@pytest.mark.parametrize(
    ("cell", "percent", "text"),
    [
        (Estimate(0.3302, 0.32941, 0.33099), True, "33.02% (32.94 to 33.10)"),
        (Estimate(5026.2, 4997.1, 5055.3), False, "5,026 (4,997 to 5,055)"),
        (Estimate(0, 0, 0.0061), True, "0% (0 to 0.6)"),
        (Estimate(2e-20, 1e-20, 3e-20), False, "2e-20 (1e-20 to 3e-20)"),
        (Estimate.exactly(4 / 19), True, "21.0526%"),
        (Estimate(0.123456, None, None), False, "≈ 0.1235"),
        (None, False, "–"),
    ],
)
def test_a_number_has_the_digits_that_its_interval_supports(cell, percent, text):
    assert show(cell, percent) == text


def test_a_workbook_has_every_table_and_no_formula(result, tmp_path):
    result.export(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert book.sheetnames == ["Stations", "Classes", "Summary", "Notes"]
    assert [(cell.value, cell.data_type) for cell in book["Stations"]["A"][1:]] == [
        (name, "s") for name in NAMES
    ]
    assert book["Classes"]["B2"].value == pytest.approx(4 / 19, rel=1e-12)
    assert book["Stations"]["D7"].value is None  # the utilisation of no servers


def test_one_csv_file_has_every_table_and_no_formula(result, tmp_path):
    result.export(tmp_path / "t.csv")
    frame = pd.read_csv(tmp_path / "t.csv", keep_default_na=False, na_values="")
    assert list(frame["table"].unique()) == ["Stations", "Classes", "Summary"]
    classes = frame[frame["table"] == "Classes"]
    assert list(classes["name"]) == ["'=1+1", "'+cmd", "'-2", "'@SUM(A1)", "#N/A", "Zoë, 急診"]
    assert list(classes["loss"]) == pytest.approx([4 / 19] * 5 + [1], rel=1e-12)


def test_awkward_titles_columns_and_numbers_survive_an_export(tmp_path):
    table = Table("a/b: [c]" * 9, ("name", "x", "x", "table"), (("\x00", -1.5, float("inf"), "t"),))
    Tables((table, table)).export(tmp_path / "t.xlsx")
    book = openpyxl.load_workbook(tmp_path / "t.xlsx")
    assert [len(name) <= 31 for name in book.sheetnames] == [True] * 3
    assert list(book.worksheets[1].values)[1] == (r"\x00", -1.5, None, "t")
    Tables((table,)).export(tmp_path / "t.csv")
    with (tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["x"], row["x_"], row["table_"]) == ("-1.5", "", "t")


def test_an_export_replaces_nothing_unasked(result, tmp_path):
    (kept := tmp_path / "t.csv").write_text("mine")
    with pytest.raises(lossnet.InputError, match="overwrite=True"):
        result.export(kept)
    assert kept.read_text() == "mine"
    with pytest.raises(lossnet.InputError, match=r"\.csv or \.xlsx"):
        result.export(tmp_path / "t.xls")


@given(
    st.lists(st.text(max_size=60), min_size=1, max_size=4),
    st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=12),
    st.integers(70, 130),
)
def test_a_table_fits_the_terminal_and_loses_no_number(names, values, width):
    cells = [Estimate(value, value - 0.5, value + 0.5) for value in values]
    columns = ("name", *(f"{names[0]} {n}" for n in range(len(cells))), "remark")
    table = Table("t", columns, tuple((name, *cells, name * 3) for name in names))
    lines = [line.plain for line in lay_out(table, Console(width=width))]
    assert max(map(cell_len, lines)) <= width
    for value, _ in table.split_rows()[0][1:-1]:
        assert "\n".join(lines).count(value) >= len(names)


class Screen(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "rows"), [(Screen, 2), (io.StringIO, 168)])
def test_a_terminal_gets_the_highlights_and_a_pipe_gets_every_row(stream, rows, monkeypatch):
    parts = tuple((f"[red]part {n}\x1b[2J", n) for n in range(168))
    table = Table("Parts", ("part", "n"), parts, highlights=(7, 9), highlighted="that matter")
    monkeypatch.setattr(sys, "stdout", screen := stream())
    terminal.display(Tables((table,)))
    text = screen.getvalue()
    assert text.count("[red]part") == text.count(r"\x1b[2J") == rows
    assert ("the 2 of 168 that matter" in text) == (stream is Screen)


def test_progress_forecasts_the_time_left():
    progress = terminal.Progress("Evaluating")
    progress.advance(0.25)
    assert progress.line(60) == "Evaluating  25%  60 s, about 3 min left"
