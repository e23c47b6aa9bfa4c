import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from tests.open_chain import oracle, series_trials


@given(st.lists(st.integers(1, 9), min_size=1, max_size=9), st.integers(1, 4), st.integers(0, 6))
def test_coefficients_match_perturbation_theory(rates, ell, order):
    rates = rates[: 2 * ell + 2]
    expected = oracle.density_series(rates, ell, order + 1)
    chain = qham.OpenLASEP(rates, ell)
    exact, floats = qham.entry_series(chain, order, exact=True), qham.entry_series(chain, order)
    assert exact.density == expected[:, :-1]
    assert exact.current == list(rates[-1] * expected[-1, 1:])
    assert exact.mean_density == list(sympy.ones(1, chain.L) * exact.density / chain.L)
    density = np.array(exact.density, dtype=float)
    slack = 1e-12 * np.maximum(np.abs(density).max(axis=0), 1e-3 * (np.arange(order + 1) == 0))
    assert (np.abs(floats.density - density) <= slack).all()
    assert (np.abs(floats.current - np.array(exact.current, dtype=float)) <= slack).all()


@pytest.mark.parametrize(("L", "ell"), [(9, 1), (12, 2), (14, 3)])
def test_a_high_order_sums_to_the_exact_profile(L, ell):
    rates = np.random.default_rng(L).uniform(1, 5, L)
    profile = qham.entry_series(qham.OpenLASEP(rates, ell, 0.1), order=18).at()
    expected = oracle.density(rates, ell, 0.1)
    assert profile.density == pytest.approx(expected, rel=1e-12)
    assert profile.current == pytest.approx(rates[-1] * expected[-1], rel=1e-12)


def test_the_last_order_and_the_blocks_of_work_change_nothing(monkeypatch):
    chain = qham.OpenLASEP(np.random.default_rng(1).uniform(1, 5, 25), ell=2)
    whole = qham.entry_series(chain, 6)
    monkeypatch.setattr("qham.analysis.entry_series.expansion._COEFFICIENTS_PER_CALL", 50)
    for order in range(1, 7):
        part = qham.entry_series(chain, order).density
        assert np.allclose(part, whole.density[:, : order + 1], rtol=0, atol=1e-12)


def test_a_long_uniform_gene_keeps_its_digits():
    """Away from the exit, J = α(1 − α)/(1 + (ℓ − 1)α) and ρ = α/(1 + (ℓ − 1)α)."""
    series = qham.entry_series(qham.OpenLASEP(0.7, L=400, ell=9), order=3)
    scale = 0.7 ** np.arange(4)
    assert series.current * scale == pytest.approx([1, -9, 72, -576], rel=1e-12)
    assert series.density[200] * scale == pytest.approx([0, 1, -8, 64], rel=1e-12)


def test_symbols():
    a, b, c, alpha = sympy.symbols("a b c alpha", positive=True)
    series = qham.entry_series(qham.OpenLASEP([a, b, c], ell=2, entry=alpha), order=3)
    assert series.current[1].expand() == -1 / a - 1 / b
    assert series.density.subs({a: 2, b: 3, c: 5}) == oracle.density_series([2, 3, 5], 2, 3)
    assert repr(series) == "EntrySeries(order=3, L=3)"
    with pytest.raises(qham.ArgumentError, match="symbolic"):
        series.at(0.1)


def test_the_error_estimate_is_honest_and_useful():
    rng, ratios = np.random.default_rng(0), []
    for ell, L in [(1, 7), (2, 9), (4, 11)] * 5:
        rates = 10 ** rng.uniform(-0.7, 0.7, L)
        for load in (0.03, 0.15):
            entry = load / np.convolve(1 / rates, np.ones(ell)).max()
            expected = oracle.density(rates, ell, entry)
            for order in (1, 2, 3, 5):
                profile = qham.entry_series(qham.OpenLASEP(rates, ell), order).at(entry)
                misses = (
                    np.abs(profile.density - expected).max() / profile.density_error,
                    abs(profile.current - rates[-1] * expected[-1]) / profile.current_error,
                    abs(profile.mean_density - expected.mean()) / profile.mean_density_error,
                )
                ratios.append(misses)
    assert np.max(ratios) < 1
    assert (np.median(ratios, axis=0) > 0.05).all()


