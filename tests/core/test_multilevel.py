"""Planes and metastable chains, by each method that is meant for them."""

import logging
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from scipy import sparse
from scipy.sparse.linalg import eigs

import qham
from qham.solvers.stationary import cumulant_series
from qham.theory import tracer_diffusion, tracer_velocity
from tests import hard_chains, methods
from tests import independent_chains as chains
from tests.independent_chains import Independent


def close(expected, rel=1e-10):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=0)


def assert_sums_by_aggregation(parts):
    model = Independent(parts)
    with pytest.MonkeyPatch.context() as patch:
        methods.only(patch, "multilevel")
        assert np.abs(qham.stationary(model) - chains.stationary(parts)).sum() < 1e-10
        found, right = qham.cumulants(model.counter(), 2), chains.cumulants(parts, 2)
        assert found == pytest.approx(right, rel=1e-10, abs=1e-22)
        top = qham.perron(model.counter(), -0.3)
        assert top.lower <= chains.scgf(parts, -0.3) <= top.upper


@settings(max_examples=5)
@given(chains.parts(1000, slowest=1e-16))
def test_aggregation_on_sums_of_chains(parts):
    assert_sums_by_aggregation(parts)


@pytest.mark.slow
@settings(max_examples=8)
@given(chains.parts(20_000, slowest=1e-16))
def test_aggregation_on_large_sums_of_chains(parts):
    assert_sums_by_aggregation(parts)


@pytest.mark.parametrize(
    ("L", "p"),
    [
        (10, 0.1),
        (10, 1e-4),
        *(pytest.param(*each, marks=pytest.mark.slow) for each in [(16, 0.1), (17, 0.001)]),
    ],
)
def test_a_current_against_the_bias(monkeypatch, L, p):
    methods.only(monkeypatch, "multilevel")
    right = hard_chains.current_against_the_bias(L, p)
    gas = hard_chains.against_the_bias(L, p)
    assert qham.cumulants(gas.current(), 1) == close([right])
    assert qham.density(gas)[-1] == close(right)


@pytest.mark.parametrize(
    ("L", "p"),
    [
        (12, 0.04),
        *(
            pytest.param(L, p, marks=pytest.mark.slow)
            for L in (14, 16)
            for p in (0.2, 0.1, 0.05, 0.02, 0.003)
        ),
    ],
)
def test_aggregation_takes_over_from_sweeps_that_have_left_nonsense(monkeypatch, L, p):
    methods.only(monkeypatch, "BiCGStab", "multilevel")
    found = qham.cumulants(hard_chains.against_the_bias(L, p).current(), 1)
    assert found == close([hard_chains.current_against_the_bias(L, p)])


def test_the_top_eigenvalue_beside_deep_wells(monkeypatch):
    x = hard_chains.against_the_bias(10, 1e-3).current()
    eliminated = qham.scgf(x, [-0.7, 0.3])
    methods.only(monkeypatch, "multilevel")
    assert qham.scgf(x, [-0.7, 0.3]) == close(eliminated, rel=2e-10)


@pytest.mark.parametrize("q", [0, 0.3])
def test_each_algebraic_multigrid_on_three_rods(monkeypatch, q):
    methods.only(monkeypatch, "algebraic")
    expected = [formula(80, 3, 1, 1, q) for formula in (tracer_velocity, tracer_diffusion)]
    x = qham.LASEP(80, 3, q=q).tracer()
    assert qham.cumulants(x) == close(expected)
    top = eigs(-x.tilted(0.01), 1, sigma=0.02, return_eigenvectors=False)
    assert qham.scgf(x, 0.01) == close(top[0].real, rel=1e-9)


def test_multigrid_and_elimination_agree_on_a_queue(monkeypatch):
    chain, _ = hard_chains.tandem_queue(31)
    eliminated = qham.stationary(chain)
    methods.only(monkeypatch, "algebraic")
    assert np.abs(qham.stationary(chain) - eliminated).sum() < 2e-10


@pytest.mark.parametrize("shape", [(100, 100), pytest.param((30, 30, 30), marks=pytest.mark.slow)])
def test_the_top_eigenvector_of_a_rough_grid_sits_in_one_trap(shape):
    rates = hard_chains.rough_grid(shape, seed=1)
    activity = qham.MarkovChain(rates, convention="rows").counter(np.ones(rates.nnz))
    tilted = math.exp(-0.2) * rates - sparse.diags_array(rates.sum(axis=1))
    top = eigs(tilted, 1, sigma=0, return_eigenvectors=False)
    assert qham.scgf(activity, -0.2) == close(top[0].real, rel=1e-9)


def test_a_refusal_says_what_was_tried(monkeypatch):
    methods.only(monkeypatch, "BiCGStab")
    with pytest.raises(qham.ConvergenceError, match="tried: BiCGStab, BiCGStab through plateaus"):
        qham.stationary(hard_chains.against_the_bias(8, 1e-9))


def test_three_metastable_branches():
    chain, branches = hard_chains.three_branches(3000)
    shares = np.bincount(branches, qham.stationary(chain))
    assert shares == close([0.35105538, 0.49255987, 0.15638475], rel=1e-7)


@pytest.mark.slow
def test_a_large_plane_goes_to_multigrid(caplog):
    caplog.set_level(logging.INFO, "qham")
    found = qham.cumulants(hard_chains.three_rods(1000).tracer())
    assert found == close([0.5372093023255863, 0.5790697674418304], rel=1e-8)
    chain, customers = hard_chains.tandem_queue(511)
    assert qham.stationary(chain) @ customers == close(511.8289923574143, rel=1e-9)
    assert caplog.text.count("trying algebraic multigrid") == 2
    assert "GTH" not in caplog.text


@pytest.mark.slow
def test_a_condensate_by_aggregation_and_by_elimination():
    x = qham.ZRP(4, 45, g=lambda n: 1 / n, right=[1, 0.9, 0.8, 1.1]).current()
    found = []
    for name in "multilevel", "GTH":
        with pytest.MonkeyPatch.context() as patch:
            methods.only(patch, name)
            found.append(qham.cumulants(x, 4))
    assert found[0] == close(found[1], rel=2e-10)


@pytest.mark.slow
def test_cumulants_beside_deep_wells_and_their_limit(monkeypatch):
    x = hard_chains.against_the_bias(9, Fraction(1, 8192)).current()
    right = qham.cumulants(x, 3, exact=True)
    methods.only(monkeypatch, "multilevel")
    assert qham.cumulants(x, 3) == close(right)
    monkeypatch.setattr(cumulant_series, "_DEEPEST_WELL", 1e13)
    with pytest.raises(qham.ConvergenceError, match="too deep for 32 digits"):
        qham.cumulants(x, 3)
