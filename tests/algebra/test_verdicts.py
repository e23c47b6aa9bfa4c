import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import I, Rational, cosh, exp, pi, sin, sinh, sqrt

import qham
from qham.algebra import Chain, Identity, commutator, find_difference, total_spin
from qham.testing import assert_commute, assert_equal
from tests.symbolic.test_zero import OPEN

g, u, v = sympy.symbols("g u v", positive=True)
x = sympy.Symbol("x", real=True)
chain = Chain(3)
NOUGHT = exp(g) + exp(-g) - 2 * cosh(g)


def temperley_lieb(k, Q):
    right, left = (chain.projector(k, w) - chain.rewrite(k, w, w[::-1]) for w in ("A0", "0A"))
    return Q * right + left / Q


def six_vertex(k, w, function=sinh, c=None):
    """Ř(w) on the sites k and k + 1."""
    alike, unlike = (sum(chain.projector(k, w) for w in ws) for ws in (("00", "AA"), ("0A", "A0")))
    swap = chain.rewrite(k, "0A", "A0") + chain.rewrite(k, "A0", "0A")
    return function(w + g) * alike + (c or function(g)) * unlike + function(w) * swap


def braid(R):
    return R(1, u) * R(2, u + v) * R(1, v), R(2, v) * R(1, u + v) * R(2, u)


@pytest.mark.parametrize(
    ("Q", "loop"),
    [
        (exp(g), 2 * cosh(g)),
        (exp(I * g), 2 * sympy.cos(g)),
        (exp(I * pi / 3), 1),
        (exp(I * pi / 5), sympy.GoldenRatio),
        (exp(I * pi / 7), 2 * sympy.cos(pi / 7)),
        (sqrt(u / v), (u + v) / sqrt(u * v)),
    ],
    ids=str,
)
def test_the_temperley_lieb_relations(Q, loop):
    e, f = temperley_lieb(1, Q), temperley_lieb(2, Q)
    assert find_difference(e * e, loop * e) is None
    assert e * f * e == e
    assert e * e != (loop + Rational(1, 10**200)) * e
    bracket = commutator((Q + 1 / Q - loop) * chain.n(1), chain.s_plus(1))
    assert (bracket == 0, bracket != 0, bool(bracket), repr(bracket)) == (True, False, False, "0")


@pytest.mark.parametrize("function", [sinh, sin])
def test_the_yang_baxter_equation(function):
    assert_equal(*braid(lambda k, w: six_vertex(k, w, function)))


def test_a_wrong_r_matrix_fails_with_a_true_counterexample():
    left, right = braid(lambda k, w: six_vertex(k, w, c=cosh(g)))
    found = find_difference(left, right)
    gaps = (found.left.get(w, 0) - found.right.get(w, 0) for w in chain.full)
    assert max(abs(sympy.N(sympy.sympify(gap).subs(found.at), 30)) for gap in gaps) > 1e-3


def test_a_difference_on_part_of_the_domain_says_where():
    assert sqrt(g**2 + 2 * g + 1) * chain.n(1) == (g + 1) * chain.n(1)
    assert find_difference(sqrt(x**2) * chain.n(1), x * chain.n(1)).at[x] < 0
    with pytest.raises(AssertionError, match="for example at x = -"):
        assert_commute((sqrt(x**2) - x) * chain.n(1), chain.s_plus(1))


@pytest.mark.parametrize("build", [lambda a, b: a * b, lambda a, b: chain.product([a, b])])
def test_an_open_question_is_never_a_verdict(build):
    doubtful = build(OPEN * chain.n(1), chain.s_minus(1))
    questions = [
        lambda: doubtful == 0,
        lambda: doubtful != 0,
        lambda: bool(doubtful),
        lambda: assert_equal(doubtful, 0, on=["000"]),
        lambda: assert_commute(doubtful, chain.n(1)),
        lambda: Identity("claim", doubtful, 0, on="full").residual(),
        lambda: doubtful.matrix(["000"]),
        lambda: chain.n(1) / OPEN,
    ]
    for question in questions:
        with pytest.raises(qham.UndecidedError):
            question()
    assert find_difference(doubtful, 0, on=["A00"]) is None
    assert find_difference(doubtful + chain.projector(1, "AAA"), 0).word == "AAA"


def test_a_zero_in_disguise_is_no_divisor():
    for divide in (lambda: chain.n(1) / NOUGHT, lambda: chain.n(1) * (g / NOUGHT)):
        with pytest.raises(qham.ArgumentError, match="zero"):
            divide()
    with pytest.raises(qham.ArgumentError, match="q > 0"):
        total_spin(chain, 1, NOUGHT)


def test_floats_are_decimals_with_all_their_digits():
    n = chain.n(1)
    assert (
        2 * sinh(0.123456789 * g) * cosh(g) * n
        == (sinh(1.123456789 * g) - sinh(0.876543211 * g)) * n
    )
    assert sympy.Float("1.0000000000000000000000001", 30) * g * n != g * n
    assert (1 + 1e-200j) * n != n


def test_terms_that_cancel_keep_their_digits():
    tiny = exp(Rational(1, 10**200)) - 1
    assert (tiny * chain.identity).to_scipy()[0, 0] == 1e-200
    assert ((tiny + NOUGHT.subs(g, I)) * I * chain.identity).to_scipy()[0, 0] == 1e-200j
    claim = Identity("claim", tiny * chain.n(1) + 2 * tiny * chain.v(1), 0, on="full")
    assert abs(claim.residual().evalf(15, maxn=1000) / 2e-200 - 1) < 1e-14


def test_operators_have_no_hash_to_disagree_with_equality():
    with pytest.raises(TypeError, match="unhashable"):
        hash(chain.n(1))


ANGLES = st.builds(
    lambda a, b, c: a * u + b * x + c * I * pi / 6, *[st.integers(-2, 2)] * 2, st.integers(0, 3)
)


@settings(max_examples=10)
@given(ANGLES, ANGLES, st.booleans())
def test_boosts_compose_by_adding_their_angles(a, b, spoiled):
    def boost(angle):
        return cosh(angle) + sinh(angle) * (chain.s_plus(1) + chain.s_minus(1))

    assert (boost(a) * boost(b) == boost(a + b + int(spoiled) * g / 10**60)) is not spoiled
