"""What readers get of shifts, of targets on each part, and of runs with an end."""

import functools
import json
import re

import attrs
import numpy as np
import openpyxl
import pytest

import lossnet
from lossnet.components.optimiser import Outcome
from lossnet.core.deadline import Deadline
from lossnet.hooks import registry
from lossnet.render import clocks
from lossnet.render.pages import page
from lossnet.render.periods import days_in_period
from lossnet.tasks.optimise.conclusion import conclude, measure_answer
from lossnet.tasks.optimise.run import build_problem
from lossnet.tasks.show.run import show

SHIFTS = {
    "day": {"start": "06:00", "length": 12},
    "late": {"start": "12:00", "length": 12},
    "night": {"start": "18:00", "length": 12, "premium": 1.3},
}
DAY = {"process": "profile", "rates": [3, 9, 12, 6], "period": "1 day"}
WORDS = {"server": "crew", "customer": "call", "station": "post"}


def crews(stations=("north",), each_part=True, mean=1, model="overflow", **keys):
    today = {"day": 13, "late": 4, "night": 8}
    station = {"shifts": list(SHIFTS), "capacity": today, "max": 40, "service": {"mean": mean}}
    return lossnet.Network(
        model=model,
        time_unit="hour",
        words=WORDS,
        shifts=SHIFTS,
        stations=dict.fromkeys(stations, station),
        classes={"urgent": {"arrivals": DAY, "path": list(stations), "max_loss": 0.05}},
        limits={"each_part": each_part},
        **keys,
    )


def ward(length=2, unit="day", occupied=4, stations=("acute",)):
    station = {"capacity": 5, "occupied": occupied, "service": {"mean": 1}}
    patients = {"arrivals": {"rate": 4}, "max_loss": 0.2}
    return lossnet.Network(
        time_unit=unit,
        words={"server": "bed", "customer": "patient"},
        run={"length": length},
        stations=dict.fromkeys(stations, station),
        classes={name: {**patients, "path": [name]} for name in stations},
    )


def measured(network, capacity=None, customers=3_000, evaluator=None):
    return lossnet.evaluate(network, capacity, evaluator=evaluator, customers=customers, threads=1)


def concluded(network, allocation, customers):
    """The result of a search that ended at this allocation."""
    problem = build_problem(network, threads=1)
    optimiser = registry.choose("optimisers", None, network)
    outcome = Outcome(np.array(allocation, float), "done", customers=customers)
    return conclude(problem, optimiser, outcome, *measure_answer(problem, outcome, Deadline()))


def seen(answer):
    return {t.title: t.for_readers() for t in answer.tables() if not t.is_hidden}


def said(answer):
    return " ".join([answer.headline(), answer.outcome(), answer.opening()[0], *answer.remarks()])


@functools.cache
def short_at_noon():
    return concluded(crews(), [13, 0, 12], 6_000)


@functools.cache
def from_today():
    return concluded(ward(), [6], 1_500)


def test_the_rota_has_hours_costs_and_today():
    rota = seen(short_at_noon())["Rota"]
    assert rota.columns == ("post", "shift", "hours", "today", "crews", "cost")
    assert rota.rows == (
        ("north", "day", "06:00–18:00 daily", 13, 13, 6.5),
        ("north", "late", "12:00–24:00 daily", 4, 0, 0),
        ("north", "night", "18:00–06:00 daily", 8, 12, pytest.approx(7.8)),
    )


def test_a_headline_counts_those_on_duty_together():
    assert "13 crews on day, 0 on late and 12 on night (12 to 13 on" in short_at_noon().headline()
    answer = measured(crews(("a", "b", "c")), [2, 1, 1, 3, 0, 2, 0, 0, 0], 500)
    assert "a rota of 3 to 6 crews on duty at a time, at 2 of the 3 posts" in answer.headline()
    assert seen(answer)["Rota by station"].rows == (("a", 2, 1, 1), ("b", 3, 0, 2), ("c", 0, 0, 0))
    assert [row[2] for row in seen(answer)["Shifts"].rows] == [5, 1, 3]
    assert "Not drawn: 1 post with no crews" in answer.plot()["The network"].get_label()


