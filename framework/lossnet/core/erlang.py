"""Erlang's loss formula."""

import numpy as np
from numpy.typing import ArrayLike

from lossnet.core.fields import Floats

_UNDERFLOW = 1e-200  # a gamma tail below this is too near underflow to divide by
_MOST_TERMS = 200  # of the continued fraction: more is slower, and fewer less accurate


def erlang_b(servers: ArrayLike, load: ArrayLike) -> Floats:
    """The fraction of Poisson customers that `servers` lose, when offered `load` erlangs.

    Arrays broadcast. The incomplete gamma function continues it to a real number of servers.
    With none, all are lost. A negative load gives NaN.
    """
    from scipy.special import gammaincc, gammaln, xlogy

    c, a = np.broadcast_arrays(np.asarray(servers, float), np.asarray(load, float))
    tail = gammaincc(c + 1, a)
    loss = np.array(np.exp(xlogy(c, a) - a - gammaln(c + 1)) / np.maximum(tail, _UNDERFLOW))
    if (overloaded := tail < _UNDERFLOW).any():
        loss[overloaded] = _in_overload(c[overloaded], a[overloaded])
    return np.where(c <= 0, 1.0, np.minimum(loss, 1))[()]


def _in_overload(c: Floats, a: Floats) -> Floats:
    """Legendre's continued fraction for the incomplete gamma function, quick when a ≫ c."""
    rest = np.zeros_like(c)
    for n in range(_MOST_TERMS, 0, -1):
        rest = n * (c + 1 - n) / (a - c + 2 * n + rest)
    return np.asarray((a - c + rest) / a)
