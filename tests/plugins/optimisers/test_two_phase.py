import attrs
import numpy as np
import pytest

import lossnet
from lossnet.plugin import Effort, Evaluator, Optimiser, Outcome

QUICK = lossnet.component("evaluator", "fast", customers=20_000)
GOALS = ("reward", "target", "servers", "budget", "reward and target", "reward and budget")


def agrees(estimate, truth, rounding):
    """Within the interval's whole width, which is about four standard errors."""
    return abs(estimate.value - truth) <= estimate.high - estimate.low + rounding


def separate(loads, station=None, each=None, **more):
    names = [f"s{number}" for number in range(len(loads))]
    return lossnet.Network(
        stations={name: {"service": {"mean": 1}, **(station or {})} for name in names},
        classes={
            f"c{name}": {"arrivals": {"rate": load}, "path": [name], **(each or {})}
            for name, load in zip(names, loads, strict=True)
        },
        **more,
    )


def random_network(seed, model, goal):
    """Three stations of at most four servers, so that every allocation can be solved."""
    rng = np.random.default_rng(seed)
    names = ["a", "b", "c"]
    stations = {
        name: {"cost": rng.uniform(0.3, 1.2), "service": {"mean": rng.uniform(0.4, 1.2)}, "max": 4}
        for name in names
    }
    classes = {}
    for number in range(2):
        path = rng.permutation(names)[: rng.integers(2, 4)].tolist()
        table = {"arrivals": {"rate": rng.uniform(0.5, 1.3)}, "path": path}
        if "reward" in goal:
            rewards = rng.uniform(2, 9, len(path)).tolist()
            table["reward"] = rewards if model == "overflow" else 2 * rewards[0]
        if "target" in goal:
            table["max_loss"] = (
                rng.uniform(0.2, 0.4) if model == "series" else rng.uniform(0.02, 0.2)
            )
        classes[f"k{number}"] = table
    limits = {"servers": int(rng.integers(3, 8))} if goal == "servers" else {}
    limits |= {"budget": rng.uniform(2.5, 5)} if "budget" in goal else {}
    return lossnet.Network(model=model, stations=stations, classes=classes, limits=limits)


@pytest.mark.parametrize(("model", "best"), [("series", (26, 32)), ("overflow", (26, 0))])
def test_it_finds_the_worked_tandem_optima(model, best):
    result = lossnet.optimise(lossnet.topology("tandem", model=model))
    assert (result.optimiser, result.evaluator) == ("two-phase", "fast")
    assert tuple(result.capacity.values()) == best
    assert not result.certainty.proved


@pytest.mark.parametrize("goal", GOALS)
@pytest.mark.parametrize("model", ["series", "overflow"])
def test_it_agrees_with_exhaustive_under_each_goal(model, goal):
    network = random_network(GOALS.index(goal), model, goal)
    best = lossnet.optimise(network, optimiser="exhaustive", evaluator="exact")
    solved = lossnet.optimise(network, evaluator="exact")
    assert solved.objective.value == pytest.approx(best.objective.value, abs=1e-9)

    simulated = lossnet.optimise(
        network, optimiser=lossnet.component("optimiser", "two-phase", effort=0.1)
    )
    truth = lossnet.evaluate(network, simulated.capacity, evaluator="exact")
    assert all(verdict.status == "met" for verdict in truth.targets.values())
    shortfall = network.rules.ideal(network) - best.objective.value
    assert best.objective.value - truth.objective.value <= 0.0005 * shortfall


@pytest.mark.parametrize("evaluator", ["exact", "fast"])
class TestErlangCases:
    def test_a_reward(self, evaluator):
        result = lossnet.optimise(separate([5], each={"reward": 10}), evaluator=evaluator)
        assert result.capacity == {"s0": 9}
        assert agrees(result.objective, 39.1271, 1e-4)
        more = result.certainty.margins["s0"].more.change
        assert agrees(more, 39.0808 - 39.1271, 1e-4)

    def test_a_fixed_number_of_servers(self, evaluator):
        result = lossnet.optimise(separate([4, 8], limits={"servers": 12}), evaluator=evaluator)
        assert result.capacity == {"s0": 4, "s1": 8}
        assert agrees(result.overall.loss, 0.260607, 1e-6)

    def test_a_target(self, evaluator):
        result = lossnet.optimise(separate([10], each={"max_loss": 0.02}), evaluator=evaluator)
        assert result.capacity == {"s0": 17}
        assert result.targets["cs0"].status == "met"
        assert result.certainty.margins["s0"].fewer.obstacle == "misses a target"

    def test_an_unused_station_gets_its_min(self, evaluator):
        network = separate([5, 0], station={"min": 2}, each={"reward": 10})
        assert lossnet.optimise(network, evaluator=evaluator).capacity == {"s0": 9, "s1": 2}


