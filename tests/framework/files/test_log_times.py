"""However a system spells a time, or the lack of one, the log reads like a clean one."""

import datetime
import decimal
import fractions
import io
import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

import lossnet
from lossnet import InputError
from lossnet.files.logs.rows import LogRows
from lossnet.files.logs.times import TimeFormat, read_times

DAY = 86_400


def visits(seed=0, count=120, days=60, start="2024-04-01", mean=DAY):
    """Arrivals and stays, in whole seconds."""
    rng = np.random.default_rng(seed)
    arrivals = np.sort(rng.integers(0, days * DAY, count)) + int(pd.Timestamp(start).timestamp())
    return arrivals, (mean * rng.lognormal(-1, 1.4, count)).astype(int).clip(1, 40 * mean)


ARRIVALS, STAYS = visits()


def moments(seconds):
    return [datetime.datetime(1970, 1, 1) + datetime.timedelta(seconds=int(n)) for n in seconds]


def stamps(seconds, form="%F %T"):
    return [f"{moment:{form}}" for moment in moments(seconds)]


@pytest.fixture
def read(tmp_path):
    def run(source, arrival="In", **options):
        headings = ["Stay"] if isinstance(source, Path) else source
        if isinstance(source, openpyxl.Workbook):
            headings = next(source.active.values)
        ends = {"departure": "Out", "duration": "Stay"}
        roles = {"arrival": arrival} | {role: key for role, key in ends.items() if key in headings}
        if isinstance(source, dict):
            pd.DataFrame(source, dtype=object).to_csv(tmp_path / "log.csv", index=False)
            source = tmp_path / "log.csv"
        if isinstance(source, openpyxl.Workbook):
            source.save(tmp_path / "log.xlsx")
            source = tmp_path / "log.xlsx"
        rows = LogRows(source, roles, (), None, None)
        return read_times(rows, TimeFormat(**options), roles), rows

    return run


def workbook(columns, number_format=None, epoch=WINDOWS_EPOCH):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in (list(columns), *zip(*columns.values(), strict=True)):
        book.active.append(row)
    for cell in book.active["B"][1:] if number_format else ():
        cell.number_format = number_format
    return book


def assert_clean(result, arrivals=ARRIVALS, stays=STAYS):
    times, rows = result
    assert rows.kept.all()
    assert not times.is_open.any()
    np.testing.assert_allclose(times.arrival, arrivals, rtol=0, atol=0.01)
    np.testing.assert_allclose(times.stay, stays, rtol=0, atol=0.01)


