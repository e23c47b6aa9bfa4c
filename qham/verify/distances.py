"""Residuals: how far apart two results are, exactly or in floats."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy

from qham.algebra import Identity

#: Ten times what each of the two routes promises, since their results are then combined.
ROUNDING = 1e-9


def exact_distance(left: Any, right: Any) -> float:
    """The largest entry of left − right, for numbers, expressions, lists or matrices.

    An entry with symbols counts as the largest coefficient of its numerator.
    """
    difference = _as_matrix(left) - _as_matrix(right)
    return float(max(map(_size, difference.values()), default=0))


def relative_distance(found: Any, expected: Any) -> float:
    """The largest difference, as a share of the largest expected value."""
    found, expected = np.asarray(found, dtype=float), np.asarray(expected, dtype=float)
    if found.shape != expected.shape:
        raise ValueError(f"the two routes give the shapes {found.shape} and {expected.shape}")
    return float(np.abs(found - expected).max() / np.abs(expected).max())


def largest(residuals: Iterable[float]) -> float:
    """The greatest residual. Unlike `max`, it never passes over a NaN."""
    return float(np.max(list(residuals)))


def worst(identities: Iterable[Identity]) -> float:
    """The greatest residual of some operator identities."""
    return largest(exact_distance(identity.residual(), 0) for identity in identities)


def _as_matrix(value: Any) -> sympy.SparseMatrix:
    if isinstance(value, sympy.MatrixBase):
        return sympy.SparseMatrix(value)
    return sympy.SparseMatrix(list(value) if isinstance(value, list | tuple) else [value])


def _size(entry: sympy.Expr) -> sympy.Expr:
    if entry.is_number:
        return abs(entry)
    numerator = sympy.expand(sympy.numer(sympy.together(entry)))
    return max(map(abs, numerator.as_coefficients_dict().values()))
