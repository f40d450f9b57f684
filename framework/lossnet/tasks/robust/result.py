"""The answer of `optimise` with scenarios."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.components.loss.model import LossModel
from lossnet.core.errors import some_of
from lossnet.core.statistics import Estimate
from lossnet.network.changes import BASE
from lossnet.render import vocabulary
from lossnet.render.numbers import roughly, show
from lossnet.render.table import Table
from lossnet.render.view import search_time
from lossnet.tasks.evaluate import wording
from lossnet.tasks.evaluate.performance import Capacity, can_deadlock, meets_targets
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.tables import in_words
from lossnet.tasks.evaluate.traits import show_gain
from lossnet.tasks.optimise.result import Result
from lossnet.tasks.scenarios import tables
from lossnet.tasks.scenarios.result import Scenarios

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(kw_only=True, repr=False)
class RobustResult(Result):
    """One allocation for all the scenarios. Its own measures are those in the base.

    `base_capacity` is the base's own best. Against that, it costs `extra_cost` more, and its
    objective in the base is higher by `base_gain`. `binding` names the scenarios whose targets hold
    it there, and `binds` says by decision which of them needs the last server.
    """

    study: Scenarios
    base_capacity: Capacity
    extra_cost: float
    base_gain: Estimate | None
    binding: tuple[str, ...]
    binds: Mapping[str, str]

    @property
    def scenarios(self) -> Mapping[str, Evaluation]:
        return self.study.scenarios

    def headline(self) -> str:
        lead = "Best allocation found" if self.complete else "Best so far (search cut short)"
        where = f"{self.network.name} in the base and {self.study.count()}"
        return ". ".join([f"{lead} for {where}: {self.describe(self.capacity)}", *self._doubts()])

    def opening(self) -> tuple[str, list[str]]:
        lead = "Use" if self.complete else "The search was cut short at"
        advice = (
            f"{lead} {wording.placed(self, self.capacity)}, for the base and {self.study.count()}"
        )
        return f"{'. '.join([advice, *self._doubts()])}.", self._findings()

    def outcome(self) -> str:
        return ""

    def caveats(self) -> list[str]:
        return self.study.caveats()

    def remarks(self) -> list[str]:
        return [*self._findings(), *self.workings()]

    def tables(self) -> list[Table]:
        own = self.base_capacity
        rows = [
            {"decision": name, "for all": value, "for the base alone": own[name]}
            | ({"last one needed by": self.binds.get(name, "")} if self.binds else {})
            for name, value in self.capacity.items()
        ]
        allocation = in_words(Table.of("Allocation", rows), self.network)  # type: ignore[arg-type]
        return [allocation, tables.side_by_side(self.study), *tables.details(self.study)]

    def figures(self) -> dict[str, "Figure"]:
        return self.study.figures()

    def inputs(self) -> list[Table]:
        return [tables.definitions(self.study), *super().inputs()]

    def workings(self) -> list[str]:
        search = f"The search made {self.evaluations:,} {search_time(self.seconds)}"
        return [search, *self.study.workings()]

    def _doubts(self) -> Iterator[str]:
        if unmet := [name for name, each in self.scenarios.items() if not meets_targets(each)]:
            yield f"It is not shown to meet every target in {some_of(unmet)}"
        if unstable := [name for name, x in self.scenarios.items() if x.objective is None]:
            yield f"It has no objective in {some_of(unstable)}, as when a queue is unstable"
        elif any(map(can_deadlock, self.scenarios.values())):
            yield wording.MAY_DEADLOCK
        if any(each.may_congest for each in self.scenarios.values()):
            yield wording.MAY_CONGEST

    def _findings(self) -> list[str]:
        proof = ["Proved optimal: no allocation within the limits is better."]
        found = [*self._price(), *self._aim(), *self.study.findings()]
        return found + proof if self.certainty.proved else found

    @property
    def _is_for_cost(self) -> bool:
        model = self.network.rules
        return isinstance(model, LossModel) and model.aim(self.network) == "cost"

    def _aim(self) -> Iterator[str]:
        aim = vocabulary.aim(self.network)
        if self._is_for_cost:
            is_mean = len({each.cost for each in self.scenarios.values()}) > 1
            how = ", at the mean of their costs" if is_mean else ""
            yield f"The goal is {aim} in all of them{how}."
        else:
            kept = any(each.targets for each in self.scenarios.values())
            yield (
                f"The goal is {aim}, as the mean over the base and the scenarios, with equal "
                f"weights.{' Targets must hold in each.' if kept else ''}"
            )

    def _price(self) -> Iterator[str]:
        own, extra = self.cost - self.extra_cost, self.extra_cost
        if self.capacity == self.base_capacity:
            yield "The scenarios cost nothing more: this is also the base's own best."
            return
        share = f" ({roughly(abs(extra) / own, True)})" if own else ""
        word = "more" if extra > 0 else "less"
        if abs(extra) <= 1e-9 * abs(own):
            yield "It costs the same as the base's own best."
        elif vocabulary.has_costs(self.network):
            yield (
                f"It costs {show(abs(extra))}{share} {word} than the base's own best, which costs "
                f"{show(own)}."
            )
        else:
            amount = vocabulary.capacity_noun(self.network).count(abs(extra))
            word = "more" if extra > 0 else "fewer"
            yield f"That is {amount}{share} {word} than the {show(own)} of the base's own best."
        if not self._is_for_cost and self.base_gain is not None:
            yield f"In the base, its gain over that is {show_gain(self.base_gain, self)}."
        if self.binding and self.binding != (BASE,):
            verb = "scenarios that bind are" if self.binding[1:] else "scenario that binds is"
            yield f"The {verb} {some_of(self.binding)}."

    def _data(self) -> dict[str, Any]:
        return super()._data() | {
            **self.study.by_scenario(),
            "base_capacity": self.base_capacity,
            "extra_cost": self.extra_cost,
            "base_gain": self.base_gain,
            "binding": self.binding,
            "binds": self.binds,
        }

    def _figure_data(self) -> dict[str, Any]:
        return self.study._figure_data()
