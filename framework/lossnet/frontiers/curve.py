"""The answer of `frontier`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.errors import some_of
from lossnet.loss_model import LossModel
from lossnet.network import Network
from lossnet.output import RESULT_FORMAT, Cell, KeyFigure, Output, Table, plain, roughly, show
from lossnet.report import tables, wording
from lossnet.report.inputs import input_tables
from lossnet.results import Evaluation
from lossnet.statistics import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE, ALLOCATIONS = "What each budget buys", "Allocations"
_POINT_KEYS = ("capacity", "cost", "objective", "overall", "stations", "classes", "targets")


@attrs.frozen(kw_only=True, repr=False)
class Point(Evaluation):
    """An allocation of the frontier. `gain` is over today, on the same random numbers."""

    budget: float | None
    gain: Estimate | None


@attrs.frozen(kw_only=True, repr=False)
class Frontier(Output):
    """A point for each budget, the smallest first, with today and the optimum beside them.

    `optimum` is the answer to the network's own goal; it is sought only when no budgets are given.
    `impossible` lists the budgets that allow no allocation at all.
    """

    network: Network
    optimiser: str
    points: tuple[Point, ...]
    optimum: Point | None
    today: Point | None
    impossible: tuple[float, ...]
    notes: tuple[str, ...]
    complete: bool  # False if a time limit or Ctrl-C cut a search short
    evaluations: int
    seconds: float

    def __repr__(self) -> str:
        return f"<Frontier: {self.headline()}>"

    def headline(self) -> str:
        cheap, dear = self.points[0], self.points[-1]
        name, _, is_share = yardstick(cheap)
        first, last = (roughly(yardstick(each)[1], is_share) for each in (cheap, dear))
        if len(self.points) == 1:
            return f"{self.network.name}: {name} is {first} at a cost of {show(cheap.cost)}"
        return (
            f"{self.network.name}: {name} goes from {first} at a cost of {show(cheap.cost)} "
            f"to {last} at {show(dear.cost)}"
        )

    def opening(self) -> tuple[str, list[str]]:
        sentence = self.headline().removeprefix(f"{self.network.name}: ")
        if self.today:
            today = roughly(*yardstick(self.today)[1:])
            sentence += f"; today it is {today} at {show(self.today.cost)}"
        return f"{sentence[0].upper()}{sentence[1:]}.", self.remarks()

    def key_figures(self) -> list[KeyFigure]:
        if self.optimum is None:
            return []
        figures = tables.key_figures(self.optimum, self.today)
        return [attrs.evolve(each, name=f"optimum: {each.name}") for each in figures]

    def tables(self) -> list[Table]:
        return [self._curve(), self._allocations()]

    def remarks(self) -> list[str]:
        first = self.points[0]
        cut = ["The searches were cut short, so these are the best so far."] * (not self.complete)
        own_notes = dict.fromkeys(note for point in self.points for note in point.notes)
        search = (
            f"Searched by '{self.optimiser}': {self.evaluations:,} evaluations, "
            f"{self.seconds:.2f} s."
        )
        same = " Every allocation met the same customers." * (first.nature == "simulated")
        findings = [*cut, *self._aim(), *self._landmarks(), *self.notes, *list(own_notes)[:3]]
        return [*findings, search, wording.method(first) + same]

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.frontiers import charts

        return {CURVE: charts.curve(self), ALLOCATIONS: charts.allocations(self)}

    def inputs(self) -> list[Table]:
        first = self.points[0]
        settings = {"optimiser": self.optimiser, "evaluator": first.evaluator, "seed": first.seed}
        return list(input_tables(self.network, settings))

    def to_dict(self) -> dict[str, Any]:
        def brief(point: Point | None) -> dict[str, Any] | None:
            if point is None:
                return None
            whole = point.to_dict()
            return {
                "budget": point.budget,
                **{k: whole[k] for k in _POINT_KEYS},
                "gain": point.gain,
            }

        first = self.points[0]
        data = {
            "format": RESULT_FORMAT,
            "network": self.network.name,
            "model": self.network.model,
            "time_unit": self.network.time_unit,
            "evaluator": first.evaluator,
            "nature": first.nature,
            "optimiser": self.optimiser,
            "seed": first.seed,
            "points": [brief(point) for point in self.points],
            "optimum": brief(self.optimum),
            "today": brief(self.today),
            "impossible": self.impossible,
            "notes": self.notes,
            "complete": self.complete,
            "evaluations": self.evaluations,
            "customers": first.customers,
            "seconds": self.seconds,
        }
        return dict(plain(data))

    def _rows(self) -> list[tuple[Point, str]]:
        """The points by cost, with the optimum and today among them, and what marks each."""
        rows = [(point, "") for point in self.points]
        if best := self.optimum:
            same = [n for n, (point, _) in enumerate(rows) if point.capacity == best.capacity]
            if same:
                rows[same[0]] = (rows[same[0]][0], "optimum")
            else:
                rows.append((attrs.evolve(best, budget=None), "optimum"))
        rows += [(self.today, "today")] if self.today else []
        return sorted(rows, key=lambda row: row[0].cost if row[0].budget is None else row[0].budget)

    def _curve(self) -> Table:
        model, (name, _, is_share) = self.network.rules, yardstick(self.points[0])
        has_objective = name != "objective" and any(map(tables.objective_is_news, self.points))

        def cells(point: Point, mark: str) -> dict[str, Cell]:
            row: dict[str, Cell] = {"budget": point.budget, "cost": point.cost}
            if tables.is_countable(point):
                row[model.capacity_word] = sum(point.capacity.values())
            row[name] = yardstick(point)[1]
            if has_objective:
                row["objective"] = point.objective
            if point.targets:
                row["targets"] = standing(point)
            return row | ({"note": mark} if self.today or self.optimum else {})

        rows = [cells(*row) for row in self._rows()]
        return Table(
            CURVE,
            tuple(rows[0]),
            tuple(tuple(row.values()) for row in rows),
            frozenset({name} if is_share else ()),
            note=f"The objective is {model.goal(self.network)}." * has_objective,
        )

    def _allocations(self) -> Table:
        rows = self._rows()
        heads = (mark if point.budget is None else show(point.budget) for point, mark in rows)
        first = self.points[0]
        return Table(
            ALLOCATIONS,
            ("station" if tables.decides_stations(first) else "decision", *heads),
            tuple((name, *(point.capacity[name] for point, _ in rows)) for name in first.capacity),
            note="A column for each budget.",
        )

    def _aim(self) -> Iterator[str]:
        if isinstance(model := self.network.rules, LossModel):
            earns = model.aim(self.network) == "reward"
            aim = "earns the most reward" if earns else "loses the fewest customers"
            caveat = ", keeping to the targets where it can" * bool(self.points[0].targets)
            yield f"Each budget is spent so that it {aim}{caveat}."

    def _landmarks(self) -> Iterator[str]:
        name, _, is_share = yardstick(self.points[0])
        if best := self.optimum:
            yield (
                f"The optimum, for the network's own goal, is {best.describe(best.capacity)}: "
                f"cost {show(best.cost)}, {name} {show(yardstick(best)[1], is_share)}."
            )
        elif meeting := [p for p in self.points if p.targets and standing(p).startswith("met")]:
            yield f"The least budget here that meets every target is {show(meeting[0].budget)}."
        if today := self.today:
            within = [point for point in self.points if point.cost <= today.cost * (1 + 1e-9)]
            if within and within[-1].capacity == today.capacity:
                yield "Today's allocation is the best found for what it costs."
            elif within:
                yield (
                    f"For no more than today's cost of {show(today.cost)}, {name} can be "
                    f"{roughly(yardstick(within[-1])[1], is_share)}, where today it is "
                    f"{roughly(yardstick(today)[1], is_share)}."
                )
        if self.impossible:
            yield f"No allocation fits a budget of {some_of(map(show, self.impossible))}."


def yardstick(point: Evaluation) -> tuple[str, Estimate | None, bool]:
    """What the curve sets against cost: its name, its value, and whether it is a share.

    That is the loss, or else the model's first overall measure, or else the objective.
    """
    others = (key for key in point.overall if key != "loss")
    key = "loss" if point.overall.get("loss") is not None else next(others, None)
    if key is None:
        return "objective", point.objective, False
    return key.replace("_", " "), point.overall[key], key in point.network.rules.percentages


def standing(point: Evaluation) -> str:
    """The worst status among the targets."""
    statuses = {verdict.status for verdict in point.targets.values()}
    return "missed" if "missed" in statuses else max(statuses, default="met")
