"""Relative values that fit Howard's equations in least squares (Rummukainen, Chapter 5).

With c units busy, each column of QX is a polynomial in the counts. So the normal equations are a
sum over c of Bᵀ·G·B, where B holds those polynomials' coefficients, and G the sums of products of
their monomials.
"""

import itertools
import math
from collections import Counter
from typing import Any, Literal

import attrs
import numpy as np

from lossnet import Unsupported
from lossnet.plugin import Bools, Floats, ValueFormula
from lossnet_plugins.control.methods.links import Link
from lossnet_plugins.control.methods.moments import Monomial, Weights, moments

BasisName = Literal[
    "piecewise-constant", "piecewise-linear", "quadratic", "quadratic-cross", "cubic"
]
MOST_ENTRIES = 20_000_000  # of any one array: reach against memory
MOST_MONOMIALS = 500  # the work for each occupancy grows with their square
_RIDGES = (1e-13, 1e-11, 1e-9, 1e-7)  # tried in turn: a larger one is safer, and biases more
_REFINEMENTS = 3  # more remove more of the ridge's bias, and hold the idle unknowns less


@attrs.frozen
class Basis:
    """Monomials. If `is_piecewise`, each has a coefficient for every number of units busy."""

    monomials: tuple[Monomial, ...]
    is_piecewise: bool

    @classmethod
    def named(cls, name: BasisName, kinds: int) -> "Basis":
        linear = [(k,) for k in range(kinds)]
        squares = [(k, k) for k in range(kinds)]
        crosses = itertools.islice(itertools.combinations(range(kinds), 2), MOST_MONOMIALS)
        monomials: dict[str, list[Any]] = {
            "piecewise-constant": [()],
            "piecewise-linear": [(), *linear],
            "quadratic": linear + squares,
            "quadratic-cross": [*linear, *squares, *crosses],
            "cubic": linear + squares + [(k, k, k) for k in range(kinds)],
        }
        return cls(tuple(monomials[name]), name.startswith("piecewise"))


@attrs.frozen(eq=False)
class NormalEquations:
    """The parts of equation 5.13. Unknowns go by units busy, and then by monomial."""

    band: Floats  # XᵀQᵀQX: entry [i - j, j] is that of row i and column j, for i ≥ j
    ones: Floats  # XᵀQᵀ1
    costs: Floats  # XᵀQᵀr
    states: float  # 1ᵀ1
    total_cost: float  # 1ᵀr


def fit(
    link: Link, admitted: Bools, name: BasisName, weights: Weights, average: float | None
) -> ValueFormula:
    """Values for the decisions `admitted`, whose lost reward is fitted too unless it is given."""
    basis = Basis.named(name, len(link.units))
    equations = normal_equations(link, admitted, basis, weights)
    by_average, by_costs = _solve(equations.band, np.array([equations.ones, equations.costs]))
    if average is None:
        unexplained = equations.states - equations.ones @ by_average
        average = (equations.total_cost - equations.ones @ by_costs) / unexplained
    coefficients = (average * by_average - by_costs).reshape(-1, len(basis.monomials))
    terms = np.zeros((len(basis.monomials), max(*map(len, basis.monomials), 1)), np.int64)
    for term, monomial in zip(terms, basis.monomials, strict=True):
        term[: len(monomial)] = np.add(monomial, 1)
    return ValueFormula(
        kind=link.traffic.kind,
        units=link.units,
        terms=terms,
        coefficients=np.broadcast_to(coefficients, (link.capacity + 1, len(terms))),
    )


