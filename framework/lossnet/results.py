"""The answers of `evaluate` and `optimise`."""

from collections.abc import Iterator, Mapping
from typing import Any

import attrs

from lossnet.errors import some_of
from lossnet.evaluator import Nature
from lossnet.fields import FrozenDict
from lossnet.flows import Flow
from lossnet.network import Network
from lossnet.output import RESULT_FORMAT, Cell, Output, Table, plain, show
from lossnet.problem import Step
from lossnet.statistics import Estimate

Capacity = Mapping[str, float]
_ROW_NAMES = {"stations": "station", "classes": "class", "parts": "part"}
_NATURES = {
    "simulated": "Simulated by '{evaluator}' on {customers:,} customers, seed {seed}. "
    "Brackets hold 95% intervals.",
    "exact": "Computed exactly by '{evaluator}'.",
    "recorded": "Replayed by '{evaluator}' on {customers:,} recorded customers. The figures are "
    "what would have happened then; another period will differ.",
    "approximate": "An approximation by '{evaluator}', with an unknown error. "
    "Check it with `lossnet crosscheck`.",
}


class Measures(FrozenDict[Any]):
    """One row of results. `row.loss` and `row["loss"]` are the same."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no measure '{name}', only {', '.join(self)}.")
        return self[name]


@attrs.frozen
class Verdict:
    """How one target stands: "met", "too close to call", "too small to see" or "missed"."""

    measure: str
    limit: float
    attained: Estimate | None
    status: str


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
        used = [f"{name} = {show(value)}" for name, value in capacity.items() if value]
        word = self.network.rules.capacity_word
        if not used:
            return f"no {word} at all"
        if len(capacity) > 12 and capacity.keys() == self.stations.keys():
            where = f"{len(used)} of the {len(capacity)} stations"
            return f"{show(sum(capacity.values()))} {word} at {where}"
        rest = ", and none elsewhere" if len(used) < len(capacity) else ""
        return f"{word} {some_of(used)}{rest}"

    def tables(self) -> list[Table]:
        decided = {
            decision.name: self._decision_cells(decision.name, decision.cost)
            for decision in self.network.decisions
        }
        groups = {
            group: {name: self._cells(row) for name, row in rows.items()}
            for group, rows in self.groups.items()
        }
        if decided.keys() == self.stations.keys():
            groups["stations"] = {
                name: decided[name] | groups["stations"][name] for name in decided
            }
        else:
            groups = {"decisions": decided} | groups
        for name, verdict in self.targets.items():
            if name in groups.get("classes", {}):
                groups["classes"][name] |= {"target": verdict.limit, "status": verdict.status}
        shares = self.network.rules.percentages | {"target"}
        return [_table(group, rows, shares) for group, rows in groups.items() if rows]

    def _decision_cells(self, name: str, cost: float) -> dict[str, Cell]:
        value = self.capacity[name]
        return {self.network.rules.capacity_word: value, "cost": value * cost}

    def _cells(self, row: Measures) -> dict[str, Cell]:
        """A list by station gets a column for each, if they fit. Other lists are left to JSON."""
        cells = {key: value for key, value in row.items() if not isinstance(value, tuple)}
        if "occupancy" in row and isinstance(row["occupancy"], tuple) and len(self.stations) <= 4:
            busy = zip(self.stations, row["occupancy"], strict=True)
            cells |= {f"busy at {name}": value for name, value in busy}
        return cells

    def remarks(self) -> list[str]:
        return [*self._totals(), *self._target_remarks(), *self.notes, self._method()]

    def _totals(self) -> Iterator[str]:
        model = self.network.rules
        yield f"Objective ({model.goal(self.network)}): {show(self.objective)}"
        per = f" per {self.network.time_unit}" if self.network.time_unit else ""
        yield f"Cost: {show(self.cost)}{per}"
        for key, value in self.overall.items():
            yield f"Overall {key.replace('_', ' ')}: {show(value, key in model.percentages)}"

    def _target_remarks(self) -> Iterator[str]:
        by_status: dict[str, list[str]] = {}
        for name, verdict in self.targets.items():
            by_status.setdefault(verdict.status, []).append(name)
        if by_status.keys() == {"met"}:
            yield "Every target is met."
        for status, names in by_status.items():
            if status != "met":
                remedy = "" if status == "missed" else " More --customers may settle it."
                yield f"Target {status}: {some_of(names)}.{remedy}"

    def _method(self) -> str:
        return _NATURES[self.nature].format(
            evaluator=self.evaluator, customers=self.customers, seed=self.seed
        )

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
    "outside the limits" or "misses a target".
    """

    capacity: Capacity
    change: Estimate | None
    obstacle: str | None = None


