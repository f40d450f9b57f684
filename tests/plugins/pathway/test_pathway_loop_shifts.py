"""Shifts and runs with an end in `fast`, against Markov chains, logs worked by hand and SimPy."""

import numpy as np
import pytest
from scipy.linalg import expm

import lossnet
from chains import generator_of, periodic
from lossnet.plugin import Run
from lossnet_plugins.pathway.engines.fast import Fast
from lossnet_plugins.pathway.engines.loop import drawing
from lossnet_plugins.pathway.engines.loop.engine import EventLoop
from lossnet_plugins.pathway.engines.reference import Reference
from mixed_pathways import dated_pathway, differences, mixed_pathway, tallies, with_shifts

RATES, ON_DUTY, WIDTH, LONGEST = (1.0, 3.0, 0.5), (2, 4, 1), 2.0, 30
SHIFTS = {name: {"start": 2 * n, "length": 2, "every": 6} for n, name in enumerate("abc")}


def desk(patience=None, occupied=None, on_duty=ON_DUTY, **tables):
    station = {"shifts": list("abc"), "capacity": dict(zip("abc", on_duty, strict=True))}
    calls = {
        "arrivals": {"process": "profile", "rates": RATES, "period": 6},
        "path": ["s"],
        "when_full": "wait",
        "patience": patience and {"mean": patience},
        "standard": 0.5,
    }
    return lossnet.Network(
        model="pathway",
        shifts=SHIFTS,
        stations={"s": station | {"service": {"mean": 1}, "occupied": occupied}},
        classes={"k": calls},
        limits={"each_part": True},
        **tables,
    )


def once(engine, allocations, customers=2000, seed=0, **keys):
    keys = {"warmup": None, "duration": None, "detail": True, "reuse": False} | keys
    run = Run(seed=np.random.SeedSequence(7, spawn_key=(0, seed)), customers=customers, **keys)
    return engine.replicate(np.array(allocations, float, ndmin=2), run, lambda done: None)


def assert_same(one, other):
    for key in one.keys() & other.keys():
        assert np.allclose(one[key], other[key], rtol=1e-7, atol=1e-7), key


def assert_near(values, exact):
    error = values.std(axis=0, ddof=1) / len(values) ** 0.5
    assert (abs(values.mean(axis=0) - exact) <= 4.5 * error + 1e-9).all()
    assert error.max() < 0.03 * np.max(exact)


