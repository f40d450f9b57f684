"""What the page works out, with no server and no browser."""

import io
import shlex
import zipfile
from pathlib import Path

import attrs
import pytest

import lossnet
from lossnet.app.work import answers, controls, downloads, opening, pins, plans, searches
from lossnet.app.work.answers import Trial
from lossnet.app.work.controls import Plan
from lossnet.app.work.goals import Goal
from lossnet.app.work.questions import Question
from lossnet.core.errors import InputError

EXAMPLES = Path(__file__).parents[3] / "docs/examples"
SETTINGS = {"customers": "2,000", "seed": "0"}
ODD = ["-a, b=1", "*", "St. Mary's", "base"]


class Line:
    """Takes no notice of what it is told."""

    def __getattr__(self, _):
        return lambda *_: ()


LINE = Line()


@pytest.fixture(autouse=True)
def no_drawings(monkeypatch):
    """They take most of the time, and the visits in a browser have them."""
    monkeypatch.setattr("lossnet.render.answer.Answer.plot", lambda _: {})


def wards(names=("A", "B"), capacity=4, **station):
    station |= {"service": {"mean": 1}, "capacity": capacity}
    return lossnet.Network(
        name="-two wards",
        stations=dict.fromkeys(names, station),
        classes={x: {"arrivals": {"rate": 3}, "path": [x], "max_loss": 0.1} for x in names},
    )


def recorded(visits=3_000):
    log = {"process": "recorded", "times": [n / 3 for n in range(visits)], "span": visits / 3}
    return attrs.evolve(wards("A"), classes={"all": {"arrivals": log, "path": ["A"]}})


NETWORKS = {
    "odd names": lambda: wards(ODD),
    "odd names and no today": lambda: wards(ODD, capacity=None),
    "recorded": recorded,
    "shifts": lambda: lossnet.load(opening.example_file("help-line")),
    "overflow": lambda: lossnet.load(opening.example_file("ambulances")),
    "unlimited": lambda: lossnet.load(EXAMPLES / "stroke.toml"),
    "circuit": lambda: lossnet.topology("two-routes"),
    "queueing": lambda: lossnet.load(EXAMPLES / "web-shop.toml"),
    "slotted": lambda: lossnet.topology("slotted-three-node"),
}


def trial_of(opened, plan):
    return Trial(opened.network, opened.capacity, plan, SETTINGS, None)


def taken_away(shown, folder, pinned=None):
    """The network file."""
    question = shown.question
    name, content = downloads.file_of(LINE, "network", question, shown.result, pinned or {}, folder)
    if name.endswith(".zip"):
        zipfile.ZipFile(io.BytesIO(content)).extractall(folder)
    else:
        (folder / name).write_bytes(content)
    return folder / f"{question.stem}.toml"


def timeless(data):
    if not isinstance(data, dict):
        return data
    return {key: timeless(value) for key, value in data.items() if key != "seconds"}


def repeated(shown, cli, folder):
    """Check that the command gives the same answer from the network file. Gives its JSON."""
    taken_away(shown, folder)
    ran = cli(*shlex.split(shown.question.command())[1:], "--json")
    assert ran.status == 0, ran.err
    assert timeless(ran.json) == timeless(shown.result.to_dict())
    return ran.json


@pytest.mark.parametrize("name", NETWORKS)
def test_every_control_can_be_moved_and_the_commands_repeat_the_answers(name, cli, tmp_path):
    opened = opening.given(LINE, NETWORKS[name]())
    today = answers.today(LINE, opened.network, opened.capacity, SETTINGS)
    assert repeated(today, cli, tmp_path)["seed"] == 0

    moved = {"capacity": lambda x: x.usual + 1, "shifts": lambda x: x.usual}
    fields = [str(moved.get(x.group, lambda _: 90)(x)) for x in opened.controls]
    plan = controls.read(opened.controls, {str(n): text for n, text in enumerate(fields)})
    trial = attrs.evolve(trial_of(opened, plan), today=today.result)
    tried = repeated(answers.tried(LINE, trial), cli, tmp_path)
    assert tried["capacity"] == {name: usual + 1 for name, usual in opened.capacity.items()}

    if name == "slotted":
        with pytest.raises(InputError, match="cannot hold these numbers"):
            pins.pinned(LINE, trial, {}, "more")
        return
    pinned = pins.pinned(LINE, trial, {}, "-more, *")
    assert controls.plan_of(opened.controls, pinned["-more, *"]) == plan
    compared = pins.compared(LINE, opened.network, opened.capacity, pinned, SETTINGS)
    assert repeated(compared, cli, tmp_path)["scenarios"]["-more, *"]["overall"] == tried["overall"]


