"""A rank's rows as a PETSc matrix, written straight into the arrays that PETSc then uses."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qham.arrays import Floats, Integers
from qham.generator.rows import Rows, entry, row
from qham.runtime.kernels import kernel
from qham.solvers.distributed.libraries import petsc, require_indices
from qham.solvers.distributed.rows import DistributedGenerator

Indices = NDArray[np.signedinteger[Any]]


def jump_matrix(
    generator: DistributedGenerator,
    rates: Floats,
    for_each_entry: bool = False,
    discount: float = 0.0,
) -> tuple[Any, Floats]:
    """1 − P, for the jump probabilities P of the rates, and each state's total rate.

    There is a rate for each channel, or for each entry. Jumps from a state to itself are left out.
    `discount` is one more rate in each total, which leads nowhere.
    """
    PETSc, rows = petsc(), generator.rows
    require_indices(generator.total, generator.size + len(rows.entries))
    near_starts, far_starts = np.zeros((2, generator.size + 1), dtype=PETSc.IntType)
    _count(rows, near_starts, far_starts)
    near, far = (
        (starts, np.empty(starts[-1], dtype=PETSc.IntType), np.zeros(starts[-1]))
        for starts in (near_starts, far_starts)
    )
    totals = np.empty(generator.size)
    _fill(rows, generator.ghosts, rates, for_each_entry, discount, near, far, totals)
    generator.ranks.roll_call()
    sizes = (generator.size, generator.total)
    matrix = PETSc.Mat().createAIJWithArrays((sizes, sizes), (near, far), comm=generator.ranks.comm)
    return matrix, totals


@contextmanager
def as_vectors(generator: DistributedGenerator, *arrays: Floats) -> Iterator[list[Any]]:
    """PETSc's views of some arrays over the own states."""
    generator.ranks.roll_call()
    sizes, comm = (generator.size, generator.total), generator.ranks.comm
    vectors = [petsc().Vec().createWithArray(array, sizes, comm=comm) for array in arrays]
    try:
        yield vectors
    except petsc().Error as error:
        # PETSc wraps whatever reaches it through a callback, such as Ctrl-C.
        if error.__cause__:
            raise error.__cause__ from None
        raise
    release(*vectors)


def release(*objects: Any) -> None:
    """Free PETSc objects now. All ranks must, so it cannot be left to the garbage collector."""
    for each in objects:
        if each is not None:
            each.destroy()


@kernel
def _count(rows: Rows, near_starts: Indices, far_starts: Indices) -> None:
    size = len(rows.starts) - 1
    for i in range(size):
        near, far, previous = 1, 0, -1
        for k in row(rows, i):
            j = int(np.int64(entry(rows, k)[0]))
            if j != i and j != previous:
                near += j < size
                far += j >= size
            previous = j
        near_starts[i + 1], far_starts[i + 1] = near_starts[i] + near, far_starts[i] + far


@kernel
def _fill(
    rows: Rows,
    ghosts: Integers,
    rates: Floats,
    for_each_entry: bool,
    discount: float,
    near_csr: Any,
    far_csr: Any,
    totals: Floats,
) -> None:
    """Entries that name the same state lie side by side, and are added up."""
    near_starts, near_columns, near_values = near_csr
    (far_starts, far_columns, far_values), size = far_csr, len(totals)
    for i in range(size):
        near, far = near_starts[i] - 1, far_starts[i] - 1
        total, previous, diagonal = discount, -1, -1
        for k in row(rows, i):
            j = int(np.int64(entry(rows, k)[0]))
            if j == i:
                continue
            rate = rates[k if for_each_entry else entry(rows, k)[1]]
            if j >= size:
                far += j != previous
                far_columns[far] = ghosts[j - size]
                far_values[far] -= rate
            else:
                if j > i and diagonal < 0:
                    near = diagonal = near + 1
                near += j != previous
                near_columns[near] = j
                near_values[near] -= rate
            total, previous = total + rate, j
        divisor = total if total else 1.0
        for k in range(near_starts[i], near_starts[i + 1]):
            near_values[k] /= divisor
        for k in range(far_starts[i], far_starts[i + 1]):
            far_values[k] /= divisor
        diagonal = near + 1 if diagonal < 0 else diagonal
        near_columns[diagonal], near_values[diagonal], totals[i] = i, 1.0, total
