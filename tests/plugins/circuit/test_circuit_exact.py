import numpy as np
import pytest
from hypothesis import given, settings
from scipy import stats

import lossnet
from circuit_cases import TWO_ROUTES, brute_force, circuit, losses, small_cases
from lossnet.plugin import erlang_b
from lossnet_plugins.circuit.methods import product_form
from lossnet_plugins.numerics import kaufman_roberts


@pytest.mark.parametrize(("loads", "scale", "expected"), [row[:3] for row in TWO_ROUTES])
def test_two_routes(loads, scale, expected):
    network = lossnet.topology("two-routes", loads=loads, scale=scale)
    assert losses(network) == pytest.approx(expected, abs=1e-8)


def test_one_link_with_two_sizes():
    expected = pytest.approx([0.1721854, 0.3818984], abs=1e-7)
    assert losses(circuit([[1], [2]], [2, 1]), [5]) == expected
    assert kaufman_roberts.blocking([2, 1], [1, 2], 5) == expected


def test_occupancy_of_single_units_is_a_truncated_poisson():
    chances = stats.poisson.pmf(np.arange(3001), 7)
    found = kaufman_roberts.occupancy(np.array([3.0, 4]), np.ones(2, int), np.zeros(2, int), 3000.0)
    assert np.pad(found, (0, 3001 - len(found))) == pytest.approx(chances, abs=1e-14)


@pytest.mark.parametrize("method", ["recursion", "enumeration"])
@settings(max_examples=60)
@given(small_cases())
def test_every_measure_matches_the_balance_equations(method, case):
    needs, loads, capacity = case
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            product_form, "_sizes", lambda *_: (1, 2) if method == "recursion" else (2, 1)
        )
        result = lossnet.evaluate(circuit(needs, loads), capacity, evaluator="exact")
    lost, blocking, busy = brute_force(*case)
    routes, links = result.classes.values(), result.stations.values()
    assert [row["loss"].value for row in routes] == pytest.approx(lost, abs=1e-9)
    assert [b.value for row in routes for b in row["blocking"]] == pytest.approx(blocking, abs=1e-9)
    used = [c and row["utilisation"].value * c for row, c in zip(links, capacity, strict=True)]
    assert used == pytest.approx(busy, abs=1e-8)


@pytest.mark.parametrize("load", [95_000, 100_000, 1e7, 1e25])
@pytest.mark.parametrize("size", [1, 4])
def test_a_link_of_100_000_units_is_stable(load, size):
    network = circuit([[size], [size], [1]], [0.25 * load / size, 0.75 * load / size, 1e-25])
    expected = float(erlang_b(100_000 // size, load / size))
    assert losses(network, [100_000])[:2] == pytest.approx([expected] * 2, rel=1e-7, abs=0)


def test_a_large_link_of_two_sizes_matches_a_direct_sum():
    wide = np.arange(9_000, 11_000)
    chances, free = stats.poisson.pmf(wide, 10_000), 100_000 - 5 * wide
    total = [chances @ stats.poisson.cdf(free - size, 50_000) for size in (0, 1, 5)]
    expected = [1 - total[1] / total[0], 1 - total[2] / total[0]]
    assert losses(circuit([[1], [5]], [50_000, 10_000]), [100_000]) == pytest.approx(expected, 1e-6)


def test_a_network_of_100_000_units_is_stable():
    # The side links cannot fill before the shared one, so this is one Erlang system.
    network = circuit([[1, 1, 0], [0, 1, 1]], [60_000, 40_000])
    assert losses(network, [100_000] * 3) == pytest.approx(erlang_b([1e5, 1e5], 1e5), rel=1e-7)
    left, right = losses(network, [60_000, 100_000, 40_000])
    assert [left, right] == pytest.approx(erlang_b([6e4, 4e4], [6e4, 4e4]), rel=1e-7)


def test_tiny_losses_keep_their_digits():
    assert losses(circuit([[1]], [1]), [30]) == pytest.approx(erlang_b([30], 1), rel=1e-9, abs=0)
    assert losses(circuit([[1, 2]], [1]), [20, 41]) == pytest.approx(
        erlang_b([20], 1), rel=1e-9, abs=0
    )


def test_independent_parts_are_solved_apart():
    # A vast trunk joins twenty copies of a network, whose joint states could never be summed.
    needs = np.column_stack([np.kron(np.eye(20, dtype=int), [[1, 1, 0], [0, 1, 1]]), [1] * 40])
    found = losses(circuit(needs, [20, 10] * 20), [20, 30, 20] * 20 + [5_000])
    assert found == pytest.approx(TWO_ROUTES[1][2] * 20, abs=1e-8)


def test_a_network_with_too_many_states_is_refused_with_a_remedy():
    with pytest.raises(lossnet.Unsupported, match="erlang-fixed-point"):
        lossnet.evaluate(lossnet.topology("workforce"), evaluator="exact")


def test_a_route_without_calls_is_undefined_and_harmless():
    result = lossnet.evaluate(circuit([[1, 1], [1, 3]], [2, 0]), [3, 3], evaluator="exact")
    assert result.classes["r0"]["loss"].value == pytest.approx(4 / 19)
    assert result.classes["r1"]["loss"] is None


def test_a_reserve_that_all_calls_leave_only_shrinks_the_link():
    extra = [{"reserve": 2, "service": {"distribution": "lognormal", "mean": 2, "cv": 3}}]
    assert losses(circuit([[1]], [2], extra), [5]) == pytest.approx([4 / 19])


def test_trunk_reservation_is_a_birth_and_death_chain():
    weights = np.cumprod([1, 3 / 1, 3 / 2, 3 / 3, 2 / 4, 2 / 5])
    expected = [weights[5:].sum() / weights.sum(), weights[3:].sum() / weights.sum()]
    assert losses(circuit([[1], [1]], [2, 1], [{}, {"reserve": 2}]), [5]) == pytest.approx(expected)


def test_only_what_is_always_quick_counts_as_a_closed_form():
    def is_closed(network):
        return network.rules.has_closed_form(network)

    assert is_closed(circuit([[1], [30]], [50_000, 100]))
    assert is_closed(lossnet.topology("two-routes", scale=10))
    assert not is_closed(lossnet.topology("workforce"))
    assert not is_closed(circuit([[1], [1]], [2, 1], [{}, {"reserve": 2}]))