def normal_equations(
    link: Link, admitted: Bools, basis: Basis, weights: Weights
) -> NormalEquations:
    width, levels = len(basis.monomials), link.capacity + 1
    _require_small(len(link.units) * width, MOST_MONOMIALS * 30)
    monomials, columns, by_rate = _drifts(link, basis)
    reach = int(abs(columns).max()) if basis.is_piecewise else 0  # a margin, so that indices fit
    unknowns = width * levels if basis.is_piecewise else width
    depth = int(np.ptp(columns)) + 1
    _require_small(depth * (unknowns + 2 * reach) + levels * len(monomials) ** 2 // 4, MOST_ENTRIES)
    sums = moments(link, weights)
    products: dict[Monomial, int] = {}
    product = [
        [products.setdefault(tuple(sorted(a + b)), len(products)) for b in monomials]
        for a in monomials
    ]
    totals = np.column_stack([sums.mean(each) * sums.weight for each in products])
    rates = np.column_stack([np.ones(levels), link.inflow(admitted)])
    band = np.zeros((depth, unknowns + 2 * reach))
    (ones, costs), cost = np.zeros((2, band.shape[1])), link.cost(admitted)
    row, column = np.tril_indices(len(columns))
    diagonal = columns[row] - columns[column]
    for busy in np.flatnonzero(sums.weight):
        drift = np.tensordot(rates[busy], by_rate, 1)
        weighted = totals[busy][product] @ drift
        places = columns + reach + busy * width * basis.is_piecewise
        band[diagonal, places[column]] += (drift.T @ weighted)[row, column]
        ones[places] += weighted[0]
        costs[places] += weighted[0] * cost[busy]
    inside = slice(reach, reach + unknowns)
    if basis.is_piecewise:  # a count that is always 0 has a column of zeros, but for rounding
        is_present = np.column_stack([sums.mean(each) > 0 for each in basis.monomials])
        band[0, inside] *= is_present.ravel()
    return NormalEquations(
        band[:unknowns, inside], ones[inside], costs[inside], sums.weight.sum(), sums.weight @ cost
    )


def _drifts(link: Link, basis: Basis) -> tuple[list[Monomial], Any, Floats]:
    """The rows of QX as polynomials: their monomials, their columns, and their coefficients.

    Columns count from the first unknown of the state's own occupancy. Coefficients are shaped
    [1 + kinds, monomial, column]: those of departures, then those of each kind's inflow.
    """
    entries: Counter[tuple[int, Monomial, int]] = Counter()
    for k in np.flatnonzero(link.units <= link.capacity).tolist():
        jump = int(link.units[k]) * len(basis.monomials) * basis.is_piecewise
        for j, monomial in enumerate(basis.monomials):
            for sign, factor in ((1, ()), (-1, (k,))):
                source = 1 + k if sign > 0 else -1 - k
                entries[source, tuple(sorted(monomial + factor)), j] -= 1
                for term, count in _shifted(monomial, k, sign):
                    entries[source, tuple(sorted(term + factor)), j + sign * jump] += count
    kept = {key: count for key, count in entries.items() if count}
    monomials = sorted({(), *(monomial for _, monomial, _ in kept)})
    columns = sorted({*range(len(basis.monomials)), *(column for _, _, column in kept)})
    _require_small(len(monomials), MOST_MONOMIALS)
    _require_small((1 + len(link.units)) * len(monomials) * len(columns), MOST_ENTRIES)
    row, place = ({key: n for n, key in enumerate(keys)} for keys in (monomials, columns))
    by_rate = np.zeros((1 + len(link.units), len(monomials), len(columns)))
    for (source, monomial, column), count in kept.items():
        rate = 1 if source > 0 else link.ending[-1 - source]
        by_rate[max(source, 0), row[monomial], place[column]] += count * rate
    return monomials, np.array(columns), by_rate


def _shifted(monomial: Monomial, kind: int, by: int) -> list[tuple[Monomial, int]]:
    """The terms of a monomial in which the count of one kind is changed `by` one."""
    power, rest = monomial.count(kind), tuple(k for k in monomial if k != kind)
    return [(rest + (kind,) * j, math.comb(power, j) * by ** (power - j)) for j in range(power + 1)]


def _require_small(size: int, most: int) -> None:
    if size > most:
        raise Unsupported(
            "The link has too many classes or units for this basis. "
            "Choose a smaller one, as in --set basis=quadratic, or --method krishnan-hubner."
        )


def _solve(band: Floats, rights: Floats) -> Floats:
    """Solutions of the equations, which are singular: some unknowns only repeat others.

    Scaling evens out the numbers of states, a slight ridge holds the idle unknowns near 0, and
    refinement takes the ridge's bias back out of the rest.
    """
    from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

    scale = np.where(band[0] > 0, band[0], np.inf) ** -0.5
    for offset, diagonal in enumerate(band):
        diagonal[: len(scale) - offset] *= scale[: len(scale) - offset] * scale[offset:]
    for ridge in _RIDGES:
        band[0] = 1 + ridge
        try:
            factor = cholesky_banded(band, lower=True)
        except LinAlgError:
            continue
        found = np.zeros(rights.T.shape)
        for _ in range(_REFINEMENTS):
            found = cho_solve_banded((factor, True), (rights * scale).T + ridge * found)
        return np.asarray(found.T * scale)
    raise Unsupported("The normal equations are too ill-conditioned. Choose another basis.")
