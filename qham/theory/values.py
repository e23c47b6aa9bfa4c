"""Lets one formula serve floats, fractions, arrays and symbols.

A SymPy argument makes the result a SymPy value. Otherwise an array makes it an array of floats,
and a float makes it a float. Whole numbers and fractions give a `Fraction` where the formula is
rational, and a float where it is not.

In floats, only two differences can lose digits that the result needs: 1 − ℓρ and p − q. Where they
would, they are formed exactly from the arguments as they were given.
"""

from __future__ import annotations

import contextlib
import functools
import sys
from collections.abc import Callable
from fractions import Fraction
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np

from qham.arguments import (
    EPSILON,
    Rate,
    as_float,
    as_floats,
    as_number,
    is_sequence,
    is_symbolic,
    show_number,
    to_sympy,
)
from qham.errors import ArgumentError, TooLargeError
from qham.expressions.zero import vanishes
from qham.runtime.precision import one_thread_at_a_time

Value: TypeAlias = Any
Function = TypeVar("Function", bound=Callable[..., Any])

_DENSITIES = ("density", "left", "right")
# The float nearest to 1/ℓ may lie just above it.
_ROUNDING = 4 * EPSILON
# A difference above this share of its terms keeps twelve digits in floats.
_CANCELLING = 1e-3
# An exact result of more digits would take minutes.
_MOST_DIGITS = 10**7


class Checked(list[Value]):
    """Arguments of one kind, in the order given."""

    def __init__(self, values: dict[str, Value], given: dict[str, Any]) -> None:
        super().__init__(values.values())
        self._values, self._given = values, given

    def holes(self, name: str = "density", length: str | None = "ell") -> Value:
        """1 − ℓρ, or 1 − ρ without a length. The float nearest to 1/ℓ is a full lattice."""

        def free(density: Value, ell: Value = 1) -> Value:
            return 1 - ell * density

        def exactly(density: Rate, ell: Rate = 1) -> Fraction | int:
            if isinstance(density, float) and density == float(1 / Fraction(ell)):
                return 0
            return max(0, free(Fraction(density), Fraction(ell)))

        names = [name, length] if length else [name]
        return self._mended(free(*(self._values[each] for each in names)), 1, exactly, names)

    def bias(self) -> Value:
        """p − q."""
        p, q = self._values["p"], self._values["q"]
        return self._mended(p - q, p, lambda p, q: Fraction(p) - Fraction(q), ["p", "q"])

    def _mended(
        self, difference: Value, term: Value, exactly: Callable[..., Any], names: list[str]
    ) -> Value:
        """A difference, with the entries that cancel in floats computed again and rounded once."""
        if not is_inexact(difference):
            return difference
        if not (lost := np.abs(difference) < _CANCELLING * term).any():
            return difference
        given = (np.asarray(self._given[name], dtype=object) for name in names)
        columns = [array[lost].tolist() for array in np.broadcast_arrays(*given)]

        @functools.lru_cache(maxsize=None, typed=True)
        def rounded(*entries: Any) -> float:
            numbers = map(as_number, names, entries)
            return float(
                exactly(*(as_float("a number", n) if is_symbolic(n) else n for n in numbers))
            )

        mended = np.array(difference)
        mended[lost] = list(map(rounded, *columns))
        return mended[()]


def checked(**arguments: Any) -> Checked:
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
    return Checked(values, arguments)


def checked_floats(**arguments: Any) -> Checked:
    """As `checked`, for work that takes single floats only."""
    floats = {name: as_float(name, value) for name, value in arguments.items()}
    checked(**floats)
    return Checked(floats, arguments)


def require_density(name: str, density: Value, ell: Value) -> None:
    """Refuse a density of rods outside [0, 1/ℓ]."""
    limit = 1 + _ROUNDING if is_inexact(density) else 1
    varies = np.ndim(ell) or getattr(ell, "free_symbols", None)
    bound = "1/ell" if varies else f"1/ell = {float(1 / ell):.12g}"
    message = f"{name} counts rods per site and must lie between 0 and {bound}"
    _refuse(density < 0, density, message)
    _refuse(density * ell > limit, density, message)


def require_positive(name: str, value: Value, reason: str) -> None:
    """Refuse a zero in a value that is known not to be negative."""
    if is_symbolic(value) and vanishes(value):
        value = 0
    _refuse(value <= 0, value, f"{name} must be above 0, because {reason}")


def total_length(N: int, ell: Rate) -> int | None:
    """Nℓ, or None unless it is whole. A float may be a mean length, rounded."""
    exact = N * Fraction(ell)
    rounded = isinstance(ell, float) and not ell.is_integer()
    slack = max(1e-9, _ROUNDING * exact if rounded else 0)
    return round(exact) if abs(exact - round(exact)) <= slack < 0.5 else None


def require_digits(digits: float, what: str, mend: str) -> None:
    """Refuse exact work on numbers that are too long."""
    if digits > _MOST_DIGITS:
        raise TooLargeError(f"{what} would take over {_MOST_DIGITS:,} digits; {mend}")


def taking_symbols(function: Function) -> Function:
    """With a SymPy argument, run in one thread at a time."""

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Value:
        symbolic = any(map(is_symbolic, (*arguments, *keywords.values())))
        with one_thread_at_a_time() if symbolic else contextlib.nullcontext():
            return function(*arguments, **keywords)

    return cast(Function, call)


def formula(function: Function) -> Function:
    """Return a NumPy scalar as a plain float, and refuse a result that floats cannot hold."""

    @taking_symbols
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


def sqrt(value: Value) -> Value:
    """The square root: exact for SymPy values, else in floats."""
    if is_symbolic(value):
        import sympy

        return sympy.sqrt(value)
    return np.sqrt(value if is_inexact(value) else as_float("a square root's argument", value))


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
        huge = abs(culprit) > sys.float_info.max
        shown = show_number(culprit) if huge else f"{float(culprit):.12g}"
        raise ArgumentError(f"{message}, but it is {shown}")
