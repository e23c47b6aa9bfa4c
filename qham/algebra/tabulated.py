"""SymPy, NumPy and SciPy matrices as operators, so that they are compared like any other."""

from __future__ import annotations

import functools
import string
from typing import Any, NoReturn

import numpy as np

from qham.algebra.chain import Chain
from qham.algebra.coefficients import Coefficient, State, Word, as_coefficient
from qham.algebra.interface import Operator, too_many_terms
from qham.algebra.printing import Formula, ket
from qham.algebra.subspaces import Subspace
from qham.errors import ArgumentError, UnsupportedError
from qham.messages import format_count


def shape_of(matrix: Any) -> tuple[int, int]:
    """A vector counts as a column."""
    rows, columns, *more = (*matrix.shape, 1)[: max(2, len(matrix.shape))]
    if more or not (rows and columns):
        raise ArgumentError(f"a matrix needs rows and columns, not the shape {matrix.shape}")
    return rows, columns


def numbered_states(count: int) -> Subspace:
    """For matrices alone: words that spell the numbers 0…count−1."""
    width = len(str(count - 1))
    words = [str(k).zfill(width) for k in range(count)]
    return Subspace(Chain(width, string.digits), "rows", count, words.copy, words[-1].__ge__)


class Tabulated(Operator):
    """A matrix whose rows and columns are the first words of a subspace.

    `places` has the number of each entry that is not zero, from 1 on, among the `values`.
    """

    def __init__(self, matrix: Any, words: Subspace) -> None:
        from scipy import sparse

        super().__init__(words.chain)
        self.words, (rows, columns, self.values) = words, _entries(matrix)
        numbers, size = np.arange(1, len(rows) + 1), words.size
        self.places = sparse.csc_array((numbers, (rows, columns)), shape=(size, size))
        self._exact = functools.cache(functools.partial(as_coefficient, "an entry of the matrix"))

    def floats(self) -> Any:
        """The SciPy matrix, or None unless double precision holds every entry as it is."""
        values, matrix = self.values, self.places.copy()
        whole = values.dtype.kind in "iu" and np.abs(values.astype(float)).max(initial=0) < 2**53
        if not (whole or values.dtype in (np.float64, np.complex128)):
            return None
        matrix.data = values[matrix.data - 1] * 1.0
        return matrix

    def extremes(self) -> list[Coefficient]:
        """Some entries, among which is the largest."""
        numeric = self.values.dtype != object and len(self.values)
        chosen = self.values[[np.abs(self.values * 1.0).argmax()]] if numeric else self.values
        return list(map(self._exact, chosen))

    def _image(self, word: Word) -> State:
        if (column := self.words.positions.get(word)) is None:
            raise ArgumentError(
                f"the operator leads out of the subspace of the matrix, to {ket(word)}; "
                "give one that it does not leave as on="
            )
        span, words = slice(*self.places.indptr[column : column + 2]), self.words.words
        values = map(self._exact, self.values[self.places.data[span] - 1])
        return {words[row]: c for row, c in zip(self.places.indices[span], values, strict=True)}

    def _expanded(self, max_terms: int) -> NoReturn:
        raise too_many_terms(max_terms)

    def _support(self) -> frozenset[int]:
        return frozenset(range(1, self.chain.sites + 1))

    def _constituents(self) -> list[Any]:
        return list(self.values) if self.values.dtype == object else []

    def _formula(self) -> Formula:
        return Formula((name := f"<matrix of {format_count(self.words.size)} rows>", name), True)

    def _only_compared(self, *arguments: Any, **options: Any) -> NoReturn:
        raise UnsupportedError("a matrix can only be compared with an operator")

    _transposed = _moved = _substituted = _derivative = _only_compared


def _entries(matrix: Any) -> tuple[Any, Any, Any]:
    """The rows, the columns and the values of the entries that are not zero, each place once."""
    shape = shape_of(matrix)
    if hasattr(matrix, "tocoo"):
        stored = matrix.reshape(shape).tocoo(copy=True)
        stored.sum_duplicates()
        rows, columns, values = stored.row, stored.col, stored.data
    elif hasattr(matrix, "todok"):
        entries = matrix.todok()
        rows, columns = np.array(list(entries), dtype=np.int64).reshape(-1, 2).T
        values = np.fromiter(entries.values(), dtype=object)
    elif hasattr(matrix, "__array__"):
        array = np.asarray(matrix).reshape(shape)
        values = array[(places := np.nonzero(array != 0))]
        rows, columns = places
    else:
        raise ArgumentError(f"a {type(matrix).__name__} does not list its entries; give a matrix")
    if values.dtype.kind not in "biufcO":
        raise ArgumentError(f"a matrix must hold numbers, not {values.dtype}")
    if values.dtype != object and not np.isfinite(values).all():
        raise ArgumentError("a matrix must be finite, but it holds NaN or infinity")
    return rows, columns, values.astype(int) if values.dtype == bool else values
