"""Evaluations, and how any answer looks on the page."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import attrs

import lossnet
from lossnet.app.markup import fragment
from lossnet.app.work.controls import Plan
from lossnet.app.work.goals import Goal
from lossnet.app.work.plans import as_changes, unlike_today, with_changes, with_scenarios
from lossnet.app.work.process import Line
from lossnet.app.work.questions import TRIED, Question
from lossnet.components.evaluator import Simulation
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.render import html, pages
from lossnet.render.answer import Answer
from lossnet.render.numbers import Cell
from lossnet.render.output import Output
from lossnet.tasks.evaluate.beside import BesideToday
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUICK_CUSTOMERS = 30_000  # in a first estimate: more is nearer the last, and later


@attrs.frozen(eq=False, kw_only=True)
class Shown:
    """An answer as HTML, with what it takes to download it. `details` may come later."""

    question: Question
    result: Output
    summary: str
    details: str = ""


@attrs.frozen(eq=False, kw_only=True)
class Found(Shown):
    """The answer of a search."""

    goal: Goal
    aim: str  # its targets and limits, in words
    choices: Sequence[Mapping[str, float]]  # the allocations that can be picked from it


@attrs.frozen(eq=False)
class Trial:
    """A plan to evaluate. `usual` has the numbers that it leaves alone."""

    network: Network
    usual: Mapping[str, float]
    plan: Plan
    settings: Mapping[str, str]
    today: Evaluation | None

    @property
    def capacity(self) -> dict[str, float]:
        return {**self.usual, **self.plan.capacity}


def summary(
    answer: Any, known: Sequence[str] | None = None, macro: str = "summary", **more: Any
) -> str:
    """`known` are the network's notes, which an earlier step has shown."""
    parts = pages.summary(answer)
    parts["key_figures"] = [
        attrs.evolve(each, value=_brief(each.value), today=_brief(each.today))
        for each in parts["key_figures"]
    ]
    if known is not None:  # any other note says what a scenario changes, as the page does itself
        others = set(answer.network.notes) - set(known)
        parts["caveats"] = [caveat for caveat in parts["caveats"] if caveat not in others]
    return fragment(f"answers.{macro}", **parts, known=known or (), **more)


def _brief(cell: Cell) -> Cell:
    """A mean of 5.67 on duty, where a report has 5.66667."""
    return round(cell, 2) if isinstance(cell, float) and cell > 1 else cell


def details(answer: Answer, check: Callable[[], None] = lambda: None, draws: bool = True) -> str:
    sections, drawn = pages.sections(answer, answer.plot() if draws else {}), []
    # When it is full is a planner's first question, so that follows the diagram.
    sections[1:] = sorted(sections[1:], key=lambda each: not each.title.startswith("Through the"))
    for each in sections:
        check()
        drawn.append(picture(each.title, each.figure) if each.figure else "")
    return fragment("answers.details", sections=sections, drawn=drawn, workings=answer.workings())


def picture(title: str, figure: "Figure") -> Any:
    figure.set_gid(secrets.token_hex(4))  # its ids must differ from a twin's on a hidden step
    return html.macros().picture(title, figure)


def today(
    line: Line, network: Network, capacity: Mapping[str, float], settings: Mapping[str, str]
) -> Shown:
    other = unlike_today(network, capacity)
    question = Question.of("evaluate", network, "today", settings, capacity=other)
    result = question.answer(progress=line.check)
    line.show(shown := Shown(question=question, result=result, summary=summary(result)))
    return attrs.evolve(shown, details=details(result, line.check))


def estimate(line: Line, trial: Trial) -> str:
    """The summary of a short simulation. Empty if the evaluator has no quicker way."""
    network = with_changes(trial.network, trial.plan.changes)
    evaluator = registry.choose("evaluators", trial.settings.get("evaluator"), network)
    if not isinstance(evaluator, Simulation):
        return ""
    seed: Any = trial.settings.get("seed", DEFAULT_SEED)
    result = lossnet.evaluate(
        network, trial.capacity, evaluator=evaluator, customers=_QUICK_CUSTOMERS, seed=seed
    )
    beside = BesideToday.of(result, trial.today)
    return summary(beside, trial.network.notes, "tried", is_rough=True)


def tried(line: Line, trial: Trial) -> Shown:
    keys = as_changes(trial.network, trial.capacity)
    network = with_scenarios(trial.network, {TRIED: {**trial.plan.changes, **(keys or {})}})
    question = Question.of(
        "evaluate",
        network,
        "tried",
        trial.settings,
        scenario=TRIED,
        capacity=trial.capacity if keys is None else None,
    )
    result = question.answer(progress=line.check)
    beside = BesideToday.of(result, trial.today)
    top = summary(beside, trial.network.notes, "tried", is_rough=False)
    line.show(shown := Shown(question=question, result=result, summary=top))
    return attrs.evolve(shown, details=details(beside, line.check))
