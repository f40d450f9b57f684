"""Shifts and runs with an end, against Markov chains, closed forms and published values."""

import itertools
from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import lossnet
from chains import generator_of, means_by_part, through
from lossnet_plugins.loss.series import Series

SIMULATORS = ["simpy", "fast"]
CUSTOMERS = {"simpy": 12_000, "fast": 100_000}
both = pytest.mark.parametrize("evaluator", SIMULATORS)


def evaluate(network, evaluator="simpy", times=1.0, **keys):
    customers = int(CUSTOMERS[evaluator] * times)
    return lossnet.evaluate(network, evaluator=evaluator, customers=customers, threads=1, **keys)


def is_near(estimate, truth):
    """Within twice the 95% interval, which is about four standard errors."""
    below, above = estimate.value - estimate.low, estimate.high - estimate.value
    return -2 * below - 1e-9 <= truth - estimate.value <= 2 * above + 1e-9


def fixed(time):
    return {"distribution": "deterministic", "mean": time}


def station(model, rates, servers, width, *, run=False, table=None, calls=None, **keys):
    """One station with stays of mean 1, and a shift for each part."""
    period = width * len(rates)
    shifts = {f"s{p}": {"start": p * width, "length": width} for p in range(len(rates))}
    desk = {"shifts": list(shifts), "capacity": dict(zip(shifts, servers, strict=True))}
    arrivals = {"process": "profile", "rates": rates, "period": period}
    return lossnet.Network(
        model=model,
        shifts=shifts,
        run={"length": period} if run else None,
        stations={"desk": {**desk, "service": {"mean": 1}, **(table or {})}},
        classes={"calls": {"arrivals": arrivals, "path": ["desk"], **(calls or {})}},
        **keys,
    )


class Chain:
    """That station's numbers in service and waiting. Each who waits gives up at rate `quits`."""

    def __init__(self, rates, servers, width, room=0, quits=0.0):
        self.rates, self.servers, self.width, self.room = rates, servers, width, room
        self.states = list(itertools.product(range(max(servers) + 1), range(room + 1)))
        self.busy, self.queue = np.array(self.states).T
        self.quits = quits

    def at(self, busy, queue, on_duty):
        """The state once all who can have begun their service."""
        called = np.clip(on_duty - busy, 0, queue)
        return np.eye(len(self.states))[
            self.states.index((busy + called, min(queue - called, self.room)))
        ]

    def part(self, part, time):
        """`through` for so long in a part, from just before its shift begins."""
        on_duty, moves = self.servers[part], np.zeros((len(self.states),) * 2)
        for i, (b, q) in enumerate(self.states):
            events = (self.rates[part], b, q + 1), (b, b - 1, q), (q * self.quits, b, q - 1)
            for rate, *state in events:
                if rate:
                    moves[i] += rate * self.at(*state, on_duty)
        change = np.array([self.at(b, q, on_duty) for b, q in self.states])
        return [change @ each for each in through(generator_of(moves), time)]

    def by_part(self, start=None):
        """The mean law in each part, from `start` or in the long run."""
        return means_by_part([self.part(p, self.width) for p in range(len(self.rates))], start)

    def transient(self, occupied, time):
        law, last = self.at(occupied, 0, 0), min(int(time / self.width), len(self.rates) - 1)
        for part in range(last + 1):
            law = law @ self.part(part, min(time - part * self.width, self.width))[0]
        return law, self.servers[last]