@attrs.frozen
class Margin:
    """What one server more or fewer at a station would do. None where that has no meaning."""

    more: Alternative | None
    fewer: Alternative | None


@attrs.frozen
class Certainty:
    """How sure the answer is.

    With chance `confidence`, none of the `neighbours` tried gains more than `bound`. `ties` are
    those that cannot be told from the answer. `proved` says that no allocation at all is better.
    """

    margins: Mapping[str, Margin]
    ties: tuple[Alternative, ...]
    neighbours: int
    bound: float | None
    confidence: float
    proved: bool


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
        lead = "Best allocation found" if self.complete else "Best so far (search cut short)"
        return f"{lead} for {self.network.name}: {self.describe(self.capacity)}"

    def _decision_cells(self, name: str, cost: float) -> dict[str, Cell]:
        today: dict[str, Cell] = {"today": self.today.capacity[name]} if self.today else {}
        return today | super()._decision_cells(name, cost)

    def tables(self) -> list[Table]:
        rows = tuple(
            (name, *_change_cells(margin.fewer), *_change_cells(margin.more))
            for name, margin in self.certainty.margins.items()
        )
        columns = ("station", "one fewer", "but fewer", "one more", "but more")
        kept = [i for i in range(5) if i not in (2, 4) or any(row[i] for row in rows)]
        margins = Table(
            "Change in the objective",
            tuple(columns[i] for i in kept),
            tuple(tuple(row[i] for i in kept) for row in rows),
        )
        return super().tables() + [margins] * bool(rows)

    def remarks(self) -> list[str]:
        *totals, method = super().remarks()
        search = (
            f"Searched by '{self.optimiser}': {self.evaluations:,} evaluations, "
            f"{self.seconds:.2f} s. Stopped: {self.stopped}."
        )
        return [*totals, *self._against_today(), *self._how_sure(), search, method]

    def _against_today(self) -> Iterator[str]:
        if self.today is not None:
            missed = [name for name, v in self.today.targets.items() if v.status == "missed"]
            caveat = f" Today misses the target of {some_of(missed)}." if missed else ""
            cost = show(self.today.cost)
            yield f"Gain over today, which costs {cost}: {show(self.gain)}.{caveat}"

    def _how_sure(self) -> Iterator[str]:
        sure = self.certainty
        if sure.proved:
            yield "Proved optimal: no allocation within the limits is better."
        elif sure.bound is not None:
            how = f"With {sure.confidence:.0%} confidence, n" if self.nature == "simulated" else "N"
            gain = f"gains more than {sure.bound:.2g}" if sure.bound > 0 else "is better"
            yield (
                f"{how}one of {sure.neighbours} neighbouring allocations {gain}. "
                "Allocations further away are not ruled out."
            )
        if sure.ties:
            changes = (self._difference(tie.capacity) for tie in sure.ties)
            yield f"Cannot be told from it: {some_of(changes, most=6)}."

    def _difference(self, other: Capacity) -> str:
        changed = (f"{n} {other[n] - c:+g}" for n, c in self.capacity.items() if other[n] != c)
        return f"({some_of(changed, most=4)})"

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
            return {"change": other.change, "obstacle": other.obstacle} if other else None

        sure = self.certainty
        return _fields(sure) | {
            "margins": {
                name: {"fewer": effect(margin.fewer), "more": effect(margin.more)}
                for name, margin in sure.margins.items()
            },
            "ties": [{"capacity": tie.capacity, "change": tie.change} for tie in sure.ties],
        }


def _fields(instance: Any) -> dict[str, Any]:
    return attrs.asdict(instance, recurse=False)


def _change_cells(other: Alternative | None) -> tuple[Cell, Cell]:
    return (other.change, other.obstacle or "") if other else (None, "")


def _table(group: str, rows: Mapping[str, Mapping[str, Cell]], shares: frozenset[str]) -> Table:
    columns = tuple(dict.fromkeys(key for cells in rows.values() for key in cells))
    return Table(
        group.capitalize(),
        (_ROW_NAMES.get(group, "name"), *columns),
        tuple((name, *(cells.get(key) for key in columns)) for name, cells in rows.items()),
        shares,
    )
