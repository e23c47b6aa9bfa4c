"""Models as operators, against their own matrices; operators in `spectrum` and `correlation`."""

import itertools
from fractions import Fraction

import networkx
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham import ArgumentError
from qham.algebra import Chain, TwoSpeciesSpace, ZeroRangeSpace, commutator, hamiltonian
from qham.solvers.spectrum import general
from qham.testing import assert_equal

p, q, s = sympy.symbols("p q s", positive=True)
FIELD = sympy.log(2)


def check(*counters):
    for counter in counters:
        assert hamiltonian(counter, FIELD).matrix(counter) == counter.tilted(FIELD)
        assert hamiltonian(counter, s).subs(s, 0) == hamiltonian(counter.model)


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize(("L", "ell"), [(1, 1), (2, 1), (4, 1), (3, 2), (6, 2), (7, 3)])
def test_like_rods_on_every_sector(L, ell, boundary):
    for N in range((L - (boundary == "ring" and ell > 1)) // ell + 1):
        rods = qham.LASEP(L, N, ell, 3, 5, boundary=boundary)
        bonds = {1, L - 1, L} & set(range(1, L + (boundary == "ring")))
        check(rods.current(), rods.activity(), *map(rods.current, bonds))
        check(*map(rods.tracer, range(1, N + 1)))


def test_unlike_rods_on_a_segment_and_their_gaps_on_a_ring():
    rods = {"L": 9, "lengths": [1, 3, 2], "p": [2, p, 3], "q": [q, 0, 5]}
    segment = qham.LASEP(**rods, boundary="closed")
    check(segment.tracer(2), segment.current(4), qham.LASEP(**rods).tracer(3))


@pytest.mark.parametrize(("L", "ell"), [(1, 1), (4, 1), (2, 2), (2, 5), (5, 2), (7, 3)])
def test_open_chains(L, ell):
    gene = qham.OpenLASEP(list(range(2, L + 2)), ell, entry=p)
    check(gene.activity(), *map(gene.current, range(L + 1)))


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize("g", [None, lambda n: n, lambda n: Fraction(1, min(n, 2))])
def test_zero_range_processes_on_every_sector(g, boundary):
    for sites, particles in itertools.product([1, 2, 3], [0, 1, 4]):
        zrp = qham.ZRP(sites, particles, [2, 3, 5][:sites], 7, g=g, boundary=boundary)
        check(zrp.current(), zrp.activity(), *map(zrp.current, range(1, sites)))


def test_lattice_gases():
    hops = {"A0 -> 0A": p, "0A -> A0": [1, 2, 3, 0], "AB -> BA": 2}
    ring = qham.LatticeGas(4, hops, counts={"A": 2, "B": 1})
    ends = qham.LatticeGas(3, {"A0 -> 0A": 1}, left={"0 -> A": p}, right={"A -> 0": q})
    started = qham.LatticeGas(rules={"AA0 -> 0AA": 2}, start="AA0AA00")
    star = qham.LatticeGas(graph=networkx.star_graph(3), rules={"A0 -> AA": 2, "A -> 0": 1})
    check(ring.current(), ring.current(2, "A"), ends.current(), ends.current(1), started.current(3))
    check(star.activity(), star.counter("A -> 0"))


def test_rates_that_follow_no_local_rule():
    ring = qham.LASEP(7, 2, 2, 0.7, 0.3)
    for counter in (ring.activity(), ring.tracer()):
        driven = qham.doob_transform(counter, 0.5)
        assert hamiltonian(driven).matrix(driven) == driven.hamiltonian(exact=True)


def test_long_chains_need_no_basis():
    rods = qham.LASEP(80, 20, 2, p, q)
    gas = qham.LatticeGas(80, {"AA0 -> 0AA": p, "0AA -> AA0": q})
    assert hamiltonian(rods.activity(), s) == hamiltonian(gas.activity(), s)
    asep = qham.LatticeGas(80, {"A0 -> 0A": p, "0A -> A0": q})
    assert hamiltonian(qham.LASEP(80, 40, 1, p, q).current(7), s) == hamiltonian(asep.current(7), s)
    H = hamiltonian(qham.ZRP(60, 1000, q, p))
    assert H.chain.H_zrp(p, q) == H
    assert commutator(H, H.chain.sum(map(H.chain.n, range(1, 61)))) == 0


@pytest.mark.parametrize(
    ("subject", "message"),
    [
        (qham.LASEP(6, lengths=[1, 2]), "which rod is which"),
        (qham.LASEP(6, 2, p=[1, 2]).current(), "which rod is which"),
        (qham.LASEP(6, 2).tagged(), "which rod is which"),
        (qham.LASEP(6, 3, 2), "no hole"),
        (qham.MarkovChain([(0, 1, 1), (1, 0, 1)]), "no sites"),
        ("A0 -> 0A", "must be a model"),
    ],
)
def test_what_words_cannot_describe(subject, message):
    with pytest.raises(ArgumentError, match=message):
        hamiltonian(subject)


def test_a_field_needs_a_counter():
    with pytest.raises(ArgumentError, match="tilts a counter"):
        hamiltonian(qham.LASEP(4, 2), s)


def test_the_spectrum_of_a_generator_keeps_its_promise():
    rods = qham.LASEP(L=42, N=2, ell=2, p=1, q=0.05, boundary="closed")
    assert qham.gap(hamiltonian(rods), on=rods) == pytest.approx(0.6041650147649764, rel=1e-10)
    zrp = qham.ZRP(3, 4, 0.7, 0.3)
    assert qham.spectrum(hamiltonian(zrp), on=zrp) == pytest.approx(qham.spectrum(zrp), rel=1e-10)
    assert qham.spectrum(hamiltonian(qham.LSEP(3, 1)), k=5).tolist() == [0, 0, 0, 0, 3]


@pytest.mark.parametrize("field", [0.3, -2, 1e-9, 20])
def test_a_tilted_generator_has_minus_the_scgf_lowest(field):
    tracer = qham.LASEP(L=16, N=5, ell=2, p=1, q=0).tracer()
    (lowest,) = qham.spectrum(hamiltonian(tracer, field), k=1, on=tracer)
    assert lowest == pytest.approx(-qham.scgf(tracer, field), rel=2e-10, abs=0)


def test_a_tilt_that_is_a_similarity_leaves_the_spectrum():
    rods = qham.LASEP(L=12, N=3, ell=2, p=1, q=0.05, boundary="closed")
    tilted = qham.spectrum(hamiltonian(rods.current(), 3 + 1j), on=rods)
    assert tilted == pytest.approx(qham.spectrum(rods), rel=2e-10, abs=0)


def test_the_casimir_operator_has_whole_multiplets():
    space = TwoSpeciesSpace(K=4, ell=2)
    values = qham.spectrum(space.casimir, on="rods")
    assert values == pytest.approx([0] * 2 + [2] * 9 + [6] * 5, rel=1e-10, abs=0)


@pytest.mark.parametrize("method", general.METHODS, ids=lambda method: method.name)
@given(st.integers(0, 10**6))
def test_each_method_finds_the_eigenvalues_that_a_matrix_was_built_from(method, seed):
    random, c = np.random.default_rng(seed), Chain(2)
    values, words = sorted(random.integers(-3, 4, 4).tolist()), list(c.full)
    lower, upper = (sympy.Matrix(np.tril(random.integers(-3, 4, (4, 4)), -1)) for _ in range(2))
    basis = (sympy.eye(4) + lower) * (sympy.eye(4) + upper.T)
    entries = (basis * sympy.diag(*values) * basis.inv()).todok().items()
    operator = c.sum(entry * c.rewrite(1, words[j], words[i]) for (i, j), entry in entries)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(general, "METHODS", (method, general.METHODS[2]))
        assert qham.spectrum(operator) == pytest.approx(values, rel=1e-10, abs=0)


def test_a_tiny_eigenvalue_keeps_its_digits():
    c, tiny = Chain(1), Fraction(1, 10**20)
    operator = tiny + 30 * c.v(1) - 29 * c.n(1) + 6 * c.s_plus(1) - 145 * c.s_minus(1)
    assert qham.spectrum(operator) == pytest.approx([1e-20, 1], rel=1e-10, abs=0)


@pytest.mark.slow
def test_hundreds_of_degenerate_eigenvalues_and_zero_modes():
    c = Chain(10)
    spins = sorted(map(sum, itertools.product([-1, 1], repeat=10)))
    field = c.sum(c.s_plus(k) + c.s_minus(k) for k in range(1, 11))
    assert qham.spectrum(field) == pytest.approx(spins, rel=1e-10, abs=0)
    c = Chain(12)
    hops = c.sum(c.rewrite(k, "A0", "0A") for k in range(1, 12))
    fermions = itertools.combinations(2 * np.cos(np.pi * np.arange(1, 13) / 13), 6)
    found = qham.spectrum(hops + hops.T, on=c.sector({"A": 6}))
    assert found == pytest.approx(sorted(map(sum, fermions)), abs=1e-12)
    assert (found == 0).sum() == 20


def test_the_lowest_of_a_strong_tilt_needs_no_digits_of_the_others():
    ring = qham.LASEP(10, 5)
    (lowest,) = qham.spectrum(hamiltonian(ring.current(), -4), k=1, on=ring)
    assert lowest == pytest.approx(-qham.scgf(ring.current(), -4), rel=2e-10)


def test_a_defective_eigenvalue_is_right_or_refused():
    c = Chain(3)
    nilpotent = c.sum(c.s_plus(k) - c.s_minus(k) + c.v(k) - c.n(k) for k in (1, 2, 3))
    assert qham.spectrum(nilpotent + 2).tolist() == [2] * 8
    with pytest.raises(qham.ConvergenceError, match="defective"):
        qham.spectrum(nilpotent * sympy.sqrt(2) + 1)


def test_operators_as_observables():
    ring, c, times = qham.LASEP(8, 2, 2, 0.7, 0.3), Chain(8), [0, 0.5, 3]

    def covers(site):
        return lambda state: ring.basis.word(state)[site - 1] == "A"

    found = qham.correlation(ring, c.n(3), c.n(1), times, connected=True)
    assert (found == qham.correlation(ring, covers(3), covers(1), times, connected=True)).all()
    space, segment = TwoSpeciesSpace(K=4, ell=2), qham.LSEP(6, 2, 2, boundary="closed")
    found = qham.correlation(segment, space.n_tilde(2), space.identity, times, initial="AAAA00")
    assert found == pytest.approx(qham.algebra.mean_Q(space, "AAAA00", times)[:, 1], rel=1e-9)
    assert_equal(space.H_rod, segment.hamiltonian(), on=segment)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qham.spectrum(p * Chain(2).n(1)), "subs"),
        (lambda: qham.spectrum(Chain(2).n(1), k=5), "only 4"),
        (lambda: qham.spectrum(Chain(2).n(1), momentum=1), "needs a model"),
        (lambda: qham.spectrum(ZeroRangeSpace(2).m(1)), "infinitely many"),
        (lambda: qham.spectrum(qham.LASEP(4, 2), on="full"), "has its own"),
        (lambda: qham.gap(Chain(2).n(1)), "only a generator"),
        (lambda: qham.correlation(qham.LASEP(4, 2), *[Chain(4).s_plus(1)] * 2, 1), "not diagonal"),
        (lambda: qham.correlation(qham.LASEP(4, 2), *[Chain(5).n(1)] * 2, 1), "has 5 sites"),
        (lambda: qham.correlation(qham.LASEP(4, 2), *[p * Chain(4).n(1)] * 2, 1), "symbolic"),
        (lambda: qham.correlation(qham.LASEP(4, 2), *[1j * Chain(4).n(1)] * 2, 1), "real"),
        (lambda: qham.correlation(qham.ZRP(4, 2), *[Chain(4).n(1)] * 2, 1), "ZeroRangeSpace"),
        (lambda: qham.correlation(qham.LASEP(4, 2), *[ZeroRangeSpace(2).n(1)] * 2, 1), "gaps"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()
