"""A sparse integer matrix factored modulo a prime, as L·D·U in skyline storage (Jennings 1966).

Elimination without pivoting fills in nothing before the first entry of a row or a column. The
reverse Cuthill–McKee order keeps those entries near the diagonal.
"""

from typing import Any, NamedTuple

import numpy as np
from flint import fmpz
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import reverse_cuthill_mckee

from qham.arrays import Integers
from qham.runtime.kernels import inlined, kernel
from qham.runtime.progress import Progress
from qham.runtime.threads import WORK_BETWEEN_CHECKS, spans
from qham.solvers.exact.field_chain import require_bytes

Residues = NDArray[np.uint32]

# A prime p divides one of n pivots with a chance of n/p. After so many, a pivot is truly zero.
_PRIMES_TRIED = 6


class _Skyline(NamedTuple):
    """Row i of L and column i of U end just before the diagonal, at ends[i+1]. D is inverted."""

    ends: Integers
    lower: Residues
    upper: Residues
    inverses: Residues
    prime: Any


class ModularFactors:
    """There is no pivoting: a prime that divides a pivot gives way to the next.

    The entries are Python integers, at most one for each place.
    """

    def __init__(self, size: int, rows: Integers, columns: Integers, entries: NDArray[Any]) -> None:
        graph = csr_array((np.ones(len(rows)), (rows, columns)), shape=(size, size))
        self._order = reverse_cuthill_mckee(graph)
        place = np.argsort(self._order)
        rows, columns = place[rows], place[columns]
        later, earlier = np.maximum(rows, columns), np.minimum(rows, columns)
        widths = np.zeros(size, dtype=np.int64)
        np.maximum.at(widths, later, later - earlier)
        ends = np.append(0, np.cumsum(widths))
        require_bytes(8 * int(ends[-1]), size + 1)
        # A whole row of products must fit 63 bits, so that it is reduced only once.
        self.prime = 2 ** ((63 - int(widths.max() + 1).bit_length()) // 2)
        slots = ends[later + 1] - (later - earlier)
        for _ in range(_PRIMES_TRIED):
            self.prime = next(n for n in range(self.prime - 1, 0, -1) if fmpz(n).is_prime())
            residues = (entries % self.prime).astype(np.uint32)
            lower, upper = np.zeros((2, ends[-1]), dtype=np.uint32)
            diagonal = np.zeros(size, dtype=np.uint32)
            lower[slots[rows > columns]] = residues[rows > columns]
            upper[slots[rows < columns]] = residues[rows < columns]
            diagonal[rows[rows == columns]] = residues[rows == columns]
            self._factors = _Skyline(ends, lower, upper, diagonal, np.uint64(self.prime))
            if self._factorize(int(widths.max()) + 1):
                return
        raise ZeroDivisionError("a pivot is zero")

    def solve(self, right_side: Integers, transposed: bool) -> Integers:
        """The solution modulo the prime, for a right side that is reduced already."""
        vector, solution = right_side[self._order].astype(np.uint32), np.empty_like(right_side)
        _substitute(self._factors, transposed, np.empty(len(vector), dtype=np.uint64), vector)
        solution[self._order] = vector
        return solution

    def _factorize(self, width: int) -> bool:
        size = len(self._order)
        with Progress("eliminating", size, "states") as progress:
            for start, stop in spans(0, size, max(1, WORK_BETWEEN_CHECKS // width**2)):
                if not _eliminate(self._factors, start, stop):
                    return False
                progress.advance(stop - start)
        return True


@inlined
def _less_product(value: Any, a: Residues, b: Residues, prime: Any) -> Any:
    """value − a·b modulo the prime."""
    total = np.uint64(0)
    for k in range(len(a)):
        total += np.uint64(a[k]) * np.uint64(b[k])
    return (value + prime - total % prime) % prime


@kernel
def _eliminate(factors: _Skyline, start: int, stop: int) -> bool:
    """Turn the matrix into its factors in place. Return whether no pivot was zero."""
    ends, lower, upper, inverses, prime = factors
    for i in range(start, stop):
        row, column = lower[ends[i] : ends[i + 1]], upper[ends[i] : ends[i + 1]]
        first = i - len(row)
        for k in range(len(row)):
            end = ends[first + k + 1]
            shared = min(k, end - ends[first + k])
            row[k] = _less_product(row[k], row[k - shared : k], upper[end - shared : end], prime)
            column[k] = _less_product(
                column[k], column[k - shared : k], lower[end - shared : end], prime
            )
        for k in range(len(row)):
            row[k] = np.uint64(row[k]) * inverses[first + k] % prime
        pivot = _less_product(inverses[i], row, column, prime)
        for k in range(len(row)):
            column[k] = np.uint64(column[k]) * inverses[first + k] % prime
        if pivot == 0:
            return False
        inverse, exponent = np.uint64(1), np.int64(prime) - 2
        while exponent:
            if exponent & 1:
                inverse = inverse * pivot % prime
            pivot, exponent = pivot * pivot % prime, exponent >> 1
        inverses[i] = inverse
    return True


@kernel
def _substitute(
    factors: _Skyline, transposed: bool, sums: NDArray[np.uint64], vector: Residues
) -> None:
    ends, lower, upper, inverses, prime = factors
    first, second = (upper, lower) if transposed else (lower, upper)
    for i in range(len(vector)):
        row = first[ends[i] : ends[i + 1]]
        vector[i] = _less_product(vector[i], row, vector[i - len(row) : i], prime)
        sums[i] = np.uint64(vector[i]) * inverses[i]
    for i in range(len(vector) - 1, -1, -1):
        vector[i] = sums[i] % prime
        column, opposite = second[ends[i] : ends[i + 1]], np.uint32(prime - vector[i])
        above = sums[i - len(column) : i]
        for k in range(len(column)):
            above[k] += np.uint64(column[k]) * np.uint64(opposite)
