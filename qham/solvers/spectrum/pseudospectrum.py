"""Whether rounding may have carried an eigenvalue across the cutoff, so that it would be missed.

A perturbation of norm ε can put an eigenvalue at z only where ‖(z − A)⁻¹‖ ≥ 1/ε: in the
pseudospectrum (Trefethen and Embree, Spectra and Pseudospectra, 2005). The norm is estimated from
random vectors at a few points, so this is an estimate and no bound.
"""

import math
from collections.abc import Callable

import numpy as np

from qham.arguments import EPSILON
from qham.arrays import Floats, Numbers
from qham.numerics.arnoldi import KrylovSchur
from qham.solvers.spectrum.block import MomentumBlock

_PERTURBATION = 16 * EPSILON  # It stands for rounding, with room for an unlucky random vector.
_NEAREST = 8  # The pseudospectrum comes nearest to the cutoff beside the lowest few beyond it.
_PROBES = 4  # Random vectors, which are unlikely all to miss the worst direction.
_OFFSET = (
    1 / 8
)  # Of the way from the cutoff to the next eigenvalue, as the cutoff may be one itself.
# Relative errors of a filter's values. The first is within the narrowest margin of a search.
_TRIAL_ERRORS = (1e-8, 1e-6, 1e-4, 1e-3, 1e-2, 1e-1)


def may_lie_below(block: MomentumBlock, values: Numbers, cutoff: float) -> Floats:
    """The real parts of those rough eigenvalues beyond the cutoff that may belong below it."""
    values = values[(values.imag >= 0) | (not block.real)]
    if not len(nearest := values[np.argsort(values.real)[:_NEAREST]]):
        return nearest.real
    line = cutoff + _OFFSET * (nearest[0].real - cutoff)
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
    return nearest.real[~(norms[places] * _PERTURBATION * block.magnitude < 1)]


class RitzProbe:
    """The pseudospectrum of a Krylov run, whose product errs by `amplification` roundings."""

    def __init__(self, space: KrylovSchur, amplification: float) -> None:
        # A random unit vector holds about 1/√length of any one direction.
        self._perturbation = _PERTURBATION * max(1, amplification) * math.sqrt(space.length)
        self._space = space

    def reaches_circle(self, radius: float) -> bool:
        """Whether it extends from the largest Ritz values out to a circle."""
        angles = np.unique(np.angle(self._space.values[:_NEAREST]))
        return self.reaches(radius * np.exp(1j * angles))

    def reaches(self, points: Numbers) -> bool:
        return bool(self._holds(points).any())

    def errors(self, count: int, image: Callable[[float], Numbers]) -> Floats:
        """How far it extends from the first Ritz values, which an error takes to their `image`."""
        errors, unsure = np.full(count, np.inf), np.arange(count)
        for error in _TRIAL_ERRORS:
            if len(unsure):
                reached = self._holds(image(error)[unsure])
                errors[unsure[~reached]], unsure = error, unsure[reached]
        return errors

    def _holds(self, points: Numbers) -> Numbers:
        return ~(self._space.resolvent_norms(points) < 1 / self._perturbation)
