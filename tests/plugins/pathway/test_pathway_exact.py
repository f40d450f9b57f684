"""`exact` against textbook formulas, and its formulas against its chain."""

import math

import numpy as np
import pytest

import lossnet
from lossnet.plugin import erlang_b
from lossnet_plugins.pathway.engines.analytic.chain import Chain
from lossnet_plugins.pathway.engines.analytic.erlang import Formula
from lossnet_plugins.pathway.engines.exact import Exact, has_closed_form
from mixed_pathways import differences, tallies

LOGNORMAL = {"distribution": "lognormal", "mean": 1, "cv": 2}


def pathway(servers, **classes):
    stations = {
        name: {"service": {"mean": 1}} | ({"unlimited": True} if n is None else {"capacity": n})
        for name, n in servers.items()
    }
    return lossnet.Network(model="pathway", stations=stations, classes=classes)


def waiting(rate, *path, **keys):
    return {"arrivals": {"rate": rate}, "path": list(path), "when_full": "wait", **keys}


def solved(network):
    return {key: values[0] for key, values in tallies(network, "exact").items()}


@pytest.mark.parametrize(("servers", "load"), [(1, 0.5), (12, 10), (100_000, 99_700)])
def test_erlang_c_at_any_size(servers, load):
    found = solved(pathway({"a": servers}, x=waiting(load, "a", standard=0.011, travel=0.001)))
    loss = erlang_b(servers, load)
    full = servers * loss / (servers - load * (1 - loss))
    assert found["waited"] / load == pytest.approx(full)
    assert found["late"] / load == pytest.approx(full * math.exp(-(servers - load) * 0.01))
    assert found["travel"] / load == pytest.approx(full / (servers - load) + 0.001)


def test_patience_as_long_as_service_leaves_a_poisson_number_present():
    from scipy.stats import poisson

    found = solved(pathway({"a": 5000}, x=waiting(5100, "a", patience={"mean": 1})))
    assert found["waited"] / 5100 == pytest.approx(poisson.sf(4999, 5100))
    assert found["busy"] + found["queued"] == pytest.approx(5100)


@pytest.mark.parametrize("servers", [0, 1, 3, 6])
@pytest.mark.parametrize(
    "classes",
    [
        {"x": waiting(2.5, "a")},
        {"x": waiting(3, "a")},
        {"x": waiting(2.5, "a", room=3)},
        {"x": waiting(2.5, "a", room=4, patience={"mean": 2}, reserve=1)},
        {"x": waiting(1, "a", patience={"mean": 2}), "y": waiting(2, "a", patience={"mean": 2})},
        {"x": waiting(0.7, "a"), "y": waiting(1.1, "a", priority=2)},
    ],
)
def test_the_formulas_and_the_chain_agree(classes, servers):
    network = pathway({"a": servers}, **classes)
    by_formula, by_chain = Exact(network), Exact(network)
    assert isinstance(by_formula.solvers[0], Formula)
    by_chain.solvers = [Chain(by_chain.structure, by_chain.structure.parts[0])]
    one, other = (each.solve(np.array([servers], float)) for each in (by_formula, by_chain))
    for key in one:
        assert other[key] == pytest.approx(one[key], rel=1e-6, abs=1e-7), key


@pytest.mark.parametrize("keys", [{"room": 3}, {"patience": {"mean": 1}}, {}])
def test_time_to_service_matches_a_simulation(keys):
    network = pathway({"a": 3}, x=waiting(2.2, "a", standard=0.5, travel=0.1, **keys))
    assert list(differences(tallies(network, "exact"), tallies(network, "fast", 400_000))) == []


def test_a_tandem_with_a_loop_has_jacksons_queues():
    steps = {"a": {"next": {"b": 1}}, "b": {"next": {"a": 0.2}}}
    x = {"arrivals": {"rate": 0.4}, "when_full": "wait", "steps": steps}
    with pytest.raises(lossnet.Unsupported, match="wait in one line"):
        solved(pathway({"a": 1, "b": 1}, x=x, y=waiting(0.1, "a")))
    assert solved(pathway({"a": 1, "b": 2}, x=x))["queued"] == pytest.approx([0.5, 1 / 30])


