from fractions import Fraction
from math import comb

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import qham
from qham.solvers.exact import symbolic
from tests import oracle

p, q, x = sympy.symbols("p q x", positive=True)
E, plain = sympy.symbols("E plain")


def derrida_mallick(N, M, p, q):
    K = N + M
    terms = (
        k**2 * comb(K, N + k) * comb(K, N - k) * (p**k + q**k) / (p**k - q**k)
        for k in range(1, min(N, M) + 1)
    )
    return 2 * K * (p - q) * sum(terms) / ((K - 1) * N**2 * comb(K, N) ** 2)


def at(expression, values):
    return sympy.sympify(expression).subs(values)


@pytest.mark.parametrize(("N", "M"), [(1, 3), (3, 3), (2, 7), (5, 5), (6, 5)])
def test_diffusion_constant_is_derrida_and_mallicks(N, M):
    ring = qham.LASEP(L=2 * N + M, N=N, ell=2, p=p, q=q)
    result = qham.transport(ring.tracer(), method="generator")
    assert result.v == (p - q) * M / (N + M - 1)
    assert sympy.cancel(result.D - derrida_mallick(N, M, p, q)) == 0


def test_results_are_factored_and_in_sympys_own_form():
    D = qham.cumulants(qham.LASEP(L=6, N=3, p=p, q=q).tracer(), 2)[1]
    assert sympy.factor(D) == D
    assert sympy.fraction(D)[1].has(p + q, p**2 + p * q + q**2)
    rates = sympy.symbols("b a10 a2")
    for entry in qham.stationary(qham.LASEP(L=6, N=3, p=rates).tracer()):
        bottom = sympy.fraction(entry)[1]
        assert bottom == sympy.Poly(bottom, *rates).as_expr()


@pytest.mark.parametrize(
    ("right", "left"),
    [
        (p, 1 - p),
        (p / 2, sympy.Rational(3, 10)),
        (plain, 3 - plain),
        (1 / (1 + p), p / (1 + p)),
        (1 / p, 1 / q),
        (p**2, p * q),
        (sympy.exp(E / 2), sympy.exp(-E / 2)),
        (sympy.exp(E + 1), 2**E),
        (sympy.sqrt(2), 1),
        (sympy.sqrt(2) + sympy.sqrt(3), sympy.sqrt(6)),
        (2 ** sympy.Rational(1, 3) * p, sympy.sqrt(p)),
        (sympy.pi, sympy.cos(E) ** 2),
        (sympy.Function("f")(p), sympy.sqrt(1 + p) + p),
    ],
    ids=str,
)
def test_rates_that_are_expressions(right, left):
    values = {p: sympy.Rational(2, 7), q: 3, plain: 2, E: sympy.S.Half}
    D = qham.cumulants(qham.LASEP(L=6, N=3, p=right, q=left).tracer(), 2)[1]
    expected = derrida_mallick(3, 3, right, left)
    assert not D.atoms(sympy.Float)
    found, expected = (at(e.subs(sympy.Function("f")(p), 5), values) for e in (D, expected))
    assert abs(found.evalf(50) - expected.evalf(50)) < 1e-45


def test_square_roots_leave_the_denominator():
    D = qham.cumulants(qham.LASEP(L=6, N=3, p=sympy.sqrt(2), q=1).tracer(), 2)[1]
    assert sympy.radsimp(derrida_mallick(3, 3, sympy.sqrt(2), 1)).expand() == D


def test_symbols_with_one_name_and_different_assumptions_stay_apart():
    twin = sympy.Symbol("p")
    weights = qham.stationary(qham.MarkovChain([(0, 1, p), (1, 0, twin)]))
    assert list(weights) == [twin / (p + twin), p / (p + twin)]


def test_symbolic_increments():
    dot = qham.MarkovChain([("empty", "full", 2, x), ("full", "empty", 3, 1)])
    s = sympy.Symbol("s")
    top = (sympy.sqrt(1 + 24 * sympy.exp(s * (x + 1))) - 5) / 2
    expected = [sympy.factor(top.diff(s, n).subs(s, 0)) for n in (1, 2, 3)]
    found = qham.cumulants(dot.counter(), 3)
    assert [sympy.expand(a - b) for a, b in zip(found, expected, strict=True)] == [0, 0, 0]


def test_a_closed_segment_has_product_weights():
    segment = qham.LASEP(L=8, N=4, ell=1, p=p, q=q, boundary="closed")
    weights = qham.stationary(segment)
    for state, weight in list(zip(segment.basis, weights, strict=True))[::7]:
        assert weight / weights[0] == (p / q) ** (sum(state) - 10)
    assert sum(weights.subs({p: 2, q: 3})) == 1


RATES = st.sampled_from([1, 2, p, q, x, p + q, p / 2, p * q, 1 / (1 + x)])


@settings(max_examples=15)
@given(st.data())
def test_random_chains_match_the_oracle_at_a_point(data):
    size = data.draw(st.integers(1, 5))
    state, step = st.integers(0, size - 1), st.sampled_from([0, 1, -1, Fraction(1, 2), x])
    ends = [(i, (i + 1) % size) for i in range(size)]
    ends += data.draw(st.lists(st.tuples(state, state), max_size=4))
    transitions = [(a, b, data.draw(RATES), data.draw(step)) for a, b in ends]
    values = {p: sympy.Rational(3, 7), q: sympy.Rational(11, 5), x: sympy.Rational(13, 3)}
    numbers = [(a, b, *(Fraction(str(at(n, values))) for n in rest)) for a, b, *rest in transitions]
    chain, states = qham.MarkovChain(transitions), list(range(size))
    found = qham.cumulants(chain.counter(), 2, exact=True)
    assert [at(c, values) for c in found] == oracle.cumulants(states, numbers, 2)
    expected = oracle.stationary(states, numbers)
    assert list(at(qham.stationary(chain, exact=True), values)) == [
        expected[s] for s in chain.basis
    ]


@pytest.mark.parametrize(
    ("right", "left", "step"),
    [(p, q, 1), (1 / p, 2 / q, 1), (p, 3 - p, 1), (p, p, 1), (p, 1, p), (2, 1, x), (p**2, 0, 1)],
    ids=str,
)
def test_interpolation_agrees_with_elimination(right, left, step, monkeypatch):
    table = qham.LASEP(L=8, N=4, p=right, q=left).tracer().long_time.counter.model.table
    eliminated = symbolic.cumulant_rates(table, [step, -1], 3)
    monkeypatch.setattr(symbolic, "_FEW_STATES", 0)
    monkeypatch.setattr(symbolic, "_TRANSITIONS_ON_A_LINE", 0)
    monkeypatch.setattr(symbolic, "FractionFree", lambda *_, **__: pytest.fail("eliminated"))
    assert symbolic.cumulant_rates(table, [step, -1], 3) == eliminated


@pytest.mark.parametrize(
    "transitions",
    [
        [(0, 1, plain), (1, 0, -plain)],
        [(0, 1, (plain + 1) ** 2 - plain**2 - 2 * plain - 1), (1, 0, 1)],
    ],
)
def test_rates_that_cannot_be_positive(transitions):
    with pytest.raises(qham.ArgumentError, match="cannot all be positive"):
        qham.stationary(qham.MarkovChain(transitions))


@pytest.mark.slow
def test_eight_rods_and_eight_holes():
    D = qham.transport(qham.LASEP(L=16, N=8, p=p, q=q).tracer(), method="generator").D
    assert sympy.cancel(D - derrida_mallick(8, 8, p, q)) == 0
