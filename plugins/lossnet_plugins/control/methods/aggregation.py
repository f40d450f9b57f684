"""The units busy on a link, taken as a Markov chain of their own (Rummukainen, Chapter 4)."""

import attrs
import numpy as np

from lossnet.plugin import Bools, Floats, Policy, ValueFormula
from lossnet_plugins.control.methods.links import Link
from lossnet_plugins.control.methods.moments import Weights, moments

MOST_ITERATIONS = 30  # more would seldom change a decision, and each is a sparse solve


@attrs.frozen(eq=False)
class Aggregate:
    """The solution of the aggregated Howard equations (4.14) for the decisions `admitted`."""

    link: Link
    admitted: Bools  # [units busy, class]
    possible: Bools  # by units busy: whether any state has that many
    values: Floats  # by units busy
    average: float  # the model's own estimate of the lost reward

    @classmethod
    def of(cls, link: Link, weights: Weights, iterations: int | None) -> "Aggregate":
        """After policy iteration from complete sharing. None iterates to convergence."""
        sums = moments(link, weights)
        outflow = link.ending * np.column_stack([sums.mean((k,)) for k in range(len(link.units))])
        solved = cls._solve(link, link.fits, sums.weight > 0, outflow)
        tried = {link.fits.tobytes()}
        for _ in range(min(iterations or MOST_ITERATIONS, MOST_ITERATIONS) - 1):
            # Rounding in states that are never visited can make it circle rather than settle.
            if (key := (improved := solved.improved()).tobytes()) in tried:
                break
            tried.add(key)
            solved = cls._solve(link, improved, solved.possible, outflow)
        return solved

    @classmethod
    def _solve(cls, link: Link, admitted: Bools, possible: Bools, outflow: Floats) -> "Aggregate":
        from scipy import sparse
        from scipy.sparse.linalg import spsolve

        rates = np.hstack([link.inflow(admitted), outflow])[possible]
        row, move = np.nonzero(rates)
        target = np.flatnonzero(possible)[row] + np.append(link.units, -link.units)[move]
        ends, size = (row, possible.cumsum()[target] - 1), len(rates)
        moves = sparse.csc_array((rates[row, move], ends), shape=(size, size))
        minus_generator = (sparse.diags_array(rates.sum(axis=1)) - moves).tocsc()
        # The empty link's value is 0, which frees a column for the average.
        system = sparse.hstack([minus_generator[:, 1:], np.ones((size, 1))], format="csc")
        found = spsolve(system, link.cost(admitted)[possible])
        values = np.zeros(link.capacity + 1)
        values[possible] = np.append(0, found[:-1])
        return cls(link, admitted, possible, values, float(found[-1]))

    def improved(self) -> Bools:
        """[units busy, class]: the decisions of one step of policy improvement."""
        is_worthwhile = self.link.prices(self.values) <= Policy(self.link.traffic).ceiling
        return np.where(self.possible[:, None], is_worthwhile, self.link.fits)

    def formula(self) -> ValueFormula:
        return ValueFormula.by_occupancy(self.link.traffic.kind, self.link.units, self.values)

    def disaggregated(self) -> ValueFormula:
        """Each state's own Howard equation, solved with aggregated values for its neighbours.

        This is equation 4.37, with the factor iₖ that its departure term lacks. The decisions are
        the improved ones, not those printed there: only they give the figures of Table 6.3.
        """
        link, busy = self.link, np.arange(self.link.capacity + 1)[:, None]
        inflow = link.inflow(admitted := self.improved())
        above = self.values[np.minimum(busy + link.units, link.capacity)]
        below = self.values[np.maximum(busy - link.units, 0)]
        constant = link.cost(admitted) - self.average + (inflow * above).sum(axis=1)
        divisor = np.column_stack([inflow.sum(axis=1), np.broadcast_to(link.ending, inflow.shape)])
        if not divisor[0, 0]:  # an empty link that admits nothing stays so
            constant[0], divisor[0, 0] = 0, 1
        return ValueFormula(
            kind=link.traffic.kind,
            units=link.units,
            terms=np.arange(len(link.units) + 1)[:, None],
            coefficients=np.column_stack([constant, link.ending * below]),
            divisor=divisor,
        )

    def bounds(self) -> tuple[float, float]:
        """Bounds (4.48, 4.47) on the lost reward of both the best policy and `improved`."""
        link, traffic = self.link, self.link.traffic
        busy = np.arange(link.capacity + 1)[:, None]
        arrivals = np.minimum(link.prices(self.values), traffic.reward) @ traffic.rate
        before = np.maximum(busy - link.units, 0)
        slopes = busy / link.units * link.ending * (self.values[before] - self.values[:, None])
        is_present = ((busy >= link.units) & self.possible[before]) | (busy == 0)
        lowest = arrivals + slopes.min(axis=1, where=is_present, initial=np.inf)
        highest = arrivals + slopes.max(axis=1, where=is_present, initial=-np.inf)
        return float(lowest[self.possible].min()), float(highest[self.possible].max())
