"""The answer of `scenarios`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.core.errors import some_of
from lossnet.core.statistics import Estimate
from lossnet.network.changes import BASE
from lossnet.render import vocabulary
from lossnet.render.inputs import input_tables
from lossnet.render.numbers import roughly, show, value_of
from lossnet.render.output import Output
from lossnet.render.table import Table
from lossnet.render.view import plain_changes
from lossnet.tasks.evaluate import wording
from lossnet.tasks.evaluate.performance import meets_targets, missed_targets
from lossnet.tasks.evaluate.targets import listed
from lossnet.tasks.scenarios import tables
from lossnet.tasks.scenarios.tables import SideBySide

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED = 5


@attrs.frozen(kw_only=True, repr=False)
class Scenarios(SideBySide, Output):
    """`scenarios` has each one's result by name, from "base" on.

    `differences` has each other one's less the base's, with an interval of its own.
    """

    def headline(self) -> str:
        line = f"{self.network.name} in the base and {self.count()}"
        line += f", all at {self.demand:g} times the demand" if self.demand != 1 else ""
        if self.optimised:
            return f"{line}, each with its best allocation"
        return f"{line}, from {self.first.describe(self.first.capacity)}"

    def count(self) -> str:
        return wording.counted(len(self.changes) - 1, "scenarios")

    def tables(self) -> list[Table]:
        return [tables.side_by_side(self), *tables.allocations(self), *tables.details(self)]

    def remarks(self) -> list[str]:
        return [*self.findings(), *self.workings()]

    def opening(self) -> tuple[str, list[str]]:
        return " ".join([f"{self.headline()}.", *self._widest()]), self.findings()

    def findings(self) -> list[str]:
        impossible = (f"No answer in {name}: {why}" for name, why in self.impossible.items())
        return [*self._verdicts(), *impossible, *self._unchanged()]

    def caveats(self) -> list[str]:
        """Each note once, with the scenarios that it is about unless it is about all."""
        whose: dict[str, list[str]] = {}
        for name, answer in self.scenarios.items():
            for note in answer.notes:
                whose.setdefault(note, []).append(name)
            if not getattr(answer, "complete", True):
                whose.setdefault("The search was cut short.", []).append(name)
        return [
            note if len(names) == len(self.scenarios) else f"In {_listed(names)}: {note}"
            for note, names in whose.items()
        ]

    def workings(self) -> list[str]:
        lines = [wording.method(self.first)]
        if any(each.nature == "simulated" for each in self.scenarios.values()):
            lines.append(
                "Each change comes from running that scenario and the base on the same random "
                "numbers, and has its own interval."
            )
        if self.resumed:
            lines.append(f"{self.resumed:,} of the {len(self.changes):,} came from an earlier run.")
        return lines

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.scenarios.figures import draw

        return draw(tables.panels(self))

    def inputs(self) -> list[Table]:
        settings = {"evaluator": self.first.evaluator, "seed": self.seed}
        return [tables.definitions(self), *input_tables(self.network, settings)]

    def _widest(self) -> Iterator[str]:
        """The scenario that is furthest from the base."""
        if self.optimised and BASE in self.scenarios:
            name = max(self.scenarios, key=lambda name: self.scenarios[name].cost)
            if name != BASE:
                costs = (show(self.scenarios[each].cost) for each in (name, BASE))
                what = "cost" if vocabulary.has_costs(self.network) else "number"
                yield "The highest {} is {} in {}, against {}.".format(
                    what, next(costs), name, f"{next(costs)} in the base"
                )
            return
        for column in tables.columns(self)[:1]:
            moved = {name: x for name, x in column.changes.items() if _is_shown(x)}
            if moved:
                name = max(moved, key=lambda name: abs(value_of(moved[name])))
                new, old = (roughly(column.values[x], column.is_share) for x in (name, BASE))
                yield f"The largest change is in {name}: {column.label} goes from {old} to {new}."

    def _verdicts(self) -> Iterator[str]:
        judged = {name: x for name, x in self.scenarios.items() if x.targets}
        missed = [name for name, x in judged.items() if missed_targets(x)]
        if met := [name for name, x in judged.items() if meets_targets(x)]:
            where = "all of them" if len(met) == len(self.changes) else _listed(met)
            yield f"Every target is met in {where}."
        for name in missed[:_MOST_NAMED]:
            yield f"Missed in {name}: {listed(judged[name], 'missed')}."
        if rest := missed[_MOST_NAMED:]:
            yield f"Targets are also missed in {_listed(rest)}."
        if unsure := [name for name in judged if name not in met and name not in missed]:
            yield f"In {_listed(unsure)}, no target is missed, but not all are shown to be met."

    def _unchanged(self) -> Iterator[str]:
        def measured(name: str) -> tuple[Any, ...]:
            each = self.scenarios[name]
            return each.capacity, each.cost, each.objective, each.overall, each.groups, each.targets

        if same := [name for name in self.differences if measured(name) == measured(BASE)]:
            why = "Its values may be the base's own, or other keys may override them."
            keys = (key for name in same for key in self.changes[name])
            if self.optimised and any("capacity" in key.split(".") for key in keys):
                why = "A search chooses capacity for itself: to limit it, set max instead."
            yield f"Nothing differs from the base in {_listed(same)}. {why}"

    def by_scenario(self) -> dict[str, Any]:
        """The JSON keys that an allocation for all the scenarios has too."""
        results = {name: answer.to_dict() for name, answer in self.scenarios.items()}
        return {
            "scenarios": {
                name: results.get(name) or {"impossible": self.impossible[name]}
                for name in self.changes
            },
            "differences": {name: each.to_dict() for name, each in self.differences.items()},
            "changes": {name: plain_changes(each) for name, each in self.changes.items()},
        }

    def _data(self) -> dict[str, Any]:
        return {
            "network": self.network.name,
            "optimised": self.optimised,
            **self.by_scenario(),
            "seed": self.seed,
            "resumed": self.resumed,
            "seconds": self.seconds,
        }

    def _figure_data(self) -> dict[str, Any]:
        return {"panels": tables.panels(self)}


def _listed(names: list[str]) -> str:
    """A scenario of a grid has commas in its name."""
    return some_of((f"({name})" if "," in name else name for name in names), _MOST_NAMED)


def _is_shown(change: Any) -> bool:
    """Whether it is known to differ from 0."""
    if not isinstance(change, Estimate):
        return False
    if change.low is None or change.high is None:
        return bool(change.value)
    return change.low > 0 or change.high < 0
