"""Open stays, refusals, events and legs must give the visits that a clean file does."""

import numpy as np
import pandas as pd
import pytest

from lossnet import InputError, load
from lossnet.files import sheets
from lossnet.files.logs.log import read_log
from lossnet.files.logs.rows import read_conditions
from lossnet.files.logs.times import TimeFormat

START = pd.Timestamp("2024-04-01")  # a Monday
DAY = 86_400
IN_OUT = {"arrival": "In", "departure": "Out"}
BY_ID = IN_OUT | {"id": "Id"}
EVENTS = {"arrival": "At", "id": "Id"}


def stamps(seconds, form="%Y-%m-%d %H:%M:%S"):
    return (START + pd.to_timedelta(np.asarray(seconds), "s")).strftime(form).to_numpy(copy=True)


def draw(count=300, span=60 * DAY, mean=3 * DAY, seed=1):
    rng = np.random.default_rng(seed)
    arrival = np.sort(rng.choice(span, count, replace=False))
    return arrival, rng.gamma(1.5, mean / 1.5, count).astype(int) + 30


A, S = draw()
IDS = np.arange(len(A))


@pytest.fixture
def read(tmp_path):
    def run(*tables, roles=IN_OUT, refused=None, event=None, until=None, unit="second", **more):
        table = pd.concat(map(pd.DataFrame, tables)).sample(frac=1, random_state=0)
        table.to_csv(path := tmp_path / "log.csv", index=False)
        refusals = read_conditions(refused, "--refused")
        spelling = TimeFormat(time_unit=unit, **more)
        log = read_log(path, roles, [], (None, until), spelling, None, None, refusals, event)
        assert len(log.stay) + log.rows_left_out + log.joined == log.rows == len(table)
        assert (np.isnan(log.stay) == log.is_refused).all()
        return log

    return run


def visits(arrival=A, stay=S, **others):
    return {"In": stamps(arrival), "Out": stamps(arrival + stay), **others}


def cut(arrival, stay, taken, blank=""):
    out = np.where(arrival + stay > taken, blank, stamps(arrival + stay))
    return {"In": stamps(arrival), "Out": out}


def reasons(log):
    return {each.reason: each.rows for each in log.left_out}


def assert_visits(log, arrival=A, stay=S):
    offset = (pd.Timestamp(log.origin) - START).total_seconds()
    assert log.arrival + offset == pytest.approx(arrival, abs=1e-3)
    assert log.stay == pytest.approx(stay, abs=1e-3, nan_ok=True)


def assert_cut(log, arrival, stay, taken):
    """Those in at `taken` are open, up to the last moment that the log shows."""
    is_open = arrival + stay > taken
    last = max(arrival.max(), (arrival + stay)[~is_open].max())
    assert is_open.any() and log.is_open.tolist() == is_open.tolist()
    assert_visits(log, arrival, np.where(is_open, last - arrival, stay))


@pytest.mark.parametrize(
    ("names", "blank"),
    [
        (("In", "Out"), ""),
        (("acctstarttime", "acctstoptime"), "NULL"),
        (("Start", "End"), "Unknown"),
    ],
    ids=["blank", "FreeRADIUS radacct", "Slurm sacct"],
)
@pytest.mark.parametrize("taken", [60 * DAY, 64 * DAY])
def test_open_stays_run_to_when_the_log_was_taken(read, names, blank, taken):
    table = dict(zip(names, cut(A, S, taken, blank).values(), strict=True))
    assert_cut(read(table, roles=dict(zip(IN_OUT, names, strict=True))), A, S, taken)


def test_omop_gives_those_still_in_the_time_of_the_extract(read):
    names = {"arrival": "visit_start_datetime", "departure": "visit_end_datetime"}
    so_far = np.minimum(S, 60 * DAY - A)
    log = read(dict(zip(names.values(), visits(A, so_far).values(), strict=True)), roles=names)
    assert log.is_open.tolist() == (so_far < S).tolist()
    assert_visits(log, A, so_far)


def test_a_daily_closing_time_is_no_extract(read):
    assert not read(visits(A, DAY - A % DAY)).is_open.any()


