"""Answers that later ones have replaced."""

from playwright.sync_api import expect

import lossnet


def test_an_earlier_answer_says_what_has_changed_since(tab, tmp_path):
    tab.example("Hospital beds")
    tab.choose(customers=5_000)
    tab.go("best")
    tab.field("The best within a budget").check()
    tab("input[name=budget]").fill("20000")
    tab.press("Find the best")
    expect(tab("#best_summary .sentence")).to_be_visible()
    expect(tab("#downloads_list .warning")).to_contain_text("the goal that you chose")

    tab.go("today")
    tab("#today_numbers summary").click()
    tab.field("Assessment").fill("17")
    tab.press("These are today's beds")
    expect(tab("#take-earlier-best h2")).to_contain_text("before today's numbers changed")
    kept = lossnet.load(tab.download("earlier-best", "network", tmp_path))
    assert (kept.limits.budget, kept.stations["Assessment"].capacity) == (20_000, 16)

    tab.go("start")
    tab.press("Ambulance posts")
    expect(tab("#take-earlier-best")).to_have_count(0)
