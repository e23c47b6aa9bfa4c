"""A user's transitions, read from a list, a NetworkX graph or a rate matrix."""

from __future__ import annotations

import functools
import sys
from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from qham.arguments import (
    Rate,
    as_choice,
    as_float,
    as_number,
    as_rate,
    is_sequence,
    is_symbolic,
    to_fraction,
    to_sympy,
)
from qham.arrays import Floats, Integers
from qham.bases.labels import number_of, numbered
from qham.errors import ArgumentError
from qham.expressions.zero import is_zero
from qham.messages import excerpt

CONVENTIONS = {
    "rows": "Q[old, new] = rate, and rows sum to 0",
    "columns": "W[new, old] = rate, and columns sum to 0",
    "hamiltonian": "H[new, old] = −rate, and columns sum to 0",
}
# The diagonal is only checked, never used, so it may carry the rounding of a printed table.
_DIAGONAL_TOLERANCE = 1e-6


class Transitions(NamedTuple):
    """Parallel columns with an entry for each transition. Sources and targets index `states`.

    `binary` has the unrounded rates, if some are sums of a sparse matrix's repeated floats.
    """

    states: Sequence[Hashable]
    sources: Integers
    targets: Integers
    rates: Sequence[Rate] | Floats
    increments: Sequence[Rate] | None
    binary: Sequence[Rate] | None = None


def is_graph(value: object) -> bool:
    """Whether a value is a NetworkX graph, without importing NetworkX to find out."""
    # Another thread may be halfway through importing it.
    return isinstance(value, getattr(sys.modules.get("networkx"), "Graph", ()))


def is_matrix(value: object) -> bool:
    """Whether a value is a NumPy, SciPy or SymPy matrix, or a square of lists, of numbers."""
    if isinstance(value, list) and value:
        # Three or four lists of numbers could be transitions too, and must not be taken for them.
        square = all(isinstance(row, list) and len(row) == len(value) for row in value)
        return square and all(isinstance(entry, Number) for row in value for entry in row)
    kind = getattr(getattr(value, "dtype", None), "kind", "")
    return len(getattr(value, "shape", ())) == 2 and kind not in ("O", "U")


def read_list(transitions: Any, states: Any) -> Transitions:
    """Rows of (from, to, rate) or (from, to, rate, increment)."""
    if not is_sequence(transitions):
        raise ArgumentError(
            "transitions must be a list of (from, to, rate, increment), a NetworkX digraph "
            f"or a rate matrix, not {excerpt(transitions)}"
        )
    rows = ((f"transitions[{i}]", row) for i, row in enumerate(transitions))
    return _read_rows(rows, states)


def read_graph(graph: Any, states: Any, rate: Hashable, increment: Hashable) -> Transitions:
    """The edges of a (multi)digraph, with the names of the two attributes to read."""
    if not graph.is_directed():
        raise ArgumentError(
            "the graph is undirected; pass graph.to_directed() for the same rate both ways"
        )
    rows = []
    for old, new, data in graph.edges(data=True):
        name = f"the edge {old!r} -> {new!r}"
        if rate not in data:
            raise ArgumentError(
                f"{name} has no attribute {rate!r}, only {list(data)}; "
                "set it, or say with rate= which attribute holds the rates"
            )
        counted = [data[increment]] if increment in data else []
        rows.append((name, (old, new, data[rate], *counted)))
    found = _read_rows(rows, list(graph) if states is None else states)
    if increment != "increment" and found.increments is None:
        raise ArgumentError(f"no edge has the attribute {increment!r} that increment names")
    return found


def read_matrix(matrix: Any, states: Any, convention: Any) -> Transitions:
    """The entries off the diagonal. The diagonal must balance them, or else be all zero."""
    if convention is None:
        choices = "; ".join(f"{name!r} if {meaning}" for name, meaning in CONVENTIONS.items())
        raise ArgumentError(
            f"a rate matrix needs its convention stated: {choices}. "
            "If these are transitions, write them as tuples"
        )
    as_choice("convention", convention, CONVENTIONS)
    size, rows, columns, values, sums = _entries(matrix)
    labels = range(size) if states is None else list(numbered("states", states))
    if len(labels) != size:
        raise ArgumentError(f"states names {len(labels)} states, but the matrix has {size} rows")
    if fault := _fault(size, rows, columns, values, convention):
        fitting = [name for name in CONVENTIONS if not _fault(size, rows, columns, values, name)]
        mend = (
            f"it fits convention={fitting[0]!r}, where {CONVENTIONS[fitting[0]]}"
            if fitting
            else f"there {CONVENTIONS[convention]}, unless the whole diagonal is left at 0"
        )
        raise ArgumentError(f"the rate matrix is not in convention {convention!r}: {fault}; {mend}")
    old, new = (rows, columns) if convention == "rows" else (columns, rows)
    kept = np.flatnonzero(rows != columns)
    kept = kept[np.lexsort((new[kept], old[kept]))]
    rates = -values[kept] if convention == "hamiltonian" else values[kept]
    binary = None
    if sums:
        given = zip(rows[kept].tolist(), columns[kept].tolist(), rates.tolist(), strict=True)
        binary = [sums.get((row, column), rate) for row, column, rate in given]
    listed = rates if rates.dtype == float else rates.tolist()
    return Transitions(labels, old[kept], new[kept], listed, None, binary)


