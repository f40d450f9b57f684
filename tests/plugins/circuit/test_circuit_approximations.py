import numpy as np
import pytest
from hypothesis import given, settings
from scipy import optimize, special

import lossnet
from circuit_cases import TWO_ROUTES, circuit, losses, random_needs, small_cases
from lossnet.plugin import Effort
from lossnet_plugins.circuit.methods import fixed_point
from lossnet_plugins.numerics import kaufman_roberts

APPROXIMATIONS = ["erlang-fixed-point", "one-point", "slice", "three-point-slice"]


@pytest.mark.parametrize(("loads", "scale", "_", "fixed", "sliced"), TWO_ROUTES)
def test_two_routes(loads, scale, _, fixed, sliced):
    network = lossnet.topology("two-routes", loads=loads, scale=scale)
    assert losses(network, evaluator="erlang-fixed-point") == pytest.approx(fixed, abs=1e-8)
    for evaluator in ("slice", "three-point-slice"):
        assert losses(network, None, evaluator) == pytest.approx(np.maximum(sliced, 0), abs=1e-8)


def test_a_negative_loss_is_shown_as_0_and_owned_up_to():
    (note,) = lossnet.evaluate(lossnet.topology("two-routes"), evaluator="slice").notes
    assert "negative loss" in note and "r2" in note and "r1" not in note


@settings(max_examples=50)
@given(small_cases())
def test_the_fixed_point_solves_its_equations(case):
    needs, loads, capacity = np.array(case[0]), np.array(case[1]), case[2]
    result = lossnet.evaluate(circuit(needs, loads), capacity, evaluator="erlang-fixed-point")
    passed = np.ones(needs.shape)
    passed[needs > 0] = [1 - b.value for row in result.classes.values() for b in row["blocking"]]
    for link in np.flatnonzero(needs.any(axis=0)):
        users, thinned = needs[:, link] > 0, loads * np.delete(passed, link, axis=1).prod(axis=1)
        expected = kaufman_roberts.blocking(thinned[users], needs[users, link], capacity[link])
        assert 1 - passed[users, link] == pytest.approx(expected, abs=1e-8)
    lost = [row["loss"].value for row in result.classes.values()]
    assert lost == pytest.approx(1 - passed.prod(axis=1)) and not result.notes


def test_the_fixed_point_is_exact_for_trunk_reservation_on_one_link():
    network = circuit([[1], [1]], [4, 3], [{}, {"reserve": 2}])
    assert losses(network, [8], "erlang-fixed-point") == pytest.approx(losses(network, [8]))


@pytest.mark.parametrize(("load", "units"), [(30, 10), (2e5, 100_000)])
def test_the_fixed_point_converges_on_a_long_overloaded_route(load, units):
    """Updating all links at once oscillates here, and updating them in turn crawls."""
    result = lossnet.evaluate(circuit([[1] * 8], [load]), [units] * 8, evaluator=APPROXIMATIONS[0])

    def gap(blocking):
        return kaufman_roberts.blocking([load * (1 - blocking) ** 7], [1], units)[0] - blocking

    found = [blocking.value for blocking in result.classes["r0"]["blocking"]]
    assert found == pytest.approx([optimize.brentq(gap, 0, 1)] * 8, abs=1e-4)
    assert not result.notes


def test_an_iteration_that_has_not_converged_says_so(monkeypatch):
    for limit in ("_PLAIN_SWEEPS", "_DAMPED_SWEEPS", "_MOST_UNKNOWNS"):
        monkeypatch.setattr(fixed_point, limit, 2)
    result = lossnet.evaluate(lossnet.topology("two-routes"), evaluator="erlang-fixed-point")
    assert "did not converge" in result.notes[0]


def height(loads, calls):
    return (calls + special.xlogy(calls, loads) - special.xlogy(calls, calls)).sum()


def mode(needs, loads, capacity, route=None, count=0):
    """The paper's problem P, or its slice, solved in the primal by a general method."""
    free = np.arange(len(loads)) != route
    left = capacity - (0 if route is None else count * needs[route])
    free &= ~(needs[:, left == 0] > 0).any(axis=1)
    calls = np.where(np.arange(len(loads)) == route, float(count), 0)
    if free.any():
        calls[free] = optimize.minimize(
            lambda x: -height(loads[free], x),
            np.full(free.sum(), 0.01),
            jac=lambda x: np.log(x / loads[free]),
            bounds=[(1e-12, None)] * free.sum(),
            constraints=optimize.LinearConstraint(needs[free].T, ub=left),
            method="SLSQP",
            tol=1e-13,
        ).x
    return calls


