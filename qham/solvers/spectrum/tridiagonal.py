"""LAPACK's bisection by Sturm sequences, for states in a line, whose eigenvalues crowd together."""

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qham.solvers.methods import Method
from qham.solvers.spectrum.subspace import InvariantSubspace


def _is_tridiagonal(subspace: InvariantSubspace) -> bool:
    block, (sources, targets, *_) = subspace.block, subspace.block.moves
    width = np.abs(sources - targets)[targets >= 0].max(initial=0)
    return block.real and width <= 1 and block.hermitian


def _bisect(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    subspace.require_room(count, krylov=False)
    last = min(2 * len(subspace.rows) + count, subspace.block.size - 1)
    diagonals = subspace.matrix.diagonal(), subspace.matrix.diagonal(1)
    values, vectors = eigh_tridiagonal(*diagonals, select="i", select_range=(0, last))
    subspace.rows, subspace.frontier = vectors.T, float(values[-1])
    subspace.effort.progress.advance()


BISECTION = Method("bisection of a tridiagonal matrix", _bisect, _is_tridiagonal)
