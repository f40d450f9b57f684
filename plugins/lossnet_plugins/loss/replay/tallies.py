"""From what a replay counted, to the tallies that a loss model reads."""

import numpy as np

from lossnet.plugin import Bools, Floats, Layout
from lossnet_plugins.loss.replay.lanes import Census
from lossnet_plugins.loss.replay.ledger import Books, Ledger
from lossnet_plugins.loss.replay.looks import LookingCensus, Survey
from lossnet_plugins.loss.replay.script import Rule

Tallies = dict[str, Floats]


class Bookkeeper:
    """Tallies are shaped [allocation, ...], and leave out the ghosts, which come last."""

    def __init__(self, layout: Layout, rule: Rule) -> None:
        self.layout, self.rule = layout, rule
        self.classes, self.visits = len(layout.rate), len(layout.station)
        self.first, self.last = layout.first[:-1], layout.first[1:] - 1
        # By visit, the journey to a customer who is served there.
        reached_from = np.arange(self.visits) if rule == "first free" else self.first[layout.owner]
        self.travel = layout.travel[reached_from]
        self.is_in_time = layout.in_time[reached_from]
        self.is_timed = bool(np.isfinite(layout.standard).any() or layout.travel.any())

    def of_ledgers(self, ledgers: list[Ledger], time: float) -> tuple[Tallies, Floats]:
        """And the customers served, by visit."""
        columns = zip(*(ledger.books for ledger in ledgers), strict=True)
        books = {k: np.array(v, float) for k, v in zip(Books._fields, columns, strict=True)}
        served, busy = books["served"][:, : self.visits], books["part_busy"]
        tallies = self._totals(time, served, books["arrived"][:, : self.classes])
        tallies |= {key: books[key][:, : self.visits] for key in ("offered", "refused")}
        tallies["busy"] = busy[..., : self.layout.stations].sum(axis=1)
        if self.layout.period is not None:
            tallies |= {key: books[key] for key in ("part_arrived", "part_lost")}
            tallies["part_busy"] = busy[..., : self.layout.stations]
        return tallies, served

    def of_census(self, census: Census, time: float, by_station: bool) -> tuple[Tallies, Floats]:
        """And the customers served, by visit."""
        count, layout = census.batch.count, self.layout
        served = admitted = census.served.totals(count)[:, : self.visits]
        if self.rule == "in turn":
            served = np.zeros_like(admitted)
            served[:, self.last] = admitted[:, self.last]
        tallies = self._totals(time, served, np.tile(census.arrived[: self.classes], (count, 1)))
        if self.is_timed:
            tallies["late"] = tallies["arrived"] - layout.by_class(served * self.is_in_time)
        if by_station:
            tallies |= self._at_stations(census, admitted, tallies["arrived"])
        return tallies, served

    def _totals(self, time: float, served: Floats, arrived: Floats) -> Tallies:
        return {
            "time": np.full(len(served), time),
            "customers": arrived.sum(axis=1),
            "earned": np.einsum("av,v->a", served, self.layout.reward),
            "arrived": arrived,
            "lost": arrived - self.layout.by_class(served),
        }

    def _at_stations(self, census: Census, admitted: Floats, arrived: Floats) -> Tallies:
        """Lanes keep no clock, so busy time is admissions times the mean stay: Little's law."""
        layout = self.layout
        if self.rule == "first free":
            so_far = admitted.cumsum(axis=1)
            before_class = (so_far - admitted)[:, self.first]
            refused = (arrived + before_class)[:, layout.owner] - so_far
        else:
            refused = census.refused.totals(len(admitted))[:, : self.visits]
        offered = admitted + refused
        if self.rule == "all at once":
            offered, admitted = arrived[:, layout.owner], admitted[:, self.first[layout.owner]]
        busy = layout.by_station(admitted * layout.mean * layout.units)
        return {"offered": offered, "refused": refused, "busy": busy}

    def turning_points(self, with_travel: bool) -> Bools:
        """By visit, whether looks must count those refused up to there."""
        is_turning = np.zeros(self.visits, bool)
        if self.rule == "first free":
            for fate in (self.is_in_time, self.travel) if with_travel else (self.is_in_time,):
                is_turning[:-1] |= fate[:-1] != fate[1:]
        is_turning[self.last] = True
        return is_turning

    def enter_looks(
        self, census: LookingCensus, survey: Survey, probes: Floats, served: Floats
    ) -> None:
        """Put the looks in place of their classes' own customers."""
        owners = self.layout.owner[survey.visits]
        probes[:, list(survey.group)] = census.looks[list(survey.group.values())]
        refused = census.turned_away.totals(len(served))
        is_first = np.diff(owners, prepend=-1) != 0
        reaching = np.where(is_first, probes[:, owners], np.roll(refused, 1, axis=1))
        served[:, np.isin(self.layout.owner, owners)] = 0
        served[:, survey.visits] = reaching - refused

    def of_probes(self, probes: Floats, served: Floats, with_travel: bool) -> Tallies:
        by_class = self.layout.by_class
        tallies = {"probes": probes, "probes_lost": probes - by_class(served)}
        if self.is_timed:
            tallies["probes_late"] = probes - by_class(served * self.is_in_time)
            if with_travel:
                tallies["probes_travel"] = by_class(served * self.travel)
        return tallies
