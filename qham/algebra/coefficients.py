"""Exact coefficients: Python integers and fractions where possible, for speed, and SymPy beyond."""

import functools
import math
import numbers
import sys
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

from qham.arguments import as_number, as_rate, is_symbolic, to_fraction, to_sympy
from qham.errors import ArgumentError
from qham.expressions.zero import vanishes
from qham.messages import excerpt, format_count
from qham.runtime.memory import require_memory
from qham.runtime.precision import one_thread_at_a_time

Coefficient: TypeAlias = Any
"""An int, a Fraction or a SymPy expression."""
Word: TypeAlias = Any
"""A configuration: a string of letters on a `Chain`, and a tuple on a `ZeroRangeSpace`."""
State: TypeAlias = dict[Word, Coefficient]
"""A linear combination of words."""
Action: TypeAlias = Callable[[State], State]

Key = TypeVar("Key")

# A term of a SymPy sum, without the digits of its coefficient.
_BYTES_PER_SUMMAND = 500


def is_scalar(value: object) -> bool:
    """Whether a value is a single number or SymPy expression."""
    return isinstance(value, numbers.Number) or is_symbolic(value)


def as_coefficient(name: str, value: Any) -> Coefficient:
    """An exact coefficient, which may be complex. A float means its decimal: 0.7 is 7/10."""
    if isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real):
        import sympy

        real, imaginary = (to_sympy(as_number(name, part)) for part in (value.real, value.imag))
        return tidy(real + sympy.I * imaginary)
    if is_symbolic(value):
        with one_thread_at_a_time():
            return tidy(_checked_expression(name, value))
    return tidy(to_fraction(as_number(name, value)))


def as_exact_rate(name: str, value: Any) -> Coefficient:
    """A coefficient that is real and not negative."""
    return as_coefficient(name, as_rate(name, value))


def tidy(value: Coefficient) -> Coefficient:
    """The simplest type that holds a value, and the integer 0 if it is proved to vanish.

    What is left may still be zero, so a verdict must ask `qham.expressions.zero`.
    """
    if type(value) is int:
        return value
    if type(value) is Fraction:
        return value.numerator if value.denominator == 1 else value
    with one_thread_at_a_time():
        return _tidy_expression(value)


def without_zeros(combination: Mapping[Key, Coefficient]) -> dict[Key, Coefficient]:
    """A linear combination with tidy coefficients, less those proved to vanish."""
    kept = {}
    for key, value in combination.items():
        # This is the innermost loop, so integers skip the call.
        if (simple := value if type(value) is int else tidy(value)) != 0:
            kept[key] = simple
    return kept


def add_scaled(
    total: dict[Key, Coefficient], addend: Mapping[Key, Coefficient], scale: Coefficient = 1
) -> None:
    """total += scale * addend."""
    for key, value in addend.items():
        total[key] = total.get(key, 0) + scale * value


def raised(base: Coefficient, exponent: Coefficient) -> Coefficient:
    """base^exponent, exactly."""
    if base == 1:
        return 1
    if not is_symbolic(exponent):
        require_expansion(1, int(abs(exponent)), "a coefficient")
    if type(exponent) is int and not is_symbolic(base) and base:
        return tidy(Fraction(base) ** exponent)
    with one_thread_at_a_time():
        power = to_sympy(base) ** to_sympy(exponent)
    return as_coefficient(f"{excerpt(shown(base))} to the power {excerpt(shown(exponent))}", power)


def derivative_of(value: Coefficient, symbol: Any) -> Coefficient:
    """∂value/∂symbol."""
    with one_thread_at_a_time():
        return tidy(value.diff(symbol)) if is_symbolic(value) else 0


def shown(value: Coefficient) -> Coefficient:
    """A coefficient as users get it: an int if it is whole, and otherwise a SymPy value."""
    return value if type(value) is int else to_sympy(value)


def count_summands(value: Coefficient) -> int:
    """The number of terms in a coefficient."""
    return len(value.args) if is_symbolic(value) and value.is_Add else 1


def require_expansion(terms: int, exponent: int, name: str) -> None:
    """Refuse to multiply out a power unless so many terms fit, with a bit for each factor."""
    require_memory(
        terms * (_BYTES_PER_SUMMAND + exponent // 8),
        f"multiplying out the power {format_count(exponent)} in {name}",
        "choose a lower power, or give its base a symbol of its own",
    )


def _checked_expression(name: str, value: Any) -> Any:
    import sympy

    if (
        not isinstance(value, sympy.Expr)
        or not value.is_commutative
        or value.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
    ):
        raise ArgumentError(f"{name} must be a finite scalar expression, not {value}")
    value = value.xreplace({atom: _decimal(name, atom) for atom in value.atoms(sympy.Float)})
    for power in value.atoms(sympy.Pow):
        if power.exp.is_negative and vanishes(power.base):
            raise ArgumentError(f"{name} divides by {excerpt(power.base)}, which is zero")
        # This much of the exponent is multiplied out, even beside a symbol.
        whole = int(abs(power.exp.as_coeff_Add(rational=True)[0]))
        if power.base.is_Add or power.base.is_Rational:
            summands = count_summands(power.base)
            require_expansion(math.comb(whole + summands - 1, summands - 1), whole, name)
    return value


def _decimal(name: str, number: Any) -> Any:
    """A SymPy float keeps all its digits, if it has more than Python's."""
    return to_sympy(
        as_number(name, str(number) if number._prec > sys.float_info.mant_dig else number)
    )


@functools.lru_cache(maxsize=2**14, typed=True)
def _tidy_expression(value: Any) -> Coefficient:
    import sympy

    from qham.expressions.numbers import as_rational

    value = sympy.expand(value)
    # Expanding decides whether a Laurent polynomial vanishes, but not p/(p+q) + q/(p+q) - 1.
    if not _is_laurent_polynomial(value):
        if _is_rational_function(value):
            value = sympy.cancel(value)
        elif (fraction := as_rational(value)) is not None:
            return tidy(fraction)
    return tidy(Fraction(value.p, value.q)) if value.is_Rational else value


def _is_rational_function(value: Any) -> bool:
    import sympy

    return all(
        part.is_Add
        or part.is_Mul
        or part.is_Symbol
        or part.is_Rational
        or (part.is_Pow and part.exp.is_Integer)
        for part in sympy.preorder_traversal(value)
    )


def _is_laurent_polynomial(expanded: Any) -> bool:
    import sympy

    powers = (
        factor.as_base_exp()
        for term in sympy.Add.make_args(expanded)
        for factor in sympy.Mul.make_args(term)
        if not factor.is_Rational and factor is not sympy.I
    )
    return all(base.is_Symbol and exponent.is_Integer for base, exponent in powers)
