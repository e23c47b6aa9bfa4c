"""Approximate solves by PETSc, for callers that refine and check them.

The methods, in turn: BiCGStab with a symmetric Gauss–Seidel sweep on each rank, then GMRES with an
incomplete factorization on each. Options with the prefix -qham_ override them.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qham.errors import ConvergenceError
from qham.generator.pattern import Floats
from qham.runtime.memory import available_memory, format_count
from qham.runtime.progress import Progress
from qham.solvers.distributed import matrix
from qham.solvers.distributed.job import petsc
from qham.solvers.distributed.matrix import as_vectors, jump_matrix, release
from qham.solvers.elimination import Elimination
from qham.solvers.singular import Solution

if TYPE_CHECKING:
    from qham.solvers.distributed.rows import RankShare

# Six of BiCGStab, two of the sweep, the right side, the solution, the border and the rates.
_VECTORS = 13
_ROUNDING, _FINEST_GAIN, _USEFUL_GAIN = 1e-16, 1e-12, 0.2
# An entry that a transposition moves to another rank, with its indices, at both ends.
_BYTES_IN_TRANSIT = 48
_PATIENCE, _MOST_STEPS = 60, 20_000
_LEAST_RESTART, _MOST_RESTART = 20, 300
# Keeps the factors of a singular block finite.
_PIVOT_SHIFT = 1e-8


def bytes_needed(size: int, entries: int) -> int:
    """The memory of the first method on one rank."""
    return matrix.bytes_needed(size, entries) + 8 * _VECTORS * size


class Bordered(NamedTuple):
    """sparse + column·rowᵀ. The border lifts the zero eigenvalue of the sparse PETSc matrix."""

    sparse: Any
    column: Floats
    row: Floats


class Krylov:
    """The method in use on one share."""

    def __init__(self, share: RankShare) -> None:
        self._share, self._restart = share, 0

    def strengthen(self) -> bool:
        """Turn to the second method, if it is not yet in use and fits in memory."""
        share = self._share
        if self._restart:
            return False
        share.ranks.roll_call()
        spare = available_memory() - 2 * bytes_needed(share.size, len(share.rows.entries))
        restart = int(share.ranks.min(0.8 * spare / (8 * share.size + 1)))
        self._restart = min(restart, _MOST_RESTART) if restart >= _LEAST_RESTART else 0
        return self._restart > 0

    def solve(self, system: Bordered, right_side: Floats, tolerance: float) -> Solution:
        """The gain is that of the true residual. The steps end early if they make no headway."""
        share, solution = self._share, np.zeros(len(right_side))
        arrays = right_side, solution, system.column, system.row
        with as_vectors(share, *arrays) as (b, x, column, row), Progress("solving") as progress:
            product = _Product(system.sparse, column, row)
            operator = petsc().Mat().createPython(system.sparse.sizes, product, share.ranks.comm)
            operator.setUp()
            ksp = self._method(operator, system.sparse)
            patience = max(_PATIENCE, self._restart)
            ksp.setConvergenceTest(_Headway(max(tolerance, _FINEST_GAIN), patience, progress))
            ksp.solve(b, x)
            steps = ksp.getIterationNumber()
            release(ksp)
            residual = b.duplicate()
            operator.mult(x, residual)
            residual.axpy(-1, b)
            gain = residual.norm() / b.norm()
            release(residual, operator)
        return Solution(solution, max(gain, _ROUNDING), max(steps, 1))

    def _method(self, operator: Any, nearby: Any) -> Any:
        PETSc = petsc()
        ksp = PETSc.KSP().create(self._share.ranks.comm)
        ksp.setOptionsPrefix("qham_")
        ksp.setOperators(operator, nearby)
        ksp.setType("gmres" if self._restart else "bcgs")
        ksp.getPC().setType("bjacobi" if self._restart else "sor")
        # From the right, so that the steps see the true residual.
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(max_it=_MOST_STEPS)
        if self._restart:
            ksp.setGMRESRestart(self._restart)
            options = PETSc.Options("qham_")
            group = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
            for name, value in (
                (f"ksp_{group}_cgs_refinement_type", "refine_always"),
                ("sub_pc_factor_shift_type", "inblocks"),
                ("sub_pc_factor_shift_amount", _PIVOT_SHIFT),
                ("sub_pc_factor_zeropivot", _PIVOT_SHIFT),
            ):
                if name not in options:
                    options[name] = value
        ksp.setFromOptions()
        return ksp


class _Product:
    """A `Bordered` matrix, as PETSc calls it."""

    def __init__(self, sparse: Any, column: Any, row: Any) -> None:
        self._sparse, self._column, self._row = sparse, column, row

    def mult(self, operator: Any, vector: Any, out: Any) -> None:
        self._sparse.mult(vector, out)
        out.axpy(self._row.dot(vector), self._column)


class _Headway:
    """PETSc's test for the end of the steps. Every rank sees the same norms."""

    def __init__(self, tolerance: float, patience: int, progress: Progress) -> None:
        self._tolerance, self._patience, self._progress = tolerance, patience, progress
        self._start, self._best, self._best_step = 0.0, math.inf, 0

    def __call__(self, ksp: Any, step: int, norm: float) -> int:
        self._progress.advance()
        self._start = self._start or norm
        if norm < self._best / 2:
            self._best, self._best_step = norm, step
        if norm <= self._tolerance * self._start:
            return ksp.ConvergedReason.CONVERGED_RTOL
        if not math.isfinite(norm) or step > 2 * self._best_step + self._patience:
            return ksp.ConvergedReason.DIVERGED_BREAKDOWN
        return ksp.ConvergedReason.ITERATING


