"""The tables and key figures of one allocation."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from lossnet.components.loss.model import LossModel
from lossnet.components.stepwise import stepwise
from lossnet.core.units import spoken
from lossnet.network.elements import routes_of, shared_key
from lossnet.network.network import Network
from lossnet.render import clocks, vocabulary
from lossnet.render.numbers import Cell, value_of
from lossnet.render.periods import is_year, part_starts
from lossnet.render.table import KeyFigure, Table
from lossnet.tasks.evaluate import duty, rotas, timeline
from lossnet.tasks.evaluate.performance import Performance
from lossnet.tasks.evaluate.targets import (
    Standing,
    other_targets,
    share_of_limit,
    share_targets,
    standings,
    subject_of,
)
from lossnet.tasks.evaluate.traits import (
    applies,
    decides_stations,
    has_queues,
    in_handy_unit,
    is_countable,
    lower_end,
    may_give_up,
    objective_adds_information,
    times_of,
)

Rows = dict[str, dict[str, Cell]]
TARGETS = "Targets"
_MOST_ROWS = 24  # a table with more rows has highlights
_HIGHLIGHTS = 10
_MOST_OCCUPANCY_COLUMNS = 4
_ROW_NAMES = {"stations": "station", "classes": "class", "parts": "part", "decisions": "decision"}
# These come last, in this order, so that a loss target stands beside the loss.
_LAST_COLUMNS = {"in_time": 1, "response": 2}
_OF_QUEUES = {"abandoned": "gave up", "occupancy": "in use", "held": "blocked"}
_ATTAINED = frozenset({"limit", "attained", "today", "in worst part", "in today's worst"})
_TITLES = {"parts": "Through the period"}


def title_of(group: str) -> str:
    return _TITLES.get(group, group.capitalize())


def _with_unit(row: Mapping[str, Any], like: Performance) -> dict[str, Cell]:
    """A row's single values, with any time under a heading that names its unit."""
    cells = {key: cell for key, cell in row.items() if not isinstance(cell, tuple)}
    for key in times_of(like) if like.network.time_unit else ():
        if key in cells:
            time, unit = in_handy_unit(cells.pop(key), like, key)
            cells[f"{key} in {unit}"] = time
    return cells


def _without_inapplicable(table: Table, answer: Performance) -> Table:
    useless = stepwise(answer.network.rules).inapplicable(answer.network)
    hidden = [name for name in table.columns if name.partition(" ")[0] in useless]
    table = attrs.evolve(table, hidden=(*table.hidden, *hidden))
    return attrs.evolve(table, headings=_OF_QUEUES) if has_queues(answer) else table


def key_figures(answer: Performance, today: Performance | None) -> list[KeyFigure]:
    network, model = answer.network, answer.network.rules
    cost = f"cost per {network.time_unit}" if network.time_unit else "cost"

    def cells(each: Performance) -> dict[str, Cell]:
        total = {model.capacity_word: sum(each.capacity.values())} if is_countable(answer) else {}
        if rota := duty.rota_of(each.network):
            total = {
                "mean on duty": sum(duty.mean_servers(each).values()),
                "most on duty": float(duty.at_once(rota, each.capacity).max()),
            }
        overall = _with_unit(each.overall, like=answer)
        goal = {model.goal(network): each.objective} if objective_adds_information(answer) else {}
        return {**total, cost: each.cost, **overall, **goal}

    before = cells(today) if today else {}
    labels = {model.goal(network): vocabulary.goal(network)} | vocabulary.headings(network)
    servers = vocabulary.capacity_noun(network).many
    labels |= {"mean on duty": f"{servers} on duty, on average", "most on duty": "most at a time"}
    if isinstance(model, LossModel):
        labels["loss"] = f"{network.customer.many} {vocabulary.lost(network)}"
        labels["loss"] += " or who gave up" if may_give_up(answer) else ""
        standards = {shared_key(each, "standard") for each in network.classes.values()}
        if len(standards) == 1 and (standard := standards.pop()) and network.time_unit:
            labels["in_time"] = f"in time, within {spoken(standard, network.time_unit)}"
    if has_queues(answer):
        labels |= {
            key: f"{network.customer.many} who {_OF_QUEUES.get(key, key)}"
            for key in ("abandoned", "waited")
        }
        labels |= {name: f"mean {name}" for name in cells(answer) if name.split()[0] == "wait"}
    useless = stepwise(model).inapplicable(network) | (
        set() if vocabulary.has_costs(network) else {cost}
    )
    return [
        KeyFigure(
            name.replace("_", " "),
            cell,
            before.get(name),
            name in model.percentages,
            label=labels.get(name, ""),
            hidden=not useless.isdisjoint((name, name.partition(" ")[0])),
        )
        for name, cell in cells(answer).items()
    ]


