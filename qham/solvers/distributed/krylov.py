"""Rough solves by PETSc's BiCGStab and GMRES. Options with the prefix -qham_ override them."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, Literal, NamedTuple

import numpy as np

from qham.arrays import Floats
from qham.numerics.bicgstab import USUAL_EFFORT, Solution
from qham.runtime.memory import available_memory
from qham.runtime.progress import Progress
from qham.solvers.distributed.libraries import has_hypre, matrix_bytes, petsc, solver_bytes
from qham.solvers.distributed.matrix import as_vectors, jump_matrix, release
from qham.solvers.distributed.rows import DistributedGenerator
from qham.solvers.methods import Method, Rejected
from qham.solvers.stationary.iteration import FINEST_GAIN

# An entry that a transposition moves to another rank, with its indices, at both ends.
_BYTES_IN_TRANSIT = 48
# With fewer vectors GMRES does no better than BiCGStab. With more, orthogonalizing them dominates.
_LEAST_RESTART, _MOST_RESTART = 20, 300
# Keeps the factors of a singular block or of the coarsest level finite, with half their digits.
_PIVOT_SHIFT = 1e-8
# Where multigrid works, it takes a few dozen steps.
_MULTIGRID_RESTART = 30
# Its levels, while they are built, as a multiple of the matrix.
_MULTIGRID_MATRICES = 8
# That of a grid in five dimensions. With longer rows, the coarse levels tend to fill in.
_LONGEST_GRID_ROW = 10

Preconditioner = Literal["sweep", "multigrid", "incomplete LU"]


def restart_length(generator: DistributedGenerator) -> int:
    """How many vectors GMRES has room for, or 0 if too few."""
    restart = int(generator.min(_spare_bytes(generator) / (8 * generator.size + 1)))
    return min(restart, _MOST_RESTART) if restart >= _LEAST_RESTART else 0


def suits_multigrid(generator: DistributedGenerator) -> bool:
    """Whether the rows are as short as those of a grid, and every rank has room for the levels."""
    size, entries = generator.size, len(generator.rows.entries)
    needed = _MULTIGRID_MATRICES * matrix_bytes(size, entries) + 16 * _MULTIGRID_RESTART * size
    fits = not generator.any(needed > _spare_bytes(generator))
    return fits and generator.longest_row <= _LONGEST_GRID_ROW


def _spare_bytes(generator: DistributedGenerator) -> float:
    generator.ranks.roll_call()
    return 0.8 * (
        available_memory() - 2 * solver_bytes(generator.size, len(generator.rows.entries))
    )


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
    """BiCGStab with a Gauss–Seidel sweep, or GMRES with multigrid or with incomplete LU.

    The sweep and the incomplete factors stay within each rank.
    """

    def __init__(self, generator: DistributedGenerator, preconditioner: Preconditioner) -> None:
        self._generator, self._preconditioner = generator, preconditioner
        self._restart, self._finest = 0, FINEST_GAIN[np.float64]
        if preconditioner == "multigrid":
            self._restart, self._finest = _MULTIGRID_RESTART, _PIVOT_SHIFT
        elif preconditioner == "incomplete LU":
            self._restart = restart_length(generator)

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
            ksp.setConvergenceTest(_Headway(max(tolerance, self._finest), patience, progress))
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
        ksp.setTolerances(max_it=USUAL_EFFORT.most_steps)
        # From the right, so that the steps see the true residual.
        defaults = _defaults(self._preconditioner) | {"ksp_pc_side": "right"}
        if self._restart:
            defaults["ksp_gmres_restart"] = self._restart
            group = "orthogonalization" if PETSc.Sys.getVersion() >= (3, 26) else "gmres"
            defaults[f"ksp_{group}_cgs_refinement_type"] = "refine_always"
        if self._preconditioner == "multigrid":
            shifted = nearby.copy()
            shifted.shift(_PIVOT_SHIFT)
            ksp.setOperators(operator, shifted)
            release(shifted)
        else:
            ksp.setOperators(operator, nearby)
        with _unless_given(defaults):
            ksp.setFromOptions()
            ksp.setUp()
        return ksp


def _defaults(preconditioner: Preconditioner) -> dict[str, Any]:
    if preconditioner == "sweep":
        return {"ksp_type": "bcgs", "pc_type": "sor"}
    if preconditioner == "incomplete LU":
        return {
            "ksp_type": "gmres",
            "pc_type": "bjacobi",
            "sub_pc_factor_shift_type": "inblocks",
            "sub_pc_factor_shift_amount": _PIVOT_SHIFT,
            "sub_pc_factor_zeropivot": _PIVOT_SHIFT,
        }
    # A cycle on a nearly singular matrix is linear to a few digits only, so GMRES is flexible.
    if has_hypre():
        return {"ksp_type": "fgmres", "pc_type": "hypre"}
    # PETSc's own multigrid is tuned to symmetric matrices, and stalls where there is a drift.
    # Plain aggregation keeps every level a Markov chain, and needs a W-cycle.
    return {
        "ksp_type": "fgmres",
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": 0,
        "pc_mg_cycle_type": "w",
        "mg_levels_ksp_type": "richardson",
        "mg_levels_pc_type": "sor",
    }


@contextmanager
def _unless_given(defaults: dict[str, Any]) -> Iterator[None]:
    """Set the options that the user has not, and leave none behind for the next method."""
    options = petsc().Options("qham_")
    missing = [name for name in defaults if name not in options]
    for name in missing:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in missing:
            del options[name]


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

    def __init__(self, generator: DistributedGenerator, preconditioner: Preconditioner) -> None:
        self._generator, self._krylov = generator, Krylov(generator, preconditioner)
        self._sweeps = preconditioner == "sweep"

    def solve(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        generator, (matrix, rates) = self._generator, _jumps(self._generator, forward)
        scaled = right_side.copy() if forward else right_side / rates
        scaled /= (scale := generator.max_norm(scaled) or 1.0)
        # With Hᵀ, the border takes a constant off a right side that rounding left out of range.
        column = np.ones(generator.size) if forward else generator.min(rates) / rates
        system = Bordered(matrix, column, np.full(generator.size, 1 / generator.total))
        vector, gain, steps = self._krylov.solve(system, scaled, tolerance)
        is_stiff = gain**2 > max(tolerance, FINEST_GAIN[np.float64])
        if is_stiff and self._sweeps and restart_length(generator):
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


def methods(
    solver: Callable[..., Any], generator_of: Callable[[Any], Any]
) -> tuple[Method[Any], ...]:
    """A solver with each preconditioner in turn. `generator_of` gets the subject of the job."""

    def method(name: str, preconditioner: Preconditioner, applies: Any = None) -> Method[Any]:
        propose = partial(solver, preconditioner=preconditioner)
        return Method(name, propose, applies and (lambda subject: applies(generator_of(subject))))

    return (
        method("PETSc's BiCGStab", "sweep"),
        method("PETSc's GMRES with multigrid", "multigrid", suits_multigrid),
        method("PETSc's GMRES", "incomplete LU", restart_length),
    )


METHODS = methods(PetscIteration, lambda generator: generator)
