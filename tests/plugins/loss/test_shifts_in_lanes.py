"""`fast` with shifts, `each_part` and runs with an end, for `series` and `overflow`."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import lossnet
from chains import generator_of, periodic
from lossnet.plugin import MMPP, Effort, Poisson, Profile, standard_error
from lossnet_plugins.loss.replay import drawing
from lossnet_plugins.numerics.repeats import repeated_arrivals

FAST, SIMPY = (lossnet.component("evaluator", name) for name in ("fast", "simpy"))
MODELS = ("series", "overflow")
RATES, MEANS, RARE = np.array([1.0, 4.0, 2.0]), (1.0, 0.7), 0.002
SHIFTS = {"early": {"start": 0, "length": 2}, "late": {"start": 1, "length": 2}}
ALLOCATION = [1.0, 2.5, 2.0, 1.0]
ON_DUTY = np.array([[1, 2], [3.5, 3], [2.5, 1]])  # by part and station
OCCUPIED = (3, 1)


def day(model, path="ab", run=None, station=(), each_part=True, **rare):
    """Three parts of length 1, and a class too rare to change what the others find."""

    def calls(share):
        profile = {"process": "profile", "rates": RATES * share, "period": 3}
        return {"arrivals": profile, "path": list(path)}

    return lossnet.Network(
        model=model,
        shifts=SHIFTS,
        stations={
            name: {"service": {"mean": mean}, "shifts": list(SHIFTS), **dict(station)}
            | ({"occupied": occupied} if run else {})
            for name, mean, occupied in zip(path, MEANS, OCCUPIED, strict=False)
        },
        classes={"common": calls(1 - RARE), "rare": calls(RARE) | {"max_loss": 0.9} | rare},
        limits={"each_part": each_part},
        **({"run": {"length": run}} if run else {}),
    )


class Chain:
    """The Markov chain of `day`, on the number busy at each station."""

    def __init__(self, model, stations):
        self.model, self.stations = model, stations
        self.states = np.array(list(itertools.product(range(5), repeat=stations)))

    def room(self, part):
        return np.clip(ON_DUTY[part, : self.stations] - self.states, 0, 1)

    def generator(self, part):
        number = {tuple(state): n for n, state in enumerate(self.states)}
        rates, unit = np.zeros((len(number),) * 2), np.eye(self.stations, dtype=int)
        for n, (state, room) in enumerate(zip(self.states, self.room(part), strict=True)):
            rate, done = RATES[part], state / MEANS[: self.stations]
            jumps = [(unit[0], rate * room[0]), (-unit[-1], done[-1])]
            if self.stations == 2:
                moves = room[1] * (self.model == "series")
                jumps += [(unit[1] - unit[0], done[0] * moves), (-unit[0], done[0] * (1 - moves))]
                jumps += [(unit[1], rate * (1 - room[0]) * room[1] * (self.model == "overflow"))]
            for change, speed in jumps:
                if speed:
                    rates[n, number[tuple(state + change)]] += speed
        return generator_of(rates)

    def periodic(self):
        return periodic([expm(self.generator(part)) for part in range(3)])

    def occupied(self):
        return (self.states == OCCUPIED[: self.stations]).all(axis=1).astype(float)

    def path(self, start, steps):
        """The distributions at `steps` even times in each part, and at the end."""
        found = [start]
        for part in range(3):
            step = expm(self.generator(part) / steps)
            found += list(itertools.accumulate([step] * steps, np.matmul, initial=found[-1]))[1:]
        return np.array(found)

    def by_part(self, start, is_run):
        """The loss of those who arrive in each part, and the mean number busy."""
        steps = 200
        middles = self.path(start, 2 * steps)[1::2].reshape(3, steps, -1)
        if self.model == "overflow" or self.stations == 1:
            lost = [middles[p].mean(axis=0) @ (1 - self.room(p)).prod(axis=1) for p in range(3)]
        else:
            lost = 1 - (middles * self.gets_through(steps, is_run)).sum(axis=2).mean(axis=1)
        return np.array(lost), middles.mean(axis=1) @ self.states

    def gets_through(self, steps, is_run):
        """[part, time, state]: the probability that an arrival passes both stations.

        It solves the backward equation of the chain with that customer at the first station.
        """
        size, first = len(self.states), self.states[:, 0]

        def back(part, time):
            rates = np.zeros((size + 1, size + 1))
            rates[:size, :size] = self.generator(part)
            leaves = first[:, None] > first[None, :]
            rates[:size, :size][leaves] *= np.repeat((first - 1) / np.maximum(first, 1), size)[
                leaves.ravel()
            ]
            rates[:size, size] = (first > 0) * self.room(part)[:, 1] / MEANS[0]
            return expm(rates * time)

        value, halves = np.eye(size + 1)[size], [back(part, 0.5 / steps) for part in range(3)]
        whole = np.linalg.multi_dot([back(part, 1) for part in range(3)])
        # Whoever is still at the first station when a run ends counts as served.
        value = np.ones(size + 1) if is_run else np.linalg.matrix_power(whole, 20) @ value
        found = np.zeros((3, steps, size))
        for part, step in itertools.product((2, 1, 0), reversed(range(steps))):
            value = halves[part] @ value
            found[part, step] = self.room(part)[:, 0] * np.roll(value[:size], -5)
            value = halves[part] @ value
        return found


def tallies_of(network, allocations, evaluator=FAST, **effort):
    return evaluator.measure(network, np.array(allocations, float), Effort(**effort)).tallies


def assert_near(values, truth, precision):
    """`values` are by replication. They must be within 4.5 standard errors, which are small."""
    error = standard_error(values)
    assert np.all(abs(values.mean(axis=0) - truth) <= 4.5 * error + 1e-9)
    assert error.max() < precision


@pytest.mark.parametrize("run", [None, 3])
@pytest.mark.parametrize(("model", "path"), [("series", "a"), ("series", "ab"), ("overflow", "ab")])
def test_each_part_matches_the_markov_chain(model, path, run):
    chain = Chain(model, len(path))
    start = chain.occupied() if run else chain.periodic()
    lost, busy = chain.by_part(start, bool(run))
    for detail in (False, True):
        effort = {"customers": 300_000, "replications": 30, "detail": detail}
        found = tallies_of(day(model, path, run), [ALLOCATION[: 2 * len(path)]], **effort)
        found = {key: values[:, 0] for key, values in found.items()}
        assert_near((found["lost_by_part"] / found["arrived_by_part"].clip(1))[..., 0], lost, 0.004)
        # The rare class has about 85 customers of its own in the first part.
        assert_near((found["probes_lost_by_part"] / found["probes_by_part"])[..., 1], lost, 0.008)
        for key in ("probes", "probes_lost"):
            assert np.array_equal(found[f"{key}_by_part"][..., 1].sum(axis=1), found[key][:, 1])
    assert_near(found["part_lost"] / found["part_arrived"], lost, 0.004)
    assert_near(found["part_busy"] * 3 / found["time"][:, None, None], busy, 0.01)
    assert_near(found["part_arrived"] * 3 / found["time"][:, None], RATES, 0.02)
    if run:
        assert_near(found["busy_at"].mean(axis=1), chain.path(start, 16) @ chain.states, 0.01)


def logged(model, times, stays, **more):
    log = {"process": "recorded", "times": times, "span": 8, "stays": [stays]}
    return lossnet.Network(
        model=model,
        shifts={
            "day": {"start": 0, "length": 2, "every": 4},
            "all": {"start": 0, "length": 4, "every": 4},
        },
        stations={"a": {"shifts": ["day", "all"]}},
        classes={"k": {"arrivals": log, "path": ["a"], "max_loss": 0.5, **more}},
        limits={"each_part": True},
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("detail", [False, True])
def test_a_log_worked_by_hand(model, detail):
    # 3 servers, then 1 from time 2, and so on. Three come and stay to 2.5, 3 and 3.5. Those at 2
    # and 3 are lost, as 3 and then 1 are still in service. That at 3.5 is served, to 7. Of three
    # at 4, as the shift starts, two are served. That at 6 is lost, as the shift has just ended.
    times, stays = [0, 1, 1, 2, 3, 3.5, 4, 4, 4, 6], [2.5, 2, 2.5, 1, 1, 3.5, 1, 1, 1, 1]
    found = tallies_of(logged(model, times, stays), [[2, 1]], detail=detail)
    assert found["arrived_by_part"].ravel().tolist() == [6, 4]
    assert found["lost_by_part"].ravel().tolist() == [1, 3]
    if detail:
        assert found["busy_by_part"].ravel() == pytest.approx([4 + 4, 3.5 + 1])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("detail", [False, True])
def test_one_shift_that_is_always_on_changes_nothing(model, detail):
    def network(**keys):
        profile = {"process": "profile", "rates": RATES, "period": 3}
        return lossnet.Network(
            model=model,
            shifts={"all": {"start": 1, "length": 3}} if keys else {},
            stations={name: {"service": {"mean": 1}, "max_blocking": 0.5, **keys} for name in "ab"},
            classes={"k": {"arrivals": profile, "path": ["a", "b"], "reserve": 1}},
        )

    plain, shifted = (
        tallies_of(each, [[3, 2.5], [1, 4]], customers=5000, replications=2, detail=detail)
        for each in (network(), network(shifts=["all"]))
    )
    assert plain.keys() == shifted.keys()
    for key, values in plain.items():
        assert shifted[key] == pytest.approx(values), key


def random_network(rng, model, kind):
    """Shifts on a grid, with reserves, standards and a target on blocking."""
    shifts = {
        name: {"start": rng.integers(6), "length": rng.integers(1, 7), "every": 6} for name in "xyz"
    }
    law = [{"mean": 1.5}, {"distribution": "empirical", "values": [0, 1, 2, 5]}][rng.integers(2)]
    stations = {
        "a": {"shifts": ["x", "y"], "max_blocking": 0.5},
        "b": {"shifts": ["z"]},
        "c": {},
    }
    classes = {}
    for number in range(3):
        path = np.roll(list("abc"), number)[: rng.integers(1, 4)].tolist()
        arrivals = {"process": "profile", "rates": rng.uniform(0, 2, 3), "period": 6}
        if kind == "log":  # nothing says which of two at one instant goes first, so there are none
            times = np.sort(rng.choice(40, 25, replace=False)) * 0.75 + number * 0.25
            stays = [np.full(25, 0.75 * rng.integers(1, 5))]
            arrivals = {"process": "recorded", "times": times, "span": 30, "stays": stays}
        classes[f"k{number}"] = {
            "arrivals": arrivals,
            "path": path,
            "reserve": int(rng.integers(2)),
            "travel": rng.integers(1, 4, len(path)),
            "standard": 2,
            "reward": 1 + number,
        }
    for each in stations.values():
        each |= {} if kind == "log" else {"service": law}
        each |= {"occupied": int(rng.integers(5))} if kind == "run" else {}
    run = {"run": {"length": 8}} if kind == "run" else {}
    limits = {"each_part": True}
    return lossnet.Network(
        model=model, shifts=shifts, stations=stations, classes=classes, limits=limits, **run
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", ["steady", "run"])
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), top=st.sampled_from([3, 16_380, 40_000]))
def test_every_lane_equals_the_replay_of_its_allocation_alone(model, kind, seed, top):
    rng = np.random.default_rng(seed)
    network = random_network(rng, model, kind)
    allocations = np.vstack([rng.integers(0, 9, (65, 4)) / 2, [top] * 4])
    lanes, alone = (
        tallies_of(network, allocations, customers=1500, replications=2, detail=detail)
        for detail in (False, True)
    )
    for key in ("arrived", "lost", "offered", "refused"):
        assert np.array_equal(lanes[key], alone[key]), key
        assert np.array_equal(lanes[f"{key}_by_part"].sum(axis=2), alone[key]), key
    for key in ("arrived", "lost", "late"):
        if network.layout.parts > 1:
            assert np.array_equal(lanes[f"{key}_by_part"].sum(axis=3), alone[f"part_{key}"]), key


@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
def test_a_log_gives_the_very_counts_that_simpy_gives(model, seed):
    rng = np.random.default_rng(seed)
    network, allocations = random_network(rng, model, "log"), rng.integers(0, 4, (2, 4))
    ours, theirs = (tallies_of(network, allocations, each, detail=True) for each in (FAST, SIMPY))
    for key in ours:
        assert ours[key] == pytest.approx(theirs[key], rel=1e-6, abs=1e-6), key


@pytest.mark.parametrize("model", MODELS)
def test_a_run_with_occupants_agrees_with_simpy(model):
    network, allocation = random_network(np.random.default_rng(3), model, "run"), [[2, 1.5, 3, 2]]
    ours, theirs = (
        tallies_of(network, allocation, each, customers=customers, detail=True, replications=20)
        for each, customers in ((FAST, 100_000), (SIMPY, 6000))
    )
    for key in ("lost", "part_late", "part_busy", "refused"):
        rate, reference = ((each[key].T / each["time"].T).T for each in (ours, theirs))
        error = np.hypot(standard_error(rate), standard_error(reference))
        assert np.all(abs(rate.mean(axis=0) - reference.mean(axis=0)) <= 4.5 * error + 1e-3), key


@pytest.mark.parametrize("model", MODELS)
def test_a_repeat_may_span_many_windows(model, monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_EVENTS", 10)
    monkeypatch.setattr(drawing, "_EVENTS_PER_DRAW", 0)
    chain = Chain(model, 2)
    effort = {"customers": 2000, "replications": 20, "detail": True}
    found = tallies_of(day(model, run=3), [ALLOCATION], **effort)
    lost, busy = chain.by_part(chain.occupied(), True)
    assert_near((found["part_busy"] * 3 / found["time"][..., None, None])[:, 0], busy, 0.1)
    assert_near(
        found["busy_at"][:, 0].mean(axis=1), chain.path(chain.occupied(), 16) @ chain.states, 0.11
    )
    assert_near((found["probes_lost_by_part"] / found["probes_by_part"])[:, 0, :, 1], lost, 0.085)


@pytest.mark.parametrize("model", MODELS)
def test_probes_tell_who_is_late_in_each_part(model):
    network = day(model, travel=[1, 3], standard=2)
    found = tallies_of(network, [ALLOCATION], customers=100_000, replications=20)
    chain = Chain("series", 1 + (model == "series"))  # in overflow, the first station alone counts
    late = (found["probes_late_by_part"] / found["probes_by_part"])[:, 0, :, 1]
    assert_near(late, chain.by_part(chain.periodic(), False)[0], 0.01)


@pytest.mark.parametrize("run", [None, 3])
def test_a_target_on_utilisation_gets_the_true_busy_time(run):
    network = day("overflow", run=run, station={"max_utilisation": 0.9})
    found = tallies_of(network, [ALLOCATION], customers=50_000, replications=20, detail=False)
    chain = Chain("overflow", 2)
    busy = chain.by_part(chain.occupied() if run else chain.periodic(), bool(run))[1]
    assert_near((found["busy_by_part"] * 3 / found["time"][..., None, None])[:, 0], busy, 0.02)


@pytest.mark.parametrize("run", [None, 3])
def test_a_kept_tape_gives_what_a_fresh_one_does(run):
    meter, allocations = FAST.bind(day("series", run=run)), np.array([ALLOCATION])
    effort = Effort(customers=3000, replications=2, reuse=True, detail=False)
    first, again = (meter(allocations, effort).tallies for _ in range(2))
    assert all(np.array_equal(values, again[key]) for key, values in first.items())


def test_a_lane_holds_a_shift_that_ends_with_many_in_service():
    network = logged("series", [1.0] * 20_000 + [3.0], [5.0] * 20_001, reserve=14_000)
    found = tallies_of(network, [[32_000, 0]], detail=False)
    assert found["lost_by_part"].ravel().tolist() == [2000, 1]
    network = logged("series", [1.0] * 20_000 + [3.0], [5.0] * 20_001)
    assert tallies_of(network, [[20_000, 0]], detail=False)["lost"].item() == 1


def test_parts_add_up_with_probes_and_a_fractional_server():
    found = tallies_of(day("series"), [ALLOCATION], customers=5000, replications=2, detail=True)
    assert np.array_equal(found["lost_by_part"].sum(axis=2), found["lost"])


@pytest.mark.parametrize(
    ("arrivals", "means", "variance"),
    [
        (Poisson(2.0), [2, 2, 2, 1], 7),
        (Profile((1.0, 0.0, 3.0), 3.0), [1, 0, 3, 0.5], 4.5),
        (Profile((1.0, 0.0, 3.0), 3.0, cv=0.5), [1, 0, 3, 0.5], 4.5 + (16 + 0.25) / 4),
        (Profile((1.0, 0.0, 3.0), 3.0, at_start=True), [1, 0, 3, 1], 5),
        (Profile((1.0,), 1.0, seasons=(1.0, 3.0), year=4.0), [1, 1, 3, 1.5], 6.5),
        (MMPP((2.0, 2.0), ((0.0, 1.0), (1.0, 0.0))), [2, 2, 2, 1], 7),
    ],
)
def test_each_repeat_starts_its_arrivals_afresh(arrivals, means, variance):
    repeats = 300 if isinstance(arrivals, MMPP) else 20_000
    counts, times = repeated_arrivals(arrivals, np.random.default_rng(1), 3.5, repeats)
    by_hour = np.zeros((repeats, 4))
    np.add.at(by_hour, (np.repeat(np.arange(repeats), counts), times.astype(int)), 1)
    assert_near(by_hour, means, 0.1)
    assert_near((counts - sum(means)) ** 2, variance, 0.8)


def test_a_repeat_keeps_its_customers_when_the_rates_are_scaled():
    (few, early), (many, earlier) = (
        repeated_arrivals(Poisson(rate), np.random.default_rng(1), 10, repeats)
        for rate, repeats in ((2.0, 50), (2.1, 40))
    )
    assert (many >= few[:40]).all()
    assert earlier[many[0] :][: few[1]] * 1.05 == pytest.approx(early[few[0] :][: few[1]])
