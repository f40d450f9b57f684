import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lossnet
from lossnet.plugin import Effort, standard_error
from lossnet_plugins.slotted.engines import fast as engine
from plugins.slotted import chains

ENGINES = ["fast", "simpy"]
CASE = lossnet.topology("slotted-three-node")


def slotted(slots=None, **stations):
    return lossnet.Network(model="slotted", options={"slots": slots}, stations=stations)


def takes(slots):
    return {"distribution": "deterministic", "mean": slots}


def tally(network, allocations=((),), evaluator="fast", customers=1, replications=2, **options):
    chosen = lossnet.component("evaluator", evaluator, **options)
    effort = Effort(customers=customers, replications=replications)
    return chosen.measure(network, np.array(allocations, float), effort).tallies


def assert_near(estimate, truth):
    """Within twice the 95% margin, which is about four standard errors."""
    assert abs(estimate.value - truth) <= estimate.high - estimate.low + 1e-12


@pytest.mark.parametrize(
    ("queue", "whole", "fractional"),
    [
        ("geo-geo-1-c", 3, 1.5),
        ("geo-d-1-c", 2, 2.25),
        ("geo-geo-k", 2, 1.3),
        ("geo-d-k", 2, 1.4),
        ("geo-d-1-t", 3, 2.5),
    ],
)
@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 400_000), ("simpy", 4_000)])
def test_single_queues_match_their_exact_chains(queue, whole, fractional, evaluator, customers):
    network = lossnet.topology("slotted-queue", queue=queue)
    chosen = lossnet.component("evaluator", evaluator, warmup=None if evaluator == "fast" else 100)
    for value in (whole, fractional):
        measure, truth = chains.exact(queue, value, room=80)
        result = lossnet.evaluate(network, [value], evaluator=chosen, customers=customers)
        assert_near(result.stations["queue"][measure], truth)


def test_the_chain_itself_gives_the_closed_form():
    p, q = 0.5, 0.51
    _, jobs = chains.exact("geo-geo-k", 1)
    assert jobs == pytest.approx(p * (1 - q) / (q - p), rel=1e-4)


@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 400_000), ("simpy", 10_000)])
def test_three_settings_embedded_at_once_with_wide_stencils(evaluator, customers):
    shape = {"max": 5, "stencil": 4, "skew": -2, "spread": 0.5}
    network = slotted(
        q={
            "arrivals": {"probability": 0.7},
            "buffer": shape,
            "buffer_includes_service": True,
            "service": takes(shape),
            "servers": shape,
        }
    )
    values = {"C": 3.4, "T": 4.5, "K": 1.7}
    laws = {k: chains.coefficients(v, 4, -2, 0.5, range(1, 6)) for k, v in values.items()}
    blocking, jobs = chains.solve(0.7, **laws)
    result = lossnet.evaluate(network, [*values.values()], evaluator=evaluator, customers=customers)
    assert_near(result.stations["q"].blocking, blocking)
    assert_near(result.stations["q"].jobs, jobs)


def test_intervals_cover_the_truth_in_a_queue_that_settles_slowly():
    network = lossnet.topology("slotted-queue")
    _, truth = chains.exact("geo-geo-1-c", 10)
    results = [lossnet.evaluate(network, [10], customers=20_000, seed=seed) for seed in range(100)]
    blockings = [result.stations["queue"].blocking for result in results]
    assert sum(each.low <= truth <= each.high for each in blockings) >= 90


# The authors' stored objectives (GitHub, NehaKaranjkar/Embedding), each from a few runs.
@pytest.mark.parametrize(
    ("change", "stored"),
    [
        ({}, 0.3567),
        ({"C1": 1, "T1": 1}, 0.3749),
        ({"C1": 10, "T1": 10}, -0.0380),
        ({"C2": 10, "C3": 1}, 0.4000),
        ({"K2": 3, "K3": 1}, 0.4126),
        ({"K2": 10, "K3": 10}, -0.1818),
        ({"T1": 1, "T3": 1}, 0.1852),
        ({"T1": 4, "T3": 10}, 0.2862),
        ({"C1": 10, "C2": 10, "T1": 1, "T3": 10, "K2": 3, "K3": 6}, 0.707),
    ],
)
def test_the_case_study_matches_its_authors_results(change, stored):
    objective = lossnet.evaluate(CASE, change, customers=200_000).objective
    assert objective.value == pytest.approx(stored, abs=0.008)  # one run's deviation is to 0.011


