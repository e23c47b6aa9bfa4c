"""Lets one formula serve floats, fractions, arrays and symbols.

A SymPy argument makes the result a SymPy value. Otherwise an array makes it an array of floats,
and a float makes it a float. Whole numbers and fractions give a `Fraction` where the formula is
rational, and a float where it is not.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from qham.arguments import (
    EPSILON,
    as_float,
    as_floats,
    as_number,
    is_sequence,
    is_symbolic,
    to_sympy,
)
from qham.errors import ArgumentError

Value: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_DENSITIES = ("density", "left", "right")
# The float nearest to 1/ℓ may lie just above it.
_ROUNDING = 4 * EPSILON


def checked(**arguments: Any) -> list[Value]:
    """The arguments, all of one kind. `ell` is ≥ 1, densities lie in [0, 1/ℓ], the rest are ≥ 0."""
    values = _of_one_kind(arguments)
    for name, value in values.items():
        if name == "ell":
            _refuse(value < 1, value, "ell is the length of a rod and must be at least 1")
        elif name not in _DENSITIES:
            _refuse(value < 0, value, f"{name} must not be negative")
    for name in _DENSITIES:
        if name in values:
            require_density(name, values[name], values["ell"])
    return list(values.values())


def checked_floats(**arguments: Any) -> list[float]:
    """As `checked`, for work that takes single floats only."""
    floats = {name: as_float(name, value) for name, value in arguments.items()}
    return [float(value) for value in checked(**floats)]


def require_density(name: str, density: Value, ell: Value) -> None:
    """Refuse a density of rods outside [0, 1/ℓ]."""
    limit = 1 + _ROUNDING if is_inexact(density) else 1
    bound = "1/ell" if np.ndim(ell) or getattr(ell, "free_symbols", None) else _reciprocal(ell)
    message = f"{name} counts rods per site and must lie between 0 and {bound}"
    _refuse(density < 0, density, message)
    _refuse(density * ell > limit, density, message)


def require_positive(name: str, value: Value, reason: str) -> None:
    """Refuse a zero in a value that is known not to be negative."""
    _refuse(value <= 0, value, f"{name} must be above 0, because {reason}")


def formula(function: Function) -> Function:
    """Return a NumPy scalar as a plain float, and refuse a result that floats cannot hold."""

    @functools.wraps(function)
    def evaluate(*arguments: Any, **keywords: Any) -> Value:
        with np.errstate(all="ignore"):
            result = function(*arguments, **keywords)
        if is_inexact(result) and not np.isfinite(result).all():
            raise ArgumentError(
                f"{function.__name__} is beyond the range of floats for these arguments; "
                "give them as fractions or SymPy numbers"
            )
        return float(result) if is_inexact(result) and np.ndim(result) == 0 else result

    return cast(Function, evaluate)


def is_inexact(value: Value) -> bool:
    """Whether a value is a float or an array of floats."""
    return isinstance(value, float) or (isinstance(value, np.ndarray) and value.dtype == float)


def holes(density: Value, ell: Value) -> Value:
    """1 − ℓρ, which rounding must not make negative."""
    free = 1 - ell * density
    return np.maximum(free, 0.0) if is_inexact(free) else free


def sqrt(value: Value) -> Value:
    """The square root: exact for SymPy values, else in floats."""
    if is_symbolic(value):
        import sympy

        return sympy.sqrt(value)
    return np.sqrt(np.asarray(value, dtype=float))[()]


def pi_like(value: Value) -> Value:
    """π, exact if `value` is a SymPy value."""
    if is_symbolic(value):
        import sympy

        return sympy.pi
    return math.pi


def _of_one_kind(arguments: dict[str, Any]) -> dict[str, Value]:
    if any(map(is_sequence, arguments.values())):
        arrays = {name: as_floats(name, value) for name, value in arguments.items()}
        try:
            np.broadcast_shapes(*(array.shape for array in arrays.values()))
        except ValueError:
            shapes = ", ".join(f"{name} {a.shape}" for name, a in arrays.items() if a.ndim)
            raise ArgumentError(f"the arrays must have matching shapes, not {shapes}") from None
        return {name: array[()] for name, array in arrays.items()}
    numbers = {name: as_number(name, value) for name, value in arguments.items()}
    if any(map(is_symbolic, arguments.values())):
        return {name: to_sympy(number) for name, number in numbers.items()}
    if any(isinstance(number, float) for number in numbers.values()):
        return {name: np.float64(as_float(name, number)) for name, number in numbers.items()}
    return {name: Fraction(number) for name, number in numbers.items()}


def _refuse(wrong: Value, value: Value, message: str) -> None:
    """A symbolic condition that SymPy cannot decide passes."""
    if is_symbolic(wrong):
        if wrong.is_Atom and bool(wrong):
            raise ArgumentError(f"{message}, but it is {value}")
    elif np.any(wrong):
        culprit = np.broadcast_to(value, np.shape(wrong))[wrong][0] if np.ndim(wrong) else value
        raise ArgumentError(f"{message}, but it is {float(culprit):.12g}")


def _reciprocal(ell: Value) -> str:
    return f"1/ell = {1 / float(ell):.12g}"
