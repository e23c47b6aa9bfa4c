"""The entries of a user's matrix, and whether they are rates in the stated convention."""

from __future__ import annotations

import contextlib
import functools
from fractions import Fraction
from numbers import Number
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from qham.arguments import as_choice, as_float, is_symbolic, to_fraction, to_sympy
from qham.errors import ArgumentError
from qham.expressions.zero import is_zero
from qham.generator.kinds import as_numbers
from qham.generator.rows import index_type
from qham.messages import excerpt

CONVENTIONS = {
    "rows": "Q[old, new] = rate, and rows sum to 0",
    "columns": "W[new, old] = rate, and columns sum to 0",
    "hamiltonian": "H[new, old] = −rate, and columns sum to 0",
}
# The diagonal is only checked, never used, so it may carry the rounding of a printed table.
_DIAGONAL_TOLERANCE = 1e-6
# Sums of integers below this stay within 64 bits.
_SMALL_INTEGER = 2**31


class Entries(NamedTuple):
    """What is not zero in a square matrix, with one entry for each place.

    The values are an array of floats, of small integers, or of any numbers as objects. `sums` has
    the sizes of the values off the diagonal that are rounded sums, in full. `precision` is the type
    of the floats that were given, if any were.
    """

    size: int
    rows: NDArray[Any]
    columns: NDArray[Any]
    values: NDArray[Any]
    sums: dict[tuple[int, int], Fraction]
    precision: Any

    def ends(self, convention: str) -> tuple[NDArray[Any], NDArray[Any]]:
        """The old and the new state of each entry."""
        return (self.rows, self.columns) if convention == "rows" else (self.columns, self.rows)


def is_matrix(value: object) -> bool:
    """Whether a value is a NumPy, SciPy or SymPy matrix, or a square of lists, of numbers."""
    if isinstance(value, list) and value:
        # Three or four lists of numbers could be transitions too, and must not be taken for them.
        square = all(isinstance(row, list) and len(row) == len(value) for row in value)
        return square and all(isinstance(entry, Number) for row in value for entry in row)
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return len(getattr(value, "shape", ())) == 2 and kind not in ("O", "U")


def rate_entries(matrix: Any, convention: Any) -> Entries:
    """The entries of a rate matrix. Its diagonal must balance the others, or else be all zero."""
    if convention is None:
        choices = "; ".join(f"{name!r} if {meaning}" for name, meaning in CONVENTIONS.items())
        mend = "If these are transitions, write them as tuples"
        with contextlib.suppress(ArgumentError):
            mend = _advice_on_probabilities(entries_of(matrix, "rows"), "rows") or mend
        raise ArgumentError(f"a rate matrix needs its convention stated: {choices}. {mend}")
    as_choice("convention", convention, CONVENTIONS)
    entries = entries_of(matrix, convention)
    if not (fault := _fault(entries, convention)):
        return entries
    refusal = f"the rate matrix is not in convention {convention!r}: {fault}"
    if advice := _advice_on_probabilities(entries, convention):
        raise ArgumentError(f"{refusal}. {advice}")
    fitting = [name for name in CONVENTIONS if not _fault(entries, name)]
    mend = (
        f"it fits convention={fitting[0]!r}, where {CONVENTIONS[fitting[0]]}"
        if fitting
        else f"there {CONVENTIONS[convention]}, unless the whole diagonal is left at 0"
    )
    raise ArgumentError(f"{refusal}; {mend}")


