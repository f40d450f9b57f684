"""The Erlang fixed point: links refuse independently, each offered what the others let through."""

import numpy as np

from lossnet.plugin import Floats, inlined, kernel
from lossnet_plugins.circuit.methods.routes import Routes, Solution
from lossnet_plugins.numerics.kaufman_roberts import fill_blocking

TOLERANCE = 1e-10  # accuracy against sweeps
# Sweeps of each sort before the next, dearer method is tried.
_PLAIN_SWEEPS = 300
_DAMPED_SWEEPS = 1_000
_MOST_UNKNOWNS = 1_000  # for Powell's method, whose work is cubic in them


class FixedPoint:
    """The state of the iteration, by kind of visit. Each solution starts from the last one."""

    def __init__(self, routes: Routes, tolerance: float = TOLERANCE) -> None:
        self.routes, self.tolerance = routes, tolerance
        self.offered, self.refused = np.zeros((2, len(routes.kind_link)))
        self.admitted = np.ones(len(routes.kind_link))

    def solve(self, capacity: Floats) -> bool:
        """Find the fixed point at this capacity by link, and say whether it converged."""
        if self._sweep(capacity, _PLAIN_SWEEPS):
            return True
        # Calls of several sizes can make the sweeps cycle, and overloaded links make them crawl.
        if self._sweep(capacity, _DAMPED_SWEEPS, step=0.5):
            return True
        return len(self.offered) <= _MOST_UNKNOWNS and self._find_root(capacity)

    def solution(self) -> Solution:
        routes = self.routes
        refused, admitted = self.refused[routes.kind], self.admitted[routes.kind]
        with np.errstate(divide="ignore"):
            lost = 0.0 - np.expm1(routes.along_routes(np.add, np.log1p(-refused)))
        return Solution(lost, routes.along_routes(np.multiply, admitted), refused)

    def _sweep(self, capacity: Floats, sweeps: int, step: float = 1.0) -> bool:
        state = self.offered, self.refused, self.admitted
        return _iterate(self.routes, capacity, *state, sweeps, step, self.tolerance)

    def _find_root(self, capacity: Floats) -> bool:
        from scipy.optimize import root

        is_open = self.admitted > 0

        def change(logs: Floats) -> Floats:
            self.admitted[is_open] = np.exp(np.minimum(logs, 1))
            self._sweep(capacity, 1)
            return np.asarray(np.log(np.maximum(self.admitted[is_open], 1e-300)) - logs)

        before = self.admitted.copy()
        change(root(change, np.log(before[is_open]), tol=1e-14).x)
        if self._sweep(capacity, _PLAIN_SWEEPS):
            return True
        self.admitted[:] = before
        return self._sweep(capacity, 1)


@inlined
def fill_link_blocking(
    routes: Routes, link: int, offered: Floats, capacity: float, refused: Floats, admitted: Floats
) -> None:
    """Fill in the probabilities of one link's kinds of visit, under the loads `offered` to them."""
    at = slice(routes.first_kind[link], routes.first_kind[link + 1])
    units, reserves = routes.kind_units[at], routes.kind_reserve[at]
    fill_blocking(offered[at], units, reserves, capacity, refused[at], admitted[at])


@kernel
def _iterate(
    routes: Routes,
    capacity: Floats,
    offered: Floats,
    refused: Floats,
    admitted: Floats,
    sweeps: int,
    step: float,
    tolerance: float,
) -> bool:
    """Update the links in turn, each from the newest values of the others.

    With calls of one unit this is coordinate descent on a convex function (Kelly, 1986), so it
    converges, where updating all links at once can oscillate for ever.
    """
    thinned = np.empty(len(offered))
    for sweep in range(sweeps):
        is_settled = sweep > 0
        for link in range(len(capacity)):
            begin, end = routes.first_kind[link], routes.first_kind[link + 1]
            for kind in range(begin, end):
                thinned[kind] = 0.0
            for at in range(routes.first_at[link], routes.first_at[link + 1]):
                visit = routes.at_links[at]
                route = routes.owner[visit]
                load = routes.load[route]
                for other in range(routes.first[route], routes.first[route + 1]):
                    if other != visit:
                        load *= admitted[routes.kind[other]]
                thinned[routes.kind[visit]] += load
            has_moved = sweep == 0
            for kind in range(begin, end):
                has_moved |= abs(thinned[kind] - offered[kind]) > tolerance * thinned[kind]
            if has_moved:
                is_settled = False
                for kind in range(begin, end):
                    is_damped = step < 1 and thinned[kind] > 0
                    offered[kind] = thinned[kind] + is_damped * (1 - step) * (
                        offered[kind] - thinned[kind]
                    )
                fill_link_blocking(routes, link, offered, capacity[link], refused, admitted)
        if is_settled:
            return True
    return False