def test_readers_get_a_target_once_and_the_export_gets_every_part(tmp_path):
    answer = short_at_noon()
    table = seen(answer)["Targets"]
    (row,) = (dict(zip(table.columns, row, strict=True)) for row in table.rows)
    assert (row["worst from"], row["parts missed"], row["status"]) == ("12:00", "1 of 4", "missed")
    assert row["in worst part"] == answer.targets["parts.3.classes.urgent.loss"].attained
    assert "It misses 1 target" in answer.headline()
    assert "Target missed: urgent (in 1 of 4 parts, from 12:00)" in said(answer)
    assert "parts." not in said(answer) + page(answer)
    answer.export(tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert [row[2] for row in book["Targets by part"].values][1:] == [
        "00:00", "06:00", "12:00", "18:00",
    ]  # fmt: skip
    assert [row[3] for row in book["Stations by part"].values][1:] == [12, 13, 13, 12]


def test_a_miss_at_the_peak_is_told_only_where_there_is_one():
    peak = said(measured(crews(each_part=False), [14, 0, 20], 12_000))
    assert "1 of the 4 parts clearly misses it: from 12:00" in peak
    assert "each_part = true" in peak
    ample = said(measured(crews(each_part=False), [20, 5, 20]))
    assert "Every target is met on average." in ample
    assert "each_part" not in ample


@pytest.mark.parametrize(
    ("model", "capacity", "gap"),
    [
        ("overflow", [5, 0, 0, 5, 0, 0], "from 18:00 to 06:00"),
        ("overflow", [5, 0, 0, 0, 5, 0], "from 00:00 to 06:00"),
        ("overflow", [5, 0, 0, 0, 0, 5], None),
        ("series", [5, 0, 5, 0, 5, 5], "at b from 06:00 to 12:00"),
    ],
)
def test_a_stretch_with_nobody_on_duty_is_named(model, capacity, gap):
    answer = measured(crews(("a", "b"), model=model), capacity, 300, "simpy")
    expected = [f"Nobody is on duty {gap}, though calls arrive then."] if gap else []
    assert [line for line in answer.remarks() if line.startswith("Nobody")] == expected


NOON_LOG = {"process": "recorded", "times": [1, 7], "span": 24, "start": 12}


@pytest.mark.parametrize(
    ("keys", "gap"),
    [
        ({"path": [["a", "b"]]}, None),
        ({"path": ["b", "a"]}, "at a from 18:00 to 06:00"),
        ({"arrivals": {**DAY, "rates": [0, 1, 1, 0], "seasons": [1, 2], "year": 96}}, None),
        ({"arrivals": NOON_LOG}, "at a from 18:00 to 06:00"),
        ({"arrivals": {**NOON_LOG, "times": [1, 5]}}, None),
    ],
)
def test_a_gap_goes_by_the_step_and_by_when_they_come(keys, gap):
    stay = {"service": {"mean": 0.1}, "capacity": 2}
    network = lossnet.Network(
        model="pathway",
        time_unit="hour",
        shifts={"day": SHIFTS["day"]},
        stations={"a": {**stay, "shifts": ["day"]}, "b": stay},
        classes={"c": {"arrivals": DAY, "path": ["a"], **keys}},
    )
    lines = measured(network, customers=100, evaluator="simpy").remarks()
    expected = [f"Nobody is on duty {gap}, though customers arrive then."] if gap else []
    assert [line for line in lines if line.startswith("Nobody is")] == expected


def test_no_clock_shows_the_wrong_hour_or_day():
    log = {"urgent": {"arrivals": NOON_LOG, "path": ["north"]}}
    assert not days_in_period(attrs.evolve(crews(each_part=False), classes=log))
    assert clocks.clock_times([30], ward(5, "hour")) == ["day 2 06:00"]


def test_utilisation_over_all_is_explained():
    assert "over 100% at north" in said(measured(crews(mean=6), [2, 0, 0], 1_000))
    assert "over 100%" not in said(short_at_noon())
    assert "acute (9 against 5)" in said(measured(ward(occupied=9), customers=300))


def test_the_chart_has_the_servers_on_duty_and_todays():
    axes = short_at_noon().plot()["Through the period"].axes
    titles = [each.get_title("left") for each in axes]
    assert titles == ["Calls arriving per hour", "Crews", "Calls turned away"]
    steps = {patch.get_label(): patch.get_data().values.tolist() for patch in axes[1].patches}
    assert steps["on duty"] == [12, 13, 13, 12]
    assert steps["on duty today"] == [8, 13, 17, 12]


def test_a_pathway_has_its_waits_by_part():
    steps = {"see": {"at": "desk", "when_full": "wait"}}
    network = lossnet.Network(
        model="pathway",
        time_unit="hour",
        stations={"desk": {"capacity": 3, "service": {"mean": 0.2}}},
        classes={"callers": {"arrivals": {**DAY, "rates": [1] * 47 + [40]}, "steps": steps}},
    )
    answer = measured(network, customers=2_000, evaluator="simpy")
    longest = [row[1] for row in seen(answer)["Through the period"].abridged().rows]
    assert longest[0] == "00:00"  # behind all who came in the rush before it
    assert "23:30" in longest[:3]
    assert answer.plot()["Through the period"].axes[0].get_title("left").startswith("Mean wait")


def test_a_run_says_what_was_measured():
    answer = from_today()
    assert answer.repeats == pytest.approx(answer.customers / 8, rel=0.1)
    assert f"{answer.repeats} runs of 2 days, starting with 4 beds occupied" in said(answer)
    assert "long run" not in said(answer)
    full = [row["full"][0].value for row in answer.groups["timeline"].values()]
    hour = int(np.argmax(full[1:])) + 1
    day, time = divmod(hour, 24) if hour < 48 else (1, 24)
    assert f"at day {day + 1} {time:02}:00, against a median" in said(answer)
    assert len(seen(answer)["Over time"].rows) == 9
    assert answer.to_frame("Timeline")["full"].tolist() == full


def test_a_run_of_many_stations_has_a_row_for_each():
    answer = measured(ward(stations=tuple("abcd")), customers=500)
    assert [row[:2] for row in seen(answer)["Over time"].rows] == [(name, 4) for name in "abcd"]
    assert "the 3 most likely to be full, of 4" in answer.plot()["Over time"].get_label()


@pytest.mark.parametrize(
    ("length", "unit", "second", "last"),
    [
        (10, "minute", "00:00:25", "00:09:35"),
        (8, "hour", "00:20", "07:40"),
        (36, "hour", "day 1 01:30", "day 2 10:30"),
        (24, "day", "day 2", "day 24"),
        (365, "day", "day 16 05:00", "day 350 19:00"),
        (6, "second", "second 0.25", "second 5.75"),
        (12, None, "time 0.5", "time 11.5"),
    ],
)
def test_a_run_of_any_length_has_a_clock(length, unit, second, last):
    names = clocks.part_names(ward(length, unit))
    assert (names[1], names[-1]) == (second, last)


@pytest.mark.parametrize(
    ("shift", "hours"),
    [
        ({"start": ["Mon 22:00", "Sun 22:00"], "length": 8}, "Mon, Sun 22:00–06:00"),
        ({"start": "Sat 08:00", "length": 48}, "Sat 08:00 for 48 hours"),
        ({"start": 7.5, "length": 4}, "07:30–11:30 daily"),
        ({"start": 2, "length": 3, "every": 12}, "from 02:00 for 3 hours, every 12 hours"),
    ],
)
def test_a_shifts_hours(shift, hours):
    network = lossnet.Network(
        time_unit="hour",
        shifts={"s": shift},
        stations={"a": {"shifts": ["s"], "service": {"mean": 1}}},
        classes={"c": {"arrivals": DAY, "path": ["a"]}},
    )
    assert clocks.hours_of(network.shifts["s"], network) == hours


@pytest.mark.parametrize("result", [short_at_noon, from_today])
def test_a_saved_result_gives_the_same_report_and_export(result, tmp_path):
    (tmp_path / "saved.json").write_text(result().to_json(), encoding="utf-8")
    saved = show(tmp_path / "saved.json")
    # A figure's ids are hashes of its layout, which the solver gives only to within rounding.
    shown, first = (re.sub(r"f[0-9a-f]{6}[pm][0-9a-f]{10}", "", page(x)) for x in (saved, result()))
    assert shown.splitlines() == first.splitlines()
    for name, each in (("a.csv", saved), ("b.csv", result())):
        each.export(tmp_path / name)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()


def test_other_results_gain_no_keys():
    station, jobs = {"service": {"mean": 1}}, {"arrivals": {"rate": 1}, "max_loss": 0.1}
    network = lossnet.Network(stations={"a": station}, classes={"jobs": {**jobs, "path": ["a"]}})
    data = json.loads(lossnet.evaluate(network, [3]).to_json())
    assert "part" not in data["targets"]["jobs"]
    assert not data.keys() & {"repeats", "timeline", "parts"}
