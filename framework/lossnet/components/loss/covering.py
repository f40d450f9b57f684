"""The cheapest shifts that put enough servers on duty: the set covering of Dantzig (1954)."""

import contextlib
import ctypes
import os
import threading
from collections.abc import Iterator

import numpy as np

from lossnet.components.loss.stretches import stretches_of
from lossnet.components.region import Region
from lossnet.core.fields import Floats
from lossnet.network.network import Network

# Of branch and bound, which nothing can interrupt. Shifts without breaks need just one node. More
# may find a cheaper start for others, but delay a time limit or Ctrl-C.
_MOST_NODES, _MOST_SECONDS = 200, 2.0
_SHORTFALL = 10.0  # for a missing server, in servers on the dearest shift. Less would leave gaps
_redirecting = threading.Lock()


def covering(network: Network, need: Floats) -> Floats:
    """The cheapest allocation with `need`, shaped [part, station], on duty throughout each part.

    It comes as near as the bounds and the shifts allow. If that is over a limit, all shifts are
    scaled down alike, so that no part goes without.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    layout, region, stretches = network.layout, Region.of(network), stretches_of(network)
    most = np.zeros((len(stretches.on), layout.stations))
    np.maximum.at(most, stretches.pattern, np.ceil(need[stretches.part] - 1e-9))
    at, decision = np.nonzero(on := stretches.on * (most[:, stretches.station] > 0))
    needed, row = np.unique(at * layout.stations + stretches.station[decision], return_inverse=True)
    if not (rows := len(needed)):
        return region.low
    serving = sparse.coo_array((on[at, decision], (row, decision)), (rows, len(region.low)))
    price = region.cost / (region.cost.max() or 1) + 1e-6  # nor are free servers wasted
    with_shortfall = sparse.hstack([serving, sparse.eye_array(rows)])
    low, high = np.append(region.low, [0] * rows), np.append(region.high, [np.inf] * rows)
    with _output_to_stderr():
        found = milp(
            np.append(price, np.full(rows, _SHORTFALL)),
            constraints=LinearConstraint(with_shortfall, most.ravel()[needed]),
            integrality=np.arange(len(price) + rows) < len(price),
            bounds=Bounds(low, high),
            options={"node_limit": _MOST_NODES, "time_limit": _MOST_SECONDS},
        )
    return region.round(region.ample if found.x is None else found.x[: len(price)].round()) + 0.0


@contextlib.contextmanager
def _output_to_stderr() -> Iterator[None]:
    """HiGHS's branch and bound can print from C whatever its options, which would spoil JSON.

    The descriptor is the whole process's, so what other threads print meanwhile goes there too.
    """
    with _redirecting, contextlib.ExitStack() as undo:
        with contextlib.suppress(OSError):  # a stream may be closed
            undo.callback(os.close, kept := os.dup(1))
            undo.callback(os.dup2, kept, 1)
            undo.callback(ctypes.CDLL("ucrtbase" if os.name == "nt" else None).fflush, None)
            os.dup2(2, 1)
        yield