@both
@pytest.mark.parametrize("model", ["series", "overflow", "pathway"])
def test_overlapping_shifts_match_the_periodic_chain(model, evaluator):
    starts = {"day": "06:00", "late": "12:00", "night": "18:00"}
    shifts = {name: {"start": at, "length": 12, "every": "1 day"} for name, at in starts.items()}
    shifts["night"]["premium"] = 1.3
    crews = {"shifts": list(shifts), "capacity": {"day": 13, "late": 4, "night": 8}}
    arrivals = {"process": "profile", "rates": [3, 9, 12, 6], "period": "1 day"}
    network = lossnet.Network(
        model=model,
        time_unit="hour",
        shifts=shifts,
        stations={"crews": {**crews, "service": {"mean": 1}}},
        classes={"calls": {"arrivals": arrivals, "path": ["crews"], "max_loss": 0.05}},
        limits={"each_part": True},
    )
    chain, result = Chain([3, 9, 12, 6], [8, 13, 17, 12], 6), evaluate(network, evaluator)
    assert result.cost == pytest.approx(13.7)
    assert result.stations["crews"].on_duty == 12.5
    assert is_near(result.classes["calls"].loss, 0.036181)
    known = [0.025051, 0.039849, 0.033805, 0.040993]
    for p, (law, row) in enumerate(
        zip(chain.by_part(), result.groups["parts"].values(), strict=True)
    ):
        assert law @ (chain.busy >= chain.servers[p]) == pytest.approx(known[p], abs=1e-6)
        assert is_near(row.loss, known[p])
        assert is_near(row.occupancy[0], law @ chain.busy)
        assert (row.demand, row.on_duty) == (pytest.approx(chain.rates[p]), (chain.servers[p],))
        assert is_near(result.targets[f"parts.{p + 1}.classes.calls.loss"].attained, known[p])


@both
def test_a_queue_through_a_closed_night_matches_the_periodic_chain(evaluator):
    day = [1, 4, 2], [0, 5, 2], 2
    calls = {"when_full": "wait", "room": 4, "patience": {"mean": 2}}
    result = evaluate(station("pathway", *day, calls=calls), evaluator)
    chain = Chain(*day, room=4, quits=0.5)
    means = chain.by_part()
    for p, (law, row) in enumerate(zip(means, result.groups["parts"].values(), strict=True)):
        assert is_near(row.waited, law @ ((chain.busy >= day[1][p]) & (chain.queue < 4)))
        assert is_near(row.occupancy[0], law @ chain.busy)
    assert is_near(result.overall.wait, sum(means) @ chain.queue / sum(day[0]))  # Little's law
    assert is_near(result.overall.loss, 1 - sum(means) @ chain.busy / sum(day[0]))


@both
@pytest.mark.parametrize(("model", "room"), [("series", 0), ("overflow", 0), ("pathway", 3)])
def test_a_run_matches_the_transient_chain(model, room, evaluator):
    day = [2, 6, 3], [3, 5, 2], 1
    calls = {"when_full": "wait", "room": room} if room else {}
    network = station(model, *day, run=True, table={"occupied": 4}, calls=calls)
    chain, timeline = Chain(*day, room), evaluate(network, evaluator).groups["timeline"]
    for row in list(timeline.values())[::4]:
        law, on_duty = chain.transient(4, row.time)
        assert is_near(row.occupancy[0], law @ chain.busy)
        assert is_near(row.full[0], law @ (chain.busy >= on_duty))
        for (seen,), level in ((row.fewest, 0.05), (row.most, 0.95)):
            assert law @ (chain.busy < seen) - 0.03 < level < law @ (chain.busy <= seen) + 0.03


@both
@pytest.mark.parametrize("model", ["series", "pathway"])
def test_occupants_have_part_of_a_stay_left_and_then_move_on(model, evaluator):
    """Two stations of M/G/∞. The second's stays outlast the run, so it counts all who came."""
    network = lossnet.Network(
        model=model,
        run={"length": 3},
        stations={
            "a": {
                "capacity": 99,
                "occupied": 10,
                "service": {"distribution": "gamma", "mean": 2, "cv": 0.5},
            },
            "b": {"capacity": 99, "service": fixed(9)},
        },
        classes={"k": {"arrivals": {"rate": 2}, "path": ["a", "b"]}},
    )
    result = evaluate(network, evaluator, 0.5)
    for row in list(result.groups["timeline"].values())[::8]:
        served = integrate.quad(stats.gamma(4, scale=0.5).sf, 0, row.time)[0]
        first = 10 * (1 - served / 2) + 2 * served
        assert is_near(row.occupancy[0], first)
        assert is_near(row.occupancy[1], 10 + 2 * row.time - first)
    assert row.full[0].value == 0 < row.full[0].high < 0.02