@pytest.mark.parametrize(
    ("name", "offered"),
    [
        ("overflow", {"demand", "stays", "classes", "stations"}),
        ("recorded", {"stays"}),
        ("circuit", {"demand", "stays", "classes"}),
        ("slotted", {"demand"}),
    ],
)
def test_a_factor_is_offered_only_if_it_can_be_applied(name, offered):
    every = opening.given(LINE, NETWORKS[name]()).controls
    assert {x.key.split(".")[0] for x in every if x.group != "capacity"} == offered


def goal(kind, amount="", target="", changes=None):
    return Goal(kind, target, amount, False, changes or {}, "in words")


@pytest.mark.parametrize("name", ["odd names", "unlimited", "circuit", "shifts"])
def test_every_target_that_is_offered_can_be_set_and_is_then_the_only_kind(name):
    opened = opening.given(LINE, NETWORKS[name]())
    assert opened.offer.targets
    for target in opened.offer.targets:
        network = goal("target", "50", target).with_targets(opened.network)
        (limit,) = {each.limit for each in network.rules.targets(network)}
        assert limit == (50 if target.endswith("wait") else 0.5)


@pytest.mark.parametrize("text", ["2,5", "150"])
def test_a_mistake_in_a_target_is_explained_in_per_cent(text):
    with pytest.raises(InputError, match=r"per cent.* 100"):
        goal("target", text, "limits.max_loss").with_targets(wards())


@pytest.mark.parametrize(
    ("asked", "beds"),
    [
        # By Erlang's formula, 3 erlangs lose 11% with 5 beds, 5.2% with 6 and 2.2% with 7.
        (goal("own"), 6),
        (goal("target", "3", "classes.max_loss"), 7),
        (goal("budget", "6"), 3),
        # 1.5 erlangs lose 13% with 3 beds and 4.8% with 4.
        (goal("own", changes={"demand": 0.5}), 4),
    ],
)
def test_each_goal_is_met_and_its_command_repeats_it(asked, beds, cli, tmp_path):
    shown = searches.search(LINE, "best", wards(), asked, {})
    assert shown.choices == [{"A": beds, "B": beds}]
    taken_away(shown, tmp_path)
    ran = cli(*shlex.split(shown.question.command())[1:], "--json")
    assert ran.json["overall"] == shown.result.to_dict()["overall"]


@pytest.mark.parametrize(
    ("kind", "asked"), [("best", goal("budget", "22")), ("curve", goal("own"))]
)
def test_a_budget_is_refused_where_no_beds_at_all_would_seem_best(kind, asked):
    opened = opening.given(LINE, NETWORKS["unlimited"]())
    assert opened.offer.budget is None
    with pytest.raises(InputError, match="No patient is lost or waits"):
        searches.search(LINE, kind, opened.network, asked, SETTINGS)


def test_an_answer_knows_when_the_settings_have_changed():
    question = Question.of("frontier", wards(), "curve", {"evaluator": "fast"}, budgets="7:13")
    assert question.follows({"seed": "1", "evaluator": "fast"})
    assert not question.follows({"seed": "0", "evaluator": "fast"})
    assert not question.follows({})


def test_a_second_file_keeps_what_was_tried_in_the_first(tmp_path):
    network = wards()
    for beds in (5, 6, 7):
        shown = answers.tried(LINE, trial_of(opening.given(LINE, network), Plan({"A": beds})))
        network = lossnet.load(taken_away(shown, tmp_path, network.scenarios))
    kept = {name: changes["stations.A.capacity"] for name, changes in network.scenarios.items()}
    assert kept == {"as tried 1": 5, "as tried 2": 6, "as tried": 7}


def test_a_search_under_changes_passes_nothing_off_as_todays(tmp_path):
    shown = searches.search(LINE, "best", wards(), goal("own", changes={"demand": 0.25}), {})
    assert shown.result.today is None
    again = lossnet.load(taken_away(shown, tmp_path, {"winter": {"demand": 1.2}}))
    assert attrs.evolve(again, scenarios=None) == wards()
    # 0.75 erlangs lose 14% with 2 beds and 3.3% with 3.
    found = {"demand": 0.25, "stations.A.capacity": 3, "stations.B.capacity": 3}
    assert again.scenarios == {
        "winter": {"demand": 1.2},
        "as tried": {"demand": 0.25},
        "best found": found,
    }