class Chain:
    """M(t)/M/c(t) + M, in which nobody is evicted. A state is those in service and in the queue."""

    def __init__(self, patience):
        self.quits = 1 / patience if patience else 0.0
        self.busy, self.queue = np.indices((max(ON_DUTY) + 1, LONGEST + 1)).reshape(2, -1)
        self.one = np.eye(len(self.busy))

    def to(self, busy, queue, part):
        """The matrix that takes each state there, and then serves all who can be."""
        busy, queue = np.maximum(busy, 0), np.clip(queue, 0, LONGEST)
        called = np.clip(ON_DUTY[part] - busy, 0, queue)
        return self.one[(busy + called) * (LONGEST + 1) + queue - called]

    def change(self, part):
        return self.to(self.busy, self.queue, part)

    def generator(self, part, rate):
        moves = (
            rate * self.to(self.busy, self.queue + 1, part)
            + self.busy[:, None] * self.to(self.busy - 1, self.queue, part)
            + self.quits * self.queue[:, None] * self.to(self.busy, self.queue - 1, part)
        )
        return generator_of(moves)

    def solve(self, occupied):
        """By part, the mean busy, wait, share that wait and share lost; and busy at its ends."""
        size, steps = len(self.one), 40
        gap = WIDTH / steps
        on = [expm(self.generator(p, RATES[p]) * gap) for p in range(3)]
        if occupied is None:
            lap = [self.change(p) @ np.linalg.matrix_power(on[p], steps) for p in range(3)]
            state = periodic(lap)
        else:
            state = self.one[occupied * (LONGEST + 1)]
        # The wait left to the last in the queue, back from far ahead. Later arrivals do not matter.
        waits, ahead, left = {}, [], np.zeros(size)
        for p in range(3):
            block = np.zeros((size + 1, size + 1))
            block[:size, :size], block[:size, size] = self.generator(p, 0), self.queue > 0
            # Its own giving up ends its wait, where that of another moves it up.
            block[:size, :size] -= (
                self.quits * (self.queue > 0)[:, None] * self.to(self.busy, self.queue - 1, p)
            )
            ahead.append(expm(block * gap))
        for p in reversed([0, 1, 2] * 12 if occupied is None else [0, 1] + [2] * 60):
            rows = [left]
            for _ in range(steps):
                rows.append((ahead[p] @ np.append(rows[-1], 1))[:size])
            waits[p], left = np.array(rows[::-1]), self.change(p) @ rows[-1]
        simpson = np.r_[1, np.tile([4, 2], steps // 2)[:-1], 1] / (3 * steps)
        found = []
        for p in range(3):
            states = [state @ self.change(p)]
            for _ in range(steps):
                states.append(states[-1] @ on[p])
            states, state = np.array(states), states[-1]
            joined = states @ self.to(self.busy, self.queue + 1, p)
            wait = simpson @ (joined * waits[p]).sum(axis=1)
            busy, waited = states @ self.busy, simpson @ joined @ (self.queue > 0)
            found.append((simpson @ busy, wait, waited, wait * self.quits, busy[0], busy[20]))
        return np.array(found).T


@pytest.mark.parametrize("patience", [None, 1.5])
@pytest.mark.parametrize("occupied", [None, 3])
def test_one_station_matches_its_markov_chain_in_every_part(patience, occupied):
    """In the long run; and for one period from three in service, with two on duty."""
    network = desk(patience, occupied, **({"run": {"length": 6}} if occupied else {}))
    busy, wait, waited, lost, at_start, midway = Chain(patience).solve(occupied)
    seen = tallies(network, "fast", 400_000, replications=20)
    arrived = seen["part_arrived"]
    assert_near(arrived * 3 / seen["time"][:, None], RATES)
    assert_near(seen["part_busy"][..., 0] * 3 / seen["time"][:, None], busy)
    assert_near(seen["wait_by_part"][..., 0] / arrived, wait)
    assert_near(seen["part_waited"] / arrived, waited)
    if patience:
        assert_near(seen["lost_by_part"][..., 0] / arrived, lost)
    if occupied:
        looks = seen["busy_at"][..., 0].mean(axis=1)
        assert_near(looks[:, 0:48:16], at_start)
        assert_near(looks[:, 8:48:16], midway)


@pytest.mark.parametrize("seed", range(6))
def test_the_recursion_and_the_event_loop_agree_customer_for_customer(seed):
    rng = np.random.default_rng(seed)
    network = desk(patience=[None, 2.0][seed % 2])
    allocations = rng.permuted([[0, 9, 1], [3, 0, 5], [0, 0, 9], [2, 4, 3]], axis=1)
    quick, general = EventLoop(network), EventLoop(network)
    assert quick.records.is_one_line
    general.records.is_one_line = False
    found = once(quick, allocations, seed=seed)
    assert_same(found, once(general, allocations, seed=seed))
    assert not found["endless"].any()  # though at times nobody is on duty


def logged(times, stays, when_full="wait"):
    arrivals = {"process": "recorded", "times": times, "stays": [stays], "span": 12}
    return lossnet.Network(
        model="pathway",
        shifts=SHIFTS,
        stations={"s": {"shifts": list("abc")}},
        classes={"k": {"arrivals": arrivals, "path": ["s"], "when_full": when_full}},
        limits={"each_part": True},
    )


def test_a_log_worked_by_hand():
    """Two are on duty until 2, one until 4, and none until 6.

    The third customer waits until 3, since at 2 a shift ends with the first's service. The fourth
    finds the server just gone at 4, and waits until 6.
    """
    found = once(Fast(logged([0, 0, 1, 4], [2, 3, 1, 1])), [2, 1, 0])
    assert np.allclose(found["wait_by_part"].ravel(), [2, 0, 2])
    assert np.allclose(found["part_busy"].ravel(), [5, 2, 0])
    assert not found["deadlocked"].any()
    found = once(Fast(logged([0, 0, 2, 3, 4, 6], [2, 3, 1, 1, 1, 1], "lost")), [2, 1, 0])
    assert found["lost_by_part"].ravel().tolist() == [0, 1, 1]


@pytest.mark.parametrize("seed", range(25))
def test_a_log_with_shifts_is_the_same_in_simpy(seed):
    network = with_shifts(dated_pathway(seed), seed)
    fast, slow = (tallies(network, name) for name in ("fast", "simpy"))
    assert (fast["endless"] == slow["endless"]).all()
    if not fast["endless"].any():
        due = {"wait_by_part", "busy_by_part", "refused_by_part"}
        if not network.rules.can_wait(network):  # lanes count refusals only for a target on them
            due.remove("refused_by_part")
        assert due <= fast.keys() & slow.keys()
        assert_same(fast, slow)


@pytest.mark.parametrize("seed", [1, 2, 5])
@pytest.mark.parametrize("timing", ["shifts", "run"])
def test_drawn_pathways_agree_with_simpy(seed, timing):
    network = with_shifts(mixed_pathway(seed), seed, has_end=timing == "run")
    slow = tallies(network, "simpy", 1_500, 1, replications=12)
    fast = tallies(network, "fast", 15_000, 2, replications=120)
    assert not list(differences(fast, slow))


@pytest.mark.parametrize("seed", range(8))
def test_one_shift_that_is_always_on_duty_changes_nothing(seed):
    plain = dated_pathway(seed)
    table = plain.to_dict()
    del table["format"]
    table["shifts"] = {"all": {"start": [0, 3], "length": 3, "every": 6}}
    for station in table["stations"].values():
        station["shifts"] = ["all"]
    assert_same(tallies(plain, "fast"), tallies(lossnet.Network(**table), "fast"))


def test_repeats_do_not_depend_on_the_batch_the_slots_or_a_kept_tape(monkeypatch):
    monkeypatch.setattr(drawing, "_WINDOW_WORDS", 1_000)
    network, allocations = desk(2.0, 3, run={"length": 6}), [[2, 4, 1], [0, 1, 1]]
    engine, cramped = EventLoop(network), EventLoop(network)
    cramped.slots = 4
    together = once(engine, allocations, reuse=True)
    assert together["busy_at"][:, :, 0].tolist() == [[[3]] * len(together["busy_at"][0])] * 2
    for other in (engine, cramped):
        assert_same({key: each[1:] for key, each in together.items()}, once(other, allocations[1]))


@pytest.mark.parametrize("engine", [Fast, Reference])
def test_those_left_when_the_last_shift_has_nobody_are_never_served(engine):
    network = desk(run={"length": 6})
    found = once(engine(network), [[2, 4, 0], [0, 0, 1]], customers=200)
    assert (found["unserved"].ravel() > 0).tolist() == [True, False]
    assert (found["unserved"] == found["lost"]).all() and not found["endless"].any()


def test_a_run_too_long_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr(drawing, "_MOST_REPEAT_WORDS", 10)
    with pytest.raises(lossnet.Unsupported, match=r"Shorten run\.length"):
        once(Fast(desk(run={"length": 6})), ON_DUTY)
