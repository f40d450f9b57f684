"""Evaluations, and how any answer looks on the page."""

import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import attrs

import lossnet
from lossnet.app.markup import fragment
from lossnet.app.work.controls import Plan
from lossnet.app.work.plans import as_changes, unlike_today, with_changes, with_scenarios
from lossnet.app.work.process import Line
from lossnet.app.work.questions import Question
from lossnet.components.evaluator import Simulation
from lossnet.hooks import registry
from lossnet.network.network import Network
from lossnet.render import html, pages
from lossnet.render.answer import Answer
from lossnet.tasks.evaluate.beside import BesideToday
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.run import DEFAULT_SEED

_TRIED = "as tried"  # the name of its scenario
_QUICK_CUSTOMERS = 30_000  # in a first estimate: more is nearer the last, and later


@attrs.frozen(eq=False)
class Shown:
    """An answer as HTML, with what it takes to download it. `details` may come later."""

    summary: str
    details: str = ""
    question: Any = None
    result: Any = None
    goal: Any = None  # of a search
    choices: Sequence[Mapping[str, float]] = ()  # the allocations that can be picked from it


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


def summary(answer: Answer, **options: Any) -> str:
    return fragment("answers.summary", **pages.summary(answer), **options)


def details(answer: Answer, check: Callable[[], None] = lambda: None, draws: bool = True) -> str:
    sections, drawn = pages.sections(answer, answer.plot() if draws else {}), []
    for each in sections:
        check()
        drawn.append(picture(each.title, each.figure) if each.figure else "")
    return fragment("answers.details", sections=sections, drawn=drawn, workings=answer.workings())


def picture(title: str, figure: Any) -> Any:
    figure.set_gid(secrets.token_hex(4))  # its ids must differ from a twin's on a hidden step
    return html.macros().picture(title, figure)


def today(
    line: Line, network: Network, capacity: Mapping[str, float], settings: Mapping[str, str]
) -> Shown:
    other = unlike_today(network, capacity)
    question = Question.of("evaluate", network, "today", settings, capacity=other)
    result = question.answer(progress=line.check)
    line.show(shown := Shown(summary(result), "", question, result))
    return attrs.evolve(shown, details=details(result, line.check))


def estimate(line: Line, trial: Trial) -> Shown | None:
    """From a short simulation. None if the evaluator has no quicker way."""
    network = with_changes(trial.network, trial.plan.changes)
    evaluator = registry.choose("evaluators", trial.settings.get("evaluator"), network)
    if not isinstance(evaluator, Simulation):
        return None
    seed: Any = trial.settings.get("seed", DEFAULT_SEED)
    result = lossnet.evaluate(
        network, trial.capacity, evaluator=evaluator, customers=_QUICK_CUSTOMERS, seed=seed
    )
    return Shown(_beside(BesideToday.of(result, trial.today), trial, is_rough=True))


def tried(line: Line, trial: Trial) -> Shown:
    keys = as_changes(trial.network, trial.capacity)
    network = with_scenarios(trial.network, {_TRIED: {**trial.plan.changes, **(keys or {})}})
    question = Question.of(
        "evaluate",
        network,
        "tried",
        trial.settings,
        scenario=_TRIED,
        capacity=trial.capacity if keys is None else None,
    )
    result = question.answer(progress=line.check)
    beside = BesideToday.of(result, trial.today)
    line.show(shown := Shown(_beside(beside, trial, is_rough=False), "", question, result))
    return attrs.evolve(shown, details=details(beside, line.check))


def _beside(answer: BesideToday, trial: Trial, is_rough: bool) -> str:
    parts = pages.summary(answer)
    # The controls already show what the note on its scenario says.
    own = set(answer.network.notes) - set(trial.network.notes)
    parts["caveats"] = [caveat for caveat in parts["caveats"] if caveat not in own]
    return fragment("answers.tried", **parts, known=trial.network.notes, is_rough=is_rough)
