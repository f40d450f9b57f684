"""Runs that go on after closing time, and runs that start at a chosen time."""

import itertools
import math

import numpy as np
import pytest

import lossnet
from lossnet.render import clocks
from lossnet_plugins.numerics.repeats import _profiled

DAY = {"process": "profile", "rates": list(range(24)), "period": 24}


def desk(run, arrivals=DAY, shift=("09:00", 8), scenarios=None, **calls):
    return lossnet.Network(
        model="pathway",
        time_unit="hour",
        run=run,
        shifts={"day": {"start": shift[0], "length": shift[1]}},
        stations={"desk": {"shifts": ["day"], "capacity": 1, "service": {"mean": 1}}},
        classes={"calls": {"arrivals": arrivals, "path": ["desk"], "when_full": "wait", **calls}},
        scenarios=scenarios,
    )


@pytest.mark.parametrize("evaluator", ["fast", "simpy"])
def test_those_left_at_closing_are_lost_with_their_wait_to_the_end(evaluator):
    # N ~ Poisson(2) come at once and stay past closing, so all but one wait for the whole run.
    arrivals = {"process": "profile", "rates": [2, 0, 0], "period": 3, "at_start": True}
    stay = {"distribution": "deterministic", "mean": 2}
    network = desk({"length": 3}, arrivals, ("00:00", 1), service=stay, max_wait=5)
    result = lossnet.evaluate(network, evaluator=evaluator, customers=3000, seed=1)
    loss = result.overall.loss
    assert abs(loss.value - (1 + math.exp(-2)) / 2) < loss.high - loss.low
    assert result.overall.wait.value == pytest.approx(3 * loss.value)
    assert [each.status for each in result.targets.values()] == ["met"]
    assert "no target limits" in result.headline()
    assert "on average 1." in result.notes[0] and "End the run at closing time" in result.notes[0]


def test_rates_shifts_and_labels_are_seen_from_the_start():
    network = desk({"length": 24, "start": "Fri 08:00"}, shift=("Fri 09:00", 8))
    assert network.layout.rate_by_part.ravel() == pytest.approx([*range(8, 24), *range(8)])
    assert network.layout.rota.edges.tolist() == [0, 1, 9, 24]
    assert clocks.part_names(network)[::16] == ["Fri 08:00", "Sat 00:00"]
    assert [each[0] for each in clocks.ticks(network)] == [1, "Fri 09:00"]


def test_seasons_and_busy_days_change_at_midnight_and_not_at_the_start():
    days = {**DAY, "rates": [50, 50], "seasons": [1, 2], "year": 48, "cv": 1}
    layout = desk({"length": 36, "start": "12:00"}, days).layout
    assert layout.rate_by_part.ravel() == pytest.approx([50, 100, 100])
    profile, rng = layout.streams[0].arrivals.scaled(0.2), np.random.default_rng(1)
    counts, times = _profiled(profile, 1, rng, 36, 100)
    drawn = [list(itertools.takewhile(lambda t: t < 36, profile.draw(rng))) for _ in range(100)]
    for repeats in (np.split(times, counts.cumsum()[:-1]), drawn):
        alike = np.corrcoef([np.histogram(x, [0, 12, 24, 36])[0] for x in repeats], rowvar=False)
        assert abs(alike[0, 1]) < 0.35 and alike[1, 2] > 0.95


@pytest.mark.parametrize("suffix", ["toml", "yaml", "json", "xlsx"])
def test_a_start_is_kept_in_files_and_changed_by_scenarios(tmp_path, suffix):
    changes = {"late": {"run.start": "10:00"}, "always": {"run.length": "none"}}
    lossnet.save(
        desk({"length": 8, "start": "Fri 08:00"}, scenarios=changes), tmp_path / f"a.{suffix}"
    )
    network = lossnet.load(tmp_path / f"a.{suffix}")
    assert network.layout.run_start == 104
    assert network.scenario("late").layout.run_start == 10
    assert network.scenario("always").run is None


@pytest.mark.parametrize(
    ("start", "problem"),
    [("Mon-Fri 08:00", "several times"), ("08:30", "within a part"), ("soon", "not a time")],
)
def test_a_bad_start_is_refused(start, problem):
    with pytest.raises(lossnet.InputError, match=f"run.start: .*{problem}"):
        desk({"length": 8, "start": start})


def test_a_run_that_misses_the_shifts_says_when_it_starts():
    network = desk({"length": 8}, max_wait=0.1)
    assert "The run starts at 00:00" in " ".join(lossnet.evaluate(network, customers=500).remarks())
    with pytest.raises(lossnet.Infeasible, match="The run starts at 00:00"):
        lossnet.optimise(network)


def test_a_profile_of_opening_hours_brings_a_note():
    network = desk({"length": 8, "start": "09:00"}, {**DAY, "rates": [1] * 8, "period": 8})
    assert "its rate number 2" in " ".join(lossnet.evaluate(network, customers=500).notes)


def test_a_number_that_looks_like_a_clock_brings_a_warning():
    with pytest.warns(lossnet.LossnetWarning, match='"07:30", or 7.5'):
        desk(None, shift=("7.30", 8))