def test_a_pin_of_too_many_servers_says_so():
    trial = trial_of(opening.given(LINE, wards()), Plan({"A": 10**12}))
    with pytest.raises(InputError, match=r"capacity of A.*too large"):
        pins.pinned(LINE, trial, {}, "vast")


@pytest.mark.parametrize("beds", [0, 2.5, 9])
def test_numbers_outside_the_bounds_of_a_search_can_be_kept(beds):
    changes = plans.as_changes(wards(min=2, max=6), {"A": beds, "B": 4})
    assert changes == {"stations.A.capacity": beds}


def test_numbers_that_a_search_would_not_see_are_not_taken_for_todays():
    opened = opening.given(LINE, NETWORKS["slotted"]())
    with pytest.raises(InputError, match="cannot correct today's numbers"):
        opening.with_today(LINE, opened, {"0": "3"})


def test_a_budget_can_keep_todays_beds_where_they_are():
    network = plans.with_changes(wards(), {"stations.A.capacity": 9, "stations.B.capacity": 1})
    assert opening.given(LINE, network).offer.spent == 10
    found = searches.search(LINE, "best", network, adding(12), {})
    assert found.choices == [{"A": 9, "B": 3}]
    assert found.aim.startswith("The fewest customers lost")
    assert "stay where they are. At most 12 servers." in found.aim


def adding(budget):
    return attrs.evolve(goal("budget", str(budget)), keeps_today=True)


def test_adding_to_today_keeps_a_higher_min():
    network = plans.with_changes(wards(), {"stations.A.min": 8})
    assert searches.search(LINE, "best", network, adding(12), {}).choices == [{"A": 8, "B": 4}]


@pytest.mark.parametrize("kind", ["best", "curve"])
def test_adding_to_today_is_refused_in_its_own_words(kind):
    with pytest.raises(InputError, match=r"already come to 8\. Raise the budget, or untick"):
        searches.search(LINE, kind, wards(), adding(7), {})
    with pytest.raises(InputError, match="'A' has 4 today, above its max of 3"):
        searches.search(LINE, kind, wards(max=3), adding(12), {})
    assert not opening.given(LINE, wards(capacity=0)).offer.promises[1:]


def test_todays_cost_as_it_is_shown_will_do_as_a_budget():
    network = plans.with_changes(NETWORKS["shifts"](), {"stations.Phones.capacity.office": 4})
    # A third of the day each at 25 an hour: 16 advisers, and 3 at night with a premium of 1.3.
    assert opening.given(LINE, network).offer.spent == 165.84
    found = searches.search(LINE, "best", network, adding(165.84), SETTINGS)
    assert list(found.choices[0].values()) == [6, 4, 6, 3]


def test_a_file_opens_on_its_latest_answer(tmp_path):
    network = wards(capacity=None)
    shown = answers.tried(LINE, trial_of(opening.given(LINE, network), Plan({"A": 5, "B": 6})))
    older = {"best found": {"stations.A.capacity": 8, "stations.B.capacity": 8}}
    again = lossnet.load(taken_away(shown, tmp_path, older))
    assert opening.given(LINE, again).capacity == {"A": 5, "B": 6}
    assert again.scenarios["best found 1"] == older["best found"]


def test_with_no_today_a_file_opens_on_the_answer_that_it_holds(tmp_path):
    found = searches.search(LINE, "best", wards(capacity=None), goal("budget", "16"), {})
    opened = opening.given(LINE, lossnet.load(taken_away(found, tmp_path)))
    assert (opened.has_today, opened.capacity) == (False, {"A": 8, "B": 8})


@pytest.mark.filterwarnings("ignore::lossnet.LossnetWarning")
def test_an_answer_on_part_of_a_log_says_which():
    columns = {"arrival": "In", "departure": "Out", "recorded": True}
    fit = lossnet.fit(EXAMPLES / "ward-log.csv", **columns, where="Ward=Rehab", since="2025-09-01")
    said = "left out the log's rows where Ward is not 'Rehab', or the arrival is before 2025-09-01."
    assert any(said in note for note in lossnet.evaluate(fit.network, [9]).caveats())
