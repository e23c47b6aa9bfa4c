import itertools

import flint
import mpmath
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Abs, I, Max, Min, Piecewise, Rational, cos, cosh, exp, log, pi, sin, sinh, sqrt

import qham
from qham.expressions import balls, proofs
from qham.expressions.zero import first_nonzero, is_zero, vanishes, witness
from qham.runtime.precision import working_precision

p, q = sympy.symbols("p q", positive=True)
x, y = sympy.symbols("x y", real=True)
z, w = sympy.symbols("z w")
n, m = sympy.symbols("n m", integer=True)
minus, count = sympy.Symbol("minus", negative=True), sympy.Symbol("k", integer=True, positive=True)
f, a = sympy.Function("f"), sympy.IndexedBase("a")
ONE = cosh(z) ** 2 - sinh(z) ** 2
THIRD, TINY = Rational(1, 3), Rational(1, 10**200)
ROOT = sympy.CRootOf(z**5 - z - 1, 0)
# True, by Legendre's relation, but beyond every argument here.
OPEN = (
    2 * sympy.elliptic_e(THIRD) * sympy.elliptic_k(2 * THIRD)
    + 2 * sympy.elliptic_e(2 * THIRD) * sympy.elliptic_k(THIRD)
    - 2 * sympy.elliptic_k(THIRD) * sympy.elliptic_k(2 * THIRD)
    - pi
)


def metropolis(rise):
    return Piecewise((1, rise < 0), (exp(-rise), True))