def in_words(table: Table, network: Network) -> Table:
    """With the network's words as headings, and no column of costs if it gives none."""
    headings = vocabulary.headings(network)
    if len(network.stations) == 1:
        in_use = f"{vocabulary.capacity_noun(network).many} in use"
        headings |= {f"busy at {name}": in_use for name in network.stations}
    if vocabulary.is_unnamed(network):
        headings["station = pool"] = "all"
    if table.title == _TITLES["parts"] and is_year(network):
        headings[table.title] = "Through the year"
    if table.title == _TITLES["parts"] and isinstance(network.rules, LossModel):
        headings["demand"] = f"arrivals per {network.time_unit or 'unit of time'}"
        headings["in_time"] = "in time"
        headings |= {table.title: "Through the run"} if network.run else {}
    if table.title == "Rota by station":
        headings[table.title] = f"Rota by {network.station.one}"
    return attrs.evolve(
        table,
        headings={**headings, **table.headings},
        hidden=table.hidden if vocabulary.has_costs(network) else (*table.hidden, "cost"),
    )


def measure_tables(answer: Performance, today: Performance | None) -> list[Table]:
    """A table for each group of results, and one for the targets, with today's beside them."""
    over_time, rota = timeline.timeline_tables(answer), duty.rota_of(answer.network)
    groups = {g: _rows(answer, g) for g in answer.groups if g != "timeline" or not over_time}
    decided = rotas.by_station(answer, today, rota) if rota else rotas.decided(answer, today)
    if rota or decides_stations(answer):
        rows = groups["stations"]
        for cells in rows.values() if rota else ():
            cells.pop("on_duty", None)
        groups["stations"] = {name: decided[name] | rows[name] for name in decided}
        for name in (name for name in rows if name not in decided):  # it is never full
            word = "on duty" if rota else answer.network.rules.capacity_word
            unlimited = {word: "unlimited", "blocking": None}
            groups["stations"][name] = rows[name] | unlimited
    else:
        groups = {"decisions": decided} | groups
    by_name = standings(answer)
    for name, cells in groups.get("classes", {}).items():
        if today and "loss" in cells:
            cells["loss today"] = today.classes[name]["loss"]
        if standing := by_name.get(name):
            cells |= {"target": standing.whole.limit, "status": standing.status}
    if "parts" in groups:
        groups["parts"] = _part_rows(answer, today, groups["parts"])
    shares = answer.network.rules.percentages | {"target", "loss today"}
    tables = [
        _station_table(table, answer, today) if group == "stations" else _annotated(table, answer)
        for group, rows in groups.items()
        if rows and (table := table_of(group, rows, shares))
    ]
    tables = [_without_inapplicable(table, answer) for table in tables]
    if rota:
        tables = [*rotas.rota_tables(answer, today, rota), *tables]
    place = next((n for n, t in enumerate(tables) if t.title == _TITLES["parts"]), len(tables))
    tables[place:place] = over_time
    tables += _route_tables(answer, today)
    of_shares = share_targets(answer)
    of_waits = {name: each for name, each in other_targets(answer).items() if name not in of_shares}
    for title, verdicts in ((TARGETS, of_shares), ("Targets on waiting", of_waits)):
        tables += [_target_table(title, verdicts, answer, today)] if verdicts else []
    tables += _by_part_tables(answer)
    return [in_words(table, answer.network) for table in tables]


def _route_tables(answer: Performance, today: Performance | None) -> list[Table]:
    """One table of where calls go, if any has a choice."""
    network, rows, detours = answer.network, list[tuple[Cell, ...]](), []
    if not isinstance(network.rules, LossModel) or not network.layout.has_routes:
        return []
    for name, table in network.classes.items():
        shares = [each.classes[name].get("by_route", ()) for each in (answer, today) if each]
        for number, (route, *cells) in enumerate(zip(routes_of(table), *shares, strict=False)):
            rows.append((name, number + 1, " + ".join(route), *cells))
            detours.append(lower_end(cells[0]) if number else -1.0)
    table_of_routes = Table(
        "Routes",
        ("class", "choice", "route", "share", *(["share today"] if today else [])),
        tuple(rows),
        frozenset({"share", "share today"}),
        note="A share is of all the calls of its class, the lost among them.",
        highlights=top_rows(detours),
        highlighted="that carry most as a later choice",
    )
    return [table_of_routes] if rows else []


