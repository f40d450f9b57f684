"""A planner's visit in a real browser, checked against the command line."""

import html
import re
import shlex
import shutil

import openpyxl
import pandas as pd
import pytest
from playwright.sync_api import expect

import made_up_logs
from lossnet.core.statistics import Estimate
from lossnet.render.numbers import split

SHORT = 4_000  # customers


def words_of(report):
    """All that a report says, less the command and the seconds that a search took."""
    text = re.sub(r"<h3>Command</h3>.*?</p>", "", report.read_text("utf-8"), flags=re.DOTALL)
    text = re.sub(r"<details><summary>The search.*?</details>", "", text, flags=re.DOTALL)
    return html.unescape(re.sub(r"<[^>]*>|in [\d.]+ s\.", " ", text)).split()


def rerun(tab, answer, cli, folder, *more):
    """The JSON of an answer's command, run on its network file."""
    if answer != "fit":
        tab.download(answer, "network", folder)
    ran = cli(*shlex.split(tab.command(answer))[1:], "--json", *more)
    assert ran.status == 0, ran.err
    return ran.json


def repeat(tab, answer, cli, folder):
    """Take an answer away, and check that its command writes the same report. Gives the JSON."""
    report = tab.download(answer, "report", folder)
    found = rerun(tab, answer, cli, folder, "--report", f"{answer}.html")
    assert words_of(report) == words_of(folder / f"{answer}.html")
    assert tab.command(answer) in html.unescape(report.read_text("utf-8"))
    return found


def as_shown(estimate):
    return list(split(Estimate(estimate["value"], estimate["low"], estimate["high"]), percent=True))


def without_proviso(card):
    return [line.removesuffix(", if the inputs are right") for line in card[:2]]


def test_from_a_log_to_a_report_the_numbers_are_the_command_lines(tab, cli, tmp_path):
    log = made_up_logs.simulate(made_up_logs.one_station({"rate": 3}), hours=300)
    log.columns = ["Ref", "Site", "Group", "Left", "Came"]
    log = log.assign(Left=log["Came"], Came=log["Left"])
    log.to_csv(tmp_path / "short stay.csv", index=False)

    tab.upload(tmp_path / "short stay.csv")
    expect(tab("#columns tbody tr")).to_have_count(5)
    expect(tab.field("When it began")).to_have_value("Came")
    expect(tab.field("When it ended")).to_have_value("Left")
    tab.field("What you plan").fill("beds")
    tab.field("Who comes").fill("patients")
    tab.field("% that may").fill("2")
    tab.press("Fit the log")
    expect(tab("#fitted .sentence")).to_contain_text("at most 2%")
    expect(tab("#fitted svg").first).to_be_visible()

    tab.press("Next: see today")
    tab.choose(seed=7, customers=SHORT)
    expect(tab("#today_numbers")).to_contain_text("a first guess, and not for today")
    tab.field("Beds").fill("9")
    tab.press("These are today's beds")
    expect(tab("#today_answer .sentence")).to_contain_text("With 9 beds")
    moves = pd.Series([1] * len(log) + [-1] * len(log), [*log["Came"], *log["Left"]])
    peak = moves.groupby(level=0).sum().cumsum().max()
    expect(tab("#today_numbers .warning")).to_contain_text(f"than you have beds: {peak}.")
    today = tab.cards("today_answer")["patients turned away"]

    tab.go("try")
    tab.field("Demand").fill("120")
    tab.field("Beds").fill("11")
    tab.settle("With 11 beds")
    tried = tab.cards("tried_summary")["patients turned away"]
    assert tried[2] == "today " + " ".join(without_proviso(today))
    tab("[data-send=pin] input").fill("Winter, mild")
    tab.press("Pin")
    expect(tab("#pins_answer")).to_contain_text("Winter, mild")

    tab.go("best")
    tab.press("Find the best")
    expect(tab("#best_summary")).to_contain_text("Given demand 120%: Use")
    best = tab.cards("best_summary")
    expect(tab("#other-goal")).to_be_hidden()
    tab.field("With the changes").uncheck()
    expect(tab("#other-goal")).to_be_visible()

    # The same questions, put to the command line with no help from the page.
    columns = "--arrival", "Came", "--departure", "Left", "--max-loss", "2%"
    assert cli("fit", "short stay.csv", *columns, "-o", "own.toml").status == 0
    same = "own.toml", "--seed", 7, "--customers", SHORT, "--json"
    loss = cli("evaluate", *same, "--capacity", 9).json["overall"]["loss"]
    assert without_proviso(today) == as_shown(loss)
    loss = cli("evaluate", *same, "--capacity", 11, "--demand", 1.2).json["overall"]["loss"]
    assert without_proviso(tried) == as_shown(loss)
    found = cli("optimise", *same, "--demand", 1.2).json
    assert best["beds"] == [str(found["capacity"]["pool"])]
    assert without_proviso(best["patients turned away"]) == as_shown(found["overall"]["loss"])

    for answer in ("fit", "today", "scenarios"):
        repeat(tab, answer, cli, tmp_path)
    assert repeat(tab, "tried", cli, tmp_path)["overall"]["loss"] == loss
    assert repeat(tab, "best", cli, tmp_path)["capacity"] == found["capacity"]
    sheet = openpyxl.load_workbook(tab.download("best", "workbook", tmp_path))["Summary"]
    rows = {row[0]: row[1] for row in sheet.values}
    assert rows["loss"] == pytest.approx(found["overall"]["loss"]["value"], rel=1e-12)
    assert all(url.startswith(("http://127.0.0.1:", "blob:", "data:")) for url in tab.requests)

    tab.upload(tmp_path / "short-stay-tried.toml")
    expect(tab("#pins_list li bdi")).to_have_text(["Winter, mild", "as tried"])