ZEROS = [
    exp(z) + exp(-z) - 2 * cosh(z),
    sinh(z + w) * sinh(z - w) - sinh(z) ** 2 + sinh(w) ** 2,
    cos(5 * z) - sympy.chebyshevt(5, cos(z)),
    sympy.tanh(z / 2) - sinh(z) / (1 + cosh(z)),
    sympy.tan(z + w) * (1 - sympy.tan(z) * sympy.tan(w)) - sympy.tan(z) - sympy.tan(w),
    sympy.sec(z) ** 2 + sympy.csc(z) ** 2 - (sympy.cot(z) + sympy.tan(z)) ** 2,
    sympy.coth(z) ** 2 - sympy.csch(z) ** 2 - sympy.sech(z) * cosh(z),
    sin(z + pi / 7) - sin(z) * cos(pi / 7) - cos(z) * sin(pi / 7),
    exp(I * pi / 3) + exp(-I * pi / 3) - 1,
    sum(exp(2 * pi * I * k / 17) for k in range(17)),
    sum(exp(2 * pi * I * k * k / 13) for k in range(13)) - sqrt(13),
    cos(pi / 7) - cos(2 * pi / 7) + cos(3 * pi / 7) - Rational(1, 2),
    sympy.tan(3 * pi / 11) + 4 * sin(2 * pi / 11) - sqrt(11),
    (-1) ** THIRD - (1 + sqrt(3) * I) / 2,
    sqrt(5 + 2 * sqrt(6)) - sqrt(2) - sqrt(3),
    (2 + sqrt(5)) ** THIRD - sympy.GoldenRatio,
    (2**THIRD - 1) ** THIRD * 9**THIRD - 1 + 2**THIRD - 4**THIRD,
    p * (ROOT**5 - ROOT) - p,
    sqrt(p**2 + 2 * p * q + q**2) - p - q,
    sqrt(p * q + p) - sqrt(p) * sqrt(q + 1),
    (sqrt(z + 1) - 1) * (sqrt(z + 1) + 1) / z - 1,
    1 / (sqrt(1 + sqrt(1 + z)) - 1) - (sqrt(1 + sqrt(1 + z)) + 1) / sqrt(1 + z),
    sqrt(1 + sinh(x) ** 2) - cosh(x),
    sqrt(minus**2 - 2 * minus + 1) + minus - 1,
    sqrt(x**2 - 2 * x + 1) - Abs(1 - x),
    sqrt(1 - cos(x) ** 2) - Abs(sin(x)),
    Abs(x * y + x) - Abs(x) * Abs(y + 1),
    (Abs(x) - x) * (Abs(x) + x),
    Abs(x) - x * sympy.sign(x),
    Abs(z) ** 2 - z * sympy.conjugate(z),
    Abs(1 + exp(I * x)) ** 2 - 2 - 2 * cos(x),
    (q**n - q**-n) / (q - 1 / q) - sinh(n * log(q)) / sinh(log(q)),
    (z ** (n + 1) - 1) / (z - 1) - z**n - (z**n - 1) / (z - 1),
    (z * w + z) ** n - z**n * (w + 1) ** n,
    6**z - 2**z * 3**z,
    4**z - exp(2 * z * log(2)),
    (-q) ** n - cos(pi * n) * q**n,
    (1 + (-1) ** n) * (1 - (-1) ** n),
    sin(pi * n / 2) * cos(pi * n / 2),
    sin(pi * n / 3) ** 3 - 3 * sin(pi * n / 3) / 4,
    log(p**2 + p * q) - log(p) - log(p + q),
    log(12) - 2 * log(2) - log(3),
    log(1 + sqrt(2)) + log(sqrt(2) - 1),
    log(minus) - log(-minus) - I * pi,
    sinh(2 * sympy.asinh(x)) - 2 * x * sqrt(1 + x**2),
    4 * sympy.atan(Rational(1, 5)) - sympy.atan(Rational(1, 239)) - pi / 4,
    sympy.gamma(z + 1) - z * sympy.gamma(z),
    sympy.binomial(count + 1, 2) - count * (count + 1) / 2,
    f(ONE) - f(1),
    a[n] * ONE - a[n],
    f(x).diff(x) * (ONE - 1),
    Min(1, exp(x - y)) - exp(x - y) * Min(1, exp(y - x)),
    Max(x, y) + Min(x, y) - x - y,
    exp(Max(0, x)) - exp(x) * exp(Max(0, -x)),
    metropolis(x - y) - exp(y - x) * metropolis(y - x),
    sympy.Heaviside(x) + sympy.Heaviside(-x) - 1,
    metropolis(p * (x - y)) - exp(p * (y - x)) * metropolis(p * (y - x)),
    sympy.Symbol("nought", zero=True) * p,
    exp(TINY * x) * cosh(x) - (exp((TINY + 1) * x) + exp((TINY - 1) * x)) / 2,
]
NOT_ZEROS = [
    sqrt(x**2) - x,
    sqrt(z**2) - z,
    Abs(z) ** 2 - z**2,
    sqrt(z * w) - sqrt(z) * sqrt(w),
    sqrt(x * y) - sqrt(x) * sqrt(y),
    sqrt(1 / x) - 1 / sqrt(x),
    sqrt(p**2 - 2 * p * q + q**2) - p + q,
    sqrt(1 + sinh(z) ** 2) - cosh(z),
    sqrt(1 - cos(p) ** 2) - sin(p),
    (z**2) ** w - z ** (2 * w),
    log(exp(z)) - z,
    log(x**2) - 2 * log(x),
    log(minus**2) - 2 * log(minus),
    sympy.asin(sin(p)) - p,
    sympy.atan(x) + sympy.atan(1 / x) - pi / 2,
    sin(pi * p),
    sin(pi * n / 2),
    (-1) ** n - 1,
    sympy.sign(x) ** 2 - 1,
    sympy.KroneckerDelta(n, m),
    Max(p - 10**6, 0),
    metropolis(x) - exp(-x),
    sympy.floor(p),
    sympy.Mod(n**2, 4),
    sympy.Sum(1 / m, (m, 1, count)) - 1,
    sympy.besselj(0, x),
    sympy.hyper([1], [2], x) - exp(x),
    f(x) - f(y),
    f(x).diff(x) - f(x),
    f(1) - f(2),
    a[n] - a[m],
    sympy.Function("g", positive=True)(x) - 1,
    exp(TINY) - 1,
    cosh(TINY * x) - 1,
    ONE - 1 + TINY**40,
    ONE - 1 + exp(-(10**9)),
    sqrt(10**400 + 1) - 10**200,
    exp(pi * sqrt(163)) - 640320**3 - 744,
    sqrt(5 - 2 * sqrt(6)) - sqrt(2) + sqrt(3),
    (-8) ** THIRD + 2,
    ROOT - sympy.CRootOf(z**5 - z - 1, 1),
]


@pytest.mark.parametrize("value", ZEROS)
def test_identities_are_proved_and_the_least_change_has_a_witness(value):
    assert vanishes(value) is True
    assert vanishes(value + TINY) is False


@pytest.mark.parametrize("value", NOT_ZEROS)
def test_what_fails_somewhere_has_a_witness_and_no_proof(value):
    assert vanishes(value) is False
    assert proofs.reduced_numerator(value) != 0


@pytest.mark.parametrize(
    "value",
    [
        sympy.KroneckerDelta(n, 100),
        sympy.KroneckerDelta(n, m + 50),
        Piecewise((1, sympy.Eq(p, q)), (0, True)),
        Piecewise((1, sympy.Eq(x, THIRD)), (0, True)),
        Piecewise((1, (x > 100) & (x < 101)), (0, True)),
        Max(0, 1 - Abs(x - 50)),
        Min(count, 50) - count,
        sympy.Heaviside(count - 60),
        sympy.Heaviside(x - 5) ** 2 - sympy.Heaviside(x - 5),
        sympy.floor(count / 100),
        sympy.Mod(count, 64) - count,
    ],
)
def test_a_difference_beyond_a_step_or_on_a_delta_is_found(value):
    assert value.subs(witness(value)) not in (0, value)