def test_free_steps_take_any_distribution_and_parts_are_solved_apart():
    steps = {
        "trip": {"at": [], "service": LOGNORMAL, "next": {"a": 0.5, "b": 0.25}},
        "a": {"at": ["a", "home"], "service": LOGNORMAL},
        "b": {"when_full": "wait", "next": {"home": 1}},
        "home": {"service": LOGNORMAL, "next": {"home": 0.5}},
    }
    network = pathway(
        {"a": 1000, "b": 501, "home": None}, x={"arrivals": {"rate": 2000}, "steps": steps}
    )
    loss = erlang_b(1000, 1000)
    assert has_closed_form(network)
    assert solved(network)["busy"] == pytest.approx([1000 * (1 - loss), 500, 1000 * (1 + loss)])
    assert not has_closed_form(pathway({"a": 2, "b": 2}, x=waiting(1, "a", "b")))


@pytest.mark.parametrize("when_full", ["lost", "wait"])
def test_a_fraction_of_a_server_is_as_in_series_or_refused(when_full):
    network = pathway({"a": 2, "b": 1}, x=waiting(1.5, "a", "b") | {"when_full": when_full})
    if when_full == "wait":
        with pytest.raises(lossnet.Unsupported, match="whole"):
            Exact(network).solve(np.array([1.5, 1]))
        return
    x = {"arrivals": {"rate": 1.5}, "path": ["a", "b"], "service": {"mean": 1}}
    series = lossnet.Network(model="series", stations={"a": {}, "b": {}}, classes={"x": x})
    truth = lossnet.evaluate(series, [1.5, 1.25], evaluator="exact").overall.loss.value
    assert Exact(network).solve(np.array([1.5, 1.25]))["lost"] / 1.5 == pytest.approx(truth)


@pytest.mark.parametrize(("rate", "is_stable"), [(0.66, True), (2 / 3, False), (0.7, False)])
def test_blocking_lowers_the_most_that_a_tandem_can_take(rate, is_stable):
    """Two single servers with no room between them pass 2/3 (Hunt 1956)."""
    steps = {"a": {"when_full": "wait", "next": {"b": 1}}, "b": {"when_full": "hold"}}
    found = solved(pathway({"a": 1, "b": 1}, x={"arrivals": {"rate": rate}, "steps": steps}))
    assert found["endless"].tolist() == [not is_stable, False]
    assert np.isfinite(found["wait"][0]) == is_stable
    assert found["growth"][0] == pytest.approx(max(rate - 2 / 3, 0), abs=1e-9)


def test_only_the_overloaded_queue_of_a_tandem_is_endless():
    found = solved(pathway({"a": 1, "b": 2}, x=waiting(3, "a", "b")))
    assert found["endless"].tolist() == [1, 0]
    assert found["queued"] == pytest.approx([math.inf, 1 / 3])


@pytest.mark.parametrize("entry", ["lost", "wait"])
@pytest.mark.parametrize("patience", [{}, {"patience": {"mean": 1}}])
def test_a_ring_of_holds_deadlocks_unless_somebody_gives_up(entry, patience):
    steps = {
        "enter": {"at": "a", "when_full": entry, "next": {"b": 1}},
        "b": {"when_full": "hold", "next": {"a": 0.3}, **patience},
        "a": {"when_full": "hold"},
    }
    if entry == "wait":  # the first and last steps share a line, which then needs a limit
        steps["enter"]["room"] = 3
    network = pathway({"a": 1, "b": 1}, x={"arrivals": {"rate": 0.3}, "steps": steps})
    for evaluator in ("exact", "simpy"):
        found = tallies(network, evaluator, 1_000, replications=2)
        assert found["deadlocked"].any(axis=0)[1:].tolist() == [not patience] * 2
        assert found["endless"].any() == (not patience)


@pytest.mark.parametrize(
    ("classes", "reason"),
    [
        (
            {"x": waiting(1, "a", service=LOGNORMAL)},
            "service of step '1' of 'x' is not exponential",
        ),
        ({"x": waiting(1, "a", patience=LOGNORMAL)}, "patience of step '1' of 'x'"),
        ({"x": waiting(1, "a") | {"arrivals": LOGNORMAL}}, "arrivals of 'x' are not Poisson"),
        ({"x": waiting(1, "a"), "y": waiting(1, "a", service={"mean": 0.1})}, "one line"),
        ({"x": waiting(1, "a"), "y": waiting(1, "a", priority=2, standard=1)}, "in_time needs"),
        ({"x": waiting(1, "a", "b", standard=1, room=2)}, "lost later"),
        ({"x": waiting(250, "a", "b")}, "more than 40,000 states"),
    ],
)
def test_what_it_cannot_solve_is_refused_by_name(classes, reason):
    with pytest.raises(lossnet.Unsupported, match=reason):
        solved(pathway({"a": 300, "b": 300}, **classes))