def _annotated(table: Table, answer: Performance) -> Table:
    notes = {
        "wait": "The wait is the mean time in queues, over all arrivals, whether or not they wait.",
        "response": "Response is the mean time to reach those served.",
    }
    shown = {name.partition(" ")[0] for name in table.columns}
    said = [notes[key] for key in times_of(answer) if key in shown and applies(answer, key)]
    if "loss" in shown and may_give_up(answer):
        said.insert(0, "Those turned away include those who gave up.")
    if (
        table.highlights
        and "wait" in shown
        and not applies(answer, "loss")
        and "in_time" not in shown
    ):
        column = [name.partition(" ")[0] for name in table.columns].index("wait")
        waits = [lower_end(row[column]) for row in table.rows]
        table = attrs.evolve(table, highlights=top_rows(waits), highlighted="that wait longest")
    return attrs.evolve(table, note=" ".join(said))


def _target_table(
    title: str, targets: Mapping[str, Standing], answer: Performance, today: Performance | None
) -> Table:
    """Each target once. One that holds in each part comes with its worst, and today's worst."""
    rows, before = [], standings(today) if today else {}
    for name, each in targets.items():
        whole, worst, subject = each.whole, each.worst, subject_of(name, each.whole)
        values: dict[str, Cell] = {"limit": whole.limit, "attained": whole.attained}
        values |= {"today": before[name].whole.attained} if today else {}
        if worst.part:
            values["in worst part"] = worst.attained
            values |= {"in today's worst": before[name].worst.attained} if today else {}
        if whole.measure in times_of(answer) and answer.network.time_unit:
            subject += f" in {in_handy_unit(None, answer, whole.measure)[1]}"
            values = {k: in_handy_unit(x, answer, whole.measure)[0] for k, x in values.items()}
        if worst.part:
            values["worst from"] = answer.network.derived(clocks.part_names)[worst.part - 1]
            values["parts missed"] = f"{each.count('missed'):,} of {len(each.parts):,}"
            if today:  # last, or the start of the worst part would seem to be today's
                values["in today's worst"] = values.pop("in today's worst")
        bound = "at least" if whole.at_least else "at most"
        rows.append({"target": subject, "must be": bound, **values, "status": each.status})
    shares = answer.network.rules.percentages
    are_shares = all(each.whole.measure in shares for each in targets.values())
    by_part = any(each.parts for each in targets.values())
    return Table.of(
        title,
        rows,
        percentages=_ATTAINED if are_shares else frozenset(),
        highlights=top_rows([share_of_limit(each.worst) for each in targets.values()]),
        highlighted="that are hardest to meet",
        headings={"attained": "on average"} if by_part else {},
        hidden=("today",) if by_part and today else (),
    )


def _by_part_tables(answer: Performance) -> list[Table]:
    """For the export alone: every target, and with shifts or an end every station, in each part."""
    network, parts = answer.network, answer.groups.get("parts", {})
    verdicts = [(name, each) for name, each in answer.targets.items() if each.part]
    if not (verdicts or (parts and (duty.rota_of(network) or network.run))):
        return []
    starts, limited = clocks.part_names(network), duty.mean_servers(answer)
    of_targets = [
        {"target": subject_of(name, each), "part": each.part, "start": starts[(each.part or 1) - 1]}
        | {"measure": each.measure, "must be": "at least" if each.at_least else "at most"}
        | {"limit": each.limit, "attained": each.attained, "status": each.status}
        for name, each in verdicts
    ]
    of_stations = [
        {"station": name, "part": p + 1, "start": starts[p]}
        | {
            "on duty": part["on_duty"][s]
            if "on_duty" in part and name in limited
            else limited.get(name)
        }
        | {"occupancy": part["occupancy"][s]}
        for s, name in enumerate(answer.stations)
        for p, part in enumerate(parts.values())
    ]
    titled: dict[str, Any] = {"Targets by part": of_targets, "Stations by part": of_stations}
    tables = [Table.of(title, rows) for title, rows in titled.items() if rows]
    return [attrs.evolve(table, hidden=table.columns[1:]) for table in tables]


