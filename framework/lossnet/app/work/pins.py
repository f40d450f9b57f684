"""Plans that are kept as named scenarios."""

from collections.abc import Mapping

import attrs

from lossnet.app.work.answers import Shown, Trial, details, summary
from lossnet.app.work.plans import as_changes, unlike_today, with_changes, with_scenarios
from lossnet.app.work.process import Line
from lossnet.app.work.questions import Question
from lossnet.core.errors import InputError, echo
from lossnet.network.allocations import read_allocation
from lossnet.network.changes import Changes, read_scenarios
from lossnet.network.network import Network

MOST = 12  # each takes two runs whenever one is pinned or removed
_LONGEST_NAME = 60


def pinned(
    line: Line, trial: Trial, pins: Mapping[str, Changes], name: str
) -> Mapping[str, Changes]:
    """The pins, with what is being tried as one more."""
    network, changes, name = trial.network, trial.plan.changes, " ".join(name.split())
    if not 0 < len(name) <= _LONGEST_NAME:
        raise InputError(f"Give the scenario a name, of at most {_LONGEST_NAME} characters.")
    if name in pins:
        raise InputError(f"The name {echo(name)} is taken. Choose another, or remove that one.")
    if len(pins) >= MOST:
        raise InputError(f"The page compares at most {MOST} scenarios. Remove one first.")
    read_allocation(with_changes(network, changes), trial.capacity)  # to refuse what is wrong
    if (keys := as_changes(network, trial.capacity)) is None:
        raise InputError(
            f"A scenario of the model '{network.model}' cannot hold these numbers. "
            "To keep them, take away the report on what you are trying."
        )
    return {**pins, **read_scenarios({name: {**changes, **keys}})}


def compared(
    line: Line,
    network: Network,
    capacity: Mapping[str, float],
    pins: Mapping[str, Changes],
    settings: Mapping[str, str],
) -> Shown:
    if len(pins) > MOST:
        raise InputError(
            f"The file has {len(pins):,} scenarios, and the page compares at most {MOST}. "
            "Remove some, or run `lossnet scenarios` on it."
        )
    other, network = unlike_today(network, capacity), with_scenarios(network, pins)
    question = Question.of("scenarios", network, "scenarios", settings, capacity=other)
    result = question.answer(progress=line.check)
    top = summary(result, known=network.notes)
    line.show(shown := Shown(question=question, result=result, summary=top))
    return attrs.evolve(shown, details=details(result, line.check))
