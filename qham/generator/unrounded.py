"""Users' numbers as work in floats means them, before anything is rounded.

Exact work reads the float 0.7 as 7/10, and float work as its binary value. Where rates nearly
cancel the two differ in the leading digits of a result, so a product or a sum of rates is formed
both ways.
"""

from fractions import Fraction
from typing import Any

from qham.arguments import Rate, as_float, is_symbolic
from qham.runtime.precision import one_thread_at_a_time

# More than the 1280 bits of the finest ball arithmetic, whose radii then cover this rounding too.
_UNROUNDED_DIGITS = 400


def in_binary(number: Rate) -> Rate:
    """A float as the fraction that it holds. Any other number is left as it is."""
    return Fraction(number) if isinstance(number, float) else number


def unrounded(name: str, number: Any) -> Fraction:
    """A checked number as a fraction: a float's binary value, or 400 digits of an irrational."""
    if not is_symbolic(number):
        return Fraction(number)
    import sympy

    # This refuses symbols, and numbers such as exp(10⁹) whose fraction would fill the memory.
    as_float(name, number)
    with one_thread_at_a_time():
        value = sympy.Rational(number.evalf(_UNROUNDED_DIGITS))
    return Fraction(value.p, value.q)
