"""What a loss model reports about one allocation."""

import contextlib

import numpy as np

from lossnet.components.loss.service import Counts, Failure
from lossnet.components.model import Measure, Measured
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats
from lossnet.core.statistics import Ratio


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
    if "part_busy" in tallies and layout.period:
        results["parts"] = {
            str(p + 1): {
                "start": p * (layout.year or layout.period) / layout.parts,
                "loss": share(tallies["part_lost"][:, p], tallies["part_arrived"][:, p]),
                "occupancy": tuple(
                    Ratio(busy, time / layout.parts) for busy in tallies["part_busy"][:, p].T
                ),
            }
            for p in range(layout.parts)
        }
    return results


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
