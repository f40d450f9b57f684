"""A log as people save it must read like a clean one, and no row may vanish."""

import datetime
import random
import zoneinfo

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lossnet import InputError
from lossnet.files.logs.dates import split_stamps
from lossnet.files.logs.log import read_log
from lossnet.files.logs.rows import read_conditions
from lossnet.files.logs.times import TimeFormat

START = datetime.datetime(2024, 1, 8)  # a Monday
HOURS = np.arange(40) * 6.0  # so that midnight and noon occur
STAYS = 0.25 + np.arange(40) % 7 * 1.5
VISITS = [
    (START + datetime.timedelta(hours=at), START + datetime.timedelta(hours=at + stay))
    for at, stay in zip(HOURS, STAYS, strict=True)
]


def written(form="%Y-%m-%d %H:%M:%S", header="In,Out"):
    return f"{header}\n" + "".join(f"{a:{form}},{b:{form}}\n" for a, b in VISITS)


CLEAN = written()


@pytest.fixture
def read(tmp_path):
    def run(log, roles=(), where=None, between=(None, None), encoding="utf-8", **spelling):
        if isinstance(log, str):
            (tmp_path / "log.csv").write_text(log, encoding)
            log = tmp_path / "log.csv"
        roles = (
            {"arrival": "In"} | ({} if "duration" in roles else {"departure": "Out"}) | dict(roles)
        )
        conditions = read_conditions(where)
        log = read_log(log, roles, conditions, between, TimeFormat(**spelling), None, None)
        assert len(log.stay) + sum(each.rows for each in log.left_out) == log.rows
        return log

    return run


def assert_clean(log):
    assert (log.origin, log.time_unit, log.left_out) == (START, "hour", ())
    assert log.clock == pytest.approx(HOURS)
    assert log.stay == pytest.approx(STAYS)


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%dT%H:%M:%S.000Z", "%Y/%m/%d %H:%M", "%d/%m/%Y %H:%M", "%m/%d/%y %I:%M:%S %p",
     "%d.%m.%Y %H.%M", "%d-%b-%y %I:%M%p", '"%A, %B %d, %Y %I:%M %p"', "%a %b %d %H:%M:%S %Y",
     "%H:%M %d/%m/%Y", "%Y%m%dT%H%M%S", "%Y%m%d%H%M", "%y-%m-%d %H:%M", "%Y年%m月%d日 %H:%M",
     "%Y-%m-%d %H:%M:%S+05:30", "%d %b %Y %H:%M EST", "%d%b%Y:%H:%M:%S", "%d/%m/%Y %Hh%M"],
)  # fmt: skip
def test_spellings_of_time(read, form):
    assert_clean(read(written(form)))


@given(st.datetimes(datetime.datetime(1000, 1, 1)), st.sampled_from(["%H:%M:%S", "%I:%M:%S %p"]))
def test_any_moment_reads_as_the_standard_library_has_it(moment, form):
    seconds = (moment.replace(microsecond=0) - datetime.datetime(1970, 1, 1)).total_seconds()
    assert split_stamps([f"{moment:%d/%m/%Y {form}}"]).clock("dmy")[0] == seconds


LAYOUTS = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "title": "Visits, by time in\nPrinted on Monday\n\n" + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n,\n\n"),
    "heading": CLEAN.replace("In,Out", " IN , out_"),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",\r\n"),
    "dropped midnights": CLEAN.replace(" 00:00:00", ""),
    "unsorted": "\n".join(["In,Out", *random.Random(1).sample(CLEAN.split("\n")[1:], 41)]),
}


