"""Exact coefficients: Python integers and fractions where possible, for speed, and SymPy beyond."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar

from qham.arguments import as_number, is_symbolic, to_fraction, to_sympy
from qham.errors import ArgumentError

Coefficient: TypeAlias = Any
"""An int, a Fraction or a SymPy expression."""
State: TypeAlias = dict[str, Coefficient]
"""A linear combination of words."""

Key = TypeVar("Key")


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
        return tidy(_checked_expression(name, value))
    return tidy(to_fraction(as_number(name, value)))


def tidy(value: Coefficient) -> Coefficient:
    """The simplest type that holds a value, and the integer 0 if it vanishes."""
    if type(value) is int:
        return value
    if type(value) is Fraction:
        return value.numerator if value.denominator == 1 else value
    return _tidy_expression(value)


def without_zeros(combination: Mapping[Key, Coefficient]) -> dict[Key, Coefficient]:
    """A linear combination with tidy coefficients, less those that vanish."""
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


def shown(value: Coefficient) -> Coefficient:
    """A coefficient as users get it: an int if it is whole, and otherwise a SymPy value."""
    return value if type(value) is int else to_sympy(value)


def _checked_expression(name: str, value: Any) -> Any:
    import sympy

    if (
        not isinstance(value, sympy.Expr)
        or not value.is_commutative
        or value.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo)
    ):
        raise ArgumentError(f"{name} must be a finite scalar expression, not {value}")
    floats = value.atoms(sympy.Float)
    return value.xreplace({atom: to_sympy(as_number(name, atom)) for atom in floats})


@functools.lru_cache(maxsize=2**14, typed=True)
def _tidy_expression(value: Any) -> Coefficient:
    import sympy

    value = sympy.expand(value)
    # Expanding decides whether a Laurent polynomial vanishes, but not p/(p+q) + q/(p+q) - 1.
    if not _is_laurent_polynomial(value):
        if _is_rational_function(value):
            value = sympy.cancel(value)
        elif (simpler := sympy.simplify(value)).is_Rational:
            value = simpler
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