def entries_of(matrix: Any, convention: str, name: str = "matrix", loops: bool = False) -> Entries:
    """In the order of their old states, and then of their new ones. The matrix is not changed.

    With `loops` the diagonal may stand for transitions, and is summed as carefully as the rest.
    """
    if not hasattr(matrix, "shape"):
        matrix = np.array(matrix, dtype=object)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ArgumentError(f"a rate matrix must be square and not empty, but its shape is {shape}")
    rows, columns, given = _stored(matrix, convention)
    rows, columns = (part.astype(index_type(shape[0]), copy=False) for part in (rows, columns))
    precision: Any
    if given.dtype == float and np.isfinite(given).all():
        values, precision = given, float
    elif given.dtype.kind in "iu" and _are_small(given):
        values, precision = given.astype(np.int64, copy=False), None
    else:
        numbers = as_numbers(lambda k: f"{name} entry [{rows[k]}, {columns[k]}]", given)
        floats = given.dtype.kind == "f"
        values = np.array(numbers.values, dtype=float if floats else object)[numbers.kinds]
        precision = float if any(isinstance(value, float) for value in numbers.values) else None
        precision = given.dtype if floats and given.itemsize < 8 else precision
    entries = _in_order(Entries(shape[0], rows, columns, values, {}, precision), convention, loops)
    if (kept := entries.values != 0).all():
        return entries
    return entries._replace(
        rows=entries.rows[kept], columns=entries.columns[kept], values=entries.values[kept]
    )


def dense_array(matrix: Any, name: str) -> NDArray[Any]:
    """Something with a matrix's shape, such as a `LinearOperator`, need not have entries."""
    if (dense := np.asarray(matrix)).ndim != 2:
        raise ArgumentError(f"{name} must be a dense or sparse matrix, not {excerpt(matrix)}")
    return dense


def places_of(size: int, old: NDArray[Any], new: NDArray[Any]) -> NDArray[np.int64]:
    """One number for each pair of states, which rises in the order of `entries_of`."""
    places = np.multiply(old, size, dtype=np.int64)
    places += new
    return places


def _stored(matrix: Any, convention: str) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    if hasattr(matrix, "tocoo"):
        if matrix.format in ("csr", "csc"):
            # This keeps repeated entries, and spares a sort.
            matrix = matrix.tocsr() if convention == "rows" else matrix.tocsc()
        entries = matrix.tocoo(copy=False)
        return entries.row, entries.col, entries.data
    if hasattr(matrix, "todok"):
        items = matrix.todok()
        rows, columns = np.array(list(items), dtype=np.int64).reshape(-1, 2).T
        return rows, columns, np.array(list(items.values()), dtype=object)
    dense = dense_array(matrix, "a rate matrix")
    rows, columns = np.nonzero(dense != 0)
    return rows, columns, dense[rows, columns]


def _are_small(integers: NDArray[Any]) -> bool:
    return max(int(integers.max(initial=0)), -int(integers.min(initial=0))) < _SMALL_INTEGER


def _in_order(entries: Entries, convention: str, loops: bool) -> Entries:
    """One entry for each place. SciPy's own sums would round floats, and wrap small integers.

    A sum of floats is the float nearest to the sum of their decimals, which exact work reads.
    """
    places = places_of(entries.size, *entries.ends(convention))
    if (places[1:] > places[:-1]).all():
        return entries
    order = np.argsort(places, kind="stable")
    places.sort()
    is_first = np.append(True, places[1:] > places[:-1])
    del places
    rows, columns, values = (part[order] for part in entries[1:4])
    del order
    if is_first.all():
        return entries._replace(rows=rows, columns=columns, values=values)
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(values))
    rows, columns, sums = rows[firsts], columns[firsts], {}
    with np.errstate(over="ignore"):
        totals = np.add.reduceat(values, firsts)
    add = functools.cache(_sums_of)
    repeated = (counts > 1) & ((rows != columns) | loops)
    for k in np.flatnonzero(repeated) if values.dtype == float else ():
        totals[k], binary = add(tuple(values[firsts[k] :][: counts[k]].tolist()))
        if binary is not None:
            sums[int(rows[k]), int(columns[k])] = abs(binary)
    return entries._replace(rows=rows, columns=columns, values=totals, sums=sums)


def _sums_of(terms: tuple[float, ...]) -> tuple[float, Fraction | None]:
    """The sum as a float, and in binary if that differs. Terms that cancel go by their decimals."""
    total = as_float("a sum of repeated matrix entries", sum(map(to_fraction, terms)))
    binary = sum(map(Fraction, terms), Fraction())
    return total, binary if binary != total and binary * Fraction(total) > 0 else None


