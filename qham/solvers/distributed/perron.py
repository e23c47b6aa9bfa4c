"""λ(s) on the ranks of a job: SLEPc's eigenpair, then Newton's steps until the enclosure is narrow.

SLEPc works on the matrix rescaled by the best vector so far. Far from normal as that can be, its
answer may be wrong, so it is kept only if it narrows the enclosure.
"""

from __future__ import annotations

import copy
import math
from fractions import Fraction
from typing import Any

import numpy as np

from qham.arrays import Floats
from qham.runtime.progress import Progress
from qham.solvers.distributed.krylov import Bordered, Krylov, restart_length
from qham.solvers.distributed.libraries import slepc
from qham.solvers.distributed.matrix import as_vectors, jump_matrix, release
from qham.solvers.distributed.rows import DistributedGenerator
from qham.solvers.perron.curve import Curve
from qham.solvers.perron.iterative import USEFUL_GAIN, IterativeSteps
from qham.solvers.perron.newton import Goal, Newton, Root
from qham.solvers.perron.problem import Problem

# Relative to the largest rate, and to the largest entry of the vector.
_EIGEN_TOLERANCE = _LEAST_ENTRY = 1e-13
_MOST_RESTARTS = 60
_WALK_STEPS = 30


class RankCurve(Curve):
    def _start(self, s: float, logs: Floats, estimate: Fraction) -> Newton:
        return _RankNewton(self.problem, s, logs, estimate)


class _RankNewton(Newton):
    """Does without what needs the whole chain: elimination, more digits, and its cycles."""

    def converge(self, goal: Goal) -> Root:
        if self.width > goal.width(self._root()):
            self._try_slepc()
        root = super().converge(goal)
        # A λ that cannot be told from zero is made zero, as a cumulant is.
        return root._replace(value=Fraction(0)) if root.lower <= 0 <= root.upper else root

    def _try_slepc(self) -> None:
        residuals, _, log_totals, jumps = self.ratios
        if not math.isfinite(self.width) or self.problem.total == 1:
            return
        if not (pair := _top_pair(self.problem.generator, jumps, log_totals, residuals)):
            return
        vector, estimate, width = copy.copy(self.vector), self._estimate, self.width
        if estimate + Fraction(pair[0]) > self._floor:
            self._estimate += Fraction(pair[0])
        self.vector.multiply(pair[1])
        self._evaluate()
        if not self.width < width / 2:
            self.vector, self._estimate = vector, estimate
            self._evaluate()

    def _first_steps(self) -> IterativeSteps:
        return _PetscSteps(self.problem)

    def _stronger_steps(self) -> None:
        return None

    def _is_zero(self, root: Root) -> bool:
        return False

    def _add_digits(self) -> bool:
        return False


def _top_pair(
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
        eps.setTolerances(_EIGEN_TOLERANCE, _MOST_RESTARTS)
        eps.setInitialSpace(vector)
        eps.setMonitor(lambda *state: progress.advance())
        eps.setFromOptions()
        eps.solve()
        value = complex(eps.getEigenpair(0, vector)) if eps.getConverged() else None
        release(eps, matrix)
    if value is None or value.imag:
        return None
    factors /= math.copysign(generator.max_norm(factors), generator.sum(factors.sum()))
    return value.real * unit, np.log(np.maximum(factors, _LEAST_ENTRY))


class _PetscSteps(IterativeSteps):
    """δ has mean zero over the likely states, so that mean is free to carry the level."""

    _generator: DistributedGenerator

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._krylov, self._gmres = Krylov(self._generator), False
        self._likely = np.ones(problem.size)

    def _iterate(
        self, jumps: Floats, defects: Floats, slopes: Floats, discount: float, tolerance: float
    ) -> tuple[Floats, float, float]:
        generator = self._generator
        matrix, divisors = jump_matrix(
            self._generator, jumps, for_each_entry=True, discount=discount
        )
        likely = self._walk(matrix)
        unit = 1 / generator.sum((likely * slopes / divisors).sum())
        system = Bordered(matrix, (unit * slopes - discount) / divisors, likely)
        step, gain, _ = self._krylov.solve(system, defects / divisors, tolerance)
        if not gain <= USEFUL_GAIN and not self._gmres and restart_length(generator):
            self._krylov, self._gmres = Krylov(generator, gmres=True), True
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
