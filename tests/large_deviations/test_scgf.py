import math
import random
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import qham
from qham.solvers.perron import eigenvalue
from tests import methods, oracle
from tests.independent_chains import PRECISE
from tests.large_deviations.oracle import assert_encloses, reached
from tests.reference import REFERENCE, ring_of
from tests.strategies import positive_rates, rod_models, rod_oracle_arguments

RING = qham.LASEP(L=12, N=4, ell=2, p="7/10", q="3/10")
tilts = st.sampled_from([-60, -20, -3, -0.3, -1e-12, 1e-12, 1e-5, 1, 20, 60])


def tracer_transitions(L, lengths, p, q):
    """The ring seen from rod 1, which is put back on its site after each hop."""
    states, moves = oracle.rod_transitions(
        L, lengths, p, q, ring=True, alike=False, count=lambda rod, step, _: step * (rod == 1)
    )

    def seen(state):
        return tuple((end - state[0]) % L for end in state)

    kept = [(seen(old), seen(new), *rest) for old, new, *rest in moves if old[0] == 1]
    return set(map(seen, states)), kept


@pytest.mark.parametrize("row", REFERENCE["tracer_scgf"])
def test_reference_values(row):
    x = ring_of(row).tracer()
    unreduced = qham.Counter.on(x.model, x.increments)
    for counter in (x, unreduced):
        assert qham.scgf(counter, row["field"]) == pytest.approx(row["scgf"], rel=1e-10, abs=0)


def test_a_number_gives_a_number_and_an_array_keeps_its_shape():
    s = np.array([[0.3, -2, 0], [5, 0.3, 1e-9]])
    values = qham.scgf(RING.tracer(), s)
    alone = [[qham.scgf(RING.tracer(), one) for one in row] for row in s.tolist()]
    assert type(alone[0][0]) is float and alone[0][2] == 0
    np.testing.assert_allclose(values, alone, rtol=1e-10)
    assert qham.scgf(RING.tracer(), []).shape == (0,)
    assert np.array_equal(values, qham.scgf(RING.tracer(), s))


@given(rod_models(least=1, boundaries=("ring",), right=positive_rates), tilts)
def test_the_bounds_enclose_the_tracers_eigenvalue(model, s):
    top = qham.perron(qham.LASEP(**model).tracer(), s)
    assert_encloses(top, *tracer_transitions(*rod_oracle_arguments(model)[:4]))


@st.composite
def wild_chains(draw):
    state, rate = st.integers(0, draw(st.integers(0, 6))), st.sampled_from([1, 0.3, 1e-5, 1e-12])
    step = st.sampled_from([0, 0, 1, -1, 2, 0.5])
    return draw(st.lists(st.tuples(state, state, rate, step), min_size=1, max_size=16))


@given(wild_chains(), tilts)
def test_the_bounds_enclose_the_eigenvalue_of_any_chain_from_a_start(transitions, s):
    start = transitions[0][0]
    top = qham.perron(qham.MarkovChain(transitions).counter(), s, initial=start)
    assert_encloses(top, reached(transitions, [start]), transitions)


@given(st.integers(1, 5), st.integers(1, 5), positive_rates, positive_rates, st.floats(-8, 8))
def test_gallavotti_cohen_symmetry(N, holes, p, q, s):
    ring = qham.LASEP(L=2 * N + holes, N=N, ell=2, p=p, q=q)
    for counter, affinity in ((ring.tracer(), N), (ring.current(), 1)):
        mirrored = -s - affinity * math.log(p / q)
        assert qham.scgf(counter, mirrored) == pytest.approx(qham.scgf(counter, s), 1e-9, 1e-12)


@given(
    st.lists(st.tuples(positive_rates, positive_rates), min_size=1, max_size=4), st.floats(-8, 8)
)
def test_gallavotti_cohen_symmetry_of_unlike_rods(rates, s):
    p, q = zip(*rates, strict=True)
    x = qham.LASEP(L=len(p) + 3, N=len(p), p=p, q=q).tracer()
    mirrored = -s - math.log(math.prod(p) / math.prod(q))
    assert qham.scgf(x, mirrored) == pytest.approx(qham.scgf(x, s), 1e-9, 1e-12)


@pytest.mark.parametrize("s", [1e-12, -1e-12, 1e-60])
@pytest.mark.parametrize("p, q", [("7/10", "3/10"), (1, 1), (["1e-12", 1, 1, 1], 0)])
def test_a_tiny_tilt_gives_the_cumulants(p, q, s):
    x = qham.LASEP(L=11, N=4, ell=2, p=p, q=q).tracer()
    v, D = qham.cumulants(x, 2, exact=True)
    assert qham.scgf(x, s) == pytest.approx(float(v * s + D * s**2 / 2), rel=1e-10, abs=0)


