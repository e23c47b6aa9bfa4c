"""The search through one block, from its lowest eigenvalues up, by the cheapest sound method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from qham.errors import ConvergenceError
from qham.runtime.memory import format_count, require_memory
from qham.runtime.progress import Progress
from qham.solvers.spectrum.arnoldi import Subspace, invariant
from qham.solvers.spectrum.block import Block, Numbers
from qham.solvers.spectrum.enclosure import Enclosure, from_vectors

# Dense methods go first up to these sizes, and stand in for a failed iteration up to the last.
_DENSE_SIZE = 250
_DENSE_HERMITIAN_SIZE = 400
_AFFORDABLE_SIZE = 4000
_DENSE_BYTES_PER_ELEMENT = 160
_MOST_STEPS = 20_000
_MOST_AT_ONCE = 32
# The least distances, relative to the fastest rate, between what is checked and what is left out.
_MARGINS = (1e-7, 1e-4, 1e-2)
_FAILURES = (ConvergenceError, np.linalg.LinAlgError)


class Search:
    """`values` holds rough eigenvalues, among them all with a real part below `frontier`.

    `checked` holds all those below `checked_to`, to the tolerance.
    """

    def __init__(self, block: Block, count: int, rtol: float, progress: Progress) -> None:
        self.block, self._count, self._rtol, self._progress = block, count, rtol, progress
        self.values: Numbers = np.empty(0)
        self.checked = Enclosure(np.empty(0, dtype=complex), np.empty(0))
        self.frontier = self.checked_to = -math.inf
        self._subspace: Subspace | None = None
        self._reached = math.inf
        if block.diagonal:
            values = block.residuals(np.ones((block.size, 1), dtype=complex), np.zeros(1))[:, 0]
            self._accept(Enclosure(values, 1e-30 * np.abs(values.imag) + 1e-31 * values.real))
        elif not self._suits_dense(count):
            self._subspace = Subspace(block, block.matrix, self._most_steps)

    def covers(self, level: float) -> bool:
        """Whether every eigenvalue up to the level, and a little beyond, has been found."""
        return self.frontier == math.inf or self.frontier > self._above(level, _MARGINS[0])

    def is_due(self, level: float) -> bool:
        """Whether an eigenvalue up to the level, or one that may tie with it, is unchecked."""
        if level == math.inf:
            return self.checked_to < level
        unchecked = self.values.real[len(self.checked.values) :]
        return bool((unchecked <= self._above(level, _MARGINS[0] / 4)).any())

    def extend(self, count: int, level: float) -> None:
        """Find up to about `count` more eigenvalues, or move the frontier past the level."""
        self._extend(count, self._above(level, _MARGINS[0]))

    def check(self, level: float) -> None:
        """Bring the eigenvalues up to the level within the tolerance."""
        for attempt in self._attempts(level):
            with contextlib.suppress(*_FAILURES):
                found, limit = attempt()
                self._reached = min(self._reached, found.shortfall())
                if found.shortfall() <= self._rtol:
                    return self._accept(found, limit)
        reached = f"only to {self._reached:.1e}" if self._reached < 1 else "to no digit"
        raise ConvergenceError(
            f"the eigenvalues of a block of {format_count(self.block.size)} states could be "
            f"bounded {reached}, for they are too sensitive, and the block is too large for exact "
            "work; try a larger rtol, a smaller k or a smaller system"
        )

    def _attempts(self, level: float) -> Iterator[Callable[[], tuple[Enclosure, float]]]:
        block = self.block
        if level < math.inf:
            for margin in _MARGINS:
                yield partial(self._check_lowest, level, margin)
        if level == math.inf or block.size <= _AFFORDABLE_SIZE:
            yield partial(self._check_all, 0)
            # Rounding may leave a defective eigenvalue unsplit, with no basis of eigenvectors.
            yield partial(self._check_all, np.finfo(float).eps)
            from qham.solvers.spectrum import characteristic

            yield lambda: (characteristic.eigenvalues(block, self._rtol), math.inf)

    def _check_all(self, noise: float) -> tuple[Enclosure, float]:
        matrix = self._dense()
        if noise:
            matrix += (
                noise * self.block.fastest * np.random.default_rng(0).normal(size=matrix.shape)
            )
        found = from_vectors(self.block, *self._eigenpairs(matrix), None, math.inf, self._rtol)
        return found, math.inf

    def _check_lowest(self, level: float, margin: float) -> tuple[Enclosure, float]:
        below, beyond = self._first_opening(level, margin)
        if beyond == math.inf:
            return self._check_all(0)
        cut = (below + beyond) / 2
        right, left = self._bases(cut)
        if not right.shape[1] == left.shape[1] == (self.values.real < cut).sum() > 0:
            raise ConvergenceError("the left and the right eigenvectors disagree")
        values, vectors = self._eigenpairs(right.conj().T @ (self.block.matrix @ right))
        return from_vectors(self.block, values, right @ vectors, left, beyond, self._rtol), cut

    def _first_opening(self, level: float, margin: float) -> tuple[float, float]:
        """The ends of the first stretch of real parts, from the level on, with no eigenvalue."""
        while True:
            below = level
            for real in np.sort(self.values.real[self.values.real > level]):
                if real > self._above(below, margin):
                    break
                below = real
            if self.frontier > self._above(below, margin):
                later = self.values.real[self.values.real > below]
                return below, later.min(initial=self.frontier)
            self._extend(self._count, self._above(below, margin))

    def _bases(self, cut: float) -> tuple[Numbers, Numbers]:
        """Orthonormal bases of the right and the left eigenvectors below the cut."""

        def lowest(matrix: Numbers) -> Numbers:
            if self.block.hermitian:
                values, vectors = np.linalg.eigh(matrix)
                return vectors[:, values < cut]
            return invariant(matrix, lambda value: value.real < cut)[1]

        if self._subspace is None:
            right = lowest(matrix := self._dense())
            return right, right if self.block.hermitian else lowest(matrix.conj().T)
        right = self._subspace.rows.T @ lowest(self._subspace.projection())
        if self.block.hermitian:
            return right, right
        adjoint = Subspace(self.block, self.block.matrix.conj().T.tocsr(), self._most_steps)
        left = right[:, :0]
        while (missing := right.shape[1] - left.shape[1]) > 0 and adjoint.frontier < cut:
            adjoint.extend(min(missing, _MOST_AT_ONCE), cut, self._progress)
            left = adjoint.rows.T @ lowest(adjoint.projection()) if len(adjoint.rows) else left
        return right, left

    def _extend(self, count: int, level: float) -> None:
        if self._subspace is not None and not self._suits_dense(len(self.values) + count):
            try:
                self._subspace.extend(min(count, _MOST_AT_ONCE), level, self._progress)
                self._update(self._subspace.projection())
                self.frontier = max(self.frontier, self._subspace.frontier)
                return
            except _FAILURES as failure:
                if self.block.size > _AFFORDABLE_SIZE:
                    raise ConvergenceError(
                        f"{failure}, in a block of {format_count(self.block.size)} states; "
                        "try a smaller k or a smaller system"
                    ) from None
        self._subspace, self.frontier = None, math.inf
        self._update(self._dense())

    def _update(self, matrix: Numbers) -> None:
        rough = (np.linalg.eigvalsh if self.block.hermitian else np.linalg.eigvals)(matrix)
        self.values = np.concatenate([self.checked.values, rough[rough.real > self.checked_to]])

    def _accept(self, found: Enclosure, limit: float = math.inf) -> None:
        self.checked, self.checked_to = found, limit
        self.values = np.concatenate([found.values, self.values[self.values.real > limit]])
        self.frontier = max(self.frontier, limit)

    def _above(self, level: float, margin: float) -> float:
        return level + margin * self.block.fastest

    def _suits_dense(self, count: int) -> bool:
        size = self.block.size
        small = size <= _DENSE_SIZE or (size <= _DENSE_HERMITIAN_SIZE and self.block.hermitian)
        return small or count > size / (40 if size <= _AFFORDABLE_SIZE else 4)

    @property
    def _most_steps(self) -> int:
        """Where a dense method can stand in, the iteration gets about as long as it would."""
        size = self.block.size
        return _MOST_STEPS if size > _AFFORDABLE_SIZE else 200 + size**2 // 4000

    def _dense(self) -> Numbers:
        require_dense_room(self.block.size)
        return self.block.matrix.toarray()

    def _eigenpairs(self, matrix: Numbers) -> tuple[Numbers, Numbers]:
        return np.linalg.eigh(matrix) if self.block.hermitian else np.linalg.eig(matrix)


def require_dense_room(size: int) -> None:
    """Refuse a block whose dense matrices would not fit."""
    require_memory(
        _DENSE_BYTES_PER_ELEMENT * size**2,
        f"all the eigenvalues of a block of {format_count(size)} states",
        "ask for the lowest few with k, or choose a smaller system",
    )