def test_until_does_not_move_the_time_that_the_log_was_taken(read):
    whole, part = (read(cut(A, S, 60 * DAY), until=until) for until in (None, "2024-05-28"))
    assert part.is_open.any() and part.stay.tolist() == whole.stay[: len(part.stay)].tolist()
    assert part.caution is None and part.unselected == len(A) - len(part.stay)


def test_a_mistyped_departure_does_not_move_it_either(read):
    table = cut(A, S, 60 * DAY)
    clean = read(table)
    table["Out"][100] = table["Out"][100].replace("2024", "2025")
    log = read(table)
    assert log.stay[log.is_open].tolist() == clean.stay[clean.is_open].tolist()


@pytest.mark.parametrize("every", [1_000, 10, 3])
def test_old_blanks_among_short_calls_are_missing(read, every):
    table = visits(*draw(mean=180))
    table["Out"][:-1:every] = ""
    log = read(table)
    assert not log.is_open.any()
    assert reasons(log) == {"has no departure": (table["Out"] == "").sum()}


@pytest.mark.parametrize("seed", range(3))
def test_open_and_missing_ends_together(read, seed):
    arrival, stay = draw(2_000, 150 * DAY, 8 * DAY, seed)
    table, is_missing = cut(arrival, stay, 150 * DAY), np.arange(2_000) % 10 == 0
    table["Out"][is_missing] = ""
    log = read(table)
    expected = ((arrival + stay > 150 * DAY) & ~is_missing).sum()
    assert log.is_open.sum() == pytest.approx(expected, abs=3 * (0.1 * expected) ** 0.5)
    so_far = np.minimum(stay, 150 * DAY - arrival)[~is_missing]
    assert log.stay.sum() == pytest.approx(so_far.sum(), rel=0.02)


def test_each_station_has_its_own_idea_of_too_long(read):
    calls, ward = visits(*draw(mean=180, seed=2), Unit="desk"), draw(mean=20 * DAY)
    calls["Out"][250] = ""
    log = read(calls, cut(*ward, 60 * DAY) | {"Unit": "ward"}, roles=IN_OUT | {"station": "Unit"})
    assert reasons(log) == {"has no departure": 1}
    assert log.is_open.sum() == (sum(ward) > 60 * DAY).sum()


def test_a_slow_minority_stays_open_with_a_caution(read):
    arrival, stay = draw(1_200, 150 * DAY, DAY)
    stay[::30] *= 100
    log = read(cut(arrival, stay, 150 * DAY))
    assert_cut(log, arrival, stay, 150 * DAY)
    assert "only missing" in log.caution


def test_those_already_in_are_kept_and_mistyped_years_are_not(read):
    arrival, stay = draw(span=20 * DAY, mean=10 * DAY)
    early = visits(np.array([-100, -200]) * DAY, np.array([105, 203]) * DAY)
    typos = {"In": ["2023-04-05", "2014-04-05", "2023-04-06"], "Out": ["2024-04-09"] * 2 + [""]}
    log = read(visits(arrival, stay), early, typos)
    assert log.stay[:2].tolist() == [203 * DAY, 105 * DAY]
    assert (len(log.stay), log.rows_left_out) == (302, 3)


REFUSED = IDS % 5 == 0


@pytest.mark.parametrize(
    ("column", "served", "lost", "refused", "out"),
    [
        ("disposition", "ANSWERED", ["BUSY", "CONGESTION"],
         ["disposition=BUSY", "disposition=congestion"], stamps(A)),
        ("status", "completed", ["busy", "failed"], "status!=completed", stamps(A + 4)),
        ("hangup_cause", "NORMAL_CLEARING", ["NORMAL_CIRCUIT_CONGESTION"],
         {"hangup_cause": "NORMAL_CIRCUIT_CONGESTION"}, "0"),
        ("Bed", "7", ["", "NULL"], "Bed=", "see notes"),
    ],
    ids=["Asterisk CDR", "Twilio", "FreeSWITCH", "blank"],
)  # fmt: skip
def test_refusals_whatever_their_departure(read, column, served, lost, refused, out):
    table = visits(Id=np.where(REFUSED, "", IDS.astype(str)), Unit=np.where(REFUSED, "", "ICU"))
    table["Out"] = np.where(REFUSED, out, table["Out"])
    table[column] = np.where(REFUSED, np.resize(lost, len(A)), served)
    log = read(table, roles=BY_ID | {"station": "Unit"}, refused=refused)
    assert_visits(log, A, np.where(REFUSED, np.nan, S))
    assert (log.stations, log.left_out, log.is_open.any()) == (("ICU",), (), False)


