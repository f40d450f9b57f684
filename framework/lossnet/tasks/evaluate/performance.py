"""What was measured of one allocation, and how it stands against its targets."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np

from lossnet.components.evaluator import Nature
from lossnet.components.stepwise import stepwise
from lossnet.core.fields import FrozenDict
from lossnet.core.statistics import Estimate
from lossnet.network.flows import Flow
from lossnet.network.network import Network

Capacity = Mapping[str, float]
# What a `Verdict` can say, from the best to the worst.
STATUSES = (
    "met",
    "met approximately",
    "too close to call",
    "too small to see",
    "in doubt",
    "missed",
)


class Measures(FrozenDict[Any]):
    """One row of results. `row.loss` and `row["loss"]` are the same."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no measure '{name}', only {', '.join(self)}.")
        return self[name]


@attrs.frozen
class Verdict:
    """How one target stands. `status` is one of `STATUSES`.

    `limit` is the most that the measure may be, or with `at_least` the least. `group` and `row`
    say whose measure it is: "classes" or "stations" with a name, or "overall" with none.
    """

    measure: str
    limit: float
    attained: Estimate | None
    status: str
    at_least: bool = attrs.field(default=False, kw_only=True)
    group: str | None = attrs.field(default=None, kw_only=True)
    row: str | None = attrs.field(default=None, kw_only=True)
    part: int | None = attrs.field(default=None, kw_only=True)  # of the period, from 1


def begin_with_the_networks_notes(answer: Any) -> None:
    """So that a result's `notes` in Python are those of its JSON."""
    notes = tuple(dict.fromkeys([*answer.network.notes, *answer.notes]))
    object.__setattr__(answer, "notes", notes)


@attrs.frozen(kw_only=True, repr=False)
class Performance:
    """The data of an `Evaluation`, from which its tables, sentences and figures are made."""

    beside_today: ClassVar[str] = "recommended"  # what a figure calls it, next to today's
    network: Network
    evaluator: str
    nature: Nature
    seed: int
    capacity: Capacity
    cost: float
    objective: Estimate | None
    overall: Measures
    groups: Mapping[str, Mapping[str, Measures]]
    targets: Mapping[str, Verdict]
    notes: tuple[str, ...]
    customers: int
    seconds: float
    flows: tuple[Flow, ...] = ()
    may_congest: bool = False  # whether the simulation may have missed a lasting, worse regime
    repeats: int | None = None  # of a run with an end

    def __attrs_post_init__(self) -> None:
        begin_with_the_networks_notes(self)

    @property
    def stations(self) -> Mapping[str, Measures]:
        return self.groups.get("stations", {})

    @property
    def classes(self) -> Mapping[str, Measures]:
        return self.groups.get("classes", {})


def standing(answer: Performance) -> str:
    """The worst status among the targets."""
    return max((each.status for each in answer.targets.values()), key=STATUSES.index, default="met")


def meets_targets(answer: Performance) -> bool:
    """Whether every target is shown to be met, which is more than that none is missed."""
    return standing(answer).startswith("met")


def missed_targets(answer: Performance) -> list[str]:
    return [name for name, each in answer.targets.items() if each.status == "missed"]


def queues(answer: Performance) -> dict[str, float]:
    """By station, the mean number who wait there. It is infinite for an endless queue."""
    found: dict[str, float] = {}
    for flow in answer.flows:
        if flow.is_queue:
            found[str(flow.target)] = found.get(str(flow.target), 0) + flow.waiting
    return found


def deadlocks(answer: Performance) -> list[str]:
    """The stations at which some wait who can never move."""
    return list(dict.fromkeys(str(flow.target) for flow in answer.flows if flow.kind == "stuck"))


def can_deadlock(answer: Performance) -> bool:
    """Whether a deadlock may yet come, though none was found."""
    allocation = np.array(list(answer.capacity.values()), float)
    is_possible = stepwise(answer.network.rules).can_deadlock(answer.network, allocation)
    return is_possible and not deadlocks(answer)