@both
def test_an_occupant_who_overflowed_asks_nowhere_else(evaluator):
    ward = {"capacity": 4, "service": fixed(1)}
    network = lossnet.Network(
        model="overflow",
        run={"length": 2},
        stations={"a": {**ward, "capacity": 99}, "b": {**ward, "occupied": 4}},
        classes={"k": {"arrivals": {"rate": 1}, "path": ["a", "b"]}},
    )
    for row in list(evaluate(network, evaluator, 0.2).groups["timeline"].values())[::6]:
        assert is_near(row.occupancy[0], min(row.time, 1))
        assert is_near(row.occupancy[1], 4 * max(1 - row.time, 0))


def test_a_journey_of_a_plugin_takes_shifts_but_no_occupants():
    @attrs.frozen
    class Slow(Series):
        name, engines = "slow", {}

        def journey(self, customer):
            yield from customer.wait(1)
            return (yield from super().journey(customer))

    late = evaluate(station(Slow(), [1, 0], [0, 50], 1), times=0.05)
    assert late.overall.loss.value == 0
    with pytest.raises(lossnet.Unsupported, match="`occupied`"):
        evaluate(station(Slow(), [1, 0], [1, 1], 1, run=True, table={"occupied": 1}))


@both
def test_intervals_cover_the_loss_of_busy_and_quiet_days(evaluator):
    def loss(factor):
        chain = Chain([3 * factor], [3], 2)
        return chain.by_part(chain.at(0, 0, 0))[0, -1]

    # A customer's day is picked in proportion to its factor, which adds 1 to the gamma's shape.
    truth = np.mean([loss(x) for x in stats.gamma(5, scale=0.25).ppf(np.arange(0.005, 1, 0.01))])
    arrivals = {"process": "profile", "rates": [3], "period": 2, "cv": 0.5}
    network = station("series", [3], [3], 2, run=True, calls={"arrivals": arrivals})
    found = [
        lossnet.evaluate(
            network, evaluator=evaluator, customers=400, seed=seed, threads=1
        ).overall.loss
        for seed in range(20)
    ]
    assert sum(each.low <= truth <= each.high for each in found) >= 17


@both
def test_the_call_centres_day(evaluator):
    """A simulation of 12,000 days gives these, to the digits shown."""
    network = lossnet.load(Path(__file__).parents[2] / "docs/examples/call-centre.toml")
    result = evaluate(network, evaluator, {"simpy": 4, "fast": 30}[evaluator])
    assert is_near(result.overall.loss, 0.037)
    assert is_near(result.overall.wait, 12.9 / 3600)
    assert ["busiest days" in note for note in result.notes] == [True] * (evaluator == "simpy")


WAITS = {"when_full": "wait"}


@both
def test_a_queue_that_clears_by_day_is_not_endless(evaluator):
    result = evaluate(station("pathway", [2, 2], [0, 400], 10, calls=WAITS), evaluator, 0.5)
    night, day = result.groups["parts"].values()
    assert is_near(night.wait, 5)
    assert (night.waited.value, day.wait.value) == (1, 0)
    assert not result.notes


@both
def test_work_past_a_shifts_end_can_keep_a_queue_stable(evaluator):
    """Half a server is on duty on average, and the load is 0.6."""
    result = evaluate(station("pathway", [0.6, 0.6], [0, 1], 0.1, calls=WAITS), evaluator, 0.2)
    assert is_near(result.stations["desk"].occupancy, 0.6)
    assert result.overall.wait is not None


