"""The searches for a goal: the best allocation, and cost against service."""

from collections.abc import Mapping, Sequence

import attrs

from lossnet.app.work.answers import Shown, details, picture, summary
from lossnet.app.work.goals import Goal
from lossnet.app.work.offers import goal_in_words
from lossnet.app.work.plans import with_changes, with_scenarios
from lossnet.app.work.process import Line, Progress
from lossnet.app.work.questions import TRIED, Question
from lossnet.components.loss.model import require_service
from lossnet.components.optimiser import Step
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import show, value_of
from lossnet.tasks.evaluate.performance import Capacity
from lossnet.tasks.frontier.result import CURVE, Frontier

_AROUND_A_BUDGET = (0.7, 1.3)


def search(
    line: Line,
    kind: str,
    network: Network,
    goal: Goal,
    settings: Mapping[str, str],
    number: int = 1,
) -> Shown:
    """The "best" or the "curve". It first shows the network with the goal's targets.

    The `number` tells its files from those of a visit's earlier searches.
    """
    targeted = goal.with_targets(network)
    if kind == "curve" or goal.kind == "budget":
        require_service(targeted)  # before the page takes up the goal
    asked = goal.with_budget(targeted, is_swept=kind == "curve")
    asked = with_scenarios(asked, {TRIED: goal.changes} if goal.changes else {})
    with_changes(asked, goal.changes)  # to refuse what is wrong with them
    line.show(targeted)
    suffix, aim = kind if number == 1 else f"{kind}-{number}", goal_in_words(asked)
    scenario = TRIED if goal.changes else None
    if kind == "curve":
        ends = (f"{share * goal.budget:.4g}" for share in _AROUND_A_BUDGET)
        budgets = ":".join(ends) if goal.kind == "budget" else None
        question = Question.of(
            "frontier", asked, suffix, settings, scenario=scenario, budgets=budgets
        )
        curve = question.answer(progress=line.advance)
        top, choices = _curve(curve, network.notes, goal.changes_in_words)
        return Shown(top, details(curve, draws=False), question, curve, goal, aim, choices)

    def report(step: Step) -> None:
        is_count = not asked.shifts and all(each.integer for each in asked.decisions)
        total = vocabulary.capacity_noun(asked).count(round(sum(step.capacity)))
        line.send(Progress(words=f"Now at about {total}." if is_count else ""))

    question = Question.of("optimise", asked, suffix, settings, scenario=scenario)
    result = question.answer(progress=report)
    top = summary(result, network.notes, pick="best 0", changes=goal.changes_in_words)
    line.show(shown := Shown(top, "", question, result, goal, aim, [result.capacity]))
    return attrs.evolve(shown, details=details(result))


def _curve(curve: Frontier, known: Sequence[str], changes: str) -> tuple[str, list[Capacity]]:
    """Its summary, with a button on each point of the figure, and those points' allocations."""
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
    shape = figure.get_size_inches()
    top = summary(curve, known, "curve", changes=changes, drawn=drawn, marks=marks, shape=shape)
    return top, [point.capacity for point in points]
