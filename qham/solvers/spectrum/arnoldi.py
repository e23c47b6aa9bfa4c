"""The invariant subspace of lowest real part, by Stewart's Krylov–Schur method on a filter.

One Krylov space sees one copy of a degenerate eigenvalue. So each run starts from a new random
vector, apart from what has been found, and the last run shows that nothing is left below a level.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from qham.errors import ConvergenceError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.spectrum.block import Block, Numbers
from qham.solvers.spectrum.filters import Chebyshev, Filter, Propagator
from qham.solvers.spectrum.pseudospectrum import Recurrence
from qham.solvers.spectrum.stiff import Resolvent, Stiffness

_SPARE_VECTORS = 36
_COPIES_IN_THE_CHECK = 16
_STEPS_BETWEEN_CHECKS = 4
# A polynomial's steps before stiffness is looked for, and in all on a block that has it.
_PATIENCE = 200
_STIFF_STEPS = 2000
# Products in the triangular solves of one subspace: under a minute's worth.
_MOST_SOLVING_WORK = 3e10
_CONVERGED = 1e-15
_DISTINCT = 1e-3
# The chance that a random start is so nearly orthogonal to an eigenvector that it is missed.
_CHANCE_OF_A_MISS = 1e-9
_UNCONVERGED = "the lowest eigenvalues did not converge"
_TOO_STIFF = f"{_UNCONVERGED}, since the fastest rate is too far above them"


class Subspace:
    """Orthonormal rows that span an invariant subspace. All else lies beyond `frontier`."""

    def __init__(self, block: Block, matrix: csr_array, most_steps: int) -> None:
        self._block, self._matrix, self._most_steps = block, matrix, most_steps
        self._random = np.random.default_rng(0)
        self.rows: Numbers = np.empty((0, block.size), dtype=matrix.dtype)
        self.frontier = self._work = 0.0
        self._solving = False
        #: The real part of each eigenvalue found, and an estimate of how far it may be too high.
        self.doubts: list[tuple[float, float]] = []
        #: Set once a run has been slow.
        self.stiffness: Stiffness | None = None

    def projection(self) -> Numbers:
        """The matrix on the subspace."""
        return self.rows.conj() @ (self._matrix @ self.rows.T)

    def extend(self, count: int, level: float, progress: Progress) -> None:
        """Add up to about `count` eigenvalues, or else move the frontier beyond the level."""
        self._require_room(count, _SPARE_VECTORS + 2 * count)
        if not self._solving and self._by_polynomial(count, level, progress):
            return
        assert self.stiffness is not None
        self._solving, resolvent = True, Resolvent(self.stiffness, level)
        aim = level if level < math.inf else self.stiffness.slowest
        for step, _ in enumerate(self._run(resolvent, aim, count, level, progress)):
            self._work += resolvent.work
            if self._work > _MOST_SOLVING_WORK or step > self._most_steps:
                raise ConvergenceError(_TOO_STIFF)

    def _by_polynomial(self, count: int, level: float, progress: Progress) -> bool:
        """Whether a run succeeded. If not, and without an error, the block suits `Resolvent`."""
        block, most = self._block, self._most_steps
        aim = min(level, self._overestimate(count, _SPARE_VECTORS + 2 * count))
        kind = Chebyshev if block.hermitian else Propagator
        run = self._run(kind(self._matrix, block.fastest, aim), aim, count, level, progress)
        if _ends(run, min(_PATIENCE, most)):
            return True
        stiffness = self.stiffness = self.stiffness or Stiffness(block, self._matrix)
        if stiffness.solvable and block.hermitian:
            return False
        if stiffness.solvable or stiffness.hopeless:
            most = min(most, _STIFF_STEPS)
        if (ended := _ends(run, most - _PATIENCE)) or stiffness.solvable:
            return ended
        raise ConvergenceError(_TOO_STIFF if stiffness.hopeless else _UNCONVERGED)

    def _run(
        self, polynomial: Filter, aim: float, count: int, level: float, progress: Progress
    ) -> Generator[None, None, None]:
        """One run from a new start, which yields once for each step until it is done."""
        size, room = self._block.size, _SPARE_VECTORS + 2 * count
        space, gain = _Krylov(polynomial, self.rows, self._random, room), polynomial.gain(level)
        wanted_gain = max(gain, polynomial.gain(aim) / 2)
        # Rounding moves the eigenvalues of a Hermitian block by far less than any margin.
        sensitive, blurred = not self._block.hermitian, False
        recurrence = Recurrence(size, self._block.fastest * polynomial.time)
        while True:
            space.grow(_STEPS_BETWEEN_CHECKS)
            progress.advance(_STEPS_BETWEEN_CHECKS * polynomial.degree)
            radius = clear_radius(gain, space.values, space.discarded, space.log_norms, size)
            if radius is not None and not blurred:
                blurred = sensitive and recurrence.reaches_circle(space.small, space.values, gain)
                if not blurred:
                    self.frontier = polynomial.level(radius)
                    return
            wanted = min(count, max(1, int((np.abs(space.values) >= wanted_gain).sum())))
            if (found := space.converged(wanted)) is not None:
                self.rows = np.concatenate([self.rows, found])
                if sensitive:
                    reals = np.linalg.eigvals(found.conj() @ (self._matrix @ found.T)).real
                    errors = recurrence.errors(space.small, space.values[: len(found)])
                    self.doubts += zip(np.sort(reals), errors / polynomial.time, strict=True)
                return
            if space.full:
                small = space.small.copy()
                space.restart((room + wanted) // 2)
                recurrence.restart(small, space.small.shape[1])
            yield from [None] * _STEPS_BETWEEN_CHECKS

    def _require_room(self, count: int, spare: int) -> None:
        size, total = self._block.size, len(self.rows) + count
        # A restart copies half of the Krylov space, which is gone before the check begins.
        vectors = max(total + 3 * spare // 2, _COPIES_IN_THE_CHECK * total)
        require_memory(
            self.rows.itemsize * size * vectors,
            f"{total} eigenvalues of a block of {format_count(size)} states",
            "ask for fewer, or choose a smaller system",
        )

    def _overestimate(self, count: int, room: int) -> float:
        """A real part that `count` more eigenvalues are likely to lie below."""
        space = _Krylov(self._matrix.__matmul__, self.rows, self._random, room)
        space.grow(min(room, 16 + 2 * count))
        return max(0.0, np.sort(space.values.real)[: count + 1][-1])


class _Krylov:
    """operator·basis[:size] = small[:size+1, :size]ᵀ·basis[:size+1], apart from the locked rows."""

    def __init__(
        self,
        operator: Callable[[Numbers], Numbers],
        locked: Numbers,
        random: np.random.Generator,
        room: int,
    ) -> None:
        self._operator, self._room, self._size = operator, room, 0
        self._all = np.empty((len(locked) + room + 1, locked.shape[1]), dtype=locked.dtype)
        self._all[: len(locked)], self._locked = locked, len(locked)
        self._basis = self._all[len(locked) :]
        self._small = np.zeros((room + 1, room), dtype=locked.dtype)
        self._append(np.asarray(random.standard_normal(locked.shape[1]), locked.dtype), 0)
        self.discarded: list[complex] = []
        self.log_norms, self._exhausted = 0.0, False
        #: The Ritz values, largest first.
        self.values: Numbers = np.empty(0)

    @property
    def full(self) -> bool:
        return self._size == self._room

    @property
    def small(self) -> Numbers:
        return self._small[: self._size + 1, : self._size]

    def grow(self, steps: int) -> None:
        for j in range(self._size, min(self._room, self._size + steps)):
            if self._exhausted:
                break
            column = self._small[: j + 2, j]
            column[:-1], norm = self._append(self._operator(self._basis[j]), j + 1)
            self._exhausted = norm <= _CONVERGED * np.abs(self._small).max()
            column[-1], self._size = 0 if self._exhausted else norm, j + 1
            self.log_norms += math.log(max(norm, 1e-300))
        values = np.linalg.eigvals(self._small[: self._size, : self._size])
        self.values = values[np.argsort(-np.abs(values))]

    def converged(self, count: int) -> Numbers | None:
        """The Schur vectors of the largest Ritz values, once they are exact to rounding."""
        _, vectors = self._leading(count, self._size)
        residual = np.linalg.norm(self._small[self._size, : self._size] @ vectors)
        done = residual <= _CONVERGED * abs(self.values[0])
        return vectors.T @ self._basis[: self._size] if done else None

    def restart(self, count: int) -> None:
        triangle, vectors = self._leading(count, self._room - _STEPS_BETWEEN_CHECKS)
        size, coupling = len(triangle), self._small[self._size] @ vectors
        if size == self._room:
            raise ConvergenceError("too many eigenvalues have the same real part")
        self.discarded.extend(self.values[size:])
        self._basis[:size], self._basis[size] = vectors.T @ self._basis[:-1], self._basis[-1]
        self._small[:] = 0
        self._small[:size, :size], self._small[size, :size], self._size = triangle, coupling, size

    def _leading(self, count: int, most: int) -> tuple[Numbers, Numbers]:
        """The Schur form of at least `count` Ritz values, cut where their moduli differ."""
        moduli = np.append(np.abs(self.values), -1)
        count = min(count, self._size)
        falls = (moduli[count - 1 : most] - moduli[count : most + 1]) / (moduli[count - 1] or 1)
        count += int(np.argmax(np.minimum(falls[: _SPARE_VECTORS // 4], _DISTINCT)))
        cut = (moduli[count - 1] + moduli[count]) / 2
        return invariant(self._small[: self._size, : self._size], lambda value: abs(value) > cut)

    def _append(self, vector: Numbers, place: int) -> tuple[Numbers, float]:
        """Orthogonalize twice. Return the parts along the basis, and the norm of the rest."""
        known, parts = (
            self._all[: self._locked + place],
            np.zeros(self._locked + place, vector.dtype),
        )
        for _ in range(2):
            overlaps = (known @ vector.conj()).conj()
            vector = vector - overlaps @ known
            parts += overlaps
        norm = float(np.linalg.norm(vector))
        self._basis[place] = vector / (norm or 1)
        return parts[self._locked :], norm


def _ends(run: Generator[None, None, None], steps: float) -> bool:
    """Carry a run on for up to so many steps, and say whether it came to its end."""
    return not any(step >= steps for step, _ in enumerate(run, 1))


def clear_radius(
    gain: float, values: Numbers, discarded: list[complex], log_norms: float, size: int
) -> float | None:
    """A radius below the gain with no eigenvalue of the operator beyond it, if a run shows one.

    The last basis vector is p(operator)·start over the product of the norms, where p has the
    present and the discarded Ritz values as roots. Outside a circle, |p| is least on it. That
    bounds how much the start can hold of a left eigenvector beyond the circle, in exact arithmetic.
    The least |p| is taken over some points of the circle. For a Hermitian block they include the
    only one that matters, on the positive axis.
    """
    roots = np.concatenate([values, discarded])
    if gain <= (largest := np.abs(roots).max()):
        return None
    radius = max(gain / 2, math.sqrt(gain * largest))
    angles = np.concatenate([np.angle(values), np.linspace(0, 2 * np.pi, 64)])
    distances = np.abs(radius * np.exp(1j * angles)[:, None] - roots)
    hidden = log_norms - float(np.log(distances + 1e-300).sum(axis=1).min())
    return radius if hidden <= math.log(_CHANCE_OF_A_MISS / math.sqrt(size)) else None


def invariant(matrix: Numbers, chosen: Callable[[complex], bool]) -> tuple[Numbers, Numbers]:
    """The Schur form and the Schur vectors of some of the eigenvalues of a dense matrix."""
    triangle, vectors, count = scipy.linalg.schur(
        matrix, sort=lambda real, imag=0: chosen(real + 1j * imag)
    )
    return triangle[:count, :count], vectors[:, :count]
