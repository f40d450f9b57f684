"""A Markov chain's long-run distribution, and its relative values under given costs."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lossnet.core.deadline import check_time
from lossnet.core.errors import Unsupported
from lossnet.core.fields import Floats, Ints
from lossnet.core.markov.factorisation import Inverse, bandwidth, complete_lu, incomplete_lu

# A complete factorisation never stalls, but its fill grows with the states and the bandwidth.
FEW_STATES = 1_500
_NARROW_BAND = 150
WIDEST_DIRECT = 1_500  # the last resort, once iteration has failed
# Added to the diagonal to make it regular. More is safer from rounding, and converges slower.
_INVERSION_SHIFT, _PRECONDITIONER_SHIFT = 1e-13, 1e-11
# More steps reach stiffer chains, and take longer to give up on the hopeless ones.
_MOST_INVERSIONS, _BICGSTAB_STEPS, _BICGSTAB_RUNS, _LGMRES_CYCLES = 50, 400, 6, 10
_ROUNDING = 1e-15  # the least residual that floats allow, as a share of the flows
_WORST_RESIDUAL = 1e-6  # where rounding leaves more, an answer is refused rather than trusted
_LENIENCE = 100  # how far the true residual may be above the one that the iteration aimed for
_MARGIN = 10  # without multigrid, slow modes settle only this far below the aim. More is slower
_STIFF = 30  # the ratio of holding times from which multigrid repays its setting up
_SWEEPS = 10  # more wash more rounding noise out of the unlikely states
_NEGLIGIBLE = 1e-40  # smaller probabilities need not settle, which saves inversions


class Lattice(NamedTuple):
    """What the states are, where they count calls. With it, stiff chains are solved too."""

    counts: Ints  # [state, kind]
    means: Floats  # by kind: the holding time


def stationary(generator: Any) -> Floats:
    """The long-run distribution of an irreducible Markov chain.

    `generator` is a small dense matrix, or a scipy sparse array of any size, whose diagonal is
    ignored. Raises `Unsupported` if the equations of a sparse one do not converge.
    """
    if not isinstance(generator, np.ndarray):
        return Equations(generator, transposed=True).distribution()
    equations = generator.T / (abs(generator).max() or 1)
    equations[0] = 1
    return _normalised(np.linalg.solve(equations, np.eye(len(generator))[0]))


class Equations:
    """The matrix 1·wᵀ − Q, or its transpose, which is regular although the generator Q is not.

    It takes relative values v to the cost rates, with w·v the average cost. Its transpose takes
    the long-run distribution to w. Only the rates off the diagonal of `generator` are read.
    """

    def __init__(
        self,
        generator: Any,
        lattice: Lattice | None = None,
        transposed: bool = False,
        weights: Floats | None = None,
    ) -> None:
        from scipy.sparse import coo_array

        moves, size = generator.tocoo(), generator.shape[0]
        kept = (moves.row != moves.col) & (moves.data > 0)
        rate, ends = moves.data[kept], [index[kept].astype(np.int32) for index in moves.coords]
        self.rates = coo_array((rate, ends[::-1] if transposed else ends), shape=moves.shape)
        self.leaving = np.bincount(ends[0], rate, size).astype(float, copy=False)
        if weights is None:
            # With w on the scale of the slowest calls, a small residual means a small error.
            pace = 1 / lattice.means.max() if lattice else self.leaving.mean()
            weights = np.full(size, pace / size)
        self.size, self.lattice, self.transposed, self.weights = size, lattice, transposed, weights

    def distribution(self, tolerance: float = 0.0) -> Floats:
        """The long-run distribution, if `transposed`. No state is pinned: most may underflow."""
        if self.size == 1:
            return np.ones(1)
        if self._is_thin:
            return self._inverse_iteration()
        try:
            start = self._smoothed(np.full(self.size, 1 / self.size))
            return self._smoothed(self.solve(self.weights, start, tolerance))
        except Unsupported:
            if bandwidth(self.rates) > WIDEST_DIRECT:
                raise
            return self._inverse_iteration()

    def solve(self, right: Floats, guess: Floats | None, tolerance: float) -> Floats:
        """Iterate until the residual is `tolerance` times `right`, or as small as floats allow."""
        from scipy.sparse.linalg import LinearOperator
        from threadpoolctl import threadpool_limits

        scale, operator = np.linalg.norm(right), functools.partial(LinearOperator, self.rates.shape)
        right, best, least = right / scale, None if guess is None else guess / scale, np.inf
        with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
            for method, steps, inverse in self._methods():
                flows = np.linalg.norm(self.leaving * (inverse(right) if best is None else best))
                aim = max(tolerance, min(_ROUNDING * float(flows), _WORST_RESIDUAL))
                found, _ = method(
                    operator(self._product, dtype=float),
                    right,
                    best,
                    rtol=0,
                    atol=aim if self.lattice else aim / _MARGIN,
                    maxiter=steps,
                    callback=lambda _: check_time(),
                    M=operator(inverse, dtype=float),
                )
                if (residual := np.linalg.norm(self._product(found) - right)) <= _LENIENCE * aim:
                    return np.asarray(found * scale)
                if residual < least:
                    best, least = found, float(residual)
        raise self._not_converged()

    def _methods(self) -> Iterator[tuple[Any, int, Inverse]]:
        """Krylov methods with their most steps and their preconditioners, the cheapest first."""
        from scipy.sparse.linalg import bicgstab, lgmres

        check_time()
        if self.lattice is None:
            yield from [(bicgstab, _BICGSTAB_STEPS, self._sweep)] * _BICGSTAB_RUNS
            return
        if not self._is_thin and self.lattice.means.max() < _STIFF * self.lattice.means.min():
            yield bicgstab, _BICGSTAB_STEPS, self._sweep
        cycle = self._multigrid()
        yield bicgstab, _BICGSTAB_STEPS, cycle
        yield lgmres, _LGMRES_CYCLES, cycle

    @property
    def _is_thin(self) -> bool:
        """Whether a complete factorisation stays sparse, as it does on a plane of states."""
        if self.lattice:
            return len(self.lattice.means) <= 2 or self.size <= FEW_STATES
        return bandwidth(self.rates) <= min(
            max(_NARROW_BAND, (8 * self.size) ** 0.5), WIDEST_DIRECT
        )

    def _inverse_iteration(self) -> Floats:
        """The shifted matrix is barely regular, so its inverse turns any start into the answer."""
        check_time()
        inverse = complete_lu(self.rates, (1 + _INVERSION_SHIFT) * self.leaving)
        visits = np.full(self.size, 1 / self.size)  # of the jump chain, so free of the unit of time
        for _ in range(_MOST_INVERSIONS):
            last, visits = visits, self.leaving * inverse(visits)
            visits /= visits.sum()
            if np.all(np.abs(visits - last) <= 1e-9 * visits + _NEGLIGIBLE):
                return _normalised(visits / self.leaving)
        raise self._not_converged()

    def _smoothed(self, chances: Floats) -> Floats:
        """The distribution after a few damped sweeps."""
        for _ in range(_SWEEPS):
            chances = np.abs(chances - 0.9 * self._sweep(self._matrix @ chances))
        return _normalised(chances)

    @functools.cached_property
    def _matrix(self) -> Any:
        """−Q, or its transpose."""
        from scipy.sparse import diags_array

        return diags_array(self.leaving, format="csr") - self.rates

    def _product(self, x: Floats) -> Floats:
        rank_one = self.weights * x.sum() if self.transposed else self.weights @ x
        return np.asarray(self._matrix @ x + rank_one)

    @property
    def _shifted(self) -> Floats:
        """The diagonal of −Q, raised just enough for it to be factorised."""
        pace = float(max(self.leaving.mean(), self.weights.sum()))
        return np.asarray(self.leaving + _PRECONDITIONER_SHIFT * pace)

    @functools.cached_property
    def _sweep(self) -> Inverse:
        return incomplete_lu(self.rates, self._shifted)

    def _direct(self) -> Inverse:
        """A complete factorisation, with 1·wᵀ added by the formula of Sherman and Morrison."""
        inverse, ones = complete_lu(self.rates, self._shifted), np.ones(self.size)
        column, row = (self.weights, ones) if self.transposed else (ones, self.weights)
        mode = inverse(column)

        def corrected(x: Floats) -> Floats:
            plain = inverse(x)
            return np.asarray(plain - mode * (row @ plain) / (1 + row @ mode))

        return corrected

    def _multigrid(self) -> Inverse:
        """Sweeps settle the briefest kind of call, and a chain without it settles the others.

        The states that differ only in that kind form a line. They are averaged by the balance
        of that line alone.
        """
        from scipy.sparse import csr_array

        if self.lattice is None or self._is_thin:
            return self._direct()
        counts, means = self.lattice
        rates, brief = (self.rates.T if self.transposed else self.rates).tocsr(), means.argmin()
        others = np.delete(counts, brief, axis=1)
        order = np.lexsort((counts[:, brief], *others.T[::-1]))
        is_start = counts[order, brief] == 0
        starts, line = np.flatnonzero(is_start), is_start.cumsum() - 1
        ends = order[:-1], order[1:]
        up, down = (np.log(np.maximum(rates[pair], 1e-100)) for pair in (ends, ends[::-1]))
        logs = np.where(is_start, 0, np.append(0, up - down)).cumsum()
        chances = np.exp(logs - np.maximum.reduceat(logs, starts)[line])
        chances /= np.add.reduceat(chances, starts)[line]
        average = csr_array((chances, (line, order)))
        spread = csr_array((np.ones(self.size), (order, line)))
        lines = Lattice(others[order[starts]], np.delete(means, brief))
        coarse = Equations(average @ rates @ spread, lines, self.transposed, self.weights @ spread)
        correct = coarse._multigrid()
        if self.transposed:
            average, spread = spread.T.tocsr(), average.T.tocsr()

        def cycle(right: Floats) -> Floats:
            x = self._sweep(right)
            x += spread @ correct(average @ (right - self._product(x)))
            return np.asarray(x + self._sweep(right - self._product(x)))

        return cycle

    def _not_converged(self) -> Unsupported:
        return Unsupported(
            f"The equations of a Markov chain of {self.size:,} states did not converge, as happens "
            "when its time scales lie very far apart. Choose another method."
        )


def _normalised(weights: Floats) -> Floats:
    chances = np.maximum(weights, 0)
    return np.asarray(chances / chances.sum())
