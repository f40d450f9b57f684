"""The stations and flows that remain when closed stations are left out of a diagram."""

import collections
import math

from lossnet.network.flows import Flow
from lossnet.render.numbers import value_of
from lossnet.tasks.evaluate.duty import mean_servers
from lossnet.tasks.evaluate.performance import Measures, Performance


def without_closed(answer: Performance) -> tuple[list[str], list[Flow]]:
    """A flow with neither source nor target is of those who have no open station to try.

    A closed station stays if customers reach it, and where they go next cannot be worked out.
    """
    every = list(answer.stations or answer.network.stations)
    servers = mean_servers(answer)
    closed = {name for name in every if servers.get(name) == 0}
    flows = [flow for flow in answer.flows if 0 < flow.rate < math.inf and not flow.is_queue]
    if not closed or len(closed) == len(every):
        return every, flows
    flows = _overflows(answer, closed) or flows
    closed -= {end for flow in flows for end in (flow.source, flow.target)}
    return [name for name in every if name not in closed], flows


def _overflows(answer: Performance, closed: set[str]) -> list[Flow] | None:
    """The flows past the closed stations, if everyone who is refused tries the next of the path."""
    network = answer.network
    # A saved result does not hold a recording's rates.
    if not getattr(network.rules, "overflows", False) or answer.nature == "recorded":
        return None
    rates: dict[tuple[str | None, str | None], float] = collections.defaultdict(float)
    for (name, table), rate in zip(network.classes.items(), network.layout.rate, strict=True):
        row = answer.classes.get(name, Measures())
        if len(blocking := row.get("blocking", ())) != len(table.path):
            return None
        if blocking[0] is None:  # none arrived
            continue
        last, share = None, 1.0
        for station, refused in zip(table.path, blocking, strict=True):
            if station not in closed:
                rates[last, station] += rate * share
                last, share = station, share * value_of(refused, 0)
        rates[last, None] += rate * share
    lost = sum(rate for (_, target), rate in rates.items() if target is None)
    counted = sum(f.rate for f in answer.flows if f.target is None and f.kind == "refused")
    if not math.isclose(lost, counted, rel_tol=0.02, abs_tol=1e-9):
        return None
    return [
        Flow(source, target, rate=float(rate), kind="moved" if target and not source else "refused")
        for (source, target), rate in rates.items()
        if rate > 0
    ]
