"""States in a line, whose eigenvalues crowd too closely for Krylov methods but suit bisection."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh_tridiagonal

from qham.runtime.progress import Progress
from qham.solvers.spectrum.arnoldi import Subspace
from qham.solvers.spectrum.block import Block


def is_line(block: Block) -> bool:
    """Whether a block is real and symmetric, and joins only states with neighbouring numbers."""
    sources, targets = block.moves[:2]
    return (
        block.real
        and np.abs(sources - targets)[targets >= 0].max(initial=0) <= 1
        and block.hermitian
    )


class LineSubspace(Subspace):
    """The lowest eigenvectors of a block for which `is_line` holds."""

    def extend(self, count: int, level: float, progress: Progress) -> None:
        self._require_room(count, 0)
        last = min(2 * len(self.rows) + count, self._block.size - 1)
        diagonals = self._matrix.diagonal(), self._matrix.diagonal(1)
        values, vectors = eigh_tridiagonal(*diagonals, select="i", select_range=(0, last))
        self.rows, self.frontier = vectors.T, float(values[-1])
        progress.advance()
