"""The searches for a goal: the best allocation, and cost against service."""

from collections.abc import Mapping, Sequence

import attrs

from lossnet.app.markup import fragment
from lossnet.app.work.answers import Shown, details, picture, summary
from lossnet.app.work.goals import Goal
from lossnet.app.work.offers import has_service
from lossnet.app.work.process import Line, Progress
from lossnet.app.work.questions import Question
from lossnet.components.optimiser import Step
from lossnet.core.errors import InputError
from lossnet.network.network import Network
from lossnet.render import pages, vocabulary
from lossnet.render.numbers import show, value_of
from lossnet.tasks.frontier.result import CURVE, Frontier

_AROUND_A_BUDGET = (0.7, 1.3)


def search(
    line: Line, kind: str, network: Network, goal: Goal, settings: Mapping[str, str]
) -> Shown:
    """The "best" or the "curve". It first shows the network with the goal's targets."""
    targeted = goal.with_targets(network)
    if (kind == "curve" or goal.kind == "budget") and not has_service(targeted):
        raise InputError(
            f"No {network.customer.one} is lost or waits here, so there is no service to set "
            "against cost. Find the best for a target, or run `lossnet frontier --targets`."
        )
    asked = goal.with_budget(goal.with_changes(targeted), is_swept=kind == "curve")
    line.show(targeted)
    if kind == "curve":
        ends = (f"{share * goal.budget:.4g}" for share in _AROUND_A_BUDGET)
        budgets = ":".join(ends) if goal.kind == "budget" else None
        question = Question.of("frontier", asked, kind, settings, budgets=budgets)
        return _curve(question, question.answer(progress=line.advance), goal, network.notes)

    def report(step: Step) -> None:
        is_count = not asked.shifts and all(each.integer for each in asked.decisions)
        total = vocabulary.capacity_noun(asked).count(round(sum(step.capacity)))
        line.send(Progress(words=f"Now at about {total}." if is_count else ""))

    question = Question.of("optimise", asked, kind, settings)
    result = question.answer(progress=report)
    top = summary(result, known=network.notes, pick="best 0")
    line.show(shown := Shown(top, "", question, result, goal, [result.capacity]))
    return attrs.evolve(shown, details=details(result))


def _curve(question: Question, curve: Frontier, goal: Goal, known: Sequence[str]) -> Shown:
    """With a button on each point of the figure."""
    figure = curve.plot()[CURVE]
    drawn = picture(CURVE, figure)  # which lays it out
    to_figure = figure.axes[0].transData + figure.transFigure.inverted()
    distinct = {tuple(p.capacity.values()): p for p in [curve.optimum, *curve.points] if p}
    points = sorted(distinct.values(), key=lambda point: point.cost)
    places = to_figure.transform([(p.cost, value_of(curve.plotted(p)[1])) for p in points])
    is_priced, noun = vocabulary.has_costs(curve.network), vocabulary.capacity_noun(curve.network)
    marks = [
        (x, y, f"cost {show(p.cost)}" if is_priced else noun.count(p.cost), curve.show_main(p))
        for p, (x, y) in zip(points, places.tolist(), strict=True)
    ]
    parts = pages.summary(curve)
    top = fragment(
        "answers.curve",
        **parts,
        known=known,
        drawn=drawn,
        marks=marks,
        shape=figure.get_size_inches(),
    )
    choices = [point.capacity for point in points]
    return Shown(top, details(curve, draws=False), question, curve, goal, choices)
