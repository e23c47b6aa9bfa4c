"""A rational filter, for slow modes that lie too far below the fastest rate for a polynomial.

Plain shift and invert ranks eigenvalues by their distance from the shift, and would miss one that
decays slowly but turns fast. Cayley's factor (σ − z)/(σ + z) only grows with the imaginary part.
One more factor σ/(σ + z) removes the fast modes, and Bendixson's bound limits what that one loses.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.solvers.spectrum.block import Block, Numbers

# The fastest rate over the imaginary parts and the slowest rate, from which solving pays.
_STIFF = 1000
_HOPELESS = 10**4
_MOST_FILL = 10**7
# SuperLU keeps an index with each number, and copies its arrays as they grow.
_COPIES_OF_THE_FILL = 4
_MOST_FACTORS = 32
_POWER_STEPS = 20


class Stiffness:
    """What decides whether a block suits `Resolvent`."""

    def __init__(self, block: Block, matrix: csr_array) -> None:
        self.matrix, self.hermitian = matrix, block.hermitian
        self.height = _largest_imaginary_part(block.balanced().matrix)
        rates = block.constants.rates[block.moves.channels, 0]
        self.slowest = float(rates.min())
        self.ratio = block.fastest / max(self.height, self.slowest)
        self.fill = math.inf
        self.stiff = self.ratio > _STIFF
        if self.stiff:
            pattern = csr_array(abs(matrix) + abs(matrix.T))
            self.order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
            pattern = pattern[self.order][:, self.order]
            # Without pivoting, the factors stay within the envelope.
            firsts = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
            self.fill = 2.0 * (np.arange(block.size) + 1 - firsts).sum()

    @property
    def hopeless(self) -> bool:
        """Whether a polynomial is not worth a long run, though nothing else is affordable."""
        return self.ratio > _HOPELESS and not self.hermitian

    @property
    def solvable(self) -> bool:
        return self.fill <= _MOST_FILL


class Resolvent:
    """((σ − z)/(σ + z))^(degree − 1)·σ/(σ + z), through one sparse factorization."""

    def __init__(self, stiffness: Stiffness, level: float) -> None:
        matrix, self._order, self._height = stiffness.matrix, stiffness.order, stiffness.height
        aim = max(level if level < math.inf else 0, stiffness.slowest / 10)
        self._shift = max(3 * self._height, aim if stiffness.hermitian else 4 * aim)
        factors = min(_MOST_FACTORS, math.ceil(1.5 * self._shift / aim))
        self.degree = 1 if stiffness.hermitian else 1 + factors
        self.time = (2 * self.degree - 1) / self._shift
        self.work = self.degree * stiffness.fill
        require_memory(
            _COPIES_OF_THE_FILL * (matrix.dtype.itemsize + 4) * stiffness.fill,
            f"the factors of a block of {format_count(matrix.shape[0])} states",
        )
        shifted = csr_array(matrix / self._shift + eye_array(matrix.shape[0]))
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

    def gain(self, level: float) -> float:
        if level == math.inf:
            return 0.0
        shift = self._shift
        cayley = max(0.0, (shift - level) / (shift + level)) ** (self.degree - 1)
        return cayley * shift / math.hypot(shift + level, self._height)

    def level(self, gain: float) -> float:
        return brentq(
            lambda level: self.gain(level) - gain, 0, self._shift / gain, xtol=1e-15 * self._shift
        )


def _largest_imaginary_part(matrix: csr_array) -> float:
    """A bound: the norm of the skew part, which Collatz and Wielandt's ratios bound in turn."""
    skew, vector = abs(matrix - matrix.conj().T) / 2, np.ones(matrix.shape[0])
    for _ in range(_POWER_STEPS):
        image = skew @ vector
        if not (bound := float((image / vector).max())):
            break
        vector = vector / 4 + image / bound
    return bound
