"""Demand that no shift covers: what it rules out, and what it must not be said to."""

import math
import warnings

import numpy as np
import pytest

import lossnet

SHIFTS = {
    "day": {"start": "06:00", "length": 12},
    "late": {"start": "14:00", "length": 12},
    "night": {"start": "22:00", "length": 8},
}
ARRIVALS = {"process": "profile", "rates": [3, 9, 12, 6], "period": 24}
GAP = "Nobody can be on duty at crews from 02:00 to 06:00, when 6.67% of customers arrive"
WAITS = {"when_full": "wait"}


def service(model="series", table=None, calls=None, other=None, limits=None, **keys):
    crews = {"shifts": ["day", "late"], "service": {"mean": 1}, **(table or {})}
    stations = {"crews": crews} | ({"other": {"service": {"mean": 1}, **other}} if other else {})
    used = {name for each in stations.values() for name in each.get("shifts", ())}
    return lossnet.Network(
        model=model,
        time_unit="hour",
        shifts={name: shift for name, shift in SHIFTS.items() if name in used},
        stations=stations,
        classes={"calls": {"arrivals": ARRIVALS, "path": list(stations), **(calls or {})}},
        limits=limits or {},
        **keys,
    )


def verdict(network):
    """Why it is impossible, or else None; and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            network.rules.require_goal(network)
        except lossnet.Infeasible as error:
            return str(error), []
    return None, [str(each.message) for each in caught]


# Those who wait out a gap of 4 hours, with a mean patience of 2.
QUITS = 1 - (1 - math.exp(-2)) / 2


@pytest.mark.parametrize("each_part", [False, True])
@pytest.mark.parametrize(
    ("model", "calls", "key", "in_gap"),
    [
        ("series", {}, "max_loss", 1),
        ("overflow", {"standard": 1}, "min_in_time", 1),
        ("pathway", {}, "max_loss", 1),
        ("pathway", WAITS, "max_wait", 2),
        ("pathway", WAITS | {"standard": 1}, "min_in_time", 3 / 4),
        ("pathway", WAITS | {"patience": {"mean": 2}}, "max_loss", QUITS),
        ("pathway", WAITS | {"patience": {"mean": 2}}, "max_wait", 2 * QUITS),
    ],
)
def test_the_bound_is_what_ample_servers_attain(model, calls, key, in_gap, each_part):
    least = in_gap * (2 / 3 if each_part else 1 / 15)

    def at(limit):
        target = {key: 1 - limit if key == "min_in_time" else limit}
        return service(model, calls=calls | target, limits={"each_part": each_part})

    assert GAP in verdict(at(0.999 * least))[0]
    reason, warned = verdict(at(1.001 * least))
    assert reason is None
    assert GAP in warned[0]
    ample = lossnet.evaluate(at(least), [60, 60], customers=40_000, threads=1)
    found = ample.groups["parts"]["1"] if each_part else ample.overall
    value = found[key[4:]].value
    assert (1 - value if key == "min_in_time" else value) == pytest.approx(least, rel=0.08)


def test_a_pool_is_covered_by_any_of_its_stations_unless_a_max_shuts_it():
    keys = {"calls": {"max_loss": 0.01}}
    assert verdict(service("overflow", other={"shifts": ["night"]}, **keys)) == (None, [])
    shut = service("overflow", other={"shifts": ["night"], "max": 0}, **keys)
    assert "at crews, other from 02:00 to 06:00" in verdict(shut)[0]


@pytest.mark.parametrize("model", ["series", "pathway"])
def test_a_max_of_0_uncovers_through_midnight(model):
    network = service(model, {"max": {"late": 0}}, limits={"max_loss": 0.1})
    assert "from 18:00 to 06:00, when 30% of" in verdict(network)[0]


def test_a_reserve_can_uncover():
    network = service(table={"max": {"late": 2}}, calls={"reserve": 2, "max_loss": 0.2})
    assert "at least 30% are lost" in verdict(network)[0]


def test_a_gap_with_no_demand_is_no_obstacle():
    calls = {"arrivals": ARRIVALS | {"rates": [0, 9, 12, 6]}, "max_loss": 0.01}
    assert verdict(service(calls=calls, limits={"each_part": True})) == (None, [])


def test_a_stations_blocking_is_bounded_too():
    assert "at least 6.67% are refused" in verdict(service(table={"max_blocking": 0.05}))[0]


def test_nothing_is_claimed_of_a_later_station_or_of_clockwork():
    later = service(other={"min": 1}, calls={"path": ["other", "crews"], "max_loss": 0.01})
    daily = {"process": "renewal", "gaps": {"distribution": "deterministic", "mean": 24}}
    for network in (later, service(calls={"arrivals": daily, "max_loss": 0.01})):
        reason, warned = verdict(network)
        assert reason is None
        assert "from 02:00 to 06:00" in warned[0]


def test_a_run_counts_only_its_own_hours():
    def run(length):
        return verdict(service(calls={"max_loss": 0.2}, run={"length": length}))

    assert run(2) == (None, [])
    assert "at least 50% are lost" in run(4)[0]


def test_a_queue_may_be_overloaded_for_a_run_but_not_for_ever():
    keys = {"table": {"max": 2}, "calls": WAITS | {"max_wait": 100}}
    assert "at work on average" in verdict(service("pathway", **keys))[0]
    assert verdict(service("pathway", **keys, run={"length": 24}))[0] is None


def test_ample_shifts_can_clear_the_backlog_of_a_whole_day():
    arrivals = {"arrivals": {"rate": 200}}
    network = service("pathway", {"shifts": ["night"]}, WAITS | arrivals)
    assert not network.rules.is_endless(network, np.array([[network.decisions[0].ample]]))[0]


def test_the_note_reaches_the_result():
    fast = lossnet.component("evaluator", "fast", customers=5_000)
    with pytest.warns(lossnet.LossnetWarning, match=GAP):
        result = lossnet.optimise(
            service(calls={"max_loss": 0.2}), optimiser="functional-form", evaluator=fast, threads=1
        )
    assert any(GAP in note for note in result.notes)


def test_a_frontier_warns_once():
    fast = lossnet.component("evaluator", "fast", customers=5_000)
    with pytest.warns(lossnet.LossnetWarning, match=GAP) as caught:
        found = lossnet.frontier(service(), [4, 8], optimiser="cobyla", evaluator=fast, threads=1)
    assert len(caught) == 1
    assert any(GAP in note for note in found.notes)


@pytest.mark.parametrize("target", [{"max_loss": 0.5}, {"standard": 1, "min_in_time": 0.5}])
@pytest.mark.parametrize("is_overall", [False, True])
def test_a_run_may_end_before_a_closed_station(target, is_overall):
    def closed(path, **keys):
        limits = {key: value for key, value in target.items() if is_overall and key != "standard"}
        calls = {key: value for key, value in target.items() if key not in limits}
        table, calls = {"shifts": list(SHIFTS), "service": {"mean": 10}}, calls | {"path": path}
        return service("series", table, calls, {"max": 0}, limits, **keys)

    short = closed(["crews", "other"], run={"length": 2})
    assert verdict(short)[0] is None
    found = lossnet.evaluate(short, [20, 20, 20, 0], customers=5_000, threads=1)
    assert {each.status for each in found.targets.values()} == {"met"}
    assert "The max of other" in verdict(closed(["crews", "other"]))[0]
    assert "The max of other" in verdict(closed(["other", "crews"], run={"length": 2}))[0]


def test_a_class_that_never_comes_in_a_run_does_not_rule_out_perfection():
    hourly = {"process": "renewal", "gaps": {"distribution": "deterministic", "mean": 1}}
    network = lossnet.Network(
        model="series",
        run={"length": 4},
        stations={"desk": {"service": {"mean": 1}}},
        classes={
            "booked": {"arrivals": hourly, "path": ["desk"]},
            "later": {"arrivals": ARRIVALS | {"rates": [0, 9]}, "path": ["desk"]},
        },
        limits={"max_loss": 0},
    )
    assert verdict(network)[0] is None


@pytest.mark.filterwarnings("ignore:Nobody can be on duty")
def test_a_run_may_end_during_a_delay_before_any_shift():
    def before_six(*names):
        steps = {"walk": {"at": [], "service": {"mean": 10}, "next": {"crews": 1}}, "crews": {}}
        calls = {"arrivals": ARRIVALS, "steps": {n: steps[n] for n in names}, "max_loss": 0.5}
        return lossnet.Network(
            model="pathway",
            time_unit="hour",
            run={"length": 2},
            shifts={"day": SHIFTS["day"] | {"every": 24}},
            stations={"crews": {"shifts": ["day"], "service": {"mean": 1}}},
            classes={"calls": calls},
        )

    assert verdict(before_six("walk", "crews"))[0] is None
    found = lossnet.evaluate(before_six("walk", "crews"), [0], customers=20_000, threads=1)
    reach = 1 - (1 - math.exp(-0.2)) / 0.2
    assert found.targets["calls"].attained.value == pytest.approx(reach, rel=0.1)
    assert "cannot be met" in verdict(before_six("crews"))[0]


def test_a_gap_is_named_by_the_clock_when_a_log_starts_at_another_hour():
    log = {"process": "recorded", "times": list(np.arange(48) + 0.5), "span": 48, "start": 10}
    network = lossnet.Network(
        time_unit="hour",
        shifts={"day": {"start": "08:00", "length": 8}},
        stations={"desk": {"shifts": ["day"], "service": {"mean": 0.1}}},
        classes={"calls": {"path": ["desk"], "arrivals": log, "max_loss": 0.9}},
    )
    with pytest.warns(lossnet.LossnetWarning, match="on duty at desk from 16:00 to 08:00"):
        network.rules.require_goal(network)
