import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

from qham.algebra import Chain, commutator, find_difference
from qham.errors import ArgumentError, TooLargeError
from qham.verify import printed
from tests.algebra.kronecker import all_words, dense, on_site, unit

p, q = sympy.symbols("p q", positive=True)
SMALL = Chain(3, "X0Y")


def _leaf(site, new, old):
    return SMALL.rewrite(site, old, new), unit(new, old, site, 3, "X0Y").toarray()


def _grow(pairs):
    return st.one_of(
        st.builds(lambda a, b: (a[0] + b[0], a[1] + b[1]), pairs, pairs),
        st.builds(lambda a, b: (a[0] - b[0], a[1] - b[1]), pairs, pairs),
        st.builds(lambda a, b: (a[0] * b[0], a[1] @ b[1]), pairs, pairs),
        st.builds(lambda a, b: (SMALL.product([a[0], b[0]]), a[1] @ b[1]), pairs, pairs),
        st.builds(lambda a, b: (commutator(a[0], b[0]), a[1] @ b[1] - b[1] @ a[1]), pairs, pairs),
        st.builds(lambda a, c: (c * a[0] + 1, c * a[1] + np.eye(27)), pairs, st.integers(-2, 2)),
        st.builds(lambda a: (a[0].T, a[1].T), pairs),
        st.builds(lambda a: (a[0].named("O"), a[1]), pairs),
    )


letters = st.sampled_from("X0Y")
# Each is an operator, and its matrix by the oracle.
expressions = st.recursive(st.builds(_leaf, st.integers(1, 3), letters, letters), _grow)


@given(expressions)
def test_any_expression_has_the_matrix_that_kronecker_products_give(pair):
    operator, matrix = pair
    for form in (operator, operator.expand(), operator.normal_form()):
        assert np.array_equal(dense(form), matrix)
    assert operator.is_zero == (not matrix.any())


@given(expressions, expressions)
def test_a_difference_is_found_exactly_when_the_matrices_differ(a, b):
    for left, right in ((a[0], b[0]), (a[0].expand(), b[0].expand())):
        difference = find_difference(left, right)
        assert (difference is None) == np.array_equal(a[1], b[1])
        if difference:
            column = SMALL.full.index(difference.word)
            assert not np.array_equal(a[1][:, column], b[1][:, column])


@given(expressions)
def test_the_normal_form_depends_on_the_matrix_alone(pair):
    operator, matrix = pair
    words = all_words(3, "X0Y")
    rebuilt = SMALL.sum(
        int(matrix[i, j]) * SMALL.rewrite(1, words[j], words[i])
        for i, j in zip(*matrix.nonzero(), strict=True)
    )
    assert rebuilt.normal_form().terms == operator.normal_form().terms


def test_site_operators_are_the_papers_matrices():
    chain = Chain(2, "0AB")
    for (name, species), matrix in printed.SITE_MATRICES.items():
        operator = getattr(chain, name)(2, species)
        assert operator.matrix() == sympy.Matrix(on_site(np.array(matrix), 2, 2).toarray())
    assert chain.v(1) == 1 - chain.n(1, "A") - chain.n(1, "B")


def test_the_ladder_operators_need_the_imaginary_unit_that_the_paper_omits():
    site = Chain(1)
    ladders = site.s_minus(1), site.s_plus(1)
    for ladder, mended, misprint in zip(
        ladders, printed.ladders(sympy.I), printed.ladders(1), strict=True
    ):
        assert ladder.matrix() == mended != misprint
    sigma_y = 1j * (site.s_minus(1) - site.s_plus(1))
    assert sigma_y.matrix() == sympy.Matrix([[0, -sympy.I], [sympy.I, 0]])
    assert np.array_equal(dense(sigma_y), [[0, -1j], [1j, 0]])


