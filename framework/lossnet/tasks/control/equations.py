"""Sparse linear equations of a Markov chain whose states are counts of calls."""

from collections.abc import Callable
from typing import Any, Literal

import attrs
import numpy as np

from lossnet.core.deadline import check_time
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats, Ints

Side = Literal["N", "T"]  # the matrix, or its transpose
Inverse = Callable[[Floats], Floats]  # an approximate one, for a Krylov method to refine
TOLERANCE = 1e-8
_ROUGH = 1e-3
FEW_STATES = 1_500
_ROUNDING = 2e-15
_LENIENCE = 100  # how far a residual may be above what was asked for
_MOST_ITERATIONS = 400
_MOST_RESTARTS = 10
_SHIFT = 1e-11
_STIFF = 30  # a ratio of holding times from which sweeps alone are slow


@attrs.frozen(eq=False)
class Equations:
    """The matrix 1·wᵀ − Q, which is regular although the generator Q is not.

    It takes relative values v to the cost rates, with w·v the average cost. Its transpose takes
    the long-run distribution to w.
    """

    matrix: Any  # −Q
    weights: Floats  # w
    counts: Ints  # [state, kind]
    means: Floats  # by kind: the holding time

    @classmethod
    def of(cls, generator: Any, counts: Ints, means: Floats) -> "Equations":
        present, size = counts.any(axis=0), len(counts)
        # With w on the scale of the slowest calls, a small residual means a small error.
        weights = np.full(size, 1 / (size * means[present].max()))
        return cls(-generator.tocsr(), weights, counts[:, present], means[present])

    def solve(
        self, right: Floats, side: Side, guess: Floats | None = None, roughly: bool = False
    ) -> Floats:
        from scipy.sparse.linalg import LinearOperator, bicgstab, lgmres
        from threadpoolctl import threadpool_limits

        apply, scale, shape = self._product(side), np.linalg.norm(right), self.matrix.shape
        right, guess = right / scale, None if guess is None else guess / scale
        attempts = [
            (bicgstab, _MOST_ITERATIONS, self._cycle),
            (lgmres, _MOST_RESTARTS, self._cycle),
        ]
        if not self._is_thin and self.means.max() < _STIFF * self.means.min():
            attempts.insert(0, (bicgstab, _MOST_ITERATIONS, self._sweeps))
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            for method, most, prepare in attempts:
                check_time()
                inverse = prepare(side)
                attainable = _ROUGH if roughly else self._attainable(inverse(right))
                found, _ = method(
                    LinearOperator(shape, apply, dtype=float),
                    right,
                    guess,
                    rtol=0,
                    atol=attainable,
                    maxiter=most,
                    callback=lambda _: check_time(),
                    M=LinearOperator(shape, inverse, dtype=float),
                )
                if np.linalg.norm(apply(found) - right) <= _LENIENCE * attainable:
                    return np.asarray(found * scale)
        raise Unsupported(
            f"The equations of {len(right):,} states did not converge. Choose another --method."
        )

    def _attainable(self, solution: Floats) -> float:
        """The least residual that rounding allows for a solution of about this size."""
        rounding = _ROUNDING * float(np.linalg.norm(self.matrix.diagonal() * solution))
        return min(max(TOLERANCE, rounding), _LENIENCE * TOLERANCE)

    @property
    def _is_thin(self) -> bool:
        """Whether a complete factorisation stays sparse."""
        return len(self.means) <= 2 or len(self.counts) <= FEW_STATES

    def _product(self, side: Side) -> Callable[[Floats], Floats]:
        matrix, weights = self.matrix if side == "N" else self.matrix.T.tocsr(), self.weights
        if side == "N":
            return lambda x: matrix @ x + weights @ x
        return lambda x: matrix @ x + weights * x.sum()

    def _shifted(self) -> Any:
        from scipy import sparse

        shift = _SHIFT * max(self.matrix.diagonal().mean(), self.weights.sum())
        return self.matrix + shift * sparse.eye_array(len(self.weights))

    def _factors(self, side: Side) -> Inverse:
        """A complete factorisation, with 1·wᵀ added by the formula of Sherman and Morrison."""
        from scipy.sparse.linalg import splu

        factors = splu(self._shifted().tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        ones = np.ones(len(self.weights))
        column, row = (ones, self.weights) if side == "N" else (self.weights, ones)
        mode = factors.solve(column, side)

        def solve(x: Floats) -> Floats:
            plain = factors.solve(x, side)
            return np.asarray(plain - mode * (row @ plain) / (1 + row @ mode))

        return solve

    def _sweeps(self, side: Side) -> Inverse:
        """An incomplete factorisation."""
        from scipy import sparse

        from lossnet.tasks.control.factorisation import factorise, sweep

        def rows(triangle: Any) -> tuple[Any, Any, Floats]:
            rows = triangle.tocsr()
            return rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), rows.data

        matrix = self._shifted() if side == "N" else self._shifted().T
        lower, upper, pivots = sparse.tril(matrix, -1), sparse.triu(matrix, 1), matrix.diagonal()
        factorise(*rows(lower.multiply(upper.T)), pivots)
        down, up = (rows(part.multiply(1 / pivots[:, None])) for part in (lower, upper))

        def solve(x: Floats) -> Floats:
            x = x / pivots
            sweep(*down, x, False)
            sweep(*up, x, True)
            return np.asarray(x)

        return solve

    def _cycle(self, side: Side) -> Inverse:
        """Multigrid: sweeps settle the briefest calls, and a chain without them the others."""
        if self._is_thin:
            return self._factors(side)
        coarse, average, spread = self._without_briefest()
        if side == "T":
            average, spread = spread.T.tocsr(), average.T.tocsr()
        apply, smooth, correct = self._product(side), self._sweeps(side), coarse._cycle(side)

        def solve(right: Floats) -> Floats:
            x = smooth(right)
            x += spread @ correct(average @ (right - apply(x)))
            return np.asarray(x + smooth(right - apply(x)))

        return solve

    def _without_briefest(self) -> tuple["Equations", Any, Any]:
        """The chain of the other kinds, and the matrices that average onto it and spread back.

        The states that differ only in the briefest kind form a line. They are averaged by the
        balance of that line alone.
        """
        from scipy import sparse

        brief = int(self.means.argmin())
        others = np.delete(self.counts, brief, axis=1)
        order = np.lexsort((self.counts[:, brief], *others.T[::-1]))
        is_start = self.counts[order, brief] == 0
        starts, line = np.flatnonzero(is_start), is_start.cumsum() - 1
        ends = order[:-1], order[1:]
        up, down = (np.log(np.maximum(-self.matrix[pair], 1e-100)) for pair in (ends, ends[::-1]))
        logs = np.where(is_start, 0, np.append(0, up - down)).cumsum()
        chances = np.exp(logs - np.maximum.reduceat(logs, starts)[line])
        chances /= np.add.reduceat(chances, starts)[line]
        average = sparse.csr_array((chances, (line, order)))
        spread = sparse.csr_array((np.ones(len(order)), (order, line)))
        moves = average @ self.matrix @ spread
        moves -= sparse.diags_array(moves.diagonal())  # which has lost its digits to cancellation
        matrix = (moves - sparse.diags_array(moves.sum(axis=1))).tocsr()
        means = np.delete(self.means, brief)
        return (
            Equations(matrix, self.weights @ spread, others[order[starts]], means),
            average,
            spread,
        )
