"""The optimisers that work on the continuous embedding, on slotted networks."""

import attrs
import pytest

import lossnet
from lossnet.tasks.optimise.run import build_problem, search

ALL = ["cobyla", "spsa", "discrete-spsa"]


def quick(name):
    return lossnet.component("optimiser", name, evaluations=300)


@pytest.mark.parametrize("name", ALL)
def test_the_case_study_improves_far_beyond_its_start(name):
    network = attrs.evolve(
        lossnet.topology("slotted-three-node"), options={"slots": 2000, "cost_scale": 1250}
    )
    problem = build_problem(
        network, lossnet.component("evaluator", "fast", customers=100_000), start=[5] * 7
    )
    found = search(quick(name), problem).allocation
    before, after = problem.score([problem.start, found], 80_000, stream=10_000).mean
    assert before < 0 < 0.6 < after


@pytest.mark.parametrize("name", ALL)
def test_rounding_does_not_end_at_an_unstable_allocation(name):
    desk = {
        "arrivals": {"probability": 0.5},
        "service": {"mean": 4.2},
        "servers": {"max": 6, "cost": 1},
    }
    network = lossnet.Network(model="slotted", stations={"desk": desk})
    brief = lossnet.component("evaluator", "fast", customers=50_000, warmup=200)
    found = lossnet.optimise(network, optimiser=quick(name), evaluator=brief)
    assert list(found.capacity.values()) == [3]
