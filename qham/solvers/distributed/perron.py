"""λ(s) on the ranks of a job: SLEPc's eigenpair, then Newton's steps until the enclosure is narrow.

SLEPc's Krylov–Schur method (Stewart 2001) works on the matrix rescaled by the best vector so far.
Far from normal as that can be, its answer may be wrong, so it is kept only if it narrows the
enclosure.
"""

import copy
import math
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.runtime.progress import Progress
from qham.solvers.distributed.krylov import Bordered, Krylov, Preconditioner, methods
from qham.solvers.distributed.libraries import slepc
from qham.solvers.distributed.matrix import as_vectors, jump_matrix, release
from qham.solvers.methods import Method
from qham.solvers.perron.collatz_wielandt import Goal
from qham.solvers.perron.newton import Newton

# Some hundred roundings of the largest rate. Entries of the vector below this are noise.
_EIGEN_TOLERANCE = 1e-13
# By trial: more let SLEPc finish slower chains, but delay Newton's steps where it cannot.
_MOST_SLEPC_RESTARTS = 60
# The likely states need only be known roughly, and each of Newton's steps walks on from the last.
_WALK_STEPS = 30


def _by_slepc(newton: Newton, goal: Goal) -> None:
    trial, block = newton.trial, newton.trial.block
    vector, estimate, width = copy.copy(trial.vector), trial.estimate, trial.width
    if not goal.width(trial.root) < width < math.inf or block.total == 1:
        return
    residuals, _, log_totals, jumps = trial.ratios
    if found := _top_eigenpair(block.generator, jumps, log_totals, residuals):
        proposed = estimate + Fraction(found[0])
        trial.vector.multiply(found[1])
        trial.update(trial.vector, proposed if proposed > block.floor else estimate)
        if not trial.width < width / 2:
            trial.update(vector, estimate)


def _by_newton(newton: Newton, goal: Goal) -> None:
    newton.improve(goal)
    # A λ that cannot be told from zero is made zero, as a cumulant is.
    if (root := newton.trial.root).lower <= 0 <= root.upper:
        newton.trial.root = root._replace(value=Fraction(0))


def _top_eigenpair(
    generator: Any, jumps: Floats, log_totals: Floats, residuals: Floats
) -> tuple[float, Floats] | None:
    """What to add to the estimate of λ and to ln ψ, if SLEPc converges.

    The rescaled matrix, less the estimate, is the Doob chain's generator plus the residuals.
    """
    SLEPc = slepc()
    matrix, moving = jump_matrix(generator, jumps, for_each_entry=True)
    rates = moving * np.exp(log_totals)
    unit = max(generator.max(rates), generator.max_norm(residuals))
    factors = np.ones(generator.size)
    arrays = -rates / unit, residuals / unit, factors
    with (
        as_vectors(generator, *arrays) as (scales, diagonal, vector),
        Progress("SLEPc") as progress,
    ):
        matrix.diagonalScale(scales)
        matrix.setDiagonal(diagonal, addv=True)
        eps = SLEPc.EPS().create(generator.ranks.comm)
        eps.setOptionsPrefix("qham_")
        eps.setOperators(matrix)
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setTolerances(_EIGEN_TOLERANCE, _MOST_SLEPC_RESTARTS)
        eps.setInitialSpace(vector)
        eps.setMonitor(lambda *state: progress.advance())
        eps.setFromOptions()
        eps.solve()
        value = complex(eps.getEigenpair(0, vector)) if eps.getConverged() else None
        release(eps, matrix)
    if value is None or value.imag:
        return None
    factors /= math.copysign(generator.max_norm(factors), generator.sum(factors.sum()))
    return value.real * unit, np.log(np.maximum(factors, _EIGEN_TOLERANCE))


class _PetscSteps:
    """A `RoughSolver`. δ has mean zero over the likely states, so that mean is free to carry γ."""

    def __init__(self, block: Any, preconditioner: Preconditioner) -> None:
        self._generator, self._krylov = block.generator, Krylov(block.generator, preconditioner)
        self._likely = np.ones(block.size)

    def __call__(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        generator = self._generator
        matrix, divisors = jump_matrix(generator, jumps, for_each_entry=True, discount=discount)
        likely = self._walk(matrix)
        unit = 1 / generator.sum((likely * slopes / divisors).sum())
        system = Bordered(matrix, (unit * slopes - discount) / divisors, likely)
        step, gain, _ = self._krylov.solve(system, defects / divisors, tolerance)
        release(matrix)
        mean = float(generator.sum((likely * step).sum()))
        return step - mean, mean * unit, gain

    def _walk(self, matrix: Any) -> Floats:
        """Carry a distribution some steps further along the Doob chain."""
        likely = self._likely
        with as_vectors(self._generator, likely, np.empty_like(likely)) as (vector, outflow):
            for _ in range(_WALK_STEPS):
                matrix.multTranspose(vector, outflow)
                # Steps that sometimes stay put cannot go round a cycle for ever.
                vector.axpy(-0.8, outflow)
        likely /= self._generator.sum(likely.sum())
        return likely


METHODS = Method("SLEPc", _by_slepc), Method("Newton's method in double-double", _by_newton)
STEP_METHODS = methods(_PetscSteps, lambda block: block.generator)
