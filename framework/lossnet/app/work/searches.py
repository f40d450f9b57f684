"""The goals that the page offers, and the searches for them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs

from lossnet.app.markup import fragment
from lossnet.app.work.answers import Shown, details, picture, summary
from lossnet.app.work.plans import with_changes
from lossnet.app.work.process import Line, Progress
from lossnet.app.work.questions import Question
from lossnet.components.loss.model import LossModel
from lossnet.components.optimiser import Step
from lossnet.components.stepwise import stepwise
from lossnet.core.errors import Infeasible, InputError
from lossnet.core.fields import Amount
from lossnet.core.schema import structure
from lossnet.network.changes import Changes
from lossnet.network.elements import shared_key
from lossnet.network.network import Network
from lossnet.render import pages, vocabulary
from lossnet.render.numbers import roughly, show, value_of
from lossnet.tasks.frontier.curve import Point
from lossnet.tasks.frontier.levels import possible_targets, read_targets
from lossnet.tasks.frontier.result import CURVE, Frontier
from lossnet.tasks.optimise import goals

_AROUND_A_BUDGET = (0.7, 1.3)


@attrs.frozen
class Goal:
    """The network's "own" goal, a "target" at a level, or a "budget", under a plan's changes."""

    kind: str
    target: str
    amount: str
    each_part: bool
    changes: Changes

    @classmethod
    def read(cls, fields: Mapping[str, str], changes: Changes) -> "Goal":
        kind = fields["goal"]
        target = fields["key"] if kind == "target" else ""
        changes = changes if "as_tried" in fields else {}
        return cls(kind, target, fields.get(kind, "").strip(), "each_part" in fields, changes)


@attrs.frozen
class Offer:
    """The goals that suit a network, in its own words."""

    own: str | None
    promises: Sequence[str]  # its own targets and limits
    cheapest: str
    targets: Mapping[str, str]
    takes_each_part: bool
    budget: str

    @classmethod
    def of(cls, network: Network) -> "Offer":
        model, own = network.rules, vocabulary.aim(network)
        try:
            model.require_goal(network)
        except Infeasible:
            pass  # the search will say why
        except InputError:
            own = ""
        servers, is_priced = vocabulary.capacity_noun(network).many, vocabulary.has_costs(network)
        cost = f"cost per {network.time_unit}" if network.time_unit else "cost"
        return cls(
            own or None,
            list(_promises(network)),
            "The least cost" if is_priced else f"The fewest {servers}",
            dict(_targets(network)),
            "limits.each_part" in model.honours and network.layout.parts > 1,
            cost if is_priced else f"{servers} in all",
        )


def _phrases(network: Network) -> dict[str, str]:
    """By target, what it asks. Its level goes in place of the dots."""
    customers, station = network.customer.many, network.station.one
    phrases = {}
    for group, whom in (("limits", f"all {customers}"), ("classes", f"each class of {customers}")):
        phrases[f"{group}.min_in_time"] = f"At least …% of {whom} in time"
        phrases[f"{group}.max_loss"] = f"At most …% of {whom} {vocabulary.lost(network)}"
        unit = network.time_unit or "time unit"
        phrases[f"{group}.max_wait"] = f"A mean wait of at most … {unit}s for {whom}"
    phrases["stations.max_blocking"] = f"At most …% of arrivals find a {station} full"
    phrases["stations.max_utilisation"] = f"Each {station} at most …% in use, on average"
    return phrases


def _targets(network: Network) -> Iterator[tuple[str, str]]:
    model, possible = stepwise(network.rules), possible_targets(network)
    applies = {
        "min_in_time": any(shared_key(x, "standard") is not None for x in network.classes.values()),
        "max_loss": model.can_lose(network),
        "max_wait": model.can_wait(network),
    }
    for target, phrase in _phrases(network).items():
        group, key = target.split(".")
        is_twin = group == "classes" and len(network.classes) == 1 and f"limits.{key}" in possible
        if target in possible and applies.get(key, True) and not is_twin:
            yield target, phrase


def _promises(network: Network) -> Iterator[str]:
    for target, phrase in _phrases(network).items():
        group, key = target.split(".")
        tables = goals.tables_of(network, group).values()
        if levels := [level for x in tables if (level := shared_key(x, key)) is not None]:
            ends = dict.fromkeys(
                x * (100 if "%" in phrase else 1) for x in (min(levels), max(levels))
            )
            some = ", where one is set" if len(levels) < len(tables) else ""
            yield f"{phrase.replace('…', ' to '.join(map(roughly, ends)))}{some}."
    if shared_key(network.limits, "each_part"):
        yield "At all times, and not only on average."
    if network.limits.budget is not None:
        yield f"A budget of {show(network.limits.budget)}."
    if network.limits.servers is not None:
        yield f"At most {vocabulary.capacity_noun(network).count(network.limits.servers)}."


def search(
    line: Line, kind: str, network: Network, goal: Goal, settings: Mapping[str, str]
) -> Shown:
    """The "best" or the "curve". It first shows the network with any new target, or else None."""
    targeted = _with_target(network, goal) if goal.kind == "target" else None
    asked, options = with_changes(targeted or network, goal.changes), {}
    if goal.changes:
        asked = attrs.evolve(asked, name=f"{asked.name} (as tried)")
    if goal.kind == "budget":
        budget = structure(goal.amount or "nothing", Amount, place="The budget")
        asked = _with_budget(asked, budget if kind == "best" else None)
        options["budgets"] = ":".join(f"{share * budget:.4g}" for share in _AROUND_A_BUDGET)
    line.show(targeted)
    if kind == "curve":
        question = Question.of("frontier", asked, kind, settings, **options)
        return _curve(question, question.answer(progress=line.advance), goal)

    def report(step: Step) -> None:
        is_count = not asked.shifts and all(each.integer for each in asked.decisions)
        total = vocabulary.capacity_noun(asked).count(round(sum(step.capacity)))
        line.send(Progress(words=f"Now at about {total}." if is_count else ""))

    question = Question.of("optimise", asked, kind, settings)
    result = question.answer(progress=report)
    top = summary(result, known=asked.notes, pick="best 0")
    line.show(shown := Shown(top, "", question, result, goal, [result.capacity]))
    return attrs.evolve(shown, details=details(result))


def _with_target(network: Network, goal: Goal) -> Network:
    """With this target in place of its own, and with neither rewards nor a budget."""
    if not goal.amount:
        raise InputError("The target has no number. Give one, such as 5.")
    level = goal.amount if goal.target.endswith("wait") else f"{goal.amount.rstrip('% ')}%"
    plain = goals.without_targets(goals.cheapest(network))
    (targeted,) = read_targets(
        {goal.target: [level]}, _with_limits(plain, each_part=None)
    ).networks.values()
    return _with_limits(targeted, each_part=goal.each_part or None)


def _with_budget(network: Network, budget: float | None) -> Network:
    """Targets are set aside, since with them the goal would be to save."""
    key = "budget" if vocabulary.has_costs(network) else "servers"
    limits = {"budget": None, key: budget}
    if isinstance(network.rules, LossModel):
        network, limits = goals.without_targets(network), limits | {"each_part": None}
    return _with_limits(network, **limits)


def _with_limits(network: Network, **keys: Any) -> Network:
    return goals.edited(network, lambda group, *_: keys if group == "limits" else {})


def _curve(question: Question, curve: Frontier, goal: Goal) -> Shown:
    """With a button on each point of the figure."""
    figure, points = curve.plot()[CURVE], list[tuple[Point, float, float]]()
    drawn = picture(CURVE, figure)  # which lays it out
    to_figure = figure.axes[0].transData + figure.transFigure.inverted()
    for point in filter(None, [*curve.points, curve.optimum]):
        if all(point.capacity != other.capacity for other, *_ in points):
            place = to_figure.transform((point.cost, value_of(curve.plotted(point)[1])))
            points.append((point, *place.tolist()))
    points.sort(key=lambda each: each[0].cost)
    is_priced, noun = vocabulary.has_costs(curve.network), vocabulary.capacity_noun(curve.network)
    marks = [
        (x, y, f"cost {show(p.cost)}" if is_priced else noun.count(p.cost), curve.show_main(p))
        for p, x, y in points
    ]
    parts = pages.summary(curve)
    top = fragment(
        "answers.curve",
        **parts,
        known=curve.network.notes,
        drawn=drawn,
        marks=marks,
        shape=figure.get_size_inches(),
    )
    sections = pages.sections(curve, {})
    rest = fragment(
        "answers.details", sections=sections, drawn=[""] * len(sections), workings=curve.workings()
    )
    return Shown(top, rest, question, curve, goal, [point.capacity for point, *_ in points])
