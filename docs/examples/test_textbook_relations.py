"""Relations from the literature on exclusion processes, each exact and for all rates.

Run them with `pytest test_textbook_relations.py`.
"""

import itertools

import pytest
import sympy
from sympy import cosh, exp, log, sinh

import qham
from qham.algebra import Chain, ZeroRangeSpace, commutator, hamiltonian
from qham.testing import assert_commute, assert_equal

p, q, g = sympy.symbols("p q g", positive=True)
s, u, v = sympy.symbols("s u v", real=True)
L = 6
c = Chain(L)


def e(k):
    """The ASEP's term for one bond, with the rates e^g and e^−g."""
    right, left = (c.projector(k, old) - c.rewrite(k, old, old[::-1]) for old in ("A0", "0A"))
    return exp(g) * right + exp(-g) * left


def test_the_bonds_of_the_asep_obey_the_temperley_lieb_relations():
    assert_equal(e(1) ** 2, 2 * cosh(g) * e(1))
    assert_equal(e(1) * e(2) * e(1), e(1))
    assert_equal(e(2) * e(1) * e(2), e(2))
    assert_commute(e(1), e(3))


def test_they_give_generators_of_the_hecke_algebra():
    T1, T2 = exp(g) - e(1), exp(g) - e(2)
    assert_equal((T1 - exp(g)) * (T1 + exp(-g)), 0)
    assert_equal(T1 * T2 * T1, T2 * T1 * T2)


def test_the_yang_baxter_equation():
    def R(k, rapidity):
        return sinh(g - rapidity) + sinh(rapidity) * e(k)

    assert_equal(R(1, u) * R(2, u + v) * R(1, v), R(2, v) * R(1, u + v) * R(2, u))
    assert_equal(R(1, u) * R(1, -u), sinh(g - u) * sinh(g + u))


def test_the_asep_is_similar_to_the_xxz_chain():
    H = hamiltonian(qham.LASEP(L=30, N=15, p=exp(g), q=exp(-g), boundary="closed"))
    up, down, z = H.chain.s_plus, H.chain.s_minus, lambda k: 1 - 2 * H.chain.n(k)
    bonds = (up(k) * down(k + 1) + down(k) * up(k + 1) for k in range(1, 30))
    ising = H.chain.sum(1 - z(k) * z(k + 1) for k in range(1, 30))
    xxz = -H.chain.sum(bonds) + cosh(g) / 2 * ising + sinh(g) / 2 * (z(30) - z(1))
    U = (g * H.chain.sum(k * H.chain.n(k) for k in range(1, 31))).exp()
    assert_equal(U.inverse() * H * U, xxz)


@pytest.mark.parametrize("particles", [1, 2])
def test_the_asep_is_its_own_dual(particles):
    """Products of the Q_k evolve like the probabilities of so many particles (Schütz 1997)."""
    H = hamiltonian(qham.LASEP(L, 3, p=p, q=q, boundary="closed"))
    dual = qham.LASEP(L, particles, p=p, q=q, boundary="closed")
    Q = {k: c.n(k) * (p / q) ** c.sum(map(c.n, range(1, k))) for k in range(1, L + 1)}
    D = [c.product(Q[k] for k in state) for state in dual.basis]
    for i, rates in enumerate(dual.hamiltonian().tolist()):
        assert_equal(D[i] * H, c.sum(map(lambda rate, d: rate * d, rates, D)), summed=True)


def test_gallavotti_cohen_for_the_current_of_rods():
    H = hamiltonian(qham.LASEP(L=12, N=3, ell=3, p=p, q=q).current(), s)
    assert_equal(H.T, H.subs(s, -s - log(p / q)))


def test_gallavotti_cohen_for_a_tagged_rod_needs_a_similarity():
    H = hamiltonian(qham.LASEP(L=12, N=4, ell=2, p=p, q=q).tracer(), s)
    mirrored = H.subs(s, -s - 4 * log(p / q))
    U = (p / q) ** H.chain.sum(j * H.chain.n(j) for j in range(1, 5))
    assert_equal(H.T, U * mirrored / U)
    assert mirrored != H.T


def test_the_operators_of_the_counting_extended_hamiltonian():
    z = ZeroRangeSpace(sites=4)
    assert_equal(z.a_plus(1) * z.a_minus(1), 1)
    assert_equal(z.a_minus(1) * z.a_plus(1), z.m(1))
    assert_equal(commutator(z.x, z.x_plus), z.x_plus)
    assert_equal(commutator(z.x, z.x_minus), -z.x_minus)
    for site, counter in itertools.product([z.a_minus(1), z.a_plus(1)], [z.x, z.x_plus]):
        assert_commute(site, counter)


@pytest.mark.parametrize("boundary", ["ring", "closed"])
def test_the_extended_hamiltonian_conserves_probability_and_particles(boundary):
    z = ZeroRangeSpace(sites=4)
    H = z.H_extended(p, q, boundary=boundary)
    assert_equal(H, 0, summed=True)
    assert_commute(H, z.sum(map(z.n, range(1, 5))))
    assert_commute(H, z.x_plus)


def test_the_counter_gives_the_velocity_and_the_tilted_generator():
    z, tracer = ZeroRangeSpace(sites=4), qham.LASEP(L=12, N=4, ell=2, p=p, q=q).tracer(2)
    H = z.H_extended(p, q, rod=2)
    assert_equal(commutator(H, z.x), p * z.m(2) - q * z.m(1), summed=True)
    assert_equal(z.without_counter((s * z.x).exp() * H), hamiltonian(tracer, s))
    assert_equal(z.x**2 * z.V(p, q) ** 3, 0, summed=True)
