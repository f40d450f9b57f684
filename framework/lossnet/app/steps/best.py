"""Step 4: the best allocation for a goal, and cost against service."""

import itertools

from shiny import reactive

from lossnet.app.markup import fragment
from lossnet.app.visit import Visit
from lossnet.app.work import searches
from lossnet.app.work.answers import Found
from lossnet.app.work.controls import Plan, in_words
from lossnet.app.work.goals import Goal
from lossnet.app.work.offers import goal_in_words
from lossnet.network.network import Network

_KINDS = ("best", "curve")
_MOST_EARLIER = 10  # each holds its results in memory
_OTHER_SETTINGS = "The settings have changed since this was found. Ask again to use them."
_OTHER_CHANGES = "This is for other demand, stays or shifts than you are trying in step 3."


def wire(visit: Visit) -> None:
    searching = visit.job()
    numbers = {kind: itertools.count(1) for kind in _KINDS}

    def retire(kind: str) -> None:
        """It may have taken minutes, so it can still be taken away."""
        if shown := visit.found(kind):
            visit.earlier.set((shown, *visit.earlier())[:_MOST_EARLIER])
            visit.answers[kind].set(None)

    @reactive.effect
    @reactive.event(visit.opened)
    def _() -> None:
        searching.cancel()
        for kind in _KINDS:
            retire(kind)

    @visit.on("goal")
    def _(fields: dict[str, str]) -> None:
        if (opened := visit.opened()) is None:
            return
        kind = "curve" if fields["find"] == "curve" else "best"
        changes = visit.plan().changes
        goal = Goal.read(fields, changes, in_words(opened.controls, changes))

        def take(found: Network | Found) -> None:
            if isinstance(found, Found):
                visit.answers[kind].set(found)
                return
            # The goal is sound, so answers to another are out of date.
            for name in _KINDS:
                if (old := visit.found(name)) and (name == kind or old.goal != goal):
                    retire(name)
            if found != visit.network():
                visit.network.set(found)

        asked = kind, opened.network, goal, visit.settings(), next(numbers[kind])
        searching.start(searches.search, *asked, then=take)

    @visit.on("own_goal")
    def _(_: str) -> None:
        if opened := visit.opened():
            visit.network.set(opened.network)

    @visit.on("stop")
    def _(_: str) -> None:
        searching.stop()

    @visit.on("pick")
    def _(choice: str) -> None:
        kind, _, number = choice.partition(" ")
        if shown := visit.found(kind):
            visit.try_out(Plan(shown.choices[int(number)], shown.goal.changes))
            visit.go("try")

    @visit.output
    def goal_form() -> str:
        return fragment("controls.goal", opened=opened) if (opened := visit.opened()) else ""

    @visit.output
    def chosen_goal() -> str:
        opened, network = visit.opened(), visit.network()
        if opened is None or network is None or network == opened.network:
            return ""
        return fragment("controls.chosen_goal", words=goal_in_words(network))

    @visit.output
    def goal_conditions() -> str:
        words = (opened := visit.opened()) and in_words(opened.controls, visit.plan().changes)
        return fragment("controls.conditions", words=words)

    @visit.output
    def search_status() -> str:
        found = [shown for name in _KINDS if (shown := visit.found(name))]
        warnings = []
        if not all(shown.question.follows(visit.settings()) for shown in found):
            warnings.append(_OTHER_SETTINGS)
        if any(shown.goal.changes != visit.plan().changes for shown in found):
            warnings.append(_OTHER_CHANGES)
        return searching.status("Looking") + fragment("parts.messages", warnings=warnings)

    @visit.output
    def best_summary() -> str:
        return shown.summary if (shown := visit.answers["best"]()) else ""

    @visit.output
    def curve_answer() -> str:
        return shown.summary + shown.details if (shown := visit.answers["curve"]()) else ""

    @visit.output
    def best_details() -> str:
        return shown.details if (shown := visit.answers["best"]()) else ""