def test_the_errors_hold_on_random_chains():
    ratios = series_trials.run(series_trials.profile_trial, 150, seed=0, most_states=100)
    assert np.nanmax(ratios) < 1
    assert (np.nanmedian(ratios, axis=0) > 0.1).all()


@pytest.mark.parametrize("order", [6, 7, 8, 9])
def test_the_mean_density_allows_for_a_queue_that_reaches_the_entry(order):
    rates = [1000] * 7 + [1]
    profile = qham.entry_series(qham.OpenLASEP(rates, entry=0.15), order).at()
    miss = abs(profile.mean_density - oracle.density(rates, 1, 0.15).mean())
    assert miss < profile.mean_density_error <= profile.density_error


def test_a_far_bottleneck_is_seen_although_the_current_series_converges():
    rates = np.full(60, 10.0)
    rates[50] = 0.1
    series = qham.entry_series(qham.OpenLASEP(rates, ell=3, entry=0.2), order=4)
    assert abs(series.current[4]) * 0.2**4 < 1e-5
    assert series.error == math.inf and "too large" in repr(series)
    with pytest.raises(qham.ConvergenceError, match=r"0\.2 is too large .* below about 0\.09"):
        series.at()
    assert series.at(0.005).error < 1e-4


def lost_to_rounding(series):
    exact = qham.entry_series(series.chain, series.order, exact=True).density
    exact = np.array(exact, dtype=float)[:, 1:]
    return (np.abs(series.density[:, 1:] - exact).max(axis=0) / np.abs(exact).max(axis=0)).max()


@given(
    st.lists(st.tuples(st.integers(1, 30), st.booleans()), min_size=2, max_size=8),
    st.sampled_from([10**5, 10**9, 10**13, 10**20]),
    st.integers(1, 3),
    st.integers(2, 4),
)
def test_very_fast_sites_do_not_spoil_the_coefficients(sites, fast, ell, order):
    chain = qham.OpenLASEP([rate * fast**is_fast for rate, is_fast in sites], ell)
    assert lost_to_rounding(qham.entry_series(chain, order)) <= 1e-10


def test_a_term_that_every_run_in_floats_would_lose():
    rates = [10**20, 3, 2 * 10**20, 2, 10**20]
    expected = np.array(oracle.density_series(rates, 1, 3), dtype=float)
    found = qham.entry_series(qham.OpenLASEP(rates), 3).density
    assert found == pytest.approx(expected, rel=0, abs=1e-15)


def test_digits_lost_to_rounding_are_noticed(monkeypatch):
    rates = [Fraction(10) ** k for k in (-4, 5, 4, 5, -3, 6, -5, 4, 5, -4, 6, 3)]
    chain = qham.OpenLASEP(rates, ell=2)
    series = qham.entry_series(chain, 5, rtol=1e-3)
    assert 1e-10 < lost_to_rounding(series) < series.rounding
    assert lost_to_rounding(qham.entry_series(chain, 5)) < 1e-15
    monkeypatch.setattr("qham.analysis.entry_series.series._MOST_IN_BALLS", 0)
    with pytest.raises(qham.ConvergenceError, match="exact=True"):
        qham.entry_series(chain, 5)


@pytest.mark.parametrize(
    ("chain", "options", "error", "message"),
    [
        (qham.LASEP(L=6, N=2), {}, qham.ArgumentError, "open chain"),
        (qham.OpenLASEP([1]), {"order": -1}, qham.ArgumentError, "order"),
        (qham.OpenLASEP([1e-200]), {}, qham.ConvergenceError, "range of floats"),
        (qham.OpenLASEP([1e200]), {}, qham.ConvergenceError, "range of floats"),
        (qham.OpenLASEP(1, L=36_000, ell=9), {}, qham.TooLargeError, "lower the order"),
        (qham.OpenLASEP(1, L=3000), {"exact": True}, qham.TooLargeError, "floats"),
    ],
)
def test_refusals(chain, options, error, message):
    with pytest.raises(error, match=message):
        qham.entry_series(chain, **options)