def test_a_large_station_needs_979():
    assert lossnet.optimise(separate([950], each={"max_loss": 0.01})).capacity == {"s0": 979}


def test_with_no_arrivals_it_builds_nothing():
    result = lossnet.optimise(separate([0], each={"reward": 1}), evaluator="fast")
    assert result.capacity == {"s0": 0}


@pytest.mark.parametrize("limit", ["limits.servers = 10", "stations.s0.max = 10"])
def test_an_impossible_request_says_what_would_be_enough(cli, limit):
    where = {"limits": {"servers": 10}} if "limits" in limit else {"station": {"max": 10}}
    lossnet.save(separate([8], each={"max_loss": 0.01}, **where), "ward.toml")
    ran = cli("optimise", "ward.toml")
    assert ran.status == 1
    assert all(text in ran.err for text in (limit, "12.1661%", "is 15 servers"))


def test_no_goal_is_refused():
    with pytest.raises(lossnet.InputError, match="reward or a max_loss"):
        lossnet.optimise(separate([3]))


def test_a_target_too_small_to_simulate_is_called_that():
    network = separate([5], each={"max_loss": 1e-10})
    result = lossnet.optimise(network, evaluator=QUICK)
    assert result.targets["cs0"].status == "too small to see"
    assert lossnet.evaluate(network, result.capacity, evaluator="exact").overall.loss.value < 1e-8


def test_units_of_time_and_money_change_nothing():
    def tandem(time, money):
        return lossnet.Network(
            stations={
                "s1": {"cost": 0.2 * money / time, "service": {"mean": 1.25 * time}},
                "s2": {"cost": 0.3 * money / time, "service": {"mean": time / 0.6}},
            },
            classes={
                "k": {"arrivals": {"rate": 16 / time}, "path": ["s1", "s2"], "reward": 1.9 * money}
            },
        )

    def course(network):
        return [step.capacity for step in lossnet.optimise(network, evaluator=QUICK).history]

    for time, money in ((1e-6, 1e9), (1e6, 1e-9)):
        assert course(tandem(time, money)) == course(tandem(1, 1))


def test_threads_change_nothing():
    network = lossnet.topology("canonical", model="overflow")
    one, two = (lossnet.optimise(network, evaluator=QUICK, threads=n) for n in (1, 2))
    assert (one.capacity, one.objective, one.certainty) == (
        two.capacity,
        two.objective,
        two.certainty,
    )


def test_it_closes_an_early_station_to_reach_a_better_one():
    network = lossnet.Network(
        model="overflow",
        stations={name: {"service": {"mean": 1}} for name in "abc"},
        classes={"k": {"arrivals": {"rate": 5}, "path": list("abc"), "reward": [6, 2, 10]}},
    )
    assert lossnet.optimise(network, start=[9, 0, 0], evaluator=QUICK).capacity == {
        "a": 0,
        "b": 0,
        "c": 9,
    }


def test_a_time_limit_gives_the_best_so_far():
    result = lossnet.optimise(lossnet.topology("ring"), time_limit=1e-9)
    assert (result.complete, result.stopped) == (False, "time limit")
    assert "cut short" in result.headline()


def test_an_interrupt_gives_the_last_allocation_held():
    held = []

    def interrupt(step):
        held.append(step.capacity)
        if len(held) == 3:
            raise KeyboardInterrupt

    result = lossnet.optimise(lossnet.topology("tandem"), progress=interrupt)
    assert (result.complete, result.stopped) == (False, "interrupted")
    assert tuple(result.capacity.values()) == held[-1]


def test_the_answer_is_reported_from_numbers_that_did_not_choose_it():
    streams = []

    @attrs.frozen
    class Spy(Evaluator):
        name = "spy"

        def measure(self, network, allocations, effort: Effort):
            streams.append(effort.stream)
            effort = attrs.evolve(effort, customers=5_000)
            return lossnet.component("evaluator", "fast").measure(network, allocations, effort)

    lossnet.optimise(separate([5], each={"reward": 10}), evaluator=Spy())
    reported = streams.index(streams[-1])
    assert reported > 0
    assert set(streams[reported:]) == {streams[-1]}


def test_the_bound_covers_what_a_neighbour_truly_gains():
    @attrs.frozen
    class Stubborn(Optimiser):
        name = "stubborn"

        def search(self, problem):
            return Outcome(np.array([8.0]), "it never moves")

    network = separate([5], each={"reward": 10})
    sure = lossnet.optimise(network, optimiser=Stubborn(), evaluator="fast").certainty
    exact = [lossnet.evaluate(network, [c], evaluator="exact").objective.value for c in (8, 9)]
    assert exact[1] - exact[0] <= sure.bound <= 1.1 * (exact[1] - exact[0])
    assert [each.capacity for each in sure.better] == [{"s0": 9}]
    assert not sure.ties