def _fault(entries: Entries, convention: str) -> str:
    """What keeps the entries from being in a convention, or nothing."""
    _, rows, columns, values, *_ = entries
    sign = -1 if convention == "hamiltonian" else 1
    for k in np.flatnonzero(_negative(sign * values) & (rows != columns))[:1]:
        return f"its entry [{rows[k]}, {columns[k]}] gives the negative rate {sign * values[k]}"
    if not (rows == columns).any():
        return ""
    sums, wrong = _sums(entries, convention, 0, _rounding_of_one(entries, sign))
    for k in np.flatnonzero(wrong)[:1]:
        return f"its {'row' if convention == 'rows' else 'column'} {k} sums to {sums[k]}"
    return ""


def _negative(values: NDArray[Any]) -> NDArray[np.bool_]:
    if values.dtype != object:
        return values < 0
    return np.array([bool(to_sympy(value).is_negative) for value in values], dtype=bool)


def _sums(
    entries: Entries, convention: str, total: int, rounding: float = 0.0
) -> tuple[NDArray[Any], NDArray[np.bool_]]:
    """The sum for each old state, and whether it misses the total.

    Each of its terms may add an absolute error of `rounding`.
    """
    size, values, (lines, _) = entries.size, entries.values, entries.ends(convention)
    if values.dtype == object:
        if any(map(is_symbolic, values)):
            sums = np.full(size, to_sympy(0))
            np.add.at(sums, lines, [to_sympy(value) for value in values])
            return sums, np.array([not is_zero(each - total) for each in sums])
        values = np.array(list(map(to_fraction, values)), dtype=object)
    sums, scales = np.zeros((2, size), dtype=values.dtype)
    np.add.at(sums, lines, values)
    np.add.at(scales, lines, abs(values))
    misses = abs(sums - total)
    tolerance = to_fraction(_DIAGONAL_TOLERANCE) if values.dtype == object else _DIAGONAL_TOLERANCE
    wrong = misses > scales * tolerance
    if rounding and wrong.any():
        wrong &= misses > rounding * (1 + np.bincount(lines, minlength=size))
    return sums, wrong


def _rounding_of_one(entries: Entries, sign: int) -> float:
    """The spacing of floats at 1, if the matrix can be P − 1 for probabilities P; else 0.

    The subtraction leaves a diagonal of whole multiples of half that spacing. Rates that are just
    small do not, so their sums are still checked to their own size.
    """
    diagonal = sign * entries.values[entries.rows == entries.columns]
    if entries.precision is None or (diagonal.dtype == object and any(map(is_symbolic, diagonal))):
        return 0.0
    if not (abs(diagonal) <= 1).all():
        return 0.0
    # P − np.eye(n) has the type of the identity, but the rounding of P.
    for precision in [np.float32] * _has_single_rates(entries) + [entries.precision]:
        spacing = float(np.finfo(precision).eps)
        multiples = diagonal.astype(precision).astype(float) / (spacing / 2)
        if (multiples == np.rint(multiples)).all():
            return spacing
    return 0.0


def _has_single_rates(entries: Entries) -> bool:
    """Whether the entries off the diagonal are single-precision floats, held as doubles."""
    if entries.precision is not float or entries.values.dtype != float:
        return False
    with np.errstate(over="ignore", under="ignore"):
        single = entries.values.astype(np.float32) == entries.values
    return bool((single | (entries.rows == entries.columns)).all())


def _advice_on_probabilities(entries: Entries, convention: str) -> str:
    """What to do with a stochastic matrix, or nothing for any other."""
    if _negative(entries.values).any():
        return ""
    for lines in ("rows", "columns") if convention == "rows" else ("columns", "rows"):
        if not _sums(entries, lines, 1)[1].any():
            return (
                f"Its {lines} sum to 1, so it looks like a matrix P of probabilities. "
                f"Pass P minus the identity, with convention={lines!r}: that chain takes P's steps "
                "at random times, at rate 1, and has the same stationary state"
            )
    return ""
