"""The eigenvalues of sums of independent chains, against the sums of their exact eigenvalues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.solvers.spectrum import dense, polynomial_filters, search, shift_invert
from qham.solvers.spectrum.block import MomentumBlock
from tests.independent_chains import Independent
from tests.spectrum import sums

SEEDS = st.integers(0, 2**32)
# It asks for decay rates of 10⁻¹⁴ and of 0.2 at once.
TWO_SCALES = (sums.nearly_reversible, 2)


@pytest.mark.parametrize("seed", [0, 1, 4])
@pytest.mark.parametrize("kind", sums.STURDY)
def test_the_iteration_finds_the_lowest_sums(monkeypatch, kind, seed):
    monkeypatch.delattr(MomentumBlock, "dense")
    assert sums.trial(kind, seed, states=600) <= 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [(sums.far_from_normal, 1), (sums.far_from_normal, 4), (sums.decoy, 1), (sums.decoy, 4)],
)
def test_the_iteration_far_from_normal(monkeypatch, kind, seed):
    monkeypatch.delattr(MomentumBlock, "dense")
    assert sums.trial(kind, seed, states=600) <= 1


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 3, 4, 5))]
)
@pytest.mark.parametrize("kind", [sums.mixed, sums.copies, sums.waves])
@pytest.mark.parametrize("method", [polynomial_filters.CHEBYSHEV, shift_invert.SHIFT_INVERT])
def test_the_methods_for_large_blocks_find_the_lowest_sums(monkeypatch, method, kind, seed):
    monkeypatch.setattr(dense, "AFFORDABLE_SIZE", 0)
    monkeypatch.setattr(polynomial_filters, "_LARGE_SIZE", 0)
    monkeypatch.setattr(
        search, "SUBSPACE_METHODS", [dense.CHEAP_QR, method, polynomial_filters.EXPONENTIAL]
    )
    monkeypatch.setattr(polynomial_filters, "_give_way_to_factors", lambda *_: None)
    assert sums.trial(kind, seed, states=300) <= 1


@pytest.mark.parametrize("kind", sums.SENSITIVE)
@settings(max_examples=6)
@given(seed=SEEDS)
def test_sensitive_eigenvalues_add(kind, seed):
    assert sums.trial(kind, seed, states=1) <= 1


@pytest.mark.parametrize(
    ("seed", "states"),
    [(140, 1), (192, 1), (227, 1), (258, 1)]
    + [pytest.param(seed, 260, marks=pytest.mark.slow) for seed in (140, 192)],
)
def test_a_gap_that_rounding_carries_past_a_sturdy_eigenvalue(seed, states):
    parts = sums.decoy(np.random.default_rng(seed), states)
    expected = np.sort(sums.eigenvalues(parts).real)[1]
    assert qham.gap(Independent(parts)) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.parametrize("kind", sums.STURDY)
@settings(max_examples=3)
@given(seed=SEEDS)
def test_whole_spectra_add(kind, seed):
    parts = kind(np.random.default_rng(seed), 40)
    found, expected = qham.spectrum(Independent(parts)), sums.eigenvalues(parts)
    assert len(found) == len(expected)
    assert sums.miss(found, expected, 1e-10) <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "seed"),
    [(kind, seed) for kind in sums.STURDY for seed in range(3) if (kind, seed) != TWO_SCALES],
)
def test_sums_too_large_for_dense_methods(kind, seed):
    assert sums.trial(kind, seed, states=4100) <= 1


@pytest.mark.slow
def test_modes_of_two_far_scales_are_refused_together_and_the_slow_ones_found_alone():
    parts, k, _ = sums.draw(*TWO_SCALES, states=4100)
    with pytest.raises(qham.ConvergenceError, match="a smaller k"):
        qham.spectrum(Independent(parts), k)
    assert sums.miss(qham.spectrum(Independent(parts), 5), sums.eigenvalues(parts), 1e-10) <= 1
