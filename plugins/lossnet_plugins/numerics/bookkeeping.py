"""How the SimPy engines tally by the clock: parts of the period, and the busy servers."""

import numpy as np

from lossnet.plugin import Floats, Layout, horizon, runs

_BLUR = 1e-12  # of a time: a stay that ends this close to an instant has ended by then
_MOST_SPELLS = 10_000  # kept before they are tallied. More would take memory and save little


def part_at(layout: Layout, time: float) -> int:
    """The part of the period that a time is in. The very end of a run is in its last."""
    if not layout.period:
        return 0
    part = int(time * (1 + _BLUR) / layout.period * layout.parts)
    return min(part, layout.parts - 1) if layout.run_length else part % layout.parts


class Occupancy:
    """The busy servers in one replication."""

    def __init__(self, layout: Layout, plan: horizon.Horizon) -> None:
        self.layout, self.plan = layout, plan
        self.spells: list[tuple[int, int, int, float, float]] = []
        self.time = np.zeros((layout.parts, layout.stations))
        self.instants = runs.instants(layout) * (1 + _BLUR)
        watched = runs.watched(layout, plan.repeats)
        self.changes = np.zeros((watched, len(self.instants) + 1, layout.stations))

    def add(self, repeat: int, station: int, units: int, start: float, end: float) -> None:
        self.spells.append((repeat, station, units, start, end))
        if len(self.spells) >= _MOST_SPELLS:
            self._settle()

    def _settle(self) -> None:
        spells = np.array(self.spells).reshape(-1, 5).T
        self.spells.clear()
        (repeats, stations, units), ends = spells[:3].astype(int), spells[3:]
        period = self.layout.period or 2 * self.plan.end
        width = period / self.layout.parts
        laps, within = np.divmod(np.clip(ends, self.plan.warmup, self.plan.end), period)
        for part, row in enumerate(self.time):
            before, after = laps * width + np.clip(within - part * width, 0, width)
            row += np.bincount(stations, units * (after - before), len(row))
        if self.layout.run_length:
            seen = repeats < len(self.changes)
            for looks, sign in zip(self.instants.searchsorted(ends), (1, -1), strict=True):
                place = repeats[seen], looks[seen], stations[seen]
                np.add.at(self.changes, place, sign * units[seen])

    def tallies(self) -> dict[str, Floats]:
        self._settle()
        tallies = {"busy": self.time.sum(axis=0)}
        if self.layout.period:
            tallies["part_busy"] = self.time
        if self.layout.each_part:
            tallies["busy_by_part"] = self.time
        if self.layout.run_length:
            tallies["busy_at"] = self.changes.cumsum(axis=1)[:, :-1]
        return tallies


def over_parts(layout: Layout, counts: dict[str, list[list[float]]]) -> dict[str, Floats]:
    """The tallies that come from counts by part, and then by class or by visit."""
    tallies = {}
    for key, rows in counts.items():
        tallies[key] = np.sum(rows, axis=0)
        if layout.each_part:
            tallies[f"{key}_by_part"] = np.array(rows)
        if layout.period and key in ("arrived", "lost", "late", "wait", "waited"):
            tallies[f"part_{key}"] = np.sum(rows, axis=1)
    return tallies