@pytest.mark.parametrize("allocation", [[2.5, 1.5, 1.2, 1.4, 3.6, 2.5, 1.5], [1, 2, 1, 1, 6, 2, 2]])
def test_the_engines_agree_on_every_tally_of_the_case_study(allocation):
    network = attrs.evolve(CASE, options={"slots": 250})
    fast = tally(network, [allocation], "fast", replications=1000)
    plain = tally(network, [allocation], "simpy", replications=60)
    assert fast.keys() == plain.keys()
    for key in fast:
        error = standard_error(fast[key]) * np.sqrt(1 + 1000 / 60)
        assert np.all(np.abs(fast[key].mean(axis=0) - plain[key].mean(axis=0)) <= 4 * error), key


@st.composite
def clockwork(draw):
    """Networks with no chance in them, but with loops, merges, closed stations and deadlocks."""
    names = "abcd"[: draw(st.integers(2, 4))]
    stations = {
        name: {
            "arrivals": {"probability": 1 if name == "a" else draw(st.integers(0, 1))},
            "buffer": draw(st.sampled_from([1, 2, 3, 0, None])),
            "buffer_includes_service": draw(st.booleans()),
            "servers": draw(st.sampled_from([1, 2, 3, 0])),
            "service": takes(draw(st.integers(1, 4))),
            "routing": {draw(st.sampled_from(names[n + 1 :])): 1} if name != names[-1] else {},
        }
        for n, name in enumerate(names)
    }
    if rework := draw(st.sampled_from([None, *names])):  # a service of one slot is always faulty
        stations[names[-1]] |= {"service": takes(1), "rework": rework}
    return slotted(slots=40, **stations)


@settings(max_examples=150)
@given(clockwork())
def test_the_engines_agree_to_the_job_where_nothing_is_random(network):
    fast, plain = (tally(network, evaluator=each, replications=1) for each in ENGINES)
    assert {k: v.tolist() for k, v in fast.items()} == {k: v.tolist() for k, v in plain.items()}


@pytest.mark.parametrize("evaluator", ENGINES)
def test_a_finished_job_keeps_its_server_while_the_next_buffer_is_full(evaluator):
    network = slotted(
        a={"arrivals": {"probability": 1}, "buffer": 1, "service": takes(1), "routing": {"b": 1}},
        b={"buffer": 1, "service": takes(4)},
    )
    chosen = lossnet.component("evaluator", evaluator, duration=400, replications=2)
    result = lossnet.evaluate(network, evaluator=chosen)
    first = result.stations["a"]
    assert (first.utilisation.value, first.stalled.value, first.blocking.value) == (
        0.25,
        0.75,
        0.75,
    )
    assert result.overall.throughput.value == 0.25
    assert not result.notes


def test_a_deadlock_is_reported_exactly_when_nothing_more_is_served():
    def first(slots):
        network = attrs.evolve(CASE, options={"slots": slots})
        return tally(network, [[1.5, 2, 1.5, 1, 4, 2, 1]], replications=200)

    early, soon, late = first(300), first(305), first(600)
    stuck = early["deadlocked"][:, 0, 0] > 0
    assert 20 < stuck.sum() < 180
    assert np.array_equal(early["served"][stuck, 0, 0], late["served"][stuck, 0, 0])
    stopped = early["served"][:, 0, 0] == late["served"][:, 0, 0]
    assert np.mean(soon["deadlocked"][stopped, 0, 0]) > 0.95
    assert not early["deadlocked"][:, 0, 1].any()


def test_results_depend_on_neither_threads_nor_batch_nor_pieces(monkeypatch):
    one, two = (lossnet.evaluate(CASE, customers=100_000, threads=n) for n in (1, 2))
    assert one.objective == two.objective
    alone = tally(CASE, [[2.5] * 7], customers=30_000)
    monkeypatch.setattr(engine, "_STEPS_BETWEEN_TICKS", 7_777)
    together = tally(CASE, [*np.linspace([1] * 7, [10] * 7, 20), [2.5] * 7], customers=30_000)
    assert all(np.array_equal(alone[key][:, 0], together[key][:, -1]) for key in alone)


def test_each_allocation_of_a_batch_has_its_own_warm_up():
    network = lossnet.topology("slotted-queue")
    alone, together = (tally(network, batch, customers=500) for batch in ([[3]], [[10], [3]]))
    assert all(np.array_equal(alone[key][:, 0], together[key][:, 1]) for key in alone)


def test_neighbours_share_their_luck():
    near = [[10, 10, 2, 1, 10, 3, 6], [9, 10, 2, 1, 10, 3, 6]]
    completed = tally(CASE, near, replications=32)["completed"]
    assert np.diff(completed).std() < completed[:, 0].std() / 5