@pytest.mark.parametrize("seed", range(4))
def test_the_mode_and_the_slices_match_the_papers_definitions(seed):
    rng = np.random.default_rng(seed)
    needs, loads = random_needs(rng, 4, 3), rng.uniform(2, 6, 4)
    capacity = np.ceil(loads @ needs * rng.uniform(0.4, 0.8, 3))
    centre, carried = mode(needs, loads, capacity), {"slice": [], "three-point-slice": []}
    for route, row in enumerate(needs):
        counts = np.arange(min(capacity[row > 0] // row[row > 0]) + 1)
        modes = np.array([mode(needs, loads, capacity, route, count) for count in counts])
        knots = np.array([modes[0], centre, modes[-1]][: 3 if centre[route] < counts[-1] else 2])
        lines = np.transpose([np.interp(counts, knots[:, route], column) for column in knots.T])
        for name, states in zip(carried, (modes, lines), strict=True):
            carried[name].append(counts @ special.softmax([height(loads, x) for x in states]))
    for name, calls in (carried | {"one-point": centre}).items():
        found = losses(circuit(needs, loads), capacity.tolist(), name)
        assert found == pytest.approx(np.maximum(1 - calls / loads, 0), abs=1e-5), name


def test_the_mode_is_found_where_links_are_nearly_alike():
    result = lossnet.evaluate(circuit([[1, 1]], [2e6]), [1e6 + 1, 1e6], evaluator="one-point")
    assert [b.value for b in result.classes["r0"]["blocking"]] == pytest.approx([0, 0.5], abs=1e-9)
    assert not result.notes


@pytest.mark.parametrize("evaluator", APPROXIMATIONS)
@given(small_cases())
def test_answers_are_chances_and_never_look_exact(evaluator, case):
    needs, loads, capacity = case
    result = lossnet.evaluate(circuit(needs, loads), capacity, evaluator=evaluator)
    assert result.nature == "approximate" and not any("converge" in n for n in result.notes)
    for row, need in zip(result.classes.values(), needs, strict=True):
        assert all(0 <= x.value <= 1 and x.low is None for x in (row["loss"], *row["blocking"]))
        if any(units and not have for units, have in zip(need, capacity, strict=True)):
            assert row["loss"].value == 1


@pytest.mark.parametrize("evaluator", APPROXIMATIONS)
def test_a_warm_start_changes_no_answer(evaluator):
    network = lossnet.topology("workforce", routes=6, links=5, units=2)
    meter = lossnet.component("evaluators", evaluator).bind(network)
    batch = np.random.default_rng(1).choice([0.0, 3, 20, 30, 40, 50, 60], (12, 5))
    apart = [meter(allocation[None], Effort()).tallies["lost"][0, 0] for allocation in batch]
    assert meter(batch, Effort()).tallies["lost"][0] == pytest.approx(np.array(apart), abs=1e-6)


@pytest.mark.parametrize("evaluator", APPROXIMATIONS)
def test_what_a_formula_ignores_is_refused(evaluator):
    regular = {"arrivals": {"process": "renewal", "distribution": "deterministic", "mean": 1}}
    with pytest.raises(lossnet.Unsupported, match="Poisson"):
        losses(circuit([[1]], [1], [regular]), [2], evaluator)
    with pytest.raises(lossnet.Unsupported, match="series"):
        lossnet.evaluate(lossnet.topology("tandem"), evaluator=evaluator)
    if evaluator != "erlang-fixed-point":
        with pytest.raises(lossnet.Unsupported, match="reserve"):
            losses(circuit([[1], [1]], [1, 1], [{}, {"reserve": 1}]), [2], evaluator)


def test_the_command_labels_an_approximation(cli):
    words = "evaluate", "two-routes", "--evaluator", "erlang-fixed-point"
    assert "approximat" in cli(*words).out.lower()
    loss = cli(*words, "--json").json["classes"]["r1"]["loss"]
    assert loss == {"value": pytest.approx(0.48087681), "low": None, "high": None}
