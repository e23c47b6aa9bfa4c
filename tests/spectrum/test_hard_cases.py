"""Generators on which a plain eigensolver is silently wrong."""

from fractions import Fraction

import numpy as np
import pytest

import qham
from qham.solvers.spectrum import certificates, characteristic, dense
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.parts import Ring, split
from tests import oracle
from tests.spectrum.exact_roots import assert_lowest, assert_same, exact_eigenvalues
from tests.strategies import rod_oracle_arguments

SLOW = Fraction(1, 10**12)


def rods(L, p, q, boundary="ring", ell=1):
    model = {"L": L, "lengths": [ell] * len(p), "p": p, "q": q, "boundary": boundary}
    transitions = oracle.rod_transitions(*rod_oracle_arguments(model))
    return qham.LASEP(**model), exact_eigenvalues(*transitions)


def segment_gap(K, p, q):
    return (p**0.5 - q**0.5) ** 2 + 4 * (p * q) ** 0.5 * np.sin(np.pi / (2 * K)) ** 2


@pytest.fixture(params=["dense", "iterative"])
def method(request, monkeypatch):
    """Small chains through the iteration, with no dense method to fall back on."""
    if request.param == "iterative":
        for limit in ("CHEAP_SIZE", "CHEAP_HERMITIAN_SIZE", "AFFORDABLE_SIZE"):
            monkeypatch.setattr(dense, limit, 12)
    return request.param


