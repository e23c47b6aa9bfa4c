import math
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import poisson

import qham
from qham.solvers.evolution import propagation, uniformization, uniformized_chain
from tests.finite_time import oracle
from tests.reference import REFERENCE, ring_of

RING = qham.LASEP(L=12, N=4, ell=2, p="7/10", q="3/10")


def close(expected, rtol=1e-10, floor=0):
    return pytest.approx(expected, rel=rtol, abs=floor)


@pytest.fixture
def no_squaring(monkeypatch):
    """Treat a small chain as one that is too large to square."""
    monkeypatch.setattr(propagation, "_MOST_DENSE_SECONDS", 0)


def test_a_late_time_leaves_an_early_one_its_digits():
    """The count starts after twelve hops, so at first it is far below v(∞)·t."""
    moves = [(i, i + 1, 1, 0) for i in range(12)] + [(12, 12, 1, 1)]
    times = [1e-3, 1e9, 0, 0.1, 30]
    r = qham.dyson_transport(oracle.counter_of(moves), times, initial=0)
    expected = np.array([oracle.transport(moves, 0, t) for t in times[:2] + times[3:]])
    found = np.transpose([r.mean, r.variance, r.v, r.D])
    assert found[[0, 1, 3, 4]] == close(expected) and not found[2].any()


def test_a_result_within_range_is_not_lost_to_underflow():
    """The levels hold ⟨xⁿ⟩/n! in units of the greatest increment, which may be far smaller."""
    flips = qham.MarkovChain([(0, 1, 1, 1), (1, 0, 1, 1), (2, 0, 1, 10**160)]).counter()
    assert qham.moments(flips, 1, 2, initial=0) == close([1, 2])
    line = oracle.counter_of([(i, i + 1, 1, int(i == 1)) for i in range(2)])
    assert qham.moments(line, 1e-145, 24, initial=0) == close([1e-290 / 2] * 24)
    assert qham.correlation(line, [0, 0, 1e200], [1, 1, 1], 1e-170, initial=0) == close(1e-140 / 2)


@pytest.mark.parametrize("row", REFERENCE["tracer_moments"])
def test_reference_moments(row):
    x, initial = ring_of(row).tracer(), None if row["start"] == "stationary" else row["start"]
    assert qham.moments(x, t=row["t"], order=4, initial=initial) == close(row["moments"])
    for n, moment in enumerate(row["moments"], 1):
        assert qham.dyson_terms(x, t=row["t"], n=n, initial=initial).sum() == close(moment)


def test_the_mended_formulas_of_the_paper():
    result = qham.dyson_transport(RING.tracer(), 0.8)
    assert result.direct == close(4 / 7)
    assert result.D + 2 * result.mean * result.v == close(0.51478611, 1e-8)
    assert qham.dyson_terms(RING.tracer(), t=0.8, n=2)[:2] == close([0, 0.8 * 4 / 7])


@settings(max_examples=20)
@given(oracle.chains(), st.sampled_from([1e-30, 1e-3, 0.7, 30.0, 1e6]))
def test_moments_of_any_chain(transitions, t):
    start = transitions[0][0]
    found = qham.moments(oracle.counter_of(transitions), t, 3, initial=start)
    assert found == close(oracle.moments(transitions, start, t, 3), floor=1e-25 * min(t, 1))


@settings(max_examples=15)
@given(oracle.chains(oracle.STIFF_RATES), st.sampled_from([1e-9, 1.0, 1e6, 1e9]))
def test_transport_of_stiff_chains(transitions, t):
    start = transitions[0][0]
    r = qham.dyson_transport(oracle.counter_of(transitions), t, initial=start)
    mean, variance, v, D = oracle.transport(transitions, start, t)
    assert [r.mean, r.variance] == close([mean, variance], floor=1e-16 * min(t, 1))
    assert [r.v, r.D] == close([v, D], floor=1e-16 * r.direct + 1e-100)
    assert r.direct + r.memory == close(r.D, floor=1e-15 * r.direct)


@settings(max_examples=10)
@given(oracle.chains(), st.sampled_from([0.3, 1e5]))
def test_dyson_terms_add_up_to_the_moment(transitions, t):
    start = transitions[0][0]
    terms = qham.dyson_terms(oracle.counter_of(transitions), t, 3, initial=start)
    expected = oracle.moments(transitions, start, t, 3)[2]
    assert terms.sum() == close(expected, floor=1e-14 * abs(terms).sum() + 1e-25)


@pytest.mark.parametrize("t", [1e-30, 2.0, 1e9])
def test_a_poisson_counter_has_stirling_numbers_for_terms(t):
    terms = qham.dyson_terms(qham.LASEP(L=3, N=1).tracer(), t, 5)
    assert terms == close([0, t, 15 * t**2, 25 * t**3, 10 * t**4, t**5])


