"""Sums of independent small chains: λ(s) adds and the vectors multiply, at any size."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.solvers.perron import eigenvalue
from qham.solvers.perron.bicgstab_steps import _BicgstabSteps
from tests import independent_chains as chains
from tests import methods
from tests.independent_chains import PRECISE, Independent
from tests.large_deviations.oracle import perron_vectors

tilts = st.sampled_from([-3, 1e-12, 1, -0.3, -1e-9, 1e-4])


def assert_enclosed_by_iteration(parts, s):
    steps, solve = [], _BicgstabSteps.__call__
    with pytest.MonkeyPatch.context() as patch:
        methods.iterating_first(patch)
        patch.setattr(_BicgstabSteps, "__call__", lambda *given: steps.append(1) or solve(*given))
        top = qham.perron(Independent(parts).counter(), s)
    assert top.lower <= chains.scgf(parts, s) <= top.upper
    assert top.upper - top.lower <= 1e-10 * abs(top.value)
    assert steps or not top.value


@settings(max_examples=10)
@given(chains.parts(500), tilts)
def test_the_bounds_enclose_the_sum(parts, s):
    assert_enclosed_by_iteration(parts, s)


@pytest.mark.slow
@settings(max_examples=20)
@given(chains.parts(3000), tilts | st.sampled_from([-20, 8]))
def test_the_bounds_enclose_the_sum_on_thousands_of_states(parts, s):
    assert_enclosed_by_iteration(parts, s)


@settings(max_examples=4)
@given(chains.parts(500), tilts)
def test_every_entry_of_the_vectors_is_a_product(parts, s):
    top = qham.perron(Independent(parts).counter(), s)
    lefts, rights = zip(*(perron_vectors(part, s) for part in parts), strict=True)
    np.testing.assert_allclose(top.left, chains.product(lefts), rtol=1e-10)
    np.testing.assert_allclose(top.right, chains.product(rights), rtol=1e-10)


@settings(max_examples=3)
@given(chains.parts(500), st.sampled_from([1e-12, 0.3, -1e-7]))
def test_the_rate_function_in_30_digits(parts, s):
    """j is the float nearest to λ′(s), so I(j) is s·j − λ(s) but for a term of second order."""
    h = PRECISE.mpf(1e-15)
    below, value, above = (chains.scgf(parts, s + k * h) for k in (-1, 0, 1))
    slope, curvature = (above - below) / (2 * h), (above - 2 * value + below) / h**2
    j = float(slope)
    right = PRECISE.mpf(s) * j - value + (j - slope) ** 2 / (2 * curvature)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(eigenvalue, "_MOST_BALL_ENTRIES", 0)
        found = qham.rate_function(Independent(parts).counter(), j)
    assert found == pytest.approx(float(right), rel=1e-10, abs=0)
