"""Shift and invert with a Cayley transform (Meerbergen, Spence and Roose 1994), for stiff blocks.

Plain shift and invert ranks eigenvalues by their distance from the shift, and would miss one that
decays slowly but turns fast. Cayley's factor (σ − z)/(σ + z) only grows with the imaginary part.
One more factor σ/(σ + z) removes the fast modes, and Bendixson's bound limits what that one loses.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from qham.arrays import Numbers
from qham.numerics.arnoldi import KrylovSchur
from qham.runtime.memory import require_memory
from qham.solvers.methods import Method, Rejected
from qham.solvers.spectrum.block import MomentumBlock
from qham.solvers.spectrum.dense import most_krylov_steps
from qham.solvers.spectrum.subspace import InvariantSubspace

TOO_STIFF = "the lowest eigenvalues did not converge, since the fastest rate is too far above them"
_MOST_FILL = 10**7  # Entries of the factors. With more, the work below buys too few steps.
_MOST_SOLVING_WORK = 3e10  # Products in the triangular solves of one subspace: under a minute.
_COPIES_OF_THE_FILL = 4  # SuperLU copies its arrays as they grow.
_MOST_FACTORS = 32  # By trial: more would save Krylov steps, but no solves.


class CayleyFilter:
    """((σ − z)/(σ + z))^(degree − 1)·σ/(σ + z), through one sparse factorization."""

    def __init__(self, block: MomentumBlock, matrix: csr_array, cutoff: float) -> None:
        (self._order, fill), self._height = block.envelope, block.largest_imaginary_part
        aim = max(cutoff if cutoff < math.inf else 0, block.slowest / 10)
        self._shift = max(3 * self._height, aim if block.hermitian else 4 * aim)
        factors = min(_MOST_FACTORS, math.ceil(1.5 * self._shift / aim))
        self.degree = 1 if block.hermitian else 1 + factors
        self.time, self.work = (2 * self.degree - 1) / self._shift, self.degree * fill
        needed = _COPIES_OF_THE_FILL * (matrix.dtype.itemsize + 4) * fill
        require_memory(needed, f"the factors of {block}")
        shifted = csr_array(matrix / self._shift + eye_array(block.size))
        # A scaled copy of a diagonally dominant matrix needs no pivoting.
        self._factors = splu(
            shifted[self._order][:, self._order].tocsc(),
            permc_spec="NATURAL",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )

    def __call__(self, vector: Numbers) -> Numbers:
        ordered, result = vector[self._order], np.empty_like(vector)
        for _ in range(self.degree - 1):
            ordered = 2 * self._factors.solve(ordered) - ordered
        result[self._order] = self._factors.solve(ordered)
        return result

    def gain(self, cutoff: float) -> float:
        if cutoff == math.inf:
            return 0.0
        cayley = max(0.0, (self._shift - cutoff) / (self._shift + cutoff)) ** (self.degree - 1)
        return cayley * self._shift / math.hypot(self._shift + cutoff, self._height)

    def cutoff(self, gain: float) -> float:
        shift = self._shift
        return brentq(lambda cutoff: self.gain(cutoff) - gain, 0, shift / gain, xtol=1e-15 * shift)


def applies(subspace: InvariantSubspace) -> bool:
    return subspace.block.stiff and subspace.block.envelope[1] <= _MOST_FILL


def _extend(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    subspace.require_room(count)
    block, cayley = subspace.block, CayleyFilter(subspace.block, subspace.matrix, cutoff)
    aim = cutoff if cutoff < math.inf else block.slowest
    for steps in subspace.krylov_schur(cayley, aim, count, cutoff):
        subspace.work += KrylovSchur.stride * cayley.work
        if subspace.work > _MOST_SOLVING_WORK or steps > most_krylov_steps(block):
            raise Rejected(TOO_STIFF)


CAYLEY = Method("Krylov–Schur after shift and invert", _extend, applies)