@pytest.mark.parametrize(
    "value",
    [
        f(2 * x).diff(x) - f(x),
        sympy.Sum(1 / a[m], (m, 1, count)),
        a[sympy.Idx("i")] - a[sympy.Idx("j", 5)],
        sympy.MatrixSymbol("M", 2, 2)[0, 1] - sympy.MatrixSymbol("M", 2, 2)[1, 0],
        sympy.Integral(exp(-(x**4)), (x, 0, p)),
    ],
)
def test_arrays_derivatives_and_integrals_have_witnesses(value):
    assert vanishes(value) is False


@pytest.mark.parametrize(
    "value",
    [
        sympy.Integral(exp(-(x**2)), (x, 0, p)) - sqrt(pi) * sympy.erf(p) / 2,
        sympy.Integral(cos(count * x), (x, 0, 2 * pi)),
        sympy.Integral(1 / x, (x, -p, q)),
        sympy.Sum(a[m], (m, 1, 2)) - a[1] - a[2],
        f(2 * x).diff(x) - 2 * f(2 * x * ONE).diff(x) / (2 * ONE),
        sympy.KroneckerDelta(n, m) * (f(n) - f(m)),
        sympy.KroneckerDelta(sympy.Idx("j", 5), 7, evaluate=False),
    ],
)
def test_zeros_and_divergent_integrals_have_no_witness(value):
    for trial in range(8):
        with working_precision(128):
            assert not balls.excludes_zero(balls.Point(trial).ball(value))


@pytest.mark.parametrize(
    "fact",
    ["negative", "nonpositive", "odd", "even", "prime", "irrational", "imaginary", "noninteger"],
)
def test_a_witness_meets_the_assumptions(fact):
    symbol = sympy.Symbol("s", **{fact: True})
    assert getattr(witness(symbol + 1)[symbol], f"is_{fact}")


def test_a_witness_keeps_to_where_the_rates_are_positive():
    assert vanishes(Abs(1 - p) - 1 + p, positive=(1 - p,)) is not False
    assert vanishes(Abs(1 - p) - 1 + p, positive=(p - 1,)) is False


def test_an_open_question_is_an_error_unless_another_value_settles_it():
    with pytest.raises(qham.UndecidedError, match="cannot decide whether"):
        is_zero(OPEN)
    assert first_nonzero([("open", OPEN), ("zero", ONE - 1), ("not", p)]) == "not"
    assert vanishes((ONE - 1) / (sin(z) ** 2 + cos(z) ** 2 - 1)) is None


def test_the_users_precisions_are_neither_used_nor_changed():
    with flint.ctx.workprec(5), mpmath.workprec(7):
        assert vanishes(sqrt(7 + 4 * sqrt(3)) - 2 - sqrt(3)) and not vanishes(exp(TINY * p) - 1)
        assert (flint.ctx.prec, mpmath.mp.prec) == (5, 7)


@pytest.mark.parametrize(("function", "arity"), sorted(balls._FUNCTIONS, key=str), ids=str)
def test_balls_take_sympys_branch(function, arity):
    places = [Rational(5, 2), Rational(-5, 2), Rational(-1, 4), 5 * I / 2, -5 * I / 2, I / 4 - 2]
    compared = 0
    for arguments in itertools.product(*[places[:3]] * (arity - 1), places):
        with working_precision(100):
            ball = balls.Point().ball(function(*arguments, evaluate=False))
        if ball.is_finite():
            assert complex(ball) == pytest.approx(complex(function(*arguments).evalf(20)))
            compared += 1
    assert compared >= (1 if function is sympy.erfinv else 3)


def grow(parts):
    unary = st.sampled_from([sqrt, log, Abs, exp, sin, cosh, sympy.atan, sympy.asinh, sympy.acos])
    binary = st.sampled_from(
        [sympy.Add, sympy.Mul, lambda u, v: u**2 * v, lambda u, v: u / (v + 3)]
    )
    return st.one_of(
        st.builds(lambda function, u: function(u), unary, parts),
        st.builds(lambda function, u, v: function(u, v), binary, parts, parts),
        st.builds(pow, parts, st.sampled_from([THIRD, -Rational(3, 2), n, y])),
    )


EXPRESSIONS = st.recursive(
    st.sampled_from([p, x, z, minus, x - 1, -2 * p, 1 - z, I, sympy.S(6)]), grow, max_leaves=4
)


@settings(max_examples=60)
@given(EXPRESSIONS)
def test_rewriting_keeps_the_value_on_every_branch(value):
    plain = proofs.rewritten(value).replace(proofs.modulus, Abs)
    for trial in range(12):
        with working_precision(200):
            point = balls.Point(trial)
            assert not balls.excludes_zero(point.ball(value) - point.ball(plain)), point.values
