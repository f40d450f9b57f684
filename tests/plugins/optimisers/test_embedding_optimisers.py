"""cobyla, spsa and discrete-spsa."""

import attrs
import numpy as np
import pytest

import lossnet
from lossnet.plugin import Evaluator
from lossnet.tasks.optimise.run import build_problem, search

ALL = ["cobyla", "spsa", "discrete-spsa"]


def quick(name):
    return lossnet.component("optimiser", name, evaluations=300)


def erlang(loads, time=1, money=1, limits=None, station=None, **keys):
    """Separate loss systems, with times multiplied by `time` and sums of money by `money`."""
    if "reward" in keys:
        keys["reward"] *= money
    table = {"cost": money / time, "service": {"mean": time}, **(station or {})}
    return lossnet.Network(
        stations={f"s{n}": table for n, _ in enumerate(loads)},
        classes={
            f"c{n}": {"arrivals": {"rate": load / time}, "path": [f"s{n}"], **keys}
            for n, load in enumerate(loads)
        },
        limits=limits,
    )


def answer(network, name, **options):
    return list(lossnet.optimise(network, optimiser=quick(name), **options).capacity.values())


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("start", [None, [0], [500]])
def test_the_best_erlang_system_is_found_or_its_near_tie(name, start):
    assert answer(erlang([5], reward=10), name, start=start) in ([9], [10])


@pytest.mark.parametrize("name", ALL)
def test_a_limit_on_servers_is_shared_out(name):
    assert answer(erlang([4, 8], limits={"servers": 12}), name, start=[11, 1]) == [4, 8]


@pytest.mark.parametrize("name", ALL)
def test_bounds_hold(name):
    assert answer(erlang([1, 20], reward=10, station={"min": 6, "max": 8}), name) == [6, 8]
    assert answer(erlang([5], reward=10, station={"min": 4, "max": 4}), name) == [4]


@pytest.mark.parametrize("name", ALL)
def test_the_path_does_not_depend_on_units(name):
    def path(**units):
        network = erlang([5, 40], reward=10, **units)
        result = lossnet.optimise(network, optimiser=quick(name), start=[2, 70])
        return [step.capacity for step in result.history]

    assert len(path()) > 3
    assert path() == path(time=2.0**20, money=2.0**-10)


def test_cobyla_meets_targets():
    assert answer(erlang([10], max_loss=0.02), "cobyla") == [17]
    assert answer(erlang([950], max_loss=0.01), "cobyla") == [979]
    with pytest.raises(lossnet.Infeasible):
        answer(erlang([8], max_loss=0.01, station={"max": 10}), "cobyla")


@pytest.mark.parametrize("name", ["spsa", "discrete-spsa"])
def test_spsa_refuses_targets(name):
    with pytest.raises(lossnet.InputError, match="cannot keep to a target"):
        answer(erlang([10], max_loss=0.02), name)


@pytest.mark.parametrize("name", ALL)
def test_only_allowed_points_are_evaluated_beginning_at_the_start(name):
    seen = []

    @attrs.frozen
    class Spy(Evaluator):
        name = "spy"

        def measure(self, network, allocations, effort):
            seen.extend(allocations)
            return lossnet.component("evaluator", "exact").measure(network, allocations, effort)

    problem = build_problem(erlang([4, 8], reward=9, limits={"budget": 14}), Spy(), start=[3, 2])
    search(lossnet.component("optimiser", name, evaluations=20), problem)
    (ended,) = (step for step in problem.history if step.phase == "nearest")
    assert 4 <= ended.evaluations <= 20
    assert problem.history[0].capacity == (3, 2)
    assert problem.region.contains(np.array(seen)).all()
    assert np.all(np.array(seen) % 1 == 0) == (name == "discrete-spsa")
