"""Rough solves with H by BiCGStab, preconditioned by symmetric Gauss–Seidel sweeps."""

from functools import cached_property, partial

import numpy as np

from qham.arrays import Floats
from qham.generator.table import TransitionTable
from qham.numerics import aggregation, bicgstab
from qham.numerics.bicgstab import USUAL_EFFORT, Solution
from qham.numerics.gauss_seidel import SWEEP_VECTORS, GaussSeidel
from qham.solvers.methods import Method, Rejected
from qham.solvers.sparse_generator import SparseGenerator

# Single precision halves the vectors, which matters once they have left the processor's cache.
_SINGLE_FROM_SIZE = 2**18
# It has seven digits. A wider spread of rates, or a need for more steps, would leave too few.
_SINGLE_RATE_SPREAD, _SINGLE_STEPS = 1e3, 80
#: The residual stalls at about this fraction of the right side.
FINEST_GAIN = {np.float32: 2e-6, np.float64: 1e-12}


class Iteration:
    """The solver for one generator. Its preconditioner is made on first use."""

    def __init__(
        self,
        generator: SparseGenerator,
        precision: type[np.float32 | np.float64] = np.float64,
        effort: bicgstab.Effort = USUAL_EFFORT,
        relaxation: float | None = None,
    ) -> None:
        self._generator, self._precision = generator, precision
        self._effort, self._relaxation = effort, relaxation
        self._unit = generator.table.weights.max()

    @cached_property
    def _sweeps(self) -> GaussSeidel:
        table, rows = self._generator.table, self._generator.rows
        rates = (table.weights / self._unit).astype(self._precision)
        return GaussSeidel(rows, rates, self._relaxation, wavefronts=table.pattern.wavefronts)

    def solve(self, right_side: Floats, tolerance: float, forward: bool) -> Solution:
        # Scaled to 1, so that single precision can hold it.
        sweeps, scale = self._sweeps, self._generator.max_norm(right_side)
        with np.errstate(over="ignore", invalid="ignore"):
            vector, gain, steps = bicgstab.bicgstab(
                partial(sweeps.apply, forward=forward),
                partial(sweeps.precondition, right_side, scale, forward),
                max(tolerance, FINEST_GAIN[self._precision]),
                self._effort,
            )
            if steps == self._effort.most_steps:
                raise Rejected(f"{steps} steps were not enough")
            return Solution(sweeps.recover(vector, scale / self._unit, forward), gain, steps)


def bytes_per_state(table: TransitionTable) -> int:
    """The memory that a solve takes for each state, besides the rows and the caller's vectors."""
    return (bicgstab.BICGSTAB_VECTORS + SWEEP_VECTORS) * (4 if _suits_single(table) else 8)


def _suits_single(table: TransitionTable) -> bool:
    rates = table.weights[table.live]
    alike = rates.max(initial=0) <= _SINGLE_RATE_SPREAD * rates.min(initial=np.inf)
    return alike and table.size >= _SINGLE_FROM_SIZE


SINGLE = Method(
    "BiCGStab in single precision",
    partial(
        Iteration, precision=np.float32, effort=USUAL_EFFORT._replace(most_steps=_SINGLE_STEPS)
    ),
    lambda generator: _suits_single(generator.table),
)
DOUBLE = Method("BiCGStab", lambda g: Iteration(g, effort=aggregation.effort_before(g.geometry)))
# Long thin chains gain from pivots that are nearly exact on constants.
PATIENT = Method(
    "BiCGStab through plateaus",
    lambda g: Iteration(g, effort=aggregation.effort_after(g.geometry), relaxation=0.9),
)