def test_the_second_zero_is_resolved():
    top = qham.perron(RING.tracer(), -4 * math.log(7 / 3))
    assert 0 < abs(top.value) < 1e-15
    rates = [Fraction(7, 10)] * 4, [Fraction(3, 10)] * 4
    assert_encloses(top, *tracer_transitions(12, [2] * 4, *rates))


def test_without_more_digits_only_cancelling_terms_excuse_a_wide_enclosure(monkeypatch):
    monkeypatch.setattr(eigenvalue, "_MOST_BALL_ENTRIES", 0)
    top = qham.perron(qham.LSEP(L=12, N=4, ell=2).tracer(), 1e-40)
    assert top.lower <= 1e-80 / 7 <= top.upper < 1e-65
    with pytest.raises(qham.ConvergenceError, match="enclosed only to"):
        qham.scgf(qham.MarkovChain(rare_event()).counter(), 1)


def test_terms_that_cancel_in_rare_states_excuse_nothing(monkeypatch):
    monkeypatch.setattr(eigenvalue, "_MOST_BALL_ENTRIES", 0)
    with pytest.raises(qham.ConvergenceError, match="enclosed only to"):
        qham.scgf(qham.MarkovChain([*rare_event(), (0, 0, 1, -0.25)]).counter(), 1)


@pytest.mark.parametrize("rate, s", [(1e-305, 60), (3e-310, 600.1), (1e300, 1e-320)])
def test_the_bounds_allow_for_underflow(rate, s):
    transitions = [(0, 0, rate, 1), (0, 0, rate, 0.5)]
    top = qham.perron(qham.MarkovChain(transitions).counter(), s, rtol=1e-15)
    right = rate * (PRECISE.expm1(s) + PRECISE.expm1(PRECISE.mpf(s) / 2))
    assert top.lower <= right <= top.upper


def rare_event():
    """A walk that drifts away from state 0, where alone it is counted."""
    walk = [(k + up, k + 1 - up, 1e-4 if up else 1, 0) for k in range(15) for up in (0, 1)]
    return [*walk, (0, 0, 1, 0.5)]


def test_an_event_as_rare_as_1e_minus_60():
    top = qham.perron(qham.MarkovChain(rare_event()).counter(), 1)
    assert 0 < top.value < 1e-58
    assert_encloses(top, range(16), rare_event())


@pytest.mark.parametrize("s", [-60, -1, 1e-12, 3, 60])
@pytest.mark.parametrize(
    "p, q", [([1e-12, 1, 1, 1], [0] * 4), ([1e-6, 1e6, 1e-6, 1], [0, 0.5, 1e-7, 1e6])]
)
def test_slow_rods(p, q, s):
    top = qham.perron(qham.LASEP(L=12, N=4, ell=2, p=p, q=q).tracer(), s)
    assert_encloses(top, *tracer_transitions(12, [2] * 4, p, q))


@pytest.mark.parametrize("s", [-700, -60, -1e-12, 2, 60, 5000])
def test_a_periodic_chain(s):
    cycle = qham.MarkovChain([(k, (k + 1) % 12, 3, int(k == 0)) for k in range(12)])
    assert qham.scgf(cycle.counter(), s) == pytest.approx(3 * math.expm1(s / 12), rel=1e-10, abs=0)


@pytest.mark.parametrize("s", [-60, -20, -3])
def test_jams_that_tie(s):
    """A gas that is not reduced by translation has one jam for each site, all equally good."""
    gas = qham.LatticeGas(L=9, rules={"A0 -> 0A": 1, "0A -> A0": 0.3}, counts={"A": 4})
    expected = qham.scgf(qham.LASEP(L=9, N=4, p=1, q=0.3).activity(), s)
    assert qham.scgf(gas.activity(), s) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(100))
def test_random_walks_in_wild_landscapes(seed):
    """Rates over 12 orders of magnitude make wells that the walk almost never leaves."""
    draw = random.Random(seed)
    spread, steps = draw.choice([0, 6, 12]), draw.choice([[1], [0, 0, 1], [0, 1, -1]])
    ends = [(k + up, k + 1 - up) for k in range(20) for up in (0, 1)]
    ends += [(draw.randrange(21), draw.randrange(21)) for _ in range(draw.choice([0, 1, 10]))]
    transitions = [
        (*pair, 10 ** (-spread * draw.choice([0, 1, draw.random()])), draw.choice(steps))
        for pair in ends
    ]
    for s in (-60, -20, -0.3, -1e-12, 1e-5, 1, 60):
        top = qham.perron(qham.MarkovChain(transitions).counter(), s)
        assert_encloses(top, range(21), transitions)


