"""The loops of the incomplete LU factorisation.

Triangles are in compressed rows, without the diagonal. Their indices are unsigned, which spares
numba its checks for negative ones.
"""

from typing import Any

from lossnet.core.compiling import kernel
from lossnet.core.fields import Floats


@kernel
def factorise(starts: Any, columns: Any, products: Floats, pivots: Floats) -> None:
    """Turn the diagonal into the pivots. `products` are the lower entries times their mirrors."""
    for row in range(len(pivots)):
        for entry in range(starts[row], starts[row + 1]):
            pivots[row] -= products[entry] / pivots[columns[entry]]


@kernel
def sweep(starts: Any, columns: Any, entries: Floats, x: Floats, upwards: bool) -> None:
    """Solve, in place, with the identity less a triangle."""
    for step in range(len(x)):
        row = len(x) - 1 - step if upwards else step
        total = x[row]
        for entry in range(starts[row], starts[row + 1]):
            total += entries[entry] * x[columns[entry]]
        x[row] = total
