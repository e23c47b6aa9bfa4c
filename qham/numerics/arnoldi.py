"""Arnoldi's method (1951) in any arithmetic, and Stewart's Krylov–Schur method (2001) in floats.

The rows V are orthonormal, and A·V[:m]ᵀ = V[:m+1]ᵀ·S apart from the locked rows, which span an
invariant subspace that is already known. The eigenvalues of S[:m] are the Ritz values. A Ritz
vector V[:m]ᵀ·y has the residual |S[m]·y|.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg

from qham.arrays import Floats, Numbers
from qham.errors import ConvergenceError

LinearMap = Callable[[Numbers], Numbers]

_SPARE_VECTORS = 36  # By trial: more save restarts, but cost memory and orthogonalization.
_RITZ_RESIDUAL = 1e-15  # Relative to the largest Ritz value: a few roundings.
_DISTINCT = 1e-3  # By trial: Schur vectors are sensitive to a cut between closer Ritz values.
# The chance that a random start is so nearly orthogonal to an eigenvector that it is missed.
_CHANCE_OF_A_MISS = 1e-9


class Arnoldi:
    """A Krylov space of up to `room` vectors from a random start. A subclass is its arithmetic."""

    #: The steps that are worth taking between two computations of the Ritz values.
    stride: int
    #: That of the Ritz vectors last asked for, relative to the largest Ritz value, if it is known.
    residual = math.inf

    def __init__(self, product: LinearMap, locked: Numbers, random: Any, room: int) -> None:
        self._product, self.room, self.size, self._locked = product, room, 0, len(locked)
        self._all = np.zeros((len(locked) + room + 1, *locked.shape[1:]), locked.dtype)
        self._all[: len(locked)], self._basis = locked, self._all[len(locked) :]
        self.length = locked.shape[1]
        self._basis[0].reshape(self.length, -1)[:, 0] = random.standard_normal(self.length)
        self._orthonormalize(self._basis[0], locked)
        self._discarded: list[complex] = []
        self._log_norms, self._exhausted = 0.0, False

    def grow(self, steps: int) -> None:
        """Take some steps, and set `values` to the Ritz values, the wanted ones first."""
        stop = min(self.room, self.size + steps)
        while self.size < stop and not self._exhausted:
            self.size += 1
            vector, known = self._basis[self.size], self._all[: self._locked + self.size]
            vector[:] = self._product(known[-1])
            overlaps, norm = self._orthonormalize(vector, known)
            self._add_column(overlaps[self._locked :], norm)
            self._log_norms += math.log(max(float(norm), 1e-300))
        self.values = self._ritz_values()

    def spectral_radius_below(self, limit: float) -> float | None:
        """A radius below the limit that is likely to hold all the unlocked eigenvalues, or None."""
        if limit <= (largest := np.abs(self.roots).max()):
            return None
        radius = max(limit / 2, math.sqrt(limit * largest))
        # Among them is the only one that matters if A is Hermitian.
        angles = np.concatenate([np.angle(self.values), np.linspace(0, 2 * np.pi, 64)])
        return radius if self.excludes(radius * np.exp(1j * angles)) else None

    @property
    def roots(self) -> Numbers:
        """The present and the discarded Ritz values."""
        return np.concatenate([self.values, self._discarded])

    def excludes(self, outline: Numbers) -> bool:
        """Whether an unlocked eigenvalue is unlikely in a region that holds none of the `roots`.

        The last row is p(A)·start over the product of the norms, where p has those roots. In such a
        region |p| is least on the outline, which is given as points. That bounds how much the start
        can hold of a left eigenvector whose eigenvalue lies inside, in exact arithmetic.
        """
        distances = np.abs(outline[:, None] - self.roots)
        hidden = self._log_norms - float(np.log(distances + 1e-300).sum(axis=1).min())
        return hidden <= math.log(_CHANCE_OF_A_MISS / math.sqrt(self.length))

    def converged(self, count: int) -> Numbers | None:
        """New rows to lock, for about `count` of the first Ritz values, if exact to rounding."""
        raise NotImplementedError

    def restart(self, count: int) -> None:
        """Make room, and keep at least `count` Ritz vectors."""
        raise ConvergenceError(f"no eigenvalue converged in {self.room} steps")

    def _orthonormalize(self, vector: Numbers, known: Numbers) -> tuple[Any, Any]:
        """In place. Return its overlaps with the known rows, and the norm of the rest."""
        raise NotImplementedError

    def _add_column(self, overlaps: Any, norm: Any) -> None:
        raise NotImplementedError

    def _ritz_values(self) -> Numbers:
        raise NotImplementedError


class KrylovSchur(Arnoldi):
    """In real or complex floats, with room to find the `count` eigenvalues of most `merit`."""

    stride = 4

    def __init__(
        self,
        product: LinearMap,
        locked: Numbers,
        random: Any,
        count: int,
        merit: Callable[[Any], Any] = np.abs,
        extra_room: int = 0,
    ) -> None:
        super().__init__(product, locked, random, self.room_for(count) + extra_room)
        self._merit = merit
        self._small = np.zeros((self.room + 1, self.room), dtype=locked.dtype)
        # S before each restart, and the first row that each cycle added.
        self._earlier: list[Numbers] = []
        self._firsts = [0]

    @staticmethod
    def room_for(count: int) -> int:
        return _SPARE_VECTORS + 2 * count

    def converged(self, count: int) -> Numbers | None:
        _, vectors = self._leading(count, self.size)
        residual = np.linalg.norm(self._small[self.size, : self.size] @ vectors)
        self.residual = float(residual) / max(float(np.abs(self.values).max()), 1e-300)
        return vectors.T @ self._basis[: self.size] if self.residual <= _RITZ_RESIDUAL else None

    def leading_rows(self, count: int) -> Numbers:
        """Rows that span about `count` of the first Ritz vectors, however rough."""
        return self._leading(count, self.size)[1].T @ self._basis[: self.size]

    def restart(self, count: int) -> None:
        triangle, vectors = self._leading((self.room + count) // 2, self.room - self.stride)
        size, coupling = len(triangle), self._small[self.size] @ vectors
        if size == self.room:
            raise ConvergenceError("too many eigenvalues have the same real part")
        self._discarded.extend(self.values[size:])
        self._earlier.append(self._small)
        self._firsts.append(size)
        self._basis[:size], self._basis[size] = vectors.T @ self._basis[:-1], self._basis[-1]
        self._small, self.size = np.zeros_like(self._small), size
        self._small[:size, :size], self._small[size, :size] = triangle, coupling

    def resolvent_norms(self, points: Numbers) -> Floats:
        """Estimates of ‖A‖·‖(z − A)⁻¹·start‖, by the full orthogonalization method (Saad 1981).

        After each restart its residual is a multiple of the first new row, whatever z is.
        """
        residuals, norms = np.ones(len(points), dtype=complex), np.zeros(len(points))
        cycles = [*self._earlier, self._small[: self.size + 1, : self.size]]
        with np.errstate(all="ignore"):
            for small, first in zip(cycles, self._firsts, strict=True):
                identity = np.eye(small.shape[1])
                shifted = points[:, None, None] * identity - small[:-1]
                steps = np.linalg.solve(shifted, identity[None, :, first, None])[..., 0]
                steps = steps * residuals[:, None]
                norms += np.linalg.norm(steps, axis=1) * np.abs(small).max()
                residuals = steps @ small[-1]
        return norms

    def _leading(self, count: int, most: int) -> tuple[Numbers, Numbers]:
        """The Schur form of at least `count` Ritz values, cut where their merits differ."""
        merits = np.append(self._merit(self.values), -1)
        count = min(count, self.size)
        falls = (merits[count - 1 : most] - merits[count : most + 1]) / (merits[count - 1] or 1)
        count += int(np.argmax(np.minimum(falls[: _SPARE_VECTORS // 4], _DISTINCT)))
        cut, small = (merits[count - 1] + merits[count]) / 2, self._small[: self.size, : self.size]
        return partial_schur(small, lambda value: self._merit(value) > cut)

    def _orthonormalize(self, vector: Numbers, known: Numbers) -> tuple[Numbers, float]:
        total = np.zeros(len(known), vector.dtype)
        for _ in range(2):  # Gram–Schmidt twice is enough.
            overlaps = (known @ vector.conj()).conj()
            vector -= overlaps @ known
            total += overlaps
        vector /= (norm := float(np.linalg.norm(vector))) or 1
        return total, norm

    def _add_column(self, overlaps: Numbers, norm: float) -> None:
        self._small[: self.size, self.size - 1] = overlaps
        self._exhausted = norm <= _RITZ_RESIDUAL * np.abs(self._small).max()
        self._small[self.size, self.size - 1] = 0 if self._exhausted else norm

    def _ritz_values(self) -> Numbers:
        values = np.linalg.eigvals(self._small[: self.size, : self.size])
        return values[np.argsort(-self._merit(values))]


def partial_schur(matrix: Numbers, chosen: Callable[[complex], bool]) -> tuple[Numbers, Numbers]:
    """The Schur form and the Schur vectors of some of the eigenvalues of a dense matrix."""
    triangle, vectors, count = scipy.linalg.schur(
        matrix, sort=lambda real, imag=0: chosen(real + 1j * imag)
    )
    return triangle[:count, :count], vectors[:, :count]
