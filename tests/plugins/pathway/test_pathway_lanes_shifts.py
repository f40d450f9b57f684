"""The lanes of a pathway in which nobody waits, with shifts and parts, against the event loop."""

import numpy as np
import pytest

import lossnet
from lossnet.plugin import Run
from lossnet_plugins.pathway.engines.fast import Fast
from lossnet_plugins.pathway.engines.loop.engine import EventLoop
from lossnet_plugins.pathway.engines.replay.engine import Replay
from mixed_pathways import dated_pathway, differences, mixed_pathway, with_shifts


def without_waiting(network):
    table = network.to_dict()
    del table["format"]
    for each in table["classes"].values():
        for step in each.get("steps", {"": each}).values():
            for key in ("when_full", "patience", "room"):
                step.pop(key, None)
    return lossnet.Network(**table)


def once(engine, allocations, seed=0, detail=False):
    seeds = np.random.SeedSequence(7, spawn_key=(0, seed))
    run = Run(seed=seeds, customers=3000, warmup=None, duration=None, detail=detail, reuse=False)
    return engine.replicate(np.array(allocations, float, ndmin=2), run, lambda done: None)


def several(engine, allocation, detail):
    each = [once(engine, allocation, seed, detail) for seed in range(30)]
    return {key: np.concatenate([one[key] for one in each]) for key in each[0]}


def today(network):
    return np.array([each.today for each in network.decisions], float)


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5, 8, 9])  # those that have lanes without shifts
def test_drawn_pathways_keep_their_lanes_and_agree_with_the_event_loop(seed):
    network = with_shifts(without_waiting(mixed_pathway(seed)), seed)
    servers = today(network) + 0.4 * (seed % 3 == 0)
    lanes, loop = (several(e(network), servers, e is EventLoop) for e in (Fast, EventLoop))
    assert Fast.batch_for(network) == 64
    assert {"arrived_by_part", "lost_by_part", "wait_by_part"} <= lanes.keys()
    assert not list(differences(lanes, loop))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("is_routed", [False, True])
def test_a_log_is_the_same_in_the_lanes_and_the_event_loop(seed, is_routed):
    table = with_shifts(without_waiting(dated_pathway(seed)), seed).to_dict()
    del table["format"]
    rng = np.random.default_rng(seed)
    for each in table["classes"].values():  # the engines may order simultaneous moves differently
        each["arrivals"]["times"] = np.sort(each["arrivals"]["times"] + rng.random(30)).tolist()
    if is_routed:  # a pool beside a series is neither of the loss models
        arrivals = {
            "process": "recorded",
            "times": list(range(60)),
            "stays": [[2] * 60],
            "span": 60,
        }
        steps = {"p": {"at": ["b", "a"]}, "q": {"at": ["c"]}}
        steps["p"]["next"] = {"q": 1}
        table["classes"]["z"] = {
            "arrivals": arrivals,
            "steps": steps,
            "travel": [0, 2],
            "standard": 1,
        }
    network = lossnet.Network(**table)
    allocations = rng.integers(0, 4, (70, len(network.decisions)))
    lanes = once(Replay(network), allocations)
    loop = once(EventLoop(network), allocations[-3:], detail=True)
    for key in lanes.keys() & loop.keys() - {"busy"}:
        assert np.allclose(lanes[key][-3:], loop[key]), key


@pytest.mark.parametrize("at", [["a", "b"], ["a"]])
@pytest.mark.parametrize("has_end", [False, True])
def test_pathways_that_are_overflow_or_series_agree_with_the_event_loop(at, has_end):
    steps = {"p": {"at": at}}
    if len(at) == 1:
        steps = {
            "p": {"at": at, "next": {"q": 1}},
            "q": {"at": ["c"], "next": {"r": 1}},
            "r": {"at": ["b"]},
        }
    stations = {name: {"service": {"mean": 1}, "capacity": 2} for name in "ab"}
    plain = lossnet.Network(
        model="pathway",
        stations=stations | {"c": {"service": {"mean": 1}, "unlimited": True}},
        classes={
            "k": {
                "arrivals": {"rate": 2},
                "steps": steps,
                "travel": [0, 2][: len(at)],
                "standard": 1,
            }
        },
    )
    network = with_shifts(plain, 1, has_end)
    loop = several(EventLoop(network), today(network), True)
    assert Fast.batch_for(network) == 64
    for detail in (False, True):
        lanes = several(Fast(network), today(network), detail)
        assert not detail or {"part_late", "part_wait"} <= lanes.keys()
        assert not list(differences(lanes, loop))


def test_the_late_by_part_with_a_profile_and_no_shifts():
    network = lossnet.Network(
        model="pathway",
        stations={name: {"service": {"mean": 1}} for name in "ab"},
        classes={
            "k": {
                "arrivals": {"process": "profile", "rates": [1, 4], "period": 8},
                "steps": {"p": {"at": ["a", "b"], "next": {"p": 0.2}}},
                "travel": [0, 2],
                "standard": 1,
            }
        },
    )
    lanes, loop = (several(engine(network), [2, 2], True) for engine in (Fast, EventLoop))
    assert np.allclose(lanes["part_late"].sum(axis=1), lanes["late"][:, 0])
    assert not list(differences(lanes, loop))
