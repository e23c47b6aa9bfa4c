"""subs, diff, trace, powers and the options of the assertions, against SymPy's matrices."""

import math
import operator
import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import qham
from qham import ArgumentError
from qham.algebra import (
    Chain,
    TwoSpeciesSpace,
    ZeroRangeSpace,
    commutator,
    exclusion_hamiltonian,
    find_difference,
    hamiltonian,
    total_spin,
)
from qham.testing import assert_commute, assert_equal

p, q, s = sympy.symbols("p q s", positive=True)
c, z = Chain(3), ZeroRangeSpace(2)
SITES = [make(k) for make in (c.s_plus, c.s_minus, c.n, c.v) for k in (1, 2, 3)]
formulas = st.recursive(
    st.builds(operator.mul, st.sampled_from([1, -2, p, p / q]), st.sampled_from(SITES)),
    lambda inner: (
        st.builds(c.sum, pairs := st.lists(inner, min_size=2, max_size=3))
        | st.builds(c.product, pairs)
        | st.builds(lambda part: part.summed(), inner)
    ),
    max_leaves=6,
)


def same(left, right):
    return (left - right).expand().is_zero_matrix


@given(formulas)
def test_subs_diff_trace_and_sums_are_those_of_the_matrix(formula):
    matrix, values = formula.matrix(), {p: q, q: 2 * p}
    assert same(formula.subs(values).matrix(), matrix.subs(values, simultaneous=True))
    assert same(formula.diff(p, 2).matrix(), matrix.diff(p, 2))
    assert sympy.expand(formula.trace() - matrix.trace()) == 0
    assert same(formula.summed().matrix(), sympy.diag(*(sympy.ones(1, 8) * matrix)))
    assert same(formula.expand().matrix(), matrix)
    assert pickle.loads(pickle.dumps(formula)) == formula


@given(st.lists(st.tuples(st.integers(-2, 2), st.sets(st.integers(6, 11))), max_size=4), formulas)
def test_powers_and_similarities_are_those_of_the_entries(terms, other):
    D = c.sum(scale * c.product(SITES[k] for k in chosen) for scale, chosen in terms)
    U, entries = q**D, [q**value for value in D.diagonal()]
    assert U.diagonal() == entries
    assert (U**-1).diagonal() == (1 / U.expand()).diagonal() == [1 / x for x in entries]
    assert (U**0.5).diagonal() == list(map(sympy.sqrt, entries))
    matrix = sympy.diag(*entries)
    assert same((U * other / U).expand().matrix(), matrix * other.matrix() * matrix.inv())


def test_any_type_of_base_stays_exact():
    for base, value in [(Fraction(1, 3), "1/3"), (np.float32(0.7), "7/10"), (np.int64(3), "3")]:
        assert (base ** c.n(1)).apply("A00") == {"A00": sympy.Rational(value)}
        assert (base * c.n(1)).apply("A00") == {"A00": sympy.Rational(value)}
    assert np.exp(c.n(1)) == c.n(1).exp() == sympy.E ** c.n(1) == c.v(1) + sympy.E * c.n(1)
    assert np.float64(2) - c.n(1) == 1 + c.v(1) != np.float64(2) / (1 + c.v(1))


def test_symbols_in_the_base_of_a_power():
    U = (p / q) ** z.n(1) * (s * z.x).exp()
    assert U.diff(q) == -z.n(1) * U / q
    assert U.diff(s, 2).subs({s: 0, p: q}) == z.x**2
    assert U.subs([(s, p), (p, 0)]) == 1 - z.m(1)
    assert U.inverse() * U == 1 == (U**0.5) ** 2 / U


def test_traces_of_long_chains_and_of_sectors():
    H = hamiltonian(qham.LASEP(60, 30, p=p, q=q).current(), s)
    assert H.trace() == 60 * 2**58 * p + 60 * 2**58 * q
    assert (H * H).trace().subs({p: 1, q: 0}) == 2**56 * 60 * (4 + 57)
    assert z.H_zrp(p, q).trace(z.sector(3)) == 6 * p + 6 * q
    space = TwoSpeciesSpace(3, 2)
    assert space.casimir.trace("rods") == 4 * sympy.Rational(15, 4) + 4 * sympy.Rational(3, 4)


def test_the_lines_of_the_design():
    H = hamiltonian(qham.LASEP(L=6, N=2, ell=2, p=p, q=1).current(), s)
    current = -H.diff(s).subs({s: 0})
    assert current.apply("AA0AA0") == {"0AAAA0": p, "A00AAA": -1, "AA00AA": p, "AAAA00": -1}
    assert (H.trace(), (p ** H.chain.n(1)).apply("AA0AA0")) == (48 * p + 48, {"AA0AA0": p})


