"""Chains like planes, whose lowest eigenvalues come from a sparse factorization."""

import gc
import math
import weakref

import pytest

import qham
from qham.solvers.spectrum import dense, effort, inverses, polynomial_filters, search, shift_invert
from qham.solvers.spectrum.lowest import Search
from tests.spectrum import planes


@pytest.fixture
def by_solving(monkeypatch):
    monkeypatch.setattr(dense, "AFFORDABLE_SIZE", 0)
    monkeypatch.setattr(search, "SUBSPACE_METHODS", [dense.CHEAP_QR, shift_invert.SHIFT_INVERT])
    monkeypatch.setattr(search, "METHODS", search.METHODS[:1])


def test_the_gap_of_an_urn(by_solving):
    assert qham.gap(planes.urn(40)) == pytest.approx(6 / (40 * 39), rel=1e-10, abs=0)


def test_absorbing_states_do_not_enlarge_the_search(monkeypatch):
    counts, extend = [], Search.extend
    monkeypatch.setattr(
        Search, "extend", lambda s, n, *rest: (counts.append(n), extend(s, n, *rest))
    )
    qham.gap(planes.urn(12))
    assert counts[0] == 1


@pytest.mark.parametrize("ratio", [pytest.param(0.999, marks=pytest.mark.slow), 1.001])
def test_a_wave_behind_many_nearer_eigenvalues_is_not_missed(by_solving, ratio):
    # The clock's wave lies on Gershgorin's circle, farther out than all of the line's.
    decay = 1 - math.cos(2 * math.pi / 200)
    chain = planes.clock_and_line(200, 12, ratio * decay / (2 - 2 * math.cos(math.pi / 12)))
    assert qham.gap(chain) == pytest.approx(min(1, ratio) * decay, rel=1e-10, abs=0)


def test_a_drift_that_balancing_the_rates_does_not_remove(by_solving):
    chain, gap = planes.queue_and_fast_cycle(300)
    assert qham.gap(chain) == pytest.approx(gap, rel=1e-10, abs=0)


def test_no_factors_outlive_their_use(by_solving, monkeypatch):
    alive, counts = weakref.WeakSet(), []

    class Counted(inverses.SparseLU):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            alive.add(self)
            counts.append(len(alive))

    monkeypatch.setattr(inverses, "SparseLU", Counted)
    monkeypatch.setattr(inverses, "_MOST_KEPT", 1)
    gc.disable()
    try:
        qham.gap(planes.queue_and_fast_cycle(300)[0])
    finally:
        gc.enable()
    assert len(counts) > 2
    assert max(counts) == 1


def test_a_converging_search_is_not_cut_off(by_solving, monkeypatch):
    monkeypatch.setattr(
        search, "SUBSPACE_METHODS", [dense.CHEAP_QR, polynomial_filters.EXPONENTIAL]
    )
    monkeypatch.setattr(effort, "_MOST_WORK", 1.4e7)
    assert qham.gap(planes.urn(40)) == pytest.approx(6 / (40 * 39), rel=1e-10, abs=0)
    monkeypatch.setattr(effort, "_PART_RENEWED", 0)
    with pytest.raises(qham.ConvergenceError, match="work allowed"):
        qham.gap(planes.urn(40))


def test_a_chebyshev_polynomial_in_several_spans(by_solving, monkeypatch):
    always = polynomial_filters.CHEBYSHEV._replace(applies=None)
    monkeypatch.setattr(search, "SUBSPACE_METHODS", [dense.CHEAP_QR, always])
    monkeypatch.setattr(polynomial_filters, "_ENTRIES_PER_SPAN", 2000)
    assert qham.gap(planes.urn(40)) == pytest.approx(6 / (40 * 39), rel=1e-10, abs=0)


@pytest.mark.slow
def test_rods_whose_higher_eigenvalues_rounding_makes_up():
    # The slowest mode is bound to one corner of the plane, so a short ring has the same gap.
    p, q = [0.0823, 0.5406, 0.03755], [0.0436, 0.6492, 0.31035]
    short, long = (qham.LASEP(L=L, N=3, ell=2, p=p, q=q).tracer() for L in (80, 307))
    assert qham.gap(long) == pytest.approx(qham.gap(short), rel=1e-10, abs=0)


@pytest.mark.slow
def test_a_few_rods_with_very_unlike_rates_and_no_affordable_factors():
    """The second slowest rod is a queue that the slowest feeds. An endless one's gap is `edge`."""
    p = [0.147, 0.0577, 0.00664, 0.00941, 0.00224]
    found = qham.gap(qham.LASEP(L=44, N=5, ell=2, p=p).tracer())
    # The gaps' spectrum does not depend on the order of the rods.
    assert found == pytest.approx(qham.gap(qham.ZRP(5, 34, sorted(p))), rel=2e-10)
    edge = (p[2] ** 0.5 - p[4] ** 0.5) ** 2
    assert edge < found < 1.05 * edge
