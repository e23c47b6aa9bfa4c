"""Cumulants and stationary states beside slow modes, on sums of independent small chains."""

import contextlib
import logging
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.analysis import backends
from qham.solvers.stationary import cumulant_series, linear
from tests import independent_chains as chains
from tests import methods
from tests.independent_chains import Independent

seeds = st.integers(0, 2**32)


@contextlib.contextmanager
def iterating_first():
    with pytest.MonkeyPatch.context() as patch:
        methods.iterating_first(patch)
        yield patch


def cycle(rate, steps):
    return [(i, (i + 1) % len(steps), rate, step) for i, step in enumerate(steps)]


def switching_parts(seed, least_states):
    """One part switches slowly between two speeds, which may differ too little to show at first."""
    random = np.random.default_rng(seed)
    size, switch = int(random.integers(2, 4)), 1e-8 ** random.random()
    first, speed = chains.random_part(random, size, 1.0), 1 + 1e-12 ** random.random()
    second = [(old + size, new + size, rate * speed, step) for old, new, rate, step in first]
    switches = [(i, (i + size) % (2 * size), switch, int(i < size)) for i in range(2 * size)]
    return [first + second + switches, *chains.random_parts(seed, least_states / (2 * size), 1.0)]


def stiff_parts(least_states):
    switching = seeds.map(lambda seed: switching_parts(seed, least_states))
    return chains.parts(least_states, slowest=1e-12) | switching


def assert_cumulants_add(parts, order, rtol=1e-10):
    with iterating_first():
        found = qham.cumulants(Independent(parts).counter(), order, rtol=rtol)
    assert found == pytest.approx(chains.cumulants(parts, order), rel=rtol, abs=1e-24)


def test_cumulants_beside_a_slow_cycle():
    """Each one-way cycle adds rate·(mean increment)ⁿ to the n-th cumulant."""
    twin = 151, [0, -1, 0, -1, 1, -1, 2, 0, 2]
    cycles = [(2.88e-7, [1, 0, 1, 2, 1, 2, 1, 2]), twin, twin, (151, [0, 0, 2, 1, 1])]
    right = [sum(rate * np.mean(steps) ** n for rate, steps in cycles) for n in (1, 2, 3, 4)]
    counter = Independent([cycle(*each) for each in cycles]).counter()
    assert qham.cumulants(counter, 4) == pytest.approx(right, rel=1e-10, abs=0)


def two_speeds(speed, other, switch):
    return [(0, 0, speed, 1), (1, 1, other, 0), (0, 1, switch, 0), (1, 0, switch, 0)]


def two_cycles(rates, steps, switch):
    """The cycles 0 ⇄ 1 and 2 ⇄ 3, with like rates and their own increments."""
    moves = zip((0, 1, 2, 3), (1, 0, 3, 2), 2 * rates, steps, strict=True)
    return [*moves, (0, 2, switch, 0), (2, 0, switch, 0)]


def rare_runs(start, end, step):
    """Long runs, one faster and one slower by as much, beside moves of this `step`."""
    runs = [(1, 1, 0.7, step + 1), (2, 2, 0.7, step - 1), (1, 0, end, 1), (2, 0, end, 0)]
    return [(0, 0, 0.7, step), (0, 1, start, 0), (0, 2, start, 0), *runs]


@pytest.mark.parametrize(
    ("part", "order"),
    [
        (two_cycles([2.0, 1.0], [1, 0, -1, 0], 1e-9), 5),
        (two_speeds(0.3, 0.5, 1e-15), 3),
        (rare_runs(1e-25, 1e-15, 1), 3),
        (rare_runs(1e-22, 1e-14, 0), 2),
    ],
)
def test_corrections_that_stall_are_not_taken_for_convergence(part, order):
    """Rounding holds these series at a wrong value, so they must give way to fractions."""
    found = qham.cumulants(Independent([part]).counter(), order)
    assert found == pytest.approx(chains.cumulants([part], order), rel=1e-10, abs=0)


def test_huge_corrections_leave_no_constant_behind(monkeypatch):
    monkeypatch.setattr(backends, "_EXACT_FALLBACK_STATES", 0)
    parts = [two_cycles([3.0, 0.5], [1, 1, 2, 0], 1e-28)]
    found = qham.cumulants(Independent(parts).counter(), 4)
    assert found == pytest.approx(chains.cumulants(parts, 4), rel=1e-10, abs=0)


