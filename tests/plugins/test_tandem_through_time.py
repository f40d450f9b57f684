"""Two stations in turn, in a run with an end and part by part, against their Markov chain."""

import itertools

import numpy as np
import pytest
from scipy.linalg import expm

import lossnet
from chains import generator_of, means_by_part, through
from lossnet.plugin import Effort

RATES, MEANS, BEDS, OCCUPIED = (3.0, 0.0, 1.0), (2.0, 1.5), (3, 2), (3, 1)
STATES = list(itertools.product(range(BEDS[0] + 1), range(BEDS[1] + 1)))
ACUTE, REHAB = np.array(STATES).T
CUSTOMERS = {"fast": 100_000, "simpy": 6_000}
# A queue with no room loses all who find the station full, and so runs in the event loop.
ENGINES = [
    ("series", "fast", {}),
    ("series", "simpy", {}),
    ("pathway", "fast", {}),
    ("pathway", "fast", {"when_full": "wait", "room": 0}),
    ("pathway", "simpy", {}),
]
every_engine = pytest.mark.parametrize(("model", "evaluator", "keys"), ENGINES)


def tandem(model, keys, run=False, laws=None, beds=BEDS):
    laws = laws or [{"mean": mean} for mean in MEANS]
    arrivals = {"process": "profile", "rates": RATES, "period": 3}
    return lossnet.Network(
        model=model,
        run={"length": 3} if run else None,
        stations={
            name: {"capacity": n, "service": law, "max_blocking": 0.9}
            | ({"occupied": occupied} if run else {})
            for name, n, law, occupied in zip(("acute", "rehab"), beds, laws, OCCUPIED, strict=True)
        },
        classes={"k": {"arrivals": arrivals, "path": ["acute", "rehab"], "reward": 1, **keys}},
        limits={"each_part": True},
    )


def moves(rate):
    rates = np.zeros((len(STATES),) * 2)
    for n, (a, b) in enumerate(STATES):
        jumps = (a + 1, b), (a - 1, min(b + 1, BEDS[1])), (a, b - 1)
        for state, speed in zip(jumps, (rate, a / MEANS[0], b / MEANS[1]), strict=True):
            if state in STATES:
                rates[n, STATES.index(state)] = speed
    return generator_of(rates)


def requests(start=None):
    """[part, station]: those made and refused in a period, from `start` or in the long run."""
    offered, refused = [], []
    means = means_by_part([through(moves(rate), 1) for rate in RATES], start)
    for rate, mean in zip(RATES, means, strict=True):
        asking = np.array([np.full(len(STATES), rate), ACUTE / MEANS[0]])
        offered.append(asking @ mean)
        refused.append((asking * (np.array([ACUTE, REHAB]).T == BEDS).T) @ mean)
    return np.array(offered), np.array(refused)


def occupants_lost():
    """The chain with one of them marked. Its last two states are: lost, and gone on."""
    size, state = len(STATES), np.eye(len(STATES) + 1)[STATES.index(OCCUPIED)]
    for rate in RATES:
        rates = np.pad(moves(rate), (0, 1))
        others = np.maximum(ACUTE - 1, 0) / np.maximum(ACUTE, 1)
        rates[:size, :size] *= np.where(ACUTE[:, None] > ACUTE, others[:, None], 1)
        rates[:size, size] = (ACUTE > 0) * (BEDS[1] == REHAB) / MEANS[0]
        state = state @ expm(rates)
    return OCCUPIED[0] * state[size]


def per_period(network, evaluator, detail=True):
    effort = Effort(customers=CUSTOMERS[evaluator], detail=detail)
    meter = lossnet.component("evaluator", evaluator).bind(network)
    tallies = meter(np.array([BEDS], float), effort).of(0)
    return {key: (each.T * 3 / tallies["time"]).T for key, each in tallies.items()}


def assert_near(values, truth):
    error = values.std(axis=0, ddof=1) / len(values) ** 0.5
    assert np.all(abs(values.mean(axis=0) - truth) <= 4.5 * error + 1e-9)
    assert error.max() < 0.1


