import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import qham
from tests.open_chain import oracle, series_trials

RATES = [2, 1, 3, 0.5, 1, 2, 4, 1.5]


@pytest.fixture
def no_exact(monkeypatch):
    """Treat small chains as large, so that brute force can check the choice."""
    monkeypatch.setattr("qham.analysis.open_profile.exact._QUICK_STATES", 1)


def assert_within_errors(profile, entry, slack=1):
    expected = oracle.density(RATES, 2, entry)
    assert np.abs(profile.density - expected).max() <= slack * profile.density_error
    assert abs(profile.current - RATES[-1] * expected[-1]) <= slack * profile.current_error
    assert abs(profile.mean_density - expected.mean()) <= slack * profile.mean_density_error


@pytest.mark.parametrize("method", ["exact", "series", "simulate"])
def test_each_method_lies_within_its_errors(method):
    profile = qham.open_profile(qham.OpenLASEP(RATES, 2, 0.1), method=method)
    assert profile.method == method and profile.error <= 0.01
    assert_within_errors(profile, 0.1, slack=1.5 if method == "simulate" else 1)


@pytest.mark.parametrize(
    ("entry", "rtol", "method"), [(0.05, None, "series"), (2, None, "simulate"), (2, 1e-8, "exact")]
)
def test_auto_goes_by_the_accuracy_reached(no_exact, entry, rtol, method):
    profile = qham.open_profile(qham.OpenLASEP(RATES, 2, entry), rtol=rtol)
    assert profile.method == method
    assert_within_errors(profile, entry, slack=1.5)


def test_auto_goes_by_size():
    assert qham.open_profile(qham.OpenLASEP(1, L=30, ell=5, entry=1e-3)).method == "exact"
    profile = qham.open_profile(qham.OpenLASEP(10, L=36_000, ell=9, entry=1e-3))
    assert profile.method == "series"
    expected = 10 * qham.theory.open_phase(1e-4, 1, ell=9).current
    assert abs(profile.current - expected) < profile.current_error < 0.01 * expected


def test_no_entry_gives_an_empty_chain():
    for method in ("exact", "series", "simulate"):
        profile = qham.open_profile(qham.OpenLASEP(RATES, 2, 0), method=method)
        assert (profile.current, profile.mean_density, profile.error) == (0, 0, 0)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"method": "guess"}, qham.ArgumentError, "method"),
        ({"method": "exact", "order": 3}, qham.ArgumentError, "order is for the series"),
        ({"order": 0}, qham.ArgumentError, "at least 1"),
        ({"max_hops": 0}, qham.ArgumentError, "max_hops"),
        ({"method": "exact"}, qham.TooLargeError, "'series' or 'simulate'"),
        ({"method": "series", "order": 2, "rtol": 1e-6}, qham.ConvergenceError, "raise the order"),
        ({"method": "simulate", "rtol": 1e-6}, qham.ConvergenceError, "cannot reach"),
        ({"order": 2, "rtol": 1e-9}, qham.ConvergenceError, "reached a relative error"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        qham.open_profile(qham.OpenLASEP(10, L=300, ell=9, entry=0.1), **options)


@given(st.lists(st.floats(0.2, 5), min_size=1, max_size=7), st.integers(1, 3), st.floats(-6, 3))
def test_the_fit_finds_the_entry_rate(rates, ell, log_entry):
    entry = math.exp(log_entry)
    fitted = qham.fit_entry(qham.OpenLASEP(rates, ell), oracle.density(rates, ell, entry).mean())
    assert abs(fitted.entry - entry) <= fitted.entry_error < 1e-6 * entry


@pytest.mark.parametrize(
    ("entry", "options", "method"),
    [(0.1, {}, "series"), (0.15, {"method": "series", "order": 4}, "series"), (1, {}, "simulate")],
)
def test_an_approximate_fit_lies_within_its_error(no_exact, entry, options, method):
    target = oracle.density(RATES, 2, entry).mean()
    fitted = qham.fit_entry(qham.OpenLASEP(RATES, 2), target, **options)
    assert fitted.method == method
    assert abs(fitted.entry - entry) <= fitted.entry_error < 0.5 * entry


def test_fits_by_the_series_lie_within_their_errors_on_random_chains():
    assert np.nanmax(series_trials.run(series_trials.fit_trial, 30, seed=0, most_states=100)) < 1


@pytest.mark.slow
def test_a_density_on_the_plateau_does_not_fix_the_rate():
    target = oracle.density(RATES, 2, 500).mean()
    fitted = qham.fit_entry(qham.OpenLASEP(RATES, 2), target, method="simulate")
    assert fitted.entry_error == math.inf


def test_densities_that_no_rate_gives():
    chain, most = qham.OpenLASEP(RATES, 2), oracle.density(RATES, 2, 1e9).mean()
    with pytest.raises(qham.ArgumentError, match=f"levels off at {most:.4g}"):
        qham.fit_entry(chain, 0.45)
    with pytest.raises(qham.ConvergenceError, match="too large for the series"):
        qham.fit_entry(chain, 0.99 * most, method="series")
    for target in (0, -1, 0.5, 3):
        with pytest.raises(qham.ArgumentError, match=r"between 0 and 0\.5"):
            qham.fit_entry(chain, target)


def test_the_plot_shows_each_site():
    profile = qham.open_profile(qham.OpenLASEP(RATES, 2, 0.1))
    ax = qham.plot.open_profile(profile, ax=Figure().add_subplot())
    edges, heights = ax.lines[0].get_data()
    assert list(edges[:-1] + 0.5) == list(range(1, 9))
    assert np.array_equal(heights[:-1], profile.density)
    assert ax.get_xlabel() and ax.get_ylabel()