@settings(max_examples=16)
@given(stiff_parts(500), st.integers(2, 5), st.sampled_from([1e-10, 1e-5, 1e-13]))
def test_cumulants_add(parts, order, rtol):
    assert_cumulants_add(parts, order, rtol)


@pytest.mark.slow
@settings(max_examples=60)
@given(stiff_parts(3000), st.integers(2, 6))
def test_cumulants_add_on_thousands_of_states(parts, order):
    assert_cumulants_add(parts, order)


@settings(max_examples=10)
@given(stiff_parts(300), st.integers(2, 3))
def test_the_bound_covers_the_error_of_a_poor_solver(parts, order):
    """Solves that stop early leave errors far above rounding, for the bound to show."""
    certificates, judge, solve = [], cumulant_series._Series._judge, linear.LinearSolver.solve

    def record(series, orders):
        certificates.append(judge(series, orders))
        return certificates[-1]

    def solve_poorly(solver, right_side, tolerance, forward=False):
        return solve(solver, right_side, max(tolerance, 1e-2), forward)

    with iterating_first() as patch:
        patch.setattr(cumulant_series._Series, "_judge", record)
        patch.setattr(linear.LinearSolver, "solve", solve_poorly)
        qham.cumulants(Independent(parts).counter(), order, rtol=1e-3)
    assert certificates
    right = chains.cumulants(parts, order)
    for certificate in certificates:
        for found, bound, value in zip(certificate.orders, certificate.errors, right, strict=True):
            assert abs(Fraction(found.cumulant) - value) <= bound + 2.0**-52 * abs(value)
            if bound > found.allowed(1e-3):
                break


@pytest.mark.parametrize(
    ("counter", "order", "evidence"),
    [
        (qham.LASEP(24, 8, ell=2, p=0.7, q=0.3).tracer(), 4, "a bound"),
        (qham.OpenLASEP([2, 1, 3, 0.5] * 3, entry=0.4).current(), 2, "a bound"),
        (Independent([cycle(1e-12, [1, 0, 2]), cycle(1, [1, 0, 0])]).counter(), 6, "an estimate"),
    ],
)
def test_the_log_names_the_evidence(caplog, counter, order, evidence):
    with caplog.at_level(logging.INFO, "qham"):
        qham.cumulants(counter, order)
    assert f"accepted on {evidence}" in caplog.messages[-1]


@pytest.mark.parametrize(
    "counter",
    [
        qham.LASEP(2, 1, p=0.7, q=0.2).tracer(),
        qham.LASEP(9, 3, p=1, q=0).tracer(),
        qham.LASEP(16, 6, ell=2, p=0.2, q=3).tracer(),
        qham.ZRP(4, 6, 2, 0.5, g=lambda n: 3).current(),
    ],
)
def test_like_rods_relax_as_fast_as_they_promise(counter):
    model = counter.long_time.counter.model
    H, weights = (
        model.hamiltonian().toarray(),
        model.table.pattern.multiplicity(0, len(model.basis)),
    )
    assert H @ weights == pytest.approx(0, abs=1e-12)
    balanced = H * np.sqrt(weights / weights[:, None])
    rates = np.linalg.eigvalsh((balanced + balanced.T) / 2)
    assert model.table.symmetric_gap > 0
    assert (rates[1:] >= model.table.symmetric_gap * (1 - 1e-12)).all()


@settings(max_examples=10)
@given(stiff_parts(500), st.sampled_from([1e-10, 1e-4, 1e-13]))
def test_stationary_states_multiply(parts, rtol):
    with iterating_first():
        found = qham.stationary(Independent(parts), rtol=rtol)
    assert np.abs(found - chains.stationary(parts)).sum() <= rtol


@pytest.mark.parametrize("slow", [1e-20, 1e-40])
def test_weights_that_nearly_balance_are_not_taken_for_equal(slow):
    parts = [[(0, 1, slow, 0), (1, 2, 2 * slow, 0), (2, 0, 4 * slow, 0)], cycle(0.1, [0] * 5)]
    found = qham.stationary(Independent(parts))
    assert found == pytest.approx(chains.stationary(parts), rel=1e-10, abs=0)
