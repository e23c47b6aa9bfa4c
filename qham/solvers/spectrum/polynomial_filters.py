"""Krylov–Schur on a polynomial in a block that is largest on the eigenvalues of lowest real part.

Its modulus must not favour small imaginary parts, so it is exp(−time·z) in general. For a Hermitian
block Chebyshev's polynomial needs only the square root of that degree (Saad 1984).
"""

import math

import numpy as np
from scipy.sparse import csr_array, eye_array

from qham.arrays import Numbers
from qham.numerics import poisson
from qham.numerics.arnoldi import KrylovSchur
from qham.solvers.methods import Method, Rejected
from qham.solvers.spectrum import shift_invert
from qham.solvers.spectrum.dense import most_krylov_steps
from qham.solvers.spectrum.subspace import InvariantSubspace

# By trial: higher degrees save Krylov steps and their orthogonalization, but take more products.
_MOST_JUMPS, _HIGHEST_CHEBYSHEV_DEGREE = 32, 48
# By trial: the steps before stiffness is looked for, and in all on a block that has it.
_QUICK_STEPS, _STIFF_STEPS = 200, 2000
_HOPELESS_STIFFNESS = 10**4  # By trial: a longer run is not worth it, though nothing else is left.


class ExponentialFilter:
    """exp(−time·matrix) by uniformization, about e⁻³ at the cutoff."""

    def __init__(self, matrix: csr_array, fastest: float, cutoff: float) -> None:
        jumps = 3 * fastest / max(cutoff, 3 * fastest / _MOST_JUMPS)
        self.time, self.degree = jumps / fastest, int(jumps + 5 * math.sqrt(jumps) + 8)
        self._step = eye_array(matrix.shape[0], format="csr") - matrix / fastest
        self.weights = poisson.weights(jumps, self.degree + 1)

    def __call__(self, vector: Numbers) -> Numbers:
        return self.weights.apply(self._step, vector)

    def gain(self, cutoff: float) -> float:
        return math.exp(-self.time * cutoff) - self.weights.tail

    def cutoff(self, gain: float) -> float:
        return -math.log(gain + self.weights.tail) / self.time


class ChebyshevFilter:
    """For a Hermitian block: at most 1 from just above the cutoff to the top of the spectrum."""

    def __init__(self, matrix: csr_array, fastest: float, cutoff: float) -> None:
        top = max(min(2 * fastest, abs(matrix).sum(axis=1).max()), 1.1 * cutoff)
        least = top * (3 / _HIGHEST_CHEBYSHEV_DEGREE) ** 2
        self.degree = int(3 * math.sqrt(top / max(cutoff, least)))
        edge = cutoff + (top - cutoff) * (1.5 / self.degree) ** 2
        self._centre, self._radius = (top + edge) / 2, (top - edge) / 2
        self.time = self.degree / math.sqrt(top * edge)
        identity = eye_array(matrix.shape[0], format="csr")
        self._doubled = (self._centre * identity - matrix) * (2 / self._radius)

    def __call__(self, vector: Numbers) -> Numbers:
        before, result = vector, self._doubled @ vector / 2
        for _ in range(self.degree - 1):
            following = self._doubled @ result
            following -= before
            before, result = result, following
        return result

    def gain(self, cutoff: float) -> float:
        place = (self._centre - cutoff) / self._radius
        return math.cosh(self.degree * math.acosh(place)) if place >= 1 else 0.0

    def cutoff(self, gain: float) -> float:
        return self._centre - self._radius * math.cosh(math.acosh(max(gain, 1)) / self.degree)


def _extend(subspace: InvariantSubspace, count: int, cutoff: float) -> None:
    subspace.require_room(count)
    block, aim = subspace.block, min(cutoff, _overestimate(subspace, count))
    kind = ChebyshevFilter if block.hermitian else ExponentialFilter
    polynomial = kind(subspace.matrix, block.fastest, aim)
    for steps in subspace.krylov_schur(polynomial, aim, count, cutoff):
        if steps < _QUICK_STEPS:
            continue
        subspace.stiff, solvable = block.stiff, shift_invert.applies(subspace)
        hopeless = block.stiffness > _HOPELESS_STIFFNESS and not block.hermitian
        too_stiff = (solvable and block.hermitian) or (
            (solvable or hopeless) and steps >= _STIFF_STEPS
        )
        if too_stiff or steps >= most_krylov_steps(block):
            plain = f"the lowest eigenvalues did not converge in {steps} steps"
            raise Rejected(shift_invert.TOO_STIFF if solvable or hopeless else plain)


def _overestimate(subspace: InvariantSubspace, count: int) -> float:
    """A real part that `count` more eigenvalues are likely to lie below."""
    space = KrylovSchur(subspace.matrix.__matmul__, subspace.rows, subspace.random, count)
    space.grow(16 + 2 * count)
    return max(0.0, np.sort(space.values.real)[: count + 1][-1])


POLYNOMIAL = Method("Krylov–Schur on a polynomial filter", _extend)