def test_from_travel_times_to_a_point_of_the_curve(tab, cli, tmp_path, pytestconfig):
    tab.upload(shutil.copy(pytestconfig.rootpath / "docs/examples/ambulance-zones.csv", tmp_path))
    tab.field("Minutes that a call takes").fill("50")
    tab.field("Minutes that count as in time").fill("8")
    tab.press("Build the network")
    expect(tab.field("Set all to")).to_be_visible()
    tab.choose(customers=SHORT)
    tab.field("Set all to").fill("2")
    tab.press("These are today's ambulances")
    expect(tab("#today_answer .sentence")).to_contain_text("With 2 ambulances")

    tab.go("best")
    tab.field("The best within a budget").check()
    tab.field("Ambulances in all").fill("10")
    tab.press("Show cost against service")
    point = tab(".marks button").first
    expect(point).to_have_accessible_name(re.compile("Try 7 ambulances"))
    point.press("Enter")
    expect(tab("#tried_summary .cards .value").first).to_have_text("7")
    expect(tab(".control.changed").first).to_be_attached()  # a moment after the form is drawn
    picked = [int(x.input_value()) for x in tab("fieldset:has(.changed) .control [name]").all()]
    assert picked == list(repeat(tab, "curve", cli, tmp_path)["points"][0]["capacity"].values())

    tab.go("best")
    tab.field("for a target of your choice").check()
    tab.field("X is").fill("70")
    tab.press("Find the best")
    expect(tab("#best_summary .sentence")).to_be_visible()
    (target,) = rerun(tab, "best", cli, tmp_path)["targets"].values()
    assert (target["measure"], target["limit"]) == ("in_time", 0.7)
    expect(tab("#downloads_list")).to_contain_text("have the goal that you chose")

    assert rerun(tab, "earlier-curve", cli, tmp_path)["points"][0]["cost"] == 7
    tab.go("today")
    expect(tab("#today_answer .sentence + .cards ~ ul")).to_contain_text("arget")
    tab.press("Undo that")
    expect(tab("#today_answer")).not_to_contain_text("arget")

    expect(tab("#search_status .warning")).to_have_count(0)
    tab.choose(seed=0)
    expect(tab("#search_status")).to_contain_text("The settings have changed")


def test_a_shift_can_be_moved_by_keyboard_alone(tab, cli, tmp_path):
    def tab_to(selector):
        for _ in range(60):
            tab.page.keyboard.press("Tab")
            if tab(selector).and_(tab(":focus")).count():
                return
        pytest.fail(f"Tab never reaches {selector}")

    keys = tab.page.keyboard
    tab_to("[value=help-line]")
    keys.press("Enter")
    expect(tab("#today_answer svg").first).to_be_visible()
    tab_to("#today [data-go=try]")
    keys.press("Enter")
    tab_to(".control:has-text('early') input")
    keys.press("ArrowUp")
    tab_to("summary:has-text('Times of shifts')")
    keys.press("Enter")
    tab_to(".control:has-text('office starts') input")
    keys.type("03:00")
    keys.press("Tab")
    # From 06:00, the 7 on early overlap the 2 on office. At 14:00 those have gone home.
    tab.settle("7 advisers on early")
    expect(tab("#take-tried")).to_contain_text("office starts 03:00")
    assert tab.cards("tried_summary")["most at a time"] == ["9", "today 8"]
    assert tab.page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert rerun(tab, "tried", cli, tmp_path)["capacity"]["Phones.early"] == 7


def test_figures_never_go_back_to_an_older_plan(tab):
    tab.example("Hospital beds")
    tab.go("try")
    tab.settle()
    tab.page.evaluate(
        """async () => {
          const summary = document.getElementById("tried_summary");
          window.seen = [];
          new MutationObserver(() => seen.push(+summary.querySelector(".value").textContent))
            .observe(summary, { childList: true });
          const slider = [...document.querySelectorAll(".control [type=range]")][2];
          for (const pause of [0, 5, 300, 20, 150, 0, 450, 80, 10, 200]) {
            slider.stepUp();
            slider.dispatchEvent(new Event("input", { bubbles: true }));
            await new Promise((done) => setTimeout(done, pause));
          }
        }"""
    )
    tab.settle("With 26 beds")
    seen = tab.page.evaluate("seen")
    assert seen == sorted(seen)
    assert seen[-1] == 26 + 38

    tab.field("Medical").fill("")
    expect(tab("#tried_status")).to_contain_text("'Medical' needs a number")
    expect(tab("#tried_summary .old")).to_be_attached()
    tab("[data-send=pin] input").fill("Slip")
    tab.press("Pin")
    expect(tab("#pins_status")).to_contain_text("Nothing was pinned")
    tab.press("Reset")
    tab.settle("With 16 beds")