@pytest.mark.parametrize("text", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(read, text):
    assert_clean(read(text, encoding="utf-16"))


def test_date_and_time_in_separate_columns(read):
    assert_clean(read(written("%d/%m/%Y,%H:%M", "In date,In time,Out date,Out time")))
    text = "Day,From,To\n" + "".join(f"{a:%F,%H:%M},{b:%H:%M}\n" for a, b in VISITS)
    assert_clean(read(text, {"arrival": "Day+From", "departure": "Day+To"}))
    assert_clean(read(text, {"arrival": "Day,From", "departure": "To"}))
    with pytest.raises(InputError, match=r"--arrival \"DATE\+From\""):
        read(text, {"arrival": "From", "departure": "To"})


def test_a_workbook_and_a_frame(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["About this export"])
    sheet = book.create_sheet("Visits")
    for row in (["Title"], [], ["In", "Out", "Day", "At", "Stay"]):
        sheet.append(row)
    for a, b in VISITS:
        sheet.append([a, b, a.date(), a.time(), b - a])
    book.save(tmp_path / "log.xlsx")
    assert_clean(read(tmp_path / "log.xlsx"))
    assert_clean(read(tmp_path / "log.xlsx", {"arrival": "Day+At", "duration": "Stay"}))
    assert_clean(read(pd.DataFrame(VISITS, columns=["In", "Out"])))


@pytest.mark.parametrize(
    ("heading", "spell", "options"),
    [
        ("LOS_hours", lambda hours: f"{hours}".replace(".", ","), {}),
        ("Stay (min)", lambda hours: f"{hours * 60}", {}),
        ("Stay", lambda hours: f"{hours * 3600:,.1f}", {"duration_unit": "second"}),
        ("Stay", lambda hours: f"{hours // 1:.0f}:{hours % 1 * 60:02.0f}:00", {}),
        ("Stay", lambda hours: f"{hours // 1:.0f} h {hours % 1 * 60:.0f} min", {}),
    ],
)
def test_durations(read, heading, spell, options):
    rows = (f"{a};{spell(stay)}\n" for (a, _), stay in zip(VISITS, STAYS, strict=True))
    assert_clean(read(f"In;{heading}\n" + "".join(rows), {"duration": heading}, **options))


def test_a_duration_without_a_unit_stops(read):
    with pytest.raises(InputError, match="--duration-unit"):
        read("In,Stay\n" + "".join(f"{a},3\n" for a, _ in VISITS), {"duration": "Stay"})


@pytest.mark.parametrize(("origin", "per_hour"), [(45_299, 1 / 24), (1_704_672_000, 3_600)])
def test_spreadsheet_and_unix_numbers(read, origin, per_hour):
    times = origin + per_hour * np.array([HOURS, HOURS + STAYS]).T
    log = read("In,Out\n" + "".join(f"{a:.7f},{b:.7f}\n" for a, b in times))
    assert_clean(log)
    assert "--time-unit" in log.notes[0]


def test_bare_numbers_keep_their_scale(read):
    log = read("In,Out\n" + "".join(f"{n},{n + 0.5}\n" for n in range(10)))
    assert (log.time_unit, log.origin, log.stay.mean()) == (None, None, 0.5)


def test_ambiguous_dates_stop_and_name_the_option(read):
    text = "\n".join(written("%d/%m/%Y %H:%M").split("\n")[:12])
    with pytest.raises(InputError, match=r"'08/01/2024' may have.*--date-order dmy"):
        read(text)
    assert read(text, date_order="dmy").origin == START
    assert read(text, date_order="mdy").origin == datetime.datetime(2024, 7, 29)
    with pytest.raises(InputError, match="'01/14/2024' has the month first"):
        read(written("%d/%m/%Y %H:%M").replace("14/01", "01/14"))


@pytest.mark.parametrize("first_day", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize("way", ["offsets", "local", "utc"])
def test_clock_changes_alter_neither_stays_nor_the_hour_of_arrival(read, first_day, way):
    london = zoneinfo.ZoneInfo("Europe/London")
    arrivals = pd.date_range(f"{first_day} 22:00", periods=6, freq="D").tz_localize(london)
    frame = pd.DataFrame({"In": arrivals, "Out": arrivals + pd.Timedelta(hours=10)})
    if way != "offsets":
        frame = frame.map(lambda t: t.tz_localize(None) if way == "local" else t.tz_convert("UTC"))
    log = read(frame.to_csv(index=False), timezone=None if way == "offsets" else "europe/london")
    assert log.stay.tolist() == [10] * 6
    assert (log.clock % 24).tolist() == [22] * 6
    assert abs(np.ptp(log.arrival) - 5 * 24) == 1


def test_a_departure_in_the_repeated_hour(read):
    log = read(CLEAN + "2024-10-27 01:50,2024-10-27 01:10\n" * 9, timezone="Europe/London")
    assert log.stay[-1] == pytest.approx(20 / 60)


def test_every_row_left_out_is_counted_by_reason(read):
    faults = {
        "has no arrival": ",2024-01-09 10:00",
        "has no departure": "2024-01-09 10:00,NULL",
        "has an unreadable arrival": "2024-02-30 10:00,2024-01-09 10:00",
        "has an unreadable departure": "2024-01-09 10:00,2024-01-09 25:00",
        "has a stay that is not positive": "2024-01-09 10:00,2024-01-09 09:00",
        "has more cells than the header": "2024-01-09 10:00,2024-01-09 11:00,5",
        "repeats the header": "In,Out",
        "arrives far outside the rest of the log": "2004-01-09 10:00,2004-01-09 11:00",
        "stays many times longer than the whole log": "2024-01-09 10:00,2204-01-09 11:00",
    }
    log = read(CLEAN + "\n".join(faults.values()))
    counted = {each.reason: (each.rows, each.first_row) for each in log.left_out}
    assert counted == {reason: (1, row) for row, reason in enumerate(faults, start=42)}
    assert log.stay == pytest.approx(STAYS)


def test_a_stray_quote_swallows_no_rows(read):
    text = CLEAN.replace("\n", ",note\n")
    with pytest.raises(InputError, match="line 2 opens a quote"):
        read(text.replace("00,note", '00,"note', 1))
    assert_clean(read(text.replace("00,note", '00,"two,\nlines"')))


LABELLED = "In,Out,Ward,Id\n" + "".join(
    f"{a},{b},{['ICU', 'ICU', ' icu', 'Day'][n % 4]},{n}\n" for n, (a, b) in enumerate(VISITS)
)


def test_filters(read):
    assert read(LABELLED, {"station": "ward"}).stations == ("Day", "ICU")
    for where, count in [("Ward=icu", 30), ("Ward!=ICU", 10), ({"Ward": ["ICU", "Day"]}, 40)]:
        assert len(read(LABELLED, where=where).stay) == count
    log = read(LABELLED, between=("2024-01-09", "2024-01-12"))
    assert (len(log.stay), log.unselected) == (12, 28)
    with pytest.raises(InputError, match=r"no row has Ward = 'ICV'. Did you mean 'ICU'"):
        read(LABELLED, where="Ward=ICV")


def test_a_row_given_twice_counts_once(read):
    log = read(LABELLED + LABELLED.split("\n")[3], {"id": "Id", "station": "Ward"})
    assert [(each.reason, each.first_row) for each in log.left_out] == [
        ("repeats an earlier row", 42)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("In,Out\n", "no rows"),
        (CLEAN.replace("Out", "Outs"), "no column 'Out' for --departure. Did you mean 'Outs'"),
        (CLEAN.replace("Out", "Out,Out"), "2 columns are 'Out'"),
        ("In,Out\n" + "soon,later\n" * 9, r"(?s)0 usable.*9 left out: has an unreadable arrival"),
        ("In,Out\n" + ",later\n" * 9, "0 usable"),
        (CLEAN.replace("06:00:00", "06:00:00Z"), "--timezone"),
    ],
    ids=lambda text: text[:20],
)
def test_unusable_logs(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)
