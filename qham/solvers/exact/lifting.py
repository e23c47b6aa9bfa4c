"""Rational solutions of A·x = b by p-adic lifting (Dixon 1982).

With A factored modulo a prime p, x has the digits d = A⁻¹·r mod p, where r starts as b and becomes
(r − A·d)/p. Rational reconstruction (Wang 1981) turns the digits so far into fractions. They are
returned once they satisfy the system in integers.
"""

import math
from typing import Any

import numpy as np
from flint import fmpq, fmpz
from numpy.typing import NDArray

from qham.runtime.progress import Progress
from qham.solvers.exact.field_chain import RateRows, require_bytes
from qham.solvers.exact.modular import ModularFactors

#: An array of Python integers, or of 64-bit ones where they are known to suffice.
Whole = NDArray[Any]

# Fractions must be this much shorter than the digits allow, so that chance rarely yields any.
_UNUSED_BITS = 24
# A digit in 64 bits, and its Python integer while digits are joined.
_BYTES_PER_DIGIT = 48


class Lifting:
    """Hᵀ without its last row and column, times a common denominator."""

    def __init__(self, rates: RateRows) -> None:
        self._size = len(rates) - 1
        self._scale = math.lcm(*{int(rate.q) for row in rates for rate in row.values()})
        self._from_last = [rates[-1].get(state, fmpq(0)) for state in range(self._size)]
        triples = [(old, old, sum(row.values())) for old, row in enumerate(rates[:-1])]
        for old, row in enumerate(rates[:-1]):
            triples += [(old, new, -rate) for new, rate in row.items() if new < self._size]
        rows, columns = (np.array([triple[side] for triple in triples]) for side in (0, 1))
        entries = np.array([int(triple[2] * self._scale) for triple in triples], dtype=object)
        self._factors = ModularFactors(self._size, rows, columns, entries)
        self._matrices = _Matrix(rows, columns, entries), _Matrix(columns, rows, entries)

    def weights(self) -> list[fmpq]:
        numerators, denominator = self._solve(self._from_last, transposed=True)
        return [*map(fmpq, numerators), fmpq(denominator)]

    def solve(self, right_side: list[fmpq]) -> list[fmpq]:
        numerators, denominator = self._solve(right_side[:-1], transposed=False)
        return [*(fmpq(numerator, denominator) for numerator in numerators), fmpq(0)]

    def _solve(self, right_side: list[fmpq], transposed: bool) -> tuple[list[fmpz], fmpz]:
        matrix, prime = self._matrices[transposed], self._factors.prime
        common = fmpz(1)
        for value in right_side:
            common = common if common % value.q == 0 else common.lcm(value.q)
        target = [value.p * (common // value.q) * self._scale for value in right_side]
        residual = np.array(list(map(int, target)), dtype=object)
        solution, modulus, count = np.zeros(self._size, dtype=object), fmpz(1), 0
        with Progress("lifting", unit="digits") as progress:
            while True:
                batch, digits = 4 + count // 3, []
                needed = _BYTES_PER_DIGIT * self._size * batch
                require_bytes(needed, self._size + 1, "more digits of an exact solution")
                if np.abs(residual).max() < 2**61 > matrix.norm * prime:
                    residual = residual.astype(np.int64)
                for _ in range(batch):
                    digit = self._factors.solve((residual % prime).astype(np.int64), transposed)
                    residual = (residual - matrix.times(digit.astype(residual.dtype))) // prime
                    digits.append(digit)
                    progress.advance()
                solution += _joined(digits, prime) * np.array([modulus], dtype=object)
                modulus, count = modulus * prime**batch, count + batch
                if (found := common_fraction(solution.tolist(), modulus)) is not None:
                    products = matrix.times(np.array(found[0], dtype=object))
                    if all(a == b * found[1] for a, b in zip(products, target, strict=True)):
                        return found[0], found[1] * common


class _Matrix:
    """A sparse matrix with no empty row, whose entries may be of any size."""

    def __init__(self, rows: Whole, columns: Whole, entries: Whole) -> None:
        order = np.argsort(rows, kind="stable")
        self._starts = np.flatnonzero(np.diff(rows[order], prepend=-1))
        self._columns, self._entries = columns[order], entries[order]
        self.norm = np.add.reduceat(np.abs(self._entries), self._starts).max()
        if self.norm < 2**62:
            self._entries = self._entries.astype(np.int64)

    def times(self, vector: Whole) -> Whole:
        return np.add.reduceat(self._entries * vector[self._columns], self._starts)


def common_fraction(residues: list[fmpz], modulus: fmpz) -> tuple[list[fmpz], fmpz] | None:
    """Numerators over one denominator, all well below the root of the modulus, or None."""
    limit, denominator = (modulus >> _UNUSED_BITS).isqrt(), fmpz(1)
    for residue in residues:
        before, remainder, earlier, factor = modulus, residue * denominator % modulus, 0, 1
        while remainder > limit:
            quotient, rest = divmod(before, remainder)
            before, remainder = remainder, rest
            earlier, factor = factor, earlier - quotient * factor
        if (denominator := denominator * abs(factor)) > limit:
            return None
    half = modulus // 2
    return [(residue * denominator + half) % modulus - half for residue in residues], denominator


def _joined(digits: list[Whole], base: int) -> Whole:
    """The numbers with these digits, lowest first. Joining halves keeps the products short."""
    if len(digits) <= 2:
        return (digits[0] + base * sum(digits[1:])).astype(object)
    half = len(digits) // 2
    return _joined(digits[:half], base) + _joined(digits[half:], base) * base**half
