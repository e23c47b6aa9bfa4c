"""Whether rounding may have carried an eigenvalue across the level, so that it would be missed.

A perturbation of norm ε can put an eigenvalue at z only where ‖(z − A)⁻¹‖ ≥ 1/ε: in the
pseudospectrum (Trefethen and Embree, Spectra and Pseudospectra, 2005). The norm is estimated from
random vectors at a few points, so this is an estimate and no bound.
"""

from __future__ import annotations

import math

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import Floats
from qham.solvers.spectrum.block import Block, Numbers

# The relative perturbation that stands for rounding, with room for an unlucky random vector.
_ROUNDING = 16 * EPSILON
# The pseudospectrum comes nearest to the level beside the lowest few eigenvalues beyond it.
_NEAREST = 8
_PROBES = 4
# The part of the way from the level to the next eigenvalue. The level itself may be an eigenvalue.
_OFFSET = 1 / 8
# Relative errors of a filter's values. The first is within the narrowest margin of a search.
_RUNGS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


def doubtful_values(block: Block, values: Numbers, level: float) -> Floats:
    """The real parts of those rough eigenvalues beyond the level that may belong below it."""
    values = values[(values.imag >= 0) | (not block.real)]
    if not len(nearest := values[np.argsort(values.real)[:_NEAREST]]):
        return nearest.real
    line = level + _OFFSET * (nearest[0].real - level)
    probes = np.random.default_rng(0).standard_normal((block.size, _PROBES))

    def resolvent(height: float) -> float:
        shifted = block.matrix.toarray().astype(complex if height or not block.real else float)
        shifted.flat[:: block.size + 1] -= complex(line, height) if height else line
        try:
            return float(np.linalg.norm(np.linalg.solve(shifted, probes), axis=0).max())
        except np.linalg.LinAlgError:
            return math.inf

    heights, places = np.unique(nearest.imag, return_inverse=True)
    norms = np.array([resolvent(height) for height in heights.tolist()])
    return nearest.real[~(norms[places] * _ROUNDING * block.magnitude < 1)]


class Recurrence:
    """The small matrices of a restarted Arnoldi run, which give the resolvent on its start.

    This is the full orthogonalization method for (z − operator)·x = start. After each restart the
    residual is a multiple of the first new basis vector, whatever z is.
    """

    def __init__(self, size: int, amplification: float) -> None:
        """One product with the operator errs by `amplification` roundings."""
        # A random unit vector holds about 1/√size of any one direction.
        self._rounding = _ROUNDING * max(1, amplification) * math.sqrt(size)
        self._cycles: list[tuple[Numbers, int]] = []
        self._first = 0

    def restart(self, small: Numbers, kept: int) -> None:
        self._cycles.append((small, self._first))
        self._first = kept

    def reaches(self, small: Numbers, points: Numbers) -> Numbers:
        """Whether the pseudospectrum holds each point, with `small` as the present matrix."""
        residuals, norms = np.ones(len(points), dtype=complex), np.zeros(len(points))
        with np.errstate(all="ignore"):
            for matrix, first in [*self._cycles, (small, self._first)]:
                identity = np.eye(matrix.shape[1])
                shifted = points[:, None, None] * identity - matrix[:-1]
                steps = np.linalg.solve(shifted, identity[None, :, first, None])[..., 0]
                steps = steps * residuals[:, None]
                norms += np.linalg.norm(steps, axis=1) * np.abs(matrix).max()
                residuals = steps @ matrix[-1]
            return ~(norms * self._rounding < 1)

    def reaches_circle(self, small: Numbers, values: Numbers, radius: float) -> bool:
        """Whether it extends from the largest Ritz values out to a circle."""
        angles = np.unique(np.angle(values[:_NEAREST]))
        return bool(self.reaches(small, radius * np.exp(1j * angles)).any())

    def errors(self, small: Numbers, values: Numbers) -> Floats:
        """How far it extends outwards from each Ritz value, relative to that value."""
        errors, unsure = np.full(len(values), np.inf), np.arange(len(values))
        for rung in _RUNGS:
            if len(unsure):
                reached = self.reaches(small, values[unsure] * (1 + rung))
                errors[unsure[~reached]], unsure = rung, unsure[reached]
        return errors