@pytest.mark.parametrize("t", [1e6, 1e9, 1e15])
def test_the_variance_survives_the_drift(t):
    v, D = map(float, qham.cumulants(RING.tracer(), exact=True))
    early, late = (qham.dyson_transport(RING.tracer(), time) for time in (500, t))
    assert [late.v, late.D, late.mean] == close([v, D, v * t])
    assert late.variance == close(early.variance + D * (t - 500))


def test_a_bounded_counter_stays_bounded():
    rod = qham.LASEP(L=3, N=1, p=2, q=1, boundary="closed").tracer()
    assert qham.moments(rod, [1e9, 1e40], initial="A00") == close(np.array([[10 / 7, 18 / 7]] * 2))
    assert qham.dyson_transport(rod, 1e9, initial="A00").D == 0


def test_one_very_slow_rod():
    x = qham.LASEP(L=7, N=3, p=[1e6, 1, 1e-6], q=[1, 0, 0]).tracer()
    v, D = map(float, qham.cumulants(x, exact=True))
    for result in (qham.dyson_transport(x, 1e9, initial="AAA0000"), qham.dyson_transport(x)):
        assert [result.v, result.D] == close([v, D])


@pytest.mark.parametrize("t", [1e-3, 40, 600])
def test_tiny_values_of_a_defective_chain_are_accurate(t):
    line = [(i, i + 1, 1, int(i == 59)) for i in range(60)]
    result = qham.dyson_transport(oracle.counter_of(line), t, initial=0)
    assert [result.mean, result.v] == close([poisson.sf(59, t), poisson.pmf(59, t)])


@pytest.mark.slow
def test_a_tiny_value_is_not_lost_beside_a_long_time(monkeypatch):
    monkeypatch.setattr(uniformization, "SEARCH_SECONDS", 0)
    monkeypatch.setattr(uniformization, "SEARCH_STEPS", 0)
    line = [(i, i + 1, 1, int(i == 39)) for i in range(40)]
    found = qham.moments(oracle.counter_of(line), [1e-3, 1e9], 1, initial=0)
    assert found[:, 0] == close([poisson.sf(39, 1e-3), 1])


def test_a_stiff_chain_beyond_the_bounds_of_squaring():
    """The rod's hops to and fro cancel to one part in 10¹², over 10¹⁵ of them."""
    x = qham.LASEP(L=6, N=3, p=[1e6, 1e-6, 1], q=[1e6, 0, 1]).tracer()
    result = qham.dyson_transport(x, 1e9, initial="AAA000")
    assert [result.v, result.D] == close(list(map(float, qham.cumulants(x, exact=True))))


def test_rows_may_be_cut_into_spans(monkeypatch):
    monkeypatch.setattr(uniformized_chain, "ROWS_PER_TASK", 8)
    row = REFERENCE["tracer_moments"][0]
    assert qham.moments(ring_of(row).tracer(), row["t"], 4) == close(row["moments"])


def test_a_relaxed_chain_is_extrapolated(no_squaring):
    cycle = [(0, 1, 1, 1), (1, 2, 1, 0), (2, 0, 1, Fraction(1, 3)), (3, 0, 1, 0), (3, 4, 2, -1)]
    x = oracle.counter_of(cycle)
    for t in (3.0, 1e4, 1e8):
        assert qham.moments(x, t, 3, initial=3) == close(oracle.moments(cycle, 3, t, 3))
        r = qham.dyson_transport(x, t, initial=0)
        assert [r.mean, r.variance, r.v, r.D] == close(oracle.transport(cycle, 0, t))


def test_high_moments_of_a_symmetric_walk_are_extrapolated(no_squaring):
    hops = [(0, 1, 1, 1), (1, 0, 1, -1), (1, 0, 3, 1), (0, 1, 3, -1), (1, 2, 1, 0), (2, 1, 1, 0)]
    x, expected = oracle.counter_of(hops), oracle.moments(hops, 0, 1e7, 6)
    assert qham.moments(x, 1e7, 6, initial=0)[1::2] == close(expected[1::2])
    assert qham.dyson_terms(x, 1e7, 4, initial=0).sum() == close(expected[3])


def test_a_slow_leak_is_not_taken_for_relaxation(no_squaring, monkeypatch):
    monkeypatch.setattr(uniformization, "SEARCH_SECONDS", 0)
    monkeypatch.setattr(uniformization, "SEARCH_STEPS", 2000)
    # No single rate is slow, but the climb over the barrier is.
    climb = [(i, i + 1, Fraction(1, 1000), 0) for i in range(4)]
    falls = [(i + 1, i, 1, 0) for i in range(3)]
    leaky = [(0, 0, 1, 1), *climb, *falls]
    found = qham.moments(oracle.counter_of(leaky), 1e9, initial=0)
    assert found == close(oracle.moments(leaky, 0, 1e9, 2))


