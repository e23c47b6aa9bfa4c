"""Chains like planes, whose lowest eigenvalues come from a sparse factorization."""

import math

import pytest

import qham
from qham.solvers.spectrum import dense, search, shift_invert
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
