import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lossnet
from lossnet.plugin import Effort
from lossnet_plugins.loss.replay import cache, drawing

FAST = lossnet.component("evaluator", "fast")
MODELS = ("series", "overflow", "circuit")


def recorded_network(rng, model, grid):
    """A log on a grid of times, so that many events fall on one instant."""
    names = ["a", "b", "c"]
    classes = {}
    for number in range(3):
        path = rng.permutation(names)[: rng.integers(1, 4)].tolist()
        lists = 1 if model == "circuit" else rng.choice([1, len(path)])
        # Each class has its own instants, since nothing says which of two new arrivals goes first.
        times = np.sort(rng.choice(100, 60, replace=False)) * 3 + number
        stays = (rng.integers(0, 8, (lists, 60)) * 3 + (model != "series") * rng.integers(3)) * grid
        if model == "series":  # nor which of two that move on to one station
            stays[: max(lists - 1, 1)] = stays[0, 0] + 3 * grid
        classes[f"k{number}"] = {
            "arrivals": {
                "process": "recorded",
                "times": times * grid,
                "span": 300 * grid,
                "stays": stays,
            },
            "path": path,
            "reward": rng.uniform(1, 5, len(path)) if model == "overflow" else 2.0,
            "reserve": int(rng.integers(2)),
            "units": rng.integers(1, 3, len(path)) if model == "circuit" else 1,
        }
    return lossnet.Network(model=model, stations={name: {} for name in names}, classes=classes)


@pytest.mark.parametrize("model", MODELS)
@given(seed=st.integers(0, 10**6), grid=st.sampled_from([1.0, 0.1, 1e-7 / 3]))
def test_a_log_gives_the_very_counts_that_simpy_gives(model, seed, grid):
    rng = np.random.default_rng(seed)
    network, allocations = recorded_network(rng, model, grid), rng.integers(0, 6, (2, 3)) * 1.0
    ours = FAST.measure(network, allocations, Effort())
    reference = lossnet.component("evaluator", "simpy").measure(network, allocations, Effort())
    assert ours.nature == "recorded"
    # With no standard and no travel, `fast` leaves these two for the model to work out.
    tallies = {"late": ours.tallies["lost"], "travel": 0 * ours.tallies["lost"], **ours.tallies}
    assert tallies.keys() == reference.tallies.keys()
    for key, values in reference.tallies.items():
        assert tallies[key] == pytest.approx(values, rel=1e-6), key


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("law", [{}, {"distribution": "empirical", "values": [0, 1, 1, 3]}])
@pytest.mark.parametrize("top", [9, 40_000])
def test_every_lane_equals_the_replay_of_its_allocation_alone(model, law, top):
    rng = np.random.default_rng(1)
    network = lossnet.Network(
        model=model,
        stations={
            name: {"service": law or {"mean": mean}}
            for name, mean in zip("abc", (1, 1, 2), strict=True)
        },
        classes={
            "k": {"arrivals": {"rate": 3}, "path": ["a", "b"], "reward": 2, "reserve": 1},
            "m": {"arrivals": {"rate": 2}, "path": ["c", "a", "b"], "reward": 3}
            | ({"service": {"mean": 1}, "units": [1, 2, 3]} if model == "circuit" else {}),
        },
    )
    allocations = np.vstack([rng.uniform(0, 9, (40, 3)), rng.integers(0, 9, (30, 3)), [top] * 3])
    lanes, alone = (
        FAST.measure(network, allocations, Effort(customers=3000, replications=2, detail=detail))
        for detail in (False, True)
    )
    for key, values in lanes.tallies.items():
        assert np.array_equal(values, alone.tallies[key]), key


def station(rate, **more):
    return lossnet.Network(
        stations={"s": {"service": {"mean": 1}}},
        classes={"k": {"arrivals": rate, "path": ["s"], **more}},
    )


def test_counts_survive_more_customers_than_a_lane_can_count():
    network, allocations = station({"rate": 90_000}), np.array([[30_000.5], [80_000]])
    for chosen in (allocations[:1], allocations):
        lanes, alone = (
            FAST.measure(network, chosen, Effort(customers=400_000, replications=2, detail=detail))
            for detail in (False, True)
        )
        assert np.array_equal(lanes.tallies["lost"], alone.tallies["lost"])
    assert lanes.tallies["lost"][:, 1].sum() / lanes.customers == pytest.approx(1 / 9, abs=0.01)


