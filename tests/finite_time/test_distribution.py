import math
from fractions import Fraction

import numpy as np
import pytest
from flint import arb, ctx
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import skellam

import qham
from qham.solvers.evolution import propagation
from tests.finite_time import oracle
from tests.reference import REFERENCE, ring_of


def exact_poisson(values, mean):
    with ctx.workprec(128):
        mu = arb(mean)
        return np.array([float((k * mu.log() - mu - arb(k + 1).lgamma()).exp()) for k in values])


def test_a_free_rod_follows_skellam():
    values, rows = qham.distribution(qham.LASEP(L=5, N=1, p=2, q=1).tracer(), [7, 0.5, 0])
    assert abs(rows[:2] - skellam.pmf(values, [[14], [1]], [[7], [0.5]])).sum() < 1e-12
    assert rows[2].tolist() == (values == 0).tolist()


@pytest.mark.parametrize("t", [1e-40, 3, 1e4, pytest.param(1e7, marks=pytest.mark.slow)])
def test_a_periodic_chain_counts_as_poisson(t):
    cycle = oracle.counter_of([(i, (i + 1) % 4, 1, 1) for i in range(4)])
    values, probabilities = qham.distribution(cycle, t, initial=0)
    expected = exact_poisson(values.tolist(), t)
    assert abs(probabilities - expected).sum() + abs(1 - expected.sum()) < 1e-10
    assert (values * probabilities).sum() == pytest.approx(t, rel=1e-10, abs=0)


@pytest.mark.slow
def test_a_slow_count_among_fast_moves():
    x = oracle.counter_of([(0, 1, 1e6, 0), (1, 0, 1e6, 0), (0, 0, 1e-6, 3), (1, 1, 1e-6, 3)])
    values, probabilities = qham.distribution(x, 1e9)
    assert abs(probabilities - exact_poisson((values // 3).tolist(), 1e3)).sum() < 1e-10


@pytest.mark.slow
def test_a_rare_long_jump_is_not_lost():
    x = oracle.counter_of([(0, 0, 1, 1), (0, 0, 1e-13, -3000)])
    values, probabilities = qham.distribution(x, 1e4)
    assert probabilities[values < 8500].sum() == pytest.approx(1e-9, rel=1e-3)


@settings(max_examples=8)
@given(oracle.chains(), st.sampled_from([0.1, 5.0, 2000.0]))
def test_the_distribution_has_the_right_moments(transitions, t):
    start = transitions[0][0]
    values, p = qham.distribution(oracle.counter_of(transitions), t, initial=start)
    assert p.min() >= 0 and p.sum() == pytest.approx(1, abs=1e-14)
    for n, expected in enumerate(oracle.moments(transitions, start, t, 4), 1):
        powers = values.astype(float) ** n
        assert p @ powers == pytest.approx(expected, abs=1e-10 * (p @ abs(powers)) + 1e-20)


@pytest.mark.slow
def test_a_bounded_counter_settles():
    rods = qham.LASEP(L=22, N=2, p=1, q=0.05, boundary="closed")
    values, rows = qham.distribution(rods.tracer(), [1e6, 1e9], initial=(1, 2))
    expected = np.bincount([state[0] - 1 for state in rods.basis], qham.stationary(rods))
    assert abs(rows - expected[values]).sum() < 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("t", [1e6, 1e9])
def test_the_tracer_at_very_long_times(t):
    x = qham.LASEP(L=12, N=4, ell=2, p=0.7, q=0.3).tracer()
    values, p = qham.distribution(x, t)
    v, D, skew = qham.cumulants(x, 3)
    central = [p @ (values - v * t) ** n / t for n in (2, 3)]
    assert central == pytest.approx([D, skew], rel=1e-4)


@pytest.mark.slow
def test_a_hopeless_distribution_is_refused():
    with pytest.raises(qham.ConvergenceError, match="spreads over"):
        qham.distribution(qham.LASEP(L=12, N=4, ell=2).tracer(), 1e17)


@settings(max_examples=12)
@given(
    oracle.chains(oracle.MILD_RATES + oracle.STIFF_RATES[::5]),
    st.sampled_from([-60, -1, 1e-9, 0.3, 60]),
    st.sampled_from([1e-30, 1e-4, 2.0, 1e9]),
)
def test_the_generating_function_of_any_chain(transitions, s, t):
    start, x = transitions[0][0], oracle.counter_of(transitions)
    expected = oracle.log_generating(transitions, start, s, t)
    found = qham.generating_function(x, s, t, initial=start, log=True)
    assert found == pytest.approx(expected, rel=1e-10, abs=1e-200)
    if abs(expected) < 700:
        found = qham.generating_function(x, s, t, initial=start)
        assert found == pytest.approx(math.exp(expected), rel=1e-10, abs=0)


@pytest.mark.parametrize("row", [row for row in REFERENCE["tracer_scgf"] if row["field"] > -20])
def test_the_generating_function_grows_at_the_reference_rate(row, monkeypatch):
    monkeypatch.setattr(propagation, "_MOST_DENSE_SECONDS", 0)
    x, t = ring_of(row).tracer(), 1e9
    early, late = qham.generating_function(x, row["field"], [t, 2 * t], log=True)
    assert (late - early) / t == pytest.approx(row["scgf"], rel=1e-10)


def test_entries_beyond_the_range_of_floats():
    """The count climbs to 20 and returns to 0, so its weight passes through e^(±1200)."""
    there = [(i, i + 1, 1, 1) for i in range(20)]
    x = oracle.counter_of([*there, (20, 21, 1, -20), (21, 21, Fraction(1, 2), 0)])
    assert qham.generating_function(x, -30, 100, initial=0) == pytest.approx(1, rel=1e-10)


def test_tilts_and_times_broadcast():
    s, t = np.array([-1, 0, 2.0])[:, None], np.array([0, 0.5, 3])
    found = qham.generating_function(qham.LASEP(L=5, N=1, p=2, q=1).tracer(), s, t)
    assert found == pytest.approx(np.exp(t * (2 * np.expm1(s) + np.expm1(-s))), rel=1e-12)


def test_a_rare_odd_step_is_kept_among_even_ones():
    """It moves neither the mean nor the variance. x is odd when the number of such steps is."""
    x = qham.MarkovChain([(0, 0, 1, 2), (0, 0, 1e-18, 1)]).counter()
    values, found = qham.distribution(x, 2e8)
    assert abs(found[values % 2 == 1].sum() + math.expm1(-4e-10) / 2) < 5e-11
