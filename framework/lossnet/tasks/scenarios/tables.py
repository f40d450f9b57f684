"""The tables that put scenarios side by side, and the numbers that their figures show."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import attrs

from lossnet.components.loss.unlimited import unlimited_stations
from lossnet.core.statistics import Estimate
from lossnet.network.changes import BASE, Changes
from lossnet.network.network import Network
from lossnet.render import vocabulary
from lossnet.render.numbers import Cell, value_of
from lossnet.render.table import Table
from lossnet.render.view import listed_changes
from lossnet.tasks.evaluate import tables, traits
from lossnet.tasks.evaluate.performance import missed_targets, standing
from lossnet.tasks.evaluate.result import Evaluation
from lossnet.tasks.evaluate.targets import standings
from lossnet.tasks.evaluate.wording import endless
from lossnet.tasks.scenarios.differences import Difference

SCENARIOS = "Scenarios"
_HEADLINE = ("loss", "wait", "in_time")  # the measures of the first table, where they apply
_MOST_ROWS, _HIGHLIGHTS, _MOST_STATIONS = 24, 10, 3
_PAIRED = " It is measured on the same customers, so is more precise than subtracting the rows."


class Column(NamedTuple):
    """An overall measure, or the objective, by scenario and in its reader's unit."""

    name: str
    label: str
    is_share: bool
    values: Mapping[str, Cell]
    changes: Mapping[str, Cell]


@attrs.frozen(kw_only=True, repr=False)
class SideBySide:
    """The data of `Scenarios`. A scenario that is `impossible` has a reason and no result."""

    network: Network
    changes: Mapping[str, Changes]
    scenarios: Mapping[str, Evaluation]
    differences: Mapping[str, Difference]
    seed: int
    impossible: Mapping[str, str] = attrs.field(factory=dict)
    optimised: bool = False
    demand: float = 1.0  # the factor on them all
    resumed: int = 0
    seconds: float = 0.0

    @property
    def first(self) -> Evaluation:
        """The base, unless that is impossible."""
        return next(iter(self.scenarios.values()))


def columns(study: SideBySide) -> list[Column]:
    """The headline measures, and the objective if it says more."""
    first, network, found = study.first, study.network, []
    keys = [key for key, cell in first.overall.items() if not isinstance(cell, tuple)]
    keys = [key for key in keys if any(traits.applies(x, key) for x in study.scenarios.values())]
    for key in [key for key in _HEADLINE if key in keys] or keys:
        values = {name: x.overall.get(key) for name, x in study.scenarios.items()}
        changes = {name: x.overall.get(key) for name, x in study.differences.items()}
        name = key.replace("_", " ")
        if key in traits.times_of(first) and network.time_unit:
            name = f"{name} in {traits.in_handy_unit(None, first, key)[1]}"
            for cells in (values, changes):
                cells |= {x: traits.in_handy_unit(cell, first, key)[0] for x, cell in cells.items()}
        label = vocabulary.headings(network).get(name, name)
        found.append(Column(name, label, key in network.rules.percentages, values, changes))
    if not found:  # nobody is lost and nobody waits, so the stations tell the story
        found = list(_blocking(study))[:_MOST_STATIONS]
    if traits.objective_adds_information(first):
        values = {name: x.objective for name, x in study.scenarios.items()}
        changes = {name: x.objective for name, x in study.differences.items()}
        found.append(Column("objective", vocabulary.goal(network), False, values, changes))
    return found


def _blocking(study: SideBySide) -> Iterator[Column]:
    for name in _limited(study, "stations"):
        if "blocking" in study.first.stations[name]:
            both: list[Mapping[str, Any]] = [study.scenarios, study.differences]
            values, changes = (
                {x: each.stations.get(name, {}).get("blocking") for x, each in by_name.items()}
                for by_name in both
            )
            yield Column(f"{name} blocking", f"{name} blocking", True, values, changes)


def _limited(study: SideBySide, group: str) -> list[str]:
    """A group's rows, less the stations that are never full."""
    unlimited = unlimited_stations(study.network) if group == "stations" else ()
    return [name for name in study.first.groups.get(group, {}) if name not in unlimited]


def status(answer: Evaluation) -> str:
    if endless(answer):
        return "endless queue"
    if parts := {answer.targets[name].part for name in missed_targets(answer)} - {None}:
        return f"{len(parts):,} of {answer.network.layout.parts:,} parts missed"
    each = [x.status for x in standings(answer).values()]
    if "missed" in each and len(each) > 1:
        return f"{each.count('missed'):,} of {len(each):,} missed"
    return standing(answer) if answer.targets else ""


