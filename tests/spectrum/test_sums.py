"""The eigenvalues of sums of independent chains, against the sums of their exact eigenvalues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.solvers.spectrum import search
from tests.independent_chains import Independent
from tests.spectrum import sums

SEEDS = st.integers(0, 2**32)
STURDY = [sums.mixed, sums.copies, sums.waves, sums.reversible, sums.nearly_reversible]


@pytest.mark.parametrize("seed", [0, 1, 4])
@pytest.mark.parametrize("kind", STURDY)
def test_the_iteration_finds_the_lowest_sums(monkeypatch, kind, seed):
    monkeypatch.delattr(search.Search, "_dense")
    assert sums.trial(kind, seed, states=600) <= 1


@pytest.mark.parametrize(
    ("kind", "seed"),
    [(sums.far_from_normal, 1), (sums.far_from_normal, 4), (sums.decoy, 1), (sums.decoy, 4)],
)
def test_the_iteration_far_from_normal(monkeypatch, kind, seed):
    monkeypatch.delattr(search.Search, "_dense")
    assert sums.trial(kind, seed, states=600) <= 1


@pytest.mark.parametrize("kind", [sums.far_from_normal, sums.decoy])
@settings(max_examples=6)
@given(seed=SEEDS)
def test_sensitive_eigenvalues_add(kind, seed):
    assert sums.trial(kind, seed, states=1) <= 1


@pytest.mark.parametrize("kind", STURDY)
@settings(max_examples=3)
@given(seed=SEEDS)
def test_whole_spectra_add(kind, seed):
    parts = kind(np.random.default_rng(seed), 40)
    found, expected = qham.spectrum(Independent(parts)), sums.eigenvalues(parts)
    assert len(found) == len(expected)
    assert sums.miss(found, expected, 1e-10) <= 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", STURDY)
def test_sums_too_large_for_dense_methods(kind, seed):
    assert sums.trial(kind, seed, states=4100) <= 1
