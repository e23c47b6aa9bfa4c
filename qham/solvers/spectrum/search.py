"""The search through one block, from its lowest eigenvalues up, by the cheapest sound method."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from qham.arguments import EPSILON
from qham.errors import ConvergenceError
from qham.messages import format_count
from qham.runtime.memory import require_memory
from qham.runtime.progress import Progress
from qham.solvers.spectrum.arnoldi import Subspace, invariant
from qham.solvers.spectrum.block import Block, Numbers
from qham.solvers.spectrum.enclosure import Enclosure, dual_basis, from_vectors
from qham.solvers.spectrum.pseudospectrum import doubtful_values
from qham.solvers.spectrum.scaling import desensitizing
from qham.solvers.spectrum.tridiagonal import LineSubspace, is_line

if TYPE_CHECKING:
    from qham.solvers.spectrum.sensitive import PairSubspace

# Dense methods go first up to these sizes, and stand in for a failed iteration up to the last.
_DENSE_SIZE = 250
_DENSE_HERMITIAN_SIZE = 400
_AFFORDABLE_SIZE = 4000
_DENSE_BYTES_PER_ELEMENT = 160
_MOST_STEPS = 20_000
_MOST_AT_ONCE = 32
# The least distances, relative to the fastest rate, between what is checked and what is left out.
_MARGINS = (1e-7, 1e-4, 1e-2)
# In a stiff block such margins would span all the slow modes. Narrowed, they still exceed rounding.
_MOST_NARROWING = 1e4
_NOISE_SIZE = 1000
_RESCALINGS = 4
# The rest of the tolerance goes to rounding, and to making values real or equal.
_SHARE_OF_TOLERANCE = 0.25
_FAILURES = (ConvergenceError, np.linalg.LinAlgError)


class Search:
    """`values` holds rough eigenvalues, among them all with a real part below `frontier`.

    `checked` holds all those below `checked_to`, to the tolerance.
    """

    def __init__(self, block: Block, count: int, rtol: float, progress: Progress) -> None:
        self.block, self._count, self._progress = block, count, progress
        self._rtol = rtol * _SHARE_OF_TOLERANCE
        self.values: Numbers = np.empty(0)
        self.checked = Enclosure(np.empty(0, dtype=complex), np.empty(0))
        self.frontier = self.checked_to = -math.inf
        self._subspace: Subspace | None = None
        self._precise: PairSubspace | None = None
        self._better_scale: Numbers | None = None
        self._first_block, self._pace = block, block.fastest
        if block.diagonal:
            values = block.residuals(np.ones((block.size, 1), dtype=complex), np.zeros(1))[:, 0]
            self._accept(Enclosure(values, 1e-30 * np.abs(values.imag) + 1e-31 * values.real))
        elif not self._suits_dense(count):
            self.block = block = block.for_slow_modes()
            kind = LineSubspace if is_line(block) else Subspace
            self._subspace = kind(block, block.matrix, self._most_steps)

    def covers(self, level: float) -> bool:
        """Whether every eigenvalue up to the level, and a little beyond, has been found."""
        return self.frontier == math.inf or self.frontier > self._above(level, _MARGINS[0])

    def is_due(self, level: float) -> bool:
        """Whether an eigenvalue up to the level, or one that may tie with it, is unchecked."""
        if level == math.inf:
            return self.checked_to < level
        unchecked = self.values.real[len(self.checked.values) :]
        return bool((unchecked <= self._above(level, _MARGINS[0] / 4)).any())

    def first_doubt(self, level: float) -> float | None:
        """The lowest unchecked real part that rounding may have carried beyond the level."""
        unchecked = self.values[len(self.checked.values) :]
        if self.block.hermitian or self._precise is not None or not len(unchecked):
            return None
        if self._subspace is None:
            return min(doubtful_values(self.block, unchecked, level), default=None)
        doubtful = [real for real, error in self._subspace.doubts if real - error <= level]
        nearest = (self.values.real[np.abs(self.values.real - real).argmin()] for real in doubtful)
        return min((real for real in nearest if real > self.checked_to), default=None)

    def extend(self, count: int, level: float) -> None:
        """Find up to about `count` more eigenvalues, or move the frontier past the level."""
        self._extend(count, self._above(level, _MARGINS[0]))

    def check(self, level: float) -> None:
        """Bring the eigenvalues up to the level within the tolerance."""
        reached = math.inf
        for attempt in self._attempts(level):
            with contextlib.suppress(*_FAILURES):
                found, limit = attempt()
                reached = min(reached, found.shortfall() / _SHARE_OF_TOLERANCE)
                if found.shortfall() <= self._rtol:
                    return self._accept(found, limit)
        raise ConvergenceError(
            f"the eigenvalues of a block of {format_count(self.block.size)} states are too "
            "sensitive for floats, and too many for exact work: "
            + (f"they reached {reached:.1e}; try a larger rtol," if reached < 1 else "try")
            + " a smaller k or a smaller system"
        )

    def _attempts(self, level: float) -> Iterator[Callable[[], tuple[Enclosure, float]]]:
        if level < math.inf and self._precise is None:
            for margin in _MARGINS:
                yield partial(self._check_lowest, level, margin)
                for _ in range(_RESCALINGS):
                    if self._rescale():
                        yield partial(self._check_lowest, level, margin)
                if self._stiff and not self.block.hermitian:
                    # A wider margin would take in most of the slow modes.
                    break
        if level < math.inf and self._suits_pairs:
            yield partial(self._check_in_pairs, level)
        if level == math.inf or self.block.size <= _AFFORDABLE_SIZE:
            self.block = self._first_block
            yield partial(self._check_all, 0)
            if self.block.size <= _NOISE_SIZE:
                # Rounding may leave a defective eigenvalue unsplit, with too few eigenvectors.
                yield partial(self._check_all, EPSILON)
            from qham.solvers.spectrum import characteristic

            yield lambda: (characteristic.eigenvalues(self.block, self._rtol), math.inf)

    def _rescale(self) -> bool:
        """Start again, if the last eigenvectors point to a much better scaling."""
        factors, self._better_scale = self._better_scale, None
        if factors is None:
            return False
        self.block = self.block.rescaled(factors)
        self.values, self.frontier = self.checked.values, -math.inf
        if self._subspace is not None:
            self._subspace = Subspace(self.block, self.block.matrix, self._most_steps)
        return True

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
        if not (count := (self.values.real < cut).sum()):
            return self.checked, cut
        right, left = self._bases(cut)
        if not right.shape[1] == left.shape[1] == count:
            raise ConvergenceError("the left and the right eigenvectors disagree")
        values, vectors = self._eigenpairs(right.conj().T @ (self.block.matrix @ right))
        right = right @ vectors
        found = from_vectors(self.block, values, right, left, beyond, self._rtol)
        if found.shortfall() > self._rtol:
            self._better_scale = desensitizing(np.abs(right), np.abs(dual_basis(right, left).T))
        return found, cut

    def _check_in_pairs(self, level: float) -> tuple[Enclosure, float]:
        if self._precise is None:
            from qham.solvers.spectrum.sensitive import PairSubspace

            # Floats may have put sensitive eigenvalues on the wrong side of any level.
            self._precise = PairSubspace(self.block)
            self.checked = Enclosure(np.empty(0, dtype=complex), np.empty(0))
            self.values, self.frontier, self.checked_to = self.checked.values, -math.inf, -math.inf
        below, beyond = self._first_opening(level, _MARGINS[0])
        cut = (below + beyond) / 2
        if not (self.values.real < cut).any():
            return self.checked, cut
        return self._precise.enclosure(cut, beyond, self._rtol, self._progress), cut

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
            self._extend(max(self._count, len(self.values)), self._above(below, margin))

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
        if self._precise is not None:
            self._precise.extend(min(count, _MOST_AT_ONCE), level, self._progress)
            found, self.frontier = self._precise.values(), self._precise.frontier
            self.values = found[np.argsort(found.real)]
            return
        if self._subspace is not None and not self._suits_dense(len(self.values) + count):
            try:
                self._subspace.extend(min(count, _MOST_AT_ONCE), level, self._progress)
                self._update(self._subspace.projection())
                if (stiffness := self._subspace.stiffness) and stiffness.stiff:
                    self._pace = self.block.fastest / min(stiffness.ratio, _MOST_NARROWING)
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
        return level + margin * self._pace

    def _suits_dense(self, count: int) -> bool:
        size = self.block.size
        small = size <= _DENSE_SIZE or (size <= _DENSE_HERMITIAN_SIZE and self.block.hermitian)
        return small or count > size / (20 if size <= _AFFORDABLE_SIZE else 4)

    @property
    def _suits_pairs(self) -> bool:
        block = self.block
        return block.real and block.size > _DENSE_SIZE and not (block.hermitian or self._stiff)

    @property
    def _stiff(self) -> bool:
        return self._pace < self.block.fastest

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