class PetscSolver:
    """`SingularSolver` for a rank's share. With D the escape rates, Hᵀ = D·(1 − P)."""

    elimination: Elimination | None = None

    def __init__(self, share: RankShare) -> None:
        self._share, self._krylov = share, Krylov(share)
        self._matrix: Any = None
        self._forward = False

    def solve(self, right_side: Floats, tolerance: float, forward: bool = False) -> Solution:
        """Solve with H if `forward`, else with Hᵀ. The right side must lie in the range."""
        self._prepare(forward)
        scaled = right_side.copy() if forward else right_side / self._escape_rates
        if not (scale := self._share.ranks.largest(scaled)):
            return Solution(scaled, 0.0, 0)
        scaled /= scale
        tolerance = min(tolerance, _USEFUL_GAIN / 2)
        # With Hᵀ, the border takes a constant off a right side that rounding left out of range.
        rates, share = self._escape_rates, self._share
        column = np.ones(share.size) if forward else share.ranks.min(rates) / rates
        system = Bordered(self._matrix, column, np.full(share.size, 1 / share.total))
        while True:
            vector, gain, steps = self._krylov.solve(system, scaled, tolerance)
            # Stopping at half the digits asked for marks a stiff chain, which needs more.
            if gain**2 > max(tolerance, _FINEST_GAIN) and self._krylov.strengthen():
                continue
            if gain <= _USEFUL_GAIN:
                vector *= scale
                if forward:
                    vector /= self._escape_rates
                return Solution(vector, gain, steps)
            self.strengthen(f"the iteration stalled after {steps} steps")

    def strengthen(self, failure: str) -> None:
        """Move on to the next method, or report the failure if there is none."""
        if not self._krylov.strengthen():
            raise ConvergenceError(
                f"{failure}, on {format_count(self._share.total)} states; try a larger rtol, "
                "or a system small enough for the serial backend, which can also eliminate"
            )

    def _prepare(self, forward: bool) -> None:
        """Keep the matrix of one direction only, since a change is rare and cheap."""
        if self._matrix is not None and forward == self._forward:
            return
        share, (_, entries, shift) = self._share, self._share.rows
        matrix_bytes = matrix.bytes_needed(share.size, len(entries))
        share.ranks.roll_call()
        release(self._matrix)
        share.require_bytes(matrix_bytes)
        self._matrix, self._escape_rates = jump_matrix(share, share.table.weights)
        if forward:
            leaving = int(np.count_nonzero(entries >= share.size << shift))
            share.require_bytes(matrix_bytes + _BYTES_IN_TRANSIT * leaving)
            backward, self._matrix = self._matrix, petsc().Mat()
            backward.transpose(self._matrix)
            release(backward)
        self._forward = forward
