"""The Markov chain of calls in progress: Howard's equations and the long-run distribution."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from lossnet.errors import Unsupported
from lossnet.fields import Bools, Floats, Ints
from lossnet.policies.states import States
from lossnet.policies.traffic import Traffic

_TOLERANCE = 1e-11
_ACCEPTED = 1e-8
_MOST_ITERATIONS = 1_000
_FEW_STATES = 1_500
_MOST_FACTORED = 60_000
_SHIFT = 1e-9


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
        most = min(most, 12_000_000 // len(kind))
        states = States.within(traffic.capacity, traffic.units[leaders], most)
        return None if states is None else cls(traffic, kind, states)

    @property
    def leaders(self) -> Ints:
        return np.unique(self.kind, return_index=True)[1]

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
        ending = states.counts[upper, kind] / traffic.mean[self.leaders][kind]
        rates = np.concatenate([inflow[lower, kind], ending])
        ends = np.concatenate([lower, upper]), np.concatenate([upper, lower])
        moves = sparse.csr_array((rates, ends), shape=(len(states),) * 2)
        moves.eliminate_zeros()
        return moves - sparse.diags_array(moves.sum(axis=1))

    def values(self, admitted: Bools, guess: Floats | None = None) -> Floats:
        """Each state's relative value under a policy, from Howard's equations (3.40)."""
        cost = ~admitted @ (self.traffic.rate * self.traffic.reward)
        if len(self.states) == 1 or not cost.any():
            return np.zeros(len(self.states))
        return self._equations(self.generator(admitted)).solve(cost, "N", guess)

    def chances(self, admitted: Bools) -> Floats:
        """The share of time in each state under a policy; exactly 0 in those it never reaches."""
        from scipy.sparse.csgraph import breadth_first_order

        generator, chances = self.generator(admitted), np.zeros(len(self.states))
        reached = np.sort(breadth_first_order(generator, 0, return_predecessors=False))
        found = np.ones(1)
        if len(reached) > 1:
            equations = self._equations(generator[reached][:, reached])
            found = equations.solve(equations.weights, "T", None)
        chances[reached] = np.maximum(found, np.finfo(float).tiny)
        return chances / chances.sum()

    def _equations(self, generator: Any) -> "_Equations":
        is_flat = int(self.states.counts.any(axis=0).sum()) <= 2
        size, outflow = generator.shape[0], -generator.diagonal()
        weights = np.full(size, outflow[outflow > 0].mean() / size)
        return _Equations(-generator.tocsr(), weights, is_flat or size <= _FEW_STATES)


@attrs.frozen(eq=False)
class _Equations:
    """The matrix 1·wᵀ − Q, which is regular although Q is not.

    It takes relative values v to the cost rates, with w·v the average cost. Its transpose takes
    the long-run distribution to w.
    """

    matrix: Any
    weights: Floats
    is_thin: bool  # whether a complete factorisation stays sparse

    def solve(self, right: Floats, side: str, guess: Floats | None) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres
        from threadpoolctl import threadpool_limits

        matrix, weights, size = self.matrix, self.weights, len(right)
        matrix = matrix if side == "N" else matrix.T.tocsr()

        def apply(x: Floats) -> Floats:
            return np.asarray(matrix @ x + (weights @ x if side == "N" else weights * x.sum()))

        scale = np.linalg.norm(right)
        operator = LinearOperator(matrix.shape, apply, dtype=float)
        attempts = [] if self.is_thin else [(bicgstab, self._sweeps), (lgmres, self._sweeps)]
        attempts += [(lgmres, self._factors)] * (self.is_thin or size <= _MOST_FACTORED)
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            for method, prepare in attempts:
                found, _ = method(
                    operator,
                    right / scale,
                    None if guess is None else guess / scale,
                    rtol=_TOLERANCE,
                    maxiter=_MOST_ITERATIONS if method is bicgstab else _MOST_ITERATIONS // 30,
                    M=LinearOperator(matrix.shape, prepare(side), dtype=float),
                )
                if np.linalg.norm(apply(found) - right / scale) <= _ACCEPTED:
                    return np.asarray(found * scale)
        raise Unsupported(
            f"The equations of {size:,} states did not converge, as happens when holding times "
            "differ by many powers of ten. Choose another --method, such as krishnan-hubner."
        )

    def _shifted(self) -> Any:
        from scipy import sparse

        return self.matrix + sparse.eye_array(len(self.weights)) * _SHIFT * self.weights.sum()

    def _sweeps(self, side: str) -> Callable[[Floats], Floats]:
        """The inverse of an incomplete factorisation."""
        from scipy import sparse

        from lossnet.policies._sweeps import factorise, sweep

        def rows(triangle: Any) -> tuple[Any, Any, Floats]:
            triangle = triangle.tocsr()
            unsigned = (part.astype(np.uint32) for part in (triangle.indptr, triangle.indices))
            return next(unsigned), next(unsigned), triangle.data

        matrix = self._shifted() if side == "N" else self._shifted().T
        lower, upper, pivots = sparse.tril(matrix, -1), sparse.triu(matrix, 1), matrix.diagonal()
        factorise(*rows(lower.multiply(upper.T)), pivots)
        down, up = (rows(part.multiply(1 / pivots[:, None])) for part in (lower, upper))

        def solve(x: Floats) -> Floats:
            x = x / pivots
            sweep(*down, x, False)
            sweep(*up, x, True)
            return x

        return solve

    def _factors(self, side: str) -> Callable[[Floats], Floats]:
        """The inverse of the shifted matrix plus 1·wᵀ, by the formula of Sherman and Morrison."""
        from scipy.sparse.linalg import splu

        factors = splu(self._shifted().tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        ones = np.ones(len(self.weights))
        column, row = (ones, self.weights) if side == "N" else (self.weights, ones)
        mode = factors.solve(column, side)

        def solve(x: Floats) -> Floats:
            plain = factors.solve(x, side)
            return np.asarray(plain - mode * (row @ plain) / (1 + row @ mode))

        return solve
