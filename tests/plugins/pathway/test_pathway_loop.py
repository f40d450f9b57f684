"""The event loop, against closed forms and, customer for customer, against SimPy."""

import math

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.plugin import Arrivals, Law, Recorded, Renewal, Run
from lossnet_plugins.pathway.engines.fast import Fast
from lossnet_plugins.pathway.engines.loop import drawing, engine
from lossnet_plugins.pathway.engines.loop.allocation import Allocation
from lossnet_plugins.pathway.engines.loop.engine import EventLoop
from lossnet_plugins.pathway.engines.reference import Reference


def pathway(stations, **classes):
    tables = {name: {"service": {"mean": mean}} for name, mean in stations.items()}
    return lossnet.Network(model="pathway", stations=tables, classes=classes)


def queue(rate, at="s", **keys):
    return {"arrivals": {"rate": rate}, "path": [at], "when_full": "wait", **keys}


def fixed(time):
    return {"distribution": "deterministic", "mean": time}


def once(simulator, allocations, customers=2000, seed=0, **keys):
    keys = {"warmup": None, "duration": None, "detail": True, "reuse": False} | keys
    run = Run(seed=np.random.SeedSequence(7, spawn_key=(0, seed)), customers=customers, **keys)
    return simulator.replicate(np.array(allocations, float, ndmin=2), run, lambda done: None)


def runs(network, servers, customers=20_000):
    loop = EventLoop(network)
    each = [once(loop, servers, customers, seed, warmup=200.0) for seed in range(12)]
    return {key: np.concatenate([one[key] for one in each]) for key in each[0]}


def assert_near(values, exact):
    error = values.std(axis=0, ddof=1) / len(values) ** 0.5
    assert (abs(values.mean(axis=0) - exact) < 4 * error).all()
    assert (error < 0.05 * np.array(exact)).all()


@pytest.fixture
def largest(monkeypatch):
    """The most slots, and the most words carried, at the end of any window."""
    seen, advance = {"slots": 0, "words": 0}, Allocation.advance

    def watched(self, *arguments):
        advance(self, *arguments)
        seen["slots"] = max(seen["slots"], len(self.customers))
        seen["words"] = max(seen["words"], len(self.carried))

    monkeypatch.setattr(Allocation, "advance", watched)
    return seen


@pytest.mark.parametrize(("patience", "room"), [(None, None), (2, None), (2, 3), (None, 2)])
def test_one_station_is_a_birth_and_death_chain(patience, room):
    """Erlang C, Erlang A, and each with a limited room."""
    keys = {"patience": patience and {"mean": patience}, "room": room}
    tallies = runs(pathway({"s": 1}, k=queue(4, **keys)), [5])
    waiting = np.maximum(np.arange(6 + (room or 400)) - 5, 0)
    quitting = waiting / (patience or math.inf)
    leaving = np.minimum(np.arange(len(waiting)), 5) + quitting
    share = np.cumprod([1, *(4 / leaving[1:])])
    share /= share.sum()
    assert_near(tallies["wait"] / tallies["arrived"], share @ waiting / 4)
    assert_near(tallies["waited"] / tallies["arrived"], share[5:-1].sum())
    assert_near(tallies["queued"][:, 0] / tallies["time"], share @ waiting)
    assert_near(tallies["busy"][:, 0] / tallies["time"], share @ (leaving - quitting))
    if patience or room:
        assert_near(tallies["lost"] / tallies["arrived"], share @ quitting / 4 + share[-1])
    assert not tallies["endless"].any()


def test_priorities_wait_as_cobham_found():
    low = queue(0.3, priority=2, service=fixed(1))
    tallies = runs(pathway({"s": 1}, high=queue(0.4), low=low), [1])
    residual = (0.4 * 2 + 0.3 * 1) / 2
    assert_near(tallies["wait"] / tallies["arrived"], [residual / 0.6, residual / (0.6 * 0.3)])


def test_a_network_with_loops_is_jacksons():
    steps = {"a": {"next": {"a": 0.2, "b": 0.3, "rest": 0.1}}, "b": {"next": {"a": 0.5}}}
    steps["rest"] = {"at": [], "service": {"mean": 3}}
    k = {"arrivals": {"rate": 1}, "steps": steps, "when_full": "wait"}
    tallies = runs(pathway({"a": 0.4, "b": 1}, k=k), [1, 1])
    flow = np.array([1, 0.3, 0.1]) / 0.65
    load = flow[:2] * [0.4, 1]
    assert_near(tallies["entered"] / tallies["arrived"], flow)
    assert_near(tallies["queued"][:, :2] / tallies["time"][:, None], load**2 / (1 - load))


