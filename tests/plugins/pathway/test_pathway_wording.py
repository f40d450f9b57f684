"""What a planner is told of deadlock, of classes that nothing protects, and of waits."""

import re

import pytest

import lossnet
from odd_components import answering

QUICK = lossnet.component("evaluators", "fast", customers=8000, replications=4)
WARD = {"service": {"mean": 1}}


def pathway(classes, stations=None, **more):
    stations = stations or {"a": WARD}
    return lossnet.Network(
        model="pathway", time_unit="day", stations=stations, classes=classes, **more
    )


def queue(rate=2, **more):
    return {"arrivals": {"rate": rate}, "path": ["a"], "when_full": "wait", **more}


def cycle(b=WARD, **back):
    steps = {
        "a": {"next": {"b": 1}},
        "b": {"when_full": "hold", "next": {"back": 0.5}},
        "back": {"at": "a", "when_full": "hold", "next": {"b": 1}, **back},
    }
    each = {"arrivals": {"rate": 1}, "max_loss": 0.05, "steps": steps}
    return pathway({"p": each}, {"a": WARD, "b": b})


def test_no_target_is_met_and_no_neighbour_is_better_where_a_deadlock_can_come():
    result = lossnet.optimise(cycle(), optimiser=answering(9, 9), evaluator=QUICK)
    assert result.targets["p"].status == "in doubt"
    assert not result.certainty.better and not result.certainty.ties
    for each in (result, lossnet.evaluate(cycle(), [9, 9], evaluator=QUICK)):
        assert re.search("can deadlock.*patience.*wait.*unlimited", each.headline())


@pytest.mark.parametrize(
    "cure", [{"patience": {"mean": 1}}, {"when_full": "wait"}, {"b": WARD | {"unlimited": True}}]
)
def test_each_remedy_for_deadlock_works(cure):
    network = cycle(**cure)
    result = lossnet.evaluate(network, [9] * len(network.decisions), evaluator=QUICK)
    assert result.targets["p"].status == "met" and "deadlock" not in result.headline()


def test_no_answer_names_the_deadlock():
    with pytest.raises(lossnet.Infeasible, match=r"there is a deadlock.*patience"):
        lossnet.optimise(cycle(), optimiser=answering(2, 2), evaluator=QUICK)


@pytest.mark.parametrize("guard", [{}, {"max_loss": 0.9}, {"reward": 1}])
def test_the_headline_names_a_class_that_nothing_protects(guard):
    classes = {"p": queue(max_wait=1), "q": queue(path=["b"], when_full="lost", **guard)}
    network = pathway(classes, {"a": WARD, "b": WARD})
    headline = lossnet.optimise(network, optimiser=answering(4, 2), evaluator="exact").headline()
    assert ("40% of q are lost" in headline) == ("max_loss" in headline) == (not guard)  # Erlang B


def test_waits_are_in_the_unit_of_their_page():
    """By Erlang C, a load of 2 waits 4/9 of a day with 3 servers, and 2/23 with 4."""
    network = pathway({"p": queue(max_wait="6 hours")})
    assert "10.7 hours: over target" in str(lossnet.optimise(network).tables()[-1].rows)
    curve = lossnet.frontier(network, targets="max_wait=12 hours,6 hours")
    assert re.search("mean wait of 12 hours .* 6 hours", curve.headline())
    assert "wait in hours" in curve.tables()[0].columns
    network = pathway({"p": queue()}, {"a": WARD | {"capacity": 3}}, limits={"budget": 4})
    assert re.search(r"8\.579\d* hours of mean wait", " ".join(lossnet.optimise(network).remarks()))
    assert "one fewer: hours saved" in lossnet.optimise(network).tables()[-1].headings.values()
    assert "from 10.7 hours" in lossnet.frontier(network, [3, 4]).headline()


@pytest.mark.parametrize(("evaluator", "reserve"), [(QUICK, 10), ("exact", 10), ("exact", 4)])
def test_a_queue_starved_by_its_reserve_is_no_deadlock(evaluator, reserve):
    network = pathway({"em": queue(6, when_full="lost"), "planned": queue(reserve=reserve)})
    result = lossnet.evaluate(network, [10], evaluator=evaluator)
    assert "grows without bound" in result.headline()
    assert not re.search("eadlock|In the run", " ".join(result.notes))


def test_turned_away_says_that_it_includes_giving_up():
    network = pathway({"p": queue(patience={"mean": 1})}, words={"customer": "caller"})
    result = lossnet.evaluate(network, [2], evaluator="exact")
    assert "turned away or give up" in result.opening()[0]
    assert any("include those who gave up" in table.note for table in result.tables())


@pytest.mark.parametrize("when_full", ["wait", "lost"])
def test_loss_is_plotted_only_where_some_can_be_lost(when_full):
    arrivals = {"process": "profile", "rates": [1, 3], "period": 1}
    network = pathway({"p": queue(arrivals=arrivals, when_full=when_full)})
    figures = lossnet.evaluate(network, [5], evaluator=QUICK).figures()
    titles = [axes.get_title() for axes in figures["Through the period"].axes]
    assert len(titles) == 2
    assert titles[0].startswith("Mean wait") == (when_full == "wait")


def test_a_bare_time_is_shown_as_a_distribution():
    with pytest.raises(lossnet.InputError, match=re.escape('Write { mean = "2 days" }')):
        pathway({"p": queue(patience="2 days")})
