"""The 64-lane replay of pathways in which nobody waits."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

from lossnet import Network
from lossnet.plugin import Run
from lossnet_plugins.loss.replay import drawing
from lossnet_plugins.loss.replay.engine import FirstFree, InTurn
from lossnet_plugins.pathway.engines.reference import Reference
from lossnet_plugins.pathway.engines.replay.engine import Replay, can_replay

COUNTS = ("arrived", "lost", "late", "travel", "earned", "entered", "offered", "refused", "served")


def pathway(stations, model="pathway", **classes):
    if not isinstance(stations, dict):
        stations = {name: {"unlimited": True} if name == "z" else {} for name in stations}
    return Network.from_dict({"model": model, "stations": stations, "classes": classes})


def once(engine, allocations, customers=2000, seed=0, detail=True, warmup=None, reuse=False):
    run = Run(
        seed=np.random.SeedSequence(seed),
        customers=customers,
        warmup=warmup,
        duration=None,
        detail=detail,
        reuse=reuse,
    )
    return engine.replicate(np.atleast_2d(np.array(allocations, float)), run, lambda done: None)


def sampled(engine, allocation, customers, count=12, **options):
    runs = [once(engine, allocation, customers, seed, **options) for seed in range(count)]
    return {key: np.array([run[key][0] for run in runs]) for key in runs[0]}


def error(values):
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def assert_near(values, truth):
    assert np.all(abs(values.mean(axis=0) - truth) <= 4.5 * error(values) + 1e-12)


def erlang_b(servers, load):
    return stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)


def returns():
    steps = {
        "bed": {"at": ["ward", "spare"], "service": {"mean": 1}, "next": {"icu": 0.15}},
        "icu": {"service": {"mean": 2}, "next": {"bed": 0.7}},
    }
    return pathway(["ward", "spare", "icu"], medical={"arrivals": {"rate": 8}, "steps": steps})


def mixed(seed):
    """Loops, delays, pools, reserves, travel, rewards by position, a profile and perhaps ties."""
    rng = np.random.default_rng(seed)

    def stay():
        name = rng.choice(["exponential", "deterministic"][: 1 + seed % 2])
        return {"distribution": str(name), "mean": float(rng.choice([0.25, 0.5, 1]))}

    def pool(size):
        return rng.permutation(list("abc"))[:size].tolist()

    steps = {
        "one": {"at": pool(2), "service": stay(), "next": {"rest": 0.3, "one": 0.1, "last": 0.35}},
        "rest": {"at": [], "service": stay(), "next": {"two": 0.6, "one": 0.2}},
        "two": {"at": [*pool(1), "z"], "service": stay(), "next": {"one": 0.3}, "reserve": 1},
        "last": {"at": pool(3), "service": [stay(), {"mean": 0.7}, {"mean": 0.2, "plus": 0.1}]},
    }
    again = {"at": pool(3), "service": stay(), "next": {"again": 0.3}, "reserve": seed % 2}
    return pathway(
        "abcz",
        roams={
            "arrivals": {"process": "profile", "rates": [1, 4], "period": 4},
            "steps": steps,
            "first": {"one": 0.7, "rest": 0.3},
            "travel": [0.1, 0.4],
            "standard": 0.2,
            "reward": 2,
        },
        repeats={"arrivals": {"rate": 1.5}, "steps": {"again": again}, "reward": [3, 2, 1]},
    )


def test_a_ward_before_an_unlimited_station_blocks_as_erlang_b():
    def stay(mean):
        return {"distribution": "lognormal", "mean": mean, "cv": 1.2}

    steps = {
        "acute": {"at": ["a", "z"], "service": stay(4), "next": {"rehab": 0.25}},
        "rehab": {"at": ["b", "z"], "service": stay(20)},
    }
    network = pathway("abz", stroke={"arrivals": {"rate": 2}, "steps": steps})
    assert can_replay(network)
    found = sampled(Replay(network), [9, 12], 20_000, detail=False)
    blocking = found["refused"] / found["offered"]
    assert_near(blocking, [erlang_b(9, 8), 0, erlang_b(12, 10), 0])
    assert not found["lost"].any()


def test_returns_match_their_markov_chain():
    found = sampled(Replay(returns()), [9, 3, 4], 40_000)
    assert_near(found["lost"] / found["arrived"], 0.100384)
    assert_near(found["busy"][:, 1] / found["time"] / 3, 0.398306)
    assert_near(found["refused"][:, 2] / found["offered"][:, 2], 0.135175)


def test_a_fractional_server_is_there_with_its_probability():
    steps = {"a": {"service": {"mean": 1}, "next": {"rest": 0.5}}}
    steps["rest"] = {"at": [], "service": {"mean": 1}}
    found = sampled(Replay(pathway("a", k={"arrivals": {"rate": 1}, "steps": steps})), [1.25], 9000)
    # The chain on 0, 1 and 2 busy has weights 1, 1 and 1/8.
    assert_near(found["lost"] / found["arrived"], (0.75 + 0.125) / 2.125)


@pytest.mark.parametrize("seed", range(2))
def test_every_tally_agrees_with_simpy(seed):
    network = mixed(seed)
    ours = sampled(Replay(network), [2, 3, 2], 640, count=60)
    theirs = sampled(Reference(network), [2, 3, 2], 640)
    assert set(ours) >= set(theirs)
    for key, values in theirs.items():
        spread = ours[key].std(axis=0, ddof=1) * np.sqrt(1 / 60 + 1 / 12)
        assert np.all(abs(ours[key].mean(axis=0) - values.mean(axis=0)) <= 4 * spread + 1e-9), key


@pytest.mark.parametrize("seed", range(4))
def test_each_lane_is_that_allocation_alone(seed, monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", 1000)
    engine, rng = Replay(mixed(seed)), np.random.default_rng(seed)
    allocations = rng.integers(0, 5, (70, 3)) + (seed > 1) * rng.choice([0, 0.5], (70, 3))
    batch = once(engine, allocations, detail=False, reuse=True)
    for lane in (0, 17, 63, 69):
        for detail in (False, True):
            alone = once(engine, allocations[lane], detail=detail, reuse=detail)
            for key in COUNTS:
                np.testing.assert_allclose(batch[key][lane], alone[key][0], err_msg=key)


def test_parts_add_up_and_follow_the_profile():
    found = sampled(Replay(mixed(0)), [2, 3, 2], 2000)
    for key in ("arrived", "lost"):
        assert (found[f"part_{key}"].sum(axis=1) == found[key].sum(axis=1)).all()
    assert_near(found["part_arrived"] / (found["time"][:, None] / 2), [2.5, 5.5])


@pytest.mark.parametrize("window", [8, 40_000])
def test_a_log_gives_what_simpy_gives(window, monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", window)
    monkeypatch.setattr(drawing, "_EVENTS_PER_DRAW", 1)
    rng = np.random.default_rng(1)
    first, *last = rng.exponential(1, (3, 300)).tolist()
    times = np.sort(rng.uniform(0, 100, 300)).tolist()
    log = {"process": "recorded", "times": times, "span": 100, "stays": [first, first, *last]}
    engine = Replay(
        network := pathway("abc", k={"arrivals": log, "path": [["a", "b"], ["c", "a"]]})
    )
    ours, theirs = once(engine, [2, 1, 2]), once(Reference(network), [2, 1, 2])
    assert not engine.is_random
    assert ours["lost"].sum() > 30
    for key in (*COUNTS, "busy"):
        np.testing.assert_allclose(ours[key], theirs[key], err_msg=key)


@pytest.mark.parametrize("detail", [False, True])
def test_at_one_instant_departures_go_first_and_then_moves(detail):
    def day(times, path):
        arrivals = {"process": "recorded", "times": times, "span": 4}
        fixed = {"distribution": "deterministic", "mean": 1}
        return {"arrivals": arrivals, "path": path, "service": fixed}

    network = pathway("abc", new=day([1, 4], ["c"]), moves=day([0, 1, 2], [["a", "b"], "c"]))
    assert once(Replay(network), [1, 0, 1], detail=detail)["lost"].tolist() == [[1, 0]]


@pytest.mark.parametrize("detail", [False, True])
@pytest.mark.parametrize("model", ["series", "overflow"])
def test_series_and_overflow_networks_agree_with_the_originals(model, detail):
    def written(as_model, extra=None):
        def each(rate, path):
            path = [path] if (as_model, model) == ("pathway", "overflow") else path
            keys = {"service": [{"mean": 1}, {"mean": 0.5}], "reward": 2, "standard": 0.2}
            return {"arrivals": {"rate": rate}, "path": path, "travel": [0.1, 0.3], **keys}

        classes = {"common": each(4, ["a", "b"]), "rare": each(0.02, ["b", "a"])}
        return pathway("ab", as_model, **classes, **(extra or {}))

    original = {"series": InTurn, "overflow": FirstFree}[model](written(model))
    theirs = once(original, [3, 2], detail=detail, warmup=20)
    ours = once(Replay(written("pathway")), [3, 2], detail=detail, warmup=20)
    assert ("probes" in ours) == detail
    for key, values in theirs.items():
        np.testing.assert_array_equal(ours[key], values, err_msg=key)

    # A further class with a choice of steps makes the engine draw everybody's route.
    steps = {"a": {"service": {"mean": 1}, "next": {"a": 0.5}}}
    routed = written("pathway", {"never": {"arrivals": {"rate": 1e-12}, "steps": steps}})
    handed = sampled(Replay(written("pathway")), [3, 2], 5000, detail=detail)
    drawn = sampled(Replay(routed), [3, 2], 5000, detail=detail)
    for key in set(COUNTS) & set(handed):
        a, b = (each[key].reshape(12, -1) for each in (handed, drawn))
        b = b[:, : a.shape[1]]
        assert np.all(abs(a.mean(0) - b.mean(0)) <= 4 * np.hypot(error(a), error(b)) + 1e-9), key


@pytest.mark.parametrize(
    "step",
    [
        {"when_full": "wait"},
        {"service": [{"mean": 1}, {"mean": 2}], "next": {"one": 0.1}},
        {"next": {"one": 0.998}},
    ],
)
def test_it_declines_what_cannot_be_drawn_ahead(step):
    steps = {"one": {"at": ["a", "b"], "service": {"mean": 1}, **step}}
    assert not can_replay(pathway("ab", k={"arrivals": {"rate": 100}, "steps": steps}))


def test_memory_does_not_grow_with_the_run():
    engine, peaks = Replay(returns()), []
    once(engine, [9, 3, 4], detail=False)
    for customers in (60_000, 600_000):
        tracemalloc.start()
        once(engine, [9, 3, 4], customers, detail=False)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]
