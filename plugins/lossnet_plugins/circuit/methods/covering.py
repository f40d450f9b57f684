"""Pick one of a few capacities for each link, cheaply, so that no route's tolls sum to over 1."""

import numpy as np

from lossnet.plugin import Floats, Ints
from lossnet_plugins.circuit.methods.routes import Routes

# The largest problems that get the two dearer steps, which find cheaper answers.
_MOST_FOR_PROGRAMME = 3_000  # visits
_MOST_FOR_SWAPS = 300_000  # links times visits


class Covering:
    """`cost` is [link, choice], and `tolls` is [visit, choice]. Later choices are larger."""

    def __init__(self, routes: Routes, cost: Floats, tolls: Floats) -> None:
        self.routes, self.cost, self.tolls = routes, cost, tolls
        self.links, self.visits = np.arange(len(cost)), np.arange(len(tolls))
        self.last = (cost == cost[:, -1:]).argmax(axis=1)  # further choices repeat this one
        # Where bounds put a target out of reach, its route keeps the best that it can have.
        self.room = np.maximum(routes.along_routes(np.add, tolls[:, -1]), 1)

    def solve(self, fallback: Ints) -> Ints:
        """By link, its choice. A problem too large for the programme starts from `fallback`."""
        is_small = len(self.visits) <= _MOST_FOR_PROGRAMME
        picks = self._trim(self._cover(self._relax(fallback) if is_small else fallback))
        return self._swap(picks) if len(self.links) * len(self.visits) <= _MOST_FOR_SWAPS else picks

    def _relax(self, fallback: Ints) -> Ints:
        """The linear programme's answer, rounded up."""
        from scipy.optimize import linprog
        from scipy.sparse import coo_array

        routes, links, width = self.routes, *self.cost.shape
        link, choice = np.nonzero(np.arange(width) <= self.last[:, None])
        column = np.full((links, width), -1)
        column[link, choice] = np.arange(len(link))
        visit, its_choice = np.nonzero((column[routes.link] >= 0) & (self.tolls > 1e-9))
        places = routes.owner[visit], column[routes.link[visit], its_choice]
        extra = (self.cost - self.cost[:, :1])[link, choice]
        answer = linprog(
            extra / (extra.max() or 1),
            coo_array((self.tolls[visit, its_choice], places), (len(self.room), len(link))),
            self.room,
            coo_array((np.ones(len(link)), (link, np.arange(len(link))))),
            np.ones(links),
        )
        if not answer.success:
            return fallback
        return np.asarray(np.ceil(np.bincount(link, answer.x * choice) - 1e-6), np.int64)

    def _slack(self, picks: Ints) -> Floats:
        """By visit, what its route has to spare."""
        paid = self.routes.along_routes(np.add, self.tolls[self.visits, picks[self.routes.link]])
        return np.asarray(self.room - paid)[self.routes.owner]

    def _cover(self, picks: Ints) -> Ints:
        while (is_short := self._slack(picks) < -1e-9).any():
            picks = np.minimum(picks + (self.routes.over_links(is_short) > 0), self.last)
        return picks

    def _trim(self, picks: Ints, spared: int | None = None) -> Ints:
        """Step down while a link can, first where that saves the most for the slack it uses."""
        picks, link = picks.copy(), self.routes.link
        while True:
            lower = np.maximum(picks - 1, 0)
            rise = self.tolls[self.visits, lower[link]] - self.tolls[self.visits, picks[link]]
            used = np.full(len(picks), 1e-9)
            np.maximum.at(used, link, rise / np.maximum(self._slack(picks), 1e-12))
            saving = (self.cost[self.links, picks] - self.cost[self.links, lower]) * (used <= 1)
            if spared is not None:
                saving[spared] = 0
            if not saving.any():
                return picks
            picks[(saving / used).argmax()] -= 1

    def _swap(self, picks: Ints) -> Ints:
        """Step a link up wherever that lets others save more."""
        while True:
            before = picks
            for link in np.flatnonzero(picks < self.last).tolist():
                trial = self._trim(picks + (self.links == link), spared=link)
                is_cheaper = self._total_cost(trial) < self._total_cost(picks) * (1 - 1e-12)
                if is_cheaper and self._slack(trial).min() >= -1e-9:
                    picks = trial
            if picks is before:
                return picks

    def _total_cost(self, picks: Ints) -> float:
        return float(self.cost[self.links, picks].sum())
