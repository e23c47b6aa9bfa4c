"""A table as a matrix: sparse, exact, or applied without being stored.

Each view takes a weight for each channel and gives H[new, old] = −weight, plus the escape rate on
the diagonal. The rates themselves give the Hamiltonian, and tilted rates give H(s).
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from qham.arguments import Rate, to_sympy
from qham.arrays import Floats, Integers, Numbers
from qham.errors import ArgumentError
from qham.generator.pattern import RowBlock
from qham.generator.rows import Appender, for_blocks, index_type
from qham.generator.table import TransitionTable
from qham.runtime.kernels import inlined, kernel

if TYPE_CHECKING:
    import sympy
    from scipy.sparse import csr_array
    from scipy.sparse.linalg import LinearOperator

BYTES_PER_EXACT_ENTRY = 500  # A SymPy number with its key, in a dict that SymPy copies.


def escape_rates(table: TransitionTable, weights: Floats | None = None) -> Floats:
    """For each state, the sum of the rates (or other weights) of the transitions that leave it."""
    table.require_memory(per_state=8, directions=0)
    sums = np.empty(table.size)
    summed = table.weights if weights is None else weights
    for_blocks(table.pattern, False, lambda start, block: _sum_rows(block, summed, sums[start:]))
    return sums


def sparse_matrix(
    table: TransitionTable, weights: Floats | None = None, diagonal: bool = True
) -> csr_array:
    """The matrix in canonical CSR form. Without `diagonal`, the escape rates are left out."""
    from scipy.sparse import csr_array

    pattern, size = table.pattern, table.size
    weights = table.weights if weights is None else weights
    capacity = pattern.entry_bound + size
    index = index_type(capacity)
    entry_bytes = 8 + np.dtype(index).itemsize
    table.require_memory(per_state=2 * entry_bytes, per_entry=entry_bytes, directions=0)
    escape_weights = table.weights if diagonal else np.zeros_like(table.weights)
    reverse = pattern.reverse_channels(len(weights))
    if reverse is not None:
        # The incoming row then shows the escape rate too, which saves a pass.
        escape, escape_weights = np.empty(0), escape_weights[reverse]
    else:
        escape = escape_rates(table, escape_weights)
    starts, columns = np.empty(size + 1, dtype=index), np.empty(capacity, dtype=index)
    values, off_diagonal = np.empty(capacity), -weights
    appender = Appender(starts, [columns, values])

    def store(start: int, block: RowBlock) -> None:
        ends, room = np.empty_like(block.ends), block.ends[-1] + len(block.ends)
        pieces = np.empty(room, dtype=index), np.empty(room)
        _merge_rows(start, block, off_diagonal, escape_weights, escape, ends, *pieces)
        appender.add(start, ends, pieces)

    for_blocks(pattern, pattern.writes_incoming, store)
    matrix = csr_array((values[: starts[-1]], columns[: starts[-1]], starts), shape=(size, size))
    matrix.has_canonical_format = True
    return matrix if pattern.writes_incoming else matrix.T.tocsr()


def exact_matrix(
    table: TransitionTable, weights: Sequence[Rate] | None = None
) -> sympy.SparseMatrix:
    """The matrix with rational or symbolic entries."""
    import sympy

    table.require_memory(per_entry=BYTES_PER_EXACT_ENTRY)
    rates = [to_sympy(rate) for rate in table.rates]
    exact_weights = rates if weights is None else [to_sympy(weight) for weight in weights]
    entries: dict[tuple[int, int], Any] = defaultdict(int)
    for source, target, channel in zip(*(column.tolist() for column in table.edges()), strict=True):
        entries[target, source] -= exact_weights[channel]
        entries[source, source] += rates[channel]
    return sympy.SparseMatrix(table.size, table.size, entries)


def linear_operator(table: TransitionTable, weights: Floats | None = None) -> LinearOperator:
    """The matrix as products that write the transitions afresh each time, and store none."""
    from scipy.sparse.linalg import LinearOperator

    channel_weights = table.weights if weights is None else weights
    escape = escape_rates(table)

    def product(vector: NDArray[Any], incoming: bool) -> NDArray[Any]:
        if incoming and not table.pattern.writes_incoming:
            raise ArgumentError("this sector has no matrix-free product; use hamiltonian()")
        operand = np.ascontiguousarray(vector, dtype=np.result_type(vector, float)).ravel()
        result = escape * operand

        def subtract(start: int, block: RowBlock) -> None:
            _subtract_products(block, channel_weights, operand, result[start:])

        for_blocks(table.pattern, incoming, subtract)
        return result

    return LinearOperator(
        (table.size, table.size),
        matvec=lambda vector: product(vector, incoming=True),
        rmatvec=lambda vector: product(vector, incoming=False),
        dtype=float,
    )


@kernel
def _sum_rows(block: RowBlock, weights: Floats, sums: Floats) -> None:
    ends, _, channels = block
    for row in range(len(ends)):
        total = 0.0
        for k in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
            total += weights[np.uint32(channels[k])]
        sums[row] = total


@kernel
def _subtract_products(block: RowBlock, weights: Floats, operand: Numbers, result: Numbers) -> None:
    ends, states, channels = block
    for row in range(len(ends)):
        total = result[row]
        for k in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
            total -= weights[np.uint32(channels[k])] * operand[np.uint64(states[k])]
        result[row] = total


@kernel
def _merge_rows(
    first_row: int,
    block: RowBlock,
    off_diagonal: Floats,
    escape_weights: Floats,
    escape: Floats,
    new_ends: Integers,
    columns: NDArray[Any],
    values: Floats,
) -> None:
    """Write each row with its diagonal, from `escape` or, if that is empty, from the weights."""
    ends, states, channels = block
    one, count = np.uint64(1), np.uint64(0)
    for row in range(len(ends)):
        first, own = count, first_row + row
        diagonal, total, previous, tidy = count, 0.0, -1, True
        for k in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
            column, channel = states[k], np.uint32(channels[k])
            place = count + np.uint64(column > own)
            columns[place], values[place] = column, off_diagonal[channel]
            diagonal += np.uint64(column < own)
            total += escape_weights[channel]
            tidy &= (column > previous) & (column != own) & (off_diagonal[channel] != 0)
            previous = column
            count += one
        total = escape[own] if len(escape) else total
        if tidy and total != 0:
            columns[diagonal], values[diagonal] = own, total
            count += one
        else:
            count = _insert(columns, values, first, first, own, total)
            for k in range(np.uint64(ends[row - 1] if row else 0), np.uint64(ends[row])):
                value = off_diagonal[np.uint32(channels[k])]
                count = _insert(columns, values, first, count, states[k], value)
        new_ends[row] = count


@inlined
def _insert(
    columns: NDArray[Any], values: Floats, first: Any, count: Any, column: int, value: float
) -> Any:
    """Add a value to the sorted row first…count−1, and return the row's new end."""
    one, place = np.uint64(1), count
    while place > first and columns[place - one] > column:
        place -= one
    if place > first and columns[place - one] == column:
        values[place - one] += value
    elif value != 0:
        moved = count
        while moved > place:
            columns[moved], values[moved] = columns[moved - one], values[moved - one]
            moved -= one
        columns[place], values[place] = column, value
        count += one
    return count
