"""Dense matrices in ball (midpoint–radius) arithmetic: in double-double, or in FLINT's precision.

A product of balls a ± r and b ± s lies within |a|·s + r·(|b| + s) of ab, plus rounding (Rump 1999).
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat, fmpq

from qham.arrays import DoubleDoubles, Floats, Integers
from qham.numerics.double_double import ROUNDING, dd_product, dd_sum, to_double_doubles
from qham.runtime.kernels import kernel
from qham.runtime.threads import in_threads, spans

# A sum of products is renormalized this often, so that each term adds at most 10·2⁻¹⁰⁶ of rounding.
_TERMS_PER_RENORMALIZATION = 8
# Beside entries near 1, this covers what underflows: the low parts do so below 10⁻²⁹².
_UNDERFLOW_RADIUS = 1e-280
# A thread's task: a millisecond or two, which pays for handing it over.
_PRODUCTS_PER_TASK = 2**21


class Entries(NamedTuple):
    """Terms values·factors[kinds], to be added up at (rows, columns)."""

    rows: Integers
    columns: Integers
    values: DoubleDoubles
    factors: Sequence[Any]
    kinds: Integers


class DoubleDoubleBalls:
    """`parts` holds the high part, the low part and the radius of each entry."""

    def __init__(self, parts: Floats) -> None:
        self.parts = parts

    @classmethod
    def around(cls, middles: Floats, radii: Floats | float = 0.0) -> DoubleDoubleBalls:
        parts = np.zeros((3, *middles.shape))
        parts[0], parts[2] = middles, radii
        return cls(parts)

    @classmethod
    def summing(cls, shape: tuple[int, int], entries: Entries) -> DoubleDoubleBalls:
        parts = np.zeros((3, *shape))
        rows, columns, values, factors, kinds = entries
        _add_entries(rows, columns, values, to_double_doubles(map(_middle, factors))[kinds], parts)
        return cls(parts)

    def __add__(self, other: DoubleDoubleBalls) -> DoubleDoubleBalls:
        return self.scaled([Fraction(1)], plus=other)

    def __mul__(self, other: DoubleDoubleBalls) -> DoubleDoubleBalls:
        (_, rows, inner), columns = self.parts.shape, other.parts.shape[2]
        parts, rounding = np.zeros((3, rows, columns)), ROUNDING * (1 + inner * 10 / 16)
        in_threads(
            lambda span: _multiply(self.parts, other.parts, rounding, *span, parts),
            spans(0, rows, max(1, _PRODUCTS_PER_TASK // (inner * columns))),
        )
        return DoubleDoubleBalls(parts)

    def scaled(
        self, factors: Sequence[Any], plus: DoubleDoubleBalls | None = None
    ) -> DoubleDoubleBalls:
        """Each column times its factor, or all times one."""
        parts = np.zeros_like(self.parts) if plus is None else plus.parts.copy()
        floats = isinstance(factors, np.ndarray)
        numbers = np.outer(factors, [1.0, 0.0]) if floats else to_double_doubles(factors)
        _add_scaled(self.parts, numbers, parts)
        return DoubleDoubleBalls(parts)

    def rescaled(self, each_column: bool) -> tuple[DoubleDoubleBalls, Any]:
        """The matrix with its greatest entry near 1, and the power of two that was taken out."""
        exponents = np.frexp(np.abs(self.parts).max(axis=(0, 1) if each_column else None))[1]
        parts = np.ldexp(self.parts, -exponents)
        parts[2] += _UNDERFLOW_RADIUS
        return DoubleDoubleBalls(parts), exponents.tolist()

    def floats(self) -> tuple[Floats, Floats]:
        """The middles and the radii."""
        return self.parts[0], self.parts[2]

    def first_row(self) -> list[Any]:
        return [arb(high) + arb(low, radius) for high, low, radius in self.parts[:, 0].T.tolist()]


class BallMatrix:
    """The same in the working precision of FLINT, whose exponents have no limit."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = matrix

    @classmethod
    def around(cls, middles: Floats, radii: Any = 0.0) -> BallMatrix:
        spread = np.broadcast_to(radii, middles.shape).ravel().tolist()
        return cls(arb_mat(*middles.shape, list(map(arb, middles.ravel().tolist(), spread))))

    @classmethod
    def summing(cls, shape: tuple[int, int], entries: Entries) -> BallMatrix:
        matrix, factors = arb_mat(*shape), list(map(as_ball, entries.factors))
        lists = (a.tolist() for a in (entries.rows, entries.columns, entries.values, entries.kinds))
        for row, column, (high, low), kind in zip(*lists, strict=True):
            matrix[row, column] += factors[kind] * (arb(high) + low)
        return cls(matrix)

    def __add__(self, other: BallMatrix) -> BallMatrix:
        return BallMatrix(self.matrix + other.matrix)

    def __mul__(self, other: BallMatrix) -> BallMatrix:
        return BallMatrix(self.matrix * other.matrix)

    def scaled(self, factors: Sequence[Any]) -> BallMatrix:
        balls = list(map(as_ball, factors))
        if len(balls) == 1:
            return BallMatrix(self.matrix * balls[0])
        rows = self.matrix.tolist()
        return BallMatrix(arb_mat([list(map(arb.__mul__, row, balls)) for row in rows]))

    def floats(self) -> tuple[Floats, Floats]:
        rows = self.matrix.tolist()
        radii = [[float(entry.rad()) for entry in row] for row in rows]
        return np.array([list(map(float, row)) for row in rows]), np.array(radii)

    def first_row(self) -> list[Any]:
        return list(self.matrix.tolist()[0])


