"""The answer of `evaluate`."""

from typing import TYPE_CHECKING, Any

import attrs

from lossnet.network.flows import Flow
from lossnet.render.inputs import input_tables
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.render.view import without_log_data
from lossnet.tasks.evaluate import handovers, rotas, tables, targets, timeline, unstaffed, wording
from lossnet.tasks.evaluate.neglect import neglect
from lossnet.tasks.evaluate.performance import Capacity, Performance, Verdict, can_deadlock

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@attrs.frozen(kw_only=True, repr=False)
class Evaluation(Performance, Output):
    """How one allocation performs. `objective` is None where it has none, as when unstable."""

    def headline(self) -> str:
        line = (
            f"{self.network.name} with {self.describe(self.capacity)}{wording.over_the_run(self)}"
        )
        if endless := wording.endless(self):
            return f"{line}: {endless}"
        if self.network.run and any(each.measure == "wait" for each in self.targets.values()):
            line = ". ".join([line, *neglect(self)])  # closing early may be what meets the target
        return f"{line}. {wording.MAY_DEADLOCK}" if can_deadlock(self) else line

    def describe(self, capacity: Capacity) -> str:
        """An allocation in a phrase."""
        return wording.describe(self, capacity)

    def tables(self) -> list[Table]:
        return tables.measure_tables(self, None)

    def remarks(self) -> list[str]:
        return [*wording.totals(self), *self._findings(), *self.workings()]

    def opening(self) -> tuple[str, list[str]]:
        return wording.verdict(self), self._findings()

    def workings(self) -> list[str]:
        return [wording.method(self)]

    def key_figures(self) -> list[KeyFigure]:
        return tables.key_figures(self, None)

    def figures(self) -> dict[str, "Figure"]:
        return self._figures(None)

    def _figures(self, today: Performance | None) -> dict[str, "Figure"]:
        from lossnet.tasks.evaluate import figures
        from lossnet.tasks.evaluate.period_figures import period_figures

        return dict([*figures.measure_figures(self, today), *period_figures(self, today)])

    def inputs(self) -> list[Table]:
        return list(input_tables(self.network, self._settings()))

    def _findings(self) -> list[str]:
        return [
            *unstaffed.findings(self),
            *rotas.findings(self),
            *handovers.findings(self),
            *timeline.findings(self),
            *wording.who_waits(self),
            *wording.targets(self),
            *targets.missed_at_the_peak(self),
            *self.notes,
        ]

    def _settings(self) -> dict[str, object]:
        return {"evaluator": self.evaluator, "seed": self.seed}

    def _data(self) -> dict[str, Any]:
        return {
            "network": self.network.name,
            "model": self.network.model,
            "time_unit": self.network.time_unit,
            "evaluator": self.evaluator,
            "nature": self.nature,
            "seed": self.seed,
            "capacity": self.capacity,
            "cost": self.cost,
            "objective": self.objective,
            "overall": self.overall,
            **{"stations": {}, "classes": {}, **self.groups},
            "targets": {name: _verdict(verdict) for name, verdict in self.targets.items()},
            "notes": self.notes,
            "customers": self.customers,
            **({"repeats": self.repeats} if self.repeats is not None else {}),
            "seconds": self.seconds,
        }

    def _figure_data(self) -> dict[str, Any]:
        return {
            "network": without_log_data(self.network.to_dict()),
            "groups": list(self.groups),
            "flows": [_row(flow) for flow in self.flows],
        }


def _verdict(verdict: Verdict) -> dict[str, Any]:
    data = attrs.asdict(verdict, recurse=False)
    return {key: value for key, value in data.items() if key != "part" or value is not None}


def _row(flow: Flow) -> tuple[Any, ...]:
    """Without a share or a queue, it has the four values that earlier versions read."""
    row = attrs.astuple(flow)
    return row if flow.share is not None or flow.is_queue else row[:4]