def test_identities_under_the_summation_vector():
    assert_equal(c.product([c.s_plus(1), c.s_minus(2)]), c.n(1) * c.v(2), summed=True)
    assert_commute(c.permutation(1, 2), c.s_plus(3) + c.permutation(2, 3), summed=True)
    with pytest.raises(AssertionError, match=r"differ under <s\| on \|0, 0>"):
        assert_equal(z.a_plus(1), 1, summed=True)


FORMS = [sympy.Matrix, sympy.ImmutableSparseMatrix, np.array, sparse.csr_array, sparse.coo_matrix]


@pytest.mark.parametrize("form", FORMS)
def test_matrices_of_each_library(form):
    ring = qham.LASEP(6, 2, 2, 3, 0.5)
    H, shift = ring.hamiltonian().toarray(), np.eye(9)[ring.translation()]
    assert_commute(form(H), shift)
    assert_commute(form(H), form(H @ H), rtol=1e-12)
    assert_equal(form(H), 0, summed=True)
    assert_equal(hamiltonian(ring), form(H), on=ring)
    assert_commute(form(shift), hamiltonian(ring), on=ring)
    assert_equal(form(H[:2]), ring.hamiltonian(exact=True)[:2, :])
    for rtol in (None, 1e-9):
        with pytest.raises(AssertionError, match=r"differ on \|8>"):
            assert_equal(form(H + 1e-6 * np.diag(np.arange(9) == 8)), H, rtol=rtol)
        with pytest.raises(AssertionError, match="do not commute"):
            assert_commute(form(H), np.diag(np.arange(9.0)), rtol=rtol)
        with pytest.raises(AssertionError, match="under"):
            assert_equal(form(H + 1e-6 * shift), 0, summed=True, rtol=rtol)


def test_symbolic_matrices_are_compared_by_value():
    assert_equal(sympy.Matrix([[sympy.cosh(s) ** 2 - sympy.sinh(s) ** 2, 0], [0, 1]]), 1)
    assert find_difference(np.array([[p]]), np.array([[q]])).left == {"0": p}
    assert find_difference(np.array([2**53 + 1]), np.array([2.0**53]))


@pytest.mark.parametrize("sites", [3, 40])
def test_rounding_gets_a_hint_and_passes_with_a_tolerance(sites):
    chain, Q = Chain(sites), math.exp(0.3)
    H, bond = (
        exclusion_hamiltonian(chain, 1, Q, 1 / Q),
        exclusion_hamiltonian(Chain(2), 1, Q, 1 / Q),
    )
    U = Q ** chain.sum(k * chain.n(k) for k in range(1, sites + 1))
    symmetric = U.inverse() * H * U
    for left, right in [(symmetric, symmetric.T), (p * bond**2, p * (Q + 1 / Q) * bond)]:
        with pytest.raises(AssertionError, match=r"rounding of floats.*rtol=1e-12"):
            assert_equal(left, right)
        assert_equal(left, right, rtol=1e-12)
        with pytest.raises(AssertionError) as failure:
            assert_equal(left, right * (1 + 1e-9), rtol=1e-12)
        assert "rounding" not in str(failure.value)


def test_a_tolerance_sees_through_the_form_of_a_coefficient():
    w, x = p / (p + 1 / 3), sympy.Symbol("x", real=True)
    assert find_difference(w * c.n(1) + c.n(2), w * c.n(1), rtol=1e-12)
    assert find_difference(sympy.Matrix([[w, 1]]), sympy.Matrix([[w, 2]]), rtol=1e-12)
    assert find_difference(abs(x) * c.n(1), x * c.n(1), rtol=1e-3)
    assert_equal((0.1 * 3 * p + q) / (p + 1) * c.n(1), (0.3 * p + q) / (p + 1) * c.n(1), rtol=1e-12)
    assert_equal((0.1 * 3) ** z.n(1), 0.3 ** z.n(1), rtol=1e-12)
    assert find_difference(0.3001 ** z.n(1), 0.3 ** z.n(1), rtol=1e-12)


def test_a_diagonal_operator_on_both_sides_of_a_long_chain():
    long = Chain(24)
    H, n = exclusion_hamiltonian(long, 1, 1, q), long.n
    U, count = (q ** long.sum(k**power * n(k) for k in range(1, 25)) for power in (1, 0))
    assert U * H == H.T * U
    assert_commute(count, H)
    assert (U * H / U).summed().subs(q, 1) == 0
    rare = long.projector(1, "A" * 24)
    assert find_difference(U * H, (H.T + rare) * U).word == "A" * 24