def test_a_fractional_server_is_there_by_chance_unless_somebody_waits():
    tallies = runs(pathway({"s": 1}, k=queue(1, when_full="lost")), [1.25])
    share = np.array([1, 1, 0.25 / 2])
    assert_near(tallies["lost"] / tallies["arrived"], share @ [0, 0.75, 1] / share.sum())
    with pytest.raises(lossnet.Unsupported, match="whole number"):
        once(EventLoop(pathway({"s": 1}, k=queue(1))), [1.25])


def drawn_log(seed):
    """Every feature that leaves nothing to chance. With odd seeds, times fall on a coarse grid."""
    rng = np.random.default_rng(seed)
    times = (lambda each: np.ceil(each * 3) / 10) if seed % 2 else (lambda each: each * 0.3)
    classes, names, length = {}, ["a", "b", "c"], 1 if seed % 5 == 0 else 3
    for k in range(3):
        steps, visits, count = {}, 0, rng.integers(1, length + 1)
        for number in range(count):
            at = rng.permutation(names)[: rng.integers(1, 3)].tolist()
            step = {"at": at, "when_full": str(rng.choice(["lost", "wait", "hold"]))}
            step["reserve"] = int(rng.random() < 0.2)
            if step["when_full"] != "lost" and rng.random() < 0.6:
                step["patience"] = fixed(float(times(rng.uniform(0.2, 3))))
            if step["when_full"] != "lost" and rng.random() < 0.3:
                step["room"] = int(rng.integers(1, 4))
            if 0 < number < count - 1 and rng.random() < 0.3:
                step = {"at": [], "service": fixed(0.2)}
            steps[f"s{number}"] = step | {
                "next": {f"s{number + 1}": 1} if number < count - 1 else {}
            }
            visits += len(step["at"])
        log = {"process": "recorded", "times": np.sort(times(rng.uniform(0, 40, 40))).tolist()}
        log |= {"span": 12.0, "stays": times(rng.exponential(1.2, (visits, 40))).tolist()}
        classes[f"k{k}"] = {"arrivals": log, "steps": steps, "priority": int(rng.integers(1, 3))}
        classes[f"k{k}"] |= {"standard": 0.25, "travel": 0.05, "reward": k + 1}
    used = {at for each in classes.values() for step in each["steps"].values() for at in step["at"]}
    return pathway(dict.fromkeys(sorted(used), 1), **classes), rng.integers(0, 5, (2, len(used)))


