"""Inverses of the matrix diag(`diagonal`) − `rates`, where `rates` is a sparse `coo_array`.

In a Markov chain the diagonal dominates, so nothing needs pivoting.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from lossnet.core.fields import Floats

Inverse = Callable[[Floats], Floats]
# LAPACK's banded solver starts sooner than SuperLU, but fills in the whole band.
WIDEST_BAND = 64
_MOST_BAND_ENTRIES = 30_000_000


def bandwidth(rates: Any) -> int:
    return int(abs(rates.row - rates.col).max(initial=0))


def complete_lu(rates: Any, diagonal: Floats) -> Inverse:
    """The exact inverse."""
    from scipy.linalg.lapack import dgbtrf, dgbtrs
    from scipy.sparse import diags_array
    from scipy.sparse.linalg import splu

    size, band = len(diagonal), bandwidth(rates)
    if band > WIDEST_BAND or 3 * band * size > _MOST_BAND_ENTRIES:
        matrix, options = diags_array(diagonal, format="csc") - rates, {"SymmetricMode": True}
        inverse: Inverse = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve
        return inverse
    height = 3 * band + 1
    places = rates.col * height + 2 * band + rates.row - rates.col
    bands = np.bincount(places, -rates.data, size * height).astype(float, copy=False)
    bands[2 * band :: height] = diagonal
    factors, pivots, _ = dgbtrf(bands.reshape(size, height).T, band, band, overwrite_ab=True)
    return lambda x: np.asarray(dgbtrs(factors, band, band, x, pivots)[0])


def incomplete_lu(rates: Any, diagonal: Floats) -> Inverse:
    """An approximate inverse, from factors that differ from the matrix only on the diagonal."""
    from scipy.sparse import tril, triu

    from lossnet.core.markov.kernels import factorise, sweep

    def rows(triangle: Any) -> tuple[Any, Any, Floats]:
        return triangle.indptr.astype(np.uint32), triangle.indices.astype(np.uint32), triangle.data

    lower, upper, pivots = tril(rates, format="csr"), triu(rates, format="csr"), diagonal.copy()
    factorise(*rows(lower.multiply(upper.T)), pivots)
    for triangle in (lower, upper):
        triangle.data /= np.repeat(pivots, np.diff(triangle.indptr))
    down, up = rows(lower), rows(upper)

    def inverse(x: Floats) -> Floats:
        x = x / pivots
        sweep(*down, x, False)
        sweep(*up, x, True)
        return np.asarray(x)

    return inverse