@pytest.mark.parametrize("q", [0.05, 1e-9, 1e-100])
def test_strong_bias_on_a_segment(q):
    segment = qham.LASEP(L=42, N=2, ell=2, p=1, q=q, boundary="closed")
    assert qham.gap(segment) == pytest.approx(segment_gap(40, 1, q), rel=1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_the_unit_of_time_does_not_matter(unit):
    scaled = qham.spectrum(qham.LASEP(L=6, N=3, p=2 * unit, q=unit))
    assert_same(scaled / unit, qham.spectrum(qham.LASEP(L=6, N=3, p=2, q=1)))


def test_one_way_hops_on_a_segment_give_the_escape_rates():
    segment = qham.LASEP(L=16, N=5, ell=2, p=0.7, boundary="closed")
    escape = np.sort(segment.hamiltonian().diagonal())
    assert qham.spectrum(segment) == pytest.approx(escape, rel=1e-15, abs=0)


@pytest.mark.parametrize(("L", "N"), [(4, 2), (6, 3), (8, 2), (8, 4)])
def test_tasep_rings(L, N):
    ring, expected = rods(L, [1] * N, [0] * N)
    assert_same(qham.spectrum(ring), expected)


@pytest.mark.parametrize("boundary", ["ring", "closed"])
@pytest.mark.parametrize("back", [0, 1])
def test_one_very_slow_rod(boundary, back, method):
    model, expected = rods(
        5 if boundary == "ring" else 7, [SLOW, 1, 1], [back * SLOW, back, back], boundary
    )
    assert_lowest(qham.spectrum(model, 3), expected)
    assert qham.gap(model) < 1e-11
    if method == "dense":
        assert_same(qham.spectrum(model), expected)


def test_a_slow_rod_in_a_large_ring_is_a_random_walker():
    """The others queue behind it, and hardly ever block its way."""
    L, gap = 14, qham.gap(qham.LASEP(L=14, N=5, p=[1e-12, 1, 1, 1, 1]))
    assert gap == pytest.approx(1e-12 * (1 - np.cos(2 * np.pi / L)), rel=1e-10, abs=0)


@pytest.mark.parametrize(("entry", "exit"), [(1, 1), (Fraction(1, 2), Fraction(1, 2)), (SLOW, 1)])
def test_open_chains(entry, exit, method):
    chain = qham.OpenLASEP(rates=[1, 1, 1, 1, exit], ell=1, entry=entry)
    words = [format(n, "05b") for n in range(32)]
    moves = [(w, "1" + w[1:], entry) for w in words if w[0] == "0"]
    moves += [(w, w[:-1] + "0", exit) for w in words if w[-1] == "1"]
    moves += [
        (w, w[:i] + "01" + w[i + 2 :], 1) for w in words for i in range(4) if w[i : i + 2] == "10"
    ]
    expected = exact_eigenvalues(words, moves)
    assert_lowest(qham.spectrum(chain, 2), expected)
    if method == "dense":
        assert_same(qham.spectrum(chain), expected)


def test_a_periodic_chain(method):
    cycle = qham.MarkovChain([(i, (i + 1) % 300, 1) for i in range(300)])
    angles = 2 * np.pi * np.arange(-150, 150) / 300
    assert_lowest(qham.spectrum(cycle, 5), 2 * np.sin(angles / 2) ** 2 + 1j * np.sin(angles))


def test_eigenvalues_with_a_large_imaginary_part_are_not_missed(monkeypatch):
    """A fast clock beside a slow switch: its waves are far from zero, but decay the slowest."""
    monkeypatch.setattr(dense, "AFFORDABLE_SIZE", 0)
    states = [(hand, level) for hand in range(60) for level in range(12)]
    moves = [((h, n), ((h + 1) % 60, n), 100) for h, n in states]
    moves += [((h, n), (h, n + d), 7) for h, n in states for d in (1, -1) if 0 <= n + d < 12]
    clock = 100 * (1 - np.exp(2j * np.pi * np.arange(60) / 60))
    switch = 28 * np.sin(np.pi * np.arange(12) / 24) ** 2
    assert_lowest(qham.spectrum(qham.MarkovChain(moves), 6), np.add.outer(clock, switch).ravel())


@pytest.mark.parametrize("back", [0, 1])
def test_degenerate_eigenvalues_are_not_missed(back, monkeypatch):
    """Six independent three-state clocks: each slowest mode comes six times."""
    monkeypatch.setattr(dense, "AFFORDABLE_SIZE", 0)
    states = list(np.ndindex(*[3] * 6))
    moves = [
        (s, (*s[:i], (s[i] + step) % 3, *s[i + 1 :]), rate)
        for s in states
        for i in range(6)
        for step, rate in ((1, 1), (-1, back))
    ]
    phase = np.exp(2j * np.pi / 3)
    single = np.array([0, *((1 - z) + back * (1 - 1 / z) for z in (phase, 1 / phase))])
    assert_lowest(qham.spectrum(qham.MarkovChain(moves), 14), single[states].sum(axis=1))


def test_a_large_jordan_block_inside_one_class():
    """Resetting at rate 1/3 shifts the defective spectrum of a one-way line."""
    moves = [(i, i + 1, 1) for i in range(29)] + [(i, 0, Fraction(1, 3)) for i in range(30)]
    assert_same(qham.spectrum(qham.MarkovChain(moves)), [0] + [4 / 3] * 29)
    assert qham.gap(qham.MarkovChain(moves)) == pytest.approx(4 / 3, rel=1e-14)


def test_what_cannot_be_bounded_is_an_error(monkeypatch):
    monkeypatch.setattr(characteristic, "_MOST_MODULAR_PRODUCTS", 0)
    moves = [(i, i + 1, 1) for i in range(29)] + [(i, 0, Fraction(1, 3)) for i in range(30)]
    with pytest.raises(qham.ConvergenceError, match="too sensitive"):
        qham.spectrum(qham.MarkovChain(moves))


@pytest.mark.parametrize("momentum", range(8))
def test_the_characteristic_polynomial_agrees_with_floats_at_each_momentum(momentum):
    ring = qham.LASEP(L=8, N=4, p=1, q=0.3)
    [part] = split(ring.table, Ring(8, ring.translation()))
    exact = characteristic.eigenvalues(MomentumBlock(part, momentum), 1e-12)
    assert exact.relative_error() < 1e-12
    assert_same(qham.spectrum(ring, momentum=momentum), exact.values, rtol=1e-12)


@pytest.mark.parametrize("noise", [1e-12, 1e-8, 1e-5])
def test_the_bounds_hold_for_poor_eigenvectors(noise):
    ring, expected = rods(6, [1, 1, 1], [0, 0, 0])
    block = MomentumBlock(*split(ring.table, None), 0)
    rough = block.matrix.toarray() + noise * np.random.default_rng(1).normal(size=(20, 20))
    found = certificates.from_vectors(block, *np.linalg.eig(rough), None, np.inf, 1e-10)
    misses = np.abs(found.values[:, None] - expected).min(axis=1)
    assert (misses <= found.errors + 1e-15).all()
    assert np.median(found.errors) < noise


def test_the_finest_tolerance():
    model, expected = rods(7, [Fraction(7, 10)] * 2, [Fraction(1, 20)] * 2, ell=2)
    assert_same(qham.spectrum(model, rtol=1e-15), expected, rtol=1e-15)


@pytest.mark.slow
def test_hundreds_of_thousands_of_states():
    segment = qham.LASEP(L=30, N=10, ell=2, p=1, q=0.1, boundary="closed")
    assert qham.gap(segment) == pytest.approx(segment_gap(20, 1, 0.1), rel=1e-12)
    waves = qham.spectrum(qham.LSEP(L=21, N=10), 3)
    assert waves == pytest.approx([0, *[4 * np.sin(np.pi / 21) ** 2] * 2], rel=1e-12, abs=0)


@pytest.mark.slow
def test_a_large_open_chain_agrees_with_its_mirror_image():
    """Exchanging particles and holes swaps entry and exit, and renumbers every state."""
    sparse = qham.OpenLASEP(rates=[1] * 9, ell=1, entry=0.001)
    jammed = qham.OpenLASEP(rates=[1] * 8 + [0.001], ell=1, entry=1)
    assert_same(qham.spectrum(sparse, 4), qham.spectrum(jammed, 4))


def test_a_poor_scaling_is_mended(monkeypatch):
    """With slow ends a shock walks over L + 1 places, at the entry rate to first order."""
    monkeypatch.setattr(dense, "AFFORDABLE_SIZE", 0)
    chain = qham.OpenLASEP(rates=[1] * 9 + [1e-6], ell=1, entry=1e-6)
    assert qham.gap(chain) == pytest.approx(segment_gap(11, 1e-6, 1e-6), rel=1e-5, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("q", [1, 0.1])
def test_one_rod_on_a_long_segment(q):
    segment = qham.LASEP(L=20000, N=1, p=1, q=q, boundary="closed")
    assert qham.gap(segment) == pytest.approx(segment_gap(20000, 1, q), rel=1e-12, abs=0)
