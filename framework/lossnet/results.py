"""The answers of `evaluate` and `optimise`. How they read and look is in `lossnet.report`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.evaluator import Nature
from lossnet.fields import FrozenDict
from lossnet.flows import Flow
from lossnet.network import Network
from lossnet.output import RESULT_FORMAT, KeyFigure, Output, Table, plain
from lossnet.problem import Step
from lossnet.report import tables, wording
from lossnet.report.inputs import input_tables
from lossnet.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Capacity = Mapping[str, float]


class Measures(FrozenDict[Any]):
    """One row of results. `row.loss` and `row["loss"]` are the same."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no measure '{name}', only {', '.join(self)}.")
        return self[name]


@attrs.frozen
class Verdict:
    """How one target stands: "met", "too close to call", "too small to see" or "missed".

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


@attrs.frozen(kw_only=True, repr=False)
class Evaluation(Output):
    """How one allocation performs. `objective` is None where it has none, as when unstable."""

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

    @property
    def stations(self) -> Mapping[str, Measures]:
        return self.groups.get("stations", {})

    @property
    def classes(self) -> Mapping[str, Measures]:
        return self.groups.get("classes", {})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.headline()}>"

    def headline(self) -> str:
        return f"{self.network.name} with {self.describe(self.capacity)}"

    def describe(self, capacity: Capacity) -> str:
        """An allocation in a phrase."""
        return wording.describe(self, capacity)

    def tables(self) -> list[Table]:
        return tables.measure_tables(self, None)

    def remarks(self) -> list[str]:
        return [*wording.totals(self), *self._findings()]

    def opening(self) -> tuple[str, list[str]]:
        return wording.verdict(self), self._findings()

    def key_figures(self) -> list[KeyFigure]:
        return tables.key_figures(self, None)

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.report import charts

        return dict([*charts.measure_figures(self, None), *charts.period_figures(self, None)])

    def inputs(self) -> list[Table]:
        return list(input_tables(self.network, self._settings()))

    def _findings(self) -> list[str]:
        return [*wording.targets(self), *self.notes, wording.method(self)]

    def _settings(self) -> dict[str, object]:
        return {"evaluator": self.evaluator, "seed": self.seed}

    def to_dict(self) -> dict[str, Any]:
        data = {
            "format": RESULT_FORMAT,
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
            "targets": {name: _fields(verdict) for name, verdict in self.targets.items()},
            "notes": self.notes,
            "customers": self.customers,
            "seconds": self.seconds,
        }
        return dict(plain(data))


@attrs.frozen
class Alternative:
    """Another allocation, against the chosen one on the same random numbers.

    `change` is its objective less the chosen one's. `obstacle` says why it is not a candidate:
    "outside the limits" or "misses a target". `target` names the one that it does worst against,
    and `attained` is what it reaches there.
    """

    capacity: Capacity
    change: Estimate | None
    obstacle: str | None = None
    target: str | None = None
    attained: float | None = None


@attrs.frozen
class Margin:
    """What one server more or fewer at a station would do. None where that has no meaning."""

    more: Alternative | None
    fewer: Alternative | None


@attrs.frozen
class Certainty:
    """How sure the answer is.

    With chance `confidence`, none of the `neighbours` tried gains more than `bound`. `ties` are
    those that cannot be told from the answer, `better` those shown to beat it, and `doubtful` those
    that seem to, on too little evidence of the gain or of their targets. Time ran out before the
    `skipped` ones. `proved` says that no allocation at all is better.
    """

    margins: Mapping[str, Margin]
    ties: tuple[Alternative, ...]
    neighbours: int
    bound: float | None
    confidence: float
    proved: bool
    better: tuple[Alternative, ...] = ()
    doubtful: tuple[Alternative, ...] = ()
    skipped: int = 0


@attrs.frozen(kw_only=True, repr=False)
class Result(Evaluation):
    """The best allocation found, measured afresh, with how it was found and how sure it is."""

    optimiser: str
    surrogate: str | None
    stopped: str
    complete: bool  # False if a time limit or Ctrl-C cut the search short
    evaluations: int
    history: tuple[Step, ...]
    certainty: Certainty
    today: Evaluation | None
    gain: Estimate | None  # over today, on the same random numbers

    def headline(self) -> str:
        return wording.headline(self)

    def tables(self) -> list[Table]:
        return [*tables.measure_tables(self, self.today), *tables.margin_tables(self)]

    def opening(self) -> tuple[str, list[str]]:
        return wording.recommendation(self), self._findings()

    def key_figures(self) -> list[KeyFigure]:
        return tables.key_figures(self, self.today)

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.report import charts

        measures = (
            *charts.measure_figures(self, self.today),
            *charts.period_figures(self, self.today),
        )
        return dict([*measures, *charts.margin_figures(self), *charts.search_figures(self)])

    def _findings(self) -> list[str]:
        *findings, method = super()._findings()
        return [*findings, *wording.search(self), method]

    def _settings(self) -> dict[str, object]:
        return {"optimiser": self.optimiser, "surrogate": self.surrogate} | super()._settings()

    def to_dict(self) -> dict[str, Any]:
        today = self.today.to_dict() if self.today else {}
        shown = ("capacity", "cost", "objective", "overall", "classes", "targets")
        data = {
            "optimiser": self.optimiser,
            "surrogate": self.surrogate,
            "stopped": self.stopped,
            "complete": self.complete,
            "evaluations": self.evaluations,
            "today": {key: today[key] for key in shown} if today else None,
            "gain": self.gain,
            "certainty": self._certainty_dict(),
            "history": [
                _fields(step) | {"capacity": dict(zip(self.capacity, step.capacity, strict=True))}
                for step in self.history
            ],
        }
        return super().to_dict() | dict(plain(data))

    def _certainty_dict(self) -> dict[str, Any]:
        def effect(other: Alternative | None) -> dict[str, Any] | None:
            keys = ("change", "obstacle", "target", "attained")
            return {key: getattr(other, key) for key in keys} if other else None

        sure = self.certainty
        return _fields(sure) | {
            "margins": {
                name: {"fewer": effect(margin.fewer), "more": effect(margin.more)}
                for name, margin in sure.margins.items()
            },
            **{
                key: [
                    {"capacity": dict(x.capacity), "change": x.change} for x in getattr(sure, key)
                ]
                for key in ("ties", "better", "doubtful")
            },
        }


def _fields(instance: Any) -> dict[str, Any]:
    return attrs.asdict(instance, recurse=False)
