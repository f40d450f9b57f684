"""The Markov solver, on independent Erlang systems, whose joint distribution is a product."""

import functools

import numpy as np
import pytest
from scipy import sparse, stats

from lossnet.core.markov.equations import Equations, Lattice
from lossnet.plugin import stationary


def erlang_systems(servers, loads, means):
    """The sparse generator, the long-run distribution, and the busy servers by state."""
    busy = np.arange(servers + 1)
    generators, laws = [], []
    for load, mean in zip(loads, means, strict=True):
        rates = sparse.diags_array(
            [np.full(servers, load / mean), busy[1:] / mean], offsets=[1, -1]
        )
        generators.append(rates - sparse.diags_array(rates.tocsr().sum(axis=1)))
        laws.append(stats.poisson.pmf(busy, load) / stats.poisson.cdf(servers, load))
    generator = functools.reduce(lambda a, b: sparse.kronsum(b, a), generators)
    counts = np.indices([servers + 1] * len(loads)).reshape(len(loads), -1).T
    return generator, functools.reduce(np.kron, laws), counts


def test_dense_and_sparse_generators_give_the_same_distribution():
    generator, truth, _ = erlang_systems(4, [2, 3], [1, 5])
    assert stationary(generator.toarray()) == pytest.approx(truth, rel=1e-10)
    assert stationary(generator) == pytest.approx(truth, rel=1e-10)
    assert stationary(sparse.csr_array((1, 1))) == [1]


@pytest.mark.parametrize("servers", [20, 70], ids=["banded", "sparse"])
def test_a_plane_of_states_keeps_the_digits_of_tiny_probabilities(servers):
    generator, truth, _ = erlang_systems(servers, [servers / 10, servers], [1, 2])
    matters = truth > 1e-35
    assert stationary(generator)[matters] == pytest.approx(truth[matters], rel=1e-7, abs=0)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_wide_chain_is_solved_by_iteration_in_any_unit_of_time(unit, monkeypatch):
    monkeypatch.delattr(Equations, "_inverse_iteration")
    generator, truth, _ = erlang_systems(14, [5, 12, 30], np.array([1, 2, 3]) * unit)
    assert stationary(generator) == pytest.approx(truth, abs=1e-12)


def test_multigrid_solves_a_stiff_chain(monkeypatch):
    monkeypatch.delattr(Equations, "_inverse_iteration")
    means = np.array([1e3, 1e-3, 1])
    generator, truth, counts = erlang_systems(14, [5, 12, 30], means)
    equations = Equations(generator, Lattice(counts, means), transposed=True)
    assert equations.distribution(1e-8) == pytest.approx(truth, abs=1e-8)
