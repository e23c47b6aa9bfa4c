"""The number that an expression stands for, however its terms cancel."""

import math
from fractions import Fraction
from typing import Any

import sympy

from qham.expressions.balls import Point
from qham.expressions.witnesses import LADDER, USUAL_BITS
from qham.expressions.zero import vanishes
from qham.runtime.precision import working_precision

# A ball this narrow seldom holds a fraction with so small a denominator by chance.
_NARROW = 2.0**-80
_LARGEST_DENOMINATOR = 2**32
# A few more than a float has.
_FLOAT_BITS = 60


def as_rational(value: Any) -> Fraction | None:
    """The simple fraction that an expression is proved to equal, as cosh² − sinh² equals 1."""
    guess = Fraction(0)
    with working_precision(USUAL_BITS):
        ball = Point().ball(value)
        if ball.is_finite() and not ball.contains(0):
            if not (ball.rad() < _NARROW < abs(ball) < 1 / _NARROW and ball.imag.contains(0)):
                return None
            mantissa, exponent = map(int, ball.real.mid().man_exp())
            guess = (mantissa * Fraction(2) ** exponent).limit_denominator(_LARGEST_DENOMINATOR)
            if not (ball * guess.denominator).contains(guess.numerator):
                return None
    return guess if vanishes(value - sympy.Rational(*guess.as_integer_ratio())) else None


def rounded(constant: Any) -> complex | None:
    """A constant as a float, or None. Beyond the range of floats, either way, it is infinite."""
    if (ball := narrow_ball(constant)) is None:
        return None
    with working_precision(USUAL_BITS):
        parts = (0.0 if part.contains(0) else float(part) for part in (ball.real, ball.imag))
        return complex(*parts) or complex(math.inf)


def log_size(constant: Any) -> float:
    """ln |constant|, to compare sizes that floats cannot hold. It is −∞ if no ball shows it."""
    ball = narrow_ball(constant)
    with working_precision(USUAL_BITS):
        return -math.inf if ball is None else float(abs(ball).log())


def narrow_ball(constant: Any, accuracy: int = _FLOAT_BITS) -> Any:
    """A ball around a constant with so many right bits, or None."""
    for bits, _ in LADDER:
        with working_precision(bits):
            ball = Point().ball(constant)
            if ball.is_finite() and ball.rel_accuracy_bits() >= accuracy:
                return ball
    return None