@pytest.mark.parametrize("seed", [*range(30), 109])  # in 109, services end together
def test_every_tally_of_a_log_is_simpys(seed, monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_WORDS", 50)
    monkeypatch.setattr(drawing, "_WORDS_PER_DRAW", 1)
    network, allocations = drawn_log(seed)
    loop = EventLoop(network)
    loop.slots = 2
    ours, theirs = once(loop, allocations), once(Reference(network), allocations)
    assert not loop.is_random
    assert ours.keys() == theirs.keys()
    for key, values in theirs.items():
        np.testing.assert_allclose(ours[key], values, atol=1e-7, err_msg=key)


def test_departures_that_are_put_off_change_nothing():
    pool = queue(3, ["s", "t"], patience={"mean": 1}, room=4)
    loop = EventLoop(pathway({"s": 1, "t": 2}, pool=pool, own=queue(1, "t", reserve=1, room=2)))
    assert loop.records.only_departures
    lazy = once(loop, [4, 4])
    loop.records.only_departures = False
    for key, values in once(loop, [4, 4]).items():
        np.testing.assert_allclose(lazy[key], values, err_msg=key)


@pytest.mark.parametrize("patience", [None, {"mean": 0.7}])
def test_the_recursion_for_one_line_gives_the_event_loops_tallies(patience):
    profile = {"process": "profile", "rates": [1, 3], "period": 7}
    first = queue(2, patience=patience, standard=0.3, travel=0.1, reward=2)
    second = queue(0, service={"mean": 0.5, "plus": 0.2}, reward=1) | {"arrivals": profile}
    loop, batch = EventLoop(pathway({"s": 1}, first=first, second=second)), [[1], [3], [4], [9]]
    assert loop.records.is_one_line
    ordered = once(loop, batch)
    loop.records.is_one_line = False
    for key, values in once(loop, batch).items():
        np.testing.assert_allclose(ordered[key], values, atol=1e-6, err_msg=key)


def test_a_result_depends_on_neither_its_batch_nor_the_kept_tape(monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_WORDS", 1000)
    k = {"arrivals": {"rate": 2}, "path": ["a", "b"], "when_full": "hold"}
    loop = EventLoop(pathway({"a": 1, "b": 1}, k=k))
    batch = [[a, b] for a in (5, 3, 1, 0) for b in range(5, 0, -1)]
    together = once(loop, batch)
    for row, allocation in enumerate(batch):
        for key, values in once(loop, allocation, reuse=True).items():
            np.testing.assert_array_equal(values[0], together[key][row], err_msg=key)
    assert len(set(together["arrived"][:, 0])) == 1


def test_a_deadlock_is_found_in_part_of_a_network():
    def across(first, second, **keys):
        steps = {first: {"next": {second: 1}}, second: {"when_full": "hold", **keys}}
        return {"arrivals": {"rate": 1}, "steps": steps}

    def deadlocked(second, servers):
        classes = {"out": across("a", "b"), "back": second, "apart": queue(1, "c")}
        loop = EventLoop(pathway({"a": 1, "b": 1, "c": 1}, **classes))
        return once(loop, servers)["deadlocked"][0].tolist()

    assert deadlocked(across("b", "a"), [1, 1, 3]) == [0, 1, 0, 1, 0]
    assert deadlocked(across("b", "a", patience={"mean": 5}), [1, 1, 3]) == [0] * 5
    assert deadlocked(across("b", "a", at=["a", "c"]), [1, 1, 3]) == [0] * 5
    assert deadlocked(across("b", "a"), [30, 30, 0]) == [0, 0, 0, 0, 1]


def test_an_endless_queue_is_cut_short_and_its_neighbour_is_still_measured(monkeypatch, largest):
    monkeypatch.setattr(engine, "_MOST_WAITING", 500)
    monkeypatch.setattr(drawing, "_WINDOW_WORDS", 1500)
    tallies = runs(pathway({"s": 1, "t": 1}, many=queue(3), few=queue(0.5, "t")), [1, 1])
    assert (tallies["endless"] == [1, 0]).all()
    assert not tallies["deadlocked"].any()
    assert_near(tallies["wait"][:, 1] / tallies["arrived"][:, 1], 1.0)
    assert largest["slots"] <= 2048


def test_a_queue_grows_by_the_excess_of_demand():
    tallies = runs(pathway({"s": 1}, k=queue(3)), [2], 5000)
    assert_near(tallies["growth"][:, 0] / tallies["time"], 1.0)


def test_with_no_servers_everybody_waits_out_their_patience():
    tallies = runs(pathway({"s": 1}, k=queue(3, patience={"mean": 2})), [0], 2000)
    assert (tallies["abandoned"] == tallies["arrived"]).all()
    assert_near(tallies["wait"] / tallies["arrived"], 2.0)
    assert not tallies["endless"].any()


def test_long_routes_are_whole_and_only_those_under_way_are_kept(largest):
    k = {"arrivals": {"rate": 1}, "steps": {"s": {"next": {"s": 0.999}}}, "when_full": "wait"}
    loop = EventLoop(pathway({"s": 0.002}, k=k))
    each = [once(loop, [4], 100, seed, warmup=10.0) for seed in range(12)]
    assert_near(np.concatenate([one["entered"] / one["arrived"] for one in each]), 1000)
    assert largest["words"] < 60_000


def test_the_parts_of_a_profile_have_their_own_arrivals_and_load():
    profile = {"process": "profile", "rates": [2, 6], "period": 2}
    k = queue(0, service=fixed(0.5)) | {"arrivals": profile}
    tallies = runs(pathway({"s": 1}, k=k), [50], 5000)
    half = tallies["time"][:, None] / 2
    assert_near(tallies["part_arrived"] / half, [2, 6])
    # Of those who arrive in a part, a quarter of the work falls in the next.
    assert_near(tallies["part_busy"][..., 0] / half, [1.5, 2.5])
    crowded = once(EventLoop(pathway({"s": 1}, k=k | {"room": 1})), [2])
    assert crowded["part_lost"].sum() == crowded["lost"].sum() > 0


def test_renewal_arrivals_wait_as_in_the_d_m_1_queue():
    k = queue(0) | {"arrivals": {"process": "renewal", "gaps": fixed(2)}}
    tallies, root = runs(pathway({"s": 1}, k=k), [1], 5000), 0.2
    for _ in range(50):
        root = math.exp(-2 * (1 - root))
    assert_near(tallies["wait"] / tallies["arrived"], root / (1 - root))


@attrs.frozen
class Even(Law):
    """Uniform, from `low` to as far above the mean."""

    name = "even"
    mean: float
    low: float = 0.0
    cv = 3**-0.5

    def sample(self, rng, size):
        return rng.uniform(self.low, 2 * self.mean - self.low, size)


@attrs.frozen
class Pairs(Arrivals):
    name = "pairs"
    rate: float

    def draw(self, rng):
        time = 0.0
        while True:
            time += rng.exponential(2 / self.rate)
            yield from (time, time)


def test_a_plugins_arrivals_and_service_wait_as_in_the_batch_m_g_1_queue():
    k = queue(0, service=Even(1.0)) | {"arrivals": Pairs(0.5)}
    tallies = runs(pathway({"s": 1}, k=k), [1], 5000)
    # The pair waits as one customer, by Pollaczek and Khinchine, and the second for the first.
    assert_near(tallies["wait"] / tallies["arrived"], 0.25 * (4 + 2 / 3) / (2 * 0.5) + 0.5)


def test_a_plugins_patience_and_delay_are_drawn():
    steps = {"trip": {"at": [], "service": Even(3.0), "next": {"s": 1}}}
    steps["s"] = {"when_full": "wait", "patience": Even(2.0)}
    tallies = runs(pathway({"s": 1}, k={"arrivals": {"rate": 1}, "steps": steps}), [0], 2000)
    assert_near(tallies["wait"] / tallies["arrived"], 2.0)


@pytest.mark.parametrize("key", ["service", "patience", "arrivals"])
def test_negative_draws_never_reach_the_kernels(key):
    law = Even(1.0, low=-20.0)
    k = queue(1) | {key: Renewal(law) if key == "arrivals" else law}
    with pytest.raises(lossnet.InputError, match="0 or more"):
        once(EventLoop(pathway({"s": 1}, k=k)), [2])


def test_a_log_that_draws_more_arrivals_than_it_has_stays_is_refused():
    class Doubled(Recorded):
        name = "doubled"

        def draw(self, rng):
            return iter(sorted(self.times * 2))

    k = queue(0) | {"arrivals": Doubled((1.0, 2.0), 3.0, ((1.0, 1.0),))}
    with pytest.raises(lossnet.InputError, match="more arrivals than"):
        once(EventLoop(pathway({"s": 1}, k=k)), [2])


def test_a_profiles_seasons_and_cv_and_arrivals_at_the_start_of_a_part():
    """A day's customers come at once and are gone by the next, so n of them wait n(n-1)/2 stays."""
    profile = {"process": "profile", "rates": [2], "period": 1, "at_start": True}
    profile |= {"seasons": [0.5, 1.5], "year": 4, "cv": 0.5}
    k = queue(0, service=fixed(0.01)) | {"arrivals": profile}
    tallies = runs(pathway({"s": 1}, k=k), [1], 5000)
    assert_near(tallies["arrived"][:, 0] / tallies["time"], 2)
    pairs = (1**2 + 3**2) / 2 * (1 + 0.5**2) / 2
    assert_near(tallies["wait"][:, 0] / tallies["time"], 0.01 * pairs)


def test_nobody_arrives():
    tallies = once(EventLoop(pathway({"s": 1}, k=queue(0))), [1])
    assert not any(values.any() for key, values in tallies.items() if key != "time")


def test_fast_uses_the_lanes_only_where_nobody_waits():
    waits, loses = (pathway({"s": 1}, k=queue(1, when_full=each)) for each in ("wait", "lost"))
    assert isinstance(Fast(waits).engine, EventLoop)
    fast = lossnet.component("evaluator", "fast")
    assert (fast.batch_for(waits), fast.batch_for(loses)) == (1, 64)