@pytest.mark.parametrize("shape", [None, (3,)])
def test_an_indexed_symbol_is_a_number_and_no_matrix(shape):
    rates = sympy.IndexedBase("r", shape=shape)
    operator = rates[1] * (c.n(1) + c.v(1))
    assert (operator == rates[1], operator == rates[2]) == (True, False)
    assert_equal(operator, rates[1])
    assert_commute(c.s_plus(1), rates[1])


def test_too_many_terms_for_a_tolerance_without_a_cutoff(monkeypatch):
    monkeypatch.setattr("qham.algebra.rounding._MOST_TERMS", 3)
    product = z.product([1 + z.a_minus(1), 1 + z.a_minus(2)])
    with pytest.raises(qham.TooLargeError, match="terms"):
        find_difference(product, 1, rtol=1e-12)


def test_a_sympy_value_on_the_left_of_an_equality():
    assert (p == p * (c.n(1) + c.v(1)), p != c.n(1), c.n(1) in [p, c.n(1)]) == (True, True, True)


def test_a_commutator_is_measured_by_its_products():
    H, S = exclusion_hamiltonian(c, 1, 0.7, 0.3), total_spin(c, 0.7 / 0.3, 1).S_minus
    for on in ("full", c.sector({"A": 1})):
        with pytest.raises(AssertionError, match="rtol=1e-12"):
            assert_commute(H, S, on)
        assert_commute(H, S, on, rtol=1e-12)
        assert_equal(commutator(H, S), 0, on, rtol=1e-12)
    with pytest.raises(AssertionError, match="before they are subtracted"):
        assert_equal(H * S - S * H, 0, rtol=1e-12)
    with pytest.raises(AssertionError):
        assert_equal(1e-20 * z.n(1), 2e-20 * z.n(1), rtol=1e-3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: c.s_plus(1).exp(), r"diagonal operator, but this one changes \|A00>"),
        (lambda: c.permutation(1, 2).inverse(), "diagonal operator"),
        (lambda: (q ** c.n(1) * c.n(2)).inverse(), "no inverse"),
        (lambda: (c.n(1) - 2) ** 0.5, "known to be positive"),
        (lambda: 0 ** -c.n(1), "finite"),
        (lambda: (c.n(1) / (p - q)).subs(p, q), "finite"),
        (lambda: (p * c.n(1)).subs("p", 1), "SymPy symbols"),
        (lambda: (p * c.n(1)).subs(p, "q + 1"), "number"),
        (lambda: c.n(1).subs(), "takes a dict"),
        (lambda: c.n(1).diff("p"), "SymPy symbol"),
        (lambda: c.s_minus(1).trace(c.sector({"A": 1})), "outside"),
        (lambda: assert_equal(np.eye(2), np.eye(3)), "shapes"),
        (lambda: assert_equal(c.n(1), np.eye(3)), "has 8 words"),
        (lambda: assert_commute(np.ones((2, 3)), np.ones((2, 3))), "square"),
        (lambda: assert_equal(np.array([[np.nan]]), 0), "finite"),
        (lambda: assert_equal(np.array([["p"]]), 0), "numbers"),
        (lambda: assert_equal(np.eye(2), 1, on=["0"]), "slice"),
        (lambda: assert_commute(c.s_minus(1), np.eye(3), on=c.sector({"A": 1})), "leads out"),
        (lambda: assert_equal(c.n(1), 0, rtol=-1), "rtol"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()


UNSUPPORTED = [
    *(abs, float, int, complex, round, len, list, hash, math.exp, operator.invert),
    *(np.sin, sympy.exp, sympy.simplify),
    *(lambda a: a < 1, lambda a: a // 2, lambda a: 2 % a, lambda a: a & a, lambda a: a**a),
    *(lambda a: a[0, 0], lambda a: a("A00"), lambda a: a.simplify(), lambda a: "q" ** a),
    *(lambda a: np.eye(8) @ a, lambda a: a @ np.ones(8), lambda a: a + sympy.eye(8)),
    *(lambda a: sympy.eye(8) * a, lambda a: a + None, lambda a: a ** [1], lambda a: pow(a, 2, 3)),
    *(
        lambda a: a == np.eye(8),
        lambda a: np.eye(8) == a,
        lambda a: f"{a:.2f}",
        lambda a: a.subs(p=1),
    ),
]


@pytest.mark.parametrize("number", range(len(UNSUPPORTED)))
def test_what_is_not_supported_is_a_qham_error_that_names_no_inner_class(number):
    for subject in (c.n(1), c.product([c.n(1), c.n(2)]), z.n(1)):
        with pytest.raises(qham.QhamError) as error:
            UNSUPPORTED[number](subject)
        assert type(subject).__name__ not in str(error.value)