def _middle(number: Any) -> Fraction:
    """A fraction, or the middle of a ball."""
    if isinstance(number, Fraction):
        return number
    mantissa, exponent = map(int, number.mid().man_exp())
    return mantissa * Fraction(2) ** exponent


def as_ball(number: Any) -> Any:
    """A float, a fraction or a ball as a ball."""
    return arb(fmpq(*number.as_integer_ratio()) if isinstance(number, Fraction) else number)


@kernel
def _add_entries(
    rows: Integers, columns: Integers, values: DoubleDoubles, factors: DoubleDoubles, parts: Floats
) -> None:
    for e in range(len(rows)):
        i, j = rows[e], columns[e]
        term, term_low = dd_product(factors[e, 0], factors[e, 1], values[e, 0], values[e, 1])
        parts[2, i, j] += ROUNDING * (abs(term) + abs(parts[0, i, j]))
        high, low = dd_sum(parts[0, i, j], parts[1, i, j], term, term_low)
        parts[0, i, j], parts[1, i, j] = dd_sum(high, 0.0, low, 0.0)


@kernel
def _add_scaled(parts: Floats, factors: DoubleDoubles, out: Floats) -> None:
    for i in range(parts.shape[1]):
        for j in range(parts.shape[2]):
            k = min(j, len(factors) - 1)
            factor, factor_low = factors[k, 0], factors[k, 1]
            term, term_low = dd_product(factor, factor_low, parts[0, i, j], parts[1, i, j])
            out[2, i, j] += abs(factor) * parts[2, i, j] + ROUNDING * abs(term)
            out[2, i, j] += ROUNDING * min(abs(out[0, i, j]), abs(term) / ROUNDING)
            high, low = dd_sum(out[0, i, j], out[1, i, j], term, term_low)
            out[0, i, j], out[1, i, j] = dd_sum(high, 0.0, low, 0.0)


@kernel
def _multiply(
    left: Floats, right: Floats, rounding: float, start: int, stop: int, out: Floats
) -> None:
    width = np.uint64(right.shape[2])
    for i in range(start, stop):
        highs, lows, radii, added = out[0, i], out[1, i], out[2, i], 0
        for k in range(left.shape[2]):
            a, a_low, radius = left[0, i, k], left[1, i, k], left[2, i, k]
            if a == 0 and radius == 0:
                continue
            b, b_low, b_radii = right[0, k], right[1, k], right[2, k]
            for j in range(width):
                term, term_low = dd_product(a, a_low, b[j], b_low[j])
                highs[j], lows[j] = dd_sum(highs[j], lows[j], term, term_low)
            size, error = abs(a) + radius, rounding * abs(a) + radius
            for j in range(width):
                radii[j] += size * b_radii[j] + error * abs(b[j])
            added += 1
            if added % _TERMS_PER_RENORMALIZATION == 0:
                for j in range(width):
                    highs[j], lows[j] = dd_sum(highs[j], 0.0, lows[j], 0.0)
        for j in range(width):
            highs[j], lows[j] = dd_sum(highs[j], 0.0, lows[j], 0.0)
            # The radius is itself a rounded sum.
            radii[j] *= 1 + (added + 4) * 2.0**-52