def test_a_very_slow_rod_on_a_large_ring():
    """The others soon clear its way, so it hops as if alone."""
    x = qham.LASEP(L=16, N=8, p=[1e-9] + [1] * 7).tracer()
    assert qham.moments(x, 1e12, initial="A" * 8 + "0" * 8) == close([1e3, 1e6 + 1e3])


def test_a_hopeless_time_is_refused(monkeypatch):
    monkeypatch.setattr(uniformization, "SEARCH_SECONDS", 0)
    monkeypatch.setattr(uniformization, "SEARCH_STEPS", 600)
    x = qham.LSEP(L=6435, N=1, boundary="closed").tracer()
    with pytest.raises(qham.ConvergenceError, match=r"out of reach.*6,435 states"):
        qham.moments(x, 1e12, initial=(1,))


def test_long_time_terms():
    result = qham.dyson_transport(RING.tracer(), exact=True)
    assert [result.v, result.D] == qham.cumulants(RING.tracer(), exact=True)
    late = qham.dyson_transport(RING.tracer(), 1e3)
    assert [late.direct, late.memory] == close([float(result.direct), float(result.memory)])


def test_symbolic_long_time_terms():
    p = sympy.Symbol("p", positive=True)
    result = qham.dyson_transport(qham.LASEP(L=4, N=2, p=p, q=p).tracer())
    assert (result.direct, result.memory) == (4 * p / 3, -2 * p / 3)


@pytest.mark.parametrize(
    "x",
    [
        qham.OpenLASEP([2, 1, 3, 0.5], ell=2, entry=0.2).current(),
        qham.ZRP(sites=3, particles=3, right=[1, 2, 3], left=0.5).current(bond=1),
        RING.current(bond=3),
        RING.activity(),
    ],
)
def test_any_counter_reaches_its_cumulants(x):
    v, D = qham.cumulants(x)
    result = qham.dyson_transport(x, [0.1, 1e4])
    assert [*result.v, result.D[1]] == close([v, v, D])


def test_a_rare_counted_state_keeps_its_digits():
    x = qham.OpenLASEP([1] * 12, entry=1e-9).current()
    assert qham.moments(x, 1e-3, 1) == close([1e-3 * qham.cumulants(x, 1)[0]])


def derrida_lebowitz(N, M, order):
    """The cumulant rates of all rods' displacement: λ(B), with s(B) inverted order by order."""
    K, f, B = N + M, math.factorial, sympy.Symbol("B")
    orders = range(1, order + 1)

    def series(coefficient):
        return sympy.Poly(sum(B**k * coefficient(k) for k in orders), B, domain="QQ")

    rest = series(lambda k: sympy.Rational(-N * f(k * K - 2), f(k * N) * f(k * M - 1)))
    s = series(lambda k: sympy.Rational(-f(k * K - 1), f(k * N) * f(k * M)))
    rates = []
    for n in orders:
        coefficient = rest.nth(n) / s.nth(1) ** n
        rest -= s**n * coefficient
        rates.append(coefficient * f(n))
    return rates


@pytest.mark.parametrize(("N", "M", "ell"), [(1, 3, 2), (3, 4, 2), (4, 4, 3), (5, 2, 1)])
def test_eight_cumulants_equal_derrida_and_lebowitz(N, M, ell):
    ring, expected = qham.LASEP(L=N * ell + M, N=N, ell=ell), derrida_lebowitz(N, M, 8)
    assert qham.cumulants(ring.current(), 8, exact=True) == expected
    tracer = qham.cumulants(ring.tracer(), 8, exact=True)
    assert [c * N**n for n, c in enumerate(tracer, 1)] == expected


def test_shapes_follow_the_times():
    x, times = RING.tracer(), np.array([[2.0, 0], [1e7, 2]])
    rows = qham.moments(x, times, 3)
    assert rows.shape == (2, 2, 3) and not rows[0, 1].any()
    assert rows[0, 0] == close(qham.moments(x, 2, 3)) and rows[1, 1] == close(rows[0, 0])
    assert qham.moments(x, [], 3).shape == (0, 3)
    assert qham.dyson_terms(x, 1, 0).tolist() == [1]
    assert isinstance(qham.dyson_transport(x, 1).D, float)
    assert qham.dyson_transport(x, times).memory.shape == (2, 2)


def test_nothing_moves_on_a_full_ring():
    x = qham.LASEP(L=6, N=3, ell=2).tracer()
    assert not qham.moments(x, [1, 1e9], 4).any()
    assert qham.generating_function(x, 3, 1e9) == 1
    assert [part.tolist() for part in qham.distribution(x, 1e9)] == [[0], [1]]
