"""The searches for a goal: the best allocation, and cost against service."""

from collections.abc import Mapping

import attrs

from lossnet.app.work.answers import Found, details, picture, summary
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
from lossnet.tasks.frontier.result import CURVE, Frontier

_AROUND_A_BUDGET = (0.7, 1.3)


def search(
    line: Line,
    kind: str,
    network: Network,
    goal: Goal,
    settings: Mapping[str, str],
    number: int = 1,
) -> Found:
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
    suffix = kind if number == 1 else f"{kind}-{number}"
    scenario = TRIED if goal.changes else None
    if kind == "best":
        question = Question.of("optimise", asked, suffix, settings, scenario=scenario)
        return _best(line, question, goal)
    ends = (f"{share * goal.budget:.4g}" for share in _AROUND_A_BUDGET)
    budgets = ":".join(ends) if goal.kind == "budget" else None
    question = Question.of("frontier", asked, suffix, settings, scenario=scenario, budgets=budgets)
    return _curve(line, question, goal)


def _best(line: Line, question: Question, goal: Goal) -> Found:
    network = question.network
    is_count = not network.shifts and all(each.integer for each in network.decisions)

    def report(step: Step) -> None:
        total = vocabulary.capacity_noun(network).count(round(sum(step.capacity)))
        line.send(Progress(words=f"Now at about {total}." if is_count else ""))

    result = question.answer(progress=report)
    aim = f"{vocabulary.capitalised(vocabulary.aim(network))}. {goal_in_words(network)}"
    changes = goal.changes_in_words
    found = Found(
        question=question,
        result=result,
        summary=summary(result, network.notes, pick="best 0", changes=changes, aim=aim),
        goal=goal,
        aim=aim,
        choices=[result.capacity],
    )
    line.show(found)
    return attrs.evolve(found, details=details(result))


def _curve(line: Line, question: Question, goal: Goal) -> Found:
    """With a button on each point of the figure."""
    curve: Frontier = question.answer(progress=line.advance)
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
    drawing = {"drawn": drawn, "marks": marks, "shape": figure.get_size_inches()}
    network, changes = question.network, goal.changes_in_words
    return Found(
        question=question,
        result=curve,
        summary=summary(curve, network.notes, "curve", changes=changes, **drawing),
        details=details(curve, draws=False),
        goal=goal,
        aim=goal_in_words(network),
        choices=[point.capacity for point in points],
    )
