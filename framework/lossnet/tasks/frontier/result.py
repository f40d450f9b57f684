"""The answer of `frontier`."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import attrs

from lossnet.components.loss.model import LossModel
from lossnet.core.errors import some_of
from lossnet.render import vocabulary
from lossnet.render.inputs import input_tables
from lossnet.render.numbers import Cell, show
from lossnet.render.output import Output
from lossnet.render.table import KeyFigure, Table
from lossnet.render.view import search_time, without_log_data
from lossnet.tasks.evaluate import duty, tables, traits, wording
from lossnet.tasks.evaluate.performance import can_deadlock, meets_targets, standing
from lossnet.tasks.frontier.curve import Curve, Point, main_measure, serves_worse

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CURVE, COSTS, ALLOCATIONS = "What each budget buys", "What each target costs", "Allocations"
_MOST_ROWS = 24  # beyond these, stations that are never used are left for later
_POINT_KEYS = ("capacity", "cost", "objective", "overall", "stations", "classes", "targets")


@attrs.frozen(kw_only=True, repr=False)
class Frontier(Curve, Output):
    """A point for each budget, the smallest first, with today and the optimum beside them.

    `optimum` is the answer to the network's own goal; it is sought only when no budgets are given.
    `impossible` lists the budgets that allow no allocation at all.

    Where a `target` is swept, such as "classes.max_loss", there is a point for each level, the
    loosest first, and `unmet` lists the levels for which no allocation was found.
    """

    def headline(self) -> str:
        cheap, costly = self.points[0], self.points[-1]
        if self.target:
            ends = (cheap, costly) if len(self.points) > 1 else (cheap,)
            costs = ", and ".join(f"{self.label(p)} {self._takes(p)}" for p in ends)
            caveat = ""
            if not all(map(meets_targets, self.points)):
                caveat = ". Not every level is shown to be met"
            elif self.unmet:
                caveat = f". Nothing was found for {some_of(map(self.show_level, self.unmet))}"
            return f"{self.network.name}: {self._target_words()} of {costs}{caveat}"
        name, first, last = self._measure_words(), self.show_main(cheap), self.show_main(costly)
        if len(self.points) == 1:
            return f"{self.network.name}: {name} is {first} {self._at(cheap)}"
        return (
            f"{self.network.name}: {name} goes from {first} {self._at(cheap)} "
            f"to {last} {self._at(costly, again=True)}"
        )

    def _without_today(self) -> "Frontier":
        """In a scenario, what today's servers achieve is not what happens today."""
        points = tuple(attrs.evolve(point, gain=None) for point in self.points)
        optimum = self.optimum and attrs.evolve(self.optimum, gain=None)
        return attrs.evolve(self, points=points, optimum=optimum, today=None)

    def _at(self, point: Point, again: bool = False) -> str:
        if vocabulary.has_costs(self.network):
            return f"at {'' if again else 'a cost of '}{show(point.cost)}"
        return f"with {show(point.cost) if again else self._servers(point)}"

    def _takes(self, point: Point) -> str:
        is_priced = vocabulary.has_costs(self.network)
        return f"costs {show(point.cost)}" if is_priced else f"takes {self._servers(point)}"

    def _servers(self, point: Point) -> str:
        return vocabulary.capacity_noun(self.network).count(sum(point.capacity.values()))

    def _measure_words(self) -> str:
        name, fate = main_measure(self.points[0])[0], vocabulary.lost(self.network)
        if name == "in time" or (name == "loss" and fate != "lost"):
            return f"the share of {self.network.customer.many} {fate if name == 'loss' else name}"
        return "the mean wait" if name == "wait" and traits.has_queues(self._scale) else name

    def _target_words(self) -> str:
        bound, _, measure = self._key.partition("_")
        if measure == "wait":
            return "a limit on the mean wait"
        return f"a {'minimum' if bound == 'min' else 'maximum'} {measure.replace('_', ' ')}"

    def opening(self) -> tuple[str, list[str]]:
        sentence = self.headline().removeprefix(f"{self.network.name}: ")
        if self.today and self.target:
            sentence += f". Today's allocation {self._takes(self.today)}"
        elif self.today:
            today = self.show_main(self.today)
            sentence += f"; today it is {today} {self._at(self.today, again=True)}"
        return f"{sentence[0].upper()}{sentence[1:]}.", self.remarks()

    def key_figures(self) -> list[KeyFigure]:
        if self.optimum is None:
            return []
        figures = tables.key_figures(self.optimum, self.today)
        return [
            attrs.evolve(x, name=f"optimum: {x.name}", label=f"optimum: {x.label or x.name}")
            for x in figures
        ]

    def tables(self) -> list[Table]:
        main = self._costs() if self.target else self._curve()
        return [tables.in_words(table, self.network) for table in (main, self._allocations())]

    def remarks(self) -> list[str]:
        return [*self.caveats(), *self._optimum_and_today(), *self.workings()]

    def caveats(self) -> list[str]:
        first = (
            [] if self.complete else ["The searches were cut short, so these are the best so far."]
        )
        if at_risk := sum(map(can_deadlock, self.points)):
            first.append(
                f"{at_risk} of these allocations can deadlock. The figures hold only until then: "
                f"{wording.DEADLOCK_CURE}."
            )
        others = dict.fromkeys(x for p in self.points for x in p.notes if x not in self.notes)
        return list(dict.fromkeys([*self.network.notes, *first, *self.notes, *list(others)[:3]]))

    def workings(self) -> list[str]:
        first = self.points[0]
        search = f"The searches made {self.evaluations:,} {search_time(self.seconds)}"
        method = wording.method(first)
        if first.nature == "simulated" and not self.target:
            method += f" Every allocation met the same {self.network.customer.many}."
        elif len({point.customers for point in self.points}) > 1:
            method += f" Other levels had up to {max(p.customers for p in self.points):,}."
        return [*self._aim(), search, method]

    def figures(self) -> dict[str, "Figure"]:
        from lossnet.tasks.frontier import figures

        main = {COSTS: figures.costs(self)} if self.target else {CURVE: figures.curve(self)}
        return main | {ALLOCATIONS: figures.allocations(self)}

    def inputs(self) -> list[Table]:
        first = self.points[0]
        settings = {"optimiser": self.optimiser, "evaluator": first.evaluator, "seed": first.seed}
        return list(input_tables(self.network, settings))

    def _data(self) -> dict[str, Any]:
        def brief(point: Point | None) -> dict[str, Any] | None:
            if point is None:
                return None
            whole = point._data()
            return {
                "budget": point.budget,
                "level": point.level,
                **{k: whole[k] for k in _POINT_KEYS},
                "gain": point.gain,
            }

        first = self.points[0]
        return {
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
            "target": self.target,
            "unmet": self.unmet,
            "notes": self.notes,
            "complete": self.complete,
            "evaluations": self.evaluations,
            "customers": first.customers,
            "seconds": self.seconds,
        }

    def _figure_data(self) -> dict[str, Any]:
        return {"network": without_log_data(self.network.to_dict())}

    def _rows(self) -> list[tuple[Point, str]]:
        """The points by cost, with the optimum and today among them, and what marks each."""
        rows = [(point, "") for point in self.points]
        if self.target:
            return [*rows, (self.today, "today")] if self.today else rows
        if best := self.optimum:
            same = [n for n, (point, _) in enumerate(rows) if point.capacity == best.capacity]
            if same:
                rows[same[0]] = (rows[same[0]][0], "optimum")
            else:
                rows.append((attrs.evolve(best, budget=None), "optimum"))
        rows += [(self.today, "today")] if self.today else []
        return sorted(rows, key=lambda row: row[0].cost if row[0].budget is None else row[0].budget)

    def _curve(self) -> Table:
        name = main_measure(self.points[0])[0]
        has_objective = name != "objective" and any(
            map(traits.objective_adds_information, self.points)
        )

        def cells(point: Point, mark: str) -> dict[str, Cell]:
            row: dict[str, Cell] = {"budget": point.budget, **self._outcome(point)}
            if has_objective:
                row["objective"] = point.objective
            if point.targets:
                row["targets"] = standing(point)
            return row | ({"note": mark} if self.today or self.optimum else {})

        rows = [cells(*row) for row in self._rows()]
        note = f"The objective is {vocabulary.goal(self.network)}." if has_objective else ""
        return Table.of(CURVE, rows, percentages=self._shares(), note=note)

    def _costs(self) -> Table:
        key = self._key

        def cell(level: float | None) -> Cell:
            return self.show_level(level) if key == "max_wait" and level is not None else level

        rows: list[dict[str, Cell]] = [
            {key: cell(point.level), **self._outcome(point), "targets": standing(point)}
            for point in self.points
        ]
        rows += [{key: cell(level), "targets": "none found"} for level in self.unmet]
        if self.today:
            rows = [row | {"note": ""} for row in rows]
            rows.append({**self._outcome(self.today), "targets": "", "note": "today"})
        shares = self._shares() | ({key} if self._is_share else set())
        return Table.of(COSTS, rows, percentages=shares)

    def _outcome(self, point: Point) -> dict[str, Cell]:
        row: dict[str, Cell] = {"cost": point.cost}
        if traits.is_countable(point):
            row[self.network.rules.capacity_word] = sum(point.capacity.values())
        elif rota := duty.rota_of(self.network):
            row["most on duty"] = round(duty.at_once(rota, point.capacity).max())
        name, value = self.plotted(point)
        row[name] = value
        if name == "in time":
            row["loss"] = point.overall.get("loss")
        return row

    def _shares(self) -> frozenset[str]:
        name, _, is_share = main_measure(self.points[0])
        return frozenset({name, "loss"} if is_share else ())

    def _allocations(self) -> Table:
        rows = self._rows()
        heads = (
            mark if point.budget is None and point.level is None else self.label(point)
            for point, mark in rows
        )
        first = self.points[0]
        used = [
            n for n, name in enumerate(first.capacity) if any(p.capacity[name] for p, _ in rows)
        ]
        is_abridged = _MOST_ROWS < len(first.capacity) > len(used)
        return Table(
            ALLOCATIONS,
            ("station" if traits.decides_stations(first) else "decision", *heads),
            tuple((name, *(point.capacity[name] for point, _ in rows)) for name in first.capacity),
            note=f"A column for each {'level' if self.target else 'budget'}.",
            highlights=tuple(used) if is_abridged else (),
            highlighted="that are ever used",
        )

    def _aim(self) -> Iterator[str]:
        if self.target:
            yield f"Each row is the cheapest allocation found with {self.target} at that level."
            if isinstance(self.network.rules, LossModel) and self.network.layout.each_part:
                yield "The level holds in each part of the period. The table shows the average."
        elif isinstance(model := self.network.rules, LossModel):
            customers = self.network.customer.many
            aim = f"has the fewest {customers} {vocabulary.lost(self.network)}"
            if model.aim(self.network) == "reward":
                aim = "earns the most reward"
            elif main_measure(self.points[0])[0] == "in time":
                aim = f"reaches the most {customers} in time"
            elif main_measure(self.points[0])[0] == "wait":
                aim = "has the least wait"
            caveat = ", keeping to the targets where it can" if self.points[0].targets else ""
            yield f"Of the allocations found within each budget, its row {aim}{caveat}."

    def _optimum_and_today(self) -> Iterator[str]:
        if self.target:
            return
        name = self._measure_words()
        is_priced = vocabulary.has_costs(self.network)
        if best := self.optimum:
            cost = f"it costs {show(best.cost)}, and " if is_priced else ""
            yield (
                f"The optimum, for {vocabulary.aim(self.network)}, is "
                f"{best.describe(best.capacity)}: {cost}{name} is "
                f"{self.show_main(best, briefly=False)}."
            )
        elif meeting := [p for p in self.points if p.targets and meets_targets(p)]:
            least = show(meeting[0].budget) if is_priced else self._servers(meeting[0])
            yield f"The least budget here that meets every target is {least}."
        if today := self.today:
            within = [point for point in self.points if point.cost <= today.cost * (1 + 1e-9)]
            if within and within[-1].capacity == today.capacity:
                size = "what it costs" if is_priced else self._servers(today)
                yield f"Today's allocation is the best found for {size}."
            elif (
                within
                and within[-1].cost < today.cost * (1 - 1e-9)
                and serves_worse(within[-1], today)
            ):
                yield f"To judge today's allocation, add a budget of {show(today.cost)}."
            elif within:
                spent = f"cost of {show(today.cost)}" if is_priced else self._servers(today)
                yield (
                    f"For no more than today's {spent}, {name} can be "
                    f"{self.show_main(within[-1])}, where today it is "
                    f"{self.show_main(today)}."
                )
        if self.impossible:
            yield f"No allocation fits a budget of {some_of(map(show, self.impossible))}."
