"""Logs that read without a fault, but would give a confident wrong answer."""

import heapq
import warnings

import numpy as np
import pandas as pd
import pytest

import lossnet
from lossnet.plugin import erlang_b
from lossnet.tasks.fit.hidden.occupancy import Occupancy

YEAR = 24 * 365


def visits(seed, rate=0.2, mean=72, start=0):
    rng = np.random.default_rng(seed)
    arrivals = np.sort(rng.uniform(start, YEAR, rng.poisson(rate * (YEAR - start))))
    return arrivals, rng.gamma(2, mean / 2, len(arrivals))


def frame(arrivals, stays, step="s", **columns):
    def stamps(hours):
        return (pd.Timestamp("2023-01-02") + pd.to_timedelta(hours, "h")).round(step)

    return pd.DataFrame({"In": stamps(arrivals), "Out": stamps(arrivals + stays), **columns})


def fitted(log, **options):
    ends = {} if "duration" in options else {"departure": "Out"}
    with warnings.catch_warnings(action="ignore"):
        return lossnet.fit(log, arrival="In", **ends, **options)


def notes(log, **options):
    return " ".join(fitted(log, **options).network.notes)


def test_rows_exported_twice_are_named_with_their_share():
    log = frame(*visits(1))
    twice = log.iloc[len(log) // 2 :]
    assert f"{len(twice):,} rows have the same times as another" in notes(pd.concat([log, twice]))


def test_rows_that_repeat_by_chance_are_not():
    assert "same times" not in notes(frame(*visits(2, rate=1), step="D"))


def test_departures_in_the_wrong_year_are_named():
    arrivals, stays = visits(3)
    stays[100:700:100] += YEAR
    assert "6 stays, the first at row 101, lasted over 4 times" in notes(frame(arrivals, stays))


def test_a_guess_at_minutes_or_hours_travels_with_the_network():
    arrivals, stays = visits(4, mean=3)
    log = frame(arrivals, stays, Length=[f"{int(s)}:{int(s * 60 % 60):02}" for s in stays])
    assert "--duration-unit minute" in notes(log, duration="Length")


def test_a_row_of_totals_is_no_load():
    arrivals, stays = visits(5)
    log = frame(arrivals, stays, Hours=stays).astype({"In": str})
    log = pd.concat([log, pd.DataFrame({"In": ["Total"], "Hours": [stays.sum()]})])
    assert [each["load"] for each in fitted(log, duration="Hours").to_dict()["left_out"]] == [0]


def test_a_ceiling_is_found_though_a_few_were_squeezed_in():
    arrivals, stays = visits(6)
    busy, got_in = [], []
    for number, (arrival, stay) in enumerate(zip(arrivals, stays, strict=True)):
        while busy and busy[0] <= arrival:
            heapq.heappop(busy)
        if len(busy) < 14 or number % 25 == 0:
            heapq.heappush(busy, arrival + stay)
            got_in.append(number)
    answer = fitted(frame(arrivals[got_in], stays[got_in]))
    said = " ".join(answer.network.notes)
    assert "seldom has more than 14" in said
    assert "--capacity 14" in said
    assert "takes at least" in said
    assert answer.to_dict()["servers"]["is_least"]

    short = frame(arrivals[got_in], stays[got_in]).head(400)
    two = fitted(pd.concat([short.assign(Unit="a"), short.assign(Unit="b")]), station="Unit")
    assert two.tables()[0].for_readers().columns == ("station", "at least")
    assert "the data support" not in [each.name for each in two.key_figures() if not each.hidden]


@pytest.mark.parametrize("mean", [0.5, 5, 72, 500])
def test_no_ceiling_is_found_where_there_is_none(mean):
    assert not any(Occupancy.of(*visits(seed, mean=mean)).ceiling() for seed in range(50))


def test_a_unit_that_opens_late_leaves_the_need_of_the_others_alone():
    old, new = visits(7), visits(8, mean=48, start=0.75 * YEAR)
    log = pd.concat([frame(*old, Unit="old"), frame(*new, Unit="new")])
    found = fitted(log, station="Unit").to_dict()["servers"]["stations"]
    need = next(c for c in range(99) if erlang_b(c, old[1].sum() / YEAR) <= 0.01)
    assert found["old"]["servers"] == pytest.approx(need, abs=1)