def test_iteration_agrees_with_elimination(monkeypatch):
    x, s = qham.LASEP(L=13, N=6, p=1, q=0.2).activity(), [-60, -5, -0.1, 1e-12, 2, 60]
    eliminated = qham.scgf(x, s)
    methods.only(monkeypatch, "BiCGStab")
    np.testing.assert_allclose(qham.scgf(x, s), eliminated, rtol=1e-10)
    np.testing.assert_allclose([qham.scgf(x, one) for one in s], eliminated, rtol=1e-10)


@pytest.mark.slow
def test_derrida_and_lebowitz_on_a_large_ring():
    N, K, B = 11, 22, Fraction(-1, 20 * math.comb(22, 11))
    terms = [B**k * math.comb(k * K, k * N) for k in range(1, 60)]
    s = -sum(term / (k * K) for k, term in enumerate(terms, 1))
    value = -N * sum(term * N / (K * (k * K - 1)) for k, term in enumerate(terms, 1))
    x = qham.LASEP(L=K, N=N).current()
    assert qham.scgf(x, float(s)) == pytest.approx(float(value), rel=1e-10)


def test_other_models_against_dense_eigenvalues():
    counters = [
        qham.ZRP(sites=3, particles=4, right=[1, 2, 3], left=0.5, g=lambda n: n).current(bond=2),
        qham.OpenLASEP([2, 1, 3, 0.5, 1], ell=2, entry=0.2).current(),
        qham.LASEP(L=8, N=3, ell=2, p=1, q=0.4).current(bond=3),
        qham.LASEP(L=8, N=2, ell=2, p=1, q=0.4, boundary="closed").activity(),
    ]
    for x in counters:
        dense = [-np.linalg.eigvals(x.tilted(s).toarray()).real.min() for s in (-1.5, 0.7)]
        np.testing.assert_allclose(qham.scgf(x, [-1.5, 0.7]), dense, rtol=1e-10)


def test_a_bounded_counter_gives_exactly_zero():
    x = qham.LASEP(L=8, N=2, ell=2, p=1, q=0.05, boundary="closed").tracer()
    for counter in (x, qham.Counter.on(x.model, x.increments)):
        assert qham.scgf(counter, [-60, 1e-3, 2]).tolist() == [0, 0, 0]


def test_transient_states_count_only_if_the_start_is_among_them():
    x = qham.MarkovChain([("a", "a", 2, 1), ("a", "b", 1, 0), ("b", "b", 1, 1)]).counter()
    s = np.array([-5, 0.5, math.log(2), 2])
    np.testing.assert_allclose(qham.scgf(x, s), np.expm1(s), rtol=1e-10)
    np.testing.assert_allclose(qham.scgf(x, s, initial="b"), np.expm1(s), rtol=1e-10)
    # At s = ln 2 the two classes tie, and H(s) is defective.
    expected = np.maximum(np.expm1(s), 2 * np.expm1(s) - 1)
    np.testing.assert_allclose(qham.scgf(x, s, initial="a"), expected, rtol=1e-10)


def test_a_slow_transient_state_bounds_the_cost_of_standing_still():
    x = qham.MarkovChain([(0, 1, 0.5, 0), (1, 2, 0.5, 0), (2, 2, 3, 1)]).counter()
    assert qham.scgf(x, -9, initial=0) == -0.5


def test_several_closed_classes_need_a_start():
    x = qham.MarkovChain([(0, 1, 1, 0), (0, 2, 1, 0), (1, 1, 1, 1), (2, 2, 2, 1)]).counter()
    with pytest.raises(qham.ReducibleError, match="2 closed classes"):
        qham.scgf(x, 1)
    assert qham.scgf(x, 1, initial=1) == pytest.approx(math.e - 1, rel=1e-10)
    assert qham.scgf(x, 1, initial=0) == pytest.approx(2 * (math.e - 1), rel=1e-10)


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: qham.scgf(RING, 1), "must be a counter"),
        (lambda: qham.scgf(RING.tracer(), math.nan), "s must be finite"),
        (lambda: qham.scgf(RING.tracer(), 1j), "s must be a real number"),
        (lambda: qham.scgf(RING.tracer(), 1, rtol=0), "rtol"),
        (lambda: qham.scgf(RING.tracer(), 1, initial="AAA"), "initial is no configuration"),
        (lambda: qham.scgf(RING.tracer(), 4000), "beyond the range of floats"),
        (lambda: qham.scgf(RING.tracer(), -1e300), "too large"),
        (lambda: qham.scgf(qham.LASEP(L=5, N=2, p=sympy.Symbol("p")).tracer(), 1), "symbolic"),
        (lambda: qham.doob_transform(RING.tracer(), [1, 2]), "s must be a number"),
        (lambda: qham.rate_function(RING.tracer(), math.inf), "j must be finite"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(qham.ArgumentError, match=message):
        call()


def test_what_will_not_fit_is_refused():
    with pytest.raises(qham.TooLargeError):
        qham.scgf(qham.LASEP(L=60, N=30).tracer(), 1)
