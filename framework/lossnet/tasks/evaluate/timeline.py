"""The tables and sentences of a run with an end."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from lossnet.core.errors import some_of
from lossnet.core.statistics import Estimate
from lossnet.core.units import spoken
from lossnet.network.network import Network
from lossnet.render import clocks, vocabulary
from lossnet.render.numbers import roughly, show, value_of
from lossnet.render.table import Table
from lossnet.tasks.evaluate import duty
from lossnet.tasks.evaluate.performance import Performance

OVER_TIME = "Over time"
_STEPS = 8  # between the times that readers are shown
_MOST_IN_FULL = 2  # stations. More get a row each
_MOST_ROWS, _MOST_NAMED = 24, 3
_SHARES = frozenset({"full", "full at peak"})


@attrs.frozen
class Course:
    """One station, by instant. An unlimited one has None on duty."""

    on_duty: list[float | None]
    occupancy: list[Estimate | None]
    fewest: list[float]
    most: list[float]
    full: list[Estimate | None]

    @property
    def open(self) -> list[int]:
        """The instants after the start at which anybody is on duty."""
        return [n for n, servers in enumerate(self.on_duty) if n and servers]

    @property
    def peak(self) -> int | None:
        """When it is most likely to be full, of those."""
        return max(self.open, key=lambda n: value_of(self.full[n], 0), default=None)

    @property
    def risk(self) -> float:
        return -1.0 if self.peak is None else value_of(self.full[self.peak], 0)


def times(answer: Performance) -> list[float]:
    """Empty unless it is of a run with an end. Another model may have a group of that name."""
    rows = answer.groups.get("timeline", {}) if answer.network.run else {}
    return [value_of(row["time"]) for row in rows.values()]


def courses(answer: Performance) -> dict[str, Course]:
    rows, (edges, on_duty) = answer.groups["timeline"].values(), duty.through_time(answer)
    stretches = edges[:-1].searchsorted(np.array(times(answer)) + 1e-9 * edges[-1]) - 1
    return {
        name: Course(
            on_duty[name][stretches].tolist() if name in on_duty else [None] * len(rows),
            *([row[key][s] for row in rows] for key in ("occupancy", "fewest", "most", "full")),
        )
        for s, name in enumerate(answer.stations)
    }


def fullest_first(by_station: dict[str, Course]) -> list[str]:
    return sorted(by_station, key=lambda name: -by_station[name].risk)


def scope(network: Network) -> str:
    """What a run covers: "14 days, starting with 24 beds occupied"."""
    assert network.run
    length = spoken(network.run.length, network.time_unit)
    length += "" if network.time_unit else " units of time"
    length += f" from {clocks.run_start(network)}" if network.layout.run_start else ""
    if not (occupied := int(network.layout.occupied.sum())):
        return f"{length}, starting empty"
    return f"{length}, starting with {vocabulary.capacity_noun(network).count(occupied)} occupied"


def timeline_tables(answer: Performance) -> list[Table]:
    """A short table for readers, and every instant at every station for the export."""
    if not (instants := times(answer)):
        return []
    by_station, clock = courses(answer), clocks.clock_times(instants, answer.network)

    def row(name: str, n: int) -> dict[str, Any]:
        course = by_station[name]
        return {
            "time": show(clock[n]),
            "station": name,
            "elapsed": instants[n],
            "on duty": course.on_duty[n],
            "occupancy": course.occupancy[n],
            "5th percentile": course.fewest[n],
            "95th percentile": course.most[n],
            "full": course.full[n] if course.on_duty[n] is not None else None,
        }

    rows = [row(name, n) for name in by_station for n in range(len(instants))]
    whole = Table.of("Timeline", rows, percentages=_SHARES)
    note = "Full is the probability that none is free. An export has every time that was checked."
    headings = {"occupancy": "mean in use", "full": "probability full"}
    if not duty.rota_of(answer.network):
        headings["on duty"] = vocabulary.capacity_noun(answer.network).many
    if len(by_station) > _MOST_IN_FULL:
        short = _by_station(by_station, [show(time) for time in clock])
    else:
        shown = range(0, len(instants), max(len(instants) // _STEPS, 1))
        short = Table.of(
            OVER_TIME,
            [row(name, n) for name in by_station for n in shown],
            percentages=_SHARES,
            hidden=("elapsed", *(["station"] if len(by_station) == 1 else [])),
            headings=headings,
        )
    return [attrs.evolve(short, note=note), attrs.evolve(whole, hidden=whole.columns[1:])]


def _by_station(by_station: dict[str, Course], clock: list[str]) -> Table:
    rows = [
        {
            "station": name,
            "in use at the start": value_of(each.occupancy[0]),
            "at the end": each.occupancy[-1],
            "5th percentile": each.fewest[-1],
            "95th percentile": each.most[-1],
            "full at peak": None if each.peak is None else each.full[each.peak],
            "peak at": clock[each.peak] if each.peak and each.risk > 0 else None,
        }
        for name, each in by_station.items()
    ]
    table = Table.of(OVER_TIME, rows, percentages=_SHARES)
    if len(rows) <= _MOST_ROWS:
        return table
    worst = tuple(map(list(by_station).index, fullest_first(by_station)[:10]))
    return attrs.evolve(table, highlights=worst, highlighted="most likely to be full")


def findings(answer: Performance) -> Iterator[str]:
    """The peak of the probability of being full, and any start above the servers on duty."""
    if not (instants := times(answer)):
        return
    network, by_station = answer.network, courses(answer)
    clock, peaks = clocks.clock_times(instants, network), []
    for name in fullest_first(by_station)[:_MOST_NAMED]:
        if (course := by_station[name]).peak is not None and course.risk > 0:
            when = clocks.in_words(clock[course.peak], network)
            where = f" for {name}" if len(by_station) > 1 else ""
            peaks.append(f"{show(course.full[course.peak], percent=True)}{where}, at {when}")
            # The highest of many estimates is high by chance too, so the usual level goes with it.
            usual = float(np.median([value_of(course.full[n], 0) for n in course.open]))
            peaks[-1] += f", against a median over time of {roughly(usual, percent=True)}"
    if peaks:
        yield f"After the start, the probability of being full peaks at {'; '.join(peaks)}."
    elif any(course.risk == 0 for course in by_station.values()):
        yield f"No open {network.station.one} was found full at any time checked after the start."
    over = [
        f"{name} ({roughly(each.occupancy[0])} against {show(each.on_duty[0])})"
        for name, each in by_station.items()
        if each.on_duty[0] is not None and value_of(each.occupancy[0], 0) > each.on_duty[0]
    ]
    if over:
        servers = vocabulary.capacity_noun(network).many
        yield (
            f"More are occupied at the start than there are {servers}"
            f" at {some_of(over, _MOST_NAMED)}. Nobody is evicted, so utilisation can pass 100%."
        )