def test_overload_goes_by_the_mean_on_duty_and_the_overtime():
    network = station("pathway", [6, 6], [0, 10], 10, calls=WAITS)
    # Each server of the day shift does at most 11 of work in 20.
    allocations = np.array([[0, 10], [0, 11], [5, 5], [7, 7]], float)
    assert network.rules.is_endless(network, allocations).tolist() == [True, False, True, False]
    result = evaluate(network, times=0.2)
    assert result.overall.wait is None
    assert result.stations["desk"].on_duty == 5
    assert "on duty on average" in result.notes[0]


@both
def test_an_overloaded_run_has_a_mean_wait(evaluator):
    """The n-th to come waits for n - 1 stays, long after the end."""
    calls = {
        **WAITS,
        "arrivals": {"process": "profile", "rates": [10], "period": 1, "at_start": True},
    }
    result = evaluate(station("pathway", [10], [1], 1, run=True, calls=calls), evaluator, 0.3)
    assert is_near(result.overall.wait, 5)
    assert not result.notes


@both
def test_those_left_waiting_at_closing_time_are_named(evaluator):
    calls = {**WAITS, "max_wait": 100}
    result = evaluate(station("pathway", [2, 2], [3, 0], 1, run=True, calls=calls), evaluator, 0.05)
    assert result.overall.waited.value >= result.overall.loss.value > 0.4
    assert [each.status for each in result.targets.values()] == ["met"]
    assert "are lost, which no target limits" in result.headline()
    assert "never served" in result.notes[0]


@both
def test_a_closed_part_is_full_only_if_somebody_comes(evaluator):
    keys = {"table": {"max_utilisation": 0.9}, "limits": {"each_part": True}}
    network = station("series", [1, 0, 1, 0], [9, 0, 0, 9], 5, **keys)
    verdicts = evaluate(network, evaluator, 0.1).targets.values()
    assert {each.part: each.status for each in verdicts} == {
        None: "met", 1: "met", 2: "met", 3: "missed", 4: "met",
    }  # fmt: skip


def test_a_wait_that_no_run_saw_in_a_part_is_not_taken_for_none():
    keys = {"calls": {**WAITS, "max_wait": 1e-4}, "limits": {"each_part": True}}
    result = evaluate(station("pathway", [2, 0.01], [30, 30], 5, **keys), times=0.1)
    verdict = result.targets["parts.2.classes.calls.wait"]
    assert verdict.attained.value == 0 < result.groups["parts"]["2"].wait.high
    assert verdict.status != "met"


def test_each_part_says_that_it_goes_by_season():
    arrivals = {"process": "profile", "rates": [1, 2], "period": 2, "seasons": [1, 2], "year": 8}
    network = lossnet.Network(
        stations={"desk": {"capacity": 3, "service": {"mean": 1}}},
        classes={"calls": {"arrivals": arrivals, "path": ["desk"], "max_loss": 0.5}},
        limits={"each_part": True},
    )
    assert "the parts are the seasons" in evaluate(network, times=0.05).notes[0]


@pytest.mark.parametrize("option", ["warmup", "duration", "stop_width"])
def test_a_run_refuses_the_options_of_the_long_run(option):
    from lossnet_plugins.evaluators.reference import SimPy

    with pytest.raises(lossnet.Unsupported, match=f"{option} does not apply"):
        lossnet.evaluate(station("series", [1], [1], 1, run=True), evaluator=SimPy(**{option: 0.5}))


@pytest.mark.parametrize("model", ["series", "pathway"])
def test_crosscheck_compares_parts_and_the_timeline(model):
    calls = {"standard": 0.5, "min_in_time": 0.5, **(WAITS if model == "pathway" else {})}
    keys = {"table": {"occupied": 4}, "calls": calls, "limits": {"each_part": True}}
    network = station(model, [2, 6, 3], [3, 5, 2], 1, run=True, **keys)
    result = lossnet.crosscheck(network, customers=4_000, threads=1)
    agreed = {check.measure for check in result.checks if check.verdict == "agree"}
    assert result.agree
    assert {"parts.2.in_time", "timeline.20.full[0]"} <= agreed