@pytest.mark.parametrize("model", MODELS)
def test_the_width_of_a_window_changes_nothing_in_a_log(model, monkeypatch):
    network = recorded_network(np.random.default_rng(2), model, 0.1)
    whole = FAST.measure(network, np.array([[3.0, 2, 4]]), Effort())
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", 1)
    monkeypatch.setattr(drawing, "_EVENTS_PER_DRAW", 1)
    pieces = FAST.measure(network, np.array([[3.0, 2, 4]]), Effort())
    for key, values in whole.tallies.items():
        assert pieces.tallies[key] == pytest.approx(values, rel=1e-6), key


@pytest.mark.parametrize("room", [0, 200_000, 10**9])
def test_a_kept_tape_gives_what_a_fresh_one_does(room, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", room)
    network, allocations = lossnet.topology("tandem"), np.array([[20.0, 25]])
    meter = FAST.bind(network)
    for stream in (0, 1, 0, 0, 2, 1):
        kept, fresh = (
            meter(allocations, Effort(stream=stream, customers=6000, detail=False, reuse=reuse))
            for reuse in (True, False)
        )
        assert np.array_equal(kept.tallies["lost"], fresh.tallies["lost"])


def test_a_lane_may_have_its_own_reserve():
    effort = Effort(customers=5000, detail=False)
    lanes = FAST.measure(station({"rate": 5}), np.array([[6.0, 0], [6, 2]]), effort)
    for lane, reserve in enumerate((0, 2)):
        alone = FAST.measure(station({"rate": 5}, reserve=reserve), np.array([[6.0]]), effort)
        assert np.array_equal(lanes.of(lane)["lost"], alone.of(0)["lost"])


@pytest.mark.parametrize(("evaluator", "customers"), [("fast", 400_000), ("simpy", 20_000)])
def test_occupancy_by_part_follows_the_infinite_server_solution(evaluator, customers):
    """With ample servers, the mean number busy obeys m' = rate - m."""
    rates = [12, 0, 0, 4]
    network = station({"process": "profile", "rates": rates, "period": 4})
    level, means = 0.0, []
    for rate in rates * 20:
        means.append(rate + (level - rate) * (1 - np.exp(-1)))
        level = rate + (level - rate) * np.exp(-1)
    result = lossnet.evaluate(network, [100], evaluator=evaluator, customers=customers)
    parts = list(result.groups["parts"].values())
    for part, mean in zip(parts, means[-4:], strict=True):
        (busy,) = part.occupancy
        assert abs(busy.value - mean) < busy.high - busy.low  # about four standard errors
    assert [part.loss is None for part in parts] == [False, True, True, False]


def test_a_network_too_slow_to_settle_is_refused_at_once():
    with pytest.raises(lossnet.Unsupported, match="same unit"):
        lossnet.evaluate(station({"rate": 1e12}), [10])


def test_a_rare_route_with_a_target_is_measured_as_well_as_a_common_one():
    def link(**target):
        calls = {"path": ["a"], "service": {"mean": 1}, "reward": 2, **target}
        return lossnet.Network(
            model="circuit",
            stations={"a": {"capacity": 6}},
            classes={
                "rare": {"arrivals": {"rate": 0.02}, "units": 2, **calls},
                "common": {"arrivals": {"rate": 4}, **calls},
            },
        )

    probed = lossnet.evaluate(link(max_loss=0.5), customers=200_000)
    exact = lossnet.evaluate(link(), evaluator="exact")
    for read in (
        lambda result: result.classes["rare"].loss,
        lambda result: result.overall.loss,
        lambda result: result.stations["a"].blocking,
        lambda result: result.stations["a"].utilisation,
        lambda result: result.objective,
    ):
        assert abs(read(probed).value - read(exact).value) < read(probed).high - read(probed).low
    loss, own_calls = probed.classes["rare"].loss, 200_000 * 0.02 / 4.02
    by_own_calls = 2 * 1.96 * np.sqrt(loss.value * (1 - loss.value) / own_calls)
    assert loss.high - loss.low < by_own_calls / 3