def test_the_permutation_is_the_papers_nine_terms_and_exchanges_two_sites():
    c, i, j = Chain(3, "0AB"), 3, 1
    nine = printed.permutation(c, i, j)
    assert c.permutation(i, j).terms == nine.terms
    assert len(nine.terms) == 9
    assert all(nine.apply(word) == {word[::-1]: 1} for word in c.full)
    assert c.permutation(2, 2) == 1


def test_coefficients_are_exact():
    n = Chain(1).n(1)
    for seven_tenths in (0.7, Fraction(7, 10), np.float64(0.7), sympy.Float(0.7)):
        assert (seven_tenths * n).apply("A") == {"A": sympy.Rational(7, 10)}
    assert (n / 3).apply({"A": "3/2", "0": p}) == {"A": sympy.Rational(1, 2)}
    assert (p * n + np.int64(2)).matrix() == sympy.diag(2, p + 2)
    assert p / (p + q) * n + n * q / (p + q) == n
    assert (sympy.cos(p) ** 2 + sympy.sin(p) ** 2) * n == n
    assert n != (1 + Fraction(1, 10**30)) * n
    assert (2 * n) ** 3 == 8 * n and n**0 == 1


def test_local_identities_are_decided_on_chains_far_too_long_to_list():
    chain = Chain(300, "0AB")
    H = chain.sum(1 - chain.permutation(k, k + 1) for k in range(1, 300))
    create = chain.sum(chain.s_minus(k, "B") for k in range(1, 301))
    assert commutator(H, create).terms == {}
    assert commutator(H, create - chain.s_minus(150, "B")) != 0
    first_particle = [chain.projector(1, "0" * k + s) for k in range(60) for s in "AB"]
    assert chain.sum(first_particle) + chain.projector(1, "0" * 60) == 1


def test_a_long_product_acts_without_being_multiplied_out():
    chain = Chain(40, "0AB")
    shift = chain.identity
    for k in range(1, 40):
        shift = chain.permutation(k, k + 1) * shift
    word = "AB" + "0" * 38
    assert shift.apply(word) == {word[1:] + word[0]: 1}
    assert shift.T.apply(word) == {word[-1] + word[:-1]: 1}
    assert shift == shift != 1
    assert len(repr(shift)) < 2000
    with pytest.raises(TooLargeError, match="more than 1,000 terms"):
        shift.expand(max_terms=1000)
    with pytest.raises(TooLargeError, match="more than 50 terms"):
        chain.projector(1, "0" * 40).normal_form(max_terms=50)


def test_an_equality_that_cannot_be_proved_is_refused():
    chain = Chain(40)
    rare = chain.projector(1, "A" * 20 + "0" * 20)
    with pytest.raises(TooLargeError, match="smaller subspace"):
        find_difference(rare, 0, on=chain.sector({"A": 20}))


def test_sectors_list_their_words_in_the_order_of_the_whole_space():
    chain = Chain(5, "Y0X")
    sector = chain.sector({"X": 2, "Y": 1})
    expected = [word for word in all_words(5, "Y0X") if sorted(word) == list("00XXY")]
    assert list(sector) == expected == [word for word in chain.full if word in sector]
    assert len(sector) == 30 and sector[7] == expected[7] and sector.index(expected[9]) == 9
    swap, E = chain.permutation(1, 4), sector.embedding()
    assert swap.matrix() * E == E * swap.matrix(sector)


def test_a_matrix_never_projects():
    chain = Chain(3)
    one, two = chain.sector({"A": 1}), chain.sector({"A": 2})
    with pytest.raises(ArgumentError, match=r"takes 00A .* to A0A.*into='full'"):
        chain.s_minus(1).matrix(one)
    assert chain.s_minus(1).matrix(one, into=two) == sympy.Matrix([[0, 0, 0], [1, 0, 0], [0, 1, 0]])


