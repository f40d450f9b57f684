"""The long-run distribution of a large sparse Markov chain.

All methods work on the chain of jumps, whose matrix P is free of the unit of time. None pins a
chosen state to 1: with 100,000 servers, most states are too unlikely for a float to hold.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Floats, Ints

Solve = Callable[[Floats], Floats]

# (1 + shift) I − Pᵀ is just invertible, and its inverse turns any start into the answer.
_SHIFT = 1e-13
_MOST_INVERSIONS = 50
_NEGLIGIBLE = 1e-40
# The band is about as wide as the cuts that elimination has to fill in.
_WIDEST_BAND = 64
_WIDEST_CHEAP = 150
_WIDEST_DIRECT = 1_500
_MOST_BAND_ENTRIES = 30_000_000
_RESIDUAL = 1e-13
_RESTARTS = 8
_KRYLOV_STEPS = 300
_SWEEPS = 10


def long_run(size: int, source: Ints, target: Ints, rate: Floats) -> Floats:
    """The chances of states 0 to `size` − 1, from the rates of jumps between different states."""
    if size == 1:
        return np.ones(1)
    leaving = np.bincount(source, rate, size)
    jumps = rate / leaving[source]
    band = int(np.abs(target - source).max())
    if band <= _WIDEST_BAND and 3 * band * size <= _MOST_BAND_ENTRIES:
        visits = _inverse_iteration(size, _banded(size, source, target, jumps))
    else:
        visits = _solve_wide(_balance(size, source, target, jumps), band)
    chances = visits / leaving
    return np.asarray(chances / chances.sum())


def _solve_wide(balance: Any, band: int) -> Floats:
    size = balance.shape[0]
    # On a plane of states elimination stays cheap, and iteration is at its slowest.
    is_cheap = band <= _WIDEST_CHEAP or band * band <= 8 * size
    if not is_cheap or band > _WIDEST_DIRECT:
        try:
            return _krylov(balance)
        except Unsupported:
            if band > _WIDEST_DIRECT:
                raise
    balance.setdiag(1 + _SHIFT)
    return _inverse_iteration(size, _factorised(balance, "MMD_AT_PLUS_A"))


def _inverse_iteration(size: int, solve: Solve) -> Floats:
    """Stops when even the least likely states that matter have settled."""
    visits = np.full(size, 1 / size)
    for _ in range(_MOST_INVERSIONS):
        last, visits = visits, solve(visits)
        visits /= visits.sum()
        if np.all(np.abs(visits - last) <= 1e-9 * visits + _NEGLIGIBLE):
            return np.maximum(visits, 0)
    raise unsettled(size)


def _banded(size: int, source: Ints, target: Ints, jumps: Floats) -> Solve:
    from scipy.linalg.lapack import dgbtrf, dgbtrs

    below, above = int((target - source).max(initial=0)), int((source - target).max(initial=0))
    height = 2 * below + above + 1
    places = source * height + below + above + target - source
    bands = np.bincount(places, -jumps, size * height).reshape(size, height).T
    bands[below + above] = 1 + _SHIFT
    factors, pivots, _ = dgbtrf(bands, below, above, overwrite_ab=True)
    return lambda vector: np.asarray(dgbtrs(factors, below, above, vector, pivots)[0])


def _balance(size: int, source: Ints, target: Ints, jumps: Floats) -> Any:
    """I − Pᵀ."""
    from scipy.sparse import csc_array, eye_array

    places = (target.astype(np.int32), source.astype(np.int32))
    return eye_array(size, format="csc") - csc_array((jumps, places), shape=(size, size))


def _factorised(matrix: Any, order: str) -> Solve:
    """The diagonal dominates each column, so there is no need to pivot."""
    from scipy.sparse.linalg import splu

    solve: Solve = splu(matrix, order, diag_pivot_thresh=0, options={"SymmetricMode": True}).solve
    return solve


def _krylov(balance: Any) -> Floats:
    """BiCGSTAB on the fixed point of symmetric Gauss–Seidel sweeps."""
    from scipy.sparse import tril, triu
    from scipy.sparse.linalg import LinearOperator, bicgstab

    size = balance.shape[0]
    forward = _factorised(tril(balance, format="csc"), "NATURAL")
    backward = _factorised(triu(balance, format="csc"), "NATURAL")

    def sweep(visits: Floats) -> Floats:
        # With a unit diagonal, one product serves for both halves of a sweep.
        return backward(forward(balance @ visits))

    def relaxed(visits: Floats) -> Floats:
        """Plain sweeps wash rounding noise out of the unlikely states."""
        for _ in range(_SWEEPS):
            visits = np.abs(visits - 0.9 * sweep(visits))
        return np.asarray(visits / visits.sum())

    visits = relaxed(np.full(size, 1 / size))
    for _ in range(_RESTARTS):
        # The added term makes the system regular, and the solution's sum 1.
        system = LinearOperator(
            balance.shape, lambda x, v=visits: sweep(x) + v * x.sum(), dtype=float
        )
        found, _ = bicgstab(system, visits, visits, rtol=_RESIDUAL / 10, maxiter=_KRYLOV_STEPS)
        if np.isfinite(found).all():
            visits = relaxed(found)
        if np.abs(balance @ visits).sum() <= _RESIDUAL:
            return visits
    raise unsettled(size)


def unsettled(size: int) -> Unsupported:
    return Unsupported(
        f"The equations of this Markov chain of {size:,} states did not converge, as happens when "
        "its time scales lie very far apart. Simulate it with --evaluator fast."
    )
