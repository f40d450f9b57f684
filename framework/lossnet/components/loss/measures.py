"""What a loss model reports about one allocation."""

import contextlib

import numpy as np

from lossnet.components.loss.service import Counts, Failure
from lossnet.components.model import Measure, Measured
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.core.statistics import Ratio
from lossnet.network import runs

_BAND = (0.05, 0.95)


def measures(counts: Counts, burst: float) -> Measured:
    """`Model.measures`, from the counts of one allocation. `burst` is as in `Ratio`."""
    network, layout, tallies, time = counts.network, counts.layout, counts.tallies, counts["time"]
    offered, refused = counts["offered"], counts["refused"]
    refused_at, offered_at = counts.of_stations()
    access = counts.access

    def share(part: Floats, whole: Floats, is_certain: bool = False) -> Ratio:
        return Ratio(part, whole, None if is_certain else burst, most=1)

    classes, everybody = _by_class_and_overall(counts, burst)
    for k, row in enumerate(classes):
        row["blocking"] = tuple(
            share(refused[:, v], offered[:, v], not access.admits[v]) for v in layout.visits(k)
        )
        if layout.has_routes and "routed" in tallies and len(routes := layout.routes(k)) > 1:
            row["by_route"] = tuple(
                share(
                    tallies["routed"][:, layout.route[route.start]],
                    counts["arrived"][:, k],
                    counts.paths.is_at_once and not access.admits[route].all(),
                )
                for route in routes
            )
    results: Measured = {
        "overall": {"": everybody},
        "stations": {
            name: {
                "utilisation": Ratio(counts["busy"][:, s], time * counts.servers[s]),
                "blocking": share(refused_at[:, s], offered_at[:, s], access.shut[s]),
            }
            for s, name in enumerate(network.stations)
        },
        "classes": dict(zip(network.classes, classes, strict=True)),
    }
    if layout.rota:
        means = _staff(counts, counts.servers)
        for row, mean in zip(results["stations"].values(), means, strict=True):
            row["on_duty"] = mean
    if "part_busy" in tallies and layout.period:
        results["parts"] = _parts(counts, layout.period, burst)
    if "busy_at" in tallies:
        results["timeline"] = _timeline(counts)
    return results


def _staff(counts: Counts, servers: Floats) -> tuple[float | None, ...]:
    """Servers by station, with None for one that has no limit."""
    rota = counts.layout.rota
    assert rota is not None
    return tuple(None if fixed else float(n) for n, fixed in zip(servers, rota.fixed, strict=True))


def _parts(counts: Counts, period: float, burst: float) -> dict[str, dict[str, Measure]]:
    layout, tallies, rota = counts.layout, counts.tallies, counts.layout.rota
    on_duty = rota.mean_by_part(counts.allocations, period, layout.parts) if rota else None
    rows = {}
    for p in range(layout.parts):
        arrived = tallies["part_arrived"][:, p]
        row: dict[str, Measure] = {
            "start": p * (layout.year or period) / layout.parts,
            "demand": float(layout.rate_by_part[p].sum()),
        }
        if on_duty is not None:
            row["on_duty"] = _staff(counts, on_duty[p])
        row["loss"] = Ratio(tallies["part_lost"][:, p], arrived, burst, most=1)
        if counts.paths.has_standard and "part_late" in tallies:
            row["in_time"] = Ratio(arrived - tallies["part_late"][:, p], arrived, burst, most=1)
        time = counts["time"] / layout.parts
        row["occupancy"] = tuple(Ratio(busy, time) for busy in tallies["part_busy"][:, p].T)
        rows[str(p + 1)] = row
    return rows


def _timeline(counts: Counts) -> dict[str, dict[str, Measure]]:
    """The busy servers at each instant of a run with an end, over its independent repeats."""
    rota, times, busy = counts.layout.rota, runs.instants(counts.layout), counts["busy_at"]
    on_duty = counts.servers
    if rota:
        stretches = np.append(rota.stretch_at(times[:-1]), -1)  # the last does not wrap round
        on_duty = rota.on_duty(counts.allocations)[stretches]
    repeats = np.full(len(busy), float(busy.shape[1]))
    # A fractional server is there by chance.
    total, full = busy.sum(axis=1), np.clip(busy + 1 - on_duty, 0, 1).sum(axis=1)
    fewest, most = np.quantile(busy, _BAND, axis=(0, 1), method="inverted_cdf")
    is_known = (on_duty == 0) | (times == 0)[:, None]
    unseen = (total == 0).mean(axis=0) * (times > 0)[:, None]
    return {
        str(i + 1): {
            "time": float(time),
            "occupancy": tuple(
                Ratio(each, repeats, episode=episode or None)
                for each, episode in zip(total[:, i].T, unseen[i], strict=True)
            ),
            "fewest": tuple(fewest[i].tolist()),
            "most": tuple(most[i].tolist()),
            "full": tuple(
                Ratio(each, repeats, None if is_it else 1, most=1)
                for each, is_it in zip(full[:, i].T, is_known[i], strict=True)
            ),
        }
        for i, time in enumerate(times)
    }


def _by_class_and_overall(
    counts: Counts, burst: float
) -> tuple[list[dict[str, Measure]], dict[str, Measure]]:
    """The loss, the share in time and the response: of each class, and then of everybody."""
    layout, paths = counts.layout, counts.paths
    rows: list[dict[str, Measure]] = [{} for _ in range(len(layout.rate) + 1)]
    is_live = np.append(layout.rate > 0, True)

    def add(measure: str, failure: Failure) -> None:
        each, together = counts.of_classes(failure), counts.of_everybody(failure)
        part, whole = (np.hstack(pair) * is_live for pair in zip(each, together, strict=True))
        if measure == "in_time":
            part = whole - part
        for k, row in enumerate(rows):
            row[measure] = Ratio(part[:, k], whole[:, k], burst, most=1)

    add("loss", "lost")
    if paths.has_standard:
        add("in_time", "late")
    if paths.has_response:
        # [zones] gives travel unasked, so an evaluator that cannot tell it is still of use.
        with contextlib.suppress(Unsupported):
            for row, response in zip(rows, _responses(counts, burst), strict=True):
                row["response"] = response
    return rows[:-1], rows[-1]


def _responses(counts: Counts, burst: float) -> list[Ratio]:
    """The mean time to reach those served: of each class, and then of everybody."""
    layout, paths, responses = counts.layout, counts.paths, []
    can_serve = counts.access.admits & paths.may_be_first & ~counts.access.lost[layout.owner]
    total, served = counts.travel(probed=True)
    for k in range(len(layout.rate)):
        visits = slice(layout.first[k], layout.first[k + 1])
        trips = layout.travel[visits][can_serve[visits]]
        responses.append(_response(total[:, k], served[:, k], trips, burst))
    total, served = (each.sum(axis=1) for each in counts.travel(probed=False))
    return [*responses, _response(total, served, layout.travel[can_serve & paths.is_live], burst)]


def _response(total: Floats, served: Floats, trips: Floats, burst: float) -> Ratio:
    """The mean of `trips`, of which the longest may be too rare to have been seen."""
    if not len(trips):
        return Ratio(total, np.zeros_like(served))
    # Where a journey waits before its first service, a response can exceed any trip.
    longest = max(trips.max(), (total / np.maximum(served, 1)).max())
    if np.isclose(longest, trips.min(), rtol=1e-9, atol=0):
        any_served = (served > 0).astype(float)
        return Ratio(trips.min() * any_served, any_served)
    return Ratio(total, served, burst, span=(float(trips.min()), float(longest)))