def _rows(answer: Performance, group: str) -> Rows:
    """A list by station gets a column for each, if they fit. Other lists are left to JSON."""
    rows: Rows = {}
    for name, row in answer.groups[group].items():
        rows[name] = _with_unit(row, like=answer)
        occupancy = row.get("occupancy")
        if isinstance(occupancy, tuple) and len(answer.stations) <= _MOST_OCCUPANCY_COLUMNS:
            busy = zip(answer.stations, occupancy, strict=True)
            rows[name] |= {f"busy at {station}": value for station, value in busy}
    return rows


def _part_rows(answer: Performance, today: Performance | None, rows: Rows) -> Rows:
    """With each start by the clock, followed by the demand and all who are on duty."""
    network, times = answer.network, [value_of(row.get("start")) for row in rows.values()]
    starts = (
        clocks.clock_times(times, network, True) if network.run else part_starts(times, network)
    )
    first: dict[str, Sequence[Cell]] = {"start": starts}
    if isinstance(network.rules, LossModel) and all("demand" in row for row in rows.values()):
        first["demand"] = [row["demand"] for row in rows.values()]
    if rota := duty.rota_of(network):
        limited = list(duty.staffed(network, rota).values())
        for key, each in (("on duty today", today), ("on duty", answer)):
            if each:
                servers = duty.allocation(each.capacity)
                on_duty = rota.mean_by_part(servers, clocks.span(network), len(rows))
                first[key] = on_duty[:, limited].sum(axis=1).tolist()
    leading = [dict(zip(first, cells, strict=True)) for cells in zip(*first.values(), strict=True)]
    return {
        name: lead | cells | lead for (name, cells), lead in zip(rows.items(), leading, strict=True)
    }


def table_of(group: str, rows: Mapping[str, Mapping[str, Cell]], shares: frozenset[str]) -> Table:
    """A table of rows by name, with `shares` in per cent and the worst rows as highlights."""
    found = dict.fromkeys(key for cells in rows.values() for key in cells)
    columns = tuple(sorted(found, key=lambda key: _LAST_COLUMNS.get(key.partition(" ")[0], 0)))
    table = Table(
        title_of(group),
        (_ROW_NAMES.get(group, "name"), *columns),
        tuple((name, *(cells.get(key) for key in columns)) for name, cells in rows.items()),
        shares,
    )
    if group == "stations" or "loss" not in columns:
        return table
    losses = [lower_end(cells.get("loss")) for cells in rows.values()]
    if "target" in columns:
        limits = [value_of(cells.get("target"), math.inf) for cells in rows.values()]
        used = [loss / max(limit, 1e-30) for loss, limit in zip(losses, limits, strict=True)]
        worst, which = top_rows(used), "worst against their targets"
    elif "in_time" in columns:
        late = [1 - value_of(cells.get("in_time"), 2) for cells in rows.values()]
        worst, which = top_rows(late), "that are least in time"
    else:
        worst, which = tuple(sorted(top_rows(losses))), "that lose most"
    return attrs.evolve(table, highlights=worst, highlighted=which)


def _station_table(table: Table, answer: Performance, today: Performance | None) -> Table:
    network, note = answer.network, ""
    if isinstance(network.rules, LossModel):
        note = (
            "Blocking is the share of arrivals there that find no room. Utilisation is the share "
            f"of its {vocabulary.capacity_noun(network).many} in use, on average."
        )
    if duty.rota_of(network):
        note += (
            " On duty is the mean over time. Utilisation goes by it, and can pass 100%, since work "
            "in hand is finished after a shift ends."
        )
    if has_queues(answer) and applies(answer, "held"):
        servers, customers = vocabulary.capacity_noun(network).many, network.customer.many
        note += (
            f" Blocked {servers}, which count as in use, are held by {customers} waiting to move."
        )
    return rotas.with_used(attrs.evolve(table, note=note), answer, today)


def top_rows(scores: Sequence[float]) -> tuple[int, ...]:
    """The rows with the highest scores, or none if the table is short enough to show whole."""
    ranked = sorted(range(len(scores)), key=lambda row: -scores[row])
    return tuple(ranked[:_HIGHLIGHTS]) if len(scores) > _MOST_ROWS else ()
