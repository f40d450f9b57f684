"""The Markov chain of calls in progress: Howard's equations and the long-run distribution."""

from typing import Any

import attrs
import numpy as np

from lossnet.components.policies.states import MOST_ENTRIES, States
from lossnet.components.policies.traffic import Traffic
from lossnet.core.fields import Bools, Floats, Ints
from lossnet.tasks.control.equations import Equations


@attrs.frozen(eq=False)
class Chain:
    """Poisson calls with exponential holding times. `kind`, by class, says which are pooled."""

    traffic: Traffic
    kind: Ints
    states: States

    @classmethod
    def within(cls, traffic: Traffic, most: int, pooled: bool = True) -> "Chain | None":
        """None if there are over `most` states. Unless `pooled`, each class is counted apart."""
        kind = traffic.kind if pooled else np.arange(len(traffic.classes))
        leaders = np.unique(kind, return_index=True)[1]
        most = min(most, MOST_ENTRIES // len(kind))
        states = States.within(traffic.capacity, traffic.units[leaders], most)
        return None if states is None else cls(traffic, kind, states)

    @property
    def leaders(self) -> Ints:
        return np.unique(self.kind, return_index=True)[1]

    @property
    def means(self) -> Floats:
        """By kind, the holding time."""
        return self.traffic.mean[self.leaders]

    @property
    def calls(self) -> Ints:
        """[state, class], with all the calls of a kind put down to its first class."""
        calls = np.zeros((len(self.states), len(self.kind)), np.int64)
        calls[:, self.leaders] = self.states.counts
        return calls

    @property
    def fits(self) -> Bools:
        return self.states.above[:, self.kind] >= 0

    def prices(self, values: Floats) -> Floats:
        """[state, class]. Infinite where the call does not fit."""
        above = self.states.above[:, self.kind]
        return np.where(above >= 0, values[above] - values[:, None], np.inf)

    def generator(self, admitted: Bools) -> Any:
        """The sparse matrix Q under a policy, whose decisions are shaped [state, class]."""
        from scipy import sparse

        traffic, states = self.traffic, self.states
        inflow = np.zeros(states.counts.shape)
        for k, kind in enumerate(self.kind):
            inflow[:, kind] += admitted[:, k] * traffic.rate[k]
        lower, kind = np.nonzero(states.above >= 0)
        upper = states.above[lower, kind]
        ending = states.counts[upper, kind] / self.means[kind]
        rates = np.concatenate([inflow[lower, kind], ending])
        ends = np.concatenate([lower, upper]), np.concatenate([upper, lower])
        moves = sparse.csr_array((rates, ends), shape=(len(states),) * 2)
        moves.eliminate_zeros()
        return moves - sparse.diags_array(moves.sum(axis=1))

    def values(self, admitted: Bools, guess: Floats | None = None, roughly: bool = False) -> Floats:
        """Each state's relative value under a policy, from Howard's equations (3.40)."""
        cost = ~admitted @ (self.traffic.rate * self.traffic.reward)
        if len(self.states) == 1 or not cost.any():
            return np.zeros(len(self.states))
        equations = Equations.of(self.generator(admitted), self.states.counts, self.means)
        return equations.solve(cost, "N", guess, roughly)

    def chances(self, admitted: Bools) -> Floats:
        """The share of time in each state under a policy; exactly 0 in those it never reaches."""
        from scipy.sparse.csgraph import breadth_first_order

        generator, chances = self.generator(admitted), np.zeros(len(self.states))
        reached = np.sort(breadth_first_order(generator, 0, return_predecessors=False))
        found = np.ones(1)
        if len(reached) > 1:
            equations = Equations.of(
                generator[reached][:, reached], self.states.counts[reached], self.means
            )
            found = equations.solve(equations.weights, "T")
        chances[reached] = np.maximum(found, np.finfo(float).tiny)
        return np.asarray(chances / chances.sum())