def test_refusals_with_no_station_go_where_their_class_does(read):
    kind = np.where(IDS % 2, "a", "b")
    table = visits(Kind=kind, Unit=np.where(REFUSED, "diverted", kind))
    log = read(table, roles=IN_OUT | {"station": "Unit", "class": "Kind"}, refused="Unit=diverted")
    assert log.stations == log.labels and log.station.tolist() == log.label.tolist()
    assert "60 refusals" in log.notes[0]


def test_a_busy_leg_of_an_answered_call_is_no_refusal(read):
    legs = visits(Id=IDS, Was="ok"), visits(A, 0 * S, Id=IDS, Was="busy")
    assert_visits(read(*legs, roles=BY_ID, refused="Was=busy"))


@pytest.mark.parametrize(
    ("refused", "message"),
    [
        ("Was", "--refused 'Was' has no ="),
        ("Wos=x", "no column 'Wos' for --refused"),
        ("Was=okk", "--refused: .*Did you mean 'ok'"),
        ("Was!=okk", "--refused: .*Did you mean 'ok'"),
        ("Was=ok", "300 have no end, or match --refused"),
    ],
)
def test_mistakes_in_refused(read, refused, message):
    with pytest.raises(InputError, match=message):
        read(visits(Was="ok"), refused=refused)


def events(value, times, ids=IDS, **others):
    return {"Id": ids, "What": value, "At": stamps(times), **others}


@pytest.mark.parametrize(
    ("event", "start", "end", "extra"),
    [
        ("What", "zulu", "alpha", None),
        ("What=start,complete|ate_abort", "start", np.where(IDS % 9, "complete", "ate_abort"),
         "schedule"),
        ("What=Start,Stop", "Start", "Stop", "Interim-Update"),
    ],
    ids=["unnamed", "XES lifecycle", "RADIUS Acct-Status-Type"],
)  # fmt: skip
def test_events(read, event, start, end, extra):
    others = [events(extra, A + 9)] if extra else []
    log = read(events(start, A), events(end, A + S), *others, roles=EVENTS, event=event)
    assert_visits(log)
    assert log.caution is None and log.unselected == log.rows_left_out == len(others) * len(A)


def test_events_cut_off_at_both_ends(read):
    table = pd.concat(map(pd.DataFrame, (events("in", A), events("out", A + S))))
    since, taken = 10 * DAY, 60 * DAY
    log = read(table[table.At.between(*stamps([since, taken]))], roles=EVENTS, event="What")
    assert_cut(log, A[since <= A], S[since <= A], taken)
    assert log.rows_left_out == ((since > A) & (since <= A + S)).sum() and log.caution is None


def test_station_and_class_on_one_event_only(read):
    unit, kind = np.where(IDS % 2, "a", "b"), np.where(IDS % 3, "x", "y")
    both = events("in", A, Unit=unit), events("out", A + S, Kind=kind)
    log = read(*both, roles=EVENTS | {"station": "Unit", "class": "Kind"}, event="What")
    assert_visits(log)
    assert np.array(log.stations)[log.station].tolist() == unit.tolist()
    assert np.array(log.labels)[log.label].tolist() == kind.tolist()


@pytest.mark.parametrize("has_stations", [True, False])
def test_an_end_and_the_next_start_at_one_instant(read, has_stations):
    move = A + S // 2
    first = events("in", A, Unit="a"), events("out", move, Unit="a")
    second = events("in", move, Unit="b"), events("out", A + S, Unit="b")
    roles = EVENTS | ({"station": "Unit"} if has_stations else {})
    log = read(*first, *second, roles=roles, event="What")
    assert (len(log.stay), log.stay.sum()) == (len(A) * (1 + has_stations), S.sum())


