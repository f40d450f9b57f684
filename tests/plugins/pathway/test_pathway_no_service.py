"""Where a full ward sends everybody elsewhere, no beds at all would seem the best buy."""

import pytest

import lossnet


def network(ward=(), patients=(), **limits):
    step = {"at": ["ward", "elsewhere"], "service": {"mean": 1}}
    return lossnet.Network(
        model="pathway",
        stations={"ward": dict(ward), "elsewhere": {"unlimited": True}},
        classes={"all": {"arrivals": {"rate": 3}, "steps": {"stay": step}, **dict(patients)}},
        limits=limits,
    )


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"budget": 5},
        {"servers": 5},
        {"ward": {"max": 5}},
        {"budget": 5, "patients": {"standard": 1}},
    ],
)
def test_a_search_with_no_target_is_refused(keys):
    with pytest.raises(lossnet.InputError, match=r"is lost or waits.*max_blocking"):
        lossnet.optimise(network(**keys))


def test_a_frontier_sweeps_the_target_and_not_budgets():
    targeted = network({"max_blocking": 0.1})
    with pytest.raises(lossnet.InputError, match="frontier --targets"):
        lossnet.frontier(targeted, [4, 8])
    # By Erlang's formula, 3 erlangs find 5 beds full 11% of the time, 6 beds 5.2% and 7 beds 2.2%.
    curve = lossnet.frontier(targeted, targets=[0.08, 0.035])
    assert [point.capacity["ward"] for point in curve.points] == [6, 7]


def test_a_budget_is_spent_where_those_sent_elsewhere_are_late():
    far = network(patients={"standard": 1, "travel": [0, 2]}, budget=5)
    assert lossnet.optimise(far).capacity == {"ward": 5}
