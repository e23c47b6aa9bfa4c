"""The Dyson terms, the extended Hamiltonian and the tilted generator, against one another."""

from fractions import Fraction
from math import factorial

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import expm
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

import qham
from tests.finite_time import oracle

TRACER = qham.LASEP(L=9, N=3, ell=2, p=0.7, q=0.3).tracer()
HALVES = oracle.counter_of([(0, 1, 1, Fraction(1, 2)), (1, 0, 2, -1), (1, 1, 0.5, 1)])
CASES = [
    (TRACER, None),
    (TRACER, "AAAAAA000"),
    (TRACER, np.arange(10) / 45),
    (qham.LASEP(L=7, lengths=[1, 3], p=[2, 1], q=0.5, boundary="closed").tracer(2), None),
    (qham.OpenLASEP([2, 1, 3], ell=2, entry=0.5).current(), ()),
    (HALVES, 0),
]
T, CUTOFF = 0.8, 24


def terms_from_extended_v(H, start, n, highest):
    """⟨s|xⁿ·(order k in V)|P, 0⟩, from the exponential of a block-bidiagonal matrix."""
    count = highest + 1
    blocks = sparse.kron(sparse.eye_array(count), H.H0)
    blocks += sparse.kron(sparse.eye_array(count, k=-1), H.V)
    vector = expm_multiply(-T * blocks.tocsr(), np.kron(np.eye(count)[0], H.with_counter(start)))
    return vector.reshape(count, -1) @ H.x.diagonal() ** n


def moments_from_tilts(x, start, order):
    """Cauchy's integral of ⟨e^(sx)⟩ over a circle of complex s."""
    H, (sources, targets, channels) = x.tilted(0).toarray(), x.model.table.edges()
    fields, values = 0.7 * np.exp(2j * np.pi * np.arange(48) / 48), []
    for s in fields:
        tilted, change = H + 0j, x.model.table.weights * (1 - np.exp(s * x.steps))
        np.add.at(tilted, (targets, sources), change[channels])
        values.append((expm(-T * tilted) @ start).sum())
    return [factorial(n) * np.mean(values / fields**n).real for n in range(1, order + 1)]


@pytest.mark.parametrize(("x", "initial"), CASES)
def test_three_routes_agree(x, initial):
    start, H = qham.evolve(x, initial, 0), x.extended_hamiltonian(CUTOFF)
    dyson = [qham.dyson_terms(x, T, n, initial=initial).sum() for n in range(1, 5)]
    final = expm_multiply(-T * H, H.with_counter(start))
    extended = [final @ H.x.diagonal() ** n for n in range(1, 5)]
    for other in (
        extended,
        moments_from_tilts(x, start, 4),
        qham.moments(x, T, 4, initial=initial),
    ):
        assert dyson == pytest.approx(other, rel=1e-10, abs=1e-13)
    assert qham.evolve(H, initial, T) == pytest.approx(final, abs=1e-13)
    tilted = expm_multiply(-T * x.tilted(0.4), start).sum()
    assert qham.generating_function(x, 0.4, T, initial=initial) == pytest.approx(tilted, rel=1e-12)
    values, probabilities = qham.distribution(x, T, initial=initial)
    on_grid = dict(zip(H.values, H.counter_distribution(final), strict=True))
    assert probabilities == pytest.approx([on_grid.get(v, 0) for v in values], abs=1e-13)


@pytest.mark.parametrize(("x", "initial"), CASES)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_terms_above_order_n_vanish(x, initial, n):
    H = x.extended_hamiltonian(cutoff=7)
    terms = terms_from_extended_v(H, qham.evolve(x, initial, 0), n, highest=n + 3)
    expected = [*qham.dyson_terms(x, T, n, initial=initial), 0, 0, 0]
    assert terms == pytest.approx(expected, rel=1e-10, abs=1e-12)


def test_the_operators_are_those_of_the_paper():
    H = TRACER.extended_hamiltonian(cutoff=3)
    assert sparse.issparse(H) and H.shape == (70, 70) and H.values.tolist() == list(range(-3, 4))
    assert abs(H.H0 + H.V - H).max() < 1e-15 and abs(H.sum(axis=0)).max() < 1e-15
    # H(0) − H(s) = (e^s − 1)·right + (e^−s − 1)·left, for the rates of rod 1's hops.
    a, b = (TRACER.tilted(0) - TRACER.tilted(sign * np.log(2)) for sign in (1, -1))
    right, left = (sparse.kron(m / 1.5, sparse.eye_array(7)) for m in (2 * a + b, a + 2 * b))
    one = sparse.eye_array(70)
    assert abs(right @ (one - H.x_plus) + left @ (one - H.x_minus) - H.V).max() < 1e-14
    inside = sparse.diags_array(1.0 * (abs(H.x.diagonal()) < 3))
    for ladder, sign in ((H.x_plus, 1), (H.x_minus, -1)):
        assert abs(H.x @ ladder - ladder @ H.x - sign * ladder @ inside).max() == 0


def test_the_edge_holds_all_that_ever_reached_it():
    H = qham.LASEP(L=4, N=1, p=1, q=1).tracer().extended_hamiltonian(cutoff=1)
    times = np.array([0, 0.5, 3])
    assert H.edge_probability(qham.evolve(H, None, times)) == pytest.approx(
        poisson.sf(0, 2 * times)
    )