def test_an_event_that_refuses(read):
    served = (events(what, at[~REFUSED], IDS[~REFUSED]) for what, at in (("in", A), ("out", A + S)))
    lost = events("rejected", A[REFUSED], IDS[REFUSED])
    log = read(*served, lost, roles=EVENTS, event="What", refused="What=rejected")
    assert_visits(log, A, np.where(REFUSED, np.nan, S))


@pytest.mark.parametrize("seed", range(8))
def test_any_rows_of_reused_ids_cover_the_hours_that_a_calendar_shows(read, seed):
    rng = np.random.default_rng(seed)
    ids, hour, length = rng.integers(0, 12, 150), rng.integers(0, 200, 150), rng.integers(0, 9, 150)
    busy = np.zeros((12, 210), dtype=int)
    for who, first, count in zip(ids, hour, length, strict=True):
        busy[who, first : first + count] = 1
    edges = np.diff(busy, prepend=0)
    (who, begins), ends = np.nonzero(edges > 0), np.nonzero(edges < 0)[1]
    expected = sorted(zip(begins, ends - begins, strict=True))
    legs = read(visits(hour * 3_600, length * 3_600, Id=ids), roles=BY_ID, unit="hour")
    both = events("in", begins * 3_600, who), events("out", ends * 3_600, who)
    paired = read(*both, roles=EVENTS, event="What", unit="hour")
    for log in (legs, paired):
        assert sorted(zip(log.arrival, log.stay, strict=True)) == expected


def test_ids_that_are_busy_beds_do_not_swap_start_and_end(read):
    at, bed = np.arange(100) * 1_000, np.arange(100) % 5
    both = events("discharge", at, bed), events("admit", at + 200, bed)
    with pytest.raises(InputError, match="unclear whether"):
        read(*both, roles=EVENTS, event="What")
    log = read(*both, roles=EVENTS, event="What=admit,discharge")
    assert set(log.stay[~log.is_open]) == {4_800}


@pytest.mark.parametrize(
    ("roles", "event", "message"),
    [
        ({"arrival": "At"}, "What", "Give --id"),
        (EVENTS | {"departure": "At"}, "What", "Leave out --departure"),
        (EVENTS, "What", r"has 3: 'in', 'move', 'out'.*What=START,END"),
        (EVENTS, "What=in", "two different values"),
        (EVENTS, "What=in,IN", "two different values"),
        (EVENTS, "What=in,outt", "Did you mean 'out'"),
        (EVENTS, "Wat", "no column 'Wat' for --event"),
    ],
)
def test_mistakes_in_event(read, roles, event, message):
    table = events("in", A), events("move", A + 5), events("out", A + S)
    with pytest.raises(InputError, match=message):
        read(*table, roles=roles, event=event)


@pytest.mark.parametrize(
    ("columns", "gap"),
    [
        (("intime", "outtime", "hadm_id", "careunit"), 0),
        (("visit_detail_start_datetime", "visit_detail_end_datetime", "visit_occurrence_id",
          "care_site_id"), 1),
        (("In", "Out", "Id", "Unit"), 60),
    ],
    ids=["MIMIC-IV transfers", "OMOP visit_detail", "23:59 to 00:00"],
)  # fmt: skip
def test_bed_moves(read, columns, gap):
    move = A + S // 2
    beds = visits(A, move - A - gap), visits(move, 0 * S), visits(move, A + S - move)
    tables = [
        dict(zip(columns, (*bed.values(), IDS, "ICU"), strict=True)) | {"Kind": kind}
        for bed, kind in zip(beds, "abc", strict=True)
    ]
    roles = dict(zip((*BY_ID, "station"), columns, strict=True)) | {"class": "Kind"}
    log = read(*tables, roles=roles)
    assert_visits(log)
    assert (log.joined, log.left_out, log.labels) == (600, (), ("a",))
    assert "900 rows were joined into 300" in log.notes[0] and "overlaps" not in log.notes[0]


