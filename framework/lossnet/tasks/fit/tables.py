"""The tables of a fit."""

import functools

from lossnet.core.rounding import significant
from lossnet.network.network import Network
from lossnet.render.numbers import Cell
from lossnet.render.table import Table
from lossnet.render.vocabulary import capitalised, is_unnamed
from lossnet.tasks.fit.evidence import Evidence
from lossnet.tasks.fit.stays import LawFit
from lossnet.tasks.fit.trust import Supported, lose

REPLAY, STAYS = "The log beside the model", "Stays"
_MOST_ROWS_SHOWN = 15  # on a terminal
short = functools.partial(significant, digits=4)


def needed(network: Network, supported: Supported | None) -> Table:
    """By station, if there are several."""
    ranges = supported.stations if supported and len(supported.stations) > 1 else {}
    today = {decision.name: decision.today for decision in network.decisions}
    rows: list[dict[str, Cell]] = []
    for name, each in ranges.items():
        rows.append({"station": name, "about": each.servers, "from": each.low, "to": each.high})
        if (now := today[name]) is not None:
            rows[-1]["today"] = int(now)
    note = "These ignore cost. lossnet optimise may find a cheaper split."
    title = "Servers needed"
    headings = {title: f"{capitalised(network.server.many)} needed", "station": network.station.one}
    if supported and supported.is_least:
        headings["about"] = "at least"
        return Table.of(title, rows, note=note, headings=headings, hidden=("from", "to"))
    return Table.of(title, rows, note=note, headings=headings)


def stays(network: Network, evidence: Evidence) -> Table:
    log, rows = evidence.log, list[tuple[Cell, ...]]()

    def law(fit: LawFit) -> tuple[Cell, ...]:
        return fit.count, short(fit.mean), round(fit.cv, 3), fit.law.tag

    for station in evidence.stations:
        rows.append((station.name, *law(station.overall), short(station.load), station.peak))
        for label, fit in station.by_label.items():
            rows.append((f"{station.name}: {log.labels[label]}", *law(fit), None, None))
    headings = {"station": network.station.one, "law": "distribution"}
    if is_unnamed(network):
        headings |= {f"station = pool: {label}": label for label in log.labels}
        headings["station = pool"] = "all"
    mean = f"mean ({log.time_unit}s)" if log.time_unit else "mean"
    return Table(
        STAYS,
        ("station", "visits", mean, "cv", "law", "mean in service", "most in service"),
        tuple(rows),
        note="cv is the standard deviation over the mean. A class is listed where its stays "
        "differ from the others'.",
        headings=headings,
    )


def arrivals(network: Network, evidence: Evidence) -> Table:
    unit, streams = evidence.log.time_unit, evidence.streams
    rows: list[dict[str, Cell]] = [
        {
            "stream": stream.name,
            "customers": len(stream.times),
            f"per {unit}" if unit else "rate": short(stream.arrivals.rate),
            "at the peak": short(stream.arrivals.peak_rate),
            "process": stream.describe(),
            "burstiness": significant(stream.burstiness, 2),
        }
        for stream in streams
    ]
    largest = sorted(range(len(rows)), key=lambda row: -len(streams[row].times))
    remarks = [
        "Burstiness is the variance of counts over their mean, beyond any pattern. It is 1 for "
        "purely random arrivals."
    ]
    if evidence.log.is_refused.any() or len(evidence.log.stay) > evidence.visits:
        remarks.append("The counts include those who were turned away or filled in.")
    if evidence.has_trend:
        remarks.append("The rates are the log's averages, without its trend.")
    return Table.of(
        "Arrivals",
        rows,
        note=" ".join(remarks),
        highlights=tuple(largest[:_MOST_ROWS_SHOWN]) if len(rows) > _MOST_ROWS_SHOWN else (),
        highlighted="largest",
        headings={"customers": network.customer.many},
    )


def routing(evidence: Evidence) -> Table:
    routes = evidence.routes
    rows = tuple(
        (
            route.origin or "(arrival)",
            route.target.station or "(departure)",
            "yes" if route.target.is_paused else None,
            route.label,
            route.count,
            route.probability,
            route.error and significant(route.error, 2),
        )
        for route in routes
    )
    largest = sorted(range(len(rows)), key=lambda row: -routes[row].count)[:_MOST_ROWS_SHOWN]
    unused = {"after a pause": not evidence.pauses, "class": not evidence.log.labels}
    return Table(
        "Routing",
        ("from", "to", "after a pause", "class", "count", "probability", "standard error"),
        rows,
        note="The count is of the moves that the log shows. The probability also allows for "
        "paths that were cut short, and for those turned away.",
        highlights=tuple(sorted(largest)) if len(rows) > _MOST_ROWS_SHOWN else (),
        highlighted="commonest",
        hidden=tuple(name for name, is_unused in unused.items() if is_unused),
    )


def pauses(evidence: Evidence) -> Table:
    unit = evidence.log.time_unit
    rows = tuple(
        (name, fit.count, short(fit.mean), round(fit.cv, 3), fit.law.tag)
        for name, (fit, _, _) in evidence.pauses.items()
    )
    columns = ("before", "pauses", f"mean ({unit}s)" if unit else "mean", "cv", "law")
    note = "The time between two visits of a customer, by the station that it then comes to."
    return Table("Pauses", columns, rows, note=note, headings={"law": "distribution"})


def replay(network: Network, evidence: Evidence) -> Table:
    columns = ("to lose at most", "log needs", "model needs", "which in the log lose")
    rows = tuple(
        (
            each.target,
            each.log.servers if each.log else None,
            each.model.servers if each.model else None,
            significant(each.model.log, 3) if each.model else None,
        )
        for each in evidence.needs()
    )
    note = (
        f"The {network.server.many} needed for all {network.customer.many} taken together, when "
        "the log is replayed and when the fitted model is simulated."
    )
    headings = {name: name.replace("lose", lose(network)) for name in columns}
    return Table(REPLAY, columns, rows, frozenset(columns[::3]), note=note, headings=headings)


def left_out(evidence: Evidence) -> Table:
    columns = ("reason", "rows", "first at row", "which has", "share of the load")
    rows = tuple(
        (
            each.reason,
            each.rows,
            str(each.first_row),
            each.example or None,
            each.load and significant(each.load, 2),
        )
        for each in evidence.log.left_out
    )
    note = "The share is of all the load that there would be, if those rows were real visits."
    empty = tuple(name for n, name in enumerate(columns) if all(row[n] is None for row in rows))
    return Table("Rows left out", columns, rows, frozenset(columns[-1:]), note=note, hidden=empty)