def side_by_side(study: SideBySide) -> Table:
    rows, shown, model = [], columns(study), study.network.rules
    is_whole = all(decision.integer for decision in study.network.decisions)
    for name in study.changes:
        row: dict[str, Cell] = {"scenario": name}
        if answer := study.scenarios.get(name):
            if is_whole and traits.is_countable(answer):
                row[model.capacity_word] = sum(answer.capacity.values())
            row["cost"] = answer.cost
            for each in shown:
                row[each.name] = each.values[name]
                row[f"change in {each.name}"] = each.changes.get(name)
            row["targets"] = status(answer)
        rows.append(row if answer else row | {"targets": "impossible"})
    shares = {x for each in shown if each.is_share for x in (each.name, f"change in {each.name}")}
    order = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    table = Table.of(
        SCENARIOS,
        [order | row for row in rows],
        percentages=frozenset(shares),
        note="Each change is from the base, and that of a share is in percentage points."
        + _PAIRED * any(each.nature == "simulated" for each in study.scenarios.values()),
        headings={x.name: x.label for x in shown}
        | {f"change in {x.name}": f"change in {x.label}" for x in shown},
        hidden=() if any(row["targets"] for row in rows) else ("targets",),
    )
    return tables.in_words(table, study.network)


def allocations(study: SideBySide) -> Iterator[Table]:
    """By scenario, the decisions that are not the same in all."""
    each = {name: answer.capacity for name, answer in study.scenarios.items()}
    names = dict.fromkeys(name for capacity in each.values() for name in capacity)
    if moved := [x for x in names if len({capacity.get(x) for capacity in each.values()}) > 1]:
        title = (
            f"{vocabulary.capitalised(vocabulary.capacity_noun(study.network).many)} that differ"
        )
        if len(moved) <= len(each):
            rows = tuple((name, *map(capacity.get, moved)) for name, capacity in each.items())
            yield Table(title, ("scenario", *moved), rows)
        else:
            rows = tuple((x, *(capacity.get(x) for capacity in each.values())) for x in moved)
            yield Table(title, ("decision", *each), rows)


def details(study: SideBySide) -> Iterator[Table]:
    """For stations and for classes, a row in each scenario, with its changes."""
    first, percentages = study.first, study.network.rules.percentages
    for group, noun, wanted in (
        ("stations", "station", ("blocking", "utilisation")),
        ("classes", "class", _HEADLINE),
    ):
        named = {name: first.groups[group][name] for name in _limited(study, group)}
        single = next(iter(named.values()), {}).items()
        keys = [k for k, x in single if not isinstance(x, tuple) and traits.applies(first, k)]
        keys = [key for key in wanted if key in keys] or keys
        if not keys or (group == "classes" and len(named) == 1):
            continue
        rows = [
            {noun: name, "scenario": scenario} | _cells(study, scenario, group, name, keys)
            for name in named
            for scenario in study.scenarios
        ]
        sizes = [_least_size(list(row.values())[3]) for row in rows]
        top = sorted(sorted(range(len(rows)), key=lambda n: -sizes[n])[:_HIGHLIGHTS])
        shares = [key.replace("_", " ") for key in keys if key in percentages]
        table = Table.of(
            tables.title_of(group),
            rows,
            percentages=frozenset([*shares, *(f"change in {key}" for key in shares)]),
            highlights=tuple(top) if len(rows) > _MOST_ROWS else (),
            highlighted="that change most",
        )
        yield tables.in_words(table, study.network)


def _cells(
    study: SideBySide, scenario: str, group: str, name: str, keys: list[str]
) -> dict[str, Cell]:
    row: Mapping[str, Any] = study.scenarios[scenario].groups.get(group, {}).get(name, {})
    other = study.differences.get(scenario)
    change: Mapping[str, Any] = other.groups.get(group, {}).get(name, {}) if other else {}
    cells: dict[str, Cell] = {}
    for key in keys:
        pair, heading = [row.get(key), change.get(key)], key.replace("_", " ")
        if key in traits.times_of(study.first) and study.network.time_unit:
            heading += f" in {traits.in_handy_unit(None, study.first, key)[1]}"
            pair = [traits.in_handy_unit(cell, study.first, key)[0] for cell in pair]
        cells[heading], cells[f"change in {heading}"] = pair
    return cells


def _least_size(change: Cell) -> float:
    """How far its interval is from 0, so that a noisy change does not rank high."""
    if isinstance(change, Estimate) and change.low is not None and change.high is not None:
        return max(change.low, -change.high, 0)
    return abs(value_of(change, 0))


def definitions(study: SideBySide) -> Table:
    rows = tuple(
        (name, listed_changes(changes)) for name, changes in study.changes.items() if name != BASE
    )
    return Table("What each scenario changes", ("scenario", "changes"), rows)


def panels(study: SideBySide) -> list[dict[str, Any]]:
    """What `figures.draw` takes, as plain data that a saved result can hold."""

    def ends(cell: Cell) -> Any:
        return attrs.astuple(cell) if isinstance(cell, Estimate) else (cell, None, None)

    shown = columns(study)
    if study.optimised:
        costs = {name: x.cost for name, x in study.scenarios.items()}
        extra = {name: x.cost for name, x in study.differences.items()}
        shown.insert(0, Column("cost", "cost", False, costs, extra))
    return [
        {
            "label": each.label,
            "is_share": each.is_share,
            "names": list(each.values),
            "missed": [status(x).endswith(("missed", "queue")) for x in study.scenarios.values()],
            "values": [ends(cell) for cell in each.values.values()],
            "changes": [ends(each.changes.get(name)) for name in each.values],
        }
        for each in shown
    ]