def test_an_open_last_leg(read):
    move = A + np.minimum(S // 2, (A.max() - A) // 2)
    legs = visits(A, move - A, Id=IDS), cut(move, A + S - move, 60 * DAY) | {"Id": IDS}
    assert_cut(read(*legs, roles=BY_ID), A, S, 60 * DAY)


def test_asterisk_gives_a_record_for_each_phone_that_rang(read):
    arrival, stay = draw(span=DAY, mean=120)
    legs = [
        {"linkedid": IDS, "start": stamps(arrival + late), "duration": length}
        for late, length in ((0, stay), (0, 12), (1, 11), (2, ""))
    ]
    roles = {"arrival": "start", "duration": "duration", "id": "linkedid"}
    log = read(*legs, roles=roles, duration_unit="second")
    assert_visits(log, arrival, stay)
    assert f"removed {23 * 300 / (stay.sum() + 23 * 300):.0%} of the load" in log.notes[0]


def test_slurm_gives_a_row_for_each_step_of_a_job(read):
    form = "%Y-%m-%dT%H:%M:%S"
    steps = [
        {"JobID": IDS, "Start": stamps(A + late, form), "End": stamps(A + S - early, form)}
        for late, early in ((0, 0), (0, 0), (3, 5))
    ]
    assert_visits(read(*steps, roles={"arrival": "Start", "departure": "End", "id": "JobID"}))


def test_a_return_after_a_real_pause_is_a_new_visit(read):
    log = read(visits(Id=IDS), visits(A + S + 600, S, Id=IDS), roles=BY_ID)
    assert (len(log.stay), log.joined, log.notes) == (600, 0, ())


def test_a_few_long_stays_matter_and_many_empty_ones_do_not(read):
    long = visits(A[:3], np.full(3, 30 * DAY), Unit="")
    log = read(visits(Unit="a"), long, roles=IN_OUT | {"station": "Unit"})
    share = 90 * DAY / (90 * DAY + S.sum())
    assert log.left_out[0].load == pytest.approx(share)
    assert f"3 of 303 rows could not be used, and may be {share:.0%}" in log.caution
    log = read(visits(A, np.where(IDS % 10, S, 0)))
    assert log.rows_left_out == 30 and log.caution is None


def test_same_day_stays_in_dates_alone_are_load(read):
    nights = IDS % 3
    log = read({"In": stamps(A, "%Y-%m-%d"), "Out": stamps(A + nights * DAY, "%Y-%m-%d")})
    assert log.left_out[0].load == pytest.approx(100 / 3 / (300 + 100 / 3))
    assert "10% of the load" in log.caution


def test_too_large_a_network_file_gets_one_message(tmp_path):
    with (path := tmp_path / "big.toml").open("wb") as file:
        file.truncate(17 * 2**20)
    with pytest.raises(InputError) as error:
        load(path)
    assert str(error.value) == f"{path}: is over the limit of 16 MB. Split it."


@pytest.mark.parametrize("line_end", [b"\n", b"\r"])
def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path, monkeypatch, line_end):
    (path := tmp_path / "log.csv").write_bytes(b"In,Out" + (line_end + b"1") * 20_000_001)
    monkeypatch.delattr(sheets, "_csv_rows")
    with pytest.raises(InputError, match="over the limit of 20,000,000 rows"):
        read_log(path, IN_OUT, [], (None, None), TimeFormat(), None, None)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("slower", [100, 10_000])
def test_a_fifth_of_the_stays_outlast_the_log(read, seed, slower):
    arrival, stay = draw(600, 20 * DAY, DAY, seed)
    stay[::5] = np.minimum(stay[::5] * slower, 900 * DAY)
    log = read(cut(arrival, stay, 20 * DAY))
    assert log.is_open.sum() == (arrival + stay > 20 * DAY).sum()
    assert "read as still open" in log.caution


def test_ends_read_as_missing_raise_a_caution_whose_remedy_works(read):
    arrival, stay = draw(1_000, 100 * DAY, DAY)
    stay[:-200:100] = 200 * DAY  # too few for the caution on rows left out
    log = read(cut(arrival, stay, 100 * DAY))
    so_far = np.minimum(stay, 100 * DAY - arrival)
    assert reasons(log) == {"has no departure": 8}
    assert f"at least {so_far[:-200:100].sum() / so_far.sum():.0%} of the load" in log.caution
    assert_visits(read(visits(arrival, so_far)), arrival, so_far)
