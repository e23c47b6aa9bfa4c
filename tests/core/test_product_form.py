"""The weights that a zero-range pattern proposes, and the bound that judges any weights."""

import logging
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.numerics.double_double import Scaled, to_double_doubles
from qham.solvers.stationary import null_vector, rerouting
from tests import hard_chains
from tests import independent_chains as chains
from tests.core.test_elimination import exact_weights, worst_error

MODELS = [
    qham.LASEP(L=9, N=3, ell=2, p=[1, 0.5, 2], q=[0.25, 0, 3]),
    qham.LASEP(L=8, N=3, lengths=[1, 2, 1], p=[1, 0.5, 2]),
    qham.ZRP(4, 5, right=[1, 0, 0.5, 2], left=[0.5, 1, 3, 0.25], g=lambda n: min(n, 3) ** 2),
    qham.ZRP(3, 6, g=lambda n: Fraction(1, n)),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_the_proposal_is_the_stationary_state(model, caplog):
    right = np.array(qham.stationary(model, exact=True), dtype=float).ravel()
    caplog.set_level(logging.INFO, "qham")
    assert qham.stationary(model) == pytest.approx(right, rel=1e-14, abs=0)
    assert "product form" in caplog.text
    assert "linear solves" not in caplog.text


@pytest.mark.parametrize("most_moves", [0, math.inf])
def test_a_wrong_proposal_is_caught(monkeypatch, most_moves):
    def spoiled(generator):
        weights = propose(generator)
        weights.mantissas[0, 0] *= 1 + 1e-6
        return weights

    propose, model = null_vector.product_weights, MODELS[2]
    right = np.array(qham.stationary(model, exact=True), dtype=float).ravel()
    monkeypatch.setattr(null_vector, "product_weights", spoiled)
    monkeypatch.setattr(null_vector, "_MOST_REROUTED_MOVES", most_moves)
    assert qham.stationary(model) == pytest.approx(right, rel=1e-10, abs=0)


def test_a_condensate_behind_a_barrier_beyond_floats():
    """The weights Π n! span 10³⁷⁵, and by symmetry each site has a third of the particles."""
    assert qham.density(qham.ZRP(3, 210, g=lambda n: Fraction(1, n) ** 4)) == pytest.approx(
        [70] * 3
    )


def test_orbits_weigh_by_their_length():
    flow = qham.ZRP(4, 6, g=lambda n: Fraction(1, n), left=0.25).current()
    right = np.array(qham.cumulants(flow, 3, exact=True), dtype=float)
    assert qham.cumulants(flow, 3) == pytest.approx(right, rel=1e-12)


@settings(max_examples=15)
@given(chains.parts(60, slowest=1e-40), st.integers(0, 2**32), st.sampled_from([0, 1e-18, 1e-9]))
def test_the_bound_covers_a_well_that_is_too_heavy(parts, seed, size):
    """Such an error shows only in the slow flows, far below the rounding of the fast ones."""
    model, right = chains.Independent(parts), exact_weights(parts)
    digits = np.indices(model.shape).reshape(len(parts), -1)
    slowest = int(np.argmin([max(move[2] for move in part) for part in parts]))
    factors = size * np.random.default_rng(seed).random(model.shape[slowest])
    values = [w * (1 + Fraction(factors[d])) for w, d in zip(right, digits[slowest], strict=True)]
    weights = Scaled(to_double_doubles(values), np.zeros(len(values), dtype=np.int64))
    bound = rerouting.bound(model.table.outgoing, model.table.dd_rates, weights).error
    assert worst_error(weights.mantissas, right) <= bound < 1e6 * size + 1e-22


@pytest.mark.slow
def test_weights_that_span_more_than_floats():
    velocity = qham.cumulants(hard_chains.three_rods(1000).tracer(), 1)
    assert velocity == pytest.approx([0.5372093023255863], rel=1e-10)
