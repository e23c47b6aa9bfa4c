"""Polynomials in a block that are largest on the eigenvalues of lowest real part."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy.sparse import csr_array, eye_array

from qham.solvers.spectrum.block import Numbers

_MOST_JUMPS = 32
_HIGHEST_DEGREE = 48


class Filter(Protocol):
    """A polynomial that is meant for the real parts up to some level."""

    degree: int
    #: The rate at which the logarithm of its modulus falls with the real part, near zero.
    time: float

    def __call__(self, vector: Numbers) -> Numbers:
        """Its product with a vector."""

    def gain(self, level: float) -> float:
        """Its least modulus on the eigenvalues with a real part up to the level."""

    def level(self, gain: float) -> float:
        """The inverse of `gain`."""


class Propagator:
    """exp(−time·matrix) by uniformization. Its modulus does not depend on the imaginary part."""

    def __init__(self, matrix: csr_array, fastest: float, level: float) -> None:
        jumps = 3 * fastest / max(level, 3 * fastest / _MOST_JUMPS)
        self.time, self._step = jumps / fastest, _identity(matrix) - matrix / fastest
        self.degree = int(jumps + 5 * math.sqrt(jumps) + 8)
        self.weights = math.exp(-jumps) * np.cumprod([1, *(jumps / np.arange(1, self.degree + 1))])
        self._tail = max(0.0, 1 - self.weights.sum())

    def __call__(self, vector: Numbers) -> Numbers:
        result = self.weights[-1] * vector
        for weight in self.weights[-2::-1]:
            result = self._step @ result
            result += weight * vector
        return result

    def gain(self, level: float) -> float:
        return math.exp(-self.time * level) - self._tail

    def level(self, gain: float) -> float:
        return -math.log(gain + self._tail) / self.time


class Chebyshev:
    """For a Hermitian block: at most 1 from a little above the level to the top of the spectrum."""

    def __init__(self, matrix: csr_array, fastest: float, level: float) -> None:
        top = max(min(2 * fastest, abs(matrix).sum(axis=1).max()), 1.1 * level)
        self.degree = int(3 * math.sqrt(top / max(level, top * (3 / _HIGHEST_DEGREE) ** 2)))
        edge = level + (top - level) * (1.5 / self.degree) ** 2
        self._centre, self._radius = (top + edge) / 2, (top - edge) / 2
        self.time = self.degree / math.sqrt(top * edge)
        self._doubled = (self._centre * _identity(matrix) - matrix) * (2 / self._radius)

    def __call__(self, vector: Numbers) -> Numbers:
        before, result = vector, self._doubled @ vector / 2
        for _ in range(self.degree - 1):
            following = self._doubled @ result
            following -= before
            before, result = result, following
        return result

    def gain(self, level: float) -> float:
        place = (self._centre - level) / self._radius
        return math.cosh(self.degree * math.acosh(place)) if place >= 1 else 0.0

    def level(self, gain: float) -> float:
        return self._centre - self._radius * math.cosh(math.acosh(max(gain, 1)) / self.degree)


def _identity(matrix: csr_array) -> csr_array:
    return eye_array(matrix.shape[0], format="csr")
