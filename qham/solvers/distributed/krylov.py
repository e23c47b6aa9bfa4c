"""Rough solves by PETSc's BiCGStab and GMRES. Options with the prefix -qham_ override them."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.numerics.bicgstab import USUAL_EFFORT, Solution
from qham.runtime.memory import available_memory
from qham.runtime.progress import Progress
from qham.solvers.distributed.libraries import matrix_bytes, petsc, solver_bytes
from qham.solvers.distributed.matrix import as_vectors, jump_matrix, release
from qham.solvers.distributed.rows import DistributedGenerator
from qham.solvers.methods import Method, Rejected
from qham.solvers.stationary.iteration import FINEST_GAIN

# An entry that a transposition moves to another rank, with its indices, at both ends.
_BYTES_IN_TRANSIT = 48
# With fewer vectors GMRES does no better than BiCGStab. With more, orthogonalizing them dominates.
_LEAST_RESTART, _MOST_RESTART = 20, 300
# Keeps the factors of a singular block finite, with half their digits.
_PIVOT_SHIFT = 1e-8


def restart_length(generator: DistributedGenerator) -> int:
    """How many vectors GMRES has room for, or 0 if too few."""
    generator.ranks.roll_call()
    spare = available_memory() - 2 * solver_bytes(generator.size, len(generator.rows.entries))
    restart = int(generator.min(0.8 * spare / (8 * generator.size + 1)))
    return min(restart, _MOST_RESTART) if restart >= _LEAST_RESTART else 0


class Bordered(NamedTuple):
    """sparse + column·rowᵀ. The border lifts the zero eigenvalue of the sparse PETSc matrix."""

    sparse: Any
    column: Any
    row: Any

    def mult(self, operator: Any, vector: Any, out: Any) -> None:
        """The product, as PETSc calls it once the column and the row are its own vectors."""
        self.sparse.mult(vector, out)
        out.axpy(self.row.dot(vector), self.column)


class Krylov:
    """BiCGStab with a Gauss–Seidel sweep on each rank, or `gmres` with incomplete LU on each."""

    def __init__(self, generator: DistributedGenerator, gmres: bool = False) -> None:
        self._generator, self._restart = generator, restart_length(generator) if gmres else 0

    def solve(self, system: Bordered, right_side: Floats, tolerance: float) -> Solution:
        """The gain is that of the true residual. The steps end early if they make no headway."""
        generator, solution = self._generator, np.zeros(len(right_side))
        arrays = right_side, solution, system.column, system.row
        with as_vectors(generator, *arrays) as (b, x, column, row), Progress("solving") as progress:
            product, comm = Bordered(system.sparse, column, row), generator.ranks.comm
            operator = petsc().Mat().createPython(system.sparse.sizes, product, comm)
            operator.setUp()
            ksp = self._method(operator, system.sparse)
            patience = max(USUAL_EFFORT.patience, self._restart)
            ksp.setConvergenceTest(
                _Headway(max(tolerance, FINEST_GAIN[np.float64]), patience, progress)
            )
            ksp.solve(b, x)
            steps = ksp.getIterationNumber()
            release(ksp)
            residual = b.duplicate()
            operator.mult(x, residual)
            residual.axpy(-1, b)
            gain = residual.norm() / b.norm()
            release(residual, operator)
        return Solution(solution, gain, steps)

    def _method(self, operator: Any, nearby: Any) -> Any:
        PETSc = petsc()
        ksp = PETSc.KSP().create(self._generator.ranks.comm)
        ksp.setOptionsPrefix("qham_")
        ksp.setOperators(operator, nearby)
        ksp.setType("gmres" if self._restart else "bcgs")
        ksp.getPC().setType("bjacobi" if self._restart else "sor")
        # From the right, so that the steps see the true residual.
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(max_it=USUAL_EFFORT.most_steps)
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


class PetscIteration:
    """The like of the serial `Iteration`. With D the escape rates, Hᵀ = D·(1 − P)."""

    def __init__(self, generator: DistributedGenerator, gmres: bool = False) -> None:
        self._generator, self._gmres, self._krylov = generator, gmres, Krylov(generator, gmres)

    def solve(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        generator, (matrix, rates) = self._generator, _jumps(self._generator, forward)
        scaled = right_side.copy() if forward else right_side / rates
        scaled /= (scale := generator.max_norm(scaled) or 1.0)
        # With Hᵀ, the border takes a constant off a right side that rounding left out of range.
        column = np.ones(generator.size) if forward else generator.min(rates) / rates
        system = Bordered(matrix, column, np.full(generator.size, 1 / generator.total))
        vector, gain, steps = self._krylov.solve(system, scaled, tolerance)
        is_stiff = gain**2 > max(tolerance, FINEST_GAIN[np.float64])
        if is_stiff and not self._gmres and restart_length(generator):
            raise Rejected("it stopped at half the digits asked for, which marks a stiff chain")
        vector *= scale
        if forward:
            vector /= rates
        return Solution(vector, gain, steps)


def _jumps(generator: DistributedGenerator, forward: bool) -> tuple[Any, Floats]:
    """Keep the matrix of one direction only, since a change is rare and cheap."""
    if generator.jumps is None or generator.jumps[0] != forward:
        _, entries, shift = generator.rows
        needed = matrix_bytes(generator.size, len(entries))
        generator.ranks.roll_call()
        release(generator.jumps and generator.jumps[1])
        generator.jumps = None
        generator.require_bytes(needed)
        matrix, rates = jump_matrix(generator, generator.table.weights)
        if forward:
            leaving = int(np.count_nonzero(entries >= generator.size << shift))
            generator.require_bytes(needed + _BYTES_IN_TRANSIT * leaving)
            backward, matrix = matrix, petsc().Mat()
            backward.transpose(matrix)
            release(backward)
        generator.jumps = forward, matrix, rates
    return generator.jumps[1:]


METHODS = (
    Method("PETSc's BiCGStab", PetscIteration),
    Method("PETSc's GMRES", partial(PetscIteration, gmres=True), restart_length),
)
