"""One rate far below or far above the others, in blocks that are solved by iteration."""

from fractions import Fraction

import numpy as np
import pytest

import qham
from qham.solvers.spectrum import dense, double_double_search, effort, search, shift_invert
from qham.solvers.spectrum.subspace import InvariantSubspace
from tests.spectrum.exact_roots import assert_lowest, exact_eigenvalues


def open_chain(sites, entry):
    words = [format(n, f"0{sites}b") for n in range(2**sites)]
    moves = [(w, "1" + w[1:], entry) for w in words if w[0] == "0"]
    moves += [(w, w[:-1] + "0", 1) for w in words if w[-1] == "1"]
    for i in range(sites - 1):
        moves += [(w, w[:i] + "01" + w[i + 2 :], 1) for w in words if w[i : i + 2] == "10"]
    return words, moves


def side_by_side(first, second):
    """Two independent chains, whose eigenvalues add."""
    moves = [((a, s), (b, s), rate) for a, b, rate in first[1] for s in second[0]]
    moves += [((s, a), (s, b), rate) for a, b, rate in second[1] for s in first[0]]
    sums = np.add.outer(exact_eigenvalues(*first), exact_eigenvalues(*second))
    return qham.MarkovChain(moves), sums.ravel()


@pytest.fixture
def iterative(monkeypatch):
    for limit in ("CHEAP_SIZE", "CHEAP_HERMITIAN_SIZE", "AFFORDABLE_SIZE"):
        monkeypatch.setattr(dense, limit, 12)


@pytest.fixture
def in_double_double(iterative, monkeypatch):
    monkeypatch.setattr(InvariantSubspace, "enclose", lambda *_: np.linalg.inv([[0]]))


@pytest.fixture
def by_solving(iterative, monkeypatch):
    monkeypatch.setattr(search, "SUBSPACE_METHODS", [dense.CHEAP_QR, shift_invert.SHIFT_INVERT])


def test_a_very_slow_entry(iterative):
    entry = Fraction(1, 10**12)
    expected = exact_eigenvalues(*open_chain(6, entry))
    assert_lowest(qham.spectrum(qham.OpenLASEP([1] * 6, entry=entry), 2), expected)


def test_double_double_finds_both_copies_of_an_eigenvalue(in_double_double):
    chain, expected = side_by_side(*[open_chain(4, Fraction(1, 1000))] * 2)
    assert_lowest(qham.spectrum(chain, 3), expected)


@pytest.mark.parametrize("momentum", [0, 6])
def test_double_double_agrees_with_the_dense_method_on_a_ring(momentum, request):
    ring = qham.LASEP(L=12, N=6, p=Fraction(7, 10), q=Fraction(1, 30))
    expected = qham.spectrum(ring, momentum=momentum)
    request.getfixturevalue("in_double_double")
    assert_lowest(qham.spectrum(ring, 3, momentum=momentum), expected)


def test_a_refusal_does_not_quote_the_accuracy_of_an_earlier_check(iterative, monkeypatch):
    monkeypatch.setattr(double_double_search, "_MOST_VALUES", -1)
    with pytest.raises(qham.ConvergenceError, match="too sensitive") as refusal:
        qham.gap(qham.OpenLASEP([1] * 10, entry=1e-8))
    assert "0.0e+00" not in str(refusal.value)


@pytest.mark.parametrize("method", ["iterative", "by_solving"])
def test_a_very_fast_entry(method, request):
    request.getfixturevalue(method)
    expected = exact_eigenvalues(*open_chain(6, 10**6))
    assert_lowest(qham.spectrum(qham.OpenLASEP([1] * 6, entry=1e6), 3), expected)


def test_solving_does_not_miss_a_slow_wave_far_from_zero(by_solving):
    clock = range(30), [(hand, (hand + 1) % 30, 3) for hand in range(30)]
    chain, expected = side_by_side(clock, open_chain(4, 10**6))
    assert_lowest(qham.spectrum(chain, 6), expected)


def test_a_stiff_symmetric_block(by_solving):
    line = range(40), [(a, b, 1) for i in range(39) for a, b in ((i, i + 1), (i + 1, i))]
    switch = range(3), [(a, b, 10**7) for a in range(3) for b in range(3) if a != b]
    chain, expected = side_by_side(line, switch)
    assert_lowest(qham.spectrum(chain, 4), expected)


def test_a_search_that_runs_out_of_work_says_what_it_tried(iterative, monkeypatch):
    monkeypatch.setattr(effort, "_MOST_WORK", 1e6)
    with pytest.raises(qham.ConvergenceError, match="after trying Krylov–Schur on a polynomial"):
        qham.gap(qham.OpenLASEP([1] * 8, entry=1e9))


def test_a_gap_below_rounding_is_named(iterative, monkeypatch):
    monkeypatch.setattr(search, "METHODS", search.METHODS[:1])
    with pytest.raises(qham.ConvergenceError, match="below the rounding of the fastest rate"):
        qham.gap(qham.ZRP(2, 40, g=lambda n: 1 / n**3, right=[1, 0.9]))
