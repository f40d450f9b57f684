import numpy as np
import pytest

from lossnet_plugins.optimisers.search import planning


def random_program(seed, stations=7, targets=12):
    """Each station may gain or lose a server. A gain costs, and eases the targets that use it."""
    rng = np.random.default_rng(seed)
    moved, sign = np.tile(np.arange(stations), 2), np.repeat([1.0, -1.0], stations)
    cost = sign * rng.uniform(0.3, 1, stations)[moved]
    uses = rng.uniform(0.02, 0.1, (targets, stations)) * (rng.random((targets, stations)) < 0.4)
    return planning._Program(
        moved=moved,
        harm=cost,
        spent=sign[None],
        spare=np.array([1.0]),
        excess=-sign * uses[:, moved],
        room=rng.uniform(-0.02, 0.15, targets),
    )


def value(program, choice):
    missed = np.maximum(program.excess @ choice - program.room, 0).sum()
    return program.harm @ choice + planning._PENALTY * missed


@pytest.mark.parametrize("seed", range(20))
def test_a_weighted_plan_keeps_the_limits_and_moves_each_station_once(seed):
    program = random_program(seed)
    choice = planning._by_weighting(program)
    assert (program.spent @ choice <= program.spare).all()
    assert np.bincount(program.moved, choice).max() <= 1


def test_a_weighted_plan_is_nearly_always_the_best_of_all():
    programs = [random_program(seed) for seed in range(40)]
    gaps = [
        value(each, planning._by_weighting(each)) - value(each, planning._by_listing(each))
        for each in programs
    ]
    assert min(gaps) > -1e-9
    assert sum(gap < 1e-9 for gap in gaps) >= 0.9 * len(programs)