@pytest.mark.parametrize(
    ("operator", "text", "latex"),
    [
        (Chain(2).zero, "0", "0"),
        (1 - Chain(2).n(2) / 2, "1 - 1/2 n(2)", r"1 - \frac{1}{2} n_{2}"),
        (Chain(2).n(1) + Chain(2).v(1), "1", "1"),
        (-p * Chain(2).rewrite(1, "A0", "0A"), "-p s+(1) s-(2)", "-p s^{+}_{1} s^{-}_{2}"),
        (
            (p - q) * Chain(1, "0AB").rewrite(1, "A", "B"),
            "(p - q) sB-(1) sA+(1)",
            r"\left(p - q\right) s^{B-}_{1} s^{A+}_{1}",
        ),
        (Chain(1, "#b").rewrite(1, "#", "b"), "|b><#|(1)", r"|b\rangle\langle \#|_{1}"),
        (
            Chain(2).product([Chain(2).v(1).named("V"), 2 + Chain(2).n(2)]),
            "V (2 + n(2))",
            r"V \left(2 + n_{2}\right)",
        ),
    ],
)
def test_printing(operator, text, latex):
    assert repr(operator) == text
    assert operator._repr_latex_() == rf"$\displaystyle {latex}$"


def test_an_operator_that_has_been_used_can_be_sent_to_another_process():
    chain = Chain(3, "0AB")
    operator = chain.product([chain.permutation(1, 2), chain.n(3).named("n")]) + p
    matrix = operator.matrix()
    assert pickle.loads(pickle.dumps(operator)).matrix() == matrix


TWO = Chain(3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Chain(0), "sites must be at least 1"),
        (lambda: Chain(2, "0AA"), "different characters"),
        (lambda: Chain(2, ["0", "AB"]), "different characters"),
        (lambda: TWO.n(0), "site 0 is out of range"),
        (lambda: TWO.s_plus(4), "site 4 is out of range"),
        (lambda: TWO.v(1.5), "whole number"),
        (lambda: TWO.rewrite(3, "A0", "0A"), "site 4 is out of range"),
        (lambda: TWO.rewrite([1, 1], "A0", "0A"), "different sites"),
        (lambda: TWO.rewrite(1, "A0", "0"), "one old and one new letter"),
        (lambda: TWO.n(1, "B"), "species must be one of 'A'"),
        (lambda: Chain(2, "XY").v(1), "not in the alphabet 'XY'"),
        (lambda: TWO.n(1).apply("A0"), "has 2 letters, but .* has 3 sites"),
        (lambda: TWO.n(1).apply("AB0"), "letter 'B'"),
        (lambda: TWO.n(1).apply(["A00"]), "string of letters"),
        (lambda: TWO.n(1).apply({"A00": "p + 1"}), "coefficient of 'A00'"),
        (lambda: TWO.n(1) + Chain(4).n(1), "same space"),
        (lambda: TWO.n(1) * Chain(3, "0AB").n(1), "same space"),
        (lambda: TWO.n(1).matrix(Chain(4).full), "same space"),
        (lambda: TWO.n(1) * "A00", r"use \.apply"),
        (lambda: TWO.n(1) * float("nan"), "finite"),
        (lambda: TWO.n(1) * sympy.Symbol("x", commutative=False), "scalar"),
        (lambda: TWO.n(1) / 0, "divided by zero"),
        (lambda: TWO.n(1) ** -1, "at least 0"),
        (lambda: TWO.n(1).matrix("rods"), "must be one of 'full'"),
        (lambda: TWO.n(1).matrix(["A00", "A00"]), "once only"),
        (lambda: (p * TWO.n(1)).to_scipy(), "symbolic"),
        (lambda: TWO.sector({"A": 4}), "do not fill 3 sites"),
        (lambda: TWO.sector({"A": 1}).index("AA0"), "not in the subspace"),
        (lambda: TWO.full[8], "words 0 to 7"),
        (lambda: commutator(np.eye(2), np.eye(2)), "expected operators"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ArgumentError, match=message):
        call()


@pytest.mark.parametrize("sites", [30, 3000])
def test_a_matrix_beyond_memory_is_refused(sites):
    with pytest.raises(TooLargeError, match="smaller subspace"):
        Chain(sites, "0AB").n(1).matrix()