def _entries(matrix: Any) -> tuple[int, Integers, Integers, Any, dict[tuple[int, int], Fraction]]:
    """The size of a square matrix, and the rows, columns and values of what is not zero.

    The values are an array of floats, or of exact numbers as objects. Last come the sizes of
    the values off the diagonal that are rounded sums, in full.
    """
    if not hasattr(matrix, "shape"):
        matrix = np.array(matrix, dtype=object)
    shape = tuple(matrix.shape)
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise ArgumentError(f"a rate matrix must be square and not empty, but its shape is {shape}")
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    elif hasattr(matrix, "todok"):
        items = matrix.todok()
        rows, columns = np.array(list(items), dtype=np.int64).reshape(-1, 2).T
        values = np.array(list(items.values()), dtype=object)
    else:
        dense = np.asarray(matrix)
        rows, columns = np.nonzero(dense != 0)
        values = dense[rows, columns]
    if values.dtype == float and np.isfinite(values).all():
        numbers = values
    else:
        places = zip(values, rows.tolist(), columns.tolist(), strict=True)
        checked = [as_number(f"matrix entry [{i}, {j}]", value) for value, i, j in places]
        numbers = np.array(checked, dtype=float if values.dtype.kind == "f" else object)
    rows, columns, numbers, sums = _add_repeats(shape[0], rows, columns, numbers)
    kept = numbers != 0
    return shape[0], rows[kept], columns[kept], numbers[kept], sums


def _add_repeats(
    size: int, rows: Integers, columns: Integers, values: Any
) -> tuple[Integers, Integers, Any, dict[tuple[int, int], Fraction]]:
    """One entry for each place. SciPy's own sums would round floats, and wrap small integers.

    A sum of floats is the float nearest to the sum of their decimals, which exact work reads.
    """
    places = rows.astype(np.int64) * size + columns
    order = np.argsort(places, kind="stable")
    places, values = places[order], values[order]
    firsts = np.flatnonzero(np.diff(places, prepend=-1))
    counts = np.diff(firsts, append=len(values))
    (rows, columns), sums = np.divmod(places[firsts], size), {}
    with np.errstate(over="ignore"):
        totals = np.add.reduceat(values, firsts)
    add = functools.cache(_sums_of)
    for k in np.flatnonzero((counts > 1) & (rows != columns)) if values.dtype == float else ():
        totals[k], binary = add(tuple(values[firsts[k] :][: counts[k]].tolist()))
        if binary is not None:
            sums[int(rows[k]), int(columns[k])] = abs(binary)
    return rows, columns, totals, sums


def _sums_of(terms: tuple[float, ...]) -> tuple[float, Fraction | None]:
    """The sum as a float, and in binary if that differs. Terms that cancel go by their decimals."""
    total = as_float("a sum of repeated matrix entries", sum(map(to_fraction, terms)))
    binary = sum(map(Fraction, terms), Fraction())
    return total, binary if binary != total and binary * Fraction(total) > 0 else None


def _read_rows(rows: Iterable[tuple[str, Any]], states: Any) -> Transitions:
    numbers = {} if states is None else numbered("states", states)
    listed = len(numbers)
    ends, rates, increments, counted = [], [], [], False
    for name, row in rows:
        fields = tuple(row) if is_sequence(row) else ()
        if len(fields) not in (3, 4):
            raise ArgumentError(
                f"{name} must be (from, to, rate) or (from, to, rate, increment), "
                f"not {excerpt(row)}; for a rate matrix, state its convention"
            )
        ends.append([number_of(state, numbers, name) for state in fields[:2]])
        if states is not None and len(numbers) > listed:
            raise ArgumentError(f"{name} has the state {list(numbers)[listed]!r}, not in states")
        rates.append(as_rate(f"the rate of {name}", fields[2]))
        increments.append(as_number(f"the increment of {name}", fields[3]) if fields[3:] else 0)
        counted = counted or len(fields) == 4
    if not numbers:
        raise ArgumentError("the chain has no states; give at least one transition or state")
    sources, targets = np.array(ends, dtype=np.int64).reshape(-1, 2).T
    return Transitions(list(numbers), sources, targets, rates, increments if counted else None)


def _fault(size: int, rows: Integers, columns: Integers, values: Any, convention: str) -> str:
    """What keeps the entries from being in a convention, or nothing."""
    rates = -values if convention == "hamiltonian" else values
    if rates.dtype == float:
        negative = rates < 0
    else:
        negative = np.array([bool(to_sympy(rate).is_negative) for rate in rates], dtype=bool)
    for k in np.flatnonzero(negative & (rows != columns))[:1]:
        return f"its entry [{rows[k]}, {columns[k]}] gives the negative rate {rates[k]}"
    if not (rows == columns).any():
        return ""
    line, lines = ("row", rows) if convention == "rows" else ("column", columns)
    if values.dtype != float and any(map(is_symbolic, values)):
        sums = np.full(size, to_sympy(0))
        np.add.at(sums, lines, [to_sympy(value) for value in values])
        unbalanced = np.array([not is_zero(total) for total in sums])
    else:
        numbers = values if values.dtype == float else np.array(list(map(to_fraction, values)))
        sums, scales = np.zeros((2, size), dtype=numbers.dtype)
        np.add.at(sums, lines, numbers)
        np.add.at(scales, lines, abs(numbers))
        unbalanced = abs(sums) * round(1 / _DIAGONAL_TOLERANCE) > scales
    for k in np.flatnonzero(unbalanced)[:1]:
        return f"its {line} {k} sums to {sums[k]}"
    return ""