def spelt(spell, stays=STAYS):
    return [spell(n // DAY, n // 3600 % 24, n // 60 % 60, n % 60) for n in stays.tolist()]


def hms(h, m, s):
    return f"{h:02}:{m:02}:{s:02}"


def on_day(first, form):
    """A duration as a date and time, if it is a day or more."""
    zero = datetime.datetime.fromisoformat(first)
    return lambda d, *t: f"{zero + datetime.timedelta(d):{form}} " * (d > 0) + hms(*t)


DURATIONS = {
    "Slurm sacct": lambda d, *t: f"{d}-" * (d > 0) + hms(*t),
    "ps etime": lambda d, h, m, s: f"{d:02}-" * (d > 0) + hms(h, m, s)[0 if d or h else 3 :],
    "Slurm squeue": lambda d, h, m, s: (
        f"{d}-{hms(h, m, s)}" if d else f"{h}:{m:02}:{s:02}" if h else f"{m}:{s:02}"
    ),
    "PostgreSQL": lambda d, *t: f"{d} day{'s' * (d > 1)} " * (d > 0) + hms(*t),
    "PostgreSQL sql_standard": lambda d, h, m, s: f"{d} " * (d > 0) + f"{h}:{m:02}:{s:02}",
    "PostgreSQL verbose": lambda d, h, m, s: f"@ {d} days {h} hours {m} mins {s} secs",
    "PostgreSQL iso_8601": lambda d, h, m, s: "P" + f"{d}D" * (d > 0) + f"T{h}H{m}M{s}S",
    "Oracle": lambda d, *t: f"+{d:02} {hms(*t)}.000000",
    "Python": lambda d, h, m, s: str(datetime.timedelta(d, 3600 * h + 60 * m + s)),
    "pandas": lambda d, h, m, s: str(pd.Timedelta(days=d, hours=h, minutes=m, seconds=s)),
    ".NET": lambda d, *t: f"{d}." * (d > 0) + f"{hms(*t)}.0000000",
    "Go": lambda d, h, m, s: f"{24 * d + h}h{m}m{s}.0s",
    "days and a plus": lambda d, *t: f"{d}+{hms(*t)}",
    "four parts": lambda d, *t: f"{d}:{hms(*t)}",
    "minutes and tenths": lambda d, h, m, s: f"{1440 * d + 60 * h + m}:{s:02}.0",
    "Excel, through pandas": on_day("1899-12-31", "%F"),
    "Excel in Britain": on_day("1899-12-31", "%d/%m/%Y"),
    "Excel in America": on_day("1899-12-31", "%m/%d/%Y"),
    "Excel from 1904": on_day("1904-01-01", "%F"),
    "LibreOffice": on_day("1899-12-30", "%F"),
    "Excel's day 0": lambda d, *t: f"1/{d}/1900 {hms(*t)}" if d < 32 else f"{d} {hms(*t)}",
}


@pytest.mark.parametrize("spell", DURATIONS.values(), ids=DURATIONS)
def test_durations(read, spell):
    assert_clean(read({"In": stamps(ARRIVALS), "Stay": spelt(spell)}))


@pytest.mark.parametrize("cell", ["-1 days +23:00:00", "-01 02:03:04", "@ 1 day ago", "-PT1H"])
def test_negative_durations_are_left_out(read, cell):
    _, rows = read({"In": stamps(ARRIVALS[:2]), "Stay": ["1:00:00", cell]})
    assert [each.reason for each in rows.left_out()] == ["has a stay that is not positive"]


@pytest.mark.parametrize(
    ("cells", "options", "first"),
    [
        (["12:30", "1:02:05"], {}, 750),
        (["12:30", "0:45"], {}, 45_000),
        (["12:30", "25:10:00"], {}, 45_000),  # typed into a spreadsheet
        (["12:30", "0:02:05"], {}, 45_000),
        (["12:30", "1:02:05"], {"duration_unit": "hour"}, 45_000),
        (["12:30", "1:02:00"], {"duration_unit": "minute"}, 750),
        (["P1M", "PT1M"], {}, 365.25 * DAY / 12),
    ],
)
def test_two_parts_are_read_by_their_company(read, cells, options, first):
    assert read({"In": stamps(ARRIVALS[:2]), "Stay": cells}, **options)[0].stay[0] == first


def test_ambiguous_durations_stop(read):
    with pytest.raises(InputError, match="--duration-unit hour or --duration-unit minute"):
        read({"In": stamps(ARRIVALS[:2]), "Stay": ["12:30", "1:02:00"]})
    with pytest.raises(InputError, match="if a database wrote it"):
        read({"In": stamps(ARRIVALS), "Stay": stamps(STAYS - 25_567 * DAY)})


def test_days_that_a_spreadsheet_dropped_are_noticed(read):
    times, _ = read({"In": stamps(ARRIVALS), "Stay": stamps(STAYS * 5, "%T")})
    assert "drops whole days" in times.guesses[0]


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("form", ["h:mm:ss", "[h]:mm", "mm:ss", "h:mm AM/PM", "d hh:mm"])
def test_cells_past_24_hours(read, form, epoch):
    stays = np.append(STAYS[3:], [DAY, 58 * DAY + 5, 75 * DAY])
    book = workbook({"In": moments(ARRIVALS), "Stay": (stays / DAY).tolist()}, form, epoch)
    assert_clean(read(book), stays=stays)


@pytest.mark.parametrize(
    "form",
    ["%y%m%d %T", "%d%m%y %T", "%m%d%y %H%M%S", "%d%m%Y %T", "%Y%m%d_%H%M%S", "%y%m%dT%H%M%S",
     "%y%m%d%H%M%S", "%d%m%Y%H%M%S", "%d%b%y:%T", "%d%b%Y:%T",
     pytest.param("%Y%m%d%H%M%S.000+0000", id="HL7"),
     pytest.param("%Y%m%d%H%M%S.000", id="HL7 with no zone")],
)  # fmt: skip
def test_compact_dates(read, form):
    cells = [[c.lstrip("0") for c in stamps(each, form)] for each in (ARRIVALS, ARRIVALS + STAYS)]
    assert_clean(read({"In": cells[0], "Out": cells[1]}))


@pytest.mark.parametrize(("form", "step"), [("%y%m%d", DAY), ("%d%m%y", DAY), ("%y%m%d%H%M", 60)])
def test_dates_that_look_like_numbers(read, form, step):
    arrivals = ARRIVALS // step * step
    cells = [list(map(int, stamps(each, form))) for each in (arrivals, arrivals + 3 * DAY)]
    assert_clean(read({"In": cells[0], "Out": cells[1]}), arrivals, 3 * DAY)


def test_a_date_and_a_time_that_both_lost_their_zeros(read):
    arrivals, _ = visits(start="2005-03-01")
    day, at = (list(map(int, stamps(arrivals, form))) for form in ("%y%m%d", "%H%M%S"))
    log = {"Day": day, "At": at, "Stay": spelt(DURATIONS["Go"])}
    assert_clean(read(log, "Day+At"), arrivals)


def test_ambiguous_compact_dates_stop(read):
    log = {"In": [f"{day:02}0324" for day in range(1, 10)], "Stay": "1:00:00"}
    with pytest.raises(InputError, match="--date-order"):
        read(log)
    assert np.ptp(read(log, date_order="dmy")[0].arrival) == 8 * DAY


SPELLINGS = {
    "%F %T": ["0", "-1", "0000-00-00 00:00:00", "1900-01-01", "1899-12-30 00:00:00", "infinity",
              "1970-01-01T00:00:00Z", "1753-01-01", "0001-01-01T00:00:00", "2999-12-31",
              "9999-12-31 23:59:59.997", "31-DEC-4712", "00:00:00"],
    "%d/%m/%y %T": ["12/31/9999", "31/12/99", "00/01/1900 00:00", "01/01/70 01:00"],
    "%Y%m%d%H%M%S": ["0", "00000000000000", "99991231235959", "19000101000000", "99999999"],
    "unix": [0, -1, 2**31 - 1, 2**32 - 1, 253_402_300_799, -2_208_988_800, "9999-12-31"],
    "milliseconds": [0, -1, 253_402_300_799_000, -62_135_596_800_000],
    "days": [0, -1, 1, 25_569, 2_958_465],
    "cells": [datetime.time(0), datetime.datetime(1900, 1, 1), datetime.datetime(9999, 12, 31)],
}  # fmt: skip
OTHERS = {
    "unix": np.ndarray.tolist,
    "milliseconds": lambda seconds: (1000 * seconds).tolist(),
    "days": lambda seconds: (seconds / DAY + 25_569).tolist(),
    "cells": moments,
}


@pytest.mark.parametrize("form", SPELLINGS)
def test_placeholders(read, form):
    """Among them MySQL's zero date, SQL Server's and .NET's limits, and Oracle's end of time."""
    write = OTHERS.get(form, lambda seconds: stamps(seconds, form))
    log, marks = {"In": write(ARRIVALS), "Out": write(ARRIVALS + STAYS)}, SPELLINGS[form]
    ends = [*marks, "", "still in", "Unknown", "läuft", "在院"]
    log["In"][:70] = (marks * 70)[:70]
    log["Out"][-len(ends) :] = ends
    times, rows = read(workbook(log) if form == "cells" else log)
    reasons = [(each.reason, each.rows) for each in rows.left_out()]
    assert reasons == [("has a zero or placeholder for its arrival", 70)]
    assert np.flatnonzero(times.is_open).tolist() == list(range(120 - len(ends), 120))
    assert np.isnan(times.stay[times.is_open]).all()
    np.testing.assert_allclose(times.arrival[70:], ARRIVALS[70:], rtol=0, atol=0.01)
    np.testing.assert_allclose(times.stay[70 : -len(ends)], STAYS[70 : -len(ends)], atol=0.01)


def test_durations_that_give_no_end(read):
    cells = ["", "RUNNING", "-1", "99999", "9999-12-31", "inf", "#VALUE!", "0", "3"]
    times, rows = read({"In": stamps(ARRIVALS[:9]), "Stay": cells}, duration_unit="hour")
    assert times.is_open.tolist() == [True] * 6 + [False] * 3
    assert rows.kept.tolist() == [True] * 6 + [False, False, True]


@pytest.mark.parametrize("start", ["1970-01-01", "1900-01-01", "1999-12-30", "2099-12-30"])
@pytest.mark.parametrize("days", [1, 60])
def test_a_log_of_that_time_has_no_placeholders(read, start, days):
    arrivals, _ = visits(start=start, days=days)
    assert_clean(read({"In": stamps(arrivals), "Out": stamps(arrivals + STAYS)}), arrivals)


def test_dates_shifted_over_a_century_have_no_placeholders(read):
    """MIMIC moves each patient's dates to a year after 2100."""
    arrivals, _ = visits(start="2110-01-01", days=90 * 365)
    arrivals[:2] = np.array(["2110-12-31T08", "2200-01-01T08"], "datetime64[s]").astype(int)
    assert_clean(read({"In": stamps(arrivals), "Out": stamps(arrivals + 60)}), arrivals, 60)


def swapped(seconds, share=1):
    """American dates, as a British spreadsheet takes them."""
    return [
        t.replace(month=t.day, day=t.month)
        if t.day <= 12 and n % share == 0
        else f"{t:%m/%d/%Y %T}"
        for n, t in enumerate(moments(seconds))
    ]


@pytest.mark.parametrize("columns", [["In"], ["Out"], ["In", "Out"]])
@pytest.mark.parametrize(
    ("start", "days"), [("2024-04-01", 60), ("2024-01-01", 366), ("2023-12-01", 45)]
)
def test_swapped_days_and_months_are_mended(read, columns, start, days):
    arrivals, stays = visits(1, 300, days, start)
    truth = {"In": arrivals, "Out": arrivals + stays}
    result = read({key: (swapped if key in columns else stamps)(truth[key]) for key in truth})
    assert_clean(result, arrivals, stays)
    assert [
        re.match(r"In '(\w+)', day and month", note)[1] for note in result[0].guesses
    ] == columns


def test_an_unsorted_workbook_of_swapped_dates(read):
    arrivals = np.random.default_rng(0).permutation(ARRIVALS)
    assert_clean(
        read(workbook({"In": swapped(arrivals), "Stay": spelt(DURATIONS["Go"])})), arrivals
    )


def test_a_swap_that_cannot_be_mended_stops(read):
    arrivals, stays = visits(count=400)
    for log in (
        {"In": swapped(arrivals, 2), "Stay": "1:00:00"},
        {"In": stamps(arrivals), "Out": swapped(arrivals + stays, 2)},
    ):
        with pytest.raises(InputError, match=r"day and month.*--date-order"):
            read(log)
        assert "may be swapped" in read(log, date_order="mdy")[0].guesses[-1]
    cells = [c if isinstance(c, str) else c.toordinal() - 693_594 for c in swapped(arrivals)]
    with pytest.raises(InputError, match="day and month"):
        read({"In": cells, "Stay": "1:00:00"})


def test_a_swapped_log_of_a_few_days_does_not_pass_in_silence(read):
    log = {"In": swapped(visits(days=2, start="2024-08-05")[0]), "Stay": "1:00:00"}
    assert "day and month swapped" in read(log)[0].guesses[0]
    with pytest.raises(InputError, match="day and month"):
        read(log | {"In": swapped(visits(days=3, start="2024-04-29")[0])})


@pytest.mark.parametrize("seed", range(40))
def test_a_clean_log_is_never_mended(seed):
    rng = np.random.default_rng(seed)
    start = pd.Timestamp("2023-01-01") + pd.Timedelta(days=int(rng.integers(365)))
    count, days = (int(np.exp(rng.uniform(2, top))) for top in (6, 7))
    arrivals, stays = visits(seed, count, days, start, int(rng.choice([600, DAY, 20 * DAY])))
    arrivals[: count // 10] -= stays[: count // 10]  # some were in before the log began
    order = rng.permutation(count) if seed % 2 else np.arange(count)
    frame = pd.DataFrame({"In": stamps(arrivals[order]), "Out": stamps((arrivals + stays)[order])})
    roles = {"arrival": "In", "departure": "Out"}
    rows = LogRows(frame, roles, (), None, None)
    assert_clean((read_times(rows, TimeFormat(), roles), rows), arrivals[order], stays[order])


def test_rows_that_are_events_have_no_stay(read):
    times, rows = read({"In": stamps(ARRIVALS)})
    assert times.arrival.tolist() == ARRIVALS.tolist()
    assert (rows.kept.all(), np.isnan(times.stay).all(), times.is_open.any()) == (True, True, False)


@pytest.mark.parametrize(
    "kind",
    [np.float64, np.float32, decimal.Decimal, fractions.Fraction,
     lambda n: pd.Timedelta(seconds=n), lambda n: np.timedelta64(int(n * 1e9), "ns")],
)  # fmt: skip
def test_a_frame_of_objects(read, kind):
    stays = 1.125 + np.arange(115) / 4  # which could pass for 1,125
    cells = [*map(kind, stays.tolist()), "n/a", pd.NA, pd.NaT, None, np.float32("nan")]
    arrivals = list(ARRIVALS.astype("datetime64[s]").astype("datetime64[ns]"))
    times, rows = read(
        pd.DataFrame({"In": arrivals, "Stay": cells}, dtype=object), duration_unit="second"
    )
    assert (times.stay[:115].tolist(), times.arrival.tolist()) == (
        stays.tolist(),
        ARRIVALS.tolist(),
    )
    assert (times.is_open.sum(), rows.kept.all()) == (5, True)


def save_as_xlsxwriter(book, path, value=b"0", request=b'fullCalcOnLoad="1"'):
    """XlsxWriter stores 0 as a formula's value, and asks for a calculation on loading."""
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            part = re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % value, source.read(name))
            target.writestr(name, part.replace(b'fullCalcOnLoad="1"', request))
    return path


def test_a_formula_that_was_never_computed_is_refused(tmp_path):
    book = workbook({"name": ["a"], "cost": ["=0.1*2"], "mean": [1]})
    book.active.title = "stations"
    classes = book.create_sheet("classes")
    for row in (["name", "rate", "path"], ["calls", 2, "a"]):
        classes.append(row)
    path = tmp_path / "net.xlsx"
    with pytest.raises(InputError, match=r"formula in B2 has no value.*save it"):
        lossnet.load(save_as_xlsxwriter(book, path))
    assert lossnet.load(save_as_xlsxwriter(book, path, b"0.2")).stations["a"].cost == 0.2
    assert lossnet.load(save_as_xlsxwriter(book, path, request=b"")).stations["a"].cost == 0


def test_a_log_needs_values_only_for_the_formulas_that_it_uses(read, tmp_path):
    log = {"In": stamps(ARRIVALS), "Stay": spelt(DURATIONS["Go"]), "Fee": ["=1+1"] * 120}
    assert_clean(read(save_as_xlsxwriter(workbook(log), tmp_path / "a.xlsx")))
    log["Stay"][3] = "=1/24"
    for source in (save_as_xlsxwriter(workbook(log), tmp_path / "a.xlsx"), workbook(log)):
        with pytest.raises(InputError, match="formula in B5 has no value"):
            read(source)


@pytest.mark.parametrize("is_swapped", [True, False])
def test_date_cells_among_text_show_a_swap_in_an_unsorted_year(read, is_swapped):
    arrivals = np.random.default_rng(0).permutation(visits(0, 400, 366, "2024-01-01")[0])
    cells = [
        (at.replace(month=at.day, day=at.month) if at.day <= 12 else f"{at:%d/%m/%Y %T}")
        if is_swapped
        else (at if n % 2 else f"{at:%d/%m/%Y %T}")
        for n, at in enumerate(moments(arrivals))
    ]
    times, _ = read(workbook({"In": cells, "Stay": ["1h"] * 400}))
    assert times.arrival.tolist() == arrivals.tolist()


def test_time_cells_around_the_day_that_never_was(read):
    days = [0.25, 1.5, 58.25, 59.25, 60, 60.25, 59.5, 60.75, 61.25]
    book = workbook({"In": moments(ARRIVALS[:9]), "Stay": days})
    for cell in book.active["B"][1:]:
        cell.number_format = "h:mm:ss"
    assert (read(book)[0].stay / DAY).tolist() == days


def test_a_unit_taken_from_one_letter_is_noted():
    roles = {"arrival": "t", "duration": "s"}
    rows = LogRows(pd.DataFrame({"t": range(9), "s": 2}), roles, (), None, None)
    times = read_times(rows, TimeFormat(time_unit="day"), roles)
    assert times.stay.tolist() == [2] * 9 and "read in seconds" in times.guesses[0]


@pytest.mark.parametrize("zone", [None, "America/St_Johns", "Europe/London"])
@pytest.mark.parametrize("end", ["Out", "Stay"])
def test_typed_columns_of_a_frame(read, zone, end):
    arrivals, stays = visits(start="2024-03-01")
    start = pd.Series(pd.to_timedelta(arrivals * 1_000 + arrivals % 2 * 250, "ms"))
    start = pd.Timestamp(0, tz=zone and "UTC") + start
    start = start.dt.tz_convert(zone) if zone else start
    stay = pd.Series(pd.to_timedelta(stays, "s")).mask(np.arange(len(stays)) == 3)
    times, _ = read(pd.DataFrame({"In": start, end: start + stay if end == "Out" else stay}))
    assert times.arrival.tolist() == (arrivals + arrivals % 2 / 4).tolist()
    np.testing.assert_array_equal(times.stay, stay.dt.total_seconds())