@every_engine
def test_a_run_counts_what_happens_within_it_and_the_occupants_at_stations(model, evaluator, keys):
    offered, refused = requests(np.eye(len(STATES))[STATES.index(OCCUPIED)])
    lost = refused.sum() - occupants_lost()
    for detail in (False, True)[evaluator == "simpy" :]:
        seen = per_period(tandem(model, keys, run=True), evaluator, detail)
        for key, truth in (("offered", offered), ("refused", refused)):
            assert_near(seen[f"{key}_by_part"], truth)
            assert_near(seen[key], truth.sum(axis=0))
        assert_near(seen["lost"], lost)
        assert_near(seen["earned"], sum(RATES) - lost)
        assert np.allclose(seen["lost_by_part"].sum(axis=1), seen["lost"])
        assert not seen["lost_by_part"][:, 1].any()  # nobody arrives then
    assert np.allclose(seen["part_lost"], seen["lost_by_part"][..., 0])
    assert_near(seen["occupants_lost"], occupants_lost())


@every_engine
def test_a_station_counts_a_request_in_the_part_in_which_it_is_made(model, evaluator, keys):
    offered, refused = requests()
    network = tandem(model, keys)
    seen = per_period(network, evaluator, detail=False)
    assert_near(seen["offered_by_part"], offered)
    assert_near(seen["refused_by_part"], refused)
    assert "parts.2.stations.rehab.blocking" in {x.name for x in network.rules.targets(network)}


@every_engine
def test_a_reader_learns_of_lost_occupants_and_of_stays_that_outlast_it(model, evaluator, keys):
    """A third of the occupants leave acute within the run, and rehab is closed."""
    laws = [{"distribution": "deterministic", "mean": 9}] * 2
    network = tandem(model, keys, run=True, laws=laws, beds=(99, 0))
    result = lossnet.evaluate(network, evaluator=evaluator, customers=3000, threads=1)
    assert result.overall.loss.value == result.classes["k"].loss.value == 0
    assert result.stations["rehab"].blocking.value == 1
    (note,) = (each for each in result.notes if "in service at the start" in each)
    assert float(note.split("on average ")[1].split()[0]) == pytest.approx(1, abs=0.2)
    assert any("outlast the run" in each for each in result.notes)
    flows = {(each.source, each.target): each.rate for each in result.flows}
    assert flows["acute", "rehab"] == pytest.approx(flows["rehab", None])
    assert flows["rehab", None] == pytest.approx(1 / 3, abs=0.07)


def test_a_station_that_nobody_reaches_within_the_run_meets_its_target():
    table = tandem("series", {}, True, [{"distribution": "deterministic", "mean": 9}] * 2).to_dict()
    del table["format"], table["stations"]["acute"]["occupied"]
    result = lossnet.evaluate(lossnet.Network(**table), customers=3000, threads=1)
    assert {x.status for x in result.targets.values() if x.row == "rehab"} == {"met"}


def test_occupants_who_wait_are_counted_alike():
    network = tandem("pathway", {"when_full": "hold", "patience": {"mean": 1}}, run=True)
    fast, slow = (per_period(network, evaluator) for evaluator in CUSTOMERS)
    for key in ("occupants_waited", "occupants_lost", "entered", "served", "lost", "held"):
        assert fast[key].any()
        assert_near(slow[key], fast[key].mean(axis=0))


def test_an_unlimited_shift_leaves_the_other_hours_as_they_are():
    network = lossnet.Network(
        shifts={name: {"start": n, "length": 1, "every": 2} for n, name in enumerate("xy")},
        stations={"a": {"shifts": ["x", "y"], "service": {"mean": 1}}},
        classes={"k": {"arrivals": {"rate": 1}, "path": ["a"]}},
    )
    assert network.layout.rota.on_duty(np.array([np.inf, 2])).ravel().tolist() == [np.inf, 2]
